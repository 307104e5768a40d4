"""How far a result can be trusted: a headline, its reasons, and the warnings and notes under it."""

from collections.abc import Iterator, Sequence

from dinucfit.core.report.errors import has_errors
from dinucfit.core.report.formatting import as_sentence, counted, listed, percent, significant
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
_SUMMED_UP = (*ABOUT_THE_METHOD, "poor_fit")
# The notes of these checks say what was analyzed and what was not, which a reader has to see.
_CHECKS_OF_SCOPE = ("input", "groups")
_MOST_EFFECTS = 2


def is_folded(result: Result, notice: Notice) -> bool:
    """Return whether a page folds the notice: the verdict sums it up, or it is a slight note."""
    if notice.level != "note":
        return notice.code in _SUMMED_UP
    checks = (check for check in result.checks if check.name not in _CHECKS_OF_SCOPE)
    return any(notice.code in check.codes for check in checks)


def count_notices(notices: Sequence[Notice]) -> str:
    """Return their number in words, such as "2 warnings and 1 note"."""
    levels = [notice.level for notice in notices]
    return listed(
        [counted(levels.count(each), each) for each in ("warning", "note") if each in levels]
    )


def trust(result: Result) -> list[str]:
    """Return a headline, and then the reasons for it. No note changes the headline's tone."""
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
    # A process that only a note doubts is not in the quoted model.
    suspects = {process for notice in warnings_of(result) for process in notice.processes}
    if labels := [rate.label for rate in result.models[-1].rates if rate.process in suspects]:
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
    """Sum up the warnings about the method and the fit, which a page folds."""
    if warned(result, "unequal_ages"):
        yield "The copies differ in age, so fast rates come out too low."
    if warned(result, "triplet_bias"):
        yield "The triplet approximation shifts a rate."
    if not has_errors(result):
        yield "No errors were computed."
    elif not intervals_hold(result):
        effects = [notice.effect for notice in warnings_of(result) if notice.effect]
        factor = max((effect.sd_factor or 0 for effect in effects), default=0)
        how = f"up to {significant(factor, 2)} times" if factor else "much wider than"
        # The groups have errors of their own, which allow for what their sites share.
        which = "errors of the fit to all sites" if result.groups else "errors"
        yield f"The true {which} may be {how} those shown."
    if misfits(result):
        yield "The model does not explain all of the counts."


def _effects(result: Result) -> Iterator[str]:
    """Say which quoted numbers the folded warnings may move furthest, and to where."""
    moves: dict[str, tuple[float, str]] = {}
    for notice in warnings_of(result):
        effect = notice.effect if notice.code in _SUMMED_UP else None
        if not (effect and effect.estimate and effect.size):
            continue
        write = percent if effect.quantity == "stationary_gc" else significant
        text = f"may be off by about {write(effect.size)}"
        if effect.alternative is not None:
            text = f"may be about {write(effect.alternative)}, not {write(effect.estimate)}"
        elif effect.quantity == "stationary_gc":
            text = f"may be off by about {100 * effect.size:.1f} percentage points"
        move = effect.size / effect.estimate, f"{effect.label} {text}"
        moves[effect.quantity] = max(move, moves.get(effect.quantity, move))
    if moves:
        largest = sorted(moves.values(), reverse=True)[:_MOST_EFFECTS]
        scope = "over all sites, " if result.groups else ""
        yield as_sentence(scope + "; ".join(text for _, text in largest))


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
