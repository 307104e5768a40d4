"""A finished analysis: the result, and the two tables that are too long to be part of it."""

from dataclasses import dataclass

from dinucfit.core.arrays import Floats
from dinucfit.core.counts import Counts
from dinucfit.core.result.document import Result


@dataclass(frozen=True)
class Analysis:
    result: Result
    counts: Counts
    # For each model, a row per bootstrap replicate: its rates, then its stationary GC content.
    # NaN marks what a replicate could not estimate.
    replicates: list[Floats]
