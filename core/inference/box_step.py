"""Newton steps that stay within bounds, for a batch of quadratic models."""

import numpy as np

from dinucfit.core.arrays import Floats

# Keeps the equations solvable when two parameters cannot be told apart.
_RIDGE = 1e-10


def box_step(
    gradient: Floats, curvature: Floats, lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """A step d in [lower, upper] that raises g·d − ½ d·H·d, and that gain.

    The step heads for the maximum until a bound stops one parameter, holds that one, and heads
    on with the others. The gain is zero only at the constrained maximum.
    """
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
        free, here = ~held[rows], step[rows]
        reduced = matrix[rows]
        remaining = (slope[rows] - (reduced @ here[:, :, None])[:, :, 0]) * free
        reduced *= free[:, :, None] & free[:, None, :]
        reduced[:, diagonal, diagonal] = 1 + _RIDGE
        direction = np.linalg.solve(reduced, remaining[:, :, None])[:, :, 0]
        wall = np.where(direction < 0, low[rows], high[rows])
        crosses = np.abs(direction) > np.abs(wall - here)
        reach = np.divide(wall - here, direction, out=np.ones_like(here), where=crosses)
        length = reach.min(axis=1, keepdims=True)
        stopped = crosses & (reach == length)
        step[rows] = np.where(stopped, wall, here + length * direction)
        held[rows] |= stopped
        rows = rows[stopped.any(axis=1)]

    gain = ((slope - (matrix @ step[:, :, None])[:, :, 0] / 2) * step).sum(axis=1)
    # Scaling back must not leave a parameter a rounding error away from its bound.
    return np.where(step <= low, lower, np.where(step >= high, upper, step * scale)), gain
