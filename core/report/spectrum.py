"""The 96 classes of single-base substitution (SBS96), each named from its pyrimidine strand."""

from collections.abc import Mapping, Sequence

from dinucfit.core.bases import BASES, reverse_complement
from dinucfit.core.report.models import subject
from dinucfit.core.report.tsv import format_tsv
from dinucfit.core.result.document import Result

# The order of the usual plot. A channel is an ancestral triplet and its middle base's fate.
CHANNELS = tuple(
    (left + before + right, after)
    for before in "CT"
    for after in BASES.replace(before, "")
    for left in BASES
    for right in BASES
)


def channel_name(triplet: str, after: str) -> str:
    return f"{triplet[0]}[{triplet[1]}>{after}]{triplet[2]}"


def channel_counts(table: Mapping[str, Sequence[float]]) -> list[float]:
    """Both strands added, for a table laid out like the result's `counts`."""
    return [
        _cell(table, triplet, after)
        + _cell(table, reverse_complement(triplet), reverse_complement(after))
        for triplet, after in CHANNELS
    ]


def sbs96_tsv(result: Result) -> str:
    """The observed differences in SigProfiler's layout: one sample, rows in ASCII order."""
    names = [channel_name(*channel) for channel in CHANNELS]
    rows = sorted(zip(names, channel_counts(result.counts), strict=True))
    return format_tsv([("MutationType", subject(result)), *rows])


def _cell(table: Mapping[str, Sequence[float]], triplet: str, after: str) -> float:
    return table[triplet][BASES.index(after)] if triplet in table else 0
