"""P(daughter's middle base | ancestral word), with exact derivatives, for many models at once.

Equation 1 of Arndt and Hwa (2005) is linear, dp/dt = p Q, with the generator Q = Σ rate[k] G[k].
So their equation 3 is P = exp(Q) E, where E marks the middle base.

With Λ at least the largest exit rate and M = I + Q/Λ, exp(Q) = Σ w[n] Mⁿ with Poisson weights w of
mean Λ (uniformization). No term is negative, so small probabilities keep their digits. The
derivative by rate k is Σ Mᵐ (G[k]/Λ) u[m], where u[m] = Σ w[m + 1 + n] Mⁿ E.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.bases import words
from dinucfit.core.model.motifs import (
    UNKNOWN_SURROUNDINGS,
    MotifGenerators,
    Operator,
    Surroundings,
    has_motifs,
    middle_changes,
)
from dinucfit.core.processes import Parameter, parameter_at, parameters, single_count

_SERIES_TAIL = 1e-15
# Stands in for zero, whose logarithm and reciprocal are needed.
LEAST_PROBABILITY = 1e-100
# In the powers of one series: enough to hide the cost of a numpy call, few enough for the cache.
_VALUES_AT_ONCE = 2**18


@cache
def generators(symmetric: bool, length: int, first_single: int = 0) -> Floats:
    """G[parameter, from, to] on the words of that length, cut off from their neighbors.

    Single-base processes act from site `first_single` on, so that two words that share a site
    can be added without counting it twice.
    """
    matrices = np.zeros((len(parameters(symmetric)), 4**length, 4**length))
    for span, first in (1, first_single), (2, 0):
        for site in range(first, length - span + 1):
            sides = 4**site, 4**span, 4 ** (length - span - site)
            # A view of the entries whose two words agree on both sides of the process.
            entries = np.einsum("klarlbr->klrab", matrices.reshape(-1, *sides, *sides))
            entries += _own_generators(symmetric, span)[:, None, None]
    matrices.flags.writeable = False
    return matrices


@cache
def _own_generators(symmetric: bool, span: int) -> Floats:
    """G of the processes that span so many bases, on just those bases."""
    matrices = np.zeros((len(parameters(symmetric)), 4**span, 4**span))
    for matrix, parameter in zip(matrices, parameters(symmetric), strict=True):
        for process in parameter.members:
            if len(process.before) == span:
                before, after = map(words(span).index, (process.before, process.after))
                matrix[before, after] += 1
                matrix[before, before] -= 1
    return matrices


def _window_generators(symmetric: bool, width: int) -> list[Floats]:
    """G[parameter, from, to] for each window of a word of that width, from the right.

    A word's generator is the sum of those of windows that overlap by one site, so no matrix larger
    than 64 x 64 is ever formed.
    """
    # Pairs take the fewest operations, but in a long word they make too many tiny products.
    span = 2 if width == 3 else 3
    inner = generators(symmetric, span, first_single=1)
    return [*[inner] * ((width - span) // (span - 1)), generators(symmetric, span)]


class _Operator:
    """The sum of a matrix for each window, for a batch of models."""

    def __init__(self, matrices: list[Floats]) -> None:
        self._matrices = matrices
        self._size = matrices[0].shape[-1]
        self._first = np.ascontiguousarray(matrices[0].mT)
        self._others = [
            (matrix[..., None, :, :], _stride(self._size, window))
            for window, matrix in enumerate(matrices[1:], 1)
        ]

    def transposed(self) -> "_Operator":
        return _Operator([np.ascontiguousarray(matrix.mT) for matrix in self._matrices])

    def apply(self, vectors: Floats, out: Floats) -> None:
        """Multiply each of (..., vector, state). Those two axes of `out` must be contiguous."""
        lead, size = vectors.shape[:-2], self._size
        rows = out.reshape(*out.shape[:-2], -1, size)
        np.matmul(vectors.reshape(*lead, -1, size), self._first, rows)
        for matrix, stride in self._others:
            out += (matrix @ vectors.reshape(*lead, -1, size, stride)).reshape(out.shape)


def _stride(size: int, window: int) -> int:
    """The states of the sites to the right of a window."""
    return int((size // 4) ** window)


class _WindowGenerators:
    """The generators G of some of the paper's parameters. `MotifGenerators` serves any others."""

    def __init__(self, windows: list[Floats]) -> None:
        self._windows, self._size = windows, windows[0].shape[-1]

    def largest_exit_rates(self, rates: Floats) -> Floats:
        """Return for each row of `rates` the rate at which the least stable word changes."""
        # That of the word so far, by the base that it shares with the next window.
        exits = np.zeros((len(rates), 4))
        for window in self._windows:
            own = -rates @ window.diagonal(axis1=1, axis2=2)
            total = own.reshape(len(rates), -1, 4) + exits[:, None]
            exits = total.reshape(len(rates), 4, -1).max(axis=2)
        largest: Floats = exits.max(axis=1)
        return largest

    def step(self, rates: Floats) -> Operator:
        """Return I + Σ rate[k] G[k] for each row of `rates`."""
        square = self._size, self._size
        steps = [(rates @ w.reshape(len(w), -1)).reshape(-1, *square) for w in self._windows]
        steps[0] += np.eye(self._size)
        return _Operator(steps)

    def each(self, places: Ints) -> Operator:
        """Return G[k] for each k of `places`, which is [model, parameter]."""
        return _Operator([window[places] for window in self._windows])

    def gradient(self, left: Floats, right: Floats) -> Floats:
        """Return Σ left · G[k] right as [model, k], from vectors [model, ..., state]."""

        def by_window(vectors: Floats, window: int) -> Floats:
            split = vectors.reshape(len(vectors), -1, self._size, _stride(self._size, window))
            return split.swapaxes(2, 3).reshape(len(vectors), -1, self._size)

        total = np.zeros((len(left), len(self._windows[0])))
        for k, window in enumerate(self._windows):
            flows = (by_window(left, k).mT @ by_window(right, k)).reshape(len(left), -1)
            total += flows @ window.reshape(len(window), -1).T
        return total


