"""The paper's table as a LaTeX document that needs only the base packages."""

import re

from dinucfit.core.report.models import subject
from dinucfit.core.report.numbers import EXPONENT, counted, lowered
from dinucfit.core.report.rate_table import LRT_LABEL, rate_tables
from dinucfit.core.report.table import Cell, Table
from dinucfit.core.report.text import code_points, printable
from dinucfit.core.result.document import Result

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


def table_latex(result: Result) -> str:
    """Each `table` environment can be pasted into a manuscript as it is."""
    source = f"{subject(result)}, {counted(result.input.sites, 'site')}"
    tables = [
        _environment(part, source)
        for table in rate_tables(result)
        for part in table.parts(_MODELS_PER_TABLE)
    ]
    body = "\\clearpage\n".join(tables)
    warnings = "".join(f"% Warning: {printable(each.message)}\n" for each in result.warnings)
    return f"{warnings}{_PREAMBLE}\\begin{{document}}\n{body}\\end{{document}}\n"


def escape(text: str) -> str:
    text = _TOKEN.sub(lambda match: _SYMBOLS[match[0]], printable(text))
    text = EXPONENT.sub(lambda match: f"$^{{{lowered(match[0])}}}$", text)
    return _FOREIGN.sub(
        lambda match: rf"\unicodetext{{{match[0]}}}{{{code_points(match[0])}}}", text
    )


def _environment(table: Table, source: str) -> str:
    caption = escape(" ".join([f"{table.title} ({source}).", *table.notes]))
    lines = [
        rf"\caption{{{caption}}}",
        r"\smallskip",
        # Two columns for each model, so that the errors line up.
        rf"\begin{{tabular}}{{r{'l@{}l' * len(table.columns)}}}",
        r"\hline",
        _line(["", *(rf"\multicolumn{{2}}{{l}}{{{escape(name)}}}" for name in table.columns)]),
        r"\hline",
    ]
    for block in table.blocks:
        lines += [_line([_marked(row.label, row.mark), *map(_cell, row.cells)]) for row in block]
        lines.append(r"\hline")
    macro = _FOREIGN_MACRO if r"\unicodetext" in caption else ""
    opening = "\\begin{table}[htbp]\n\\centering\\small\\renewcommand{\\arraystretch}{1.15}\n"
    return opening + macro + "\n".join([*lines, r"\end{tabular}", r"\end{table}", ""])


def _line(fields: list[str]) -> str:
    return " & ".join(fields) + r" \\"


def _marked(text: str, mark: str) -> str:
    return escape(text) + (rf"\textsuperscript{{{escape(mark)}}}" if mark else "")


def _cell(cell: Cell) -> str:
    sd = rf"${{}}\pm{{}}${escape(cell.sd)}" if cell.sd else ""
    return f"{_marked(cell.text, cell.mark)} & {sd}"
