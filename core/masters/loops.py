# cython: boundscheck=True, wraparound=False
# mypy: disable-error-code="valid-type, untyped-decorator"
"""The compiled loops of the master's inference. Their callers say what they compute."""

from typing import Any

import cython

Bytes: Any = cython.typedef(cython.const[cython.uchar][::1])
Cells: Any = cython.typedef(cython.int[::1])
Numbers: Any = cython.typedef(cython.longlong[::1])
Matrix: Any = cython.typedef(cython.double[:, ::1])
Singles: Any = cython.typedef(cython.float[:, ::1])
Index: Any = cython.typedef(cython.longlong)


def pile_up(
    columns: Numbers, symbols: Bytes, bounds: Numbers, weights: Matrix, out: cython.float[:, :, ::1]
) -> None:
    """For each site of each copy, add the copy's weights to out[column, symbol]."""
    copy: Index
    site: Index
    age: Index
    with cython.nogil:
        for copy in range(weights.shape[0]):
            for age in range(weights.shape[1]):
                if weights[copy, age] > 0:
                    for site in range(bounds[copy], bounds[copy + 1]):
                        out[columns[site], symbols[site], age] += weights[copy, age]


def sum_by_copy(
    columns: Numbers, symbols: Bytes, bounds: Numbers, values: cython.float[:, :, ::1], out: Matrix
) -> None:
    """For each site of each copy, add values[column, the copy's base] to out[copy]."""
    copy: Index
    site: Index
    age: Index
    column: Index
    base: Index
    with cython.nogil:
        for copy in range(out.shape[0]):
            for site in range(bounds[copy], bounds[copy + 1]):
                column, base = columns[site], symbols[site] & 3
                for age in range(out.shape[1]):
                    out[copy, age] += values[column, base, age]


@cython.boundscheck(False)
def subtract_largest(logs: Singles, least: cython.float) -> None:
    """Make the largest of each row 0, and none less than `least`."""
    row: Index
    k: Index
    largest: cython.float
    with cython.nogil:
        for row in range(logs.shape[0]):
            largest = logs[row, 0]
            for k in range(logs.shape[1]):
                largest = max(largest, logs[row, k])
            for k in range(logs.shape[1]):
                logs[row, k] = max(logs[row, k] - largest, least)


@cython.cdivision(True)
@cython.boundscheck(False)
def forward_backward(
    weights: Singles, following: cython.double[::1], forward: Matrix, work: Matrix
) -> None:
    """Turn the weights of each column's 64 triplets into their posterior, in place.

    The states are pairs of bases, and a triplet leads from its left pair to its right one.
    `following` has the prior of a pair's second base, given its first. `forward` has a row more
    than `weights`, and its first is the start. `work` is 2 x 64, and starts as ones.
    """
    column: Index
    triplet: Index
    pair: Index
    total: cython.double
    joint: cython.double
    onward: cython.double
    with cython.nogil:
        for column in range(weights.shape[0]):
            total = 0
            for pair in range(16):
                onward = 0
                for triplet in range(pair, 64, 16):
                    onward += forward[column, triplet >> 2] * weights[column, triplet]
                forward[column + 1, pair] = onward * following[pair]
                total += onward
            total = 1 / total
            for pair in range(16):
                forward[column + 1, pair] *= total
        # Row 0 of `work` has the backward sums by pair, and row 1 their terms by triplet.
        for column in range(weights.shape[0] - 1, -1, -1):
            for triplet in range(64):
                pair = triplet & 15
                work[1, triplet] = weights[column, triplet] * following[pair] * work[0, pair]
            joint = 0
            for pair in range(16):
                onward = 0
                for triplet in range(4 * pair, 4 * pair + 4):
                    onward += work[1, triplet]
                work[0, pair] = onward
                joint += onward * forward[column, pair]
            joint = 1 / joint
            for pair in range(16):
                work[0, pair] *= joint
                onward = forward[column, pair] * joint
                for triplet in range(4 * pair, 4 * pair + 4):
                    # Far smaller numbers are slow to compute with.
                    weights[column, triplet] = work[1, triplet] * onward + 1e-15


def replace_contexts(
    most: Index,
    cells: Cells,
    positions: Numbers,
    bounds: Numbers,
    origins: Numbers,
    triplets: Bytes,
    firsts: Cells,
    changes: cython.short[::1],
    shares: cython.float[::1],
    new_cells: Cells,
    sources: Numbers,
    new_shares: cython.double[::1],
    new_bounds: Numbers,
) -> None:
    """Write each site once for each context that its master may have, but `most` times at most.

    See `robust.contexts.Contexts` for the tables. With no room in `new_cells` the entries
    are only counted, and with none in `sources` only their cells are written.
    """
    copy: Index
    site: Index
    slot: Index
    entry: Index
    first: Index
    stop: Index
    cell: Index
    is_whole: cython.bint
    writes: cython.bint = new_cells.shape[0] > 0
    is_shared: cython.bint = sources.shape[0] > 0
    done: Index = 0
    with cython.nogil:
        for copy in range(origins.shape[0]):
            for site in range(bounds[copy], bounds[copy + 1]):
                cell, first, stop = cells[site], 0, 1
                is_whole, slot = cell < 4096, origins[copy] + positions[site]
                if 0 <= slot < triplets.shape[0] and firsts[slot + 1] > firsts[slot]:  # noqa: SIM102
                    if triplets[slot] == cell >> (4 if is_whole else 2) & 63:
                        first, stop = firsts[slot], min(firsts[slot + 1], firsts[slot] + most)
                if writes:
                    for entry in range(first, stop):
                        new_cells[done + entry - first] = cell ^ (
                            changes[entry] << 2 if is_whole else changes[entry] & 252
                        )
                        if is_shared:
                            sources[done + entry - first] = site
                            new_shares[done + entry - first] = shares[entry]
                done += stop - first
            new_bounds[copy + 1] = done
