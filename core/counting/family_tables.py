"""A table of bins for each family of one file."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from dinucfit.core.arrays import Ints
from dinucfit.core.counting.columns import BINS, Columns, Fate
from dinucfit.core.counts import CELLS
from dinucfit.core.memory import roomy_zeros

_COPIES = BINS
_WIDTH = BINS + 1
_NARROW = np.uint32
_FIRST_ROOM = 512


class FamilyTables:
    """A genome has thousands of families, so counts have 32 bits for as long as that is safe."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}
        self._tables = roomy_zeros((_FIRST_ROOM, _WIDTH), _NARROW)
        self._columns = 0

    def number(self, name: str) -> int:
        number = self.numbers.setdefault(name, len(self.numbers))
        if number == len(self._tables):
            self._move(2 * number, self._tables.dtype)
        return number

    def _move(self, room: int, dtype: DTypeLike) -> None:
        used = self._tables[: len(self.numbers)]
        self._tables = roomy_zeros((room, _WIDTH), dtype)
        self._tables[: len(used)] = used

    def add(self, columns: Columns, present: list[int], which: Ints, *, finished: bool) -> None:
        """`which` is the place of each record's family in `present`."""
        self._make_safe_for(columns)
        flat, count = self._tables.ravel(), self._tables.dtype.type
        rows = np.array(present)[which] * _WIDTH
        np.add.at(flat, np.repeat(rows, columns.lengths) + columns.bins, count(1))
        np.add.at(flat, rows + CELLS + Fate.GAP, columns.gaps_in_all.astype(count))
        np.add.at(flat, rows + _COPIES, count(finished))

    def add_fates(self, columns: Columns, family: int) -> None:
        """For a trio, whose sites have no cell in a site table."""
        self._make_safe_for(columns)
        fates = self._tables[family, CELLS:BINS]
        for fate in Fate:
            fates[fate] += int(np.count_nonzero(columns.fates == fate.value))
        fates[Fate.GAP] += int(columns.gaps_in_all.sum())

    def _make_safe_for(self, columns: Columns) -> None:
        self._columns += len(columns.fates) + int(columns.gaps_in_all.sum())
        if self._columns > np.iinfo(self._tables.dtype).max:
            self._move(len(self._tables), np.int64)

    def bins(self, name: str) -> NDArray[Any]:
        return self._tables[self.numbers[name], :BINS]

    def copies(self, name: str) -> int:
        return int(self._tables[self.numbers[name], _COPIES])
