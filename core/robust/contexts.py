"""The contexts that the masters have where these differ from the library, or may."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dinucfit.core.arrays import Codes, Floats, Ints, views
from dinucfit.core.bases import opposite_cells
from dinucfit.core.copies import Copies, Mask
from dinucfit.core.masters import loops

# The origin of a copy whose library sequence stands as it is. No position makes up for it.
_NOWHERE = -(1 << 40)


class FamilyContexts(NamedTuple):
    """One master's part of `Contexts`, for the positions from `first` on."""

    members: Ints
    first: int
    triplets: Codes
    # The number of entries at each position.
    sizes: Codes
    changes: NDArray[np.int16]
    shares: NDArray[np.float32]


class Sites(NamedTuple):
    """Copy i has the entries from `bounds[i]` up to `bounds[i + 1]`."""

    cells: NDArray[np.int32]
    bounds: Ints
    positions: Ints
    # Those of one site sum to 1. Empty if each site is one entry.
    shares: Floats


@dataclass(frozen=True, eq=False)
class Contexts:
    """A position of a copy has the *slot* `origins[copy] + position`.

    A slot has the entries from `firsts[slot]` up to `firsts[slot + 1]`, the likeliest first, or
    none where the library is surely right. Entry 0 leaves a site as it is.
    """

    origins: Ints
    # For each slot, the library's triplet. A site that was aligned to another stays as it is.
    triplets: Codes
    firsts: NDArray[np.int32]
    # For each entry: the bits in which the master's 5-mer differs from the library's, and the
    # probability of that.
    changes: NDArray[np.int16]
    shares: NDArray[np.float32]
    # Whether `feature_strand` has marked sites, which are then turned.
    has_turned_sites: bool

    @classmethod
    def of(cls, copies: int, families: Sequence[FamilyContexts], *, turned: bool) -> "Contexts":
        """Return the contexts of so many copies, of which the families hold some."""
        origins, start = np.full(copies, _NOWHERE), 0
        for family in families:
            origins[family.members], start = start - family.first, start + len(family.sizes)
        sizes = np.concatenate([np.ones(1, np.uint8), *(each.sizes for each in families)])
        return cls(
            origins,
            np.concatenate([np.zeros(0, np.uint8), *(each.triplets for each in families)]),
            np.cumsum(sizes, dtype=np.int32),
            np.concatenate([np.zeros(1, np.int16), *(each.changes for each in families)]),
            np.concatenate([np.ones(1, np.float32), *(each.shares for each in families)]),
            turned,
        )

    def has_any(self, chosen: Ints) -> bool:
        """Return whether a master of these copies may differ from the library."""
        return bool((self.origins[chosen] != _NOWHERE).any())

    def of_copies(self, members: Ints, last_positions: Ints) -> "Contexts | None":
        """Return the contexts of one family, for `Copies.sites_of(members)`."""
        origins = self.origins[members]
        if not (is_used := origins != _NOWHERE).any():
            return None
        start = max(int(origins[is_used].min()), 0)
        stop = min(int((origins + last_positions).max()) + 1, len(self.triplets))
        firsts = self.firsts[start : stop + 1]
        entries = np.append(0, np.arange(firsts[0], firsts[-1]))
        return Contexts(
            np.where(is_used, origins - start, _NOWHERE),
            self.triplets[start:stop],
            firsts - (firsts[0] - 1),
            self.changes[entries],
            self.shares[entries],
            self.has_turned_sites,
        )

    def unpack(self, copies: Copies, chosen: Ints, mask: Mask, most: int = 64) -> Sites:
        """Return the sites of some copies, each in the `most` likeliest contexts."""
        unturned = Mask(mask.wanted, mask.masked, mask.bounds, turns=False)
        cells, positions, bounds = copies.unpack(chosen, unturned)
        given = cells, positions, bounds, self.origins[chosen]
        tables = self.triplets, self.firsts, self.changes, self.shares
        new_bounds = np.zeros_like(bounds)

        def replaced(size: int, shared: int) -> tuple[NDArray[np.int32], Ints, Floats]:
            made = np.empty(size, np.int32), np.empty(shared, np.int64), np.empty(shared)
            loops.replace_contexts(most, *views(*given, *tables, *made, new_bounds))
            return made

        replaced(0, 0)
        # In a large family the master is certain, and each site stays one entry.
        size = int(new_bounds[-1])
        new_cells, sources, shares = replaced(size, size * (size > len(cells)))
        site = sources if len(sources) else slice(None)
        if self.has_turned_sites and mask.turns:
            is_turned = (copies.unpack(chosen, mask)[0] != cells)[site]
            new_cells[is_turned] = opposite_cells(is_trio=False)[new_cells[is_turned]]
        return Sites(new_cells, new_bounds, positions[site], shares)
