"""P-values as logarithms: a statistic above 1,500 has one too small for a float."""

import math


def log10_p_value(statistic: float, degrees_of_freedom: int = 1, tests: int = 1) -> float:
    """The upper tail of the chi-square distribution, with Bonferroni's correction for `tests`."""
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
