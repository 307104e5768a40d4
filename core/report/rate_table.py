"""The paper's table: a row for each process and a column for each nested model."""

from dinucfit.core.report.models import (
    Branch,
    branches,
    doubted_processes,
    is_neighbor,
    model_name,
    rate_of,
    reportable,
    warned,
)
from dinucfit.core.report.numbers import UNKNOWN, fixed, significant, statistic, with_error
from dinucfit.core.report.table import Cell, Row, Table
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import Rate, Result

GC_LABEL = "stationary GC-content"
LRT_LABEL = "−2 log λ"
_RESAMPLED = {"site": "sites", "copy": "whole copies", "position": "ancestor positions"}

DOUBT_MARK = "*"

_STATUS_NOTES = {
    "at_zero": ("†", "The best fit lies on the bound of zero."),
    "unidentifiable": ("‡", "Not determined: the data hold no separate evidence on this rate."),
    "saturated": ("§", "Not determined: the sites are saturated with substitutions."),
    "not_converged": ("¶", "Not determined: the fit did not converge."),
}


def rate_tables(result: Result) -> list[Table]:
    """One table, or with an outgroup the daughter's and the sister's."""
    doubted = doubted_processes(result)
    return [
        _rate_table(result, branch, doubted if branch.models is result.models else set())
        for branch in branches(result)
    ]


def resampled_units(result: Result) -> str:
    if result.trio:
        return "contiguous blocks of the alignment"
    return _RESAMPLED[result.options.resample]


def estimate_cell(value: Estimate, mark: str = "") -> Cell:
    if value.estimate is None or not value.sd:
        return Cell(significant(value.estimate), "", mark, value.estimate)
    return Cell(*with_error(value.estimate, value.sd), mark, value.estimate)


def _rate_table(result: Result, branch: Branch, doubted: set[str]) -> Table:
    models = branch.models
    singles: list[Row] = []
    neighbors: list[Row] = []
    for rate in models[-1].rates:
        cells = [_rate_cell(rate_of(model, rate.process)) for model in models]
        row = Row(rate.label, cells, DOUBT_MARK if rate.process in doubted else "")
        (neighbors if is_neighbor(rate) else singles).append(row)
    gc = Row(GC_LABEL, [estimate_cell(model.stationary_gc) for model in models])
    tests = [Cell(statistic(model.lrt) if model.added else "") for model in models]
    blocks = [singles, neighbors, [gc], [Row(LRT_LABEL, tests)] if len(models) > 1 else []]
    title = "Substitutions per site"
    return Table(
        title=f"{title} on the {branch.name} branch" if branch.name else title,
        corner="Process",
        columns=[model_name(model) for model in models],
        blocks=[block for block in blocks if block],
        notes=_notes(result, [*singles, *neighbors, gc]),
    )


def _rate_cell(rate: Rate | None) -> Cell:
    if rate is None:
        return Cell()
    mark, _ = _STATUS_NOTES.get(rate.status, ("", ""))
    return estimate_cell(reportable(rate), mark)


def _notes(result: Result, rows: list[Row]) -> list[str]:
    cells = [cell for row in rows for cell in row.cells]
    marks = {cell.mark for cell in cells}
    notes = []
    if any(cell.sd for cell in cells):
        replicates = fixed(result.options.bootstrap)
        notes.append(
            f"± is the standard deviation over {replicates} bootstrap replicates, "
            f"resampling {resampled_units(result)}."
            + (" By ancestor position it is wider." if warned(result, "errors_too_narrow") else "")
        )
    if any(row.mark for row in rows):
        notes.append(f"{DOUBT_MARK} A warning puts this process in doubt.")
    notes += [f"{mark} {note}" for mark, note in _STATUS_NOTES.values() if mark in marks]
    if any(cell.text == UNKNOWN and not cell.mark for cell in cells):
        notes.append(f"{UNKNOWN}: not determined by these data.")
    return notes
