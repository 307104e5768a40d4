"""Forward selection by likelihood-ratio tests, after section 2.4 of Arndt and Hwa (2005).

Each step refits the model with every candidate. The best is added while its statistic,
−2 log λ = 2 (log L with it − log L without it), is above the threshold.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.inference.fit import (
    STATISTIC_TOLERANCE,
    Fit,
    direct_effects,
    fisher_weights,
    fit_model,
    information,
    inverse,
    maximize_rates,
)
from dinucfit.core.inference.optimizer import Maxima
from dinucfit.core.model.chain import Chain
from dinucfit.core.options import Options
from dinucfit.core.processes import parameter_index
from dinucfit.core.progress import Progress, silent
from dinucfit.core.result.document import Candidate, StopReason


@dataclass(frozen=True)
class Step:
    """Every way to extend `parent` by one process, best first. Each row of `index` is a model."""

    parent: Fit
    index: Ints
    maxima: Maxima
    # Each model's probabilities and their derivatives at the parent's rates.
    at_parent: tuple[Floats, Floats]
    # By how much each statistic is inflated, when the counts are not independent draws.
    inflation: Floats

    @property
    def statistics(self) -> Floats:
        gains = self.maxima.log_likelihood - self.parent.log_likelihood
        return np.maximum(2 * gains, 0) / self.inflation

    def ranked(self, first: Sequence[int], threshold: float) -> "Step":
        favored = np.isin(self.index[:, -1], first) & (self.statistics > threshold)
        # Rounded, so that ties fall in the order of the candidates on every machine.
        order = np.lexsort((-self.statistics.round(6), ~favored))
        found, (probabilities, jacobian) = self.maxima, self.at_parent
        return Step(
            self.parent,
            self.index[order],
            Maxima(found.values[order], found.log_likelihood[order], found.converged[order]),
            (probabilities[order], jacobian[order]),
            self.inflation[order],
        )

    def candidates(self) -> list[Candidate]:
        return describe_candidates(self.parent.chain, self.index[:, -1], self.statistics)

    def picks_best(self, tables: Floats) -> Bools:
        """For each resampled table, whether this step would add the same process.

        Refitting 48 candidates to 500 tables would cost ten times the whole analysis. Instead each
        candidate's log-likelihood on a table is exact at its fit to the data, and a refit from
        there gains ½ gᵀ I⁻¹ g for the gradient g, less what the bound at zero forbids.
        """
        log_ratios, scores, covariance = self._at_maxima
        candidates, size, cells = scores.shape
        gradient = (scores.reshape(-1, cells) @ tables.T).reshape(candidates, size, -1)
        shift = covariance @ gradient
        below_zero = np.minimum(self.maxima.values[:, -1:] + shift[:, -1], 0)
        gain = ((gradient * shift).sum(axis=1) - below_zero**2 / covariance[:, -1, -1:]) / 2

        parent = self.parent
        gradient = parent.jacobian @ (tables / parent.probabilities).T
        shift = inverse(parent.information, parent.rates > 0) @ gradient
        statistics = log_ratios @ tables.T + gain - (gradient * shift).sum(axis=0) / 2
        same: Bools = (statistics / self.inflation[:, None]).argmax(axis=0) == 0
        return same

    def inflation_among(self, blocks: Floats) -> Floats:
        """For each candidate, the factor by which −2 log λ is too large for chi-square.

        For one added rate that is its real variance over the one that the likelihood claims, I⁻¹.
        The real one is B Var(I⁻¹ score) over B independent blocks (the sandwich estimate).
        `blocks` is [block, cell]: what each adds to the counts.
        """
        _, scores, covariance = self._at_maxima
        influence = np.einsum("mk,mkc->mc", covariance[:, -1], scores)
        variance = len(blocks) * (blocks @ influence.T).var(axis=0, ddof=1)
        # Dependent sites give no more evidence than independent ones. A ratio below 1 is noise.
        inflation: Floats = np.maximum(variance / covariance[:, -1, -1], 1)
        return inflation

    @cached_property
    def _at_maxima(self) -> tuple[Floats, Floats, Floats]:
        """For each candidate: log(P / the parent's P), the scores J / P, and I⁻¹."""
        chain, counts, rates = self.parent.chain, self.parent.counts, self.maxima.values
        # Candidates that ended at zero have the parent's fit, whose derivatives are known.
        probabilities, jacobian = (each.copy() for each in self.at_parent)
        if (moved := rates[:, -1] > 0).any():
            probabilities[moved], jacobian[moved] = chain.jacobian(self.index[moved], rates[moved])
        free = rates > 0
        free[:, -1] = True
        weights = fisher_weights(counts, chain.totals(counts), probabilities)
        return (
            np.log(probabilities / self.parent.probabilities),
            jacobian / probabilities[:, None] * (counts > 0),
            inverse(information(jacobian, weights), free),
        )


@dataclass(frozen=True)
class Selection:
    """`steps[k]` extends `fits[k]`; there may be one for the last fit too."""

    fits: list[Fit]
    steps: list[Step]
    stop_reason: StopReason

    def left_out(self) -> list[Candidate]:
        return self.steps[-1].candidates() if len(self.steps) == len(self.fits) else []


def select(
    chain: Chain,
    counts: Floats,
    options: Options,
    progress: Progress = silent,
    inflation: Callable[[Step], Floats] | None = None,
    first: Sequence[int] = (),
) -> Selection:
    """`inflation` gives that of a step, for counts that need them. The candidates in `first`
    go ahead of all others when they pass the threshold."""
    fits = [fit_model(chain, counts, first_model(chain, options))]
    steps: list[Step] = []
    while fits[-1].reliable:
        progress("Selecting neighbor processes", len(steps) / (options.max_processes + 1))
        step = _fit_candidates(fits[-1])
        if step is None:
            return Selection(fits, steps, "no_candidates")
        if inflation:
            step = replace(step, inflation=inflation(step))
        step = step.ranked(first, options.threshold)
        steps.append(step)
        if step.statistics[0] <= options.threshold:
            return Selection(fits, steps, "threshold")
        if len(fits) > options.max_processes:
            return Selection(fits, steps, "max_processes")
        fits.append(fit_model(chain, counts, step.index[0], step.maxima.values[0]))
    return Selection(fits, steps, "unreliable_fit")


def first_model(chain: Chain, options: Options) -> Ints:
    """The single-base parameters, and those that the options include."""
    included = dict.fromkeys(parameter_index(text, chain.symmetric) for text in options.include)
    return np.array([*range(chain.singles), *included])


def testable_candidates(parent: Fit) -> list[int]:
    """One that acts on no site, or just like a sum of the model's processes, has no test."""
    design = direct_effects(parent.chain, parent.counts)
    model = design[parent.index]
    unexplained = design - design @ np.linalg.pinv(model, 1e-8) @ model
    distinct = np.flatnonzero(np.abs(unexplained).max(axis=1) > 1e-6).tolist()
    return [i for i in distinct if i >= parent.chain.singles]


def _fit_candidates(parent: Fit) -> Step | None:
    chain, size = parent.chain, len(parent.index)
    if not (testable := testable_candidates(parent)):
        return None
    # All refits start from the parent, so one set of derivatives serves them all.
    everything = np.append(parent.index, testable)
    padded = np.append(parent.rates, np.zeros(len(testable)))
    probabilities, jacobian = chain.jacobian(everything[None], padded[None])
    columns = np.array([[*range(size), size + k] for k in range(len(testable))])
    index = everything[columns]
    at_parent = probabilities.repeat(len(testable), axis=0), jacobian[0, columns]
    found = maximize_rates(
        chain,
        parent.counts,
        index,
        padded[: size + 1],
        at_parent[1],
        STATISTIC_TOLERANCE,
        probabilities,
    )
    return Step(parent, index, found, at_parent, np.ones(len(testable)))


def describe_candidates(chain: Chain, index: Ints, statistics: Floats) -> list[Candidate]:
    tests = len(chain.parameters) - chain.singles
    return [
        Candidate(
            process=chain.parameters[i].id,
            label=chain.parameters[i].label,
            lrt=statistic,
            log10_p=log10_p_value(statistic, tests=tests),
        )
        for i, statistic in zip(index, statistics.tolist(), strict=True)
    ]


def log10_p_value(statistic: float, degrees_of_freedom: int = 1, tests: int = 1) -> float:
    """The upper tail of the chi-square distribution, with Bonferroni's correction for `tests`.

    As a logarithm, because a statistic above 1,500 has a P-value too small for a float.
    """
    if statistic <= 0:
        return 0.0
    half = statistic / 2
    # For whole degrees of freedom the tail is a finite sum (Abramowitz and Stegun, 26.4.4-5).
    odd = degrees_of_freedom % 2
    powers = [k + odd / 2 for k in range(degrees_of_freedom // 2)]
    terms = [power * math.log(half) - half - math.lgamma(power + 1) for power in powers]
    if odd:
        terms.append(_log_erfc(math.sqrt(half)))
    top = max(terms)
    log_tail = top + math.log(sum(math.exp(term - top) for term in terms))
    return min(0.0, (log_tail + math.log(tests)) / math.log(10))


def _log_erfc(x: float) -> float:
    if x < 25:
        return math.log(math.erfc(x))
    u = 1 / (2 * x * x)
    return -x * x - math.log(x * math.sqrt(math.pi)) + math.log(1 - u + 3 * u**2 - 15 * u**3)
