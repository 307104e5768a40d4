"""What the statistics mean, in words: how far to trust a result, its fit and its tests."""

from statistics import median

from dinucfit.core.report.formatting import (
    LRT_LABEL,
    counted,
    exact,
    listed,
    p_clause,
    percent,
    significant,
    statistic,
)
from dinucfit.core.report.summary import (
    DOUBTFUL_INPUT,
    doubted_processes,
    intervals_hold,
    leading_process,
    model_name,
    quoted_model,
    rate_of,
    warned,
)
from dinucfit.core.result.document import Model, Result

# The warnings about the paper's method itself. `trust` sums them up, and one button answers them.
ABOUT_THE_METHOD = (
    *("hot_spot", "errors_too_narrow", "unequal_ages", "triplet_artifact", "triplet_bias"),
)
# By the log10 of p that they stay below.
_STRENGTHS = {-10: "overwhelming", -3: "strong", -1.301: "moderate"}
_OVERWHELMING_LRT = 50
# The deviance is χ² only when the expected counts are not small.
_FEWEST_EXPECTED = 5


def evidence(log10_p: float) -> str:
    return next((word for bound, word in _STRENGTHS.items() if log10_p < bound), "weak")


def evidence_for(result: Result, model: Model) -> str:
    """For the process that the model added. Where errors are too narrow, so is p too small."""
    rate = rate_of(model, model.added or "")
    if rate and warned(result, "errors_too_narrow"):
        widening = rate.position_sd_ratio
        if not widening or (model.lrt or 0) / widening**2 < _OVERWHELMING_LRT:
            return "uncertain"
    return evidence(model.log10_p or 0)


def trust(result: Result) -> list[str]:
    """A headline, and the reasons for it."""
    if warned(result, *DOUBTFUL_INPUT):
        return ["Check the input before you use these numbers."]
    leader, doubted = leading_process(result), doubted_processes(result)
    headline = "Use with care." if result.warnings else "No check raised a warning."
    sentences = []
    if leader and leader.process in doubted:
        headline = "The leading process is in doubt."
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
    if warned(result, "unequal_ages"):
        sentences.append("The copies differ in age, so fast rates come out too low.")
    if warned(result, "triplet_bias"):
        sentences.append("The triplet approximation shifts a rate.")
    if not result.options.bootstrap:
        sentences.append("No errors were computed.")
    elif not intervals_hold(result):
        sentences.append("The true errors may be much wider than those shown.")
    elif _misfits(result):
        sentences.append("The model does not explain all of the counts.")
    if _lacks_positions(result):
        sentences.append(
            "Without positions on one consensus, hot spots and the errors' width go unchecked."
        )
    return [headline, *sentences]


def _lacks_positions(result: Result) -> bool:
    """As for pooled families. A fit that failed has no profile either, but has its own warning."""
    is_checked = result.profile or result.robust or warned(result, "not_converged", "saturated")
    return result.input.kind == "repeats" and not is_checked


def _is_sparse(result: Result) -> bool:
    expected = (quoted_model(result).expected or {}).values()
    changes = [count for row in expected if any(row) for count in sorted(row)[:3]]
    return median(changes or [0]) < _FEWEST_EXPECTED


def _misfits(result: Result) -> bool:
    """The deviance is above χ²'s 99.9% point, by Wilson and Hilferty's cube-root formula."""
    fit = quoted_model(result).fit
    if not fit or not fit.degrees_of_freedom:
        return False
    variance = 2 / (9 * fit.degrees_of_freedom)
    bound = (1 - variance + 3.09 * variance**0.5) ** 3
    return fit.deviance / fit.degrees_of_freedom > (max(bound, 2) if _is_sparse(result) else bound)


def fit_sentence(result: Result) -> str | None:
    model, first = quoted_model(result), result.models[0].fit
    if not (first and (fit := model.fit) and fit.degrees_of_freedom):
        return None
    name = model_name(model)
    if _misfits(result):
        excess = significant(fit.deviance / fit.degrees_of_freedom, 2)
        sentence = (
            f"The {name} does not explain all of the counts: its deviance is {excess} times what "
            "chance would give, so its rates are averages over contexts that differ."
        )
        if fit.deviance < first.deviance:
            share = percent(1 - fit.deviance / first.deviance, 0)
            sentence += f" It removes {share} of the deviance of the first model."
        return sentence
    if _is_sparse(result):
        return f"There are too few substitutions to judge how well the {name} fits."
    return f"The {name} explains the counts up to chance."


def stop_sentence(result: Result) -> str:
    """Why no further process was added, and which came closest."""
    threshold = exact(result.options.threshold)
    reason = {
        "max_processes": "Selection stopped at the limit of "
        f"{counted(result.options.max_processes, 'added process', 'added processes')}.",
        "threshold": f"Selection stopped because no candidate had {LRT_LABEL} above {threshold}.",
        "no_candidates": "Selection stopped because no candidate was left to test.",
        "unreliable_fit": "Selection stopped because the fit was too unreliable to build on.",
    }.get(result.stop_reason, f"Selection stopped ({result.stop_reason}).")
    if not result.left_out:
        return reason
    best = result.left_out[0]
    passes = ", which is above the threshold" if best.lrt > result.options.threshold else ""
    return (
        f"{reason} The best candidate left out is {best.label} ({LRT_LABEL} = "
        f"{statistic(best.lrt)}){passes}."
    )


def symmetry_sentence(result: Result) -> str | None:
    test = result.symmetry_test
    if test is None:
        return None
    strength = evidence(test.log10_p)
    verdict = f"There is {strength} evidence that the two strands differ"
    if strength == "weak":
        verdict = "The two strands do not differ by more than chance"
    elif warned(result, "errors_too_narrow"):
        verdict = "The two strands seem to differ, but differences between positions can cause that"
    return (
        f"{verdict} ({LRT_LABEL} = {statistic(test.lrt)} on {test.degrees_of_freedom} degrees of "
        f"freedom, {p_clause(test.log10_p)})."
    )
