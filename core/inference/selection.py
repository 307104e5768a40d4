"""Forward selection: refit with each candidate, and add the best while it is supported."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.inference.fit import Fit, direct_effects, fit_model
from dinucfit.core.inference.optimizer import Maxima, maximize
from dinucfit.core.inference.significance import log10_p_value
from dinucfit.core.model.chain import Chain
from dinucfit.core.options import Options
from dinucfit.core.processes import parameter_index
from dinucfit.core.progress import Progress, silent
from dinucfit.core.result.document import StopReason
from dinucfit.core.result.models import Candidate


@dataclass(frozen=True)
class Contest:
    """Every way to extend `parent` by one process, best first. Each row of `index` is a model."""

    parent: Fit
    index: Ints
    maxima: Maxima
    # Each model's probabilities and their derivatives at the parent's rates.
    at_parent: tuple[Floats, Floats]
    # By how much each statistic is inflated, when the counts are not independent draws.
    scales: Floats

    @property
    def statistics(self) -> Floats:
        gains = self.maxima.log_likelihood - self.parent.log_likelihood
        return np.maximum(2 * gains, 0) / self.scales

    def ranked(self, first: Sequence[int], threshold: float) -> "Contest":
        favored = np.isin(self.index[:, -1], first) & (self.statistics > threshold)
        # Rounded, so that ties fall in the order of the candidates on every machine.
        order = np.lexsort((-self.statistics.round(6), ~favored))
        found, (probabilities, jacobian) = self.maxima, self.at_parent
        return Contest(
            self.parent,
            self.index[order],
            Maxima(found.rates[order], found.log_likelihood[order], found.converged[order]),
            (probabilities[order], jacobian[order]),
            self.scales[order],
        )

    def candidates(self) -> list[Candidate]:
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


@dataclass(frozen=True)
class Selection:
    """`contests[k]` extends `fits[k]`; there may be one for the last fit too."""

    fits: list[Fit]
    contests: list[Contest]
    stop_reason: StopReason

    def left_out(self) -> list[Candidate]:
        return self.contests[-1].candidates() if len(self.contests) == len(self.fits) else []


def select(
    chain: Chain,
    counts: Floats,
    options: Options,
    progress: Progress = silent,
    scales: Callable[[Contest], Floats] | None = None,
    first: Sequence[int] = (),
) -> Selection:
    """`scales` gives a contest's scales, for counts that need them. The candidates in `first`
    go ahead of all others when they pass the threshold."""
    included = dict.fromkeys(parameter_index(text, chain.symmetric) for text in options.include)
    fits = [fit_model(chain, counts, np.array([*range(chain.singles), *included]))]
    contests: list[Contest] = []
    while fits[-1].reliable:
        progress("Selecting neighbor processes", len(contests) / (options.max_processes + 1))
        contest = _hold_contest(fits[-1])
        if contest is None:
            return Selection(fits, contests, "no_candidates")
        if scales:
            contest = replace(contest, scales=scales(contest))
        contest = contest.ranked(first, options.threshold)
        contests.append(contest)
        if contest.statistics[0] <= options.threshold:
            return Selection(fits, contests, "threshold")
        if len(fits) > options.max_processes:
            return Selection(fits, contests, "max_processes")
        fits.append(fit_model(chain, counts, contest.index[0], contest.maxima.rates[0]))
    return Selection(fits, contests, "unreliable_fit")


def _hold_contest(parent: Fit) -> Contest | None:
    chain, size = parent.chain, len(parent.index)
    # A candidate that acts on no site, or just like a sum of the model's processes, has no test.
    design = direct_effects(chain, parent.counts)
    model = design[parent.index]
    unexplained = design - design @ np.linalg.pinv(model, 1e-8) @ model
    entrants = [
        i for i in np.flatnonzero(np.abs(unexplained).max(axis=1) > 1e-6) if i >= chain.singles
    ]
    if not entrants:
        return None
    # All refits start from the parent, so one set of derivatives serves them all.
    everything = np.append(parent.index, entrants)
    padded = np.append(parent.rates, np.zeros(len(entrants)))
    probabilities, jacobian = chain.jacobian(everything[None], padded[None])
    columns = np.array([[*range(size), size + k] for k in range(len(entrants))])
    index = everything[columns]
    at_parent = probabilities.repeat(len(entrants), axis=0), jacobian[0, columns]
    found = maximize(chain, parent.counts, index, padded[: size + 1], at_parent[1])
    return Contest(parent, index, found, at_parent, np.ones(len(entrants)))
