"""The CpG model for many families at once.

Errors are asymptotic, which is what a bootstrap by site tends to. 500 refits for each of a
genome's 1,500 families would take minutes and add nothing to a comparison.
"""

from collections.abc import Sequence

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.inference.estimates import is_transversion
from dinucfit.core.inference.fit import Fit, fit_models
from dinucfit.core.model.chain import chain_for
from dinucfit.core.options import Options
from dinucfit.core.processes import CPG, parameter_index
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import FamilyFit
from dinucfit.core.result.input import Family

_Z95 = 1.959964
_NOTES = {
    "unidentifiable": "The consensus lacks a context that the model needs.",
    "saturated": "Saturated: too many sites have changed to measure every rate.",
    "not_converged": "The fit did not converge.",
    "at_zero": "A rate is 0, so the errors are rough.",
}
_INDEX = np.array([*range(6), parameter_index(CPG, symmetric=True)])
# Each quantity is a weighted sum of the seven rates, or the ratio of two.
_TRANSVERSION = is_transversion(True, _INDEX) / 4
_A_TO_G, _C_TO_T, _CPG = np.eye(7)[4:]


def fit_families(tables: Ints, families: Sequence[Family], options: Options) -> list[FamilyFit]:
    """Always with strand symmetry and triplets, so that all families are measured alike."""
    if not families:
        return []
    chain = chain_for(True, 3)
    counts = np.array([chain.fold(table) for table in tables])
    plain = fit_models(chain, counts, _INDEX[:-1])
    with_cpg = fit_models(chain, counts, _INDEX, np.array([[*fit.rates, 0] for fit in plain]))
    return [_describe(*each) for each in zip(families, plain, with_cpg, strict=True)]


def _describe(family: Family, plain: Fit, fit: Fit) -> FamilyFit:
    tested = plain.reliable and fit.reliable and fit.status[-1] != "unidentifiable"
    statistic = max(0.0, round(2 * (fit.log_likelihood - plain.log_likelihood), 3))
    return FamilyFit(
        name=family.name,
        repeat_class=family.repeat_class,
        copies=family.copies,
        sites=family.sites,
        transversion_rate=_quantity(fit, _TRANSVERSION),
        transition_rate=_quantity(fit, (_A_TO_G + _C_TO_T) / 2),
        cpg_rate=_quantity(fit, _CPG),
        cpg_ratio=_quantity(fit, _CPG, over=_TRANSVERSION),
        cpg_weight=_quantity(fit, _C_TO_T, over=_C_TO_T + _CPG),
        lrt=statistic if tested else None,
        note=next((note for status, note in _NOTES.items() if status in fit.status), None),
    )


def _quantity(fit: Fit, weights: Floats, over: Floats | None = None) -> Estimate:
    """weights · rates, or its ratio to over · rates. By the delta method, SD² = gᵀ I⁻¹ g."""
    value, gradient = weights @ fit.rates, weights
    if over is not None:
        if (denominator := over @ fit.rates) == 0:
            return Estimate(estimate=None)
        value /= denominator
        gradient = (weights - value * over) / denominator
    needed = (weights if over is None else weights + over) > 0
    if np.isnan(fit.known_rates[needed]).any():
        return Estimate(estimate=None)
    sd = np.sqrt(gradient @ fit.covariance @ gradient)
    # Rounded, because the last digits depend on which families were fitted together.
    numbers = (value, sd, max(0, value - _Z95 * sd), value + _Z95 * sd)
    estimate, error, low, high = (float(f"{number:.6g}") for number in numbers)
    return Estimate(estimate=estimate, sd=error, ci95=(low, high))
