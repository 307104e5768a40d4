"""Each branch of a fitted tree as the result has it, and the test of whether it differs."""

import numpy as np
from scipy.special import fdtrc

from dinucfit.core.arrays import Floats
from dinucfit.core.inference.estimates import (
    describe_cpg_ratio,
    describe_stationary_state,
    with_errors,
)
from dinucfit.core.inference.selection import log10_p_value
from dinucfit.core.model.stationary import gc_content, stationary_dinucleotides
from dinucfit.core.options import Options
from dinucfit.core.phylo.ancestor import AncestorFit
from dinucfit.core.phylo.rates import BEFORE, IN_MIDDLE, Exponential, generator
from dinucfit.core.processes import parameters
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import BranchFit, Difference, Rate

_LOG10_LEVEL = -2
_STEPS = 8
_BLOCKS_PER_RATE = 3


def exposures(fit: AncestorFit) -> Floats:
    """[branch, change]: the mean share of the sites that are open to that change of the middle
    base, along the branch. The rates times these are its substitutions per site."""
    model, values = fit.model, fit.point.values
    rates = model.rates(values)
    means = np.zeros((len(rates), 64))
    for weight, factor in zip(model.class_weights, model.factors(values)[0], strict=True):
        states = {-1: values[:64] / values[:64].sum()}
        for branch, own in enumerate(rates):
            step = Exponential(generator(factor * own / _STEPS)).matrix
            path = [states[fit.windows.pruning.above[branch]]]
            for _ in range(_STEPS):
                path.append(path[-1] @ step)
            means[branch] += weight * factor * np.trapezoid(path, axis=0) / _STEPS
            states[branch] = path[-1]
    return means[:, BEFORE] * IN_MIDDLE


def describe_branches(fit: AncestorFit, options: Options) -> list[BranchFit]:
    model, windows = fit.model, fit.windows
    # The estimate, and then its replicates.
    values = np.vstack([fit.point.values, fit.resampled(options.bootstrap, options.seed)[0]])
    index = np.array([parameters(model.symmetric).index(each) for each in model.parameters])
    patterns: dict[int, tuple[Estimate | None, Estimate]] = {}
    described = []
    for k, (branch, kind, exposure) in enumerate(
        zip(model.branches, model.kinds, exposures(fit), strict=True)
    ):
        own = model.own_rates(branch, values)
        lengths = own @ (branch.changes @ exposure)
        length = with_errors(lengths[0], lengths[1:])
        is_known = kind == "shared" or (kind == "own" and not windows.at_root[k])
        rates = own[:, model.middle] if is_known else np.full((1, len(index)), np.nan)
        if (first := int(branch.rates[0])) not in patterns:
            pattern = values[:, branch.rates[model.middle]] if is_known else rates
            gcs = gc_content(stationary_dinucleotides(model.symmetric, index, pattern[1:], 1e-6))
            patterns[first] = (
                describe_cpg_ratio(model.symmetric, index, pattern[0], pattern[1:]),
                describe_stationary_state(model.symmetric, index, pattern[0], gcs)[0],
            )
        described.append(
            BranchFit(
                name=windows.nodes[k].name,
                length=lengths[0],
                length_sd=length.sd,
                length_ci95=length.ci95,
                sites=round(windows.pruning.sites[k]),
                pattern=("own" if kind == "own" else "shared") if is_known else None,
                at_root=windows.at_root[k],
                rates=[
                    Rate(
                        process=parameter.id,
                        label=parameter.label,
                        status=("ok" if rate[0] else "at_zero") if is_known else "unidentifiable",
                        **dict(with_errors(rate[0], rate[1:])),
                    )
                    for parameter, rate in zip(model.parameters, rates.T, strict=True)
                ],
                cpg_ratio=patterns[first][0],
                stationary_gc=patterns[first][1],
            )
        )
    if options.branch_rates == "own":
        tested = [k for k, each in enumerate(described) if each.pattern == "own" and each.length]
        for k, difference in _differences(fit, tested).items():
            described[k].difference = difference
    return described


def _differences(fit: AncestorFit, tested: list[int]) -> dict[int, Difference]:
    """A pattern is the roots of a branch's rates over their sum, since the root of a count has
    one variance whatever its mean. The branch that differs most leaves the rest before the others
    are judged, so that it does not make them differ too."""
    model, values = fit.model, fit.point.values
    blocks = fit.windows.blocks.shape[0]
    if len(tested) < 2 or blocks < _BLOCKS_PER_RATE * len(model.middle):
        return {}
    places = np.array([model.branches[k].rates[model.middle] for k in tested])
    rates, shifts = values[places], fit.influence[0][:, places]
    totals = np.maximum(rates.sum(axis=1, keepdims=True), 1e-300)
    shares = rates / totals
    # [block, branch, rate]
    moves = (shifts - shares * shifts.sum(axis=2, keepdims=True)) / totals
    # About the substitutions of each branch.
    weights = totals[:, 0] * fit.windows.pruning.sites[tested] / 2

    def judge(one: int, rest: list[int]) -> Difference:
        others = [each for each in rest if each != one]
        mean = weights[others] / weights[others].sum()
        theirs = mean @ shares[others]
        contrast = np.sqrt(shares[one]) - np.sqrt(theirs)
        # A rate that is zero has no scatter, so it is given that of one substitution.
        least = 1 / weights[one] + 1 / weights[others].sum()
        by_block = moves[:, one] / np.sqrt(shares[one] + 1 / weights[one]) / 2
        by_block -= mean @ moves[:, others] / np.sqrt(theirs + least) / 2
        covariance = by_block.T @ by_block + np.diag(least / 4 * (shares[one] * theirs == 0))
        # The shares add up to 1, so one direction is no difference.
        along = np.sqrt(shares[one]) + np.sqrt(theirs)
        basis = np.linalg.svd(along[None])[2][1:]
        contrast, freedom = basis @ contrast, len(basis)
        statistic = float(contrast @ np.linalg.pinv(basis @ covariance @ basis.T) @ contrast)
        # Hotelling's distribution allows for a covariance that is estimated from the blocks.
        left = blocks - freedom
        p = float(fdtrc(freedom, left, statistic * left / (blocks * freedom)))
        log10_p = np.log10(p * len(tested)) if p else log10_p_value(statistic, freedom)
        return Difference(
            statistic=statistic,
            degrees_of_freedom=freedom,
            log10_p=min(log10_p, 0.0),
            differs=log10_p < _LOG10_LEVEL,
        )

    found, rest = dict[int, Difference](), list(range(len(tested)))
    while len(rest) > 1:
        found |= {one: judge(one, rest) for one in rest}
        worst = max(rest, key=lambda one: found[one].statistic)
        if not found[worst].differs:
            break
        rest.remove(worst)
    return {tested[one]: difference for one, difference in found.items()}
