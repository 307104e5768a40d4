"""What counting hands to fitting.

A site table has a row for each context and a column for each daughter base. Rows 0 to 1023 are
the ancestral 5-mers. Rows 1024 to 1087 are the triplets of the sites whose 5-mer is not whole.
So each site is in one row, and a *cell* is `row * 4 + daughter base`.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dinucfit.core.arrays import Bools, Codes, Ints
from dinucfit.core.copies import Copies
from dinucfit.core.options import Options
from dinucfit.core.result.base import Notice
from dinucfit.core.result.input import Input

FIVEMERS = 1024
ROWS = FIVEMERS + 64
CELLS = ROWS * 4
# Enough for the cells of a trio.
CELL_BITS = 18
# The key of a block of `Grouped` is `group << PLACE_BITS | place`.
PLACE_BITS = 30
# A pair's cells in `Grouped`, for each 256 in 32 clusters of positions. For motifs the two outer
# bases of the 5-mer, numbered from 1, add so many times this.
CELLS_BY_TRIPLET = 32 * 256
# In a window, the triplet of a species that lacks one of the three bases.
MISSING = 64
# Distinct windows times species, which bounds the memory of a fit on a tree.
MOST_TRIPLETS = 48_000_000
TRIPLET_OF_ROW: Ints = np.concatenate([np.arange(FIVEMERS) // 4 % 64, np.arange(64)])
# Laid out like a site table.
CHANGED: Bools = TRIPLET_OF_ROW[:, None] // 4 % 4 != np.arange(4)
OUTSIDE_CPG: Bools = ((TRIPLET_OF_ROW // 4 != 6) & (TRIPLET_OF_ROW % 16 != 6))[:, None]
# `change_pairs` are whole multiples of one over this, so that their sum is the same in any order.
PAIR_UNIT = 2**16


def triplet_table(table: Ints) -> Ints:
    """The paper's 64 x 4 table from a site table, or from a stack of them."""
    wide = table[..., :FIVEMERS, :].reshape(*table.shape[:-2], 4, 64, 4, 4)
    triplets: Ints = wide.sum(axis=(-4, -2)) + table[..., FIVEMERS:, :]
    return triplets


@dataclass(frozen=True)
class Groups:
    """Counts by group and cell, whether a group is a family, a copy, a position or a block.

    The three arrays list the cells that occur, in the order of group and cell, each once. Where
    the groups have names, group i is `names[i]`.
    """

    group: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    cell: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    count: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, group: Ints, cell: Ints, count: Ints, names: Iterable[str] = ()) -> "Groups":
        """From entries in any order. Those of one group and cell are added up."""
        is_narrow = cell.max(initial=0) < 1 << CELL_BITS
        ranks = cell if is_narrow else np.unique(cell, return_inverse=True)[1]
        keys = group << int(ranks.max(initial=0)).bit_length() | ranks
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        firsts = order[starts]
        return cls(group[firsts], cell[firsts], np.add.reduceat(count[order], starts), tuple(names))

    @classmethod
    def of_tables(cls, tables: Mapping[str, Ints]) -> "Groups":
        """From a dense table for each name."""
        cells = [np.flatnonzero(table) for table in tables.values()]
        if not cells:
            return cls()
        counts = [table.ravel()[own] for table, own in zip(tables.values(), cells, strict=True)]
        group = np.repeat(np.arange(len(cells)), [len(own) for own in cells])
        return cls(group, np.concatenate(cells), np.concatenate(counts), tuple(tables))

    def __add__(self, other: "Groups") -> "Groups":
        """Groups of one name, or without names of one number, become one."""
        numbers = {name: n for n, name in enumerate(dict.fromkeys(self.names + other.names))}
        theirs = other.group
        if other.names:
            theirs = np.array([numbers[name] for name in other.names])[theirs]
        return Groups.of(
            np.concatenate([self.group, theirs]),
            np.concatenate([self.cell, other.cell]),
            np.concatenate([self.count, other.count]),
            numbers,
        )

    def regroup(self, group: Ints) -> "Groups":
        """With a new group for each entry."""
        return Groups.of(group, self.cell, self.count)

    def renumber(self) -> "Groups":
        """With the groups that occur numbered from 0, without holes."""
        group = np.cumsum(np.sign(np.diff(self.group, prepend=self.group[:1])))
        return Groups(group, self.cell, self.count)

    def select(self, entries: Bools | slice) -> "Groups":
        return Groups(self.group[entries], self.cell[entries], self.count[entries], self.names)

    def named(self, name: str) -> "Groups":
        """The entries of one group, or none if there is no such group."""
        number = self._numbers.get(name, -1)
        return self.select(slice(*np.searchsorted(self.group, [number, number + 1])))

    def total(self, cells: int = CELLS) -> Ints:
        """The counts of all groups together, by cell."""
        totals = np.zeros(cells, np.int64)
        np.add.at(totals, self.cell, self.count)
        return totals

    def table(self, name: str | None = None) -> Ints:
        """The site table of the group of that name, or of all together."""
        return (self if name is None else self.named(name)).total().reshape(ROWS, 4)

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}


