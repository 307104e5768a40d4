"""Sparse tables as short lines of numbers.

A line is `GROUP FIRST_CELL` and then the counts of the cells from there on, where -n skips n
empty cells. Each line stands alone, so their order does not matter.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.counts import Groups
from dinucfit.core.countsfile.numbers import MAX_SITES

# A spreadsheet cell holds 32,767 characters.
_COUNTS_PER_LINE = 1000
_MAX_NUMBERS = 40_000_000
_LINE = re.compile(r"[0-9]{1,9} [0-9]{1,9}(?: -[0-9]{1,9}| [0-9]{1,15}){1,2000}+")


def pack(group: int, cell: Ints, count: Ints) -> Iterator[str]:
    """The lines of one group, from its cells in ascending order."""
    for start in range(0, len(cell), _COUNTS_PER_LINE):
        cells = cell[start : start + _COUNTS_PER_LINE]
        pairs = np.zeros((len(cells), 2), np.int64)
        pairs[1:, 0] = cells[:-1] + 1 - cells[1:]
        pairs[:, 1] = count[start : start + _COUNTS_PER_LINE]
        yield f"{group} {cells[0]} " + " ".join(map(str, pairs[pairs != 0].tolist()))


def pack_table(group: int, table: Ints) -> Iterator[str]:
    cells = np.flatnonzero(table)
    return pack(group, cells, table.ravel()[cells])


def pack_groups(groups: Groups) -> Iterator[str]:
    kept = np.flatnonzero(groups.count)
    order = kept[np.lexsort((groups.cell[kept], groups.group[kept]))]
    for members in np.split(order, np.flatnonzero(np.diff(groups.group[order])) + 1):
        if len(members):
            yield from pack(groups.group[members[0]], groups.cell[members], groups.count[members])


def unpack(lines: Sequence[str], groups: int, cells: int) -> Groups:
    """Sorted by group and cell. Raises ValueError unless all is within `groups` and `cells`."""
    if sum(line.count(" ") for line in lines) > _MAX_NUMBERS:
        raise ValueError("too many numbers")
    parts = sorted((_unpack_line(line, groups, cells) for line in lines), key=lambda p: p[0][0])
    keys = np.concatenate([np.zeros(0, np.int64), *(key for key, _ in parts)])
    count = np.concatenate([np.zeros(0, np.int64), *(count for _, count in parts)])
    if (keys[1:] <= keys[:-1]).any() or count.sum(dtype=float) > MAX_SITES:
        raise ValueError("a cell comes twice, or the counts are too large")
    return Groups(keys // cells, keys % cells, count)


def cell_totals(groups: Groups, cells: int) -> Ints:
    return np.bincount(groups.cell, groups.count, cells).astype(np.int64)


def _unpack_line(line: str, groups: int, cells: int) -> tuple[Ints, Ints]:
    if not _LINE.fullmatch(line):
        raise ValueError("not a line of numbers")
    numbers = np.fromstring(line, np.int64, sep=" ")
    group, first, body = numbers[0], numbers[1], numbers[2:]
    cell = first - 1 + np.cumsum(np.where(body < 0, -body, 1))
    filled = body > 0
    if group >= groups or cell[-1] >= cells or not filled.any():
        raise ValueError("a group or a cell is out of range")
    return group * cells + cell[filled], body[filled]
