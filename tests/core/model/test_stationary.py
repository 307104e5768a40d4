import numpy as np
import pytest

from dinucfit.core.model.stationary import gc_content, odds_ratios, stationary_dinucleotides
from dinucfit.core.simulation.aging import age, random_sequence
from dinucfit.core.simulation.paper import FIGURE_1, TABLES
from tests.core.inference.tables import index_of
from tests.plain_twin import SINGLES, mirror


def stationary(rates, symmetric=True):
    values = np.array([list(rates.values())], float)
    return stationary_dinucleotides(symmetric, index_of(rates, symmetric), values)[0]


def test_figure_1():
    assert gc_content(stationary(FIGURE_1)) == pytest.approx(0.34742, abs=5e-6)


@pytest.mark.parametrize("table", [1, 2, 3])
@pytest.mark.parametrize("size", [6, 7, 8, 9])
def test_each_printed_column_gives_its_printed_gc(table, size):
    column = TABLES[table][size]
    assert gc_content(stationary(column.rates)) == pytest.approx(column.stationary_gc, abs=0.006)


def test_odds_ratios_of_the_last_columns():
    fly, human = (odds_ratios(stationary(TABLES[table][9].rates)) for table in (3, 1))
    assert [fly["TA"], fly["TT"], human["CG"]] == pytest.approx([0.910, 1.102, 0.166], abs=5e-4)


def test_without_neighbor_processes_the_answer_is_in_closed_form():
    rates = TABLES[1][6].rates
    gain, loss = rates["A>C"] + rates["A>G"], rates["C>A"] + rates["C>T"]
    frequencies = stationary(rates)
    assert gc_content(frequencies) == pytest.approx(gain / (gain + loss))
    assert list(odds_ratios(frequencies).values()) == pytest.approx([1] * 16)


def test_a_long_simulation_without_symmetry_ends_there():
    rates = FIGURE_1 | {mirror(process): 0.02 for process in SINGLES} | {"TA>CA": 0.05}
    random = np.random.default_rng(0)
    long_time = {process: 60 * rate for process, rate in rates.items()}
    aged = age(random_sequence(200_000, random), long_time, random, symmetric=False)
    seen = np.bincount(aged[:-1] * 4 + aged[1:]) / (len(aged) - 1)
    np.testing.assert_allclose(seen, stationary(rates, symmetric=False).ravel(), atol=0.003)


def test_transitions_alone_fix_the_gc_content():
    rates = dict.fromkeys(SINGLES, 0) | {"A>G": 0.01, "C>T": 0.03}
    assert gc_content(stationary(rates)) == pytest.approx(0.25)


@pytest.mark.parametrize("known", [{}, {"A>T": 0.1, "C>G": 0.1}, {"A>G": 0.1, "C>T": np.nan}])
def test_rates_that_do_not_fix_it_give_nan(known):
    assert np.isnan(stationary(dict.fromkeys(SINGLES, 0) | known)).all()
