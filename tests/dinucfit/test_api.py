import copy
import csv
import inspect
import io
import json
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path

import pytest
from Bio import Align, AlignIO, SeqIO
from Bio.Seq import Seq

import dinucfit
from dinucfit.cli import main
from dinucfit.commands.simulate import as_arguments

ROOT = Path(__file__).parents[2]
QUICK = {"bootstrap": 0, "max_processes": 1}


@pytest.fixture(scope="module")
def copies():
    return dinucfit.simulate(length=300, copies=120, age_cv=0.4)


@pytest.fixture(scope="module")
def dated(copies):
    return dinucfit.analyze(copies, method="robust", max_processes=1, bootstrap=20)


def test_the_public_surface():
    def methods(kind):
        return sorted(name for name in vars(kind) if not name.startswith("_"))

    assert dinucfit.__all__ == [
        *("Counts", "DinucfitError", "InputError", "OptionError", "Result", "__version__"),
        *("analyze", "count", "fit", "simulate"),
    ]
    assert methods(dinucfit.Result) == ["figure", "rows", "save"]
    assert methods(dinucfit.Counts) == ["save"]


def test_the_import_loads_nothing_heavy():
    code = "import sys, dinucfit; sys.exit(bool({'numpy', 'pydantic', 'Bio'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_the_examples_in_the_docs_run(tmp_path, monkeypatch):
    (tmp_path / "static").symlink_to(ROOT / "static")
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    exec("\n".join(examples), {})
    assert {"rates.pdf", "alusx", "both.counts.tsv"} < {path.name for path in tmp_path.iterdir()}


def test_rows_in_memory_are_read_as_their_file(pair_file):
    records = list(SeqIO.parse(io.StringIO(pair_file.read_text()), "fasta"))
    given = [
        {record.id: str(record.seq) for record in records},
        {record.id: bytes(record.seq) for record in records},
        {record.id: record.seq for record in records},
        SeqIO.to_dict(records),
        records,
        AlignIO.read(pair_file, "fasta"),
        [AlignIO.read(pair_file, "fasta")],
        Align.read(io.StringIO(pair_file.read_text()), "fasta"),
    ]
    expected = dinucfit.analyze(pair_file, **QUICK)["counts"]
    for each in given:
        assert dinucfit.analyze(each, **QUICK)["counts"] == expected
    with pair_file.open() as file:
        assert dinucfit.analyze(Align.parse(file, "fasta"), **QUICK)["counts"] == expected
    with pair_file.open() as file:
        assert dinucfit.analyze(SeqIO.parse(file, "fasta"), **QUICK)["counts"] == expected


def test_an_aligners_answer_keeps_its_gaps():
    old, new = dinucfit.simulate(length=600).values()
    aligner = Align.PairwiseAligner(scoring="blastn")
    answers = aligner.align(old, new[:200] + new[210:])
    result = dinucfit.analyze(answers[0], **QUICK)
    assert result["counts"] == dinucfit.analyze(dict(enumerate(answers[0])), **QUICK)["counts"]
    assert result["input"]["dropped"]["gap"] >= 10
    with pytest.raises(dinucfit.InputError, match="Give one"):
        dinucfit.analyze(answers)


def test_what_is_no_alignment_is_refused():
    for wrong in 3, Seq("ACGT"), {"a": None, "b": "ACGT"}, {"a": ["A", "C"]}:
        with pytest.raises(TypeError, match="Give"):
            dinucfit.analyze(wrong)
    for wrong in {}, {"a": "ACGT\n>c\nACGT", "b": "ACGT"}:
        with pytest.raises(dinucfit.InputError):
            dinucfit.analyze(wrong)


@pytest.mark.parametrize("options", [{}, {"method": "robust"}, {"resample": "copy", "context": 5}])
def test_counts_fit_as_their_alignment(copies, options):
    counts = pickle.loads(pickle.dumps(dinucfit.count(copies, positions="1-250", **options)))
    fitting = {"max_processes": 1, "bootstrap": 5, **options}
    assert dinucfit.fit(counts, **fitting) == dinucfit.analyze(copies, positions="1-250", **fitting)


