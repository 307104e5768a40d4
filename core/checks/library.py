"""The check on the ancestor: is the library's sequence the master that the copies stem from?

If it is just another copy, or a vote that has lost its CpGs, its own changes count backward in
every copy. The paper's method can only warn of that, while the robust method infers the masters.
"""

import numpy as np

from dinucfit.core.checks.subject import Finding, Outcome, Subject, not_run
from dinucfit.core.counts import OUTSIDE_CPG, TRIPLET_OF_ROW, Counts, Groups, triplet_table
from dinucfit.core.masters.signs import CpgGains, count_cpg_gains
from dinucfit.core.records.stacks import names_a_node
from dinucfit.core.result.base import Notice
from dinucfit.core.result.input import Family, Input
from dinucfit.core.result.masters import Masters

# The share of a copy's changes that another has too, beyond chance. A library of single copies
# gives a half, and real subfamilies of Alu a few hundredths.
_ALARMING_SHARE, _SUSPICIOUS_SHARE = 0.15, 0.03
_ALARMING_SDS, _FEW_COPIES = 4.0, 10
_CONSEQUENCE = (
    "The library's own changes then count backward in every copy, which raises A:T→G:C and the "
    "stationary GC content, lowers the CpG rate and adds false processes. Set method to robust, "
    "which infers the masters from the copies."
)


def check_library(subject: Subject) -> Outcome:
    """Look for signs that the ancestor is none, or say what the robust method made of it."""
    counts, robust = subject.counts, subject.result and subject.result.robust
    if robust and robust.masters:
        return _of_hidden_masters(robust.masters, subject)
    if counts.trio or counts.tree:
        return not_run("The ancestor is inferred from the species.")
    if any(notice.code == "ancestor_assumed" for notice in counts.warnings):
        return not_run("The input does not say which sequence is the ancestor.")
    if has_named_ancestor(counts.input):
        return not_run("The input names its ancestor, whose descendants may form a tree.")
    gains = count_cpg_gains(triplet_table(counts.table))
    if _has_only_single_copies(counts.input) and not gains.are_too_many:
        return _of_single_copies(gains)
    if not subject.is_observed:
        return not_run("No two copies overlap, so the ancestor was taken as it was given.")
    if counts.profile is None and counts.input.kind != "repeats":
        return not_run("The counts are not those of several copies of a repeat.")

    share = None if counts.profile is None else _shared_changes(counts.profile)
    if share and _has_few_and_overlapping_records(counts):
        return not_run("Records overlap, so one copy's changes may pass for those of two.")
    signs = []
    if share and share > (_SUSPICIOUS_SHARE if gains.are_too_many else _ALARMING_SHARE):
        signs.append(f"two copies share {share:.0%} of their differences from it outside CpG")
    if gains.are_too_many and (signs or share is None):
        signs.append(
            f"changes that make a CpG are {gains.seen / max(gains.expected, 1):.1f} times as "
            "common as other transitions from A or T"
        )
    if not signs:
        return _without_positions(gains) if share is None else Outcome()
    message = (
        f"The library seems not to hold the ancestor of the copies: {', and '.join(signs)}. It may "
        f"hold single copies, as EDTA's libraries do, or majority votes. {_CONSEQUENCE}"
    )
    notice = Notice(code="library_not_ancestral", message=message, remedy={"method": "robust"})
    return Outcome([Finding(notice)])


def has_named_ancestor(read: Input) -> bool:
    """Return whether the ancestor is a row that is called one, and so is no library's sequence."""
    is_of_rows = read.kind != "repeats" and bool(read.families)
    return is_of_rows and all(names_a_node(family.name) for family in read.families)


def _has_few_and_overlapping_records(counts: Counts) -> bool:
    codes = {notice.code for notice in counts.warnings}
    copies = sum(each.copies or 0 for each in _analyzed(counts.input))
    return copies < _FEW_COPIES and bool(codes & {"overlapping_records", "duplicate_file"})


