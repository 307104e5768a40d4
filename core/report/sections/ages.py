"""How old are the copies? Their mean age, and the repeat landscape (`method=robust`)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dinucfit.core.report.formatting import clock_rate, counted, fixed, significant
from dinucfit.core.report.parts import Download, Fold, Plot, Section, Spot
from dinucfit.core.report.style import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    PALE,
    PURPLE,
    SKY,
    VERMILION,
    plain_ticks,
    short,
)
from dinucfit.core.report.tables import Cell, Row, Table
from dinucfit.core.report.tsv import Value, format_tsv
from dinucfit.core.result.document import Landscape, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LANDSCAPE_COLORS = (BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE, INK, PALE)
_MOST_CLASSES = len(_LANDSCAPE_COLORS)


def section(result: Result) -> Section | None:
    landscape, clock = result.landscape, result.options.clock
    if landscape is None:
        return None
    mean_age, table = _mean_age(result), landscape_table(result)
    whose = (
        f"copies of {result.input.family}"
        if result.options.all_families and result.input.family
        else "copies"
    )
    answer = [f"The {whose} have a mean age of {mean_age}."] if mean_age else []
    years = f", and converted to years at {clock_rate(clock)}" if clock else ""
    return Section(
        id="ages",
        title="Ages of the copies",
        label="Ages",
        answer=[*answer, landscape_sentence(result)],
        key_phrases=[mean_age] if mean_age else [],
        parts=[_landscape_plot(result), Fold("The landscape as a table", table)] if table else [],
        downloads=[
            Download(
                "copies.tsv",
                "Every copy, with its divergence and age",
                is_stored=True,
                link="Every copy as TSV",
            ),
            Download(
                "landscape.tsv",
                "Bases by age",
                partial(landscape_tsv, landscape, clock),
                link="The landscape as TSV",
            ),
        ],
        methods=[
            "Each copy's age was estimated under the fitted model, in substitutions per site by "
            f"the single-base processes{years}."
        ],
    )


def _mean_age(result: Result) -> str | None:
    """Return the mean age with its unit, and in years too where a clock is set."""
    if not (result.robust and (age := result.robust.mean_age)):
        return None
    text = f"{significant(age)} substitutions per site"
    if unit := _year_unit(result):
        text += f", or {significant(age / unit.age)} {unit.name}"
    return text


class _YearUnit(NamedTuple):
    # The substitutions per site in one unit.
    age: float
    name: str


def _year_unit(result: Result) -> _YearUnit | None:
    """Return the unit of time that suits the ages, if a clock is set."""
    landscape, clock = result.landscape, result.options.clock
    if not (landscape and clock):
        return None
    oldest = len(_totals(landscape)) * landscape.bin_width / clock
    return _YearUnit(1e6 * clock, "million years") if oldest >= 1e6 else _YearUnit(clock, "years")


def landscape_sentence(result: Result) -> str:
    """Return at which age the landscape peaks, and how many bases have no age."""
    landscape = result.landscape
    assert landscape
    totals = _totals(landscape)
    if not any(totals):
        return "No copy could be dated: all are too short or too changed."
    peak = totals.index(max(totals))
    whose = " in all families" if result.options.all_families else ""
    text = (
        f"The landscape of {counted(sum(totals), 'base')}{whose} peaks at an age of "
        f"{_age_span(peak, landscape.bin_width)} substitutions per site"
    )
    if unit := _year_unit(result):
        text += f", or {_age_span(peak, landscape.bin_width / unit.age)} {unit.name}"
        text += f" at {clock_rate(result.options.clock or 0)}"
    if landscape.undated_bases:
        text += (
            f". Another {landscape.undated_bases:,} are in copies too short or too changed to date"
        )
    return f"{text}."


def landscape_table(result: Result) -> Table | None:
    landscape = result.landscape
    if landscape is None or not any(totals := _totals(landscape)):
        return None
    classes, unit = _classes(landscape), _year_unit(result)
    rows = []
    for index, total in enumerate(totals):
        years = [_age_span(index, landscape.bin_width / unit.age)] if unit else []
        texts = [*years, *(fixed(bases[index]) for bases in classes.values())]
        if total:
            rows.append(Row(_age_span(index, landscape.bin_width), [Cell(text) for text in texts]))
    return Table(
        id="landscape",
        title="Bases by the age of their copy",
        corner="Substitutions per site",
        columns=[*([unit.name.capitalize()] if unit else []), *classes],
        blocks=[rows],
        style="long",
        terminal_rows=0,
    )


def landscape_tsv(landscape: Landscape, clock: float | None) -> str:
    """Return a row for each bin of age, with a column of bases for each class."""
    scales = {"age": 1.0, "years": clock} if clock else {"age": 1.0}
    header = [f"{name}_{end}" for name in scales for end in ("from", "to")]
    rows: list[Sequence[Value]] = [[*header, *landscape.bases]]
    for index, bases in enumerate(zip(*landscape.bases.values(), strict=True)):
        ends = (k * landscape.bin_width / by for by in scales.values() for k in (index, index + 1))
        rows.append([*(float(f"{end:.10g}") for end in ends), *bases])
    return format_tsv(rows)


def _classes(landscape: Landscape) -> dict[str, list[int]]:
    """Return the bases by class and bin, with the smallest classes added up."""
    classes = list(landscape.bases.items())
    if len(classes) <= _MOST_CLASSES:
        return dict(classes)
    rest = [bases for _, bases in classes[_MOST_CLASSES - 1 :]]
    total = [sum(column) for column in zip(*rest, strict=True)]
    return {**dict(classes[: _MOST_CLASSES - 1]), f"{len(rest)} other classes": total}


def _totals(landscape: Landscape) -> list[int]:
    return [sum(column) for column in zip(*landscape.bases.values(), strict=True)]


def _age_span(index: int, width: float) -> str:
    """Return the ends of a bin, with the digits that tell them apart."""
    decimals = len(f"{width:.12f}".rstrip("0").partition(".")[2])
    decimals = min(decimals, max(0, 1 - math.floor(math.log10(width))))
    return " to ".join(fixed(k * width, decimals) for k in (index, index + 1))


def _landscape_plot(result: Result) -> Plot:
    caption = (
        "Bases by the age of their copy, in substitutions per site by the single-base processes, "
        "which leaves out the decay of CpG. Where records overlap, a base counts once, for the "
        "best scoring. A copy with few sites is drawn toward the ages that are usual in its "
        "family, so peaks are narrower than the true spread of ages."
    )
    alt = f"Histogram of bases by age. {landscape_sentence(result)}"
    return Plot("landscape", "Repeat landscape", caption, alt, _draw_landscape, 3.4, has_spots=True)


def _draw_landscape(figure: Figure, result: Result) -> list[Spot]:
    assert result.landscape
    axes = figure.subplots()
    classes, width = _classes(result.landscape), result.landscape.bin_width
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
    if unit := _year_unit(result):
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
        years_too = f" ({_age_span(k, width / unit.age)} {unit.name})" if unit else ""
        text = f"Age {_age_span(k, width)}{years_too}: {counted(int(bases[:, k].sum()), 'base')}"
        if len(classes) > 1:
            text += "".join(f"; {name} {own[k]:,}" for name, own in classes.items() if own[k])
        spots.append(Spot(axes, text, (k + 0.5) * width))
    return spots