@pytest.mark.parametrize("method", ["paper", "robust"])
def test_counts_add_and_are_saved(copies, tmp_path, method):
    others = dinucfit.simulate(ancestor=copies["ancestor"], copies=50, seed=1)
    both = sum(dinucfit.count(each, method=method) for each in (copies, others))
    both.save(tmp_path / "both.tsv")
    whole = dinucfit.analyze(copies, others, method=method, **QUICK)
    for each in both, tmp_path / "both.tsv", dinucfit.count(tmp_path / "both.tsv", method=method):
        result = dinucfit.fit(each, method=method, **QUICK)
        assert (result["counts"], result["models"]) == (whole["counts"], whole["models"])
    assert repr(both) == f"<dinucfit.Counts: {120 * 298:,} + {50 * 298:,} sites>"


def test_counts_that_are_added_twice_are_warned_of(copies):
    counts = dinucfit.count(copies)
    result = dinucfit.fit(counts + counts, **QUICK)
    assert "duplicate_file" in [warning["code"] for warning in result["warnings"]]


def test_count_warns_of_an_option_of_the_fit(copies):
    with pytest.warns(UserWarning, match="do not keep bootstrap"):
        dinucfit.count(copies, bootstrap=0)


def test_the_result_is_a_dict(dated):
    plain = json.loads(json.dumps(dated))
    assert (plain, repr(plain)) == (dated, repr(dated))
    for twin in pickle.loads(pickle.dumps(dated)), copy.copy(dated), copy.deepcopy(dated):
        assert twin == plain
        assert twin.rows("copies") == dated.rows("copies")
    loaded = pickle.loads(pickle.dumps(dinucfit.Result(plain)))
    assert loaded.rows("rates") == dated.rows("rates")
    with pytest.raises(dinucfit.DinucfitError, match="JSON alone"):
        loaded.save("nowhere")


def test_rows_are_flat_and_those_of_the_result(dated):
    rates = [
        (row["process"], row["estimate"], [row["low"], row["high"]]) for row in dated.rows("rates")
    ]
    assert rates == [(r["process"], r["estimate"], r["ci95"]) for r in dated["models"][-1]["rates"]]
    assert len(dated.rows("copies")) == 120
    for name in "rates", "copies", "table", "landscape", "slim-matrix":
        kinds = {type(value) for row in dated.rows(name) for value in row.values()}
        assert kinds <= {str, int, float, type(None)}


def test_names_in_rows_stay_text(tmp_path):
    names = ["1", "NA", "=x"]
    for seed, name in enumerate(names):
        main(["simulate", "--length", "9000", "--seed", str(seed), "-o", str(tmp_path / name)])
    result = dinucfit.analyze([tmp_path / name for name in names], by="file", **QUICK)
    assert {row["name"]: row["sites"] for row in result.rows("groups")} == dict.fromkeys(
        names, 8998
    )


def test_what_the_result_lacks_is_named(dated):
    with pytest.raises(dinucfit.DinucfitError, match=r"by or window\. It has rates, copies, table"):
        dated.rows("groups")
    with pytest.raises(dinucfit.DinucfitError, match="no figure 'rate'") as caught:
        dated.figure("rate")
    assert caught.value.code == "not_in_result"


def test_a_notebook_shows_the_table_and_the_figure(dated):
    trio = dict(
        zip(("<b>", "s", "o"), dinucfit.simulate(trio=True, length=3000).values(), strict=True)
    )
    html = dinucfit.analyze(trio, daughter="<b>", outgroup="o", **QUICK)._repr_html_()
    assert "&lt;b&gt;" in html
    assert "<b>" not in html
    assert '<th scope="row">CpG→CpA/TpG' in dated._repr_html_()
    assert dated.figure("landscape")._repr_png_().startswith(b"\x89PNG")


