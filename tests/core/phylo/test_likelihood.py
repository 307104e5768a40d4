import numpy as np
import pytest
from scipy.linalg import expm, expm_frechet

from dinucfit.core.counts import MISSING, Groups
from dinucfit.core.model.chain import chain_for, generators
from dinucfit.core.model.scaled import MixedChain
from dinucfit.core.phylo import likelihood
from dinucfit.core.phylo.ancestor import Windows
from dinucfit.core.phylo.rates import Exponential, TreeModel, generator, usual_rates
from dinucfit.core.processes import parameter_index, parameters, single_count
from dinucfit.core.trees import parse_newick

TREE = parse_newick("((a,(b,c),d),(e,f));")
KINDS = ["stem", "shared", "shared", "own", "fixed", "shared", "own", "shared", "shared"]


def model_of(kinds, symmetric=True, varying=False):
    index = [parameter_index(process, symmetric) for process in ("CG>CA", "TT>TG")]
    near = np.outer(np.linspace(0.05, 0.2, len(kinds)), usual_rates())
    added = [parameters(symmetric)[i] for i in index]
    return [*range(single_count(symmetric)), *index], TreeModel(
        kinds, added, symmetric, varying, near
    )


@pytest.mark.parametrize("symmetric", [True, False])
def test_one_rate_in_every_place_is_the_paper_s_generator(symmetric):
    index, model = model_of(["own"], symmetric)
    rates = np.random.default_rng(1).random(len(index))
    in_places = np.repeat(rates, [3] * (len(index) - 2) + [2, 2])
    expected = np.tensordot(rates, generators(symmetric, 3)[index], axes=1)
    assert generator(in_places @ model.branches[0].changes) == pytest.approx(expected)
    assert in_places @ model.middle == pytest.approx(rates)


def test_a_symmetric_branch_is_the_same_on_the_other_strand():
    changes = model_of(["own"])[1].branches[0].changes
    matrix = generator(np.random.default_rng(2).random(len(changes)) @ changes)
    mirror = np.arange(64).reshape(4, 4, 4).T[::-1, ::-1, ::-1].ravel()
    assert matrix[np.ix_(mirror, mirror)] == pytest.approx(matrix)


def test_the_stem_has_transitions_transversions_and_the_added_processes():
    index, model = model_of(["stem"])
    rates = [0.1, 0.1, 0.1, 0.1, 0.3, 0.3, 2, 5]
    expected = np.tensordot(rates, generators(True, 3)[index], axes=1)
    assert generator([0.3, 0.1, 2, 5] @ model.branches[0].changes) == pytest.approx(expected)


@pytest.mark.parametrize("size", [0, 1e-4, 0.01, 3])
def test_the_exponential_and_its_gradient_are_scipy_s(size):
    rng = np.random.default_rng(3)
    matrix = generator(size * rng.random(576))
    slope, exponential = rng.random((64, 64)), Exponential(matrix)
    assert exponential.matrix == pytest.approx(expm(matrix), abs=1e-11)
    assert exponential.chain_rule(slope) == pytest.approx(expm_frechet(matrix.T, slope)[1])


@pytest.fixture(params=[False, True], ids=["one rate", "varying"])
def case(request, monkeypatch):
    monkeypatch.setattr(likelihood, "_AT_ONCE", 600)
    rng = np.random.default_rng(4)
    triplets = rng.integers(64, size=(300, 1)) ^ rng.choice([0, 0, 0, 2, 8, 20], (300, 6))
    triplets = np.unique(np.where(rng.random((300, 6)) < 0.3, MISSING, triplets), axis=0)
    cells = np.arange(len(triplets))
    blocks = Groups.of(cells % 7, cells, rng.integers(1, 9, len(cells)))
    windows = Windows(TREE, TREE.tips, triplets.astype(np.uint8), blocks)
    model = model_of(KINDS, varying=request.param)[1]
    return windows, model, model.start * rng.uniform(0.5, 1.5, len(model.start))


def test_the_likelihood_is_the_plain_sum_over_the_hidden_nodes(case):
    windows, model, values = case
    rates = dict(zip(windows.nodes, model.rates(values), strict=True))

    def inside(node, factor):
        if not node.children:
            return np.vstack([np.eye(64), np.ones(64)])[
                windows.triplets[:, TREE.tips.index(node.label)]
            ]
        parts = [inside(c, factor) @ expm(generator(factor * rates[c])).T for c in node.children]
        return np.prod(parts, axis=0)

    each = [inside(TREE, factor) @ values[:64] for factor in model.factors(values)[0]]
    expected = windows.counts @ np.log(model.class_weights @ each)
    point = windows.pruning.at(model, values)
    assert point.log_likelihood == pytest.approx(expected - windows.total * values[:64].sum())
    assert point.tables.sum(axis=(0, 2, 3)) == pytest.approx(windows.pruning.sites)


def test_the_gradient_is_the_slope_of_the_log_likelihood(case):
    windows, model, values = case
    gradient = windows.pruning.at(model, values).gradient
    for own in (
        slice(0, 64),
        slice(-1, None),
        *(branch.rates for branch in model.branches),
        slice(None),
    ):
        step = np.zeros(len(values))
        step[own] = 1e-6 * values[own] * np.random.default_rng(5).normal(size=len(step[own]))
        up, down = (windows.pruning.at(model, values + s * step).log_likelihood for s in (1, -1))
        assert gradient @ step == pytest.approx((up - down) / 2, rel=1e-4, abs=1e-10)


def test_the_windows_scores_add_up_to_the_gradient_and_the_tables(case):
    windows, model, values = case
    point = windows.pruning.at(model, values)
    sums = windows.pruning.scores(model, values, windows.blocks, [[2, 3]]).by_block.sum(axis=0)
    sums[:64] -= windows.total
    assert sums[: len(values)] == pytest.approx(point.gradient, rel=1e-3, abs=0.05)
    assert sums[len(values) :] == pytest.approx(
        point.tables[:, 2:4].sum(axis=(0, 1)).ravel(), abs=1e-3
    )


def test_pooled_branches_are_the_mean_of_their_chains():
    rng, plain = np.random.default_rng(6), chain_for(True)
    lengths, index = (
        rng.uniform(0.1, 3, 12),
        np.array([[*range(6), parameter_index("CG>CA", True)]]),
    )
    pooled, rates = MixedChain(True, lengths, np.ones((12, 64, 4))), np.array([[0.01] * 6 + [0.2]])
    expected = np.mean([plain.probabilities(index, rates * each) for each in lengths], axis=0)
    probabilities, jacobian = pooled.jacobian(index, rates)
    assert probabilities == pytest.approx(expected, rel=1e-3)
    counts = rng.random(expected.shape)
    assert pooled.score(index, rates, counts)[1][0] == pytest.approx(
        jacobian[0] @ (counts / probabilities)[0]
    )
