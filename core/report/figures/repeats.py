"""The figures for repeats: along one consensus, and across families."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from dinucfit.core.arrays import Floats
from dinucfit.core.report.figures.catalog import plotted_families
from dinucfit.core.report.figures.style import (
    BACKING,
    BLUE,
    GRAY,
    INK,
    PALE,
    SKY,
    VERMILION,
    plain_ticks,
    short,
)
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import FamilyFit, Profile, Result

_MOST_BINS = 400
_MOST_NAMES = 20
# Where a name may stand beside its point, in points, with its alignment.
_NAME_PLACES = ((5, 3, "left"), (-5, 3, "right"), (5, -10, "left"), (-5, -10, "right"))


def draw_profile(figure: Figure, result: Result) -> None:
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
    figure.align_ylabels()
    figure.legend(loc="outside upper center", ncols=2, markerscale=2)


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
        for values in (profile.coverage, profile.observed, profile.expected)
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
