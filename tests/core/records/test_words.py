import re

import numpy as np
import pytest

from dinucfit.core.errors import InputError
from dinucfit.core.records.letters import (
    FOREIGN,
    GAP,
    LETTERS,
    NOT_A_BASE,
    encode,
)
from dinucfit.core.records.names import Names
from dinucfit.core.records.words import blocks_of


def words_of(text):
    return next(blocks_of(iter([text]), re.compile(b"\n>"), "file"))


def test_numbers_of_every_length_are_read():
    numbers = [sign * int("918273645509876"[:n]) for n in range(1, 16) for sign in (1, -1)] + [0]
    words = words_of(" ".join(map(str, numbers)).encode())
    assert words.numbers(np.arange(len(numbers))).tolist() == numbers


@pytest.mark.parametrize("word", ["1.0", "1,000", "-", "12:", "/1", "x12345678", "1" * 16, "é"])
def test_what_is_no_number_is_refused_with_its_line(word):
    words = words_of(f"7\n\n{word}".encode())
    with pytest.raises(InputError, match="file, line 3: A coordinate"):
        words.numbers(np.arange(2))


def test_every_byte_has_the_right_code():
    letters = np.arange(256, dtype=np.uint8)
    codes = encode(letters)
    bases = {chr(byte): code for byte, code in enumerate(codes) if code < NOT_A_BASE}
    assert bases == dict(zip("ACGTUacgtu", [0, 1, 2, 3, 3] * 2, strict=True))
    assert letters[codes >= GAP].tobytes() == b"-.~"
    assert set(letters[codes == FOREIGN]) == set(range(256)) - set(LETTERS)


def test_every_foreign_byte_in_a_row_is_refused():
    refused = set()
    for byte in range(33, 256):
        words = words_of(b"AC" + bytes([byte]))
        try:
            words.check_rows(np.array([0]))
        except InputError:
            refused.add(byte)
    assert refused == set(range(33, 256)) - set(LETTERS)


def test_names_are_told_apart_by_any_letter():
    labels = ["a" * 20, "b", "a" * 19 + "b", "a" * 8, "a" * 9, "b", "a" * 20, "é"]
    distinct, index = Names.of([label.encode() for label in labels]).distinct
    assert distinct == list(dict.fromkeys(labels))
    assert [distinct[i] for i in index] == labels
