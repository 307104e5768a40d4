"""What happened on each lineage? The branches of a tree."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dinucfit.core.report.errors import error_source, has_errors
from dinucfit.core.report.formatting import UNKNOWN, counted, listed, p_value, significant
from dinucfit.core.report.parts import Download, Fold, Plot, Section, Spot
from dinucfit.core.report.quoted import is_cpg, reportable
from dinucfit.core.report.style import PALE, VERMILION, plain_ticks, short
from dinucfit.core.report.tables import Cell, Row, Table, estimate_cell
from dinucfit.core.report.tsv import Value, format_tsv
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import BranchFit, Result
from dinucfit.core.trees import Node, parse_newick

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ROOT_MARK = "†"
_MOST_NAMED = 5
# In points: the gap before a species' name, and the width of one of its letters at most.
_LABEL_GAP, _LETTER_WIDTH = 3, 5.5


def section(result: Result) -> Section | None:
    tree, branches = result.tree, result.branches
    if not (tree and branches):
        return None
    downloads = [
        Download(
            "branches.tsv",
            "Every branch, with its rates",
            partial(branches_tsv, branches),
            link="Every branch as TSV",
        ),
        Download(
            "tree.nwk",
            "The fitted tree in Newick",
            lambda: f"{tree.newick}\n",
            link="The tree in Newick",
        ),
    ]
    methods = (
        "Branches were compared by Wald tests on their relative rates, with Bonferroni's "
        "correction, at a level of 1%."
    )
    return Section(
        id="branches",
        title="The tree",
        label="Tree",
        answer=tree_sentences(result),
        key_phrases=[_verdict_on_branches(branches)],
        parts=[_tree_plot(result), branch_table(result), Fold("The tree as text", tree.newick)],
        downloads=downloads,
        methods=[methods] if any(each.difference for each in branches) else [],
    )


def branch_label(branch: BranchFit) -> str:
    """Return the branch's name, or for a large clade its first and its last tip."""
    tips = branch.name.split("+")
    return branch.name if len(tips) < 4 else f"{tips[0]}+…+{tips[-1]}"


def _length(branch: BranchFit) -> Estimate:
    return Estimate(estimate=branch.length, sd=branch.length_sd, ci95=branch.length_ci95)


def tree_sentences(result: Result) -> list[str]:
    """Return which branches differ, how long the tree is, and where it came from."""
    tree, branches, options = result.tree, result.branches, result.options
    assert tree and branches
    length = (
        f"The tree of {len(tree.species)} species has "
        f"{significant(sum(each.length for each in branches))} substitutions per site in all"
    )
    if daughter := next((each for each in branches if each.name == options.daughter), None):
        length += f", {significant(daughter.length)} of them on the {daughter.name} branch"
    if options.branch_rates == "own":
        sentences = [_verdict_on_branches(branches), *_range_of_ratios(branches), f"{length}."]
    else:
        but = f" but that of {options.daughter}" if options.daughter else ""
        sentences = [
            f"{length}.",
            f"All branches{but} share one pattern of rates. To give each its own, set branch "
            "rates to own.",
        ]
    if tree.inferred:
        sentences.append(
            f"The tree was inferred by neighbor joining and rooted with {options.outgroup}; check "
            "it, or give a known tree."
        )
    return sentences


def _range_of_ratios(branches: list[BranchFit]) -> list[str]:
    """Return a sentence on the lowest and the highest CpG ratio, if two branches have one."""
    known = sorted(
        (branch.cpg_ratio.estimate, branch_label(branch))
        for branch in branches
        if branch.cpg_ratio and branch.cpg_ratio.estimate is not None
    )
    ends = [f"{significant(ratio)} ({name})" for ratio, name in known[:1] + known[-1:]]
    return [f"The CpG ratio runs from {' to '.join(ends)}."] if len(known) > 1 else []


def _verdict_on_branches(branches: list[BranchFit]) -> str:
    tested = [each for each in branches if each.difference]
    differing = [branch_label(b) for b in tested if b.difference and b.difference.differs]
    if not tested:
        return "There are too few substitutions to compare the branches."
    if not differing:
        return f"None of {len(tested)} tested branches differs in its pattern of rates."
    if len(tested) == len(differing) == 2:
        return f"The branches of {listed(differing)} differ from each other in pattern."
    rest = len(differing) - _MOST_NAMED
    named = listed(differing[:_MOST_NAMED] + [f"{rest} more"] * (rest > 0))
    verb = "differs" if len(differing) == 1 else "differ"
    return f"Of {len(tested)} tested branches, {named} {verb} from the rest in pattern."


