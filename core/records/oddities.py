"""Faults that real files have now and then, and that do not spoil the counts."""

from dataclasses import dataclass, replace

from dinucfit.core.arrays import Ints
from dinucfit.core.records.words import Words
from dinucfit.core.result.base import Notice

_DESCRIPTIONS = {
    "records_without_alignment": "The record has a header but no rows to count.",
    "coordinates_disagree": "The coordinates of the record do not match the number of its bases. "
    "Its rows were counted as they stand, and only their positions may be off.",
}


@dataclass
class Oddity:
    code: str
    file: str
    count: int = 0
    first_line: int = 0

    def add(self, words: Words, places: Ints) -> None:
        """`places` holds a word of each record that has the fault."""
        if len(places):
            self.first_line = self.first_line or words.line_number(int(places.min()))
            self.count += len(places)

    def notice(self) -> Notice:
        more = f" and {self.count - 1:,} more" if self.count > 1 else ""
        message = f"{self.file}, line {self.first_line}{more}: {_DESCRIPTIONS[self.code]}"
        return Notice(code=self.code, message=message)


def merged(oddities: list[Oddity]) -> list[Oddity]:
    """Those of the shares of one file, as those of the file."""
    by_code = ([each for each in oddities if each.code == code] for code in _DESCRIPTIONS)
    return [
        replace(alike[0], count=sum(each.count for each in alike)) for alike in by_code if alike
    ]
