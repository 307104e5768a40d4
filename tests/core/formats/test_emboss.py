import numpy as np
import pytest

from dinucfit.core.errors import InputError
from tests.alignment_files import codes_of, count_texts, mutated, random_row, turned
from tests.core.formats.multirow import output_of, table_of

_RNG = np.random.default_rng(4)
MASTER = random_row(_RNG, 400)
_COPY = mutated(_RNG, MASTER, noise="ACGT")
# Each row has whole lines of gaps.
COPIES = [
    random_row(_RNG, 120) + _COPY[:200] + _COPY[205:],
    _COPY[110:250] + "TTAGG" + _COPY[250:290],
]


def run(folder, program, *flags, master=MASTER, copies=COPIES):
    files = {
        "a": [("consensus_of_a_family", master)],
        "b": [(f"consensus_of{number}"[::-1], copy) for number, copy in enumerate(copies)],
    }
    return output_of(folder, program, "a", "b", "-auto", "-stdout", *flags, **files)


def pairs_of(folder, program, *flags, **rows):
    text = run(folder, program, "-aformat", "fasta", *flags, **rows)
    rows = ["".join(each.split("#")[0].splitlines()[1:]) for each in text.split(">")[1:]]
    return list(zip(rows[::2], rows[1::2], strict=True))


@pytest.mark.parametrize("program", ["needle", "water"])
@pytest.mark.parametrize("layout", ["srspair", "pair", "simple", "srs"])
def test_what_emboss_writes(tmp_path, program, layout):
    text, pairs = run(tmp_path, program, "-aformat", layout), pairs_of(tmp_path, program)
    counts = count_texts(tmp_path, text)
    assert (counts.table.tolist(), counts.warnings) == (table_of(*pairs), [])
    swapped = count_texts(tmp_path, text, ancestor="second")
    assert swapped.table.tolist() == table_of(*(pair[::-1] for pair in pairs))


@pytest.mark.parametrize("program", ["needle", "water"])
def test_the_ancestor_is_turned_to_its_own_strand(tmp_path, program):
    copies = [turned(copy) for copy in COPIES]
    text, pairs = (each(tmp_path, program, "-sreverse1", copies=copies) for each in (run, pairs_of))
    expected = table_of(*(map(turned, pair) for pair in pairs))
    assert count_texts(tmp_path, text).table.tolist() == expected
    text, pairs = (each(tmp_path, program, "-sreverse2", copies=copies) for each in (run, pairs_of))
    assert count_texts(tmp_path, text).table.tolist() == table_of(*pairs)


def test_positions_are_those_of_the_first_sequence(tmp_path):
    text = run(tmp_path, "water", copies=[MASTER[100:200]])
    assert count_texts(tmp_path, text, positions="1-110").input.sites == 9


@pytest.mark.parametrize("program", ["stretcher", "matcher"])
def test_another_layout_is_refused_with_the_remedy(tmp_path, program):
    with pytest.raises(InputError, match="-aformat pair"):
        count_texts(tmp_path, run(tmp_path, program))
    counts = count_texts(tmp_path, run(tmp_path, program, "-aformat", "pair"))
    assert counts.table.tolist() == table_of(*pairs_of(tmp_path, program))


def test_a_cut_never_passes_in_silence(tmp_path):
    text = run(tmp_path, "water")
    for end in range(1, text.index("#--"), 13):
        try:
            counts = count_texts(tmp_path, text[:end])
        except InputError:
            continue
        assert "maybe_truncated" in codes_of(counts)
