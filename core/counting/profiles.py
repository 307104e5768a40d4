"""Counts along the ancestor, for many families at once, since the one to analyze is known last."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dinucfit.core.arrays import Ints
from dinucfit.core.counting import sparse
from dinucfit.core.counting.columns import Columns
from dinucfit.core.memory import roomy_zeros

LONGEST_ANCESTOR = 100_000
# Copies of one ancestor make at most eight entries for each position.
MOST_ENTRIES = 1_000_000
_ROOM = 1 << 19
_SLOTS = 9


@dataclass
class _Region:
    start: int = 0
    size: int = 0
    strays: sparse.Accumulator = field(default_factory=sparse.Accumulator)


class Profiles:
    """A position has a slot for each daughter base, with and without the 5-mer, and a spare.

    A slot counts the first cell that it meets. A site with another context goes to a sparse table.
    Families that come when the room is half taken are not followed; the largest family nearly
    always comes early.
    """

    def __init__(self) -> None:
        # Cells plus one, so that zero stands for none.
        self._marks = roomy_zeros((_SLOTS * _ROOM,), np.uint16)
        self._counts = roomy_zeros((_SLOTS * _ROOM,), np.uint32)
        self._used = 0
        self._regions: dict[int, _Region] = {}
        self._seen: set[int] = set()
        # Families that have no profile, however often they are counted.
        self.impossible: set[int] = set()

    def rule_out(self, families: set[int]) -> None:
        self.impossible.update(families)
        self._seen.update(families)
        for family in families:
            self._regions.pop(family, None)

    def add(self, columns: Columns, families: Ints, wanted: list[int]) -> None:
        """`families` holds the family of each record."""
        for family in wanted:
            if family not in self._seen and self._used < _ROOM // 2:
                self._regions[family] = _Region()
            self._seen.add(family)
        followed = [family for family in wanted if family in self._regions]
        if not followed or not len(columns.fates):
            return
        reach = np.ones(families.max() + 1, np.int64)
        np.maximum.at(reach, families, columns.last_positions)
        starts = np.full_like(reach, -1)
        for family in followed:
            starts[family] = self._make_room(family, int(reach[family]) + 1)
        places = (columns.fates * 4 + columns.daughters) * columns.is_site.view(np.uint8)
        places += (~columns.is_site).view(np.uint8) * np.uint8(_SLOTS - 1)
        slots = columns.slots(_SLOTS, starts[families], places)
        marks = columns.is_site.astype(np.uint16)
        marks *= columns.bins + 1
        if (starts[families] < 0).any():
            chosen = np.repeat(starts[families] >= 0, columns.lengths)
            slots, marks = slots[chosen], marks[chosen]
        np.add.at(self._counts, slots, np.uint32(1))
        if len(new := np.flatnonzero(self._marks.take(slots) != marks)):
            self._settle(slots[new], marks[new], followed)

    def _settle(self, slots: Ints, marks: NDArray[np.uint16], families: list[int]) -> None:
        """Sites whose cell is not that of their slot take it if it is unused, or else move out."""
        unused = self._marks[slots] == 0
        self._marks[slots[unused]] = marks[unused]
        stray = self._marks[slots] != marks
        if not stray.any():
            return
        np.subtract.at(self._counts, slots[stray], np.uint32(1))
        table = sparse.tabulate(slots[stray] // _SLOTS << sparse.CELL_BITS | marks[stray] - 1)
        places = sparse.groups_in(table)
        for family in self._regions.keys() & families:
            region = self._regions[family]
            own = slice(*np.searchsorted(places, [region.start, region.start + region.size]))
            region.strays.add(sparse.regrouped(table[:, own], places[own] - region.start))
            if len(region.strays) > MOST_ENTRIES:
                self.rule_out({family})
        self._shed_strays()

    def _shed_strays(self) -> None:
        if sum(len(region.strays) for region in self._regions.values()) > 2 * MOST_ENTRIES:
            del self._regions[max(self._regions, key=lambda each: len(self._regions[each].strays))]

    def _make_room(self, family: int, size: int) -> int:
        """The start of the family's region, or -1 if it is no longer followed."""
        region = self._regions[family]
        if size > LONGEST_ANCESTOR + 1:
            self.rule_out({family})
            return -1
        if size > region.size:
            size = max(size + size // 8, 2 * region.size)
            if self._used + size > _ROOM:
                del self._regions[family]
                return -1
            for slots in (self._marks, self._counts):
                slots[_SLOTS * self._used :][: _SLOTS * region.size] = slots[self._slots(region)]
            region.start, region.size = self._used, size
            self._used += size
        return region.start

    @staticmethod
    def _slots(region: _Region) -> slice:
        return slice(_SLOTS * region.start, _SLOTS * (region.start + region.size))

    def total(self, family: int) -> Ints | None:
        """The family's sparse table by position, if it was followed to the end."""
        if (region := self._regions.get(family)) is None:
            return None
        marks, counts = self._marks[self._slots(region)], self._counts[self._slots(region)]
        slots = np.flatnonzero(marks)
        keys = slots // _SLOTS << sparse.CELL_BITS | marks[slots] - 1
        return sparse.add_tables(np.array([keys, counts[slots]]), region.strays.total())