def branch_table(result: Result) -> Table:
    branches = result.branches or []
    columns = {"Length": [estimate_cell(_length(each)) for each in branches]}
    for k, rate in enumerate(branches[0].rates):
        if is_cpg(rate):
            rates = [Estimate(estimate=b.rates[k].estimate, sd=b.rates[k].sd) for b in branches]
            columns[rate.label] = list(map(estimate_cell, rates))
    if any(ratios := [each.cpg_ratio for each in branches]):
        columns["CpG ratio"] = list(map(estimate_cell, ratios))
    columns["Stationary GC"] = [estimate_cell(each.stationary_gc) for each in branches]
    notes = ["Lengths and rates are in substitutions per site."]
    if has_errors(result):
        notes[0] += f" ± is the standard deviation from {error_source(result)}."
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
    return Table(
        "branch-fits", "The branches", "Branch", list(columns), [rows], notes, in_latex=True
    )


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


def _tree_plot(result: Result) -> Plot:
    assert result.tree
    caption = (
        "Branch lengths are substitutions per site. Gray branches have no value of their own, and "
        "the place of the root between the dashed ones is uncertain."
    )
    if any(each.difference and each.difference.differs for each in result.branches or []):
        caption += " A star marks a branch whose pattern of rates differs from the rest."
    alt = "The tree, colored by CpG ratio and by stationary GC content. The table has each branch."
    title = "The inferred tree" if result.tree.inferred else "The tree"
    height = 1.6 + 0.22 * len(result.tree.species)
    return Plot("tree", title, caption, alt, _draw_tree, height, has_spots=True)


def _colored_by(result: Result) -> dict[str, list[float | None]]:
    """Return, for each panel of the figure by its title, the values of the branches."""
    branches = result.branches or []
    panels = {
        "CpG ratio": [each.cpg_ratio.estimate if each.cpg_ratio else None for each in branches],
        "Stationary GC content": [each.stationary_gc.estimate for each in branches],
    }
    return {title: own for title, own in panels.items() if any(own)} or {"": [None] * len(branches)}


class _Branch(NamedTuple):
    """Where a branch is drawn: from `left` to `right` at the height `y`, joined to its parent's."""

    node: Node
    left: float
    right: float
    y: float
    parent_y: float


def _lay_out(tree: Node) -> list[_Branch]:
    """Return the branches in the result's order. The tips are one unit of height apart."""

    def height(node: Node) -> float:
        if not node.children:
            return tree.tips.index(node.label)
        return (height(node.children[0]) + height(node.children[-1])) / 2

    def below(parent: Node, left: float) -> Iterator[_Branch]:
        for node in parent.children:
            right = left + (node.length or 0)
            yield _Branch(node, left, right, height(node), height(parent))
            yield from below(node, right)

    return list(below(tree, 0))


def _draw_tree(figure: Figure, result: Result) -> list[Spot]:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    assert result.tree and result.branches
    tree, panels, table = (
        parse_newick(result.tree.newick),
        _colored_by(result),
        branch_table(result),
    )
    spots = []
    for axes, (title, values) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True
    ):
        known = [value for value in values if value is not None] or [1]
        # At least a tenth wide, so that noise does not look like a difference.
        middle = (min(known) + max(known)) / 2
        reach = max(max(known) - middle, middle / 20)
        colors = ScalarMappable(Normalize(middle - reach, middle + reach), "viridis")
        for branch, fit, value, row in zip(
            _lay_out(tree), result.branches, values, table.rows, strict=True
        ):
            color = PALE if value is None else tuple(colors.to_rgba(np.array(value)))
            spots.append(_draw_branch(axes, branch, fit, color, table.in_words(row)))
        axes.set(yticks=[], ylim=(len(tree.tips) - 0.4, -0.7), xlabel="Substitutions per site")
        axes.spines["left"].set_visible(False)
        axes.locator_params("x", nbins=5)
        axes.xaxis.set_major_formatter(plain_ticks())
        if title:
            figure.colorbar(colors, ax=axes, location="top", label=title, aspect=30)
    return spots


def _draw_branch(axes: Axes, branch: _Branch, fit: BranchFit, color: Any, text: str) -> Spot:
    """Draw one branch, and return its spot: the whole line, and at a tip the species' name too."""
    node, left, right, y, parent_y = branch
    axes.plot([left, left], [parent_y, y], color=PALE, linewidth=0.8, zorder=1)
    dashes = (0, (2, 1)) if fit.at_root else "-"
    axes.plot([left, right], [y, y], color=color, linewidth=3, ls=dashes, solid_capstyle="butt")
    if fit.difference and fit.difference.differs:
        axes.plot((left + right) / 2, y - 0.3, "*", color=VERMILION)
    label_width = 0.0
    if not node.children:
        name = short(node.label)
        axes.annotate(name, (right, y), (_LABEL_GAP, 0), textcoords="offset points", va="center")
        label_width = _LABEL_GAP + _LETTER_WIDTH * len(name)
    return Spot(axes, text, (left + right) / 2, y, (right - left) / 2, label_width)
