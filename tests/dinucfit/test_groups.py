"""Groups from the files to the result and its downloads, against simulated truth and real data."""

import csv
import json
import shlex

import numpy as np
import pytest

import dinucfit
from dinucfit.app.resources import STATIC
from dinucfit.cli import main
from dinucfit.core.inference.correlation import correlate
from dinucfit.core.report.commands import analyze_command
from dinucfit.core.result.document import Result
from dinucfit.core.simulation.aging import age, random_sequence, to_letters
from scripts.verification.groups import ALU, TOWARD_GC, Genome, correlation_coverage, trials
from tests import alignment_files as files

EXAMPLE = STATIC / "examples/AluSx_windows.counts.tsv"
QUICK = {"include": "CG>CA", "max_processes": 0, "bootstrap": 0}


def repeat_file(path, families, seed=0):
    """`families` maps a label to its chromosome, its rates and its copies' ages."""
    rng, copies = np.random.default_rng(seed), []
    masters = {name: random_sequence(300, rng, 0.55) for name, *_ in families}
    for name, chromosome, rates, ages in families:
        rows = age(np.tile(masters[name], (len(ages), 1)), rates, rng, times=ages)
        master = to_letters(masters[name]).decode()
        copies += [
            files.Copy(
                master, to_letters(row).decode(), name, 1, 1 + 777 * k, k % 2 > 0, 99, chromosome
            )
            for k, row in enumerate(rows)
        ]
    path.write_text(files.as_repeatmasker(copies))
    return path


def test_two_groups_get_their_ratios_and_the_rates_that_differ():
    result, truth = Genome(2, 400, 0.3, difference=0.6).analyze(np.random.default_rng(1))
    test = result["group_test"]
    assert test["differ"] and test["degrees_of_freedom"] == 6
    assert {rate["process"] for rate in test["rates"] if rate["differs"]} == set(TOWARD_GC)
    ratios = result["group_ratios"]["rates"].values()
    for ratio, true in zip(ratios, truth[1] / truth[0], strict=True):
        assert abs(ratio["estimate"] - true) < 3 * ratio["sd"] < true / 2


def test_a_group_has_the_rates_of_its_sites_analyzed_alone(tmp_path):
    families = [("Alu#SINE", name, ALU, np.ones(60)) for name in ("chr1", "chr2")]
    path = repeat_file(tmp_path / "a.align", families)
    (tmp_path / "two.bed").write_text("chr2 0 99999\n")
    for symmetric in (True, False):
        options = {**QUICK, "symmetric": symmetric, "include": "CG>CA,CG>TG"}
        group = dinucfit.analyze(path, by="sequence", **options)["groups"][1]
        alone = dinucfit.analyze(path, regions=tmp_path / "two.bed", **options)
        (model,) = alone["models"]
        ours, theirs = (
            [x["estimate"] for x in (*each["rates"], each["stationary_gc"], each["cpg_ratio"])]
            for each in (group, model)
        )
        assert ours == pytest.approx(theirs, rel=1e-4)
        assert group["present_gc"]["estimate"] == pytest.approx(
            alone["observed"]["daughter_gc"], 1e-5
        )


def test_unequal_ages_pass_for_a_pattern_only_under_the_papers_method(tmp_path):
    spread = np.random.default_rng(0).permutation([0.2, 1.8] * 400)
    families = [("Alu#SINE", "chr1", ALU, np.ones(800)), ("Alu#SINE", "chr2", ALU, spread)]
    path = repeat_file(tmp_path / "a.align", families)
    paper, robust = (
        dinucfit.analyze(path, by="sequence", method=method, **QUICK)
        for method in ("paper", "robust")
    )
    assert paper["group_test"]["log10_p"] < -4 and not robust["group_test"]["differ"]
    for group in robust["groups"]:
        assert group["rates"][-1]["estimate"] == pytest.approx(ALU["CG>CA"], rel=0.08)
    assert sum(group["sites"] for group in robust["groups"]) == robust["input"]["sites"]


@pytest.mark.parametrize("method", ["paper", "robust"])
@pytest.mark.parametrize("grouping", [["--window", "20kb"], ["--by", "class"]])
def test_counts_give_the_groups_of_their_alignments(tmp_path, method, grouping):
    ages = np.random.default_rng(0).gamma(4, 0.25, 150)
    families = [("Alu#SINE", "chr1", ALU, ages), ("L1#LINE", "chr2", ALU, ages[:100])]
    path, counts = repeat_file(tmp_path / "a.align", families), tmp_path / "counts.tsv"
    assert main(["count", str(path), "--method", method, *grouping, "-o", str(counts)]) == 0
    direct = dinucfit.analyze(path, method=method, **{grouping[0][2:]: grouping[1]}, **QUICK)
    stored = dinucfit.analyze(counts, method=method, **QUICK)
    assert len(direct["groups"]) > 1
    for field in ("groups", "group_test", "options"):
        assert stored[field] == direct[field]


