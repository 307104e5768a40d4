"""The paper's own method, written plainly: Runge-Kutta for equation 1, and Powell's method.

It shares no code with the product. Rates are a dict from process id to rate.
"""

from functools import cache
from itertools import product

import numpy as np
from scipy.optimize import minimize

SINGLES = ["A>C", "A>T", "C>G", "C>A", "A>G", "C>T"]
RUNGE_KUTTA_STEPS = 50


def mirror(process):
    flipped = [side.translate(str.maketrans("ACGT", "TGCA"))[::-1] for side in process.split(">")]
    return ">".join(flipped)


@cache
def all_words(width):
    return ["".join(letters) for letters in product("ACGT", repeat=width)]


@cache
def unit_generator(process, width):
    before, after = process.split(">")
    number = {word: i for i, word in enumerate(all_words(width))}
    matrix = np.zeros((len(number), len(number)))
    for word, i in number.items():
        for site in range(width):
            if word.startswith(before, site):
                matrix[i, number[word[:site] + after + word[site + len(after) :]]] += 1
                matrix[i, i] -= 1
    return matrix


def generator(rates, width=3, symmetric=True):
    if symmetric:
        rates = rates | {mirror(process): rate for process, rate in rates.items()}
    return sum(rate * unit_generator(process, width) for process, rate in rates.items())


@cache
def middle_marks(width):
    return np.array(
        [[word[width // 2] == base for base in "ACGT"] for word in all_words(width)], float
    )


def probabilities(rates, symmetric=True):
    """The master equation for the four columns that are needed, not all 64: the same numbers."""
    change, step = generator(rates, 3, symmetric), 1 / RUNGE_KUTTA_STEPS
    state = middle_marks(3)
    for _ in range(RUNGE_KUTTA_STEPS):
        k1 = change @ state
        k2 = change @ (state + step / 2 * k1)
        k3 = change @ (state + step / 2 * k2)
        k4 = change @ (state + step * k3)
        state = state + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return state


def log_likelihood(table, rates, symmetric=True):
    seen = table > 0
    return table[seen] @ np.log(probabilities(rates, symmetric)[seen].clip(1e-300))


def fit(table, start, symmetric=True):
    """Each rate is the square of a free variable, which keeps it from falling below zero."""

    def loss(roots):
        return -log_likelihood(table, dict(zip(start, roots**2, strict=True)), symmetric)

    roots = np.sqrt(list(start.values()))
    directions = np.eye(len(roots)) / 100
    settings = {"xtol": 1e-6, "ftol": 1e-12, "direc": directions}
    found = minimize(loss, roots, method="Powell", options=settings)
    return dict(zip(start, found.x**2, strict=True)), -found.fun


def cluster_robust_sds(rates, sites):
    """The SDs of fitted rates, site by site. A site is a copy, a position, a triplet and a base."""
    copy, position, triplet, base = sites.T
    chances = probabilities(rates)
    slopes = [
        (probabilities(rates | {name: r + 1e-7}) - chances) / 1e-7 for name, r in rates.items()
    ]
    scores = np.stack(slopes, axis=-1) / chances[..., None]
    information = sum(scores[each].T * chances[each] @ scores[each] for each in triplet)
    influences = scores @ np.linalg.inv(information)
    # What each site does move the rates by, and the variance that it is expected to add.
    moves, variances = (
        influences[triplet, base],
        (influences**2 * chances[..., None]).sum(1)[triplet],
    )
    by_site = variances.sum(axis=0)
    total = by_site.copy()
    for cluster in copy, position:
        by_cluster = 0
        for each in np.unique(cluster):
            leverage = variances[cluster == each].sum(axis=0) / by_site
            by_cluster += moves[cluster == each].sum(axis=0) ** 2 / (1 - leverage)
        total += np.maximum(by_cluster - by_site, 0)
    return np.sqrt(total)
