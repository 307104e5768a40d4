"""One model, fitted to each of many groups of sites: windows, regions, classes or families."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.inference.dataset import Part
from dinucfit.core.inference.evidence import Evidence
from dinucfit.core.inference.fit import TOLERANCE, Fit, fit_models
from dinucfit.core.inference.quantities import (
    AGE,
    CPG_RATIO,
    Measurements,
    Quantity,
    cpg_model,
    measure,
    measure_present_gc,
    rate_per_site,
)
from dinucfit.core.inference.steps import try_candidates
from dinucfit.core.parallel import Map, thread_map
from dinucfit.core.progress import Progress, portion
from dinucfit.core.result.base import Status

# The groups that another worker takes at a time.
_GROUPS_PER_TASK = 20


@dataclass(frozen=True)
class GroupModel:
    """What to fit to every group, and what to measure besides its rates."""

    index: Ints
    further: Mapping[str, Quantity]
    # Rates to start from, which are scaled to each group's share of changed sites.
    pattern: Floats | None = None
    # Whether to test the last parameter, and not to measure what a comparison of groups needs.
    tests_last: bool = False


@dataclass(frozen=True)
class GroupFits:
    """The fits of some groups. Every field has an entry for each."""

    groups: Ints
    sites: Ints
    statuses: list[list[Status]]
    age_cvs: Floats
    # −2 log λ of the last parameter, with NaN where it was not tested.
    statistics: Floats
    # `rates` has the model's rates and what follows from them. For a comparison there are also
    # `contrasts`, `cpg_ratio` and `present_gc`.
    measurements: dict[str, Measurements]

    @classmethod
    def concatenate(cls, several: Sequence["GroupFits"]) -> "GroupFits":
        return cls(
            np.concatenate([each.groups for each in several]),
            np.concatenate([each.sites for each in several]),
            [status for each in several for status in each.statuses],
            np.concatenate([each.age_cvs for each in several]),
            np.concatenate([each.statistics for each in several]),
            {
                name: Measurements.concatenate([each.measurements[name] for each in several])
                for name in several[0].measurements
            },
        )

    def select(self, kept: Ints) -> "GroupFits":
        """Return the groups at these places."""
        return GroupFits(
            self.groups[kept],
            self.sites[kept],
            [self.statuses[k] for k in kept],
            self.age_cvs[kept],
            self.statistics[kept],
            {name: each.select(kept) for name, each in self.measurements.items()},
        )


def fit_groups(
    parts: Sequence[Part], model: GroupModel, progress: Progress, spread: Map = thread_map
) -> GroupFits | None:
    """Return the fits of the parts' groups, or None if none of them has evidence."""
    tasks: list[list[Part]] = []
    for part in parts:
        is_small = tasks and sum(len(each.groups) for each in tasks[-1]) < _GROUPS_PER_TASK
        if is_small and part.is_portable:
            tasks[-1].append(part)
        else:
            tasks.append([part])
    spread = spread if all(part.is_portable for part in parts) else thread_map
    found = [each for task in spread(partial(_fit_parts, model), tasks, progress) for each in task]
    if not found:
        return None
    fits = GroupFits.concatenate(found)
    return fits.select(np.argsort(fits.groups))


def _fit_parts(model: GroupModel, parts: list[Part], progress: Progress) -> list[GroupFits]:
    found = []
    for done, part in enumerate(parts):
        report = portion(progress, done / len(parts), (done + 1) / len(parts))
        report("Fitting all families" if model.tests_last else "Fitting the groups", 0)
        if evidence := part.prepare(report):
            found.append(_fit_part(model, part.groups, evidence))
    return found


