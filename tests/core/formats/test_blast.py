import re

import numpy as np
import pytest

from dinucfit.core.errors import InputError
from tests.alignment_files import codes_of, count_texts, mutated, random_row, turned
from tests.core.formats.multirow import output_of, table_of

_RNG = np.random.default_rng(6)
MASTERS = [random_row(_RNG, 300) for _ in range(2)]
_COPIES = [mutated(_RNG, MASTERS[n % 2], noise="ACGT") for n in range(4)]
_COPIES = [copy[:100] + copy[104:200] + "TTA" + copy[200:] for copy in _COPIES]
LIBRARY = [("A#SINE/Alu " + "long title " * 9, MASTERS[0]), ("B#LINE/L1", MASTERS[1])]
GENOME = [
    ("chr1 x", _COPIES[0] + random_row(_RNG, 50) + turned(_COPIES[1])),
    ("chr2:1-900", turned(_COPIES[2]) + random_row(_RNG, 50) + _COPIES[3].lower()),
]
WITH_POSITIONS = [
    "0",
    "5",
    "16",
    "6 std qseq sseq",
    "6 std qlen qseq slen sseq",
    "6 qseqid sseqid qstart qend sstart send qseq sseq",
    "7 std qseq sseq",
    "7 sseq sstart send sseqid qseq qend qstart qseqid",
    "10 std qseq sseq",
]


def blastn(folder, layout, *flags, query=LIBRARY, subject=GENOME):
    fixed = ["-task", "blastn", "-evalue", "1e-20", "-query", "q", "-subject", "s"]
    return output_of(folder, "blastn", *fixed, "-outfmt", layout, *flags, q=query, s=subject)


def hits(folder, **files):
    return [line.split() for line in blastn(folder, "6 qseq sseq sstrand", **files).splitlines()]


@pytest.mark.parametrize("layout", [*WITH_POSITIONS, "6 qseqid sseqid qseq sseq", "6 qseq sseq"])
def test_the_query_is_the_ancestor(tmp_path, layout):
    found = hits(tmp_path)
    assert sorted(hit[2] for hit in found) == ["minus", "minus", "plus", "plus"]
    counts = count_texts(tmp_path, blastn(tmp_path, layout))
    assert counts.table.tolist() == table_of(*(hit[:2] for hit in found))
    assert counts.input.files[0].format == "blast"
    if layout != "6 qseq sseq":
        assert sorted(family.name for family in counts.input.families) == ["A", "B"]
        assert counts.warnings == []


@pytest.mark.parametrize("layout", WITH_POSITIONS)
def test_a_library_as_the_subject_is_swapped_and_turned_to_its_own_strand(tmp_path, layout):
    files = {"query": GENOME, "subject": LIBRARY}
    text = blastn(tmp_path, layout, **files)
    (notice,) = count_texts(tmp_path, text).warnings
    assert (notice.code, notice.remedy) == ("swapped", {"ancestor": "subject"})
    pairs = [
        (turned(subject), turned(query)) if strand == "minus" else (subject, query)
        for query, subject, strand in hits(tmp_path, **files)
    ]
    counts = count_texts(tmp_path, text, **notice.remedy)
    assert (counts.table.tolist(), counts.warnings) == (table_of(*pairs), [])


@pytest.mark.parametrize("layout", ["0", "5", "16", "6 std qseq sseq", "7 std qseq sseq"])
def test_scores_positions_and_files_that_were_joined(tmp_path, layout):
    exact = [("exact", MASTERS[0])]
    near, same = (
        blastn(tmp_path, layout, query=query, subject=exact)
        for query in ([("near", _COPIES[0])], [("same", MASTERS[0])])
    )
    counts = count_texts(tmp_path, near + same, best_hits=True, positions="1-50")
    assert counts.table.tolist() == count_texts(tmp_path, same, positions="1-50").table.tolist()
    assert counts.input.sites == 49


def test_a_table_that_went_through_a_spreadsheet(tmp_path):
    text = blastn(tmp_path, "6 std qseq sseq")
    expected = count_texts(tmp_path, text).table.tolist()
    assert count_texts(tmp_path, text.replace("\t", ";")).table.tolist() == expected


def test_a_gap_of_whole_lines(tmp_path):
    files = {"query": LIBRARY[:1], "subject": [("x", MASTERS[0][:150] + MASTERS[0][175:])]}
    text = blastn(tmp_path, "0", "-line_length", "10", **files)
    assert re.search(r"Sbjct +-{10}", text)
    assert count_texts(tmp_path, text).table.tolist() == table_of(hits(tmp_path, **files)[0][:2])


def test_text_in_the_style_of_blastall_with_dots_for_identities(tmp_path):
    text = (
        "Query= anc\n>x\n Score = 9 bits\n Identities = 9/10 (90%)\n Strand = Minus / Plus\n\n"
        "Query: 10 acgtaacgtt 1\nSbjct: 21 ....g..... 30\n"
    )
    expected = table_of((turned("ACGTAACGTT"), turned("ACGTGACGTT")))
    assert count_texts(tmp_path, text).table.tolist() == expected


@pytest.mark.parametrize(
    ("layout", "options", "code"),
    [
        ("6", {}, "wrong_file"),
        ("7", {}, "wrong_file"),
        ("7 qseqid sseq", {}, "wrong_file"),
        ("1", {}, "wrong_file"),
        ("4", {}, "wrong_file"),
        ("6 qseqid sseqid qseq sseq", {"positions": "1-50"}, "option_not_applicable"),
        ("6 qseqid sseqid qseq sseq", {"best_hits": True}, "option_not_applicable"),
        ("6 std sseq qseq", {}, "malformed"),
    ],
)
def test_refusals_say_how_to_rerun(tmp_path, layout, options, code):
    with pytest.raises(InputError, match=r"(?i)rerun") as caught:
        count_texts(tmp_path, blastn(tmp_path, layout), **options)
    assert caught.value.code == code


@pytest.mark.parametrize("layout", ["0", "5", "7 std qseq sseq"])
def test_proteins_are_refused(tmp_path, layout):
    rows = [("p", "MEEPQSDPSVEPPLSQETFSDLWKLLPENNVLSPLPSQAMDDLMLSPDDIEQWF")]
    text = output_of(tmp_path, "blastp", "-query", "q", "-subject", "q", "-outfmt", layout, q=rows)
    with pytest.raises(InputError, match="proteins"):
        count_texts(tmp_path, text)


@pytest.mark.parametrize("layout", ["0", "5", "7 std qseq sseq"])
def test_a_cut_never_passes_in_silence(tmp_path, layout):
    text = blastn(tmp_path, layout)
    whole = count_texts(tmp_path, text).table.tolist()
    for end in range(1, len(text), len(text) // 150):
        try:
            counts = count_texts(tmp_path, text[:end])
        except InputError:
            continue
        assert "maybe_truncated" in codes_of(counts) or counts.table.tolist() == whole


def test_xml_may_not_declare_entities(tmp_path):
    text = '<?xml version="1.0"?>\n<!DOCTYPE BlastOutput [<!ENTITY a "ACGT">]>\n<BlastOutput/>\n'
    with pytest.raises(InputError, match="no entities"):
        count_texts(tmp_path, text)
