import pytest

from dinucfit.core.errors import InputError
from tests.alignment_files import codes_of, count_texts
from tests.core.formats.multirow import fasta, random_rows, table_of

A, B, C, D = random_rows(4)
NAMES = ["anc", "b", "c"]


def test_lower_case_is_an_insertion(tmp_path):
    counts = count_texts(tmp_path, fasta(NAMES, [A, B[:70] + "acg" + B[70:], "t" + C + "gg"]))
    assert counts.table.tolist() == table_of(
        (A[:70] + "---" + A[70:], B[:70] + "ACG" + B[70:]), (A, C)
    )
    assert (counts.input.files[0].format, counts.warnings) == ("a3m", [])


@pytest.mark.parametrize("options", [{}, {"format": "a3m"}])
def test_the_dots_of_a2m_change_nothing(tmp_path, options):
    rows = [A[:70] + "..." + A[70:], B[:70] + "acg" + B[70:], C[:70] + "t.." + C[70:]]
    dotted = count_texts(tmp_path, fasta(NAMES, rows), **options)
    dotless = count_texts(tmp_path, fasta(NAMES, rows).replace(".", ""))
    assert dotted.table.tolist() == dotless.table.tolist()
    assert dotted.input.dropped == dotless.input.dropped


def test_insertions_are_not_compared_with_one_another(tmp_path):
    rows = [A[:70] + "aaaaa" + A[70:], B[:70] + "cccccc" + B[70:]]
    counts = count_texts(tmp_path, fasta(NAMES[:2], rows))
    assert counts.table.tolist() == table_of((A[:70], B[:70]), (A[70:], B[70:]))


def test_a_consensus_is_derived_for_the_columns_of_the_model(tmp_path):
    text = fasta(["w1", "x1", "y1", "z1", "z2"], [B, A[:9] + "acg" + A[9:], A, A, A])
    assert codes_of(count_texts(tmp_path, text)) == ["ancestor_assumed"]
    counts = count_texts(tmp_path, text, ancestor="consensus")
    assert counts.table.tolist() == table_of((A, B), (A[:9],) * 2, (A[9:],) * 2, *[(A, A)] * 3)


def test_what_may_be_pairs_is_not_guessed(tmp_path):
    text = fasta(["a", "b", "c", "d"], [A, B, C + "acgt", D + "acgt"])
    with pytest.raises(InputError, match="Set pairing to pairs, or format to a3m"):
        count_texts(tmp_path, text)
    assert count_texts(tmp_path, text, pairing="pairs").input.records == 2
    assert count_texts(tmp_path, text, format="a3m").input.records == 3


@pytest.mark.parametrize("options", [{}, {"format": "a3m"}])
def test_a_cut_row_is_refused(tmp_path, options):
    with pytest.raises(InputError, match=r"line \d+: The row"):
        count_texts(tmp_path, fasta(NAMES, [A, B + "acg", C[:-9]]), **options)
