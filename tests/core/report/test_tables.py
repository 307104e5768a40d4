import csv
import io
import shutil
import subprocess
import sys

import numpy as np
import pytest

from dinucfit.core.bases import words
from dinucfit.core.report.latex import table_latex
from dinucfit.core.report.sections.contexts import sbs96_tsv
from dinucfit.core.report.sections.families import families_tsv
from dinucfit.core.report.sections.rates import rate_tables, table_tsv
from dinucfit.core.report.sections.reading import REASONS, accounting_table
from dinucfit.core.report.sections.selection import selection_table
from dinucfit.core.report.text import format_result
from dinucfit.core.report.tsv import replicates_tsv
from tests.core.report.samples import (
    AWKWARD_FAMILY,
    analysis_of,
    pair,
    repeat_analysis,
    result_of,
    tiny_result,
    trio_result,
)


def read_tsv(text):
    return list(csv.DictReader(io.StringIO(text), delimiter="\t"))


def test_the_table_is_the_papers():
    (table,) = rate_tables(result_of(pair()))
    assert table.columns == ["6 parameter model", "7 parameter model"]
    assert [[row.label for row in block] for block in table.blocks] == [
        ["A:T→C:G", "A:T→T:A", "C:G→G:C", "C:G→A:T", "A:T→G:C", "C:G→T:A"],
        ["CpG→CpA/TpG"],
        ["stationary GC-content"],
        ["−2 log λ"],
    ]
    assert table.blocks[1][0].cells[0].text == table.blocks[3][0].cells[0].text == ""


def test_the_terminal_prints_each_rate_with_its_error():
    result = result_of(pair())
    rate = result.models[1].rates[6]
    line = next(line for line in format_result(result).splitlines() if line.startswith(rate.label))
    assert line.split() == [rate.label, f"{rate.estimate:.3f}", "±", f"{rate.sd:.3f}"]


def test_many_models_wrap_in_the_terminal():
    text = format_result(result_of(pair(), threshold=0, max_processes=6, bootstrap=2))
    assert "12 parameter model" in text
    assert max(map(len, text.splitlines())) <= 100


def test_a_name_cannot_steer_the_terminal():
    result = result_of(pair())
    result.input.family = "a\x1b[2Jb\nc"
    assert format_result(result).startswith("a�[2Jb�c: ")


