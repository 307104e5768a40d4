"""The result as text for the terminal."""

import textwrap
from dataclasses import replace

from dinucfit.core.report.contents import sections_of
from dinucfit.core.report.formatting import LRT_LABEL, printable
from dinucfit.core.report.parts import Fold, Part, Terms
from dinucfit.core.report.sections.checks import fit_sentence, tally
from dinucfit.core.report.sections.reading import variants_sentence
from dinucfit.core.report.subject import extent, subject
from dinucfit.core.report.tables import Cell, Table
from dinucfit.core.report.verdicts import trust
from dinucfit.core.result.document import Result

_LINE_WIDTH = 100


def format_result(result: Result) -> str:
    """Return the answer, the verdict, and the sections that the page does not fold.

    The warnings are not part of it.
    """
    first, *others = (section for section in sections_of(result) if not section.hint)
    blocks = [
        f"{printable(subject(result))}: {extent(result)}",
        _wrap(" ".join(first.answer)),
        _wrap(" ".join(trust(result))),
        *map(_format_part, first.parts),
    ]
    for section in others:
        blocks += map(_format_part, [" ".join(section.answer), *section.parts])
    checks = f" Checks: {tally(result)}." if result.checks else ""
    blocks += map(_format_part, [fit_sentence(result) + checks, variants_sentence(result)])
    return "\n\n".join(filter(None, blocks))


def _format_part(part: Part | None) -> str:
    """Return a part as text, which is empty for one that a terminal cannot show."""
    match part:
        case str():
            return _wrap(part)
        case Table() as table if table.terminal_rows != 0:
            return _format_table(table)
        case Fold(content=Table() as table):
            return _format_part(table)
        case Fold(content=str() as verbatim):
            return printable(verbatim)
        case Terms(texts=texts):
            return "\n".join(_wrap(f"{term}: {text}") for term, text in texts.items())
    return ""


def _wrap(text: str) -> str:
    unbroken = printable(text).replace(LRT_LABEL, LRT_LABEL.replace(" ", "\N{NO-BREAK SPACE}"))
    lines = textwrap.fill(unbroken, _LINE_WIDTH, break_on_hyphens=False)
    return lines.replace("\N{NO-BREAK SPACE}", " ")


def _format_table(table: Table) -> str:
    notes, most = list(table.notes), table.terminal_rows
    if most and len(table.rows) > most:
        notes.insert(0, f"These are the first {most} rows; --out writes the rest.")
        table = replace(table, blocks=[table.rows[:most]])
    grids = "\n\n".join(map(_grid, table.split()))
    return "\n".join([printable(table.title), grids, *map(_wrap, notes)])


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
