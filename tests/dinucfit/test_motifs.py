"""Motifs on every kind of analysis, and what the report says of them."""

import json
import re
from pathlib import Path

import pytest

import dinucfit
from dinucfit.cli import main
from dinucfit.core.report.contents import sections_of
from dinucfit.core.report.methods import methods_paragraph
from dinucfit.core.report.sections.checks import fit_sentence
from dinucfit.core.report.sections.rates import slim_tsv
from dinucfit.core.result.document import Result
from tests.core.model.test_motifs import SINGLE

APES = Path(__file__).parents[2] / "static/examples/apes_5mers.counts.tsv"
NUMBER = re.compile(r"\d[\d.]*")
PLANT = {"CG>CA": 0.3, "[C>T]HG": 0.15}
TRUTH = PLANT | {"TT>TC": -0.015}


def neighbors(rates):
    return {rate["process"]: rate["estimate"] for rate in rates[6:]}


def document(result):
    return Result.model_validate_json(json.dumps(result))


def motif_section(result):
    return next(each for each in sections_of(document(result)) if each.id == "motifs")


@pytest.fixture(scope="module")
def pair():
    return dinucfit.simulate(rates=SINGLE | TRUTH, length=400_000, seed=1)


@pytest.fixture(scope="module")
def mapped(pair):
    return dinucfit.analyze(pair, motifs=True, window="200kb", bootstrap=0)


def test_groups_have_the_motifs_with_their_signs(mapped):
    assert len(mapped["groups"]) == 2
    for group in mapped["groups"]:
        assert neighbors(group["rates"]) == pytest.approx(TRUTH, rel=0.2)
        assert all(r["ci95"][0] < r["estimate"] < r["ci95"][1] for r in group["rates"])
    assert not mapped["group_test"]["differ"]


def test_counts_keep_the_fivemers_of_groups_only_when_asked(pair, mapped):
    counted = dinucfit.count(pair, motifs=True, window="200kb")
    assert dinucfit.analyze(counted, motifs=True, bootstrap=0)["groups"] == mapped["groups"]
    assert (
        dinucfit.analyze(counted, bootstrap=0)["groups"]
        == (dinucfit.analyze(pair, window="200kb", bootstrap=0)["groups"])
    )
    with pytest.raises(dinucfit.InputError, match="counted without motifs"):
        dinucfit.analyze(dinucfit.count(pair, window="200kb"), motifs=True)


def test_each_motif_is_said_in_words(mapped):
    text = " ".join(motif_section(mapped).answer)
    assert NUMBER.sub("X", text) == (
        "C→T is X times as fast where G comes next ([C→T]G), which resembles CpG methylation. "
        "C→T is X times as fast where any base but G comes next and G follows two bases later "
        "([C→T]HG), which resembles CHG methylation. A→G is X% slower where A comes next ([A→G]A)."
    )
    assert [*map(float, NUMBER.findall(text))] == pytest.approx([7, 4, 60], rel=0.1)
    assert "up to two IUPAC letters on each side" in methods_paragraph(document(mapped))


def test_the_triplet_matrix_says_what_it_averages_over(mapped):
    header, *lines = (line.split("\t") for line in slim_tsv(document(mapped)).splitlines())
    assert "averaged over the ancestor's bases two away" in header[0]
    matrix = {triplet: [*map(float, rates)] for triplet, *rates in lines}
    rates = {rate["process"]: rate["estimate"] for rate in mapped["models"][-1]["rates"]}
    assert matrix["ACA"][3] == pytest.approx(rates["C>T"] + rates["[C>T]HG"] / 4, rel=0.02)
    assert matrix["CAA"][2] == pytest.approx(rates["A>G"] + rates["TT>TC"])


def test_no_sentence_takes_the_triplets_for_a_good_fit():
    rows = dinucfit.simulate(rates=SINGLE | PLANT, length=100_000, seed=2)
    sentence = fit_sentence(document(dinucfit.analyze(rows, bootstrap=0)))
    assert sentence.endswith("can hide a process with a wider context, and the 5-mers show one.")


