"""Checks on the data: how they were read, whether they suffice, and what they leave unknown."""

from collections.abc import Iterator

import numpy as np

from dinucfit.core.checks.effects import for_every_number
from dinucfit.core.checks.subject import Finding, Outcome, Subject, join_names
from dinucfit.core.result.base import Notice, Status
from dinucfit.core.result.document import Model

_FEW_SITES, _FEW_CHANGES, _FEW_UNITS, _FEW_REPLICATES = 1000, 10, 30, 100
# From so many copies on, the robust method's intervals held in simulations.
_ENOUGH_COPIES = 10
# What a reader reports, and that tells what was analyzed without casting doubt on it.
_NOTES_OF_READERS = ("other_families", "unused_columns", "supplementary_records")

_STATUS_TEXTS: dict[Status, str] = {
    "unidentifiable": "No value can be given for {}: the ancestor lacks the context, or other "
    "processes of the model act on just the same sites. Add more varied sequence, or include "
    "fewer processes.",
    "saturated": "No value can be given for {}: so many sites have changed that any higher rate "
    "fits as well. Check that the rows are aligned, and use younger or more sequence.",
    "not_converged": "No value can be given for {}: the fit did not converge. Add more sequence, "
    "or fit fewer processes.",
    "at_zero": "The estimate is 0, the lowest possible, for {}. That does not show that the "
    "process is absent: quote the upper end of its 95% interval.",
}


def _note(code: str, message: str) -> Finding:
    return Finding(Notice(code=code, message=message, level="note"))


def check_reading(subject: Subject) -> Outcome:
    """Pass on what reading and counting have reported."""
    notices = [
        notice.model_copy(update={"level": "note"}) if notice.code in _NOTES_OF_READERS else notice
        for notice in subject.counts.warnings
        if notice not in subject.dataset.answered
    ]
    return Outcome([Finding(notice) for notice in notices])


def check_amount(subject: Subject) -> Outcome:
    """Look for too few units to resample, copies, sites, or changes of one kind."""
    fit, findings = subject.last_fit, list(_few_units(subject))
    if (sites := round(subject.lineage.table.sum())) < _FEW_SITES:
        message = (
            f"There are only {sites} sites. The rates and their errors are rough, and only a "
            "very strong neighbor process could be found. Add more sequence."
        )
        findings.append(Finding(Notice(code="little_data", message=message)))
    is_rare = (fit.chain.acts(fit.index) @ fit.counts < _FEW_CHANGES) & np.isin(fit.status, "ok")
    if labels := join_names(
        p.label for p, rare in zip(fit.parameters, is_rare, strict=True) if rare
    ):
        consequence = "the bootstrap's interval is too narrow at its upper end"
        message = (
            f"Fewer than {_FEW_CHANGES} {subject.changes} were seen for {labels}. On so few, "
            f"{consequence if subject.is_observed else 'the interval is rough'}. Add more sequence."
        )
        findings.append(_note("few_substitutions", message))
    return Outcome(findings)


def _few_units(subject: Subject) -> Iterator[Finding]:
    if (drawn := subject.lineage.evidence.units) and (units := drawn.group[-1] + 1) < _FEW_UNITS:
        message = (
            f"Resampling by {subject.options.resample} has only {units} units to draw from. The "
            "errors are rough and probably too narrow."
        )
        # The bootstrap's variance lacks Bessel's correction, and its interval that of Student's t.
        factor = np.sqrt(units / (units - 1)) * (1 + 1.21 / (units - 2))
        notice = Notice(code="few_units", message=message, remedy={"resample": "site"})
        yield Finding(notice, sd_factors=for_every_number(subject.quoted_fit, float(factor)))
    if (aged := subject.dataset.ages) and aged.units < _FEW_UNITS:
        name = ("copy", "copies") if aged.are_copies else ("block", "blocks")
        is_note = aged.units >= _ENOUGH_COPIES
        message = (
            f"With only {aged.units} {name[aged.units > 1]}, the robust method can tell little "
            "about how ages differ and which positions stand out, and its errors "
            f"{'are rough' if is_note else 'may be too narrow'}. It works best with {_FEW_UNITS} "
            "or more."
        )
        yield Finding(
            Notice(code="few_copies", message=message, level="note" if is_note else "warning")
        )


