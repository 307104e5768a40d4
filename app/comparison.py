"""A job beside another job, or beside one of the paper's tables."""

import math
import re
from dataclasses import dataclass
from typing import Any

from starlette.requests import Request

from dinucfit.app.errors import explain
from dinucfit.app.rendering import renderer_of
from dinucfit.core.processes import CPG, SINGLES, parameter_index, parameters
from dinucfit.core.report import summary
from dinucfit.core.report.formatting import DOUBT_MARK, GC_LABEL, interval, significant
from dinucfit.core.report.tables import Cell, Row, Table, estimate_cell
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import Result
from dinucfit.core.simulation.paper import TABLES
from dinucfit.worker.errors import ServiceError

PAPER_TABLES = {1: "human AluSx", 2: "zebrafish DANA", 3: "fruit fly DNAREP1_DM"}
_CPG_RATIO = "CpG / transversion"
_Z = 1.96
# The SD of rounding to three decimals, as the paper does.
_ROUNDING = 0.001 / math.sqrt(12)


@dataclass(frozen=True)
class Side:
    name: str
    facts: list[str]
    # Both by label. The derived values do not grow with age.
    rates: dict[str, Estimate]
    derived: dict[str, Estimate]
    # The labels whose value or error a warning puts in doubt.
    doubted: set[str]


def job_side(result: Result) -> Side:
    model = summary.quoted_model(result)
    rates = {rate.label: summary.reportable(rate) for rate in model.rates}
    derived = {_CPG_RATIO: model.cpg_ratio} if model.cpg_ratio else {}
    derived[GC_LABEL] = model.stationary_gc
    processes = summary.doubted_processes(result)
    doubted = {rate.label for rate in model.rates if rate.process in processes}
    doubted |= {_CPG_RATIO} if CPG in processes else set()
    if not summary.intervals_hold(result) or summary.warned(result, *summary.DOUBTFUL_INPUT):
        doubted = {*rates, *derived}
    facts = [*summary.main_facts(result), summary.model_name(model)]
    return Side(summary.subject(result), facts, rates, derived, doubted)


def paper_side(table: int, beside: Result) -> Side:
    """The column with the processes of the job's model, or else the last."""
    processes = {rate.process for rate in summary.quoted_model(beside).rates}
    columns = list(TABLES[table].values())
    column = next((each for each in columns if set(each.rates) == processes), columns[-1])
    rates = {
        parameters(True)[parameter_index(process, True)].label: Estimate(
            estimate=rate, sd=_ROUNDING
        )
        for process, rate in column.rates.items()
    }
    derived = {GC_LABEL: Estimate(estimate=column.stationary_gc, sd=_ROUNDING)}
    if cpg := column.rates.get(CPG):
        mean = sum(column.rates[process] for process in SINGLES[:4]) / 4
        sd = cpg / mean * _ROUNDING * math.hypot(1 / cpg, 0.5 / mean)
        derived[_CPG_RATIO] = Estimate(estimate=cpg / mean, sd=sd)
    facts = [f"Table {table} of Arndt and Hwa (2005)", f"{len(rates)} parameter model"]
    return Side(f"The paper’s {PAPER_TABLES[table]}", facts, rates, derived, set())


def ratio(top: Estimate, bottom: Estimate) -> Estimate:
    """With Fieller's (1954) 95% interval for independent a and b, where it is bounded:

    (r ± z/b √((1 − g) sd_a² + r² sd_b²)) / (1 − g), with r = a/b and g = (z sd_b / b)².
    """
    if top.estimate is None or not bottom.estimate:
        return Estimate(estimate=None)
    r = top.estimate / bottom.estimate
    if not (top.sd and bottom.sd) or (g := (_Z * bottom.sd / bottom.estimate) ** 2) >= 1:
        return Estimate(estimate=r)
    reach = _Z / bottom.estimate * math.sqrt((1 - g) * top.sd**2 + (r * bottom.sd) ** 2)
    return Estimate(estimate=r, ci95=(max(0, r - reach) / (1 - g), (r + reach) / (1 - g)))


def side_by_side(a: Side, b: Side, *, is_paper: bool = False) -> Table:
    def row(label: str, ours: Estimate | None, theirs: Estimate | None) -> Row:
        cells = [estimate_cell(each) if each else Cell() for each in (ours, theirs)]
        if is_paper and theirs:
            decimals = 0 if label == _CPG_RATIO else 3
            cells[1] = Cell(f"{theirs.estimate:.{decimals}f}")
        if not (ours and theirs):
            return Row(label, [*cells, Cell(), Cell(), Cell(f"only in {'A' if ours else 'B'}")])
        found, is_doubted = ratio(ours, theirs), label in a.doubted | b.doubted
        ends, verdict = Cell(), "no interval"
        if found.ci95:
            low, high = found.ci95
            ends = Cell(interval(found.ci95), mark=DOUBT_MARK * is_doubted)
            verdict = "higher in A" if low > 1 else "lower in A"
            verdict = "within chance" if low <= 1 <= high else "unsure" if is_doubted else verdict
        return Row(label, [*cells, Cell(significant(found.estimate)), ends, Cell(verdict)])

    blocks = [
        [row(label, ours.get(label), theirs.get(label)) for label in ours | theirs]
        for ours, theirs in ((a.rates, b.rates), (a.derived, b.derived))
    ]
    notes = [
        "Rates are substitutions per site, and grow with age. The rows below them do not.",
        "± is the standard deviation. One interval in twenty misses 1 by chance alone.",
        "The paper's values are rounded and have no errors here, so the intervals hold only A's "
        "error and that rounding."
        if is_paper
        else "The intervals take A and B as independent. Shared sites make them too wide.",
    ]
    if set(a.rates) != set(b.rates):
        notes.append("The two models differ, and a process that one lacks swells its other rates.")
    if any(cell.mark for block in blocks for each in block for cell in each.cells):
        notes.append(
            f"{DOUBT_MARK} A warning puts this value or its error in doubt, so the interval may be "
            "much too narrow and no difference is claimed. See the job's verdict."
        )
    columns = ["A", "B", "A / B", "95% interval", "Verdict"]
    return Table("Rates and their ratios", "Process", columns, blocks, notes, word_columns=[4])


def comparison_context(request: Request, job_id: str, other: str) -> dict[str, Any]:
    """Return what templates/compare.html shows."""
    renderer = renderer_of(request)
    result = renderer.result(job_id)
    sides, other_id, error = [job_side(result)], None, None
    if match := re.fullmatch("table([123])", other):
        sides.append(paper_side(int(match[1]), result))
    elif match := re.search(r"\b[0-9a-f]{32}\b", other):
        try:
            sides.append(job_side(renderer.result(other_id := match[0])))
        except ServiceError as refusal:
            error = explain(refusal)[0].message
    elif other:
        error = "This is not the link of a job. Copy the address of its result page."
    table = side_by_side(*sides, is_paper=not other_id) if len(sides) > 1 else None
    shown = {"sides": sides, "ids": [job_id, other_id], "table": table, "error": error}
    return {**shown, "paper_tables": PAPER_TABLES}
