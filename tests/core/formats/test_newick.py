"""Trees as programs write them, alone and inside other texts."""

import pytest

from dinucfit.core.errors import InputError
from dinucfit.core.formats.newick import header_tree, holds_only_a_tree, read_tree
from dinucfit.core.io.members import Member
from tests.core.formats.multirow import ALL_WRITERS, NAMES, random_rows

TREE = "(((a:0.1,b:0.1):0.1,c:0.2):0.1,d:0.3);"
PLAIN = "[&R](((a,b),c),d);"
TRANSLATE = "#NEXUS\n[ID: 7; no matrix]\nbegin trees;\n translate\n 1 a,\n 2 'b',[x]\n 3 c,4 d;\n"
TREE_FILES = {
    "windows": TREE.replace("0.2", "1.0e-006"),
    "wrapped": TREE.replace(",", ",\n") + "\n",
    "commented": f"# made by x (v1), today\n// and more\n{TREE}\n",
    "titled": f"My tree\n\n{TREE}\nMade in 2020.\n",
    "repeated": f"2\n{TREE}\n(d,(c,(b,a)));\n",
    "paml": " 4  1\n\n(((a #1, b:0.1 #1) $1, c) '>.06<.08', d);\n\n// end of file\n",
    "hyphy": "(((a{Foreground},b){Foreground}:0.1,c),d)",
    "phast": f"ALPHABET: A C G T \nORDER: 0\nSUBST_MOD: REV\nRATE_MAT:\n -1 1\nTREE: {TREE}\n",
    "iqtree": "IQ-TREE 2.2.0 built Jun 1 2022\n\nInput file name: x.fa\nNguyen (2015) (a, b, c)\n"
    f"1) A note (left open\n\nTree in newick format:\n\n{TREE}\n\nConsensus:\n((a,c),b,d);\n",
    "beast": TRANSLATE + 'tree T [&lnP=-3] = [&R] (((1[&h={0.1,0.2}]:1,2:1)[&x="a;b"],3),4);\nEnd;',
    "chain": TRANSLATE
    + "tree STATE_0 = (((1,4),3),2);\n" * 3
    + "tree STATE_3 = (((1,3),2),4);\ntree STATE_4 = (((1,2),3),4);\n"
    + "tree STATE_5 = (4,((2,1),3));\ntree STATE_6 = (((1,",
    "numbered": "#NEXUS\nbegin taxa; taxlabels a b [2] c d; end;\n"
    "begin trees; tree * 'a = b' = (((1,2),3),4); end;",
}


def tree_of(text):
    return read_tree(Member(None, "t", text.encode(), iter([text.encode()])))


@pytest.mark.parametrize("text", TREE_FILES.values(), ids=TREE_FILES)
def test_a_tree_is_known_and_read(text):
    assert holds_only_a_tree(text.encode())
    assert tree_of(text) == PLAIN


def test_of_a_report_the_tree_with_names_is_taken():
    report = f"BASEML\nns = 4\nls = 9\nTREE #  1:  (((1, 2), 3), 4);   MP score: 7\n\n{TREE}\n"
    assert tree_of(report) == PLAIN


@pytest.mark.parametrize("write", ALL_WRITERS.values(), ids=ALL_WRITERS)
def test_an_alignment_with_a_tree_is_no_tree_file(write):
    assert not holds_only_a_tree(f"{write(NAMES, random_rows(length=20))}\n{TREE}\n".encode())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{TREE}\n(((a,c),b),d);\n", "several trees"),
        ("a\nb\nc\nTREE: ((a,b,c),((d,e,f),(g", "no tree"),
        ("((a,b,c),(d", "its end"),
        (">a (x, y, z)\nACGT\n", "no tree"),
        (TRANSLATE.replace("3 c", "3 a") + "tree t = ((1,2),3);", "twice"),
    ],
)
def test_what_is_not_one_tree_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        tree_of(text)


@pytest.mark.parametrize(
    ("comment", "tree"),
    [
        (f"# made by x (v1.2), tree: {TREE}", PLAIN),
        (f'##maf version=1 tree="{TREE[:-1]}" scoring=none', PLAIN),
        ("# tree: (((a,b),\n#  c),d);", PLAIN),
        ("# tba.v12 (((a b) c) d) a.b.sing.maf", PLAIN),
        ("# roast.v3 T=. E=a ((a b)(c d)) all.maf", "[&R]((a,b),(c,d));"),
        ("# hal (a:1,b:1,(c:1,d:1)Anc1:1)Anc0;", "[&R](a,b,(c,d)Anc1)Anc0;"),
        ("# tree [&U] ((a,b),c);", "[&U]((a,b),c);"),
        ("# apes (human, chimp, gorilla) from (see (x), below)", None),
    ],
)
def test_the_tree_of_a_maf_header(comment, tree):
    assert header_tree(f"##maf version=1\n{comment}\n\na\ns a.1 0 1 + 1 A\n".encode()) == tree
