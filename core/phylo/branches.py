"""Each branch of a fitted tree as the result has it, and the test of whether it differs.

A branch's rates are fitted to its expected counts, just as those of `models` are. Branches that
share a pattern are fitted together, and each has that pattern times its relative length.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.inference.contrasts import compare_patterns
from dinucfit.core.inference.dataset import Lineage
from dinucfit.core.inference.estimates import describe_rates
from dinucfit.core.inference.evidence import Evidence
from dinucfit.core.inference.fit import Fit, fit_model
from dinucfit.core.inference.quantities import (
    CPG_RATIO,
    OVERALL_RATE,
    STATIONARY_GC,
    Measurements,
    Quantity,
    cpg_model,
    measure,
    rate_per_site,
)
from dinucfit.core.inference.sandwich import ClusterInfluences, Errors
from dinucfit.core.phylo.ancestor import AncestorFit
from dinucfit.core.phylo.rates import BEFORE, IN_MIDDLE, Exponential, generator
from dinucfit.core.processes import parameter_index
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import BranchFit, Difference, Rate

_LOG10_LEVEL = -2
_STEPS = 8


class _Pattern(NamedTuple):
    """The rates of one branch, or of the mean of those that share them."""

    branches: list[int]
    fit: Fit
    measured: Measurements
    cpg_ratio: Estimate | None


def exposures(fit: AncestorFit) -> Floats:
    """Return [branch, change]: the mean share of the sites that are open to that change of the
    middle base, along the branch. The rates times these are its substitutions per site."""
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


def describe_branches(
    ancestor: AncestorFit, lineages: Sequence[Lineage], *, with_cpg_ratio: bool, with_test: bool
) -> list[BranchFit]:
    """Return every branch under the last model of the first of the ancestor's `lineages`."""
    windows, kinds = ancestor.windows, ancestor.model.kinds
    last = lineages[0].selection.fits[-1]
    overall = rate_per_site(last.chain, last.counts, last.index, outside_cpg=False)

    def fit_pattern(branches: list[int]) -> _Pattern:
        known = [
            own for each, own in zip(ancestor.lineages, lineages, strict=True) if each == branches
        ]
        evidence = known[0].evidence if known else _evidence_of(ancestor, branches)
        return _fit_pattern(evidence, branches, last.index, overall, with_cpg_ratio)

    inner = np.flatnonzero(~windows.at_root).tolist()
    patterns = {k: fit_pattern([k]) for k in inner if kinds[k] == "own"}
    if with_test:
        differences = _test_differences(patterns, windows.pruning.sites)
    if sharing := [k for k in inner if kinds[k] == "shared"]:
        shared = fit_pattern(sharing)
        patterns |= {k: shared for k, kind in enumerate(kinds) if kind == "shared"}

    described = []
    for k, length in enumerate(_measure_lengths(ancestor)):
        branch = BranchFit(
            name=windows.nodes[k].name,
            length=length.estimate or 0,
            length_sd=length.sd,
            length_ci95=length.ci95,
            sites=round(windows.pruning.sites[k]),
            pattern=None,
            at_root=windows.at_root[k],
            rates=[
                Rate(process=each.id, label=each.label, estimate=None, status="unidentifiable")
                for each in last.parameters
            ],
            cpg_ratio=Estimate(estimate=None) if with_cpg_ratio else None,
            stationary_gc=Estimate(estimate=None),
            difference=differences.get(k) if with_test else None,
        )
        if pattern := patterns.get(k):
            measured = _at_length(ancestor, pattern, k)
            estimates = {name: measured.estimate(name) for name in measured.names}
            branch.pattern = "own" if kinds[k] == "own" else "shared"
            branch.rates = describe_rates(pattern.fit, estimates)
            branch.cpg_ratio = pattern.cpg_ratio
            branch.stationary_gc = pattern.measured.estimate(STATIONARY_GC)
        described.append(branch)
    return described


def _fit_pattern(
    evidence: Evidence, branches: list[int], index: Ints, overall: Quantity, with_cpg_ratio: bool
) -> _Pattern:
    fit, ratio = fit_model(evidence.chain, evidence.counts[0], index), None
    if with_cpg_ratio:
        of_ratio = fit_model(
            evidence.chain, evidence.counts[0], cpg_model(evidence.chain.symmetric)
        )
        ratio = measure(evidence, [of_ratio], [of_ratio.status]).estimate(CPG_RATIO)
    return _Pattern(
        branches, fit, measure(evidence, [fit], [fit.status], {OVERALL_RATE: overall}), ratio
    )


def _rate_shifts(ancestor: AncestorFit, branch: int) -> tuple[Floats, Floats]:
    """Return a branch's rates in the tree's model, and how far each block moves them."""
    model, values = ancestor.model, ancestor.point.values
    rates = model.own_rates(model.branches[branch], values)
    return rates, model.own_rates(model.branches[branch], values + ancestor.influence[0]) - rates


