"""The counted sites as one chain sees them."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Floats, Ints
from core.counts import FIVEMERS, TRIPLET_OF_ROW, Groups, triplet_table
from core.model.chain import Chain


@dataclass(frozen=True)
class GroupedSites:
    """A sparse table of groups by a chain's cells. Groups are numbered from 0, without holes."""

    labels: Ints
    group: Ints
    cell: Ints
    count: Floats
    # The ancestor's base, on its own strand.
    base: Ints

    def totals(self, by_cell: Floats) -> Floats:
        """For each group, the sum over its sites of their cell's value."""
        return self.add(by_cell[self.cell] * self.count)

    def add(self, by_entry: Floats) -> Floats:
        return np.bincount(self.group, by_entry, len(self.labels)).astype(float)


def context_table(chain: Chain, table: Ints) -> Floats:
    """A row for each of the chain's contexts. With 5-mers, sites that lack one are left out."""
    return (triplet_table(table) if chain.width == 3 else table[:FIVEMERS]).astype(float)


def as_triplets(table: Floats) -> Floats:
    """64 x 4, from a table by triplet or by 5-mer."""
    flank = 4 if len(table) == FIVEMERS else 1
    triplets: Floats = table.reshape(flank, 64, flank, 4).sum(axis=(0, 2))
    return triplets


def group_sites(chain: Chain, groups: Groups) -> GroupedSites:
    row, daughter = np.divmod(groups.cell, 4)
    context = TRIPLET_OF_ROW[row] if chain.width == 3 else row
    kept = (context < chain.states) & (groups.count > 0)
    labels, group = np.unique(groups.group[kept], return_inverse=True)
    context = context[kept]
    cell = chain.cell_of[context, daughter[kept]]
    return GroupedSites(
        labels, group, cell, groups.count[kept].astype(float), chain.middle[context]
    )