def check_contexts(subject: Subject) -> Outcome:
    """Look for neighbor processes that have no site in the ancestor."""
    chain = subject.last_fit.chain
    has_sites = chain.direct @ chain.totals(subject.last_fit.counts) > 0
    untested = [p for p, seen in zip(chain.parameters, has_sites, strict=True) if not seen]
    if not (untested := [p for p in untested if p.has_neighbor]):
        return Outcome()
    contexts = join_names("p".join(member.before) for p in untested for member in p.members)
    message = (
        f"The ancestor has no site for {len(untested)} neighbor processes, which start from "
        f"{contexts}. They were not tested. Such contexts still arise by mutation, so a fast "
        "process among them, as CpG in vertebrates, distorts the other rates beyond their "
        "errors and can imitate other processes. Use an ancestor that has these contexts."
    )
    return Outcome([Finding(Notice(code="absent_contexts", message=message))])


def check_estimates(subject: Subject) -> Outcome:
    """Give the reason for every null in the table. It is a note unless a quoted number is null."""
    models, quoted, findings = subject.table.models, subject.quoted_model, []
    steps, chain = subject.lineage.selection.steps, subject.last_fit.chain
    unsettled = (i for step in steps for i in step.index[~step.maxima.converged, -1])
    if labels := join_names(chain.parameter(i).label for i in unsettled):
        message = (
            f"The refit with {labels} did not converge, so its −2 log λ is only a lower limit. "
            "Add more sequence, or fit fewer processes."
        )
        findings.append(_note("candidate_not_converged", message))
    for status, text in _STATUS_TEXTS.items():
        if labels := join_names(r.label for m in models for r in m.rates if r.status == status):
            is_quoted = status != "at_zero" and any(rate.status == status for rate in quoted.rates)
            level = "warning" if is_quoted else "note"
            findings.append(Finding(Notice(code=status, message=text.format(labels), level=level)))
    is_directed = subject.lineage.evidence.is_directed
    if is_directed and any(model.stationary_gc.estimate is None for model in models):
        message = (
            "The stationary GC content is left out where a rate is unknown, or where no change "
            "was seen from A or T to G or C, or the other way."
        )
        findings.append(_note("no_stationary_gc", message))
    if any(model.cpg_ratio and model.cpg_ratio.estimate is None for model in models):
        message = "The CpG ratio is left out: a rate is unknown, or no transversion was seen."
        findings.append(_note("no_cpg_ratio", message))
    return Outcome([*findings, *_missing_errors(subject)])


def _missing_errors(subject: Subject) -> Iterator[Finding]:
    replicates = subject.options.bootstrap
    if subject.is_observed and 0 < replicates < _FEW_REPLICATES:
        message = f"{replicates} replicates give only rough errors, and 95% intervals need more."
        notice = Notice(code="few_replicates", message=message, remedy={"bootstrap": 500})
        # An SD from B replicates has the relative error 1 / √(2B). This is twice that.
        factor = 1 + (2 / replicates) ** 0.5
        yield Finding(notice, sd_factors=for_every_number(subject.quoted_fit, factor))
    names = join_names(name for model in subject.table.models for name in _without_errors(model))
    if names and (replicates or not subject.is_observed):
        cause = "the data hardly determine the value"
        if subject.is_observed:
            cause = "in too many bootstrap replicates the value is saturated or cannot be estimated"
        message = (
            f"No error can be given for {names}: {cause}. Do not rely on it; add more sequence."
        )
        level = "warning" if any(_without_errors(subject.quoted_model)) else "note"
        yield Finding(Notice(code="no_errors", message=message, level=level))


def _without_errors(model: Model) -> Iterator[str]:
    yield from (rate.label for rate in model.rates if rate.status == "ok" and not rate.ci95)
    for name, value in ("the GC content", model.stationary_gc), ("the CpG ratio", model.cpg_ratio):
        if value and value.estimate is not None and not value.ci95:
            yield name
