"""The maximum of the three-species likelihood, by a quasi-Newton method within bounds.

Were every change seen, the counts would be Poisson and one scoring step would reach the maximum.
So curvature is measured in units of that Poisson information, which is renewed at each step. What
is left, the *shape*, changes little, and is learned by BFGS updates.
"""

import numpy as np

from dinucfit.core.arrays import Bools, Floats
from dinucfit.core.inference.box_step import box_step
from dinucfit.core.inference.optimizer import MAX_RATE
from dinucfit.core.phylo.branches import BEFORE
from dinucfit.core.phylo.likelihood import Point, TrioLikelihood

# A fit ends when a step promises less log-likelihood than this. All its values together are then
# within 0.015 standard deviations of the maximum.
TOLERANCE = 1e-4
_MAX_ITERATIONS = 500
_MAX_RETREATS = 30
# Keeps the information finite for what was never seen.
_PSEUDO_COUNT = 0.1


def climb(
    likelihood: TrioLikelihood, counts: Floats, start: Floats, shape: Floats, movable: Bools
) -> Point | None:
    """The maximum over the movable values, or None if it was not reached."""
    total = counts.sum()
    here, unit = likelihood.at(start, counts), units(likelihood, start, total)
    for _ in range(_MAX_ITERATIONS):
        step, gain = newton_step(here.values, here.gradient, shape * np.outer(unit, unit), movable)
        if gain < TOLERANCE:
            return here
        for _ in range(_MAX_RETREATS):
            there = likelihood.at(here.values + step, counts)
            if there.height - here.height >= gain / 10 - 1e-14 * total:
                break
            step, gain = step * 0.4, gain * 0.4
        else:
            return None
        previous, unit = unit, units(likelihood, there.values, total)
        between = np.sqrt(previous * unit)
        shape = _updated(shape, step * between, (here.gradient - there.gradient) / between)
        here = there
    return None


def newton_step(
    values: Floats, gradient: Floats, curvature: Floats, movable: Bools
) -> tuple[Floats, float]:
    """The step, and the log-likelihood that it promises."""
    lower, upper = -values, np.minimum(values + 0.5, MAX_RATE - values)
    step, gain = box_step(
        gradient[None], curvature[None], (lower * movable)[None], (upper * movable)[None]
    )
    return step[0], float(gain[0])


def units(likelihood: TrioLikelihood, values: Floats, total: float) -> Floats:
    """The root of each value's Poisson information."""
    weights = _poisson_weights(likelihood, values, total)
    rates = [b.changes @ w for b, w in zip(likelihood.branches, weights, strict=True)]
    frequencies = total**2 / (total * values[:64] + _PSEUDO_COUNT)
    result: Floats = np.sqrt(np.concatenate([frequencies, *rates]))
    return result


def poisson_shape(likelihood: TrioLikelihood, values: Floats, total: float) -> Floats:
    """A shape to begin with: it knows only that the rates of one branch add."""
    shape = np.eye(likelihood.size)
    unit, weights = units(likelihood, values, total), _poisson_weights(likelihood, values, total)
    for branch, part, weight in zip(likelihood.branches, likelihood.parts, weights, strict=True):
        scaled = branch.changes / unit[part, None]
        shape[part, part] = (scaled * weight) @ scaled.T
    return shape


def _poisson_weights(likelihood: TrioLikelihood, values: Floats, total: float) -> list[Floats]:
    """For each branch and change, its sites over its rate."""
    sites = (total * values[:64] + _PSEUDO_COUNT)[BEFORE]
    daughter, sister, outgroup, stem = (
        (values[part] + _PSEUDO_COUNT / (branch.changes @ sites)) @ branch.changes
        for branch, part in zip(likelihood.branches, likelihood.parts, strict=True)
    )
    # A change on the stem looks like one on the outgroup's branch.
    return [sites / rate for rate in (daughter, sister, outgroup + stem, outgroup + stem)]


def _updated(shape: Floats, step: Floats, response: Floats) -> Floats:
    """The BFGS update, with Powell's damping to keep the shape positive definite."""
    predicted = shape @ step
    response = np.where(step == 0, predicted, response)
    expected, seen = step @ predicted, step @ response
    if seen < 0.2 * expected:
        response = predicted + (response - predicted) * 0.8 * expected / (expected - seen)
    learned = np.outer(response, response) / (step @ response)
    result: Floats = shape + learned - np.outer(predicted, predicted) / expected
    return result