def _fit_part(model: GroupModel, groups: Ints, evidence: Evidence) -> GroupFits:
    chain, index = evidence.chain, model.index
    evidence = replace(evidence, counts=_without_negatives(evidence.counts, chain.acts(index)))
    fits, statuses = fit_each(evidence, index, model.pattern)
    further = {**model.further, AGE: rate_per_site(chain, evidence.counts, index, outside_cpg=True)}
    measurements = {"rates": measure(evidence, fits, statuses, further)}
    statistics = np.full(len(groups), np.nan)
    if model.tests_last:
        statistics = _test_last_parameter(evidence, fits, statuses)
    else:
        # To tell whether a group is faster, the ages within it must count as chance.
        measurements["contrasts"] = measurements["rates"]
        if not evidence.ages_are_sampled:
            sampled = replace(evidence, ages_are_sampled=True)
            measurements["contrasts"] = measure(sampled, fits, statuses, further)
        of_ratio, wanted = measurements["rates"], cpg_model(chain.symmetric)
        if set(index) != set(wanted):
            of_ratio = measure(evidence, *fit_each(evidence, wanted))
        measurements["cpg_ratio"] = of_ratio.select(names=[CPG_RATIO])
        measurements["present_gc"] = measure_present_gc(evidence)
    sites = evidence.counts.sum(axis=1).round().astype(np.int64)
    return GroupFits(groups, sites, statuses, evidence.age_cvs, statistics, measurements)


def fit_each(
    evidence: Evidence, index: Ints, pattern: Floats | None = None
) -> tuple[list[Fit], list[list[Status]]]:
    """Return each group's fit of one model, and the status of each of its rates."""
    chain, counts = evidence.chain, evidence.counts
    if pattern is None:
        pattern = (index < chain.singles).astype(float)
    changed = (counts @ chain.direct[: chain.singles].sum(axis=0) + 1) / evidence.sites
    predicted = rate_per_site(chain, counts, index, outside_cpg=False).evaluate(pattern)
    starts = np.outer(changed / predicted.clip(1e-9) / evidence.mean_ages, pattern).clip(0, 3)
    fits = fit_models(chain, counts, index, starts, TOLERANCE)
    return fits, _statuses(evidence, fits)


def _statuses(evidence: Evidence, fits: list[Fit]) -> list[list[Status]]:
    """Far from saturation, fits with the same contexts and the same zeros have the same status."""
    singles, known = evidence.chain.singles, dict[object, list[Status]]()
    contexts = evidence.chain.totals(evidence.counts) > 0
    statuses = []
    for group, (fit, age) in enumerate(zip(fits, evidence.mean_ages, strict=True)):
        rates = age * fit.rates
        is_usual = fit.converged and rates.max() <= 1 and rates[:singles].sum() < 0.6
        key = (contexts[group].tobytes(), (rates == 0).tobytes()) if is_usual else group
        if key not in known:
            known[key] = evidence.at_mean_age(fit, group).status
        statuses.append(known[key])
    return statuses


def _test_last_parameter(
    evidence: Evidence, fits: list[Fit], statuses: list[list[Status]]
) -> Floats:
    """Return each group's statistic as the selection would give it, or NaN if there is no test."""
    index, statistics = fits[0].index, np.full(len(fits), np.nan)
    for group, without in enumerate(fit_each(evidence, index[:-1])[0]):
        if (
            not (without.reliable and fits[group].reliable)
            or statuses[group][-1] == "unidentifiable"
        ):
            continue
        if evidence.clusterings:
            step = try_candidates(evidence.of_group(group), without, index[-1:])
            if step.screen and step.screen.is_testable[0]:
                statistics[group] = step.statistics[0]
        else:
            statistics[group] = max(0, 2 * (fits[group].log_likelihood - without.log_likelihood))
    return statistics


def _without_negatives(counts: Floats, direct: Floats) -> Floats:
    """Return counts in which no cell is below 0, as an inferred ancestor can leave one.

    The cells of the same change make up for it.
    """
    if counts.min() >= 0:
        return counts
    _, kind = np.unique(direct.T, axis=0, return_inverse=True)
    members, clipped = np.eye(kind.max() + 1)[kind], counts.clip(0)
    totals = counts @ members
    kept: Floats = clipped * (totals * (totals > 0.01) / (clipped @ members).clip(1e-9))[:, kind]
    return kept
