"""The result as the terminal prints it."""

import textwrap

from dinucfit.core.report.family_table import family_sentence, fitted_families
from dinucfit.core.report.models import subject
from dinucfit.core.report.numbers import counted
from dinucfit.core.report.rate_table import LRT_LABEL, rate_tables
from dinucfit.core.report.summary import stop_sentence, summary
from dinucfit.core.report.table import Cell, Table
from dinucfit.core.result.document import Result

_LINE_WIDTH = 100
_MODELS_PER_LINE = 4


def format_result(result: Result) -> str:
    """The main facts and the table. Warnings are not part of it."""
    table, *sister = (_format_table(table, _MODELS_PER_LINE) for table in rate_tables(result))
    sections = [
        f"{printable(subject(result))}: {counted(result.input.sites, 'site')}",
        _wrap(" ".join(summary(result))),
        table,
        _wrap(stop_sentence(result)),
        *sister,
    ]
    if result.family_fits is not None:
        sections.append(_wrap(family_sentence(result)))
    if result.family_fits:
        families = fitted_families(result)
        sections.append(_format_table(families, len(families.columns)))
    return "\n\n".join(sections)


def printable(text: str) -> str:
    """A name from a file must not break a line or steer a terminal."""
    return "".join(each if each.isprintable() else "\N{REPLACEMENT CHARACTER}" for each in text)


def code_points(text: str) -> str:
    """What stands in for letters that a font lacks."""
    return "[" + " ".join(f"U+{ord(each):04X}" for each in text) + "]"


def _wrap(text: str) -> str:
    unbroken = printable(text).replace(LRT_LABEL, LRT_LABEL.replace(" ", "\N{NO-BREAK SPACE}"))
    lines = textwrap.fill(unbroken, _LINE_WIDTH, break_on_hyphens=False)
    return lines.replace("\N{NO-BREAK SPACE}", " ")


def _format_table(table: Table, width: int) -> str:
    grids = "\n\n".join(_grid(part) for part in table.parts(width))
    return "\n".join([printable(table.title), grids, *map(_wrap, table.notes)])


def _grid(table: Table) -> str:
    columns = [[table.corner, *(printable(row.label) + row.mark for row in table.rows)]]
    for index, heading in enumerate(table.columns):
        columns.append([heading, *_column([row.cells[index] for row in table.rows])])
    widths = [max(map(len, column)) for column in columns]
    lines = (
        "  ".join(map(str.ljust, line, widths)).rstrip() for line in zip(*columns, strict=True)
    )
    rule = "─" * (sum(widths) + 2 * len(table.columns))
    ruled = [rule, next(lines), rule]
    for block in table.blocks:
        ruled += [*(next(lines) for _ in block), rule]
    return "\n".join(ruled)


def _column(cells: list[Cell]) -> list[str]:
    width = max((len(cell.text + cell.mark) for cell in cells if cell.sd), default=0)
    texts = [printable(cell.text) + cell.mark for cell in cells]
    return [
        f"{text:{width}} ± {cell.sd}" if cell.sd else text
        for text, cell in zip(texts, cells, strict=True)
    ]
