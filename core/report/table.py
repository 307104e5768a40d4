"""A table, declared once for the terminal, the page and LaTeX."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Cell:
    text: str = ""
    sd: str = ""
    # Refers to one of the table's notes.
    mark: str = ""
    # What a column is sorted by.
    value: float | None = None


@dataclass(frozen=True)
class Row:
    label: str
    cells: Sequence[Cell]
    mark: str = ""
    # A detail of the row above.
    minor: bool = False


@dataclass(frozen=True)
class Table:
    title: str
    # The heading above the row labels.
    corner: str
    columns: Sequence[str]
    # A rule is drawn between blocks.
    blocks: Sequence[Sequence[Row]]
    notes: Sequence[str] = ()
    # The columns, counted from 0, that hold words and not numbers.
    word_columns: Sequence[int] = ()

    @property
    def rows(self) -> list[Row]:
        return [row for block in self.blocks for row in block]

    @property
    def value_width(self) -> int:
        """The characters after which the errors line up."""
        cells = (cell for row in self.rows for cell in row.cells if cell.sd)
        return max((len(cell.text + cell.mark) for cell in cells), default=0)

    def parts(self, width: int) -> Iterator["Table"]:
        """Tables of at most `width` columns, for paper and terminals, without empty rows."""
        for start in range(0, len(self.columns), width):
            part = slice(start, start + width)
            blocks = [
                [
                    replace(row, cells=row.cells[part])
                    for row in block
                    if any(cell.text for cell in row.cells[part])
                ]
                for block in self.blocks
            ]
            yield replace(self, columns=self.columns[part], blocks=list(filter(None, blocks)))
