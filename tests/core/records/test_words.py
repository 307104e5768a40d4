import numpy as np
import pytest

from dinucfit.core.errors import InputError
from dinucfit.core.records.letters import (
    GAP,
    LETTERS,
    NOT_A_BASE,
    encode,
    foreign_letters,
    read_rows,
)
from dinucfit.core.records.names import Names
from dinucfit.core.records.segments import gather
from dinucfit.core.records.words import Words


def test_numbers_of_every_length_are_read():
    numbers = [sign * int("918273645509876"[:n]) for n in range(1, 16) for sign in (1, -1)] + [0]
    words = Words([" ".join(map(str, numbers)).encode()], "file", 1, last=True)
    assert words.numbers(np.arange(len(numbers))).tolist() == numbers


@pytest.mark.parametrize("word", ["1.0", "1,000", "-", "12:", "/1", "x12345678", "1" * 16, "é"])
def test_what_is_no_number_is_refused_with_its_line(word):
    words = Words([f"7\n\n{word}".encode()], "file", 10, last=True)
    with pytest.raises(InputError, match="file, line 12: A coordinate"):
        words.numbers(np.arange(2))


def test_every_byte_has_the_right_code():
    letters = np.arange(256, dtype=np.uint8)
    codes = encode(letters)
    bases = {chr(byte): code for byte, code in enumerate(codes) if code < NOT_A_BASE}
    assert bases == dict(zip("ACGTUacgtu", [0, 1, 2, 3, 3] * 2, strict=True))
    assert letters[codes >= GAP].tobytes() == b"-.~"
    assert set(foreign_letters(letters, codes)) == set(range(256)) - set(LETTERS)


def test_every_foreign_byte_in_a_row_is_refused():
    refused = set()
    for byte in range(33, 256):
        words = Words([b"AC" + bytes([byte])], "file", 1, last=True)
        try:
            read_rows(words, np.array([[0]]), np.array([3]))
        except InputError:
            refused.add(byte)
    assert refused == set(range(33, 256)) - set(LETTERS)


def test_names_are_told_apart_by_any_letter():
    labels = ["a" * 20, "b", "a" * 19 + "b", "a" * 8, "a" * 9, "b", "a" * 20, "é"]
    distinct, index = Names.of([label.encode() for label in labels]).distinct
    assert distinct == list(dict.fromkeys(labels))
    assert [distinct[i] for i in index] == labels


def test_segments_of_all_lengths_are_gathered():
    rng = np.random.default_rng(1)
    source = rng.integers(0, 256, 999, np.uint8)
    lengths, origins = rng.permutation(300), rng.integers(0, 700, (2, 300))
    expected = [
        np.concatenate([source[o : o + n] for o, n in zip(row, lengths, strict=True)])
        for row in origins
    ]
    assert np.array_equal(gather(source, origins, lengths), expected)
