"""Tests and errors from the scatter among units and among positions.

A site's *influence* u is how far it moves an estimate. Independent sites give the variance Σ u².
Sites of one unit or one position move together, so each of these two groupings adds what the
squares of its sums have beyond that (two-way clustering; Cameron, Gelbach and Miller 2011).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.inference.fit import Fit, fisher_weights, inverse
from dinucfit.core.processes import parameter_index
from dinucfit.core.robust.mixture import AgedChain

# A process that acts on fewer positions cannot be told from their habits.
FEWEST_CARRIERS = 3
_MOST_LEVERAGE = 0.9


class Tests(NamedTuple):
    """For each candidate. The statistic of an `untestable` one rests on too few positions."""

    statistics: Floats
    untestable: Bools


@dataclass(frozen=True)
class Scatter:
    """The counts by cluster, as [cluster, cell]. A grouping that is not used has no clusters."""

    chain: AgedChain
    by_unit: Floats
    by_position: Floats

    @cached_property
    def counts(self) -> Floats:
        counts: Floats = self.by_unit.sum(axis=0)
        return counts

    @cached_property
    def age_cv(self) -> float:
        return float(np.sqrt(self.by_age @ (self.chain.ages - 1) ** 2))

    @cached_property
    def by_age(self) -> Floats:
        """The fraction of the sites in each age class."""
        return _fractions(self.counts.reshape(-1, len(self.chain.ages)).sum(axis=0))

    @cached_property
    def _groupings(self) -> list[tuple[Floats, Floats]]:
        """The counts of each, and the sites that have each cell's context."""
        used = [each for each in (self.by_unit, self.by_position) if len(each) > 1]
        return [(each, self.chain.totals(each)) for each in used]

    def covariance(self, fit: Fit) -> Floats:
        """Of the rates at the mean age. That mean is uncertain too: a site of age a moves it by
        (a − 1)/N. A cluster with the share h of the information has pulled the fit its way, which
        dividing by √(1 − h) makes up for."""
        covariance = by_site = fit.covariance
        influence = by_site @ (fit.jacobian / fit.probabilities) * (fit.counts > 0)
        ages = np.tile(self.chain.ages, self.chain.plain.cells)
        through_mean = np.outer(fit.rates, ages - 1) / fit.counts.sum()
        scale = np.outer(*[np.maximum(fit.sd, 1e-100)] * 2)
        for counts, totals in self._groupings:
            sums = counts @ (influence + through_mean * (counts is self.by_unit)).T
            share = _fractions(totals @ (influence**2 * fit.probabilities).T)
            residuals = (sums - share * sums.sum(axis=0)) / np.sqrt(
                1 - share.clip(0, _MOST_LEVERAGE)
            )
            values, vectors = np.linalg.eigh((residuals.T @ residuals - by_site) / scale)
            covariance = covariance + (vectors * values.clip(0)) @ vectors.T * scale
        return covariance

    def test(self, parent: Fit, candidates: Ints) -> Tests:
        """Score tests: U² / V, over the factor by which the clusters show V to be too small.

        U is a candidate's score, less what the parent's rates can absorb. V is the mean of its
        expected and its observed variance by site, which is close to −2 log λ also for rare
        changes. The factor is at least that of the single-base rate that the candidate adds to,
        which has many more positions to show it.
        """
        chain, counts, size = self.chain, self.counts, len(parent.index)
        padded = np.append(parent.rates, np.zeros(len(candidates)))
        jacobian = chain.jacobian(np.append(parent.index, candidates)[None], padded[None])[1][0]
        own, added, chances = jacobian[:size], jacobian[size:], parent.probabilities
        weights = fisher_weights(counts, chain.totals(counts), chances)
        pulls = inverse(parent.information, parent.rates > 0) @ own
        effects = added - (added * weights) @ own.T @ pulls
        per_site = weights / np.maximum(chain.totals(counts), 1e-100)
        scores = effects * per_site
        singles = (parent.covariance @ own * per_site)[self._singles_of(candidates)]

        total, expected = scores @ counts, np.maximum(effects**2 @ weights, 1e-100)
        steps = total / expected
        factor = np.maximum(*(self._inflation(each, effects, steps) for each in (scores, singles)))
        statistics = 2 * total.clip(0) ** 2 / (expected + scores**2 @ counts) / factor
        untestable = np.zeros(len(candidates), bool)
        if len(self.by_position):
            exposed = self._groupings[-1][1] @ chain.direct[candidates].T
            untestable = 1 / (_fractions(exposed) ** 2).sum(axis=0) < FEWEST_CARRIERS - 0.5
        return Tests(statistics, untestable)

    def _inflation(self, scores: Floats, effects: Floats, steps: Floats) -> Floats:
        """Of each row of `scores`, once the candidate of that row has had its step. A cluster's
        residual is the one that a fit without it would leave (the jackknife)."""
        by_site, factor = np.maximum(scores**2 @ self.counts, 1e-100), np.ones(len(scores))
        for counts, totals in self._groupings:
            residuals = counts @ scores.T - totals @ (scores * effects).T * steps
            share = _fractions(counts @ (scores**2).T)
            leverage = _fractions(totals @ np.abs(scores * effects).T).clip(0, _MOST_LEVERAGE)
            residuals = (residuals - share * residuals.sum(axis=0)) / (1 - leverage)
            factor += np.maximum((residuals**2).sum(axis=0) / by_site - 1, 0)
        return factor

    def _singles_of(self, candidates: Ints) -> list[int]:
        processes = (self.chain.parameters[i].members[0] for i in candidates)
        changes = (f"{each.before[each.changed]}>{each.after[each.changed]}" for each in processes)
        return [parameter_index(change, self.chain.symmetric) for change in changes]


def _fractions(amounts: Floats) -> Floats:
    fractions: Floats = amounts / np.maximum(amounts.sum(axis=0), 1e-100)
    return fractions
