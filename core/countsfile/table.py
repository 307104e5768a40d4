"""Reads the visible table of a counts file, as dinucfit, R or a spreadsheet saved it."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cache
from itertools import chain, islice, pairwise
from operator import itemgetter
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.bases import words
from dinucfit.core.counts import FIVEMERS, ROWS, triplet_table
from dinucfit.core.errors import InputError
from dinucfit.core.result.base import Notice
from dinucfit.core.sources import ReadLimits

ROLES = ("daughter", "sister", "outgroup")
TRIO_CELLS = 64**3
NO_FAMILY = ""
# Below 2**53, so that sums stay exact as floats too.
MAX_SITES = 10**15
# A spreadsheet may quote a comment, and pads it with empty cells.
PADDING = ' \t,;|"\n'

_MAX_TITLE_LINES, _MAX_HEADER, _MAX_LINE, _MAX_NAME = 200, 2000, 10_000, 1500
_SYNONYMS = {"triplet": "context", "trinucleotide": "context", "u": "t"}

Lines = Iterator[tuple[int, str]]


@dataclass
class Table:
    # A site table by family, or one under NO_FAMILY.
    families: dict[str, Ints] = field(default_factory=dict)
    # Instead, for three species: a count by cell.
    trio: Ints | None = None
    # What the user should know, unless the file's details confirm the table.
    notices: list[Notice] = field(default_factory=list)


def read_table(text: bytes, file: str, limits: ReadLimits) -> Table:
    lines = _table_lines(text)
    for number, line in islice(lines, _MAX_TITLE_LINES):
        if header := _read_header(line):
            return _RowReader(file, header, number).read(lines, limits)
    message = "A counts table starts with the header 'context A C G T', and this file has none."
    raise bad_counts(f"{message} Add it above the rows.", file)


def has_header(head: bytes) -> bool:
    """A bare `A C G T` also heads the score matrix of an aligner, so a context must follow it."""
    lines = [line for _, line in islice(_table_lines(head), _MAX_TITLE_LINES + 1)]
    row = r"(?i)(?=.*[0-9]).*\b[ACGTU]{3}(?:[ACGTU]{2})?\b"
    return any(
        _read_header(line) and ("context" in line.lower() or re.match(row, following))
        for line, following in pairwise([*lines, ""])
    )


@cache
def contexts() -> tuple[str, ...]:
    """The context of each row of a site table."""
    return words(5) + words(3)


def bad_counts(message: str, file: str | None, line: int | None = None) -> InputError:
    return InputError(message, code="bad_counts", file=file, line=line)


def check_family_limit(families: int, limits: ReadLimits, file: str) -> None:
    if limits.families is not None and families > limits.families:
        raise InputError(
            f"There are more than {limits.families:,} families, which is the limit here. Keep "
            "those of interest, or run dinucfit on your own machine.",
            code="too_large",
            file=file,
        )


def text_lines(text: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(text), "utf-8", errors="replace")


def _table_lines(text: bytes) -> Lines:
    """The lines that are neither blank, comments nor Markdown fences, with their numbers."""
    for number, line in enumerate(text_lines(text), 1):
        content = line.lstrip(PADDING)
        # A spreadsheet's #N/A or #REF! is a bad row, not a comment.
        if content and (content[0] not in "#`" or re.match(r"#(N/A|[A-Z/0]{3,6}[!?])", content)):
            yield number, line.rstrip("\n")


class _Header(NamedTuple):
    delimiter: str
    # Of all columns, in lower case. A column that has no name has an empty one.
    names: list[str]
    # The columns that say what a row counts, and those that hold its counts.
    keys: tuple[str, ...]
    values: tuple[str, ...]


def _read_header(line: str) -> _Header | None:
    """None unless the line is the header of a counts table."""
    if len(line) > _MAX_HEADER or not re.search(r"(?i)\b(g|outgroup)\b", line):
        return None
    for delimiter in "\t,;| ":
        cells = [cell.strip().lower() for cell in _split(line, delimiter)]
        names = [_SYNONYMS.get(cell, cell) for cell in cells]
        if {*ROLES, "count"} <= set(names) and "context" not in names:
            return _Header(delimiter, names, ROLES, ("count",))
        if not set("acgt") <= set(names):
            continue
        # R and pandas keep the contexts as row names, under no heading.
        if "context" not in names and (names[0] == "" or len(names) == 4):
            names = ["context", *(names if names[0] else names[1:])]
        if "context" in names:
            keys = ("family", "context") if "family" in names else ("context",)
            return _Header(delimiter, names, keys, tuple("acgt"))
    return None


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _word(cell: str) -> str:
    return cell.strip().upper().replace("U", "T")


class _RowReader:
    def __init__(self, file: str, header: _Header, line: int) -> None:
        self.file, self.header, self.numbers = file, header, _NumberReader(file)
        for name in header.keys + header.values:
            if header.names.count(name) > 1:
                raise bad_counts(f"The column {name!r} comes twice. Keep one of them.", file, line)

    def read(self, lines: Lines, limits: ReadLimits) -> Table:
        _, names, keys, values = self.header
        table = self._read_trio(lines) if keys == ROLES else self._read_pairs(lines, limits)
        table.notices += self.numbers.settle()
        if unused := [repr(name[:40]) for name in names if name not in ("", *keys, *values)]:
            message = f"{self.file}: these columns were not used: {', '.join(unused[:10])}."
            table.notices.append(Notice(code="unused_columns", message=message))
        return table

    def _read_pairs(self, lines: Lines, limits: ReadLimits) -> Table:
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
                raise bad_counts(message, self.file, number)
            if tables[name][row, 0] >= 0:
                raise self._duplicate(f"{name} {contexts()[row]}".strip(), number)
            tables[name][row] = values
        notices = _missing_rows(tables, self.file)
        for table in tables.values():
            np.maximum(table, 0, out=table)
        return Table(families=tables, notices=notices + _doubled_sites(tables, self.file))

    def _read_trio(self, lines: Lines) -> Table:
        index_of = {word: index for index, word in enumerate(words(3))}
        counts = np.full(TRIO_CELLS, -1)
        for number, keys, values in self._rows(lines):
            cell = 0
            for word in map(_word, keys):
                if word not in index_of:
                    message = f"{word[:40]!r} is not a triplet such as ACG."
                    raise bad_counts(message, self.file, number)
                cell = cell * 64 + index_of[word]
            if counts[cell] >= 0:
                raise self._duplicate(" ".join(keys), number)
            counts[cell] = values[0]
        return Table(trio=np.maximum(counts, 0))

    def _rows(self, lines: Lines) -> Iterator[tuple[int, list[str], list[int]]]:
        """Each row's line number, key cells and counts."""
        first = next(lines, None)
        if first is None:
            return
        delimiter, names, key_names, value_names = self.header
        # R leaves the column of row names out of the header.
        cells = _split(first[1][:_MAX_LINE], delimiter)
        has_one_more = "context" in names and len(cells) == len(names) + 1
        if has_one_more and _word(cells[names.index("context") + 1]) in contexts():
            names = ["", *names]
        columns = [names.index(name) for name in key_names + value_names]
        pick, key_count, width = itemgetter(*columns), len(key_names), max(columns) + 1
        sites = 0
        for number, line in chain([first], lines):
            if len(line) > _MAX_LINE:
                raise bad_counts("This line is too long to be a row of counts.", self.file, number)
            cells = _split(line, delimiter)
            if len(cells) < width or "".join(cells[len(names) :]).strip():
                message = (
                    f"This row has {len(cells)} cells, and the header has {len(names)}. If the "
                    "file was cut off, get it again. If the line is a note, start it with #."
                )
                raise bad_counts(message, self.file, number)
            picked = list(pick(cells))
            keys = picked[:key_count]
            if len(keys[-1]) != 3 and self._is_total(keys, line, number):
                continue
            values = self.numbers.read(picked[key_count:], number)
            sites += sum(values)
            if sites > MAX_SITES:
                message = "The table holds more sites than any genome has."
                raise bad_counts(message, self.file, number)
            yield number, keys, values

    def _is_total(self, keys: list[str], line: str, number: int) -> bool:
        label = (keys[-1].strip() or keys[0].strip()).lower()
        if label in ("context", "outgroup") and _read_header(line):
            message = "A second table starts here. Give each table as a file of its own"
            raise bad_counts(f"{message}: they are pooled.", self.file, number)
        return label.rstrip(":") in ("total", "totals", "grand total", "sum")

    def _family(self, cell: str, number: int) -> str:
        try:
            name = unquote(cell.strip(), errors="strict")
        except UnicodeDecodeError:
            name = cell.strip()
        if not 0 < len(name) <= _MAX_NAME:
            message = f"Every row needs its family's name, of at most {_MAX_NAME} characters."
            raise bad_counts(message, self.file, number)
        return name

    def _duplicate(self, row: str, number: int) -> InputError:
        remedy = "Add the two up, or tell them apart in a column named 'family'."
        return bad_counts(f"{row[:80]!r} has a row already. {remedy}", self.file, number)


