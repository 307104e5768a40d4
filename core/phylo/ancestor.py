"""The fitted model of the hidden ancestor, and the counts that it implies for each sister."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.phylo.climb import climb, newton_step, poisson_shape, units
from dinucfit.core.phylo.likelihood import Point, TrioLikelihood
from dinucfit.core.phylo.windows import DAUGHTER, SISTER, Windows
from dinucfit.core.processes import Parameter
from dinucfit.core.threads import map_in_threads

# Of a finite difference, in standard deviations.
_NUDGE = 1e-3
_FLATTEST_SHAPE = 1e-3
# An expected count below this is taken as none, so that a change never seen has a rate of zero.
_TRACE = 0.01


@dataclass(frozen=True)
class _Derivatives:
    # The curvature in the units of `climb`.
    shape: Floats
    # [block, value]: each block's part of the gradient.
    scores: Floats
    # [value, sister, ancestral triplet, middle base]
    tables: Floats


@dataclass(frozen=True)
class AncestorFit:
    windows: Windows
    likelihood: TrioLikelihood
    point: Point

    @property
    def tables(self) -> Floats:
        """[daughter or sister, ancestral triplet, middle base]."""
        return _without_traces(self.point.tables)

    @cached_property
    def block_tables(self) -> Floats:
        """What each block adds to `tables`: by its own windows, and by its pull on the fit."""
        windows, values, found = self.windows, self.point.values, self._derivatives
        free = self._movable & (values > 0)
        curvature = found.shape[np.ix_(free, free)]
        pulls = np.linalg.solve(curvature, (found.scores / self._units)[:, free].T).T
        tables = np.tensordot(pulls / self._units[free], found.tables[free], axes=1)
        for species in (DAUGHTER, SISTER):
            for base in range(4):
                kinds = np.flatnonzero(windows.middle(species) == base)
                posterior = self.likelihood.posterior(values, windows.cells[kinds])
                tables[:, species, :, base] += windows.blocks[:, kinds] @ posterior
        return tables

    def resampled_tables(self, replicates: int, seed: int) -> Iterator[Floats | None]:
        """`tables` after a refit to blocks drawn with replacement; None if it did not converge."""
        random, blocks = np.random.default_rng(seed), self.windows.blocks.shape[0]
        draws = random.multinomial(blocks, np.full(blocks, 1 / blocks), size=replicates)
        return map_in_threads(self._refit, list(draws))

    def _refit(self, draws: Ints) -> Floats | None:
        values, shape, drawn = self.point.values, self._derivatives.shape, draws.astype(float)
        curvature = shape * np.outer(self._units, self._units)
        step, _ = newton_step(values, drawn @ self._derivatives.scores, curvature, self._movable)
        # This step is taken blindly, so it must not make a window impossible.
        start = np.maximum(values + step, values / 20)
        point = climb(self.likelihood, drawn @ self.windows.blocks, start, shape, self._movable)
        return _without_traces(point.tables) if point else None

    @cached_property
    def _movable(self) -> Bools:
        """All but the stem's rates. They lie along a ridge, which is slow to climb again, and the
        outgroup's rates take up nearly all of their error."""
        movable = np.ones(self.likelihood.size, dtype=bool)
        movable[self.likelihood.parts[-1]] = False
        return movable

    @cached_property
    def _units(self) -> Floats:
        return units(self.likelihood, self.point.values, self.windows.total)

    @cached_property
    def _derivatives(self) -> _Derivatives:
        blocks, here, size = self.windows.blocks, self.point, self.likelihood.size
        shape, scores = np.eye(size), np.zeros((blocks.shape[0], size))
        tables = np.zeros((size, *here.tables.shape))
        for k in np.flatnonzero(self._movable):
            nudge = _NUDGE / self._units[k]
            there = self.likelihood.at(here.values + nudge * np.eye(size)[k], self.windows.counts)
            bend = (here.gradient - there.gradient) / self._units / _NUDGE
            shape[k] = bend * self._movable
            scores[:, k] = blocks @ (there.log_probabilities - here.log_probabilities) / nudge
            tables[k] = (there.tables - here.tables) / nudge
        scores[:, :64] -= blocks.sum(axis=1)[:, None]
        curvatures, axes = np.linalg.eigh((shape + shape.T) / 2)
        shape = (axes * np.maximum(np.abs(curvatures), _FLATTEST_SHAPE)) @ axes.T
        return _Derivatives(shape, scores, tables)


def fit_ancestor(
    windows: Windows, added: Sequence[Parameter], symmetric: bool
) -> AncestorFit | None:
    """With these neighbor processes on every branch. None if the fit did not converge."""
    likelihood = TrioLikelihood(windows.cells, added, symmetric)
    start = np.full(likelihood.size, windows.difference(DAUGHTER, SISTER) / 6)
    start[:64] = np.bincount(windows.triplets(DAUGHTER), windows.counts, 64) / windows.total
    shape = poisson_shape(likelihood, start, windows.total)
    point = climb(likelihood, windows.counts, start, shape, np.ones(likelihood.size, dtype=bool))
    return AncestorFit(windows, likelihood, point) if point else None


def _without_traces(tables: Floats) -> Floats:
    return np.where(tables < _TRACE, 0, tables)
