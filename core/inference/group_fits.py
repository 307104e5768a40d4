"""One model, fitted to each of many groups, with errors from the scatter among their blocks.

A fit's covariance by site is V = L Lᵀ. A block moves the estimate by L z, where z = Lᵀ score. If
sites are independent, Φ = Σ z zᵀ over a group's blocks is the unit matrix but for chance. Where
rates vary along the genome it is larger, and the covariance is L Φ Lᵀ. A few blocks measure Φ
poorly, so it is shrunk toward its mean over all groups (after Smyth 2004).
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.inference.fit import (
    STATISTIC_TOLERANCE,
    Fit,
    exposure,
    fit_models,
    information,
    inverse,
)
from dinucfit.core.model.chain import Chain
from dinucfit.core.progress import Progress
from dinucfit.core.result.base import Estimate, Status

# A group with fewer degrees of freedom takes the missing ones from the others.
_ENOUGH_FREEDOM = 20
_LEAST_SDS = 3.0
_CELLS_AT_ONCE = 2**17


class Clusters(NamedTuple):
    """Counts as [cluster, cell], in the order of their groups."""

    tables: Floats
    group: Ints

    def among(self, groups: Ints) -> "Clusters":
        """Those of these groups, in order, which are numbered anew."""
        kept = np.isin(self.group, groups) & (self.tables.sum(axis=1) > 0)
        return Clusters(self.tables[kept], np.searchsorted(groups, self.group[kept]))

    def sums(self, values: Floats) -> Floats:
        """From a value for each cluster to one for each group."""
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.group, prepend=-1)))


@dataclass(frozen=True)
class BlockTables:
    """The sites by block, and for classes once more by cluster of ancestral positions."""

    chain: Chain
    clusterings: Sequence[Clusters]
    # With the robust method: each cell's age, and a fit as it shows in all ages together.
    ages: Floats | None = None
    pooled: Callable[[Fit], Fit] | None = None

    def among(self, groups: Ints) -> "BlockTables":
        return replace(self, clusterings=[each.among(groups) for each in self.clusterings])

    @cached_property
    def counts(self) -> Floats:
        """[group, cell]"""
        blocks = self.clusterings[0]
        return blocks.sums(blocks.tables)

    def at_mean_age(self, fit: Fit, age: float) -> Fit:
        if not self.pooled:
            return fit
        fit = self.pooled(fit)
        return replace(fit, rates=fit.rates * age, jacobian=fit.jacobian / age)

    def batches(self, stage: str, progress: Progress) -> Iterator[tuple[Ints, "BlockTables"]]:
        size = len(self.counts)
        for rows in np.array_split(np.arange(size), -(-size * self.chain.cells // _CELLS_AT_ONCE)):
            progress(stage, rows[0] / size)
            spans = [
                slice(*np.searchsorted(c.group, rows[[0, -1]] + (0, 1))) for c in self.clusterings
            ]
            own = [
                Clusters(each.tables[span], each.group[span] - rows[0])
                for each, span in zip(self.clusterings, spans, strict=True)
            ]
            yield rows, replace(self, clusterings=own)

    def scatter(self, influence: Floats) -> "Scatter":
        """`influence` is z for one more site, as [group, dimension, cell].

        A block with the share h of the sites has pulled the fit its way, which dividing by √(1 − h)
        makes up for. Blocks and positions add their excess (Cameron, Gelbach and Miller 2011).
        """
        unit = np.eye(influence.shape[1])
        total, freedoms = np.tile(unit, (len(influence), 1, 1)), []
        for each in self.clusterings:
            z = np.concatenate(
                [
                    tables @ own.T
                    for own, tables in zip(
                        influence,
                        np.split(each.tables, np.flatnonzero(np.diff(each.group)) + 1),
                        strict=True,
                    )
                ]
            )
            sites = each.tables.sum(axis=1, keepdims=True)
            share = sites / each.sums(sites)[each.group]
            z = (z - share * each.sums(z)[each.group]) / np.sqrt((1 - share).clip(1e-9))
            total += each.sums(z[:, :, None] * z[:, None]) - unit
            freedoms.append((1 / each.sums(share[:, 0] ** 2) - 1).clip(0))
        return Scatter(total, np.min(freedoms, axis=0))


class Scatter(NamedTuple):
    """Each group's Φ, and its degrees of freedom (Satterthwaite 1946)."""

    matrices: Floats
    freedom: Floats

    @classmethod
    def joined(cls, several: Sequence["Scatter"]) -> "Scatter":
        return cls(*map(np.concatenate, zip(*several, strict=True)))

    def mean(self, weights: Floats | Bools) -> tuple[Floats, float]:
        """The unit matrix, with no degree of freedom, if no group has two blocks."""
        weights = weights * self.freedom.clip(0, 1)
        if weights.max() < 1e-6:
            return np.eye(self.matrices.shape[1]), 0.0
        weights = weights / weights.sum()
        own = weights > 0
        freedom = 1 / (weights[own] ** 2 / self.freedom[own]).sum()
        return np.tensordot(weights[own], self.matrices[own], axes=1), float(freedom)

    def shrunk(self, sound: Bools, events: Floats) -> "Scatter":
        """`events` are each group's substitutions, or whatever else its precision grows with."""
        mean, freedom = self.mean(sound)
        if freedom < 2:
            return Scatter(0 * self.matrices, np.full(len(sound), np.inf))
        unit = np.eye(len(mean))
        mean = unit + (mean - unit) * self._trend(sound, events)[:, None, None]
        own = (self.freedom / _ENOUGH_FREEDOM).clip(0, 1)
        matrices = own[:, None, None] * self.matrices + (1 - own[:, None, None]) * mean
        variance = own**2 / self.freedom.clip(1e-9) + (1 - own**2) / freedom
        return Scatter(matrices, 1 / variance)

    def _trend(self, sound: Bools, events: Floats) -> Floats:
        """Each group's excess over that of the mean. The more events a block has, the more a
        variation of the rates stands out from chance. The likeliest power of them is taken."""
        weights, factors = sound * self.freedom.clip(0, 1), self.matrices.trace(0, 1, 2)
        factors = np.where(weights > 0, factors / self.matrices.shape[1], 1)
        trends = (events / (self.freedom + 1)) ** np.linspace(0, 1, 5)[:, None]
        trends /= np.average(trends, axis=1, weights=weights, keepdims=True)
        expected = 1 + max(0, np.average(factors, weights=weights) - 1) * trends
        misfit = (factors / expected + np.log(expected)) @ (sound * self.freedom)
        trend: Floats = trends[misfit.argmin()]
        return trend


