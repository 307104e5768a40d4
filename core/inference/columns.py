"""A fit and its replicates as one column of the result's table."""

from collections.abc import Iterable

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.bases import words
from dinucfit.core.inference.bootstrap import bootstrap
from dinucfit.core.inference.estimates import (
    describe_cpg_ratio,
    describe_rates,
    describe_stationary_state,
    known_rates,
)
from dinucfit.core.inference.fit import Fit
from dinucfit.core.inference.optimizer import information
from dinucfit.core.inference.selection import Contest, Selection
from dinucfit.core.inference.sites import as_triplets
from dinucfit.core.progress import Progress
from dinucfit.core.result.models import GoodnessOfFit, Model

# −ln 0.05: a Poisson mean above this would give at least one event 95 times in 100.
_UNSEEN_EVENTS = 3.0


def describe_models(
    selection: Selection, table: Floats, resampled: Iterable[Floats], count: int, progress: Progress
) -> tuple[list[Model], list[Floats]]:
    """The columns and their replicates. `table` has a row for each of the chain's contexts."""
    replicates, wins = bootstrap(selection, resampled, count, progress)
    won = [None, *selection.contests]
    models = [
        _describe_model(fit, won[k], wins[k], table, replicates[k])
        for k, fit in enumerate(selection.fits)
    ]
    return models, replicates


def _describe_model(
    fit: Fit, contest: Contest | None, wins: float | None, table: Floats, replicates: Floats
) -> Model:
    symmetric, rates = fit.chain.symmetric, known_rates(fit.rates, fit.status)
    described = describe_rates(symmetric, fit.index, rates, fit.status, replicates)
    for k, rate in enumerate(described):
        if rate.status == "at_zero" and len(replicates):
            rate.ci95 = (0.0, max(rate.ci95[1] if rate.ci95 else 0, _upper_limit(fit, k)))
    gc, odds = describe_stationary_state(symmetric, fit.index, rates, replicates[:, -1])
    candidates = contest.candidates() if contest else []
    winner = candidates[0] if candidates else None
    expected = table.sum(axis=1, keepdims=True) * fit.probabilities[fit.chain.cell_of]
    return Model(
        added=winner.process if winner else None,
        log_likelihood=fit.log_likelihood,
        lrt=winner.lrt if winner else None,
        log10_p=winner.log10_p if winner else None,
        rates=described,
        stationary_gc=gc,
        stationary_odds_ratios=odds,
        cpg_ratio=describe_cpg_ratio(symmetric, fit.index, rates, replicates[:, :-1]),
        runners_up=candidates[1:],
        selection_frequency=wins,
        fit=_goodness(fit, table, expected),
        expected=_by_triplet(as_triplets(expected)),
        residuals=_by_triplet(_residuals(as_triplets(table), as_triplets(expected))),
    )


def _upper_limit(fit: Fit, k: int) -> float:
    """For a rate of zero. A change that was never seen is never resampled either, so the limit
    comes from the likelihood: where it has fallen by as much as three unseen events make it."""
    slope = min(0.0, float(fit.jacobian[k] @ (fit.counts / fit.probabilities)))
    bend = float(information(fit.jacobian[k : k + 1], fit.counts / fit.probabilities**2)[0, 0])
    return 2 * _UNSEEN_EVENTS / max(float(np.sqrt(slope**2 + 2 * bend * _UNSEEN_EVENTS)) - slope, 1)


def _goodness(fit: Fit, table: Floats, expected: Floats) -> GoodnessOfFit:
    seen, size = table > 0, int(fit.exposed.sum())
    return GoodnessOfFit(
        deviance=max(0.0, 2 * table[seen] @ np.log(table[seen] / expected[seen])),
        degrees_of_freedom=max(0, 3 * int(seen.any(axis=1).sum()) - size),
        aic=2 * size - 2 * fit.log_likelihood,
        bic=size * np.log(table.sum()) - 2 * fit.log_likelihood,
    )


def _residuals(observed: Floats, expected: Floats) -> Floats:
    variance = expected * (1 - expected / np.maximum(observed.sum(axis=1, keepdims=True), 1))
    return np.where(variance > 1e-12, (observed - expected) / np.sqrt(variance.clip(1e-12)), 0)


def _by_triplet(table: Floats) -> dict[str, list[float]]:
    return dict(zip(words(3), table.round(4).tolist(), strict=True))
