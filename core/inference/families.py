"""The CpG model for many families at once.

Errors are asymptotic, which is what a bootstrap by site tends to. 500 refits for each of a
genome's 1,500 families would take minutes and add nothing to a comparison.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.counts import Counts, triplet_table
from dinucfit.core.inference.estimates import is_transversion
from dinucfit.core.inference.fit import Fit, fit_models
from dinucfit.core.inference.group_fits import Estimates, rounded
from dinucfit.core.model.chain import chain_for
from dinucfit.core.options import Options
from dinucfit.core.parallel import Map
from dinucfit.core.processes import CPG, parameter_index
from dinucfit.core.progress import Progress
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import FamilyFit
from dinucfit.core.result.input import Family

_Z95 = 1.959964
_NO_RATIO = "The rates are too uncertain to give a ratio."
_NOTES = {
    "unidentifiable": "The consensus lacks a context that the model needs.",
    "saturated": "Saturated: too many sites have changed to measure every rate.",
    "not_converged": "The fit did not converge.",
    "at_zero": "A rate is 0, so the errors are rough.",
}
_FAMILIES_AT_ONCE = 50
INDEX = np.array([*range(6), parameter_index(CPG, symmetric=True)])
# Each quantity is a weighted sum of the seven rates, or the ratio of two.
_TRANSVERSION = is_transversion(True, INDEX) / 4
_A_TO_G, _C_TO_T, _CPG = np.eye(7)[4:]


def compare_families(
    counts: Counts, options: Options, spread: Map, progress: Progress
) -> list[FamilyFit]:
    chosen = [
        (family, triplet_table(counts.by_family.table(family.name)))
        for family in counts.input.families
        if family.sites >= options.min_sites
    ]
    batches = [chosen[k : k + _FAMILIES_AT_ONCE] for k in range(0, len(chosen), _FAMILIES_AT_ONCE)]
    return [fit for batch in spread(fit_families, batches, progress) for fit in batch]


def fit_families(chosen: Sequence[tuple[Family, Ints]], progress: Progress) -> list[FamilyFit]:
    """Always with strand symmetry and triplets, so that all families are measured alike."""
    progress("Fitting all families", 0)
    families, tables = zip(*chosen, strict=True)
    chain = chain_for(True, 3)
    counts = np.array([chain.fold(table) for table in tables])
    plain = fit_models(chain, counts, INDEX[:-1])
    with_cpg = fit_models(chain, counts, INDEX, np.array([[*fit.rates, 0] for fit in plain]))
    return [
        describe(family, fit, fit.covariance, _statistic(without, fit))
        for family, without, fit in zip(families, plain, with_cpg, strict=True)
    ]


def _statistic(plain: Fit, fit: Fit) -> float | None:
    tested = plain.reliable and fit.reliable and fit.status[-1] != "unidentifiable"
    return 2 * (fit.log_likelihood - plain.log_likelihood) if tested else None


def describe(family: Family, fit: Fit, covariance: Floats, statistic: float | None) -> FamilyFit:
    quantity = partial(_quantity, Estimates(fit.known_rates[None], [covariance[None]]))
    ratio, weight = quantity(_CPG, _TRANSVERSION), quantity(_C_TO_T, _C_TO_T + _CPG)
    note = next((note for status, note in _NOTES.items() if status in fit.status), None)
    if None in (ratio.estimate, weight.estimate) and np.isfinite(fit.known_rates).all():
        note = _NO_RATIO
    return FamilyFit(
        **family.model_dump(include={"name", "repeat_class", "copies", "sites"}),
        transversion_rate=quantity(_TRANSVERSION),
        transition_rate=quantity((_A_TO_G + _C_TO_T) / 2),
        cpg_rate=quantity(_CPG),
        cpg_ratio=ratio,
        cpg_weight=weight,
        lrt=None if statistic is None else max(0.0, round(statistic, 3)),
        note=note,
    )


def _quantity(estimates: Estimates, weights: Floats, over: Floats | None = None) -> Estimate:
    value, sd = estimates.weighted(weights, over)
    return rounded(value, sd, (value - _Z95 * sd).clip(0), value + _Z95 * sd)[0]
