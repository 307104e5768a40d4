"""Sequences as base codes: 0 to 3 for A, C, G and T, and 4 for an unknown base."""

import numpy as np
from numpy.random import Generator

from dinucfit.core.arrays import Codes

UNKNOWN = 4
_LETTERS = np.frombuffer(b"ACGTN", dtype=np.uint8)
_CODE_OF_LETTER = np.full(256, UNKNOWN, dtype=np.uint8)
_CODE_OF_LETTER[list(b"ACGTUacgtu")] = [0, 1, 2, 3, 3] * 2
_PIECE = 1 << 20


def to_codes(letters: bytes) -> Codes:
    return _CODE_OF_LETTER[np.frombuffer(letters, dtype=np.uint8)]


def to_letters(codes: Codes) -> bytes:
    return _LETTERS[codes].tobytes()


def random_sequence(length: int, rng: Generator, gc: float = 0.5) -> Codes:
    """Independent bases with that GC content."""
    bounds = ((1 - gc) / 2, 0.5, (1 + gc) / 2)
    sequence = np.zeros(length, dtype=np.uint8)
    for start in range(0, length, _PIECE):
        piece = sequence[start : start + _PIECE]
        draw = rng.random(len(piece))
        for bound in bounds:
            piece += draw >= bound
    return sequence
