"""Do the groups' rates go with a covariate, such as the rate of recombination?"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dinucfit.core.report.formatting import counted, fixed
from dinucfit.core.report.parts import Plot
from dinucfit.core.report.sections.group_fits import STATIONARY_GC, rate_quantities
from dinucfit.core.report.style import BLUE, PALE, VERMILION, short, with_intervals
from dinucfit.core.report.tables import Cell, Row, Table
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import Result
from dinucfit.core.result.groups import Correlation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def covariate_sentence(result: Result) -> str | None:
    found, name = result.covariate, result.options.covariate
    if found is None:
        return None
    if found.spearman.estimate is None:
        return f"Too few groups have values of {name} that differ, so there is no correlation."
    coefficient = _coefficient(found.spearman, "95% interval ")
    return f"The stationary GC content has a rank correlation of {coefficient} with {name}."


def _coefficient(value: Estimate, lead: str = "") -> str:
    ends = " to ".join(fixed(end, 2) for end in value.ci95 or ())
    return fixed(value.estimate, 2) + (f" ({lead}{ends})" if ends else "")


def covariate_methods(result: Result) -> list[str]:
    if result.covariate is None:
        return []
    alike = ", with intervals for an effective number of windows" if result.options.window else ""
    return [
        f"The groups' values were correlated with their means of {result.options.covariate}{alike}."
    ]


def correlation_table(result: Result) -> Table | None:
    found = result.covariate
    if found is None or found.spearman.estimate is None:
        return None

    def row(label: str, correlation: Correlation) -> Row:
        return Row(
            label,
            [Cell(_coefficient(correlation.spearman)), Cell(_coefficient(correlation.pearson))],
        )

    rates = [row(each.label, found.rates[each.key]) for each in rate_quantities(result)]
    return Table(
        id="correlations",
        title=f"Correlations with {result.options.covariate}",
        corner="Process",
        columns=["Spearman", "Pearson"],
        blocks=[[row(STATIONARY_GC.label, found)], rates],
        notes=[f"They are over {counted(found.groups, 'group')}, with 95% intervals."],
    )


def covariate_plot(result: Result) -> Plot | None:
    if result.covariate is None or result.covariate.pearson.estimate is None:
        return None
    title = "Stationary GC content against the covariate"
    caption = "Each point is a group, with its 95% interval. The line is that of least squares."
    return Plot(
        "covariate",
        title,
        caption,
        f"Scatter plot. {covariate_sentence(result)}",
        _draw_covariate,
        3.6,
    )


def _draw_covariate(figure: Figure, result: Result) -> None:
    assert result.groups and result.covariate
    axes, crowded = figure.subplots(), len(result.groups) > 150
    x = np.array([fit.covariate for fit in result.groups], float)
    gc, low, high = with_intervals(map(STATIONARY_GC.of, result.groups))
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
