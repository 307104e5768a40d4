# cython: boundscheck=True, wraparound=False
# mypy: disable-error-code="valid-type, untyped-decorator, no-any-return"
"""The two loops that every column passes: the counting rule, and the sum by group and cell."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import cython
import numpy as np
from numpy.typing import NDArray

from dinucfit.core.arrays import Ints, views
from dinucfit.core.counts import CELL_BITS, CELLS, TRIPLET_OF_ROW, Groups
from dinucfit.core.io import streams
from dinucfit.core.records.batch import ANCESTOR, Batch
from dinucfit.core.records.letters import CODES

Text: Any = cython.typedef(cython.const[cython.uchar][::1])
Cells: Any = cython.typedef(cython.int[::1])
Numbers: Any = cython.typedef(cython.longlong[::1])
Table: Any = cython.typedef(cython.longlong[:, ::1])
Index: Any = cython.typedef(cython.longlong)
Bits: Any = cython.typedef(cython.ulonglong)

# A column's bin is its cell in a site table, or CELLS plus its place here.
FATES = ("trio_site", "next_to_gap_or_ambiguous", "edge", "ambiguous", "gap", "filter")
BINS = CELLS + len(FATES)
# For each cell of a site table, that of the 64 x 4 table.
TRIPLET_CELL: Ints = np.add.outer(4 * TRIPLET_OF_ROW, np.arange(4)).ravel()
_FAR = 2**62


class Sites(NamedTuple):
    """The sites of a batch, along the ancestor's strand. Record i has those from `bounds[i]` up to
    `bounds[i + 1]`. The arrays are good until the next batch is classified."""

    cells: NDArray[np.int32]
    # On the ancestor, from 1; RepeatMasker's can run below that.
    positions: Ints
    bounds: Ints


def _classify(
    flush: Index,
    has_margins: cython.bint,
    letters: Text,
    codes: Text,
    starts: Table,
    records: Table,
    ranges: Table,
    state: Numbers,
    bins: Numbers,
    cells: Cells,
    positions: Numbers,
    bounds: Numbers,
) -> None:
    """A site is a column that, like its two neighbors, has a base in every row (Arndt and Hwa
    2005). Columns that are a gap in every row are passed over.

    The last five columns are held as shift registers: two bits for each base of a row, and four
    flags for each column: 1 outside the record, 2 no ancestral base, 4 not all bases, 8 a gap. The
    middle one is classified, so `flush` = 2 more steps end a record. An unfinished one has 0, and
    its registers wait in `state`.
    """
    is_trio: cython.bint = starts.shape[0] == 3
    record: Index
    column: Index
    length: Index
    at: Index
    step: Index
    row: Bits
    span: Index
    low: Index
    high: Index
    cell: Index
    position: Index
    start_a: Index
    start_b: Index
    start_c: Index
    a: Index
    b: Index
    c: Index
    turn: Index
    bases_a: Index
    bases_b: Index
    bases_c: Index
    flags: Index
    here: Bits
    there: Bits
    first: Bits
    stop: Bits
    site: Bits
    sites: Bits = 0
    with cython.nogil:
        for record in range(records.shape[1]):
            length, row = records[0, record], records[1, record]
            at, step, turn = 0, 1, 0
            if records[2, record]:
                at, step, turn = length - 1, -1, 3
            start_a, start_b = starts[0, record], starts[1, record]
            start_c = starts[starts.shape[0] - 1, record]
            bases_a, bases_b, bases_c, flags = state[0], state[1], state[2], state[3]
            position = records[3, record] + state[4]
            span, low, high = 0, ranges[0, 0], ranges[0, 1]
            # RepeatMasker's coordinates can run below 1. Such columns go with the first.
            if records[3, record] < 0 and low == 1:
                low = position
            column = 0
            while column < length + flush:
                # The steps below, cut short for the most common case: a pair, amid bases alone.
                if not flags & 0xFFFF and not is_trio and low <= position < high:
                    first, stop = sites, sites + min(length - column, high - position)
                    here, there = start_a + at, start_b + at
                    while sites < stop:
                        a, b = codes[letters[here]], codes[letters[there]]
                        if a | b > 3:
                            break
                        bases_a, bases_b = 4 * bases_a + (a ^ turn), 4 * bases_b + (b ^ turn)
                        bases_a, bases_b = bases_a & 1023, bases_b & 63
                        cells[sites] = 4 * bases_a + (bases_b >> 4)
                        here, there, sites = here + step, there + step, sites + 1
                    for site in range(first, sites):
                        position += 1
                        positions[site] = position
                        bins[row + cells[site]] += 1
                    at, column = here - start_a, column + sites - first
                    if column == length + flush:
                        break
                column += 1
                if column <= length:
                    a, b = codes[letters[start_a + at]], codes[letters[start_b + at]]
                    c = codes[letters[start_c + at]] if is_trio else b
                    at += step
                    if a & b & c & 8:
                        bins[row + 4352 + 4] += 1
                        continue
                    flags = (flags << 4 | (a | b | c) & 12 | a >> 2 & 2) & 0xFFFFF
                else:
                    a = b = c = 0
                    flags = (flags << 4 | 3) & 0xFFFFF
                bases_a = (bases_a << 2 | (a ^ turn) & 3) & 1023
                bases_b = (bases_b << 2 | (b ^ turn) & 3) & 1023
                if is_trio:
                    bases_c = (bases_c << 2 | (c ^ turn) & 3) & 1023

                position += not flags & 0x200
                while position > high:
                    span += 1
                    low, high = ranges[span, 0], ranges[span, 1]
                if has_margins and not 4 < column <= length:
                    bins[row + 4352 + 2] += not flags & 0x100
                elif flags & 0x0FFF0 == 0 and position >= low:
                    if is_trio:
                        cell = (bases_a & 252) << 10 | (bases_b & 252) << 4 | bases_c >> 2 & 63
                        bins[row + 4352] += 1
                    else:
                        cell = (1024 + (bases_a >> 2 & 63) if flags else bases_a) << 2
                        cell |= bases_b >> 4 & 3
                        bins[row + cell] += 1
                    cells[sites], positions[sites] = cell, position
                    sites += 1
                elif not flags & 0x100:
                    if position < low:
                        cell = 5
                    elif flags & 0x400:
                        cell = 4 if flags & 0x800 else 3
                    else:
                        cell = 2 if flags & 0x1010 else 1
                    bins[row + 4352 + cell] += 1
            bounds[record + 1] = sites
            if not flush:
                state[0], state[1], state[2], state[3] = bases_a, bases_b, bases_c, flags
                state[4] = position - records[3, record]


class Classifier:
    """`ranges` are the ancestral positions that are wanted, in order; none stands for all."""

    def __init__(self, ranges: Sequence[tuple[int, int]] = ()) -> None:
        self._ranges = np.array([*ranges, (_FAR, _FAR)] if ranges else [(-_FAR, _FAR)])
        self._cells, self._positions = np.empty(0, np.int32), np.empty(0, np.int64)
        self._start_record()

    def _start_record(self) -> None:
        self._state = np.array([0, 0, 0, 0x33333, 0])

    def classify(self, batch: Batch, bins: Ints, rows: Ints) -> Sites:
        """Also adds each record's columns to its one of the `rows` of `bins`."""
        if (columns := int(batch.lengths.sum()) + 2) > len(self._cells):
            self._cells = np.empty(2 * columns, np.int32)
            self._positions = np.empty(2 * columns, np.int64)
        records = np.array(
            [batch.lengths, rows * BINS, batch.reverse[ANCESTOR], batch.low[ANCESTOR] - 1]
        )
        bounds = np.zeros(len(batch) + 1, np.int64)
        _classify(
            0 if batch.unfinished else 2,
            batch.has_margins,
            *views(batch.letters, CODES, np.ascontiguousarray(batch.starts), records, self._ranges),
            *views(self._state, bins.reshape(-1), self._cells, self._positions, bounds),
        )
        if not batch.unfinished:
            self._start_record()
        sites = bounds[len(batch)]
        return Sites(self._cells[:sites], self._positions[:sites], bounds)


