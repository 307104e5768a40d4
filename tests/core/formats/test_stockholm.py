import gzip

import numpy as np
import pytest

from dinucfit.core.bases import reverse_complement
from dinucfit.core.errors import InputError
from dinucfit.core.simulation.aging import age_copies, random_sequence, to_letters
from dinucfit.core.simulation.paper import FIGURE_1
from tests.alignment_files import count_texts
from tests.core.formats.multirow import NAMES, random_rows, read, stockholm, table_of

_rng = np.random.default_rng(5)
_master = random_sequence(120, _rng)
MASTER = to_letters(_master).decode()
# Two columns of an insertion follow the 50th base.
ALIGNED = MASTER[:50] + "--" + MASTER[50:]
COPIES = [
    (letters := to_letters(copy).decode())[:50] + (".." if index else "ac") + letters[50:]
    for index, copy in enumerate(age_copies(_master, 40, FIGURE_1 | {"CG>CA": 1.5}, _rng))
]
MARKS = "x" * 50 + ".." + "x" * 70


def seed(name="Fam1", reference=MARKS, width=1000):
    names = [f"chr1:{index}00-{index}99" for index in range(len(COPIES))]
    features = f"#=GF ID {name}\n#=GF AC DF0001.2\n#=GF TP Interspersed_Repeat;Alu\n#=GF SQ 40\n"
    if not reference:
        return stockholm(names, COPIES, width, features)
    return stockholm(["#=GC RF", *names], [reference, *COPIES], width, features)


def codes(alignment):
    return [notice.code for notice in alignment.warnings]


def pairs(alignment, row):
    """The consensus base and the copy's, wherever both have one."""
    columns = zip(alignment.rows[0].decode(), alignment.rows[row].decode(), strict=True)
    return [pair for pair in columns if "-" not in pair]


@pytest.mark.parametrize("width", [40, 1000])
@pytest.mark.parametrize("reference", [MARKS, None])
def test_a_seed_gets_a_derived_consensus(width, reference):
    (alignment,) = read("stockholm", seed(reference=reference, width=width))
    assert alignment.rows == [row.replace(".", "-").encode() for row in [ALIGNED, *COPIES]]
    assert (alignment.family, alignment.repeat_class) == ("Fam1", "Alu")
    assert codes(alignment) == ["derived_consensus"]
    assert "derived" in alignment.reading


def test_letters_in_the_rf_line_are_the_consensus():
    own = "t" + ALIGNED[1:].replace("-", ".")
    (alignment,) = read("stockholm", seed(reference=own, width=50))
    assert alignment.rows[0].decode() == own.replace(".", "-")
    assert (len(alignment.rows), codes(alignment)) == (41, [])


@pytest.mark.parametrize("name", ["Consensus", "Fam1#SINE/Alu"])
def test_a_row_can_be_the_consensus(name):
    (alignment,) = read("stockholm", seed().replace("//", f"{name} {'A' * 122}\n//"))
    assert (alignment.rows[0], len(alignment.rows)) == (b"A" * 122, 41)


def test_each_copy_in_a_record_of_its_own_with_the_consensus_second(tmp_path):
    master, *copies = random_rows()
    features = "#=GF ID Rep1\n"
    text = "".join(stockholm(["chr1:1-9", "Rep1"], [row, master], 60, features) for row in copies)
    counts = count_texts(tmp_path, text)
    assert counts.table.tolist() == table_of(*((master, copy) for copy in copies))
    assert (counts.input.family, counts.warnings) == ("Rep1", [])


def test_an_ordinary_alignment_keeps_its_first_row():
    rows = random_rows()
    annotated = "#=GS human DE a primate\n#=GR human SS <<<>>>\n#=GC SS_cons ....\n"
    (alignment,) = read("stockholm", stockholm(NAMES, rows, features=annotated))
    assert (alignment.names, alignment.family, alignment.reading) == (NAMES, None, None)


def test_blocks_in_another_order_are_joined_by_name():
    (alignment,) = read("stockholm", "# STOCKHOLM 1.0\na AC\nb AG\n\nb TT\na TA\n//\n")
    assert alignment.rows == [b"ACTA", b"AGTT"]


@pytest.mark.parametrize("name", ["Fam1", "fam1#SINE/Alu", "DF0001", "anything"])
@pytest.mark.parametrize("letters", [MASTER, MASTER.lower(), ALIGNED, reverse_complement(MASTER)])
def test_a_supplied_consensus(name, letters):
    (alignment,) = read("stockholm", seed(), {name: letters.encode()})
    assert (alignment.rows[0].decode(), codes(alignment)) == (ALIGNED, [])
    assert "supplied" in alignment.reading


@pytest.mark.parametrize("tail", ["", "AAAAAAAAAAAA"])
def test_a_supplied_consensus_with_indels_is_aligned(tail):
    # Without the tail it has the seed's length, but is shifted in its middle.
    supplied = MASTER[:20] + MASTER[23:90] + "GGG" + MASTER[90:] + tail
    (alignment,) = read("stockholm", seed(), {"Fam1": supplied.encode()})
    assert alignment.rows[0].replace(b"-", b"").decode() == supplied
    assert alignment.rows[2].replace(b"-", b"").decode() == COPIES[1].replace(".", "")
    whole = seed().replace(COPIES[1], ALIGNED)
    (alignment,) = read("stockholm", whole, {"Fam1": supplied.encode()})
    assert [a == b for a, b in pairs(alignment, 2)] == [True] * 117


def test_an_unrelated_consensus_is_refused():
    other = to_letters(random_sequence(120, np.random.default_rng(9)))
    with pytest.raises(InputError, match="could not be aligned to the copies of 'Fam1'"):
        read("stockholm", seed(), {"Fam1": other})


def test_of_several_families_each_takes_only_its_own_consensus():
    first, second = read("stockholm", seed() + seed("Fam2"), {"Fam2": MASTER.encode()})
    assert codes(first) == ["consensus_not_supplied", "derived_consensus"]
    assert codes(second) == []


def test_a_last_record_without_its_end():
    text = (seed() + seed("Fam2")).removesuffix("//\n")
    assert codes(read("stockholm", text)[1]) == ["maybe_truncated", "derived_consensus"]
    with pytest.raises(InputError, match="announces 40 sequences, but ends after 39"):
        read("stockholm", text[: text.rindex("chr1")])
    with pytest.raises(InputError, match="cut off"):
        read("stockholm", seed() + "# STOCK")


def test_a_cut_between_blocks_is_reported():
    text = seed(width=50)
    assert "maybe_truncated" in codes(read("stockholm", text[: text.index("\n\n")])[0])


def test_real_seeds(real_data):
    made1, tuatara = (
        read("stockholm", gzip.decompress((real_data / "stockholm" / name).read_bytes()))
        for name in ("human_MADE1_dfam.sto.gz", "tuatara_3families.stk.gz")
    )
    assert [len(each.rows) for each in made1 + tuatara] == [1998, 501, 501, 501]
    assert [codes(each)[0] for each in tuatara] == ["derived_consensus"] * 2 + ["maybe_truncated"]
    # MADE1 is a pair of inverted repeats of 37 bases.
    consensus = made1[0].rows[0].replace(b"-", b"").decode()
    assert len(consensus) == 80
    assert consensus[:32] == reverse_complement(consensus[-32:])
