"""Where to start the refit of a resampled table.

Near the estimate the probabilities are almost quadratic in the rates, and the maximum of that
cheap stand-in is so near the true one that a single exact step usually finishes the refit. Only
the least certain rate strays far enough to need cubic terms.
"""

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.inference.fit import Fit, inverse
from dinucfit.core.inference.optimizer import MAX_RATE, information

_STEPS = 4
_NUDGE = 1e-6
_CUBIC_NUDGE = 2e-3


class WarmStart:
    def __init__(self, fit: Fit) -> None:
        size = len(fit.rates)
        self._fit = fit
        curvature = information(fit.jacobian, fit.counts / fit.probabilities**2)
        self._covariance = inverse(curvature, fit.rates > 0)
        self._widest = widest = int(self._covariance.diagonal().argmax())
        nudges = np.vstack([_NUDGE * np.eye(size), _CUBIC_NUDGE * np.eye(size)[widest]])
        _, jacobians = fit.chain.jacobian(np.tile(fit.index, (size + 1, 1)), fit.rates + nudges)
        hessians = (jacobians[:size] - fit.jacobian) / _NUDGE
        self._hessians = hessians.reshape(size * size, -1)
        # The coefficients of each shift times the square of the widest one.
        self._cubics = (jacobians[-1] - fit.jacobian) / _CUBIC_NUDGE**2
        self._cubics -= hessians[widest] / _CUBIC_NUDGE
        self._cubics[widest] /= 3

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
        far = shift[:, self._widest, None]
        chances += (far**2 * shift) @ self._cubics
        chances = np.maximum(chances, fit.probabilities / 100)
        pulls = tables / chances
        bends = (pulls @ self._hessians.T).reshape(-1, size, size)
        gradient = pulls @ fit.jacobian.T + np.einsum("bk,bkl->bl", shift, bends)
        twists = pulls @ self._cubics.T
        gradient += far**2 * twists
        gradient[:, self._widest] += 2 * (far * shift * twists).sum(axis=1)
        return np.einsum("bc,bc->b", tables, np.log(chances / fit.probabilities)), gradient