def _missing_rows(tables: dict[str, Ints], file: str) -> list[Notice]:
    count, examples = 0, []
    for name, table in tables.items():
        absent = table[:, 0] < 0
        has_fivemers = not absent[:FIVEMERS].all()
        rows = np.flatnonzero(absent)
        rows = rows[(rows < FIVEMERS) == has_fivemers]
        count += len(rows)
        examples += [f"{name} {contexts()[row]}".strip() for row in rows[:5]]
    message = (
        f"{file}: the table has no row for {', '.join(examples[:5])}"
        f"{f' and {count - 5:,} more' if count > 5 else ''}. Such contexts count as never "
        "seen. If the file was cut off or filtered, get the whole table."
    )
    return [Notice(code="missing_rows", message=message)] if count else []


def _doubled_sites(tables: dict[str, Ints], file: str) -> list[Notice]:
    for table in tables.values():
        from_fivemers = triplet_table(table) - table[FIVEMERS:]
        if from_fivemers.any() and (table[FIVEMERS:] >= from_fivemers).all():
            message = (
                f"{file}: the triplet rows seem to include the sites of the 5-mer rows, "
                "which were then counted twice. Each site belongs in one row: keep one kind."
            )
            return [Notice(code="sites_counted_twice", message=message)]
    return []


