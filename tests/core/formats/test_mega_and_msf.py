import pytest

from dinucfit.core.errors import InputError
from tests.core.formats.multirow import NAMES, mega, msf, names_and_rows, random_rows, read

MEGA = """#mega
!Title no semicolon here
!Format DataType=DNA Identical=* Indel=: Missing=0;
!Description
  two lines [and a [nested] comment];
!Gene=one Property=Coding;
#Homo_sapiens_{primates} ACG TAC [6]
  GT
#Pan{primates}           **A *:0 **
!Domain=two;
!Label __+_;
#Homo_sapiens_{primates} ACGT "an old comment"
#Pan{primates}           ***A
"""


def test_megas_commands_comments_groups_and_symbols():
    expected = ["Homo_sapiens", "Pan"], ["ACGTACGTACGT", "ACAT-?GTACGA"]
    assert names_and_rows("mega", MEGA) == expected
    with pytest.raises(InputError, match="line 13"):
        read("mega", MEGA.replace("***A", "***$"))


def test_the_first_versions_of_mega():
    text = "#mega\nTITLE: Two genes\n\n#a\nACGT\nAC\n#b\n..A.\n-.\n"
    assert names_and_rows("mega", text) == (["a", "b"], ["ACGTAC", "ACAT-C"])


def test_an_msf_row_may_stop_at_its_own_length():
    text = (
        " x.msf MSF: 8 Type: N Check: 1 ..\n Name: a oo Len: 8\n Name: 2 oo Len: 4\n//\n"
        "   1  4\na  ACGT\n2  ~C.T\n\n   5  8\na  ACGT\n"
    )
    assert names_and_rows("msf", text) == (["a", "2"], ["ACGTACGT", "-C-T----"])


@pytest.mark.parametrize(
    ("writer", "old", "new", "words"),
    [
        (mega, "Nucleotide", "Protein", "protein data, not DNA"),
        (mega, "Nucleotide", "Distance", "distance data, not DNA"),
        (mega, "NSeqs=3", "NSeqs=4", "NSeqs is 4, but there are 3"),
        (mega, "NSites=150", "NSites=151", "150 columns where 151"),
        (msf, "Name: chimp", "Name: gorilla", "line 12: 'chimp' is not among the names"),
        (msf, "\n//", " Name: dog Len: 150\n//", "'dog', which has no row"),
        (msf, "//", "", "ends in '//'"),
    ],
)
def test_refusals(writer, old, new, words):
    with pytest.raises(InputError, match=words):
        read(writer.__name__, writer(NAMES, random_rows()).replace(old, new))
