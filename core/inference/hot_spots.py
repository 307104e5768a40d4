"""Finds an added process that rests on a short stretch of the ancestor."""

from itertools import pairwise

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.bases import BASES
from dinucfit.core.inference.fit import Fit
from dinucfit.core.inference.optimizer import maximize
from dinucfit.core.inference.sites import GroupedSites
from dinucfit.core.result.base import Notice

# A stretch is short when it holds no more than this share of the positions.
_SHORT = 0.1
# A true process is also weaker without the stretch that is richest in its context. The root of
# the statistic, whose SD is about 1, must fall short of what the process predicts by this much.
_SHORTFALL = 3.5
# A stretch this near an end, as a share of the positions, is taken to run to it.
_NEAR_END = 0.02
_SHORTEST_RUN = 6


def hot_spot_notices(fits: list[Fit], sites: GroupedSites) -> list[Notice]:
    longest = int(_SHORT * len(sites.labels))
    notices = []
    unsuspected = np.ones(len(sites.labels), dtype=bool)
    for parent, fit in pairwise(fits):
        if not (longest and fit.reliable):
            continue
        richest = _richest_stretch(sites.totals(fit.influence[-1]), longest)
        first, last = _whole_run(sites.bases, *richest)
        outside = (sites.group < first) | (sites.group > last)
        rest = np.bincount(sites.cell, sites.count * outside, fit.chain.cells).astype(float)
        expected = fit.chain.totals(rest) * fit.probabilities
        remaining, predicted = _statistics(parent, fit, np.array([rest, expected]))
        whole = 2 * (fit.log_likelihood - parent.log_likelihood)
        if remaining < min(whole, predicted) / 2 and predicted**0.5 - remaining**0.5 > _SHORTFALL:
            unsuspected[first : last + 1] = False
            if not unsuspected.any():
                break
            keep = _longest_range(sites.labels, unsuspected)
            notices.append(_notice(fit, _name(sites, first, last), keep, whole, remaining))
    return notices


def _richest_stretch(pull: Floats, longest: int) -> tuple[int, int]:
    """The shortest stretch that pulls the rate up nearly as far as any short one does."""
    running = np.concatenate([[0], np.cumsum(pull)])
    lengths = np.unique(np.geomspace(1, longest, 200).round().astype(int))
    sums = (running[length:] - running[:-length] for length in lengths)
    starts, best = np.array([(each.argmax(), each.max()) for each in sums]).T
    k = int(np.argmax(best >= best.max() - 0.05 * abs(best.max())))
    first, last = int(starts[k]), int(starts[k] + lengths[k] - 1)
    margin, end = _NEAR_END * len(pull), len(pull) - 1
    return 0 if first < margin else first, end if end - last < margin else last


def _whole_run(bases: Ints, first: int, last: int) -> tuple[int, int]:
    """A stretch inside a run of one base is widened to the run, which is what a reader knows."""
    if not _is_run(bases[first : last + 1]):
        return first, last
    others = np.flatnonzero(bases != bases[first])
    before, after = others[others < first], others[others > last]
    return int(before.max(initial=-1)) + 1, int(after.min(initial=len(bases))) - 1


def _is_run(bases: Ints) -> bool:
    return len(bases) >= _SHORTEST_RUN and bool((bases == bases[0]).all())


def _statistics(parent: Fit, fit: Fit, tables: Floats) -> Floats:
    without = maximize(fit.chain, tables, parent.index, parent.rates)
    start = np.column_stack([without.rates, np.zeros(len(tables))])
    with_it = maximize(fit.chain, tables, fit.index, start)
    return np.maximum(2 * (with_it.log_likelihood - without.log_likelihood), 0)


def _longest_range(labels: Ints, allowed: Bools) -> str:
    """As a value for `positions`."""
    starts, ends = np.flatnonzero(np.diff(allowed, prepend=False, append=False)).reshape(-1, 2).T
    k = (ends - starts).argmax()
    return f"{labels[starts[k]] if starts[k] else 1}-{labels[ends[k] - 1]}"


def _name(sites: GroupedSites, first: int, last: int) -> str:
    start, end = sites.labels[first], sites.labels[last]
    name = f"position {start}" if start == end else f"positions {start}-{end}"
    if not _is_run(sites.bases[first : last + 1]):
        return name
    kind = "tail" if last == len(sites.labels) - 1 else "run"
    return f"{name}, a poly-{BASES[sites.bases[first]]} {kind}"


def _notice(fit: Fit, stretch: str, keep: str, whole: float, remaining: float) -> Notice:
    message = (
        f"{fit.parameters[-1].label} rests on a short stretch of the ancestor: {stretch}. Without "
        f"it −2 log λ falls from {whole:,.0f} to {remaining:,.0f}, so this may be a habit of that "
        f"stretch and not a general process. Compare with positions set to {keep}."
    )
    process = fit.parameters[-1].id
    return Notice(code="hot_spot", message=message, processes=[process], remedy={"positions": keep})
