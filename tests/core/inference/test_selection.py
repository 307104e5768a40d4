import numpy as np
import pytest

from dinucfit.core.inference.evidence import Evidence
from dinucfit.core.inference.fit import fit_model
from dinucfit.core.inference.selection import select
from dinucfit.core.model.chain import chain_for
from dinucfit.core.options import Options
from dinucfit.core.simulation.paper import FIGURE_1, TABLES
from tests.core.inference.tables import drawn_table, result_of
from tests.plain_twin import SINGLES, mirror

HUMAN = drawn_table(TABLES[1][9].rates, 2_000_000)


def added(result):
    return [model.added for model in result.models]


def test_every_candidate_gets_the_statistic_of_a_fit_from_scratch():
    chain = chain_for(True, 3)
    counts = chain.fold(HUMAN)
    for size, step in enumerate(
        select(Evidence(chain, counts[None]), Options(max_processes=1)).steps
    ):
        assert len(step.index) == 48 - size
        alone = np.array([fit_model(chain, counts, each).log_likelihood for each in step.index])
        statistics = 2 * (alone - step.parent.log_likelihood)
        assert step.statistics == pytest.approx(statistics, abs=1e-5)


def test_selection_stops_at_the_threshold_and_names_the_best_left_out():
    result = result_of(HUMAN, max_processes=10, bootstrap=0)
    assert added(result) == [None, "CG>CA", "CG>CC", "TT>TG"]
    assert result.stop_reason == "threshold"
    statistics = [candidate.lrt for candidate in result.left_out]
    assert len(statistics) == 45
    assert statistics == sorted(statistics, reverse=True)
    assert 0 < statistics[0] <= 15


def test_selection_stops_at_max_processes_and_names_what_would_come_next():
    result = result_of(HUMAN, max_processes=1, bootstrap=0)
    assert (result.stop_reason, result.left_out[0].process) == ("max_processes", "CG>CC")
    first, second = result.models
    assert second.lrt == pytest.approx(2 * (second.log_likelihood - first.log_likelihood))
    assert len(second.runners_up) == 47
    assert second.runners_up[0].lrt < second.lrt


def test_a_higher_threshold_keeps_weaker_processes_out():
    assert added(result_of(HUMAN, threshold=10_000, bootstrap=0)) == [None, "CG>CA"]


def test_included_processes_are_there_from_the_start_and_once():
    result = result_of(HUMAN, include=("CG>TG", "CG>CA", "GA>GC"), max_processes=1, bootstrap=0)
    assert added(result) == [None, "CG>CC"]
    assert [rate.process for rate in result.models[0].rates] == [*SINGLES, "CG>CA", "GA>GC"]


def test_without_symmetry_a_process_of_one_strand_is_found():
    rates = {
        process: FIGURE_1[single] for single in SINGLES for process in (single, mirror(single))
    }
    table = drawn_table(rates | {"CA>TA": 0.2}, 500_000, symmetric=False)
    result = result_of(table, symmetric=False, bootstrap=0)
    assert added(result) == [None, "CA>TA"]
    assert len(result.models[1].rates) == 13
    assert len(result.models[1].runners_up) == 95
    assert result.models[1].rates[-1].estimate == pytest.approx(0.2, abs=0.01)
    assert result.symmetry_test.log10_p < -100


def test_symmetric_data_pass_the_symmetry_test_by_either_route():
    table = drawn_table(FIGURE_1, 500_000)
    tests = [result_of(table, symmetric=s, bootstrap=0).symmetry_test for s in (True, False)]
    assert tests[0].degrees_of_freedom == 7
    assert tests[0].lrt == pytest.approx(tests[1].lrt, abs=1e-5)
    assert tests[0].log10_p > -2


def test_strands_that_differ_are_warned_of_under_symmetry():
    rates = FIGURE_1 | {mirror(process): rate for process, rate in FIGURE_1.items()} | {"T>C": 0.06}
    table = drawn_table(rates, 300_000, symmetric=False)
    (warning,) = result_of(table, bootstrap=0).warnings
    assert (warning.code, warning.remedy) == ("strands_differ", {"symmetric": False})
    assert "differ in A:T→G:C (0.0" in warning.message
    assert result_of(table, symmetric=False, bootstrap=0).warnings == []
