"""The page that sets a job beside another job, or beside one of the paper's tables."""

import math
import re
from dataclasses import dataclass
from typing import Any, NamedTuple

from starlette.requests import Request

from dinucfit.app.errors import explain
from dinucfit.app.rendering import renderer_of
from dinucfit.core.processes import CPG, SINGLES, parameter_index, parameters
from dinucfit.core.report.formatting import (
    DOUBT_MARK,
    GC_LABEL,
    fixed,
    interval,
    listed,
    significant,
)
from dinucfit.core.report.quoted import (
    DOUBTFUL_INPUT,
    context_width,
    doubted_processes,
    intervals_hold,
    quoted_model,
    reportable,
    warned,
)
from dinucfit.core.report.subject import events, main_facts, subject
from dinucfit.core.report.tables import Cell, Row, Table, estimate_cell
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import Result
from dinucfit.core.simulation.paper import TABLES
from dinucfit.worker.errors import ServiceError

PAPER_TABLES = {1: "human AluSx", 2: "zebrafish DANA", 3: "fruit fly DNAREP1_DM"}
_CPG_RATIO = "CpG ratio"
_Z = 1.96
# The SD of rounding to three decimals, as the paper does.
_ROUNDING = 0.001 / math.sqrt(12)


class Column(NamedTuple):
    """One nested model."""

    # By their labels.
    rates: dict[str, Estimate]
    stationary_gc: Estimate


@dataclass(frozen=True)
class Side:
    """One of the two things that are compared."""

    name: str
    facts: list[str]
    # The nested models, up to the one that is quoted.
    columns: list[Column]
    cpg_ratio: Estimate | None
    # For each choice of method that moves the rates, what this side did.
    method: dict[str, str]
    # The labels whose value or error a warning puts in doubt.
    doubted: set[str]
    is_paper: bool = False


def _method(
    *,
    is_robust: bool = False,
    infers_ancestor: bool = False,
    context: int = 3,
    is_symmetric: bool = True,
    counts: str = "substitutions",
) -> dict[str, str]:
    """Return the words for each choice of method. The defaults are the paper's."""
    return {
        "method": "uses the robust method" if is_robust else "uses the paper's method",
        "ancestor": "infers the ancestor" if infers_ancestor else "is given the ancestor",
        "context": "conditions on 5-mers" if context == 5 else "conditions on triplets",
        "strands": "gives both strands one rate" if is_symmetric else "gives each strand its rates",
        "events": f"counts {counts}",
    }


def job_side(result: Result) -> Side:
    options, quoted = result.options, quoted_model(result)
    columns = [
        Column({rate.label: reportable(rate) for rate in model.rates}, model.stationary_gc)
        for model in result.models
        if len(model.rates) <= len(quoted.rates)
    ]
    processes = doubted_processes(result)
    doubted = {rate.label for rate in quoted.rates if rate.process in processes}
    doubted |= {_CPG_RATIO} if CPG in processes else set()
    if not intervals_hold(result) or warned(result, *DOUBTFUL_INPUT):
        doubted = {*columns[-1].rates, _CPG_RATIO, GC_LABEL}
    method = _method(
        is_robust=bool(result.robust),
        infers_ancestor=result.infers_ancestor,
        context=context_width(result),
        is_symmetric=options.symmetric,
        counts=events(result),
    )
    return Side(subject(result), main_facts(result), columns, result.cpg_ratio, method, doubted)


def paper_side(table: int) -> Side:
    """Return one of the paper's tables. The only error of its values is their rounding."""
    columns, cpg_ratio = [], None
    for column in TABLES[table].values():
        rates = {
            parameters(True)[parameter_index(process, True)].label: Estimate(
                estimate=rate, sd=_ROUNDING
            )
            for process, rate in column.rates.items()
        }
        columns.append(Column(rates, Estimate(estimate=column.stationary_gc, sd=_ROUNDING)))
        if set(column.rates) == {*SINGLES, CPG}:
            cpg, mean = column.rates[CPG], sum(column.rates[each] for each in SINGLES[:4]) / 4
            sd = cpg / mean * _ROUNDING * math.hypot(1 / cpg, 0.5 / mean)
            cpg_ratio = Estimate(estimate=cpg / mean, sd=sd)
    name, facts = f"The paper’s {PAPER_TABLES[table]}", [f"Table {table} of Arndt and Hwa (2005)"]
    return Side(name, facts, columns, cpg_ratio, _method(), set(), is_paper=True)


def _common_model(a: Side, b: Side) -> tuple[Column, Column] | None:
    """Return each side's fit of the fullest model that both have."""
    pairs = [
        (ours, theirs)
        for ours in a.columns
        for theirs in b.columns
        if set(ours.rates) == set(theirs.rates)
    ]
    return pairs[-1] if pairs else None


def method_warning(a: Side, b: Side) -> str | None:
    """Return how the two sides' methods differ, if they do."""
    choices = [choice for choice in a.method if a.method[choice] != b.method[choice]]
    if not choices:
        return None
    ours, theirs = (listed([side.method[choice] for choice in choices]) for side in (a, b))
    return (
        f"A {ours}, and B {theirs}. That alone moves the rates, so a difference below need not be "
        "one between the sequences."
    )


