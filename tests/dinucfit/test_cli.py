import argparse
import json
import os
import pty
import subprocess
import sys

import pytest

import dinucfit
from dinucfit.cli import main
from dinucfit.commands.option_flags import add_input_flags, chosen_options
from dinucfit.core.options import Options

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
def in_processes():
    """The command, made to fork however small its files are."""
    script = "import dinucfit.cli as c, dinucfit.commands.reading as r; r.FEWEST_BYTES = 0; c.run()"
    return [sys.executable, "-P", "-c", script]


@pytest.fixture
def axt_files(tmp_path):
    files = [str(tmp_path / f"{seed}.axt") for seed in range(3)]
    for seed, file in enumerate(files):
        flags = ["--table", "1", "--length", "5000", "--format", "axt", "--seed", str(seed)]
        assert main(["simulate", *flags, "-o", file]) == 0
    return files


def test_files_counted_in_processes_give_the_same_counts(in_processes, axt_files, capsys):
    assert main(["count", *axt_files]) == 0
    forked = subprocess.run([*in_processes, "count", *axt_files], capture_output=True, check=True)
    assert forked.stdout.decode() == capsys.readouterr().out


def test_one_file_counted_in_processes_gives_the_same_counts(in_processes, tmp_path, capsys):
    file = str(tmp_path / "large.axt")
    flags = ["--table", "1", "--length", "300", "--copies", "9000", "--format", "axt"]
    assert main(["simulate", *flags, "-o", file]) == 0
    assert main(["count", file]) == 0
    forked = subprocess.run([*in_processes, "count", file], capture_output=True, check=True)
    assert forked.stdout.decode() == capsys.readouterr().out


def test_an_error_in_another_process_is_the_same_one_line(in_processes, axt_files, capsys):
    os.truncate(axt_files[1], 7000)
    assert main(["count", *axt_files]) == 1
    forked = subprocess.run([*in_processes, "count", *axt_files], capture_output=True, check=False)
    assert (forked.returncode, forked.stderr.decode()) == (1, capsys.readouterr().err)