def in_slices(batch: Batch) -> Iterator[Batch]:
    """The batch in slices of bounded size. A long record is cut up, from its ancestor's start."""
    size, ends, record = streams.CHUNK_BYTES, np.cumsum(batch.lengths), 0
    while record < len(batch):
        length = int(batch.lengths[record])
        stop = max(record + 1, int(np.searchsorted(ends, ends[record] - length + size, "right")))
        run = batch if stop - record == len(batch) else batch.select(slice(record, stop))
        record = stop
        if length <= size:
            yield run
            continue
        for done in range(0, length, size):
            own = min(size, length - done)
            yield replace(
                run,
                starts=run.starts + (length - done - own if run.reverse[ANCESTOR, 0] else done),
                lengths=np.array([own]),
                unfinished=run.unfinished or done + own < length,
            )


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _home(key: Bits, shift: Index) -> Bits:
    """Fibonacci hashing (Knuth, The Art of Computer Programming, section 6.4)."""
    golden: Bits = 0x9E3779B97F4A7C15
    all_bits: Bits = 0xFFFFFFFFFFFFFFFF
    return (key * golden & all_bits) >> shift


def _add(
    site: Bits,
    room: Index,
    shift: Index,
    slots: Numbers,
    cells: Cells,
    along: Numbers,
    bounds: Numbers,
    groups: Numbers,
) -> tuple[int, int]:
    """Count from `site` on, while there is room for a new key. Returns the site and room left.

    A slot is a key, or -1 while it is free, and then its count.
    """
    run: Index
    group: Index
    key: Index
    stop: Bits
    slot: Bits
    with cython.nogil:
        for run in range(groups.shape[0]):
            group, stop = groups[run], bounds[run + 1]
            while site < stop and group >= 0:
                key = (group + (along[site] if along.shape[0] else 0)) << 18 | cells[site]
                slot = 2 * _home(key, shift)
                if slots[slot] != key:
                    while slots[slot] != key and slots[slot] >= 0:
                        slot = slot + 2 & slots.shape[0] - 1
                    if slots[slot] < 0:
                        if not room:
                            break
                        slots[slot], room = key, room - 1
                slots[slot + 1] += 1
                site += 1
            if site < stop and group >= 0:
                break
            site = max(site, stop)
    return site, room


