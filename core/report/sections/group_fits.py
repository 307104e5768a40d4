"""What every kind of group has: its numbers, as a table, a download and a forest plot."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from dinucfit.core.report.formatting import counted, listed, percent, significant
from dinucfit.core.report.parts import Plot
from dinucfit.core.report.quoted import model_name, quoted_model
from dinucfit.core.report.style import BLUE, grid_of_panels, plain_ticks, short, with_intervals
from dinucfit.core.report.subject import rate_unit
from dinucfit.core.report.tables import Cell, Table, count_cell, estimate_cell, rows_of
from dinucfit.core.report.tsv import ESTIMATE_COLUMNS, Value, estimate_fields, format_tsv
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import Result
from dinucfit.core.result.groups import GroupFit, GroupRate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEW_GROUPS, _MOST_IN_A_FOREST = 8, 40
_FOREST_COLUMNS = 4
_MOST_ON_A_PAGE, _MOST_IN_TERMINAL = 500, 100
# One group and several, by the option `by`.
_NOUNS = {
    "window": ("window", "windows"),
    "sequence": ("sequence", "sequences"),
    "file": ("file", "files"),
    "class": ("class", "classes"),
    "family": ("family", "families"),
}


@dataclass(frozen=True)
class Quantity:
    """A number that every group has."""

    # A field of the group, or a process.
    key: str
    label: str

    def of(self, group: GroupFit) -> Estimate | GroupRate:
        rates = (rate for rate in group.rates if rate.process == self.key)
        return next(rates, None) or getattr(group, self.key) or Estimate(estimate=None)


OVERALL_RATE = Quantity("overall_rate", "Overall rate")
STATIONARY_GC = Quantity("stationary_gc", "Stationary GC")
PRESENT_GC = Quantity("present_gc", "Present GC")
CPG_RATIO = Quantity("cpg_ratio", "CpG ratio")
AGE = Quantity("age", "Age")


def rate_quantities(result: Result) -> list[Quantity]:
    return [Quantity(rate.process, rate.label) for rate in quoted_model(result).rates]


def present_in(result: Result, *quantities: Quantity) -> list[Quantity]:
    """Return those of the quantities that the result's groups have."""
    return [each for each in quantities if result.groups and getattr(result.groups[0], each.key)]


def main_quantities(result: Result) -> list[Quantity]:
    return present_in(result, OVERALL_RATE, STATIONARY_GC, PRESENT_GC, CPG_RATIO)


def window_size(result: Result) -> str:
    """Return the size of the windows with a space before its unit, such as "1 Mb"."""
    return re.sub("(?<=[0-9])(?=[a-zM])", " ", result.options.window or "")


def counted_groups(result: Result) -> str:
    """Return the number and the kind of the groups, such as "60 windows of 1 Mb"."""
    noun, plural = _NOUNS.get(str(result.options.by), ("group", "groups"))
    size = f" of {window_size(result)}" if result.options.window else ""
    return counted(len(result.groups or ()), noun, plural) + size


def in_group(result: Result, group: GroupFit) -> str:
    """Return the words that say where a rate is, such as "in chr2" or "outside the regions"."""
    if result.options.by == "inside":
        return f"{group.name} the regions"
    return f"in {group.name}"


def gc_sentence(result: Result) -> str:
    """Return how many groups were fitted, and the range of their stationary GC content."""
    groups = result.groups or []
    span = span_of(result, STATIONARY_GC, percent)
    sentence = f"The {model_name(quoted_model(result))} was fitted to {counted_groups(result)}."
    if span and len(groups) == 2:
        values = [
            f"{percent(each.stationary_gc.estimate)} {in_group(result, each)}" for each in groups
        ]
        sentence = f"The stationary GC content is {listed(values)}."
    elif span:
        sentence = f"Over the {counted_groups(result)}, the stationary GC content runs {span}."
    if (share := sum(group.sites for group in groups) / result.input.sites) < 1:
        sentence += (
            f" Groups of fewer than {counted(result.options.min_sites, 'site')} were left out, "
            f"with {percent(1 - share)} of the sites."
        )
    return sentence


def span_of(result: Result, quantity: Quantity, write: Callable[[float], str]) -> str | None:
    """Return "from the lowest value in its group to the highest in its", if two groups have one."""
    values = ((quantity.of(group).estimate, group) for group in result.groups or ())
    known = sorted(
        ((value, group) for value, group in values if value is not None), key=lambda pair: pair[0]
    )
    if len(known) < 2:
        return None
    low, high = (
        f"{write(value)} {in_group(result, group)}" for value, group in (known[0], known[-1])
    )
    return f"from {low} to {high}"


