"""The evidence behind the paper's table: selection, goodness of fit and the wider errors."""

from collections.abc import Callable
from dataclasses import dataclass

from dinucfit.core.report.models import model_name, process_label, reportable, sister_rate, warned
from dinucfit.core.report.numbers import (
    UNKNOWN,
    fixed,
    interval,
    p_value,
    percent,
    significant,
    statistic,
)
from dinucfit.core.report.rate_table import LRT_LABEL
from dinucfit.core.report.summary import transversion_multiple
from dinucfit.core.report.table import Cell, Row, Table
from dinucfit.core.result.document import Candidate, GoodnessOfFit, Result

_SHOWN_RIVALS = 2
_FIT_ROWS: dict[str, Callable[[GoodnessOfFit], str]] = {
    "Deviance": lambda fit: fixed(fit.deviance, 1),
    "Degrees of freedom": lambda fit: fixed(fit.degrees_of_freedom),
    "AIC": lambda fit: fixed(fit.aic, 1),
    "BIC": lambda fit: fixed(fit.bic, 1),
}


@dataclass(frozen=True)
class Step:
    """One round of selection. The first candidate is its winner."""

    parameters: int
    candidates: list[Candidate]
    added: bool
    frequency: float | None = None


def selection_steps(result: Result) -> list[Step]:
    steps = []
    for model in result.models:
        if model.added and model.lrt is not None and model.log10_p is not None:
            label = process_label(model.added, result)
            best = Candidate(process=model.added, label=label, lrt=model.lrt, log10_p=model.log10_p)
            rivals = model.runners_up
            steps.append(Step(len(model.rates), [best, *rivals], True, model.selection_frequency))
    if result.left_out:
        steps.append(Step(len(result.models[-1].rates) + 1, result.left_out, False))
    return steps


def selection_table(result: Result) -> Table | None:
    steps = selection_steps(result)
    if not steps:
        return None
    resampled = any(step.frequency is not None for step in steps)
    notes = ["p is Bonferroni-corrected for the number of candidates."]
    if resampled:
        notes.append("“Wins” is the share of bootstrap replicates in which the process is best.")
    columns = ["Outcome", LRT_LABEL, "p", *(["Wins"] if resampled else [])]
    return Table(
        title="Selection, step by step",
        corner="Candidate",
        columns=columns,
        blocks=[_step_rows(step, len(columns)) for step in steps],
        notes=notes,
        word_columns=[0],
    )


def last_model_table(result: Result) -> Table:
    """The last model's rates with their intervals, which the paper's table has no room for."""
    model = result.models[-1]
    rates = model.rates
    columns = {
        "Rate": [Cell(significant(reportable(rate).estimate)) for rate in rates],
        "95% interval": [_interval(reportable(rate).ci95) for rate in rates],
        "× mean transversion": [
            Cell(significant(transversion_multiple(result, model, rate).estimate)) for rate in rates
        ],
        "SD by position / by site": [Cell(fixed(rate.position_sd_ratio, 1)) for rate in rates],
    }
    if result.trio:
        sisters = [sister_rate(result, rate) for rate in rates]
        columns["Sister's rate"] = [
            Cell(significant(each.estimate) if each else "") for each in sisters
        ]
        columns["Sister's 95% interval"] = [
            _interval(each.ci95) if each else Cell() for each in sisters
        ]
    known = {
        heading: cells
        for heading, cells in columns.items()
        if heading == "Rate" or any(cell.text not in ("", UNKNOWN) for cell in cells)
    }
    notes = []
    if "SD by position / by site" in known:
        notes.append(
            "All copies share the few positions of one ancestor. The last column says how much "
            "wider the error is when positions, not sites, are taken as independent."
        )
    rows = zip(rates, *known.values(), strict=True)
    return Table(
        title=f"Rates of the {model_name(model)}",
        corner="Process",
        columns=list(known),
        blocks=[[Row(rate.label, cells) for rate, *cells in rows]],
        notes=notes,
    )


def fit_table(result: Result) -> Table:
    models = result.models
    rows = [Row("Log likelihood", [Cell(fixed(model.log_likelihood, 1)) for model in models])]
    notes = []
    if result.trio:
        notes.append(f"The likelihood is composite, so {LRT_LABEL} is not twice its difference.")
    if any(model.fit for model in models):
        rows += [
            Row(label, [Cell(write(model.fit) if model.fit else UNKNOWN) for model in models])
            for label, write in _FIT_ROWS.items()
        ]
        notes.append(
            "A deviance near its degrees of freedom means that the model explains the counts up "
            "to chance. The lowest AIC or BIC marks the preferred model."
        )
    blocks = [rows]
    if any(model.cpg_ratio for model in models):
        ratios = [model.cpg_ratio for model in models]
        values = [Cell(significant(ratio.estimate) if ratio else "") for ratio in ratios]
        intervals = [_interval(ratio.ci95) if ratio else Cell() for ratio in ratios]
        blocks.append([Row("CpG rate / mean transversion", values)])
        if any(cell.text not in ("", UNKNOWN) for cell in intervals):
            blocks[-1].append(Row("95% interval", intervals, minor=True))
    return Table(
        "Goodness of fit", "Measure", [model_name(model) for model in models], blocks, notes
    )


def symmetry_sentence(result: Result) -> str | None:
    test = result.symmetry_test
    if test is None:
        return None
    verdict = (
        "fits significantly better"
        if 10**test.log10_p < 0.05
        else "does not fit significantly better"
    )
    return (
        f"Strand symmetry: a separate rate for each strand {verdict} than one for both "
        f"({LRT_LABEL} = {statistic(test.lrt)} on {test.degrees_of_freedom} degrees of freedom, "
        f"p = {p_value(test.log10_p)})."
        + (
            " Differences between positions inflate this test."
            if warned(result, "errors_too_narrow")
            else ""
        )
    )


def _step_rows(step: Step, width: int) -> list[Row]:
    outcomes = ["added" if step.added else "best left out"]
    outcomes += ["runner-up"] * _SHOWN_RIVALS
    wins = ["" if step.frequency is None else percent(step.frequency, 0), *[""] * _SHOWN_RIVALS]
    return [
        Row(
            each.label,
            [Cell(text) for text in (outcome, statistic(each.lrt), p_value(each.log10_p), won)][
                :width
            ],
            minor=outcome == "runner-up",
        )
        for each, outcome, won in zip(step.candidates, outcomes, wins, strict=False)
    ]


def _interval(bounds: tuple[float, float] | None) -> Cell:
    return Cell(interval(bounds) if bounds else UNKNOWN)
