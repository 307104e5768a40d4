"""What an analysis returns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from dinucfit.core.arrays import Floats
from dinucfit.core.counts import Counts
from dinucfit.core.result.document import Result

Row = Sequence[str | int | float | None]


@dataclass(frozen=True)
class Analysis:
    """The result, and the tables that are too long to be part of it."""

    result: Result
    counts: Counts
    # For each model, a row per replicate: its rates, then its stationary GC content. NaN marks
    # what a replicate could not estimate.
    replicates: list[Floats]
    # With `result.landscape`: a header, and then a row for each copy.
    copies: Iterable[Row] | None = None
