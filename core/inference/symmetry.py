"""The likelihood-ratio test of strand symmetry."""

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.inference.fit import Fit, fit_model
from dinucfit.core.inference.significance import log10_p_value
from dinucfit.core.model.chain import chain_for
from dinucfit.core.processes import parameter_index
from dinucfit.core.result.base import Notice
from dinucfit.core.result.models import Model, SymmetryTest

# With enough data any difference is significant. A warning needs one that is also large.
_ALARMING_SDS = 4.0
_ALARMING_RATIO = 1.2


def check_symmetry(
    fit: Fit, model: Model, table: Floats
) -> tuple[SymmetryTest | None, list[Notice]]:
    """The fit's processes and their reverse complements: shared rates against separate ones."""
    if not fit.reliable:
        return None, []
    shared, separate = (chain_for(symmetric, fit.chain.width) for symmetric in (True, False))
    pairs = np.array([*dict.fromkeys(parameter_index(p.id, True) for p in fit.parameters)])
    null = fit if fit.chain.symmetric else fit_model(shared, shared.fold(table), pairs)
    members = [parameter_index(m.id, False) for p in null.parameters for m in p.members]
    split = fit_model(separate, separate.fold(table), np.array(members), null.rates.repeat(2))
    if not (null.reliable and split.reliable) or "unidentifiable" in split.status:
        return None, []
    statistic = max(0.0, 2 * (split.log_likelihood - null.log_likelihood))
    test = SymmetryTest(
        lrt=statistic, degrees_of_freedom=len(pairs), log10_p=log10_p_value(statistic, len(pairs))
    )
    return test, _notices(split, model) if fit.chain.symmetric else []


def _notices(split: Fit, model: Model) -> list[Notice]:
    differing = []
    contrasts = np.kron(np.eye(len(model.rates)), [1, -1])
    for rate, pair, contrast in zip(
        model.rates, split.rates.reshape(-1, 2), contrasts, strict=True
    ):
        # In a repeat the strands differ by the habits of its positions alone.
        sd = np.sqrt(contrast @ split.covariance @ contrast) * max(rate.position_sd_ratio or 1, 1)
        if np.ptp(pair) > _ALARMING_SDS * sd and pair.max() > _ALARMING_RATIO * pair.min():
            differing.append(f"{rate.label} ({pair[0]:.3g} and {pair[1]:.3g})")
    if not differing:
        return []
    message = (
        f"The two strands differ in {', '.join(differing)}. The table gives one rate for both. "
        "Turn symmetric off to measure each."
    )
    return [Notice(code="strands_differ", message=message, remedy={"symmetric": False})]
