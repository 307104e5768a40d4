import gzip
import json

import pytest

from dinucfit.cli import main
from dinucfit.core.simulation import writing
from dinucfit.core.simulation.paper import FIGURE_1, TABLES

TRIO = "--daughter daughter --outgroup outgroup"


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def run(command, status=0):
        assert main(command.split()) == status
        captured = capsys.readouterr()
        return captured.err if status else captured.out

    return run


@pytest.fixture
def analyze(run):
    return lambda rest: json.loads(run(f"analyze --bootstrap 0 --json - {rest}"))


def rates_of(model):
    return {rate["process"]: rate["estimate"] for rate in model["rates"]}


def sequences_of(fasta):
    records = (record.split() for record in fasta.split(">")[1:])
    return {name: "".join(lines) for name, *lines in records}


@pytest.mark.parametrize("shape", ["--length 3001", "--length 151 --copies 20"])
def test_every_format_holds_the_same_alignment(run, analyze, shape, monkeypatch):
    monkeypatch.setattr(writing, "_SITES_AT_ONCE", 1000)
    found = {}
    for name in ("s.fa", "s.axt", "s.maf", "s.align", "s.tsv", "s.align.gz"):
        run(f"simulate {shape} -o {name}")
        result = analyze(f"{name} --max-processes 0")
        found[name] = result["input"]["files"][0]["format"], result["counts"]
        assert result["input"]["sites"] in (2999, 149 * 20)
        assert not {"swapped", "overlapping_records"} & {w["code"] for w in result["warnings"]}
    formats, counts = zip(*found.values(), strict=True)
    assert formats == ("fasta", "axt", "maf", "repeatmasker", "counts", "repeatmasker")
    assert all(each == counts[0] for each in counts)


@pytest.mark.parametrize("name", ["s.axt", "s.maf", "s.align"])
def test_a_long_alignment_becomes_several_records(run, analyze, name, monkeypatch):
    monkeypatch.setattr(writing, "RECORD_COLUMNS", 1000)
    run(f"simulate --length 2500 -o {name}")
    read = analyze(f"{name} --max-processes 0")["input"]
    assert (read["records"], read["columns"], read["sites"]) == (3, 2500, 2494)


@pytest.mark.parametrize(
    ("flags", "rates"),
    [
        ("", FIGURE_1),
        ("--table 2 --parameters 7", TABLES[2][7].rates),
        ("--scale 2", {process: 2 * rate for process, rate in FIGURE_1.items()}),
        ("--rates G>A=0.1,CpG→TpG=0.3 --rates T>C=.05", {"C>T": 0.1, "A>G": 0.05, "CG>CA": 0.3}),
    ],
)
def test_the_analysis_recovers_the_rates(run, analyze, flags, rates):
    run(f"simulate --length 1e6 {flags} -o s.fa")
    found = rates_of(analyze("s.fa --max-processes 1")["models"][-1])
    assert {p: rate for p, rate in found.items() if rate > 1e-4} == pytest.approx(rates, rel=0.05)


def test_a_result_gives_its_rates_and_its_lack_of_symmetry(run, analyze, tmp_path):
    run("simulate --length 5e5 --no-symmetric --rates C>T=0.1,T>C=0.02,CG>CA=0.3 -o first.fa")
    run("analyze first.fa --no-symmetric --bootstrap 0 --max-processes 1 --json first.json")
    run("simulate --length 5e5 --result first.json --seed 1 -o second.fa")
    found = rates_of(analyze("second.fa --no-symmetric --max-processes 1")["models"][-1])
    expected = {"C>T": 0.1, "T>C": 0.02, "CG>CA": 0.3}
    assert {p: r for p, r in found.items() if r > 1e-3} == pytest.approx(expected, rel=0.1)

    result = json.loads((tmp_path / "first.json").read_text())
    result["models"][-1]["rates"][-1]["estimate"] = None
    (tmp_path / "first.json").write_text(json.dumps(result))
    assert "no value for CpG→CpA" in run("simulate --result first.json", 1)
    assert run("simulate --result first.json --parameters 12 --length 9").startswith(">ancestor")


