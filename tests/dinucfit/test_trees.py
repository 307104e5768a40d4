"""Any number of species, from the files to the downloads."""

import gzip
import subprocess
from collections import Counter

import numpy as np
import pytest

import dinucfit
from dinucfit.cli import main
from dinucfit.core.counting import count
from dinucfit.core.errors import DinucfitError
from dinucfit.core.io import streams
from dinucfit.core.options import Options
from dinucfit.core.simulation.aging import age, random_sequence, to_letters
from dinucfit.core.simulation.paper import FIGURE_1
from dinucfit.core.simulation.writing import Row, fasta
from dinucfit.core.sources import Source
from dinucfit.core.trees import MOST_SPECIES, parse_newick
from scripts.verification.trees import Trial, differing

TREE = "(((a,b),c),d);"
QUICK = {"bootstrap": 0, "max_processes": 0}


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(1)
    found = {}
    for row in Trial.simulate(4, 6000, rng).rows:
        letters = np.frombuffer(to_letters(row.codes), np.uint8).copy()
        letters[rng.random(len(letters)) < 0.02] = letters[100:103] = ord("-")
        found[row.name] = letters.tobytes().decode()
    return found


@pytest.fixture
def folder(rows, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "x.fa").write_text("".join(f">{name}\n{row}\n" for name, row in rows.items()))
    return tmp_path


def counted(path, *others, **options):
    return count([Source(each, each.name) for each in (path, *others)], Options(**options))


def windows_of(counts):
    tree = counts.tree
    return Counter(
        dict(zip(map(bytes, tree.triplets), tree.blocks.total(len(tree.triplets)), strict=True))
    )


def by_hand(rows, wanted=lambda _: True):
    """`wanted` is asked about the coordinate of the first row's last base."""
    columns = [each for each in zip(*rows, strict=True) if set(each) != {"-"}]
    found, coordinate = Counter(), (columns[0][0] != "-") - 1
    for k in range(1, len(columns) - 1):
        coordinate += columns[k][0] != "-"
        words = ["".join(each) for each in zip(*columns[k - 1 : k + 2], strict=True)]
        codes = [
            64 if set(w) - set("ACGT") else int(w.translate(str.maketrans("ACGT", "0123")), 4)
            for w in words
        ]
        if sum(code < 64 for code in codes) > 1 and wanted(coordinate):
            found[bytes(codes)] += 1
    return found


def as_maf(rows, header=""):
    """The second block is on the other strand, and lacks c."""
    text = f"##maf version=1\n{header}\n"
    for start, strand in (0, "+"), (3000, "-"):
        text += "a\n"
        for name, whole in rows.items():
            row, total = whole[start : start + 3000], len(whole.replace("-", ""))
            row = row if strand == "+" else row[::-1].translate(str.maketrans("ACGT", "TGCA"))
            if (name, strand) != ("c", "-"):
                text += f"s {name}.chr1 0 {len(row.replace('-', ''))} {strand} {total} {row}\n"
        text += "\n"
    return text


@pytest.mark.parametrize("chunk", [1000, 1 << 20])
def test_a_gap_is_missing_data_and_every_column_is_accounted_for(rows, folder, monkeypatch, chunk):
    monkeypatch.setattr(streams, "CHUNK_BYTES", chunk)
    counts = counted(folder / "x.fa", tree=TREE)
    assert windows_of(counts) == by_hand(rows.values())
    assert counts.input.sites + sum(dict(counts.input.dropped).values()) == 6000
    (folder / "r.bed").write_text("a\t700\t4000\n")
    inside = counted(folder / "x.fa", folder / "r.bed", tree=TREE)
    assert windows_of(inside) == by_hand(rows.values(), lambda at: 700 <= at < 4000)


