import pytest

from dinucfit.core.errors import InputError
from tests.core.formats.multirow import NAMES, names_and_rows, nexus, random_rows, read

MESQUITE = """#NEXUS
[written by hand; it's [nested]
 and long]
BEGIN TAXA; DIMENSIONS NTAX=3; TAXLABELS 'Homo sapiens' 'O''Hara; [1]' 5'UTR; END;
BEGIN CHARACTERS;
  DIMENSIONS NCHAR = 12;
  FORMAT DATATYPE = DNA GAP = : MISSING = 0 MATCHCHAR = '!' SYMBOLS="A C G T" INTERLEAVE=NO;
  MATRIX
  [            1    6]
  'Homo sapiens' ACGTAC
                 GTACGT [12]
  'O''Hara; [1]' !!A!:0 {AG}(C T)!!!!
  5'UTR
  !!!!!!!!!!!A;
END;
BEGIN DISTANCES; DIMENSIONS NCHAR=3; MATRIX a 0 b 1 0; END;
BEGIN TREES; TREE t = [&R] (a,b); END;
"""


def test_comments_quotes_symbols_and_other_blocks():
    assert names_and_rows("nexus", MESQUITE) == (
        ["Homo sapiens", "O'Hara; [1]", "5'UTR"],
        ["ACGTACGTACGT", "ACAT-?NNACGT", "ACGTACGTACGA"],
    )


def test_lines_are_counted_through_comments():
    with pytest.raises(InputError, match="line 12"):
        read("nexus", MESQUITE.replace("!!A!", "!!A$"))


@pytest.mark.parametrize(
    ("old", "new", "advice"),
    [
        ("datatype=dna", "datatype=protein", "protein data, not DNA"),
        ("datatype=dna", "datatype=standard", "standard data, not DNA"),
        ("interleave", "transpose", "transposed"),
        ("ntax=3", "ntax=4", "NTAX is 4, but the matrix has 3"),
        ("nchar=150", "", "NCHAR"),
        ("begin data", "begin trees", "only trees"),
        ("matrix", "matrix [", "never closed"),
        ("gap=-", "matchchar=A", "first row has a match character"),
    ],
)
def test_refusals(old, new, advice):
    with pytest.raises(InputError, match=advice):
        read("nexus", nexus(NAMES, random_rows()).replace(old, new))


def test_an_underscore_is_a_blank():
    rows = random_rows()
    text = nexus(["a_b", "c", "d"], rows).replace("a_b", "'a b'", 1)
    assert names_and_rows("nexus", text) == (["a b", "c", "d"], rows)


@pytest.mark.parametrize("settings", ["transpose", "transpose interleave matchchar=."])
def test_a_transposed_matrix(settings):
    rows = random_rows()
    columns = ["".join(column) for column in zip(*rows, strict=True)]
    if "matchchar" in settings:
        columns = [each[0] + each[1:].replace(each[0], ".") for each in columns]
    text = nexus([f"c{n}" for n in range(150)], columns, 2 if "inter" in settings else 3, settings)
    text = text.replace("ntax=150 nchar=3;", "ntax=3 nchar=150; taxlabels human chimp mouse;")
    assert names_and_rows("nexus", text) == (NAMES, rows)


@pytest.mark.parametrize(
    ("end", "codes"),
    [("end;\n", []), ("END;\nbegin trees; tree a=(b,c); end;", []), ("", ["maybe_truncated"])],
)
def test_a_matrix_without_its_semicolon(end, codes):
    rows = random_rows()
    (alignment,) = read("nexus", nexus(NAMES, rows).replace(";\nend;\n", end))
    assert [row.decode() for row in alignment.rows] == rows
    assert [notice.code for notice in alignment.warnings] == codes


def test_real_file(real_data):
    names, rows = names_and_rows("nexus", (real_data / "nexus/nexus_dna.nex").read_bytes())
    assert (names[0], len(rows), len(rows[0])) == ("Cow", 10, 705)


@pytest.mark.parametrize("stray", ["# it's from [x; y", "// a note", "Written by hand"])
def test_a_stray_line_is_skipped(stray):
    rows = random_rows()
    text = nexus(NAMES, rows).replace("begin", f"{stray}\nbegin") + stray
    assert names_and_rows("nexus", text) == (NAMES, rows)


@pytest.mark.parametrize("layout", ["", "interleave"])
def test_of_mixed_data_the_dna_is_read(layout):
    text = f"""#NEXUS
        begin data; dimensions ntax=2 nchar=14;
        format datatype = Mixed (Standard: 1-3, DNA: 4-6 7-8, protein:9-10, dna:11-.) {layout};
        matrix
        # the two
        #1# 0{{01}}? ACGTA LQ CCGG
        b   (0,1)2- ACG-T EF CCGA
        ; end;"""
    assert names_and_rows("nexus", text) == (["#1#", "b"], ["ACGTANCCGG", "ACG-TNCCGA"])


@pytest.mark.parametrize("settings", ["datatype=standard", 'symbols="0 1"', "datatype=protein"])
def test_a_matrix_of_other_data_beside_the_dna_is_skipped(settings):
    rows = random_rows()
    other = f"begin characters; dimensions nchar=2; format {settings}; matrix a 01 b 11; end;\n"
    text = nexus(NAMES, rows).replace("begin", other + "begin")
    assert names_and_rows("nexus", text) == (NAMES, rows)
