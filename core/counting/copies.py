# cython: boundscheck=True, wraparound=False
# mypy: disable-error-code="valid-type, untyped-decorator"
"""What is kept of single records: how unevenly they have changed, and for the robust method all."""

from typing import Any

import cython
import numpy as np
from numpy.typing import NDArray

from dinucfit.core.arrays import Bools, Ints, views
from dinucfit.core.copies import LONGEST_ID, RECORD, Copies, pack
from dinucfit.core.counting.sites import Sites
from dinucfit.core.counts import CHANGED, OUTSIDE_CPG, PAIR_UNIT
from dinucfit.core.records.batch import ANCESTOR, DAUGHTER, Batch
from dinucfit.core.records.letters import CODES
from dinucfit.core.records.names import Names
from dinucfit.core.records.roles import family_and_class

Text: Any = cython.typedef(cython.const[cython.uchar][::1])
Numbers: Any = cython.typedef(cython.longlong[::1])
Table: Any = cython.typedef(cython.longlong[:, ::1])
Index: Any = cython.typedef(cython.longlong)

# One sum counts both: the sites outside CpG in the upper half, and their changes in the lower.
_SITE_AND_CHANGE = (OUTSIDE_CPG * ((1 << 32) + CHANGED)).ravel()


def _sum_by_record(cells: cython.int[::1], bounds: Numbers, values: Numbers, sums: Numbers) -> None:
    record: Index
    site: Index
    total: Index
    with cython.nogil:
        for record in range(sums.shape[0]):
            total = 0
            for site in range(bounds[record], bounds[record + 1]):
                total += values[cells[site]]
            sums[record] = total


class ChangePairs:
    """Σ x (x − 1) / (n − 1) over a family's records, for x changes at n sites outside CpG.

    Over Σ n, this is the unbiased mean square of a record's chance of a change.
    """

    def __init__(self) -> None:
        self.by_family, self._earlier = np.zeros(0, np.int64), 0

    def add(self, sites: Sites, families: Ints, unfinished: bool) -> None:
        sums = np.empty(len(families), np.int64)
        _sum_by_record(*views(sites.cells, sites.bounds, _SITE_AND_CHANGE, sums))
        sums[0] += self._earlier
        self._earlier = int(sums[0]) * unfinished
        if (missing := families.max() + 1 - len(self.by_family)) > 0:
            self.by_family = np.pad(self.by_family, (0, missing))
        if not unfinished:
            changes = (sums & 0xFFFFFFFF).astype(float)
            pairs = PAIR_UNIT * changes * (changes - 1) / np.maximum((sums >> 32) - 1, 1)
            np.add.at(self.by_family, families, pairs.round().astype(np.int64))


def _differences(letters: Text, codes: Text, starts: Table, lengths: Numbers, out: Table) -> None:
    """For each record: aligned bases, transversions, transitions, and tenths of transitions.

    By RepeatMasker's rule, one transition in an ancestral CpG counts a tenth, and two count one.
    """
    record: Index
    column: Index
    old: Index
    new: Index
    before: Index
    transition: Index
    previous: Index
    with cython.nogil:
        for record in range(lengths.shape[0]):
            before = previous = 0
            for column in range(lengths[record]):
                old = codes[letters[starts[0, record] + column]]
                new = codes[letters[starts[1, record] + column]]
                if old & 8:
                    continue
                transition = 0
                if old | new < 4:
                    transition = old ^ new == 2
                    out[record, 0] += 1
                    out[record, 1] += (old ^ new) & 1
                    out[record, 2] += transition
                    out[record, 3] += 10 * transition
                if before == 1 and old == 2 and previous + transition:
                    out[record, 3] -= 8 + previous + transition
                before, previous = old, transition


class CopyKeeper:
    """Makes `Copies` of the slices of batches."""

    def __init__(self, located: bool) -> None:
        self._located = located
        self._waiting: list[tuple[NDArray[np.int32], Ints, Ints]] = []

    def keep(self, batch: Batch, sites: Sites, kept: Bools) -> Copies | None:
        """None while a record is unfinished."""
        if not kept.any():
            return None
        cells, positions, bounds = sites
        if not kept.all():
            sizes = np.diff(bounds)
            batch, chosen = batch.select(kept), np.repeat(kept, sizes)
            cells, positions, bounds = (
                cells[chosen],
                positions[chosen],
                np.cumsum([0, *sizes[kept]]),
            )
        differences = np.zeros((len(batch), 4), np.int64)
        rows = map(np.ascontiguousarray, (batch.starts, batch.lengths))
        _differences(*views(batch.letters, CODES, *rows, differences))
        if batch.unfinished:
            self._waiting.append((cells.copy(), positions.copy(), differences))
            return None
        if self._waiting:
            earlier_cells, earlier_positions, earlier = zip(*self._waiting, strict=True)
            bounds = np.append(0, bounds[1:] + sum(map(len, earlier_cells)))
            cells = np.concatenate([*earlier_cells, cells])
            positions = np.concatenate([*earlier_positions, positions])
            differences[:1] += sum(earlier)
            self._waiting = []
        return self._copies(batch, differences.T, *pack(cells, positions, bounds))

    def _copies(self, batch: Batch, differences: Ints, packed: bytes, sizes: Ints) -> Copies:
        records = np.empty(len(batch), RECORD)
        labels, records["family"] = batch.names[ANCESTOR].distinct
        sequences, records["sequence"] = batch.names[DAUGHTER].distinct
        (records["first"], records["start"]), (records["last"], records["end"]) = (
            batch.low,
            batch.high,
        )
        records["minus"] = batch.reverse[ANCESTOR] ^ batch.reverse[DAUGHTER]
        records["placed"] = self._located * (1 + (batch.reverse[DAUGHTER] & batch.mirrored))
        records["bases"], records["transversions"], records["transitions"] = differences[:3]
        records["tenths"], records["size"] = differences[3], sizes
        matches_less_mismatches = differences[0] - 2 * (differences[1] + differences[2])
        records["score"] = matches_less_mismatches if batch.scores is None else batch.scores
        families, classes = zip(*map(family_and_class, labels), strict=True)
        ids = _spelled(batch.ids) if batch.ids else np.zeros(len(batch), "S1")
        return Copies(records, ids, packed, families, classes, sequences)


def _spelled(names: Names) -> NDArray[np.bytes_]:
    width = int(np.clip((names.ends - names.starts).max(), 1, LONGEST_ID))
    places = names.starts[:, None] + np.arange(width)
    letters = np.frombuffer(names.text, np.uint8).take(places, mode="clip")
    return (letters * (places < names.ends[:, None])).view(f"S{width}")[:, 0]
