"""The quantities that follow from a fit, each defined once, with their cluster-robust errors.

All but the stationary GC content are a weighted sum of the rates, or the ratio of two such sums.
A site's influence on a quantity is the gradient times its influence on the rates (the delta
method), and `sandwich` turns influences into errors.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.inference.evidence import POSITION, Evidence
from dinucfit.core.inference.fit import Fit, exposure, information, inverse
from dinucfit.core.inference.sandwich import Errors, sandwich
from dinucfit.core.inference.significance import t_quantile
from dinucfit.core.model.chain import Chain, chain_for
from dinucfit.core.model.motifs import signs
from dinucfit.core.model.stationary import gc_with_gradient
from dinucfit.core.processes import CPG, parameter_at, parameter_index, single_count
from dinucfit.core.result.base import Estimate, Status

CPG_RATIO, STATIONARY_GC, PRESENT_GC = "cpg_ratio", "stationary_gc", "present_gc"
OVERALL_RATE, AGE = "overall_rate", "age"
# A ratio whose denominator is within so many SDs of 0 can take any value, and has no error.
_LEAST_SDS = 3.0


class Quantity(NamedTuple):
    """weights · rates, or its ratio to over · rates. Either may have a row for each group."""

    weights: Floats
    over: Floats | None = None

    def evaluate(self, rates: Floats) -> Floats:
        """Return its value for each row of `rates`, or NaN if a rate that it needs is NaN."""
        value = _weighted_sum(self.weights, rates)
        if self.over is None:
            return value
        denominator = _weighted_sum(self.over, rates)
        return value / np.where(denominator > 0, denominator, np.nan)


def _weighted_sum(weights: Floats, rates: Floats) -> Floats:
    total: Floats = np.where(weights != 0, weights * rates, 0).sum(axis=-1)
    return total


def cpg_parameters(symmetric: bool) -> list[int]:
    """Return the parameters of the CpG transition: one, or without symmetry one for each strand."""
    return sorted({parameter_index(process, symmetric) for process in (CPG, "CG>TG")})


def cpg_model(symmetric: bool) -> Ints:
    """Return the model that defines the CpG ratio: the single-base rates and the CpG process."""
    return np.array([*range(single_count(symmetric)), *cpg_parameters(symmetric)])


def is_transversion(symmetric: bool, index: Ints) -> Bools:
    """Return which of a model's parameters are single-base transversions."""
    leaders = [parameter_at(i, symmetric).members[0] for i in index]
    return np.array(
        [not p.has_neighbor and (p.before in "AG") != (p.after in "AG") for p in leaders]
    )


def cpg_ratio(symmetric: bool, index: Ints) -> Quantity | None:
    """Return the CpG rate over the mean transversion rate, or None if the model lacks the first."""
    is_cpg, transversions = (
        np.isin(index, cpg_parameters(symmetric)),
        is_transversion(symmetric, index),
    )
    if is_cpg.sum() < len(cpg_parameters(symmetric)):
        return None
    return Quantity(is_cpg / is_cpg.sum(), transversions / transversions.sum())


