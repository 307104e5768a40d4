"""Finds the clear bursts in a landscape."""

from itertools import pairwise

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.result.landscape import Burst

# Toward every higher peak, the landscape must fall to this share of a burst's height.
_HIGHEST_SADDLE = 0.6
# The bases above that saddle, in SDs of drawing the copies.
_LEAST_EXCESS = 3.0
_LEAST_SHARE = 0.02
# At half its height a bell holds 76% of its area, and a plateau nearly all. Few bins cannot tell.
_PLATEAU_SHARE, _PLATEAU_BINS = 0.88, 8


def find_bursts(heights: Floats, variances: Floats, width: float) -> list[Burst]:
    """Return the peaks that stand out from their surroundings and from chance, youngest first.

    `heights` has the bases in each bin of that width. Their variance, were the copies drawn anew,
    is the sum of the copies' squared lengths, so a few long copies make no burst.
    """
    padded = np.pad(heights, 1)
    tops = np.flatnonzero((heights > padded[:-2]) & (heights >= padded[2:])).tolist()
    peaks = [top for top in tops if _is_clear(heights, variances, top)]
    saddles = [a + int(heights[a:b].argmin()) for a, b in pairwise(peaks)]
    bursts = []
    for peak, start, stop in zip(peaks, [0, *saddles], [*saddles, len(heights)], strict=False):
        own, top = heights[start:stop], peak - start
        if not _is_plateau(own, top):
            first, end = _run_above(own, top, own[top] / 2)
            age, low, high = (round((start + k) * width, 8) for k in (top + 0.5, first, end))
            bases = round(own[first:end].sum())
            bursts.append(Burst(age=age, age_from=low, age_to=high, bases=bases))
    return bursts


def _is_plateau(heights: Floats, peak: int) -> bool:
    """Return whether the peak is flat, or is only the highest of the ripples on a flat stretch."""
    first, end = _run_above(heights, peak, heights[peak] / 2)
    start, stop = _run_above(heights, peak, heights[peak] / 3)
    shoulders = np.append(heights[start:first], heights[end:stop])
    is_flat = (
        end - first >= _PLATEAU_BINS and heights[first:end].sum() > _PLATEAU_SHARE * heights.sum()
    )
    return bool(is_flat or shoulders.max(initial=0) > _HIGHEST_SADDLE * heights[peak])


def _is_clear(heights: Floats, variances: Floats, peak: int) -> bool:
    height = heights[peak]
    # Of two equal peaks, the younger counts as the higher.
    younger = np.flatnonzero(heights[:peak] >= height)
    older = peak + np.flatnonzero(heights[peak:] > height)
    ways = [np.arange(k, peak) for k in younger[-1:]] + [np.arange(peak, k) for k in older[:1]]
    lowest = [way[heights[way].argmin()] for way in ways]
    saddle, saddle_variance = max(((heights[k], variances[k]) for k in lowest), default=(0, 0))
    if saddle > _HIGHEST_SADDLE * height:
        return False
    own = np.arange(*_run_above(heights, peak, max(saddle, height / 2)))
    excess = (heights[own] - saddle).sum()
    sd = np.sqrt(variances[own].sum() + len(own) ** 2 * saddle_variance)
    return bool(excess > _LEAST_EXCESS * sd and heights[own].sum() > _LEAST_SHARE * heights.sum())


def _run_above(heights: Floats, peak: int, level: float) -> tuple[int, int]:
    """Return the first bin of the run around the peak that is above the level, and its end."""
    low = np.flatnonzero(heights <= level)
    return int(low[low < peak].max(initial=-1)) + 1, int(low[low > peak].min(initial=len(heights)))
