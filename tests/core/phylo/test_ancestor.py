from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from dinucfit.core.phylo.ancestor import AncestorFit, Windows, fit_ancestor, poisson_scale
from dinucfit.core.processes import CPG, parameter_index, parameters
from dinucfit.core.progress import silent
from scripts.verification.outgroup_trials import HUMAN, Trial, unequal_tree

ADDED = [parameters(True)[parameter_index(CPG, True)]]


@pytest.fixture(scope="module")
def blocks():
    trial = Trial.simulate(unequal_tree(HUMAN, 6), 100_000, np.random.default_rng(1))
    return trial.counts().trio.blocks


@pytest.fixture(scope="module")
def fit(blocks):
    return fit_ancestor(Windows(blocks), ADDED, True)


def test_another_optimizer_finds_no_higher_likelihood(fit):
    unit = poisson_scale(fit.likelihood, fit.point.values, fit.windows.total)

    def loss(scaled):
        point = fit.likelihood.at(scaled / unit, fit.windows.counts)
        return fit.point.log_likelihood - point.log_likelihood, -point.gradient / unit

    bounds = [(0, None)] * len(unit)
    found = minimize(
        loss, fit.point.values * unit, jac=True, bounds=bounds, options={"maxiter": 40}
    )
    assert found.fun > -0.01
    assert fit.point.values[:64].sum() == pytest.approx(1, abs=1e-4)


def test_a_replicate_is_a_whole_fit_of_the_drawn_blocks(blocks, fit):
    drawn = np.random.default_rng(7).multinomial(400, np.full(400, 1 / 400))
    redrawn = replace(blocks, count=blocks.count * drawn[blocks.group])
    from_scratch = fit_ancestor(Windows(redrawn), ADDED, True).tables
    (replicate,) = fit.resampled_tables(1, seed=7)
    moved = np.abs(from_scratch - fit.tables).sum()
    assert np.abs(replicate - from_scratch).sum() < 0.02 * moved


@pytest.mark.parametrize(("sites", "refitted"), [(3000, 40), (1_000_000, 10)])
def test_replicates_that_are_not_refitted_are_at_their_maximum_too(monkeypatch, sites, refitted):
    trial = Trial.simulate(unequal_tree(HUMAN, 6), sites, np.random.default_rng(2))
    fit = fit_ancestor(Windows(trial.counts().trio.blocks), ADDED, True)
    blocks = fit.windows.blocks.shape[0]
    draws = np.random.default_rng(3).multinomial(blocks, np.full(blocks, 1 / blocks), size=40)
    exact = np.array([fit._refit(drawn, silent) for drawn in draws])

    refit, refits = AncestorFit._refit, []
    monkeypatch.setattr(AncestorFit, "_refit", lambda *given: refits.append(1) or refit(*given))
    errors = np.abs(fit.resampled_tables(40, seed=3) - exact) / np.sqrt(exact + 1)
    assert errors.max() < 0.015
    assert len(refits) == refitted


def test_block_tables_predict_a_refit_better_than_a_fixed_ancestor_does(fit):
    drawn = np.random.default_rng(8).multinomial(400, np.full(400, 1 / 400))
    (replicate,) = fit.resampled_tables(1, seed=8)
    linear = np.tensordot(drawn, fit.block_tables, axes=1)
    fixed = fit.likelihood.at(fit.point.values, drawn @ fit.windows.blocks).tables
    assert fit.block_tables.sum(axis=0) == pytest.approx(fit.point.tables, abs=0.2)
    assert np.abs(linear - replicate).sum() < 0.2 * np.abs(fixed - replicate).sum()