def test_a_maf_block_may_lack_a_species_and_lie_on_the_other_strand(rows, folder):
    (folder / "x.maf").write_text(as_maf(rows))
    second = [("-" * 3000 if name == "c" else row[3000:]) for name, row in rows.items()]
    first = [row[:3000] for row in rows.values()]
    assert windows_of(counted(folder / "x.maf", tree=TREE)) == by_hand(first) + by_hand(second)
    (folder / "r.bed").write_text("chr1\t0\t4000\n")
    outside = counted(folder / "x.maf", folder / "r.bed", tree=TREE, exclude="r.bed")
    before = len(first[0].replace("-", ""))
    del second[2]
    assert windows_of(outside) == by_hand(second, lambda at: at + before >= 4000)


def test_the_tree_comes_as_a_file_or_with_the_alignment(rows, folder):
    (folder / "t.nwk").write_text("((((a:1,b:1)90:1,extra),c),d);\n")
    (folder / "x.maf").write_text(as_maf(rows, f"# tree: {TREE}\n"))
    matrix = "".join(f"{name} {row}\n" for name, row in rows.items())
    (folder / "x.nex").write_text(
        f"#NEXUS\nbegin data; dimensions ntax=4 nchar=6000; format datatype=dna gap=-;"
        f"\nmatrix\n{matrix};"
        "end;\nbegin trees; translate 1 a, 2 b, 3 c, 4 d; tree one = [&R] (((1,2),3),4); end;\n"
    )
    for counts in (
        counted(folder / "x.fa", folder / "t.nwk"),
        counted(folder / "x.fa", tree="(d,c,(a,b));", outgroup="d"),
        counted(folder / "x.maf", outgroup="d"),
        counted(folder / "x.nex", tree="embedded"),
    ):
        clades = {frozenset(node.tips) for node in parse_newick(counts.tree.newick).below()}
        assert clades == set(map(frozenset, ["abc", "ab", *"abcd"]))
    with pytest.raises(DinucfitError, match="set tree to embedded"):
        counted(folder / "x.maf")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"tree": "(((a,B),c),d);"}, "Only the tree has B. Only the alignment has b"),
        ({"tree": "((a,b),c,d);"}, "no root"),
        ({"tree": "(a,b);"}, "needs 3 species"),
        ({"tree": TREE, "daughter": "d"}, "at the root"),
        ({"tree": TREE, "outgroup": "e"}, "no tip of the tree named 'e'"),
        ({"tree": TREE, "ancestor": "a"}, "ancestor is inferred"),
        ({"tree": TREE, "window": "1kb"}, "one branch"),
        ({"tree": "embedded"}, "no tree"),
        ({"branch_rates": "own"}, "needs a tree"),
    ],
)
def test_what_cannot_be_fitted_is_refused(folder, options, words):
    with pytest.raises(DinucfitError, match=words):
        dinucfit.analyze("x.fa", **options)


def test_too_many_species_are_refused(rows, folder):
    (folder / "many.fa").write_text(
        "".join(f">s{k}\n{rows['a']}\n" for k in range(MOST_SPECIES + 1))
    )
    with pytest.raises(DinucfitError, match=f"may have {MOST_SPECIES}"):
        counted(folder / "many.fa", outgroup="s0")


def test_an_outgroup_gives_an_inferred_tree_and_counts_give_the_same(folder):
    flags = ["--daughter", "a", "--outgroup", "d", "--window", "2kb"]
    assert main(["count", "x.fa", *flags, "-o", "x.tsv"]) == 0
    fit = {"bootstrap": 20, "min_sites": 500}
    direct = dinucfit.analyze("x.fa", daughter="a", outgroup="d", window="2kb", **fit)
    assert direct["tree"]["inferred"]
    assert "a+b" in [branch["name"] for branch in direct["branches"]]
    assert len(direct["groups"]) == 3
    again = dinucfit.analyze("x.tsv", **fit)
    assert all(again[key] == direct[key] for key in ("models", "branches", "groups"))
    (folder / "y.tsv").write_text((folder / "x.tsv").read_text().replace('"a"', '"z"'))
    with pytest.raises(DinucfitError, match="were changed"):
        dinucfit.analyze("y.tsv")


