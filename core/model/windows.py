"""A word's generator as a sum of small ones, in windows that overlap by one site.

So no matrix larger than 64 x 64 is ever formed. Windows are numbered from the right.
"""

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.model.generators import generators


def window_generators(symmetric: bool, width: int) -> list[Floats]:
    """G[parameter, from, to] for each window of a word of that width."""
    # Pairs take the fewest operations, but in a long word they make too many tiny products.
    span = 2 if width == 3 else 3
    inner = generators(symmetric, span, first_single=1)
    return [*[inner] * ((width - span) // (span - 1)), generators(symmetric, span)]


def largest_exit_rates(windows: list[Floats], rates: Floats) -> Floats:
    """For each row of `rates`, the rate at which the least stable word changes."""
    # That of the word so far, by the base that it shares with the next window.
    exits = np.zeros((len(rates), 4))
    for window in windows:
        own = -rates @ window.diagonal(axis1=1, axis2=2)
        total = own.reshape(len(rates), -1, 4) + exits[:, None]
        exits = total.reshape(len(rates), 4, -1).max(axis=2)
    largest: Floats = exits.max(axis=1)
    return largest


class Operator:
    """The sum of a matrix for each window, for a batch of models."""

    def __init__(self, matrices: list[Floats]) -> None:
        self._matrices = matrices
        self._size = matrices[0].shape[-1]
        self._first = np.ascontiguousarray(matrices[0].mT)
        self._others = [
            (matrix[..., None, :, :], _stride(self._size, window))
            for window, matrix in enumerate(matrices[1:], 1)
        ]

    def transposed(self) -> "Operator":
        return Operator([np.ascontiguousarray(matrix.mT) for matrix in self._matrices])

    def apply(self, vectors: Floats, out: Floats) -> None:
        """Multiply each of (..., vector, state). Those two axes of `out` must be contiguous."""
        lead, size = vectors.shape[:-2], self._size
        rows = out.reshape(*out.shape[:-2], -1, size)
        np.matmul(vectors.reshape(*lead, -1, size), self._first, rows)
        for matrix, stride in self._others:
            out += (matrix @ vectors.reshape(*lead, -1, size, stride)).reshape(out.shape)

    def flows(self, left: Floats, right: Floats) -> list[Floats]:
        """For each window, the derivative of Σ left · apply(right) by its matrix, flattened."""

        def by_window(vectors: Floats, window: int) -> Floats:
            split = vectors.reshape(len(vectors), -1, self._size, _stride(self._size, window))
            return split.swapaxes(2, 3).reshape(len(vectors), -1, self._size)

        return [
            (by_window(left, window).mT @ by_window(right, window)).reshape(len(left), -1)
            for window in range(len(self._matrices))
        ]


def _stride(size: int, window: int) -> int:
    """The states of the sites to the right of a window."""
    return int((size // 4) ** window)
