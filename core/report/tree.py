"""What a result on a tree says of its branches: in words, as a table, and as a download."""

from dinucfit.core.processes import CPG
from dinucfit.core.report.formatting import (
    UNKNOWN,
    counted,
    listed,
    p_value,
    percent,
    significant,
)
from dinucfit.core.report.summary import reportable
from dinucfit.core.report.tables import Cell, Row, Table, error_source, estimate_cell
from dinucfit.core.report.tsv import Value, format_tsv
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import BranchFit, Result

_ROOT_MARK = "†"
_MOST_NAMED = 5


def branch_label(branch: BranchFit) -> str:
    """The first and the last tip of a clade say which it is."""
    tips = branch.name.split("+")
    return branch.name if len(tips) < 4 else f"{tips[0]}+…+{tips[-1]}"


def _length(branch: BranchFit) -> Estimate:
    return Estimate(estimate=branch.length, sd=branch.length_sd, ci95=branch.length_ci95)


def tree_sentences(result: Result) -> list[str]:
    if not result.tree or not result.branches:
        return []
    tree, branches, options = result.tree, result.branches, result.options
    sentences = [
        f"The tree of {len(tree.species)} species has "
        f"{significant(sum(each.length for each in branches))} substitutions per site in all."
    ]
    if tree.inferred:
        sentences.append(
            f"It was inferred by neighbor joining and rooted with {options.outgroup}; check it, "
            "or give a known tree."
        )
    if options.branch_rates == "shared":
        but = f" but that of {options.daughter}" if options.daughter else ""
        return [
            *sentences,
            f"All branches{but} share one pattern of rates. To give each its own, set branch "
            "rates to own.",
        ]
    tested = [each for each in branches if each.difference]
    differing = [branch_label(b) for b in tested if b.difference and b.difference.differs]
    if not tested:
        return [*sentences, "There are too few substitutions to compare the branches."]
    if not differing:
        return [
            *sentences,
            f"None of {len(tested)} tested branches differs in its pattern of rates.",
        ]
    rest = len(differing) - _MOST_NAMED
    named = listed(differing[:_MOST_NAMED] + [f"{rest} more"] * (rest > 0))
    verb = "differs" if len(differing) == 1 else "differ"
    return [*sentences, f"Of {len(tested)} tested branches, {named} {verb} from the rest."]


def branch_table(result: Result) -> Table | None:
    if not (branches := result.branches):
        return None
    columns = {"Length": [estimate_cell(_length(each)) for each in branches]}
    for k, rate in enumerate(branches[0].rates):
        if rate.process in (CPG, "CG>TG"):
            rates = [Estimate(estimate=b.rates[k].estimate, sd=b.rates[k].sd) for b in branches]
            columns[rate.label] = list(map(estimate_cell, rates))
    if any(ratios := [each.cpg_ratio for each in branches]):
        columns["CpG ratio"] = [estimate_cell(each) if each else Cell() for each in ratios]
    columns["Stationary GC"] = [estimate_cell(each.stationary_gc) for each in branches]
    notes = ["Lengths and rates are in substitutions per site."]
    if result.options.bootstrap:
        notes[0] += f" ± is the standard deviation over {error_source(result)}."
    if any(tests := [each.difference for each in branches]):
        columns["p"] = [Cell(p_value(each.log10_p) if each else "") for each in tests]
        notes.append(
            "p tests whether the branch's pattern of rates is that of the rest, corrected for the "
            "number of branches. Below 0.01 it is said to differ."
        )
    if at_root := [each.length for each in branches if each.at_root]:
        notes.append(
            f"{_ROOT_MARK} The two branches at the root cannot be told apart well. Rely only on "
            f"the sum of their lengths, {significant(sum(at_root))}."
        )
    if thin := sum(not (each.pattern or each.at_root) for each in branches):
        notes.append(
            f"{UNKNOWN}: too few substitutions for rates of its own "
            f"({counted(thin, 'branch', 'branches')})."
        )
    rows = [
        Row(branch_label(branch), cells, _ROOT_MARK * branch.at_root)
        for branch, *cells in zip(branches, *columns.values(), strict=True)
    ]
    return Table("The branches", "Branch", list(columns), [rows], notes)


def branches_tsv(branches: list[BranchFit]) -> str:
    def fields(branch: BranchFit) -> dict[str, Value]:
        row: dict[str, Value] = {"name": branch.name, "sites": branch.sites}
        row |= {"pattern": branch.pattern, "at_root": str(branch.at_root).upper()}
        estimates = {"length": _length(branch), **{r.process: reportable(r) for r in branch.rates}}
        estimates["cpg_ratio"] = branch.cpg_ratio or Estimate(estimate=None)
        for name, each in (estimates | {"stationary_gc": branch.stationary_gc}).items():
            low, high = each.ci95 or (None, None)
            row |= {name: each.estimate, f"{name}_sd": each.sd}
            row |= {f"{name}_ci95_low": low, f"{name}_ci95_high": high}
        if test := branch.difference:
            return row | {"statistic": test.statistic, "log10_p": test.log10_p}
        return row | {"statistic": None, "log10_p": None}

    rows = list(map(fields, branches))
    return format_tsv([list(rows[0]), *(list(row.values()) for row in rows)])


def colored_by(result: Result) -> dict[str, list[float | None]]:
    """For each panel of the figure, the branches' values."""
    branches = result.branches or []
    panels = {
        "CpG ratio": [each.cpg_ratio.estimate if each.cpg_ratio else None for each in branches],
        "Stationary GC content": [each.stationary_gc.estimate for each in branches],
    }
    return {title: own for title, own in panels.items() if any(own)} or {"": [None] * len(branches)}


def tree_methods(result: Result) -> list[str]:
    assert result.tree
    options = result.options
    origin = (
        "inferred by neighbor joining from Jukes-Cantor distances"
        if result.tree.inferred
        else "given"
    )
    rooted = f", rooted with {options.outgroup}" if options.outgroup else ""
    rates = "The branches shared one pattern of rates and had their own lengths"
    if options.branch_rates == "own":
        rates = "Each branch with enough substitutions had its own rates"
    elif options.daughter:
        rates += f", but for that of {options.daughter}, which had its own rates"
    lineage = f"on the {options.daughter} branch"
    sentences = [
        f"The tree of {listed(result.tree.species)} was {origin}{rooted}, and its ancestors were "
        "treated as hidden.",
        f"{rates}, assuming neither stationarity, reversibility nor a clock (after Duret and Arndt "
        "2008).",
        "The nested models were fitted to the counts expected under the ancestors' posterior "
        f"{lineage if options.daughter else 'on all branches but two at the root'}.",
    ]
    if any(each.difference for each in result.branches or []):
        sentences.append(
            "Branches were compared by Wald tests on their relative rates, with Bonferroni's "
            f"correction, at a level of {percent(0.01, 0)}."
        )
    return sentences
