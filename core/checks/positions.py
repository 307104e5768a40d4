"""Checks on the positions that the copies of one ancestor share.

A position can change faster or slower than its context says, in all copies at once. That widens the
true errors, and a *hot spot* of a few such positions can imitate a process.
"""

from itertools import pairwise

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.bases import BASES
from dinucfit.core.checks.subject import Finding, Outcome, Subject, join_names, not_run
from dinucfit.core.counts import TRIPLET_OF_ROW, Groups
from dinucfit.core.inference.evidence import FEWEST_POSITIONS, POSITION
from dinucfit.core.inference.fit import STATISTIC_TOLERANCE, Fit, maximize_rates
from dinucfit.core.inference.sites import group_sites, group_sums
from dinucfit.core.result.base import Notice

_ALARMING_RATIO = 2.0

# A stretch is short when it holds no more than this share of the positions.
_SHORT = 0.1
# A true process is also weaker without the stretch that is richest in its context. The root of
# the statistic, whose SD is about 1, must fall short of what the process predicts by this much.
_SHORTFALL = 3.5
# A stretch this near an end, as a share of the positions, is taken to run to it.
_NEAR_END = 0.02
_SHORTEST_RUN = 6


def _without_profile(subject: Subject) -> Outcome:
    """Return why positions cannot be checked."""
    if subject.counts.input.kind in ("repeats", "counts") and subject.is_observed:
        return not_run("The sites are not known to be those of several copies of one consensus.")
    return not_run("The sites are no copies that share the positions of an ancestor.")


def check_errors(subject: Subject) -> Outcome:
    """Compare the bootstrap's errors with those that resampling positions would give."""
    evidence, options = subject.lineage.evidence, subject.options
    if POSITION in evidence.clusterings or (evidence.units and options.resample == "position"):
        return Outcome(reason="The errors include the variation among positions.")
    if (ages := subject.dataset.ages) and ages.shared_positions is not None:
        message = (
            f"After masking, the copies share only {ages.shared_positions} positions, too few to "
            "measure how much positions vary. So a process may be the effect of one position, and "
            "the errors may be too narrow. Give more of the ancestor."
        )
        return Outcome([Finding(Notice(code="few_positions", message=message))])
    if not (subject.is_observed and subject.counts.profile):
        return _without_profile(subject)
    if not options.bootstrap:
        return not_run("No errors were computed.")
    ratios = [r.position_sd_ratio for r in subject.table.models[-1].rates if r.position_sd_ratio]
    if not ratios:
        return not_run("There are too few positions, or the fit is not reliable.")
    if max(ratios) < _ALARMING_RATIO:
        return Outcome(
            reason=f"Errors by position are at most {max(ratios):.1f} times those by site."
        )
    positions = len(group_sites(evidence.chain, subject.counts.profile)[0])
    message = (
        f"All copies share {positions:,} ancestor positions, and these differ more than the model "
        f"allows. Errors by position are {min(ratios):.1f} to {max(ratios):.1f} times those by "
        "site. To speak of the genome and not of this one sequence, set resample to position."
    )
    notice = Notice(code="errors_too_narrow", message=message, remedy={"resample": "position"})
    factors = {rate.process: rate.position_sd_ratio or 1 for rate in subject.quoted_model.rates}
    return Outcome([Finding(notice, sd_factors=factors)])


def check_hot_spots(subject: Subject) -> Outcome:
    """Look for a process that rests on a short stretch of the ancestor, or on few positions."""
    if POSITION in subject.lineage.evidence.clusterings:
        reason = (
            "Outlying positions were masked, and the tests allow for the variation of the rest."
        )
        return Outcome(_untestable_candidates(subject), reason)
    if not (subject.is_observed and subject.counts.profile):
        return _without_profile(subject)
    if len(subject.table.fits) < 2:
        return not_run("No process was selected.")
    ranges = subject.options.position_ranges
    return Outcome(_find_hot_spots(subject.table.fits, subject.counts.profile, ranges))


