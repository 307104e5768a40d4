"""The paper's method takes all copies as equally old. This check says when that misleads.

A fast process saturates in the old copies, so its rate comes out too low.
"""

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.counts import CHANGED, OUTSIDE_CPG, PAIR_UNIT, Counts
from dinucfit.core.inference.fit import Fit, maximize_rates
from dinucfit.core.result.base import Notice

_ALARMING_BIAS, _ALARMING_SDS = 0.04, 4.0
_NODES, _ROUNDS, _MOST_CV = 5, 3, 1.5


def unequal_ages_notices(fit: Fit, counts: Counts) -> list[Notice]:
    """The bias is that of gamma-distributed ages with the CV that the copies show."""
    if not fit.reliable or len(fit.index) == fit.chain.singles or (cv := _age_cv(counts)) < 0.1:
        return []
    ages, weights = _gamma_quadrature(min(cv, _MOST_CV))
    chain, index, rates = fit.chain, np.tile(fit.index, (_NODES, 1)), fit.rates
    # Look for the rates at the mean age that this fit would take for its own.
    for _ in range(_ROUNDS):
        mixed = weights @ chain.probabilities(index, ages[:, None] * rates)
        table = chain.totals(fit.counts) * mixed
        seen = maximize_rates(chain, table, fit.index, fit.rates, fit.jacobian[None], 0.01)
        rates = np.clip(rates + fit.rates - seen.values[0], 0, 3 * fit.rates)
    neighbors = (fit.index >= chain.singles) * (np.array(fit.status) == "ok")
    k = int(np.argmax(fit.rates * neighbors))
    if not neighbors[k] or rates[k] - fit.rates[k] < max(_ALARMING_BIAS * rates[k], fit.sd[k]):
        return []
    message = (
        f"The copies differ in age, with a CV of about {cv:.2f}, and this method takes them as "
        f"equally old. That makes {fit.parameters[k].label} about "
        f"{1 - fit.rates[k] / rates[k]:.0%} too low, and can add false processes. Set method to "
        "robust."
    )
    return [Notice(code="unequal_ages", message=message, remedy={"method": "robust"})]


def _age_cv(counts: Counts) -> float:
    """From the scatter of the copies' changes outside CpG; 0 if chance can explain it."""
    read, pairs = counts.input, counts.change_pairs
    own = [each for each in read.families if read.family in (None, each.name)]
    copies = sum(each.copies or 0 for each in own) or read.records or 0
    outside = counts.table * OUTSIDE_CPG
    sites, changes = int(outside.sum()), int(outside[CHANGED].sum())
    if copies < 2 or not 0 < changes < 0.7 * sites:
        return 0.0
    p = changes / sites
    together = pairs.get(read.family, 0) if read.family else sum(pairs.values())
    excess = together / PAIR_UNIT / sites / p**2 - 1
    if excess < _ALARMING_SDS * np.sqrt(2 * copies) / changes:
        return 0.0
    # By Jukes and Cantor, p = ¾ (1 − L(4/3)), and L is the Laplace transform of the ages. For gamma
    # ages with the squared CV c, L(s) = (1 + c d s)^(−1/c). Find the c that gives the variance.
    c, kept = np.geomspace(1e-3, 9, 200), 1 - 4 * p / 3
    variance = 9 / 16 * ((2 * kept**-c - 1) ** (-1 / c) - kept**2)
    return float(np.sqrt(np.interp(excess * p**2, variance, c)))


def _gamma_quadrature(cv: float) -> tuple[Floats, Floats]:
    """Gauss-Laguerre nodes and weights for a mean of 1 (Golub and Welsch 1969)."""
    shape, n = cv**-2, np.arange(_NODES)
    jacobi = np.diag(2 * n + shape) + np.diag(np.sqrt(n[1:] * (n[1:] + shape - 1)), -1)
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes / shape, vectors[0] ** 2