def _move(shift: Index, old: Numbers, slots: Numbers) -> None:
    entry: Index
    slot: Bits
    with cython.nogil:
        for entry in range(0, old.shape[0], 2):
            if old[entry] >= 0:
                slot = 2 * _home(old[entry], shift)
                while slots[slot] >= 0:
                    slot = slot + 2 & slots.shape[0] - 1
                slots[slot], slots[slot + 1] = old[entry], old[entry + 1]


class GroupCounter:
    """Sites by group and cell, in a hash table that is at most half full."""

    def __init__(self) -> None:
        self._entries = 0
        self._make_slots(14)

    def _make_slots(self, bits: int) -> None:
        self._bits = bits
        self._slots = np.tile(np.array([-1, 0]), 1 << bits)

    def __len__(self) -> int:
        return self._entries

    def add(
        self, cells: NDArray[np.int32], bounds: Ints, groups: Ints, along: Ints | None = None
    ) -> None:
        """The sites from `bounds[i]` up to `bounds[i + 1]` go to `groups[i]`, or nowhere if that
        is negative. `along` is added to the group of each site."""
        site, runs = 0, views(cells, bounds[:0] if along is None else along, bounds, groups)
        while True:
            old, most = self._slots, 1 << self._bits - 1
            site, room = _add(site, most - self._entries, 64 - self._bits, *views(old), *runs)
            self._entries = most - room
            if room:
                return
            self._make_slots(self._bits + 1)
            _move(64 - self._bits, *views(old, self._slots))

    def total(self) -> Groups:
        keys, counts = self._slots.reshape(-1, 2).T
        used = np.flatnonzero(counts)
        used = used[np.argsort(keys[used])]
        return Groups(keys[used] >> CELL_BITS, keys[used] & (1 << CELL_BITS) - 1, counts[used])


@cython.boundscheck(False)  # The cells come from the classifier, and every site passes here.
def _add_to_tables(
    cells: Cells, bounds: Numbers, rows: Numbers, lookup: Numbers, out: Table
) -> None:
    run: Index
    site: Index
    row: Index
    with cython.nogil:
        for run in range(rows.shape[0]):
            row = rows[run]
            for site in range(bounds[run], bounds[run + 1]):
                out[row, lookup[cells[site]]] += 1


class TripletCounter:
    """As `GroupCounter`, but several times faster, in a 64 x 4 table for each group."""

    def __init__(self) -> None:
        self._rows, self._tables = {-1: 0}, np.zeros((64, 256), np.int64)

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, cells: NDArray[np.int32], bounds: Ints, groups: Ints) -> None:
        distinct, index = np.unique(groups, return_inverse=True)
        rows = np.array([self._rows.setdefault(key, len(self._rows)) for key in distinct.tolist()])
        if len(self._rows) > len(self._tables):
            self._tables.resize((2 * len(self._rows), 256), refcheck=False)
        _add_to_tables(*views(cells, bounds, rows[index], TRIPLET_CELL, self._tables))

    def total(self) -> Groups:
        groups = np.array(list(self._rows))
        order = np.argsort(groups)[1:]
        row, cell = np.nonzero(self._tables[order])
        return Groups(groups[order][row], cell, self._tables[order[row], cell])
