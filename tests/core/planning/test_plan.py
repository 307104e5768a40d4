"""Roles are known before counting, whatever a file's size and whichever error comes first."""

import numpy as np
import pytest

import dinucfit
from dinucfit.core.aligning import run as aligning
from dinucfit.core.options import Options
from dinucfit.core.planning import make_plan
from dinucfit.core.simulation.aging import random_sequence, to_letters
from dinucfit.core.sources import Source
from tests import alignment_files
from tests.core.aligning.test_inputs import (
    COPIES,
    FILES,
    GENOME,
    LIBRARY,
    REPEATS,
    analyze,
    fasta,
    table,
)


def dna(length, seed):
    return to_letters(random_sequence(length, np.random.default_rng(seed))).decode()


SPECIES = fasta((name, dna(300, 1)[:-k] + "ACGT"[:k]) for k, name in enumerate("abcd", 1))
BED = "a\t0\t100\n"
TREE = "((a,b),(c,d));"
ALIGN = alignment_files.as_repeatmasker([alignment_files.Copy(dna(99, 1), dna(99, 1), "X#SINE")])
VCF = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n"


@pytest.fixture
def plan(tmp_path):
    def make(files, **options):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        return make_plan([Source(tmp_path / name, name) for name in files], Options(**options))

    return make


@pytest.mark.parametrize(
    ("files", "options", "roles"),
    [
        (FILES, {"best_hits": True}, ["annotation", "reference", "library"]),
        ({"c": COPIES, "l": LIBRARY}, {"best_hits": True}, ["copies", "library"]),
        # A genome and a library whose rows have one length are no alignments.
        (
            {
                "t": "chr1\t0\t90\tX\n",
                "g": fasta([("chr1", dna(200, 1)), ("chr2", dna(200, 2))]),
                "l": fasta([("X", dna(200, 3)), ("Y", dna(200, 4))]),
            },
            {},
            ["annotation", "reference", "library"],
        ),
        (
            {"s": SPECIES, "s2": SPECIES.replace(">", ">x"), "b": BED},
            {},
            [*["alignment"] * 2, "regions"],
        ),
        # An option wins, and the file that would have had its role is set aside.
        ({"s": SPECIES, "t": TREE}, {}, ["alignment", "tree"]),
        ({"s": SPECIES, "t": TREE}, {"tree": "((a,c),(b,d));"}, ["alignment", None]),
        ({"s": SPECIES, "t": TREE}, {"ancestor": "a"}, ["alignment", None]),
        (
            {"s": SPECIES, "t": TREE},
            {"daughter": "a", "sister": "b", "outgroup": "c"},
            ["alignment", None],
        ),
        ({"s": SPECIES, "b": BED, "c": BED}, {"regions": "c"}, ["alignment", None, "regions"]),
        (
            FILES | {"h": FILES["g"]},
            {"reference": "h"},
            ["annotation", None, "library", "reference"],
        ),
        (FILES | {"m": LIBRARY}, {"library": "m"}, ["annotation", "reference", None, "library"]),
        ({"c": COPIES, "l": LIBRARY, "m": LIBRARY}, {"library": "m"}, ["copies", None, "library"]),
        # A folder as RepeatMasker leaves it.
        (
            {
                "g.align": ALIGN,
                "g.out": FILES["t"],
                "g": fasta([("chr1", "ACGT" * 30_000)]),
                "g.fai": "chr1\t120000\t6\t120000\t120001\n",
                "l": LIBRARY,
            },
            {},
            ["alignment", None, None, None, None],
        ),
        (
            {"v": VCF, "g": FILES["g"], "ancestor.fa": FILES["g"]},
            {},
            ["variants", None, "reference"],
        ),
        # Whole numbers are a covariate only where there are groups.
        ({"s": SPECIES, "n": "a\t0\t9\t7\na\t20\t29\t3\n"}, {}, ["alignment", "regions"]),
        (
            {"s": SPECIES, "n": "a\t0\t9\t7\na\t20\t29\t3\n"},
            {"window": "100"},
            ["alignment", "covariate"],
        ),
    ],
)
def test_roles(plan, files, options, roles):
    made = plan(files, **options)
    assert made.problem is None
    assert [file.role for file in made.files] == roles
    told = " ".join(each.message for each in made.notices if each.code == "file_set_aside")
    for file in made.files:
        assert bool(file.set_aside) == (file.role is None)
        assert file.role or (file.name in told and file.set_aside in told)


@pytest.mark.parametrize(
    ("files", "options", "option", "choices"),
    [
        ({"t": FILES["t"], "g": FILES["g"]}, {}, "library", []),
        ({"t": FILES["t"], "l": LIBRARY}, {}, "reference", []),
        ({"v": VCF}, {}, "reference", []),
        (FILES, {"family": "big"}, "family", ["Big", "Small"]),
        ({"s": SPECIES, "t": "(a,b,(c,d));"}, {}, "outgroup", [*"abcd"]),
        ({"s": SPECIES, "m": "a\t0\t9\t0.5\n"}, {}, "window", []),
        ({"s": SPECIES, "b": BED, "c": BED}, {}, "regions", ["b", "c"]),
        ({"s": SPECIES, "b": BED}, {"exclude": "c"}, "exclude", ["s", "b"]),
        ({"s": SPECIES}, {"best_hits": True}, "best_hits", []),
        (FILES | {"m": LIBRARY}, {}, "library", ["l", "m"]),
        ({"s": SPECIES, "m.bedGraph": "a\t0\t9\t5\n"}, {}, "window", []),
        ({"c": COPIES, "l": LIBRARY}, {"outgroup": "c"}, "outgroup", []),
        (FILES, {"outgroup": "c"}, "outgroup", []),
    ],
)
def test_a_question_names_the_option_that_answers_it(plan, files, options, option, choices):
    made = plan(files, **options)
    assert (made.problem.option, list(made.problem.choices)) == (option, choices)
    assert [file.name for file in made.files] == list(files)


@pytest.mark.parametrize(("rows", "tree"), [(3, None), (4, "infer")])
def test_an_outgroup_among_more_than_three_species_means_a_tree(plan, rows, tree):
    text = "".join(SPECIES.splitlines(keepends=True)[: 2 * rows])
    assert plan({"s": text}, daughter="a", outgroup="c").options.tree == tree


@pytest.mark.parametrize("repeats", [REPEATS, REPEATS[:60]])
def test_a_wrong_family_is_refused_before_anything_is_aligned(monkeypatch, repeats):
    """Small is in the library, but not among the first 60 repeats."""
    monkeypatch.delattr(aligning, "Aligner")
    with pytest.raises(dinucfit.InputError, match="no family named"):
        analyze(FILES | {"t": table("out", repeats)}, family="Smal" + "l" * (len(repeats) == 60))


def test_a_long_genome_is_told_from_its_start(plan):
    """The foreign letter would be refused, if the plan read that far."""
    genome = fasta([(f"chr{n}", GENOME * (60 + n)) for n in range(1, 5)]) + "ACGT!\n"
    assert plan(FILES | {"g": genome}).problem is None