def _without_positions(gains: CpgGains) -> Outcome:
    """Pooled families have only their table. Where no process is strong, it shows little."""
    if not gains.balance_the_losses:
        return Outcome(reason="Only gains of CpG were looked for. The robust method sees more.")
    message = (
        "Nothing in these counts shows that the library's sequences are the ancestors: the copies "
        "have gained about as many CpGs as they have lost, as they would beside a library of "
        f"single copies, such as EDTA's. {_CONSEQUENCE}"
    )
    notice = Notice(code="library_not_checked", message=message, remedy={"method": "robust"})
    return Outcome([Finding(notice)])


def _analyzed(read: Input) -> list[Family]:
    return [each for each in read.families if read.family in (None, each.name)]


def _has_only_single_copies(read: Input) -> bool:
    return read.kind == "repeats" and all(each.copies == 1 for each in _analyzed(read))


def _of_single_copies(gains: CpgGains) -> Outcome:
    if gains.are_far_fewer:
        return Outcome(reason="The copies have lost far more CpGs than they have gained.")
    message = (
        "Each analyzed family has one copy, so nothing shows that the library's sequence is its "
        "ancestor. If that is just another copy, as in EDTA's libraries, the rates are about twice "
        "too high, and the stationary GC content means nothing. Add more copies."
    )
    return Outcome([Finding(Notice(code="library_not_checked", message=message))])


def _shared_changes(profile: Groups) -> float:
    """Return the share of a copy's changes that another copy has too, beyond chance.

    Of n copies at a position, k have one change. Chance gives k (k − 1) the mean n (n − 1) p²,
    where p is the frequency of that change among the sites with the same base. The share is the
    excess over k (n − 1), or 0 if chance can explain it. The ancestor's CpGs decay alike in all
    copies, and are left out.
    """
    own = profile.select(OUTSIDE_CPG[profile.cell // 4, 0])
    _, position = np.unique(own.group, return_inverse=True)
    change = TRIPLET_OF_ROW[own.cell // 4] & 12 | own.cell & 3
    size = position.max(initial=0) + 1
    counts = np.bincount(position * 16 + change, own.count, size * 16).reshape(-1, 4, 4)
    sites, changes = counts.sum(axis=2, keepdims=True), counts * (1 - np.eye(4))
    frequencies = changes.sum(axis=0) / np.maximum(sites.sum(axis=0), 1)
    # Each position weighs as one, or a few deep ones would decide.
    weights = (sites > 1) / np.maximum(sites * (sites - 1), 1)
    excess = (changes * (changes - 1) * weights - (sites > 1) * frequencies**2).sum()
    variance = (2 * frequencies**2 * weights + 4 * frequencies**3 * weights * sites).sum()
    if excess <= _ALARMING_SDS * np.sqrt(variance) or excess < 2.5:
        return 0.0
    return float(excess / (changes * (sites - 1) * weights).sum())


def _of_hidden_masters(masters: Masters, subject: Subject) -> Outcome:
    if not masters.shows_direction:
        message = (
            "Each alignment here compares two copies, and nothing shows which of the two has "
            "changed. So each has been given half of their differences, and an age is half their "
            "distance. The rate of a change cannot be told from that of its reverse, and no "
            "stationary GC content is given. For these, add more copies of each family, or use a "
            "library of consensus sequences. If the first sequence is the ancestor, name it in "
            "ancestor."
        )
        return Outcome([Finding(Notice(code="no_direction", message=message))])
    if left_out := masters.families_left_out:
        assert subject.result
        read = subject.result.input
        share = read.dropped.no_direction / (read.dropped.no_direction + read.sites)
        message = (
            "The library's sequences are not the ancestors, so the masters were inferred from the "
            f"copies. In {left_out:,} {'family' if left_out == 1 else 'families'} no two copies "
            "overlap, and one copy beside such a library cannot show which of the two has changed. "
            f"Their sites, {share:.0%} of all, were left out of the rates. To use these families, "
            "give more of the genome."
        )
        return Outcome([Finding(Notice(code="library_of_copies", message=message))])
    return Outcome(reason="The masters were inferred from the copies and the library together.")