def test_a_trio_is_analyzed_alike_from_every_format(run, analyze):
    results = []
    for name in ("s.fa", "s.maf", "s.tsv"):
        run(f"simulate --trio --scale 0.3 --branches 1 2 1 3 --length 2e5 -o {name}")
        results.append(analyze(f"{name} {TRIO}"))
    assert all(result["models"] == results[0]["models"] for result in results)
    assert rates_of(results[0]["models"][1])["CG>CA"] == pytest.approx(0.12, rel=0.1)
    assert rates_of(results[0]["trio"]["sister_models"][1])["CG>CA"] == pytest.approx(0.24, rel=0.1)


def test_the_troubles_of_repeats_reach_every_format(run, analyze):
    troubles = "--bursts 0.5 1.5 --age-cv 0.1 --subfamily 0.3 --tail 20 --truncated 0.5"
    results = []
    for name in ("a.align", "a.fa"):
        run(f"simulate --table 1 --parameters 7 --length 300 --copies 400 {troubles} -o {name}")
        results.append(analyze(f"{name} --method robust --max-processes 1"))
    assert results[0]["counts"] == results[1]["counts"]
    robust = results[0]["robust"]
    reasons = [each["reason"] for each in robust["masked"]]
    assert robust["age_cv"] == pytest.approx(0.51, abs=0.05)
    assert reasons.count("outlier") >= 5 and reasons.count("homopolymer") >= 19
    assert robust["paper"]["sites"] / 400 == pytest.approx(318 - 0.5 * 144, rel=0.06)


def test_the_seed_decides_every_byte(run, tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        run(f"simulate --length 500 --seed {seed} -o {name}.fa.gz")
    a, b, c = ((tmp_path / f"{name}.fa.gz").read_bytes() for name in "abc")
    assert a == b != c
    assert gzip.decompress(a).decode() == run("simulate --length 500 --seed 1")


@pytest.mark.parametrize("text", [b">my master\r\nacgn-R\r\nCGU\r\n", b"1 acgnr 6 cgu"])
def test_a_given_ancestor_is_aged(run, tmp_path, text):
    (tmp_path / "master.gz").write_bytes(gzip.compress(text))
    rows = sequences_of(run("simulate --ancestor master.gz --copies 2 --rates A>G=50"))
    assert rows == {"ancestor": "ACGNNCGT", "copy1": "GCGNNCGC", "copy2": "GCGNNCGC"}


def test_the_gc_content_of_a_random_ancestor(run):
    assert set(sequences_of(run("simulate --length 100 --gc 0"))["ancestor"]) == {"A", "T"}


@pytest.mark.parametrize(
    ("flags", "text", "says"),
    [
        ("--ancestor in", ">a\nACGT\n>b\nACGT\n", "has 2"),
        ("--ancestor in", ">a\n", "has 0"),
        ("--ancestor in", ">a\nMEEPQSDPSVEPPLSQETFSDLWKLLPEN\n", "protein"),
        ("--result in", '{"models": []}', "not a result"),
        ("--result absent", "", "Check the path"),
    ],
)
def test_a_wrong_file_is_refused(run, tmp_path, flags, text, says):
    (tmp_path / "in").write_text(text)
    assert says in run(f"simulate {flags}", 1)


@pytest.mark.parametrize(
    ("flags", "says"),
    [
        ("--rates C>T", "not a process with its rate"),
        ("--rates CG>AA=1", "not a process with its rate"),
        ("--rates C>T=-1", "0 or more"),
        ("--rates C>T=nan", "0 or more"),
        ("--rates C>T=0.1,G>A=0.2", "two rates"),
        ("--rates ,", "at least one"),
        ("--scale 1000", "at most 100"),
        ("--rates C>T=1 --table 1", "not allowed with"),
        ("--table 1 --parameters 10", "6, 7, 8, 9"),
        ("--parameters 7", "--table or --result"),
        ("--no-symmetric", "goes with --rates"),
        ("--ancestor a.fa --length 10", "random ancestor"),
        ("--length 2.5e0", "not a number from 3"),
        ("--length 10.5", "not a whole number"),
        ("--gc 41", "from 0 to 1"),
        ("--branches 1 1 1 2", "goes with --trio"),
        ("--trio --copies 2", "one sequence of each"),
        ("--trio -o s.axt", "only pairs"),
        ("-o absent/s.fa", "folder that exists"),
    ],
)
def test_bad_usage_is_refused(run, tmp_path, flags, says):
    assert says in run(f"simulate {flags}", 2)
    assert not list(tmp_path.iterdir())
