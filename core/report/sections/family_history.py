"""How has the pattern changed through time? The families' rates against age (`by=family`)."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from dinucfit.core.processes import Process
from dinucfit.core.report.formatting import significant
from dinucfit.core.report.parts import Plot, Spot
from dinucfit.core.report.sections.group_fits import (
    AGE,
    CPG_RATIO,
    STATIONARY_GC,
    Quantity,
    largest,
    present_in,
    rate_quantities,
    span_of,
)
from dinucfit.core.report.style import (
    GRAY,
    draw_crosses,
    grid_of_panels,
    plain_ticks,
    with_intervals,
)
from dinucfit.core.report.tables import Cell, Table, count_cell, estimate_cell, rows_of
from dinucfit.core.result.document import Result
from dinucfit.core.result.groups import GroupFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANEL_COLUMNS = 3
_MOST_ON_A_PAGE, _MOST_IN_TERMINAL = 2000, 100


def _by_age(families: Iterable[GroupFit]) -> list[GroupFit]:
    """Return the families with the youngest first, and last those without an age."""

    def age(family: GroupFit) -> float:
        estimate = AGE.of(family).estimate
        return math.inf if estimate is None else estimate

    return sorted(families, key=age)


def age_sentence(result: Result) -> str | None:
    span = span_of(result, AGE, significant)
    return (
        f"The families' ages, in substitutions per site outside CpG, run {span}." if span else None
    )


def family_table(result: Result) -> Table:
    """Return a row for each family, the youngest first, with its age and its neighbor processes."""
    everyone = result.groups or []
    families = _by_age(largest(everyone, _MOST_ON_A_PAGE))
    columns = {
        "Class": [Cell(family.repeat_class or "") for family in families],
        "Copies": [count_cell(family.copies) for family in families],
        "Sites": [count_cell(family.sites) for family in families],
    }
    neighbors = [each for each in rate_quantities(result) if Process.parse(each.key).has_neighbor]
    for quantity in (*present_in(result, AGE, STATIONARY_GC, CPG_RATIO), *neighbors):
        columns[quantity.label] = [estimate_cell(quantity.of(family)) for family in families]
    return Table(
        id="group-fits",
        title="Each family"
        if len(families) == len(everyone)
        else f"The {len(families):,} largest families",
        corner="Family",
        columns=list(columns),
        blocks=[rows_of([family.name for family in families], columns)],
        notes=[
            "Ages and rates are substitutions per site, and the age leaves out CpG. ± is the "
            "standard deviation. groups.tsv has every rate of every family."
        ],
        word_columns=[0],
        style="long",
        search="Find a family or class",
        opens_families=True,
        terminal_rows=_MOST_IN_TERMINAL,
    )


def history_plot(result: Result) -> Plot | None:
    if not (sentence := age_sentence(result)):
        return None
    caption = (
        "Each point is a family, with 95% intervals. A family's rates are averages over its whole "
        "life, so older families, to the right, reach further into the past. Had the pattern never "
        "changed, the points would lie along the dashed lines. Rates are substitutions per site."
    )
    alt = f"Scatter plots of the stationary GC content and of each rate against age. {sentence}"
    height = 0.4 + 1.6 * math.ceil(len(_plotted_quantities(result)) / _PANEL_COLUMNS)
    return Plot(
        "history", "The pattern against age", caption, alt, _draw_history, height, has_spots=True
    )


def _plotted_quantities(result: Result) -> list[Quantity]:
    # The neighbor processes, which the model lists last, come first.
    rates = sorted(
        rate_quantities(result), key=lambda each: not Process.parse(each.key).has_neighbor
    )
    return [*present_in(result, STATIONARY_GC, CPG_RATIO), *rates]


def _draw_history(figure: Figure, result: Result) -> list[Spot]:
    families = [each for each in _by_age(result.groups or ()) if AGE.of(each).estimate is not None]
    quantities, ages = _plotted_quantities(result), with_intervals(map(AGE.of, families))
    panels = grid_of_panels(figure, len(quantities), _PANEL_COLUMNS, sharex=True)
    dashed: dict[str, Any] = {"color": GRAY, "ls": (0, (3, 2)), "lw": 0.8}
    spots = []
    for axes, quantity in zip(panels, quantities, strict=True):
        values = with_intervals(map(quantity.of, families))
        draw_crosses(axes, ages, values)
        known = np.isfinite(values[0]) & (ages[0] > 0)
        if known.any() and quantity in (STATIONARY_GC, CPG_RATIO):
            axes.axhline(np.median(values[0, known]), **dashed)
        elif known.any():
            axes.axline((0, 0), slope=np.median(values[0, known] / ages[0, known]), **dashed)
            axes.set_ylim(0, 1.15 * values[0, known].max() or 1)
        axes.set_xlim(0, 1.12 * ages[0].max() or 1)
        axes.set_title(quantity.label)
        axes.locator_params(nbins=4)
        axes.xaxis.set_major_formatter(plain_ticks())
        axes.yaxis.set_major_formatter(plain_ticks())
        axes.tick_params(labelbottom=True)
        axes.grid()
        spots += [
            Spot(
                axes,
                f"{family.name}: age {significant(age)}; {quantity.label} {significant(value)}",
                age,
                value,
            )
            for family, age, value in zip(families, ages[0], values[0], strict=True)
            if np.isfinite(value)
        ]
    figure.supxlabel("Age (substitutions per site outside CpG)", fontsize=8)
    return spots