_WHOLE = r"\+?([0-9]+)(?:[.,](?:0{1,2}|0{4,}))?|(0|[0-9]{4,})[.,]000"
_GROUPED = r"([1-9][0-9]{0,2}([.,'’ \u00a0\u202f\u2009])[0-9]{3}(?:\2[0-9]{3})*)((?!\2)[.,]0+)?"
_SCIENTIFIC = r"[0-9](?:[.,][0-9]+)?[eE][+-]?[0-9]{1,2}"
# So many cells like 1,234, and none like 1234 or 1,23, are a cell format and not chance.
_CONVINCING_CELLS = 8
_PLAIN_FORMAT = "Format the cells as whole numbers without separators, and save the table again."


class _NumberReader:
    """Reads the counts of one table. What could mean two numbers is never guessed in silence:
    1,234 and 1.234 are settled at the end, by the other cells."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.doubtful: list[tuple[int, str]] = []
        self.separators: set[str] = set()
        self.proven: set[str] = set()
        self.has_small = self.has_plain_thousands = False

    def read(self, cells: list[str], line: int) -> list[int]:
        digits = "".join(cells)
        if digits.isascii() and digits.isdigit() and len(digits) <= 60 and all(cells):
            values = list(map(int, cells))
            self._note_plain(max(values))
        else:
            values = [self._read_cell(cell.strip(), line) for cell in cells]
        if max(values) > MAX_SITES:
            raise bad_counts(f"{max(values)} is more sites than any genome has.", self.file, line)
        return values

    def settle(self) -> list[Notice]:
        """Refuse the table unless its doubtful cells surely have thousands separators."""
        if not self.doubtful or self.separators <= self.proven:
            return []
        line, cell = self.doubtful[0]
        found = f"{cell!r} could be {re.sub('[.,]', '', cell)} or a fraction"
        is_one_format = len(self.separators) == 1 and not self.has_plain_thousands
        if not (is_one_format and self.has_small and len(self.doubtful) == _CONVINCING_CELLS):
            raise bad_counts(f"{found}. {_PLAIN_FORMAT}", self.file, line)
        message = (
            f"{self.file}: {found}. Such cells were read as thousands, because every count from "
            "1000 up is written that way and the smaller ones are whole."
        )
        return [Notice(code="thousands_separator", message=message)]

    def _note_plain(self, value: int) -> int:
        self.has_plain_thousands |= value >= 1000
        self.has_small |= 0 < value < 1000
        return value

    def _read_cell(self, cell: str, line: int) -> int:
        if len(cell) > 40:
            raise bad_counts(f"{cell[:40]!r}… is too long to be a count.", self.file, line)
        if match := re.fullmatch(_WHOLE, cell):
            return self._note_plain(int(match[1] or match[2]))
        if match := re.fullmatch(_GROUPED, cell):
            digits, separator, decimals = match.groups()
            if separator in ".,":
                self.separators.add(separator)
                if decimals or digits.count(separator) > 1:
                    self.proven.add(separator)
                elif len(self.doubtful) < _CONVINCING_CELLS:
                    self.doubtful.append((line, cell))
            return int(digits.replace(separator, ""))
        message = (
            f"{cell!r} is not a whole number. The table must hold counts of sites, not "
            "frequencies or rates."
        )
        if re.fullmatch(_SCIENTIFIC, cell):
            number = Decimal(cell.replace(",", "."))
            if int(number.as_tuple().exponent) > 0:
                message = f"{cell!r} may have been rounded. {_PLAIN_FORMAT}"
            elif number == int(number):
                return int(number)
        elif re.match(r"[-−(] ?[0-9]", cell):
            message = f"{cell!r} is negative. A count of sites is 0 or more."
        elif not cell:
            message = "A count is missing. Write 0 where nothing was seen."
        raise bad_counts(message, self.file, line)
