"""The main tables as a LaTeX document that needs only base packages."""

import re

from dinucfit.core.report.contents import sections_of
from dinucfit.core.report.formatting import EXPONENT, LRT_LABEL, code_points, lowered, printable
from dinucfit.core.report.subject import extent, subject
from dinucfit.core.report.tables import Cell, Table
from dinucfit.core.result.document import Result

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


def table_latex(result: Result) -> str:
    """Return the document. Each `table` environment can be pasted into a manuscript as it is."""
    source = f"{subject(result)}, {extent(result)}"
    tables = [
        table for section in sections_of(result) for table in section.tables if table.in_latex
    ]
    # The paper's table comes first, whatever was asked.
    tables.sort(key=lambda table: not table.has_models)
    body = "\\clearpage\n".join(
        _environment(part, source) for table in tables for part in table.split()
    )
    warnings = "".join(
        f"% {each.level.capitalize()}: {printable(each.message)}\n" for each in result.warnings
    )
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
