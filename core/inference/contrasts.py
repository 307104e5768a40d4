"""Whether groups differ: first in their overall rate, and then in the pattern of their rates.

Each test is a weighted analysis of variance. A group's deviation from the common value is weighed
by the covariance that it would have if the groups did not differ, so the tests keep their level
with few substitutions. Where the clusters are *shared*, as the positions of one consensus are by
all windows, what a cluster does to all groups alike cancels.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.inference.quantities import OVERALL_RATE, Measurements, rounded_estimates
from dinucfit.core.inference.sandwich import ClusterInfluences, Errors
from dinucfit.core.inference.significance import log10_p_of_trace, t_quantile
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.groups import GroupTest, RateTest, SpeedTest

_LOG10_LEVEL = float(np.log10(0.05))
# Relative to independent sites, in any direction. The F distribution allows for a variance that is
# low by chance, so a floor of 1 costs much power. At 0.7, many small windows differ too often.
_LEAST_VARIANCE = 0.85
# Beyond the number of quantities, the degrees of freedom that the F approximation needs.
_SPARE_DEGREES = 4
# On the variances, since ages and the effects of positions are skewed, and not normal.
_MARGIN = 1.1


@dataclass(frozen=True)
class _Deviations:
    """Some quantities in each group, whose differences between the groups are in question."""

    # [group, quantity]
    values: Floats
    # [group, quantity, quantity], as if the groups were independent.
    covariances: Floats
    # Of the covariances. Infinite where they are by site alone.
    degrees_of_freedom: float

    @property
    def is_testable(self) -> bool:
        size = self.values.shape[1]
        return (size + _SPARE_DEGREES if size > 1 else 1) < self.degrees_of_freedom < np.inf

    def statistic(self, combinations: Floats | None = None) -> float:
        """Return the weighted squares around the common value (generalized least squares), of all
        quantities or of their `combinations`, which are rows of coefficients."""
        values, covariances = self.values, self.covariances
        if combinations is not None:
            values, covariances = (
                values @ combinations.T,
                combinations @ covariances @ combinations.T,
            )
        weights = np.linalg.inv(covariances)
        weighted = (weights @ values[:, :, None])[:, :, 0]
        common = np.linalg.solve(weights.sum(axis=0), weighted.sum(axis=0))
        return max(0.0, float((weighted * (values - common)).sum()))

    def log10_p(self, statistic: float, size: int) -> float:
        """Return the p-value of a statistic that compares so many quantities."""
        return log10_p_of_trace(statistic, size, len(self.values) - 1, self.degrees_of_freedom)

    def summarize(self) -> SpeedTest:
        """Return the test of all quantities."""
        (groups, size), degrees = self.values.shape, self.degrees_of_freedom
        log10_p = self.log10_p(statistic := self.statistic(), size)
        # This makes its mean the degrees of freedom, where it has a mean.
        scaling = max(degrees - size - 1, 1) / degrees
        return SpeedTest(
            groups=groups,
            statistic=round(statistic * scaling, 3),
            degrees_of_freedom=size * (groups - 1),
            log10_p=log10_p,
            differ=log10_p < _LOG10_LEVEL,
        )


def compare_speeds(
    measured: Measurements, sites: Floats, shared: Collection[str]
) -> SpeedTest | None:
    """Return the test that all groups have one overall rate, or None without enough clusters."""
    overall = measured.select(names=[OVERALL_RATE])
    common = np.average(overall.values, axis=0, weights=sites) * np.ones_like(overall.values)
    if not common.any():
        return None
    errors = replace(_errors_at(overall, common, common), changes=sites * common[:, 0])
    deviations = _pool(overall.values / common, errors, shared)
    return deviations.summarize() if deviations.is_testable else None


def compare_patterns(
    measured: Measurements, processes: Sequence[str], sites: Floats, shared: Collection[str]
) -> GroupTest | None:
    """Return the test of rates[group] = scale[group] × pattern, or None without enough clusters.

    `measured` has the overall rate besides those of the `processes`. A rate that is 0 in all
    groups, or that no group determines, is left out.
    """
    processes = [name for name in processes if measured[name].sum() > 0]
    if len(processes) < 2:
        return None
    rates, overall = measured.select(names=processes), measured[OVERALL_RATE]
    scales = (overall / np.average(overall, weights=sites)).clip(0.01)[:, None]
    expected = scales * np.average(rates.values, axis=0, weights=sites)
    # A level has a floor, which must not enter the mean.
    added_to = np.average(rates.levels - rates.values, axis=0, weights=sites)
    is_neighbor = np.array([len(name) > len("A>C") for name in processes])
    errors = _errors_at(rates, expected, expected + scales * added_to * is_neighbor)

    # A group's scale cancels when each rate is set against the most precise one.
    reference = int(errors.site_variances.mean(axis=0).argmin())
    contrasts = _against(reference, range(len(processes)), len(processes))
    errors = errors.transform(np.broadcast_to(contrasts, (len(sites), *contrasts.shape)))
    deviations = _pool(rates.values / expected @ contrasts.T, errors, shared)
    if not deviations.is_testable:
        return None
    test = deviations.summarize()
    log10_ps, differing = _test_rates(deviations, reference, test.differ)
    by_rate = [
        RateTest(process=name, differs=k in differing, log10_p=log10_ps[k])
        for k, name in enumerate(processes)
    ]
    return GroupTest(**dict(test), rates=by_rate)


def measure_ratio(measured: Measurements, name: str, shared: Collection[str]) -> Estimate:
    """Return a quantity in the second of two groups over that in the first.

    The interval is symmetric for the logarithm.
    """
    own = measured.select(names=[name])
    values = own.values[:, 0]
    if not (own.has_error.all() and (values**2 > own.errors.site_variances[:, 0]).all()):
        return Estimate(estimate=None)
    deviations = _pool(own.values, own.errors.transform(1 / values[:, None, None]), shared)
    ratio, sd = values[1] / values[0], np.sqrt(deviations.covariances.sum())
    reach = min(float(t_quantile(np.array(deviations.degrees_of_freedom)) * sd), 100)
    numbers = ratio * np.array([[1, sd, np.exp(-reach), np.exp(reach)]])
    return rounded_estimates(numbers)[0]


def _errors_at(measured: Measurements, values: Floats, levels: Floats) -> Errors:
    """Return the errors relative to other `values`, with the variance by site that the quantities
    would have at other `levels`."""
    factors = np.sqrt(levels / measured.levels)
    by_site = measured.errors.by_site * factors[:, :, None] * factors[:, None]
    relative = np.eye(values.shape[1]) / values[:, None]
    return replace(measured.errors, by_site=by_site).transform(relative)


def _against(reference: int, rates: Sequence[int], size: int) -> Floats:
    """Return a row for each of the other `rates` that subtracts the reference from it."""
    unit = np.eye(size)
    contrasts: Floats = unit[[k for k in rates if k != reference]] - unit[reference]
    return contrasts


def _pool(values: Floats, errors: Errors, shared: Collection[str]) -> _Deviations:
    """Return the values with covariances that the clusters of all groups estimate together.

    A group's covariance is φ L Φ Lᵀ. L Lᵀ is its covariance by site, φ its own mean variance
    factor, and Φ the same for all groups. A group that holds most of the information sets the
    common value and hardly deviates from it, so it weighs little in Φ.
    """
    groups, size = values.shape
    root = _cholesky(errors.by_site)
    precision = np.exp(-np.log(np.diagonal(root, axis1=1, axis2=2)).mean(axis=1) * 2)
    apart = errors
    for _ in range(3):
        variances, own_degrees = apart.variances(as_weights=True)
        factors = (variances / errors.site_variances).mean(axis=1)
        shares = precision / factors / (precision / factors).sum()
        apart = _without_common_effects(errors, shares, shared)

    unit, weights = np.eye(size), (1 - shares).clip(1e-9)
    by_site = np.average(1 / factors, weights=weights)
    matrix, noise = by_site * unit, []
    for name, (influences, degrees) in apart.by_cluster.items():
        degrees = degrees.mean(axis=1)
        if not (own := weights * degrees.clip(0, 1)).any():
            continue
        own = own / own.sum()
        whitened = np.linalg.solve(root, influences.mT) * np.sqrt(own / factors)[:, None, None]
        part = (whitened @ whitened.mT).sum(axis=0)
        matrix += part - (own / factors).sum() * unit
        pooled_degrees = 1 / (own**2 / degrees.clip(1e-100)).sum()
        if name in shared:
            pooled_degrees = min(pooled_degrees, (groups - 1) * degrees.max())
        noise.append(max(part.trace() / size, by_site) ** 2 / pooled_degrees)
    variances, axes = np.linalg.eigh(matrix)
    variances = variances.clip(_LEAST_VARIANCE * by_site)
    level = max(variances.mean(), by_site)
    # Weights that are estimated make the statistic a little too large (Welch 1951).
    factors *= _MARGIN + 4 * (groups - 2) / (groups + 1) * np.mean(1 / own_degrees)
    covariances = factors[:, None, None] * root @ ((axes * variances) @ axes.T) @ root.mT
    return _Deviations(values, covariances, level**2 / sum(noise) if noise else np.inf)


def _without_common_effects(errors: Errors, shares: Floats, shared: Collection[str]) -> Errors:
    """Return errors in which a shared cluster counts only as far as it sets a group apart from
    the mean of all, in which the groups have these `shares`."""
    by_cluster = dict(errors.by_cluster)
    for name in by_cluster.keys() & shared:
        influences, degrees = by_cluster[name]
        apart = influences - np.tensordot(shares, influences, axes=1)
        scale = np.sqrt((1 - shares).clip(1e-12))[:, None, None]
        by_cluster[name] = ClusterInfluences(apart / scale, degrees)
    return replace(errors, by_cluster=by_cluster)


def _cholesky(covariances: Floats) -> Floats:
    """Return Cholesky's L, also where a quantity has no variance or two cannot be told apart."""
    sd = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2).clip(1e-60))[:, :, None]
    unit = np.eye(sd.shape[1])
    correlations = np.where(unit > 0, 1 + 1e-6, covariances / (sd * sd.mT))
    root: Floats = sd * np.linalg.cholesky(correlations)
    return root


def _test_rates(
    deviations: _Deviations, reference: int, differ: bool
) -> tuple[dict[int, float], list[int]]:
    """Return each rate's p-value, and the rates that differ.

    A rate that differs makes all others differ from their common scale. So the most significant
    one is set aside, and the rest are tested again without it.
    """
    size = deviations.values.shape[1] + 1

    def statistic(rates: list[int]) -> float:
        if len(rates) < 2:
            return 0.0
        return deviations.statistic(np.delete(_against(rates[0], rates, size), reference, axis=1))

    rest, log10_ps, differing = list(range(size)), {}, list[int]()
    while len(rest) > 1:
        whole = statistic(rest)
        gains = {k: whole - statistic([i for i in rest if i != k]) for k in rest}
        for k, gain in gains.items():
            log10_ps[k] = min(0.0, round(deviations.log10_p(gain, 1) + np.log10(size), 3))
        worst = max(rest, key=gains.__getitem__)
        if not differ or log10_ps[worst] >= _LOG10_LEVEL:
            break
        differing.append(worst)
        rest.remove(worst)
    # Of two rates that differ from each other, neither is the standard.
    return log10_ps, differing + rest * (len(rest) == 1)
