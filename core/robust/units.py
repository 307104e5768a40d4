# cython: boundscheck=True, wraparound=False
# mypy: disable-error-code="valid-type"
"""The *units* that each have an age of their own: copies, or blocks of a long alignment.

Their sites pass through in chunks, so memory does not grow with their number.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import cython
import numpy as np
from numpy.typing import NDArray

from dinucfit.core.arrays import Floats, Ints, views
from dinucfit.core.copies import Copies, Mask
from dinucfit.core.counts import CELLS, FIVEMERS, TRIPLET_OF_ROW, Groups
from dinucfit.core.model.chain import Chain
from dinucfit.core.robust.contexts import Contexts

Numbers: Any = cython.typedef(cython.longlong[::1])
Index: Any = cython.typedef(cython.longlong)

# Positions are summed in so many clusters at most. Sums of independent terms show the same variance
# as the terms. Units have an odd number of clusters, since files can be periodic.
MOST_CLUSTERS, _MOST_UNIT_CLUSTERS = 512, 331
# The kinds of site; all others are of kind 0.
C_OF_CPG, G_OF_CPG = 1, 2
_NONE = np.zeros(0, np.int64)


class Chunk(NamedTuple):
    """Unit `units[i]` has the entries from `bounds[i]` up to `bounds[i + 1]`."""

    units: Ints
    # Of a site table.
    cells: NDArray[np.int32]
    bounds: Ints
    # Empty for blocks.
    positions: Ints
    # Empty where each entry is one site. Under a hidden master, a site is shared among entries.
    counts: Floats

    def tables(self, chain: Chain, without: int = -1) -> Floats:
        """Return the counts as [unit, cell of the chain], of all sites but those of one kind."""
        size = len(self.units)
        out, counted = np.zeros((size, chain.cells, 1)), 1.0 * (np.arange(3) != without)
        self.add(chain, np.tile(counted[:, None], (size, 1, 1)), np.arange(size), out)
        return out[:, :, 0]

    def add(
        self, chain: Chain, weights: Floats, rows: Ints, out: Floats, along: Ints = _NONE
    ) -> None:
        """For each site, add weights[its unit, its kind] to out[its unit's row, its cell]."""
        arrays = self.cells, self.bounds, self.counts, along, _lookup(chain), rows, weights, out
        _add(*views(*map(np.ascontiguousarray, arrays)))


@cache
def _lookup(chain: Chain) -> Ints:
    """Return for each cell of a site table the chain's cell or -1, and the kind of site."""
    row, daughter = np.divmod(np.arange(CELLS), 4)
    triplet = TRIPLET_OF_ROW[row]
    context = triplet if chain.width == 3 else row
    cell = np.where(context < chain.states, chain.cell_of[context % chain.states, daughter], -1)
    return np.column_stack([cell, C_OF_CPG * (triplet % 16 == 6) + G_OF_CPG * (triplet // 4 == 6)])


def _add(
    cells: cython.int[::1],
    bounds: Numbers,
    counts: cython.double[::1],
    along: Numbers,
    lookup: cython.longlong[:, ::1],
    rows: Numbers,
    weights: cython.double[:, :, ::1],
    out: cython.double[:, :, ::1],
) -> None:
    """With `along`, a site's row is moved on by that much, around the end of `out`, whose length
    must then be a power of two."""
    unit: Index
    entry: Index
    row: Index
    cell: Index
    kind: Index
    k: Index
    count: cython.double
    with cython.nogil:
        for unit in range(rows.shape[0]):
            row, count = rows[unit], 1
            for entry in range(bounds[unit], bounds[unit + 1]):
                cell, kind = lookup[cells[entry], 0], lookup[cells[entry], 1]
                if along.shape[0]:
                    row = rows[unit] + along[entry] & out.shape[0] - 1
                if counts.shape[0]:
                    count = counts[entry]
                if cell >= 0:
                    for k in range(weights.shape[2]):
                        out[row, cell, k] += count * weights[unit, kind, k]


@dataclass(frozen=True)
class Units:
    """Some copies, without their masked positions, or some blocks."""

    source: Copies | Groups
    # Those in use, by their number in the source.
    chosen: Ints
    mask: Mask | None = None
    # Those of the hidden masters, which take the place of the library's.
    contexts: Contexts | None = None
    # False if nothing shows whether the copies have changed or their supposed ancestors.
    is_directed: bool = True

    def __len__(self) -> int:
        return len(self.chosen)

    @property
    def are_copies(self) -> bool:
        return isinstance(self.source, Copies)

    def among(self, chosen: Ints) -> "Units":
        """Return other units of the same source."""
        return replace(self, chosen=chosen)

    def sample(self, most: int) -> "Units":
        """Return at most so many units, and the same ones every time."""
        if len(self) <= most:
            return self
        return self.among(np.sort(np.random.default_rng(0).choice(self.chosen, most, False)))

    def chunks(self) -> Iterator[Chunk]:
        """Yield the units' sites, a few units at a time."""
        source = self.source
        if isinstance(source, Groups):
            own = source.select(np.isin(source.group, self.chosen))
            bounds = np.append(np.searchsorted(own.group, self.chosen), len(own.group))
            yield Chunk(
                self.chosen, own.cell.astype(np.int32), bounds, _NONE, own.count.astype(float)
            )
            return
        assert self.mask
        for units in source.in_chunks(self.chosen):
            if self.contexts and self.contexts.has_any(units):
                yield Chunk(units, *self.contexts.unpack(source, units, self.mask))
            else:
                cells, positions, bounds = source.unpack(units, self.mask)
                yield Chunk(units, cells, bounds, positions, np.zeros(0))

    def tables(self, chain: Chain, without: int = -1) -> Floats:
        """Return the counts as [unit, cell of the chain], of all sites but those of one kind."""
        return np.concatenate([chunk.tables(chain, without) for chunk in self.chunks()])

    def site_table(self) -> Ints:
        """Return the site table of all the units together, in whole numbers."""
        total = np.zeros(CELLS)
        for chunk in self.chunks():
            total += np.bincount(chunk.cells, chunk.counts if len(chunk.counts) else None, CELLS)
        # Running sums are rounded, so that the many small shares of a triplet still add up.
        row, daughter = np.divmod(np.arange(CELLS), 4)
        order = np.lexsort((daughter, TRIPLET_OF_ROW[row], row >= FIVEMERS))
        table = np.empty(CELLS, np.int64)
        table[order] = np.diff(np.cumsum(total[order]).round(), prepend=0)
        return table.reshape(-1, 4)

    def position_clusters(self, chunk: Chunk, clusters: int) -> Ints:
        """Return the cluster of each site's position. Each family starts at another cluster."""
        assert isinstance(self.source, Copies)
        starts = self.source.records["family"][chunk.units].astype(np.int64) * 197
        return (np.repeat(starts, np.diff(chunk.bounds)) + chunk.positions) & clusters - 1

    def clusters(
        self,
        chain: Chain,
        classes: int,
        weigh: Callable[[Chunk], Floats],
        most: int,
        by_position: bool,
        report: Callable[[float], None],
    ) -> tuple[Floats, Floats]:
        """Return the sites by cluster of units and of positions, as [cluster, cell and class].

        Each has at `most` so many clusters, which is a power of two.
        `weigh` spreads a chunk's sites over the age classes, as [unit, kind of site, class].
        """
        by_unit = np.zeros((min(len(self), most - 1, _MOST_UNIT_CLUSTERS), chain.cells, classes))
        positions = np.zeros((most * by_position, chain.cells, classes))
        done = 0
        for chunk in self.chunks():
            report(done / len(self))
            weights = weigh(chunk)
            chunk.add(chain, weights, (done + np.arange(len(weights))) % len(by_unit), by_unit)
            if by_position:
                rows = np.zeros(len(weights), np.int64)
                chunk.add(chain, weights, rows, positions, self.position_clusters(chunk, most))
            done += len(weights)
        first, second = (
            each.reshape(len(each), chain.cells * classes) for each in (by_unit, positions)
        )
        return first[first.any(axis=1)], second[second.any(axis=1)]