def test_the_positions_of_two_consensus_sequences_are_no_difference_whatever_the_grouping(tmp_path):
    rng, copies = np.random.default_rng(2), []
    for name, change in ("Alu#SINE", "A>C"), ("L1#LINE", "C>G"):
        master = random_sequence(300, rng, 0.55)
        # A third of the copies stem from a founder with changes of its own.
        founder = age(master, {change: 0.03}, rng)
        rows = age(np.array([master, master, founder] * 200), ALU, rng)
        texts = (to_letters(row).decode() for row in rng.permutation(rows))
        old = to_letters(master).decode()
        copies += [
            files.Copy(old, new, name, 1, 999 * k + 1, chromosome=name[:2])
            for k, new in enumerate(texts)
        ]
    (path := tmp_path / "a.align").write_text(files.as_repeatmasker(copies))
    for method in "paper", "robust":
        tests = [
            dinucfit.analyze(path, by=by, pool=True, method=method, **QUICK)["group_test"]
            for by in ("sequence", "class", "family")
        ]
        assert not any(test["differ"] for test in tests)
        assert tests[0]["log10_p"] == pytest.approx(tests[1]["log10_p"], abs=0.3)


def test_too_few_groups_or_blocks_are_said(pair_file):
    def codes(result):
        return {each["code"] for each in result["warnings"]}

    none = dinucfit.analyze(pair_file, window="1kb", **QUICK)
    assert none["groups"] == [] and "too_few_groups" in codes(none)
    one = dinucfit.analyze(pair_file, by="file", **QUICK)
    assert len(one["groups"]) == 1 and "too_few_groups" in codes(one) and "group_test" not in one
    tiny = dinucfit.analyze(pair_file, window=200, min_sites=100, **QUICK)
    assert len(tiny["groups"]) == 150
    json.dumps(tiny, allow_nan=False)


def test_correlations_are_scipys_and_allow_for_neighbors_being_alike():
    from scipy import stats

    rng = np.random.default_rng(0)
    x = rng.normal(size=80).round(1)
    y = x + rng.normal(size=80)
    found = correlate(np.append(x, np.nan), np.append(y, 1), None)
    assert found.spearman.estimate == pytest.approx(stats.spearmanr(x, y)[0], abs=1e-6)
    assert found.pearson.ci95 == pytest.approx(
        stats.pearsonr(x, y).confidence_interval(), abs=0.005
    )
    assert 0.92 <= correlation_coverage(100, 0.7, 400, rng) <= 0.98


def test_the_map_of_alusx_and_the_example_that_is_made_of_it(real_data):
    names = "derived/human_chr20_AluSx.lastz.align.gz", "maps/GRCh37_chr20_cM_per_Mb.bedgraph"
    paths, options = [real_data / name for name in names], {"window": "1Mb", **QUICK}
    result = dinucfit.analyze(*paths, min_sites=10_000, **options)
    assert dinucfit.analyze(EXAMPLE, min_sites=10_000, **options)["groups"] == result["groups"]
    gc = [group["stationary_gc"]["estimate"] for group in result["groups"]]
    assert (len(gc), round(min(gc), 3), round(max(gc), 3)) == (60, 0.311, 0.399)
    found = [result["covariate"][name]["estimate"] for name in ("spearman", "pearson")]
    assert found == pytest.approx([0.28, 0.26], abs=0.005)


def test_the_command_of_a_result_from_counts_gives_it_again(monkeypatch, capsys):
    result = dinucfit.analyze(EXAMPLE, **QUICK)
    monkeypatch.chdir(EXAMPLE.parent)
    assert main([*shlex.split(analyze_command(Result(**result)))[1:], "--json", "-"]) == 0
    assert json.loads(capsys.readouterr().out)["covariate"] == result["covariate"]


@pytest.mark.slow
def test_the_downloads_of_a_map(tmp_path, capsys):
    assert main(["analyze", str(EXAMPLE), "--bootstrap", "0", "--out", str(tmp_path)]) == 0
    assert "rank correlation" in capsys.readouterr().out
    groups = json.loads((tmp_path / "result.json").read_text())["groups"]
    rows = list(csv.DictReader((tmp_path / "groups.tsv").read_text().splitlines(), delimiter="\t"))
    assert [float(row["CG>CA_sd"]) for row in rows] == [g["rates"][6]["sd"] for g in groups]
    track, *lines = (tmp_path / "stationary-gc.bedgraph").read_text().splitlines()
    assert track.startswith("track type=bedGraph ")
    assert lines[0] == f"chr20\t0\t1000000\t{groups[0]['stationary_gc']['estimate']}"
    # Chromosome 20 of GRCh37 has 63,025,520 bases.
    assert int(lines[-1].split()[2]) <= 63_025_520
    assert {"map.png", "covariate.pdf"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.slow
def test_intervals_and_the_test_hold_where_rates_vary_within_windows():
    differ, held = trials(Genome(20, 20, speed_cv=0.5, bias=0.5), 30, 0)
    assert differ <= 0.1
    assert 0.92 <= held.mean() <= 0.98 and held.min() > 0.9


@pytest.mark.slow
def test_the_map_of_the_human_branch(real_data):
    result = dinucfit.analyze(
        real_data / "maf/epo_human_chimp_gorilla_orang_chr22.maf.gz",
        **{"daughter": "Hsap", "sister": "Ptro", "outgroup": "Ppyg", "window": "1Mb", **QUICK},
        covariate=real_data / "maps/GRCh37_chr22_cM_per_Mb.bedgraph",
    )
    # Each window fitted alone gives 0.338 to 0.507, and a correlation of 0.45.
    gc = [group["stationary_gc"]["estimate"] for group in result["groups"]]
    assert [len(gc), min(gc), max(gc)] == pytest.approx([35, 0.338, 0.507], abs=0.003)
    assert result["covariate"]["spearman"]["estimate"] == pytest.approx(0.45, abs=0.02)
