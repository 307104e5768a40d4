"""The counted sites as one chain sees them."""

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.counts import FIVEMERS, TRIPLET_OF_ROW, Groups, triplet_table
from dinucfit.core.model.chain import Chain


def context_table(width: int, table: Ints) -> Floats:
    """Return a site table by triplet or by 5-mer. The sites that lack a 5-mer are left out."""
    return (triplet_table(table) if width == 3 else table[:FIVEMERS]).astype(float)


def as_triplets(table: Floats) -> Floats:
    """Return the 64 x 4 table from one by triplet or by 5-mer."""
    flank = 4 if len(table) == FIVEMERS else 1
    triplets: Floats = table.reshape(flank, 64, flank, 4).sum(axis=(0, 2))
    return triplets


def group_sites(chain: Chain, groups: Groups) -> tuple[Ints, Groups]:
    """Return the groups that have a site for the chain, and their counts by its cells.

    The second are numbered from 0 without holes; the first gives each one's former number.
    """
    row, daughter = np.divmod(groups.cell, 4)
    context = TRIPLET_OF_ROW[row] if chain.width == 3 else row
    kept = (context < chain.states) & (groups.count > 0)
    labels, group = np.unique(groups.group[kept], return_inverse=True)
    return labels, Groups.of(
        group, chain.cell_of[context[kept], daughter[kept]], groups.count[kept]
    )


def group_sums(sites: Groups, by_cell: Floats) -> Floats:
    """Return for each group the sum over its sites of their cell's value."""
    return np.bincount(sites.group, by_cell[sites.cell] * sites.count).astype(float)
