"""The likelihood of windows of three columns on a tree, by pruning (Felsenstein 1981).

    P(window) = Σ f(root) Π exp(Q)[triplet above a branch, triplet below it]

summed over the triplets of all inner nodes and of the species that the window lacks. f is free. The
constraint Σ f = 1 is left out and N Σ f is subtracted instead, which has the same maximum.

What a node passes up depends only on the species below it, so it is computed once for all windows
that agree there: for each of the node's *patterns*.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, csr_array

from dinucfit.core.arrays import Codes, Floats, Ints
from dinucfit.core.counts import MISSING
from dinucfit.core.parallel import thread_map
from dinucfit.core.phylo.rates import AFTER, BEFORE, Exponential, TreeModel, generator
from dinucfit.core.progress import Progress, silent
from dinucfit.core.trees import Node

MIDDLE = np.eye(4)[np.arange(64) // 4 % 4]
# [triplet or missing, triplet]
_AT_A_TIP = np.vstack([np.eye(64), np.ones(64)])
_LEAST_PROBABILITY = 1e-250
# Windows times species, which bounds the memory; and windows whose derivatives fit the cache.
_AT_ONCE, _IN_CACHE = 2**16, 128
_INCREMENT = 1e-7
# Added in single precision, where smaller numbers are slow to multiply.
_TINY = 1e-14


@dataclass(frozen=True)
class Point:
    values: Floats
    log_likelihood: float
    gradient: Floats
    # [class, branch, triplet above, middle base below]: counts expected under the posterior, in
    # the windows that have a species below the branch.
    tables: Floats


@dataclass(frozen=True)
class Scores:
    """Sums over the windows. s is the gradient of a window's log P, and t its part of the tables
    of some sets of branches."""

    # Σ s (s, t)ᵀ
    products: Floats
    # Σ (s, t) for each block.
    by_block: Floats
    # [value, t]: the derivative of the tables that the model predicts without the data.
    predicted: Floats


@dataclass(frozen=True)
class _Chunk:
    rows: slice
    # For each join, and each of its patterns, the patterns of its two parts.
    parts: list[NDArray[np.int32]]
    # The nodes whose last pattern has no species.
    blank: set[int]


class Pruning:
    """`windows` is [window, tip], distinct and sorted. The nodes are numbered: first the tips, and
    then joins of two nodes, up to the root. A polytomy is several joins without branches."""

    def __init__(self, tree: Node, windows: Codes, counts: Floats) -> None:
        self.counts, self._tips = counts, len(tree.tips)
        nodes = list(tree.below())
        numbers = {node.tips: number for number, node in enumerate(nodes)}
        self._joins: list[tuple[int, int]] = []
        self._branch: dict[int, int] = {}
        # For each branch the one above it, or -1.
        self.above = [-1] * len(nodes)

        def join(first: int, second: int) -> int:
            self._joins.append((first, second))
            return self._tips + len(self._joins) - 1

        def number(node: Node) -> int:
            parts = [number(child) for child in node.children]
            for part, child in zip(parts, node.children, strict=True):
                self._branch[part] = numbers[child.tips]
                self.above[numbers[child.tips]] = numbers.get(node.tips, -1)
            return reduce(join, parts) if parts else tree.tips.index(node.label)

        number(tree)
        size = _AT_ONCE // self._tips
        self._chunks = [
            self._chunk(windows, slice(k, k + size)) for k in range(0, len(counts), size)
        ]
        present = windows < MISSING
        below = (present[:, np.isin(tree.tips, node.tips)].any(axis=1) for node in nodes)
        # For each branch, the windows that have a species below it.
        self.sites: Floats = np.array([counts[own].sum() for own in below])

    def _chunk(self, windows: Codes, rows: slice) -> _Chunk:
        patterns, parts = list(windows[rows].T.astype(np.int64)), []
        last = dict.fromkeys(range(self._tips), MISSING)
        for first, second in self._joins:
            keys, own = np.unique(patterns[first] << 32 | patterns[second], return_inverse=True)
            parts.append(np.array([keys >> 32, keys & 2**32 - 1], np.int32))
            if (last.get(first), last.get(second)) == tuple(parts[-1][:, -1]):
                last[len(patterns)] = len(keys) - 1
            patterns.append(own)
        return _Chunk(rows, parts, set(last))

    def at(self, model: TreeModel, values: Floats) -> Point:
        """log L = Σ N log P − ΣN Σ f, and its gradient by one pass back down the tree."""
        rates, total = model.rates(values), self.counts.sum()
        exponentials = [
            [Exponential(generator(factor * own)) for own in rates]
            for factor in model.factors(values)[0]
        ]
        matrices = np.array([[each.matrix for each in row] for row in exponentials])
        roots = model.class_weights[:, None] * values[:64]
        log_likelihood, gradient = -total * values[:64].sum(), np.zeros(len(values))
        slopes, gradient[:64] = np.zeros_like(matrices), -total
        for own, by_root, by_matrix in thread_map(
            lambda chunk, _: self._slopes(chunk, matrices, roots), self._chunks
        ):
            log_likelihood += own
            gradient[:64] += model.class_weights @ by_root
            slopes += by_matrix
        for of_class, branch in np.ndindex(slopes.shape[:2]):
            slope = exponentials[of_class][branch].chain_rule(slopes[of_class, branch])
            index, by_value = model.slopes(values, branch, of_class)
            gradient[index] += by_value @ (slope[BEFORE, AFTER] - slope[BEFORE, BEFORE])
        return Point(values, float(log_likelihood), gradient, (slopes * matrices) @ MIDDLE)

    def _up(self, chunk: _Chunk, matrices: Floats) -> tuple[list[Floats], list[Floats]]:
        """For each node but the root, P(pattern | triplet) at the node and atop its branch."""
        inside, passed = [_AT_A_TIP] * self._tips, list[Floats]()
        for node in range(self._tips + len(self._joins) - 1):
            if (join := node - self._tips) >= 0:
                (first, second), parts = self._joins[join], chunk.parts[join]
                inside.append(passed[first].take(parts[0], axis=0))
                inside[-1] *= passed[second].take(parts[1], axis=0)
            branch = self._branch.get(node)
            passed.append(inside[node] if branch is None else inside[node] @ matrices[branch].T)
        return inside, passed

    def _probabilities(
        self, chunk: _Chunk, ups: list[tuple[list[Floats], list[Floats]]], roots: Floats
    ) -> Floats:
        """Of each window, summed over the classes."""
        rows, columns = chunk.parts[-1]
        found = np.full(len(rows), _LEAST_PROBABILITY)
        for (_, passed), root in zip(ups, roots, strict=True):
            first, second = (passed[k] for k in self._joins[-1])
            if len(first) * len(second) < 20 * len(rows):
                found += (first @ (second * root).T)[rows, columns]
            else:
                found += np.vecdot((first * root).take(rows, axis=0), second.take(columns, axis=0))
        return found

    def _slopes(
        self, chunk: _Chunk, matrices: Floats, roots: Floats
    ) -> tuple[float, Floats, Floats]:
        """Σ N log P, and its derivatives by each class's root and matrices."""
        ups = [self._up(chunk, own) for own in matrices]
        probabilities = self._probabilities(chunk, ups, roots)
        counts, (rows, columns) = self.counts[chunk.rows], chunk.parts[-1]
        left, right = self._joins[-1]
        shape = len(ups[0][1][left]), len(ups[0][1][right])
        bounds = np.searchsorted(rows, np.arange(shape[0] + 1)).astype(np.int32)
        weights = csr_array((counts / probabilities, columns, bounds), shape=shape)
        by_root, slopes = np.empty_like(roots), np.empty_like(matrices)
        for k, (inside, passed) in enumerate(ups):
            outside = {left: weights @ passed[right], right: weights.T @ passed[left]}
            by_root[k] = np.einsum("pa,pa->a", outside[right], passed[right])
            outside[left] *= roots[k]
            outside[right] *= roots[k]
            for node in reversed(range(len(inside))):
                own = outside.pop(node)
                if node in chunk.blank:
                    own[-1] = 0
                if (branch := self._branch.get(node)) is not None:
                    slopes[k, branch] = own.T @ inside[node]
                    own = own @ matrices[k, branch]
                if (join := node - self._tips) >= 0:
                    pair, parts = self._joins[join], chunk.parts[join]
                    for side in (0, 1):
                        others = passed[pair[1 - side]].take(parts[1 - side], axis=0)
                        others *= own
                        outside[pair[side]] = _sum_by(parts[side], len(passed[pair[side]]), others)
        return float(counts @ np.log(probabilities)), by_root, slopes

    def scores(
        self,
        model: TreeModel,
        values: Floats,
        blocks: csc_array,
        sets: Sequence[Sequence[int]],
        progress: Progress = silent,
    ) -> Scores:
        """`blocks` is [block, window]. Each of `sets` lists branches whose tables are added up."""
        rates, size = model.rates(values), len(values)
        roots = model.class_weights[:, None] * values[:64]
        matrices = np.empty((len(roots), len(rates), 64, 64))
        predicted = np.zeros((size, len(sets), 64, 4))
        derivatives: list[list[tuple[Ints, NDArray[np.float32]]]] = []
        for k, factor in enumerate(model.factors(values)[0]):
            derivatives.append([])
            # Each node's frequencies, and their derivatives.
            states = {-1: (roots[k], np.eye(size, 64) * model.class_weights[k])}
            for branch, own in enumerate(factor * rates):
                index, slopes = model.slopes(values, branch, k)
                matrix = matrices[k, branch] = Exponential(generator(own)).matrix
                moved = [Exponential(generator(own + _INCREMENT * each)).matrix for each in slopes]
                slopes = (np.array(moved) - matrix) / _INCREMENT
                state, change = states[self.above[branch]]
                states[branch] = state @ matrix, change @ matrix
                states[branch][1][index] += state @ slopes
                if chosen := [n for n, each in enumerate(sets) if branch in each]:
                    table = change[:, :, None] * (matrix @ MIDDLE)
                    table[index] += state[:, None] * (slopes @ MIDDLE)
                    predicted[:, chosen] += self.sites[branch] * table[:, None]
                    slopes = np.concatenate([slopes, matrix * MIDDLE.T[:, None]])
                flat = slopes.transpose(2, 0, 1).reshape(64, -1).astype(np.float32)
                derivatives[-1].append((index, flat))

        def add_up(chunk: _Chunk, report: Progress) -> tuple[Floats, Floats]:
            report("Estimating errors", 0)
            counts = self.counts[chunk.rows].astype(np.float32)
            scores = np.zeros((size, len(counts)), np.float32)
            tables = np.zeros((len(counts), len(sets), 4, 64), np.float32)
            ups = [self._up(chunk, own) for own in matrices]
            probabilities = self._probabilities(chunk, ups, roots)
            for k, (inside, passed) in enumerate(ups):
                share = model.class_weights[k] / probabilities[:, None]
                first, second = (
                    passed[n][p] for n, p in zip(self._joins[-1], chunk.parts[-1], strict=True)
                )
                scores[:64] += (first * second * share).T + _TINY
                for node, patterns, outside in self._down(
                    chunk, passed, matrices[k], share * values[:64]
                ):
                    branch = self._branch[node]
                    index, flat = derivatives[k][branch]
                    chosen = [n for n, each in enumerate(sets) if branch in each]
                    seen = np.flatnonzero(patterns < len(inside[node]) - (node in chunk.blank))
                    found = np.zeros((len(counts), len(index)), np.float32)
                    for rows, above, below in _paired(seen, patterns, outside, inside[node], flat):
                        found[rows] = (below[..., : len(index), :] @ above[:, :, None])[:, :, 0]
                        for n in chosen:
                            tables[rows, n] += below[..., len(index) :, :] * above[:, None]
                    scores[index] += found.T
            both = np.hstack([scores.T, tables.mT.reshape(len(counts), 256 * len(sets))])
            return (scores * counts) @ both, blocks[:, chunk.rows].astype(np.float32) @ both

        products = np.zeros((size, size + 256 * len(sets)))
        by_block = np.zeros((blocks.shape[0], products.shape[1]))
        for own, of_blocks in thread_map(add_up, self._chunks, progress):
            products += own
            by_block += of_blocks
        return Scores(products, by_block, predicted.reshape(size, 256 * len(sets)))

    def _down(
        self, chunk: _Chunk, passed: list[Floats], matrices: Floats, root: Floats
    ) -> Iterator[tuple[int, Ints, Floats]]:
        """Each node with a branch; and for each window its pattern, and ∂ log P / ∂ `passed`."""
        waiting = [(len(self._joins) - 1, np.arange(len(root)), root)]
        while waiting:
            join, own, outside = waiting.pop()
            pair, parts = self._joins[join], chunk.parts[join][:, own]
            for side, node in enumerate(pair):
                above = passed[pair[1 - side]].take(parts[1 - side], axis=0) * outside
                if node in self._branch:
                    yield node, parts[side], above
                if node >= self._tips:
                    below = above @ matrices[self._branch[node]] if node in self._branch else above
                    waiting.append((node - self._tips, parts[side], below))


def _sum_by(groups: NDArray[np.int32], size: int, rows: Floats) -> Floats:
    bounds = np.arange(len(groups) + 1, dtype=np.int32)
    return np.asarray(csc_array((np.ones(len(groups)), groups, bounds), (size, len(groups))) @ rows)


def _paired(
    windows: Ints, patterns: Ints, outside: Floats, inside: Floats, matrices: NDArray[np.float32]
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """A few windows at a time, their `outside`, and their pattern's `inside` as passed up by each
    of the matrices. Both are scaled to fit single precision."""
    scale = np.maximum(inside.max(axis=1, keepdims=True), _LEAST_PROBABILITY)
    inside = (inside / scale + _TINY).astype(np.float32)
    outside = (np.minimum(outside * scale[patterns], 1 / _TINY) + _TINY).astype(np.float32)
    windows = windows[np.argsort(patterns[windows], kind="stable")]
    for start in range(0, len(windows), _IN_CACHE):
        rows = windows[start : start + _IN_CACHE]
        own = patterns[rows]
        passed = (inside[own[0] : own[-1] + 1] @ matrices).reshape(own[-1] - own[0] + 1, -1, 64)
        yield rows, outside[rows], passed[0] if len(passed) == 1 else passed[own - own[0]]
