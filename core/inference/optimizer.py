"""Maximum likelihood with rates ≥ 0, for many tables or models at once.

Every step uses the exact likelihood and gradient. Only the curvature is approximate, which
changes the path but not the maximum: it is built from the derivatives at the start, and those
are renewed for a fit that is slow to converge.
"""

from dataclasses import dataclass

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.inference.box_step import box_step
from dinucfit.core.model.chain import Chain
from dinucfit.core.threads import map_in_threads

# Far into saturation. The cost of the likelihood grows with the rates.
MAX_RATE = 30.0
# A fit ends with the step that promises less log-likelihood than this. Such a step is shorter
# than 0.0001 standard deviations, and what remains after it is shorter still.
TOLERANCE = 2e-9
MAX_ITERATIONS = 150
_STEPS_ON_FIRST_DERIVATIVES = 5
_BATCH_CELLS = 2**16


@dataclass(frozen=True)
class Maxima:
    rates: Floats
    log_likelihood: Floats
    converged: Bools


def maximize(
    chain: Chain,
    counts: Floats,
    index: Ints,
    start: Floats,
    nearby_jacobian: Floats | None = None,
    tolerance: float = TOLERANCE,
) -> Maxima:
    """Fit each row of `counts` with that row of `index`. A single row serves the whole batch.

    `nearby_jacobian`, taken at or near `start`, saves computing it. A rate whose context is absent
    from its table stays where it starts.
    """
    counts, index, start = np.atleast_2d(counts), np.atleast_2d(index), np.atleast_2d(start)
    batch = max(len(counts), len(index), len(start))
    length = _BATCH_CELLS // chain.cells

    def fit_from(first: int) -> Maxima:
        rows = np.arange(first, min(first + length, batch))
        tables, models, rates = (each[rows % len(each)] for each in (counts, index, start))
        if nearby_jacobian is None:
            _, jacobian = chain.jacobian(models, rates)
        else:
            jacobian = nearby_jacobian[rows % len(nearby_jacobian)]
        return _climb(chain, tables, models, rates, jacobian, tolerance)

    parts = list(map_in_threads(fit_from, range(0, batch, length)))
    return Maxima(
        np.concatenate([part.rates for part in parts]),
        np.concatenate([part.log_likelihood for part in parts]),
        np.concatenate([part.converged for part in parts]),
    )


def exposure(chain: Chain, counts: Floats, index: Ints) -> Floats:
    """For each parameter, the ancestral sites on which it acts."""
    sites = chain.totals(counts) @ chain.direct.T
    return np.take_along_axis(
        sites, np.broadcast_to(index, (*sites.shape[:-1], index.shape[-1])), -1
    )


def fisher_weights(counts: Floats, totals: Floats, probabilities: Floats) -> Floats:
    """N/p for each cell, kept finite for an empty cell that a rate of zero makes impossible."""
    least = np.where(counts > 0, 0, 1 / np.maximum(totals, 1))
    return totals / np.maximum(probabilities, least)


def information(jacobian: Floats, weights: Floats) -> Floats:
    return (jacobian * weights[..., None, :]) @ jacobian.swapaxes(-1, -2)


def _climb(
    chain: Chain,
    counts: Floats,
    index: Ints,
    rates: Floats,
    jacobian: Floats,
    tolerance: float,
) -> Maxima:
    batch = len(rates)
    totals = chain.totals(counts)
    movable = exposure(chain, counts, index) > 0
    rounding = 1e-14 * counts.sum(axis=1)
    probabilities, gradient = chain.score(index, rates, counts)
    height = (counts * np.log(probabilities)).sum(axis=1)

    step, turn, gain = np.zeros_like(rates), np.zeros_like(rates), np.full(batch, np.inf)
    converged = np.zeros(batch, dtype=bool)
    moved = np.arange(batch)
    for iteration in range(MAX_ITERATIONS):
        if iteration >= _STEPS_ON_FIRST_DERIVATIVES and iteration % 2 and len(moved):
            jacobian[moved] = chain.jacobian(index[moved], rates[moved])[1]
        seen, chance, here = counts[moved], probabilities[moved], rates[moved]
        # Fisher's weights are the surer far from the maximum, the observed ones the faster near it.
        fisher = fisher_weights(seen, totals[moved], chance)
        near = gain[moved, None] < rates.shape[1] * 3
        weights = np.where(near, seen / chance**2 + 1e-3 * fisher, fisher)
        step[moved], gain[moved] = box_step(
            gradient[moved],
            _corrected(information(jacobian[moved], weights), step[moved], turn[moved] * near),
            -here * movable[moved],
            np.minimum(here + 1, MAX_RATE - here) * movable[moved],
        )
        done = moved[gain[moved] < tolerance]
        rates[done] += step[done]
        height[done] += gain[done]
        converged[done] = True

        rows = np.flatnonzero(~converged)
        if not len(rows):
            break
        trial = rates[rows] + step[rows]
        chance, slope = chain.score(index[rows], trial, counts[rows])
        reached = (counts[rows] * np.log(chance)).sum(axis=1)
        # Far from the maximum the promise can be absurd, and any clear rise will do.
        good = reached - height[rows] >= np.minimum(gain[rows] / 10, 1) - rounding[rows]
        moved, overshot = rows[good], rows[~good]
        rates[moved], height[moved] = trial[good], reached[good]
        turn[moved] = gradient[moved] - slope[good]
        probabilities[moved], gradient[moved] = chance[good], slope[good]
        step[overshot] *= 0.4
        gain[overshot] *= 0.4
    return Maxima(rates, height, converged)


def _corrected(curvature: Floats, step: Floats, turn: Floats) -> Floats:
    """The BFGS update, by which the gradient's `turn` over the last step sets the curvature
    along it. The information leaves out second derivatives, which matter near saturation."""
    predicted = (curvature @ step[:, :, None])[:, :, 0]
    expected, found = (step * predicted).sum(axis=1), (step * turn).sum(axis=1)
    usable = (found > expected / 1000) & (found < expected * 1000)
    for vector, size, sign in (predicted, expected, -1), (turn, found, 1):
        scaled = vector[usable] / np.sqrt(size[usable, None])
        curvature[usable] += sign * scaled[:, :, None] * scaled[:, None, :]
    return curvature
