"""The check that the groups and the families which were asked for could be compared."""

import numpy as np

from dinucfit.core.checks.subject import Finding, Outcome, Subject, not_run
from dinucfit.core.result.base import Notice
from dinucfit.core.result.document import Result


def check_groups(subject: Subject) -> Outcome:
    """Say why groups or families are missing or untested."""
    result, least = subject.result, subject.options.min_sites
    if not result or (result.groups is None and result.family_fits is None):
        return not_run("No groups were asked for.")
    notices = []
    if result.groups is not None:
        notices += _too_few(subject, result) if len(result.groups) < 2 else _untested(result)
        notices += _without_positions(subject) + _without_ancestors(subject, len(result.groups))
    if result.family_fits == []:
        message = f"No family has {least:,} sites, so none was compared. Lower min_sites."
        notices.append(Notice(code="no_family_large_enough", message=message, level="note"))
    return Outcome([Finding(notice) for notice in notices])


def _too_few(subject: Subject, result: Result) -> list[Notice]:
    assert subject.counts.grouped
    sites, least = subject.counts.grouped.sites, subject.options.min_sites
    message = "All sites are in one group, so there is nothing to compare. Choose a finer grouping."
    if len(sites) > 1:
        second = np.sort(sites)[-2]
        message = (
            f"{'Only one' if result.groups else 'None'} of the {len(sites):,} groups has "
            f"{least:,} sites that can be fitted, so none were compared; the second largest has "
            f"{second:,}{' before masking' * bool(second >= least and subject.dataset.ages)}. "
            "Choose larger groups, or lower min_sites."
        )
    return [Notice(code="too_few_groups", message=message, level="note")]


def _untested(result: Result) -> list[Notice]:
    is_by_site = bool(result.error_method and result.error_method.group_clusters == ["site"])
    if result.group_test and not is_by_site:
        return []
    cause = "Their sites lie in too few stretches to show how much rates vary within a group."
    if sum(bool(g.overall_rate and g.overall_rate.estimate) for g in result.groups or []) < 2:
        cause = "Fewer than two of them determine every rate."
    errors = " Their errors take sites as independent, and may be too narrow." * is_by_site
    subject = "groups' patterns" if result.speed_test else "groups"
    message = f"The {subject} were not tested. {cause}{errors} Give more sequence for each."
    return [
        Notice(code="groups_untested", message=message, level="warning" if is_by_site else "note")
    ]


def _without_ancestors(subject: Subject, fitted: int) -> list[Notice]:
    """With an inferred ancestor, a group is missing if the fit of its ancestors has failed."""
    dataset, grouped = subject.dataset, subject.counts.grouped
    if not grouped or dataset.species_notices is None:
        return []
    sites = dataset.count_sites(grouped, np.arange(len(grouped.groups)), grouped.sites)
    if not (missing := int((sites >= subject.options.min_sites).sum()) - fitted):
        return []
    message = (
        f"Groups that are left out because the fit of their hidden ancestors did not converge: "
        f"{missing:,}. Choose larger groups, or fit fewer processes."
    )
    return [Notice(code="groups_not_converged", message=message)]


def _without_positions(subject: Subject) -> list[Notice]:
    """An earlier release kept the positions only for classes."""
    counts = subject.counts
    are_copies = counts.input.kind == "repeats" and any(
        (f.copies or 0) > 1 for f in counts.input.families
    )
    if not (subject.is_observed and are_copies and counts.grouped) or counts.grouped.has_positions:
        return []
    # Where all groups have one ancestor, its positions shift them alike, and no test is misled.
    has_one_ancestor = bool(counts.input.family) or len(counts.input.families) == 1
    message = (
        "These counts do not hold the ancestral positions of the groups, so the groups' errors "
        "leave out that copies share them, and may be too narrow."
        f"{'' if has_one_ancestor else ' Groups of different families may then seem to differ.'} "
        "Count the alignments again."
    )
    level = "note" if has_one_ancestor else "warning"
    return [Notice(code="groups_lack_positions", message=message, level=level)]
