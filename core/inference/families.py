"""`all_families`: every family under the CpG model, with strand symmetry and on triplets.

So all families are measured alike, whatever was selected for the one that is analyzed.
"""

import numpy as np

from dinucfit.core.inference.dataset import Dataset
from dinucfit.core.inference.group_fits import GroupModel, fit_groups
from dinucfit.core.inference.quantities import AGE, CPG_RATIO, Quantity, cpg_model, is_transversion
from dinucfit.core.parallel import Map
from dinucfit.core.processes import CPG
from dinucfit.core.progress import Progress
from dinucfit.core.result.base import Status
from dinucfit.core.result.document import FamilyFit

_NO_RATIO = "The rates are too uncertain to give a ratio."
_NOTES: dict[Status, str] = {
    "unidentifiable": "The consensus lacks a context that the model needs.",
    "saturated": "Saturated: too many sites have changed to measure every rate.",
    "not_converged": "The fit did not converge.",
    "at_zero": "A rate is 0, so the errors are rough.",
}
_A_TO_G, _C_TO_T, _CPG = np.eye(7)[4:]
_QUANTITIES = {
    "transversion_rate": Quantity(is_transversion(True, cpg_model(True)) / 4),
    "transition_rate": Quantity((_A_TO_G + _C_TO_T) / 2),
    "cpg_weight": Quantity(_C_TO_T, _C_TO_T + _CPG),
}


def compare_families(dataset: Dataset, progress: Progress, spread: Map) -> list[FamilyFit]:
    """Return the fits of the families that have `min_sites`."""
    families, parts = dataset.split_families()
    model = GroupModel(cpg_model(True), _QUANTITIES, tests_last=True)
    if not (fits := fit_groups(parts, model, progress, spread)):
        return []
    measured = fits.measurements["rates"]
    names = {"cpg_rate": CPG, "cpg_ratio": CPG_RATIO} | {name: name for name in _QUANTITIES}
    columns = {field: measured.estimates(name) for field, name in names.items()}
    has_ages = dataset.ages is not None
    described = []
    for k, number in enumerate(fits.groups):
        family, values = families[number], {field: own[k] for field, own in columns.items()}
        note = next((note for status, note in _NOTES.items() if status in fits.statuses[k]), None)
        lacks_ratio = None in (values["cpg_ratio"].estimate, values["cpg_weight"].estimate)
        if lacks_ratio and set(fits.statuses[k]) <= {"ok", "at_zero"}:
            note = _NO_RATIO
        fit = FamilyFit(
            **family.model_dump(include={"name", "repeat_class", "copies"}),
            sites=int(fits.sites[k]) if has_ages else family.sites,
            lrt=round(float(fits.statistics[k]), 3) if fits.statistics[k] >= 0 else None,
            note=note,
            **values,
        )
        if has_ages and np.isfinite(measured[AGE][k]):
            fit.mean_age = float(f"{measured[AGE][k]:.6g}")
            fit.age_cv = None if family.copies == 1 else round(float(fits.age_cvs[k]), 4)
        described.append(fit)
    return described
