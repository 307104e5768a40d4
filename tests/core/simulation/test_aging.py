import re
from itertools import product

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply
from scipy.stats import chi2

from dinucfit.core.bases import words
from dinucfit.core.processes import IUPAC, Process
from dinucfit.core.simulation import aging
from dinucfit.core.simulation.aging import age, age_copies, random_sequence, to_codes, to_letters
from dinucfit.core.simulation.paper import FIGURE_1

# Not strand-symmetric, with overlapping contexts, and fast enough to need several spans.
RATES = {
    "A>C": 0.1, "C>T": 0.3, "G>A": 0.2, "T>G": 0.15, "T>A": 0.1, "C>G": 0.1, "A>G": 0.2,
    "CG>CA": 1.5, "CG>TG": 0.7, "AA>CA": 0.9, "TG>CG": 0.6, "GT>GC": 0.4,
}  # fmt: skip


def exact_chain(length):
    """The transition matrix of a whole short sequence, built from the rules as text."""
    states = words(length)
    generator = np.zeros((len(states), len(states)))
    for (row, state), (process, rate), start in product(
        enumerate(states), RATES.items(), range(length)
    ):
        before, after = process.split(">")
        if state.startswith(before, start):
            changed = state[:start] + after + state[start + len(after) :]
            generator[row, states.index(changed)] += rate
            generator[row, row] -= rate
    return expm(generator)


@pytest.mark.parametrize("stretch", [1 << 16, 61])
@pytest.mark.parametrize("master", ["ACGT", "CGCG", "AAAA"])
def test_daughters_follow_the_exact_chain(master, stretch, monkeypatch):
    monkeypatch.setattr(aging, "_STRETCH", stretch)
    copies = 200_000 if stretch > 100 else 10_000
    daughters = age_copies(
        to_codes(master.encode()), copies, RATES, np.random.default_rng(1), symmetric=False
    )
    observed = np.bincount(daughters @ [64, 16, 4, 1], minlength=256)
    expected = copies * exact_chain(4)[words(4).index(master)]
    common = expected > 5
    observed = np.append(observed[common], observed[~common].sum())
    expected = np.append(expected[common], expected[~common].sum())
    assert chi2.sf(((observed - expected) ** 2 / expected).sum(), common.sum()) > 1e-3


@pytest.mark.parametrize("stretch", [1 << 16, 61])
def test_daughters_follow_the_exact_chain_under_motifs(stretch, monkeypatch):
    monkeypatch.setattr(aging, "_STRETCH", stretch)
    motifs = {"[C>T]HG": 1.2, "CD[G>A]": 0.8, "YW[G>C]R": 0.9, "[A>G]GS": -0.2}
    states, master = words(5), "CAGGT"
    generator = np.zeros((1024, 1024))
    for (row, state), (motif, rate) in product(enumerate(states), (RATES | motifs).items()):
        process = Process.parse(motif)
        for match in re.finditer(f"(?={''.join(f'[{IUPAC[c]}]' for c in process.before)})", state):
            site = match.start() + process.changed
            changed = state[:site] + process.single.after + state[site + 1 :]
            generator[row, int(to_codes(changed.encode()) @ 4 ** np.arange(5)[::-1])] += rate
            generator[row, row] -= rate
    copies, random = 200_000 if stretch > 100 else 5000, np.random.default_rng(1)
    rows = age_copies(to_codes(master.encode()), copies, RATES | motifs, random, symmetric=False)
    observed = np.bincount(rows @ 4 ** np.arange(5)[::-1], minlength=1024)
    expected = copies * expm_multiply(generator.T, np.eye(1024)[states.index(master)])
    common = expected > 5
    misfit = ((observed - expected)[common] ** 2 / expected[common]).sum()
    assert chi2.sf(misfit, common.sum()) > 1e-3


def test_a_symmetric_rate_acts_on_both_strands():
    daughters = age_copies(to_codes(b"CG"), 100_000, {"CG>CA": 0.5}, np.random.default_rng(2))
    shares = np.bincount(daughters @ [4, 1], minlength=16) / len(daughters)
    lost = (1 - np.exp(-1)) / 2
    expected = {"CG": np.exp(-1), "CA": lost, "TG": lost}
    assert shares == pytest.approx([expected.get(pair, 0) for pair in words(2)], abs=0.006)


def test_context_spans_neither_rows_nor_unknown_bases():
    daughters = age_copies(to_codes(b"GCNGC"), 100, {"CG>CA": 20}, np.random.default_rng(3))
    assert to_letters(daughters) == b"GCNGC" * 100


def test_the_seed_decides_and_the_ancestor_is_kept():
    ancestor = random_sequence(5000, np.random.default_rng(4))
    kept = ancestor.copy()
    first, again, other = (age(ancestor, FIGURE_1, np.random.default_rng(s)) for s in (5, 5, 6))
    assert (first == again).all()
    assert (first != other).any()
    assert (ancestor == kept).all()


def test_no_rates_change_nothing():
    assert to_letters(age(to_codes(b"acgun"), {"A>C": 0}, np.random.default_rng(7))) == b"ACGTN"


@pytest.mark.parametrize("rates", [{"A>C": -1}, {"A>C": np.inf}, {"C>T": 0.1, "G>A": 0.2}])
def test_impossible_rates_are_refused(rates):
    with pytest.raises(ValueError, match="rate"):
        age(to_codes(b"ACGT"), rates, np.random.default_rng(8))


def test_a_random_sequence_has_the_gc_content_asked_for():
    sequence = random_sequence(1_200_000, np.random.default_rng(9), gc=0.4)
    assert np.bincount(sequence) / len(sequence) == pytest.approx([0.3, 0.2, 0.2, 0.3], abs=0.002)
