"""Exact continuous-time aging of a sequence, by uniformization.

Every site has a Poisson clock that ticks at the highest rate of any context. A tick becomes a
substitution with the share of that rate which the site's context has at that moment. A tick
depends only on earlier ticks at the site and its two neighbors, so all sites that tick before both
neighbors can be served at once.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from dinucfit.core.arrays import Codes, Floats, Ints
from dinucfit.core.bases import BASES
from dinucfit.core.processes import Process
from dinucfit.core.records.letters import CODES
from dinucfit.core.trees import Node

UNKNOWN = 4
_LETTERS = np.frombuffer(b"ACGTN", dtype=np.uint8)
_SITES_AT_ONCE = 1 << 20
_SYMBOLS = UNKNOWN + 1
_STRETCH = 1 << 16
# Sites searched for one without a tick. Each has none with probability 1/e or more.
_OVERHANG = 256
_FOUNDER_CHANGES = 6
_WITH_MICROSATELLITE = 0.3


def to_codes(letters: bytes) -> Codes:
    return np.minimum(CODES, UNKNOWN)[np.frombuffer(letters, dtype=np.uint8)]


def to_letters(codes: Codes) -> bytes:
    return _LETTERS[codes].tobytes()


def random_sequence(length: int, rng: Generator, gc: float = 0.5) -> Codes:
    """Independent bases with that GC content."""
    bounds = ((1 - gc) / 2, 0.5, (1 + gc) / 2)
    sequence = np.zeros(length, dtype=np.uint8)
    for start in range(0, length, _SITES_AT_ONCE):
        bases = sequence[start : start + _SITES_AT_ONCE]
        draw = rng.random(len(bases))
        for bound in bounds:
            bases += draw >= bound
    return sequence


def age(
    ancestor: Codes,
    rates: Mapping[str, float],
    rng: Generator,
    *,
    symmetric: bool = True,
    times: Floats | None = None,
) -> Codes:
    """The daughter after time 1. Each row of a 2-D ancestor is a sequence of its own, and `times`
    gives each another time.

    `rates` is by process id, such as `CG>CA`. With `symmetric`, each rate also holds for the
    reverse complement. An unknown base never changes and is no context; nor is a row's end.
    """
    by_context = _rates_by_context(_each_strand(rates) if symmetric else rates)
    rows = np.atleast_2d(ancestor)
    padded = np.full((len(rows), rows.shape[1] + 2), UNKNOWN, dtype=np.uint8)
    padded[:, 1:-1] = rows
    # Spans in which a site ticks at most once on average leave quiet sites to cut the work at.
    speeds = np.broadcast_to(1.0, padded.size) if times is None else times.repeat(padded.shape[1])
    spans = math.ceil(by_context.sum(axis=1).max() * (1 if times is None else times.max()))
    for _ in range(spans):
        _age_by_stretches(padded.reshape(-1), speeds, by_context.cumsum(axis=1) / spans, rng)
    return padded[:, 1:-1].reshape(ancestor.shape)


def age_copies(
    master: Codes,
    copies: int,
    rates: Mapping[str, float],
    rng: Generator,
    *,
    symmetric: bool = True,
) -> Codes:
    """Independent daughters of one master, a row each."""
    return age(np.broadcast_to(master, (copies, len(master))), rates, rng, symmetric=symmetric)


@dataclass(frozen=True)
class Troubles:
    """How the copies of a real repeat depart from the paper's model."""

    # A copy's age is one of the bursts, times a gamma variate with mean 1 and this CV.
    age_cv: float = 0.0
    bursts: tuple[float, ...] = (1.0,)
    # The share of the copies that stem from a founder with changes of its own.
    subfamily: float = 0.0
    # The length of a poly-A tail. Some copies have (CA)n in its place.
    tail: int = 0
    # The share of the copies that lack a 5′ part, of up to nine tenths of their length.
    truncated: float = 0.0


@dataclass(frozen=True)
class Copies:
    """A row for each copy, with its true age and the first of its bases that is left, from 0."""

    codes: Codes
    ages: Floats
    starts: Ints


