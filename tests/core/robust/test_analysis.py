"""The robust method against simulated truth, on scarce data, and on real files."""

import numpy as np
import pytest

import dinucfit
from dinucfit.core.counting import count
from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.model.chain import chain_for
from dinucfit.core.model.scaled import AgedChain
from dinucfit.core.options import Options
from dinucfit.core.pipeline import analyze_counts
from dinucfit.core.processes import CPG
from dinucfit.core.simulation.aging import Troubles
from dinucfit.core.simulation.paper import TABLES
from scripts.verification.robust import added, age_errors, errors, trial
from scripts.verification.robust_power import varying_pair
from tests import alignment_files as files
from tests.alignment_files import Copy

RATES = TABLES[1][7].rates


@pytest.fixture(scope="module")
def troubled():
    return trial(RATES, Troubles(age_cv=0.5, subfamily=0.25, tail=25, truncated=0.3), [1], 2000)


def analyze(folder, text, **options):
    chosen = Options(**{"method": "robust", "bootstrap": 100, **options})
    return analyze_counts(count(files.sources_of(folder, text), chosen), chosen).result


def codes(result):
    return [notice.code for notice in result.warnings]


def copies_of(master, copies, rate=0.2):
    rng = np.random.default_rng(4)
    rows = (files.mutated(rng, master, rate, "ACGT") for _ in range(copies))
    return files.as_repeatmasker(
        [Copy(master, row, locus=1 + 999 * k) for k, row in enumerate(rows)]
    )


def test_the_aged_chain_has_exact_derivatives():
    chain, index = AgedChain(chain_for(True), np.array([0.3, 2.0])), np.arange(8)[None]
    rates, counts = np.linspace(0.05, 0.3, 8)[None], np.arange(256.0)[None]
    probabilities, jacobian = chain.jacobian(index, rates)
    nudged = chain.probabilities(index.repeat(8, axis=0), rates + 1e-7 * np.eye(8))
    assert jacobian[0] == pytest.approx((nudged - probabilities) / 1e-7, abs=1e-5)
    assert chain.score(index, rates, counts)[1][0] == pytest.approx(
        jacobian[0] @ (counts / probabilities)[0]
    )


def test_a_troubled_family_gives_its_true_model(troubled):
    result = troubled.analysis.result
    sds = np.array([rate.sd / rate.estimate for rate in result.models[-1].rates])
    assert added(result.models) == [CPG] and not result.warnings
    assert (abs(errors(result.models[-1], RATES)) < 3 * sds).all() and sds.max() < 0.03
    assert result.robust.age_cv == pytest.approx(0.5, abs=0.03)
    assert result.robust.applied == ["ages", "masking", "by_position", "by_copy"]


def test_the_subfamily_and_the_tail_are_masked_and_accounted_for(troubled):
    result = troubled.analysis.result
    reasons = {each.position: each.reason for each in result.robust.masked}
    assert {reasons[position] for position in troubled.diagnostic} == {"outlier"}
    assert {reasons[position] for position in range(401, 425)} == {"homopolymer"}
    assert len(reasons) < 55
    read = result.input
    assert read.sites + sum(read.dropped.model_dump().values()) == read.columns
    assert read.sites + read.dropped.masked == result.robust.paper.sites


def test_ages_beat_both_kimura_distances_and_have_honest_errors(troubled):
    *rms, covered = age_errors(troubled, RATES)
    assert rms[0] < min(rms[1:3]) and rms[3] < min(rms[4:])
    assert 0.92 < covered < 0.98


def test_the_papers_method_tells_the_size_of_its_bias(troubled):
    paper = troubled.analysis.result.robust.paper
    (notice,) = (each for each in paper.warnings if each.code == "unequal_ages")
    stated = int(notice.message.partition("% too low")[0].split()[-1]) / 100
    assert stated == pytest.approx(-errors(paper.models[-1], RATES)[-1], abs=0.035)
    assert stated > 0.08 and notice.remedy == {"method": "robust"}


