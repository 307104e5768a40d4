"""The result as text: for the terminal, and as a LaTeX document that needs only base packages."""

import re
import textwrap

from dinucfit.core.report import groups
from dinucfit.core.report.formatting import (
    EXPONENT,
    LRT_LABEL,
    code_points,
    counted,
    lowered,
    printable,
)
from dinucfit.core.report.robust import changes, comparison_table, landscape_sentence, masked_table
from dinucfit.core.report.summary import family_sentence, subject, summary, variants_sentence
from dinucfit.core.report.tables import Cell, Table, fitted_families, rate_tables
from dinucfit.core.report.tree import branch_table, tree_sentences
from dinucfit.core.report.verdicts import fit_sentence, stop_sentence, trust
from dinucfit.core.result.document import Result

_LINE_WIDTH = 100
_MOST_MASKED_IN_TEXT = 50
_MOST_GROUPS_IN_TEXT = 100
_MODELS_PER_TABLE = 4
_PREAMBLE = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\pagestyle{empty}
"""
_FOREIGN_MACRO = r"""% pdfLaTeX has no letters for this name, and prints their code points.
\providecommand{\unicodetext}[2]{\ifdefined\Umathcode #1\else #2\fi}
"""
# All but ASCII and the accented letters that the default fonts can build.
_FOREIGN = re.compile("[^ -~À-ÏÑ-ÖØ-Ýß-ïñ-öø-ýÿ]+")
_SYMBOLS = {
    **{each: "\\" + each for each in "#$%&"},
    **{each: rf"\texttt{{\char{ord(each)}}}" for each in '\\{}_^~"`'},
    **{each: f"${each}$" for each in "<>|"},
    **{each: f"{{{each}}}" for each in "[]*-"},
    "→": r"$\to$",
    "−": "$-$",
    "×": r"$\times$",
    "±": r"$\pm$",
    "†": r"\dag{}",
    "‡": r"\ddag{}",
    "§": r"\S{}",
    "¶": r"\P{}",
    LRT_LABEL: r"$-2\log\lambda$",
}
_TOKEN = re.compile("|".join(map(re.escape, sorted(_SYMBOLS, key=len, reverse=True))))


def format_result(result: Result) -> str:
    """The main facts and the table. Warnings are not part of it."""
    table, *sister = (_format_table(table, _MODELS_PER_TABLE) for table in rate_tables(result))
    sections = [
        f"{printable(subject(result))}: {_extent(result)}",
        _wrap(" ".join(summary(result))),
        _wrap(" ".join(trust(result))),
        table,
        _wrap(" ".join(filter(None, [stop_sentence(result), fit_sentence(result)]))),
        *sister,
    ]
    if branches := branch_table(result):
        assert result.tree
        sections += [_wrap(" ".join(tree_sentences(result))), printable(result.tree.newick)]
        sections.append(_format_table(branches, len(branches.columns)))
    if comparison := comparison_table(result):
        sections.append(_format_table(comparison, len(comparison.columns)))
    if told := changes(result):
        sections.append("\n".join(_wrap(f"{part}: {text}") for part, text in told.items()))
    if masked := masked_table(result):
        rows = masked.rows
        if len(masked.columns) == 1 and len(rows) <= _MOST_MASKED_IN_TEXT:
            listing = ", ".join(row.label for row in rows)
            sections[-1] += "\n" + _wrap(f"Masked, with their neighbors: {listing}.")
    if ages := landscape_sentence(result):
        sections.append(_wrap(ages))
    if result.groups:
        sections.append(_wrap(" ".join(groups.findings(result))))
        tables = [groups.group_table(result, _MOST_GROUPS_IN_TEXT), groups.rate_table(result)]
        sections += [_format_table(each, len(each.columns)) for each in tables if each]
    if variants := variants_sentence(result):
        sections.append(_wrap(variants))
    if result.family_fits is not None:
        sections.append(_wrap(family_sentence(result)))
    if result.family_fits:
        families = fitted_families(result)
        sections.append(_format_table(families, len(families.columns)))
    return "\n\n".join(sections)


def _extent(result: Result) -> str:
    return counted(result.input.sites, "site") + (", robust method" if result.robust else "")


def _wrap(text: str) -> str:
    unbroken = printable(text).replace(LRT_LABEL, LRT_LABEL.replace(" ", "\N{NO-BREAK SPACE}"))
    lines = textwrap.fill(unbroken, _LINE_WIDTH, break_on_hyphens=False)
    return lines.replace("\N{NO-BREAK SPACE}", " ")


def _format_table(table: Table, width: int) -> str:
    grids = "\n\n".join(_grid(part) for part in table.split(width))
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


def table_latex(result: Result) -> str:
    """Each `table` environment can be pasted into a manuscript as it is."""
    source = f"{subject(result)}, {_extent(result)}"
    tables = [
        _environment(part, source)
        for table in filter(
            None, [*rate_tables(result), comparison_table(result), branch_table(result)]
        )
        for part in table.split(_MODELS_PER_TABLE)
    ]
    body = "\\clearpage\n".join(tables)
    warnings = "".join(f"% Warning: {printable(each.message)}\n" for each in result.warnings)
    return f"{warnings}{_PREAMBLE}\\begin{{document}}\n{body}\\end{{document}}\n"


def _escape(text: str) -> str:
    text = _TOKEN.sub(lambda match: _SYMBOLS[match[0]], printable(text))
    text = EXPONENT.sub(lambda match: f"$^{{{lowered(match[0])}}}$", text)
    return _FOREIGN.sub(
        lambda match: rf"\unicodetext{{{match[0]}}}{{{code_points(match[0])}}}", text
    )


def _environment(table: Table, source: str) -> str:
    caption = _escape(" ".join([f"{table.title} ({source}).", *table.notes]))
    headings = [rf"\multicolumn{{2}}{{l}}{{{_escape(name)}}}" for name in table.columns]
    lines = [
        rf"\caption{{{caption}}}",
        r"\smallskip",
        # Two columns for each model, so that the errors line up.
        rf"\begin{{tabular}}{{r{'l@{}l' * len(table.columns)}}}",
        r"\hline",
        _latex_line(["", *headings]),
        r"\hline",
    ]
    for block in table.blocks:
        for row in block:
            lines.append(_latex_line([_marked(row.label, row.mark), *map(_latex_cell, row.cells)]))
        lines.append(r"\hline")
    macro = _FOREIGN_MACRO if r"\unicodetext" in caption else ""
    opening = "\\begin{table}[htbp]\n\\centering\\small\\renewcommand{\\arraystretch}{1.15}\n"
    return opening + macro + "\n".join([*lines, r"\end{tabular}", r"\end{table}", ""])


def _latex_line(fields: list[str]) -> str:
    return " & ".join(fields) + r" \\"


def _marked(text: str, mark: str) -> str:
    return _escape(text) + (rf"\textsuperscript{{{_escape(mark)}}}" if mark else "")


def _latex_cell(cell: Cell) -> str:
    sd = rf"${{}}\pm{{}}${_escape(cell.sd)}" if cell.sd else ""
    return f"{_marked(cell.text, cell.mark)} & {sd}"
