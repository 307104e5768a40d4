"""The option `by`: the quoted model in every group, and whether the groups differ."""

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.counts import Grouped
from dinucfit.core.inference.contrasts import compare_patterns, compare_speeds, measure_ratio
from dinucfit.core.inference.correlation import correlate
from dinucfit.core.inference.dataset import Dataset
from dinucfit.core.inference.estimates import with_sign
from dinucfit.core.inference.evidence import POSITION
from dinucfit.core.inference.fit import Fit
from dinucfit.core.inference.group_fits import GroupFits, GroupModel, fit_groups
from dinucfit.core.inference.quantities import (
    AGE,
    CPG_RATIO,
    OVERALL_RATE,
    PRESENT_GC,
    STATIONARY_GC,
    Measurements,
    rate_per_site,
)
from dinucfit.core.model.chain import chain_for
from dinucfit.core.parallel import Map
from dinucfit.core.processes import Parameter
from dinucfit.core.progress import Progress
from dinucfit.core.result.document import Result
from dinucfit.core.result.groups import Covariate, GroupFit, GroupRate, GroupRatios


def add_groups(
    result: Result, dataset: Dataset, quoted: Fit, progress: Progress, spread: Map
) -> None:
    """Add the groups that have `min_sites` to the result, with their tests and correlations."""
    grouped, options = dataset.counts.grouped, dataset.options
    assert grouped
    result.groups = []
    chosen = np.flatnonzero(grouped.sites >= options.min_sites)
    is_wide = any(each.members[0].reach > 1 for each in quoted.parameters)
    chain = quoted.chain.plain if is_wide else chain_for(options.symmetric)
    parts = dataset.split(grouped, chosen, chain) if len(chosen) else []
    overall = rate_per_site(quoted.chain, quoted.counts, quoted.index, outside_cpg=False)
    pattern = np.nan_to_num(quoted.known_rates)
    model = GroupModel(quoted.index, {OVERALL_RATE: overall}, pattern if pattern.any() else None)
    if not (fits := fit_groups(parts, model, progress, spread)):
        return
    # Masking may have left a group too small.
    sites = dataset.count_sites(grouped, fits.groups, fits.sites)
    kept = np.flatnonzero(sites >= options.min_sites)
    if not len(kept):
        return
    fits, processes = fits.select(kept), [each.id for each in quoted.parameters]
    result.groups = _describe_groups(dataset, grouped, fits, sites[kept], quoted.parameters)

    if len(grouped.groups) == 1 and dataset.lineages[0].first_evidence:
        # The one group is the whole, whose CpG ratio does not follow it into a wider context.
        result.groups[0].cpg_ratio = result.cpg_ratio

    measured = fits.measurements["contrasts"]
    if result.error_method:
        clusters = measured.errors.by_cluster.items()
        measurable = [name for name, (_, degrees) in clusters if degrees.max() >= 0.5]
        result.error_method.group_clusters = measurable or ["site"]
    # Families have ancestors of their own. Any other groups may have them in common.
    shared = [] if options.by == "family" else [POSITION]
    _add_tests(result, measured, processes, sites[kept], shared)
    if len(kept) == 2:
        result.group_ratios = GroupRatios(
            rates={name: measure_ratio(measured, name, shared) for name in processes},
            overall_rate=measure_ratio(measured, OVERALL_RATE, shared),
            cpg_ratio=measure_ratio(fits.measurements["cpg_ratio"], CPG_RATIO, shared)
            if dataset.measures_cpg
            else None,
            stationary_gc=measure_ratio(measured, STATIONARY_GC, shared),
        )
    if options.covariate:
        result.covariate = _correlate(
            result.groups, measured, quoted.parameters, options.window_size
        )


def _describe_groups(
    dataset: Dataset, grouped: Grouped, fits: GroupFits, sites: Ints, parameters: list[Parameter]
) -> list[GroupFit]:
    measured, processes = fits.measurements["rates"], [each.id for each in parameters]
    columns = {name: measured.estimates(name) for name in (*processes, OVERALL_RATE, STATIONARY_GC)}
    for each in parameters:
        columns[each.id] = [with_sign(value, each) for value in columns[each.id]]
    ratios = fits.measurements["cpg_ratio"].estimates(CPG_RATIO)
    present_gcs = fits.measurements["present_gc"].estimates(PRESENT_GC)
    ages = measured.estimates(AGE) if dataset.options.by == "family" else []
    families = {family.name: family for family in dataset.counts.input.families}
    described = []
    for k, number in enumerate(fits.groups.tolist()):
        group = grouped.groups[number]
        fit = GroupFit(
            name=group.name,
            sequence=group.sequence,
            start=group.start,
            end=group.end,
            covariate=group.covariate,
            sites=int(sites[k]),
            rates=[
                GroupRate(process=process, status=status, **columns[process][k].__dict__)
                for process, status in zip(processes, fits.statuses[k], strict=True)
            ],
            overall_rate=columns[OVERALL_RATE][k],
            cpg_ratio=ratios[k] if dataset.measures_cpg else None,
            stationary_gc=columns[STATIONARY_GC][k],
            present_gc=present_gcs[k],
        )
        if ages:
            fit.age = ages[k]
            if family := families.get(group.name):
                fit.repeat_class, fit.copies = family.repeat_class, family.copies
        described.append(fit)
    return described


def _add_tests(
    result: Result, measured: Measurements, processes: list[str], sites: Ints, shared: list[str]
) -> None:
    """The tests take the groups that determine every rate that any group does."""
    is_known = np.isfinite(measured.select(names=processes).values)
    tested = is_known[:, is_known.any(axis=0)].all(axis=1) & np.isfinite(measured[OVERALL_RATE])
    if tested.sum() > 1:
        measured, weights = measured.select(tested), sites[tested].astype(float)
        result.speed_test = compare_speeds(measured, weights, shared)
        result.group_test = compare_patterns(measured, processes, weights, shared)


def _correlate(
    groups: list[GroupFit], measured: Measurements, parameters: list[Parameter], size: int | None
) -> Covariate:
    values, steps = np.array([group.covariate for group in groups], float), None
    if size:
        sequences = np.array([group.sequence for group in groups])
        starts = np.array([group.start for group in groups], np.int64)
        steps = (np.cumsum(sequences != np.roll(sequences, 1)) << 40) + starts // size
    rates = {p.id: correlate(values, p.sign * measured[p.id], steps) for p in parameters}
    return Covariate(**dict(correlate(values, measured[STATIONARY_GC], steps)), rates=rates)
