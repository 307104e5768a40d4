"""The tables, each declared once for the terminal, the page and LaTeX."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from string import ascii_lowercase

from dinucfit.core.report.formatting import (
    DOUBT_MARK,
    GC_LABEL,
    LRT_LABEL,
    UNKNOWN,
    fixed,
    interval,
    p_value,
    percent,
    significant,
    statistic,
    with_error,
)
from dinucfit.core.report.summary import (
    branch_name,
    by_age,
    doubted_processes,
    is_neighbor,
    model_name,
    process_label,
    quoted_model,
    rate_of,
    reportable,
    scatter_units,
    sister_rate,
    transversion_multiple,
    warned,
)
from dinucfit.core.report.verdicts import evidence_for
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import Candidate, GoodnessOfFit, Model, Rate, Result

_RESAMPLED = {"site": "sites", "copy": "whole copies", "position": "ancestor positions"}
_STATUS_NOTES = {
    "at_zero": ("†", "The best fit lies on the bound of zero."),
    "unidentifiable": ("‡", "Not determined: the data hold no separate evidence on this rate."),
    "saturated": ("§", "Not determined: the sites are saturated with substitutions."),
    "not_converged": ("¶", "Not determined: the fit did not converge."),
}
_SHOWN_RIVALS = 2
_FIT_ROWS: dict[str, Callable[[GoodnessOfFit], str]] = {
    "Deviance": lambda fit: fixed(fit.deviance, 1),
    "Degrees of freedom": lambda fit: fixed(fit.degrees_of_freedom),
    "AIC": lambda fit: fixed(fit.aic, 1),
    "BIC": lambda fit: fixed(fit.bic, 1),
}
REASONS = {
    "simple_repeat": "In a simple repeat or of low complexity",
    "refinement": "In a copy's further alignments to subfamilies",
    "no_consensus": "In a copy whose family is not in the library",
    "no_sequence": "In a copy on a sequence that the genome lacks",
    "unaligned": "In a flank, an end, or a copy that does not align",
    "other_family": "In another family",
    "not_primary": "In a secondary or supplementary record",
    "filter": "Left out by positions, best hits or single copy",
    "gap": "A gap",
    "ambiguous": "An ambiguous base",
    "edge": "The first or last of a record",
    "next_to_gap_or_ambiguous": "Next to a gap or an ambiguous base",
    "short_context": "Without a whole 5-mer",
    "masked": "At a masked position",
}


@dataclass(frozen=True)
class Cell:
    text: str = ""
    sd: str = ""
    # Refers to one of the table's notes.
    mark: str = ""
    # What a column is sorted by.
    value: float | None = None


@dataclass(frozen=True)
class Row:
    label: str
    cells: Sequence[Cell]
    mark: str = ""
    # A detail of the row above.
    minor: bool = False


@dataclass(frozen=True)
class Table:
    title: str
    # The heading above the row labels.
    corner: str
    columns: Sequence[str]
    # A rule is drawn between blocks.
    blocks: Sequence[Sequence[Row]]
    notes: Sequence[str] = ()
    # The columns, counted from 0, that hold words and not numbers.
    word_columns: Sequence[int] = ()

    @property
    def rows(self) -> list[Row]:
        return [row for block in self.blocks for row in block]

    @property
    def value_width(self) -> int:
        """The characters after which the errors line up."""
        cells = (cell for row in self.rows for cell in row.cells if cell.sd)
        return max((len(cell.text + cell.mark) for cell in cells), default=0)

    def in_words(self, row: Row) -> str:
        values = (
            f"{column} {cell.text}" + f" ± {cell.sd}" * bool(cell.sd)
            for column, cell in zip(self.columns, row.cells, strict=True)
            if cell.text
        )
        return f"{row.label}{row.mark}: {'; '.join(values)}"

    def split(self, width: int) -> Iterator["Table"]:
        """Tables of at most `width` columns, for paper and terminals, without empty rows."""
        for start in range(0, len(self.columns), width):
            part = slice(start, start + width)
            blocks = [
                [
                    replace(row, cells=row.cells[part])
                    for row in block
                    if any(cell.text for cell in row.cells[part])
                ]
                for block in self.blocks
            ]
            yield replace(self, columns=self.columns[part], blocks=list(filter(None, blocks)))


def rate_tables(result: Result) -> list[Table]:
    """One table, or with an outgroup the daughter's and the sister's."""
    trio = result.trio
    own = _rate_table(result, result.models, branch_name(result))
    return [own, _rate_table(result, trio.sister_models, trio.sister)] if trio else [own]


def error_source(result: Result) -> str:
    """What the standard deviations and intervals are taken from."""
    number = fixed(result.options.bootstrap)
    if result.robust and not result.infers_ancestor:
        units = scatter_units(result.robust) or "sites"
        return f"{number} draws from the estimates' covariance, clustered by {units}"
    units = "contiguous blocks of the alignment"
    units = units if result.infers_ancestor else _RESAMPLED[result.options.resample]
    return f"{number} bootstrap replicates, resampling {units}"


def estimate_cell(value: Estimate, mark: str = "") -> Cell:
    if value.estimate is None or not value.sd:
        return Cell(significant(value.estimate), "", mark, value.estimate)
    return Cell(*with_error(value.estimate, value.sd), mark, value.estimate)


def _rate_table(result: Result, models: list[Model], branch: str | None) -> Table:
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
    title = "Substitutions per site"
    return Table(
        title=f"{title} on the {branch} branch" if branch else title,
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
        notes.append(
            f"± is the standard deviation over {error_source(result)}."
            + (" By ancestor position it is wider." if warned(result, "errors_too_narrow") else "")
        )
    if result.robust and not result.infers_ancestor and len(result.models) > 1:
        units = scatter_units(result.robust)
        notes += [f"{LRT_LABEL} is scaled by the scatter among {units}."] if units else []
    if any(row.mark for row in rows):
        notes.append(f"{DOUBT_MARK} A warning puts this process in doubt.")
        if (quoted := quoted_model(result)) is not result.models[-1]:
            notes[-1] += f" The findings and figures are those of the {model_name(quoted)}."
    notes += [f"{mark} {note}" for mark, note in _STATUS_NOTES.values() if mark in marks]
    if any(cell.text == UNKNOWN and not cell.mark for cell in cells):
        notes.append(f"{UNKNOWN}: not determined by these data.")
    return notes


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
    if warned(result, "errors_too_narrow"):
        notes[0] += " It takes sites as independent, which these are not, and so is too small."
    if resampled:
        notes.append(
            "“Wins” is the share of bootstrap replicates in which the process is best. An artifact "
            "wins as often as a real process, so none is given for a process in doubt."
        )
    return Table(
        title="Selection, step by step",
        corner="Candidate",
        columns=["Verdict", LRT_LABEL, "p", *(["Wins"] if resampled else [])],
        blocks=[_step_rows(result, step, resampled) for step in steps],
        notes=notes,
        word_columns=[0],
    )


def _step_rows(result: Result, step: Step, resampled: bool) -> list[Row]:
    def row(candidate: Candidate, outcome: str, wins: str = "") -> Row:
        texts = [outcome, statistic(candidate.lrt), p_value(candidate.log10_p), *[wins] * resampled]
        return Row(candidate.label, [Cell(text) for text in texts], minor=candidate is not best)

    best, *rivals = step.candidates
    wins = "" if step.frequency is None else percent(step.frequency, 0)
    model = next((each for each in result.models if each.added == best.process), None)
    verdict = f"added, on {evidence_for(result, model)} evidence" if model else "best left out"
    if model and best.process in doubted_processes(result):
        verdict, wins = "added, but may be an artifact", ""
    return [
        row(best, verdict, wins),
        *(row(rival, "runner-up") for rival in rivals[:_SHOWN_RIVALS]),
    ]


def intervals_table(result: Result) -> Table:
    """The quoted model's rates with their intervals, which the paper's table has no room for."""
    model = quoted_model(result)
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


def _interval(bounds: tuple[float, float] | None) -> Cell:
    return Cell(interval(bounds) if bounds else UNKNOWN)


def counted_families(result: Result) -> Table:
    rows = [
        Row(
            family.name,
            [
                Cell(family.repeat_class or ""),
                _count_cell(family.copies),
                _count_cell(family.sites),
                Cell(percent(family.divergence), value=family.divergence),
            ],
        )
        for family in result.input.families
    ]
    return Table(
        title="Families in the input",
        corner="Family",
        columns=["Class", "Copies", "Sites", "Divergence"],
        blocks=[rows],
        notes=["Divergence is the share of sites at which the daughter differs from the ancestor."],
        word_columns=[0],
    )


def fitted_families(result: Result) -> Table:
    fits = by_age(result)
    errors = "copy and position" if result.robust else "site"
    remarks = list(dict.fromkeys(fit.note for fit in fits if fit.note))
    marks = {note: f"({letter})" for note, letter in zip(remarks, ascii_lowercase, strict=False)}
    rows = [
        Row(
            fit.name,
            [
                Cell(fit.repeat_class or ""),
                _count_cell(fit.copies),
                _count_cell(fit.sites),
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
        title="Each family under the model with the CpG process",
        corner="Family",
        columns=[
            *("Class", "Copies", "Sites", "Transversion rate", "Transition rate", "CpG rate"),
            *("CpG / transversion", "CpG weight", LRT_LABEL),
        ],
        blocks=[rows],
        notes=[
            "The transversion rate measures a family's age. The CpG weight is the transition rate "
            "outside CpG over that inside, which RepeatMasker's divergence fixes at 0.1. "
            f"± is the asymptotic standard deviation by {errors}.",
            *(f"{mark} {note}" for note, mark in marks.items()),
        ],
        word_columns=[0],
    )


def _count_cell(count: int | None) -> Cell:
    return Cell("" if count is None else fixed(count), value=count)


def accounting_table(result: Result) -> Table:
    read = result.input

    def row(label: str, columns: int, *, minor: bool = False) -> Row:
        share = columns / read.columns if read.columns else None
        return Row(label, [Cell(fixed(columns)), Cell(percent(share))], minor=minor)

    dropped = {REASONS[name]: count for name, count in read.dropped}
    # A newer server may have reasons that are not known here.
    dropped["For another reason"] = read.columns - read.sites - sum(dropped.values())
    reasons = [row(label, count, minor=True) for label, count in dropped.items() if count]
    return Table(
        title="Alignment columns",
        corner="Fate",
        columns=["Columns", "Share"],
        blocks=[
            [row("Used as sites", read.sites)],
            [row("Dropped", read.columns - read.sites), *reasons],
            [row("Read", read.columns)],
        ],
    )
