from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from dinucfit.core.phylo.ancestor import AncestorFit, Windows, maximum
from dinucfit.core.phylo.rates import TreeModel
from dinucfit.core.processes import CPG, parameter_index, parameters
from scripts.verification.trees import Trial

ADDED = [parameters(True)[parameter_index(CPG, True)]]


@pytest.fixture(scope="module")
def trial():
    return Trial.simulate(4, 100_000, np.random.default_rng(1))


def fit_of(trial, redraw=None):
    counts = trial.counts().tree
    blocks = counts.blocks
    blocks = (
        blocks if redraw is None else replace(blocks, count=blocks.count * redraw[blocks.group])
    )
    windows = Windows(trial.tree, counts.species, counts.triplets, blocks)
    model = TreeModel(["stem", *["own"] * 5], ADDED, True, False, windows.rough_rates())
    return AncestorFit(windows, model, maximum(windows.pruning, model), [[2]])


@pytest.fixture(scope="module")
def fit(trial):
    return fit_of(trial)


def test_another_optimizer_finds_no_higher_likelihood(fit):
    unit = np.sqrt(fit.windows.total / (fit.point.values + 1e-3))

    def loss(scaled):
        point = fit.windows.pruning.at(fit.model, scaled / unit)
        return fit.point.log_likelihood - point.log_likelihood, -point.gradient / unit

    bounds = [(0, None)] * len(unit)
    found = minimize(
        loss, fit.point.values * unit, jac=True, bounds=bounds, options={"maxiter": 25}
    )
    assert found.fun > -0.01
    assert fit.point.values[:64].sum() == pytest.approx(1, abs=1e-4)


def test_the_influences_of_drawn_blocks_add_up_to_a_whole_fit_of_them(trial, fit):
    blocks = fit.windows.blocks.shape[0]
    drawn = np.random.default_rng(7).multinomial(blocks, np.full(blocks, 1 / blocks))
    whole, (shift, change) = (
        fit_of(trial, drawn),
        (np.tensordot(drawn - 1, x, 1) for x in fit.influence),
    )
    values, tables = fit.point.values + shift, fit.tables + change
    assert fit.influence[1].sum(axis=0) == pytest.approx(fit.tables, abs=0.2)
    assert np.abs(tables - whole.tables).sum() < 0.1 * np.abs(whole.tables - fit.tables).sum()
    own = np.concatenate([branch.rates for branch in fit.model.branches[1:5]])
    moved = np.abs(whole.point.values - fit.point.values)[own].sum()
    assert np.abs(values - whole.point.values)[own].sum() < 0.2 * moved
