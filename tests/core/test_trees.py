import numpy as np
import pytest

from dinucfit.core.trees import is_newick, is_rooted, neighbor_joining, parse_newick


def test_quotes_comments_support_values_and_polytomies_are_read():
    tree = parse_newick("[c] (('a, b':1e-2,'it''s'[x]:2)95/0.9:1,\n(c,d,Homo sapiens)clade,f)")
    assert tree.tips == ("a, b", "it's", "c", "d", "Homo sapiens", "f")
    assert [child.name for child in tree.children] == ["a, b+it's", "clade", "f"]
    assert parse_newick(tree.newick()) == tree


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("((a,b),c", "its end"),
        ("((a,),c);", "a name"),
        ("((a:x,b),c);", "branch length"),
        ("((a,b),a);", "twice"),
        ("(a,b);(a,b);", "one tree"),
        ("(" * 5000, "deep"),
    ],
)
def test_a_broken_tree_is_explained(text, words):
    with pytest.raises(ValueError, match=words):
        parse_newick(text)


@pytest.mark.parametrize(
    ("label", "name"),
    [
        *((each, "") for each in ("95", "0.98", "80.1/95", "1e-05", "95/", "-/100", "99%", "*")),
        *((each, "") for each in ("NA/70", "'[pp1=0.9;q1=0.5]'", " #1", "'B(.06,.08)'")),
        ("Node3/80.1/95", "Node3"),
        ("'100:g__Mus'", "g__Mus"),
        ("E1", "E1"),
    ],
)
def test_support_is_no_name(label, name):
    assert parse_newick(f"((a,b){label}:1.0e-006,c);").children[0].label == name


def test_a_number_that_tells_tips_apart_is_no_mark():
    assert parse_newick("((s #1,s #2),HG002#1);").tips == ("s #1", "s #2", "HG002#1")


def test_a_file_s_name_is_no_tree_and_a_mark_outweighs_the_shape():
    assert [is_newick(each) for each in ("(1).nwk", "a.nwk", "[&R] (a,b)")] == [False, False, True]
    texts = "(a,b,c);", "[&R](a,b,c);", "((a,b),c);", "[&U]((a,b),c);"
    assert list(map(is_rooted, texts)) == [False, True, True, False]


def test_pruning_and_rooting():
    tree = parse_newick("((a,b)x,(c,(d,e)y)z);")
    assert tree.pruned({"a", "d", "e"}).newick() == "(a,(d,e)y);"
    assert tree.rooted_at("d").newick() == "((((a,b)x,c),e),d);"


def test_neighbor_joining_is_not_misled_by_long_branches():
    lengths = np.array([5, 1, 5, 1, 1.0])
    sides = np.array([0, 0, 2, 2, 1])
    distances = (lengths + lengths[:, None] + abs(sides - sides[:, None])) * (1 - np.eye(5))
    tree = neighbor_joining("abcde", distances).rooted_at("e")
    assert {frozenset(node.tips) for node in tree.below()} >= {frozenset("ab"), frozenset("cd")}