def _untestable_candidates(subject: Subject) -> list[Finding]:
    steps, chain = subject.lineage.selection.steps, subject.last_fit.chain
    # Among the many motifs, some always fit a few positions.
    if not (steps and (screen := steps[-1].screen)) or subject.options.motifs:
        return []
    refused = ~screen.is_testable & (steps[-1].unchecked_statistics > subject.options.threshold)
    if not (labels := join_names(chain.parameter(i).label for i in steps[-1].index[refused, -1])):
        return []
    message = (
        f"{labels} would fit better, but acts on fewer than {FEWEST_POSITIONS} positions of the "
        "ancestor and cannot be told from their own effects. The rates of the other sites may then "
        "be too high. If you know the process to be real, name it in include."
    )
    return [Finding(Notice(code="few_positions", message=message))]


def _find_hot_spots(
    fits: list[Fit], profile: Groups, counted: list[tuple[int, int]]
) -> list[Finding]:
    """Repeat each step of the selection without the stretch that raises its rate most.

    A remedy keeps within the ranges of positions that were `counted`; none stands for all.
    """
    positions, sites = group_sites(fits[0].chain, profile)
    bases = _commonest_bases(profile, positions)
    longest = int(_SHORT * len(positions))
    findings = []
    unsuspected = np.ones(len(positions), dtype=bool)
    for parent, fit in pairwise(fits):
        if not (longest and fit.reliable):
            continue
        richest = _richest_stretch(group_sums(sites, fit.influence[-1]), longest)
        first, last = _whole_run(bases, *richest)
        outside = (sites.group < first) | (sites.group > last)
        rest = np.bincount(sites.cell, sites.count * outside, fit.chain.cells).astype(float)
        expected = fit.chain.totals(rest) * fit.probabilities
        (remaining, predicted), rates = _refit_step(parent, fit, np.array([rest, expected]))
        whole = 2 * (fit.log_likelihood - parent.log_likelihood)
        if remaining < min(whole, predicted) / 2 and predicted**0.5 - remaining**0.5 > _SHORTFALL:
            unsuspected[first : last + 1] = False
            if not unsuspected.any():
                break
            keep = _ranges_without(positions, unsuspected, counted)
            stretch = _name(positions, bases, first, last)
            shifts = {fit.parameters[-1].id: float(rates[0] / max(fit.rates[-1], 1e-100))}
            findings.append(Finding(_notice(fit, stretch, keep, whole, remaining), shifts))
    return findings


def _commonest_bases(profile: Groups, positions: Ints) -> Ints:
    """Return the ancestor's base at each of these positions."""
    base = TRIPLET_OF_ROW[profile.cell // 4] // 4 % 4
    sites = np.bincount(profile.group * 4 + base, profile.count, 4 * positions[-1] + 4)
    bases: Ints = sites[4 * positions[:, None] + np.arange(4)].argmax(axis=1)
    return bases


def _richest_stretch(influence: Floats, longest: int) -> tuple[int, int]:
    """Return the shortest stretch that raises the rate nearly as far as any short one does."""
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
    """Widen a stretch inside a run of one base to the run, which is what a reader knows."""
    if not _is_run(bases[first : last + 1]):
        return first, last
    others = np.flatnonzero(bases != bases[first])
    before, after = others[others < first], others[others > last]
    return int(before.max(initial=-1)) + 1, int(after.min(initial=len(bases))) - 1


def _is_run(bases: Ints) -> bool:
    return len(bases) >= _SHORTEST_RUN and bool((bases == bases[0]).all())


def _refit_step(parent: Fit, fit: Fit, tables: Floats) -> tuple[Floats, Floats]:
    """Return for each table the −2 log λ between the two models, and the added rate."""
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
    return np.maximum(2 * (with_it.log_likelihood - without.log_likelihood), 0), with_it.values[
        :, -1
    ]


def _ranges_without(positions: Ints, allowed: Bools, counted: list[tuple[int, int]]) -> str:
    """Return the allowed positions as a value for the option `positions`."""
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
        f"it −2 log λ falls from {whole:,.0f} to {remaining:,.0f}, so this may be peculiar to "
        f"that stretch and not a general process. Compare with positions set to {keep}."
    )
    process = fit.parameters[-1].id
    return Notice(code="hot_spot", message=message, processes=[process], remedy={"positions": keep})
