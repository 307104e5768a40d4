"""What a format provides: batches of aligned records, and notes on how they were read."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.io import streams
from dinucfit.core.io.members import Member
from dinucfit.core.options import Options
from dinucfit.core.records.names import Names
from dinucfit.core.result.base import Notice

ANCESTOR, DAUGHTER = 0, 1
MOST_ROW_NAMES = 2000
MARGIN = 2
Kind = Literal["repeats", "genome", "alignment"]


@dataclass(frozen=True)
class Batch:
    """Many records, none of them empty. Each row is a stretch of `letters`, which are all valid.

    The first axis is the role: ancestor and daughter, or daughter, sister and outgroup.
    """

    letters: bytes | bytearray
    starts: Ints
    lengths: Ints
    # The roles' names are stretches of one text.
    names: tuple[Names, ...]
    # The lowest and the highest position that a row covers, from 1.
    low: Ints
    high: Ints
    # The row is written on the strand opposite to its own.
    reverse: Bools
    # The positions of a reversed row count from the far end, as in AXT.
    mirrored: bool = False
    scores: Floats | None = None
    # RepeatMasker's id of each record.
    ids: Names | None = None
    # The records are rows of one alignment, so they share their columns.
    stacked: bool = False
    # The batch is a slice of one long record, and the next batch goes on with it.
    unfinished: bool = False
    # A further row follows those of the roles, and only gives coordinates.
    has_guide: bool = False
    # The records overlap: the MARGIN columns at each end are only the context of the others.
    has_margins: bool = False
    # On a tree the rows are those of these species. Where a record lacks one, `high` is negative.
    species: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.lengths)

    def select(self, chosen: Bools | slice) -> "Batch":
        return replace(
            self,
            starts=self.starts[:, chosen],
            lengths=self.lengths[chosen],
            names=tuple(names[chosen] for names in self.names),
            low=self.low[:, chosen],
            high=self.high[:, chosen],
            reverse=self.reverse[:, chosen],
            scores=None if self.scores is None else self.scores[chosen],
            ids=self.ids and self.ids[chosen],
        )

    def rows(self, chosen: slice) -> "Batch":
        return replace(
            self,
            starts=self.starts[chosen],
            names=self.names[chosen],
            low=self.low[chosen],
            high=self.high[chosen],
            reverse=self.reverse[chosen],
            has_guide=False,
        )

    def swap(self, chosen: Bools) -> "Batch":
        """Exchange ancestor and daughter in the chosen records."""
        spans = np.array([(names.starts, names.ends) for names in self.names])
        spans, starts, low, high, reverse = (
            np.where(chosen, both[::-1], both)
            for both in (spans, self.starts, self.low, self.high, self.reverse)
        )
        names = tuple(Names(self.names[0].text, *span) for span in spans)
        return replace(self, starts=starts, names=names, low=low, high=high, reverse=reverse)

    def loci(self, role: int) -> Ints:
        """Starts and ends of the rows, half open, on one line that has room for every sequence."""
        keys = self.names[role].keys
        if self.mirrored:
            keys = np.where(self.reverse[role], ~keys, keys)
        loci: Ints = (keys >> 2).view(np.int64) + np.array([self.low[role], self.high[role] + 1])
        return loci


class Row(NamedTuple):
    """For a reader in plain Python. The fields are those of a batch."""

    name: str
    letters: bytes
    low: int
    high: int
    reverse: bool = False


class Record(NamedTuple):
    # One for each role, all of one length.
    rows: tuple[Row, ...]
    score: float = 0.0


def batches_of(records: Iterable[Record]) -> Iterator[Batch]:
    held: list[Record] = []
    size = 0
    for record in records:
        if record.rows[0].letters:
            held.append(record)
            size += len(record.rows[0].letters)
        if size >= streams.CHUNK_BYTES:
            yield _batch_of(held)
            held, size = [], 0
    if held:
        yield _batch_of(held)


def _batch_of(records: list[Record]) -> Batch:
    roles = len(records[0].rows)
    rows = [row for record in records for row in record.rows]
    fields = np.array([(len(row.letters), row.low, row.high, row.reverse) for row in rows])
    starts = np.cumsum(fields[:, 0]) - fields[:, 0]
    lengths, low, high, reverse = fields.reshape(-1, roles, 4).T
    names = Names.of([row.name.encode() for row in rows])
    return Batch(
        b"".join(row.letters for row in rows),
        starts.reshape(-1, roles).T,
        lengths[0],
        tuple(names[role::roles] for role in range(roles)),
        low,
        high,
        reverse.astype(bool),
        scores=np.array([record.score for record in records]),
    )


@dataclass
class Notes:
    """What a reader has to say about a file, besides its records."""

    reading: str | None = None
    warnings: list[Notice] = field(default_factory=list)
    # Shown only if that family is analyzed.
    family_warnings: dict[str, list[Notice]] = field(default_factory=dict)
    # The species or rows that roles can be given to, as an ordered set.
    rows: dict[str, None] = field(default_factory=dict)
    # Likewise the inferred ancestors that were left out, since the analysis infers its own.
    ancestral_rows: dict[str, None] = field(default_factory=dict)
    # The sequences that coordinates are on, likewise, if any are needed.
    sequences: dict[str, None] = field(default_factory=dict)
    # For the robust method: the name and length of each sequence that has a repeat.
    sequence_lengths: set[tuple[str, int]] = field(default_factory=set)
    # The roles whose name, as the user gave it, was found, and the files whose names were.
    found: set[str] = field(default_factory=set)
    # For each role that the user did not name, the species that filled it.
    filled: dict[str, set[str]] = field(default_factory=dict)
    # A block has more species than there are roles, and not every role is named.
    crowded: bool = False
    # The `ancestor` that swaps the rows of a pair.
    second_row: str = "query"
    has_scores: bool = True
    has_families: bool = False
    # The records that were left out whole, and their columns by the field of `Dropped`.
    records_left_out: int = 0
    columns_left_out: Counter[str] = field(default_factory=Counter)
    # Columns of blocks that were counted although a role's species has several rows there.
    duplicate_columns: int = 0
    duplicate_species: set[str] = field(default_factory=set)
    # Of VCF files: the variants by what became of them.
    variants: Counter[str] = field(default_factory=Counter)

    def leave_out(self, reason: str, lengths: Ints) -> None:
        self.records_left_out += len(lengths)
        self.columns_left_out[reason] += int(lengths.sum())

    def keep(self, batch: Batch, kept: Bools, reason: str) -> Batch:
        """The records that are kept. The others are accounted for."""
        if kept.all():
            return batch
        self.leave_out(reason, batch.lengths[~kept])
        self.records_left_out -= batch.unfinished
        return batch.select(kept)

    def add_rows(self, names: Iterable[str]) -> None:
        for name in names:
            if len(self.rows) < MOST_ROW_NAMES:
                self.rows[name] = None

    def add_ancestral_rows(self, names: Iterable[str]) -> None:
        if len(self.ancestral_rows) < MOST_ROW_NAMES:
            self.ancestral_rows.update(dict.fromkeys(names))

    def fill(self, role: str, species: Iterable[str]) -> None:
        """Two are enough to show that the role is ambiguous."""
        known = self.filled.setdefault(role, set())
        known.update(sorted(set(species) - known)[: max(0, 2 - len(known))])

    def add(self, later: "Notes") -> None:
        """Add the notes on another file. What concerns only its own reading is left behind."""
        self.warnings += later.warnings
        for family, notices in later.family_warnings.items():
            self.family_warnings.setdefault(family, []).extend(notices)
        self.add_rows(later.rows)
        self.add_ancestral_rows(later.ancestral_rows)
        if len(self.sequences) < MOST_ROW_NAMES:
            self.sequences |= later.sequences
        self.sequence_lengths |= later.sequence_lengths
        self.found |= later.found
        for role, species in later.filled.items():
            self.fill(role, species)
        self.crowded |= later.crowded
        self.has_scores &= later.has_scores
        self.records_left_out += later.records_left_out
        self.columns_left_out += later.columns_left_out
        self.duplicate_columns += later.duplicate_columns
        self.duplicate_species |= later.duplicate_species
        self.variants += later.variants


@dataclass(frozen=True)
class Format:
    """Each module of `formats` declares one, as FORMAT."""

    # As people call it.
    title: str
    # Where the first text of a file shows this format, if it does. The earliest sign wins.
    detect: Callable[[bytes], int | None]
    # None if what a file means depends on the other files.
    read: Callable[[Member, Options, Notes], Iterator[Batch]] | None
    kind: Kind = "alignment"
    # Its records have two rows.
    pairwise: bool = False
    # Its records have a place in a genome, and a score.
    located: bool = False
    # A FASTA file that comes with it is its reference genome.
    takes_reference: bool = False


def line_sign(pattern: bytes) -> Callable[[bytes], int | None]:
    """Detects a format by a line that only it has. Titles and comments may come before."""

    def detect(head: bytes) -> int | None:
        match = re.search(rb"\n(?:%b)" % pattern, b"\n" + head)
        return match.start() if match else None

    return detect
