"""A fit and its bootstrap replicates as one column of the result's table.

What the data or the replicates cannot support is null.
"""

from collections.abc import Iterable

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.bases import words
from dinucfit.core.inference.bootstrap import bootstrap
from dinucfit.core.inference.fit import Fit, information
from dinucfit.core.inference.selection import Selection
from dinucfit.core.inference.sites import as_triplets
from dinucfit.core.model.stationary import gc_content, odds_ratios, stationary_dinucleotides
from dinucfit.core.processes import CPG, parameter_index, parameters
from dinucfit.core.progress import Progress
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import Candidate, GoodnessOfFit, Model, Observed, Rate

# −ln 0.05: a Poisson mean above this would give at least one event 95 times in 100.
_UNSEEN_EVENTS = 3.0

_MOST_LOST_REPLICATES = 0.05


def describe_models(
    selection: Selection, table: Floats, resampled: Iterable[Floats], count: int, progress: Progress
) -> tuple[list[Model], list[Floats]]:
    """The columns and their replicates. `table` has a row for each of the chain's contexts."""
    replicates, frequencies = bootstrap(selection, resampled, count, progress)
    rivals = [[], *(step.candidates() for step in selection.steps[: len(selection.fits) - 1])]
    models = [
        describe_model(fit, rivals[k], frequencies[k], table, replicates[k])
        for k, fit in enumerate(selection.fits)
    ]
    return models, replicates


def describe_model(
    fit: Fit,
    candidates: list[Candidate],
    frequency: float | None,
    table: Floats,
    replicates: Floats,
) -> Model:
    """`candidates` are those of the step that led to this model, best first."""
    symmetric, rates = fit.chain.symmetric, fit.known_rates
    gc, odds = describe_stationary_state(symmetric, fit.index, rates, replicates[:, -1])
    best = candidates[0] if candidates else None
    expected = table.sum(axis=1, keepdims=True) * fit.probabilities[fit.chain.cell_of]
    return Model(
        added=best.process if best else None,
        log_likelihood=fit.log_likelihood,
        lrt=best.lrt if best else None,
        log10_p=best.log10_p if best else None,
        rates=_describe_rates(fit, replicates),
        stationary_gc=gc,
        stationary_odds_ratios=odds,
        cpg_ratio=describe_cpg_ratio(symmetric, fit.index, rates, replicates[:, :-1]),
        runners_up=candidates[1:],
        selection_frequency=frequency,
        fit=_goodness(fit, table, expected),
        expected=_by_triplet(as_triplets(expected)),
        residuals=_by_triplet(_residuals(as_triplets(table), as_triplets(expected))),
    )


def _upper_limit(fit: Fit, k: int) -> float:
    """For a rate of zero. A change that was never seen is never resampled either, so the limit
    comes from the likelihood: where it has fallen by as much as three unseen events make it."""
    slope = min(0.0, float(fit.jacobian[k] @ (fit.counts / fit.probabilities)))
    curvature = float(information(fit.jacobian[k : k + 1], fit.counts / fit.probabilities**2)[0, 0])
    root = float(np.sqrt(slope**2 + 2 * curvature * _UNSEEN_EVENTS))
    return 2 * _UNSEEN_EVENTS / max(root - slope, 1)


def _goodness(fit: Fit, table: Floats, expected: Floats) -> GoodnessOfFit:
    """Deviance = 2 Σ N log(N / expected), AIC = 2k − 2 log L, BIC = k log ΣN − 2 log L."""
    seen, size = table > 0, int(fit.exposed.sum())
    return GoodnessOfFit(
        deviance=max(0.0, 2 * table[seen] @ np.log(table[seen] / expected[seen])),
        degrees_of_freedom=max(0, 3 * int(seen.any(axis=1).sum()) - size),
        aic=2 * size - 2 * fit.log_likelihood,
        bic=size * np.log(table.sum()) - 2 * fit.log_likelihood,
    )


def _residuals(observed: Floats, expected: Floats) -> Floats:
    """Pearson's: (observed − expected) / √(expected (1 − P))."""
    variance = expected * (1 - expected / np.maximum(observed.sum(axis=1, keepdims=True), 1))
    return np.where(variance > 1e-12, (observed - expected) / np.sqrt(variance.clip(1e-12)), 0)


