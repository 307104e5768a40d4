import numpy as np
import pytest

from dinucfit.core.records.consensus import derive_consensus
from dinucfit.core.simulation.aging import age_copies, random_sequence, to_letters
from dinucfit.core.simulation.paper import FIGURE_1


def family(cpg_rate, copies, seed, age=1):
    rng = np.random.default_rng(seed)
    master = random_sequence(2000, rng)
    rates = {process: age * rate for process, rate in FIGURE_1.items()} | {"CG>CA": cpg_rate}
    rows = [to_letters(copy) for copy in age_copies(master, copies, rates, rng)]
    return to_letters(master), derive_consensus(rows, np.ones(len(master), bool))


def cpgs(letters):
    return {index for index in range(len(letters)) if letters[index : index + 2] == b"CG"}


@pytest.mark.parametrize("cpg_rate", [0.6, 1.5, 4])
@pytest.mark.parametrize("age", [1, 3])
def test_the_hidden_master_is_recovered(cpg_rate, age):
    master, derived = family(cpg_rate, copies=200, seed=1, age=age)
    assert derived.letters == master


def test_a_majority_vote_alone_would_lose_most_cpgs():
    master, derived = family(1.5, copies=200, seed=1)
    assert derived.restored_cpgs > len(cpgs(master)) / 2


def test_twenty_copies_recover_nearly_every_cpg():
    master, derived = family(1.5, copies=20, seed=2)
    assert len(cpgs(master) ^ cpgs(derived.letters)) <= 0.03 * len(cpgs(master))


@pytest.mark.parametrize("copies", [3, 5, 20, 200])
@pytest.mark.parametrize("age", [1, 4])
def test_no_cpg_is_invented_without_the_process(copies, age):
    for seed in range(5):
        master, derived = family(0, copies, seed, age)
        assert derived.restored_cpgs == 0
        assert copies < 200 or derived.letters == master


def test_thin_columns_stay_unknown_and_ties_do_not():
    rows = [b"AAAA", b"AAAA", b"AT-A", b"AT-N"]
    assert derive_consensus(rows, np.ones(4, bool)).letters in (b"AANA", b"ATNA")
    assert derive_consensus(rows[:2], np.ones(4, bool)).letters == b"NNNN"


def test_the_flanks_of_a_multiple_alignment_are_left_out():
    rng = np.random.default_rng(4)
    master = random_sequence(200, rng)
    rows = [
        to_letters(np.concatenate([random_sequence(30, rng), copy, random_sequence(10, rng)]))
        for copy in age_copies(master, 40, FIGURE_1, rng)
    ]
    assert derive_consensus(rows).letters == b"N" * 30 + to_letters(master) + b"N" * 10


def test_a_sample_of_a_deep_alignment_still_covers_its_thin_end(monkeypatch):
    monkeypatch.setattr("dinucfit.core.records.consensus._MOST_BASES", 2000)
    rng = np.random.default_rng(3)
    master = random_sequence(100, rng)
    rows = [to_letters(copy) for copy in age_copies(master, 400, FIGURE_1, rng)]
    rows = [row if number % 40 == 1 else b"-" * 50 + row[50:] for number, row in enumerate(rows)]
    assert derive_consensus(rows).letters == to_letters(master)


def test_fragments_do_not_vote_where_they_do_not_reach():
    rows = [b"AC-GTAC", b"ACTGT--", b"AC-G---", b"AC-----"]
    assert derive_consensus(rows).columns.tolist() == [True, True, False, True, True, True, True]
