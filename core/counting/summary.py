"""What counting one or more files comes to. Summaries add up, and travel as bytes."""

import io
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter

from dinucfit.core.arrays import Ints
from dinucfit.core.counting import sparse
from dinucfit.core.counting.columns import BINS
from dinucfit.core.counting.overlaps import Coverage
from dinucfit.core.counting.units import Blocks, append_copies
from dinucfit.core.formats.readings import Kind
from dinucfit.core.records.batch import Notes
from dinucfit.core.result.base import Notice
from dinucfit.core.result.input import InputFile

# Holds the records of families that are not listed.
UNLISTED = ""


@dataclass
class Facts:
    """The part of a summary that is not an array."""

    files: list[InputFile] = field(default_factory=list)
    # The name and the checksum of each source, which may be an archive of several files.
    checksums: list[tuple[str, str]] = field(default_factory=list)
    kinds: set[Kind] = field(default_factory=set)
    notes: Notes = field(default_factory=Notes)
    # Each with the records of the file that it is about.
    suspicions: list[tuple[Notice, int]] = field(default_factory=list)
    classes: dict[str, str] = field(default_factory=dict)
    copies: dict[str, int] = field(default_factory=dict)
    without_profile: set[str] = field(default_factory=set)
    records: int = 0
    simple_columns: int = 0
    # The records that `resample=copy` made units of, and the longest of them.
    unit_records: int = 0
    longest_record: int = 0
    decompressed: int = 0
    members: int = 0


@dataclass
class Summary:
    facts: Facts = field(default_factory=Facts)
    # For each family, its columns by bin, in 32 bits or 64.
    tables: dict[str, NDArray[Any]] = field(default_factory=dict)
    profiles: dict[str, Ints] = field(default_factory=dict)
    units: Ints = field(default_factory=sparse.EMPTY.copy)
    blocks: Blocks = field(default_factory=lambda: Blocks(sparse.EMPTY, 0))
    coverage: Coverage = field(default_factory=Coverage)

    def absorb(self, later: "Summary") -> None:
        """Add the summary of the files that come next, which is used up."""
        for name in list(later.tables):
            table = later.tables.pop(name)
            earlier, profile = self.profiles.pop(name, None), later.profiles.get(name)
            if name not in self.tables:
                self.tables[name], earlier = table, sparse.EMPTY
            else:
                self.tables[name] = np.add(self.tables[name], table, dtype=np.int64)
            if earlier is not None and profile is not None:
                self.profiles[name] = sparse.add_tables(earlier, profile)
        copies = self.facts.unit_records
        is_first = not self.facts.files
        self.units = later.units if is_first else append_copies(self.units, copies, later.units)
        self.blocks = later.blocks if is_first else self.blocks.followed_by(later.blocks)
        self.coverage.add(later.coverage.loci(), later.coverage.halvings)
        _add_facts(self.facts, later.facts)

    def to_bytes(self) -> bytes:
        from isal import isal_zlib

        buffer = io.BytesIO()
        profiled = [name in self.profiles for name in self.facts.copies]
        for array in (
            np.frombuffer(_facts_as_json().dump_json(self.facts), np.uint8),
            np.array([self.blocks.length, self.coverage.halvings, *profiled]),
            self.units,
            self.blocks.table,
            self.coverage.loci(),
            *(self.tables[name] for name in self.facts.copies),
            *(self.profiles[name] for name in self.facts.copies if name in self.profiles),
        ):
            np.save(buffer, array, allow_pickle=False)
        return isal_zlib.compress(buffer.getbuffer(), 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Summary":
        from isal import isal_zlib

        buffer = io.BytesIO(isal_zlib.decompress(data))

        def load() -> Ints:
            array: Ints = np.load(buffer, allow_pickle=False)
            return array

        summary = cls(_facts_as_json().validate_json(load().tobytes()))
        length, halvings, *profiled = load().tolist()
        summary.units = load()
        summary.blocks = Blocks(load(), length)
        summary.coverage.add(load(), halvings)
        names = list(summary.facts.copies)
        summary.tables = {name: load() for name in names}
        summary.profiles = {name: load() for name, has in zip(names, profiled, strict=True) if has}
        return summary

    def widen(self) -> None:
        for name, table in self.tables.items():
            self.tables[name] = table.astype(np.int64, copy=False)

    def total(self) -> Ints:
        return sum(self.tables.values(), np.zeros(BINS, np.int64))

    def stop_listing(self, but: str | None) -> None:
        """Pool the families, which are too many to list."""
        kept = {name: self.tables.pop(name) for name in [but] if name and name in self.tables}
        self.tables = {UNLISTED: self.total(), **kept}
        self.facts.copies = {name: self.facts.copies.get(name, 0) for name in self.tables}
        self.profiles = {name: self.profiles[name] for name in kept if name in self.profiles}


@cache
def _facts_as_json() -> TypeAdapter[Facts]:
    """Slow to build, and not needed by a count in one process."""
    return TypeAdapter(Facts)


def _add_facts(facts: Facts, later: Facts) -> None:
    facts.files += later.files
    facts.checksums += later.checksums
    facts.kinds |= later.kinds
    facts.suspicions += later.suspicions
    facts.classes = later.classes | facts.classes
    for name, copies in later.copies.items():
        facts.copies[name] = facts.copies.get(name, 0) + copies
    facts.without_profile |= later.without_profile
    facts.records += later.records
    facts.simple_columns += later.simple_columns
    facts.unit_records += later.unit_records
    facts.longest_record = max(facts.longest_record, later.longest_record)
    facts.decompressed += later.decompressed
    facts.members += later.members
    facts.notes.absorb(later.notes)
