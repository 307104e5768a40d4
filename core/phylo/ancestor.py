"""The fitted model of the hidden ancestors, the counts that it implies, and their errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from dinucfit.core.arrays import Bools, Codes, Floats, Ints
from dinucfit.core.counts import MISSING, Groups
from dinucfit.core.inference.fit import inverse
from dinucfit.core.inference.optimizer import bfgs_update, maximize
from dinucfit.core.model.chain import Chain, chain_for
from dinucfit.core.model.scaled import MixedChain
from dinucfit.core.phylo.likelihood import Point, Pruning
from dinucfit.core.phylo.rates import BEFORE, IN_MIDDLE, TreeModel, usual_rates
from dinucfit.core.progress import Progress, silent
from dinucfit.core.trees import Node

# A fit ends when a step promises less log-likelihood than this. All its values together are then
# within 0.015 standard deviations of the maximum.
TOLERANCE = 1e-4
MAX_ITERATIONS = 600
# Keeps the information finite for what was never seen.
_PSEUDO_COUNT = 0.1
# An expected count below this is taken as none, so that a change never seen has a rate of zero.
_TRACE = 0.01
_ROWS_AT_ONCE = 2**15
_STEPS_TO_RENEWAL, _RIDGE = 20, 1e-4


def pair_tables(windows: Codes, counts: Floats) -> Floats:
    """Return [species, species, base, base]: the middle bases where both have the window."""
    bases = np.append(np.eye(4)[np.arange(64) // 4 % 4], np.zeros((1, 4)), axis=0)
    tables = np.zeros((4 * windows.shape[1],) * 2)
    for start in range(0, len(counts), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        marks = bases[windows[rows]].reshape(-1, len(tables))
        tables += (marks.T * counts[rows]) @ marks
    return tables.reshape(windows.shape[1], 4, -1, 4).swapaxes(1, 2)


def differences(tables: Floats) -> Floats:
    """Return the share of the sites at which two species differ, or NaN if they share none."""
    sites = tables.sum(axis=(2, 3))
    shares: Floats = (sites - tables.trace(axis1=2, axis2=3)) / np.where(sites > 0, sites, np.nan)
    return shares


def distances(tables: Floats) -> Floats:
    """Return the distances of Jukes and Cantor, −¾ log(1 − 4p/3)."""
    result: Floats = -0.75 * np.log(1 - np.minimum(differences(tables), 0.7) / 0.75)
    return result


class Windows:
    """The distinct windows of a tree's tips, and how often each block has them."""

    def __init__(self, tree: Node, species: Sequence[str], triplets: Codes, blocks: Groups) -> None:
        triplets = triplets[:, [species.index(tip) for tip in tree.tips]]
        order = np.lexsort(triplets.T[::-1])
        self.tree, self.triplets = tree, triplets[order]
        self.nodes = list(tree.below())
        rows, columns = blocks.renumber().group, np.argsort(order)[blocks.cell]
        # [block, window]
        self.blocks = csc_array((blocks.count * 1.0, (rows, columns)), (rows[-1] + 1, len(order)))
        self.counts: Floats = self.blocks.sum(axis=0)
        self.total = float(self.counts.sum())
        self.pairs = pair_tables(self.triplets, self.counts)
        self.pruning = Pruning(tree, self.triplets, self.counts)
        # Two branches at the root act nearly as one.
        self.at_root: Bools = (np.array(self.pruning.above) < 0) & (len(tree.children) == 2)

    def rough_rates(self) -> Floats:
        """Return [branch, change], from the lengths that fit the distances by least squares."""
        below = np.array([np.isin(self.tree.tips, node.tips) for node in self.nodes])
        apart = distances(self.pairs)
        known = np.isfinite(apart)
        paths = (below[:, :, None] != below[:, None, :])[:, known]
        lengths = np.linalg.lstsq(paths.T.astype(float), apart[known])[0]
        return np.outer(np.maximum(lengths, max(lengths.mean() / 20, 1e-7)), usual_rates())

    def frequencies(self) -> Floats:
        """Return the share of each triplet among all the tips."""
        weights = self.counts.repeat(self.triplets.shape[1])
        seen = np.bincount(self.triplets.ravel(), weights, MISSING + 1)[:MISSING]
        shares: Floats = seen / seen.sum()
        return shares


