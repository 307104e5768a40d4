"""What every reader yields: many aligned records at once, and notes on how they were read."""

from dataclasses import dataclass, field, replace

import numpy as np

from dinucfit.core.arrays import Bools, Codes, Floats, Ints
from dinucfit.core.records.names import Names
from dinucfit.core.records.oddities import Oddity
from dinucfit.core.records.segments import copy_segments, gather, starts_of
from dinucfit.core.result.base import Notice

ANCESTOR, DAUGHTER = 0, 1
MOST_ROW_NAMES = 2000


@dataclass(frozen=True)
class Batch:
    """Records end to end, none of them empty.

    The first axis is the role: ancestor and daughter, or daughter, sister and outgroup.
    """

    codes: Codes
    lengths: Ints
    names: tuple[Names, ...]
    # The lowest and the highest position that a row covers, from 1.
    low: Ints
    high: Ints
    # The row is written on the strand opposite to its own.
    reverse: Bools
    # The positions of a reversed row count from the far end, as in AXT.
    mirrored: bool = False
    scores: Floats | None = None
    # The records are rows of one alignment, so they share their columns.
    stacked: bool = False
    # The batch is a piece of one long record, and the next batch goes on with it.
    unfinished: bool = False

    def __len__(self) -> int:
        return len(self.lengths)

    def select(self, chosen: Bools) -> "Batch":
        if chosen.all():
            return self
        roles, columns = self.codes.shape
        origins = starts_of(self.lengths)[chosen] + columns * np.arange(roles)[:, None]
        codes = gather(self.codes.ravel(), origins, self.lengths[chosen])
        return self.subset(chosen, codes)

    def subset(self, chosen: Bools | slice, codes: Codes) -> "Batch":
        return replace(
            self,
            codes=codes,
            lengths=self.lengths[chosen],
            names=tuple(names[chosen] for names in self.names),
            low=self.low[:, chosen],
            high=self.high[:, chosen],
            reverse=self.reverse[:, chosen],
            scores=None if self.scores is None else self.scores[chosen],
        )

    def swap(self, chosen: Bools) -> "Batch":
        """Exchange ancestor and daughter in the chosen records."""
        if not chosen.any():
            return self
        starts = np.array([names.starts for names in self.names])
        ends = np.array([names.ends for names in self.names])
        starts, ends, low, high, reverse = (
            np.where(chosen, both[::-1], both)
            for both in (starts, ends, self.low, self.high, self.reverse)
        )
        return replace(
            self,
            codes=np.where(np.repeat(chosen, self.lengths), self.codes[::-1], self.codes),
            names=tuple(
                Names(self.names[0].text, *span) for span in zip(starts, ends, strict=True)
            ),
            low=low,
            high=high,
            reverse=reverse,
        )

    def loci(self, role: int) -> Ints:
        """Starts and ends of the rows, half open, on one line that has room for every sequence."""
        keys = self.names[role].keys
        if self.mirrored:
            keys = np.where(self.reverse[role], ~keys, keys)
        loci: Ints = (keys >> 2).view(np.int64) + np.array([self.low[role], self.high[role] + 1])
        return loci

    def orient(self) -> None:
        """Turn the codes of each record, in place, so that its first row is on its own strand."""
        turned = np.flatnonzero(self.reverse[0])
        if len(turned):
            places, lengths = starts_of(self.lengths)[turned], self.lengths[turned]
            for row in self.codes:
                mirror = row[::-1].copy()
                mirror ^= 3
                copy_segments(mirror, len(row) - places - lengths, row, places, lengths)


@dataclass
class Notes:
    """What a reader has to say about a file, besides its records."""

    reading: str | None = None
    warnings: list[Notice] = field(default_factory=list)
    oddities: list[Oddity] = field(default_factory=list)
    # Shown only if that family is analyzed.
    family_warnings: dict[str, list[Notice]] = field(default_factory=dict)
    # The species or rows that roles can be given to, as an ordered set.
    rows: dict[str, None] = field(default_factory=dict)
    # The roles whose name, as the user gave it, was found.
    found: set[str] = field(default_factory=set)
    # For each role that the user did not name, the species that filled it.
    filled: dict[str, set[str]] = field(default_factory=dict)
    # A block has more species than there are roles, and not every role is named.
    crowded: bool = False
    has_scores: bool = True
    has_families: bool = False
    has_spare_rows: bool = False
    # Records that the reader left out, and their columns by reason.
    skipped_records: int = 0
    absent_columns: int = 0
    filtered_columns: int = 0

    def add_rows(self, names: list[str]) -> None:
        for name in names:
            if len(self.rows) < MOST_ROW_NAMES:
                self.rows[name] = None

    def fill(self, role: str, species: list[str]) -> None:
        """Two are enough to show that the role is ambiguous."""
        known = self.filled.setdefault(role, set())
        known.update(sorted(set(species) - known)[: max(0, 2 - len(known))])

    def absorb(self, later: "Notes") -> None:
        """Add the notes on another file. What concerns only its own reading is left behind."""
        self.warnings += later.warnings
        self.oddities += later.oddities
        for family, notices in later.family_warnings.items():
            self.family_warnings.setdefault(family, []).extend(notices)
        self.add_rows(list(later.rows))
        self.found |= later.found
        for role, species in later.filled.items():
            self.fill(role, list(species))
        self.crowded |= later.crowded
        self.has_scores &= later.has_scores
        self.skipped_records += later.skipped_records
        self.absent_columns += later.absent_columns
        self.filtered_columns += later.filtered_columns
