# cython: boundscheck=True, wraparound=False
# mypy: disable-error-code="valid-type, untyped-decorator, no-any-return"
"""The names of many rows, compared without making a string of each."""

from collections.abc import Callable, Sequence
from functools import cached_property

import cython
import numpy as np
from numpy.typing import NDArray

from dinucfit.core.arrays import Bools, Ints, views

LONGEST_NAME = 500


def _hash(
    text: cython.const[cython.uchar][::1],
    starts: cython.longlong[:],
    ends: cython.longlong[:],
    keys: cython.ulonglong[::1],
) -> None:
    """Eight bytes at a time through the finalizer of SplitMix64 (Steele, Lea and Flood 2014)."""
    row: cython.longlong
    at: cython.longlong
    key: cython.ulonglong
    shift: cython.ulonglong
    all_bits: cython.ulonglong = 0xFFFFFFFFFFFFFFFF
    first_factor: cython.ulonglong = 0xBF58476D1CE4E5B9
    second_factor: cython.ulonglong = 0x94D049BB133111EB
    with cython.nogil:
        for row in range(starts.shape[0]):
            key = shift = 0
            for at in range(starts[row], ends[row]):
                key ^= cython.cast(cython.ulonglong, text[at]) << shift
                shift += 8
                if shift == 64 or at + 1 == ends[row]:
                    key = (key ^ key >> 30) * first_factor & all_bits
                    key = (key ^ key >> 27) * second_factor & all_bits
                    key, shift = key ^ key >> 31, 0
            keys[row] = key


class Names:
    """Stretches of a text."""

    def __init__(self, text: bytes | bytearray, starts: Ints, ends: Ints) -> None:
        self.text, self.starts, self.ends = text, starts, np.minimum(ends, starts + LONGEST_NAME)

    @classmethod
    def of(cls, names: Sequence[bytes]) -> "Names":
        lengths = np.array([len(name) for name in names], np.int64)
        ends = np.cumsum(lengths)
        return cls(b"".join(names), ends - lengths, ends)

    def __getitem__(self, chosen: Ints | Bools | slice) -> "Names":
        return Names(self.text, self.starts[chosen], self.ends[chosen])

    def spell(self, index: int) -> str:
        return self.text[self.starts[index] : self.ends[index]].decode(errors="ignore")

    @cached_property
    def keys(self) -> NDArray[np.uint64]:
        """A hash of each name, the same in every file and on every machine."""
        keys = np.empty(len(self.starts), np.uint64)
        _hash(*views(self.text, self.starts, self.ends, keys))
        return keys

    @cached_property
    def distinct(self) -> tuple[list[str], Ints]:
        """The different names in the order of their first use, and which of them each row has."""
        _, firsts, index = np.unique(self.keys, return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        return [self.spell(row) for row in firsts[order].tolist()], np.argsort(order)[index]

    def where(self, test: Callable[[str], object]) -> Bools:
        labels, index = self.distinct
        return np.array([bool(test(label)) for label in labels], bool)[index]
