"""One step of the selection: every candidate, added in turn to one model.

A candidate's statistic is −2 log λ = 2 (log L with it − log L without it). Where sites come in
clusters, it is divided by the factor by which these widen the candidate's variance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.inference.evidence import (
    FEWEST_MOTIF_POSITIONS,
    FEWEST_POSITIONS,
    POSITION,
    Evidence,
)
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
from dinucfit.core.inference.motif_screen import site_weights
from dinucfit.core.inference.optimizer import Maxima
from dinucfit.core.inference.sandwich import sandwich
from dinucfit.core.inference.significance import log10_p_value
from dinucfit.core.model.chain import Chain
from dinucfit.core.processes import LETTERS, letter_penalty, parameter_index
from dinucfit.core.result.document import Candidate

# With clusters only the leading candidates are refitted, and the others keep their score statistic.
# With classes of age, where a refit costs many times as much, all of them do.
_REFITS = 4
_FAR_MORE = 2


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
    # The candidates are the leading ones of all motifs.
    of_motifs: bool = False

    @cached_property
    def penalties(self) -> Floats:
        """What each candidate's letters add to the threshold."""
        return _penalties(self.parent.chain, self.index[:, -1]) * self.of_motifs

    @property
    def margins(self) -> Floats:
        """The statistics less the penalties, which rank the candidates."""
        return self.statistics - self.penalties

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
        """Return the step with its candidates in the order of their margins."""
        # Rounded, so that ties fall in the order of the candidates on every machine.
        return self.among(np.argsort(-self.margins.round(6), kind="stable"))

    def among(self, order: Ints) -> "Step":
        """Return the step with the candidates at these places."""
        found = self.maxima
        maxima = Maxima(found.values[order], found.log_likelihood[order], found.converged[order])
        screen = self.screen and Screen._make(each[order] for each in self.screen)
        return Step(
            self.parent, self.index[order], maxima, self.slopes[order], screen, self.of_motifs
        )

    def best_fit(self) -> Fit:
        """Return the fit of the model with the first candidate."""
        return fit_model(
            self.parent.chain, self.parent.counts, self.index[0], self.maxima.values[0]
        )

    def candidates(self) -> list[Candidate]:
        """Return the candidates as the result lists them.

        Among motifs, Bonferroni's correction gives each the weight exp(−penalty / 2).
        """
        chain = self.parent.chain
        tests = np.full(len(self.index), float(len(chain.parameters) - chain.singles))
        if self.of_motifs:
            of_place = sum(np.exp(-letter_penalty(letter) / 2) for letter in LETTERS)
            tests = chain.singles * (of_place ** (chain.width - 1) - 1) * np.exp(self.penalties / 2)
        return [
            Candidate(
                process=chain.parameter(i).id,
                label=chain.parameter(i).label,
                lrt=statistic,
                log10_p=log10_p_value(statistic, tests=own_tests),
            )
            for i, statistic, own_tests in zip(
                self.index[:, -1], self.statistics.tolist(), tests, strict=True
            )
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
        same: Bools = (statistics - self.penalties[:, None] / 2).argmax(axis=0) == 0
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


def distinct_candidates(parent: Fit, candidates: Ints) -> Ints:
    """Return the candidates that act on some site, and unlike any sum of the model's processes."""
    both = direct_effects(parent.chain, parent.counts, np.append(parent.index, candidates))
    model, design = np.split(both, [len(parent.index)])
    unexplained = design - design @ np.linalg.pinv(model, 1e-8) @ model
    distinct: Ints = candidates[np.abs(unexplained).max(axis=1) > 1e-6]
    return distinct


def _penalties(chain: Chain, candidates: Ints) -> Floats:
    return np.array([chain.parameter(number).members[0].penalty for number in candidates])


def try_candidates(
    evidence: Evidence,
    parent: Fit,
    candidates: Ints,
    *,
    of_motifs: bool = False,
    sure: Sequence[int] = (),
) -> Step:
    """Return the step that adds each of the candidates in turn to a fit of the evidence.

    Those that are `sure` are refitted even if they do not lead.
    """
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
        return Step(parent, index, refit(np.arange(len(index))), slopes, None, of_motifs)
    screen = screen_candidates(evidence, parent, candidates, slopes, of_motifs=of_motifs)
    if of_motifs:
        screen = screen._replace(inflation=_common_inflation(evidence, candidates, screen))
    maxima = Maxima(
        np.tile(start, (len(index), 1)),
        parent.log_likelihood + screen.statistics / 2,
        np.ones(len(index), bool),
    )
    if chain.is_aged:
        return Step(parent, index, maxima, slopes, screen, of_motifs)
    scaled = screen.statistics / screen.inflation * screen.is_testable
    scaled -= _penalties(chain, candidates) * of_motifs
    scaled[[number in sure for number in candidates]] = np.inf
    leading = np.argsort(-scaled, kind="stable")[:_REFITS]
    found = refit(leading)
    maxima.values[leading], maxima.converged[leading] = found.values, found.converged
    maxima.log_likelihood[leading] = found.log_likelihood
    return Step(parent, index, maxima, slopes, screen, of_motifs)


def _common_inflation(evidence: Evidence, candidates: Ints, screen: Screen) -> Floats:
    """Return each motif's inflation, but at least that of the likeliest motif of its change.

    Otherwise a motif would beat a likelier one by the noise of its inflation, or by leaving out the
    contexts that are least certain, such as those in which a hidden ancestor may have had a CpG.
    One that positions inflate far more than the leader owes its likelihood to them, and is passed.
    """
    changes, inflation = np.array(_singles_of(evidence.chain, candidates)), screen.inflation.copy()
    statistics = screen.statistics * screen.is_testable
    penalties = _penalties(evidence.chain, candidates)
    for change in set(changes.tolist()):
        own = np.flatnonzero(changes == change)
        of_leader = inflation[own[(statistics / inflation - penalties)[own].argmax()]]
        if POSITION in evidence.clusterings:
            own = own[inflation[own] < _FAR_MORE * of_leader]
        likeliest = own[(statistics / of_leader - penalties)[own].argmax()]
        inflation[own] = inflation[own].clip(inflation[likeliest])
    return inflation


def _extended_jacobians(own: Floats, slopes: Floats) -> Floats:
    """Return [candidate, rate, cell]: the parent's derivatives, and last the candidate's."""
    return np.concatenate([np.tile(own, (len(slopes), 1, 1)), slopes[:, None]], axis=1)


def screen_candidates(
    evidence: Evidence, parent: Fit, candidates: Ints, slopes: Floats, *, of_motifs: bool
) -> Screen:
    """Return the score tests of the candidates, whose derivatives of P are `slopes`.

    The statistic is U² / V. U is a candidate's score, less what the parent's rates can absorb. V
    is the mean of its expected and its observed variance by site, which keeps the statistic close
    to −2 log λ also for rare changes.

    The inflation is the sandwich of U over its variance by site, once the candidate has had its
    scoring step, so that a true process does not count as variation among the clusters. Few
    positions or blocks may carry a process. So the inflation is at least that of the single-base
    rate which it adds to, and which has many more to show it. That holds only with classes of
    age, since otherwise a single-base rate also varies with the speed of the cluster. Among
    positions it always holds, and a search through the many motifs needs it.
    """
    chain, counts, totals = parent.chain, parent.counts, parent.chain.totals(parent.counts)
    weights = fisher_weights(counts, totals, parent.probabilities)
    if of_motifs:
        weights = totals * site_weights(parent)
    per_site, own = weights / np.maximum(totals, 1e-100), information(parent.jacobian, weights)
    absorbed = inverse(own, parent.rates > 0) @ parent.jacobian
    effects = slopes - (slopes * weights) @ parent.jacobian.T @ absorbed
    scores = effects * per_site
    total, expected = scores @ counts, np.maximum(effects**2 @ weights, 1e-100)
    statistics = 2 * total.clip(0) ** 2 / (expected + scores**2 @ counts)
    is_testable = np.ones(len(candidates), bool)
    if not evidence.clusterings:
        return Screen(statistics, np.ones(len(scores)), is_testable, np.zeros((len(scores), 0)))

    def inflation_of(influence: Floats) -> tuple[Floats, Floats]:
        after_step = chain.totals(influence * effects) * (total / expected)[:, None]
        errors = sandwich(evidence, (influence - after_step)[None], counts[None], jackknife=True)
        by_cluster = np.vstack([values[0] for values, _ in errors.by_cluster.values()])
        return (errors.variances()[0] / errors.site_variances)[0], by_cluster.T

    inflation, influences = inflation_of(scores)
    if chain.is_aged or (of_motifs and POSITION in evidence.clusterings):
        of_singles = (inverse(own, parent.exposed) @ parent.jacobian * per_site)[
            _singles_of(chain, candidates)
        ]
        inflation = np.maximum(inflation, inflation_of(of_singles)[0])
    if POSITION in evidence.clusterings:
        sites = evidence.clusterings[POSITION][0] @ chain.totals(chain.acts(candidates)).T
        effective_positions = sites.sum(axis=0) ** 2 / np.maximum((sites**2).sum(axis=0), 1e-100)
        is_papers = [chain.parameter(number).members[0].is_papers for number in candidates]
        fewest = np.where(is_papers, FEWEST_POSITIONS, FEWEST_MOTIF_POSITIONS)
        is_testable = effective_positions >= fewest - 0.5
    return Screen(statistics, inflation, is_testable, influences)


def _singles_of(chain: Chain, candidates: Ints) -> list[int]:
    """Return for each neighbor process the single-base parameter that makes the same change."""
    changes = (chain.parameter(i).members[0].single for i in candidates)
    return [parameter_index(change.id, chain.symmetric) for change in changes]
