"""The fitted model of the hidden ancestor, and the counts that it implies for each sister."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.counts import Groups
from dinucfit.core.inference.bootstrap import refine_furthest
from dinucfit.core.inference.fit import inverse
from dinucfit.core.inference.optimizer import bfgs_update, maximize, newton_step
from dinucfit.core.parallel import thread_map
from dinucfit.core.phylo.likelihood import BEFORE, Point, TrioLikelihood
from dinucfit.core.processes import Parameter
from dinucfit.core.progress import Progress, silent

DAUGHTER, SISTER, OUTGROUP = range(3)

# A fit ends when a step promises less log-likelihood than this. All its values together are then
# within 0.015 standard deviations of the maximum.
_TOLERANCE = 1e-4
_ACCURACY = (2 * _TOLERANCE) ** 0.5
MAX_ITERATIONS = 600
_REPLICATES_AT_ONCE = 16
# Keeps the information finite for what was never seen.
_PSEUDO_COUNT = 0.1
# Of a finite difference, in standard deviations.
_INCREMENT = 1e-3
_LEAST_CURVATURE = 1e-3
# An expected count below this is taken as none, so that a change never seen has a rate of zero.
_TRACE = 0.01


class Windows:
    """The windows of three species, as a matrix of blocks by the kinds of window that occur."""

    def __init__(self, groups: Groups) -> None:
        present = np.bincount(groups.cell, minlength=64**3) > 0
        labels = np.unique(groups.group)
        self.cells: Ints = np.flatnonzero(present)
        # [block, kind of window]
        self.blocks = csr_array(
            (
                groups.count.astype(float),
                (np.searchsorted(labels, groups.group), (present.cumsum() - 1)[groups.cell]),
            ),
            shape=(len(labels), len(self.cells)),
        )
        self.counts: Floats = self.blocks.sum(axis=0)
        self.total = float(self.counts.sum())

    def triplets(self, species: int) -> Ints:
        result: Ints = self.cells // 64 ** (2 - species) % 64
        return result

    def middle(self, species: int) -> Ints:
        return self.triplets(species) // 4 % 4

    def pair_table(self, first: int, second: int) -> Floats:
        """The frequencies of the 4 x 4 combinations of two species' middle bases."""
        combination = self.middle(first) * 4 + self.middle(second)
        return np.bincount(combination, self.counts, 16).reshape(4, 4) / self.total

    def difference(self, first: int, second: int) -> float:
        """The share of sites at which two species differ."""
        return float(self.counts @ (self.middle(first) != self.middle(second))) / self.total


