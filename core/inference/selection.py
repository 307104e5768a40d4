"""Forward selection by likelihood-ratio tests, after section 2.4 of Arndt and Hwa (2005).

Each step refits the model with the candidates. The best is added while its statistic,
−2 log λ = 2 (log L with it − log L without it), is above the threshold. Where sites come in
clusters, the statistic is divided by the factor by which these widen the candidate's variance.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.inference.evidence import POSITION, Evidence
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
from dinucfit.core.inference.sandwich import sandwich
from dinucfit.core.inference.significance import log10_p_value
from dinucfit.core.model.chain import Chain
from dinucfit.core.options import Options
from dinucfit.core.processes import parameter_index
from dinucfit.core.progress import Progress, silent
from dinucfit.core.result.document import Candidate, StopReason

# A process that acts on fewer positions cannot be told from the effects of these positions.
FEWEST_POSITIONS = 3
# With clusters only the leading candidates are refitted, and the others keep their score statistic.
# With classes of age, where a refit costs many times as much, all of them do.
_REFITS = 4


class Screen(NamedTuple):
    """What the scores at the smaller model say of each candidate, without a refit."""

    # The score statistic, which is close to −2 log λ.
    statistics: Floats
    # By how much the clusters widen the variance of the candidate's rate.
    inflation: Floats
    # False for one that acts on too few positions.
    is_testable: Bools
    # [candidate, cluster]: each cluster's influence on the score.
    influences: Floats


@dataclass(frozen=True)
class Step:
    """Every way to extend `parent` by one process, best first. Each row of `index` is a model."""

    parent: Fit
    index: Ints
    maxima: Maxima
    # [candidate, cell]: the derivative of P by its rate, at the parent's rates.
    slopes: Floats
    # None for independent sites.
    screen: Screen | None = None

    @property
    def unchecked_statistics(self) -> Floats:
        """The statistics, also of the candidates that act on too few positions."""
        gains = np.maximum(2 * (self.maxima.log_likelihood - self.parent.log_likelihood), 0)
        return gains / self.screen.inflation if self.screen else gains

    @property
    def statistics(self) -> Floats:
        """Each candidate's −2 log λ over its inflation, or 0 if it cannot be tested."""
        return self.unchecked_statistics * (self.screen.is_testable if self.screen else 1)

    def ranked(self) -> "Step":
        """Return the step with its candidates in the order of their statistics."""
        # Rounded, so that ties fall in the order of the candidates on every machine.
        order, found = np.argsort(-self.statistics.round(6), kind="stable"), self.maxima
        maxima = Maxima(found.values[order], found.log_likelihood[order], found.converged[order])
        screen = self.screen and Screen._make(each[order] for each in self.screen)
        return Step(self.parent, self.index[order], maxima, self.slopes[order], screen)

    def candidates(self) -> list[Candidate]:
        """Return the candidates as the result lists them."""
        chain = self.parent.chain
        tests = len(chain.parameters) - chain.singles
        return [
            Candidate(
                process=chain.parameters[i].id,
                label=chain.parameters[i].label,
                lrt=statistic,
                log10_p=log10_p_value(statistic, tests=tests),
            )
            for i, statistic in zip(self.index[:, -1], self.statistics.tolist(), strict=True)
        ]

    def picks_best(self, tables: Floats) -> Bools:
        """Return for each resampled table whether this step would add the same process.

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
        same: Bools = statistics.argmax(axis=0) == 0
        return same

    @cached_property
    def _at_maxima(self) -> tuple[Floats, Floats, Floats]:
        """For each candidate: log(P / the parent's P), the scores J / P, and I⁻¹."""
        parent, rates = self.parent, self.maxima.values
        chain, counts = parent.chain, parent.counts
        # Candidates that ended at zero have the parent's fit, whose derivatives are known.
        probabilities = np.tile(parent.probabilities, (len(rates), 1))
        jacobian = _extended_jacobians(parent.jacobian, self.slopes)
        if (moved := rates[:, -1] > 0).any():
            probabilities[moved], jacobian[moved] = chain.jacobian(self.index[moved], rates[moved])
        free = rates > 0
        free[:, -1] = True
        weights = fisher_weights(counts, chain.totals(counts), probabilities)
        return (
            np.log(probabilities / parent.probabilities),
            jacobian / probabilities[:, None] * (counts > 0),
            inverse(information(jacobian, weights), free),
        )


@dataclass(frozen=True)
class Selection:
    """The nested models. `steps[k]` extends `fits[k]`; there may be one for the last fit too."""

    fits: list[Fit]
    steps: list[Step]
    stop_reason: StopReason

    def left_out(self) -> list[Candidate]:
        """Return the candidates for one more model, best first."""
        return self.steps[-1].candidates() if len(self.steps) == len(self.fits) else []


def select(evidence: Evidence, options: Options, progress: Progress = silent) -> Selection:
    """Return the nested models, from that of the single-base rates and the included processes on.

    The evidence is that of one group.
    """
    chain, (counts,) = evidence.chain, evidence.counts
    included = dict.fromkeys(parameter_index(text, chain.symmetric) for text in options.include)
    fits = [fit_model(chain, counts, np.array([*range(chain.singles), *included]))]
    steps: list[Step] = []
    while fits[-1].reliable:
        progress("Selecting neighbor processes", len(steps) / (options.max_processes + 1))
        candidates = _distinct_candidates(evidence.at_mean_age(fits[-1]))
        if not len(candidates):
            return Selection(fits, steps, "no_candidates")
        step = try_candidates(evidence, fits[-1], candidates).ranked()
        steps.append(step)
        if step.statistics[0] <= options.threshold:
            return Selection(fits, steps, "threshold")
        if len(fits) > options.max_processes:
            return Selection(fits, steps, "max_processes")
        fits.append(fit_model(chain, counts, step.index[0], step.maxima.values[0]))
    return Selection(fits, steps, "unreliable_fit")


def _distinct_candidates(parent: Fit) -> Ints:
    """Return the neighbor processes that act on some site, and unlike any sum of the model's."""
    design = direct_effects(parent.chain, parent.counts)
    model = design[parent.index]
    unexplained = design - design @ np.linalg.pinv(model, 1e-8) @ model
    distinct = np.flatnonzero(np.abs(unexplained).max(axis=1) > 1e-6)
    return distinct[distinct >= parent.chain.singles]


def try_candidates(evidence: Evidence, parent: Fit, candidates: Ints) -> Step:
    """Return the step that adds each of the candidates in turn to a fit of the evidence."""
    chain, size = parent.chain, len(parent.index)
    # All refits start from the parent, so one set of derivatives serves them all.
    padded = np.append(parent.rates, np.zeros(len(candidates)))
    probabilities, jacobian = chain.jacobian(
        np.append(parent.index, candidates)[None], padded[None]
    )
    own, slopes, start = jacobian[0, :size], jacobian[0, size:], padded[: size + 1]
    index = np.column_stack([np.tile(parent.index, (len(candidates), 1)), candidates])

    def refit(rows: Ints) -> Maxima:
        jacobians = _extended_jacobians(own, slopes[rows])
        return maximize_rates(
            chain, parent.counts, index[rows], start, jacobians, STATISTIC_TOLERANCE, probabilities
        )

    if not evidence.clusterings:
        return Step(parent, index, refit(np.arange(len(index))), slopes)
    screen = _screen(evidence, parent, candidates, slopes)
    maxima = Maxima(
        np.tile(start, (len(index), 1)),
        parent.log_likelihood + screen.statistics / 2,
        np.ones(len(index), bool),
    )
    if chain.is_aged:
        return Step(parent, index, maxima, slopes, screen)
    scaled = screen.statistics / screen.inflation * screen.is_testable
    leading = np.argsort(-scaled, kind="stable")[:_REFITS]
    found = refit(leading)
    maxima.values[leading], maxima.converged[leading] = found.values, found.converged
    maxima.log_likelihood[leading] = found.log_likelihood
    return Step(parent, index, maxima, slopes, screen)


def _extended_jacobians(own: Floats, slopes: Floats) -> Floats:
    """Return [candidate, rate, cell]: the parent's derivatives, and last the candidate's."""
    return np.concatenate([np.tile(own, (len(slopes), 1, 1)), slopes[:, None]], axis=1)


def _screen(evidence: Evidence, parent: Fit, candidates: Ints, slopes: Floats) -> Screen:
    """Return the score tests of the candidates, whose derivatives of P are `slopes`.

    The statistic is U² / V. U is a candidate's score, less what the parent's rates can absorb. V
    is the mean of its expected and its observed variance by site, which keeps the statistic close
    to −2 log λ also for rare changes.

    The inflation is the sandwich of U over its variance by site, once the candidate has had its
    scoring step, so that a true process does not count as variation among the clusters. Few
    positions or blocks may carry a process. So the inflation is at least that of the single-base
    rate which it adds to, and which has many more to show it. That holds only with classes of
    age, since otherwise a single-base rate also varies with the speed of the cluster.
    """
    chain, counts, totals = parent.chain, parent.counts, parent.chain.totals(parent.counts)
    weights = fisher_weights(counts, totals, parent.probabilities)
    per_site = weights / np.maximum(totals, 1e-100)
    absorbed = inverse(parent.information, parent.rates > 0) @ parent.jacobian
    effects = slopes - (slopes * weights) @ parent.jacobian.T @ absorbed
    scores = effects * per_site
    total, expected = scores @ counts, np.maximum(effects**2 @ weights, 1e-100)
    statistics = 2 * total.clip(0) ** 2 / (expected + scores**2 @ counts)

    def inflation_of(influence: Floats) -> tuple[Floats, Floats]:
        after_step = chain.totals(influence * effects) * (total / expected)[:, None]
        errors = sandwich(evidence, (influence - after_step)[None], counts[None], jackknife=True)
        by_cluster = np.vstack([values[0] for values, _ in errors.by_cluster.values()])
        return (errors.variances()[0] / errors.site_variances)[0], by_cluster.T

    inflation, influences = inflation_of(scores)
    is_testable = np.ones(len(candidates), bool)
    if chain.is_aged:
        of_singles = (parent.covariance @ parent.jacobian * per_site)[
            _singles_of(chain, candidates)
        ]
        inflation = np.maximum(inflation, inflation_of(of_singles)[0])
    if POSITION in evidence.clusterings:
        sites = evidence.clusterings[POSITION][0] @ chain.totals(chain.direct[candidates]).T
        effective_positions = sites.sum(axis=0) ** 2 / np.maximum((sites**2).sum(axis=0), 1e-100)
        is_testable = effective_positions >= FEWEST_POSITIONS - 0.5
    return Screen(statistics, inflation, is_testable, influences)


def _singles_of(chain: Chain, candidates: Ints) -> list[int]:
    """Return for each neighbor process the single-base parameter that makes the same change."""
    changes = (chain.parameters[i].members[0].single for i in candidates)
    return [parameter_index(change.id, chain.symmetric) for change in changes]