def test_a_result_with_motifs_can_be_simulated(mapped):
    again = dinucfit.analyze(
        dinucfit.simulate(result=mapped, length=300_000), motifs=True, bootstrap=0
    )
    assert neighbors(again["models"][-1]["rates"]) == pytest.approx(TRUTH, rel=0.2)


def test_no_rate_may_be_lowered_below_zero():
    with pytest.raises(dinucfit.OptionError, match=r"A>G in AAAAC comes to -0\.01"):
        dinucfit.simulate(rates="A>G=0.02,[A>G]NC=-0.03")


@pytest.mark.slow
def test_the_robust_method_finds_chg_among_the_troubles_of_a_family():
    troubles = {"age_cv": 0.5, "subfamily": 0.25, "tail": 25}
    rows = dinucfit.simulate(rates=SINGLE | PLANT, length=400, copies=1000, seed=3, **troubles)
    result = dinucfit.analyze(rows, method="robust", motifs=True, bootstrap=0)
    assert neighbors(result["models"][-1]["rates"]) == pytest.approx(PLANT, rel=0.2)
    # In so many copies every CHG position stands out, but masking must leave them in.
    warnings = dinucfit.analyze(rows, method="robust", bootstrap=0)["warnings"]
    assert "[C>T]HG" in next(
        each["message"] for each in warnings if each["code"] == "wider_context"
    )


@pytest.mark.parametrize("seed", range(2))
def test_a_poly_a_tail_makes_no_motif_under_the_papers_method(seed):
    rows = dinucfit.simulate(length=400, copies=1000, tail=25, subfamily=0.25, seed=seed)
    result = dinucfit.analyze(rows, motifs=True, bootstrap=0)
    assert [*neighbors(result["models"][-1]["rates"])] == ["CG>CA"]


@pytest.mark.slow
@pytest.mark.parametrize("tree", [None, "(((a:1,b:1):1,c:2):1,d:3);"])
def test_with_an_outgroup_one_letter_on_each_side_is_searched(tree):
    truth = {"CG>CA": 0.4, "T[C>G]W": 0.06, "[A>G]C": -0.015}
    rows = dinucfit.simulate(rates=SINGLE | truth, scale=0.3, length=4e5, trio=not tree, tree=tree)
    roles = {"tree": tree} if tree else {"daughter": "daughter", "outgroup": "outgroup"}
    result = dinucfit.analyze(rows, motifs=True, bootstrap=0, **roles)
    found = neighbors(result["models"][-1]["rates"])
    assert {name: rate > 0 for name, rate in found.items()} == {
        "CG>CA": True,
        "T[C>G]W": True,
        "GT>GC": False,
    }
    assert "only one letter on each side" in motif_section(result).parts[-1]
    with pytest.raises(dinucfit.OptionError, match="inferred from three columns"):
        dinucfit.analyze(rows, include="[C>T]HG", **roles)


@pytest.mark.slow
def test_every_download_can_be_made_with_a_motif_that_lowers(pair, tmp_path, capsys):
    path = tmp_path / "pair.fa"
    path.write_text("".join(f">{name}\n{row}\n" for name, row in pair.items()))
    flags = ["--motifs", "--window", "100kb", "--bootstrap", "20", "--out", str(tmp_path / "out")]
    assert not main(["analyze", str(path), *flags])
    assert "% slower where A comes next" in " ".join(capsys.readouterr().out.split())
    assert "[C→T]HG" in (tmp_path / "out/motifs.svg").read_text()
    replicates = (tmp_path / "out/replicates.tsv").read_text().splitlines()
    assert "\t-0.01" in replicates[-1]


@pytest.mark.slow
def test_the_apes_have_the_published_motifs():
    result = dinucfit.analyze(APES, motifs=True, max_processes=8, bootstrap=0)
    added = [model["added"] for model in result["models"][1:]]
    assert added[0] == "CG>CA"
    assert {"CW[A>G]T", "TT[A>T]AA"} <= set(added)
