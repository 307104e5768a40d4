"""Tab-separated tables, with every digit, for R, pandas and spreadsheets."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence

from dinucfit.core.arrays import Floats
from dinucfit.core.bases import BASES, reverse_complement
from dinucfit.core.report.formatting import GC_LABEL, LRT_LABEL, printable
from dinucfit.core.report.summary import by_age, model_name, rate_of, reportable, subject
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import Model, Result

Value = str | float | None
_FAMILY_ESTIMATES = ("transversion_rate", "transition_rate", "cpg_rate", "cpg_ratio", "cpg_weight")
# The order of the usual plot. A channel is an ancestral triplet and its middle base's fate.
CHANNELS = tuple(
    (left + before + right, after)
    for before in "CT"
    for after in BASES.replace(before, "")
    for left in BASES
    for right in BASES
)


def format_tsv(rows: Iterable[Sequence[Value]]) -> str:
    """None and NaN, which stand for what could not be estimated, become NA."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows([_field(value) for value in row] for row in rows)
    return text.getvalue()


def _field(value: Value) -> str:
    if isinstance(value, str):
        # A spreadsheet runs text that starts like a formula, unless an apostrophe leads.
        guard = "'" if value.lstrip().startswith(("=", "+", "-", "@")) else ""
        return guard + printable(value)
    return "NA" if value is None or not math.isfinite(value) else str(value)


def table_tsv(models: Sequence[Model]) -> str:
    """The paper's table, with four columns for each model. Blank means not in the model."""
    header = [
        model_name(model) + part for model in models for part in ("", " SD", " 2.5%", " 97.5%")
    ]
    rows: list[Sequence[Value]] = [["process", "label", *header]]
    for last in models[-1].rates:
        rates = (rate_of(model, last.process) for model in models)
        values = (value for rate in rates for value in _values(reportable(rate) if rate else None))
        rows.append([last.process, last.label, *values])
    gc = (value for model in models for value in _values(model.stationary_gc))
    rows.append(["stationary_gc", GC_LABEL, *gc])
    rows.append(["lrt", LRT_LABEL, *(value for model in models for value in _test(model))])
    return format_tsv(rows)


def families_tsv(result: Result) -> str:
    header = [name + part for name in _FAMILY_ESTIMATES for part in ("", "_sd", "_low", "_high")]
    rows: list[Sequence[Value]] = [["family", "class", "copies", "sites", *header, "lrt", "note"]]
    for fit in by_age(result):
        values = (value for name in _FAMILY_ESTIMATES for value in _values(getattr(fit, name)))
        rows.append(
            [fit.name, fit.repeat_class, fit.copies, fit.sites, *values, fit.lrt, fit.note or ""]
        )
    return format_tsv(rows)


def _values(value: Estimate | None) -> list[Value]:
    if value is None:
        return ["", "", "", ""]
    return [value.estimate, value.sd, *(value.ci95 or (None, None))]


def _test(model: Model) -> list[Value]:
    return [model.lrt if model.added else "", "", "", ""]


def replicates_tsv(result: Result, replicates: Sequence[Floats]) -> str:
    """A row for each model and replicate. Blank means not in the model."""
    processes = [rate.process for rate in result.models[-1].rates]
    rows: list[Sequence[Value]] = [["parameters", "replicate", *processes, "stationary_gc"]]
    for model, table in zip(result.models, replicates, strict=False):
        absent = [""] * (len(processes) - len(model.rates))
        for number, (*rates, gc) in enumerate(table.tolist(), 1):
            rows.append([len(rates), number, *rates, *absent, gc])
    return format_tsv(rows)


def channel_name(triplet: str, after: str) -> str:
    return f"{triplet[0]}[{triplet[1]}>{after}]{triplet[2]}"


def channel_counts(table: Mapping[str, Sequence[float]]) -> list[float]:
    """Both strands added, for a table laid out like the result's `counts`."""
    return [
        _count(table, triplet, after)
        + _count(table, reverse_complement(triplet), reverse_complement(after))
        for triplet, after in CHANNELS
    ]


def sbs96_tsv(result: Result) -> str:
    """The observed differences in SigProfiler's layout: one sample, rows in ASCII order."""
    names = [channel_name(*channel) for channel in CHANNELS]
    rows = sorted(zip(names, channel_counts(result.counts), strict=True))
    return format_tsv([("MutationType", subject(result)), *rows])


def _count(table: Mapping[str, Sequence[float]], triplet: str, after: str) -> float:
    return table[triplet][BASES.index(after)] if triplet in table else 0
