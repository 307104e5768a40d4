"""What the robust method did: how its answer differs from the paper's, and the copies' ages."""

import math
from itertools import groupby

from dinucfit.core.report.formatting import (
    DOUBT_MARK,
    GC_LABEL,
    clock_rate,
    counted,
    fixed,
    listed,
    percent,
    significant,
)
from dinucfit.core.report.summary import (
    doubted_processes,
    is_neighbor,
    quoted_model,
    rate_of,
    reportable,
    scatter_units,
)
from dinucfit.core.report.tables import Cell, Row, Table, estimate_cell
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import Landscape, MaskedPosition, Model, Result, Robust

_MASKED_FOR = {
    "homopolymer": "A run of one base",
    "microsatellite": "A microsatellite",
    "outlier": "One change is far too common",
}
_MOST_MASKED_ROWS = 200
# As many as the figure has colors.
_MOST_CLASSES = 8


def changes(result: Result) -> dict[str, str]:
    """For each part of the method, by its name: what it did here, or that it did not apply."""
    robust = result.robust
    if robust is None:
        return {}
    if result.infers_ancestor:
        return {
            "Rates among sites": "Each window has its own pace (coefficient of variation "
            f"{fixed(robust.age_cv, 2)}), and the rates are the mean. One pace for all makes "
            "changes that come together pass for neighbor processes.",
            "Masking and 5-mers": "They need a known ancestor, and did not apply.",
        }
    told = {
        "Ages": _ages(robust),
        "Masking": _masking(result, robust),
        "Tests and errors": _tests(result, robust),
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
    return f"Each block of the alignment has its own pace {spread}, and the rates are the mean."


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
        "independent substitutions."
    )


def _tests(result: Result, robust: Robust) -> str:
    if not (units := scatter_units(robust)):
        return "Sites were taken as independent: there are too few copies, positions or blocks."
    text = f"They use the scatter among {units}, and do not take sites as independent."
    if robust.paper is None:
        return text
    ours, theirs = (
        dict.fromkeys(rate.label for rate in fit.models[-1].rates) for fit in (result, robust.paper)
    )
    for method, labels in (
        ("the paper's", [label for label in theirs if label not in ours]),
        ("the robust", [label for label in ours if label not in theirs]),
    ):
        text += f" Only {method} method selects {listed(labels)}." if labels else ""
    return text


def comparison_table(result: Result) -> Table | None:
    """The paper's quoted model, its last if that is another, and the robust method's."""
    paper = result.robust.paper if result.robust else None
    if paper is None:
        return None
    before, after = quoted_model(paper), quoted_model(result)
    models = [before, *[paper.models[-1]] * (before is not paper.models[-1]), after]
    doubted = doubted_processes(paper)

    def row(label: str, values: list[Estimate | None], marks: list[str] | None = None) -> Row:
        cells = [
            estimate_cell(value, mark) if value else Cell()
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
    if any(ratios := [model.cpg_ratio for model in models]):
        derived.insert(0, row("CpG / transversion", ratios))
    notes = ["Blank: the process is not in that model. The change is from the first column."]
    if any(cell.mark for each in neighbors for cell in each.cells):
        notes.append(f"{DOUBT_MARK} A warning of the paper's method puts this process in doubt.")

    def heading(model: Model) -> str:
        return f"{'Robust' if model is after else 'Paper'}, {len(model.rates)} parameters"

    return Table(
        title="The two methods on the same input",
        corner="Process",
        columns=[*map(heading, models), "Change"],
        blocks=[block for block in (singles, neighbors, derived) if block],
        notes=notes,
    )


def _change(before: Estimate | None, after: Estimate | None) -> Cell:
    if not (before and after and before.estimate and after.estimate is not None):
        return Cell()
    share = round(after.estimate / before.estimate - 1, 2)
    return Cell(f"{share:+,.0%}".replace("-", "−") if share else "0%")


def masked_table(result: Result) -> Table | None:
    """A row for each outlier and each run. Their neighbors are only mentioned."""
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
        title="Masked positions",
        corner="Position",
        columns=[*["Family"] * pooled, "Reason"],
        blocks=[rows[:_MOST_MASKED_ROWS]],
        notes=notes,
        word_columns=[0, 1],
    )


def _masked_for(masked: MaskedPosition) -> str:
    if masked.change and masked.ratio:
        change = masked.change.replace(">", "→")
        return f"{change} in {significant(masked.ratio, 2)} times as many copies as expected"
    return _MASKED_FOR.get(masked.reason, masked.reason)


def landscape_classes(landscape: Landscape) -> dict[str, list[int]]:
    """The bases by bin, with the smallest classes added up."""
    classes = list(landscape.bases.items())
    if len(classes) <= _MOST_CLASSES:
        return dict(classes)
    rest = [bases for _, bases in classes[_MOST_CLASSES - 1 :]]
    total = [sum(column) for column in zip(*rest, strict=True)]
    return {**dict(classes[: _MOST_CLASSES - 1]), f"{len(rest)} other classes": total}


def landscape_totals(landscape: Landscape) -> list[int]:
    return [sum(column) for column in zip(*landscape.bases.values(), strict=True)]


def year_unit(result: Result) -> tuple[float, str] | None:
    """The substitutions per site in one unit of time that suits the ages, and its name."""
    landscape, clock = result.landscape, result.options.clock
    if not (landscape and clock):
        return None
    oldest = len(landscape_totals(landscape)) * landscape.bin_width / clock
    return (1e6 * clock, "million years") if oldest >= 1e6 else (clock, "years")


def landscape_sentence(result: Result) -> str | None:
    landscape = result.landscape
    if landscape is None:
        return None
    totals = landscape_totals(landscape)
    if not any(totals):
        return "No copy could be dated: all are too short or too changed."
    peak = totals.index(max(totals))
    whose = " in all families" if result.options.all_families else ""
    text = (
        f"The landscape of {counted(sum(totals), 'base')}{whose} peaks at an age of "
        f"{age_span(peak, landscape.bin_width)} substitutions per site"
    )
    if unit := year_unit(result):
        text += f", or {age_span(peak, landscape.bin_width / unit[0])} {unit[1]}"
        text += f" at {clock_rate(result.options.clock or 0)}"
    if landscape.undated_bases:
        text += (
            f". Another {landscape.undated_bases:,} are in copies too short or too changed to date"
        )
    return f"{text}."


def landscape_table(result: Result) -> Table | None:
    landscape = result.landscape
    if landscape is None or not any(totals := landscape_totals(landscape)):
        return None
    classes, unit = landscape_classes(landscape), year_unit(result)
    rows = []
    for index, total in enumerate(totals):
        years = [age_span(index, landscape.bin_width / unit[0])] if unit else []
        texts = [*years, *(fixed(bases[index]) for bases in classes.values())]
        if total:
            rows.append(Row(age_span(index, landscape.bin_width), [Cell(text) for text in texts]))
    return Table(
        title="Bases by the age of their copy",
        corner="Substitutions per site",
        columns=[*([unit[1].capitalize()] if unit else []), *classes],
        blocks=[rows],
    )


def age_span(index: int, width: float) -> str:
    """The ends of a bin, with the digits that tell them apart."""
    decimals = len(f"{width:.12f}".rstrip("0").partition(".")[2])
    decimals = min(decimals, max(0, 1 - math.floor(math.log10(width))))
    return " to ".join(fixed(k * width, decimals) for k in (index, index + 1))
