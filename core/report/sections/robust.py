"""What did the robust method change? Its rates beside the paper's, and what each part did."""

from itertools import groupby

from dinucfit.core.report.errors import independent_units
from dinucfit.core.report.formatting import (
    DOUBT_MARK,
    GC_LABEL,
    UNKNOWN,
    counted,
    fixed,
    listed,
    percent,
    significant,
)
from dinucfit.core.report.parts import Fold, Section, Terms
from dinucfit.core.report.quoted import (
    doubted_processes,
    is_cpg,
    is_neighbor,
    quoted_model,
    rate_of,
    reportable,
)
from dinucfit.core.report.tables import Cell, Row, Table, estimate_cell
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import MaskedPosition, Model, PaperFit, Result, Robust

_MASKED_FOR = {
    "homopolymer": "A run of one base",
    "microsatellite": "A microsatellite",
    "outlier": "One change is far too common",
}
_MOST_MASKED_ROWS = 200
_MOST_MASKED_IN_TERMINAL = 30


def section(result: Result) -> Section | None:
    if result.robust is None:
        return None
    masked = masked_table(result)
    answer, key_phrases = _comparison_in_words(result)
    return Section(
        id="changes",
        title="What the robust method changed",
        label="What changed",
        answer=answer,
        key_phrases=key_phrases,
        parts=[
            comparison_table(result),
            Terms(changes(result)),
            Fold("Which positions were masked, and why", masked) if masked else None,
        ],
    )


def _comparison_in_words(result: Result) -> tuple[list[str], list[str]]:
    """Return sentences on the two methods' main numbers, and the words in them to set in bold."""
    paper = result.robust.paper if result.robust else None
    if paper is None:
        return [], []
    ours, theirs = quoted_model(result), quoted_model(paper)
    pairs = {}
    if result.cpg_ratio and paper.cpg_ratio and any(map(is_cpg, ours.rates)):
        ratios = result.cpg_ratio, paper.cpg_ratio
        pairs["CpG ratio"] = [significant(ratio.estimate) for ratio in ratios]
    pairs["stationary GC content"] = [
        percent(each.stationary_gc.estimate) for each in (ours, theirs)
    ]
    pairs = {name: pair for name, pair in pairs.items() if UNKNOWN not in pair}
    robust_values = [f"{name} of {value}" for name, (value, _) in pairs.items()]
    sentences = []
    if pairs:
        sentences.append(
            f"The robust method gives {listed([f'a {each}' for each in robust_values])}, where "
            f"the paper's gives {listed([value for _, value in pairs.values()])}."
        )
    return [*sentences, *_selected_by_one(result, paper)], robust_values


def _selected_by_one(result: Result, paper: PaperFit) -> list[str]:
    """Return which processes only one of the two methods selects."""
    ours, theirs = ([rate.label for rate in fit.models[-1].rates] for fit in (result, paper))
    alone = {
        "the paper's": [label for label in theirs if label not in ours],
        "the robust": [label for label in ours if label not in theirs],
    }
    sentences = [
        f"Only {method} method selects {listed(labels)}."
        for method, labels in alone.items()
        if labels
    ]
    return sentences or ["Both methods select the same processes."]


def changes(result: Result) -> dict[str, str]:
    """Return, for each part of the method by its name, what it did here or why it did not apply."""
    robust = result.robust
    if robust is None:
        return {}
    if result.infers_ancestor:
        return {
            "Rates among sites": "Each site has its own factor on all rates (coefficient of "
            f"variation {fixed(robust.age_cv, 2)}), and the rates are the mean. One rate for "
            "all makes changes that come together pass for neighbor processes.",
            "Masking and 5-mers": "They need a known ancestor, and did not apply.",
        }
    told = {
        "Ages": _ages(robust),
        "Masking": _masking(result, robust),
        "Tests and errors": _tests(result),
    }
    if "fivemers" in robust.applied:
        why = "" if result.options.context == 5 else ", because triplets would have misled"
        told["Context"] = f"Each site was conditioned on five ancestral bases{why}."
    return told


def _ages(robust: Robust) -> str:
    if "ages" not in robust.applied or robust.age_cv is None:
        return "Not applied: there are too few copies or blocks to tell their ages apart."
    spread = f"(coefficient of variation {fixed(robust.age_cv, 2)})"
    if robust.copies:
        return (
            f"Each copy has its own age {spread}, and the rates are those at the mean age. One age "
            "for all understates a fast process, whose sites are used up in the old copies."
        )
    return f"Each block has its own factor on all rates {spread}, and the rates are the mean."