def largest(groups: Sequence[GroupFit], most: int) -> list[GroupFit]:
    """Return the groups with the most sites, in the order in which they are given."""
    chosen = sorted(range(len(groups)), key=lambda k: -groups[k].sites)[:most]
    return [groups[k] for k in sorted(chosen)]


def group_table(result: Result) -> Table:
    """Return a row for each group, or for the largest where there are too many for a page."""
    groups = result.groups or []
    shown = largest(groups, _MOST_ON_A_PAGE)
    columns = {"Sites": [count_cell(group.sites) for group in shown]}
    for quantity in main_quantities(result):
        columns[quantity.label] = [estimate_cell(quantity.of(group)) for group in shown]
    if result.covariate:
        columns["Covariate"] = [
            Cell(significant(group.covariate), value=group.covariate) for group in shown
        ]
    notes = ["± is the standard deviation. groups.tsv has every rate of every group."]
    if OVERALL_RATE.label in columns:
        notes.insert(
            0,
            f"The overall rate is in {rate_unit(result)} by all processes, on sequence "
            "of the composition of all groups together.",
        )
    is_long = len(shown) > _FEW_GROUPS
    return Table(
        id="group-fits",
        title="Each group" if len(shown) == len(groups) else f"The {len(shown)} largest groups",
        corner="Group",
        columns=list(columns),
        blocks=[rows_of([group.name for group in shown], columns)],
        notes=notes,
        style="long",
        search="Find a group" if is_long else "",
        terminal_rows=_MOST_IN_TERMINAL,
    )


def groups_tsv(result: Result) -> str:
    """Return a row for each group, with four columns for each quantity."""
    fields = ["name", "sequence", "start", "end", "sites"]
    fields += ["covariate"] if result.covariate else []
    # Later columns come last, so that the earlier ones keep their places.
    quantities = [
        *present_in(result, STATIONARY_GC, PRESENT_GC, CPG_RATIO),
        *rate_quantities(result),
        *present_in(result, OVERALL_RATE, AGE),
    ]
    of_families = ["repeat_class", "copies"] if AGE in quantities else []
    header = [quantity.key + part for quantity in quantities for part in ESTIMATE_COLUMNS]
    rows: list[list[Value]] = [[*fields, *header, *of_families]]
    for group in result.groups or ():
        row: list[Value] = [getattr(group, name) for name in fields]
        for quantity in quantities:
            row += estimate_fields(quantity.of(group))
        rows.append([*row, *(getattr(group, name) for name in of_families)])
    return format_tsv(rows)


def shared_error(result: Result) -> str:
    """Return a sentence for a caption, where much of each interval is common to all groups."""
    clusters = result.error_method.group_clusters if result.error_method else None
    if "position" not in (clusters or ()) or result.options.by in ("class", "family"):
        return ""
    return (
        " The intervals include an error from the ancestor's positions, which shifts all copies of "
        "a family alike. So groups can differ though their intervals overlap."
    )


def forest_plot(result: Result) -> Plot | None:
    groups = result.groups or []
    if len(groups) < 2 or (result.options.window and len(groups) > _FEW_GROUPS):
        return None
    rows = min(len(groups), _MOST_IN_A_FOREST)
    caption = f"Points are estimates and lines 95% intervals. Rates are {rate_unit(result)}."
    if rows < len(groups):
        caption += f" These are the {rows} largest groups."
    caption += shared_error(result)
    alt = f"Forest plot of the groups. {gc_sentence(result)}"
    panel_rows = math.ceil(len(_forest_quantities(result)) / _FOREST_COLUMNS)
    return Plot(
        "groups", "The groups", caption, alt, _draw_forest, panel_rows * (0.65 + 0.2 * rows)
    )


def _forest_quantities(result: Result) -> list[Quantity]:
    are_few = len(result.groups or ()) <= _FEW_GROUPS
    return main_quantities(result) + (rate_quantities(result) if are_few else [])


def _draw_forest(figure: Figure, result: Result) -> None:
    groups, quantities = largest(result.groups or [], _MOST_IN_A_FOREST), _forest_quantities(result)
    panels = grid_of_panels(figure, len(quantities), _FOREST_COLUMNS, sharey=True)
    for axes, quantity in zip(panels, quantities, strict=True):
        value, low, high = with_intervals(map(quantity.of, groups))
        axes.hlines(range(len(groups)), low, high, color=BLUE)
        axes.plot(value, range(len(groups)), "o", color=BLUE, ms=4)
        axes.locator_params(axis="x", nbins=2)
        axes.xaxis.set_major_formatter(plain_ticks())
        axes.tick_params(axis="y", length=0)
        axes.grid(axis="x")
        axes.set_title(quantity.label)
    panels[0].set_yticks(range(len(groups)), [short(group.name) for group in groups])
    panels[0].set_ylim(len(groups) - 0.4, -0.6)
