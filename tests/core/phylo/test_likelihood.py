import numpy as np
import pytest
from scipy.linalg import expm, expm_frechet

from dinucfit.core.model.chain import generators
from dinucfit.core.phylo.likelihood import Exponential, TrioLikelihood, stem_branch, tip_branch
from dinucfit.core.processes import parameter_index, parameters, single_count


def chosen(symmetric):
    index = [parameter_index(process, symmetric) for process in ("CG>CA", "TT>TG")]
    return index, [parameters(symmetric)[i] for i in index]


@pytest.mark.parametrize("symmetric", [True, False])
def test_one_rate_in_every_place_is_the_paper_s_generator(symmetric):
    index, added = chosen(symmetric)
    singles = single_count(symmetric)
    rates = np.random.default_rng(1).random(singles + 2)
    in_places = np.repeat(rates, [3] * singles + [2, 2])
    expected = np.tensordot(rates, generators(symmetric, 3)[[*range(singles), *index]], axes=1)
    assert tip_branch(added, symmetric).generator(in_places) == pytest.approx(expected)


def test_a_symmetric_branch_is_the_same_on_the_other_strand():
    branch = tip_branch(chosen(True)[1], True)
    generator = branch.generator(np.random.default_rng(2).random(len(branch.changes)))
    mirror = np.arange(64).reshape(4, 4, 4).T[::-1, ::-1, ::-1].ravel()
    assert generator[np.ix_(mirror, mirror)] == pytest.approx(generator)


def test_the_stem_has_transitions_transversions_and_the_added_processes():
    index, added = chosen(True)
    rates = [0.1, 0.1, 0.1, 0.1, 0.3, 0.3, 2, 5]
    expected = np.tensordot(rates, generators(True, 3)[[*range(6), *index]], axes=1)
    assert stem_branch(added).generator(np.array([0.3, 0.1, 2, 5])) == pytest.approx(expected)


@pytest.mark.parametrize("size", [0, 1e-4, 0.01, 3])
def test_the_exponential_and_its_gradient_are_scipy_s(size):
    rng = np.random.default_rng(3)
    branch = tip_branch(chosen(True)[1], True)
    generator = branch.generator(size * rng.random(len(branch.changes)))
    slope, exponential = rng.random((64, 64)), Exponential(generator)
    assert exponential.matrix == pytest.approx(expm(generator), abs=1e-11)
    assert exponential.chain_rule(slope) == pytest.approx(expm_frechet(generator.T, slope)[1])


@pytest.fixture(scope="module")
def case():
    rng = np.random.default_rng(4)
    cells = np.sort(rng.choice(64**3, 400, replace=False))
    likelihood = TrioLikelihood(cells, chosen(True)[1], True)
    values = rng.uniform(0.005, 0.03, likelihood.size)
    return cells, likelihood, values, rng.integers(1, 9, len(cells)).astype(float)


def test_the_likelihood_is_the_plain_sum_over_both_hidden_nodes(case):
    cells, likelihood, values, counts = case
    d, s, o, t = (
        expm(branch.generator(values[own]))
        for branch, own in zip(likelihood.branches, likelihood.slices, strict=True)
    )
    x, y, z = np.unravel_index(cells, (64, 64, 64))
    joint = np.einsum("r,rc,ra,ac,ac->ca", values[:64], o[:, z], t, d[:, x], s[:, y])
    posterior = joint / joint.sum(axis=1, keepdims=True)
    tables = [(posterior.T * counts) @ np.eye(4)[seen // 4 % 4] for seen in (x, y)]

    point = likelihood.at(values, counts)
    assert point.log_probabilities == pytest.approx(np.log(joint.sum(axis=1)))
    assert point.tables == pytest.approx(np.array(tables))
    assert likelihood.posterior(values, cells) == pytest.approx(posterior)


def test_the_gradient_is_the_slope_of_the_log_likelihood(case):
    _, likelihood, values, counts = case
    gradient = likelihood.at(values, counts).gradient
    for own in (slice(0, 64), *likelihood.slices):
        step = np.zeros(likelihood.size)
        step[own] = 1e-7 * np.random.default_rng(5).normal(size=len(step[own]))
        up, down = (likelihood.at(values + sign * step, counts).log_likelihood for sign in (1, -1))
        assert gradient @ step == pytest.approx((up - down) / 2, rel=1e-5)


def test_single_precision_gives_the_same_gradient_and_tables(case):
    _, likelihood, values, counts = case
    double, single = (likelihood.at(values, counts, each) for each in (np.float64, np.float32))
    assert single.tables == pytest.approx(double.tables, rel=1e-3)
    assert np.abs(single.gradient - double.gradient).max() < 1e-4 * np.abs(double.gradient).max()
