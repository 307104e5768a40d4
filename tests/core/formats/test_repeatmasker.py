import re
from dataclasses import replace

import numpy as np
import pytest

from dinucfit.core.errors import InputError
from tests.alignment_files import (
    Copy,
    as_repeatmasker,
    codes_of,
    count_texts,
    dropped_of,
    entries_of,
    plain_count,
    random_copies,
)

COPY = Copy("ACGTTGCAAC-GGATCCATGCA", "ACGTTGTAACCGG-TCCATGCA", "Fam#SINE/Alu", 11, 101)
COPIES = [COPY, replace(COPY, locus=501, minus=True)]
TEXT = as_repeatmasker(COPIES, width=10)
PREAMBLE = """cross_match a.fa b.fa -alignments
cross_match version 1.090518
    A   C   G   T
C  -5   9  -5  -5
Maximal single base matches (low complexity regions):
chr1   Tt   Score:  286   Residues:  8330 -  8417
"""


@pytest.mark.parametrize(
    "text",
    [
        PREAMBLE + TEXT + "2 matching entries (first file).\n  207    1   472 0.969\n",
        TEXT + "## Total Length: 151062\nRepeatMasker version open-4.0.7 , default mode\n",
        re.sub(r"(?m)^(Matrix|Kimura|Transitions|Gap_init).*\n", "", TEXT),
        re.sub(r"(?m)^\s*\n", "", TEXT),
        re.sub(r"(?m)^ +", "", TEXT),
        re.sub(" +", "\t", TEXT),
        TEXT.replace("\n", "   \n"),
        TEXT.replace(" " * 27 + "i  v - ?  i", ""),
        TEXT.replace("500 9.10", "ALIGNMENT  500 9.10"),
        TEXT.replace(") Fam#SINE/Alu", ") + Fam SINE/Alu").replace(") C Fam#", ") C Fam "),
        TEXT.replace("(9)", "(-9)").replace(" 1\n\n  chr1", " m_b1s1i0 *\n\n  chr1"),
        TEXT.replace("  chr1     ", "  chr1 of 2"),
        TEXT.replace("chr1", "C"),
    ],
    ids=range(13),
)
def test_layouts_that_versions_and_people_make(tmp_path, text):
    counts = count_texts(tmp_path, text)
    assert entries_of(counts.profile) == plain_count(COPIES)[2]
    assert (counts.input.family, counts.input.families[0].repeat_class) == ("Fam", "SINE/Alu")
    assert counts.warnings == []


@pytest.mark.parametrize("name", ["C", "4", "A_name_far_longer_than_the_rows_show#LTR"])
def test_the_family_is_named_by_the_header(tmp_path, name):
    counts = count_texts(tmp_path, as_repeatmasker([replace(c, family=name) for c in COPIES]))
    assert counts.input.family == name.partition("#")[0]
    assert np.array_equal(counts.table, plain_count(COPIES)[0])


def test_an_x_may_stand_for_a_stretch_that_was_cut_out(tmp_path):
    copy = Copy("ACGTT-CAACGG", "ACGTTXCAACGG", locus=101)
    counts = count_texts(tmp_path, as_repeatmasker([copy]).replace(" 112", " 400"))
    assert (counts.input.sites, counts.warnings) == (7, [])


def test_coordinates_may_run_below_one(tmp_path):
    counts = count_texts(tmp_path, as_repeatmasker([replace(c, start=-4) for c in COPIES], 10))
    assert counts.profile.count.sum() == counts.input.sites == plain_count(COPIES)[0].sum()
    assert counts.profile.group.min() == 1


def test_simple_repeats_are_left_out(tmp_path):
    simple = [replace(COPY, family=name) for name in ("(CA)n#Simple_repeat", "A#Low_complexity")]
    counts = count_texts(tmp_path, as_repeatmasker([*simple, COPY]))
    assert dropped_of(counts)["simple_repeat"] == 44
    assert (counts.input.records, len(counts.input.families), counts.warnings) == (3, 1, [])
    with pytest.raises(InputError, match="only simple repeats"):
        count_texts(tmp_path, as_repeatmasker(simple))


def test_a_whole_record_with_a_wrong_header_is_counted_with_a_warning(tmp_path):
    counts = count_texts(tmp_path, TEXT.replace("Alu 11 31", "Alu 11 33"))
    assert np.array_equal(counts.table, plain_count(COPIES)[0])
    assert codes_of(counts) == ["coordinates_disagree"]


def test_headers_without_alignments(tmp_path):
    header = TEXT[: TEXT.index("\n") + 1]
    assert codes_of(count_texts(tmp_path, header + TEXT)) == ["records_without_alignment"]
    with pytest.raises(InputError, match="again with -a"):
        count_texts(tmp_path, header * 3)


def without_lines(first, last):
    lines = TEXT.splitlines(keepends=True)
    return "".join(lines[: first - 1] + lines[last:])


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (without_lines(1, 1), 2, "no readable header"),
        (without_lines(5, 5), 3, "lacks a row"),
        (without_lines(7, 10), 7, "leads on to 111"),
        (without_lines(20, 20), 21, "strand mark|leads on"),
        (TEXT.replace("ACGTTGTAAC", "ACGTTGTAA"), 5, "has 10 columns"),
        (TEXT.replace("ACGTTGTAAC", "ACGTT-TAAC"), 3, "has 9 bases"),
        (TEXT.replace("ACGTTGTAAC", "ACGTT%TAAC"), 3, "holds '%'"),
        (TEXT.replace("\nC Fam", "\n  Fam"), 20, "disagree on the strand"),
        (TEXT.replace(" 101 121 ", " 101 12x "), 1, "whole number"),
    ],
    ids=range(9),
)
def test_malformed_records_are_refused_with_their_line(tmp_path, text, line, words):
    with pytest.raises(InputError, match=words) as caught:
        count_texts(tmp_path, text, format="repeatmasker")
    assert (caught.value.file, caught.value.line) == ("file0", line)


def test_a_consensus_given_as_the_query_is_noticed_and_can_be_swapped(tmp_path):
    copies = [replace(copy, minus=False) for copy in random_copies(2)]
    swapped = [
        Copy(c.daughter, c.ancestor, "chr1", c.locus, c.start, chromosome=c.family) for c in copies
    ]
    text = as_repeatmasker(swapped)
    (notice,) = count_texts(tmp_path, text).warnings
    assert notice.code == "swapped"
    counts = count_texts(tmp_path, text, **notice.remedy)
    assert entries_of(counts.profile) == plain_count(copies)[2]
    assert (counts.input.family, counts.warnings) == ("Fam", [])


@pytest.mark.parametrize("ending", [" [c_b1s1i0]", " [c_b1s1i0] *"])
def test_the_refinements_of_a_cat_file_are_left_out_and_accounted_for(tmp_path, ending):
    again = as_repeatmasker([replace(copy, family="Sub#SINE/Alu") for copy in COPIES])
    refinements, changed = re.subn(r"(?m)^(500 .*) 1$", rf"\1{ending}", again)
    counts = count_texts(tmp_path, TEXT + refinements, pool=True)
    assert changed == 2
    assert np.array_equal(counts.table, plain_count(COPIES)[0])
    assert dropped_of(counts)["refinement"] == 2 * len(COPY.ancestor)
    assert ([family.name for family in counts.input.families], counts.warnings) == (["Fam"], [])
