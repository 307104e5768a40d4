"""The rates on the branches of a tree, as functions of one vector of values.

A branch's generator Q is that of equation 1 of Arndt and Hwa (2005), on triplets. A base at the
window's edge has a neighbor that the window does not show: the C of a CpG that straddles the edge
changes far faster than the model expects of a C. So the edges get rates of their own, which absorb
that, and the middle base alone measures the real ones.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Literal

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.bases import words
from dinucfit.core.processes import (
    IUPAC,
    Parameter,
    Process,
    parameter_index,
    parameters,
    single_count,
)

# A process, and the site of the window (0 to 2) that it changes.
_Move = tuple[Process, int]
# A branch has rates of its own, or the shared ones times its length, or the ones that it starts
# with times its length, or the few of a stem.
Kind = Literal["own", "shared", "fixed", "stem"]

# The 576 changes of one base in a triplet, as the triplets before and after.
BEFORE, AFTER = np.nonzero(
    [[sum(map(str.__ne__, old, new)) == 1 for new in words(3)] for old in words(3)]
)
IN_MIDDLE: Bools = (BEFORE ^ AFTER) & 12 > 0

_TAYLOR_ORDER = 6
# Gauss-Hermite quadrature of a normal distribution.
_NODES, _WEIGHTS = np.array([-(3**0.5), 0, 3**0.5]), np.array([1, 4, 1]) / 6
_LEAST_VARIANCE, _FIRST_VARIANCE = 1e-4, 0.1


@dataclass(frozen=True)
class Branch:
    # [rate, change]: how much of that change the rate makes.
    changes: Floats
    # The places among the values of its rates, and of a length that multiplies them.
    rates: Ints
    length: int | None = None


class TreeModel:
    """The values are the root's 64 frequencies, the rates and lengths, and last the variance of
    the logarithm of a factor by which all rates vary among windows."""

    def __init__(
        self,
        kinds: Sequence[Kind],
        added: Sequence[Parameter],
        symmetric: bool,
        varying: bool,
        near: Floats,
    ) -> None:
        """`start` comes close to the rates in `near`, which is [branch, change]."""
        self.kinds, self.symmetric = kinds, symmetric
        self.parameters = [*parameters(symmetric)[: single_count(symmetric)], *added]
        self.class_weights = _WEIGHTS if varying else np.ones(1)
        changes = _changes_by_place(self.parameters)
        # A branch's rates times this are those of `parameters`, at the middle base.
        self.middle = _rates_of_middle(changes, self.parameters, symmetric)
        start, held = [1 / 64] * 64, []

        def new(values: Iterable[float]) -> Ints:
            first = len(start)
            start.extend(values)
            return np.arange(first, len(start))

        sharing = np.array(kinds) == "shared"
        lengths = near.sum(axis=1) / near[sharing | ~sharing.any()].sum()
        pattern = new(_nearest(changes, near[sharing].sum(axis=0)) if sharing.any() else [])
        self.branches = []
        for kind, rates, length in zip(kinds, near, lengths, strict=True):
            if kind == "shared":
                branch = Branch(changes, pattern, int(new([max(length, 1e-4)])[0]))
            elif kind == "fixed":
                branch = Branch(near.sum(axis=0)[None] / near.sum() * 64, new([rates.sum() / 64]))
            else:
                own = changes if kind == "own" else _stem_changes(added)
                branch = Branch(own, new(_nearest(own, rates)))
            self.branches.append(branch)
        if sharing.any():
            # Longer branches and lower rates are the same model. No extreme length is held.
            order = np.flatnonzero(sharing)[np.argsort(lengths[sharing])]
            held.append(self.branches[order[len(order) * 2 // 3]].length)
        self.start = np.array([*start, _FIRST_VARIANCE * varying])
        self.free: Bools = ~np.isin(np.arange(len(self.start)), held)
        self.free[-1] = varying

    def factors(self, values: Floats) -> tuple[Floats, Floats]:
        """Of the classes of windows, lognormal with mean 1; and their derivatives."""
        if len(self.class_weights) == 1:
            return np.ones(1), np.zeros(1)
        sd = math.sqrt(values[-1] + _LEAST_VARIANCE)
        factors = np.exp(sd * _NODES) / (_WEIGHTS @ np.exp(sd * _NODES))
        return factors, factors * (_NODES - _WEIGHTS @ (factors * _NODES)) / (2 * sd)

    def rates(self, values: Floats) -> Floats:
        """[branch, change], at the mean factor."""
        return np.array([self.own_rates(b, values) @ b.changes for b in self.branches])

    @staticmethod
    def own_rates(branch: Branch, values: Floats) -> Floats:
        """Also for each row of `values`."""
        length = 1 if branch.length is None else values[..., branch.length, None]
        return values[..., branch.rates] * length

    def slopes(self, values: Floats, number: int, of_class: int | None) -> tuple[Ints, Floats]:
        """The values that a branch depends on, and its rates' derivatives as [value, change]."""
        branch = self.branches[number]
        index, slopes = branch.rates, branch.changes
        if branch.length is not None:
            index = np.append(index, branch.length)
            slopes = np.vstack([slopes * values[branch.length], values[branch.rates] @ slopes])
        if of_class is None or len(self.class_weights) == 1:
            return index, slopes
        factor, slope = (each[of_class] for each in self.factors(values))
        by_variance = slope * self.own_rates(branch, values) @ branch.changes
        return np.append(index, len(values) - 1), np.vstack([factor * slopes, by_variance])