def rate_per_site(chain: Chain, counts: Floats, index: Ints, *, outside_cpg: bool) -> Quantity:
    """Return the substitutions per site on ancestral sequence like that of `counts`.

    `counts` are by the chain's cells, for one group or with a row for each. Counting only the
    sites `outside_cpg` gives an age that does not depend on the CpG content.
    """
    plain = chain.plain
    sites = chain.by_age(counts).sum(axis=-1)[..., plain.cell_of].sum(axis=-1)
    if outside_cpg:
        triplet = np.arange(plain.states) // 4 ** (plain.width // 2 - 1) % 64
        sites = sites * (triplet // 4 != 6) * (triplet % 16 != 6)
    acts = plain.acts(index)[:, plain.cell_of].sum(axis=2) * signs(chain.symmetric, index)[:, None]
    return Quantity(sites @ acts.T / np.maximum(sites.sum(axis=-1, keepdims=True), 1))


def rate_outside_cpg(fit: Fit) -> float:
    """Return the substitutions per site, averaged over the ancestral sites that are in no CpG."""
    return float(
        rate_per_site(fit.chain, fit.counts, fit.index, outside_cpg=True).evaluate(fit.rates)
    )


@dataclass(frozen=True)
class Measurements:
    """Named quantities in each of some groups. A rate goes by the id of its process."""

    names: Sequence[str]
    # [group, quantity], with NaN where the data do not determine it.
    values: Floats
    # What the variance of each is proportional to, as that of a count is to its mean. For a
    # neighbor process that includes the single-base rate that it adds to. NaN for a GC content.
    levels: Floats
    errors: Errors
    # [group, quantity]: whether the delta method can give it an error.
    has_error: Bools

    @classmethod
    def concatenate(cls, several: Sequence["Measurements"]) -> "Measurements":
        return cls(
            several[0].names,
            np.concatenate([each.values for each in several]),
            np.concatenate([each.levels for each in several]),
            Errors.concatenate([each.errors for each in several]),
            np.concatenate([each.has_error for each in several]),
        )

    def select(
        self, groups: Ints | Bools | slice = slice(None), names: Sequence[str] | None = None
    ) -> "Measurements":
        """Return some groups, or some quantities."""
        columns = [self.names.index(name) for name in names or self.names]
        values, levels = self.values[groups][:, columns], self.levels[groups][:, columns]
        errors, has_error = self.errors.select(groups, columns), self.has_error[groups][:, columns]
        return Measurements(names or self.names, values, levels, errors, has_error)

    def __getitem__(self, name: str) -> Floats:
        return self.values[:, self.names.index(name)]

    @cached_property
    def _intervals(self) -> Floats:
        """[group, quantity] of the estimate, its SD and the two ends of its 95% interval.

        A rate's variance grows with it, so its interval leans upward, as Wilson's for a count.
        """
        variances, degrees = self.errors.variances()
        sds = np.where(self.has_error, np.sqrt(variances), np.nan)
        reach, is_share = t_quantile(degrees) * sds, np.isnan(self.levels)
        lean = np.where(is_share, 0, reach**2 / np.fmax(self.levels, 1e-100) / 2)
        half, highest = np.hypot(reach, lean), np.where(is_share, 1, np.inf)
        ends = [(self.values + lean + side * half).clip(0, highest) for side in (-1, 1)]
        return np.stack([self.values, sds, *ends], axis=-1)

    def estimate(self, name: str) -> Estimate:
        """Return a quantity of the first group. It lacks errors where they cannot be given."""
        value, sd, low, high = self._intervals[0, self.names.index(name)].tolist()
        if not np.isfinite([value, sd, low, high]).all():
            return Estimate(estimate=value if np.isfinite(value) else None)
        return Estimate(estimate=value, sd=sd, ci95=(low, high))

    def estimates(self, name: str) -> list[Estimate]:
        """Return a quantity of every group. It is null where it has no error."""
        return rounded_estimates(self._intervals[:, self.names.index(name)])


def rounded_estimates(numbers: Floats) -> list[Estimate]:
    """Return estimates from rows of a value, its SD and the ends of its interval.

    They have six digits, since the last ones depend on which groups were fitted together.
    """
    numbers = np.where(np.isfinite(numbers).all(axis=1, keepdims=True), numbers, np.nan)
    units = 10 ** (5 - np.floor(np.log10(numbers.clip(1e-17, 1e5))))
    return [
        Estimate(estimate=value, sd=sd, ci95=(low, high)) if sd >= 0 else Estimate(estimate=None)
        for value, sd, low, high in ((numbers * units).round() / units).tolist()
    ]


def influence_on_rates(evidence: Evidence, fits: Sequence[Fit]) -> tuple[Floats, Floats]:
    """Return a site's influence on each group's rates, and the counts that give their variance.

    The influence is I⁻¹ J / P as [group, rate, cell], for Fisher's information I. Each kind of
    change is taken to be likely enough to happen about once, so that a rate of 0 has an error too.
    """
    chain, totals = evidence.chain, evidence.chain.totals(evidence.counts)
    jacobian = np.array([fit.jacobian for fit in fits])
    probabilities = np.maximum([fit.probabilities for fit in fits], _least_rate(evidence))
    is_exposed = exposure(chain, evidence.counts, fits[0].index) > 0
    covariance = inverse(information(jacobian, totals / probabilities), is_exposed)
    return covariance @ (jacobian / probabilities[:, None]), totals * probabilities


def _least_rate(evidence: Evidence) -> Floats:
    """Return, as [group, 1], the rate of one change among the half of the sites open to it."""
    return np.minimum(2 / evidence.sites[:, None], 0.25)


def measure(
    evidence: Evidence,
    fits: Sequence[Fit],
    statuses: Sequence[Sequence[Status]],
    further: Mapping[str, Quantity] | None = None,
) -> Measurements:
    """Return the rates of one model in each group, and what follows from them, with their errors.

    That is the stationary GC content, the model's CpG ratio if it has one, and any `further`
    quantities. Rates are those at the group's mean age.
    """
    chain, index, ages = evidence.chain, fits[0].index, evidence.mean_ages[:, None]
    is_known = np.isin(statuses, ("ok", "at_zero"))
    rates = np.where(is_known, np.array([fit.rates for fit in fits]) * ages, np.nan)
    influence, expected = influence_on_rates(evidence, fits)
    influence *= ages[:, :, None]

    ids = [chain.parameter(i).id for i in index]
    quantities = {name: Quantity(unit) for name, unit in zip(ids, np.eye(len(ids)), strict=True)}
    if ratio := cpg_ratio(chain.symmetric, index):
        quantities[CPG_RATIO] = ratio
    quantities |= further or {}
    gc, gc_gradient = gc_with_gradient(chain.symmetric, index, rates)
    # 0 and 1 only say that no change was seen in one direction.
    values = [*(each.evaluate(rates) for each in quantities.values())]
    values.append(np.where((abs(gc - 0.5) < 0.5 - 1e-6) & evidence.is_directed, gc, np.nan))
    gradients = np.stack(
        [*(_gradient(each, rates) for each in quantities.values()), gc_gradient], 1
    )
    gradients = np.nan_to_num(gradients)

    through_age = None
    if evidence.ages_are_sampled and len(chain.ages) > 1:
        # A site of age a moves the mean age by (a − mean) / N, and all rates with it.
        relative = (np.tile(chain.ages, chain.plain.cells) / ages - 1) / evidence.sites[:, None]
        through_age = gradients @ np.nan_to_num(rates)[:, :, None] * relative[:, None]
    errors = sandwich(evidence, gradients @ influence, expected, through_age)

    table = np.column_stack(values)
    has_error, columns = np.isfinite(table), slice(len(ids))
    for k, (_, over) in enumerate(quantities.values()):
        if over is not None:
            denominator = errors.select(slice(None), range(len(ids))).transform(
                np.broadcast_to(over, rates.shape)[:, None]
            )
            sd = np.sqrt(denominator.site_variances[:, 0])
            has_error[:, k] &= _weighted_sum(over, table[:, columns]) > _LEAST_SDS * sd
    levels = _levels(evidence, index, rates, quantities)
    names = [*quantities, STATIONARY_GC]
    return Measurements(names, table, levels, errors.ignoring(~has_error), has_error)


def _gradient(quantity: Quantity, rates: Floats) -> Floats:
    """Return the derivatives by the rates, as [group, rate]."""
    if quantity.over is None:
        return np.broadcast_to(quantity.weights, rates.shape)
    ratio, denominator = quantity.evaluate(rates), _weighted_sum(quantity.over, rates)
    numerator = quantity.weights - ratio[:, None] * quantity.over
    gradient: Floats = numerator / denominator.clip(1e-100)[:, None]
    return gradient


def _levels(
    evidence: Evidence, index: Ints, rates: Floats, quantities: Mapping[str, Quantity]
) -> Floats:
    """Return `Measurements.levels`, with the stationary GC content last."""
    chain = evidence.chain
    is_single = index < chain.singles
    floored = np.maximum(np.nan_to_num(rates), _least_rate(evidence) * is_single)
    direct = chain_for(chain.symmetric).acts(index)
    adds_to = (direct @ direct.T > 0) & is_single & ~is_single[:, None]
    levels = []
    for weights, over in quantities.values():
        # A sum that has the single-base rates in it needs them only once.
        has_singles = (weights * is_single).any()
        levels.append(Quantity(weights if has_singles else weights + weights @ adds_to, over))
    return np.column_stack([*(each.evaluate(floored) for each in levels), np.nan * floored[:, 0]])


def measure_present_gc(evidence: Evidence) -> Measurements:
    """Return the GC content of the daughter in each group.

    The ancestor's sequence is given, so its positions are no source of error here.
    """
    chain, sites = evidence.chain, evidence.sites[:, None]
    daughter_base = np.arange(chain.cells) // (chain.plain.states * len(chain.ages))
    is_gc = np.isin(daughter_base, (1, 2))
    gc = evidence.counts @ is_gc[:, None] / sites
    clusterings = {name: each for name, each in evidence.clusterings.items() if name != POSITION}
    influence = ((is_gc - gc) / sites)[:, None]
    errors = sandwich(
        replace(evidence, clusterings=clusterings), influence, evidence.counts.clip(0)
    )
    return Measurements([PRESENT_GC], gc, np.nan * gc, errors, np.isfinite(gc))