@dataclass(frozen=True)
class Estimates:
    """Rates as [group, rate], with NaN where they are not determined. A quantity's variance is the
    largest that any of the `covariances` gives it."""

    rates: Floats
    covariances: Sequence[Floats]

    def sd(self, gradients: Floats) -> Floats:
        """By the delta method: SD² = gᵀ V g."""
        g = np.broadcast_to(np.nan_to_num(gradients), self.rates.shape)
        variances = [np.einsum("gi,gij,gj->g", g, each, g) for each in self.covariances]
        sd: Floats = np.sqrt(np.max(variances, axis=0).clip(0))
        return sd

    def weighted(self, weights: Floats, over: Floats | None = None) -> tuple[Floats, Floats]:
        """weights · rates, or its ratio to over · rates, and the SD.

        A ratio whose denominator could be near 0 can take any value, and is NaN.
        """
        value = self.rates[:, weights > 0] @ weights[weights > 0]
        if over is None:
            return value, self.sd(weights)
        denominator = self.rates[:, over > 0] @ over[over > 0]
        denominator = np.where(denominator > _LEAST_SDS * self.sd(over), denominator, np.nan)
        ratio = value / denominator
        return ratio, self.sd((weights - ratio[:, None] * over) / denominator[:, None])


def rounded(values: Floats, sds: Floats, lows: Floats, highs: Floats) -> list[Estimate]:
    """To six digits, since the last ones depend on which groups were fitted together."""
    numbers = np.column_stack([values, sds, lows, highs])
    numbers[~np.isfinite(numbers).all(axis=1)] = np.nan
    units = 10 ** (5 - np.floor(np.log10(numbers.clip(1e-17, 1e5))))
    return [
        Estimate(estimate=value, sd=sd, ci95=(low, high)) if sd >= 0 else Estimate(estimate=None)
        for value, sd, low, high in ((numbers * units).round() / units).tolist()
    ]


@dataclass(frozen=True)
class GroupFits:
    estimates: Estimates
    status: list[list[Status]]
    # Of the errors. Infinite where they are by site alone.
    freedom: Floats
    mean_ages: Floats
    # The group determines every rate that any group does.
    sound: Bools