@pytest.mark.slow
def test_the_downloads_of_a_simulated_tree(folder):
    (folder / "t.nwk").write_text("(((a:.3,b:.3):.3,c:.4):.2,d:.5);")
    assert main(["simulate", "--tree", "t.nwk", "--length", "30000", "-o", "s.maf"]) == 0
    flags = ["--tree", "t.nwk", "--branch-rates", "own", "--bootstrap", "50", "--out", "out"]
    assert main(["analyze", "s.maf", *flags]) == 0
    assert parse_newick((folder / "out/tree.nwk").read_text()).tips == tuple("abcd")
    assert len((folder / "out/branches.tsv").read_text().splitlines()) == 7
    assert "cannot be told apart" in (folder / "out/report.html").read_text()


@pytest.mark.slow
def test_a_doubled_cpg_rate_is_measured_and_found():
    trial = Trial.simulate(6, 1_000_000, np.random.default_rng(2), doubled="c")
    result = trial.analyze(branch_rates="own", bootstrap=0)
    assert differing(result) == ["c"]
    assert [model.added for model in result.models] == [None, "CG>CA"]
    for branch in (each for each in result.branches if not each.at_root):
        assert branch.rates[6].estimate == pytest.approx(
            trial.known_cpg_rate(branch.name), rel=0.05
        )


@pytest.mark.slow
def test_the_robust_method_takes_no_varying_rate_for_a_process(folder):
    rng = np.random.default_rng(3)
    speeds = rng.gamma(2, 0.5, 3000)
    root = age(random_sequence(600_000, rng), FIGURE_1, rng).reshape(3000, -1)
    inner = age(root, FIGURE_1, rng, times=speeds)
    tips = {"a": (inner, 1.5), "b": (inner, 1.5), "c": (root, 2.5)}
    aged = [Row(n, age(s, FIGURE_1, rng, times=t * speeds).ravel()) for n, (s, t) in tips.items()]
    (folder / "v.fa").write_bytes(b"".join(fasta(aged)))
    paper, robust = (
        dinucfit.analyze("v.fa", daughter="a", outgroup="c", bootstrap=0, method=method)
        for method in ("paper", "robust")
    )
    assert len(paper["models"]) > 2
    assert [model["added"] for model in robust["models"]] == [None, "CG>CA"]
    one_rate, varying = (each["models"][1]["rates"][6]["estimate"] for each in (paper, robust))
    assert abs(varying - 0.6) < abs(one_rate - 0.6) / 2


@pytest.mark.slow
def test_without_a_neighbor_process_the_lengths_are_phylofit_s(real_data, folder):
    path, tree = (
        real_data / "maf/panTro5.6way.maf.gz",
        "((((hg38,panTro5),rheMac8),calJac3),(mm10,rn6));",
    )
    (folder / "six.maf").write_bytes(gzip.decompress(path.read_bytes()))
    subprocess.run(
        ["phyloFit", "--tree", tree, "--subst-mod", "UNREST", "--seed", "1", "-q", "six.maf"],
        check=True,
    )
    theirs = parse_newick((folder / "phyloFit.mod").read_text().partition("TREE:")[2])
    lengths = {node.name: node.length for node in theirs.below()}
    for branch in dinucfit.analyze("six.maf", tree=tree, **QUICK)["branches"]:
        if not branch["at_root"]:
            # The two put the root in different places, and differ most on the branch below it.
            allowed = {"abs": 0.003} if "+" in branch["name"] else {"rel": 0.04}
            assert branch["length"] == pytest.approx(lengths[branch["name"]], **allowed)


@pytest.mark.slow
def test_four_apes_agree_with_the_trio(real_data):
    path = real_data / "maf/epo_human_chimp_gorilla_orang_chr22.maf.gz"
    roles = {"daughter": "Hsap", "outgroup": "Ppyg", "max_processes": 1, "bootstrap": 0}
    four, trio = (dinucfit.analyze(path, **roles, **more) for more in ({}, {"sister": "Ptro"}))
    ours, theirs = ([rate["estimate"] for rate in r["models"][1]["rates"]] for r in (four, trio))
    assert ours == pytest.approx(theirs, rel=0.04)
