import numpy as np
import pytest
from scipy.optimize import minimize

from dinucfit.core.inference.fit import fit_model, maximize_rates
from dinucfit.core.inference.optimizer import MAX_RATE, newton_step
from dinucfit.core.model.chain import chain_for
from dinucfit.core.simulation.paper import FIGURE_1, TABLES
from tests import plain_twin
from tests.core.inference.tables import drawn_table, index_of

CHAIN = chain_for(True, 3)


@pytest.mark.parametrize(
    ("truth", "model"),
    [(TABLES[2][8].rates, TABLES[2][8].rates), (TABLES[2][8].rates, FIGURE_1 | {"GA>GG": 0.01})],
    ids=["true model", "a rate on the bound"],
)
def test_the_maximum_is_powells(truth, model):
    table = drawn_table(truth, 200_000)
    rates, log_likelihood = plain_twin.fit(table, model)
    fit = fit_model(CHAIN, CHAIN.fold(table), index_of(model))
    assert fit.rates == pytest.approx(list(rates.values()), abs=1e-5)
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-3)
    assert (fit.rates[-1] == 0) == ("GA>GG" in model)


@pytest.mark.parametrize("sites", [60, 300, 3000, 10**10])
@pytest.mark.parametrize("symmetric", [True, False])
def test_no_allowed_move_improves_a_fit(sites, symmetric):
    chain = chain_for(symmetric, 3)
    index = np.array([*range(chain.singles), *index_of(["CG>CA", "TT>TG"], symmetric)])
    for seed in range(10):
        counts = chain.fold(drawn_table(TABLES[1][9].rates, sites, seed))
        fit = fit_model(chain, counts, index)
        assert fit.converged
        assert (fit.rates >= 0).all()
        # Nudges of one rate at a time, from a thousandth of its SD to all of it.
        sizes = np.array([-1, -0.03, -0.001, 0.001, 0.03, 1])[:, None, None]
        nudged = (fit.rates + sizes * np.diag(fit.sd.clip(0, 0.1))).reshape(-1, len(index))
        nudged = nudged.clip(0, MAX_RATE)
        chances = chain.probabilities(np.tile(index, (len(nudged), 1)), nudged)
        assert (np.log(chances / fit.probabilities) @ counts).max() < 1e-6 + 1e-14 * sites


def test_the_start_does_not_matter():
    counts = CHAIN.fold(drawn_table(TABLES[1][9].rates, 100_000))
    starts = np.random.default_rng(0).random((20, 9)) * 0.5
    starts[0] = 0
    found = maximize_rates(CHAIN, counts, index_of(TABLES[1][9].rates), starts)
    assert found.converged.all()
    assert np.ptp(found.values, axis=0).max() < 1e-6


def test_repeated_newton_steps_solve_the_bounded_quadratic():
    random = np.random.default_rng(3)
    for _ in range(30):
        root, slope = random.normal(size=(5, 8)), random.normal(size=5) * 200
        curvature, place = root @ root.T, np.zeros(5)
        for _ in range(20):
            gradient = slope - curvature @ place
            step, gain = newton_step(place[None], gradient[None], curvature[None], np.True_)
            assert gain[0] >= -1e-12
            place += step[0]
        plain = minimize(
            lambda x, h=curvature, g=slope: (x @ h @ x / 2 - g @ x, h @ x - g),
            np.zeros(5),
            jac=True,
            bounds=[(0, MAX_RATE)] * 5,
            tol=1e-14,
        )
        assert place == pytest.approx(plain.x, abs=1e-5)
