"""What the copies of one ancestor show along its positions.

That is the profile of substitutions, errors that respect that all copies share the positions, and
hot spots: short stretches on which an added process rests.
"""

from itertools import pairwise

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.bases import BASES
from dinucfit.core.counts import TRIPLET_OF_ROW, Groups
from dinucfit.core.inference.fit import STATISTIC_TOLERANCE, Fit, maximize_rates
from dinucfit.core.inference.sites import group_sites, group_sums
from dinucfit.core.result.base import Notice
from dinucfit.core.result.document import Model, Profile

# Below this many positions the ratio is itself too noisy to report.
_FEWEST_POSITIONS = 30
_ALARMING_RATIO = 2.0

# A stretch is short when it holds no more than this share of the positions.
_SHORT = 0.1
# A true process is also weaker without the stretch that is richest in its context. The root of
# the statistic, whose SD is about 1, must fall short of what the process predicts by this much.
_SHORTFALL = 3.5
# A stretch this near an end, as a share of the positions, is taken to run to it.
_NEAR_END = 0.02
_SHORTEST_RUN = 6


def describe_profile(fit: Fit, positions: Ints, sites: Groups) -> Profile:
    chain = fit.chain
    states = np.arange(chain.states)
    unchanged = chain.cell_of[states, chain.middle][np.arange(chain.cells) % chain.states]
    is_change = 1.0 * (unchanged != np.arange(chain.cells))
    return Profile(
        position=positions.tolist(),
        coverage=group_sums(sites, np.ones(chain.cells)).astype(int).tolist(),
        observed=group_sums(sites, is_change).astype(int).tolist(),
        expected=group_sums(sites, 1 - fit.probabilities[unchanged]).clip(0).round(3).tolist(),
    )


def add_sd_ratios(model: Model, fit: Fit, sites: Groups) -> None:
    """Set each rate's SD by position over its SD by site.

    With u the influence of a site on the rate, the variance by site is Σ u², and that over n
    positions is n Var(Σ u within a position).
    """
    if (positions := sites.group[-1] + 1) < _FEWEST_POSITIONS or not fit.reliable:
        return
    for rate, influence in zip(model.rates, fit.influence, strict=True):
        if rate.status == "ok":
            by_site = fit.counts @ influence**2
            by_position = group_sums(sites, influence).var() * positions
            rate.position_sd_ratio = float(np.sqrt(by_position / by_site))


def sd_ratio_notices(model: Model, positions: int) -> list[Notice]:
    ratios = [rate.position_sd_ratio for rate in model.rates if rate.position_sd_ratio]
    if not ratios or max(ratios) < _ALARMING_RATIO:
        return []
    message = (
        f"All copies share {positions:,} ancestor positions, and these differ more than the model "
        f"allows. Errors by position are {min(ratios):.1f} to {max(ratios):.1f} times those by "
        "site. To speak of the genome and not of this one sequence, set resample to position."
    )
    return [Notice(code="errors_too_narrow", message=message, remedy={"resample": "position"})]


def hot_spot_notices(
    fits: list[Fit], profile: Groups, counted: list[tuple[int, int]]
) -> list[Notice]:
    """Repeat each step of the selection without the stretch that raises its rate most.

    A remedy keeps within the ranges of positions that were `counted`; none stands for all.
    """
    positions, sites = group_sites(fits[0].chain, profile)
    bases = _commonest_bases(profile, positions)
    longest = int(_SHORT * len(positions))
    notices = []
    unsuspected = np.ones(len(positions), dtype=bool)
    for parent, fit in pairwise(fits):
        if not (longest and fit.reliable):
            continue
        richest = _richest_stretch(group_sums(sites, fit.influence[-1]), longest)
        first, last = _whole_run(bases, *richest)
        outside = (sites.group < first) | (sites.group > last)
        rest = np.bincount(sites.cell, sites.count * outside, fit.chain.cells).astype(float)
        expected = fit.chain.totals(rest) * fit.probabilities
        remaining, predicted = _statistics(parent, fit, np.array([rest, expected]))
        whole = 2 * (fit.log_likelihood - parent.log_likelihood)
        if remaining < min(whole, predicted) / 2 and predicted**0.5 - remaining**0.5 > _SHORTFALL:
            unsuspected[first : last + 1] = False
            if not unsuspected.any():
                break
            keep = _ranges_without(positions, unsuspected, counted)
            stretch = _name(positions, bases, first, last)
            notices.append(_notice(fit, stretch, keep, whole, remaining))
    return notices


def _commonest_bases(profile: Groups, positions: Ints) -> Ints:
    """The ancestor's base at each of these positions."""
    base = TRIPLET_OF_ROW[profile.cell // 4] // 4 % 4
    sites = np.bincount(profile.group * 4 + base, profile.count, 4 * positions[-1] + 4)
    bases: Ints = sites[4 * positions[:, None] + np.arange(4)].argmax(axis=1)
    return bases


def _richest_stretch(influence: Floats, longest: int) -> tuple[int, int]:
    """The shortest stretch that raises the rate nearly as far as any short one does."""
    running = np.concatenate([[0], np.cumsum(influence)])
    # Not np.unique, which would import numpy.ma.
    lengths = sorted(set(np.geomspace(1, longest, 200).round().astype(int).tolist()))
    sums = (running[length:] - running[:-length] for length in lengths)
    starts, best = np.array([(each.argmax(), each.max()) for each in sums]).T
    k = int(np.argmax(best >= best.max() - 0.05 * abs(best.max())))
    first, last = int(starts[k]), int(starts[k] + lengths[k] - 1)
    margin, end = _NEAR_END * len(influence), len(influence) - 1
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
    """−2 log λ between the two models on each table."""
    without, with_it = (
        maximize_rates(
            each.chain,
            tables,
            each.index,
            each.rates,
            each.jacobian[None],
            STATISTIC_TOLERANCE,
            each.probabilities,
        )
        for each in (parent, fit)
    )
    return np.maximum(2 * (with_it.log_likelihood - without.log_likelihood), 0)


def _ranges_without(positions: Ints, allowed: Bools, counted: list[tuple[int, int]]) -> str:
    """As a value for `positions`."""
    starts, ends = np.flatnonzero(np.diff(allowed, prepend=False, append=False)).reshape(-1, 2).T
    free = list(zip(np.where(starts, positions[starts], 1), positions[ends - 1], strict=True))
    kept = [(max(a, low), min(b, high)) for low, high in free for a, b in counted or [(low, high)]]
    return ",".join(f"{first}-{last}" for first, last in kept if first <= last)


def _name(positions: Ints, bases: Ints, first: int, last: int) -> str:
    start, end = positions[first], positions[last]
    name = f"position {start}" if start == end else f"positions {start}-{end}"
    if not _is_run(bases[first : last + 1]):
        return name
    kind = "tail" if last == len(positions) - 1 else "run"
    return f"{name}, a poly-{BASES[bases[first]]} {kind}"


def _notice(fit: Fit, stretch: str, keep: str, whole: float, remaining: float) -> Notice:
    message = (
        f"{fit.parameters[-1].label} rests on a short stretch of the ancestor: {stretch}. Without "
        f"it −2 log λ falls from {whole:,.0f} to {remaining:,.0f}, so this may be a habit of that "
        f"stretch and not a general process. Compare with positions set to {keep}."
    )
    process = fit.parameters[-1].id
    return Notice(code="hot_spot", message=message, processes=[process], remedy={"positions": keep})
