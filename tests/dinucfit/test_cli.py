import argparse
import json
import os
import pty
import re
import shlex
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import dinucfit
from dinucfit.app.downloads import downloads_for
from dinucfit.cli import main
from dinucfit.commands.analyze import add_input_flags, chosen_options, possible_downloads
from dinucfit.core.options import Options
from dinucfit.core.result.document import Result

COMMAND = [sys.executable, "-P", "-m", "dinucfit"]


def printed_json(capsys, *arguments):
    assert main(["analyze", *map(str, arguments), "--json", "-"]) == 0
    return json.loads(capsys.readouterr().out)


def test_analyze_prints_the_table_and_writes_the_json(pair_file, tmp_path, capsys):
    assert main(["analyze", str(pair_file), "--json", str(tmp_path / "result.json")]) == 0
    printed = capsys.readouterr()
    rate = json.loads((tmp_path / "result.json").read_text())["models"][1]["rates"][-1]
    (row,) = [line for line in printed.out.splitlines() if line.lstrip().startswith(rate["label"])][
        :1
    ]
    assert f"{rate['estimate']:.3f}" in row
    assert printed.err == ""


@pytest.mark.parametrize(
    "flags", [[], ["--context", "5"], ["--no-symmetric"], ["--resample", "copy"]]
)
def test_alignments_and_their_counts_give_the_same_result(pair_file, tmp_path, capsys, flags):
    counts = tmp_path / "counts.tsv"
    assert main(["count", str(pair_file), "-o", str(counts), *flags]) == 0
    direct, counted = (
        printed_json(capsys, f, "--bootstrap", 20, *flags) for f in (pair_file, counts)
    )
    assert direct["input"].pop("files") != counted["input"].pop("files")
    assert direct == counted


def test_python_gives_what_the_command_line_does(pair_file, capsys):
    printed = printed_json(capsys, pair_file, "--include", "TA>TT", "--bootstrap", 30)
    assert dinucfit.analyze(pair_file, include=["TA>TT"], bootstrap=30) == printed


def test_count_pipes_into_analyze(pair_file):
    counts = subprocess.check_output(
        [*COMMAND, "count", "-", "-o", "-"], input=pair_file.read_bytes()
    )
    piped = json.loads(
        subprocess.check_output([*COMMAND, "analyze", "-", "--json", "-"], input=counts)
    )
    assert piped["models"] == dinucfit.analyze(pair_file)["models"]


def test_count_says_which_options_it_does_not_keep(pair_file, capsys):
    assert main(["count", str(pair_file), "--context=5", "--format=fasta"]) == 0
    assert capsys.readouterr().err == ""
    assert main(["count", str(pair_file), "--context=5", "--threshold=3"]) == 0
    assert "do not keep threshold. Give that to dinucfit analyze" in capsys.readouterr().err


def test_every_option_has_a_flag():
    parser = argparse.ArgumentParser()
    add_input_flags(parser)
    assert chosen_options(parser.parse_args(["file"])) == Options()
    flags = "file --no-symmetric --max-processes 5 --include CG>CA --include TA>TT --best-hits"
    expected = Options(symmetric=False, max_processes=5, include=("CG>CA", "TA>TT"), best_hits=True)
    assert chosen_options(parser.parse_args(flags.split())) == expected


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["missing.fa"], 1, "missing.fa: No such file"),
        (["."], 1, "Name the files in it"),
        (["same.fa"], 1, "same.fa: Ancestor and daughter are identical"),
        (["pair.fa", "--bootstrap", "many"], 2, "Option bootstrap"),
        (["pair.fa", "--json", "nowhere/result.json"], 2, "a folder that exists"),
        (["pair.fa", "--json", "pair.fa"], 2, "is an input file"),
        (["pair.fa", "--out", "pair.fa"], 2, "Name a folder"),
    ],
)
def test_an_error_is_one_line_and_a_status(
    pair_file, monkeypatch, capsys, arguments, status, words
):
    monkeypatch.chdir(pair_file.parent)
    (pair_file.parent / "same.fa").write_text(f">a\n{'ACGGT' * 20}\n>b\n{'ACGGT' * 20}\n")
    assert main(["analyze", *arguments]) == status
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert words in printed.err


