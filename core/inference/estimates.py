"""The nested models as the columns of the result's table, with their errors.

There are two kinds of uncertainty: the paper's refits for observed sites, and the cluster-robust
variance for all other evidence. What the data or the replicates cannot support is null.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.bases import words
from dinucfit.core.inference.bootstrap import bootstrap, resampled_tables
from dinucfit.core.inference.dataset import Lineage
from dinucfit.core.inference.evidence import Evidence
from dinucfit.core.inference.fit import Fit, fit_model, information
from dinucfit.core.inference.quantities import (
    CPG_RATIO,
    STATIONARY_GC,
    Measurements,
    cpg_model,
    cpg_ratio,
    measure,
)
from dinucfit.core.inference.sites import as_triplets
from dinucfit.core.inference.steps import Step
from dinucfit.core.model.motifs import signs
from dinucfit.core.model.stationary import gc_content, odds_ratios, stationary_dinucleotides
from dinucfit.core.options import Options
from dinucfit.core.processes import Parameter
from dinucfit.core.progress import Progress, silent
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import GoodnessOfFit, Model, Observed, Rate

# −ln 0.05: a Poisson mean above this would give at least one event 95 times in 100.
_UNSEEN_EVENTS = 3.0
_MOST_LOST_REPLICATES = 0.05


@dataclass(frozen=True)
class NestedModels:
    """The table of one lineage."""

    models: list[Model]
    # The same as fits, at the mean age.
    fits: list[Fit]
    # For each model, a row per replicate: its rates, then its stationary GC content.
    replicates: list[Floats]
    # In the model whose only neighbor process is the CpG transition, selected or not.
    cpg_ratio: Estimate | None


class _Uncertainty(NamedTuple):
    """Of one model."""

    # Its rates, its stationary GC content and any CpG ratio, by their names as `Measurements`.
    estimates: dict[str, Estimate]
    replicates: Floats
    # The share of the replicates in which its step adds the same process.
    selection_frequency: float | None


def describe_models(
    lineage: Lineage, options: Options, progress: Progress = silent, *, with_cpg_ratio: bool = True
) -> NestedModels:
    """Return a lineage's models with their errors, and its CpG ratio."""
    evidence, selection = lineage.evidence, lineage.selection
    steps = [None, *selection.steps[: len(selection.fits) - 1]]
    columns = [(evidence, fit, step) for fit, step in zip(selection.fits, steps, strict=True)]
    of_ratio = _add_cpg_model(columns, lineage) if with_cpg_ratio else None
    if evidence.is_observed:
        uncertainties = _by_refits(columns, options, progress)
    else:
        uncertainties = [_by_sandwich(*column, options) for column in columns]

    fits = [evidence.at_mean_age(fit) for fit in selection.fits]
    models = [
        _describe_model(fit, step, uncertainty, lineage)
        for fit, step, uncertainty in zip(fits, steps, uncertainties, strict=False)
    ]
    replicates = [
        each.replicates * np.append(signs(fit.chain.symmetric, fit.index), 1) + 0.0
        for fit, each in zip(fits, uncertainties, strict=False)
    ]
    ratio = None if of_ratio is None else uncertainties[of_ratio].estimates[CPG_RATIO]
    return NestedModels(models, fits, replicates, ratio)


_Column = tuple[Evidence, Fit, Step | None]


def _add_cpg_model(columns: list[_Column], lineage: Lineage) -> int:
    """Return the place of the model that defines the CpG ratio, and append it if it is missing."""
    evidence = lineage.first_evidence or lineage.evidence
    wanted = cpg_model(evidence.chain.symmetric)
    for place, (own, fit, _) in enumerate(columns):
        if own is evidence and set(fit.index) == set(wanted):
            return place
    columns.append((evidence, fit_model(evidence.chain, evidence.counts[0], wanted), None))
    return len(columns) - 1


