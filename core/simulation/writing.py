"""A whole simulation, from its settings to a file in a format that the readers take."""

import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.random import Generator

from dinucfit.core.arrays import Codes
from dinucfit.core.counting import count
from dinucfit.core.countsfile import write_counts
from dinucfit.core.options import Options
from dinucfit.core.simulation.aging import (
    UNKNOWN,
    RepeatFamily,
    Tree,
    Troubles,
    age_tree,
    age_trio,
    scaled,
    to_letters,
)
from dinucfit.core.sources import Source
from dinucfit.core.trees import Node

_SITES_AT_ONCE = 1 << 22
# Longer alignments become several records, as real ones do: readers hold a record whole.
RECORD_COLUMNS = 1_000_000
_FASTA_WIDTH = 80
_REPEATMASKER_WIDTH = 50


@dataclass(frozen=True)
class Row:
    name: str
    codes: Codes
    # A truncated copy lacks the bases before this one.
    start: int = 0


@dataclass(frozen=True)
class Plan:
    rates: Mapping[str, float]
    symmetric: bool
    copies: int
    # For a trio: the lengths of the branches of `Tree`, as multiples of the rates.
    branches: tuple[float, ...] | None
    troubles: Troubles = field(default_factory=Troubles)
    # Its lengths are multiples of the rates.
    tree: Node | None = None


def simulate(ancestor: Codes, plan: Plan, file_format: str, rng: Generator) -> Iterator[bytes]:
    """The file, in chunks. The sequences do not depend on the format."""
    if file_format == "counts":
        return _counted(simulate(ancestor, plan, "fasta", rng), plan)
    if plan.tree:
        aged = age_tree(
            ancestor,
            plan.tree,
            lambda node: scaled(plan.rates, node.length or 0),
            rng,
            symmetric=plan.symmetric,
        )
        rows = [
            Row(node.label.replace(" ", "_"), codes) for node, _, codes in aged if not node.children
        ]
        return maf([rows]) if file_format == "maf" else fasta(rows)
    if plan.branches:
        tree = Tree(*(scaled(plan.rates, length) for length in plan.branches))
        trio = age_trio(ancestor, tree, rng, symmetric=plan.symmetric)
        rows = [Row(name, getattr(trio, name)) for name in ("daughter", "sister", "outgroup")]
        return maf([rows]) if file_format == "maf" else fasta(rows)
    family = RepeatFamily(ancestor, plan.troubles, rng)
    first, daughters = Row("ancestor", family.master), _daughters(family, plan, rng)
    if file_format == "maf":
        # In MAF the name up to the first dot is the species, and all copies are of one.
        prefix = "daughter." if plan.copies > 1 else ""
        return maf([first, Row(prefix + row.name, row.codes, row.start)] for row in daughters)
    if file_format == "fasta":
        return fasta(chain([first], daughters))
    return {"axt": axt, "repeatmasker": repeatmasker}[file_format](first, daughters)


def _daughters(family: RepeatFamily, plan: Plan, rng: Generator) -> Iterator[Row]:
    at_once = max(1, _SITES_AT_ONCE // len(family.master))
    for done in range(0, plan.copies, at_once):
        size = min(at_once, plan.copies - done)
        aged = family.copies(size, plan.rates, rng, symmetric=plan.symmetric)
        for k, (codes, start) in enumerate(zip(aged.codes, aged.starts.tolist(), strict=True)):
            yield Row(f"copy{done + k + 1}" if plan.copies > 1 else "daughter", codes, start)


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


def fasta(rows: Iterable[Row]) -> Iterator[bytes]:
    for row in rows:
        yield f">{row.name}\n".encode()
        for start, codes in _stretches(row.codes):
            letters = to_letters(codes[max(0, row.start - start) :]).rjust(len(codes), b"-")
            width = _FASTA_WIDTH
            yield b"".join(letters[i : i + width] + b"\n" for i in range(0, len(letters), width))


def maf(alignments: Iterable[Sequence[Row]]) -> Iterator[bytes]:
    yield b"##maf version=1 program=dinucfit\n\n"
    for rows in alignments:
        size = len(rows[0].codes)
        for start, codes in _stretches(rows[0].codes, rows[-1].start):
            yield b"a\n"
            for row in rows:
                yield f"s {row.name} {start} {len(codes)} + {size} ".encode()
                yield to_letters(row.codes[start : start + len(codes)]) + b"\n"
            yield b"\n"


def axt(ancestor: Row, daughters: Iterable[Row]) -> Iterator[bytes]:
    for number, (name, start, old, new) in enumerate(_records(ancestor, daughters)):
        span = f"{start + 1} {start + len(old)}"
        score = np.count_nonzero(old == new)
        yield f"{number} {ancestor.name} {span} {name} {span} + {score}\n".encode()
        yield to_letters(old) + b"\n" + to_letters(new) + b"\n\n"


def repeatmasker(ancestor: Row, daughters: Iterable[Row]) -> Iterator[bytes]:
    for number, (name, start, old, new) in enumerate(_records(ancestor, daughters), start=1):
        span = f"{start + 1} {start + len(old)} ({len(ancestor.codes) - start - len(old)})"
        same = np.count_nonzero(old == new)
        lines = [
            f"{same} {100 * (1 - same / len(old)):.2f} 0.00 0.00 {name} {span} "
            f"{ancestor.name}#Unknown {span} {number}\n"
        ]
        # Codes differ by 2 in a transition.
        marks = np.frombuffer(b" viv", dtype=np.uint8)[(old ^ new) % UNKNOWN].tobytes().decode()
        copy, consensus = to_letters(new).decode(), to_letters(old).decode()
        for left in range(0, len(old), _REPEATMASKER_WIDTH):
            right = min(left + _REPEATMASKER_WIDTH, len(old))
            first, last = start + left + 1, start + right
            lines += [
                f"  {name[:13]:13} {first:10} {copy[left:right]} {last}",
                f"{'':27}{marks[left:right]}",
                f"  {ancestor.name[:13]:13} {first:10} {consensus[left:right]} {last}\n",
            ]
        yield "\n".join([*lines, "Matrix = Unknown\n\n"]).encode()


def _records(ancestor: Row, daughters: Iterable[Row]) -> Iterator[tuple[str, int, Codes, Codes]]:
    for daughter in daughters:
        for start, old in _stretches(ancestor.codes, daughter.start):
            yield daughter.name, start, old, daughter.codes[start : start + len(old)]


def _stretches(codes: Codes, first: int = 0) -> Iterator[tuple[int, Codes]]:
    for start in range(first, len(codes), RECORD_COLUMNS):
        yield start, codes[start : start + RECORD_COLUMNS]
