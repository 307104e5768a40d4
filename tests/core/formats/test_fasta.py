import re

import numpy as np
import pytest

from dinucfit.core.errors import InputError
from tests.alignment_files import (
    Copy,
    as_fasta,
    codes_of,
    count_texts,
    mutated,
    plain_count,
    random_row,
)

_RNG = np.random.default_rng(5)
A, B, C = (random_row(_RNG, 300) for _ in range(3))
A1, A2, A3, B1, C1 = (mutated(_RNG, row, noise="ACGT") for row in (A, A, A, B, C))
COUSIN = mutated(_RNG, A, 0.4, "ACGT")
COUSIN1 = mutated(_RNG, COUSIN, noise="ACGT")


def fasta(*rows, names=None):
    return as_fasta(list(zip(names or [f"s{i}" for i in range(len(rows))], rows, strict=True)))


SHUFFLED = fasta(C1[:50], A1, names=["s1", "s0"])


def table_of(*pairs):
    return plain_count([Copy(*pair) for pair in pairs])[0]


@pytest.mark.parametrize(
    "text",
    [
        f"My sequences\n\n>a first\n{A.lower()}\n\n;old comment\n> b\n{A1.replace('T', 'U')}",
        f">\n{A}\n>\n{A1}\n",
        f">a\n1 {A[:10]} {A[10:]} 300\n>a\n\t{A1[:7]}\u00a0{A1[7:]}  \n",
        f">a\n{A}>b\n{A1}",
        f">Müller\n{A}\n>b\n{A1}\n".encode("latin-1"),
    ],
    ids=range(5),
)
def test_a_pair_as_people_save_it(tmp_path, text):
    counts = count_texts(tmp_path, text)
    assert np.array_equal(counts.table, table_of((A, A1)))
    assert (counts.profile, codes_of(counts)) == (None, ["ancestor_assumed"])


@pytest.mark.parametrize(
    ("contents", "options", "pairs", "reading"),
    [
        ([fasta(A, A1, A2)], {}, [(A, A1), (A, A2)], "each of the other 2"),
        ([fasta(A, A1, A2, A3)], {}, [(A, A1), (A, A2), (A, A3)], "each of the other 3"),
        ([fasta(A, A1, A2, A2)], {}, [(A, A1), (A, A2), (A, A2)], "each of the other 3"),
        ([fasta(A, A1, B, B1)], {}, [(A, A1), (B, B1)], "Successive pairs"),
        ([fasta(A, A1, A[:99], A2[:99])], {}, [(A, A1), (A[:99], A2[:99])], "Successive"),
        ([fasta(A, A1, A, A2, A, A3)], {}, [(A, A1), (A, A2), (A, A3)], "Successive"),
        ([fasta(A, A1, A, A2, names="xaxb")], {}, [(A, A1), (A, A2)], "Successive"),
        ([fasta(A, A1, A, A2)], {"pairing": "pairs"}, [(A, A1), (A, A2)], "Successive"),
        ([fasta(A, A1, A, A2)], {"pairing": "master"}, [(A, A1), (A, A), (A, A2)], "other 3"),
        ([fasta(A1, A, A2)], {"ancestor": "s1"}, [(A, A1), (A, A2)], "s1 is the ancestor"),
        ([fasta(A, A1, A2, A3)], {"daughter": "s2"}, [(A, A2)], "s2 is the daughter"),
        ([fasta(A1, A, names=["H sap", "H erectus"])], {"ancestor": "H erectus"}, [(A, A1)], "H"),
        ([fasta(A, C[:50]), SHUFFLED], {}, [(A, A1), (C[:50], C1[:50])], "matched by name"),
        ([fasta(A, B), fasta(A1, B1)], {}, [(A, A1), (B, B1)], "matched by name"),
        ([fasta(A1, B1), fasta(A, B)], {"ancestor": "file1"}, [(A, A1), (B, B1)], "file1 is the a"),
        ([fasta(A, A1), fasta(B, B1)], {}, [(A, A1), (B, B1)], "s0 is the ancestor"),
        ([fasta(A, A1)] * 2, {}, [(A, A1)] * 2, "s0 is the ancestor"),
        ([fasta(A, A), fasta(A1, A2)], {"pairing": "files"}, [(A, A1), (A, A2)], "by name"),
        ([fasta(A), fasta(A1, names="x")], {}, [(A, A1)], "file0 is the ancestor"),
        ([fasta(A), fasta(A1, A2, A3)], {}, [(A, A1), (A, A2), (A, A3)], "other 3"),
    ],
    ids=range(20),
)  # fmt: skip
def test_the_pairing_is_told_or_forced(tmp_path, contents, options, pairs, reading):
    counts = count_texts(tmp_path, *contents, **options)
    assert np.array_equal(counts.table, table_of(*pairs))
    assert [reading in file.reading for file in counts.input.files] == [True] * len(contents)