def _by_refits(columns: list[_Column], options: Options, progress: Progress) -> list[_Uncertainty]:
    """Return the errors of the paper's bootstrap: the SD and the percentiles of the refits."""
    evidence, fits = columns[0][0], [fit for _, fit, _ in columns]
    tables = resampled_tables(evidence.counts[0], evidence.units, options.bootstrap, options.seed)
    steps = [step for _, _, step in columns]
    by_site = [None if step and step.screen else step for step in steps]
    all_replicates, frequencies = bootstrap(fits, by_site, tables, options.bootstrap, progress)
    for k, step in enumerate(steps):
        if step and step.screen:
            random = np.random.default_rng(options.seed)
            frequencies[k] = _selection_frequency(step, options.bootstrap, random)
    uncertainties = []
    for fit, replicates, frequency in zip(fits, all_replicates, frequencies, strict=True):
        rates, estimates = fit.known_rates, {}
        for k, parameter in enumerate(fit.parameters):
            value = estimates[parameter.id] = _from_replicates(rates[k], replicates[:, k])
            if fit.status[k] == "at_zero" and len(replicates):
                value.ci95 = (0.0, max(value.ci95[1] if value.ci95 else 0, _upper_limit(fit, k)))
        gc = float(gc_content(_stationary_state(fit)))
        estimates[STATIONARY_GC] = _from_replicates(gc, replicates[:, -1])
        if ratio := cpg_ratio(fit.chain.symmetric, fit.index):
            value_of_ratio = float(ratio.evaluate(rates))
            estimates[CPG_RATIO] = _from_replicates(
                value_of_ratio, ratio.evaluate(replicates[:, :-1])
            )
        uncertainties.append(_Uncertainty(estimates, replicates, frequency))
    return uncertainties


def _from_replicates(value: float, replicates: Floats) -> Estimate:
    """Return a value with the SD and the percentile interval of its replicates, of which NaN marks
    one without a value."""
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


def _upper_limit(fit: Fit, k: int) -> float:
    """Return the upper end of the interval of a rate of zero.

    A change that was never seen is never resampled either, so the limit comes from the likelihood:
    where it has fallen by as much as three unseen events make it.
    """
    slope = min(0.0, float(fit.jacobian[k] @ (fit.counts / fit.probabilities)))
    curvature = float(information(fit.jacobian[k : k + 1], fit.counts / fit.probabilities**2)[0, 0])
    root = float(np.sqrt(slope**2 + 2 * curvature * _UNSEEN_EVENTS))
    return 2 * _UNSEEN_EVENTS / max(root - slope, 1)


def _by_sandwich(evidence: Evidence, fit: Fit, step: Step | None, options: Options) -> _Uncertainty:
    """Return the cluster-robust errors. They need no replicates, which are drawn only for those
    who want to carry the errors into a calculation of their own."""
    measured = measure(evidence, [fit], [evidence.at_mean_age(fit).status])
    random = np.random.default_rng(options.seed)
    drawn = measured.select(names=[*(each.id for each in fit.parameters), STATIONARY_GC])
    return _Uncertainty(
        {name: measured.estimate(name) for name in measured.names},
        _draw_replicates(drawn, options.bootstrap, random),
        _selection_frequency(step, options.bootstrap, random) if step else None,
    )


def _draw_replicates(measured: Measurements, count: int, random: np.random.Generator) -> Floats:
    """Return normal draws with the errors of one group, held at 0 or above."""
    errors, known = measured.errors, measured.has_error[0]
    covariance = errors.by_site[0] + sum(
        each[0].T @ each[0] for each, _ in errors.by_cluster.values()
    )
    scale = np.sqrt(covariance.diagonal()[known].clip(1e-150))
    variances, axes = np.linalg.eigh(covariance[known][:, known] / np.outer(scale, scale))
    root = (axes * np.sqrt(variances.clip(0))) @ axes.T
    replicates = np.full((count, len(known)), np.nan)
    shifts = random.standard_normal((count, known.sum())) @ root
    sds = np.sqrt(errors.variances()[0][0, known])
    replicates[:, known] = (measured.values[0, known] + shifts * sds).clip(0)
    return replicates


def _selection_frequency(step: Step, count: int, random: np.random.Generator) -> float | None:
    """Return how often the best candidate stays ahead when the clusters get random weights.

    The root of each statistic then moves by a standard normal amount, and those of candidates
    that rest on the same clusters move together.
    """
    if not (count and step.screen):
        return None
    influences = step.screen.influences
    influences = influences / np.linalg.norm(influences, axis=1, keepdims=True).clip(1e-150)
    shifts = random.standard_normal((count, influences.shape[1])) @ influences.T
    roots = np.sqrt(step.statistics) + shifts
    return float(np.mean((roots * np.abs(roots) - step.penalties).argmax(axis=1) == 0))


def _stationary_state(fit: Fit) -> Floats:
    """Return the 4 x 4 stationary dinucleotide frequencies, or NaN if they are not determined."""
    frequencies = stationary_dinucleotides(fit.chain.symmetric, fit.index, fit.known_rates[None])[0]
    # A GC content of 0 or 1 only says that no change was seen in one direction.
    return np.where(1e-6 < gc_content(frequencies) < 1 - 1e-6, frequencies, np.nan)


