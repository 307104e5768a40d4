"""The counting rule: what becomes of each column."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray

from dinucfit.core.arrays import Bools, Codes, Ints
from dinucfit.core.counts import CELLS, FIVEMERS
from dinucfit.core.io import streams
from dinucfit.core.records.batch import Batch
from dinucfit.core.records.letters import GAP, NOT_A_BASE
from dinucfit.core.records.segments import count_within, starts_of


class Fate(IntEnum):
    """The first two are sites. `_fates` computes these numbers."""

    WHOLE_FIVEMER = 0
    WHOLE_TRIPLET = 1
    NEXT_TO_GAP_OR_AMBIGUOUS = 2
    EDGE = 3
    AMBIGUOUS = 4
    GAP = 5
    FILTER = 6


# A column's bin is its cell if it is a site, and CELLS plus its fate otherwise.
BINS = CELLS + len(Fate)
_FLANK = 2


@dataclass(frozen=True)
class Columns:
    """The columns of a batch, without those that are a gap in every row."""

    # With a flank of two more columns at each end.
    flanked: Codes
    fates: Codes
    lengths: Ints
    gaps_in_all: Ints
    # For each record, the ancestor's position before its first column.
    origins: Ints

    @cached_property
    def is_site(self) -> Bools:
        return self.fates <= Fate.WHOLE_TRIPLET.value

    @cached_property
    def _has_ancestor(self) -> Bools:
        return self.flanked[0, _FLANK:-_FLANK] < GAP

    @cached_property
    def last_positions(self) -> Ints:
        return self.origins + count_within(self._has_ancestor, self.lengths)

    def slots(self, scale: int, offsets: Ints, places: Codes) -> Ints:
        """`(position + the record's offset) * scale + place`, as one running sum."""
        filled = self.lengths > 0
        ends = np.concatenate([[0], (offsets + self.last_positions)[filled]])
        jumps = (offsets + self.origins)[filled] - ends[:-1]
        # A step must fit a signed byte, so `scale` and `places` are small.
        narrow = self._has_ancestor.view(np.uint8) * np.uint8(scale) + places
        narrow[1:] -= places[:-1]
        steps = narrow.view(np.int8).astype(np.int64)
        steps[starts_of(self.lengths)[filled]] += jumps * scale
        slots: Ints = np.cumsum(steps)
        # RepeatMasker's coordinates can run below 1.
        if self.origins.min() < 0:
            np.maximum(slots, np.repeat((offsets + 1) * scale, self.lengths) + places, out=slots)
        return slots

    @cached_property
    def positions(self) -> Ints:
        """The ancestor's position, from 1. An insertion has that of the base before it."""
        return self.slots(1, np.zeros_like(self.origins), np.zeros_like(self.fates))

    @cached_property
    def daughters(self) -> Codes:
        return self.flanked[1, _FLANK:-_FLANK] & np.uint8(3)

    def within(self, first: int, last: int) -> "Columns":
        outside = (self.positions < first) | (self.positions > last)
        return replace(self, fates=np.where(outside, np.uint8(Fate.FILTER), self.fates))

    def _bases(self, role: int) -> list[Codes]:
        """A row's bases two columns to the left, one to the left, and so on."""
        row = self.flanked[role] & 3
        return [row[shift : shift + len(self.fates)] for shift in range(2 * _FLANK + 1)]

    @cached_property
    def bins(self) -> NDArray[np.uint16]:
        """Masks are multiplied in, since numpy does that many times faster than it branches."""
        far_left, left, middle, right, far_right = self._bases(0)
        whole = (self.fates == Fate.WHOLE_FIVEMER.value).view(np.uint8)
        short = (self.fates == Fate.WHOLE_TRIPLET.value).view(np.uint8)
        other = (~self.is_site).view(np.uint8)
        inner = middle * 4 + right
        low = (inner * 4 + far_right) * whole + (left * 16 + inner) * short
        low = low * 4 + self.daughters * (whole | short) + self.fates * other
        high = (far_left * 4 + left) * whole + short * (4 * FIVEMERS >> 8) + other * (CELLS >> 8)
        bins: NDArray[np.uint16] = high.astype(np.uint16)
        bins <<= 8
        bins |= low
        return bins

    def trio_cells(self) -> NDArray[np.uint32]:
        cells = np.zeros(len(self.fates), np.uint32)
        for role in range(3):
            _, left, middle, right, _ = self._bases(role)
            cells <<= 6
            cells |= left * 16 + middle * 4 + right
        return cells[self.is_site]