@pytest.mark.parametrize(
    ("contents", "options", "code", "words"),
    [
        ([fasta(A, A1, A, A2)], {}, "ambiguous_pairing", "Set pairing"),
        ([fasta(A, A1, COUSIN, COUSIN1)], {}, "ambiguous_pairing", "Set pairing"),
        ([fasta(A, A), fasta(A1, A2)], {}, "ambiguous_pairing", "Set pairing to files"),
        ([fasta(A), fasta(A1), fasta(A2)], {}, "ambiguous_pairing", "single row"),
        ([fasta(A)], {}, "too_few_rows", "only one row"),
        ([fasta(A, "-" + A1[2:], A2[:-7])], {}, "unaligned", "line 7: .* not aligned. If"),
        ([fasta(A, A1, A2[:-7])], {}, "unaligned", "cut off"),
        ([fasta(A, A1, B, B1, C)], {}, "unaligned", "even number"),
        ([fasta(A, B[:9]), fasta(A1, B1[:9], names=["s0", "x"])], {}, "unmatched_names", "s1, x"),
        ([fasta(A, A1)], {"pairing": "files"}, "option_not_applicable", "two FASTA files"),
        ([fasta(A, A1)], {"best_hits": True}, "option_not_applicable", "needs scores"),
        ([fasta(A, A1)], {"daughter": "s9"}, "unknown_name", "s0, s1"),
        ([fasta(A, A1, A2)], {"daughter": "s0"}, "names_needed", "3 rows"),
        ([fasta(*["MEEPQSDPSVEPPLSQETFSDLWKLLPEN"] * 2)], {}, "protein", "protein"),
        ([fasta(A, A1[:70] + "J" + A1[71:])], {}, "malformed", "line 9: A row holds 'J'"),
        ([">a\n>b\nACGT\n"], {}, "malformed", "line 1: This record has no sequence"),
        ([fasta(A, A1) + ">c"], {}, "malformed", "cut off"),
        ([A + "\n" + fasta(A1, A2)], {}, "malformed", "before the first title"),
        ([fasta("AC-GT", "ACNGT")], {}, "no_sites", "1 gap, 2 edge"),
    ],
    ids=range(19),
)
def test_what_is_unclear_or_wrong_is_refused(tmp_path, contents, options, code, words):
    with pytest.raises(InputError, match=words) as caught:
        count_texts(tmp_path, *contents, **options)
    assert caught.value.code == code


def test_unrelated_rows_look_unaligned(tmp_path):
    assert codes_of(count_texts(tmp_path, fasta(A, B), ancestor="s0")) == ["unaligned"]


@pytest.mark.parametrize(
    "contents",
    [
        [fasta(A1, A2, A, names=["x", "y", "root"])],
        [fasta(A1, A, A2[:99], A[:99], names=["x", "anc_1", "y", "anc_2"])],
        [("human.fa", fasta(A1)), ("ancestor.fa", fasta(A))],
    ],
    ids=["master", "pairs", "files"],
)
def test_names_that_suggest_a_swap_give_a_remedy(tmp_path, contents):
    (notice,) = count_texts(tmp_path, *contents).warnings
    counts = count_texts(tmp_path, *contents, **notice.remedy)
    assert (notice.code, counts.warnings) == ("swapped", [])
    assert (counts.table >= table_of((A, A1))).all()


@pytest.mark.parametrize(
    ("contents", "pairs"),
    [
        (
            [fasta(A1, A, B1[:99], B[:99], names=["x", "consensus"] * 2)],
            [(A, A1), (B[:99], B1[:99])],
        ),
        ([fasta(A1, A1, A2, A, names=[*"xyz", "Consensus"])], [(A, A1), (A, A1), (A, A2)]),
        ([fasta(A1), fasta(A, names=["AluY#SINE/Alu"])], [(A, A1)]),
        ([fasta(A1, A2), fasta(A, names=["consensus"])], [(A, A1), (A, A2)]),
    ],
    ids=["pairs", "master", "two rows", "two files"],
)
def test_a_consensus_may_come_second_in_any_pairing(tmp_path, contents, pairs):
    counts = count_texts(tmp_path, *contents)
    assert np.array_equal(counts.table, table_of(*pairs))
    assert counts.warnings == []


@pytest.mark.parametrize("contents", [[fasta(A, A1, B, B1)], [fasta(A, B), fasta(A1, B1)]])
def test_pairs_without_a_named_ancestor_get_a_warning(tmp_path, contents):
    (notice,) = count_texts(tmp_path, *contents).warnings
    assert notice.code == "ancestor_assumed"
    name = re.search(r"set ancestor to (\w+)", notice.message)[1]
    counts = count_texts(tmp_path, *contents, ancestor=name)
    assert np.array_equal(counts.table, table_of((A, A1), (B, B1)))
    assert counts.warnings == []
