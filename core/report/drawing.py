"""Draws the rates, the checks, the families, the ages and the tree, each on a given figure."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import QuadMesh
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter
from matplotlib.transforms import Bbox

from dinucfit.core.arrays import Floats
from dinucfit.core.bases import BASES, words
from dinucfit.core.report.figures import masked_positions, plotted_families
from dinucfit.core.report.formatting import (
    DOUBT_MARK,
    LRT_LABEL,
    counted,
    interval,
    percent,
    significant,
    statistic,
)
from dinucfit.core.report.robust import age_span, landscape_classes, year_unit
from dinucfit.core.report.style import (
    BACKING,
    BLUE,
    GRAY,
    GREEN,
    INK,
    ORANGE,
    PALE,
    PURPLE,
    SKY,
    VERMILION,
    Spot,
    plain_ticks,
    short,
)
from dinucfit.core.report.summary import (
    doubted_processes,
    is_neighbor,
    is_transversion,
    model_name,
    quoted_model,
    reportable,
    sister_rate,
)
from dinucfit.core.report.tables import Step, selection_steps
from dinucfit.core.report.tree import branch_table, colored_by
from dinucfit.core.report.tsv import CHANNELS, channel_counts
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import FamilyFit, Model, Profile, Rate, Result
from dinucfit.core.trees import parse_newick

_KINDS = {
    "transversion": (BLUE, "o"),
    "transition": (GREEN, "s"),
    "neighbor-dependent": (VERMILION, "^"),
}
_CANDIDATES_PER_STEP = 5
_CLASS_COLORS = (SKY, GRAY, VERMILION, ORANGE, GREEN, PURPLE)
_CHANGES = [(before, after) for before in BASES for after in BASES if after != before]
# One scale for every result, so that two analyses can be set side by side.
_RESIDUAL_STEPS = (-30, -10, -3, 3, 10, 30)
_RESIDUAL_COLORS = ("#08457E", "#4A97C9", "#BBDAEE", "#F6F7F8", "#FBD9AE", "#EE9338", "#A84200")
_MOST_BINS = 400
_MASK = "#FBE3B0"
_LANDSCAPE_COLORS = (BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, INK, PALE)
_MOST_NAMES = 20
# Where a name may stand beside its point, in points, with its alignment.
_NAME_PLACES = ((5, 3, "left"), (-5, 3, "right"), (5, -10, "left"), (-5, -10, "right"))


def draw_rates(figure: Figure, result: Result) -> None:
    axes = figure.subplots()
    rates = quoted_model(result).rates
    values = [reportable(rate) for rate in rates]
    sisters = [sister_rate(result, rate) or Estimate(estimate=None) for rate in rates]
    _scale_to(axes, values + sisters)
    offset = 0.17 if result.trio else 0
    for row, (rate, value, sister) in enumerate(zip(rates, values, sisters, strict=True)):
        color, marker = _KINDS[_kind(rate)]
        _point(axes, row - offset, value, color=color, marker=marker)
        _point(axes, row + offset, sister, color=GRAY, marker="D", mfc="white", ms=4)
    doubted = doubted_processes(result)
    labels = [rate.label + DOUBT_MARK * (rate.process in doubted) for rate in rates]
    axes.set_yticks(range(len(rates)), labels)
    axes.set_ylim(len(rates) - 0.4, -0.6)
    axes.set_xlabel("Substitutions per site")
    axes.grid()
    axes.spines["left"].set_visible(False)
    axes.tick_params(axis="y", length=0)

    numbers = axes.secondary_yaxis("right")
    numbers.set_yticks(range(len(rates)), [_written(value) for value in values])
    numbers.tick_params(length=0, pad=8)
    numbers.spines["right"].set_visible(False)

    keys = {
        kind: Line2D([], [], color=color, marker=marker, ls="")
        for kind, (color, marker) in _KINDS.items()
        if kind in map(_kind, rates)
    }
    if result.trio:
        key = Line2D([], [], color=GRAY, marker="D", mfc="white", ms=4, ls="")
        keys[f"sister: {short(result.trio.sister)}"] = key
    figure.legend(keys.values(), keys, loc="outside upper center", ncols=len(keys))


def draw_selection(figure: Figure, result: Result) -> None:
    steps = selection_steps(result)
    threshold = result.options.threshold
    columns = min(2, len(steps))
    rows = (len(steps) + 1) // 2
    highest = max(threshold, 10, *(each.lrt for step in steps for each in step.candidates))
    for index, step in enumerate(steps):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.set_xscale("log")
        axes.set_xlim(1, highest**1.3)
        axes.xaxis.set_major_locator(
            LogLocator(subs=(1, 3)) if highest < 50 else LogLocator(numticks=5)
        )
        axes.xaxis.set_major_formatter(plain_ticks())
        axes.minorticks_off()
        _draw_step(axes, step, threshold)
        if index >= len(steps) - columns:
            axes.set_xlabel(LRT_LABEL)


def _draw_step(axes: Axes, step: Step, threshold: float) -> None:
    shown = step.candidates[:_CANDIDATES_PER_STEP]
    colors = [BLUE if step.added else GRAY, *[PALE] * (len(shown) - 1)]
    widths = [max(candidate.lrt - 1, 0) for candidate in shown]
    axes.barh(range(len(shown)), widths, left=1, height=0.66, color=colors)
    axes.axvline(max(threshold, 1), color=VERMILION, ls=(0, (3, 2)), lw=0.9)
    for row, candidate in enumerate(shown):
        axes.annotate(
            statistic(candidate.lrt),
            (max(candidate.lrt, 1), row),
            xytext=(3, 0),
            textcoords="offset points",
            va="center",
            fontsize=7,
            bbox=BACKING,
            color=GRAY if row else INK,
        )
    axes.set_yticks(range(len(shown)), [candidate.label for candidate in shown])
    axes.set_ylim(_CANDIDATES_PER_STEP - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)
    axes.set_title(f"Parameter {step.parameters}: {'added' if step.added else 'not added'}")


def _kind(rate: Rate) -> str:
    if is_neighbor(rate):
        return "neighbor-dependent"
    return "transversion" if is_transversion(rate) else "transition"


def _scale_to(axes: Axes, values: list[Estimate]) -> None:
    estimates = [value.estimate for value in values if value.estimate]
    ends = [end for value in values for end in value.ci95 or () if end > min(estimates) / 30]
    low, high = min(estimates + ends) / 1.6, max(estimates + ends) * 1.6
    axes.set_xscale("log")
    axes.set_xlim(low, high)
    steps = (1,) if high / low > 3000 else (1, 3) if high / low > 60 else (1, 2, 5)
    axes.xaxis.set_major_locator(LogLocator(subs=steps))
    axes.xaxis.set_major_formatter(plain_ticks())
    axes.xaxis.set_minor_formatter(NullFormatter())


def _point(axes: Axes, row: float, value: Estimate, *, color: str, **marker: object) -> None:
    """Zero has no place on the axis: an interval that reaches it runs off the left edge."""
    if value.ci95:
        low, high = (max(end, axes.get_xlim()[0]) for end in value.ci95)
        axes.hlines(row, low, high, color=color)
    if value.estimate:
        axes.plot(value.estimate, row, color=color)[0].set(**marker)


def _written(value: Estimate) -> str:
    if value.estimate is None:
        return "not determined"
    return significant(value.estimate) + (f"  ({interval(value.ci95)})" if value.ci95 else "")


def draw_spectrum(figure: Figure, result: Result) -> None:
    axes = figure.subplots()
    places = np.arange(len(CHANNELS))
    colors = [color for color in _CLASS_COLORS for _ in range(16)]
    axes.bar(places, channel_counts(result.counts), width=0.72, color=colors)
    if expected := quoted_model(result).expected:
        axes.hlines(channel_counts(expected), places - 0.48, places + 0.48, color=INK, lw=1)
    above = axes.get_xaxis_transform()
    for index, color in enumerate(_CLASS_COLORS):
        first = 16 * index
        triplet, after = CHANNELS[first]
        band = [first - 0.3, first + 15.3], [1.02, 1.02]
        axes.plot(*band, color=color, lw=4, solid_capstyle="butt", transform=above, clip_on=False)
        axes.text(first + 7.5, 1.06, f"{triplet[1]}→{after}", ha="center", transform=above)
    triplets = [triplet for triplet, _ in CHANNELS]
    axes.set_xticks(places, triplets, rotation=90, fontsize=5, family="monospace")
    axes.tick_params(axis="x", length=0)
    axes.set_xlim(-0.8, len(CHANNELS) - 0.2)
    axes.set_xlabel("Ancestral triplet")
    axes.set_ylabel("Differences")
    axes.locator_params(axis="y", integer=True, nbins=6)
    axes.yaxis.set_major_formatter(plain_ticks())
    axes.grid(axis="y")


def draw_residuals(figure: Figure, result: Result) -> None:
    models = [result.models[0], quoted_model(result)][: len(result.models)]
    panels = figure.subplots(1, len(models), sharey=True, squeeze=False)[0]
    maps = [_residual_map(axes, result, model) for axes, model in zip(panels, models, strict=True)]
    panels[0].set_ylabel("Change of the middle base")
    bar = figure.colorbar(
        maps[0], ax=panels, shrink=0.8, pad=0.02, extendfrac="auto", extendrect=True
    )
    bar.set_label("Residual (SD)")
    bar.ax.set_frame_on(False)


def draw_odds_ratios(figure: Figure, result: Result) -> None:
    axes = figure.subplots()
    pairs = words(2)
    observed, stationary = (
        np.array([ratios.get(pair) for pair in pairs], dtype=float)
        for ratios in (
            result.observed.ancestor_odds_ratios,
            quoted_model(result).stationary_odds_ratios or {},
        )
    )
    places = np.arange(len(pairs))
    axes.axhline(1, color=GRAY, lw=0.7)
    axes.vlines(places, observed, stationary, color=PALE)
    axes.plot(
        places, observed, "o", color=GRAY, mfc="white", ms=6, label="observed in the ancestor"
    )
    axes.plot(places, stationary, "o", color=BLUE, ms=4.5, label="stationary")
    axes.set_xticks(places, ["p".join(pair) for pair in pairs])
    axes.margins(x=0.035, y=0.1)
    axes.set_ylabel("Odds ratio")
    axes.grid(axis="y")
    figure.legend(loc="outside upper center", ncols=2)


def _residual_map(axes: Axes, result: Result, model: Model) -> QuadMesh:
    residuals = model.residuals or {}
    values = np.full((len(_CHANGES), 16), np.nan)
    for row, (before, after) in enumerate(_CHANGES):
        for column, neighbors in enumerate(words(2)):
            triplet = before.join(neighbors)
            if triplet in residuals and any(result.counts.get(triplet, ())):
                values[row, column] = residuals[triplet][BASES.index(after)]
    steps = BoundaryNorm(_RESIDUAL_STEPS, len(_RESIDUAL_COLORS), extend="both")
    colors = ListedColormap(_RESIDUAL_COLORS)
    mesh = axes.pcolormesh(values, norm=steps, cmap=colors, edgecolors="white", lw=0.6)
    rows, columns = np.nonzero(np.isnan(values))
    axes.plot(columns + 0.5, rows + 0.5, ".", color=GRAY, ms=2)
    axes.set_xticks(np.arange(16) + 0.5, map("·".join, words(2)), rotation=90, family="monospace")
    axes.set_yticks(np.arange(len(_CHANGES)) + 0.5, map("→".join, _CHANGES), family="monospace")
    axes.set_ylim(len(_CHANGES), 0)
    axes.tick_params(length=0)
    axes.set_frame_on(False)
    axes.set_xlabel("Left and right neighbor")
    axes.set_title(model_name(model))
    return mesh


def draw_profile(figure: Figure, result: Result) -> list[Spot]:
    assert result.profile
    shares, excess, depth = figure.subplots(3, sharex=True, height_ratios=(3, 1.6, 1))
    edges, coverage, observed, expected = _binned(result.profile)
    middles = (edges[:-1] + edges[1:]) / 2
    shares.stairs(np.nan_to_num(observed), edges, fill=True, color=SKY, label="observed")
    shares.plot(middles, expected, ".", color=INK, ms=2.2, label="expected")
    shares.set_ylabel("Share that differs")
    difference = np.nan_to_num(observed - expected)
    excess.stairs(difference.clip(min=0), edges, fill=True, color=VERMILION)
    excess.stairs(difference.clip(max=0), edges, fill=True, color=BLUE)
    excess.set_ylabel("Observed\n− expected")
    excess.use_sticky_edges = False
    depth.stairs(coverage, edges, fill=True, color=PALE)
    depth.set_ylabel("Copies")
    width = round(edges[1] - edges[0])
    depth.set_xlabel("Position in the ancestor" + (f", in bins of {width}" if width > 1 else ""))
    depth.set_xlim(edges[0], edges[-1])
    depth.xaxis.set_major_formatter(plain_ticks())
    depth.yaxis.set_major_formatter(plain_ticks())
    shares.grid(axis="y")
    excess.grid(axis="y")
    if masked := masked_positions(result):
        runs = np.split(np.unique(masked), np.flatnonzero(np.diff(np.unique(masked)) > 1) + 1)
        spans = [(run[0] - 0.5, len(run)) for run in runs]
        for axes, label in ((shares, "masked"), (excess, None), (depth, None)):
            height = axes.get_xaxis_transform()
            axes.broken_barh(spans, (0, 1), transform=height, fc=_MASK, zorder=0, label=label)
    figure.align_ylabels()
    figure.legend(loc="outside upper center", ncols=3, markerscale=2)
    spots = []
    for k in np.flatnonzero(coverage):
        first, last = round(edges[k] + 0.5), round(edges[k + 1] - 0.5)
        where = f"Position {first:,}" if first == last else f"Positions {first:,} to {last:,}"
        where += " (masked)" * any(first <= position <= last for position in masked)
        text = f"{where}: {percent(observed[k])} differ, {percent(expected[k])} expected; "
        spots.append(Spot(shares, text + counted(round(coverage[k]), "copy", "copies"), middles[k]))
    return spots


def draw_families(figure: Figure, result: Result) -> None:
    axes = figure.subplots()
    fits = plotted_families(result)
    ages, *age_ends = _with_intervals([fit.transversion_rate for fit in fits])
    rates, *rate_ends = _with_intervals([fit.cpg_rate for fit in fits])
    crowded = len(fits) > 60
    line = {"color": PALE, "lw": 0.4 if crowded else 0.9}
    axes.hlines(rates, age_ends[0], age_ends[1]).set(**line)
    axes.vlines(ages, rate_ends[0], rate_ends[1]).set(**line)
    axes.plot(ages, rates, "o", color=BLUE, ms=2.5 if crowded else 4.5, mew=0, clip_on=False)
    if ages.any() and rates.any():
        ratio = float(np.median(rates[ages > 0] / ages[ages > 0]))
        label = f"median ratio of CpG rate to transversion rate: {ratio:.3g}"
        axes.axline((0, 0), slope=ratio, color=GRAY, ls=(0, (3, 2)), lw=0.8, label=label)
        figure.legend(loc="outside upper center")
    axes.set_xlim(0, 1.12 * ages.max() or 1)
    axes.set_ylim(0, 1.12 * rates.max() or 1)
    axes.set_xlabel("Mean transversion rate (age)")
    axes.set_ylabel("CpG→CpA/TpG rate")
    axes.grid()
    _name_points(axes, fits, np.column_stack([ages, rates]))


def _binned(profile: Profile) -> tuple[Floats, Floats, Floats, Floats]:
    """Bin edges, mean coverage, and the observed and expected shares (NaN where uncovered)."""
    positions = np.array(profile.position)
    first = positions.min()
    width = (positions.max() - first) // _MOST_BINS + 1
    coverage, observed, expected = (
        np.bincount((positions - first) // width, np.array(values, dtype=float))
        for values in (
            profile.coverage,
            profile.observed,
            profile.expected_quoted or profile.expected,
        )
    )
    edges = np.minimum(first + width * np.arange(len(coverage) + 1), positions.max() + 1) - 0.5
    covered = np.where(coverage > 0, coverage, np.nan)
    return edges, coverage / np.diff(edges), observed / covered, expected / covered


def _with_intervals(values: list[Estimate]) -> Floats:
    """Three rows: the estimates, and the low and the high ends of their intervals."""
    rows = [(value.estimate, *(value.ci95 or (None, None))) for value in values]
    return np.array(rows, dtype=float).T


def _name_points(axes: Axes, fits: list[FamilyFit], points: Floats) -> None:
    """Name the largest families, each where it covers no other name or point."""
    figure = axes.get_figure(root=True)
    assert figure
    largest = sorted(range(len(fits)), key=lambda index: -fits[index].sites)[:_MOST_NAMES]
    to_points = 72 / figure.dpi
    places = axes.transData.transform(points) * to_points
    frame = Bbox(axes.bbox.get_points() * to_points)
    taken = [Bbox.from_bounds(x - 2, y - 2, 4, 4) for x, y in places]
    for index in largest:
        name = short(fits[index].name)
        width = 4.8 * len(name)
        for dx, dy, side in _NAME_PLACES:
            x, y = places[index] + (dx - (width if side == "right" else 0), dy)
            box = Bbox.from_bounds(x, y, width, 8)
            inside = frame.contains(*box.min) and frame.contains(*box.max)
            # Not its own point, but any other that near would make the name ambiguous.
            if inside and box.padded(4, 2).count_overlaps(taken) <= 1:
                taken.append(box)
                axes.annotate(
                    name,
                    tuple(points[index]),
                    xytext=(dx, dy),
                    textcoords="offset points",
                    ha=side,
                    fontsize=7.5,
                    bbox=BACKING,
                ).set_in_layout(False)
                break


def draw_landscape(figure: Figure, result: Result) -> list[Spot]:
    assert result.landscape
    axes = figure.subplots()
    classes, width = landscape_classes(result.landscape), result.landscape.bin_width
    bases = np.array(list(classes.values()))
    edges = width * np.arange(bases.shape[1] + 1)
    layers = [
        axes.stairs(top, edges, baseline=top - own, fill=True, color=color)
        for top, own, color in zip(bases.cumsum(axis=0), bases, _LANDSCAPE_COLORS, strict=False)
    ]
    axes.set_xlim(0, edges[np.flatnonzero(bases.sum(axis=0))[-1] + 1] + width)
    axes.set_ylim(bottom=0)
    axes.set_xlabel("Age (substitutions per site)")
    axes.set_ylabel("Bases")
    axes.yaxis.set_major_formatter(plain_ticks())
    axes.grid(axis="y")
    if unit := year_unit(result):
        step, name = unit
        years = axes.secondary_xaxis(
            "top", (lambda age: np.divide(age, step), lambda time: np.multiply(time, step))
        )
        years.set_xlabel(f"Age ({name})")
        years.xaxis.set_major_formatter(plain_ticks())
    if result.options.all_families:
        names = [short(name) for name in classes]
        figure.legend(layers[::-1], names[::-1], loc="outside right center")
    spots = []
    for k in np.flatnonzero(bases.sum(axis=0)).tolist():
        years_too = f" ({age_span(k, width / unit[0])} {unit[1]})" if unit else ""
        text = f"Age {age_span(k, width)}{years_too}: {counted(int(bases[:, k].sum()), 'base')}"
        if len(classes) > 1:
            text += "".join(f"; {name} {own[k]:,}" for name, own in classes.items() if own[k])
        spots.append(Spot(axes, text, (k + 0.5) * width))
    return spots


def draw_tree(figure: Figure, result: Result) -> list[Spot]:
    assert result.tree
    assert result.branches
    tree, panels = parse_newick(result.tree.newick), colored_by(result)
    nodes, table, spots = list(tree.below()), branch_table(result), []
    assert table
    above = {child.tips: node for node in (tree, *nodes) for child in node.children}
    x = {tree.tips: 0.0}
    y: dict[tuple[str, ...], float] = {(tip,): k for k, tip in enumerate(tree.tips)}
    for node in nodes:
        x[node.tips] = x[above[node.tips].tips] + (node.length or 0)
    for node in [*reversed(nodes), tree]:
        if node.children:
            y[node.tips] = (y[node.children[0].tips] + y[node.children[-1].tips]) / 2
    for axes, (title, values) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
    ):
        known = [value for value in values if value is not None] or [1]
        # At least a tenth wide, so that noise does not look like a difference.
        middle = (min(known) + max(known)) / 2
        reach = max(max(known) - middle, middle / 20)
        colors = ScalarMappable(Normalize(middle - reach, middle + reach), "viridis")
        for node, branch, value, row in zip(
            nodes, result.branches, values, table.rows, strict=True
        ):
            parent, (end, height) = above[node.tips].tips, (x[node.tips], y[node.tips])
            axes.plot([x[parent]] * 2, [y[parent], height], color=PALE, linewidth=0.8, zorder=1)
            color = PALE if value is None else tuple(colors.to_rgba(np.array(value)))
            line = {"linestyle": (0, (2, 1)) if branch.at_root else "-", "solid_capstyle": "butt"}
            axes.plot([x[parent], end], [height] * 2, color=color, linewidth=3, **line)
            spots.append(Spot(axes, table.in_words(row), (x[parent] + end) / 2, height))
            if branch.difference and branch.difference.differs:
                axes.plot((x[parent] + end) / 2, height - 0.3, "*", color=VERMILION)
            if not node.children:
                axes.annotate(
                    short(node.label),
                    (end, height),
                    (3, 0),
                    textcoords="offset points",
                    va="center",
                )
        axes.set(yticks=[], ylim=(len(tree.tips) - 0.4, -0.7), xlabel="Substitutions per site")
        axes.spines["left"].set_visible(False)
        axes.locator_params("x", nbins=5)
        axes.xaxis.set_major_formatter(plain_ticks())
        if title:
            figure.colorbar(colors, ax=axes, location="top", label=title, aspect=30)
    return spots
