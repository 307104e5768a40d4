"""Whether groups differ in pattern, and how a quantity goes with a covariate along the genome."""

from typing import NamedTuple

import numpy as np
from scipy import special

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.inference.fit import inverse
from dinucfit.core.inference.group_fits import BlockTables, Scatter, site_scores, square_root
from dinucfit.core.progress import Progress
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.groups import Correlation, GroupTest, RateTest

_LOG10_LEVEL = float(np.log10(0.05))
_FEWEST_PAIRS = 5
# Relative to independent sites, in any direction. The F distribution allows for a scatter that is
# low by chance, so a floor of 1 costs much power. At 0.7, many small windows differ too often.
_LEAST_SCATTER = 0.85


class _Deviations(NamedTuple):
    """Each group's rates over its multiple of the common pattern, less 1, with their covariance."""

    values: Floats
    covariances: Floats

    def statistic(self, rates: list[int]) -> float:
        """The weighted squares that are left of these rates when each group has a scale and each
        rate a level (generalized least squares)."""
        values = self.values[:, rates]
        weights = np.linalg.inv(self.covariances[:, rates][:, :, rates])
        along = weights.sum(axis=2, keepdims=True)
        weights = weights - along * along.mT / along.sum(axis=1, keepdims=True)
        pulls = (weights @ values[:, :, None])[:, :, 0]
        # A level common to all rates is a scale, so the last is held at 0.
        total, matrix = pulls.sum(axis=0)[:-1], weights.sum(axis=0)[:-1, :-1]
        return max(0.0, float((pulls * values).sum() - total @ np.linalg.solve(matrix, total)))


def compare_patterns(
    tables: BlockTables, index: Ints, rates: Floats, mean_ages: Floats, progress: Progress
) -> GroupTest | None:
    """The score test of rates[g] = scale[g] × pattern, as a multivariate analysis of variance of
    the blocks' scores. It is made where that holds, so it keeps its level with few substitutions.

    `rates` are the groups' own, NaN for one that no group determines. None without enough blocks.
    """
    pattern = np.average(np.nan_to_num(rates), axis=0, weights=tables.counts.sum(axis=1))
    free = np.flatnonzero(pattern > 0)
    if len(free) < 2:
        return None
    scales = np.nansum(rates, axis=1).clip(pattern.sum() / 100) / pattern.sum() / mean_ages
    steps, roots, scatters = [], [], []
    for rows, batch in tables.batches("Comparing the groups", progress):
        step, root, scatter = _under_one_pattern(batch, index[free], pattern[free], scales[rows])
        steps.append(step)
        roots.append(root)
        scatters.append(scatter)
    root = np.concatenate(roots)
    # A group that holds most of the information sets the pattern, and hardly deviates from it.
    information = 1 / np.linalg.det(root) ** (2 / len(free))
    matrix, freedom = Scatter.joined(scatters).mean(1 - information / information.sum())
    if freedom <= len(free) + 3:
        return None
    values, vectors = np.linalg.eigh(matrix)
    matrix = (vectors * values.clip(_LEAST_SCATTER)) @ vectors.T
    deviations = _Deviations(np.concatenate(steps), root @ matrix @ root.mT)

    size, between = len(free), len(rates) - 1
    statistic = deviations.statistic(list(range(size)))
    log10_p = _log10_p(statistic, size - 1, between, freedom)
    each, differing = _test_rates(deviations, between, freedom, log10_p < _LOG10_LEVEL)
    return GroupTest(
        groups=len(rates),
        statistic=round(statistic * (freedom - size) / freedom, 3),
        degrees_of_freedom=(size - 1) * between,
        log10_p=log10_p,
        differ=log10_p < _LOG10_LEVEL,
        rates=[
            RateTest(process=tables.chain.parameters[i].id, differs=k in differing, log10_p=each[k])
            for k, i in enumerate(index[free].tolist())
        ],
    )


def _under_one_pattern(
    tables: BlockTables, index: Ints, pattern: Floats, scales: Floats
) -> tuple[Floats, Floats, Scatter]:
    """Each group's scoring step and its L, both relative to the rates, and its blocks' scatter."""
    chain, counts = tables.chain, tables.counts
    for _ in range(2):
        # The step makes up for a scale that is a little off, so groups can share their Jacobian.
        logs, own = np.unique(np.log(scales).round(2), return_inverse=True)
        scales, rates = np.exp(logs[own]), np.outer(np.exp(logs), pattern)
        chances, jacobian = chain.jacobian(np.broadcast_to(index, rates.shape), rates)
        chances, jacobian = chances[own], (jacobian * rates[:, :, None])[own]
        scores, information = site_scores(chain, counts, chances, jacobian)
        gradient = scores @ (counts - chain.totals(counts) * chances)[:, :, None]
        scales = scales * (1 + gradient.sum(axis=(1, 2)) / information.sum(axis=(1, 2))).clip(
            0.2, 5
        )
    covariance = inverse(information, np.ones(len(index), bool))
    root = square_root(covariance)
    # How much the blocks differ in scale has no bearing on the pattern.
    along = np.linalg.solve(root, np.ones((len(root), len(index), 1)))
    across = np.eye(len(index)) - along * along.mT / (along.mT @ along)
    return (covariance @ gradient)[:, :, 0], root, tables.scatter(across @ root.mT @ scores)


def _test_rates(
    deviations: _Deviations, between: int, freedom: float, differ: bool
) -> tuple[dict[int, float], list[int]]:
    """A rate that differs makes all others differ from their common scale. So the most significant
    one is set aside, and the rest are tested again without it."""
    rest, found = list(range(deviations.values.shape[1])), {}
    tests, differing = len(rest), list[int]()
    while len(rest) > 1:
        whole = deviations.statistic(rest)
        gains = {k: whole - deviations.statistic([i for i in rest if i != k]) for k in rest}
        for k, gain in gains.items():
            found[k] = min(0.0, round(_log10_p(gain, 1, between, freedom) + np.log10(tests), 3))
        worst = max(rest, key=gains.__getitem__)
        if not differ or found[worst] >= _LOG10_LEVEL:
            break
        differing.append(worst)
        rest.remove(worst)
    # Of two rates that differ from each other, neither is the standard.
    return found, differing + rest * (len(rest) == 1)


def _log10_p(statistic: float, size: int, between: int, within: float) -> float:
    """Of the Lawley-Hotelling trace times `within`, by the F approximation of McKeon (1974)."""
    a, spare = size * between, within - size
    b = 4 + (a + 2) / ((spare + between - 1) * (within - 1) / ((spare - 3) * spare) - 1)
    c = a * (b - 2) / (b * (spare - 1))
    chance = special.fdtrc(a, b, max(statistic, 0) / within / c)
    return round(float(np.log10(max(chance, 1e-300))), 3)


def correlate(x: Floats, y: Floats, steps: Ints | None) -> Correlation:
    """`steps` number the windows along the genome, far apart between sequences."""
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
    """Fisher's interval, for n / (1 + 2 Σ ρx(k) ρy(k)) independent groups, where ρ(k) is the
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
