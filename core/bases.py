"""The DNA alphabet. A word's index is its bases read as a number in base 4, with A = 0."""

from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

BASES = "ACGT"
_COMPLEMENT = str.maketrans(BASES, BASES[::-1])


def reverse_complement(word: str) -> str:
    return word.translate(_COMPLEMENT)[::-1]


@cache
def words(length: int) -> tuple[str, ...]:
    """Every word of that length, in the order of its index."""
    return tuple("".join(letters) for letters in product(BASES, repeat=length))


@cache
def opposite_cells(*, is_trio: bool) -> NDArray[np.int32]:
    """Return for each cell, of a site table or a trio, that of its other strand."""

    def turned(bases: int) -> NDArray[np.int64]:
        return np.arange(4**bases)[::-1].reshape((4,) * bases).T.ravel()

    if is_trio:
        cells = (turned(3)[:, None, None] * 64 + turned(3)[:, None]) * 64 + turned(3)
    else:
        cells = np.append(turned(5), 4**5 + turned(3))[:, None] * 4 + turned(1)
    return cells.ravel().astype(np.int32)