@pytest.mark.slow
def test_save_writes_what_the_command_line_does(copies, dated, tmp_path):
    file, ours, theirs = tmp_path / "alignment.fa", tmp_path / "python", tmp_path / "command"
    file.write_text("".join(f">{name}\n{row}\n" for name, row in copies.items()))
    flags = ["--method", "robust", "--max-processes", "1", "--bootstrap", "20"]
    assert main(["analyze", str(file), *flags, "--out", str(theirs)]) == 0
    pickle.loads(pickle.dumps(dated)).save(ours)
    assert {p.name: p.read_bytes() for p in ours.iterdir()} == {
        p.name: p.read_bytes() for p in theirs.iterdir()
    }
    with (ours / "copies.tsv").open() as table:
        ages = [float(row["age"]) for row in csv.DictReader(table, delimiter="\t")]
    assert ages == [row["age"] for row in dated.rows("copies")]


def test_save_spares_an_input(copies, tmp_path):
    dinucfit.count(copies).save(tmp_path / "counts.tsv")
    with pytest.raises(dinucfit.OptionError, match="is an input file"):
        dinucfit.fit(tmp_path / "counts.tsv", positions="1-99", **QUICK).save(tmp_path)
    assert len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(
    ("keywords", "flags"),
    [
        ({"rates": {"C>T": 0.1}, "symmetric": False}, "--rates C>T=0.1 --no-symmetric"),
        (
            {"trio": True, "branches": (1, 2, 1, 3), "table": 2},
            "--trio --branches 1 2 1 3 --table 2",
        ),
        (
            {"copies": 5, "bursts": [1, 2], "truncated": 0.5},
            "--copies 5 --bursts 1 2 --truncated .5",
        ),
    ],
)
def test_simulate_gives_the_rows_of_the_command(keywords, flags, tmp_path):
    assert main(["simulate", "--length", "200", *flags.split(), "-o", str(tmp_path / "a.fa")]) == 0
    rows = {each.id: str(each.seq) for each in AlignIO.read(tmp_path / "a.fa", "fasta")}
    assert dinucfit.simulate(length=200, **keywords) == rows


def test_simulate_has_the_commands_flags_and_checks():
    flags = vars(as_arguments({"ancestor": None, "result": None})).keys() - {"output", "format"}
    assert inspect.signature(dinucfit.simulate).parameters.keys() == flags
    wrong = {"age_cv": -1, "rates": {}, "branches": [1], "table": 4, "tail": 5, "length": 0}
    for name, value in wrong.items():
        with pytest.raises(dinucfit.OptionError) as caught:
            dinucfit.simulate(**{name: value})
        assert caught.value.option == name


def test_paths_lists_and_open_files_are_read_alike(pair_file):
    given = [
        str(pair_file),
        [pair_file],
        pair_file.parent.glob("*.fa"),
        io.BytesIO(pair_file.read_bytes()),
        io.StringIO(pair_file.read_text()),
    ]
    models = [dinucfit.analyze(each, bootstrap=0)["models"] for each in given]
    assert models[0][1]["added"] == "CG>CA"
    assert models == [models[0]] * len(given)


def test_a_file_name_that_is_not_text_still_gives_json(pair_file):
    odd = pair_file.rename(pair_file.with_name(os.fsdecode(b"caf\xe9.fa")))
    assert dinucfit.analyze(odd, bootstrap=0)["input"]["files"][0]["name"] == "caf\ufffd.fa"


def test_errors_tell_data_from_options(pair_file):
    with pytest.raises(dinucfit.OptionError, match="bootstrap"):
        dinucfit.analyze(pair_file, bootstrap=-1)
    with pytest.raises(dinucfit.OptionError, match="at least one file"):
        dinucfit.analyze()
    with pytest.raises(dinucfit.InputError) as caught:
        dinucfit.analyze(pair_file.with_name("missing.fa"))
    assert caught.value.code == "unreadable"


def test_errors_survive_a_process_pool():
    error = dinucfit.InputError("Why.", code="malformed", file="a.fa", line=3, choices=["x"])
    for sent in error, dinucfit.OptionError("Why.", option="seed"):
        received = pickle.loads(pickle.dumps(sent))
        assert (type(received), str(received), vars(received)) == (
            type(sent),
            str(sent),
            vars(sent),
        )