def model_sentence(a: Side, b: Side) -> str:
    """Return under which model the two are compared, and what that leaves out."""
    if not (common := _common_model(a, b)):
        return (
            "The two have no model in common, so each gives that of its findings. A process that "
            "one lacks swells its other rates. Run both with the same Include and Strand symmetry."
        )
    shared = common[0].rates
    sentence = f"Both are compared under the {len(shared)} parameter model"
    further = [
        f"{letter} also finds {listed(labels)}"
        for letter, side in zip("AB", (a, b), strict=True)
        if (labels := [label for label in side.columns[-1].rates if label not in shared])
    ]
    return (
        f"{sentence}, the fullest that both have. {'; '.join(further)}."
        if further
        else f"{sentence}."
    )


def ratio(top: Estimate, bottom: Estimate) -> Estimate:
    """Return top / bottom, with Fieller's (1954) 95% interval where that is bounded.

    For independent a and b it is (r ± z/b √((1 − g) sd_a² + r² sd_b²)) / (1 − g), with r = a/b and
    g = (z sd_b / b)².
    """
    if top.estimate is None or not bottom.estimate:
        return Estimate(estimate=None)
    r = top.estimate / bottom.estimate
    if not (top.sd and bottom.sd) or (g := (_Z * bottom.sd / bottom.estimate) ** 2) >= 1:
        return Estimate(estimate=r)
    reach = _Z / bottom.estimate * math.sqrt((1 - g) * top.sd**2 + (r * bottom.sd) ** 2)
    return Estimate(estimate=r, ci95=(max(0, r - reach) / (1 - g), (r + reach) / (1 - g)))


def side_by_side(a: Side, b: Side) -> Table:
    """Return the rates of both under one model, and what follows from them, with their ratios."""
    ours, theirs = _common_model(a, b) or (a.columns[-1], b.columns[-1])
    rates = [
        _row(label, ours.rates.get(label), theirs.rates.get(label), a, b)
        for label in ours.rates | theirs.rates
    ]
    derived = [_row(GC_LABEL, ours.stationary_gc, theirs.stationary_gc, a, b)]
    if a.cpg_ratio or b.cpg_ratio:
        derived.insert(0, _row(_CPG_RATIO, a.cpg_ratio, b.cpg_ratio, a, b))
    notes = [
        "Rates are per site, and grow with age. The rows below them do not. The CpG ratio is that "
        "of the model with the CpG process alone.",
        "± is the standard deviation. One interval in twenty misses 1 by chance alone.",
        "The paper's values are rounded and have no errors here, so the intervals hold only A's "
        "error and that rounding."
        if b.is_paper
        else "The intervals take A and B as independent. Shared sites make them too wide.",
    ]
    if any(cell.mark for row in (*rates, *derived) for cell in row.cells):
        notes.append(
            f"{DOUBT_MARK} A warning puts this value or its error in doubt, so the interval may be "
            "much too narrow and no difference is claimed. See the job's verdict."
        )
    columns = ["A", "B", "A / B", "95% interval", "Verdict"]
    return Table(
        "ratios",
        "Rates and their ratios",
        "Process",
        columns,
        [rates, derived],
        notes,
        word_columns=[4],
    )


def _row(label: str, ours: Estimate | None, theirs: Estimate | None, a: Side, b: Side) -> Row:
    cells = [estimate_cell(ours), estimate_cell(theirs)]
    if b.is_paper and theirs:
        cells[1] = Cell(fixed(theirs.estimate, 0 if label == _CPG_RATIO else 3))
    if not (ours and theirs):
        return Row(label, [*cells, Cell(), Cell(), Cell(f"only in {'A' if ours else 'B'}")])
    found, is_doubted = ratio(ours, theirs), label in a.doubted | b.doubted
    cells.append(Cell(significant(found.estimate)))
    if not found.ci95:
        return Row(label, [*cells, Cell(), Cell("no interval")])
    low, high = found.ci95
    if low <= 1 <= high:
        verdict = "within chance"
    elif is_doubted:
        verdict = "unsure"
    else:
        verdict = "higher in A" if low > 1 else "lower in A"
    return Row(
        label, [*cells, Cell(interval(found.ci95), mark=DOUBT_MARK * is_doubted), Cell(verdict)]
    )


def comparison_context(request: Request, job_id: str, other: str) -> dict[str, Any]:
    """Return what templates/compare.html shows.

    `other` is a job's link or id, or one of the paper's tables, such as table1.
    """
    renderer = renderer_of(request)
    sides, other_id, error = [job_side(renderer.result(job_id))], None, None
    if match := re.fullmatch("table([123])", other):
        sides.append(paper_side(int(match[1])))
    elif match := re.search(r"\b[0-9a-f]{32}\b", other):
        try:
            sides.append(job_side(renderer.result(other_id := match[0])))
        except ServiceError as refusal:
            error = explain(refusal)[0].message
    elif other:
        error = "This is not the link of a job. Copy the address of its result page."
    shown = {
        "sides": sides,
        "ids": [job_id, other_id],
        "error": error,
        "paper_tables": PAPER_TABLES,
    }
    if len(sides) < 2:
        return {**shown, "table": None}
    words = {"method_warning": method_warning(*sides), "model_sentence": model_sentence(*sides)}
    return {**shown, **words, "table": side_by_side(*sides)}
