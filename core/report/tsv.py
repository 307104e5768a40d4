"""Tab-separated tables, with every digit, for R, pandas and spreadsheets."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import islice
from typing import TYPE_CHECKING

from dinucfit.core.arrays import Floats
from dinucfit.core.bases import BASES, reverse_complement, words
from dinucfit.core.processes import parameter_index, parameters
from dinucfit.core.report.formatting import GC_LABEL, LRT_LABEL, printable
from dinucfit.core.report.summary import (
    by_age,
    model_name,
    quoted_model,
    rate_of,
    reportable,
    subject,
)
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import Landscape, Model, Result

if TYPE_CHECKING:
    from dinucfit.core.inference.analysis import Analysis

Value = str | float | None
_STRANDS = ("+", "-")
_ROWS_PER_CHUNK = 10_000
_ROBUST_FAMILY_VALUES = ("mean_age", "age_cv", "masked_positions")
_FAMILY_ESTIMATES = ("transversion_rate", "transition_rate", "cpg_rate", "cpg_ratio", "cpg_weight")
# The order of the usual plot. A channel is an ancestral triplet and its middle base's fate.
CHANNELS = tuple(
    (left + before + right, after)
    for before in "CT"
    for after in BASES.replace(before, "")
    for left in BASES
    for right in BASES
)


class Tsv(str):
    """A table's text. It keeps the values, whose types could not be told from the text."""

    __slots__ = ("rows",)
    rows: list[Sequence[Value]]


def format_tsv(rows: Iterable[Sequence[Value]]) -> Tsv:
    """None and NaN, which stand for what could not be estimated, become NA."""
    text, rows = io.StringIO(), list(rows)
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(map(_field, row) for row in rows)
    table = Tsv(text.getvalue())
    table.rows = rows
    return table


def _field(value: Value) -> str:
    if isinstance(value, str):
        return _as_text(value)
    if isinstance(value, bool):
        return str(value).upper()
    return "NA" if value is None or not math.isfinite(value) else str(value)


@lru_cache(maxsize=4096)
def _as_text(text: str) -> str:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe leads."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and text not in _STRANDS
    return "'" * is_formula + printable(text)


def tsv_chunks(rows: Iterable[Sequence[Value]]) -> Iterator[bytes]:
    """For a table that is too long to hold as one text."""
    remaining = iter(rows)
    while chunk := format_tsv(islice(remaining, _ROWS_PER_CHUNK)).encode():
        yield chunk


def long_tables(analysis: "Analysis") -> dict[str, Iterable[bytes]]:
    """The tables that cannot be made from the result, by their names as downloads."""
    replicates = replicates_tsv(analysis.result, analysis.replicates)
    tables: dict[str, Iterable[bytes]] = {"replicates.tsv": [replicates.encode()]}
    if analysis.copies is not None:
        tables["copies.tsv"] = tsv_chunks(analysis.copies)
    return tables | dict(analysis.counts.made)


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


def rate_rows(result: Result) -> list[Sequence[Value]]:
    """A header, and a row for each rate of the quoted model."""
    rates = quoted_model(result).rates
    return [
        ("process", "label", "estimate", "sd", "low", "high", "status"),
        *((rate.process, rate.label, *_values(reportable(rate)), rate.status) for rate in rates),
    ]


def families_tsv(result: Result) -> str:
    header = [name + part for name in _FAMILY_ESTIMATES for part in ("", "_sd", "_low", "_high")]
    extra = _ROBUST_FAMILY_VALUES if result.robust else ()
    rows: list[Sequence[Value]] = [
        ["family", "class", "copies", "sites", *header, "lrt", "note", *extra]
    ]
    for fit in by_age(result):
        values = (value for name in _FAMILY_ESTIMATES for value in _values(getattr(fit, name)))
        row = [fit.name, fit.repeat_class, fit.copies, fit.sites, *values, fit.lrt, fit.note or ""]
        rows.append([*row, *(getattr(fit, name) for name in extra)])
    return format_tsv(rows)


def landscape_tsv(landscape: Landscape, clock: float | None) -> str:
    """A row for each bin of age, and a column of bases for each class."""
    scales = {"age": 1.0, "years": clock} if clock else {"age": 1.0}
    header = [f"{name}_{end}" for name in scales for end in ("from", "to")]
    rows: list[Sequence[Value]] = [[*header, *landscape.bases]]
    for index, bases in enumerate(zip(*landscape.bases.values(), strict=True)):
        ends = (k * landscape.bin_width / by for by in scales.values() for k in (index, index + 1))
        rows.append([*(float(f"{end:.10g}") for end in ends), *bases])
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


def slim_tsv(result: Result) -> str:
    """The quoted model as SLiM's 64 x 4 mutation matrix: the rate at which the middle base of each
    triplet, AAA to TTT, becomes A, C, G or T. The rates of all processes that apply are added."""
    symmetric = result.options.symmetric
    matrix = {triplet: dict.fromkeys(BASES, 0.0) for triplet in words(3)}
    for rate in quoted_model(result).rates:
        value = reportable(rate).estimate
        for process in parameters(symmetric)[parameter_index(rate.process, symmetric)].members:
            for triplet, row in matrix.items():
                if triplet.startswith(process.before, 1 - process.changed):
                    row[process.after[process.changed]] += math.nan if value is None else value
    rows: list[Sequence[Value]] = [[triplet, *row.values()] for triplet, row in matrix.items()]
    return format_tsv([("context", *BASES), *rows])


def _count(table: Mapping[str, Sequence[float]], triplet: str, after: str) -> float:
    return table[triplet][BASES.index(after)] if triplet in table else 0
