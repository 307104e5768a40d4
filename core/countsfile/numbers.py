"""Counts as spreadsheets write them. What could mean two numbers is never guessed in silence."""

import re
from dataclasses import dataclass, field
from decimal import Decimal

from dinucfit.core.errors import InputError
from dinucfit.core.result.base import Notice

# Below 2**53, so that sums stay exact as floats too.
MAX_SITES = 10**15
# So many cells like 1,234, and none like 1234 or 1,23, are a cell format and not chance.
_GROUPED_CELLS_THAT_CONVINCE = 8

_WHOLE = re.compile(r"\+?([0-9]+)(?:[.,](?:0{1,2}|0{4,}))?")
_WHOLE_WITH_THREE_ZEROS = re.compile(r"(0|[0-9]{4,})[.,]000")
_GROUPED = re.compile(
    r"([1-9][0-9]{0,2}([.,'’ \u00a0\u202f\u2009])[0-9]{3}(?:\2[0-9]{3})*)((?!\2)[.,]0+)?"
)
_SCIENTIFIC = re.compile(r"[0-9](?:[.,][0-9]+)?[eE][+-]?[0-9]{1,2}")
_PLAIN_FORMAT = "Format the cells as whole numbers without separators, and save the table again."


@dataclass
class NumberReader:
    """Reads the cells of one table. 1,234 and 1.234 are settled at the end, by the other cells."""

    file: str
    _doubtful: list[tuple[int, str]] = field(default_factory=list)
    _separators: set[str] = field(default_factory=set)
    _proven: set[str] = field(default_factory=set)
    _has_small: bool = False
    _has_ungrouped_thousands: bool = False

    def read(self, cells: list[str], line: int) -> list[int]:
        digits = "".join(cells)
        if digits.isascii() and digits.isdigit() and len(digits) <= 60 and all(cells):
            values = list(map(int, cells))
            largest = max(values)
            self._has_ungrouped_thousands |= largest >= 1000
            self._has_small |= 0 < largest < 1000
        else:
            values = [self._read_cell(cell.strip(), line) for cell in cells]
            largest = max(values)
        if largest > MAX_SITES:
            raise self._error(f"{largest} is more sites than any genome has.", line)
        return values

    def settle(self) -> list[Notice]:
        """Refuse the table unless its doubtful cells surely have thousands separators."""
        if not self._doubtful or self._separators <= self._proven:
            return []
        line, cell = self._doubtful[0]
        found = f"{cell!r} could be {re.sub('[.,]', '', cell)} or a fraction"
        if (
            len(self._separators) > 1
            or len(self._doubtful) < _GROUPED_CELLS_THAT_CONVINCE
            or self._has_ungrouped_thousands
            or not self._has_small
        ):
            raise self._error(f"{found}. {_PLAIN_FORMAT}", line)
        message = (
            f"{self.file}: {found}. Such cells were read as thousands, because every count from "
            "1000 up is written that way and the smaller ones are whole."
        )
        return [Notice(code="thousands_separator", message=message)]

    def _read_cell(self, cell: str, line: int) -> int:
        if len(cell) > 40:
            raise self._error(f"{cell[:40]!r}… is too long to be a count.", line)
        if match := _WHOLE.fullmatch(cell) or _WHOLE_WITH_THREE_ZEROS.fullmatch(cell):
            value = int(match[1])
            self._has_ungrouped_thousands |= value >= 1000
            self._has_small |= 0 < value < 1000
            return value
        if match := _GROUPED.fullmatch(cell):
            digits, separator, decimals = match.groups()
            if separator in ".,":
                self._separators.add(separator)
                if decimals or digits.count(separator) > 1:
                    self._proven.add(separator)
                elif len(self._doubtful) < _GROUPED_CELLS_THAT_CONVINCE:
                    self._doubtful.append((line, cell))
            return int(digits.replace(separator, ""))
        if _SCIENTIFIC.fullmatch(cell):
            number = Decimal(cell.replace(",", "."))
            if int(number.as_tuple().exponent) > 0:
                raise self._error(f"{cell!r} may have been rounded. {_PLAIN_FORMAT}", line)
            if number == int(number):
                return int(number)
        if not cell:
            raise self._error("A count is missing. Write 0 where nothing was seen.", line)
        if re.match(r"[-−(] ?[0-9]", cell):
            raise self._error(f"{cell!r} is negative. A count of sites is 0 or more.", line)
        raise self._error(
            f"{cell!r} is not a whole number. The table must hold counts of sites, not "
            "frequencies or rates.",
            line,
        )

    def _error(self, message: str, line: int) -> InputError:
        return InputError(message, code="bad_counts", file=self.file, line=line)
