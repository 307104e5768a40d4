"""The groups in words, tables and tracks."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from dinucfit.core.processes import CPG
from dinucfit.core.records.genomes import without_genome
from dinucfit.core.report.formatting import (
    UNKNOWN,
    counted,
    fixed,
    interval,
    listed,
    p_clause,
    p_value,
    percent,
    printable,
    significant,
    statistic,
)
from dinucfit.core.report.summary import model_name, process_label, quoted_model
from dinucfit.core.report.tables import Cell, Row, Table, estimate_cell
from dinucfit.core.report.tsv import Value, format_tsv
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import Result
from dinucfit.core.result.groups import GroupFit, GroupRate

TRACKS = {
    "stationary_gc": "stationary-gc.bedgraph",
    "present_gc": "present-gc.bedgraph",
    "cpg_ratio": "cpg-ratio.bedgraph",
    CPG: "cpg-rate.bedgraph",
}
_FEW, _MOST_IN_A_FOREST = 8, 40


class Quantity(NamedTuple):
    # A field of a group, or a process.
    key: str
    label: str

    def of(self, group: GroupFit) -> Estimate | GroupRate:
        rates = (rate for rate in group.rates if rate.process == self.key)
        return next(rates, None) or getattr(group, self.key)


STATIONARY_GC = Quantity("stationary_gc", "Stationary GC")
PRESENT_GC = Quantity("present_gc", "Present GC")
CPG_RATIO = Quantity("cpg_ratio", "CpG / transversion")


def _rates(result: Result) -> list[Quantity]:
    return [Quantity(rate.process, rate.label) for rate in quoted_model(result).rates]


def _main_quantities(result: Result) -> list[Quantity]:
    has_cpg = result.groups and result.groups[0].cpg_ratio
    return [STATIONARY_GC, PRESENT_GC, *[CPG_RATIO] * bool(has_cpg)]


def map_quantities(result: Result) -> list[Quantity]:
    return [each for each in _main_quantities(result) if each is not PRESENT_GC]


def forest_groups(result: Result) -> list[GroupFit]:
    groups = result.groups or []
    if len(groups) < 2 or (result.options.window and len(groups) > _FEW):
        return []
    return _largest(groups, _MOST_IN_A_FOREST)


def forest_quantities(result: Result) -> list[Quantity]:
    return _main_quantities(result) + _rates(result) * (len(result.groups or ()) <= _FEW)


def _largest(groups: Sequence[GroupFit], most: int) -> list[GroupFit]:
    """In their order."""
    chosen = sorted(range(len(groups)), key=lambda k: -groups[k].sites)[:most]
    return [groups[k] for k in sorted(chosen)]


def window_size(result: Result) -> str:
    return re.sub("(?<=[0-9])(?=[a-zM])", " ", result.options.window or "")


def _kind(result: Result, number: int) -> str:
    by = result.options.by
    noun = "kind of region" if by == "region" else str(by)
    plural = {"region": "kinds of region", "class": "classes"}.get(str(by))
    return counted(number, noun, plural) + f" of {window_size(result)}" * (by == "window")


def findings(result: Result) -> list[str]:
    if not (groups := result.groups):
        return []
    sentences = [
        f"The {model_name(quoted_model(result))} was fitted to {_kind(result, len(groups))}"
    ]
    if (share := sum(each.sites for each in groups) / result.input.sites) < 1:
        sentences[0] += f", with {percent(share)} of the sites; the others are below min_sites"
    sentences[0] += "."
    known = [each for each in groups if each.stationary_gc.estimate is not None]
    if len(known) > 1:
        low, high = (
            f"{percent(each.stationary_gc.estimate)} ({each.name})"
            for each in (f(known, key=lambda g: g.stationary_gc.estimate or 0) for f in (min, max))
        )
        sentences.append(f"The stationary GC content runs from {low} to {high}.")
    if test := result.group_test:
        evidence = f"statistic {statistic(test.statistic)} on {test.degrees_of_freedom:,} degrees "
        evidence += f"of freedom, {p_clause(test.log10_p)}"
        if test.differ:
            which = [process_label(rate.process, result) for rate in test.rates if rate.differs]
            sentences.append(
                f"The groups differ in pattern beyond a common scale ({evidence})"
                + (f", in {listed(which)}." if which else ", though in no single rate.")
            )
        else:
            sentences.append(f"No difference in pattern beyond a common scale shows ({evidence}).")
    return [*sentences, covariate_sentence(result)] if result.covariate else sentences


def covariate_sentence(result: Result) -> str:
    found, name = result.covariate, result.options.covariate
    assert found
    if found.spearman.estimate is None:
        return f"Too few groups have values of {name} that differ, so there is no correlation."
    return (
        f"Over {counted(found.groups, 'group')}, the stationary GC content has a rank correlation "
        f"of {_coefficient(found.spearman)} with {name}, and a linear one of "
        f"{_coefficient(found.pearson)}; the intervals are at 95%."
    )


def _coefficient(value: Estimate) -> str:
    ends = " to ".join(fixed(end, 2) for end in value.ci95 or ())
    return fixed(value.estimate, 2) + f" ({ends})" * bool(ends)


def methods(result: Result) -> list[str]:
    if not result.groups:
        return []
    options = result.options
    source = f" in {options.regions}" * (options.by == "region")
    sentences = [
        f"The {model_name(quoted_model(result))} was also fitted, on triplets, to each of "
        f"{_kind(result, len(result.groups))}{source} with at least "
        f"{counted(options.min_sites, 'site')}, with errors from the scatter among contiguous "
        f"blocks{' and ancestral positions' * (options.by == 'class')} within the groups."
    ]
    if result.group_test:
        sentences.append(
            "Differences beyond a common scale were tested by a score test scaled by that scatter."
        )
    if result.covariate:
        alike = ", with intervals for an effective number of windows" * bool(options.window)
        sentences.append(
            f"The group means of {options.covariate} were correlated with them{alike}."
        )
    return sentences


def group_table(result: Result, most: int) -> Table | None:
    if not (groups := result.groups):
        return None
    quantities = _main_quantities(result) + [each for each in _rates(result) if each.key == CPG]
    rows = [
        Row(
            group.name,
            [
                Cell(fixed(group.sites), value=group.sites),
                *(_cell(each.of(group)) for each in quantities),
                *[Cell(significant(group.covariate), value=group.covariate)]
                * bool(result.covariate),
            ],
        )
        for group in _largest(groups, most)
    ]
    columns = [
        "Sites",
        *(each.label for each in quantities),
        *["Covariate"] * bool(result.covariate),
    ]
    note = "± is the standard deviation, from the scatter among blocks. groups.tsv has every rate"
    title = "Each group" if len(groups) <= most else f"The {most} largest groups"
    return Table(title, "Group", columns, [rows], [f"{note} of every group."])


def _cell(value: Estimate | GroupRate) -> Cell:
    return estimate_cell(Estimate(estimate=value.estimate, sd=value.sd))


def rate_table(result: Result) -> Table | None:
    """What the test, the ratios and the covariate say of each rate."""
    test, ratios, covariate = result.group_test, result.group_ratios, result.covariate
    columns: dict[str, dict[str, str]] = {}
    notes = []
    if ratios and result.groups:
        values = {
            **ratios.rates,
            "stationary_gc": ratios.stationary_gc,
            "cpg_ratio": ratios.cpg_ratio,
        }
        known = {key: each for key, each in values.items() if each}
        columns["Ratio"] = {key: significant(each.estimate) for key, each in known.items()}
        columns["95% interval"] = {
            key: interval(each.ci95) if each.ci95 else UNKNOWN for key, each in known.items()
        }
        notes.append(f"The ratio is {result.groups[1].name} over {result.groups[0].name}.")
    if test:
        columns["Differs"] = {each.process: "yes" if each.differs else "no" for each in test.rates}
        columns["p"] = {each.process: p_value(each.log10_p) for each in test.rates}
        notes.append(
            "A rate differs if it does not keep its proportion to the rates that do not. p is "
            "Bonferroni-corrected."
        )
    if covariate and covariate.spearman.estimate is not None:
        found = {**covariate.rates, "stationary_gc": covariate}
        columns["Spearman"] = {key: _coefficient(each.spearman) for key, each in found.items()}
        columns["Pearson"] = {key: _coefficient(each.pearson) for key, each in found.items()}
        notes.append(f"Correlations are with {result.options.covariate}, with 95% intervals.")
    blocks = [
        [
            Row(each.label, [Cell(column.get(each.key, "")) for column in columns.values()])
            for each in quantities
            if any(each.key in column for column in columns.values())
        ]
        for quantities in (_rates(result), [STATIONARY_GC, CPG_RATIO])
    ]
    if not columns:
        return None
    return Table("Rate by rate", "Process", list(columns), list(filter(None, blocks)), notes)


def groups_tsv(result: Result) -> str:
    quantities = _main_quantities(result) + _rates(result)
    fields = ["name", "sequence", "start", "end", "sites", *["covariate"] * bool(result.covariate)]
    header = [each.key + part for each in quantities for part in ("", "_sd", "_low", "_high")]
    rows: list[list[Value]] = [[*fields, *header]]
    for group in result.groups or ():
        rows.append([getattr(group, name) for name in fields])
        for value in (each.of(group) for each in quantities):
            rows[-1] += [value.estimate, value.sd, *(value.ci95 or (None, None))]
    return format_tsv(rows)


def tracks(result: Result) -> list[Quantity]:
    if not result.groups or result.groups[0].sequence is None:
        return []
    return [each for each in _main_quantities(result) + _rates(result) if each.key in TRACKS]


def chromosome_names(groups: Sequence[GroupFit]) -> dict[str | None, str]:
    """As genome browsers spell them: `chr22` for `Hsap.22`, unless two would become one."""
    full = {group.sequence: printable(str(group.sequence)) for group in groups}
    names = {
        sequence: re.sub(r"^(?=[0-9]{1,2}[A-Z]?$|[XYZW]$)", "chr", without_genome(name))
        for sequence, name in full.items()
    }
    return names if len(set(names.values())) == len(names) else full


def bedgraph(result: Result, quantity: Quantity) -> str:
    groups, name = result.groups or [], TRACKS[quantity.key].removesuffix(".bedgraph")
    names = {key: re.sub(r"\s", "_", each) for key, each in chromosome_names(groups).items()}
    lines = [f'track type=bedGraph name="{name}" description="dinucfit {name}" visibility=full']
    lines += [
        f"{names[group.sequence]}\t{group.start}\t{group.end}\t{value}"
        for group in groups
        if (value := quantity.of(group).estimate) is not None
    ]
    return "\n".join([*lines, ""])
