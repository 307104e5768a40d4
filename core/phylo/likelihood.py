"""The likelihood of three species' triplets, summed over those of the two hidden nodes.

    P(x, y, z) = Σ f(r) O(z | r) T(a | r) D(x | a) S(y | a)

r is the root's triplet and a that of the sisters' ancestor. f is free. D, S, O and T are exp(Q)
for the branches of the daughter, the sister, the outgroup and the stem. The constraint Σ f = 1 is
left out and N Σ f is subtracted instead, which has the same maximum.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.phylo.branches import stem_branch, tip_branch
from dinucfit.core.phylo.exponential import Exponential
from dinucfit.core.processes import Parameter

_LEAST_PROBABILITY = 1e-100
_MIDDLE = np.eye(4)[np.arange(64) // 4 % 4]


@dataclass(frozen=True)
class Point:
    """The likelihood at one set of values: f, then the rates of D, S, O and T."""

    values: Floats
    height: float
    gradient: Floats
    # Of each kind of window.
    log_probabilities: Floats
    # [daughter or sister, ancestral triplet, middle base]: counts expected under the posterior.
    tables: Floats


class _Work(threading.local):
    """Kept between calls: getting fresh memory of this size costs more than the arithmetic."""

    def __init__(self, pairs: int) -> None:
        self.arrays = np.zeros((5, pairs, 64))


class TrioLikelihood:
    """For the kinds of window in `cells`. Counts run parallel to them."""

    def __init__(self, cells: Ints, added: Sequence[Parameter], symmetric: bool) -> None:
        self.branches = [*[tip_branch(added, symmetric)] * 3, stem_branch(added)]
        ends = np.cumsum([64, *(len(branch.changes) for branch in self.branches)]).tolist()
        self.parts = [slice(start, end) for start, end in pairwise(ends)]
        self.size: int = ends[-1]
        # Windows that differ only in the outgroup share the product over the two sisters.
        pairs, pair_of_cell = np.unique(cells // 64, return_inverse=True)
        self._place = pair_of_cell * 64 + cells % 64
        self._triplets = pairs // 64, pairs % 64
        self._sums = [
            csr_array((np.ones(len(pairs)), (triplets, np.arange(len(pairs)))), (64, len(pairs)))
            for triplets in self._triplets
        ]
        self._work = _Work(len(pairs))

    def at(self, values: Floats, counts: Floats) -> Point:
        root, total = values[:64, None], counts.sum()
        exponentials = self._exponentials(values)
        daughter, sister, outgroup, stem = (each.matrix for each in exponentials)
        above = (root * stem).T @ outgroup

        first, second, both, rest, weights = self._work.arrays
        np.take(daughter.T.copy(), self._triplets[0], axis=0, out=first, mode="clip")
        np.take(sister.T.copy(), self._triplets[1], axis=0, out=second, mode="clip")
        np.multiply(first, second, out=both)
        np.matmul(both, above, out=rest)
        probabilities = np.maximum(rest.take(self._place), _LEAST_PROBABILITY)

        weights.reshape(-1)[self._place] = counts / probabilities
        np.matmul(weights, above.T.copy(), out=rest)
        by_above = both.T @ weights
        by_stem = outgroup @ by_above.T
        slopes = [
            (self._sums[0] @ np.multiply(second, rest, out=second)).T,
            (self._sums[1] @ np.multiply(first, rest, out=first)).T,
            root * (stem @ by_above),
            root * by_stem,
        ]
        by_rates = [
            branch.pull_back(exponential.pull_back(slope))
            for branch, exponential, slope in zip(self.branches, exponentials, slopes, strict=True)
        ]
        log_probabilities = np.log(probabilities)
        return Point(
            values=values,
            height=float(counts @ log_probabilities - total * root.sum()),
            gradient=np.concatenate([(stem * by_stem).sum(axis=1) - total, *by_rates]),
            log_probabilities=log_probabilities,
            tables=np.stack([slopes[0] * daughter, slopes[1] * sister]) @ _MIDDLE,
        )

    def posterior(self, values: Floats, cells: Ints) -> Floats:
        """[kind of window, triplet of the sisters' ancestor]."""
        daughter, sister, outgroup, stem = (each.matrix for each in self._exponentials(values))
        joint: Floats = (outgroup.T @ (values[:64, None] * stem))[cells % 64]
        joint *= daughter.T[cells // 64**2]
        joint *= sister.T[cells // 64 % 64]
        joint /= joint.sum(axis=1, keepdims=True)
        return joint

    def _exponentials(self, values: Floats) -> list[Exponential]:
        return [
            Exponential(branch.generator(values[part]))
            for branch, part in zip(self.branches, self.parts, strict=True)
        ]
