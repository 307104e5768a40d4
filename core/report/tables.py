"""The type of a table, which is declared once for the page, the terminal and LaTeX."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from dinucfit.core.report.formatting import UNKNOWN, fixed, interval, significant, with_error
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.groups import GroupRate

# More columns of models than this do not fit on paper or in a terminal.
MODELS_PER_TABLE = 4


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
    # Its anchor on the page.
    id: str
    title: str
    # The heading above the row labels.
    corner: str
    columns: Sequence[str]
    # A rule is drawn between blocks.
    blocks: Sequence[Sequence[Row]]
    notes: Sequence[str] = ()
    # The columns, counted from 0, that hold words and not numbers.
    word_columns: Sequence[int] = ()
    # "rates" is set as the paper's table is, "long" scrolls under its headings, and "prose" wraps.
    style: Literal["plain", "rates", "long", "prose"] = "plain"
    # Its columns are models, so it is split where they do not fit side by side.
    has_models: bool = False
    # The label of a search box. With one, the page also sorts the rows.
    search: str = ""
    # The rows are families, and on a job's page a name opens that family's analysis.
    opens_families: bool = False
    # The label of the row to highlight.
    current: str | None = None
    # The terminal prints at most this many rows.
    terminal_rows: int | None = None
    in_latex: bool = False

    @property
    def rows(self) -> list[Row]:
        return [row for block in self.blocks for row in block]

    @property
    def value_width(self) -> int:
        """Return the number of characters after which the errors line up."""
        cells = (cell for row in self.rows for cell in row.cells if cell.sd)
        return max((len(cell.text + cell.mark) for cell in cells), default=0)

    def in_words(self, row: Row) -> str:
        """Return a row as one line, each value after its column's heading."""
        values = (
            f"{column} {cell.text}" + f" ± {cell.sd}" * bool(cell.sd)
            for column, cell in zip(self.columns, row.cells, strict=True)
            if cell.text
        )
        return f"{row.label}{row.mark}: {'; '.join(values)}"

    def split(self) -> list["Table"]:
        """Return it as tables that fit on paper, each without the rows that are empty in it."""
        if not self.has_models:
            return [self]
        tables = []
        for start in range(0, len(self.columns), MODELS_PER_TABLE):
            part = slice(start, start + MODELS_PER_TABLE)
            blocks = [
                [
                    replace(row, cells=row.cells[part])
                    for row in block
                    if any(cell.text for cell in row.cells[part])
                ]
                for block in self.blocks
            ]
            tables.append(
                replace(self, columns=self.columns[part], blocks=list(filter(None, blocks)))
            )
        return tables


def rows_of(labels: Sequence[str], columns: Mapping[str, Sequence[Cell]]) -> list[Row]:
    """Return the rows of a table that was built column by column."""
    return [Row(label, cells) for label, *cells in zip(labels, *columns.values(), strict=True)]


def estimate_cell(value: Estimate | GroupRate | None, mark: str = "") -> Cell:
    """Return a value with its standard deviation, or a blank cell for None."""
    if value is None:
        return Cell()
    if value.estimate is None or not value.sd:
        return Cell(significant(value.estimate), "", mark, value.estimate)
    return Cell(*with_error(value.estimate, value.sd), mark, value.estimate)


def interval_cell(bounds: tuple[float, float] | None) -> Cell:
    return Cell(interval(bounds) if bounds else UNKNOWN)


def count_cell(count: int | None) -> Cell:
    return Cell("" if count is None else fixed(count), value=count)
