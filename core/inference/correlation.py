"""How a quantity goes with a covariate, among groups that may be neighbors along a genome."""

import numpy as np
from scipy import special

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.groups import Correlation

_FEWEST_PAIRS = 5


def correlate(x: Floats, y: Floats, steps: Ints | None) -> Correlation:
    """Return Spearman's and Pearson's coefficients over the groups that have both values.

    `steps` number the windows along the genome, far apart between sequences.
    """
    known = np.isfinite(x) & np.isfinite(y)
    x, y, steps = x[known], y[known], None if steps is None else steps[known]
    if len(x) < _FEWEST_PAIRS or not (np.ptp(x) and np.ptp(y)):
        none = Estimate(estimate=None)
        return Correlation(spearman=none, pearson=none, groups=len(x), effective_groups=None)
    spearman, effective = _coefficient(_ranks(x), _ranks(y), steps, is_ranks=True)
    pearson, _ = _coefficient(x, y, steps, is_ranks=False)
    return Correlation(
        spearman=spearman, pearson=pearson, groups=len(x), effective_groups=round(effective, 1)
    )


def _ranks(values: Floats) -> Floats:
    _, kind, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks: Floats = (np.cumsum(counts) - counts / 2)[kind]
    return ranks


def _coefficient(
    x: Floats, y: Floats, steps: Ints | None, *, is_ranks: bool
) -> tuple[Estimate, float]:
    """Return a coefficient, and the effective number of groups.

    The interval is Fisher's, for n / (1 + 2 Σ ρx(k) ρy(k)) independent groups, where ρ(k) is the
    autocorrelation at a distance of k windows (Bartlett 1935; Pyper and Peterman 1998). Ranks have
    1 + r²/2 times the variance (Bonett and Wright 2000)."""
    size, both = len(x), np.array([(each - each.mean()) / each.std() for each in (x, y)])
    r, factor = float(np.clip(both[0] @ both[1] / size, -1, 1)), 1.0
    for lag in range(1, min(size // 5, 200) + 1) if steps is not None else ():
        assert steps is not None
        later = np.searchsorted(steps, steps + lag).clip(0, size - 1)
        paired = np.flatnonzero(steps[later] == steps + lag)
        sums = (both[:, paired] * both[:, later[paired]]).sum(axis=1)
        factor += 2 * sums.prod() / max(len(paired), 1) / size
    effective = size / max(factor, 1)
    if effective <= 4 or abs(r) > 1 - 1e-9:
        return Estimate(estimate=round(r, 6), ci95=(-1, 1) if effective <= 4 else None), effective
    sd = np.sqrt((1 + is_ranks * r**2 / 2) / (effective - 3))
    reach = special.stdtrit(effective - 2, 0.975) * sd
    low, high = np.tanh(np.arctanh(r) + np.array([-reach, reach])).round(6)
    return Estimate(estimate=round(r, 6), sd=round(sd * (1 - r**2), 6), ci95=(low, high)), effective
