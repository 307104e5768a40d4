"""The one list of checks. Every result gives each as passed, failed or not run."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from dinucfit.core.checks import ages, data, groups, library, model, motifs, positions, species
from dinucfit.core.checks.effects import weigh
from dinucfit.core.checks.subject import Outcome, Subject, not_run
from dinucfit.core.result.base import Check, Notice
from dinucfit.core.result.document import quoted_index


class _Entry(NamedTuple):
    name: str
    # What holds if it passes.
    title: str
    run: Callable[[Subject], Outcome]
    # It can put a process in doubt, and so decides which model is quoted.
    may_doubt: bool = False
    # It is about one lineage, so a trio's sister gets it too.
    is_of_lineage: bool = True


def _check_sister(subject: Subject) -> Outcome:
    """Run the checks of a lineage on the sister's. No number of it is quoted, so all are notes."""
    if not subject.sister:
        return not_run("There is no sister species.")
    choose_quoted(subject.sister)
    findings = []
    for entry in CHECKS:
        if entry.is_of_lineage:
            own = [finding.notice for finding in _outcome(entry, subject).findings]
            for finding in _outcome(entry, subject.sister).findings:
                if finding.notice not in own:
                    notice = Notice(
                        code=f"sister_{finding.notice.code}",
                        message=f"On the sister's branch: {finding.notice.message}",
                        level="note",
                    )
                    findings.append(replace(finding, notice=notice, shifts=None, sd_factors=None))
    return Outcome(findings)


CHECKS = (
    _Entry("input", "The input was read without doubt", data.check_reading, is_of_lineage=False),
    _Entry("species", "The species suit their roles", species.check_species, is_of_lineage=False),
    _Entry(
        "ancestor",
        "The copies are compared with their true ancestor",
        library.check_library,
        is_of_lineage=False,
    ),
    _Entry("amount", "There is enough sequence", data.check_amount),
    _Entry("contexts", "The ancestor has every context", data.check_contexts),
    _Entry("estimates", "The data determine every number", data.check_estimates),
    _Entry("ages", "Unequal ages do not bias the rates", ages.check_ages),
    _Entry("hot_spots", "No process rests on a few positions", positions.check_hot_spots, True),
    _Entry("errors", "The errors allow for shared positions", positions.check_errors),
    _Entry("weak_processes", "No process is too weak to trust", species.check_weak_processes, True),
    _Entry(
        "artifacts", "No process comes from cutting off the context", model.check_artifacts, True
    ),
    _Entry("approximation", "Cutting off the context biases no rate", model.check_bias),
    _Entry("strands", "The two strands have the same rates", model.check_strands),
    _Entry("wider_context", "No wider motif moves the rates", motifs.check_wider_context),
    _Entry("fit", "The counts show no misfit", model.check_fit),
    _Entry("sister", "The sister's branch passes these checks", _check_sister, is_of_lineage=False),
    _Entry("groups", "The groups can be compared", groups.check_groups, is_of_lineage=False),
)


def _outcome(entry: _Entry, subject: Subject) -> Outcome:
    if entry.name not in subject.outcomes:
        subject.outcomes[entry.name] = entry.run(subject)
    return subject.outcomes[entry.name]


def choose_quoted(subject: Subject) -> None:
    """Run the checks that can doubt a process, and set the model that the findings quote."""
    outcomes = [_outcome(entry, subject) for entry in CHECKS if entry.may_doubt]
    doubts = [finding.notice for outcome in outcomes for finding in outcome.findings]
    subject.quoted = quoted_index(subject.table.models, doubts)


def run_checks(subject: Subject) -> tuple[list[Check], list[Notice]]:
    """Return every check, and the notices that they raise. `choose_quoted` must go first."""
    checks, notices = [], []
    for entry in CHECKS:
        outcome = _outcome(entry, subject)
        raised = [weigh(finding, subject) for finding in outcome.findings]
        has_failed = raised or outcome.has_failed
        checks.append(
            Check(
                name=entry.name,
                title=entry.title,
                status="failed" if has_failed else "passed" if outcome.was_run else "not_run",
                reason=outcome.reason,
                codes=list(dict.fromkeys(notice.code for notice in raised)),
            )
        )
        notices += raised
    return checks, notices
