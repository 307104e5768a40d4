import numpy as np
import pytest
from scipy.linalg import expm
from scipy.sparse import identity, kron
from scipy.sparse.linalg import expm_multiply

from dinucfit.core.model.chain import chain_for
from tests import plain_twin

MODES = [(True, 3), (False, 3), (True, 5), (False, 5)]


def random_models(chain, batch, scale, seed=0):
    """Each has its own three neighbor processes, and its own size of rates."""
    random = np.random.default_rng(seed)
    candidates = np.arange(chain.singles, len(chain.parameters))
    index = np.array(
        [[*range(chain.singles), *random.choice(candidates, 3, False)] for _ in range(batch)]
    )
    return index, random.random(index.shape) * scale * random.random((batch, 1))


def named(chain, index, rates):
    return {chain.parameters[i].id: rate for i, rate in zip(index, rates, strict=True)}


@pytest.mark.parametrize("symmetric", [True, False])
def test_probabilities_are_those_of_runge_kutta(symmetric):
    chain = chain_for(symmetric, 3)
    index, rates = random_models(chain, 20, 0.3)
    for cells, *model in zip(chain.probabilities(index, rates), index, rates, strict=True):
        plain = plain_twin.probabilities(named(chain, *model), symmetric)
        np.testing.assert_allclose(cells[chain.cell_of], plain, atol=1e-8)


@pytest.mark.parametrize(("symmetric", "width"), MODES)
@pytest.mark.parametrize("scale", [1e-6, 0.3, 20])
def test_probabilities_keep_their_digits_at_any_size_of_rates(symmetric, width, scale):
    chain = chain_for(symmetric, width)
    index, rates = random_models(chain, 1, scale)
    generator = plain_twin.generator(named(chain, index[0], rates[0]), width, symmetric)
    exact = expm(generator) @ plain_twin.middle_marks(width)
    np.testing.assert_allclose(chain.probabilities(index, rates)[0][chain.cell_of], exact, 1e-8)


@pytest.mark.parametrize(("symmetric", "width"), MODES)
def test_derivatives_are_those_of_the_probabilities(symmetric, width):
    chain = chain_for(symmetric, width)
    index, rates = random_models(chain, 5, 0.8)
    rates += 0.001
    counts = np.random.default_rng(1).poisson(5, (5, chain.cells)).astype(float)
    probabilities, jacobian = chain.jacobian(index, rates)
    for k, nudge in enumerate(np.eye(index.shape[1]) * 1e-5):
        rise = chain.probabilities(index, rates + nudge) - chain.probabilities(index, rates - nudge)
        np.testing.assert_allclose(jacobian[:, k], rise / 2e-5, atol=1e-8)
    _, gradient = chain.score(index, rates, counts)
    expected = np.einsum("bkc,bc->bk", jacobian, counts / probabilities)
    np.testing.assert_allclose(gradient, expected, rtol=1e-9, atol=1e-7)


@pytest.mark.parametrize("symmetric", [True, False])
def test_folding_keeps_the_likelihood(symmetric):
    chain = chain_for(symmetric, 3)
    index, rates = random_models(chain, 1, 0.2)
    table = np.random.default_rng(2).poisson(30, (64, 4))
    folded = chain.fold(table) @ np.log(chain.probabilities(index, rates)[0])
    plain = plain_twin.log_likelihood(table, named(chain, index[0], rates[0]), symmetric)
    assert folded == pytest.approx(plain, rel=1e-8)


def test_sevenmers_are_the_sum_of_their_three_windows():
    chain = chain_for(True, 7)
    index, rates = random_models(chain, 1, 0.5)
    generator = 0
    for leader, rate in named(chain, index[0], rates[0]).items():
        for process in (leader, plain_twin.mirror(leader)):
            span = process.index(">")
            own = rate * plain_twin.unit_generator(process, span)
            for site in range(8 - span):
                generator += kron(kron(identity(4**site), own), identity(4 ** (7 - span - site)))
    exact = expm_multiply(generator.tocsr(), plain_twin.middle_marks(7))
    np.testing.assert_allclose(chain.probabilities(index, rates)[0][chain.cell_of], exact, 1e-9)