class RepeatFamily:
    """A master with its tail, and the founder of its hidden subfamily."""

    def __init__(self, body: Codes, troubles: Troubles, rng: Generator) -> None:
        self.troubles = troubles
        self.master = np.pad(body, (0, troubles.tail)) if troubles.tail else body
        self.founder = self.master
        if troubles.subfamily:
            known = np.flatnonzero(body < UNKNOWN)
            changed = rng.choice(known, min(_FOUNDER_CHANGES, len(known)), replace=False)
            self.founder = self.master.copy()
            self.founder[changed] ^= rng.integers(1, 4, len(changed), dtype=np.uint8)

    def copies(
        self, count: int, rates: Mapping[str, float], rng: Generator, *, symmetric: bool = True
    ) -> Copies:
        troubles, length = self.troubles, len(self.master)
        ages, starts = np.ones(count), np.zeros(count, dtype=np.int64)
        if troubles == Troubles():
            codes = age_copies(self.master, count, rates, rng, symmetric=symmetric)
            return Copies(codes, ages, starts)
        ages *= rng.choice(troubles.bursts, count)
        if troubles.age_cv > 1e-6:
            ages *= rng.gamma(troubles.age_cv**-2, troubles.age_cv**2, count)
        born = np.where(rng.random((count, 1)) < troubles.subfamily, self.founder, self.master)
        born[rng.random(count) < _WITH_MICROSATELLITE, length - troubles.tail :: 2] = 1
        codes = age(born, rates, rng, symmetric=symmetric, times=np.maximum(ages, 1e-12))
        starts += rng.integers(length * 9 // 10 + 1, size=count) * (
            rng.random(count) < troubles.truncated
        )
        return Copies(codes, ages, starts)


def _each_strand(rates: Mapping[str, float]) -> dict[str, float]:
    both: dict[str, float] = {}
    for text, rate in rates.items():
        process = Process.parse(text)
        for member in (process, process.mirror):
            if both.setdefault(member.id, rate) != rate:
                raise ValueError(f"{process.id} and {process.mirror.id} share one rate; give one.")
    return both


def _rates_by_context(rates: Mapping[str, float]) -> Floats:
    """A row for each (left, middle, right), a column for each base that the middle can become."""
    table = np.zeros((_SYMBOLS, _SYMBOLS, _SYMBOLS, 4))
    for text, rate in rates.items():
        if not 0 <= rate < math.inf:
            raise ValueError(f"The rate of {text} is {rate}; it must be 0 or more.")
        process = Process.parse(text)
        context: list[int | slice] = [slice(None)] * 3
        for offset, base in enumerate(process.before):
            context[1 - process.changed + offset] = BASES.index(base)
        table[(*context, BASES.index(process.after[process.changed]))] += rate
    return table.reshape(-1, 4)


def _age_by_stretches(sequence: Codes, speeds: Floats, cumulative: Floats, rng: Generator) -> None:
    """Age in place. The first and the last site must be unknown.

    A site without a tick keeps its base, so what lies on its two sides is independent. Cutting at
    the first such site past a fixed length looks at no later clock, and so biases none.
    """
    mean_wait = 1 / cumulative[:, -1].max()
    start = 0
    while start < len(sequence) - 1:
        ticks = rng.exponential(mean_wait, min(_STRETCH + _OVERHANG, len(sequence) - start))
        ticks /= speeds[start : start + len(ticks)]
        ticks[0] = ticks[-1] = np.inf
        shortest = min(_STRETCH, len(ticks) - 1)
        last = shortest + int(np.argmax(ticks[shortest:] >= 1))
        _serve_ticks(sequence[start : start + last + 1], speeds[start:], ticks, cumulative, rng)
        start += last


def _serve_ticks(
    stretch: Codes, speeds: Floats, ticks: Floats, cumulative: Floats, rng: Generator
) -> None:
    """Run every clock to time 1. `ticks` holds each site's next tick."""
    total = cumulative[:, -1].copy()
    clock_rate = total.max()
    waiting = np.flatnonzero(ticks[: len(stretch)] < 1)
    while len(waiting):
        due = ticks[waiting]
        sites = waiting[(due <= ticks[waiting - 1]) & (due < ticks[waiting + 1])]
        context = (stretch[sites - 1] * _SYMBOLS + stretch[sites]) * _SYMBOLS + stretch[sites + 1]
        draw = rng.random(len(sites)) * clock_rate
        hits = np.flatnonzero(draw < total[context])
        stretch[sites[hits]] = (draw[hits, None] >= cumulative[context[hits]]).sum(axis=1)
        ticks[sites] += rng.exponential(1 / clock_rate, len(sites)) / speeds[sites]
        waiting = waiting[ticks[waiting] < 1]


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


def age_tree(
    root: Codes,
    tree: Node,
    rates: Callable[[Node], Mapping[str, float]],
    rng: Generator,
    *,
    symmetric: bool = True,
) -> Iterator[tuple[Node, Codes, Codes]]:
    """Each node below the root, with the sequences at the start and at the end of its branch."""
    for child in tree.children:
        sequence = age(root, rates(child), rng, symmetric=symmetric)
        yield child, root, sequence
        yield from age_tree(sequence, child, rates, rng, symmetric=symmetric)


def age_trio(root: Codes, tree: Tree, rng: Generator, *, symmetric: bool = True) -> TrioSequences:
    ancestor = age(root, tree.stem, rng, symmetric=symmetric)
    return TrioSequences(
        ancestor=ancestor,
        daughter=age(ancestor, tree.daughter, rng, symmetric=symmetric),
        sister=age(ancestor, tree.sister, rng, symmetric=symmetric),
        outgroup=age(root, tree.outgroup, rng, symmetric=symmetric),
    )
