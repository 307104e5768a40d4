"""Two sister species and an outgroup, descended from one root."""

from collections.abc import Mapping
from dataclasses import dataclass

from numpy.random import Generator

from dinucfit.core.arrays import Codes
from dinucfit.core.simulation.aging import age


@dataclass(frozen=True)
class Tree:
    """The rates of each branch. The stem leads from the root to the sisters' ancestor."""

    daughter: Mapping[str, float]
    sister: Mapping[str, float]
    stem: Mapping[str, float]
    outgroup: Mapping[str, float]


@dataclass(frozen=True)
class TrioSequences:
    ancestor: Codes
    daughter: Codes
    sister: Codes
    outgroup: Codes


def scaled(rates: Mapping[str, float], factor: float) -> dict[str, float]:
    return {process: rate * factor for process, rate in rates.items()}


def age_trio(root: Codes, tree: Tree, rng: Generator, *, symmetric: bool = True) -> TrioSequences:
    ancestor = age(root, tree.stem, rng, symmetric=symmetric)
    return TrioSequences(
        ancestor=ancestor,
        daughter=age(ancestor, tree.daughter, rng, symmetric=symmetric),
        sister=age(ancestor, tree.sister, rng, symmetric=symmetric),
        outgroup=age(root, tree.outgroup, rng, symmetric=symmetric),
    )
