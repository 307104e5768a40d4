"""Counts by group and cell, for the cells that occur.

A sparse table has two lines: the keys, in order and each once, and their counts.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dinucfit.core.arrays import Ints
from dinucfit.core.counts import Groups

# A key is the group, shifted to make room for the cell of a trio, plus the cell.
CELL_BITS = 18
_CELL_MASK = (1 << CELL_BITS) - 1
EMPTY: Ints = np.zeros((2, 0), np.int64)
_FEWEST_PENDING = 1 << 18


def _run_starts(ordered: NDArray[Any]) -> Ints:
    return np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1]])[: len(ordered)])


def tabulate(keys: NDArray[Any]) -> Ints:
    keys = np.sort(keys)
    starts = _run_starts(keys)
    return np.array([keys[starts], np.diff(starts, append=len(keys))], np.int64)


def add_tables(*tables: Ints) -> Ints:
    """The keys of each table may repeat and come in any order."""
    keys, counts = np.concatenate(tables, axis=1)
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    starts = _run_starts(keys)
    return np.array([keys[starts], np.add.reduceat(counts[order], starts)])


def from_dense(table: Ints) -> Ints:
    groups, cells = np.nonzero(table)
    return np.array([groups << CELL_BITS | cells, table[groups, cells]])


def groups_in(table: Ints) -> Ints:
    groups: Ints = table[0] >> CELL_BITS
    return groups


def regrouped(table: Ints, groups: Ints) -> Ints:
    """With a new group for each entry. The result is fit only for `add_tables`."""
    return np.array([groups << CELL_BITS | table[0] & _CELL_MASK, table[1]])


def as_groups(table: Ints, *, renumber: bool) -> Groups:
    """`renumber` numbers the groups that occur from 0, without holes."""
    groups = groups_in(table)
    if renumber:
        groups = np.cumsum(np.diff(groups, prepend=groups[:1]) > 0)
    return Groups(groups, table[0] & _CELL_MASK, table[1].copy())


class Accumulator:
    """Adds tables up only once they outweigh the sum, so that each entry is sorted a few times."""

    def __init__(self) -> None:
        self._tables = [EMPTY]
        self._pending = 0

    def __len__(self) -> int:
        """No more than the entries of the total."""
        return int(self._tables[0].shape[1])

    def add(self, table: Ints) -> None:
        self._tables.append(table)
        self._pending += table.shape[1]
        if self._pending > max(len(self) // 2, _FEWEST_PENDING):
            self.total()

    def total(self) -> Ints:
        if len(self._tables) > 1:
            self._tables, self._pending = [add_tables(*self._tables)], 0
        return self._tables[0]
