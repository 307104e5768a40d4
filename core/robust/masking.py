"""The positions of an ancestor that do not evolve like the rest.

A position is judged against those of its family that have the same base and a neighbor in common,
not against a fitted model. So a neighbor process that no model has yet is never taken for outliers.
Nor is a wider motif, if enough of the outliers share it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.bases import BASES
from dinucfit.core.copies import Copies, Mask
from dinucfit.core.counting.sites import GroupCounter
from dinucfit.core.counts import TRIPLET_OF_ROW, Groups
from dinucfit.core.inference.sites import commonest_rows
from dinucfit.core.progress import Progress
from dinucfit.core.records.roles import LONGEST_CONSENSUS
from dinucfit.core.result.document import MaskedPosition
from dinucfit.core.robust.contexts import Contexts
from dinucfit.core.robust.shared_motifs import find_shared_motifs

# By the length of the unit, the shortest tandem repeat. Chance makes one in 100,000 bases or fewer.
_SHORTEST_REPEAT = {1: 10, 2: 12, 3: 13, 4: 14, 5: 15, 6: 18}
# An outlier exceeds all three: in SDs among positions, in SDs of counting, and as an odds ratio.
_SDS_AMONG_POSITIONS, _SDS_OF_COUNTING, _LEAST_RATIO = 4.0, 4.5, 1.25
_ROUNDS = 12


class Screening(NamedTuple):
    """What masking makes of one family."""

    masked: list[MaskedPosition]
    # Those that are not masked, and that more than one copy covers.
    shared_positions: int

    @property
    def positions(self) -> list[int]:
        return [each.position for each in self.masked]


def screen(
    copies: Copies,
    chosen: Ints,
    ranges: Sequence[tuple[int, int]],
    contexts: Contexts | None,
    progress: Progress,
) -> dict[int, Screening]:
    """Return the positions to mask, by the number of each family that has several copies.

    With the `contexts` of hidden masters, the copies are held against the likeliest master.
    """
    screenings, with_outliers, done = {}, {}, 0
    unmasked = replace(Mask.of(ranges, [[]] * len(copies.families)), turns=False)
    for family, members in copies.by_family(chosen).items():
        if len(members) < 2:
            continue
        counter = GroupCounter()
        for chunk in copies.in_chunks(members):
            progress("Masking positions", done / len(chosen))
            if contexts and contexts.has_any(chunk):
                cells, _, positions, _ = contexts.unpack(copies, chunk, unmasked, most=1)
            else:
                cells, positions, _ = copies.unpack(chunk, unmasked)
            counter.add(cells, np.array([0, len(cells)]), np.zeros(1, np.int64), positions)
            done += len(chunk)
        profile = counter.total()
        if len(counter) and profile.group[-1] <= LONGEST_CONSENSUS:
            screenings[family] = _screen_family(profile, copies.families[family])
            if any(each.change for each in screenings[family].masked):
                with_outliers[family] = profile
    spared = find_shared_motifs((own, screenings[k].masked) for k, own in with_outliers.items())
    for family, profile in with_outliers.items() if spared.any() else ():
        screenings[family] = _screen_family(profile, copies.families[family], spared)
    return screenings


def _screen_family(profile: Groups, family: str, spared: Bools | None = None) -> Screening:
    masked, coverage = (
        find_masked(profile, family, spared),
        np.bincount(profile.group, profile.count),
    )
    coverage[[each.position for each in masked]] = 0
    return Screening(masked, int((coverage > 1).sum()))


def find_masked(profile: Groups, family: str, spared: Bools | None = None) -> list[MaskedPosition]:
    """Return the tandem repeats, the outliers and their neighbors among a family's positions.

    The changes that are `spared`, by the cells of a site table, make no outlier.
    """
    positions, triplets, counts = _by_position(profile)
    bases = np.full(positions[-1] + 2, -1)
    for offset, shift in (-1, 4), (1, 0), (0, 2):
        bases[positions + offset] = triplets >> shift & 3

    found: dict[int, MaskedPosition] = {}
    for unit, shortest in _SHORTEST_REPEAT.items():
        for position in np.flatnonzero(_in_tandem(bases, unit, shortest)).tolist():
            reason = "homopolymer" if unit == 1 else "microsatellite"
            found.setdefault(position, MaskedPosition(position=position, reason=reason))
    rest = ~np.isin(positions, list(found))
    ratios = _outliers(triplets[rest], counts[rest])
    if spared is not None:
        ratios[spared[commonest_rows(profile)[1][rest]]] = 0
    outlying = ratios.any(axis=1)
    for position, by_base in zip(positions[rest][outlying].tolist(), ratios[outlying], strict=True):
        found[position] = MaskedPosition(
            position=position,
            reason="outlier",
            change=f"{BASES[bases[position]]}>{BASES[by_base.argmax()]}",
            ratio=float(f"{by_base.max():.3g}"),
        )
    for position in [each + side for each in found for side in (-1, 1)]:
        found.setdefault(position, MaskedPosition(position=position, reason="neighbor"))
    counted = sorted(found.keys() & set(positions.tolist()))
    return [found[position].model_copy(update={"family": family}) for position in counted]


def _by_position(profile: Groups) -> tuple[Ints, Ints, Floats]:
    """The positions, the commonest ancestral triplet of each, and its daughter bases."""
    triplet = TRIPLET_OF_ROW[profile.cell // 4]
    by_triplet = Groups.of(profile.group, triplet, profile.count)
    order = np.lexsort((-by_triplet.count, by_triplet.group))
    positions, firsts = np.unique(by_triplet.group, return_index=True)
    triplets = by_triplet.cell[order[firsts]]
    place = np.searchsorted(positions, profile.group)
    sites = profile.count * (triplet == triplets[place])
    counts = np.bincount(place * 4 + profile.cell % 4, sites, 4 * len(positions))
    return positions, triplets, counts.reshape(-1, 4).astype(float)


def _in_tandem(bases: Ints, unit: int, shortest: int) -> Bools:
    repeats = (bases[unit:] == bases[:-unit]) & (bases[unit:] >= 0)
    inside = np.zeros(len(bases), dtype=bool)
    runs = np.flatnonzero(np.diff(repeats, prepend=False, append=False)).reshape(-1, 2)
    for start, end in runs[runs[:, 1] + unit - runs[:, 0] >= shortest]:
        inside[start : end + unit] = True
    return inside


def _outliers(triplets: Ints, counts: Floats) -> Floats:
    """Observed over expected for each change that is an outlier, and 0 for the others.

    A change is expected at the position's sites times a factor for each neighbor. The factors are
    fitted by proportional scaling, to counts that are capped two SDs above their expectation.
    """
    position, daughter = np.nonzero(np.arange(4) != (triplets[:, None] >> 2 & 3))
    seen, sites = counts[position, daughter], counts.sum(axis=1)[position]
    triplet = triplets[position]
    expected, spread = sites / 10, 0.0
    for done in range(_ROUNDS):
        for pair in triplet >> 2, triplet & 15:
            peers = pair * 4 + daughter
            cap = expected + 2 * np.sqrt(expected + (spread * expected) ** 2) + 2
            capped = np.minimum(seen, cap) if done > 1 else seen
            among_peers = np.bincount(peers, capped)[peers] + 0.1
            expected *= among_peers / np.bincount(peers, expected)[peers]
        expected = np.minimum(expected, sites)
        excess = _log_odds(seen, sites) - _log_odds(expected, sites)
        # The SD among positions: the median absolute deviation, less what counting explains.
        if (telling := expected >= 5).any():
            variance = (1.4826 * np.median(np.abs(excess[telling]))) ** 2
            spread = np.sqrt(max(0, variance - np.median(1 / expected[telling])))
    deviance = 2 * (seen * np.log(np.maximum(seen, 1) / expected) - seen + expected)
    outlier = (
        (excess > _SDS_AMONG_POSITIONS * np.sqrt(spread**2 + 1 / (expected + 1)))
        & (deviance > _SDS_OF_COUNTING**2)
        & (excess > np.log(_LEAST_RATIO))
    )
    ratios = np.zeros(counts.shape)
    ratios[position, daughter] = outlier * seen / expected
    return ratios


def _log_odds(changed: Floats, sites: Floats) -> Floats:
    return np.log((changed + 0.5) / (sites - changed + 0.5))
