"""Kimura distances, and their landscape by the rules of RepeatMasker's calcDivergenceFromAlign."""

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.copies import Copies
from dinucfit.core.robust.mixture import OLDEST

# RepeatMasker's table has a row for each whole per cent from 0 to 70.
KIMURA_BINS = 71


def kimura(bases: Ints, transitions: Floats, transversions: Ints, fewest_bases: int) -> Floats:
    """Return −½ log((1 − 2p − q) √(1 − 2q)) (Kimura 1980), or NaN if short or saturated."""
    p, q = (each / np.maximum(bases, 1) for each in (transitions, transversions))
    kept = (1 - 2 * p - q) * np.sqrt((1 - 2 * q).clip(0))
    known = (bases >= fewest_bases) & (kept > np.exp(-2 * OLDEST))
    return np.abs(np.log(np.where(known, kept, np.nan)) / 2)


def on_one_line(copies: Copies, placed: Ints) -> tuple[Ints, Ints]:
    """Return the copies as half-open intervals on a line that has all sequences end to end."""
    sequence, side, start, end = (
        copies.records[name][placed] for name in ("sequence", "placed", "start", "end")
    )
    origins = (2 * sequence.astype(np.int64) + (side > 1)) << 36
    return origins + start, origins + end + 1


def kimura_bins(copies: Copies, chosen: Ints, has_sites: Bools) -> tuple[Ints, Ints]:
    """Return each copy's bin of CpG-adjusted distance, and the bases that it adds to this bin.

    These are RepeatMasker's rules. A record adds its aligned bases. Along a sequence, one that lies
    within an earlier one adds nothing, and the overlap of two goes to the less diverged. Nor does a
    record count here if the options have left none of its sites.
    """
    records = copies.records
    bases = records["bases"][chosen].astype(np.int64)
    distances = kimura(bases, records["tenths"][chosen] / 10, records["transversions"][chosen], 1)
    # RepeatMasker prints two decimals, and reads them back.
    percents = np.nan_to_num(100 * distances, nan=100).round(2)
    bases[~has_sites] = 0

    placed = np.flatnonzero((records["placed"][chosen] > 0) & (bases > 0))
    starts, ends = on_one_line(copies, chosen[placed])
    order = np.argsort(starts, kind="stable")
    placed, starts, ends = placed[order], starts[order], ends[order]
    is_within = np.zeros(len(placed), bool)
    is_within[1:] = ends[1:] <= np.maximum.accumulate(ends)[:-1]
    bases[placed[is_within]] = 0
    placed, starts, ends = placed[~is_within], starts[~is_within], ends[~is_within]
    earlier, later = placed[:-1], placed[1:]
    losers = np.where(percents[later] > percents[earlier], later, earlier)
    np.subtract.at(bases, losers, (ends[:-1] - starts[1:]).clip(0))

    bins = percents.astype(np.int64)
    return bins.clip(max=KIMURA_BINS - 1), bases.clip(0) * (bins < KIMURA_BINS)
