"""The counted sites as one chain sees them."""

from dataclasses import dataclass

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.counts import FIVEMERS, TRIPLET_OF_ROW, Groups, triplet_table
from dinucfit.core.model.chain import Chain


@dataclass(frozen=True)
class GroupedSites:
    """A sparse table of groups by a chain's cells. Groups are numbered from 0, without holes."""

    labels: Ints
    # For each group, the ancestor's commonest base.
    bases: Ints
    group: Ints
    cell: Ints
    count: Floats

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
    cell, count = chain.cell_of[context, daughter[kept]], groups.count[kept].astype(float)
    by_base = np.bincount(group * 4 + chain.middle[context], count, len(labels) * 4)
    return GroupedSites(labels, by_base.reshape(-1, 4).argmax(axis=1), group, cell, count)
