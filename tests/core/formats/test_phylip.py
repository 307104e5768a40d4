import pytest

from dinucfit.core.errors import InputError
from tests.core.formats.multirow import NAMES, blocks, names_and_rows, random_rows, read

ROWS = ["ACGTACGTACGTAC", "ACGAACGTAC-TAC"]


@pytest.mark.parametrize(
    ("body", "names"),
    [
        ("Homo sapieACGTACGTACGTAC\nPan trogloACGAACGTAC-TAC", ["Homo sapie", "Pan troglo"]),
        ("seq 1     ACGTACGTACGTAC\nseq 2     ACGAACGTAC-TAC", ["seq 1", "seq 2"]),
        ("sequence_10 ACGTACGTACGTAC\nsequence_11 ACGAACGTAC-TAC", ["sequence_10", "sequence_11"]),
        ("a ACGTACGTACGTAC\nc ACGAACGTAC-TAC", ["a", "c"]),
        ("Müller    ACGTACGTACGTAC\nØdegaard aACGAACGTAC-TAC", ["Müller", "Ødegaard a"]),
        ("one\nACGTACGTAC\nGTAC\ntwo\nACGAACGTAC\n-TAC", ["one", "two"]),
        ("one ACGTACGTAC\nGTAC\ntwo ACGAACGTAC\n-TAC", ["one", "two"]),
        ("one ACGTACGTAC\ntwo ACGAACGTAC\nGTAC\n-TAC", ["one", "two"]),
        ("Homo sapieACGTACGTAC\nPan trogloACGAACGTAC\n\nGTAC\n-TAC", ["Homo sapie", "Pan troglo"]),
    ],
)
def test_names_and_layouts(body, names):
    assert names_and_rows("phylip", "2 14\n" + body) == (names, ROWS)


def test_names_in_every_block():
    rows = random_rows()
    assert names_and_rows("phylip", "3 150\n" + blocks(NAMES, rows)) == (NAMES, rows)


def test_a_file_that_reads_both_ways_needs_its_flag():
    body = "\na AC\nc GT\ng CA\nt TG\n"
    with pytest.raises(InputError, match="Add S or I"):
        read("phylip", "2 5" + body)
    assert names_and_rows("phylip", "2 5 S" + body) == (["a", "g"], ["ACcGT", "CAtTG"])
    assert names_and_rows("phylip", "2 5 I" + body) == (["a", "c"], ["ACgCA", "GTtTG"])


def test_a_huge_header_reserves_nothing():
    with pytest.raises(InputError, match="announces 999,999,999 rows"):
        read("phylip", "999999999 999999999999\na ACGT\n")


def test_real_file(real_data):
    names, rows = names_and_rows("phylip", (real_data / "phylip/interleaved.phylip").read_bytes())
    assert (names, len(rows[0])) == (NAMES, 1758)