@dataclass(frozen=True)
class AncestorFit:
    """A tree's model at its maximum. Each of `lineages` lists the branches that make one table."""

    windows: Windows
    model: TreeModel
    point: Point
    lineages: Sequence[Sequence[int]]
    progress: Progress = silent

    @cached_property
    def tables(self) -> Floats:
        """[lineage, ancestral triplet, middle base]."""
        return np.array([self.table_of(branches) for branches in self.lineages])

    @cached_property
    def _free(self) -> Bools:
        """A stem's rates lie along a ridge, and the root's other branch takes up their error."""
        free = self.model.free.copy()
        for kind, branch in zip(self.model.kinds, self.model.branches, strict=True):
            free[branch.rates] &= kind != "stem"
        return free

    def table_of(self, branches: Sequence[int]) -> Floats:
        """Return the sum of some branches' expected counts, by triplet and middle base."""
        return _without_traces(self.point.tables[:, list(branches)].sum(axis=(0, 1)))

    def relative_lengths(self, branches: Sequence[int]) -> Floats:
        """Return the length of every branch over the mean length of these branches."""
        values, sites = self.point.values, self.windows.pruning.sites[list(branches)]
        lengths: Floats = self.model.rates(values) @ (values[BEFORE] * IN_MIDDLE)
        return lengths / max(
            float(np.average(lengths[list(branches)], weights=sites + 1e-9)), 1e-100
        )

    def chain(self, branches: Sequence[int], *, symmetric: bool | None = None) -> Chain:
        """Return the chain for the sum of some branches' tables, with the mean branch's rates."""
        symmetric = self.model.symmetric if symmetric is None else symmetric
        lengths = self.relative_lengths(branches)[list(branches)]
        tables = self.point.tables[:, list(branches)].reshape(-1, 64, 4)
        if len(tables) == 1 or not lengths.any():
            return chain_for(symmetric)
        factors = self.model.factors(self.point.values)[0]
        return MixedChain(symmetric, np.outer(factors, lengths).ravel(), tables)

    @cached_property
    def influence(self) -> tuple[Floats, Floats]:
        """What each block adds to the values, and to `tables`.

        The first is H⁻¹ s, for the block's score s and the information H = Σ s sᵀ over the
        windows. The second is the block's own expected counts t, plus (∂tables/∂values) H⁻¹ s. By
        Louis (1982), that derivative is the one of the model's prediction, less Σ t sᵀ.
        """
        blocks = self.windows.blocks
        model, values = self.model, self.point.values
        found = self.windows.pruning.scores(model, values, blocks, self.lineages, self.progress)
        scores, tables = np.split(found.by_block, [len(values)], axis=1)
        information, products = np.split(found.products, [len(values)], axis=1)
        sites: Floats = blocks.sum(axis=1)[:, None]
        scores -= sites / sites.sum() * scores.sum(axis=0)
        # Too few windows must not leave a direction without information.
        information = information + np.diag(1e-5 * information.diagonal())
        # Where the model misses a cell's count, it misses that cell's slopes in proportion.
        misfit = (tables.sum(axis=0) + 1) / (values[:64] @ found.predicted[:64] + 1)
        slopes = found.predicted * misfit - products
        free = self._free & (values > 0) & (information.diagonal() > 1e-6)
        shifts = scores @ inverse(information, free)
        tables = tables + shifts @ slopes
        return shifts, tables.reshape(-1, *self.tables.shape)


def _without_traces(tables: Floats) -> Floats:
    """Return tables of as many sites, in which a change that was never seen has a count of 0."""
    kept = np.where(tables < _TRACE, 0, tables)
    sites, left = (each.sum(axis=(-2, -1), keepdims=True) for each in (tables, kept))
    scaled: Floats = kept * sites / left.clip(1e-100)
    return scaled