def _by_triplet(table: Floats) -> dict[str, list[float]]:
    return dict(zip(words(3), table.round(4).tolist(), strict=True))


def with_errors(value: float, replicates: Floats) -> Estimate:
    """The SD and the percentile interval. NaN marks a replicate without a value."""
    if not np.isfinite(value):
        return Estimate(estimate=None)
    kept = np.sort(replicates[np.isfinite(replicates)])
    too_few = len(kept) < max(2, (1 - _MOST_LOST_REPLICATES) * len(replicates))
    if too_few or kept[-1] - kept[0] <= 1e-9 * kept[-1]:
        return Estimate(estimate=value)
    # The (B + 1)p-th smallest of B replicates is exceeded with probability 1 − p.
    ranks = np.array([0.025, 0.975]) * (len(kept) + 1) - 1
    low, high = np.interp(ranks, np.arange(len(kept)), kept)
    return Estimate(estimate=value, sd=kept.std(ddof=1), ci95=(low, high))


def _describe_rates(fit: Fit, replicates: Floats) -> list[Rate]:
    described = []
    for k, (parameter, status) in enumerate(zip(fit.parameters, fit.status, strict=True)):
        value = with_errors(fit.known_rates[k], replicates[:, k])
        # Replicates in saturation end wherever the flat likelihood leaves them.
        if value.ci95 and value.ci95[1] > 3 * fit.rates[k] + 2:
            value = Estimate(estimate=value.estimate)
        if status == "at_zero" and len(replicates):
            value.ci95 = (0.0, max(value.ci95[1] if value.ci95 else 0, _upper_limit(fit, k)))
        described.append(
            Rate(process=parameter.id, label=parameter.label, status=status, **dict(value))
        )
    return described


def describe_stationary_state(
    symmetric: bool, index: Ints, rates: Floats, gc_replicates: Floats
) -> tuple[Estimate, dict[str, float] | None]:
    """The GC content and the dinucleotide odds ratios."""
    frequencies = stationary_dinucleotides(symmetric, index, rates[None])[0]
    gc = float(gc_content(frequencies))
    # 0 and 1 only say that no change was seen in one direction.
    if not 1e-6 < gc < 1 - 1e-6:
        return Estimate(estimate=None), None
    ratios = {pair: ratio for pair, ratio in odds_ratios(frequencies).items() if ratio is not None}
    return with_errors(gc, gc_replicates), ratios


def describe_cpg_ratio(
    symmetric: bool, index: Ints, rates: Floats, replicates: Floats
) -> Estimate | None:
    """The CpG rate over the mean transversion rate. Without symmetry, the mean of both strands."""
    wanted = {parameter_index(process, symmetric) for process in (CPG, "CG>TG")}
    if not wanted <= set(index.tolist()):
        return None
    sets = np.vstack([rates, replicates])
    cpg = sets[:, np.isin(index, list(wanted))].mean(axis=1)
    transversion = sets[:, is_transversion(symmetric, index)].mean(axis=1)
    ratio = np.divide(cpg, transversion, out=np.full(len(sets), np.nan), where=transversion > 0)
    return with_errors(ratio[0], ratio[1:])


def is_transversion(symmetric: bool, index: Ints) -> Bools:
    """Among the single-base parameters."""
    leaders = [parameters(symmetric)[i].members[0] for i in index]
    return np.array(
        [not p.has_neighbor and (p.before in "AG") != (p.after in "AG") for p in leaders]
    )


def describe_composition(triplets: Ints | Floats) -> Observed:
    """The base composition of the data, from the 64 x 4 table."""
    frequencies = triplets.reshape(4, 4, 4, 4) / triplets.sum()
    left_pairs, right_pairs = frequencies.sum(axis=(2, 3)), frequencies.sum(axis=(0, 3))
    return Observed(
        ancestor_gc=float(gc_content(right_pairs)),
        daughter_gc=float(gc_content(frequencies.sum(axis=(0, 2)).T)),
        ancestor_odds_ratios=odds_ratios((left_pairs + right_pairs) / 2),
    )
