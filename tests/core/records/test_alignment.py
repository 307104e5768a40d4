"""What holds for every format of named rows in blocks."""

import io
import re

import numpy as np
import pytest
from Bio import AlignIO
from Bio.Align import MultipleSeqAlignment
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

from dinucfit.core.errors import InputError
from dinucfit.core.records import alignment
from tests.core.formats.multirow import NAMES, WRITERS, damaged, names_and_rows, random_rows, read

ROWS = random_rows()
each_format = pytest.mark.parametrize("kind", WRITERS)


@each_format
@pytest.mark.parametrize("width", [1, 7, 50, 60, 150, 1000])
def test_any_line_width(kind, width):
    assert names_and_rows(kind, WRITERS[kind](NAMES, ROWS, width)) == (NAMES, ROWS)


@pytest.mark.parametrize(
    "dialect", ["clustal", "stockholm", "nexus", "phylip", "phylip-relaxed", "phylip-sequential"]
)
@pytest.mark.parametrize("length", [30, 1500])
def test_what_biopython_writes(dialect, length):
    rows = random_rows(length=length)
    records = [
        SeqRecord(Seq(row), id=name, annotations={"molecule_type": "DNA"})
        for name, row in zip(NAMES, rows, strict=True)
    ]
    text = io.StringIO()
    AlignIO.write(MultipleSeqAlignment(records), text, dialect)
    assert names_and_rows(dialect.split("-")[0], text.getvalue()) == (NAMES, rows)


@each_format
@pytest.mark.parametrize("width", [50, 150])
@pytest.mark.parametrize("names", [["a", "b", "a"], ["a", "a", "b"], ["a", "a", "a"]])
def test_rows_of_one_name_stay_apart(kind, width, names):
    assert names_and_rows(kind, WRITERS[kind](names, ROWS, width)) == (names, ROWS)


@each_format
@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\n\n"),
        lambda text: text.replace("\n\n", "\n"),
        lambda text: text.replace("\n", "  \n"),
        lambda text: text.replace("\n", "\n  "),
        lambda text: text.rstrip(),
        lambda text: "My alignment, second try\n" + text,
        lambda text: re.sub(r"([ACGT-]{10})", r"\1 ", text),
        lambda text: re.sub(r"([ACGT-]{20})\n", r"\1 120\n", text),
    ],
)
def test_as_people_paste_it(kind, change):
    assert names_and_rows(kind, change(WRITERS[kind](NAMES, ROWS))) == (NAMES, ROWS)


@each_format
def test_several_alignments_in_one_file(kind):
    others = random_rows(seed=2, length=90)
    text = WRITERS[kind](NAMES, ROWS) + WRITERS[kind](NAMES, others).removeprefix("#NEXUS")
    assert [[row.decode() for row in each.rows] for each in read(kind, text)] == [ROWS, others]


@each_format
def test_a_lost_base_names_the_line(kind):
    text = WRITERS[kind](NAMES, ROWS, 150).replace(ROWS[2], ROWS[2][1:])
    with pytest.raises(InputError, match="'mouse' has 149 columns where 150") as caught:
        read(kind, text)
    assert "mouse" in text.splitlines()[caught.value.line - 1]


@each_format
def test_a_strange_character_names_the_line(kind):
    text = WRITERS[kind](NAMES, ROWS, 150).replace(ROWS[1], ROWS[1][:-1] + "$")
    with pytest.raises(InputError, match=r"'\$' is not a base") as caught:
        read(kind, text)
    assert "chimp" in text.splitlines()[caught.value.line - 1]


@each_format
def test_a_cut_never_passes_in_silence(kind):
    text = WRITERS[kind](NAMES, ROWS)
    # Clustal marks neither its size nor its end: only a cut inside a later block can show.
    start = text.rindex("human") + 1 if kind == "clustal" else 1
    for end in range(start, text.rindex(ROWS[-1][-10:]) + 10):
        try:
            alignments = read(kind, text[:end])
        except InputError:
            continue
        assert [notice.code for notice in alignments[-1].warnings] == ["maybe_truncated"]


@each_format
def test_size_is_bounded(kind, monkeypatch):
    monkeypatch.setattr(alignment, "MAX_ALIGNMENT_BYTES", 300)
    with pytest.raises(InputError, match="aligned FASTA or MAF"):
        read(kind, WRITERS[kind](NAMES, ROWS))


@each_format
def test_damage_gives_a_result_or_an_input_error(kind):
    rng = np.random.default_rng(3)
    words = [b"//\n", b"[", b"]", b"'", b";", b"#=GC RF x.x\n", b"#=GF TP a\n", b"2 5\n", b"."]
    rows = random_rows(length=40)
    texts = [WRITERS[kind](NAMES, rows, width).encode() for width in (15, 40)]
    if kind == "stockholm":
        texts.append(WRITERS[kind]([*NAMES, "#=GC RF"], [*rows, "xxx." * 10], 15).encode())
    outcomes = set()
    for attempt in range(1500):
        consensus = {"a": rows[0][3:].encode()} if attempt % 5 == 0 else {}
        try:
            alignments = read(kind, damaged(texts[attempt % len(texts)], rng, words), consensus)
        except InputError:
            outcomes.add("refused")
            continue
        outcomes.add("read")
        for each in alignments:
            assert len(each.names) == len(each.rows)
            assert len({len(row) for row in each.rows}) == 1
    assert outcomes == {"read", "refused"}