def _evidence_of(ancestor: AncestorFit, branches: list[int]) -> Evidence:
    """Return the evidence of branches that are no lineage.

    To follow every block's counts on every branch would take many times as long as the fit. So a
    block gets its share of the counts, plus the change that its pull on the tree's rates predicts.
    """
    model, chain = ancestor.model, ancestor.chain(branches)
    counts = chain.fold(ancestor.table_of(branches))
    sites: Floats = ancestor.windows.blocks.sum(axis=1)
    weights = ancestor.windows.pruning.sites[branches] + 1e-9
    each_rates, each_shifts = zip(*(_rate_shifts(ancestor, k) for k in branches), strict=True)
    rates, shifts = (np.average(x, axis=0, weights=weights) for x in (each_rates, each_shifts))
    numbers = [parameter_index(p.id, model.symmetric, lowers=p.lowers) for p in model.parameters]
    jacobian = chain.jacobian(np.array([numbers]), rates[None] @ model.middle)[1][0]
    tables = np.outer(sites / sites.sum(), counts)
    tables += shifts @ model.middle @ jacobian * chain.totals(counts)
    return Evidence(chain, counts[None], {"block": tables[None]})


def _at_length(ancestor: AncestorFit, pattern: _Pattern, branch: int) -> Measurements:
    """Return the rates of one of the branches that have a pattern."""
    rates = pattern.measured.select(names=[each.id for each in pattern.fit.parameters])
    if pattern.branches == [branch]:
        return rates
    model, values = ancestor.model, ancestor.point.values
    places = [model.branches[k].length for k in (branch, *pattern.branches)]
    # The estimates, and then the same as each block moves them.
    lengths = np.vstack([values, values + ancestor.influence[0]])[:, np.array(places)]
    weights = ancestor.windows.pruning.sites[pattern.branches] + 1e-9
    relative = lengths[:, 0] / np.average(lengths[:, 1:], axis=1, weights=weights).clip(1e-100)
    length, shifts = relative[0], relative[1:, None] - relative[0]
    influences, degrees = rates.errors.by_cluster["block"]
    influences = length * influences + shifts * np.nan_to_num(rates.values)
    by_cluster = {"block": ClusterInfluences(influences, degrees)}
    errors = replace(rates.errors, by_site=length**2 * rates.errors.by_site, by_cluster=by_cluster)
    return replace(rates, values=length * rates.values, levels=length * rates.levels, errors=errors)


def _measure_lengths(ancestor: AncestorFit) -> list[Estimate]:
    """Return each branch's substitutions per site. Their variance by site is that of a count."""
    sites, blocks = ancestor.windows.pruning.sites.clip(1), ancestor.windows.blocks.shape[0]
    estimates = []
    for k, exposure in enumerate(exposures(ancestor)):
        per_site = ancestor.model.branches[k].changes @ exposure
        length, shifts = (np.atleast_1d(each @ per_site) for each in _rate_shifts(ancestor, k))
        level = np.maximum(length, 1 / sites[k])[None]
        by_block = ClusterInfluences(shifts[None, :, None], np.full((1, 1), blocks - 1.0))
        errors = Errors(level[None] / sites[k], {"block": by_block}, length * sites[k])
        measured = Measurements(["length"], length[None], level, errors, np.ones((1, 1), bool))
        estimates.append(measured.estimate("length"))
    return estimates


def _test_differences(patterns: dict[int, _Pattern], sites: Floats) -> dict[int, Difference]:
    """Return the test of each branch's pattern against the mean of the others.

    It is the test of two groups, which here share their blocks. The branch that differs most
    leaves the rest before the others are judged, so that it does not make them differ too.
    """
    tested = [k for k, each in patterns.items() if each.measured[OVERALL_RATE][0] > 0]
    if len(tested) < 2:
        return {}
    processes = [each.id for each in patterns[tested[0]].fit.parameters]
    every = Measurements.concatenate([patterns[k].measured for k in tested])
    every = every.select(names=[*processes, OVERALL_RATE])
    found, rest = dict[int, Difference](), list(range(len(tested)))
    while len(rest) > 1:
        for one in rest:
            weights = np.zeros((2, len(tested)))
            weights[0, rest] = sites[tested][rest]
            weights[:, one] = 0, sites[tested[one]]
            two = _weighted_means(every, weights)
            if not (test := compare_patterns(two, processes, weights.sum(axis=1), ["block"])):
                return {}
            log10_p = min(test.log10_p + float(np.log10(len(tested))), 0)
            found[one] = Difference(
                statistic=test.statistic,
                degrees_of_freedom=test.degrees_of_freedom,
                log10_p=log10_p,
                differs=log10_p < _LOG10_LEVEL,
            )
        worst = max(rest, key=lambda one: found[one].statistic)
        if not found[worst].differs:
            break
        rest.remove(worst)
    return {tested[one]: difference for one, difference in found.items()}


def _weighted_means(branches: Measurements, weights: Floats) -> Measurements:
    """Return a mean of the branches for each row of `weights`."""
    shares, errors = weights / weights.sum(axis=1, keepdims=True), branches.errors
    by_block = ClusterInfluences(
        *(np.tensordot(shares, x, axes=1) for x in errors.by_cluster["block"])
    )
    by_site = np.tensordot(shares**2, errors.by_site, axes=1)
    errors = Errors(by_site, {"block": by_block}, (shares > 0) @ errors.changes)
    values = shares @ branches.values
    return Measurements(
        branches.names, values, shares @ branches.levels, errors, np.isfinite(values)
    )
