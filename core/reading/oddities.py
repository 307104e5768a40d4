"""Faults that real files have now and then, and that do not spoil the counts."""

from dataclasses import dataclass

from core.arrays import Ints
from core.reading.words import Words
from core.result.base import Notice


@dataclass
class Oddity:
    code: str
    description: str
    count: int = 0
    first_line: int = 0

    def add(self, words: Words, places: Ints) -> None:
        """`places` holds a word of each record that has the fault."""
        if len(places):
            self.first_line = self.first_line or words.line_number(int(places.min()))
            self.count += len(places)

    def notices(self, file: str) -> list[Notice]:
        more = f" and {self.count - 1:,} more" if self.count > 1 else ""
        message = f"{file}, line {self.first_line}{more}: {self.description}"
        return [Notice(code=self.code, message=message)] if self.count else []


def wrong_coordinates() -> Oddity:
    return Oddity(
        "coordinates_disagree",
        "The coordinates of the record do not match the number of its bases. Its rows were "
        "counted as they stand, and only their positions may be off.",
    )
