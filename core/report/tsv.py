"""Writes tab-separated tables, with every digit, for R, pandas and spreadsheets."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import islice
from typing import TYPE_CHECKING

from dinucfit.core.arrays import Floats
from dinucfit.core.report.formatting import printable
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import Result
from dinucfit.core.result.groups import GroupRate

if TYPE_CHECKING:
    from dinucfit.core.analysis import Analysis

Value = str | float | None
# What follows a quantity's name in the headings of its four columns.
ESTIMATE_COLUMNS = ("", "_sd", "_low", "_high")
_STRANDS = ("+", "-")
_ROWS_PER_CHUNK = 10_000


class Tsv(str):
    """A table's text. It keeps the values, whose types could not be told from the text."""

    __slots__ = ("rows",)
    rows: list[Sequence[Value]]


def format_tsv(rows: Iterable[Sequence[Value]]) -> Tsv:
    """Return the rows as text. None and NaN, which stand for what could not be estimated, become
    NA.
    """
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
    """Return text that no spreadsheet runs: an apostrophe leads whatever starts like a formula."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and text not in _STRANDS
    return "'" * is_formula + printable(text)


def estimate_fields(value: Estimate | GroupRate | None) -> list[Value]:
    """Return the estimate, its SD and the ends of its 95% interval; or four blanks for None."""
    if value is None:
        return ["", "", "", ""]
    return [value.estimate, value.sd, *(value.ci95 or (None, None))]


def tsv_chunks(rows: Iterable[Sequence[Value]]) -> Iterator[bytes]:
    """Yield a table that is too long to hold as one text, piece by piece."""
    remaining = iter(rows)
    while chunk := format_tsv(islice(remaining, _ROWS_PER_CHUNK)).encode():
        yield chunk


def long_tables(analysis: "Analysis") -> dict[str, Iterable[bytes]]:
    """Return the tables that cannot be made from the result, by their names as downloads."""
    replicates = replicates_tsv(analysis.result, analysis.replicates)
    tables: dict[str, Iterable[bytes]] = {"replicates.tsv": [replicates.encode()]}
    if analysis.copies is not None:
        tables["copies.tsv"] = tsv_chunks(analysis.copies)
    return tables | dict(analysis.counts.made)


def replicates_tsv(result: Result, replicates: Sequence[Floats]) -> str:
    """Return a row for each model and replicate. Blank means not in the model."""
    processes = [rate.process for rate in result.models[-1].rates]
    rows: list[Sequence[Value]] = [["parameters", "replicate", *processes, "stationary_gc"]]
    for model, table in zip(result.models, replicates, strict=False):
        absent = [""] * (len(processes) - len(model.rates))
        for number, (*rates, gc) in enumerate(table.tolist(), 1):
            rows.append([len(rates), number, *rates, *absent, gc])
    return format_tsv(rows)
