"""Tab-separated tables, with every digit, for R, pandas and spreadsheets."""

import csv
import io
import math
from collections.abc import Iterable, Sequence

from dinucfit.core.report.family_table import by_age
from dinucfit.core.report.models import model_name, rate_of, reportable
from dinucfit.core.report.rate_table import GC_LABEL, LRT_LABEL
from dinucfit.core.report.text import printable
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import Model, Result

Value = str | float | None
_FAMILY_ESTIMATES = ("transversion_rate", "transition_rate", "cpg_rate", "cpg_ratio", "cpg_weight")


def format_tsv(rows: Iterable[Sequence[Value]]) -> str:
    """None and NaN, which stand for what could not be estimated, become NA."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows([_field(value) for value in row] for row in rows)
    return text.getvalue()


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


def _field(value: Value) -> str:
    if isinstance(value, str):
        # A spreadsheet runs text that starts like a formula, unless an apostrophe leads.
        guard = "'" if value.lstrip().startswith(("=", "+", "-", "@")) else ""
        return guard + printable(value)
    return "NA" if value is None or not math.isfinite(value) else str(value)
