import pytest

from tests.core.formats.multirow import names_and_rows, read

BODY = """

one      ACGT-A 5
clustal  ACGTTA 6
         **** *

one      GG 7
clustal  GC 8
         *.
"""


@pytest.mark.parametrize(
    "header",
    [
        "CLUSTAL",
        "CLUSTAL O(1.2.4) multiple sequence alignment",
        "CLUSTAL 2.1 multiple sequence alignment",
        "CLUSTAL format alignment by MAFFT FFT-NS-i (v7.505)",
        "CLUSTAL FORMAT for T-COFFEE Version_11.00, CPU=0.00 sec, SCORE=99, Nseq=2, Len=8",
        "MUSCLE (3.8) multiple sequence alignment",
        "Kalign (2.0) alignment in ClustalW format",
    ],
)
def test_headers_counts_and_conservation_lines(header):
    rows = ["ACGT-AGG", "ACGTTAGC"]
    assert names_and_rows("clustal", header + BODY) == (["one", "clustal"], rows)


def test_real_file(real_data):
    (alignment,) = read("clustal", (real_data / "clustal/opuntia.aln").read_bytes())
    assert (len(alignment.rows), len(alignment.rows[0])) == (7, 156)