def maximum(pruning: Pruning, model: TreeModel, progress: Progress = silent) -> Point | None:
    """Return the maximum of a tree's likelihood, or None if it was not reached."""
    objective = _Objective(pruning, model, progress)
    found = maximize(objective, model.start[None], model.free[None], TOLERANCE, MAX_ITERATIONS)
    return objective.point if found.converged[0] else None


class _Objective:
    """A tree's likelihood for the optimizer.

    Were every change seen, the counts would be Poisson and one scoring step would reach the
    maximum. So the curvature is taken relative to that Poisson information, which is renewed at
    each step. The relative curvature changes little, and is learned by BFGS updates. A fit that is
    slow to converge gets the information of the windows, which costs about as much as 15 steps.
    """

    point: Point

    def __init__(self, pruning: Pruning, model: TreeModel, progress: Progress) -> None:
        self._pruning, self._model, self._progress = pruning, model, progress
        self.sites: Floats = pruning.counts.sum(keepdims=True)
        information = _poisson_information(pruning, model, model.start)
        self._scale = np.sqrt(information.diagonal())
        self._relative = information / np.outer(self._scale, self._scale)
        self._steps, self._renewal = 0, _STEPS_TO_RENEWAL

    def evaluate(self, rows: Ints, values: Floats) -> tuple[Floats, Floats]:
        self._steps += 1
        self._progress("Inferring the ancestor", 1 - 0.95**self._steps)
        self.point = self._pruning.at(self._model, values[0])
        return np.array([self.point.log_likelihood]), np.array([self.point.gradient])

    def curvature(self, rows: Ints, values: Floats, step: Floats, change: Floats) -> Floats:
        scale = np.sqrt(_poisson_information(self._pruning, self._model, values[0]).diagonal())
        between, self._scale = np.sqrt(self._scale * scale), scale
        step, change = step * between, change / between
        predicted = step @ self._relative
        change = np.where(step == 0, predicted, change)
        expected, seen = np.vdot(step, predicted), np.vdot(step, change)
        # Powell's damping keeps the curvature positive definite.
        if seen < 0.2 * expected:
            change = predicted + (change - predicted) * 0.8 * expected / (expected - seen)
        self._relative = bfgs_update(self._relative[None], step, change)[0]
        if self._steps >= self._renewal:
            self._renewal += _STEPS_TO_RENEWAL
            whole = csc_array(self._pruning.counts[None])
            seen_in_data = self._pruning.scores(self._model, values[0], whole, []).products
            self._relative = seen_in_data / np.outer(scale, scale) + _RIDGE * np.eye(len(scale))
        curvature: Floats = self._relative[None] * np.outer(scale, scale)
        return curvature


def _poisson_information(pruning: Pruning, model: TreeModel, values: Floats) -> Floats:
    """Return Σ sites (∂rate)(∂rate)ᵀ / rate, over the branches and the changes."""
    total, information = pruning.counts.sum(), np.zeros((len(values), len(values)))
    information[range(64), range(64)] = total**2 / (total * values[:64] + _PSEUDO_COUNT)
    rates = model.rates(values)
    # The windows with two changes tell how rates vary.
    information[-1, -1] = 1 + total * min(9 * rates.mean(axis=1).sum(), 1) ** 2 / 4
    sites = (np.outer(pruning.sites, values[:64]) + _PSEUDO_COUNT)[:, BEFORE]
    for number, branch in enumerate(model.branches):
        rates[number] += _PSEUDO_COUNT / (branch.changes @ sites[number]) @ branch.changes
    # A change on one of two branches at the root looks like one on the other.
    if len(at_root := np.flatnonzero(np.array(pruning.above) < 0)) == 2:
        rates[at_root] = rates[at_root].sum(axis=0)
    for number, weights in enumerate(sites / rates):
        index, slopes = model.slopes(values, number, None)
        information[np.ix_(index, index)] += (slopes * weights) @ slopes.T
    return information + np.diag(1e-6 * information.diagonal() + 1e-9)
