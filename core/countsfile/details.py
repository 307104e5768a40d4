"""The comment lines after the table, which hold all else that was counted.

Each is `#: KIND NUMBER VALUE`. The value is JSON or packed numbers, and the last line has the sum
of the others' CRC-32. So the lines may be sorted, but a change to one shows.
"""

import json
import re
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel

from dinucfit.core.arrays import Ints
from dinucfit.core.counts import CELLS, ROWS, Counts, Groups, TrioCounts
from dinucfit.core.countsfile.lines import DETAIL
from dinucfit.core.countsfile.packing import cell_totals, pack_groups, pack_table, unpack
from dinucfit.core.countsfile.stored import Stored, chosen_table, counting_options
from dinucfit.core.countsfile.table import TRIO_CELLS
from dinucfit.core.errors import OptionError
from dinucfit.core.options import Options
from dinucfit.core.result.base import Notice, Section
from dinucfit.core.result.input import Family, Input, InputFile

# Above what counting makes, and low enough to keep the work on a forged file small.
_MAX_POSITIONS, _MAX_UNITS = 2**17, 2**13
_MAX_LINES = 2_000_000
_MAX_JSON = 4_000_000
_MAX_WARNINGS = 1000
_END = re.compile(r"end ([0-9a-f]{8})")
# Where a spreadsheet that splits at commas would find a formula in someone's name.
_BEFORE_FORMULA = re.compile(r'[,;](?=[ \\"]{0,9}[=+@-])')

Model = TypeVar("Model", bound=BaseModel)


class _Roles(Section):
    daughter: str
    sister: str
    outgroup: str


def write_details(counts: Counts, options: Options) -> Iterator[str]:
    yield "# dinucfit reads the lines below. They hold the 5-mers and an account of the input."
    checksum = 0
    for line in _details(counts, options):
        checksum += zlib.crc32(line.encode())
        yield DETAIL + line
    yield f"{DETAIL}end {checksum % 2**32:08x}"


def _details(counts: Counts, options: Options) -> Iterator[str]:
    read = counts.input
    yield from _json_lines("options", [counting_options(options)])
    yield from _json_lines("input", [read.model_copy(update={"files": [], "families": []})])
    yield from _json_lines("file", read.files)
    yield from _json_lines("warning", counts.warnings)
    yield from _json_lines("family", read.families)
    packed: list[tuple[str, Iterable[str]]] = [
        ("family_sites", pack_table(number, counts.by_family.table(family.name)))
        for number, family in enumerate(read.families)
    ]
    if not np.array_equal(counts.table, chosen_table(counts.by_family.tables(), read.family)):
        packed.append(("sites", pack_table(0, counts.table)))
    if counts.profile:
        packed.append(("position", pack_groups(counts.profile)))
    if counts.units:
        packed.append(("unit", pack_groups(counts.units)))
    if trio := counts.trio:
        roles = _Roles(daughter=trio.daughter, sister=trio.sister, outgroup=trio.outgroup)
        yield from _json_lines("trio", [roles])
        packed.append(("block", pack_groups(trio.blocks)))
    for kind, lines in packed:
        yield from (f"{kind} {line}" for line in lines)


def _json_lines(kind: str, values: Iterable[BaseModel | dict[str, Any]]) -> Iterator[str]:
    for number, value in enumerate(values):
        plain = value if isinstance(value, dict) else value.model_dump(exclude_defaults=True)
        text = json.dumps(plain, separators=(",", ":"))
        text = _BEFORE_FORMULA.sub(lambda mark: f"\\u{ord(mark[0]):04x}", text)
        yield f"{kind} {number} {text}"


class Details:
    """The detail lines of one file, by kind."""

    def __init__(self, lines: Iterable[str]) -> None:
        self._lines: dict[str, list[str]] = {}
        self._checksum = 0
        self._stated_checksums: set[int] = set()
        for line in islice(lines, _MAX_LINES):
            if end := _END.fullmatch(line):
                self._stated_checksums.add(int(end[1], 16))
            else:
                self._checksum += zlib.crc32(line.encode())
                kind, _space, rest = line.partition(" ")
                self._lines.setdefault(kind, []).append(rest)

    @property
    def has_end(self) -> bool:
        return bool(self._stated_checksums)

    @property
    def family_count(self) -> int:
        return len(self._lines.get("family", []))

    def read(self) -> Stored | None:
        """None if the lines were changed, or do not add up."""
        if self._stated_checksums != {self._checksum % 2**32}:
            return None
        try:
            (options,) = self._models("options", Options)
            counts = self._counts()
        except (ValueError, OptionError):
            return None
        return Stored(counts, options) if _adds_up(counts) else None

    def _counts(self) -> Counts:
        (read,) = self._models("input", Input)
        read.files, read.families = self._models("file", InputFile), self._models("family", Family)
        names = [family.name for family in read.families]
        family_tables = dict(zip(names, self._tables("family_sites", len(names)), strict=True))
        if "sites" in self._lines:
            table = self._tables("sites", 1)[0]
        else:
            table = chosen_table(family_tables, read.family)
        counts = Counts(
            read,
            table,
            Groups.of_tables(family_tables),
            profile=self._groups("position", _MAX_POSITIONS),
            units=self._groups("unit", _MAX_UNITS),
            warnings=self._models("warning", Notice),
        )
        if "trio" not in self._lines:
            return counts
        (roles,) = self._models("trio", _Roles)
        blocks = unpack(self._lines.get("block", []), _MAX_UNITS, TRIO_CELLS)
        return replace(
            counts, trio=TrioCounts(roles.daughter, roles.sister, roles.outgroup, blocks)
        )

    def _models(self, kind: str, model: type[Model]) -> list[Model]:
        numbered = [line.partition(" ")[::2] for line in self._lines.get(kind, [])]
        if any(len(text) > _MAX_JSON for _, text in numbered):
            raise ValueError("a line is too long")
        numbered.sort(key=lambda pair: int(pair[0]))
        return [model.model_validate_json(text) for _, text in numbered]

    def _groups(self, kind: str, most: int) -> Groups | None:
        return unpack(self._lines[kind], most, CELLS) if kind in self._lines else None

    def _tables(self, kind: str, count: int) -> Ints:
        sparse = unpack(self._lines.get(kind, []), count, CELLS)
        tables = np.zeros((count, CELLS), np.int64)
        tables[sparse.group, sparse.cell] = sparse.count
        return tables.reshape(count, ROWS, 4)


def accounts_for(read: Input, sites: int) -> bool:
    dropped = read.dropped.model_dump().values()
    is_sane = min(dropped) >= 0 and max(read.columns, abs(read.records or 0)) < 2**62
    return is_sane and read.sites == sites and sites + sum(dropped) == read.columns


def _adds_up(counts: Counts) -> bool:
    read, tables = counts.input, counts.by_family.tables()
    sites = counts.trio.blocks.count if counts.trio else counts.table
    return (
        accounts_for(read, int(sites.sum()))
        and len(tables) == len(read.families)
        and (read.family is None or read.family in tables)
        and len(counts.warnings) <= _MAX_WARNINGS
        and all(
            family.name
            and family.sites == tables[family.name].sum()
            and 0 <= (family.copies or 0) < 2**62
            for family in read.families
        )
        and all(
            np.array_equal(cell_totals(groups, CELLS), counts.table.ravel())
            for groups in (counts.profile, counts.units)
            if groups
        )
    )