def _masking(result: Result, robust: Robust) -> str:
    if "masking" not in robust.applied:
        return "Not applied: it needs many copies of the same positions."
    if not robust.masked:
        return "No position had to be masked."
    read = result.input
    share = percent(read.dropped.masked / (read.sites + read.dropped.masked))
    return (
        f"Left out were {counted(len(robust.masked), 'position')}, with {share} of the sites. "
        "Where a subfamily shares one old change, or a tail slips, the copies are no record of "
        "independent substitutions. The present GC content is that of the sites that are left, "
        "so it differs from the one that the paper's method gives."
    )


def _tests(result: Result) -> str:
    if not (units := independent_units(result)):
        return "Sites were taken as independent: there are too few copies, positions or blocks."
    return f"They use the variance among {units}, and do not take sites as independent."


def comparison_table(result: Result) -> Table | None:
    """Return the paper's quoted model, its last if that is another, and the robust method's."""
    paper = result.robust.paper if result.robust else None
    if paper is None:
        return None
    before, after = quoted_model(paper), quoted_model(result)
    models = [before, *[paper.models[-1]] * (before is not paper.models[-1]), after]
    doubted = doubted_processes(paper)

    def row(label: str, values: list[Estimate | None], marks: list[str] | None = None) -> Row:
        cells = [
            estimate_cell(value, mark)
            for value, mark in zip(values, marks or [""] * len(values), strict=True)
        ]
        return Row(label, [*cells, _change(values[0], values[-1])])

    singles: list[Row] = []
    neighbors: list[Row] = []
    for process, rate in {rate.process: rate for each in models for rate in each.rates}.items():
        rates = [rate_of(model, process) for model in models]
        marks = [DOUBT_MARK * (process in doubted and model is not after) for model in models]
        values = [reportable(each) if each else None for each in rates]
        (neighbors if is_neighbor(rate) else singles).append(row(rate.label, values, marks))
    derived = [row(GC_LABEL, [model.stationary_gc for model in models])]
    if result.cpg_ratio or paper.cpg_ratio:
        ratios = [paper.cpg_ratio, *[None] * (len(models) - 2), result.cpg_ratio]
        derived.insert(0, row("CpG ratio", ratios))
    notes = ["Blank: the process is not in that model. The change is from the first column."]
    if any(cell.mark for each in neighbors for cell in each.cells):
        notes.append(f"{DOUBT_MARK} A check of the paper's method puts this process in doubt.")

    def heading(model: Model) -> str:
        return f"{'Robust' if model is after else 'Paper'}, {len(model.rates)} parameters"

    return Table(
        id="both-methods",
        title="The two methods on the same input",
        corner="Process",
        columns=[*map(heading, models), "Change"],
        blocks=[block for block in (singles, neighbors, derived) if block],
        notes=notes,
        style="rates",
        in_latex=True,
    )


def _change(before: Estimate | None, after: Estimate | None) -> Cell:
    if not (before and after and before.estimate and after.estimate is not None):
        return Cell()
    share = round(after.estimate / before.estimate - 1, 2)
    return Cell(f"{share:+,.0%}".replace("-", "−") if share else "0%")


def masked_table(result: Result) -> Table | None:
    """Return a row for each masked outlier and each run. Their neighbors are only mentioned."""
    masked = result.robust.masked if result.robust else []
    causes = sorted(
        (each for each in masked if each.reason != "neighbor"),
        key=lambda each: (each.family or "", each.position),
    )
    if not causes:
        return None
    pooled = any(each.family for each in causes)

    def run(item: tuple[int, MaskedPosition]) -> tuple[str, str, int]:
        index, each = item
        return each.family or "", _masked_for(each), each.position - index

    rows = []
    for (family, reason, _), items in groupby(enumerate(causes), run):
        first, *others = (each.position for _, each in items)
        label = f"{first}-{others[-1]}" if others else str(first)
        rows.append(Row(label, [*[Cell(family)] * pooled, Cell(reason)]))
    notes = ["The positions next to these are masked too, because these are their context."]
    if len(rows) > _MOST_MASKED_ROWS:
        notes.append(f"These are the first {_MOST_MASKED_ROWS} of {len(rows):,}. The JSON has all.")
    return Table(
        id="masked",
        title="Masked positions",
        corner="Position",
        columns=[*["Family"] * pooled, "Reason"],
        blocks=[rows[:_MOST_MASKED_ROWS]],
        notes=notes,
        word_columns=[0, 1],
        terminal_rows=_MOST_MASKED_IN_TERMINAL,
    )


def _masked_for(masked: MaskedPosition) -> str:
    if masked.change and masked.ratio:
        change = masked.change.replace(">", "→")
        return f"{change} in {significant(masked.ratio, 2)} times as many copies as expected"
    return _MASKED_FOR.get(masked.reason, masked.reason)
