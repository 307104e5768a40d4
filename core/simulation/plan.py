"""A whole simulation, from its settings to the text of its file."""

import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from numpy.random import Generator

from dinucfit.core.arrays import Codes
from dinucfit.core.counting import count
from dinucfit.core.countsfile import write_counts
from dinucfit.core.options import Options
from dinucfit.core.simulation import writing
from dinucfit.core.simulation.aging import age_copies
from dinucfit.core.simulation.trio import Tree, age_trio, scaled
from dinucfit.core.simulation.writing import Row
from dinucfit.core.sources import Source

_SITES_AT_ONCE = 1 << 22


@dataclass(frozen=True)
class Plan:
    rates: Mapping[str, float]
    symmetric: bool
    copies: int
    # For a trio: the lengths of the branches of `Tree`, as multiples of the rates.
    branches: tuple[float, ...] | None


def simulate(ancestor: Codes, plan: Plan, file_format: str, rng: Generator) -> Iterator[bytes]:
    """The file, piece by piece. The sequences do not depend on the format."""
    if file_format == "counts":
        return _counted(simulate(ancestor, plan, "fasta", rng), plan)
    if plan.branches:
        tree = Tree(*(scaled(plan.rates, length) for length in plan.branches))
        trio = age_trio(ancestor, tree, rng, symmetric=plan.symmetric)
        rows = [Row(name, getattr(trio, name)) for name in ("daughter", "sister", "outgroup")]
        return writing.maf([rows]) if file_format == "maf" else writing.fasta(rows)
    first, daughters = Row("ancestor", ancestor), _daughters(ancestor, plan, rng)
    if file_format == "maf":
        # In MAF the name up to the first dot is the species, and all copies are of one.
        prefix = "daughter." if plan.copies > 1 else ""
        return writing.maf([first, Row(prefix + row.name, row.codes)] for row in daughters)
    if file_format == "fasta":
        return writing.fasta(chain([first], daughters))
    return {"axt": writing.axt, "repeatmasker": writing.repeatmasker}[file_format](first, daughters)


def _daughters(ancestor: Codes, plan: Plan, rng: Generator) -> Iterator[Row]:
    at_once = max(1, _SITES_AT_ONCE // len(ancestor))
    for done in range(0, plan.copies, at_once):
        size = min(at_once, plan.copies - done)
        aged = age_copies(ancestor, size, plan.rates, rng, symmetric=plan.symmetric)
        for number, codes in enumerate(aged, start=done + 1):
            yield Row(f"copy{number}" if plan.copies > 1 else "daughter", codes)


def _counted(fasta: Iterator[bytes], plan: Plan) -> Iterator[bytes]:
    """Just what `dinucfit count` makes of the alignment."""
    options = (
        Options(daughter="daughter", outgroup="outgroup")
        if plan.branches
        else Options(pairing="master")
    )
    with tempfile.TemporaryDirectory(prefix="dinucfit-") as folder:
        path = Path(folder) / "simulated.fa"
        with path.open("wb") as file:
            file.writelines(fasta)
        counts = count([Source(path, path.name)], options)
    yield write_counts(counts, options).encode()
