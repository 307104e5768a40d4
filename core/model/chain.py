"""P(daughter's middle base | ancestral word), with exact derivatives, in batches.

P = exp(Q) E, where E marks the middle base. With Λ at least the largest exit rate and
M = I + Q/Λ, exp(Q) = Σ w[n] Mⁿ with Poisson weights w of mean Λ (uniformization). No term is
negative, so small probabilities keep their digits. A rate with the generator G has the derivative
Σ Mᵐ (G/Λ) u[m], where u[m] = Σ w[m + 1 + n] Mⁿ E.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.model.generators import generators
from dinucfit.core.model.windows import Operator, largest_exit_rates, window_generators
from dinucfit.core.processes import parameters, single_count

_SERIES_TAIL = 1e-15
# Stands in for zero, whose logarithm and reciprocal are needed.
_LEAST_PROBABILITY = 1e-100
# In the powers of one run: enough to hide the cost of a numpy call, and few enough for the cache.
_VALUES_IN_A_RUN = 2**18


@dataclass(frozen=True)
class _Run:
    """A few models of a batch, small enough for the processor's cache."""

    rows: Ints
    # M
    step: Operator
    weights: Floats
    scale: Floats


class Chain:
    """Values come as flat vectors of *cells*, one for each context and daughter base.

    Under strand symmetry a cell and its reverse complement are one, which halves the work.
    A model is an `index` into `parameters` with its `rates`, each of shape (batch, size).
    """

    def __init__(self, symmetric: bool, width: int) -> None:
        self.symmetric, self.width = symmetric, width
        self.parameters = parameters(symmetric)
        self.singles = single_count(symmetric)
        self.states: int = 4**width
        self._bases = 2 if symmetric else 4
        self.cells = self._bases * self.states

        states = np.arange(self.states)
        self.middle: Ints = states // 4 ** (width // 2) % 4
        self.cell_of: Ints = np.arange(4) * self.states + states[:, None]
        if symmetric:
            mirror = states[::-1].reshape((4,) * width).T.ravel()
            self.cell_of[:, 2:] = self.cell_of[mirror][:, [1, 0]]
        self._marks = (self.middle == np.arange(self._bases)[:, None]).astype(float)
        self._windows = window_generators(symmetric, width)

        # direct[k, cell]: parameter k makes the cell's change in one step.
        triplets = states // 4 ** (width // 2 - 1) % 64
        targets = triplets + 4 * (np.arange(self._bases)[:, None] - self.middle)
        direct = generators(symmetric, 3)[:, triplets, targets] > 0
        self.direct: Floats = direct.reshape(-1, self.cells).astype(float)

    def fold(self, table: Floats | Ints) -> Floats:
        """Cells from a table of counts with a row per context; `cells[cell_of]` goes back."""
        return np.bincount(self.cell_of.ravel(), table.ravel(), self.cells).astype(float)

    def totals(self, counts: Floats) -> Floats:
        """For each cell, the sites that have its context."""
        return np.tile(sum(counts[..., cells] for cells in self.cell_of.T), self._bases)

    def probabilities(self, index: Ints, rates: Floats) -> Floats:
        result = np.empty((len(rates), self.cells))
        for run in self._runs(index, rates):
            result[run.rows], _ = self._forward(run)
        return result

    def score(self, index: Ints, rates: Floats, counts: Floats) -> tuple[Floats, Floats]:
        """The probabilities, and the gradient of Σ counts · log P by the adjoint method."""
        used, place = self._used(index)
        moves = [window[used].reshape(len(used), -1).T for window in self._windows]
        probabilities, gradient = np.empty(counts.shape), np.zeros((len(rates), len(used)))
        for run in self._runs(index, rates):
            probabilities[run.rows], tails = self._forward(run)
            pulls = (counts[run.rows] / probabilities[run.rows]).reshape(tails[:, 0].shape)
            adjoints = self._powers(run.step.transposed(), pulls, tails.shape[:2])
            for flows, move in zip(run.step.flows(adjoints, tails), moves, strict=True):
                gradient[run.rows] += flows @ move
        return probabilities, np.take_along_axis(gradient, place, axis=1)

    def jacobian(self, index: Ints, rates: Floats) -> tuple[Floats, Floats]:
        """The probabilities, and their derivatives as (batch, parameter, cell)."""
        size = rates.shape[1]
        probabilities = np.empty((len(rates), self.cells))
        jacobian = np.empty((len(rates), size, self.cells))
        for run in self._runs(index, rates):
            probabilities[run.rows], tails = self._forward(run)
            moves = Operator([window[index[run.rows]] for window in self._windows])
            slope = np.zeros((len(run.rows), size, self._bases, self.states))
            carried = np.empty((len(run.rows), size * self._bases, self.states))
            for term in reversed(range(tails.shape[1])):
                run.step.apply(slope.reshape(carried.shape), carried)
                moves.apply(tails[:, None, term], slope)
                slope += carried.reshape(slope.shape)
            jacobian[run.rows] = slope.reshape(len(run.rows), size, -1)
        return probabilities, jacobian

    def _used(self, index: Ints) -> tuple[Ints, Ints]:
        """The parameters of a batch, and `index` as places among them."""
        present = np.bincount(index.ravel()) > 0
        return np.flatnonzero(present), (np.cumsum(present) - 1)[index]

    def _runs(self, index: Ints, rates: Floats) -> Iterator[_Run]:
        """Models that need about as many terms go together."""
        used, place = self._used(index)
        spread = np.zeros((len(rates), len(used)))
        np.put_along_axis(spread, place, rates, axis=1)
        windows = [window[used] for window in self._windows]
        scale = np.maximum(largest_exit_rates(windows, spread), 1e-3)
        spread /= scale[:, None]
        weights = _poisson_weights(scale)
        waiting = np.argsort(-scale, kind="stable")
        while len(waiting):
            terms = np.flatnonzero(weights[waiting[0]] > _SERIES_TAIL)[-1] + 2
            length = max(1, _VALUES_IN_A_RUN // (terms * self.cells))
            rows, waiting = waiting[:length], waiting[length:]
            steps = [np.tensordot(spread[rows], window, axes=1) for window in windows]
            steps[0] += np.eye(steps[0].shape[-1])
            yield _Run(rows, Operator(steps), weights[rows, :terms], scale[rows])

    def _forward(self, run: _Run) -> tuple[Floats, Floats]:
        """P, and u[m] / Λ for every m as (batch, m, base, state)."""
        batch, terms = run.weights.shape
        powers = self._powers(run.step, self._marks, (batch, terms))
        shifts = np.arange(terms)
        shifted = np.hstack([run.weights, np.zeros((batch, terms))])[:, shifts[:, None] + shifts]
        shifted[:, 1:] /= run.scale[:, None, None]
        sums = shifted @ powers.reshape(batch, terms, -1)
        return np.maximum(sums[:, 0], _LEAST_PROBABILITY), sums.reshape(powers.shape)[:, 1:]

    def _powers(self, step: Operator, vectors: Floats, shape: tuple[int, ...]) -> Floats:
        """The vectors after 0, 1, 2, ... steps, as (batch, steps, base, state)."""
        powers = np.empty((*shape, self._bases, self.states))
        powers[:, 0] = vectors
        for before, after in pairwise(powers.swapaxes(0, 1)):
            step.apply(before, after)
        return powers


def _poisson_weights(means: Floats) -> Floats:
    largest = means.max()
    events = np.arange(int(largest + 9 * np.sqrt(largest)) + 14)
    log_factorials = np.cumsum(np.log(np.maximum(events, 1)))
    weights = np.exp(events * np.log(means)[:, None] - means[:, None] - log_factorials)
    normalized: Floats = weights / weights.sum(axis=1, keepdims=True)
    return normalized


@cache
def chain_for(symmetric: bool, width: int = 3) -> Chain:
    return Chain(symmetric, width)
