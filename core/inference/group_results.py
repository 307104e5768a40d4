"""From the counts by group to what the result says of them. docs/genome.md explains the steps."""

from typing import NamedTuple

import numpy as np
from scipy import special

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.counts import PLACE_BITS, Grouped
from dinucfit.core.grouped import POSITION_CLUSTERS
from dinucfit.core.inference.contrasts import compare_patterns, correlate
from dinucfit.core.inference.estimates import is_transversion
from dinucfit.core.inference.group_fits import BlockTables, Clusters, GroupFits, fit_groups, rounded
from dinucfit.core.model.chain import Chain, chain_for
from dinucfit.core.model.stationary import gc_with_gradient
from dinucfit.core.processes import CPG, parameter_index
from dinucfit.core.progress import Progress, portion
from dinucfit.core.result.base import Estimate, Notice
from dinucfit.core.result.document import Result, quoted_index
from dinucfit.core.result.groups import Covariate, GroupFit, GroupRate, GroupRatios


class Measured(NamedTuple):
    """One quantity in every group."""

    values: Floats
    sds: Floats
    freedom: Floats
    # What the variance is proportional to: for a neighbor process, it and the rate that it adds to.
    # None for a GC content.
    levels: Floats | None = None


def observed_tables(grouped: Grouped, chain: Chain) -> BlockTables:
    """Where the ancestor is known."""
    keys, blocks = grouped.numbered_blocks()
    cluster, cell = np.divmod(blocks.cell, 256)

    def clusters(rows: Ints, groups: Ints) -> Clusters:
        places = rows * chain.cells + chain.cell_of.ravel()[cell]
        tables = np.bincount(places, blocks.count, len(groups) * chain.cells)
        return Clusters(tables.reshape(-1, chain.cells).astype(float), groups)

    clusterings = [clusters(blocks.group, keys >> PLACE_BITS)]
    if cluster.any():
        rows = (keys >> PLACE_BITS)[blocks.group] * POSITION_CLUSTERS + cluster
        clusterings.append(clusters(rows, np.arange(len(grouped.groups)).repeat(POSITION_CLUSTERS)))
    return BlockTables(chain, clusterings)


def add_groups(
    result: Result, grouped: Grouped, tables: BlockTables | None, progress: Progress
) -> None:
    """`tables` are those that the method has made, if any."""
    options = result.options
    plain = chain_for(options.symmetric)
    tables = tables or observed_tables(grouped, plain)
    blocks = tables.clusterings[0]
    sites = np.bincount(blocks.group, blocks.tables.sum(axis=1)).round().astype(np.int64)
    sites = grouped.sites if result.trio else sites
    chosen = np.flatnonzero(sites >= options.min_sites)
    result.groups = []
    if len(chosen) < 2:
        result.warnings.append(_too_few(sites, len(chosen), options.min_sites))
    if not len(chosen):
        return
    tables, model = (
        tables.among(chosen),
        result.models[quoted_index(result.models, result.warnings)],
    )
    processes = [rate.process for rate in model.rates]
    index = np.array([parameter_index(each, options.symmetric) for each in processes])
    pooled = np.array([rate.estimate or 0 for rate in model.rates])
    fits = fit_groups(tables, index, pooled, portion(progress, 0, 0.7))

    measured = _measure(fits, index, plain) | {"present_gc": _present_gc(tables, plain)}
    described = {name: _describe(each) for name, each in measured.items()}
    for k, number in enumerate(chosen.tolist()):
        group = grouped.groups[number]._asdict()
        del group["shift"]
        rates = [
            GroupRate(process=process, status=status, **described[process][k].__dict__)
            for process, status in zip(processes, fits.status[k], strict=True)
        ]
        others = {name: each[k] for name, each in described.items() if name not in processes}
        result.groups.append(
            GroupFit(**group, sites=int(sites[number]), rates=rates, **{"cpg_ratio": None} | others)
        )

    sound = np.flatnonzero(fits.sound)
    if len(sound) > 1:
        own = fits.estimates.rates[sound], fits.mean_ages[sound], portion(progress, 0.7, 1)
        result.group_test = compare_patterns(tables.among(sound), index, *own)
    if len(chosen) > 1 and (result.group_test is None or np.isinf(fits.freedom).any()):
        result.warnings.append(_untested(len(sound) > 1, bool(np.isinf(fits.freedom).any())))
    if len(chosen) == 2:
        ratios = {name: _ratio(*each[:3]) for name, each in measured.items()}
        result.group_ratios = GroupRatios(
            rates={process: ratios[process] for process in processes},
            cpg_ratio=ratios.get("cpg_ratio"),
            stationary_gc=ratios["stationary_gc"],
        )
    if options.covariate:
        result.covariate = _covariate(result.groups, measured, processes, options.window_size)


