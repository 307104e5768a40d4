"""What was found, in plain sentences. Each has to be true of every result that it is given."""

from itertools import takewhile

from dinucfit.core.processes import CPG
from dinucfit.core.report.models import (
    doubted_processes,
    is_neighbor,
    mean_transversion_rate,
    model_name,
    process_label,
    reportable,
    warned,
)
from dinucfit.core.report.numbers import (
    counted,
    exact,
    interval,
    listed,
    p_value,
    percent,
    significant,
    statistic,
)
from dinucfit.core.report.rate_table import LRT_LABEL
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import Model, Rate, Result

# The codes of warnings that undercut every interval, and every number.
_NARROW_ERRORS = ("errors_too_narrow", "overlapping_records", "duplicate_file", "few_units")
_DOUBTFUL_INPUT = (
    *("ancestor_assumed", "distant_species", "little_data", "outgroup_too_close"),
    *("swapped", "unaligned"),
)


def summary(result: Result) -> list[str]:
    """The leading process, the GC content and the other processes."""
    leader = leading_process(result)
    sentences = [_leader(result, leader) if leader else _no_process(result), _gc_content(result)]
    clauses = [_others(result, leader), _missing_cpg(result)] if leader else []
    if warned(result, *_DOUBTFUL_INPUT):
        clauses.append("a warning about the input puts all of this in doubt")
    rest = "; ".join(filter(None, clauses))
    return [*sentences, f"{rest[0].upper()}{rest[1:]}."] if rest else sentences


def key_phrases(result: Result) -> list[str]:
    """The words of the summary that a page sets in bold."""
    phrases = [f"settle at {percent(quoted_model(result).stationary_gc.estimate)}"]
    if leader := leading_process(result):
        multiple = transversion_multiple(result, quoted_model(result), leader).estimate
        phrases += [leader.label, f"{significant(multiple)} times"]
    return phrases


def quoted_model(result: Result) -> Model:
    """The fullest model before a doubted process enters, which would bend the other rates.

    The first process to be selected is always quoted, doubted or not.
    """
    doubted = doubted_processes(result)
    sound = takewhile(lambda model: model.added not in doubted, result.models[2:])
    return [*result.models[:2], *sound][-1]


def leading_process(result: Result) -> Rate | None:
    """The best supported process selected, unless one that the user included is faster."""
    quoted = quoted_model(result)
    steps = result.models[: result.models.index(quoted) + 1]
    best = max(steps, key=lambda model: model.lrt or 0).added
    passed_over = set(_selected(result)) - {best}
    contenders = [
        rate for rate in quoted.rates if is_neighbor(rate) and rate.process not in passed_over
    ]
    return max(contenders, key=lambda rate: reportable(rate).estimate or 0, default=None)


def transversion_multiple(result: Result, model: Model, rate: Rate) -> Estimate:
    """A rate over its model's mean transversion rate."""
    estimate, transversion = reportable(rate).estimate, mean_transversion_rate(model)
    if estimate is None or not transversion:
        return Estimate(estimate=None)
    if rate.process == CPG and result.options.symmetric and model.cpg_ratio:
        return model.cpg_ratio
    return Estimate(estimate=estimate / transversion)


def stop_sentence(result: Result) -> str:
    """Why no further process was added, and which came closest."""
    threshold = exact(result.options.threshold)
    reason = {
        "max_processes": "Selection stopped at the limit of "
        f"{counted(result.options.max_processes, 'added process', 'added processes')}.",
        "threshold": f"Selection stopped because no candidate had {LRT_LABEL} above {threshold}.",
        "no_candidates": "Selection stopped because no candidate was left to test.",
        "unreliable_fit": "Selection stopped because the fit was too unreliable to build on.",
    }[result.stop_reason]
    if not result.left_out:
        return reason
    best = result.left_out[0]
    passes = ", which is above the threshold" if best.lrt > result.options.threshold else ""
    return (
        f"{reason} The best candidate left out is {best.label} ({LRT_LABEL} = "
        f"{statistic(best.lrt)}, corrected p = {p_value(best.log10_p)}){passes}."
    )


def _selected(result: Result) -> list[str]:
    return [model.added for model in result.models if model.added]


def _no_process(result: Result) -> str:
    where = f" on the {result.trio.daughter} branch" if result.trio else ""
    if result.stop_reason == "threshold":
        return (
            f"No neighbor-dependent process was detected{where} in "
            f"{counted(result.input.sites, 'site')}: none reached the threshold of "
            f"{LRT_LABEL} > {exact(result.options.threshold)}."
        )
    if result.stop_reason == "max_processes":
        asked = f"Only neighbor-independent rates were fitted{where}, as the options asked"
        passing = [each for each in result.left_out if each.lrt > result.options.threshold]
        return (
            f"{asked}, though {passing[0].label} passes the threshold." if passing else f"{asked}."
        )
    return f"These data do not allow a test for neighbor-dependent processes{where}."


def _leader(result: Result, leader: Rate) -> str:
    where = f" on the {result.trio.daughter} branch" if result.trio else ""
    model = quoted_model(result)
    if leader.process in _selected(result):
        opening = f"The leading neighbor-dependent process{where} is {leader.label}"
    else:
        opening = f"The model{where} includes {leader.label} by choice, not by a test"
    estimate = reportable(leader).estimate
    if estimate is None:
        return f"{opening}, but these data do not determine its rate."
    if estimate == 0:
        return f"{opening}, and its rate is estimated as zero."
    speed = f"it adds {significant(estimate)} substitutions per site"
    multiple = transversion_multiple(result, model, leader)
    if multiple.estimate is not None:
        speed += f", {significant(multiple.estimate)} times the mean transversion rate"
        if multiple.ci95 and not warned(result, *_NARROW_ERRORS):
            speed += f" (95% interval {interval(multiple.ci95)})"
    doubt = ", but see the warning about it" if leader.process in doubted_processes(result) else ""
    return f"{opening}: in the {model_name(model)} {speed}{doubt}."


def _others(result: Result, leader: Rate) -> str:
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
        return f"{sentence}, but see the warnings about {'it' if len(others) == 1 else 'them'}"
    return f"{sentence}, but see the warnings about {listed(doubted)}"


def _missing_cpg(result: Result) -> str:
    """Most readers come for the CpG transition, so its absence is said too."""
    fitted = any(rate.process in (CPG, "CG>TG") for rate in result.models[-1].rates)
    return "" if fitted else "the CpG transition was not selected"


def _gc_content(result: Result) -> str:
    stationary = quoted_model(result).stationary_gc
    present = percent(result.observed.daughter_gc)
    if stationary.estimate is None:
        return f"The GC content is {present} now; these data do not determine its stationary value."
    detail = ""
    if stationary.ci95 and not warned(result, *_NARROW_ERRORS):
        detail = f" (95% interval {' to '.join(map(percent, stationary.ci95))})"
    return (
        f"At these rates the GC content would settle at {percent(stationary.estimate)}{detail}; "
        f"it is {present} now."
    )