@dataclass(frozen=True)
class TrioCounts:
    """Windows of three columns in three species, in contiguous blocks.

    A cell is `(daughter triplet * 64 + sister triplet) * 64 + outgroup triplet`.
    """

    daughter: str
    sister: str
    outgroup: str
    blocks: Groups


class Group(NamedTuple):
    """One of those that the option `by` makes. `grouped` explains the shift."""

    name: str
    sequence: str | None = None
    start: int | None = None
    end: int | None = None
    shift: int = 0
    covariate: float | None = None


@dataclass(frozen=True, eq=False)
class Grouped:
    """`blocks` go by their keys. A pair's cell is `(position cluster * 64 + ancestral triplet) * 4
    + daughter base`, where the cluster is 0 but for copies. `TrioCounts` and `TreeCounts` have
    the other cells."""

    groups: Sequence[Group]
    blocks: Groups
    # For the robust method, each run of a copy's sites in one block: where it starts, as
    # `copy << POSITION_BITS | position`, and the block's key. The copies number `copies`.
    runs: Ints = field(default_factory=lambda: np.zeros((2, 0), np.int64))
    copies: int = 0

    @cached_property
    def sites(self) -> Ints:
        """Those of each group."""
        totals = np.zeros(len(self.groups), np.int64)
        np.add.at(totals, self.blocks.group >> PLACE_BITS, self.blocks.count)
        return totals

    @property
    def names(self) -> list[str]:
        return [group.name for group in self.groups]

    @property
    def has_positions(self) -> bool:
        """Whether the sites of a pair are told apart by their cluster of ancestral positions."""
        return bool((self.blocks.cell % CELLS_BY_TRIPLET).max(initial=0) >= 256)

    @property
    def has_fivemers(self) -> bool:
        """Whether the sites of a pair are told apart by their ancestral 5-mer."""
        return bool(self.blocks.cell.max(initial=0) >= CELLS_BY_TRIPLET)

    def blocks_of(self, groups: Ints) -> Groups:
        """Return the entries of some groups, which are in order."""
        ends = np.searchsorted(self.blocks.group, (groups[[0, -1]] + (0, 1)) << PLACE_BITS)
        between = self.blocks.select(slice(*ends))
        return between.select(np.isin(between.group >> PLACE_BITS, groups))

    def numbered_blocks(self) -> tuple[Ints, Groups]:
        """The keys, and the blocks by their place among these."""
        keys = self.blocks.group
        return keys[np.diff(keys, prepend=-1) > 0], self.blocks.renumber()


@dataclass(frozen=True)
class TreeCounts:
    """Windows of three columns in any number of species, in contiguous blocks."""

    species: tuple[str, ...]
    # [window, species], each window once. A cell of `blocks` is one of these rows.
    triplets: Codes
    blocks: Groups
    # In Newick, as it was given. None if it is to be inferred.
    newick: str | None = None


@dataclass(frozen=True)
class Counts:
    """The input, read under one set of options."""

    input: Input
    # The sites to analyze; they number `input.sites`. All zero for a trio.
    table: Ints
    # The sites of each of `input.families`, by name.
    by_family: Groups = field(default_factory=Groups)
    # The same sites by ancestor position, from 1. Only for several copies of one short ancestor.
    profile: Groups | None = None
    # The same sites by what `resample` draws, unless it draws sites.
    units: Groups | None = None
    trio: TrioCounts | None = None
    warnings: list[Notice] = field(default_factory=list)
    # From a counts file: the options that were asked for, with those that it was counted with.
    options: Options | None = None
    # By family, the pairs of changes that fall into one copy. They show whether ages are equal.
    change_pairs: dict[str, int] = field(default_factory=dict)
    # For the robust method, one of the two: the copies of all families, or the sites in blocks.
    copies: Copies | None = None
    blocks: Groups | None = None
    # The downloads that were made on the way, by name and in chunks.
    made: Mapping[str, Iterable[bytes]] = field(default_factory=dict)
    # The analyzed sites under the option `by`.
    grouped: Grouped | None = None
    tree: TreeCounts | None = None
    # For `all_families`, where errors need blocks and there are no copies: as `by=family` has them.
    family_blocks: Grouped | None = None
