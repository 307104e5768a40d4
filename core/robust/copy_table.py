"""The rows of copies.tsv: each copy's place, divergence and age, and its part in the figures."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dinucfit.core.analysis import Row
from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.copies import Copies
from dinucfit.core.robust.dating import FEWEST_SITES
from dinucfit.core.robust.kimura import kimura

_ROWS_AT_ONCE = 10_000
_HEADER = ("sequence", "start", "end", "strand", "family", "class", "id", "sites")


@dataclass(frozen=True)
class CopyTable:
    """The arrays have an entry for each of the chosen copies. NaN marks one that has no age."""

    copies: Copies
    chosen: Ints
    sites: Ints
    ages: Floats
    sds: Floats
    # What it adds to the landscape by age, and to that by Kimura distance.
    bases: Ints
    kimura_bases: Ints
    is_library_source: Bools
    clock: float | None

    def __iter__(self) -> Iterator[Row]:
        years = ("years", "years_sd") if self.clock else ()
        distances = "kimura", "kimura_cpg", "age", "age_sd"
        yield (*_HEADER, *distances, *years, "bases", "kimura_bases", "undated")
        for start in range(0, len(self.chosen), _ROWS_AT_ONCE):
            yield from zip(*self._columns(slice(start, start + _ROWS_AT_ONCE)), strict=True)

    def _columns(self, rows: slice) -> list[Row]:
        copies, chosen, ages = self.copies, self.chosen[rows], (self.ages[rows], self.sds[rows])
        records = copies.records[chosen]
        families = records["family"].tolist()
        distances = [
            kimura(records["bases"], transitions, records["transversions"], FEWEST_SITES)
            for transitions in (records["transitions"], records["tenths"] / 10)
        ]
        columns: list[Row] = [
            [copies.sequences[number] for number in records["sequence"].tolist()],
            records["start"].tolist(),
            records["end"].tolist(),
            ["+-"[minus > 0] for minus in records["minus"].tolist()],
            [copies.families[number] for number in families],
            [copies.classes[number] for number in families],
            [each.decode(errors="ignore") or None for each in copies.ids[chosen].tolist()],
            self.sites[rows].tolist(),
        ]
        for values in (*distances, *ages):
            columns.append([each if each >= 0 else None for each in values.round(6).tolist()])
        for values in ages if self.clock else ():
            years = (values / (self.clock or 1)).tolist()
            columns.append([round(float(f"{each:.4g}")) if each >= 0 else None for each in years])
        reasons = np.select(
            [ages[0] >= 0, self.is_library_source[rows], self.sites[rows] < FEWEST_SITES],
            ["", "library_source", "short"],
            "saturated",
        )
        undated = [reason or None for reason in reasons.tolist()]
        return [*columns, self.bases[rows].tolist(), self.kimura_bases[rows].tolist(), undated]
