"""Simulated trios, analyzed three ways: by the product, with the true ancestor, by parsimony."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from dinucfit.core.arrays import Codes
from dinucfit.core.counts import ROWS, Counts, TrioCounts
from dinucfit.core.options import Options
from dinucfit.core.pipeline import analyze_counts
from dinucfit.core.result.document import Model, Result
from dinucfit.core.result.input import Dropped, Input
from dinucfit.core.simulation.aging import (
    Tree,
    TrioSequences,
    age,
    age_trio,
    random_sequence,
    scaled,
)
from scripts.verification.experiments import analyze, stationary_gc
from scripts.verification.tables import site_table, trio_blocks

# About those of the human branch since the split from chimpanzee.
SINGLES = {
    "A>C": 0.00089, "A>T": 0.00061, "C>G": 0.00129, "C>A": 0.00107, "A>G": 0.00316, "C>T": 0.00352,
}  # fmt: skip
HUMAN = {**SINGLES, "CG>CA": 0.044}
SISTERS = ("daughter", "sister")
_BLOCKS = 400


def unequal_tree(rates: Mapping[str, float], divergence: float) -> Tree:
    """No clock and no common equilibrium: the sister is faster, and gains more G and C."""
    sister = {**rates, "A>G": rates["A>G"] * 1.2, "A>C": rates["A>C"] * 1.2}
    return Tree(
        daughter=scaled(rates, divergence),
        sister=scaled(sister, 1.4 * divergence),
        stem=scaled(rates, 1.6 * divergence),
        outgroup=scaled(rates, 2.8 * divergence),
    )


def depleted_root(sites: int, rng: Generator) -> Codes:
    """42% GC, and CpG at about a quarter of its neutral frequency."""
    return age(random_sequence(sites, rng, gc=0.46), {"CG>CA": 0.8}, rng)


@dataclass(frozen=True)
class Trial:
    sequences: TrioSequences

    @classmethod
    def simulate(cls, tree: Tree, sites: int, rng: Generator) -> "Trial":
        return cls(age_trio(depleted_root(sites, rng), tree, rng))

    @classmethod
    def mosaic(cls, trees: Sequence[Tree], sites: int, rng: Generator) -> "Trial":
        """Stretches of 1,000 sites in random order, as many under each of the trees."""
        trials = [astuple(cls.simulate(tree, sites // len(trees), rng).sequences) for tree in trees]
        order = rng.permutation(sites // 1000)
        rows = (np.concatenate(row).reshape(-1, 1000)[order] for row in zip(*trials, strict=True))
        return cls(TrioSequences(*(row.ravel() for row in rows)))

    def counts(self) -> Counts:
        each, columns = self.sequences, len(self.sequences.daughter)
        blocks = trio_blocks(each.daughter, each.sister, each.outgroup, _BLOCKS)
        read = Input(
            sites=columns - 2, files=[], kind="alignment", columns=columns, dropped=Dropped(edge=2)
        )
        trio = TrioCounts("daughter", "sister", "outgroup", blocks)
        return Counts(read, np.zeros((ROWS, 4), dtype=np.int64), trio=trio)

    def inferred(self, **options: Any) -> dict[str, list[Model]]:
        """The product's models, for each of `SISTERS`."""
        result = self.result(**options)
        assert result.trio
        return dict(zip(SISTERS, (result.models, result.trio.sister_models), strict=True))

    def result(self, **options: Any) -> Result:
        settings = Options(daughter="daughter", outgroup="outgroup", **options)
        return analyze_counts(self.counts(), settings).result

    def known(self, species: str, **options: Any) -> list[Model]:
        """The paper's analysis, with the true ancestor."""
        each = self.sequences
        return analyze(site_table(each.ancestor, getattr(each, species)), **options).models

    def parsimony(self, species: str, **options: Any) -> list[Model]:
        """The paper's analysis, with the base that the sisters share, or else the outgroup's."""
        each = self.sequences
        guess = np.where(each.daughter == each.sister, each.daughter, each.outgroup)
        return analyze(site_table(guess, getattr(each, species)), **options).models


def same_model(model: Model) -> dict[str, Any]:
    """The options that fit just this model, without errors."""
    added = tuple(rate.process for rate in model.rates[len(SINGLES) :])
    return {"include": added, "max_processes": 0, "bootstrap": 0}


def deviations(model: Model, reference: Model) -> dict[str, float]:
    """Relative for each rate, by process; and absolute for the stationary GC content, as `GC`."""
    found = {
        rate.process: _known(rate.estimate) / _known(other.estimate) - 1
        for rate, other in zip(model.rates, reference.rates, strict=True)
    }
    gc = _known(model.stationary_gc.estimate) - _known(reference.stationary_gc.estimate)
    return {**found, "GC": gc}


def covered(model: Model, truth: Mapping[str, float]) -> dict[str, float]:
    """Whether each 95% interval holds the true value, named as in `deviations`."""
    intervals = {rate.process: rate.ci95 for rate in model.rates} | {"GC": model.stationary_gc.ci95}
    values = {**truth, "GC": float(stationary_gc(truth)[0])}
    return {name: bool(ci and ci[0] <= values[name] <= ci[1]) for name, ci in intervals.items()}


def _known(value: float | None) -> float:
    return value or math.nan
