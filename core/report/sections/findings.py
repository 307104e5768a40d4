"""The rates in words: the leading process, the GC content, and the other processes.

Each sentence has to be true of every result that it is given.
"""

from dinucfit.core.report.formatting import (
    LRT_LABEL,
    as_sentence,
    counted,
    interval,
    listed,
    percent,
    significant,
)
from dinucfit.core.report.quoted import (
    DOUBTFUL_INPUT,
    doubted_processes,
    intervals_hold,
    is_cpg,
    is_neighbor,
    leading_process,
    margin,
    model_name,
    passes,
    process_label,
    quoted_model,
    rate_of,
    reportable,
    transversion_multiple,
    warned,
)
from dinucfit.core.report.sections.masters import library_sentence
from dinucfit.core.report.sections.selection import threshold_words
from dinucfit.core.report.subject import on_branch, rate_unit
from dinucfit.core.result.document import Candidate, Rate, Result


def summary(result: Result) -> list[str]:
    """Return sentences on the leading process, the CpG ratio, the GC content and the rest."""
    leader = leading_process(result)
    clauses = [_others(result, leader), _missing_cpg(result)] if leader else []
    if warned(result, *DOUBTFUL_INPUT):
        clauses.append("a warning about the input puts all of this in doubt")
    rest = "; ".join(filter(None, clauses))
    sentences = [
        _leader(result, leader) if leader else _no_process(result),
        _cpg_ratio(result),
        _gc_content(result),
        library_sentence(result),
        as_sentence(rest) if rest else None,
    ]
    return [sentence for sentence in sentences if sentence]


def key_phrases(result: Result) -> list[str]:
    """Return the words of the summary that a page sets in bold."""
    model = quoted_model(result)
    phrases = [f"settle at {percent(model.stationary_gc.estimate)}"]
    if result.cpg_ratio:
        phrases.append(f"CpG ratio is {significant(result.cpg_ratio.estimate)}")
    if leader := leading_process(result):
        phrases += [leader.label, f"{significant(transversion_multiple(model, leader))} times"]
    return phrases


def _selected(result: Result) -> list[str]:
    return [model.added for model in result.models if model.added]


def _no_process(result: Result) -> str:
    where = on_branch(result)
    if result.stop_reason == "threshold":
        return (
            f"No neighbor-dependent process was detected{where} in "
            f"{counted(result.input.sites, 'site')}: none reached the threshold of "
            f"{LRT_LABEL} > {threshold_words(result)}."
        )
    if result.stop_reason == "max_processes":
        asked = f"Only neighbor-independent rates were fitted{where}, as the options asked"
        passing = [each for each in result.left_out if passes(result, each)]
        return (
            f"{asked}, though {passing[0].label} passes the threshold." if passing else f"{asked}."
        )
    return f"These data do not allow a test for neighbor-dependent processes{where}."


def _leader(result: Result, leader: Rate) -> str:
    where, model = on_branch(result), quoted_model(result)
    if leader.process not in _selected(result):
        opening = f"The model{where} includes {leader.label} by choice, not by a test"
    elif rival := _better_supported(result, leader):
        opening = f"{rival.label} has more support{where}, but the model holds {leader.label}"
    else:
        opening = f"The leading neighbor-dependent process{where} is {leader.label}"
    estimate = reportable(leader).estimate
    if estimate is None:
        return f"{opening}, but these data do not determine its rate."
    if estimate == 0:
        return f"{opening}, and its rate is estimated as zero."
    verb = "adds" if estimate > 0 else "takes away"
    speed = f"it {verb} {significant(abs(estimate))} {rate_unit(result)}"
    if result.robust and result.robust.copies and "ages" in result.robust.applied:
        speed += " at the copies' mean age"
    multiple = transversion_multiple(model, leader)
    if multiple is not None and estimate > 0 and not (is_cpg(leader) and result.cpg_ratio):
        speed += f", {significant(multiple)} times the mean transversion rate"
    doubt = ""
    if leader.process in doubted_processes(result):
        doubt = ", but it may be an artifact"
    elif warned(result, "unequal_ages"):
        doubt = ", but see the warning about unequal ages"
    return f"{opening}: in the {model_name(model)} {speed}{doubt}."


def _better_supported(result: Result, leader: Rate) -> Candidate | None:
    """Return a candidate that no model holds, though its test statistic is above the leader's."""
    step = next(model for model in result.models if model.added == leader.process)
    own = margin(result, leader.process, step.lrt)
    rivals = [
        candidate
        for candidate in (*step.runners_up, *result.left_out)
        if margin(result, candidate.process, candidate.lrt) > own
        and not rate_of(result.models[-1], candidate.process)
    ]
    return max(rivals, key=lambda candidate: candidate.lrt, default=None)


def _cpg_ratio(result: Result) -> str | None:
    """Return the CpG ratio, where the quoted model has the CpG transition."""
    ratio, rates = result.cpg_ratio, quoted_model(result).rates
    if not (ratio and ratio.estimate and any(map(is_cpg, rates))):
        return None
    ends = (
        f" (95% interval {interval(ratio.ci95)})" if ratio.ci95 and intervals_hold(result) else ""
    )
    has_others = any(is_neighbor(rate) and not is_cpg(rate) for rate in rates)
    return (
        f"The CpG ratio is {significant(ratio.estimate)}{ends}: the CpG rate over the mean "
        f"transversion rate{', with no other neighbor process fitted' if has_others else ''}."
    )


def _others(result: Result, leader: Rate) -> str:
    """Return a clause that names the other processes that were selected."""
    others = [process for process in _selected(result) if process != leader.process]
    if not others:
        return ""
    verb = "passes" if len(others) == 1 else "pass"
    also = "also " if leader.process in _selected(result) else ""
    named = [process_label(process, result) for process in others[:3]]
    named += [f"{len(others) - 3} more"] if len(others) > 3 else []
    sentence = f"{listed(named)} {also}{verb} the significance threshold"
    doubted = [process_label(each, result) for each in others if each in doubted_processes(result)]
    if not doubted:
        return sentence
    if len(doubted) == len(others):
        return f"{sentence}, but may be {'an artifact' if len(others) == 1 else 'artifacts'}"
    return f"{sentence}, but {listed(doubted)} may be spurious"


def _missing_cpg(result: Result) -> str:
    """Return a clause if the CpG transition was not selected, since most readers come for it."""
    fitted = any(map(is_cpg, result.models[-1].rates))
    return "" if fitted else "the CpG transition was not selected"


def _gc_content(result: Result) -> str:
    stationary = quoted_model(result).stationary_gc
    present = f"{percent(result.observed.daughter_gc)} now{_where_gc_was_counted(result)}"
    if stationary.estimate is None:
        return f"The GC content is {present}; these data do not determine its stationary value."
    detail = ""
    if stationary.ci95 and intervals_hold(result):
        detail = f" (95% interval {' to '.join(map(percent, stationary.ci95))})"
    return (
        f"At these rates the GC content would settle at {percent(stationary.estimate)}{detail}; "
        f"it is {present}."
    )


def _where_gc_was_counted(result: Result) -> str:
    """Return which sites the present GC content is of, where those are not all."""
    if result.input.dropped.masked:
        return " outside the masked positions"
    return " at the sites that were chosen" if result.input.dropped.filter else ""
