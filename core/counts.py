"""What counting hands to fitting.

A site table has a row for each context and a column for each daughter base. Rows 0 to 1023 are
the ancestral 5-mers. Rows 1024 to 1087 are the triplets of the sites whose 5-mer is not whole.
So each site is in one row, and a *cell* is `row * 4 + daughter base`.
"""

from dataclasses import dataclass, field

import numpy as np

from core.arrays import Ints
from core.result.base import Notice
from core.result.input import Input

FIVEMERS = 1024
ROWS = FIVEMERS + 64
CELLS = ROWS * 4
TRIPLET_OF_ROW: Ints = np.concatenate([np.arange(FIVEMERS) // 4 % 64, np.arange(64)])


def triplet_table(table: Ints) -> Ints:
    """The paper's 64 x 4 table from a site table, or from a stack of them."""
    wide = table[..., :FIVEMERS, :].reshape(*table.shape[:-2], 4, 64, 4, 4)
    triplets: Ints = wide.sum(axis=(-4, -2)) + table[..., FIVEMERS:, :]
    return triplets


@dataclass(frozen=True)
class Groups:
    """Sites split into groups, as a sparse table: three parallel arrays, no pair twice."""

    group: Ints
    cell: Ints
    count: Ints


@dataclass(frozen=True)
class TrioCounts:
    """Windows of three columns in three species, in contiguous blocks.

    A cell is `(daughter triplet * 64 + sister triplet) * 64 + outgroup triplet`.
    """

    daughter: str
    sister: str
    outgroup: str
    blocks: Groups


@dataclass(frozen=True)
class Counts:
    """The input, read under one set of options."""

    input: Input
    # The sites to analyze; they number `input.sites`. All zero for a trio.
    table: Ints
    # A site table for each of `input.families`, by name.
    family_tables: dict[str, Ints] = field(default_factory=dict)
    # The same sites by ancestor position, from 1. Only for several copies of one short ancestor.
    profile: Groups | None = None
    # The same sites by what `resample` draws, unless it draws sites.
    units: Groups | None = None
    trio: TrioCounts | None = None
    warnings: list[Notice] = field(default_factory=list)