def test_bad_usage_exits_with_2(capsys):
    assert main([]) == main(["analyze"]) == main(["analyze", "file", "--boot", "3"]) == 2
    assert "usage:" in capsys.readouterr().err


def test_warnings_go_to_standard_error(pair_file, capsys):
    assert main(["analyze", str(pair_file), "--bootstrap", "10", "--json", "-"]) == 0
    printed = capsys.readouterr()
    (warning,) = json.loads(printed.out)["warnings"]
    assert printed.err == f"Warning: {warning['message']}\n"


def test_progress_shows_on_a_terminal(pair_file):
    screen, terminal = pty.openpty()
    command = [*COMMAND, "analyze", pair_file, "--bootstrap", "100", "--json", "-"]
    printed = subprocess.check_output(command, stderr=terminal)
    shown = os.read(screen, 1 << 16)
    os.close(screen)
    os.close(terminal)
    assert b"Bootstrapping" in shown
    assert json.loads(printed)["models"][1]["added"] == "CG>CA"


def test_a_default_analysis_loads_no_heavy_package(pair_file):
    script = (
        "import sys, dinucfit.cli as c; c.main(sys.argv[1:]); print(*sys.modules, file=sys.stderr)"
    )
    ran = subprocess.run(
        [sys.executable, "-c", script, "analyze", pair_file],
        capture_output=True,
        text=True,
        check=True,
    )
    heavy = {"scipy", "matplotlib", "Bio", "fastapi", "celery", "jinja2", "httpx", "numba"}
    assert "dinucfit.core.pipeline" in ran.stderr.split()
    assert not heavy & set(ran.stderr.split())


@pytest.fixture
def folder(pair_file, monkeypatch):
    """The working folder, with counts under two names that `--out` writes."""
    monkeypatch.chdir(pair_file.parent)
    for name in ("counts.tsv", "families.tsv"):
        assert main(["count", "pair.fa", "-o", name]) == 0
    for name in ("soft", "hard", "twins"):
        Path(name).mkdir()
    Path("soft/rates.svg").symlink_to("../pair.fa")
    Path("hard/table.tsv").hardlink_to("pair.fa")
    Path("twins/table.tex").symlink_to("table.tsv")
    Path("here").symlink_to(".")
    return pair_file.parent


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("analyze counts.tsv --out .", "is an input file"),
        ("analyze counts.tsv --out here", "is an input file"),
        ("analyze counts.tsv --out new/..", "is an input file"),
        ("analyze families.tsv --all-families --out .", "is an input file"),
        ("analyze pair.fa --out soft", "is an input file"),
        ("analyze pair.fa --out hard", "is an input file"),
        ("analyze pair.fa --json hard/table.tsv", "is an input file"),
        ("count pair.fa -o soft/rates.svg", "is an input file"),
        ("simulate --ancestor pair.fa -o hard/table.tsv", "is an input file"),
        ("simulate --result pair.fa -o soft/rates.svg", "is an input file"),
        ("count pair.fa --exclude counts.tsv -o here/counts.tsv", "is an input file"),
        ("analyze pair.fa --out . --json table.tsv", "is also written"),
        ("analyze pair.fa --out here --json profile.png", "is also written"),
        ("analyze pair.fa --out twins", "is also written"),
        ("analyze pair.fa --out new --json new", "Name a folder"),
        ("analyze pair.fa --out pair.fa/new", "Name a folder"),
    ],
)
def test_no_output_replaces_an_input_or_another_output(folder, capsys, command, words):
    Path("empty").touch()
    before = contents(folder)
    # Reading the empty file would fail with status 1, so the refusal comes before the work.
    assert main(re.sub("^(analyze|count)", r"\1 empty", command).split()) == 2
    assert words in capsys.readouterr().err
    assert contents(folder) == before


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("count - -o pair.fa < pair.fa", "is an input file"),
        ("analyze - --json pair.fa < pair.fa", "is an input file"),
        ("analyze - --out . < counts.tsv", "is an input file"),
        ("simulate --ancestor - -o pair.fa < pair.fa", "is an input file"),
        ("count pair.fa >> pair.fa", "Standard output is an input file"),
        ("analyze pair.fa --json counts.tsv >> counts.tsv", "also written as standard output"),
    ],
)
def test_redirected_files_are_protected_too(folder, command, words):
    before = contents(folder)
    ran = subprocess.run(
        f"{shlex.join(COMMAND)} {command}", shell=True, capture_output=True, text=True
    )
    assert ran.returncode == 2
    assert words in ran.stderr
    assert contents(folder) == before