def _measure(fits: GroupFits, index: Ints, chain: Chain) -> dict[str, Measured]:
    estimates, symmetric, direct = fits.estimates, chain.symmetric, chain.direct[index]
    added_to = ((direct @ direct.T > 0) & (index < chain.singles)) | np.eye(len(index), dtype=bool)

    def measure(weights: Floats, over: Floats | None = None) -> Measured:
        levels, _ = estimates.weighted(weights @ added_to, over)
        return Measured(*estimates.weighted(weights, over), fits.freedom, levels)

    found = {
        chain.parameters[i].id: measure(unit)
        for i, unit in zip(index, np.eye(len(index)), strict=True)
    }
    wanted = {parameter_index(process, symmetric) for process in (CPG, "CG>TG")}
    if wanted <= set(index.tolist()):
        cpg, transversion = np.isin(index, list(wanted)), is_transversion(symmetric, index)
        found["cpg_ratio"] = measure(cpg / cpg.sum(), transversion / transversion.sum())
    gc, gradient = gc_with_gradient(symmetric, index, estimates.rates)
    # 0 and 1 only say that no change was seen in one direction.
    gc = np.where(abs(gc - 0.5) < 0.5 - 1e-6, gc, np.nan)
    return found | {"stationary_gc": Measured(gc, estimates.sd(gradient), fits.freedom)}


def _present_gc(tables: BlockTables, plain: Chain) -> Measured:
    is_gc = np.isin(np.arange(tables.chain.cells) * plain.cells // tables.chain.cells // 64, (1, 2))
    sites = tables.counts.sum(axis=1)
    gc = tables.counts @ is_gc / sites
    sd = np.sqrt((gc * (1 - gc)).clip(1e-12) / sites)
    influence = (is_gc - gc[:, None]) / (sites * sd)[:, None]
    matrices, freedom = tables.scatter(influence[:, None]).shrunk(sites > 0, sites)
    return Measured(gc, sd * np.sqrt(matrices[:, 0, 0].clip(1)), freedom)


def _describe(measured: Measured) -> list[Estimate]:
    """A rate's variance grows with it, so its interval leans upward, as Wilson's for a count."""
    values, sds, freedom, levels = measured
    reach = special.stdtrit(freedom, 0.975) * sds
    lean = 0 if levels is None else reach**2 / np.fmax(levels, sds).clip(1e-100) / 2
    half = np.hypot(reach, lean)
    ends = np.clip([values + lean - half, values + lean + half], 0, 1 if levels is None else np.inf)
    return rounded(values, sds, *ends)


def _ratio(values: Floats, sds: Floats, freedom: Floats) -> Estimate:
    """With a symmetric interval for its logarithm, and Welch's degrees of freedom."""
    if not (values > sds).all():
        return Estimate(estimate=None)
    variances, ratio = (sds / values) ** 2, values[1] / values[0]
    sd = np.sqrt(variances.sum())
    reach = special.stdtrit(sd**4 / (variances**2 / freedom.clip(0, 1e9)).sum(), 0.975) * sd
    return rounded(ratio, ratio * sd, ratio * np.exp(-reach), ratio * np.exp(reach))[0]


def _covariate(
    groups: list[GroupFit], measured: dict[str, Measured], processes: list[str], size: int | None
) -> Covariate:
    values, steps = np.array([group.covariate for group in groups], float), None
    if size:
        sequences = np.array([group.sequence for group in groups])
        starts = np.array([group.start for group in groups], np.int64)
        steps = (np.cumsum(sequences != np.roll(sequences, 1)) << 40) + starts // size
    rates = {process: correlate(values, measured[process].values, steps) for process in processes}
    return Covariate(
        **dict(correlate(values, measured["stationary_gc"].values, steps)), rates=rates
    )


def _too_few(sites: Ints, large: int, least: int) -> Notice:
    message = "All sites are in one group, so there is nothing to compare. Choose a finer grouping."
    if len(sites) > 1:
        message = (
            f"{'Only one' if large else 'None'} of the {len(sites):,} groups has {least:,} sites, "
            f"so none were compared; the second largest has {np.sort(sites)[-2]:,}. Choose larger "
            "groups, or lower min_sites."
        )
    return Notice(code="too_few_groups", message=message)


def _untested(are_fitted: bool, is_by_site: bool) -> Notice:
    cause = "Their sites lie in too few stretches to show how much rates vary within a group."
    if not are_fitted:
        cause = "Fewer than two of them determine every rate."
    errors = " Their errors take sites as independent, and may be too narrow." * is_by_site
    message = f"The groups were not tested. {cause}{errors} Give more sequence for each."
    return Notice(code="groups_untested", message=message)
