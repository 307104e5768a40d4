"""Units of unequal age. A unit of age a has P = exp(a Q), and the mean age is 1.

The ages have a free distribution on a grid, which is fitted with the rates by EM (Laird 1978).
Each unit is then spread over the age classes by its posterior, and all further fits are to the
tables of these classes.

A change at one half of a CpG protects the other. Taken as independent, the two would put the CpG
rate half a percent too high, so no likelihood of a unit holds both.
"""

from dataclasses import dataclass

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.inference.fit import Fit, maximize_rates
from dinucfit.core.inference.optimizer import maximize
from dinucfit.core.model.chain import Chain
from dinucfit.core.robust.units import C_OF_CPG, G_OF_CPG, Chunk, Units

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


class AgedChain(Chain):
    """A chain at several ages at once. Cell c at the k-th age is cell `c * len(ages) + k`."""

    def __init__(self, plain: Chain, ages: Floats) -> None:
        self.plain, self.ages = plain, ages
        self.symmetric, self.width = plain.symmetric, plain.width
        self.parameters, self.singles = plain.parameters, plain.singles
        self.cells = plain.cells * len(ages)
        self.direct = plain.direct.repeat(len(ages), axis=1)

    def totals(self, counts: Floats) -> Floats:
        by_age = counts.reshape(*counts.shape[:-1], -1, len(self.ages)).mT
        return self.plain.totals(by_age).mT.reshape(counts.shape)

    def probabilities(self, index: Ints, rates: Floats) -> Floats:
        return self._joined(self.plain.probabilities(*self._at_each_age(index, rates)))

    def score(self, index: Ints, rates: Floats, counts: Floats) -> tuple[Floats, Floats]:
        by_age = counts.reshape(len(counts), -1, len(self.ages)).mT.reshape(-1, self.plain.cells)
        probabilities, gradients = self.plain.score(*self._at_each_age(index, rates), by_age)
        gradient = self.ages @ gradients.reshape(len(rates), len(self.ages), -1)
        return self._joined(probabilities), gradient

    def jacobian(self, index: Ints, rates: Floats) -> tuple[Floats, Floats]:
        probabilities, jacobians = self.plain.jacobian(*self._at_each_age(index, rates))
        jacobians *= np.tile(self.ages, len(rates))[:, None, None]
        return self._joined(probabilities), self._joined(jacobians)

    def _at_each_age(self, index: Ints, rates: Floats) -> tuple[Ints, Floats]:
        aged = rates[:, None] * self.ages[:, None]
        return index.repeat(len(self.ages), axis=0), aged.reshape(-1, rates.shape[1])

    def _joined(self, values: Floats) -> Floats:
        """From [model and age, ..., cell] to [model, ..., cell and age]."""
        by_age = np.moveaxis(values.reshape(-1, len(self.ages), *values.shape[1:]), 1, -1)
        return by_age.reshape(*by_age.shape[:-2], -1)

    def pooled(self, fit: Fit) -> Fit:
        """The fit as it shows in the table of all ages together."""
        shape = self.plain.cells, len(self.ages)
        sites = self.totals(fit.counts).reshape(shape) + 1e-9
        weights = sites / sites.sum(axis=1, keepdims=True)
        probabilities, jacobian = (
            (each.reshape(*each.shape[:-1], *shape) * weights).sum(axis=-1)
            for each in (fit.probabilities, fit.jacobian)
        )
        counts = fit.counts.reshape(shape).sum(axis=1).round()
        return Fit(self.plain, counts, fit.index, fit.rates, fit.converged, probabilities, jacobian)


def log_probabilities(chain: Chain, index: Ints, rates: Floats, ages: Floats) -> Floats:
    """[cell, age]"""
    return np.log(chain.probabilities(np.tile(index, (len(ages), 1)), ages[:, None] * rates)).T


def likelihoods(tables: Floats, log_p: Floats) -> Floats:
    """[unit, age], with 1 as each unit's largest."""
    logs = tables @ log_p
    # Far smaller numbers are slow to compute with.
    relative: Floats = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -100))
    return relative


def posterior(likelihood: Floats, prior: Floats) -> Floats:
    joint = likelihood * prior
    normalized: Floats = joint / joint.sum(axis=1, keepdims=True)
    return normalized


def rate_outside_cpg(fit: Fit) -> float:
    """The substitutions per site, averaged over the ancestral sites that are in no CpG."""
    chain = fit.chain
    triplet = np.arange(chain.states) // 4 ** (chain.width // 2 - 1) % 64
    sites = fit.counts[chain.cell_of].sum(axis=1) * (triplet // 4 != 6) * (triplet % 16 != 6)
    rates = (fit.rates @ chain.direct[fit.index])[chain.cell_of].sum(axis=1)
    return float(sites @ rates / max(sites.sum(), 1))


@dataclass(frozen=True)
class Mixture:
    """The age classes that hold any units. `rates` are those of the model that dates them."""

    chain: Chain
    ages: Floats
    weights: Floats
    rates: Floats
    log_p: Floats

    def weigh(self, chunk: Chunk) -> Floats:
        """[unit, kind of site, class]. Each half of a CpG is weighed without the other."""
        for_c, for_g = (
            posterior(likelihoods(chunk.tables(self.chain, other), self.log_p), self.weights)
            for other in (G_OF_CPG, C_OF_CPG)
        )
        return np.stack([(for_c + for_g) / 2, for_c, for_g], axis=1)


def fit_mixture(units: Units, pooled: Fit) -> Mixture:
    """`pooled` is a fit to these units that takes their ages as equal."""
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
    """It spans the units' own best ages, in even steps of √age, whose error is the same at all."""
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
