"""The sites of each group's blocks by age, so that a group's ages do not pass for its pattern."""

from collections.abc import Iterator

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.counts import FIVEMERS, PLACE_BITS, Grouped, Groups
from dinucfit.core.grouped import (
    POSITION_BITS,
    POSITION_CLUSTERS,
    position_cluster,
)
from dinucfit.core.inference.group_fits import BlockTables, Clusters
from dinucfit.core.robust.fitting import AgedUnits
from dinucfit.core.robust.mixture import AgedChain, likelihoods, posterior
from dinucfit.core.robust.units import C_OF_CPG, G_OF_CPG, Chunk, Units

# A group's own distribution of ages takes so many steps of EM from that of all groups, which keeps
# the weight of so many units.
_STEPS, _PSEUDO_UNITS = 10, 2


def aged_tables(aged: AgedUnits, grouped: Grouped, by_position: bool) -> BlockTables:
    keys, blocks = grouped.numbered_blocks()
    if isinstance(aged.units.source, Groups):
        # In a long alignment, the groups' blocks are the units.
        source = Groups(blocks.group, blocks.cell % 256 + 4 * FIVEMERS, blocks.count)
        aged = AgedUnits.of(Units(source, np.arange(len(keys))), aged.pooled, False)
    chain, mixture, group_of = aged.pooled.chain, aged.mixture, keys >> PLACE_BITS

    likelihood, homes = [], []
    for chunk, runs, rows in _in_runs(aged.units, grouped, keys):
        halves = (chunk.tables(chain, other) for other in (G_OF_CPG, C_OF_CPG))
        likelihood.append([likelihoods(each, mixture.log_p).astype(np.float32) for each in halves])
        first_runs = np.searchsorted(runs.bounds, chunk.bounds[:-1], "right") - 1
        homes.append(group_of[rows[first_runs.clip(0, len(rows) - 1)]])
    for_c, for_g = (
        _weigh(np.concatenate(half), np.concatenate(homes), mixture.weights)
        for half in zip(*likelihood, strict=True)
    )

    shape = chain.cells, len(mixture.ages)
    clusters = len(grouped.groups) * POSITION_CLUSTERS
    by_block = np.zeros((len(keys), *shape))
    along = np.zeros((by_position << clusters.bit_length(), *shape))
    for _, runs, rows in _in_runs(aged.units, grouped, keys):
        units = np.searchsorted(aged.units.chosen, runs.units).clip(0, len(for_c) - 1)
        own = np.stack([(for_c[units] + for_g[units]) / 2, for_c[units], for_g[units]], axis=1)
        runs.add(chain, own, rows, by_block)
        if by_position:
            starts = group_of[rows] * POSITION_CLUSTERS
            runs.add(chain, own, starts, along, position_cluster(runs.positions))
    clusterings = [Clusters(by_block.reshape(len(keys), -1), group_of)]
    if by_position:
        tables = along[:clusters].reshape(clusters, -1)
        clusterings.append(Clusters(tables, np.arange(clusters) // POSITION_CLUSTERS))
    at_ages = AgedChain(chain, mixture.ages)
    return BlockTables(at_ages, clusterings, np.tile(mixture.ages, chain.cells), at_ages.pooled)


def _in_runs(units: Units, grouped: Grouped, keys: Ints) -> Iterator[tuple[Chunk, Chunk, Ints]]:
    """Each chunk, the same cut into runs that have one unit and one block, and these blocks."""
    starts, blocks = grouped.runs[0], np.searchsorted(keys, grouped.runs[1])
    for chunk in units.chunks():
        if isinstance(units.source, Groups):
            yield chunk, chunk, chunk.units
            continue
        origins = chunk.units << POSITION_BITS
        inside = starts[
            slice(*np.searchsorted(starts, [origins[0], origins[-1] + (1 << POSITION_BITS)]))
        ]
        firsts = np.union1d(origins, inside)
        sites = np.repeat(origins, np.diff(chunk.bounds)) + chunk.positions
        bounds = np.append(np.searchsorted(sites, firsts), len(sites))
        runs = chunk._replace(units=firsts >> POSITION_BITS, bounds=bounds)
        yield chunk, runs, blocks[(np.searchsorted(starts, firsts, "right") - 1).clip(0)]


def _weigh(likelihood: Floats, homes: Ints, overall: Floats) -> Floats:
    """Each unit's posterior over the ages, with the distribution in its group as the prior."""
    weights = posterior(likelihood, overall)
    for _ in range(_STEPS):
        priors = np.array([np.bincount(homes, column) for column in weights.T]).T
        weights = posterior(likelihood, (priors + _PSEUDO_UNITS * overall)[homes])
    return weights
