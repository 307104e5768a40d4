"""The chain and the stationary state under motifs, against twins built from the motifs as text."""

import re
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

from dinucfit.core.bases import words
from dinucfit.core.model.chain import Chain, chain_for
from dinucfit.core.model.motifs import Surroundings, lowered_totals
from dinucfit.core.model.scaled import AgedChain
from dinucfit.core.model.stationary import gc_content, gc_with_gradient, stationary_dinucleotides
from dinucfit.core.processes import IUPAC, parameter_index
from dinucfit.core.simulation.aging import age, random_sequence
from dinucfit.core.simulation.paper import FIGURE_1
from tests import plain_twin

SINGLE = {"A>C": 0.01, "A>T": 0.012, "C>G": 0.009, "C>A": 0.014, "A>G": 0.025, "C>T": 0.05}
MOTIFS = {"[C>T]HG": 0.15, "CT[C>G]W": 0.4, "DD[A>G]V": -0.02}
MIRRORS = {"CD[G>A]": 0.15, "W[G>C]AG": 0.4, "B[T>C]HH": -0.02}


def model(rates, symmetric=True):
    index = [parameter_index(process, symmetric, lowers=r < 0) for process, r in rates.items()]
    return np.array(index), np.abs(list(rates.values()))


def plain_generator(motifs, width):
    """Beyond the word, every base is equally likely."""
    states = {word: k for k, word in enumerate(words(width))}
    generator = np.zeros((len(states), len(states)))
    for (motif, rate), word, site in product(motifs.items(), states, range(width)):
        left, old, new, right = re.fullmatch(r"(\w*)\[(\w)>(\w)\](\w*)", motif).groups()
        for place, letter in enumerate(left + old + right, site - len(left)):
            rate *= word[place] in IUPAC[letter] if 0 <= place < width else len(IUPAC[letter]) / 4
        generator[states[word], states[word[:site] + new + word[site + 1 :]]] += rate
        generator[states[word], states[word]] -= rate
    return generator


@pytest.mark.parametrize("width", [3, 5])
def test_probabilities_are_the_exponential_of_the_plain_generator(width):
    chain, papers = chain_for(True, width), SINGLE | {"CG>CA": 0.3}
    index, rates = model(papers | MOTIFS)
    generator = plain_twin.generator(papers, width, True) + plain_generator(MOTIFS | MIRRORS, width)
    exact = expm(generator) @ plain_twin.middle_marks(width)
    found = chain.probabilities(index[None], rates[None])[0]
    np.testing.assert_allclose(found[chain.cell_of], exact, 1e-9)


@pytest.mark.parametrize("symmetric", [True, False])
def test_derivatives_are_those_of_the_probabilities(symmetric):
    random = np.random.default_rng(0)
    plain = Chain(symmetric, 5, Surroundings(random.integers(1, 900, 64)))
    chain = AgedChain(plain, np.array([0.5, 2]))
    singles = [*range(chain.singles)]
    index = np.array([[*singles, *model(each, symmetric)[0]] for each in (MOTIFS, MIRRORS)])
    rates = np.hstack([np.full((2, len(singles)), 0.03), [model(MOTIFS)[1]] * 2])
    counts = random.poisson(5, (2, chain.cells)).astype(float)
    probabilities, jacobian = chain.jacobian(index, rates)
    for k, nudge in list(enumerate(np.eye(index.shape[1]) * 1e-5))[-4:]:
        rise = chain.probabilities(index, rates + nudge) - chain.probabilities(index, rates - nudge)
        np.testing.assert_allclose(jacobian[:, k], rise / 2e-5, atol=1e-8)
    expected = np.einsum("bkc,bc->bk", jacobian, counts / probabilities)
    np.testing.assert_allclose(chain.score(index, rates, counts)[1], expected, 1e-9, 1e-7)
    np.testing.assert_allclose(chain.totals(probabilities), 1)


def test_the_totals_that_must_stay_at_zero_or_above():
    index, _ = model(SINGLE | {"[A>G]A": -1, "C[A>G]": -1})
    totals = {tuple(row[4:]) for row in lowered_totals(True, index)}
    assert totals == {(1, 0, -1, 0), (1, 0, 0, -1), (1, 0, -1, -1)}


def test_a_motif_that_is_two_of_the_papers_processes_has_their_stationary_state():
    found = [
        stationary_dinucleotides(True, index, rates[None])[0]
        for index, rates in (
            model(FIGURE_1 | {"[A>C]R": 0.02}),
            model(FIGURE_1 | {"AA>CA": 0.02, "AG>CG": 0.02}),
        )
    ]
    # The second is closed at two bases, and the first at four.
    np.testing.assert_allclose(*found, atol=5e-4)
    assert gc_content(found[0]) == pytest.approx(gc_content(found[1]), abs=1e-4)


def test_a_long_simulation_ends_at_the_stationary_state():
    rates, random = SINGLE | {"CG>CA": 0.3} | MOTIFS, np.random.default_rng(1)
    long_time = {process: 80 * rate for process, rate in rates.items()}
    aged = age(random_sequence(100_000, random, gc=0.25), long_time, random)
    seen = np.bincount(aged[:-1] * 4 + aged[1:]) / (len(aged) - 1)
    index, values = model(rates)
    found = stationary_dinucleotides(True, index, values[None])[0]
    np.testing.assert_allclose(seen, found.ravel(), atol=0.004)


def test_unlike_models_of_one_batch_get_their_own_states_and_gradients():
    index, rates = model(SINGLE | MOTIFS)
    batch = np.array([rates, rates * [9, 1, 1, 0, 30, 1, 20, 0, 1], rates * 3, rates * np.nan])
    gc, gradient = gc_with_gradient(True, index, batch)
    alone = [gc_content(stationary_dinucleotides(True, index, row[None]))[0] for row in batch]
    np.testing.assert_allclose(gc, alone, atol=1e-8)
    moved = gc_content(stationary_dinucleotides(True, index, rates + 1e-6 * np.eye(len(rates))))
    np.testing.assert_allclose(gradient[0], (moved - gc[0]) / 1e-6, rtol=0.01, atol=1e-3)


def test_a_strong_motif_of_five_bases_needs_words_of_five():
    """A long simulation ends at 0.237 ± 0.001, and words of four bases give 0.2325."""
    index, rates = model(SINGLE | {"CG>CA": 0.4, "RN[C>T]KD": 1.0})
    found = gc_content(stationary_dinucleotides(True, index, rates[None]))
    assert found == pytest.approx(0.237, abs=0.002)
