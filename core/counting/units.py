"""Sites split into a bounded number of units, for the bootstrap to draw."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dinucfit.core.arrays import Ints
from dinucfit.core.counting import sparse
from dinucfit.core.counts import CELLS
from dinucfit.core.memory import roomy_zeros
from dinucfit.core.records.names import scramble

MOST_UNITS = 2048
MOST_BLOCKS = 500
_NARROWEST_BLOCK = 16
# From here on, a dense table for each block is faster than sorting.
_WIDE_BLOCK = 8192


def unit_of_copy(ordinals: Ints) -> Ints:
    """The first copies have a unit each. Later ones join one at random, as files are sorted."""
    drawn = (scramble(ordinals.astype(np.uint64)) % MOST_UNITS).astype(np.int64)
    return np.where(ordinals < MOST_UNITS, ordinals, drawn)


def append_copies(table: Ints, copies: int, other: Ints) -> Ints:
    """The units of a later file go on where those of the earlier `copies` ended."""
    groups = (sparse.groups_in(other) + copies) % MOST_UNITS
    return sparse.add_tables(table, sparse.regrouped(other, groups))


class UnitCounter:
    def __init__(self) -> None:
        self._table = roomy_zeros((MOST_UNITS, CELLS), np.int64)

    def add(self, units: Ints, cells: NDArray[np.uint16]) -> None:
        np.add.at(self._table.ravel(), units * CELLS + cells, 1)

    def total(self) -> Ints:
        return sparse.from_dense(self._table)


def _width_for(length: int) -> int:
    width = _NARROWEST_BLOCK
    while width * MOST_BLOCKS < length:
        width *= 2
    return width


@dataclass(frozen=True)
class Blocks:
    """Counts along a line of some length, in blocks whose width follows from that length."""

    table: Ints
    length: int

    def placed(self, offset: int, length: int) -> Ints:
        """The entries in the blocks of a longer line, on which this one starts at `offset`."""
        starts = offset + sparse.groups_in(self.table) * _width_for(self.length)
        return sparse.regrouped(self.table, starts // _width_for(length))

    def followed_by(self, other: "Blocks") -> "Blocks":
        length = self.length + other.length
        table = sparse.add_tables(self.placed(0, length), other.placed(self.length, length))
        return Blocks(table, length)


class BlockCounter:
    """The blocks double in width as the line grows, so one pass is enough."""

    def __init__(self) -> None:
        self._counts = sparse.Accumulator()
        self._length = 0

    def append(self, cells: NDArray[Any]) -> None:
        """Sites that follow all the earlier ones."""
        start = self._length
        width = self._grow(start + len(cells))
        blocks = np.arange(start // width, self._length // width + 1)
        ends: Ints = np.minimum((blocks + 1) * width, self._length)
        if width < _WIDE_BLOCK:
            self._count(np.repeat(blocks, np.diff(ends, prepend=start)), cells)
            return
        for block, own in zip(blocks, np.split(cells, ends[:-1] - start), strict=True):
            counts = np.bincount(own)
            found = np.flatnonzero(counts != 0)
            self._counts.add(np.array([block << sparse.CELL_BITS | found, counts[found]]))

    def add(self, places: Ints, cells: NDArray[Any]) -> None:
        width = self._grow(int(places.max(initial=-1)) + 1)
        self._count(places // width, cells)

    def _grow(self, length: int) -> int:
        if _width_for(length) > _width_for(self._length):
            earlier, self._counts = self.total(), sparse.Accumulator()
            self._counts.add(earlier.placed(0, length))
        self._length = max(self._length, length)
        return _width_for(self._length)

    def _count(self, blocks: Ints, cells: NDArray[Any]) -> None:
        self._counts.add(sparse.tabulate(blocks << sparse.CELL_BITS | cells))

    def total(self) -> Blocks:
        return Blocks(self._counts.total(), self._length)
