"""Which assumptions were checked, with what outcome, and does the model explain the counts?"""

from statistics import median

from dinucfit.core.report.formatting import as_sentence, percent, significant
from dinucfit.core.report.parts import Section
from dinucfit.core.report.quoted import context_width, model_name, noticed, quoted_model, warned
from dinucfit.core.report.tables import Cell, Row, Table
from dinucfit.core.result.base import Check
from dinucfit.core.result.document import Result

_OUTCOMES = {
    "failed": "failed",
    "note": "failed with a note",
    "passed": "passed",
    "not_run": "not run",
}
# The deviance is χ² only when the expected counts are not small.
_FEWEST_EXPECTED = 5


def section(result: Result) -> Section | None:
    if not result.checks:
        return None
    outcomes = [_outcome(result, check) for check in result.checks]
    blocks = [
        [
            Row(check.title, [Cell(word), Cell(_remark(result, check))])
            for check, own in zip(result.checks, outcomes, strict=True)
            if own == outcome
        ]
        for outcome, word in _OUTCOMES.items()
    ]
    notes = []
    if "note" in outcomes:
        notes.append("A note, unlike a warning, moves no quoted number by more than its SD.")
    table = Table(
        "check-list",
        "What was checked",
        "Assumption",
        ["Outcome", "Remark"],
        list(filter(None, blocks)),
        notes,
        word_columns=[0, 1],
        style="prose",
    )
    return Section("checks", "Checks", "Checks", [table], hint=tally(result))


def tally(result: Result) -> str:
    """Return how many checks passed, failed and were not run, such as "9 passed, 2 not run"."""
    outcomes = [_outcome(result, check) for check in result.checks]
    order = ("passed", "failed", "note", "not_run")
    return ", ".join(
        f"{outcomes.count(each)} {_OUTCOMES[each]}" for each in order if each in outcomes
    )


def _outcome(result: Result, check: Check) -> str:
    is_slight = check.status == "failed" and check.codes and not warned(result, *check.codes)
    return "note" if is_slight else check.status


def _remark(result: Result, check: Check) -> str:
    """Return why the check was not run or what it found, and then what it raised."""
    messages = [notice.message for notice in result.warnings if notice.code in check.codes]
    return " ".join(filter(None, [check.reason, *messages]))


def fit_check(result: Result) -> Check | None:
    return next((check for check in result.checks if check.name == "fit"), None)


def was_fit_tested(result: Result) -> bool:
    if check := fit_check(result):
        return check.status != "not_run"
    return bool(quoted_model(result).fit) and (misfits(result) or not _is_sparse(result))


def misfits(result: Result) -> bool:
    """Return whether the quoted model fails to explain the counts.

    A stored result of an earlier release has no checks. It misfits if its deviance is above the
    99.9% point of χ², by Wilson and Hilferty's cube-root formula; sparse counts must also give a
    deviance of twice its degrees of freedom.
    """
    if check := fit_check(result):
        return check.status == "failed"
    fit = quoted_model(result).fit
    if not fit or not fit.degrees_of_freedom:
        return False
    variance = 2 / (9 * fit.degrees_of_freedom)
    bound = (1 - variance + 3.09 * variance**0.5) ** 3
    return fit.deviance / fit.degrees_of_freedom > (max(bound, 2) if _is_sparse(result) else bound)


def _is_sparse(result: Result) -> bool:
    expected = (quoted_model(result).expected or {}).values()
    changes = [count for row in expected if any(row) for count in sorted(row)[:3]]
    return median(changes or [0]) < _FEWEST_EXPECTED


def fit_sentence(result: Result) -> str:
    """Return whether the quoted model explains the counts, as far as that was tested."""
    model, check = quoted_model(result), fit_check(result)
    name = model_name(model)
    if not was_fit_tested(result):
        why = f" {as_sentence(check.reason)}" if check and check.reason else ""
        return f"The fit of the {name} was not tested.{why}"
    if not misfits(result):
        if context_width(result) == 5 and not (result.fit_test and result.fit_test.residuals):
            return f"The {name} explains the counts of the 5-mers up to chance."
        wider = ", and the 5-mers show one" * noticed(result, "wider_context")
        return (
            f"The counts of the triplets show no misfit of the {name}, but they can hide a process "
            f"with a wider context{wider}."
        )
    if test := result.fit_test:
        excess = test.statistic / test.degrees_of_freedom
    else:
        assert model.fit
        excess = model.fit.deviance / model.fit.degrees_of_freedom
    sentence = (
        f"The {name} does not explain all of the counts: its misfit is {significant(excess, 2)} "
        "times what chance would give, so its rates are averages over contexts that differ."
    )
    first = result.models[0].fit
    if first and model.fit and model.fit.deviance < first.deviance:
        share = percent(1 - model.fit.deviance / first.deviance, 0)
        sentence += f" It removes {share} of the deviance of the first model."
    return sentence
