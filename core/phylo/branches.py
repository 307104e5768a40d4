"""How a window of three bases changes along a branch.

A base at the window's edge has a neighbor that the window does not show: the C of a CpG that
straddles the edge changes far faster than the model expects of a C. So the edges get rates of
their own, which absorb that, and the middle base alone measures the real ones.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.bases import words
from dinucfit.core.processes import Parameter, Process, parameters, single_count

# A process, and where in the window (0 to 2) it starts.
_Move = tuple[Process, int]

# The 576 changes of one base in a triplet, as the triplets before and after.
BEFORE, AFTER = np.nonzero(
    [[sum(map(str.__ne__, old, new)) == 1 for new in words(3)] for old in words(3)]
)


@dataclass(frozen=True)
class Branch:
    # [rate, change]: 1 where the rate makes that change.
    changes: Floats

    def generator(self, rates: Floats) -> Floats:
        matrix = np.zeros((64, 64))
        matrix[BEFORE, AFTER] = rates @ self.changes
        np.fill_diagonal(matrix, -matrix.sum(axis=1))
        return matrix

    def pull_back(self, slope: Floats) -> Floats:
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
