"""Counts along the ancestor, for many families at once, since the one to analyze is known last."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from core.arrays import Ints
from core.counting import sparse
from core.counting.columns import Columns
from core.counts import FIVEMERS
from core.reading.segments import starts_of

LONGEST_ANCESTOR = 100_000
# Copies of one ancestor make at most eight entries for each position.
MOST_ENTRIES = 1_000_000
_ROOM = 1 << 20


@dataclass
class _Region:
    start: int = 0
    size: int = 0
    strays: sparse.Accumulator = field(default_factory=sparse.Accumulator)


class Profiles:
    """Each position has two slots: one for its 5-mer, and one for sites with only a triplet.

    A slot keeps the first context that it meets, and four counts. A site with another context
    goes to a sparse table. Families that come when the room is half taken are not followed; a
    family that large nearly always comes early.
    """

    def __init__(self) -> None:
        # Rows of the site table plus one, so that zero is an unused slot.
        self._contexts = np.zeros(2 * _ROOM, np.uint16)
        self._counts = np.zeros((2 * _ROOM, 4), np.int64)
        self._used = 0
        self._regions: dict[int, _Region] = {}
        self._seen: set[int] = set()
        # Families that have no profile, however often they are counted.
        self.impossible: set[int] = set()

    def rule_out(self, families: list[int]) -> None:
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
        filled = columns.lengths > 0
        last_positions = columns.positions[
            (starts_of(columns.lengths) + columns.lengths - 1)[filled]
        ]
        reach = np.zeros(families.max() + 1, np.int64)
        np.maximum.at(reach, families[filled], last_positions)
        starts = np.full_like(reach, -1)
        for family in followed:
            starts[family] = self._make_room(family, int(reach[family]) + 1)
        chosen = columns.is_site
        if (starts[families] < 0).any():
            chosen = chosen & np.repeat(starts[families] >= 0, columns.lengths)
        places = (np.repeat(starts[families], columns.lengths) + columns.positions)[chosen]
        cells = columns.bins[chosen]
        strays = self._count(places, cells)
        if len(strays):
            owners = np.repeat(families, columns.lengths)[chosen][strays]
            keys = (places[strays] - starts[owners]) << sparse.CELL_BITS | cells[strays]
            for family in np.unique(owners).tolist():
                self._regions[family].strays.add(sparse.tabulate(keys[owners == family]))
                if len(self._regions[family].strays) > MOST_ENTRIES:
                    self.rule_out([family])
            self._shed_strays()

    def _count(self, places: Ints, cells: NDArray[np.uint16]) -> Ints:
        """Returns the sites whose context is not that of their slot."""
        slots = places * 2
        slots += cells >= 4 * FIVEMERS
        contexts = (cells >> 2) + 1
        strays: Ints = np.flatnonzero(self._contexts.take(slots) != contexts)
        firsts = strays[self._contexts[slots[strays]] == 0]
        self._contexts[slots[firsts]] = contexts[firsts]
        strays = strays[self._contexts[slots[strays]] != contexts[strays]]
        slots *= 4
        slots += cells & 3
        np.add.at(self._counts.ravel(), np.delete(slots, strays) if len(strays) else slots, 1)
        return strays

    def _shed_strays(self) -> None:
        if sum(len(region.strays) for region in self._regions.values()) > 2 * MOST_ENTRIES:
            del self._regions[max(self._regions, key=lambda each: len(self._regions[each].strays))]

    def _make_room(self, family: int, size: int) -> int:
        """The start of the family's region, or -1 if it is no longer followed."""
        region = self._regions[family]
        if size > LONGEST_ANCESTOR + 1:
            self.rule_out([family])
            return -1
        if size > region.size:
            size = max(size + size // 8, 2 * region.size)
            if self._used + size > _ROOM:
                del self._regions[family]
                return -1
            for slots in (self._contexts, self._counts):
                slots[2 * self._used :][: 2 * region.size] = slots[self._slots(region)]
            region.start, region.size = self._used, size
            self._used += size
        return region.start

    @staticmethod
    def _slots(region: _Region) -> slice:
        return slice(2 * region.start, 2 * (region.start + region.size))

    def total(self, family: int) -> Ints | None:
        """The family's sparse table by position, if it was followed to the end."""
        if (region := self._regions.get(family)) is None:
            return None
        counts = self._counts[self._slots(region)]
        slots, daughters = np.nonzero(counts)
        rows = self._contexts[self._slots(region)][slots].astype(np.int64) - 1
        keys = slots // 2 << sparse.CELL_BITS | rows * 4 + daughters
        return sparse.add_tables(np.array([keys, counts[slots, daughters]]), region.strays.total())