def test_without_trouble_both_methods_agree():
    result = trial(RATES, Troubles(), [2], 500).analysis.result
    assert result.robust.age_cv == 0 and "unequal_ages" not in codes(result.robust.paper)
    paper = errors(result.robust.paper.models[-1], RATES)
    assert errors(result.models[-1], RATES) == pytest.approx(paper, abs=0.01)


def test_a_true_second_process_is_not_masked_away():
    result = trial(TABLES[2][8].rates, Troubles(age_cv=0.5), [3], 200, 1000).analysis.result
    assert sorted(added(result.models)) == ["CA>CG", CPG]


def test_blocks_take_the_place_of_copies_on_a_long_pair():
    analysis, mean = varying_pair(500_000, [4])
    result = analysis.result
    assert result.robust.applied == ["ages", "by_block"] and analysis.copies is None
    assert added(result.models) == [CPG]
    assert abs(errors(result.models[-1], RATES, mean)[-1]) < 0.03
    assert errors(result.robust.paper.models[-1], RATES, mean)[-1] < -0.05


@pytest.mark.slow
def test_it_moves_to_fivemers_when_triplets_mislead():
    rates = {**TABLES[3][7].rates, "TA>TT": 0.0, "TC>TT": 0.9}
    result = trial(rates, Troubles(), [5], 200, 5000, max_processes=2).analysis.result
    assert "triplet_bias" in codes(result.robust.paper)
    assert "fivemers" in result.robust.applied and added(result.models) == ["TC>TT"]
    assert result.input.dropped.short_context > 0


def test_scarce_data_is_said_plainly(tmp_path):
    master = files.random_row(np.random.default_rng(1), 300)
    assert "few_copies" in codes(analyze(tmp_path, copies_of(master, 5)))
    alone = analyze(tmp_path, copies_of(master, 1))
    assert "few_copies" in codes(alone) and alone.robust.applied == []
    short = analyze(tmp_path, copies_of(master[:20], 100))
    assert "few_positions" in codes(short) and "by_position" not in short.robust.applied
    with pytest.raises(InputError, match="masked"):
        analyze(tmp_path, copies_of("CA" * 50, 50))


def test_unrelated_copies_do_not_raise_the_rates_in_silence(tmp_path):
    master = files.random_row(np.random.default_rng(1), 300)
    sound = copies_of(master, 100, 0.1)
    assert "saturated_copies" not in codes(analyze(tmp_path, sound))
    assert "saturated_copies" in codes(analyze(tmp_path, sound + copies_of(master, 3, 1.0)))


def test_counts_without_copies_are_refused_with_the_remedy(tmp_path):
    counts = files.count_texts(
        tmp_path, copies_of(files.random_row(np.random.default_rng(1), 99), 9)
    )
    with pytest.raises(InputError, match="count --method robust"):
        analyze_counts(counts, Options(method="robust"))
    with pytest.raises(OptionError, match="Set method to robust"):
        Options(clock=2e-9)


@pytest.mark.slow
def test_alusx_does_not_depend_on_its_tail(real_data):
    path = real_data / "derived/human_chr20_AluSx.lastz.align.gz"
    whole, body = (dinucfit.analyze(path, method="robust", positions=p) for p in (None, "1-282"))
    for result in whole, body:
        assert [model["added"] for model in result["models"]] == [None, CPG, "CG>CT", "CG>CC"]
        assert 153 in [each["position"] for each in result["robust"]["masked"]]
    first, second = ([r["estimate"] for r in x["models"][-1]["rates"][6:]] for x in (whole, body))
    assert first == pytest.approx(second, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "largest"), [("paper", 320), ("robust", 304)])
def test_no_small_family_has_an_absurd_ratio(real_data, method, largest):
    path = real_data / "repeatmasker/neurospora_crassa_lg2.fasta.cat.gz"
    fits = dinucfit.analyze(path, method=method, all_families=True, max_processes=0)["family_fits"]
    ratios = [fit["cpg_ratio"]["estimate"] for fit in fits]
    # Two families with a handful of transversions would show about 1,000. One has a real 300.
    assert len(fits) == 37 and max(filter(None, ratios)) == pytest.approx(largest, rel=0.05)
    assert all(fit["note"] for fit, ratio in zip(fits, ratios, strict=True) if ratio is None)