def with_sign(rate: Estimate, parameter: Parameter) -> Estimate:
    """Return a fitted rate as the result gives it: negative, if its motif lowers the rate."""
    if not parameter.lowers or rate.estimate is None:
        return rate
    ci95 = rate.ci95 and (0 - rate.ci95[1], 0 - rate.ci95[0])
    return Estimate(estimate=0 - rate.estimate, sd=rate.sd, ci95=ci95)


def describe_rates(fit: Fit, estimates: dict[str, Estimate]) -> list[Rate]:
    """Return the rows of a model's rates."""
    rates = []
    for parameter, status, rate in zip(fit.parameters, fit.status, fit.rates, strict=True):
        value = estimates[parameter.id]
        # An interval that reaches into saturation ends wherever the flat likelihood leaves it.
        if value.ci95 and value.ci95[1] > 3 * rate + 2 and status != "at_zero":
            value = Estimate(estimate=value.estimate)
        value = with_sign(value, parameter)
        rates.append(
            Rate(process=parameter.id, label=parameter.label, status=status, **dict(value))
        )
    return rates


def _describe_model(
    fit: Fit, step: Step | None, uncertainty: _Uncertainty, lineage: Lineage
) -> Model:
    """Return one column. `step` is the one that led to it."""
    table, estimates = lineage.table, uncertainty.estimates
    best, *runners_up = step.candidates() if step else [None]
    expected = table.sum(axis=1, keepdims=True) * fit.probabilities[fit.chain.cell_of]
    ratios = odds_ratios(_stationary_state(fit)) if lineage.evidence.is_directed else {}
    return Model(
        added=best.process if best else None,
        log_likelihood=fit.log_likelihood,
        lrt=best.lrt if best else None,
        log10_p=best.log10_p if best else None,
        rates=describe_rates(fit, estimates),
        stationary_gc=estimates[STATIONARY_GC],
        stationary_odds_ratios={pair: r for pair, r in ratios.items() if r is not None} or None,
        cpg_ratio=estimates.get(CPG_RATIO),
        runners_up=list(filter(None, runners_up)),
        selection_frequency=uncertainty.selection_frequency,
        fit=_goodness(fit, table, expected) if lineage.evidence.is_observed else None,
        expected=by_triplet(as_triplets(expected)),
        residuals=by_triplet(_residuals(as_triplets(table), as_triplets(expected))),
    )


def _goodness(fit: Fit, table: Floats, expected: Floats) -> GoodnessOfFit:
    """Return deviance = 2 Σ N log(N / expected), AIC = 2k − 2 log L, BIC = k log ΣN − 2 log L."""
    seen, size = table > 0, int(fit.exposed.sum())
    return GoodnessOfFit(
        deviance=max(0.0, 2 * table[seen] @ np.log(table[seen] / expected[seen])),
        degrees_of_freedom=max(0, 3 * int(seen.any(axis=1).sum()) - size),
        aic=2 * size - 2 * fit.log_likelihood,
        bic=size * np.log(table.sum()) - 2 * fit.log_likelihood,
    )


def _residuals(observed: Floats, expected: Floats) -> Floats:
    """Return Pearson's residuals, (observed − expected) / √(expected (1 − P))."""
    variance = expected * (1 - expected / np.maximum(observed.sum(axis=1, keepdims=True), 1))
    return np.where(variance > 1e-12, (observed - expected) / np.sqrt(variance.clip(1e-12)), 0)


def by_triplet(table: Floats) -> dict[str, list[float]]:
    """Return a 64 x 4 table as the result lays it out."""
    return dict(zip(words(3), table.round(4).tolist(), strict=True))


def describe_composition(triplets: Ints | Floats) -> Observed:
    """Return the base composition of the data, from the 64 x 4 table."""
    frequencies = triplets.reshape(4, 4, 4, 4) / triplets.sum()
    left_pairs, right_pairs = frequencies.sum(axis=(2, 3)), frequencies.sum(axis=(0, 3))
    return Observed(
        ancestor_gc=float(gc_content(right_pairs)),
        daughter_gc=float(gc_content(frequencies.sum(axis=(0, 2)).T)),
        ancestor_odds_ratios=odds_ratios((left_pairs + right_pairs) / 2),
    )
