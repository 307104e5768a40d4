"""How far a fit is misled by cutting the context off at 3 bases, or at 5.

The fitted model, run on a wider context, gives the table to expect if that model were the truth.
Whatever a fit then finds in that table beyond the model is the approximation's doing.
"""

from typing import NamedTuple

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.counts import FIVEMERS, triplet_table
from dinucfit.core.inference.estimates import NestedModels
from dinucfit.core.inference.fit import Fit, maximize_rates

# An artifact below this moves the root of the statistic by less than its own SD.
_NEGLIGIBLE_STATISTIC = 1.0
# The artifact comes out too small, because it is predicted from biased rates and a context that
# is itself cut off.
_MARGIN = 1.5


class Bias(NamedTuple):
    """The places of a model and of one of its rates, and that rate's bias in SDs."""

    sds: float
    model: int
    rate: int


class Approximation(NamedTuple):
    """What cutting off the context does to the models, each by its place in the table."""

    # For those whose added process it could have made: the −2 log λ that it alone would give.
    artifacts: dict[int, float]
    # For those with a neighbor process: how far it shifts each rate.
    biases: dict[int, Floats]
    # The largest of these, if it is over 1 SD.
    worst_bias: Bias | None


def assess_approximation(table: NestedModels, site_table: Ints, threshold: float) -> Approximation:
    """Return what the approximation does to the models of a site table."""
    chain = table.fits[0].chain.resembling()
    composition = _wider_composition(site_table, chain.width)
    artifacts, biases, large = {}, {}, []
    for k, (fit, model) in enumerate(zip(table.fits, table.models, strict=True)):
        if not fit.reliable or len(fit.index) == chain.singles:
            continue
        expected = _expected_counts(fit, composition)
        own = maximize_rates(chain, expected, fit.index, fit.rates)
        biases[k] = own.values[0] - fit.rates
        for j, rate in enumerate(model.rates):
            if rate.status == "ok" and (sds := abs(biases[k][j]) / (rate.sd or fit.sd[j])) > 1:
                large.append(Bias(sds, k, j))
        if k + 1 < len(table.models):
            child, lrt = table.fits[k + 1], table.models[k + 1].lrt or 0
            wider = maximize_rates(chain, expected, child.index, np.append(own.values[0], 0))
            artifact = 2 * float(wider.log_likelihood[0] - own.log_likelihood[0])
            # Without the process, the root of the statistic is the artifact's root plus noise.
            explained = _MARGIN * max(artifact, 0) ** 0.5 + threshold**0.5
            if artifact > _NEGLIGIBLE_STATISTIC and lrt**0.5 <= explained:
                artifacts[k + 1] = artifact
    return Approximation(artifacts, biases, max(large, default=None))


def _expected_counts(fit: Fit, composition: Floats) -> Floats:
    """Return the counts by the fit's cells, if its rates acted in the wider context."""
    wide = fit.chain.resembling(width=fit.chain.width + 2)
    probabilities = wide.probabilities(fit.index[None], fit.rates[None])[0]
    table = composition[:, None] * probabilities[wide.cell_of]
    return fit.chain.fold(table.reshape(4, -1, 4, 4).sum(axis=(0, 2)))


def _wider_composition(table: Ints, width: int) -> Floats:
    """Return the sites by the ancestral word that is one base longer at each end."""
    fivemers, rest = table[:FIVEMERS].sum(axis=1), table[FIVEMERS:].sum(axis=1)
    if width == 5:
        return _with_flanks(fivemers, fivemers)
    composition: Floats = fivemers + _with_flanks(rest, triplet_table(table).sum(axis=1))
    return composition


def _with_flanks(sites: Ints, frequencies: Ints) -> Floats:
    """Return the sites with a base added at each end, which follows the words' frequencies."""
    left, right = (frequencies + 1e-9).reshape(4, -1), (frequencies + 1e-9).reshape(-1, 4)
    before = (left / left.sum(axis=0)).repeat(4, axis=1)
    after = np.tile(right / right.sum(axis=1, keepdims=True), (4, 1))
    flanked: Floats = (before[:, :, None] * (sites[:, None] * after)).ravel()
    return flanked
