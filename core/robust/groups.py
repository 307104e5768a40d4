"""The evidence of groups under the robust method.

Each group has its own distribution of ages, so that its ages do not pass for a pattern of rates.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.counts import PLACE_BITS, Grouped, Groups
from dinucfit.core.grouped import POSITION_BITS, coarsen, most_blocks, split_cells
from dinucfit.core.inference.dataset import Part, in_batches
from dinucfit.core.inference.evidence import POSITION, Evidence, arrange_by_group
from dinucfit.core.model.chain import Chain
from dinucfit.core.model.scaled import AgedChain
from dinucfit.core.progress import Progress
from dinucfit.core.robust.mixture import AgedUnits, likelihoods, posterior
from dinucfit.core.robust.units import C_OF_CPG, G_OF_CPG, MOST_CLUSTERS, Chunk, Units

# A group's own distribution of ages takes so many steps of EM from that of all groups, which keeps
# the weight of so many units.
_STEPS, _PSEUDO_UNITS = 10, 2
_CLUSTERS_OF_ALL_GROUPS, _FEWEST_CLUSTERS = 2**14, 32


def clusters_per_group(groups: int) -> int:
    """Return the clusters that a group's positions are summed in. It is a power of two.

    A few groups have as many as the whole input. With many, fewer keep the work bounded.
    """
    share = _CLUSTERS_OF_ALL_GROUPS >> max(groups - 1, 0).bit_length()
    return min(max(share, _FEWEST_CLUSTERS), MOST_CLUSTERS)


def split_into_groups(aged: AgedUnits, grouped: Grouped, chosen: Ints, chain: Chain) -> list[Part]:
    """Return the parts that hold the chosen groups, with counts by the cells of `chain` and age."""
    keys, blocks = grouped.numbered_blocks()
    if isinstance(aged.units.source, Groups):
        # In a long alignment, the groups' blocks are the units.
        source = Groups(blocks.group, split_cells(blocks.cell)[1], blocks.count)
        aged = AgedUnits.of(Units(source, np.arange(len(keys))), aged.pooled, by_position=False)
    dated = _DatedGroups.of(aged, grouped, keys)
    positions = clusters_per_group(len(chosen)) * aged.by_position
    clusters = positions + most_blocks(grouped.sites)
    batches = in_batches(chosen, clusters * chain.cells * len(aged.mixture.ages))
    return [Part(each, partial(dated.evidence, chain, each, positions)) for each in batches]


@dataclass(frozen=True)
class _DatedGroups:
    """The units with their ages as their groups make them likely."""

    aged: AgedUnits
    grouped: Grouped
    # Of the blocks.
    keys: Ints
    # For each, the key of the longer block that it is summed in, to show the variation within the
    # group. Only a long alignment has blocks that are shorter than these.
    clusters: Ints
    # For the C and for the G of a CpG: each unit's posterior over the classes of age.
    posteriors: tuple[Floats, Floats]
    # Two rows: a unit, and a group that it has sites in.
    memberships: Ints

    @classmethod
    def of(cls, aged: AgedUnits, grouped: Grouped, keys: Ints) -> "_DatedGroups":
        """A unit takes its prior from the group that it starts in."""
        mixture, group_of = aged.mixture, keys >> PLACE_BITS
        by_half, homes, memberships = [], [], []
        for chunk, runs, blocks in _in_runs(aged.units, grouped, keys):
            halves = (chunk.tables(mixture.chain, other) for other in (G_OF_CPG, C_OF_CPG))
            by_half.append([likelihoods(each, mixture.log_p).astype(np.float32) for each in halves])
            first_runs = np.searchsorted(runs.bounds, chunk.bounds[:-1], "right") - 1
            homes.append(group_of[blocks[first_runs.clip(0, len(blocks) - 1)]])
            memberships.append(
                np.array([runs.units, group_of[blocks]])[:, np.diff(runs.bounds) > 0]
            )
        for_c, for_g = (
            _posterior_within_groups(np.concatenate(half), np.concatenate(homes), mixture.weights)
            for half in zip(*by_half, strict=True)
        )
        shifts = np.array([group.shift for group in grouped.groups])
        clusters = coarsen(keys, shifts, most_blocks(grouped.sites))
        return cls(aged, grouped, keys, clusters, (for_c, for_g), np.hstack(memberships))

    def evidence(self, chain: Chain, groups: Ints, positions: int, progress: Progress) -> Evidence:
        """Return the evidence of some groups, by block and by so many clusters of `positions`."""
        units, ages, group_of = self.aged.units, self.aged.mixture.ages, self.keys >> PLACE_BITS
        is_own = np.isin(group_of, groups)
        own_keys = np.unique(self.clusters[is_own])
        members = np.unique(self.memberships[0, np.isin(self.memberships[1], groups)])
        by_block = np.zeros((len(own_keys), chain.cells, len(ages)))
        # `Chunk.add` needs a power of two.
        by_position = np.zeros((positions << (len(groups) - 1).bit_length(), *by_block.shape[1:]))
        in_runs = _in_runs(units.among(members), self.grouped, self.keys) if len(members) else ()
        for _, runs, blocks in in_runs:
            progress("Fitting the groups", 0)
            places = np.searchsorted(units.chosen, runs.units).clip(0, len(units) - 1)
            for_c, for_g = (each[places] * is_own[blocks, None] for each in self.posteriors)
            weights = np.stack([(for_c + for_g) / 2, for_c, for_g], axis=1)
            rows = np.searchsorted(own_keys, self.clusters[blocks]) % len(own_keys)
            runs.add(chain, weights, rows, by_block)
            if positions:
                starts = np.searchsorted(groups, group_of[blocks]) % len(groups) * positions
                runs.add(
                    chain, weights, starts, by_position, units.position_clusters(runs, positions)
                )
        tables = by_block.reshape(len(own_keys), -1)
        clusterings = {"block": arrange_by_group(tables, own_keys >> PLACE_BITS)}
        if positions:
            clusterings[POSITION] = by_position[: len(groups) * positions].reshape(
                len(groups), positions, -1
            )
        evidence = Evidence.of_clusters(
            AgedChain(chain, ages), clusterings, ages_are_sampled=units.are_copies
        )
        return replace(evidence, is_directed=units.is_directed)


def _in_runs(units: Units, grouped: Grouped, keys: Ints) -> Iterator[tuple[Chunk, Chunk, Ints]]:
    """Yield each chunk, the same cut into runs of one unit and one block, and these blocks."""
    starts = grouped.runs[0]
    for chunk in units.chunks():
        if not units.are_copies:
            yield chunk, chunk, chunk.units
            continue
        origins = chunk.units << POSITION_BITS
        ends = np.searchsorted(starts, [origins[0], origins[-1] + (1 << POSITION_BITS)])
        firsts = np.union1d(origins, starts[slice(*ends)])
        sites = np.repeat(origins, np.diff(chunk.bounds)) + chunk.positions
        bounds = np.append(np.searchsorted(sites, firsts), len(sites))
        runs = chunk._replace(units=firsts >> POSITION_BITS, bounds=bounds)
        own_keys = grouped.runs[1, (np.searchsorted(starts, firsts, "right") - 1).clip(0)]
        yield chunk, runs, np.searchsorted(keys, own_keys)


def _posterior_within_groups(likelihood: Floats, homes: Ints, overall: Floats) -> Floats:
    """Return each unit's posterior over the ages, with its group's distribution as the prior."""
    weights = posterior(likelihood, overall)
    for _ in range(_STEPS):
        priors = np.array([np.bincount(homes, column) for column in weights.T]).T
        weights = posterior(likelihood, (priors + _PSEUDO_UNITS * overall)[homes])
    return weights
