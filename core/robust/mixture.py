"""Units of unequal age. A unit of age a has P = exp(a Q), and the mean age is 1.

The ages have a free distribution on a grid, which is fitted with the rates by EM (Laird 1978).
Each unit is then spread over the age classes by its posterior, and all further fits are to the
tables of these classes.

A change at one half of a CpG protects the other. Taken as independent, the two would put the CpG
rate half a percent too high, so no likelihood of a unit holds both.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.inference.evidence import POSITION, Evidence
from dinucfit.core.inference.fit import Fit, maximize_rates
from dinucfit.core.inference.optimizer import maximize
from dinucfit.core.inference.quantities import rate_outside_cpg
from dinucfit.core.model.chain import Chain
from dinucfit.core.model.scaled import AgedChain
from dinucfit.core.progress import Progress, silent
from dinucfit.core.robust.units import C_OF_CPG, G_OF_CPG, MOST_CLUSTERS, Chunk, Units

# In substitutions per site. Beyond it nothing can be aligned.
OLDEST = 1.5
_CLASSES, _ROUNDS = 14, 25
# The distribution of ages is taken from so many units. Then every unit is weighed by it.
_SAMPLE = 30_000
# In units of the mean age, which is all but unknown when hardly a site has changed.
_MOST_RELATIVE_AGE = 50.0
# Ages are taken as equal unless the mixture raises 2 log L by more than this.
_LEAST_STATISTIC = 10.0
_SETTLED = 5e-4


def log_probabilities(chain: Chain, index: Ints, rates: Floats, ages: Floats) -> Floats:
    """Return log P as [cell, age], for the rates times each of the ages."""
    return np.log(chain.probabilities(np.tile(index, (len(ages), 1)), ages[:, None] * rates)).T


def likelihoods(tables: Floats, log_p: Floats) -> Floats:
    """Return the likelihood of each unit's table as [unit, age], with 1 as its largest."""
    logs = tables @ log_p
    # Far smaller numbers are slow to compute with.
    relative: Floats = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -100))
    return relative


def posterior(likelihood: Floats, prior: Floats) -> Floats:
    """Return each unit's probability of each age."""
    joint = likelihood * prior
    normalized: Floats = joint / joint.sum(axis=1, keepdims=True)
    return normalized


@dataclass(frozen=True)
class Mixture:
    """The age classes that hold any units. `rates` are those of the model that dates them."""

    chain: Chain
    ages: Floats
    weights: Floats
    rates: Floats
    log_p: Floats

    def weigh(self, chunk: Chunk) -> Floats:
        """Return the posteriors as [unit, kind of site, class of age].

        Each half of a CpG is weighed without the other.
        """
        for_c, for_g = (
            posterior(likelihoods(chunk.tables(self.chain, other), self.log_p), self.weights)
            for other in (G_OF_CPG, C_OF_CPG)
        )
        return np.stack([(for_c + for_g) / 2, for_c, for_g], axis=1)


@dataclass(frozen=True)
class AgedUnits:
    """Copies or blocks, with the distribution of their ages."""

    units: Units
    # The fit that takes their ages as equal, from which the mixture started.
    pooled: Fit
    mixture: Mixture
    # Whether the copies share enough positions to be clustered by them.
    by_position: bool

    @classmethod
    def of(cls, units: Units, pooled: Fit, by_position: bool) -> "AgedUnits":
        return cls(units, pooled, fit_mixture(units, pooled), by_position)

    def evidence(
        self, chain: Chain, clusters: int = MOST_CLUSTERS, progress: Progress = silent
    ) -> Evidence:
        """Return the sites by the cells of `chain` and by age, in at most so many clusters.

        The mean age is 1. Triplets date the units well enough, whatever the chain.
        """
        ages, are_copies = self.mixture.ages, self.units.are_copies
        report = partial(progress, "Sorting the sites by age")
        by_unit, by_position = self.units.clusters(
            chain, len(ages), self.mixture.weigh, clusters, self.by_position, report
        )
        clusterings = {"copy" if are_copies else "block": by_unit[None]}
        if self.by_position:
            clusterings[POSITION] = by_position[None]
        sites = by_unit.sum(axis=0).reshape(-1, len(ages)).sum(axis=0) + 1e-100
        aged = AgedChain(chain, ages * sites.sum() / (sites @ ages))
        evidence = Evidence.of_clusters(aged, clusterings, ages_are_sampled=are_copies)
        return replace(evidence, is_directed=self.units.is_directed)


