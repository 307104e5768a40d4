"""Where to start the refit of a resampled table.

Near the estimate the probabilities are almost quadratic in the rates, and the maximum of that
cheap stand-in is so near the true one that a single exact step usually finishes the refit.
"""

import numpy as np

from core.arrays import Floats
from core.inference.fit import Fit, inverse
from core.inference.optimizer import MAX_RATE, information

_STEPS = 6
_NUDGE = 1e-6


class WarmStart:
    def __init__(self, fit: Fit) -> None:
        size = len(fit.rates)
        nudged = fit.rates + _NUDGE * np.eye(size)
        _, jacobians = fit.chain.jacobian(np.tile(fit.index, (size, 1)), nudged)
        self._fit = fit
        self._hessians = (jacobians - fit.jacobian).reshape(size * size, -1) / _NUDGE
        curvature = information(fit.jacobian, fit.counts / fit.probabilities**2)
        self._covariance = inverse(curvature, fit.rates > 0)

    def __call__(self, tables: Floats) -> Floats:
        fit = self._fit
        rates = np.tile(fit.rates, (len(tables), 1))
        height, gradient = self._evaluate(tables, rates)
        for _ in range(_STEPS):
            trial = rates + gradient @ self._covariance
            # With few data the stand-in is poor, so it may not lead far.
            trial = trial.clip(fit.rates / 4, np.minimum(fit.rates + 0.5, MAX_RATE))
            reached, slope = self._evaluate(tables, trial)
            better = reached > height
            rates[better], height[better] = trial[better], reached[better]
            gradient[better] = slope[better]
        return rates

    def _evaluate(self, tables: Floats, rates: Floats) -> tuple[Floats, Floats]:
        fit, size = self._fit, rates.shape[1]
        shift = rates - fit.rates
        squares = (shift[:, :, None] * shift[:, None, :]).reshape(len(shift), -1)
        chances = fit.probabilities + shift @ fit.jacobian + (squares / 2) @ self._hessians
        chances = np.maximum(chances, fit.probabilities / 100)
        pulls = tables / chances
        bends = (pulls @ self._hessians.T).reshape(-1, size, size)
        gradient = pulls @ fit.jacobian.T + np.einsum("bk,bkl->bl", shift, bends)
        return np.einsum("bc,bc->b", tables, np.log(chances / fit.probabilities)), gradient
