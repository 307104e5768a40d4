"""The sites by position, copy and block: the profile, and the units that the bootstrap draws."""

from dataclasses import dataclass, field

import numpy as np

from dinucfit.core.arrays import Bools, Ints
from dinucfit.core.counting.sites import GroupCounter, Sites
from dinucfit.core.counts import Groups
from dinucfit.core.records.names import Names
from dinucfit.core.records.roles import LONGEST_CONSENSUS

# Copies of one ancestor make at most eight entries for each position.
MOST_PROFILE_ENTRIES = 1_000_000
MOST_UNITS = 2048
_MOST_PROFILES = 32
_POSITION_BITS = 36
_MOST_BLOCKS = 500
_NARROWEST_BLOCK = 16


class Profiles:
    """Sites by ancestral position.

    The family to analyze is known last, so the first large ones to come are all followed. If it is
    not among them, the input is counted again.
    """

    def __init__(self) -> None:
        self._counter = GroupCounter()
        self._slots: dict[int, int] = {}
        self._seen: set[int] = set()
        # Families that have no profile, however often they are counted.
        self.impossible: set[int] = set()

    def add(self, sites: Sites, families: Ints, wanted: list[int], unplaced: Bools) -> None:
        """`families` and `unplaced` are by record."""
        self.impossible.update(families[unplaced].tolist())
        if new := set(wanted) - self._seen - self.impossible:
            sizes = np.bincount(families, np.diff(sites.bounds))
            room = _MOST_PROFILES - len(self._seen)
            for family in sorted(new, key=lambda each: -sizes[each])[: max(0, room)]:
                self._slots[family] = len(self._slots) << _POSITION_BITS
            self._seen |= new
        if followed := list((self._slots.keys() & wanted) - self.impossible):
            offsets = np.full(families.max() + 1, -1)
            offsets[followed] = [self._slots[family] for family in followed]
            self._counter.add(sites.cells, sites.bounds, offsets[families], sites.positions)
        if len(self._counter) > MOST_PROFILE_ENTRIES:
            self.impossible.update(self._slots if len(self._slots) == 1 else ())
            self._counter, self._slots = GroupCounter(), {}

    def totals(self) -> dict[int, Groups]:
        """Of the families that were followed to the end."""
        every, profiles = self._counter.total(), {}
        for family, offset in self._slots.items():
            ends = np.searchsorted(every.group, [offset, offset + (1 << _POSITION_BITS)])
            own = every.select(slice(*ends))
            if own.group.max(initial=0) - offset > LONGEST_CONSENSUS:
                self.impossible.add(family)
            if family not in self.impossible:
                profiles[family] = Groups(own.group - offset, own.cell, own.count)
        return profiles


def unit_of_copy(ordinals: Ints) -> Ints:
    """The first copies have a unit each. Later ones join one at random, as files are sorted."""
    starts = 8 * np.arange(len(ordinals))
    drawn = Names(ordinals.astype("<u8").tobytes(), starts, starts + 8).keys % MOST_UNITS
    return np.where(ordinals < MOST_UNITS, ordinals, drawn.astype(np.int64))


def width_for(length: int) -> int:
    width = _NARROWEST_BLOCK
    while width * _MOST_BLOCKS < length:
        width *= 2
    return width


@dataclass(frozen=True)
class Blocks:
    """Sites along a line of some length, in blocks whose width follows from that length."""

    groups: Groups = field(default_factory=Groups)
    length: int = 0

    def placed(self, offset: int, length: int) -> Groups:
        """In the blocks of a longer line, on which this one starts at `offset`."""
        starts = offset + self.groups.group * width_for(self.length)
        return self.groups.regroup(starts // width_for(length))

    def followed_by(self, other: "Blocks") -> "Blocks":
        length = self.length + other.length
        return Blocks(self.placed(0, length) + other.placed(self.length, length), length)


class BlockCounter:
    """The blocks double in width as the line grows, so one pass is enough."""

    def __init__(self) -> None:
        self._earlier, self._counter, self._length = Groups(), GroupCounter(), 0

    def append(self, sites: Sites, counted: Bools) -> None:
        """The sites of the counted records follow all the earlier ones."""
        cells, start = sites.cells, self._length
        if not counted.all():
            cells = cells[np.repeat(counted, np.diff(sites.bounds))]
        width = self._grow(start + len(cells))
        blocks = np.arange(start // width, self._length // width + 2)
        self._counter.add(cells, np.clip(blocks * width - start, 0, len(cells)), blocks[:-1])

    def overlay(self, sites: Sites, counted: Bools) -> None:
        """The records share their columns, so the line is the ancestor."""
        chosen = np.repeat(counted, np.diff(sites.bounds))
        width = self._grow(int(sites.positions[chosen].max(initial=0)))
        self._counter.add(sites.cells, sites.bounds, counted - 1, (sites.positions - 1) // width)

    def _grow(self, length: int) -> int:
        if width_for(length) > width_for(self._length):
            self._earlier, self._counter = self.total().placed(0, length), GroupCounter()
        self._length = max(self._length, length)
        return width_for(self._length)

    def total(self) -> Blocks:
        return Blocks(self._earlier + self._counter.total(), self._length)