def pieces_of(batch: Batch) -> Iterator[Batch]:
    """The batch in pieces of bounded size. A long record is cut up."""
    size = streams.CHUNK_BYTES
    if batch.codes.shape[1] <= size:
        yield batch
        return
    ends = np.cumsum(batch.lengths)
    record = 0
    while record < len(batch):
        first = int(ends[record] - batch.lengths[record])
        stop = max(record + 1, int(np.searchsorted(ends, first + size, "right")))
        run = batch.subset(slice(record, stop), batch.codes[:, first : ends[stop - 1]])
        for start in range(0, run.codes.shape[1], size):
            yield replace(
                run,
                codes=run.codes[:, start : start + size],
                lengths=np.minimum(run.lengths - start, size),
                unfinished=start + size < run.codes.shape[1],
            )
        record = stop


class Classifier:
    """Carries the end of each piece of a long record over to the next."""

    def __init__(self) -> None:
        # Two columns that were classified already, then up to two that wait for their neighbors.
        self._carried: Codes | None = None
        # The columns of the record so far, and the ancestral residues among them.
        self._classified = self._passed = 0

    def classify(self, batch: Batch) -> Columns:
        codes, lengths = batch.codes, batch.lengths
        gaps_in_all = np.zeros_like(lengths)
        if (empty := reduce(np.bitwise_and, codes) >= GAP).any():
            gaps_in_all = count_within(empty, lengths)
            lengths, kept = lengths - gaps_in_all, ~empty
            codes = np.array([row[kept] for row in codes])
        origins = batch.low[0] - 1 + self._passed
        margin = np.full((len(codes), _FLANK), NOT_A_BASE, np.uint8)
        before = margin if self._carried is None else self._carried
        flanked = np.concatenate([before, codes, margin[:, : 0 if batch.unfinished else None]], 1)
        width = max(0, flanked.shape[1] - 2 * _FLANK)
        ends = np.cumsum(lengths)[lengths > 0]
        edges = np.concatenate([ends - lengths[lengths > 0], ends - 1])
        if batch.unfinished or self._carried is not None:
            lengths = np.array([width])
            is_first, is_last = self._classified == 0, not batch.unfinished
            edges = np.array([0, width - 1])[[is_first and width > 0, is_last and width > 0]]
            self._classified += width
            self._passed += int(np.count_nonzero(flanked[0, _FLANK : _FLANK + width] < GAP))
            self._carried = flanked[:, width:].copy()
        if not batch.unfinished:
            self._carried, self._passed, self._classified = None, 0, 0
        if not width:
            flanked = np.concatenate([margin, margin], 1)
        return Columns(flanked, _fates(flanked, edges), lengths, gaps_in_all, origins)


def _fates(flanked: Codes, edges: Ints) -> Codes:
    """`edges` are the first and last columns of the records."""
    joint = reduce(np.bitwise_or, flanked)
    good = joint < NOT_A_BASE
    site = good[:-2] & good[1:-1] & good[2:]
    site[edges + 1] = False
    whole = site[:-2] & site[2:]
    good = good[_FLANK:-_FLANK]
    fates: Codes = (joint[_FLANK:-_FLANK] >= GAP).view(np.uint8) + np.uint8(Fate.AMBIGUOUS)
    fates -= good.view(np.uint8) * 2 + site[1:-1].view(np.uint8) + whole.view(np.uint8)
    fates[edges[good[edges]]] = Fate.EDGE
    return fates
