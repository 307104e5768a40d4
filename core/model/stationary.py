"""The stationary dinucleotide frequencies of an infinitely long sequence.

A dinucleotide changes by its own processes and by those that it shares with the base on either
side. Closing the equations with f(abc) = f(ab) f(bc) / f(b) makes the latter single-base rates
that depend on f, so f is the fixed point of the stationary state of a chain with 16 states.
Models with motifs need longer words, which `stationary_motifs` has.
"""

from functools import cache

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.bases import BASES, words
from dinucfit.core.model.chain import generators
from dinucfit.core.model.motifs import has_motifs, stacked_rates
from dinucfit.core.model.stationary_motifs import stationary_words
from dinucfit.core.processes import parameter_at, parameters, single_count

_MAX_ROUNDS = 300
_ROUNDS_FOR_THE_START = 3
# Added to every single-base rate, relative to the largest rate, so that zeros leave one solution.
_LEAK = 1e-10
_MOTIF_MODELS_AT_ONCE = 1024
_SHARE_OF_LONG_MOTIFS = 0.15
_IS_GC = np.array([0.0, 1.0, 1.0, 0.0])


def stationary_dinucleotides(
    symmetric: bool, index: Ints, rates: Floats, tolerance: float = 1e-10
) -> Floats:
    """f[model, left, right] for each row of `rates`; NaN where the rates do not determine it."""
    result = np.full((len(rates), 4, 4), np.nan)
    rows = np.flatnonzero(_determined(symmetric, index, rates))
    if not len(rows):
        return result
    if has_motifs(symmetric, index):
        result[rows] = _under_motifs(symmetric, index, rates[rows], tolerance)
        return result
    inside, shared = _terms(symmetric, index, rates[rows])
    # Models of one batch are alike, so all start from a rough answer for the first.
    start = np.full((1, 4, 4), 1 / 16)
    for _ in range(_ROUNDS_FOR_THE_START):
        start = _equilibrium(inside[:1], shared[:1], start)
    current = start.repeat(len(rows), axis=0)
    for round_ in range(_MAX_ROUNDS):
        updated = _equilibrium(inside, shared, current)
        settled = np.abs(updated - current).max(axis=(1, 2)) < tolerance
        result[rows[settled]] = updated[settled]
        if settled.all():
            break
        # Damping ends the oscillation that very strong processes can cause.
        current = updated if round_ < 30 else (updated + current) / 2
        if settled.any():
            rows, inside, shared, current = (x[~settled] for x in (rows, inside, shared, current))
    return result


def _word_length(symmetric: bool, index: Ints, rates: Floats) -> int:
    """Return 5 if motifs of five bases make so many of a batch's changes that 4 would not do."""
    changes = np.abs(stacked_rates(symmetric, index)).sum(axis=1) * rates.mean(axis=0)
    is_long = [len(parameter_at(number, symmetric).members[0].before) == 5 for number in index]
    return 5 if changes[is_long].sum() > _SHARE_OF_LONG_MOTIFS * changes.sum() else 4


