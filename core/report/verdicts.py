"""How far a result can be trusted: a headline, its reasons, and the warnings and notes under it."""

from collections.abc import Iterator
from typing import NamedTuple

from dinucfit.core.report.errors import has_errors
from dinucfit.core.report.formatting import as_sentence, listed, percent, significant
from dinucfit.core.report.quoted import (
    DOUBTFUL_INPUT,
    doubted_processes,
    intervals_hold,
    leading_process,
    noticed,
    warned,
    warnings_of,
)
from dinucfit.core.report.sections.checks import fit_check, misfits, was_fit_tested
from dinucfit.core.report.sections.selection import evidence_for
from dinucfit.core.result.base import Notice
from dinucfit.core.result.document import Result

# The warnings about the paper's method itself. `trust` sums them up, and one button answers them.
ABOUT_THE_METHOD = (
    *("hot_spot", "errors_too_narrow", "unequal_ages", "triplet_artifact", "triplet_bias"),
)
_MOST_EFFECTS = 2


class Notices(NamedTuple):
    """A result's warnings and notes, sorted by how a page shows them."""

    # These stand in full: the warnings, and then the notes on how the input was taken.
    standing: list[Notice]
    # These are folded: the warnings that the verdict sums up, and the notes of the checks.
    summed_up: list[Notice]
    slight: list[Notice]


def sort_notices(result: Result) -> Notices:
    notices = Notices([], [], [])
    checked = {code for check in result.checks for code in check.codes}
    for notice in sorted(result.warnings, key=lambda each: each.level == "note"):
        if notice.level == "note" and notice.code in checked:
            notices.slight.append(notice)
        elif notice.code in ABOUT_THE_METHOD:
            notices.summed_up.append(notice)
        else:
            notices.standing.append(notice)
    return notices


def trust(result: Result) -> list[str]:
    """Return a headline, and then the reasons for it. Notes have no say in either."""
    if warned(result, *DOUBTFUL_INPUT):
        return ["Check the input before you use these numbers."]
    leader, doubted = leading_process(result), doubted_processes(result)
    sentences = [_headline(result)]
    if leader and leader.process in doubted:
        sentences = ["The leading process is in doubt."]
    elif leader:
        sentences += [
            f"The evidence for {leader.label} is {evidence_for(result, model)}."
            for model in result.models
            if model.added == leader.process
        ]
    if labels := [rate.label for rate in result.models[-1].rates if rate.process in doubted]:
        sentences.append(
            f"{listed(labels)} may be {'artifacts' if len(labels) > 1 else 'an artifact'}."
        )
    return [*sentences, *_weaknesses(result), *_effects(result), *_not_checked(result)]


def _headline(result: Result) -> str:
    if warnings_of(result):
        return "Use with care."
    if not was_fit_tested(result):
        return "The model's fit was not tested."
    if any(check.status == "failed" for check in result.checks):
        return "No check moves a quoted number beyond its error."
    if result.checks:
        return "The checks that could be run have passed."
    return "The model's fit is poor." if misfits(result) else "No check raised a warning."


def _weaknesses(result: Result) -> Iterator[str]:
    """Sum up the warnings about the method, which a page folds."""
    if warned(result, "unequal_ages"):
        yield "The copies differ in age, so fast rates come out too low."
    if warned(result, "triplet_bias"):
        yield "The triplet approximation shifts a rate."
    if not has_errors(result):
        yield "No errors were computed."
    elif not intervals_hold(result):
        yield "The true errors may be much wider than those shown."
    elif not result.checks and misfits(result):  # Later releases warn of it.
        yield "The model does not explain all of the counts."


def _effects(result: Result) -> Iterator[str]:
    """Say which quoted numbers the folded warnings may move furthest, and to where."""
    moves: dict[str, tuple[float, str]] = {}
    for notice in sort_notices(result).summed_up:
        effect = notice.effect
        if notice.level == "note" or not (effect and effect.estimate) or effect.alternative is None:
            continue
        write = percent if effect.quantity == "stationary_gc" else significant
        text = (
            f"{effect.label} may be about {write(effect.alternative)}, not {write(effect.estimate)}"
        )
        move = abs(effect.alternative / effect.estimate - 1), text
        moves[effect.quantity] = max(move, moves.get(effect.quantity, move))
    if moves:
        largest = sorted(moves.values(), reverse=True)[:_MOST_EFFECTS]
        yield as_sentence("; ".join(text for _, text in largest))


def _not_checked(result: Result) -> Iterator[str]:
    """Say where silence is no good sign: the fit, and the positions of pooled repeats."""
    if not was_fit_tested(result):
        check = fit_check(result)
        if warnings_of(result):
            yield "The model's fit was not tested."
        elif check and check.reason:
            yield as_sentence(check.reason)
    # A fit that failed has no profile either, but has its own warning.
    is_checked = result.profile or result.robust or noticed(result, "not_converged", "saturated")
    if result.input.kind == "repeats" and not is_checked:
        yield "Without positions on one consensus, hot spots and the errors' width go unchecked."
