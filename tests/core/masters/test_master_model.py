"""The numerics of the hidden master, beside plain twins."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm

from dinucfit.core.masters.inference import first_model, fit_masters, missing_information
from dinucfit.core.masters.model import MASTER, VOTE, WITNESS
from dinucfit.core.masters.pileup import Pileup
from dinucfit.core.masters.signs import count_cpg_gains
from dinucfit.core.model.chain import chain_for, generators
from dinucfit.core.simulation.aging import age, age_copies, random_sequence, scaled
from dinucfit.core.simulation.paper import table_rates

RATES = scaled(table_rates(1, 7), 0.8)


def family(rng, copies, kind, length=300):
    master = random_sequence(length, rng)
    rows = age_copies(master, copies, RATES, rng)
    votes = (rows[:, :, None] == np.arange(4)).sum(axis=0) + rng.random((length, 4)) / 2
    library = {"master": master, "vote": votes.argmax(axis=1), "copy": age(master, RATES, rng)}
    columns, bounds = np.tile(np.arange(length), copies), np.arange(copies + 1) * length
    pileup = Pileup.of_family(library[kind], columns, rows.ravel(), bounds, np.ones(copies, bool))
    return master, pileup


def fitted(pileups):
    pileup = Pileup.joined(pileups)
    return fit_masters(pileup, first_model(pileup, chain_for(True)), np.zeros(len(pileups), bool))


@pytest.fixture(scope="module")
def model():
    return fitted([family(np.random.default_rng(1), 8, "copy")[1]]).model


def test_forward_backward_equals_the_sum_over_all_masters(model):
    logs = np.random.default_rng(2).normal(0, 3, (4, 64)).astype(np.float32)
    following = model.dinucleotides / model.dinucleotides.sum(axis=1, keepdims=True)
    expected = np.zeros((4, 64))
    for bases in map(np.array, product(range(4), repeat=6)):
        triplets = bases[:-2] * 16 + bases[1:-1] * 4 + bases[2:]
        prior = model.dinucleotides[bases[0], bases[1]] * following[bases[1:-1], bases[2:]].prod()
        expected[range(4), triplets] += prior * np.exp(logs[range(4), triplets].sum())
    expected /= expected.sum(axis=1, keepdims=True)
    assert model.posterior(logs.copy()) == pytest.approx(expected, abs=1e-5)


def test_a_change_at_one_half_of_a_cpg_protects_the_other(model):
    """Two weights multiply to the exact probability of both middle bases of ACGT."""
    exact = (
        expm(model.ages[-1] * np.tensordot(model.rates, generators(True, 4)[model.index], 1))[
            0b00011011
        ]
        .reshape(4, 4, 4, 4)
        .sum(axis=(0, 3))
    )
    weights = np.exp(model.log_weights[:, -1])
    ours = weights[16:, 0b000110, None] * weights[:16, 0b011011].reshape(4, 4)
    assert ours == pytest.approx(exact, rel=0.05, abs=1e-4)
    assert ours[3, 0] < 0.6 * ours[3].sum() * ours[:, 0].sum()


def test_the_pile_up_equals_a_plain_count():
    rng = np.random.default_rng(3)
    rows, weights = rng.integers(5, size=(7, 20), dtype=np.uint8), rng.random((7, 2))
    expected = np.zeros((22, 20, 2))
    for row, weight in zip(rows, weights, strict=True):
        for place in np.flatnonzero(row < 4):
            expected[place + 1, (row[place - 1] if place else 4) * 4 + row[place]] += weight
    assert Pileup.of_rows(rows).by_age(weights) == pytest.approx(expected, rel=1e-5)


def test_each_family_of_a_mixed_library_gets_its_kind_and_its_master():
    rng, kinds = np.random.default_rng(4), ["master", "vote", "copy"] * 8
    masters, pileups = zip(*(family(rng, 7, kind) for kind in kinds), strict=True)
    found = fitted(pileups)
    best = found.kinds.argmax(axis=1).clip(0, WITNESS).reshape(-1, 3)
    assert ((best == [MASTER, VOTE, WITNESS]).sum(axis=0) >= [7, 7, 8]).all()
    inferred = found.bases.argmax(axis=1).reshape(len(kinds), -1)[:, 1:-1]
    assert (inferred != masters).mean() < 0.002


def test_fewer_copies_lose_more_information():
    rng = np.random.default_rng(5)
    few, many = (
        np.diag(missing_information(fitted([family(rng, n, "copy")[1] for _ in range(15)])))
        for n in (2, 20)
    )
    assert 0.1 < few[-1] < 0.4
    assert np.abs(many).max() < 0.01


def test_without_a_direction_a_change_is_as_common_as_its_reverse(model):
    table = model.probabilities[:, :, -len(model.ages) :] * 100
    a_to_c, _, _, c_to_a, a_to_g, c_to_t, _ = (
        replace(model, is_directed=False).refitted(table).rates
    )
    weak = model.dinucleotides[[0, 3]].sum()
    assert a_to_g * weak == pytest.approx(c_to_t * (1 - weak))
    assert a_to_c * weak == pytest.approx(c_to_a * (1 - weak))


def test_two_copies_gain_as_many_cpgs_as_they_lose():
    def gains(ancestor, daughter):
        triplets = ancestor[:-2].astype(int) * 16 + ancestor[1:-1] * 4 + ancestor[2:]
        return count_cpg_gains(np.bincount(triplets * 4 + daughter[1:-1], minlength=256))

    rng = np.random.default_rng(6)
    master = random_sequence(20_000, rng)
    one, other = age_copies(master, 2, RATES, rng)
    assert gains(one, other).are_too_many
    assert gains(one, other).balance_the_losses
    assert gains(master, other).are_far_fewer
    assert not gains(master, other).are_too_many
