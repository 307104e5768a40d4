"""The check on ages.

The paper's method takes all copies as equally old. A fast process saturates in the old ones, so its
rate comes out too low. The robust method fits the ages, and is misled only by a few extreme ones.
"""

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.checks.effects import shifts_to
from dinucfit.core.checks.subject import (
    NO_NEIGHBOR_PROCESS,
    UNRELIABLE,
    Finding,
    Outcome,
    Subject,
    not_run,
)
from dinucfit.core.counts import CHANGED, OUTSIDE_CPG, PAIR_UNIT, Counts
from dinucfit.core.inference.fit import Fit, maximize_rates
from dinucfit.core.inference.quantities import rate_outside_cpg
from dinucfit.core.result.base import Notice

_ALARMING_BIAS, _ALARMING_SDS = 0.04, 4.0
_NODES, _ROUNDS, _MOST_CV = 5, 3, 1.5
# In substitutions per site, and in multiples of the mean age: a copy beyond both is an extreme.
_NEARLY_UNRELATED, _FAR_OLDER = 0.75, 3


def check_ages(subject: Subject) -> Outcome:
    """Look for a bias from copies, or regions, that have changed by unequal amounts."""
    if subject.dataset.ages:
        return _check_extreme_ages(subject)
    if not subject.is_observed:
        if subject.options.method == "robust":
            return Outcome(reason="The rates may vary among the sites.")
        return not_run("With an inferred ancestor, only the robust method lets the rates vary.")
    fit = subject.last_fit
    if not fit.reliable:
        return UNRELIABLE
    if len(fit.index) == fit.chain.singles:
        return NO_NEIGHBOR_PROCESS
    if (cv := _age_cv(subject.counts)) is None:
        return not_run("The counts are not those of several copies, whose ages could be compared.")
    return Outcome(_unequal_ages(subject, cv) if cv >= 0.1 else [])


def _check_extreme_ages(subject: Subject) -> Outcome:
    """A few units that are all but unrelated to the ancestor weigh heavily in the mean age."""
    evidence, quoted = subject.lineage.evidence, subject.quoted_fit
    ages, rate = evidence.chain.ages, rate_outside_cpg(subject.last_fit)
    old = evidence.sites_by_age[0] * (ages > _FAR_OLDER) * (ages * rate > _NEARLY_UNRELATED)
    if (rise := (1 - old.sum()) / (1 - old @ ages) - 1) < 0.05:
        return Outcome(reason="The ages are fitted with the rates.")
    message = (
        f"{old.sum():.1%} of the sites lie in copies or blocks that are nearly unrelated to the "
        f"ancestor. They raise the mean age, and with it every rate, by about {rise:.0%}. If they "
        "are misaligned or of another family, remove them."
    )
    shifts = shifts_to(quoted, quoted.rates / (1 + rise))
    return Outcome([Finding(Notice(code="saturated_copies", message=message), shifts)])


def _unequal_ages(subject: Subject, cv: float) -> list[Finding]:
    """The bias is that of gamma-distributed ages with the CV that the copies show."""
    fit, quoted = subject.last_fit, subject.quoted_fit
    rates = _rates_at_mean_age(fit, cv)
    neighbors = (fit.index >= fit.chain.singles) * (np.array(fit.status) == "ok")
    k = int(np.argmax(fit.rates * neighbors))
    if not neighbors[k] or rates[k] - fit.rates[k] < max(_ALARMING_BIAS * rates[k], fit.sd[k]):
        return []
    message = (
        f"The copies differ in age, with a CV of about {cv:.2f}, and this method takes them as "
        f"equally old. That makes {fit.parameters[k].label} about "
        f"{1 - fit.rates[k] / rates[k]:.0%} too low, and can add false processes. Set method to "
        "robust."
    )
    factors = (rates / fit.rates.clip(1e-100))[: len(quoted.rates)]
    notice = Notice(code="unequal_ages", message=message, remedy={"method": "robust"})
    return [Finding(notice, shifts_to(quoted, quoted.rates * factors))]


def _rates_at_mean_age(fit: Fit, cv: float) -> Floats:
    """Return the rates that would give this fit if the ages had that CV."""
    ages, weights = _gamma_quadrature(min(cv, _MOST_CV))
    chain, index, rates = fit.chain, np.tile(fit.index, (_NODES, 1)), fit.rates
    for _ in range(_ROUNDS):
        mixed = weights @ chain.probabilities(index, ages[:, None] * rates)
        table = chain.totals(fit.counts) * mixed
        seen = maximize_rates(chain, table, fit.index, fit.rates, fit.jacobian[None], 0.01)
        rates = np.clip(rates + fit.rates - seen.values[0], 0, 3 * fit.rates)
    return rates


def _age_cv(counts: Counts) -> float | None:
    """Return the CV of the ages, from the variance of the copies' changes outside CpG.

    It is 0 if chance can explain that variance, and None if the counts cannot show it.
    """
    read, pairs = counts.input, counts.change_pairs
    own = [each for each in read.families if read.family in (None, each.name)]
    copies = sum(each.copies or 0 for each in own) or read.records or 0
    outside = counts.table * OUTSIDE_CPG
    sites, changes = int(outside.sum()), int(outside[CHANGED].sum())
    if copies < 2 or not pairs or not 0 < changes < 0.7 * sites:
        return None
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
    """Return Gauss-Laguerre nodes and weights for a mean of 1 (Golub and Welsch 1969)."""
    shape, n = cv**-2, np.arange(_NODES)
    jacobi = np.diag(2 * n + shape) + np.diag(np.sqrt(n[1:] * (n[1:] + shape - 1)), -1)
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes / shape, vectors[0] ** 2