def test_the_terminal_table_loads_nothing_heavy():
    code = (
        "import sys, dinucfit.core.report.text, dinucfit.core.report.tsv\n"
        "import dinucfit.app.downloads\n"
        "assert not {'matplotlib', 'jinja2', 'scipy', 'fastapi'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("status", ["unidentifiable", "saturated", "not_converged"])
def test_an_unsure_rate_is_withheld_and_explained(status):
    result = result_of(pair())
    result.models[1].rates[6].status = status
    (table,) = rate_tables(result)
    cell = table.blocks[1][0].cells[1]
    assert (cell.text, cell.sd) == ("n.d.", "")
    assert any(note.startswith(f"{cell.mark} Not determined") for note in table.notes)
    assert read_tsv(table_tsv(result.models, result.cpg_ratio))[6]["7 parameter model"] == "NA"


def test_the_sister_has_a_table_of_her_own():
    result = trio_result()
    daughter, sister = rate_tables(result)
    assert "human" in daughter.title
    assert "chimp" in sister.title
    assert sister.rows[0].cells[0].value == result.trio.sister_models[0].rates[0].estimate


def test_selection_lists_winner_rivals_and_the_best_left_out():
    result = result_of(pair())
    added, left_out = selection_table(result).blocks
    assert [row.label for row in added] == [
        "CpG→CpA/TpG",
        *(rival.label for rival in result.models[1].runners_up[:2]),
    ]
    assert added[0].cells[-1].text == "100%"
    assert (left_out[0].label, left_out[0].cells[0].text) == (
        result.left_out[0].label,
        "best left out",
    )


def test_every_column_is_accounted_for():
    result = repeat_analysis().result
    used, dropped, *reasons, read = (
        int(row.cells[0].text.replace(",", "")) for row in accounting_table(result).rows
    )
    assert (used, read) == (150 * 198, 310 * 200)
    assert sum(reasons) == dropped == read - used
    assert set(REASONS) >= set(dict(result.input.dropped))


def test_the_tsv_keeps_every_digit():
    result = result_of(pair())
    rows = {row["process"]: row for row in read_tsv(table_tsv(result.models, result.cpg_ratio))}
    rate = result.models[1].rates[6]
    values = [
        float(rows["CG>CA"][f"7 parameter model{part}"]) for part in ("", " SD", " 2.5%", " 97.5%")
    ]
    assert values == [rate.estimate, rate.sd, *rate.ci95]
    assert rows["CG>CA"]["6 parameter model"] == ""
    assert float(rows["lrt"]["7 parameter model"]) == result.models[1].lrt


def test_the_replicates_give_the_reported_errors():
    analysis = analysis_of(pair())
    rows = read_tsv(replicates_tsv(analysis.result, analysis.replicates))
    assert [row["parameters"] for row in rows] == ["6"] * 100 + ["7"] * 100
    model = analysis.result.models[1]
    for column, sd in (("CG>CA", model.rates[6].sd), ("stationary_gc", model.stationary_gc.sd)):
        assert np.std([float(row[column]) for row in rows[100:]], ddof=1) == pytest.approx(sd)


def test_sbs96_is_in_sigprofilers_layout_and_adds_both_strands():
    result = result_of(pair())
    result.counts = {triplet: [0, 0, 0, 0] for triplet in words(3)}
    result.counts["ACG"] = [0, 50, 0, 3]
    result.counts["CGT"] = [4, 0, 50, 0]
    result.counts["GAC"] = [50, 7, 0, 0]
    header, *rows = (line.split("\t") for line in sbs96_tsv(result).splitlines())
    names = [name for name, _ in rows]
    assert header[0] == "MutationType"
    assert names == sorted(set(names))
    assert (len(names), names[0], names[4], names[-1]) == (96, "A[C>A]A", "A[C>G]A", "T[T>G]T")
    assert {name: n for name, n in rows if n != "0"} == {"A[C>T]G": "7", "G[T>G]C": "7"}


def test_a_spreadsheet_sees_no_formula():
    result = repeat_analysis().result
    names = [row["family"] for row in read_tsv(families_tsv(result))]
    assert names == ["Young", f"'{AWKWARD_FAMILY}", "Old"]
    assert sbs96_tsv(result).startswith(f"MutationType\t'{AWKWARD_FAMILY}\n")


def compiled_text(result, folder):
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("pdflatex and pdftotext are not on PATH")
    (folder / "table.tex").write_text(table_latex(result), "utf-8")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "table.tex"]
    status = subprocess.run(command, cwd=folder, capture_output=True).returncode
    log = (folder / "table.log").read_text(errors="replace")
    assert status == 0, log
    assert "Overfull" not in log
    return subprocess.check_output(["pdftotext", "table.pdf", "-"], cwd=folder, text=True)


def test_latex_prints_a_name_as_it_is(tmp_path):
    result = result_of(pair())
    result.input.family = r"\input{x} $a_1^2$ & 5% #~ <b>転 Müller"
    text = " ".join(compiled_text(result, tmp_path).split())
    assert r"\input{x} $a_1^2$ & 5% #~ <b>[U+8EE2]" in text
    assert f"{result.models[1].rates[6].estimate:.3f}" in text


@pytest.mark.parametrize(
    "make",
    [
        tiny_result,
        trio_result,
        lambda: result_of(pair(), threshold=0, max_processes=6, bootstrap=2),
    ],
)
def test_latex_compiles_within_the_page(make, tmp_path):
    assert "stationary GC-content" in compiled_text(make(), tmp_path)