def generator(rates: Floats) -> Floats:
    """Q from the rates of the 576 changes."""
    matrix = np.zeros((64, 64))
    matrix[BEFORE, AFTER] = rates
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix


def usual_rates() -> Floats:
    """Of each change, for about one substitution per site: where a fit begins."""
    is_transition = np.isin(BEFORE ^ AFTER, (2, 8, 32))
    return np.where(is_transition, 0.6, 0.2)


def _nearest(changes: Floats, rates: Floats) -> Floats:
    """No rate starts at zero, which could make a window impossible."""
    found = np.linalg.solve(changes @ changes.T + 1e-9 * np.eye(len(changes)), changes @ rates)
    positive: Floats = np.maximum(found, max(rates.mean() / 50, 1e-8))
    return positive


def _changes_by_place(chosen: Sequence[Parameter]) -> Floats:
    """Each parameter has a rate for each site of the window at which some of its letters show.

    No rate may be below 0 here. So a motif that lowers one raises it everywhere else instead.
    """
    rows: dict[bytes, Floats] = {}
    for parameter in chosen:
        # On the other strand the window runs backward.
        for sites in (0, 2), (1, 1), (2, 0):
            moves = list(zip(parameter.members, sites, strict=False))
            own, single = _changes(moves), _changes((p.single, site) for p, site in moves)
            if not (parameter.has_neighbor and np.array_equal(own, single)):
                row = single - own if parameter.lowers else own
                # At an edge, two motifs may show the same letters.
                rows[row.tobytes() + parameter.id.encode() * (sites == (1, 1))] = row
    return np.array(list(rows.values()))


def _rates_of_middle(changes: Floats, chosen: Sequence[Parameter], symmetric: bool) -> Floats:
    """Return [rate of a branch, parameter]: what each adds to the parameters of the middle base."""
    matrix = np.zeros((len(changes), len(chosen)))
    for k, row in enumerate(np.flatnonzero(changes @ IN_MIDDLE)):
        matrix[row, k] = 1
        if chosen[k].lowers:
            matrix[row, parameter_index(chosen[k].members[0].single, symmetric)] = 1
    return matrix


def _stem_changes(added: Sequence[Parameter]) -> Floats:
    """For one of two branches at the root.

    The data can hardly tell it from the other, so it has few rates: transitions, transversions and
    each neighbor process. Without it the other would have to run backward in time, which the CpG
    process cannot.
    """
    singles = [parameter.members[0] for parameter in parameters(False)[: single_count(False)]]
    transitions = [p for p in singles if p.before + p.after in ("AG", "GA", "CT", "TC")]
    transversions = [p for p in singles if p not in transitions]
    rows = [_changes(product(group, range(3))) for group in (transitions, transversions)]
    return np.array([*rows, *(_changes_by_place([each]).sum(axis=0) for each in added)])


def _changes(moves: Iterable[_Move]) -> Floats:
    total: Floats = np.sum([_makes(*move) for move in moves], axis=0, dtype=float)
    return total


@cache
def _makes(process: Process, site: int) -> list[bool]:
    """Return which changes it makes at this site, as far as the window shows its letters."""
    letters = f"NN{process.flanks[1]}{process.single.before}{process.flanks[2]}NN"[3 - site :]
    return [
        words(3)[new][site] == process.single.after
        and all(base in IUPAC[letter] for base, letter in zip(words(3)[old], letters, strict=False))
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
