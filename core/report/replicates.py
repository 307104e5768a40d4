"""The bootstrap replicates as a table."""

from collections.abc import Sequence

from dinucfit.core.arrays import Floats
from dinucfit.core.report.tsv import Value, format_tsv
from dinucfit.core.result.document import Result


def replicates_tsv(result: Result, replicates: Sequence[Floats]) -> str:
    """A row for each model and replicate. Blank means not in the model."""
    processes = [rate.process for rate in result.models[-1].rates]
    rows: list[Sequence[Value]] = [["parameters", "replicate", *processes, "stationary_gc"]]
    for model, table in zip(result.models, replicates, strict=False):
        absent = [""] * (len(processes) - len(model.rates))
        for number, (*rates, gc) in enumerate(table.tolist(), 1):
            rows.append([len(rates), number, *rates, *absent, gc])
    return format_tsv(rows)
