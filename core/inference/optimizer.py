"""The one optimizer: Newton steps within bounds, for a batch of likelihoods at once.

Every step uses the exact likelihood and gradient. Only the curvature is approximate, which changes
the path but not the maximum. So each kind of likelihood supplies the one that it can get cheaply.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints

# Far into saturation. The cost of the likelihood grows with the rates.
MAX_RATE = 30.0
# Keeps the equations solvable when two parameters cannot be told apart.
_RIDGE = 1e-10
_ROUNDING = 1e-12


class Objective(Protocol):
    """A batch of log-likelihoods. `rows` says for which of them `values` has a row."""

    # For each, the number of observations, which sets its rounding error.
    sites: Floats

    def evaluate(self, rows: Ints, values: Floats) -> tuple[Floats, Floats]:
        """The log-likelihoods and their gradients."""

    def curvature(self, rows: Ints, values: Floats, step: Floats, change: Floats) -> Floats:
        """A positive definite stand-in for minus the Hessian, where each row was last evaluated.

        `step` led there, and the gradient fell by `change` over it. Both are zero at the start.
        """


@dataclass(frozen=True)
class Maxima:
    values: Floats
    log_likelihood: Floats
    converged: Bools


def maximize(
    objective: Objective,
    start: Floats,
    free: Bools,
    tolerance: float,
    iterations: int,
    sums: Sequence[Floats] = (),
) -> Maxima:
    """Each row's maximum over its `free` values, which stay between 0 and `MAX_RATE`.

    A row ends with the step that promises less log-likelihood than `tolerance`, and so is shorter
    than √(2 tolerance) standard deviations. A step that gains less than a tenth of its promise is
    shortened and tried again (Armijo's rule).

    `sums` may give each row some weighted sums of its values, as [sum, value], that stay at 0 or
    above too.
    """
    values, moved = start.copy(), np.arange(len(start))
    log_likelihood, gradient = objective.evaluate(moved, start)
    step, change = np.zeros_like(values), np.zeros_like(values)
    gain, converged = np.zeros(len(start)), np.zeros(len(start), dtype=bool)
    for _ in range(iterations):
        if len(moved):
            here = values[moved]
            curvature = objective.curvature(moved, here, step[moved], change[moved])
            step[moved], gain[moved] = newton_step(here, gradient[moved], curvature, free[moved])
            for row, own in zip(moved.tolist(), curvature, strict=True) if sums else ():
                if (sums[row] @ (values[row] + step[row])).min(initial=0) < -_ROUNDING:
                    step[row], gain[row] = _step_within(
                        sums[row], values[row], gradient[row], own, free[row]
                    )
        done = moved[gain[moved] < tolerance]
        values[done] += step[done]
        log_likelihood[done] += gain[done]
        converged[done] = True

        rows = np.flatnonzero(~converged)
        if not len(rows):
            break
        trial = values[rows] + step[rows]
        reached, slope = objective.evaluate(rows, trial)
        # Far from the maximum the promise can be absurd, and any clear rise will do.
        needed = np.minimum(gain[rows] / 10, 1) - 1e-14 * objective.sites[rows]
        good = reached - log_likelihood[rows] >= needed
        moved, overshot = rows[good], rows[~good]
        change[moved] = gradient[moved] - slope[good]
        values[moved], gradient[moved] = trial[good], slope[good]
        log_likelihood[moved] = reached[good]
        step[overshot] *= 0.4
        gain[overshot] *= 0.4
    return Maxima(values, log_likelihood, converged)


def newton_step(
    values: Floats, gradient: Floats, curvature: Floats, free: Bools
) -> tuple[Floats, Floats]:
    """For each row the step d that raises g·d − ½ d·H·d within the bounds, and that gain.

    The step heads for the maximum until a bound stops one value, holds that one, and heads on with
    the others (an active set). The gain is zero only at the constrained maximum. A value v rises by
    v + 1 at most, since the quadratic does not hold that far.
    """
    lower, upper = -values * free, np.minimum(values + 1, MAX_RATE - values) * free
    size = gradient.shape[1]
    diagonal = np.arange(size)
    scale = 1 / np.sqrt(np.maximum(curvature[:, diagonal, diagonal], 1e-100))
    matrix = curvature * scale[:, :, None] * scale[:, None, :]
    matrix[:, diagonal, diagonal] = 1 + _RIDGE
    slope, low, high = gradient * scale, lower / scale, upper / scale

    held = ((lower >= 0) & (gradient <= 0)) | ((upper <= 0) & (gradient >= 0))
    step = np.zeros_like(gradient)
    rows = np.arange(len(gradient))
    while len(rows):
        loose, here = ~held[rows], step[rows]
        reduced = matrix[rows]
        remaining = (slope[rows] - (reduced @ here[:, :, None])[:, :, 0]) * loose
        reduced *= loose[:, :, None] & loose[:, None, :]
        reduced[:, diagonal, diagonal] = 1 + _RIDGE
        direction = np.linalg.solve(reduced, remaining[:, :, None])[:, :, 0]
        bound = np.where(direction < 0, low[rows], high[rows])
        crosses = np.abs(direction) > np.abs(bound - here)
        reach = np.divide(bound - here, direction, out=np.ones_like(here), where=crosses)
        length = reach.min(axis=1, keepdims=True)
        stopped = crosses & (reach == length)
        step[rows] = np.where(stopped, bound, here + length * direction)
        held[rows] |= stopped
        rows = rows[stopped.any(axis=1)]

    gain = ((slope - (matrix @ step[:, :, None])[:, :, 0] / 2) * step).sum(axis=1)
    # Scaling back must not leave a parameter a rounding error away from its bound.
    return np.where(step <= low, lower, np.where(step >= high, upper, step * scale)), gain


def _step_within(
    sums: Floats, values: Floats, gradient: Floats, curvature: Floats, free: Bools
) -> tuple[Floats, float]:
    """Return one row's `newton_step` where it must also keep `sums` · values at 0 or above.

    In the coordinates in which H is the identity, that is the allowed point nearest to the free
    step. It follows from a non-negative least-squares fit (Lawson and Hanson 1974, chapter 23).
    """
    from scipy.optimize import nnls  # Slow to import, and seldom needed.

    curvature = curvature[free][:, free]
    scale = 1 / np.sqrt(curvature.diagonal().clip(1e-100))
    sizes, axes = np.linalg.eigh(curvature * np.outer(scale, scale))
    to_step = scale[:, None] * axes / np.sqrt(sizes.clip(1e-8))
    free_step, unit = to_step @ (gradient[free] @ to_step), np.eye(len(values))
    # Each row of `limits` · step must reach that of `least`.
    limits = np.vstack([sums, unit, -unit])[:, free]
    least = -np.concatenate([sums @ values, values, np.minimum(values + 1, MAX_RATE - values)])
    normals, shortfall = limits @ to_step, least - limits @ free_step
    lengths = np.linalg.norm(normals, axis=1).clip(1e-100)
    distance = max((shortfall / lengths).max(), 1e-100)
    system = np.column_stack([normals, shortfall / distance]).T / lengths
    target = np.eye(len(system))[-1]
    residual = system @ nnls(system, target)[0] - target
    step = np.zeros_like(values)
    step[free] = free_step - to_step @ residual[:-1] * distance / residual[-1]
    step = np.where(values + step < _ROUNDING, -values, step)
    return step, float(gradient @ step - step[free] @ curvature @ step[free] / 2)


def bfgs_update(curvature: Floats, step: Floats, change: Floats) -> Floats:
    """H + y yᵀ / (s·y) − H s (H s)ᵀ / (s·H s), whose curvature along the step s is the one that
    the gradient's change y shows. A row stays as it is where the two differ absurdly."""
    predicted = (curvature @ step[:, :, None])[:, :, 0]
    expected, found = (step * predicted).sum(axis=1), (step * change).sum(axis=1)
    usable = (found > expected / 1000) & (found < expected * 1000)
    if not usable.any():
        return curvature
    vectors = np.stack([predicted, change], axis=1)
    sizes = np.where(usable[:, None], np.column_stack([-expected, found]), np.inf)
    updated: Floats = curvature + (vectors / sizes[:, :, None]).mT @ vectors
    return updated
