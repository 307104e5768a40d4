"""Whether the groups differ: first in their overall rate, and then in their pattern of rates."""

from typing import NamedTuple

from dinucfit.core.report.formatting import interval, listed, p_clause, p_value, significant
from dinucfit.core.report.quoted import process_label
from dinucfit.core.report.sections.group_fits import (
    CPG_RATIO,
    OVERALL_RATE,
    STATIONARY_GC,
    in_group,
    rate_quantities,
    span_of,
)
from dinucfit.core.report.subject import rate_unit
from dinucfit.core.report.tables import Cell, Row, Table, interval_cell
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import Result
from dinucfit.core.result.groups import GroupFit


class _Pair(NamedTuple):
    """Two groups, with the ratios of the values of the top one to those of the bottom one."""

    top: GroupFit
    bottom: GroupFit
    # By the keys of their quantities.
    ratios: dict[str, Estimate]


def _pair(result: Result) -> _Pair | None:
    """Return the faster of two groups over the slower, or else the second over the first."""
    if not (result.groups and (found := result.group_ratios)):
        return None
    values = {
        key: getattr(found, key) for key in (OVERALL_RATE.key, STATIONARY_GC.key, CPG_RATIO.key)
    }
    ratios = {key: value for key, value in (found.rates | values).items() if value}
    first, second = result.groups
    is_one_faster = result.speed_test and result.speed_test.differ
    if is_one_faster and found.overall_rate and (found.overall_rate.estimate or 1) < 1:
        return _Pair(first, second, {key: _inverse(value) for key, value in ratios.items()})
    return _Pair(second, first, ratios)


def _inverse(ratio: Estimate) -> Estimate:
    if not ratio.estimate:
        return Estimate(estimate=None)
    ends = (1 / ratio.ci95[1], 1 / ratio.ci95[0]) if ratio.ci95 and ratio.ci95[0] else None
    return Estimate(estimate=1 / ratio.estimate, ci95=ends)


def speed_sentence(result: Result) -> str | None:
    """Return whether some groups are faster than others, all processes taken together."""
    test, pair = result.speed_test, _pair(result)
    ratio = pair.ratios.get(OVERALL_RATE.key) if pair else None
    evidence = [p_clause(test.log10_p)] if test else []
    if pair and ratio and ratio.estimate is not None:
        evidence[:0] = [f"95% interval {interval(ratio.ci95)}"] if ratio.ci95 else []
        top, bottom = in_group(result, pair.top), in_group(result, pair.bottom)
        size = f"{significant(ratio.estimate)} times that {bottom}{_bracketed(evidence)}"
        if test and test.differ:
            return f"The overall rate is higher {top}: {size}."
        verdict = "Neither group is shown to be faster" if test else "The groups were not tested"
        return f"{verdict}: the overall rate {top} is {size}."
    if not (test and (span := span_of(result, OVERALL_RATE, significant))):
        return None
    verdict = "differs" if test.differ else "does not differ by more than chance"
    return (
        f"The overall rate {verdict}: in {rate_unit(result)} it runs {span}{_bracketed(evidence)}."
    )


def _bracketed(clauses: list[str]) -> str:
    return f" ({', '.join(clauses)})" if clauses else ""


def pattern_sentence(result: Result) -> str | None:
    """Return whether the rates keep their proportions from group to group."""
    if not (test := result.group_test):
        return None
    if not test.differ:
        return f"No difference in the pattern of rates shows ({p_clause(test.log10_p)})."
    which = [process_label(rate.process, result) for rate in test.rates if rate.differs]
    verb = "is" if len(which) == 1 else "are"
    detail = (
        f": {listed(which)} {verb} out of proportion to the other rates"
        if which
        else ", though in no single rate"
    )
    return f"The pattern of rates differs ({p_clause(test.log10_p)}){detail}."


def comparison_by_rate(result: Result) -> Table | None:
    """Return what the ratios and the tests say of the overall rate, and then of each rate."""
    speed, pattern = result.speed_test, result.group_test
    # Each column maps the keys of quantities to its texts.
    columns: dict[str, dict[str, str]] = {}
    notes = []
    if pair := _pair(result):
        columns["Ratio"] = {key: significant(each.estimate) for key, each in pair.ratios.items()}
        columns["95% interval"] = {
            key: interval_cell(each.ci95).text for key, each in pair.ratios.items()
        }
        notes.append(f"The ratio is {pair.top.name} over {pair.bottom.name}.")
    if speed or pattern:
        columns["p"], columns["Verdict"] = {}, {}
    if speed:
        columns["p"][OVERALL_RATE.key] = p_value(speed.log10_p)
        columns["Verdict"][OVERALL_RATE.key] = "differs" if speed.differ else "within chance"
    if pattern:
        for rate in pattern.rates:
            columns["p"][rate.process] = p_value(rate.log10_p)
            columns["Verdict"][rate.process] = (
                "out of proportion" if rate.differs else "in proportion"
            )
        notes.append(
            "A rate is in proportion if it differs between the groups only as the other rates do. "
            "Its p is Bonferroni-corrected."
        )
    if not columns:
        return None
    blocks = [
        [
            Row(quantity.label, [Cell(column.get(quantity.key, "")) for column in columns.values()])
            for quantity in quantities
            if any(quantity.key in column for column in columns.values())
        ]
        for quantities in ([OVERALL_RATE], rate_quantities(result), [STATIONARY_GC, CPG_RATIO])
    ]
    words = [index for index, heading in enumerate(columns) if heading == "Verdict"]
    return Table(
        "group-rates",
        "Rate by rate",
        "Process",
        list(columns),
        list(filter(None, blocks)),
        notes,
        words,
    )
