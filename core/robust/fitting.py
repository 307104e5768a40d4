"""From units to nested models with their errors."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.inference.estimates import describe_model
from dinucfit.core.inference.fit import Fit, fit_model
from dinucfit.core.inference.selection import describe_candidates, first_model, testable_candidates
from dinucfit.core.model.chain import Chain
from dinucfit.core.model.stationary import gc_content, stationary_dinucleotides
from dinucfit.core.options import Options
from dinucfit.core.progress import Progress, silent
from dinucfit.core.result.document import Candidate, Model, StopReason
from dinucfit.core.robust.mixture import AgedChain, Mixture, fit_mixture
from dinucfit.core.robust.scatter import Scatter
from dinucfit.core.robust.units import Units


@dataclass(frozen=True)
class AgedUnits:
    units: Units
    # The fit that the mixture started from.
    pooled: Fit
    mixture: Mixture
    share_positions: bool

    @classmethod
    def of(cls, units: Units, pooled: Fit, share_positions: bool) -> "AgedUnits":
        return cls(units, pooled, fit_mixture(units, pooled), share_positions)

    def scatter(self, chain: Chain, progress: Progress = silent) -> Scatter:
        """Triplets date the units well enough, whatever the chain."""
        ages = self.mixture.ages
        by_unit, by_position = self.units.clusters(
            chain,
            len(ages),
            self.mixture.weigh,
            self.share_positions,
            partial(progress, "Sorting the sites by age"),
        )
        sites = by_unit.sum(axis=0).reshape(-1, len(ages)).sum(axis=0)
        return Scatter(AgedChain(chain, ages * sites.sum() / (sites @ ages)), by_unit, by_position)

    def fit(self, scatter: Scatter, index: Ints) -> Fit:
        known = dict(zip(self.pooled.index.tolist(), self.mixture.rates, strict=True))
        start = np.array([known.get(i, 0.0) for i in index.tolist()])
        return fit_model(scatter.chain, scatter.counts, index, start)


@dataclass(frozen=True)
class Nested:
    """`candidates[k]` would extend `fits[k]`, best first; the last fit may have some too."""

    # As they show in the table of all ages together.
    fits: list[Fit]
    covariances: list[Floats]
    candidates: list[list[Candidate]]
    stop_reason: StopReason
    # The labels of the candidates that would have been added, but for their few positions.
    untestable: list[str]
    age_cv: float
    # The age classes, and the fraction of the sites in each.
    ages: Floats
    by_age: Floats

    def left_out(self) -> list[Candidate]:
        return self.candidates[-1] if len(self.candidates) == len(self.fits) else []

    def describe(self, table: Floats, count: int, seed: int) -> tuple[list[Model], list[Floats]]:
        """The columns, and `count` replicates of each."""
        random, models, replicates = np.random.default_rng(seed), [], []
        for fit, covariance, rivals in zip(
            self.fits, self.covariances, [[], *self.candidates], strict=False
        ):
            replicates.append(_draw(fit, covariance, count, random))
            models.append(describe_model(fit, rivals, None, table, replicates[-1]))
            # The deviance and its kin hold only for independent sites.
            models[-1].fit = None
        return models, replicates


def select(aged: AgedUnits, chain: Chain, options: Options, progress: Progress) -> Nested:
    """Forward selection as in the paper, by the tests of `Scatter`."""
    scatter = aged.scatter(chain, progress)
    fits = [aged.fit(scatter, first_model(chain, options))]
    steps: list[list[Candidate]] = []
    untestable: list[str] = []
    stop: StopReason = "unreliable_fit"
    while (parent := fits[-1]).reliable:
        progress("Selecting neighbor processes", 1)
        offered = np.array(testable_candidates(scatter.chain.pooled(parent)))
        if not len(offered):
            stop = "no_candidates"
            break
        tests = scatter.test(parent, offered)
        refused = offered[tests.untestable & (tests.statistics > options.threshold)]
        untestable = [chain.parameters[i].label for i in refused]
        statistics = tests.statistics * ~tests.untestable
        order = np.argsort(-statistics.round(6), kind="stable")
        steps.append(describe_candidates(chain, offered[order], statistics[order]))
        if statistics.max() <= options.threshold or len(fits) > options.max_processes:
            stop = "threshold" if statistics.max() <= options.threshold else "max_processes"
            break
        fits.append(aged.fit(scatter, np.append(parent.index, offered[order[0]])))
    pooled = [scatter.chain.pooled(fit) for fit in fits]
    covariances = [scatter.covariance(fit) for fit in fits]
    return Nested(
        pooled,
        covariances,
        steps,
        stop,
        untestable,
        scatter.age_cv,
        scatter.chain.ages,
        scatter.by_age,
    )


def _draw(fit: Fit, covariance: Floats, count: int, random: np.random.Generator) -> Floats:
    """Rates from the normal distribution, held at 0 or above, and then their stationary GC."""
    known = np.isfinite(fit.known_rates)
    rates, gc = np.full((count, len(known)), np.nan), np.full(count, np.nan)
    if count and fit.reliable and known.any():
        own = covariance[np.ix_(known, known)]
        sd = np.sqrt(np.diag(own))
        root = np.linalg.cholesky(own / np.outer(sd, sd) + 1e-9 * np.eye(len(sd)))
        shifts = random.standard_normal((count, len(sd))) @ root.T * sd
        rates[:, known] = (fit.rates[known] + shifts).clip(0)
        if known.all():
            gc = gc_content(stationary_dinucleotides(fit.chain.symmetric, fit.index, rates))
    return np.column_stack([rates, gc])
