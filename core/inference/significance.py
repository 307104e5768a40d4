"""P-values, as logarithms, since a statistic above 1,500 has one too small for a float."""

import math

import numpy as np

from dinucfit.core.arrays import Floats

_Z95 = 1.959963984540054


def log10_p_value(statistic: float, degrees_of_freedom: int = 1, tests: float = 1) -> float:
    """Return the upper tail of χ², with Bonferroni's correction for so many `tests`."""
    if statistic <= 0:
        return 0.0
    half = statistic / 2
    # For whole degrees of freedom the tail is a finite sum (Abramowitz and Stegun, 26.4.4-5).
    odd = degrees_of_freedom % 2
    powers = [k + odd / 2 for k in range(degrees_of_freedom // 2)]
    terms = [power * math.log(half) - half - math.lgamma(power + 1) for power in powers]
    if odd:
        terms.append(_log_erfc(math.sqrt(half)))
    top = max(terms)
    log_tail = top + math.log(sum(math.exp(term - top) for term in terms))
    return min(0.0, (log_tail + math.log(tests)) / math.log(10))


def _log_erfc(x: float) -> float:
    if x < 25:
        return math.log(math.erfc(x))
    u = 1 / (2 * x * x)
    return -x * x - math.log(x * math.sqrt(math.pi)) + math.log(1 - u + 3 * u**2 - 15 * u**3)


def log10_p_of_trace(statistic: float, size: int, between: int, within: float) -> float:
    """Return the upper tail of a χ²-like statistic whose covariance was estimated.

    It compares `size` quantities among `between` + 1 groups, and the covariance has `within`
    degrees of freedom. That is the Lawley-Hotelling trace times `within`, whose distribution is
    close to an F distribution (McKeon 1974). For one quantity it is the F test itself.
    """
    from scipy.special import fdtrc  # Slow to import, and not needed by default.

    a, spare = size * between, within - size
    b, c = within, a / within
    if size > 1:
        b = 4 + (a + 2) / ((spare + between - 1) * (within - 1) / ((spare - 3) * spare) - 1)
        c = a * (b - 2) / (b * (spare - 1))
    probability = fdtrc(a, b, max(statistic, 0) / within / c)
    return round(float(np.log10(max(probability, 1e-300))), 3)


def t_quantile(degrees_of_freedom: Floats) -> Floats:
    """Return the SDs that a 95% interval reaches to each side, by Student's t."""
    if np.isinf(degrees_of_freedom).all():
        return np.full(np.shape(degrees_of_freedom), _Z95)
    from scipy.special import stdtrit

    return np.asarray(stdtrit(degrees_of_freedom, 0.975))
