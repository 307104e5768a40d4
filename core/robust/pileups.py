"""From the stored copies of a family to its pile-up, and from its posterior back to contexts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dinucfit.core.arrays import Bools, Ints
from dinucfit.core.copies import Copies, Mask
from dinucfit.core.counts import TRIPLET_OF_ROW
from dinucfit.core.masters.pileup import ENOUGH_DEPTH, UNKNOWN, Pileup, Singles
from dinucfit.core.records.roles import LONGEST_CONSENSUS
from dinucfit.core.robust.contexts import FamilyContexts

# Records that disagree on the ancestor's triplet at more of their sites have not the same ancestor.
_MOST_DISAGREEMENT = 0.06
# A context that is less likely is left out. That lowers a rate by about a thousandth at most.
_LEAST_SHARE = 1e-4
_TRIPLET_OF_CELL = TRIPLET_OF_ROW.repeat(4).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class Family:
    """The copies of one ancestor, and the pile-up of enough of them."""

    # Its number among the families of the copies, and the numbers of its copies.
    number: int
    members: Ints
    # The position on the ancestor of each column of the pile-up, but for its two empty ones.
    positions: Ints
    pileup: Pileup

    def contexts(self, triplets: Singles) -> FamilyContexts | None:
        """Return the master's contexts from the posterior of the pile-up's columns, which is
        [column, triplet]. It is None if the library's sequence is surely the master."""
        pileup, own = self.pileup, self.pileup.library_triplets
        is_known = pileup.library != UNKNOWN
        changed = (triplets.argmax(axis=1) ^ own) * is_known
        # Beyond the triplet, the likeliest bases stand for all.
        outer = np.roll(changed, 1) >> 4 << 8 | np.roll(changed, -1) & 3
        is_likely = triplets > _LEAST_SHARE
        is_needed = (is_likely.sum(axis=1) > 1) | (changed | outer > 0)
        is_needed &= is_known & np.roll(is_known, 1) & np.roll(is_known, -1)
        column, triplet = np.nonzero(is_likely & is_needed[:, None])
        if not len(column):
            return None
        shares = triplets[column, triplet]
        shares /= np.bincount(column, shares)[column]
        order = np.lexsort((-shares, column))
        changes = (triplet ^ own[column]) << 2 | outer[column]

        first, last = self.positions[[0, -1]].tolist()
        library = np.zeros(last - first + 1, np.uint8)
        library[self.positions - first] = own[1:-1]
        sizes = np.bincount(self.positions[column - 1] - first, minlength=len(library))
        return FamilyContexts(
            self.members,
            first,
            library,
            sizes.astype(np.uint8),
            changes[order].astype(np.int16),
            shares[order].astype(np.float32),
        )


def pile_up(copies: Copies, members: Ints, mask: Mask, *, is_derived: bool) -> Family | None:
    """Return the family of these copies, or None unless they share one ancestor and have sites.

    The mask keeps the sites to pile up. If the ancestor `is_derived` from the copies, it was cut
    from none of them.
    """
    records = copies.records[members]
    if records["last"].max() - records["first"].min() > LONGEST_CONSENSUS:
        return None
    chosen = _enough_copies(records["first"], records["last"])
    cells, positions, bounds = copies.unpack(members[chosen], mask)
    if not len(cells) or np.ptp(positions) > LONGEST_CONSENSUS:
        return None
    first = int(positions.min()) - 1
    places, size = positions - first, int(positions.max()) - first + 2
    seen = np.bincount(places * 64 + _TRIPLET_OF_CELL[cells], minlength=size * 64).reshape(-1, 64)
    covered = np.flatnonzero(seen.any(axis=1))
    triplets = seen.argmax(axis=1)[covered]
    if seen[covered, triplets].sum() < (1 - _MOST_DISAGREEMENT) * len(cells):
        return None
    library = np.full(size, UNKNOWN, np.uint8)
    for offset, shift in (-1, 4), (1, 0), (0, 2):
        library[covered + offset] = triplets >> shift & 3
    # Of each run of positions that no copy reaches, one column is kept.
    is_kept = (library != UNKNOWN) | (np.roll(library, 1) != UNKNOWN)
    is_witness = ~_is_source_of_library(records[chosen]) | is_derived
    is_witness &= ~_repeats_a_locus(records[chosen])
    columns, bases = (np.cumsum(is_kept) - 1)[places], (cells & 3).astype(np.uint8)
    pileup = Pileup.of_family(library[is_kept], columns, bases, bounds, is_witness)
    return Family(int(records["family"][0]), members, np.flatnonzero(is_kept) + first, pileup)


def _enough_copies(firsts: Ints, lasts: Ints) -> Ints:
    """Return copies that cover each position to ENOUGH_DEPTH, or all that cover it.

    They are taken in a fixed random order, twice as many at each step, as far as they reach a
    position that is not yet deep enough.
    """
    if len(firsts) <= ENOUGH_DEPTH:
        return np.arange(len(firsts))
    starts = (firsts - firsts.min()).astype(np.int64)
    ends = np.maximum(lasts - firsts.min() + 1, starts)
    waiting, taken = np.random.default_rng(0).permutation(len(starts)), []
    depth, size = np.zeros(ends.max() + 1, np.int64), ENOUGH_DEPTH
    while len(waiting):
        next_ones, waiting, size = waiting[:size], waiting[size:], 2 * size
        shallow_before = np.append(0, np.cumsum(depth < ENOUGH_DEPTH))
        useful = next_ones[shallow_before[ends[next_ones]] > shallow_before[starts[next_ones]]]
        begun, ended = (np.bincount(each[useful], minlength=len(depth)) for each in (starts, ends))
        depth += np.cumsum(begun - ended)
        taken.append(useful)
    return np.sort(np.concatenate(taken))


def _is_source_of_library(records: NDArray[Any]) -> Bools:
    """Return the records that the library's sequence may have been cut from: those without any
    change, and of these the longest at each position."""
    unchanged = np.flatnonzero(records["transitions"] + records["transversions"] == 0)
    is_source = np.zeros(len(records), bool)
    for record in unchanged[np.argsort(-records["bases"][unchanged], kind="stable")][:10]:
        sources, own = records[is_source], records[record]
        is_source[record] = not (
            (sources["first"] <= own["last"]) & (sources["last"] >= own["first"])
        ).any()
    return is_source


def _repeats_a_locus(records: NDArray[Any]) -> Bools:
    """Return the records that align mostly the same bases of the genome as the record before, to
    about the same positions. The changes that they share are no sign of the master's base."""
    order = np.lexsort((-records["end"], records["start"], records["placed"], records["sequence"]))
    before, after = records[order[:-1]], records[order[1:]]
    overlap = np.minimum(before["end"], after["end"]) - after["start"]
    is_same = (before["sequence"] == after["sequence"]) & (before["placed"] == after["placed"])
    is_same &= (after["placed"] > 0) & (2 * overlap > after["end"] - after["start"])
    is_same &= (before["first"] < after["last"]) & (after["first"] < before["last"])
    repeats = np.zeros(len(records), bool)
    repeats[order[1:]] = is_same
    return repeats
