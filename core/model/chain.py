"""P(daughter's middle base | ancestral 3-mer or 5-mer), with exact derivatives, in batches.

P = exp(Q) E, where E marks the middle base. With Λ at least the largest exit rate and
M = I + Q/Λ, exp(Q) = Σ Poisson(n; Λ) Mⁿ (uniformization). No term is negative, so small
probabilities keep their digits. The sum is taken by Horner's rule, u[n] = w[n] E + M u[n+1].

A 5-mer's generator is the sum of two triplet generators that share the middle site, so it is
applied as two 64 x 64 products and the 1,024 x 1,024 matrix is never formed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from core.arrays import Floats, Ints
from core.bases import reverse_complement, words
from core.model.generators import generators
from core.processes import parameters, single_count

_SERIES_TAIL = 1e-15
# Stands in for zero, whose logarithm and reciprocal are needed.
_LEAST_PROBABILITY = 1e-100
_DIAGONAL = np.arange(64)


@dataclass(frozen=True)
class _Series:
    """What the sum needs for a few sets of rates. Matrices are per window, right one first."""

    steps: list[Floats]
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
            mirror = np.argsort([reverse_complement(word) for word in words(width)])
            self.cell_of[:, 2:] = self.cell_of[mirror][:, [1, 0]]
        self._marks = (self.middle == np.arange(self._bases)[:, None]).astype(float)
        self._windows = [generators(symmetric, 3)]
        if width == 5:
            self._windows.insert(0, generators(symmetric, 3, first_single=1))

        # direct[k, cell]: parameter k makes the cell's change in one step.
        triplets = states // 4 ** (width // 2 - 1) % 64
        targets = triplets + 4 * (np.arange(self._bases)[:, None] - self.middle)
        direct = (self._windows[-1][:, triplets, targets] > 0).reshape(-1, self.cells)
        self.direct: Floats = direct.astype(float)

    def fold(self, table: Floats | Ints) -> Floats:
        """Cells from a table of counts with a row per context; `cells[cell_of]` goes back."""
        return np.bincount(self.cell_of.ravel(), table.ravel(), self.cells).astype(float)

    def totals(self, counts: Floats) -> Floats:
        """For each cell, the sites that have its context."""
        return np.tile(counts[..., self.cell_of].sum(axis=-1), self._bases)

    def probabilities(self, index: Ints, rates: Floats) -> Floats:
        result = np.empty((len(rates), self.cells))
        for rows, series in self._batches(index, rates):
            result[rows] = self._finish(self._horner(series)[:, 0])
        return result

    def score(self, index: Ints, rates: Floats, counts: Floats) -> tuple[Floats, Floats]:
        """The probabilities, and the gradient of Σ counts · log P by the adjoint method."""
        probabilities, gradient = np.empty(counts.shape), np.empty(rates.shape)
        for rows, series in self._batches(index, rates):
            sums = self._horner(series)
            probabilities[rows] = self._finish(sums[:, 0])
            adjoints = np.empty_like(sums[:, 1:])
            adjoints[:, 0] = (counts[rows] / probabilities[rows]).reshape(sums[:, 0].shape)
            transposed = [step.swapaxes(-1, -2) for step in series.steps]
            for term in range(1, adjoints.shape[1]):
                self._apply(transposed, adjoints[:, term - 1], adjoints[:, term])
            used, place = np.unique(index[rows], return_inverse=True)
            by_parameter = sum(
                (self._by_window(adjoints, w).swapaxes(1, 2) @ self._by_window(sums[:, 1:], w))
                .reshape(len(rows), -1)
                .dot(window[used].reshape(len(used), -1).T)
                for w, window in enumerate(self._windows)
            )
            picked = np.take_along_axis(np.asarray(by_parameter), place.reshape(len(rows), -1), 1)
            gradient[rows] = picked / series.scale[:, None]
        return probabilities, gradient

    def jacobian(self, index: Ints, rates: Floats) -> tuple[Floats, Floats]:
        """The probabilities, and their derivatives as (batch, parameter, cell)."""
        size = rates.shape[1]
        probabilities = np.empty((len(rates), self.cells))
        jacobian = np.empty((len(rates), size, self.cells))
        for rows, series in self._batches(index, rates, weight=size // 2):
            sums = self._horner(series)
            probabilities[rows] = self._finish(sums[:, 0])
            moves = [window[index[rows]] for window in self._windows]
            slope = np.zeros((len(rows), size, self._bases, self.states))
            carried = np.empty((len(rows), size * self._bases, self.states))
            for term in range(sums.shape[1] - 1, 0, -1):
                self._apply(series.steps, slope.reshape(carried.shape), carried)
                self._apply(moves, sums[:, None, term], slope)
                slope += carried.reshape(slope.shape)
            jacobian[rows] = slope.reshape(len(rows), size, -1) / series.scale[:, None, None]
        return probabilities, jacobian

    def _batches(
        self, index: Ints, rates: Floats, weight: int = 1
    ) -> Iterator[tuple[Ints, _Series]]:
        """Runs that fit the processor's cache, each of models that need about as many terms."""
        length = max(1, (16 if self.width == 3 else 2) // weight)
        used, place = np.unique(index, return_inverse=True)
        spread = np.zeros((len(rates), len(used)))
        np.put_along_axis(spread, place.reshape(index.shape), rates, axis=1)
        windows = [window[used] for window in self._windows]
        exits = [-spread @ window[:, _DIAGONAL, _DIAGONAL] for window in windows]
        if self.width == 5:
            right, left = exits[0].reshape(-1, 4, 16).max(2), exits[1].reshape(-1, 16, 4).max(1)
            exits = [right + left]
        scale = np.maximum(exits[0].max(axis=1), 1e-3)
        spread /= scale[:, None]
        weights = _poisson_weights(scale)
        order = np.argsort(scale, kind="stable")
        for start in range(0, len(order), length):
            rows = order[start : start + length]
            steps = [np.dot(spread[rows], w.reshape(len(w), -1)) for w in windows]
            steps[0][:, ::65] += 1
            terms = np.flatnonzero(weights[rows[-1]] > _SERIES_TAIL)[-1] + 2
            matrices = [step.reshape(-1, 64, 64) for step in steps]
            yield rows, _Series(matrices, weights[rows, :terms], scale[rows])

    def _horner(self, series: _Series) -> Floats:
        """u[n] for every n, as (batch, n, base, state). u[0] is P."""
        sums: Floats = series.weights[:, :, None, None] * self._marks
        carried = np.empty_like(sums[:, 0])
        for term in range(sums.shape[1] - 1, 0, -1):
            self._apply(series.steps, sums[:, term], carried)
            sums[:, term - 1] += carried
        return sums

    def _apply(self, matrices: list[Floats], vectors: Floats, out: Floats) -> None:
        """Multiply each of (..., vector, state) by the sum of the windows' matrices."""
        right = matrices[0].swapaxes(-1, -2)
        if self.width == 3:
            np.matmul(vectors, right, out=out)
            return
        out[...] = (vectors.reshape(*vectors.shape[:-2], -1, 64) @ right).reshape(out.shape)
        left = matrices[1][..., None, :, :] @ vectors.reshape(*vectors.shape[:-1], 64, 16)
        out += left.reshape(out.shape)

    @staticmethod
    def _by_window(vectors: Floats, window: int) -> Floats:
        """As (batch, everything else, the window's triplet)."""
        if window == 1:
            vectors = vectors.reshape(len(vectors), -1, 64, 16).swapaxes(2, 3)
        return vectors.reshape(len(vectors), -1, 64)

    @staticmethod
    def _finish(total: Floats) -> Floats:
        floored: Floats = np.maximum(total.reshape(len(total), -1), _LEAST_PROBABILITY)
        return floored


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
