"""Seeded, smaller versions of the verification. Bounds allow for sampling error only."""

import numpy as np
import pytest

from dinucfit.core.simulation.paper import FIGURE_1, FIGURE_1_GC, TABLES
from scripts.verification import calibration, hard_cases, paper_figures
from scripts.verification.approximation import both_contexts
from scripts.verification.experiments import added, doubted, stationary_gc
from scripts.verification.paper_tables import simulated_table

TRUTH = np.array(list(FIGURE_1.values()))


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def test_figure_1_estimates_are_unbiased(rng):
    spread = paper_figures.spread(FIGURE_1, 100_000, 60, rng)
    assert (np.abs(spread.mean - TRUTH) < 3.5 * spread.sd / np.sqrt(60)).all()
    gc = stationary_gc(FIGURE_1, spread.estimates)
    assert abs(gc.mean() - FIGURE_1_GC) < 3.5 * gc.std() / np.sqrt(60)


def test_figure_2_errors_at_small_rates_follow_the_formulas(rng):
    spread = paper_figures.spread(paper_figures.FIGURE_2, 200_000, 300, rng)
    ratios = spread.sd / paper_figures.formula_sd(paper_figures.FIGURE_2, 200_000)
    # An SD from 300 replicates is good to 4%. A quarter of the Cs are in a CpG and tell nothing of
    # C>T, and at a CpG the ordinary transitions add their own noise.
    assert ratios == pytest.approx([1] * 5 + [(4 / 3) ** 0.5, 1.08], rel=0.13)


def test_figure_3_rates_above_1_are_measured_until_all_are(rng):
    (young, old), _ = paper_figures.estimates_by_age((5, 150), 200_000, rng)
    assert young == pytest.approx(5 * TRUTH, rel=0.1)
    assert np.isnan(old).all()


@pytest.mark.parametrize("number", TABLES)
def test_ten_million_sites_give_back_the_table(number):
    result = simulated_table(number, 10**7, bootstrap=50)
    truth = TABLES[number][9].rates
    assert set(added(result)) == set(list(truth)[6:])
    for rate in result.models[-1].rates:
        assert abs(rate.estimate - truth[rate.process]) < 0.002 + 3 * rate.sd


@pytest.mark.parametrize("rates", [calibration.WITHOUT_CPG, FIGURE_1])
def test_the_threshold_admits_few_false_processes(rates, rng):
    statistics = calibration.null_statistics(rates, 20_000, True, 60, rng)
    assert np.mean(statistics > 15) <= 0.05
    # The median of the largest of 48 one-sided χ² is 4.8.
    assert 3.5 < np.median(statistics) < 6


def test_intervals_cover_the_truth(rng):
    assert 0.92 <= calibration.coverage(50_000, "site", 50, rng).share.mean() <= 0.985


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_only_resampling_copies_gives_the_cpg_rate_its_true_error(rng):
    by_site, by_copy = (calibration.coverage(50_000, how, 300, rng) for how in ("site", "copy"))
    assert by_copy.sd_ratio == pytest.approx(1, abs=0.13)
    assert 0.93 <= by_copy.share.mean() <= 0.97
    assert 0.93 <= by_site.share[:6].mean() <= 0.97
    assert 1.05 < by_site.sd_ratio[6] < 1.35


@pytest.mark.slow
@pytest.mark.parametrize("name", hard_cases.CASES)
def test_a_hard_case_is_covered_or_warned_of(name):
    seen = hard_cases.tally(hard_cases.CASES[name], 6, seed=1)
    assert seen["rates"] >= 42
    assert seen["warned"] == seen["given"] or seen["covered"] >= 0.85 * seen["given"]


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 2])
def test_a_hundred_million_sites_need_context_5(number):
    truth = TABLES[number][9].rates
    results = both_contexts(truth, 10**8, seed=number, bootstrap=50)
    assert set(added(results[5])) == set(list(truth)[6:])
    assert results[5].stop_reason == "threshold"
    for rate in results[5].models[-1].rates:
        assert abs(rate.estimate - truth[rate.process]) < 0.001 * truth[rate.process] + 3 * rate.sd
    assert added(results[3])[3] == "GG>GA"
    assert set(doubted(results[3], "triplet_artifact")) == set(added(results[3])[3:])
