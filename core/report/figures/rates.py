"""The figures of the fitted rates and of their selection."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from dinucfit.core.report.figures.style import (
    BACKING,
    BLUE,
    GRAY,
    GREEN,
    INK,
    PALE,
    VERMILION,
    plain_ticks,
    short,
)
from dinucfit.core.report.models import (
    doubted_processes,
    is_neighbor,
    is_transversion,
    reportable,
    sister_rate,
)
from dinucfit.core.report.numbers import interval, significant, statistic
from dinucfit.core.report.rate_table import DOUBT_MARK, LRT_LABEL
from dinucfit.core.report.statistics import Step, selection_steps
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import Rate, Result

_KINDS = {
    "transversion": (BLUE, "o"),
    "transition": (GREEN, "s"),
    "neighbor-dependent": (VERMILION, "^"),
}
_CANDIDATES_PER_STEP = 5


def draw_rates(figure: Figure, result: Result) -> None:
    axes = figure.subplots()
    rates = result.models[-1].rates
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
