"""What are the rates? The leading process, the stationary GC content, and the paper's table."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from dinucfit.core.bases import BASES, words
from dinucfit.core.report.errors import error_source, independent_units
from dinucfit.core.report.formatting import (
    DOUBT_MARK,
    GC_LABEL,
    LRT_LABEL,
    UNKNOWN,
    interval,
    significant,
    statistic,
)
from dinucfit.core.report.parts import Download, Plot, Section
from dinucfit.core.report.quoted import (
    doubted_processes,
    is_neighbor,
    is_transversion,
    model_name,
    quoted_model,
    rate_of,
    reportable,
    sister_rate,
    warned,
)
from dinucfit.core.report.sections.findings import key_phrases, summary
from dinucfit.core.report.sections.motifs import has_wide_motif, triplet_rates
from dinucfit.core.report.sections.selection import stop_sentence
from dinucfit.core.report.style import BLUE, GRAY, GREEN, PURPLE, VERMILION, plain_ticks, short
from dinucfit.core.report.subject import branch_name, rate_unit
from dinucfit.core.report.tables import Cell, Row, Table, estimate_cell
from dinucfit.core.report.tsv import Value, estimate_fields, format_tsv
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import Model, Rate, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_STATUS_NOTES = {
    "at_zero": ("†", "The best fit lies on the bound of zero."),
    "unidentifiable": ("‡", "Not determined: the data hold no separate evidence on this rate."),
    "saturated": ("§", "Not determined: the sites are saturated with substitutions."),
    "not_converged": ("¶", "Not determined: the fit did not converge."),
}
_KINDS = {
    "transversion": (BLUE, "o"),
    "transition": (GREEN, "s"),
    "neighbor-dependent": (VERMILION, "^"),
    "lowers the rate": (PURPLE, "v"),
}
_AVERAGED = "averaged over the ancestor's bases two away from the change"


def section(result: Result) -> Section:
    own, *sister = rate_tables(result)
    matrix = "The model as a matrix for SLiM" + f", {_AVERAGED}" * has_wide_motif(result)
    downloads = [
        Download(
            "table.tsv",
            "The table, with every digit",
            partial(table_tsv, result.models, result.cpg_ratio),
        ),
        Download("slim-matrix.tsv", matrix, partial(slim_tsv, result)),
    ]
    if result.trio:
        make = partial(table_tsv, result.trio.sister_models, result.trio.sister_cpg_ratio)
        downloads.insert(1, Download("sister-table.tsv", "The table of the sister's branch", make))
    return Section(
        id="table",
        title="Rates under nested models",
        label="Rates",
        answer=summary(result),
        key_phrases=key_phrases(result),
        parts=[own, stop_sentence(result), *sister],
        downloads=downloads,
    )


def rate_tables(result: Result) -> list[Table]:
    """Return the table of the nested models, and with an outgroup that of the sister too."""
    tables = [_rate_table(result, "rates", result.models, branch_name(result))]
    if trio := result.trio:
        tables.append(_rate_table(result, "sister-rates", trio.sister_models, trio.sister))
    return tables


def _rate_table(result: Result, anchor: str, models: list[Model], branch: str | None) -> Table:
    doubted = doubted_processes(result) if models is result.models else set()
    singles: list[Row] = []
    neighbors: list[Row] = []
    for rate in models[-1].rates:
        cells = [_rate_cell(rate_of(model, rate.process)) for model in models]
        row = Row(rate.label, cells, DOUBT_MARK if rate.process in doubted else "")
        (neighbors if is_neighbor(rate) else singles).append(row)
    gc = Row(GC_LABEL, [estimate_cell(model.stationary_gc) for model in models])
    tests = [Cell(statistic(model.lrt) if model.added else "") for model in models]
    blocks = [singles, neighbors, [gc], [Row(LRT_LABEL, tests)] if len(models) > 1 else []]
    title = rate_unit(result).capitalize()
    return Table(
        id=anchor,
        title=f"{title} on the {branch} branch" if branch else title,
        corner="Process",
        columns=[model_name(model) for model in models],
        blocks=[block for block in blocks if block],
        notes=_notes(result, [*singles, *neighbors, gc]),
        style="rates",
        has_models=True,
        in_latex=True,
    )


def _rate_cell(rate: Rate | None) -> Cell:
    if rate is None:
        return Cell()
    mark, _ = _STATUS_NOTES.get(rate.status, ("", ""))
    return estimate_cell(reportable(rate), mark)


def _notes(result: Result, rows: list[Row]) -> list[str]:
    """Return the notes that explain the errors and the marks in these rows."""
    cells = [cell for row in rows for cell in row.cells]
    marks = {cell.mark for cell in cells}
    notes = []
    if any(cell.sd for cell in cells):
        notes.append(
            f"± is the standard deviation from {error_source(result)}."
            + (" By ancestor position it is wider." if warned(result, "errors_too_narrow") else "")
        )
    has_copies = result.profile or result.input.kind == "repeats"
    if result.motif_reach and has_copies and not result.robust and len(result.models) > 1:
        notes.append(f"{LRT_LABEL} is scaled by the variance among positions that copies share.")
    if result.robust and not result.infers_ancestor and len(result.models) > 1:
        units = independent_units(result)
        notes += [f"{LRT_LABEL} is scaled by the variance among {units}."] if units else []
    if any(row.mark for row in rows):
        notes.append(f"{DOUBT_MARK} A check puts this process in doubt.")
        if (quoted := quoted_model(result)) is not result.models[-1]:
            notes[-1] += f" The findings and figures are those of the {model_name(quoted)}."
    notes += [f"{mark} {note}" for mark, note in _STATUS_NOTES.values() if mark in marks]
    if any(cell.text == UNKNOWN and not cell.mark for cell in cells):
        notes.append(f"{UNKNOWN}: not determined by these data.")
    return notes


def table_tsv(models: Sequence[Model], cpg_ratio: Estimate | None) -> str:
    """Return the paper's table, with four columns for each model.

    Blank means not in the model. The CpG ratio is one number, and so the same in every column.
    """
    header = [
        model_name(model) + part for model in models for part in ("", " SD", " 2.5%", " 97.5%")
    ]
    rows: list[Sequence[Value]] = [["process", "label", *header]]
    for last in models[-1].rates:
        rates = (rate_of(model, last.process) for model in models)
        values = (
            value for rate in rates for value in estimate_fields(reportable(rate) if rate else None)
        )
        rows.append([last.process, last.label, *values])
    gc = (value for model in models for value in estimate_fields(model.stationary_gc))
    rows.append(["stationary_gc", GC_LABEL, *gc])
    rows.append(["lrt", LRT_LABEL, *(value for model in models for value in _test(model))])
    ratio = estimate_fields(cpg_ratio or Estimate(estimate=None))
    rows.append(["cpg_ratio", "CpG ratio", *ratio * len(models)])
    return format_tsv(rows)


def _test(model: Model) -> list[Value]:
    return [model.lrt if model.added else "", "", "", ""]


def rate_rows(result: Result) -> list[Sequence[Value]]:
    """Return a header, and a row for each rate of the quoted model."""
    rates = quoted_model(result).rates
    return [
        ("process", "label", "estimate", "sd", "low", "high", "status"),
        *(
            (rate.process, rate.label, *estimate_fields(reportable(rate)), rate.status)
            for rate in rates
        ),
    ]


def slim_tsv(result: Result) -> str:
    """Return the quoted model as SLiM's 64 × 4 mutation matrix.

    An entry is the rate at which the middle base of a triplet, AAA to TTT, becomes A, C, G or T:
    the sum of the rates of all processes that make this change. If that is an average over wider
    motifs, the heading of the first column says so.
    """
    rows: list[Sequence[Value]] = [
        [triplet, *row]
        for triplet, row in zip(words(3), triplet_rates(result).tolist(), strict=True)
    ]
    corner = f"context ({_AVERAGED})" if has_wide_motif(result) else "context"
    return format_tsv([(corner, *BASES), *rows])


def rates_plot(result: Result) -> Plot | None:
    model = quoted_model(result)
    known = [rate for rate in model.rates if reportable(rate).estimate]
    if not known:
        return None
    caption = (
        f"{rate_unit(result).capitalize()} in the {model_name(model)}, on a logarithmic scale."
    )
    if any(rate.ci95 for rate in known):
        caption += " Lines are 95% intervals; a narrow one is hidden by its point."
    if result.trio:
        caption += f" Open diamonds are the {result.trio.sister} branch."
    if any(map(is_neighbor, model.rates)):
        caption += " A neighbor-dependent rate adds to the single-base rate of the same change."
    if any((rate.estimate or 0) < 0 for rate in known):
        caption += " A negative one is drawn at its size."
    if doubted_processes(result) & {rate.process for rate in model.rates}:
        caption += f" A check puts the processes marked {DOUBT_MARK} in doubt."
    fastest = max(known, key=lambda rate: rate.estimate or 0)
    alt = f"Dot plot of the rates. The fastest: {fastest.label}, {significant(fastest.estimate)}."
    return Plot("rates", "Rates", caption, alt, _draw_rates, 1.0 + 0.25 * len(model.rates))


def _draw_rates(figure: Figure, result: Result) -> None:
    from matplotlib.lines import Line2D

    axes = figure.subplots()
    rates = quoted_model(result).rates
    values = [reportable(rate) for rate in rates]
    sisters = [sister_rate(result, rate) or Estimate(estimate=None) for rate in rates]
    _scale_to(axes, [*map(_size, values + sisters)])
    offset = 0.17 if result.trio else 0
    for row, (rate, value, sister) in enumerate(zip(rates, values, sisters, strict=True)):
        color, marker = _KINDS[_kind(rate)]
        _point(axes, row - offset, _size(value), color=color, marker=marker)
        _point(axes, row + offset, _size(sister), color=GRAY, marker="D", mfc="white", ms=4)
    doubted = doubted_processes(result)
    labels = [rate.label + DOUBT_MARK * (rate.process in doubted) for rate in rates]
    axes.set_yticks(range(len(rates)), labels)
    axes.set_ylim(len(rates) - 0.4, -0.6)
    axes.set_xlabel(rate_unit(result).capitalize())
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


def _size(value: Estimate) -> Estimate:
    """Return a rate without its sign, for a logarithmic axis."""
    if not value.estimate or value.estimate > 0:
        return value
    return Estimate(estimate=-value.estimate, ci95=value.ci95 and (-value.ci95[1], -value.ci95[0]))


def _kind(rate: Rate) -> str:
    if (rate.estimate or 0) < 0:
        return "lowers the rate"
    if is_neighbor(rate):
        return "neighbor-dependent"
    return "transversion" if is_transversion(rate) else "transition"


def _scale_to(axes: Axes, values: list[Estimate]) -> None:
    """Set a logarithmic axis that holds the values and their intervals."""
    from matplotlib.ticker import LogLocator, NullFormatter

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
    """Draw a value with its interval. An interval that reaches zero runs off the left edge."""
    if value.ci95:
        low, high = (max(end, axes.get_xlim()[0]) for end in value.ci95)
        axes.hlines(row, low, high, color=color)
    if value.estimate:
        axes.plot(value.estimate, row, color=color)[0].set(**marker)


def _written(value: Estimate) -> str:
    if value.estimate is None:
        return "not determined"
    return significant(value.estimate) + (f"  ({interval(value.ci95)})" if value.ci95 else "")