def fit_mixture(units: Units, pooled: Fit) -> Mixture:
    """Return the distribution of the units' ages, given a fit that takes these as equal."""
    chain, index, rates = pooled.chain, pooled.index, pooled.rates
    equal = Mixture(chain, np.ones(1), np.ones(1), rates, np.log(pooled.probabilities)[:, None])
    sample = units.sample(_SAMPLE).chosen
    tables = np.concatenate(
        [
            units.among(sample[start::2]).tables(chain, without)
            for start, without in enumerate((G_OF_CPG, C_OF_CPG))
        ]
    )
    tables = tables[tables.any(axis=1)]
    if len(tables) < 2 or not pooled.reliable:
        return equal
    sites = tables.sum(axis=1)
    oldest = np.clip(OLDEST / max(rate_outside_cpg(pooled), 1e-9), 2, _MOST_RELATIVE_AGE)
    ages, weights = np.ones(0), np.ones(0)
    for done in range(_ROUNDS):
        if done < 2:
            ages = _grid(tables, chain, index, rates, oldest)
            weights = np.full(len(ages), 1 / len(ages))
        likelihood = likelihoods(tables, log_probabilities(chain, index, rates, ages))
        weights = _fit_weights(likelihood, weights)
        used = weights > 0
        spread = posterior(likelihood[:, used], weights[used])
        counts = (tables.T @ spread).ravel()
        found = maximize_rates(AgedChain(chain, ages[used]), counts, index, rates, tolerance=1e-2)
        mean = sites @ spread @ ages[used] / sites.sum()
        ages, before, rates = ages / mean, rates, found.values[0] * mean
        if done and np.abs(rates - before).sum() < _SETTLED * rates.sum():
            break
    ages, weights = ages[weights > 0], weights[weights > 0]
    log_p = log_probabilities(chain, index, rates, ages)
    mixed = (tables @ log_p).max(axis=1) + np.log(likelihoods(tables, log_p) @ weights)
    if 2 * (mixed.sum() - (tables @ equal.log_p).sum()) < _LEAST_STATISTIC:
        return equal
    return Mixture(chain, ages, weights, rates, log_p)


def _grid(tables: Floats, chain: Chain, index: Ints, rates: Floats, oldest: float) -> Floats:
    """Return ages that span the units' own best, in even steps of √age, whose error is constant."""
    roots = np.linspace(0, np.sqrt(oldest), 41)
    step = roots[1]
    log_likelihood = tables @ log_probabilities(chain, index, rates, roots[1:] ** 2)
    best = roots[1:][log_likelihood.argmax(axis=1)]
    low, high = np.quantile(best, [0.002, 0.998])
    return np.linspace(low - 0.75 * step, high + 0.5 * step, _CLASSES) ** 2


def _fit_weights(likelihood: Floats, start: Floats) -> Floats:
    objective = _WeightLikelihood(likelihood)
    # Steps of EM first: from afar, Newton's would empty classes that a few units depend on.
    weights = start + 1e-4
    for _ in range(5):
        weights = weights * (1 / (likelihood @ weights) @ likelihood) / len(likelihood)
    found: Floats = maximize(objective, weights[None], weights[None] > -1, 1e-2, 50).values[0]
    normalized: Floats = found / found.sum()
    return normalized


class _WeightLikelihood:
    """Σ log(L w) − n Σ w, whose maximum over w ≥ 0 is the likeliest w that sums to 1."""

    def __init__(self, likelihood: Floats) -> None:
        self._likelihood = self._ratios = likelihood
        self.sites: Floats = np.array([float(len(likelihood))])

    def evaluate(self, rows: Ints, values: Floats) -> tuple[Floats, Floats]:
        mixed = self._likelihood @ values[0] + 1e-9
        self._ratios = self._likelihood / mixed[:, None]
        value = np.log(mixed).sum() - self.sites * values.sum()
        return value, self._ratios.sum(axis=0)[None] - self.sites

    def curvature(self, rows: Ints, values: Floats, step: Floats, change: Floats) -> Floats:
        return (self._ratios.T @ self._ratios + 1e-3 * np.eye(values.shape[1]))[None]
