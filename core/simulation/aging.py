"""Exact continuous-time aging of a sequence, by uniformization.

Every site has a Poisson clock that ticks at the highest rate of any context. A tick becomes a
substitution with the share of that rate which the site's context has at that moment. A tick
depends only on earlier ticks at the site and its neighbors, one or with motifs two on each side. So
all sites that tick before their neighbors can be served at once.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from dinucfit.core.arrays import Codes, Floats, Ints
from dinucfit.core.bases import BASES
from dinucfit.core.processes import IUPAC, Process
from dinucfit.core.records.letters import CODES
from dinucfit.core.trees import Node

UNKNOWN = 4
_LETTERS = np.frombuffer(b"ACGTN", dtype=np.uint8)
_SITES_AT_ONCE = 1 << 20
_SYMBOLS = UNKNOWN + 1
_STRETCH = 1 << 16
# Sites searched for a place to cut. Each has no tick with probability 1/e or more.
_OVERHANG = 256
_ROUNDING = 1e-12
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

    `rates` is by process id, such as `CG>CA` or `[C>T]HG`. With `symmetric`, each rate also holds
    for the reverse complement. An unknown base never changes, and matches no letter but N; nor does
    a row's end.
    """
    table = rates_by_context(rates, symmetric=symmetric)
    by_context, reach = table.reshape(-1, 4), table.ndim // 2 - 1
    rows = np.atleast_2d(ancestor)
    padded = np.full((len(rows), rows.shape[1] + 2 * reach), UNKNOWN, dtype=np.uint8)
    padded[:, reach:-reach] = rows
    # Spans in which a site ticks at most once on average leave quiet sites to cut the work at.
    speeds = np.broadcast_to(1.0, padded.size) if times is None else times.repeat(padded.shape[1])
    spans = math.ceil(by_context.sum(axis=1).max() * (1 if times is None else times.max()))
    for _ in range(spans):
        _age_by_stretches(padded.reshape(-1), speeds, by_context.cumsum(axis=1) / spans, reach, rng)
    return padded[:, reach:-reach].reshape(ancestor.shape)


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


def rates_by_context(rates: Mapping[str, float], *, symmetric: bool) -> Floats:
    """Return the total rates as [base, ..., base, new base], for the words around a site.

    The words have three bases, or five if a motif needs them. Raises ValueError if a motif lowers
    some rate below 0.
    """
    processes = {
        Process.parse(text): rate
        for text, rate in (_each_strand(rates) if symmetric else rates).items()
    }
    reach = max([1, *(process.reach for process in processes)])
    width = 2 * reach + 1
    table = np.zeros((*[_SYMBOLS] * width, 4))
    for process, rate in processes.items():
        if not math.isfinite(rate):
            raise ValueError(f"The rate of {process.id} is {rate}; it must be a number.")
        word = (process.left.rjust(reach, "N") + process.before[process.changed :]).ljust(
            width, "N"
        )
        bases = [range(_SYMBOLS) if c == "N" else [*map(BASES.index, IUPAC[c])] for c in word]
        table[np.ix_(*bases, [BASES.index(process.single.after)])] += rate
    known = table[(slice(UNKNOWN),) * width]
    if known.min() < -_ROUNDING:
        *context, new = (BASES[k] for k in np.unravel_index(known.argmin(), known.shape))
        raise ValueError(
            f"The rate of {context[reach]}>{new} in {''.join(context)} comes to {known.min():g}. "
            "A motif may lower a rate, but not below 0."
        )
    return table.clip(0)


def _age_by_stretches(
    sequence: Codes, speeds: Floats, cumulative: Floats, reach: int, rng: Generator
) -> None:
    """Age in place. The first and the last `reach` sites must be unknown.

    Sites without a tick keep their bases, so what lies on the two sides of `reach` such sites in a
    row is independent. Cutting at the first of these past a fixed length looks at no later clock,
    and so biases none.
    """
    mean_wait = 1 / cumulative[:, -1].max()
    start = 0
    while start < len(sequence) - reach:
        ticks = rng.exponential(mean_wait, min(_STRETCH + _OVERHANG, len(sequence) - start))
        ticks /= speeds[start : start + len(ticks)]
        ticks[:reach] = ticks[-reach:] = np.inf
        shortest = min(_STRETCH, len(ticks) - reach)
        is_quiet = sliding_window_view(ticks[shortest:] >= 1, reach).all(axis=1)
        cut = shortest + int(np.argmax(is_quiet))
        stretch = sequence[start : start + cut + reach]
        _serve_ticks(stretch, speeds[start:], ticks, cumulative, reach, rng)
        start += cut


def _serve_ticks(
    stretch: Codes, speeds: Floats, ticks: Floats, cumulative: Floats, reach: int, rng: Generator
) -> None:
    """Run every clock to time 1. `ticks` holds each site's next tick."""
    total = cumulative[:, -1].copy()
    clock_rate = total.max()
    waiting = np.flatnonzero(ticks[: len(stretch)] < 1)
    while len(waiting):
        due, is_first = ticks[waiting], np.ones(len(waiting), bool)
        for away in range(1, reach + 1):
            is_first &= (due <= ticks[waiting - away]) & (due < ticks[waiting + away])
        sites = waiting[is_first]
        context = np.zeros(len(sites), np.int64)
        for offset in range(-reach, reach + 1):
            context = context * _SYMBOLS + stretch[sites + offset]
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