@dataclass(frozen=True)
class _Derivatives:
    # The curvature relative to the Poisson information.
    relative: Floats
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
        """What each block adds to `tables`: its windows' posterior counts, plus (∂tables/∂values)
        H⁻¹ score for its influence on the fit, where H is the curvature.
        """
        windows, values, found = self.windows, self.point.values, self._derivatives
        tables = np.tensordot(found.scores @ self._covariance, found.tables, axes=1)
        for species in (DAUGHTER, SISTER):
            for base in range(4):
                kinds = np.flatnonzero(windows.middle(species) == base)
                posterior = self.likelihood.posterior(values, windows.cells[kinds])
                tables[:, species, :, base] += windows.blocks[:, kinds] @ posterior
        return tables

    def resampled_tables(self, replicates: int, seed: int, progress: Progress = silent) -> Floats:
        """`tables` after each refit to blocks drawn with replacement, if it converged."""
        random, blocks = np.random.default_rng(seed), self.windows.blocks.shape[0]
        draws = random.multinomial(blocks, np.full(blocks, 1 / blocks), size=replicates)
        tables, gains = np.empty((replicates, *self.tables.shape)), np.empty(replicates)
        batches = [
            slice(k, k + _REPLICATES_AT_ONCE) for k in range(0, replicates, _REPLICATES_AT_ONCE)
        ]
        outcomes = thread_map(self._two_steps, [draws[rows] for rows in batches])
        for rows, outcome in zip(batches, outcomes, strict=True):
            progress("Bootstrapping", 0.5 * rows.start / replicates)
            tables[rows], gains[rows] = outcome
        refitted = itertools.count(replicates)

        def refine(rows: Ints) -> Bools:
            before = tables[rows]
            for row, exact in zip(rows, thread_map(self._refit, list(draws[rows])), strict=True):
                progress("Bootstrapping", 0.5 * next(refitted) / replicates)
                tables[row] = exact
            errors = np.abs(tables[rows] - before) / np.sqrt(self.tables + 1)
            right: Bools = errors.max(axis=(1, 2, 3)) < _ACCURACY
            return right

        refine_furthest(gains, refine)
        return _without_traces(tables[np.isfinite(tables).all(axis=(1, 2, 3))])

    def _two_steps(self, draws: Ints, _: Progress) -> tuple[Floats, Floats]:
        """For each replicate the tables after two Newton steps, and the gain of the second. That
        one is so short that the tables follow it linearly, so its end is never evaluated."""
        starts, counts = self._first_steps(draws), draws @ self.windows.blocks
        points = [
            self.likelihood.at(*each, np.float32) for each in zip(starts, counts, strict=True)
        ]
        steps, gains = self._newton_steps(starts, np.array([each.gradient for each in points]))
        moves = np.tensordot(steps, self._derivatives.tables, axes=1)
        return np.array([each.tables for each in points]) + moves, gains

    def _refit(self, drawn: Ints, _: Progress) -> Floats:
        """The tables at the maximum, or NaN."""
        counts, start = drawn @ self.windows.blocks, self._first_steps(drawn[None])[0]
        point = _maximum(self.likelihood, counts, start, self._derivatives.relative, self._free)
        return point.tables if point else np.full_like(self.point.tables, np.nan)

    def _first_steps(self, draws: Ints) -> Floats:
        values = np.tile(self.point.values, (len(draws), 1))
        steps, _ = self._newton_steps(values, draws @ self._derivatives.scores)
        # This step is taken blindly, so it must not make a window impossible.
        return np.maximum(values + steps, values / 20)

    def _newton_steps(self, values: Floats, gradients: Floats) -> tuple[Floats, Floats]:
        """With the curvature at the fit. Its inverse serves every step that leaves at zero just
        the values that are zero there."""
        steps = gradients @ self._covariance
        gains = (steps * gradients).sum(axis=1) / 2
        rising = (values > 0) | (gradients > steps @ self._curvature)
        astray = np.where(self.point.values > 0, values + steps < 0, rising & self._free)
        for row in np.flatnonzero(astray.any(axis=1))[:, None]:
            steps[row], gains[row] = newton_step(
                values[row], gradients[row], self._curvature[None], self._free[None]
            )
        return steps, gains

    @cached_property
    def _curvature(self) -> Floats:
        return self._derivatives.relative * np.outer(self._scale, self._scale)

    @cached_property
    def _covariance(self) -> Floats:
        return inverse(self._curvature, self._free & (self.point.values > 0))

    @cached_property
    def _free(self) -> Bools:
        """All but the stem's rates. They lie along a ridge, which is slow to follow again, and the
        outgroup's rates take up nearly all of their error."""
        free = np.ones(self.likelihood.size, dtype=bool)
        free[self.likelihood.slices[-1]] = False
        return free

    @cached_property
    def _scale(self) -> Floats:
        return poisson_scale(self.likelihood, self.point.values, self.windows.total)

    @cached_property
    def _derivatives(self) -> _Derivatives:
        blocks, here, size = self.windows.blocks, self.point, self.likelihood.size
        relative, scores = np.eye(size), np.zeros((blocks.shape[0], size))
        tables = np.zeros((size, *here.tables.shape))
        free, increments = np.flatnonzero(self._free), _INCREMENT / self._scale
        points = thread_map(
            lambda values, _: self.likelihood.at(values, self.windows.counts),
            list(here.values + np.diag(increments)[free]),
        )
        for k, increment, there in zip(free, increments[free], points, strict=True):
            change = (here.gradient - there.gradient) / self._scale / _INCREMENT
            relative[k] = change * self._free
            scores[:, k] = blocks @ (there.log_probabilities - here.log_probabilities) / increment
            tables[k] = (there.tables - here.tables) / increment
        scores[:, :64] -= blocks.sum(axis=1)[:, None]
        curvatures, axes = np.linalg.eigh((relative + relative.T) / 2)
        relative = (axes * np.maximum(np.abs(curvatures), _LEAST_CURVATURE)) @ axes.T
        return _Derivatives(relative, scores, tables)


