"""Draws the groups: the map along the genome, the forest plot, and the scatter by the covariate."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dinucfit.core.arrays import Floats
from dinucfit.core.report import groups
from dinucfit.core.report.formatting import counted, fixed, interval, significant
from dinucfit.core.report.style import BLUE, GRAY, GREEN, PALE, VERMILION, Spot, plain_ticks, short
from dinucfit.core.result.document import Result
from dinucfit.core.result.groups import GroupFit

# A sequence is named on the axis if it has this share of the map.
_NAMED = 0.012


def _values(quantity: groups.Quantity, fits: Sequence[GroupFit]) -> Floats:
    """Three rows: the estimates, and the low and the high ends of their intervals."""
    values = map(quantity.of, fits)
    return np.array([(each.estimate, *(each.ci95 or (None, None))) for each in values], float).T


def draw_map(figure: Figure, result: Result) -> list[Spot]:
    fits, quantities = result.groups or [], groups.map_quantities(result)
    names = groups.chromosome_names(fits)
    ends = np.array([(fit.start, fit.end) for fit in fits], float)
    firsts = np.flatnonzero(np.diff([hash(fit.sequence) for fit in fits], prepend=0))
    # The sequences lie end to end, each from its first window to its last.
    lengths = np.maximum.reduceat(ends[:, 1], firsts) - ends[firsts, 0]
    borders = np.append(0, np.cumsum(lengths))
    if len(firsts) > 1:
        ends += np.repeat(borders[:-1] - ends[firsts, 0], np.diff(firsts, append=len(fits)))[
            :, None
        ]
    unit, unit_name = (1e6, "Mb") if ends.max() >= 2e6 else (1e3, "kb")
    breaks = 2 * (np.flatnonzero(ends[1:, 0] != ends[:-1, 1]) + 1)

    def steps(values: Floats) -> Floats:
        """Both ends of each window, and a hole where windows are missing."""
        return np.insert(values if values.ndim > 1 else values.repeat(2), breaks, np.nan)

    x, width = steps(ends.reshape(-1, 1)) / unit, 1.1 if len(fits) < 300 else 0.4
    rows = len(quantities) + bool(result.covariate)
    panels = figure.subplots(rows, sharex=True, squeeze=False)[:, 0]
    for axes, quantity, color in zip(panels, quantities, (BLUE, VERMILION), strict=False):
        value, low, high = _values(quantity, fits)
        axes.fill_between(x, steps(low), steps(high), color=color, alpha=0.22, lw=0)
        axes.plot(x, steps(value), color=color, lw=width, label="stationary")
        axes.set_ylabel(quantity.label)
    present = _values(groups.PRESENT_GC, fits)[0]
    panels[0].plot(x, steps(present), color=GRAY, lw=0.8 * width, label="present")
    panels[0].set_ylabel("GC content")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    if result.covariate:
        covariate = np.array([fit.covariate for fit in fits], float)
        panels[-1].plot(x, steps(covariate), color=GREEN, lw=width)
        panels[-1].set_ylabel("Covariate")
    for axes in panels:
        axes.grid(axis="y")
        axes.margins(x=0)
    figure.align_ylabels()
    spots = [
        Spot(panels[0], _told(fit, [*quantities, groups.PRESENT_GC]), middle)
        for fit, middle in zip(fits, ends.mean(axis=1) / unit, strict=True)
    ]
    if len(firsts) == 1:
        panels[-1].set_xlabel(f"{short(names[fits[0].sequence])} ({unit_name})")
        panels[-1].xaxis.set_major_formatter(plain_ticks())
        return spots
    named = np.flatnonzero(lengths >= _NAMED * borders[-1])
    labels = [short(names[fits[k].sequence]) for k in firsts[named]]
    panels[-1].set_xticks((borders[named] + lengths[named] / 2) / unit, labels)
    panels[-1].tick_params(axis="x", length=0, labelrotation=90 * (len(named) > 8))
    panels[-1].set_xlabel(
        f"{len(firsts):,} sequences, {borders[-1] / unit:,.0f} {unit_name} in all"
    )
    for axes in panels:
        edges = np.union1d(borders[named], borders[named + 1]) / unit
        axes.vlines(edges, 0, 1, transform=axes.get_xaxis_transform(), color=PALE, lw=0.5)
    return spots


def _told(fit: GroupFit, quantities: list[groups.Quantity]) -> str:
    values = [f"{fit.name}: {counted(fit.sites, 'site')}"]
    for quantity in quantities:
        value = quantity.of(fit)
        ends = f" ({interval(value.ci95)})" if value.ci95 else ""
        values.append(f"{quantity.label} {significant(value.estimate)}{ends}")
    if fit.covariate is not None:
        values.append(f"Covariate {significant(fit.covariate)}")
    return "; ".join(values)


def draw_forest(figure: Figure, result: Result) -> None:
    fits, quantities = groups.forest_groups(result), groups.forest_quantities(result)
    columns = min(3, len(quantities))
    panels = figure.subplots(-(-len(quantities) // 3), columns, sharey=True, squeeze=False).ravel()
    for axes, quantity in zip(panels, quantities, strict=False):
        _draw_intervals(axes, *_values(quantity, fits))
        axes.set_title(quantity.label)
    panels[0].set_yticks(range(len(fits)), [short(fit.name) for fit in fits])
    panels[0].set_ylim(len(fits) - 0.4, -0.6)
    for axes in panels[len(quantities) :]:
        axes.remove()


def _draw_intervals(axes: Axes, value: Floats, low: Floats, high: Floats) -> None:
    axes.hlines(range(len(value)), low, high, color=BLUE)
    axes.plot(value, range(len(value)), "o", color=BLUE, ms=4)
    axes.locator_params(axis="x", nbins=3)
    axes.xaxis.set_major_formatter(plain_ticks())
    axes.tick_params(axis="y", length=0)
    axes.grid(axis="x")


def draw_covariate(figure: Figure, result: Result) -> None:
    assert result.groups and result.covariate
    axes, crowded = figure.subplots(), len(result.groups) > 150
    x = np.array([fit.covariate for fit in result.groups], float)
    gc, low, high = _values(groups.STATIONARY_GC, result.groups)
    axes.vlines(x, low, high, color=PALE, lw=0.3 if crowded else 0.8)
    axes.plot(x, gc, "o", color=BLUE, ms=2 if crowded else 4, mew=0)
    known = np.isfinite(x + gc)
    line, span = (
        np.polynomial.Polynomial.fit(x[known], gc[known], 1),
        np.sort(x[known])[[0, -1]],
    )
    axes.plot(span, line(span), color=VERMILION, ls=(0, (3, 2)), lw=1)
    spearman, pearson = result.covariate.spearman, result.covariate.pearson
    axes.set_title(f"Spearman {fixed(spearman.estimate, 2)}, Pearson {fixed(pearson.estimate, 2)}")
    axes.set_xlabel(f"Mean of {short(result.options.covariate or '', 70)}")
    axes.set_ylabel("Stationary GC content")
    axes.grid()
