"""The visible table of a counts file, as dinucfit, R or a spreadsheet saved it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from itertools import chain, islice
from operator import itemgetter

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.bases import words
from dinucfit.core.counts import FIVEMERS, ROWS, triplet_table
from dinucfit.core.countsfile.header import Header, read_header, split_cells
from dinucfit.core.countsfile.lines import MAX_TITLE_LINES, table_lines
from dinucfit.core.countsfile.names import name_from_cell
from dinucfit.core.countsfile.numbers import MAX_SITES, NumberReader
from dinucfit.core.countsfile.stored import NO_FAMILY
from dinucfit.core.errors import InputError
from dinucfit.core.result.base import Notice
from dinucfit.core.sources import ReadLimits

TRIO_CELLS = 64**3
_MAX_NAME = 1500
_MAX_LINE = 10_000


@cache
def contexts() -> tuple[str, ...]:
    """The context of each row of a site table."""
    return words(5) + words(3)


@dataclass
class Table:
    # A site table by family, or one under NO_FAMILY.
    families: dict[str, Ints] = field(default_factory=dict)
    # Instead, for three species: a count by cell.
    trio: Ints | None = None
    # What the user should know, unless the file's details confirm the table.
    notices: list[Notice] = field(default_factory=list)


def read_table(text: bytes, file: str, limits: ReadLimits) -> Table:
    lines = table_lines(text)
    reader = _RowReader(file, _find_header(lines, file))
    table = reader.read_trio(lines) if reader.header.is_trio else reader.read_pairs(lines, limits)
    table.notices += reader.numbers.settle() + reader.unused_columns()
    return table


def check_family_limit(families: int, limits: ReadLimits, file: str) -> None:
    if limits.families is not None and families > limits.families:
        raise InputError(
            f"There are more than {limits.families:,} families, which is the limit here. Keep "
            "those of interest, or run dinucfit on your own machine.",
            code="too_large",
            file=file,
        )


def _find_header(lines: Iterator[tuple[int, str]], file: str) -> Header:
    for number, line in islice(lines, MAX_TITLE_LINES):
        if header := read_header(line):
            for name in header.keys + header.values:
                if header.names.count(name) > 1:
                    message = f"The column {name!r} comes twice. Keep one of them."
                    raise InputError(message, code="bad_counts", file=file, line=number)
            return header
    raise InputError(
        "A counts table starts with the header 'context A C G T', and this file has none. "
        "Add it above the rows.",
        code="bad_counts",
        file=file,
    )


class _RowReader:
    def __init__(self, file: str, header: Header) -> None:
        self.file = file
        self.header = header
        self.numbers = NumberReader(file)

    def read_pairs(self, lines: Iterator[tuple[int, str]], limits: ReadLimits) -> Table:
        row_of = {context: row for row, context in enumerate(contexts())}
        # A row that has not come yet holds -1.
        tables: dict[str, Ints] = {}
        for number, keys, values in self._rows(lines):
            name = self._family(keys[0], number) if len(keys) == 2 else NO_FAMILY
            if name not in tables:
                check_family_limit(len(tables) + 1, limits, self.file)
                tables[name] = np.full((ROWS, 4), -1)
            row = row_of.get(_word(keys[-1]))
            if row is None:
                found = keys[-1].strip()[:40]
                message = f"{found!r} is not a context. Write 3 or 5 of A, C, G and T, such as ACG."
                raise self._error(message, number)
            if tables[name][row, 0] >= 0:
                raise self._duplicate(f"{name} {contexts()[row]}".strip(), number)
            tables[name][row] = values
        notices = self._missing_rows(tables)
        for table in tables.values():
            np.maximum(table, 0, out=table)
        return Table(families=tables, notices=notices + self._doubled_sites(tables))

    def read_trio(self, lines: Iterator[tuple[int, str]]) -> Table:
        index_of = {word: index for index, word in enumerate(words(3))}
        counts = np.full(TRIO_CELLS, -1)
        for number, keys, values in self._rows(lines):
            cell = 0
            for word in map(_word, keys):
                if word not in index_of:
                    raise self._error(f"{word[:40]!r} is not a triplet such as ACG.", number)
                cell = cell * 64 + index_of[word]
            if counts[cell] >= 0:
                raise self._duplicate(" ".join(keys), number)
            counts[cell] = values[0]
        return Table(trio=np.maximum(counts, 0))

    def unused_columns(self) -> list[Notice]:
        used = {"", *self.header.keys, *self.header.values}
        unused = [repr(name[:40]) for name in self.header.names if name not in used]
        if not unused:
            return []
        message = f"{self.file}: these columns were not used: {', '.join(unused[:10])}."
        return [Notice(code="unused_columns", message=message)]

    def _rows(self, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, list[str], list[int]]]:
        """Each row's line number, key cells and counts."""
        first = next(lines, None)
        if first is None:
            return
        names, delimiter = self.header.names, self.header.delimiter
        if self._has_row_names(split_cells(first[1][:_MAX_LINE], delimiter)):
            names = ["", *names]
        columns = [names.index(name) for name in self.header.keys + self.header.values]
        pick, key_count, width = itemgetter(*columns), len(self.header.keys), max(columns) + 1
        sites = 0
        for number, line in chain([first], lines):
            if len(line) > _MAX_LINE:
                raise self._error("This line is too long to be a row of counts.", number)
            cells = split_cells(line, delimiter)
            if len(cells) < width or "".join(cells[len(names) :]).strip():
                raise self._error(
                    f"This row has {len(cells)} cells, and the header has {len(names)}. If the "
                    "file was cut off, get it again. If the line is a note, start it with #.",
                    number,
                )
            picked = list(pick(cells))
            keys = picked[:key_count]
            if len(keys[-1]) != 3 and self._is_total(keys, line, number):
                continue
            values = self.numbers.read(picked[key_count:], number)
            sites += sum(values)
            if sites > MAX_SITES:
                raise self._error("The table holds more sites than any genome has.", number)
            yield number, keys, values

    def _has_row_names(self, cells: list[str]) -> bool:
        """R leaves the column of row names out of the header."""
        names = self.header.names
        return (
            not self.header.is_trio
            and len(cells) == len(names) + 1
            and _word(cells[names.index("context") + 1]) in contexts()
        )

    def _is_total(self, keys: list[str], line: str, number: int) -> bool:
        label = (keys[-1].strip() or keys[0].strip()).lower()
        if label in ("context", "outgroup") and read_header(line):
            raise self._error(
                "A second table starts here. Give each table as a file of its own: they are "
                "pooled.",
                number,
            )
        return label.rstrip(":") in ("total", "totals", "grand total", "sum")

    def _family(self, cell: str, number: int) -> str:
        name = name_from_cell(cell)
        if not 0 < len(name) <= _MAX_NAME:
            message = f"Every row needs its family's name, of at most {_MAX_NAME} characters."
            raise self._error(message, number)
        return name

    def _missing_rows(self, tables: dict[str, Ints]) -> list[Notice]:
        count, examples = 0, []
        for name, table in tables.items():
            absent = table[:, 0] < 0
            has_fivemers = not absent[:FIVEMERS].all()
            rows = np.flatnonzero(absent)
            rows = rows[(rows < FIVEMERS) == has_fivemers]
            count += len(rows)
            examples += [f"{name} {contexts()[row]}".strip() for row in rows[:5]]
        if not count:
            return []
        message = (
            f"{self.file}: the table has no row for {', '.join(examples[:5])}"
            f"{f' and {count - 5:,} more' if count > 5 else ''}. Such contexts count as never "
            "seen. If the file was cut off or filtered, get the whole table."
        )
        return [Notice(code="missing_rows", message=message)]

    def _doubled_sites(self, tables: dict[str, Ints]) -> list[Notice]:
        for table in tables.values():
            from_fivemers = triplet_table(table) - table[FIVEMERS:]
            if from_fivemers.any() and (table[FIVEMERS:] >= from_fivemers).all():
                message = (
                    f"{self.file}: the triplet rows seem to include the sites of the 5-mer rows, "
                    "which were then counted twice. Each site belongs in one row: keep one kind."
                )
                return [Notice(code="sites_counted_twice", message=message)]
        return []

    def _duplicate(self, row: str, number: int) -> InputError:
        return self._error(
            f"{row[:80]!r} has a row already. Add the two up, or tell them apart in a column "
            "named 'family'.",
            number,
        )

    def _error(self, message: str, line: int) -> InputError:
        return InputError(message, code="bad_counts", file=self.file, line=line)


def _word(cell: str) -> str:
    return cell.strip().upper().replace("U", "T")
