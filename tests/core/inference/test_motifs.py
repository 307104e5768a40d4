"""The search for motifs, on sequences that the simulator has aged."""

import numpy as np
import pytest
from scipy.optimize import minimize

from dinucfit.core.counts import FIVEMERS, triplet_table
from dinucfit.core.errors import OptionError
from dinucfit.core.inference.evidence import Evidence
from dinucfit.core.inference.fit import fit_model
from dinucfit.core.inference.motif_screen import leading_motifs
from dinucfit.core.inference.optimizer import _step_within
from dinucfit.core.model.chain import chain_for
from dinucfit.core.simulation.aging import age, random_sequence
from scripts.verification.tables import site_table
from tests.core.inference.tables import codes, rate_of, result_of
from tests.core.model.test_motifs import SINGLE

PLANT = {"CG>CA": 0.3, "[C>T]HG": 0.15}
QUICK = {"bootstrap": 0}


def aged_table(motifs, sites=300_000, seed=0, symmetric=True):
    random = np.random.default_rng(seed)
    ancestor = random_sequence(sites, random)
    return site_table(ancestor, age(ancestor, SINGLE | motifs, random, symmetric=symmetric))


def neighbors(result):
    singles = 6 if result.options.symmetric else 12
    return {rate.process: rate.estimate for rate in result.models[-1].rates[singles:]}


@pytest.fixture(scope="module")
def plant():
    return aged_table(PLANT)


def test_chg_is_found_beside_cpg_with_the_stationary_gc_of_a_long_simulation(plant):
    result = result_of(plant, motifs=True, **QUICK)
    assert [model.added for model in result.models] == [None, "CG>CA", "[C>T]HG"]
    assert neighbors(result) == pytest.approx(PLANT, rel=0.06)
    assert result.models[-1].stationary_gc.estimate == pytest.approx(0.290, abs=0.01)
    assert (result.motif_reach, result.stop_reason, result.warnings) == (2, "threshold", [])


@pytest.mark.parametrize("truth", [{"T[C>T]W": 0.1, "T[C>G]W": 0.06}, {"C[C>T]WG": 0.3}, {}])
def test_just_the_true_motifs_are_found(truth):
    result = result_of(aged_table(truth), motifs=True, **QUICK)
    assert neighbors(result) == pytest.approx(truth, rel=0.15)


def test_a_motif_that_lowers_the_rate_is_negative_with_its_interval():
    result = result_of(aged_table({"[A>G]A": -0.015}), motifs=True, bootstrap=40)
    assert [*neighbors(result)] == ["TT>TC"]
    rate = rate_of(result.models[-1], "TT>TC")
    assert rate.label == "TpT/ApA→TpC/GpA"
    assert rate.ci95[0] < -0.015 < rate.ci95[1] < 0 < rate.sd
    assert result.models[-1].selection_frequency == 1


def test_a_rate_is_lowered_to_zero_and_no_further():
    table = aged_table({"[A>G]NC": -0.025}, 100_000)
    # Without the changes that take two steps, the likelihood alone would go below 0.
    is_hit = (np.arange(FIVEMERS) // 16 % 4 == 0) & (np.arange(FIVEMERS) % 4 == 1)
    table[:FIVEMERS][is_hit, 2] = 0
    last = result_of(table, include="[A>G]NC", max_processes=0, bootstrap=10).models[-1]
    assert {rate.status for rate in last.rates} == {"ok"}
    assert rate_of(last, "[A>G]NC").estimate == pytest.approx(-rate_of(last, "A>G").estimate)
    assert rate_of(last, "A>G").estimate == pytest.approx(0.025, rel=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_a_step_within_sums_is_that_of_a_general_solver(seed):
    random = np.random.default_rng(seed)
    root, gradient = random.normal(size=(4, 9)), random.normal(size=4) * 5 + [0, 0, 9, 9]
    values, sums = np.array([0.3, 0.1, 0.1, 0]), np.array([[1.0, 0, -1, 0], [1, 1, -1, -1]])
    step, gain = _step_within(sums, values, gradient, root @ root.T, values > -1)
    twin = minimize(
        lambda d: d @ root @ root.T @ d / 2 - gradient @ d,
        np.zeros(4),
        bounds=[(-value, value + 1) for value in values],
        constraints={"type": "ineq", "fun": lambda d: sums @ (values + d)},
        tol=1e-12,
    )
    np.testing.assert_allclose([*step, gain], [*twin.x, -twin.fun], atol=1e-5)


def test_the_screen_names_a_model_by_its_simplest_motif():
    chain, table = chain_for(True, 5), aged_table({"CG>CA": 0.4}, 100_000)[:FIVEMERS]
    evidence = Evidence(chain, chain.fold(table)[None])
    leading = leading_motifs(evidence, fit_model(chain, evidence.counts[0], np.arange(6)), 6)
    spelled = [chain.parameter(number).spelled.motif for number in leading]
    assert spelled[0] == "[C>T]G"
    assert "[C>T]H" not in spelled


def test_without_symmetry_a_motif_of_one_strand_is_found():
    both = {"T>G": 0.01, "T>A": 0.012, "G>C": 0.009, "G>T": 0.014, "T>C": 0.025, "G>A": 0.05}
    table = aged_table(both | {"W[G>A]A": 0.2}, 100_000, symmetric=False)
    result = result_of(table, motifs=True, symmetric=False, **QUICK)
    assert neighbors(result) == pytest.approx({"W[G>A]A": 0.2}, rel=0.15)


def test_an_included_motif_may_be_spelled_for_either_strand(plant):
    result = result_of(plant, include="[C>T]G,cd[g>a]", max_processes=0, **QUICK)
    assert neighbors(result) == pytest.approx(PLANT, rel=0.06)
    assert result.motif_reach is None


def test_triplet_counts_are_searched_one_letter_far(plant):
    table = triplet_table(aged_table({"T[C>T]W": 0.1}))
    result = result_of(table, motifs=True, **QUICK)
    assert ([*neighbors(result)], result.motif_reach) == (["T[C>T]W"], 1)
    with pytest.raises(OptionError, match="only triplets"):
        result_of(table, include="[C>T]HG")


def test_the_default_warns_of_chg_and_says_how_far_it_moves_a_rate(plant):
    result = result_of(plant, **QUICK)
    (notice,) = result.warnings
    assert (notice.code, notice.level) == ("wider_context", "warning")
    assert notice.remedy == {"motifs": True}
    assert "[C>T]HG" in notice.message
    assert notice.effect.quantity == "C>T"
    assert notice.effect.alternative == pytest.approx(0.05, rel=0.06)


@pytest.mark.parametrize(
    ("truth", "options"),
    [({"CG>CA": 0.4}, {}), ({"CG>CA": 0.4}, {"max_processes": 0}), ({"AC[A>C]GT": 0.1}, {})],
)
def test_no_warning_comes_of_the_papers_processes_or_of_a_motif_that_moves_little(truth, options):
    result = result_of(aged_table(truth), **QUICK, **options)
    assert "wider_context" not in codes(result)
    assert next(c.status for c in result.checks if c.name == "wider_context") == "passed"


@pytest.mark.parametrize("sites", [1000, 4000, 20_000])
def test_counts_in_which_most_cells_are_empty_show_no_motif(sites):
    for seed in range(3):
        assert "wider_context" not in codes(result_of(aged_table({}, sites, seed), **QUICK))
    assert not neighbors(result_of(aged_table({}, sites), motifs=True, **QUICK))
