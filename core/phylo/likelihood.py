"""The likelihood of three species' triplets, summed over those of the two hidden nodes.

    P(x, y, z) = Σ f(r) O(z | r) T(a | r) D(x | a) S(y | a)

r is the root's triplet and a that of the sisters' ancestor. f is free. D, S, O and T are exp(Q)
for the branches of the daughter, the sister, the outgroup and the stem, with Q as in equation 1 of
Arndt and Hwa (2005). The constraint Σ f = 1 is left out and N Σ f is subtracted instead, which has
the same maximum.

A base at the window's edge has a neighbor that the window does not show: the C of a CpG that
straddles the edge changes far faster than the model expects of a C. So the edges get rates of
their own, which absorb that, and the middle base alone measures the real ones.
"""

import math
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.bases import words
from dinucfit.core.processes import Parameter, Process, parameters, single_count

# A process, and where in the window (0 to 2) it starts.
_Move = tuple[Process, int]

# The 576 changes of one base in a triplet, as the triplets before and after.
BEFORE, AFTER = np.nonzero(
    [[sum(map(str.__ne__, old, new)) == 1 for new in words(3)] for old in words(3)]
)

_TAYLOR_ORDER = 6
_PAIRS_AT_ONCE = 192
_LEAST_PROBABILITY: dict[type, float] = {np.float64: 1e-100, np.float32: 1e-25}
_MIDDLE = np.eye(4)[np.arange(64) // 4 % 4]


@dataclass(frozen=True)
class Branch:
    # [rate, change]: 1 where the rate makes that change.
    changes: Floats

    def generator(self, rates: Floats) -> Floats:
        matrix = np.zeros((64, 64))
        matrix[BEFORE, AFTER] = rates @ self.changes
        np.fill_diagonal(matrix, -matrix.sum(axis=1))
        return matrix

    def chain_rule(self, slope: Floats) -> Floats:
        """A function's gradient in the rates from its gradient in the generator."""
        gradient: Floats = self.changes @ (slope[BEFORE, AFTER] - slope[BEFORE, BEFORE])
        return gradient


def tip_branch(added: Sequence[Parameter], symmetric: bool) -> Branch:
    """The branch of a living species: each parameter has a rate for each place in the window."""
    rows: list[Floats] = []
    for parameter in (*parameters(symmetric)[: single_count(symmetric)], *added):
        moves = [_moves(member) for member in parameter.members]
        # On the other strand the window runs backward.
        rows += map(_changes, zip(moves[0], *(other[::-1] for other in moves[1:]), strict=True))
    return Branch(np.array(rows))


def stem_branch(added: Sequence[Parameter]) -> Branch:
    """From the root to the sisters' ancestor.

    The data can hardly tell it from the outgroup's branch, so it has few rates: transitions,
    transversions and each neighbor process. Without it the outgroup's branch would have to run
    backward in time, which the CpG process cannot.
    """
    singles = [parameter.members[0] for parameter in parameters(False)[: single_count(False)]]
    transitions = [p for p in singles if p.before + p.after in ("AG", "GA", "CT", "TC")]
    transversions = [p for p in singles if p not in transitions]
    groups = [transitions, transversions, *(list(parameter.members) for parameter in added)]
    return Branch(np.array([_changes(m for p in group for m in _moves(p)) for group in groups]))


def _moves(process: Process) -> list[_Move]:
    return [(process, start) for start in range(4 - len(process.before))]


def _changes(moves: Iterable[_Move]) -> Floats:
    total: Floats = np.sum([_makes(*move) for move in moves], axis=0, dtype=float)
    return total


@cache
def _makes(process: Process, start: int) -> list[bool]:
    return [
        words(3)[old].startswith(process.before, start)
        and words(3)[new].startswith(process.after, start)
        for old, new in zip(BEFORE, AFTER, strict=True)
    ]


class Exponential:
    """exp(Q) as a Taylor polynomial of Q / 2ⁿ, by Horner's rule, squared n times.

    scipy's expm and expm_frechet give the same, but take several times as long on small rates.
    """

    def __init__(self, generator: Floats) -> None:
        # Up to this exit rate, the first term left out is of the size of the rounding error.
        left_out = _TAYLOR_ORDER + 1
        largest = (np.finfo(generator.dtype).eps * math.factorial(left_out)) ** (1 / left_out)
        self._halvings = math.ceil(math.log2(max(-generator.diagonal().min() / largest, 1)))
        self._small = generator / 2**self._halvings
        identity = np.eye(len(generator), dtype=generator.dtype)
        self._sums = [self._small / _TAYLOR_ORDER + identity]
        for term in range(_TAYLOR_ORDER - 1, 0, -1):
            self._sums.append(self._small @ self._sums[-1] / term + identity)
        self._roots = [self._sums.pop()]
        for _ in range(self._halvings):
            self._roots.append(self._roots[-1] @ self._roots[-1])
        self.matrix: Floats = self._roots.pop()

    def chain_rule(self, slope: Floats) -> Floats:
        """A function's gradient in Q from its gradient in exp(Q)."""
        # Carried transposed, because BLAS is fastest on small matrices that need no transposing.
        carried = slope.T.copy()
        for root in reversed(self._roots):
            carried = root @ carried + carried @ root
        gradient = np.zeros_like(carried)
        for term, inner in enumerate(reversed(self._sums), start=1):
            carried /= term
            gradient += inner @ carried
            carried = carried @ self._small
        result: Floats = (gradient + carried / _TAYLOR_ORDER).T / 2**self._halvings
        return result


@dataclass(frozen=True)
class Point:
    """The likelihood at one set of values: f, then the rates of D, S, O and T."""

    values: Floats
    log_likelihood: float
    gradient: Floats
    # Of each kind of window.
    log_probabilities: Floats
    # [daughter or sister, ancestral triplet, middle base]: counts expected under the posterior.
    tables: Floats


class _Work(threading.local):
    """Kept between calls: getting fresh memory of this size costs more than the arithmetic."""

    def __init__(self, pairs: int) -> None:
        self.arrays: dict[type, Floats] = {
            each: np.zeros((5, pairs, 64), each) for each in _LEAST_PROBABILITY
        }


def _stacked(by_pair: Floats) -> Floats:
    """BLAS multiplies a stack of small matrices faster than one tall one."""
    return by_pair.reshape(-1, _PAIRS_AT_ONCE, 64)


class TrioLikelihood:
    """For the kinds of window in `cells`. Counts run parallel to them."""

    def __init__(self, cells: Ints, added: Sequence[Parameter], symmetric: bool) -> None:
        self.branches = [*[tip_branch(added, symmetric)] * 3, stem_branch(added)]
        ends = np.cumsum([64, *(len(branch.changes) for branch in self.branches)]).tolist()
        self.slices = [slice(start, end) for start, end in pairwise(ends)]
        self.size: int = ends[-1]
        # Windows that differ only in the outgroup share the product over the two sisters.
        pairs, pair_of_cell = np.unique(cells // 64, return_inverse=True)
        self._place = pair_of_cell * 64 + cells % 64
        pairs = np.pad(pairs, (0, -len(pairs) % _PAIRS_AT_ONCE))
        self._triplets = pairs // 64, pairs % 64
        self._sums = [
            csr_array(np.eye(64, dtype=np.float32)[triplets].T) for triplets in self._triplets
        ]
        self._work = _Work(len(pairs))

    def at(self, values: Floats, counts: Floats, precision: type = np.float64) -> Point:
        """log L = Σ N log P − ΣN Σ f by pruning, and its gradient by one pass back up the tree.

        Single precision takes half the time. It is enough for a step, but not to compare log L.
        """
        root: Floats = values[:64, None].astype(precision)
        total = counts.sum()
        exponentials = self._exponentials(values, precision)
        daughter, sister, outgroup, stem = (each.matrix for each in exponentials)
        above = (root * stem).T @ outgroup

        first, second, both, rest, weights = self._work.arrays[precision]
        np.take(daughter.T.copy(), self._triplets[0], axis=0, out=first, mode="clip")
        np.take(sister.T.copy(), self._triplets[1], axis=0, out=second, mode="clip")
        np.multiply(first, second, out=both)
        np.matmul(_stacked(both), above, out=_stacked(rest))
        probabilities = np.maximum(rest.take(self._place), _LEAST_PROBABILITY[precision])

        weights.reshape(-1)[self._place] = counts / probabilities
        np.matmul(_stacked(weights), above.T.copy(), out=_stacked(rest))
        by_above = (_stacked(both).mT @ _stacked(weights)).sum(axis=0)
        by_stem = outgroup @ by_above.T
        slopes = [
            (self._sums[0] @ np.multiply(second, rest, out=second)).T,
            (self._sums[1] @ np.multiply(first, rest, out=first)).T,
            root * (stem @ by_above),
            root * by_stem,
        ]
        by_rates = [
            branch.chain_rule(exponential.chain_rule(slope))
            for branch, exponential, slope in zip(self.branches, exponentials, slopes, strict=True)
        ]
        log_probabilities = np.log(probabilities)
        return Point(
            values=values,
            log_likelihood=float(counts @ log_probabilities - total * root.sum()),
            gradient=np.concatenate([(stem * by_stem).sum(axis=1) - total, *by_rates]),
            log_probabilities=log_probabilities,
            tables=np.stack([slopes[0] * daughter, slopes[1] * sister]) @ _MIDDLE,
        )

    def posterior(self, values: Floats, cells: Ints) -> Floats:
        """P(a | x, y, z), as [kind of window, triplet of the sisters' ancestor]."""
        daughter, sister, outgroup, stem = (each.matrix for each in self._exponentials(values))
        joint: Floats = (outgroup.T @ (values[:64, None] * stem))[cells % 64]
        joint *= daughter.T[cells // 64**2]
        joint *= sister.T[cells // 64 % 64]
        joint /= joint.sum(axis=1, keepdims=True)
        return joint

    def _exponentials(self, values: Floats, precision: type = np.float64) -> list[Exponential]:
        return [
            Exponential(branch.generator(values[own]).astype(precision))
            for branch, own in zip(self.branches, self.slices, strict=True)
        ]
