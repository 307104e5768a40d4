"""Estimates with their bootstrap errors. What the replicates cannot support is null."""

from collections.abc import Sequence

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.model.stationary import gc_content, odds_ratios, stationary_dinucleotides
from dinucfit.core.processes import CPG, parameter_index, parameters
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.models import Rate, Status

_MOST_LOST_REPLICATES = 0.05
_HAS_A_VALUE = ("ok", "at_zero")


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


def describe_rates(
    symmetric: bool, index: Ints, rates: Floats, status: Sequence[Status], replicates: Floats
) -> list[Rate]:
    described = []
    for k, i in enumerate(index):
        value = with_errors(rates[k] if status[k] in _HAS_A_VALUE else np.nan, replicates[:, k])
        # Replicates in saturation end wherever the flat likelihood leaves them.
        if value.ci95 and value.ci95[1] > 3 * rates[k] + 2:
            value = Estimate(estimate=value.estimate)
        parameter = parameters(symmetric)[i]
        described.append(
            Rate(process=parameter.id, label=parameter.label, status=status[k], **dict(value))
        )
    return described


def known_rates(rates: Floats, status: Sequence[Status]) -> Floats:
    """The rates, with NaN for those that the data do not determine."""
    return np.where([each in _HAS_A_VALUE for each in status], rates, np.nan)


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