def fit_ancestor(
    windows: Windows, added: Sequence[Parameter], symmetric: bool
) -> AncestorFit | None:
    """With these neighbor processes on every branch. None if the fit did not converge."""
    likelihood = TrioLikelihood(windows.cells, added, symmetric)
    start = np.full(likelihood.size, windows.difference(DAUGHTER, SISTER) / 6)
    start[:64] = np.bincount(windows.triplets(DAUGHTER), windows.counts, 64) / windows.total
    relative = _poisson_curvature(likelihood, start, windows.total)
    point = _maximum(
        likelihood, windows.counts, start, relative, np.ones(likelihood.size, dtype=bool)
    )
    return AncestorFit(windows, likelihood, point) if point else None


def _without_traces(tables: Floats) -> Floats:
    return np.where(tables < _TRACE, 0, tables)


def _maximum(
    likelihood: TrioLikelihood, counts: Floats, start: Floats, relative: Floats, free: Bools
) -> Point | None:
    """Over the free values. None if it was not reached."""
    objective = _Objective(likelihood, counts, relative)
    found = maximize(objective, start[None], free[None], _TOLERANCE, MAX_ITERATIONS)
    return objective.point if found.converged[0] else None


class _Objective:
    """One three-species likelihood for the optimizer.

    Were every change seen, the counts would be Poisson and one scoring step would reach the
    maximum. So the curvature is taken relative to that Poisson information, which is renewed at
    each step. The relative curvature changes little, and is learned by BFGS updates.
    """

    point: Point

    def __init__(self, likelihood: TrioLikelihood, counts: Floats, relative: Floats) -> None:
        self._likelihood, self._counts, self._relative = likelihood, counts, relative
        self._scale = np.ones(likelihood.size)
        self.sites: Floats = counts.sum(keepdims=True)

    def evaluate(self, rows: Ints, values: Floats) -> tuple[Floats, Floats]:
        self.point = self._likelihood.at(values[0], self._counts)
        return np.array([self.point.log_likelihood]), np.array([self.point.gradient])

    def curvature(self, rows: Ints, values: Floats, step: Floats, change: Floats) -> Floats:
        scale = poisson_scale(self._likelihood, values[0], self.sites[0])
        between, self._scale = np.sqrt(self._scale * scale), scale
        step, change = step * between, change / between
        predicted = step @ self._relative
        change = np.where(step == 0, predicted, change)
        expected, seen = np.vdot(step, predicted), np.vdot(step, change)
        # Powell's damping keeps the curvature positive definite.
        if seen < 0.2 * expected:
            change = predicted + (change - predicted) * 0.8 * expected / (expected - seen)
        self._relative = bfgs_update(self._relative[None], step, change)[0]
        curvature: Floats = self._relative[None] * np.outer(scale, scale)
        return curvature


def poisson_scale(likelihood: TrioLikelihood, values: Floats, total: float) -> Floats:
    """The root of each value's Poisson information."""
    weights = _poisson_weights(likelihood, values, total)
    rates = [b.changes @ w for b, w in zip(likelihood.branches, weights, strict=True)]
    frequencies = total**2 / (total * values[:64] + _PSEUDO_COUNT)
    result: Floats = np.sqrt(np.concatenate([frequencies, *rates]))
    return result


def _poisson_curvature(likelihood: TrioLikelihood, values: Floats, total: float) -> Floats:
    """A relative curvature to begin with: it knows only that the rates of one branch add."""
    relative = np.eye(likelihood.size)
    scale, weights = (
        poisson_scale(likelihood, values, total),
        _poisson_weights(likelihood, values, total),
    )
    for branch, own, weight in zip(likelihood.branches, likelihood.slices, weights, strict=True):
        scaled = branch.changes / scale[own, None]
        relative[own, own] = (scaled * weight) @ scaled.T
    return relative


def _poisson_weights(likelihood: TrioLikelihood, values: Floats, total: float) -> list[Floats]:
    """For each branch and change, its sites over its rate."""
    sites = (total * values[:64] + _PSEUDO_COUNT)[BEFORE]
    daughter, sister, outgroup, stem = (
        (values[own] + _PSEUDO_COUNT / (branch.changes @ sites)) @ branch.changes
        for branch, own in zip(likelihood.branches, likelihood.slices, strict=True)
    )
    # A change on the stem looks like one on the outgroup's branch.
    return [sites / rate for rate in (daughter, sister, outgroup + stem, outgroup + stem)]
