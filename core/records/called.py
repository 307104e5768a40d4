"""Infers which parts of a genome were called, from where the lines of a VCF file lie.

Files often hold one chromosome or one stretch, and all the rest would pass for unchanged. Among
lines that fall at random, the distance to the next exceeds k mean distances with probability
exp(−k). So a stretch is *silent*, and was probably not called, if it has no line although it is
many mean distances long. Sparse mutations leave no such stretch.
"""

from array import array
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dinucfit.core.arrays import Bools, Ints
from dinucfit.core.io import streams

# The lines that a silent stretch should have had, and likewise a whole sequence.
_MISSED_IN_A_STRETCH, _MISSED_ON_A_SEQUENCE = 30, 20
# Every genome has some silent stretches. Below this share of its bases they change little.
_NOTABLE_SHARE = 0.05
# What lies between silent stretches is a called region if it has so many lines, and if few of its
# bases lie in gaps of five mean distances. Lines at random leave 4% there, and exons most.
_LINES_OF_A_REGION = 20
_LONG_GAP, _MOST_IN_LONG_GAPS = 5, 0.3
_MOST_BINS = 1 << 20


@dataclass(frozen=True)
class Silence:
    """The silent stretches within sequences that have lines."""

    # For each: its sequence, its start from 0 and its end. In genome order.
    stretches: Ints
    # Their share of the bases of those sequences, without Ns.
    share: float
    # The other lines lie in regions, and are not scattered as those of an exome or around clusters.
    is_between_regions: bool


class LinePlaces:
    """Counts the lines in bins along the genome, so the memory does not grow with their number."""

    def __init__(self, lengths: Sequence[int]) -> None:
        self._lengths = np.array(lengths, np.int64)
        self._bin_size = sum(lengths) // _MOST_BINS + 1
        # A line may lie one base behind the end of its sequence.
        self._first_bins: list[int] = [0, *np.cumsum(self._lengths // self._bin_size + 1).tolist()]
        self._lines = array("I", [0]) * self._first_bins[-1]
        # The last bin that a line of each bin reaches, as a block of a gVCF does.
        self._reach = array("I", [0]) * self._first_bins[-1]

    def add(self, sequence: int, start: int, end: int = 0) -> None:
        """Note a line at `start`, counted from 0, which may speak for the bases up to `end`."""
        first, stop = self._first_bins[sequence], self._first_bins[sequence + 1]
        own = first + max(start, 0) // self._bin_size
        self._lines[own] += 1
        if end:
            self._reach[own] = max(self._reach[own], min(first + end // self._bin_size, stop - 1))

    @property
    def by_sequence(self) -> Ints:
        """The number of lines on each sequence."""
        return np.add.reduceat(np.array(self._lines, np.int64), self._first_bins[:-1])

    def silent_sequences(self, sizes: Ints) -> Bools:
        """Return which sequences are silent. `sizes` are their bases that may have been called."""
        lines = self.by_sequence
        called = max(1, sizes[lines > 0].sum())
        silent: Bools = (lines == 0) & (sizes * lines.sum() / called >= _MISSED_ON_A_SEQUENCE)
        if sizes[silent].sum() > called:
            # The calls are for a small part of the genome, so not for its short scaffolds either.
            silent = (lines == 0) & (sizes > 0)
        return silent

    def silent_stretches(self, read: Callable[[int, int, int], bytes]) -> Silence | None:
        """Return the silent stretches, if they are notable. `read` gives the genome's letters."""
        sequence, start, end, lines_before = self._empty_stretches()
        lines = self.by_sequence
        total, bases, sizes = int(lines.sum()), int(self._lengths[lines > 0].sum()), end - start
        # The mean distance is that in the rest, so it falls as silent stretches are found.
        is_silent, distance = np.zeros(len(sizes), bool), bases / total
        while (longer := sizes >= _MISSED_IN_A_STRETCH * distance).sum() > is_silent.sum():
            is_silent, distance = longer, max(1, (bases - sizes[longer].sum()) / total)
        called = bases - sizes[is_silent].sum()

        # A region reaches past its outermost line by one mean distance, on average.
        start = start + round(distance) * (start > 0)
        end = end - round(distance) * (end < self._lengths[sequence])
        stretches = np.array([sequence, start, end]).T[is_silent]
        # Gaps in the assembly have no lines either, and no sites.
        missed = np.array([_count_bases(read, *each) for each in stretches.tolist()], np.int64)
        has_sites = missed >= _MISSED_IN_A_STRETCH / 2 * distance
        share = float(missed[has_sites].sum() / (missed[has_sites].sum() + called))
        if share < _NOTABLE_SHARE:
            return None
        borders = np.union1d(lines_before[is_silent][has_sites], np.cumsum([0, *lines]))
        have_many_lines = (np.diff(borders) >= _LINES_OF_A_REGION).mean() > 0.5
        in_long_gaps = sizes[~is_silent & (sizes >= _LONG_GAP * distance)].sum() / max(1, called)
        are_regions = bool(have_many_lines and in_long_gaps <= _MOST_IN_LONG_GAPS)
        return Silence(stretches[has_sites], share, are_regions)

    def _empty_stretches(self) -> tuple[Ints, Ints, Ints, Ints]:
        """Return each run of empty bins on a sequence that has lines: its sequence, its start, its
        end, and the number of lines before it in the genome."""
        lines, first_bins = np.array(self._lines, np.int64), np.array(self._first_bins)
        reach = np.maximum.accumulate(np.array(self._reach, np.int64))
        is_empty = (lines == 0) & ((reach < np.arange(len(lines))) | (reach == 0))
        is_first = np.append(True, is_empty[1:] != is_empty[:-1])
        is_first[first_bins[:-1]] = True
        firsts = np.flatnonzero(is_first)
        stops = np.append(firsts[1:], len(lines))
        sequence = np.searchsorted(first_bins, firsts, "right") - 1
        start, end = (np.array([firsts, stops]) - first_bins[sequence]) * self._bin_size
        end = np.minimum(end, self._lengths[sequence])
        chosen = is_empty[firsts] & (self.by_sequence[sequence] > 0)
        return sequence[chosen], start[chosen], end[chosen], np.cumsum(lines)[firsts[chosen]]


def _count_bases(
    read: Callable[[int, int, int], bytes], sequence: int, start: int, end: int
) -> int:
    """Return how many letters of a stretch are not N."""
    chunks = (
        read(sequence, low, min(low + streams.CHUNK_BYTES, end))
        for low in range(start, end, streams.CHUNK_BYTES)
    )
    return sum(len(chunk.translate(None, b"Nn")) for chunk in chunks)