def fit_groups(tables: BlockTables, index: Ints, pooled: Floats, progress: Progress) -> GroupFits:
    """`pooled` are the rates of all groups together. Each group's are at its own mean age."""
    chain, values, status, scatters, roots = tables.chain, [], [], [], []
    counts = _without_negatives(tables.counts, chain.direct[index])
    ages = np.ones(chain.cells) if tables.ages is None else tables.ages
    sites = counts.sum(axis=1)
    mean_ages = counts @ ages / sites
    changed = (counts @ chain.direct[: chain.singles].sum(axis=0) + 1) / sites
    starts = np.outer(changed / np.average(changed, weights=sites) / mean_ages, pooled).clip(0, 3)
    for rows, batch in tables.batches("Fitting the groups", progress):
        found = fit_models(chain, counts[rows], index, starts[rows], STATISTIC_TOLERANCE)
        derivatives = zip(*((fit.probabilities, fit.jacobian) for fit in found), strict=True)
        scores, matrices = site_scores(chain, counts[rows], *map(np.array, derivatives))
        root = square_root(inverse(matrices, exposure(chain, counts[rows], index) > 0))
        influence = root.mT @ scores
        # A site of age a moves the mean age, and all rates with it.
        along = np.linalg.solve(root, np.array([fit.rates for fit in found])[:, :, None])
        influence += along * ((ages / mean_ages[rows, None] - 1) / sites[rows, None])[:, None]
        scatters.append(batch.scatter(influence))
        roots.append(root * mean_ages[rows, None, None])
        status += _statuses(tables, found, mean_ages[rows])
        values += [fit.rates for fit in found]
    known, root = np.isin(status, ("ok", "at_zero")), np.concatenate(roots)
    rates = np.where(known, np.array(values) * mean_ages[:, None], np.nan)
    sound = np.asarray(known[:, known.any(axis=0)].all(axis=1))
    scatter = Scatter.joined(scatters).shrunk(sound, changed * sites)
    estimates = Estimates(rates, [root @ root.mT, root @ scatter.matrices @ root.mT])
    return GroupFits(estimates, status, scatter.freedom, mean_ages, sound)


def _statuses(tables: BlockTables, fits: list[Fit], mean_ages: Floats) -> list[list[Status]]:
    """Far from saturation, fits with the same contexts and the same zeros have the same status."""
    singles, found = tables.chain.singles, dict[object, list[Status]]()
    present = tables.chain.totals(np.array([fit.counts for fit in fits]))
    keys = [
        (contexts.tobytes(), (fit.rates == 0).tobytes())
        if fit.converged and age * fit.rates.max() <= 1 and age * fit.rates[:singles].sum() < 0.6
        else id(fit)
        for fit, age, contexts in zip(fits, mean_ages, present > 0, strict=True)
    ]
    for key, fit, age in zip(keys, fits, mean_ages, strict=True):
        if key not in found:
            found[key] = tables.at_mean_age(fit, age).status
    return [found[key] for key in keys]


def site_scores(
    chain: Chain, counts: Floats, probabilities: Floats, jacobian: Floats
) -> tuple[Floats, Floats]:
    """J / P as [group, rate, cell], and the information. A change is taken to be likely enough to
    happen about once, so that a rate of zero has an error too."""
    floored = np.maximum(probabilities, 2 / counts.sum(axis=1, keepdims=True))
    return jacobian / floored[:, None], information(jacobian, chain.totals(counts) / floored)


def square_root(covariances: Floats) -> Floats:
    """Cholesky's L, also where a rate has no variance or two cannot be told apart."""
    sd = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2).clip(1e-60))[:, :, None]
    unit = np.eye(sd.shape[1])
    correlations = np.where(unit > 0, 1 + 1e-6, covariances / (sd * sd.mT))
    root: Floats = sd * np.linalg.cholesky(correlations)
    return root


def _without_negatives(counts: Floats, direct: Floats) -> Floats:
    """An inferred ancestor can leave a cell below 0. Those of the same change make up for it."""
    if counts.min() >= 0:
        return counts
    _, kind = np.unique(direct.T, axis=0, return_inverse=True)
    members, clipped = np.eye(kind.max() + 1)[kind], counts.clip(0)
    totals = counts @ members
    kept: Floats = clipped * (totals * (totals > 0.01) / (clipped @ members).clip(1e-9))[:, kind]
    return kept
