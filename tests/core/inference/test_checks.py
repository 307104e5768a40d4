"""Data that cannot support a number must not get one."""

import json

import numpy as np
import pytest

from dinucfit.core.bases import words
from dinucfit.core.errors import InputError
from dinucfit.core.inference import fit
from dinucfit.core.simulation.paper import FIGURE_1
from tests.core.inference.tables import codes, drawn_table, rate_of, result_of


def only(allowed):
    return [allowed(word) for word in words(3)]


def test_too_few_sites_are_refused():
    with pytest.raises(InputError, match="Only 10 sites") as caught:
        result_of(drawn_table(FIGURE_1, 10))
    assert caught.value.code == "too_little_data"


def test_identical_sequences_are_refused():
    with pytest.raises(InputError, match="identical at all 5,000 sites"):
        result_of(drawn_table(dict.fromkeys(FIGURE_1, 0), 5000))


def test_little_data_is_warned_of():
    assert {"little_data", "few_substitutions"} <= codes(result_of(drawn_table(FIGURE_1, 500)))


def test_a_change_never_seen_gets_an_upper_limit_and_no_sd():
    rates = {process: rate / 100 for process, rate in FIGURE_1.items()} | {"A>T": 0}
    result = result_of(drawn_table(rates, 400_000))
    rate = rate_of(result.models[0], "A>T")
    assert (rate.status, rate.estimate, rate.sd) == ("at_zero", 0, None)
    assert rate.ci95 == pytest.approx((0, 3 / 200_000), rel=0.02)
    assert "at_zero" in codes(result)


def test_a_process_without_its_context_is_not_tested_and_has_no_value():
    table = drawn_table(FIGURE_1, 100_000, composition=only(lambda word: "CG" not in word))
    result = result_of(table)
    assert "absent_contexts" in codes(result)
    assert len(result.left_out) == 45

    forced = result_of(table, include=("CG>CA",))
    model = forced.models[0]
    rate = rate_of(model, "CG>CA")
    assert (rate.status, rate.estimate, rate.sd, rate.ci95) == ("unidentifiable", None, None, None)
    assert (model.stationary_gc.estimate, model.cpg_ratio.estimate) == (None, None)
    assert rate_of(model, "C>T").sd > 0
    assert {"unidentifiable", "no_stationary_gc"} <= codes(forced)


def test_an_ancestor_without_c_and_g_gives_no_rates_for_them():
    table = drawn_table(FIGURE_1, 50_000, composition=only(lambda word: set(word) <= {"A", "T"}))
    model = result_of(table).models[0]
    assert [rate.estimate is None for rate in model.rates] == [
        r.process[0] == "C" for r in model.rates
    ]


def test_four_processes_that_add_up_to_a_single_one_cannot_be_told_from_it():
    four = ("AG>AA", "CG>CA", "GG>GA", "TG>TA")
    table = drawn_table(FIGURE_1, 200_000)
    model = result_of(table, include=four, bootstrap=20).models[0]
    assert {rate.process for rate in model.rates if rate.estimate is None} == {"C>T", *four}
    left_out = result_of(table, include=four[:3], bootstrap=0).left_out
    assert "TG>TA" not in [candidate.process for candidate in left_out]


@pytest.mark.parametrize("sites", [200, 20_000, 10**8])
@pytest.mark.parametrize("symmetric", [True, False])
def test_unrelated_sequences_give_no_number(sites, symmetric):
    for seed in range(5):
        table = np.random.default_rng(seed).multinomial(sites, [1 / 256] * 256).reshape(64, 4)
        result = result_of(table, symmetric=symmetric)
        (model,) = result.models
        assert {rate.estimate for rate in model.rates} == {model.stationary_gc.estimate} == {None}
        assert result.stop_reason == "unreliable_fit"
        assert "saturated" in codes(result)


def test_one_saturated_process_leaves_the_others_their_values():
    table = drawn_table(FIGURE_1 | {"CG>CA": 15}, 5000)
    model = result_of(table, bootstrap=20, max_processes=1).models[1]
    assert [rate.status for rate in model.rates] == ["ok"] * 6 + ["saturated"]
    assert model.rates[-1].estimate is None


def test_a_rate_above_one_is_measured_when_the_data_allow():
    rates = {process: 10 * rate for process, rate in FIGURE_1.items()}
    model = result_of(drawn_table(rates, 10**8), bootstrap=0, max_processes=1).models[1]
    assert [rate.estimate for rate in model.rates] == pytest.approx(list(rates.values()), rel=0.02)


def test_a_fit_that_does_not_converge_gives_no_number(monkeypatch):
    monkeypatch.setattr(fit, "MAX_ITERATIONS", 1)
    result = result_of(drawn_table(FIGURE_1, 100_000))
    assert {(rate.status, rate.estimate) for rate in result.models[0].rates} == {
        ("not_converged", None)
    }
    assert (result.stop_reason, "not_converged" in codes(result)) == ("unreliable_fit", True)


@pytest.mark.parametrize("seed", range(24))
def test_any_odd_table_gives_strict_json_and_a_reason_for_each_null(seed):
    random = np.random.default_rng(seed)
    rates = {process: rate * 10 ** random.uniform(-1, 1.3) for process, rate in FIGURE_1.items()}
    composition = random.random(64) < random.choice([0.05, 0.3, 1])
    composition[seed] = True
    table = drawn_table(rates, int(10 ** random.uniform(2, 4)), seed, composition)
    result = result_of(table, symmetric=seed % 3 > 0, bootstrap=10, threshold=8, max_processes=2)
    json.loads(result.model_dump_json(), parse_constant=pytest.fail)
    for rate in (rate for model in result.models for rate in model.rates):
        if rate.estimate is None or rate.ci95 is None:
            assert any(rate.label in warning.message for warning in result.warnings)
        else:
            assert rate.ci95[0] < rate.ci95[1]
