"""Which candidate would win a step of the selection on a resampled table.

Refitting 48 candidates to 500 tables would cost ten times the whole analysis. Instead each
candidate's log-likelihood on a table is taken exactly at its fit to the data, and the gain of a
refit from there is taken from the quadratic approximation.
"""

import numpy as np

from dinucfit.core.arrays import Bools, Floats
from dinucfit.core.inference.fit import inverse
from dinucfit.core.inference.optimizer import fisher_weights, information
from dinucfit.core.inference.selection import Contest


class Rematch:
    def __init__(self, contest: Contest) -> None:
        parent, rates = contest.parent, contest.maxima.rates
        chain, counts = parent.chain, parent.counts
        self._parent = parent
        # Candidates that ended at zero have the parent's fit, whose derivatives are known.
        chances, jacobian = (each.copy() for each in contest.at_parent)
        moved = rates[:, -1] > 0
        if moved.any():
            chances[moved], jacobian[moved] = chain.jacobian(contest.index[moved], rates[moved])
        free = rates > 0
        free[:, -1] = True
        weights = fisher_weights(counts, chain.totals(counts), chances)
        self._covariance = inverse(information(jacobian, weights), free)
        self._log_ratio = np.log(chances / parent.probabilities)
        self._scores = jacobian / chances[:, None] * (counts > 0)
        self._own_rate = rates[:, -1:]
        self._scales = contest.scales[:, None]

    def winner_holds(self, tables: Floats) -> Bools:
        candidates, size, cells = self._scores.shape
        gradient = (self._scores.reshape(-1, cells) @ tables.T).reshape(candidates, size, -1)
        step = self._covariance @ gradient
        below_zero = np.minimum(self._own_rate + step[:, -1], 0)
        gain = ((gradient * step).sum(axis=1) - below_zero**2 / self._covariance[:, -1, -1:]) / 2
        height = self._log_ratio @ tables.T + gain
        baseline = self._parent_gain(tables)
        holds: Bools = ((height - baseline) / self._scales).argmax(axis=0) == 0
        return holds

    def _parent_gain(self, tables: Floats) -> Floats:
        parent = self._parent
        gradient = parent.jacobian @ (tables / parent.probabilities).T
        step = inverse(parent.information, parent.rates > 0) @ gradient
        gain: Floats = (gradient * step).sum(axis=0) / 2
        return gain
