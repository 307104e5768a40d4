"""The copies of some families, laid over the positions of their masters."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dinucfit.core.arrays import Bools, Codes, Floats, Ints, views
from dinucfit.core.masters import loops

UNKNOWN = 4
# A *symbol* is a base together with the one before it, which may be unknown: `before * 4 + base`.
SYMBOLS = 20
# More copies than this at one position tell nothing more about the master's base.
ENOUGH_DEPTH = 60
# Whatever has a row for each column is in single precision, which halves its time and its memory.
Singles = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Pileup:
    """The families lie end to end in one row of *columns*, with an empty one at each end of each.

    Copy i has the sites from `bounds[i]` up to `bounds[i + 1]`.
    """

    # For each column: the library's base or UNKNOWN, and the family, numbered from 0.
    library: Codes
    family: Ints
    # For each site.
    columns: Ints
    bases: Codes
    bounds: Ints
    # For each copy: its family, and whether it is evidence of the master. One that would count
    # twice is not, such as the record from which the library's sequence was cut.
    copy_family: Ints
    is_witness: Bools

    @classmethod
    def of_family(
        cls, library: Codes, columns: Ints, bases: Codes, bounds: Ints, is_witness: Bools
    ) -> "Pileup":
        """Return the pile-up of one family. `columns` are places in `library`."""
        library = np.concatenate([[UNKNOWN], library, [UNKNOWN]]).astype(np.uint8)
        family, copy_family = (np.zeros(len(each), np.int64) for each in (library, is_witness))
        return cls(library, family, columns + 1, bases, bounds, copy_family, is_witness)

    @classmethod
    def of_rows(cls, rows: Codes) -> "Pileup":
        """Return the pile-up of aligned copies without a library. Codes above 3 are no bases."""
        has_base = rows < UNKNOWN
        bounds = np.append(0, np.cumsum(has_base.sum(axis=1)))
        library = np.full(rows.shape[1], UNKNOWN, np.uint8)
        is_witness = np.ones(len(rows), bool)
        return cls.of_family(library, np.nonzero(has_base)[1], rows[has_base], bounds, is_witness)

    @classmethod
    def joined(cls, families: Sequence["Pileup"]) -> "Pileup":
        """Return the pile-ups of single families as one."""
        widths = [len(each.library) for each in families]
        starts, numbers = np.cumsum([0, *widths]), np.arange(len(families))
        sizes = np.concatenate([np.diff(each.bounds) for each in families])
        return cls(
            np.concatenate([each.library for each in families]),
            np.repeat(numbers, widths),
            np.concatenate([each.columns + starts[k] for k, each in enumerate(families)]),
            np.concatenate([each.bases for each in families]),
            np.append(0, np.cumsum(sizes)),
            np.repeat(numbers, [len(each.is_witness) for each in families]),
            np.concatenate([each.is_witness for each in families]),
        )

    @cached_property
    def starts(self) -> Ints:
        """The first column of each family."""
        return np.flatnonzero(np.diff(self.family, prepend=-1))

    def by_family(self, values: Floats | Ints | Bools) -> Floats:
        """Return the sums over each family's columns, which are the first axis."""
        sums: Floats = np.add.reduceat(values, self.starts, dtype=float)
        return sums

    @cached_property
    def votes(self) -> Floats:
        """[column, base]: the witnesses among the copies that have that base there."""
        counts = self.by_age(self.is_witness[:, None].astype(float))
        votes: Floats = counts.reshape(len(counts), -1, 4).sum(axis=1, dtype=float)
        return votes

    @cached_property
    def depth(self) -> Floats:
        """The witnesses among the copies that cover each column."""
        depth: Floats = self.votes.sum(axis=1)
        return depth

    @cached_property
    def library_symbols(self) -> Ints:
        """For each column. They mean nothing where the library's base is unknown."""
        return np.roll(self.library, 1).astype(np.int64) * 4 + self.library % 4

    @cached_property
    def library_triplets(self) -> Ints:
        """For each column, with A in place of an unknown base."""
        bases = self.library.astype(np.int64) % 4
        return np.roll(bases, 1) * 16 + bases * 4 + np.roll(bases, -1)

    @cached_property
    def _symbols(self) -> Codes:
        follows = np.diff(self.columns, prepend=-2) == 1
        follows[self.bounds[self.bounds < len(follows)]] = False
        symbols: Codes = (
            np.where(follows, np.roll(self.bases, 1), np.uint8(UNKNOWN)) * 4 + self.bases
        )
        return symbols

    def by_age(self, weights: Floats) -> Singles:
        """Return the copies as [column, symbol, class], from their weights as [copy, class]."""
        out = np.zeros((len(self.library), SYMBOLS, weights.shape[1]), np.float32)
        loops.pile_up(*views(self.columns, self._symbols, self.bounds, weights, out))
        return out

    def by_copy(self, values: Floats | Singles) -> Floats:
        """Return the sum over each copy's sites of `values`, which is [column, base, anything]."""
        out = np.zeros((len(self.copy_family), values.shape[2]))
        singles = values.astype(np.float32, copy=False)
        loops.sum_by_copy(*views(self.columns, self._symbols, self.bounds, singles, out))
        return out
