"""How do the families compare? Each under the CpG model, by its age (`all_families`)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from string import ascii_lowercase
from typing import TYPE_CHECKING

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.report.formatting import LRT_LABEL, counted, significant, statistic
from dinucfit.core.report.parts import Download, Plot, Section
from dinucfit.core.report.style import BACKING, GRAY, draw_crosses, short, with_intervals
from dinucfit.core.report.tables import Cell, Row, Table, count_cell, estimate_cell
from dinucfit.core.report.tsv import ESTIMATE_COLUMNS, Value, estimate_fields, format_tsv
from dinucfit.core.result.document import FamilyFit, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROBUST_FAMILY_VALUES = ("mean_age", "age_cv", "masked_positions")
_FAMILY_ESTIMATES = ("transversion_rate", "transition_rate", "cpg_rate", "cpg_ratio", "cpg_weight")
_MOST_NAMES = 20
# Where a name may stand beside its point, in points, with its alignment.
_NAME_PLACES = ((5, 3, "left"), (-5, 3, "right"), (5, -10, "left"), (-5, -10, "right"))


def section(result: Result) -> Section | None:
    if result.family_fits is None:
        return None
    section = Section("comparison", "All families", "All families", [], [family_sentence(result)])
    if not result.family_fits:
        return section
    download = Download(
        "families.tsv",
        "The fit of every family",
        partial(families_tsv, result),
        link="Every family as TSV",
    )
    errors = "cluster-robust" if result.robust else "asymptotic"
    methods = (
        "The model with the CpG process alone was also fitted to each family with at least "
        f"{counted(result.options.min_sites, 'site')} "
        f"({counted(len(result.family_fits), 'family', 'families')}), with {errors} errors."
    )
    parts = [_families_plot(result), _fitted_families(result)]
    return replace(section, parts=parts, downloads=[download], methods=[methods])


def _by_age(result: Result) -> list[FamilyFit]:
    """Return the families with the youngest first, and last those without an age."""

    def age(fit: FamilyFit) -> tuple[bool, float]:
        return fit.transversion_rate.estimate is None, fit.transversion_rate.estimate or 0

    return sorted(result.family_fits or [], key=age)


def family_sentence(result: Result) -> str:
    fits = _by_age(result)
    enough = f"at least {counted(result.options.min_sites, 'site')}"
    if not fits:
        return f"No family has {enough}, so there is nothing to compare."
    verb = "has" if len(fits) == 1 else "have"
    sentence = f"{counted(len(fits), 'family', 'families')} {verb} {enough}."
    dated = [fit for fit in fits if fit.transversion_rate.estimate is not None]
    if len(dated) < 2:
        return sentence
    youngest, oldest = (
        f"{fit.name} ({significant(fit.transversion_rate.estimate)})"
        for fit in (dated[0], dated[-1])
    )
    if not dated[0].transversion_rate.estimate:
        unaged = sum(not fit.transversion_rate.estimate for fit in dated)
        sentence += f" No transversion was seen in {unaged:,}."
        return sentence if unaged == len(dated) else f"{sentence} The oldest is {oldest}."
    return f"{sentence} By transversion rate the youngest is {youngest} and the oldest {oldest}."


def _fitted_families(result: Result) -> Table:
    fits = _by_age(result)
    errors = "copy and position" if result.robust else "site"
    remarks = list(dict.fromkeys(fit.note for fit in fits if fit.note))
    marks = {note: f"({letter})" for note, letter in zip(remarks, ascii_lowercase, strict=False)}
    rows = [
        Row(
            fit.name,
            [
                Cell(fit.repeat_class or ""),
                count_cell(fit.copies),
                count_cell(fit.sites),
                estimate_cell(fit.transversion_rate),
                estimate_cell(fit.transition_rate),
                estimate_cell(fit.cpg_rate),
                estimate_cell(fit.cpg_ratio),
                estimate_cell(fit.cpg_weight),
                Cell(statistic(fit.lrt), value=fit.lrt),
            ],
            marks.get(fit.note or "", ""),
        )
        for fit in fits
    ]
    return Table(
        id="family-fits",
        title="Each family under the model with the CpG process",
        corner="Family",
        columns=[
            *("Class", "Copies", "Sites", "Transversion rate", "Transition rate", "CpG rate"),
            *("CpG ratio", "CpG weight", LRT_LABEL),
        ],
        blocks=[rows],
        notes=[
            "The transversion rate measures a family's age. The CpG weight is the transition rate "
            "outside CpG over that inside, which RepeatMasker's divergence fixes at 0.1. "
            f"± is the asymptotic standard deviation by {errors}.",
            *(f"{mark} {note}" for note, mark in marks.items()),
        ],
        word_columns=[0],
        style="long",
        search="Find a family or class",
        opens_families=True,
        current=result.input.family,
    )


def families_tsv(result: Result) -> str:
    header = [name + part for name in _FAMILY_ESTIMATES for part in ESTIMATE_COLUMNS]
    extra = _ROBUST_FAMILY_VALUES if result.robust else ()
    rows: list[Sequence[Value]] = [
        ["family", "class", "copies", "sites", *header, "lrt", "note", *extra]
    ]
    for fit in _by_age(result):
        values = (
            value for name in _FAMILY_ESTIMATES for value in estimate_fields(getattr(fit, name))
        )
        row = [fit.name, fit.repeat_class, fit.copies, fit.sites, *values, fit.lrt, fit.note or ""]
        rows.append([*row, *(getattr(fit, name) for name in extra)])
    return format_tsv(rows)


def _plotted_families(result: Result) -> list[FamilyFit]:
    return [
        fit
        for fit in _by_age(result)
        if fit.transversion_rate.estimate is not None and fit.cpg_rate.estimate is not None
    ]


def _families_plot(result: Result) -> Plot | None:
    if not _plotted_families(result):
        return None
    caption = (
        "Each point is a family, with 95% intervals; the largest are named where there is room. "
        "Age grows to the right. Families lie on one line through the origin if the CpG process "
        "has kept the same pace relative to transversions."
    )
    alt = f"Scatter plot of the CpG rate against the transversion rate. {family_sentence(result)}"
    return Plot("families", "CpG rate against age", caption, alt, _draw_families, 4.0)


def _draw_families(figure: Figure, result: Result) -> None:
    axes = figure.subplots()
    fits = _plotted_families(result)
    ages = with_intervals(fit.transversion_rate for fit in fits)
    rates = with_intervals(fit.cpg_rate for fit in fits)
    draw_crosses(axes, ages, rates)
    ages, rates = ages[0], rates[0]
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


def _name_points(axes: Axes, fits: list[FamilyFit], points: Floats) -> None:
    """Name the largest families, each where it covers no other name or point."""
    from matplotlib.transforms import Bbox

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
