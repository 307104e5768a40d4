"""The header row of a counts table: which mark separates the cells, and which column is which."""

import csv
import re
from dataclasses import dataclass

from dinucfit.core.bases import BASES

ROLES = ("daughter", "sister", "outgroup")
_DELIMITERS = "\t,;| "
_SYNONYMS = {"triplet": "context", "trinucleotide": "context", "u": "t"}
_LONGEST_HEADER = 2000


def split_cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


@dataclass(frozen=True)
class Header:
    delimiter: str
    # In lower case. A column that has no name has an empty one.
    names: list[str]

    @property
    def is_trio(self) -> bool:
        return "context" not in self.names

    @property
    def keys(self) -> list[str]:
        """The columns that say what a row counts."""
        if self.is_trio:
            return list(ROLES)
        return ["family", "context"] if "family" in self.names else ["context"]

    @property
    def values(self) -> list[str]:
        return ["count"] if self.is_trio else list(BASES.lower())


def read_header(line: str) -> Header | None:
    """None unless the line is the header of a counts table."""
    if len(line) > _LONGEST_HEADER or not re.search(r"(?i)\b(g|outgroup)\b", line):
        return None
    for delimiter in _DELIMITERS:
        cells = [cell.strip().lower() for cell in split_cells(line, delimiter)]
        names = [_SYNONYMS.get(cell, cell) for cell in cells]
        if {*ROLES, "count"} <= set(names):
            return Header(delimiter, names)
        if set(BASES.lower()) <= set(names):
            if "context" in names:
                return Header(delimiter, names)
            # R and pandas keep the contexts as row names, under no heading.
            if names[0] == "":
                return Header(delimiter, ["context", *names[1:]])
            if len(names) == len(BASES):
                return Header(delimiter, ["context", *names])
    return None