def test_a_device_may_take_every_output(pair_file):
    command = [*COMMAND, "analyze", pair_file, "--bootstrap", "0", "--json", os.devnull]
    assert subprocess.run(command, stdout=subprocess.DEVNULL).returncode == 0


def test_out_writes_every_download_beside_its_input(folder, capsys):
    before = contents(folder)
    flags = ["--bootstrap", "20", "--max-processes", "1", "--out", ".", "--json", "result.json"]
    assert main(["analyze", "families.tsv", *flags]) == 0
    assert "CpG" in capsys.readouterr().out
    assert Path("families.tsv").read_bytes() == before[folder / "families.tsv"]

    result = Result.model_validate_json(Path("result.json").read_text())
    names = {download.name for download in downloads_for(result)}
    assert {"report.html", "replicates.tsv", "rates.svg"} < names
    assert names <= set(possible_downloads(result.options))
    with zipfile.ZipFile("all.zip") as archive:
        assert set(archive.namelist()) == names - {"all.zip"}
        assert all(archive.read(name) == Path(name).read_bytes() for name in archive.namelist())
    again = dinucfit.analyze("counts.tsv", bootstrap=20, max_processes=1)
    assert again["models"] == result.model_dump(mode="json")["models"]


@pytest.mark.slow
def test_out_writes_the_same_ages_from_alignments_and_their_counts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    robust = "--method robust --clock 2e-9 --bootstrap 0"
    for command in (
        "simulate --length 300 --copies 100 -o copies.align",
        "count copies.align --method robust -o copies.tsv",
        f"analyze copies.align {robust} --out direct",
        f"analyze copies.tsv {robust} --out counted",
    ):
        assert main(command.split()) == 0
    names = {path.name for path in Path("direct").iterdir()}
    assert {"landscape.svg", "landscape.tsv"} < names
    assert names <= set(possible_downloads(Options(method="robust")))
    for name in ("copies.tsv", "landscape.tsv"):
        assert Path("direct", name).read_text() == Path("counted", name).read_text()
    assert Path("direct/copies.tsv").read_text().count("\n") == 1 + 100
    assert main(f"analyze copies.tsv {robust} --out .".split()) == 2


def test_help_has_each_option_once_under_its_question(capsys):
    assert main(["analyze", "--help"]) == 0
    sections = [each.split(":\n", 1) for each in capsys.readouterr().out.split("\n\n")]
    for name in Options.model_fields:
        flag = re.compile(rf"^  --{name.replace('_', '-')}[ ,\n]", re.MULTILINE)
        (heading,) = (each[0] for each in sections if flag.search(each[-1]))
        assert heading.endswith("?)")
        assert ("along the genome" in heading) == (name in ("by", "window", "covariate"))


def test_a_lack_of_memory_is_told_without_a_traceback(pair_file, monkeypatch, capsys):
    monkeypatch.setattr("dinucfit.core.counting.count", lambda *_, **__: bytes(2**60))
    assert main(["count", str(pair_file)]) == 1
    assert "not enough memory" in capsys.readouterr().err
