"""How sure are the rates? Their intervals, the steps of selection, and the tests of the model."""

from collections.abc import Callable

from dinucfit.core.report.errors import is_sandwich
from dinucfit.core.report.formatting import (
    GC_LABEL,
    LRT_LABEL,
    UNKNOWN,
    fixed,
    p_clause,
    significant,
    statistic,
)
from dinucfit.core.report.parts import Download, Section
from dinucfit.core.report.quoted import (
    context_width,
    is_cpg,
    model_name,
    quoted_model,
    reportable,
    sister_rate,
    transversion_multiple,
    warned,
)
from dinucfit.core.report.sections.checks import fit_sentence
from dinucfit.core.report.sections.selection import evidence, selection_table
from dinucfit.core.report.subject import branch_name
from dinucfit.core.report.tables import Cell, Row, Table, interval_cell, rows_of
from dinucfit.core.result.document import GoodnessOfFit, Rate, Result

_FIT_ROWS: dict[str, Callable[[GoodnessOfFit], str]] = {
    "Deviance": lambda fit: fixed(fit.deviance, 1),
    "Degrees of freedom": lambda fit: fixed(fit.degrees_of_freedom),
    "AIC": lambda fit: fixed(fit.aic, 1),
    "BIC": lambda fit: fixed(fit.bic, 1),
}


def section(result: Result) -> Section:
    branch = branch_name(result)
    is_drawn = is_sandwich(result) or (result.robust and not result.infers_ancestor)
    title = "Draws from the estimates' covariance" if is_drawn else "Every bootstrap replicate"
    replicates = Download("replicates.tsv", title, is_stored=True)
    return Section(
        id="statistics",
        title="Statistics",
        label="Statistics",
        hint="Intervals, selection step by step, and fit",
        parts=[
            f"These are of the {branch} branch." if branch else None,
            intervals_table(result),
            selection_table(result),
            fit_sentence(result),
            fit_table(result),
            symmetry_sentence(result),
        ],
        downloads=[replicates] if result.options.bootstrap else [],
    )


def intervals_table(result: Result) -> Table:
    """Return the quoted model's rates with their intervals, for which the paper's table has no
    room.
    """
    model = quoted_model(result)
    rates = model.rates
    columns = {
        "Estimate": [Cell(significant(reportable(rate).estimate)) for rate in rates],
        "95% interval": [interval_cell(reportable(rate).ci95) for rate in rates],
        "× mean transversion": [_multiple_cell(result, rate) for rate in rates],
        "SD by position / by site": [Cell(fixed(rate.position_sd_ratio, 1)) for rate in rates],
    }
    if result.trio:
        sisters = [sister_rate(result, rate) for rate in rates]
        columns["Sister's rate"] = [
            Cell(significant(each.estimate) if each else "") for each in sisters
        ]
        columns["Sister's 95% interval"] = [
            interval_cell(each.ci95) if each else Cell() for each in sisters
        ]
    known = {
        heading: cells
        for heading, cells in columns.items()
        if heading == "Estimate" or any(cell.text not in ("", UNKNOWN) for cell in cells)
    }
    derived = {"CpG ratio": result.cpg_ratio, GC_LABEL: model.stationary_gc}
    derived_rows = []
    for label, value in derived.items():
        if value:
            cells = {
                "Estimate": Cell(significant(value.estimate)),
                "95% interval": interval_cell(value.ci95),
            }
            derived_rows.append(Row(label, [cells.get(heading, Cell()) for heading in known]))
    notes = []
    if result.cpg_ratio:
        notes.append(
            "The CpG ratio is the CpG rate over the mean transversion rate in the model with no "
            "other neighbor process, whatever was selected."
        )
    if "SD by position / by site" in known:
        notes.append(
            "All copies share the few positions of one ancestor. The last column says how much "
            "wider the error is when positions, not sites, are taken as independent."
        )
    return Table(
        id="intervals",
        title=f"Rates of the {model_name(model)}",
        corner="Process",
        columns=list(known),
        blocks=[rows_of([rate.label for rate in rates], known), derived_rows],
        notes=notes,
    )


def _multiple_cell(result: Result, rate: Rate) -> Cell:
    """The CpG transition's cell is blank, so that the CpG ratio has one value on the page."""
    if is_cpg(rate) and result.cpg_ratio:
        return Cell()
    return Cell(significant(transversion_multiple(quoted_model(result), rate)))


def fit_table(result: Result) -> Table:
    models = result.models
    rows = [Row("Log likelihood", [Cell(fixed(model.log_likelihood, 1)) for model in models])]
    notes = []
    if result.infers_ancestor:
        notes.append(f"The likelihood is composite, so {LRT_LABEL} is not twice its difference.")
    elif result.robust:
        notes.append(f"{LRT_LABEL} is scaled, and so is not twice the difference.")
    if any(model.fit for model in models):
        rows += [
            Row(label, [Cell(write(model.fit) if model.fit else UNKNOWN) for model in models])
            for label, write in _FIT_ROWS.items()
        ]
        notes.append(
            "A deviance near its degrees of freedom means that the counts of the "
            f"{'5-mers' if context_width(result) == 5 else 'triplets'} show no misfit. The "
            "lowest AIC or BIC marks the preferred model."
        )
    return Table(
        "fit",
        "Goodness of fit",
        "Measure",
        [model_name(model) for model in models],
        [rows],
        notes,
        has_models=True,
    )


def symmetry_sentence(result: Result) -> str | None:
    test = result.symmetry_test
    if test is None:
        return None
    strength = evidence(test.log10_p)
    verdict = f"There is {strength} evidence that the two strands differ"
    if strength == "weak":
        verdict = "The two strands do not differ by more than chance"
    elif warned(result, "errors_too_narrow"):
        verdict = "The two strands seem to differ, but differences between positions can cause that"
    return (
        f"{verdict} ({LRT_LABEL} = {statistic(test.lrt)} on {test.degrees_of_freedom} degrees of "
        f"freedom, {p_clause(test.log10_p)})."
    )
