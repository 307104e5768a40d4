"""The likelihood-ratio test of strand symmetry."""

import numpy as np

from core.arrays import Floats
from core.inference.fit import Fit, fit_model
from core.inference.significance import log10_p_value
from core.model.chain import chain_for
from core.processes import parameter_index
from core.result.models import SymmetryTest


def symmetry_test(fit: Fit, table: Floats) -> SymmetryTest | None:
    """The fit's processes and their reverse complements: shared rates against separate ones."""
    shared, separate = (chain_for(symmetric, fit.chain.width) for symmetric in (True, False))
    pairs = np.array([*dict.fromkeys(parameter_index(p.id, True) for p in fit.parameters)])
    null = fit if fit.chain.symmetric else fit_model(shared, shared.fold(table), pairs)
    members = [parameter_index(m.id, False) for p in null.parameters for m in p.members]
    split = fit_model(separate, separate.fold(table), np.array(members), null.rates.repeat(2))
    if not (null.reliable and split.reliable) or "unidentifiable" in split.status:
        return None
    statistic = max(0.0, 2 * (split.log_likelihood - null.log_likelihood))
    return SymmetryTest(
        lrt=statistic, degrees_of_freedom=len(pairs), log10_p=log10_p_value(statistic, len(pairs))
    )
