"""The factor that calibrates −2 log λ on expected counts.

The statistic would be chi-square if the counts were independent draws with a known ancestor. They
are less certain than that, and neighboring windows overlap. For one added rate the statistic is
then too large by the ratio of the rate's real variance, taken from the scatter among blocks, to
the variance that the likelihood claims.
"""

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.inference.fit import inverse
from dinucfit.core.inference.optimizer import fisher_weights, information
from dinucfit.core.inference.selection import Contest


def statistic_scales(contest: Contest, blocks: Floats) -> Floats:
    """For each candidate. `blocks` is [block, cell]: what each block adds to the counts."""
    chain, counts, rates = contest.parent.chain, contest.parent.counts, contest.maxima.rates
    chances, jacobian = chain.jacobian(contest.index, rates)
    free = rates > 0
    free[:, -1] = True
    weights = fisher_weights(counts, chain.totals(counts), chances)
    covariance = inverse(information(jacobian, weights), free)[:, -1]
    by_cell = np.einsum("mk,mkc->mc", covariance, jacobian) / chances * (counts > 0)
    variance = len(blocks) * (blocks @ by_cell.T).var(axis=0, ddof=1)
    # An inferred ancestor cannot give more evidence than a known one. A ratio below 1 is noise.
    scales: Floats = np.maximum(variance / covariance[:, -1], 1)
    return scales