def _under_motifs(symmetric: bool, index: Ints, rates: Floats, tolerance: float) -> Floats:
    """Return f[model, left, right] from the frequencies of longer words."""
    length, found = _word_length(symmetric, index, rates), []
    leaky = rates / rates.max(axis=1, keepdims=True) + _LEAK * (index < single_count(symmetric))
    for own in np.array_split(leaky, -(-len(rates) // _MOTIF_MODELS_AT_ONCE)):
        totals = (own @ stacked_rates(symmetric, index)).clip(0)
        frequencies = stationary_words(totals, length, tolerance)
        found.append(frequencies.reshape(len(own), 4, 4, 4, -1).sum(axis=(1, 4)))
    return np.concatenate(found)


def gc_content(dinucleotides: Floats) -> Floats:
    content: Floats = dinucleotides.sum(axis=-1) @ _IS_GC
    return content


def gc_with_gradient(symmetric: bool, index: Ints, rates: Floats) -> tuple[Floats, Floats]:
    """For each row of `rates`. Two rounds from the fixed point follow a change of a rate closely
    enough for an error."""
    frequencies = stationary_dinucleotides(symmetric, index, rates)
    gc, gradient = gc_content(frequencies), np.full(rates.shape, np.nan)
    if len(rows := np.flatnonzero(np.isfinite(gc))):
        steps = 1e-4 * rates[rows].max(axis=1)
        if has_motifs(symmetric, index):
            # The last is not moved, so that a difference is between words of one length.
            each = rates[rows, None] + steps[:, None, None] * np.eye(len(index) + 1, len(index))
            moved = stationary_dinucleotides(symmetric, index, each.reshape(-1, len(index)), 1e-9)
            contents = gc_content(moved).reshape(len(rows), -1)
            gradient[rows] = (contents[:, :-1] - contents[:, -1:]) / steps[:, None]
            return gc, gradient
        for k, direction in enumerate(np.eye(len(index))):
            terms = _terms(symmetric, index, rates[rows] + np.outer(steps, direction))
            moved = _equilibrium(*terms, _equilibrium(*terms, frequencies[rows]))
            gradient[rows, k] = (gc_content(moved) - gc[rows]) / steps
    return gc, gradient


def odds_ratios(dinucleotides: Floats) -> dict[str, float | None]:
    """f(XY) / (f(X) f(Y)) from one 4 x 4 table of frequencies or counts."""
    neutral = np.outer(dinucleotides.sum(axis=1), dinucleotides.sum(axis=0)) / dinucleotides.sum()
    return {
        pair: float(seen / expected) if expected > 0 else None
        for pair, seen, expected in zip(words(2), dinucleotides.flat, neutral.flat, strict=True)
    }


def _terms(symmetric: bool, index: Ints, rates: Floats) -> tuple[Floats, Floats]:
    """The changes inside a dinucleotide, and those that it shares with a neighbor."""
    scaled = rates / rates.max(axis=1, keepdims=True)
    scaled[:, index < single_count(symmetric)] += _LEAK
    inside = np.dot(scaled, generators(symmetric, 2)[index].reshape(len(index), -1))
    return inside, np.tensordot(scaled, _shared_rates(symmetric)[index], axes=1)


def _equilibrium(inside: Floats, shared: Floats, current: Floats) -> Floats:
    """The stationary state of the 16 dinucleotides when their neighbors follow `current`."""
    pairs = np.stack([current.swapaxes(1, 2), current], axis=1)
    neighbor = pairs / pairs.sum(axis=3, keepdims=True)
    effective = np.einsum("msbn,msbnt->msbt", neighbor, shared)
    generator = inside + np.dot(effective.reshape(-1, 32), _placement())
    balance = generator.reshape(-1, 16, 16).swapaxes(1, 2)
    balance[:, 0] = 1
    solution = np.linalg.solve(balance, np.eye(16)[0])
    return np.maximum(solution, 1e-300).reshape(-1, 4, 4)


@cache
def _shared_rates(symmetric: bool) -> Floats:
    """[parameter, side of the neighbor (left, right), base, neighbor, new base]."""
    table = np.zeros((len(parameters(symmetric)), 2, 4, 4, 4))
    for row, parameter in zip(table, parameters(symmetric), strict=True):
        for process in parameter.members if parameter.has_neighbor else ():
            at = process.changed
            letters = process.before[at], process.before[1 - at], process.after[at]
            row[1 - at, *map(BASES.index, letters)] += 1
    return table


@cache
def _placement() -> Floats:
    """Turns single-base rates [site, base, new base] into a generator on dinucleotides."""
    one = np.eye(4)
    singles = [np.outer(base, new - base) for base in one for new in one]
    placed = [np.kron(single, one) for single in singles] + [np.kron(one, s) for s in singles]
    return np.reshape(placed, (32, 256))


def _determined(symmetric: bool, index: Ints, rates: Floats) -> Bools:
    """Whether the GC content has one limit, whatever it starts from."""
    changes = stacked_rates(symmetric, index).reshape(-1, 16, 4, 16, 4).sum(axis=(1, 3))
    linked = np.tensordot(np.nan_to_num(rates), changes, axes=1) > 0
    if symmetric:
        routes = linked[:, _IS_GC[:, None] != _IS_GC]
    else:
        # Some base must be within reach of all four.
        routes = np.linalg.matrix_power(linked + np.eye(4), 3).min(axis=1) > 0
    determined: Bools = np.logical_and(routes.any(axis=1), np.isfinite(rates).all(axis=1))
    return determined
