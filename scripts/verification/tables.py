"""Counts straight from simulated sequences, without a file and without the product's counting."""

import numpy as np

from dinucfit.core.arrays import Codes, Ints
from dinucfit.core.counts import CELLS, FIVEMERS, ROWS, Groups
from dinucfit.core.simulation.aging import UNKNOWN

_SITES_AT_ONCE = 1 << 20


def site_table(ancestor: Codes, daughter: Codes) -> Ints:
    """The site table of one pair, of rows of pairs, or of a master and its copies."""
    before = _joined(np.broadcast_to(ancestor, daughter.shape))
    after = _joined(daughter)
    table = np.zeros(CELLS, dtype=np.int64)
    for start in range(0, len(before) - 4, _SITES_AT_ONCE):
        old, new = (
            before[start : start + _SITES_AT_ONCE + 4],
            after[start : start + _SITES_AT_ONCE + 4],
        )
        known = (old < UNKNOWN) & (new < UNKNOWN)
        fivemer = _words(old * known, 5)
        counted = known[1:-3] & known[2:-2] & known[3:-1]
        row = np.where(known[:-4] & known[4:], fivemer, FIVEMERS + fivemer // 4 % 64)
        table += np.bincount((row * 4 + new[2:-2])[counted], minlength=CELLS)
    return table.reshape(ROWS, 4)


def trio_blocks(daughter: Codes, sister: Codes, outgroup: Codes, blocks: int) -> Groups:
    """The windows of three sequences without unknown bases, in contiguous blocks."""
    bounds = np.linspace(0, len(daughter) - 2, blocks + 1).astype(int)
    cells, counts = [], []
    for start, end in zip(bounds[:-1], bounds[1:] + 2, strict=True):
        first, second, third = (_words(row[start:end], 3) for row in (daughter, sister, outgroup))
        cell, count = np.unique((first * 64 + second) * 64 + third, return_counts=True)
        cells.append(cell)
        counts.append(count)
    return Groups(
        group=np.repeat(np.arange(blocks), [len(cell) for cell in cells]),
        cell=np.concatenate(cells).astype(np.int64),
        count=np.concatenate(counts),
    )


def _joined(rows: Codes) -> Codes:
    """The rows end to end, with an unknown base at both ends of each."""
    return np.pad(np.atleast_2d(rows), ((0, 0), (1, 1)), constant_values=UNKNOWN).reshape(-1)


def _words(codes: Codes, length: int) -> np.ndarray:
    """The index of every word of that length."""
    starts = len(codes) - length + 1
    index = np.zeros(starts, dtype=np.int32)
    for offset in range(length):
        index = index * 4 + codes[offset : offset + starts]
    return index