_Generators = _WindowGenerators | MotifGenerators


@dataclass(frozen=True)
class _Series:
    """The terms of exp(Q) for a few models, few enough for the processor's cache."""

    rows: Ints
    # M
    step: Operator
    weights: Floats
    scale: Floats


class Chain:
    """Values come as flat vectors of *cells*, one for each context and daughter base.

    Under strand symmetry a cell and its reverse complement are one, which halves the work.
    A model is an `index` of parameter numbers with its `rates`, each of shape (batch, size).
    `parameters` and `direct` list the paper's parameters; `parameter` and `acts` serve motifs too.
    """

    def __init__(
        self, symmetric: bool, width: int, surroundings: Surroundings = UNKNOWN_SURROUNDINGS
    ) -> None:
        self.symmetric, self.width, self.surroundings = symmetric, width, surroundings
        # `AgedChain` has cells for several classes of age, and a plain chain for each.
        self.plain: Chain = self
        self.ages: Floats = np.ones(1)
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
        self._windows = _window_generators(symmetric, width)

    @property
    def is_aged(self) -> bool:
        """Whether its cells are by class of age."""
        return self.plain is not self

    @cached_property
    def direct(self) -> Floats:
        """[parameter, cell]: 1 where the parameter makes the cell's change in one step."""
        triplets = np.arange(self.states) // 4 ** (self.width // 2 - 1) % 64
        new, pairs = np.arange(self._bases)[:, None], generators(self.symmetric, 2) > 0
        by_left = pairs[:, triplets // 4, triplets // 16 * 4 + new]
        by_right = pairs[:, triplets % 16, new * 4 + triplets % 4]
        return np.array((by_left | by_right).reshape(-1, self.cells), dtype=float)

    def parameter(self, number: int) -> Parameter:
        """Return the parameter with this number."""
        return parameter_at(int(number), self.symmetric)

    def acts(self, index: Ints) -> Floats:
        """Return `direct` for any parameters, whether they raise the rate or lower it.

        A motif that is wider than the chain's words acts on a share of a cell's sites.
        """
        if not has_motifs(self.symmetric, index):
            return self.direct[index]
        tables = [
            middle_changes(self.symmetric, number, self.width, self.surroundings)
            for number in index.tolist()
        ]
        by_cell = np.reshape(tables, (len(index), -1))[:, : self.plain.cells]
        return by_cell.repeat(len(self.ages), axis=1)

    def resembling(self, *, symmetric: bool | None = None, width: int | None = None) -> "Chain":
        """Return the plain chain with the same surroundings, and another symmetry or width."""
        settings = self.symmetric if symmetric is None else symmetric, width or self.width
        if self.surroundings.are_known:
            return Chain(*settings, self.surroundings)
        return chain_for(*settings)

    def fold(self, table: Floats | Ints) -> Floats:
        """Return the cells of a table with a row per context. `cells[cell_of]` goes back."""
        return np.bincount(self.cell_of.ravel(), table.ravel(), self.cells).astype(float)

    def fold_each(self, tables: Floats | Ints) -> Floats:
        """Return [table, cell] from several tables."""
        return np.array([self.fold(table) for table in tables])

    def by_age(self, values: Floats) -> Floats:
        """Return values by cell as [..., cell of the plain chain, class of age]."""
        return values.reshape(*values.shape[:-1], -1, len(self.ages))

    def totals(self, counts: Floats) -> Floats:
        """Return for each cell the sites that have its context."""
        by_context = sum(counts.take(cells, axis=-1) for cells in self.cell_of.T)
        return np.tile(by_context, self._bases)

    def probabilities(self, index: Ints, rates: Floats) -> Floats:
        """Return P = exp(Q) E, as (batch, cell)."""
        result = np.empty((len(rates), self.cells))
        for series in self._series(*self._generators(index), rates):
            result[series.rows], _ = self._forward(series)
        return result

    def score(self, index: Ints, rates: Floats, counts: Floats) -> tuple[Floats, Floats]:
        """Return P, and the gradient of log L = Σ N log P by the adjoint method.

        With a[m] = (Mᵀ)ᵐ (N / P), the derivative by rate k is Σ a[m] · (G[k]/Λ) u[m]. That takes
        two series, however many rates there are.
        """
        used, place = self._generators(index)
        probabilities, gradient = np.empty(counts.shape), np.zeros((len(rates), place.max() + 1))
        for series in self._series(used, place, rates):
            probabilities[series.rows], tails = self._forward(series)
            ratios = (counts[series.rows] / probabilities[series.rows]).reshape(tails[:, 0].shape)
            adjoints = self._powers(series.step.transposed(), ratios, tails.shape[:2])
            gradient[series.rows] = used.gradient(adjoints, tails)
        return probabilities, np.take_along_axis(gradient, place, axis=1)

    def jacobian(self, index: Ints, rates: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities, and their derivatives as (batch, parameter, cell)."""
        size, (used, place) = rates.shape[1], self._generators(index)
        probabilities = np.empty((len(rates), self.cells))
        jacobian = np.empty((len(rates), size, self.cells))
        for series in self._series(used, place, rates):
            probabilities[series.rows], tails = self._forward(series)
            moves = used.each(place[series.rows])
            slope = np.zeros((len(series.rows), size, self._bases, self.states))
            carried = np.empty((len(series.rows), size * self._bases, self.states))
            for term in reversed(range(tails.shape[1])):
                series.step.apply(slope.reshape(carried.shape), carried)
                moves.apply(tails[:, None, term], slope)
                slope += carried.reshape(slope.shape)
            jacobian[series.rows] = slope.reshape(len(series.rows), size, -1)
        return probabilities, jacobian

    def _generators(self, index: Ints) -> tuple[_Generators, Ints]:
        """Return the generators of the parameters in a batch, and `index` as places among them."""
        used, place = distinct_parameters(index)
        if self.surroundings.are_known or has_motifs(self.symmetric, used):
            return MotifGenerators(self.symmetric, used, self.width, self.surroundings), place
        return _WindowGenerators([window[used] for window in self._windows]), place

    def _series(self, used: _Generators, place: Ints, rates: Floats) -> Iterator[_Series]:
        """Yield the series of the models. Those that need about as many terms go together."""
        spread = np.zeros((len(rates), place.max() + 1))
        np.put_along_axis(spread, place, rates, axis=1)
        scale = np.maximum(used.largest_exit_rates(spread), 1e-3)
        spread /= scale[:, None]
        weights = _poisson_weights(scale)
        waiting = np.argsort(-scale, kind="stable")
        while len(waiting):
            terms = np.flatnonzero(weights[waiting[0]] > _SERIES_TAIL)[-1] + 2
            length = max(1, _VALUES_AT_ONCE // (terms * self.cells))
            rows, waiting = waiting[:length], waiting[length:]
            yield _Series(rows, used.step(spread[rows]), weights[rows, :terms], scale[rows])

    def _forward(self, series: _Series) -> tuple[Floats, Floats]:
        """P, and u[m] / Λ for every m as (batch, m, base, state)."""
        batch, terms = series.weights.shape
        powers = self._powers(series.step, self._marks, (batch, terms))
        shifts = np.arange(terms)
        shifted = np.hstack([series.weights, np.zeros((batch, terms))])[:, shifts[:, None] + shifts]
        shifted[:, 1:] /= series.scale[:, None, None]
        sums = shifted @ powers.reshape(batch, terms, -1)
        return np.maximum(sums[:, 0], LEAST_PROBABILITY), sums.reshape(powers.shape)[:, 1:]

    def _powers(self, step: Operator, vectors: Floats, shape: tuple[int, ...]) -> Floats:
        """The vectors after 0, 1, 2, ... steps, as (batch, steps, base, state)."""
        powers = np.empty((*shape, self._bases, self.states))
        powers[:, 0] = vectors
        for before, after in pairwise(powers.swapaxes(0, 1)):
            step.apply(before, after)
        return powers


def distinct_parameters(index: Ints) -> tuple[Ints, Ints]:
    """Return the parameters in a batch of models, and `index` as places among them."""
    # Not np.unique, which would import numpy.ma.
    used = np.array(sorted(set(index.ravel().tolist())))
    return used, np.searchsorted(used, index)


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
