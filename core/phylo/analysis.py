"""From the windows of several species to the result, after the idea of Duret and Arndt (2008).

The ancestors are fitted by maximum likelihood. The paper's analysis then runs on the counts that a
*lineage*, which is one branch or several, is expected to have under their posterior. A process that
it selects joins the ancestors' model and all is done again, so that no reported process is one that
the ancestors were blind to. A trio is the tree ((daughter, sister), outgroup).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.bases import words
from dinucfit.core.counts import (
    FIVEMERS,
    PLACE_BITS,
    Counts,
    Grouped,
    Groups,
    TreeCounts,
    TrioCounts,
)
from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.inference import checks
from dinucfit.core.inference.analysis import Analysis
from dinucfit.core.inference.estimates import describe_composition, describe_models
from dinucfit.core.inference.group_fits import BlockTables, Clusters
from dinucfit.core.inference.selection import Selection, Step, select
from dinucfit.core.model.chain import Chain
from dinucfit.core.options import Options
from dinucfit.core.phylo.ancestor import (
    AncestorFit,
    Windows,
    differences,
    distances,
    maximum,
    pair_tables,
)
from dinucfit.core.phylo.branches import describe_branches, exposures
from dinucfit.core.phylo.checks import check_species, refuse_too_few, weak_process_notices
from dinucfit.core.phylo.pooled import Pooled
from dinucfit.core.phylo.rates import Kind, TreeModel
from dinucfit.core.processes import CPG, parameter_index, parameters, single_count
from dinucfit.core.progress import Progress, portion, silent
from dinucfit.core.result.base import Notice
from dinucfit.core.result.document import (
    Differences,
    Model,
    Result,
    Robust,
    Software,
    TreeFit,
    Trio,
)
from dinucfit.core.trees import Node, neighbor_joining, parse_newick

_APPROXIMATION_ADVICE = "With an outgroup this cannot be removed; allow for it when you quote it."
# A branch with fewer substitutions gets no rates of its own.
FEWEST_SUBSTITUTIONS = 200


@dataclass(frozen=True)
class _Lineage:
    models: list[Model]
    replicates: list[Floats]
    warnings: list[Notice]


@dataclass(frozen=True)
class _Task:
    windows: Windows
    kinds: list[Kind]
    lineages: list[list[int]]
    options: Options
    file: str

    def fit(
        self, processes: set[int], before: AncestorFit | None, progress: Progress
    ) -> AncestorFit:
        """With these neighbor processes on every branch, starting from an earlier fit."""
        windows, options = self.windows, self.options
        near = before.model.rates(before.point.values) if before else windows.rough_rates()
        added = [parameters(options.symmetric)[i] for i in sorted(processes)]
        model = TreeModel(self.kinds, added, options.symmetric, options.method == "robust", near)
        model.start[:64] = windows.frequencies()
        if before:
            model.start[:64], model.start[-1] = before.point.values[:64], before.point.values[-1]
        if (point := maximum(windows.pruning, model, progress)) is None:
            raise InputError(
                "The fit of the hidden ancestor did not converge. Add more sequence, choose "
                "closer species, or fit fewer processes.",
                code="not_converged",
                file=self.file,
            )
        return AncestorFit(windows, model, point, self.lineages, portion(progress, 1, 1))


def analyze_species(counts: Counts, options: Options, progress: Progress = silent) -> Analysis:
    """For the counts of a trio or of a tree."""
    trio, file = counts.trio, ", ".join(file.name for file in counts.input.files[:3])
    given = _as_tree(trio) if trio else counts.tree
    assert given
    refuse_too_few(given.blocks, file)
    windows = Windows(_tree_of(given, options), given.species, given.triplets, given.blocks)
    warnings = [*counts.warnings, *check_species(windows, trio, file)]

    cpg = sorted({parameter_index(text, options.symmetric) for text in (CPG, "CG>TG")})
    always = {parameter_index(text, options.symmetric) for text in options.include}
    always |= set(cpg if trio or options.max_processes else ())
    task, start = _plan(windows, always, options, file, bool(trio), portion(progress, 0, 0.15))
    ancestor, selections = _infer(task, always, start, cpg, portion(progress, 0.15, 0.75))
    resampled = ancestor.resampled(options.bootstrap, options.seed)[1]
    first, *others = (
        _describe(selection, ancestor.tables[k], resampled[:, k], options)
        for k, selection in enumerate(selections)
    )
    progress("Checking the fit", 0.8)
    warnings += first.warnings
    table, blocks = ancestor.tables[0], windows.blocks.shape[0]
    result = Result(
        software=Software(),
        options=options,
        input=counts.input,
        counts=dict(zip(words(3), _rounded(table).tolist(), strict=True)),
        models=first.models,
        stop_reason=selections[0].stop_reason,
        left_out=selections[0].left_out(),
        observed=describe_composition(table),
        warnings=warnings,
    )
    if options.method == "robust":
        factors, weights = (
            ancestor.model.factors(ancestor.point.values)[0],
            ancestor.model.class_weights,
        )
        spread = np.sqrt(weights @ (factors - 1) ** 2) if ancestor.point.values[-1] else 0
        result.robust = Robust(applied=["ages", "by_block"], age_cv=spread, blocks=blocks)
    if trio:
        _add_trio(result, trio, windows, first, others[0])
    else:
        chosen, modeled = always | _chosen(selections), _processes(ancestor)
        reported = ancestor
        if chosen != modeled:
            reported = task.fit(chosen, ancestor, portion(progress, 0.85, 0.95))
        _add_tree(result, reported, is_inferred=given.newick is None)
    by_group = _block_tables(ancestor, counts.grouped, trio) if counts.grouped else None
    return Analysis(result, counts, first.replicates, blocks=by_group)


def _block_tables(ancestor: AncestorFit, grouped: Grouped, trio: TrioCounts | None) -> BlockTables:
    """The daughter's expected counts in each block of the groups. They include the block's pull on
    the ancestor's model, so a group's sum is one Newton step toward a fit of that group alone."""
    keys, blocks = grouped.numbered_blocks()
    blocks = _by_window(blocks, np.flatnonzero(np.bincount(blocks.cell))) if trio else blocks
    daughter = replace(ancestor, lineages=ancestor.lineages[:1], progress=silent)
    tables, chain = daughter.influence_of(ancestor.windows.matrix(blocks))[1], ancestor.chain(0)
    return BlockTables(chain, [Clusters(_folded(chain, tables[:, 0]), keys >> PLACE_BITS)])


def _as_tree(trio: TrioCounts) -> TreeCounts:
    cells = np.flatnonzero(np.bincount(trio.blocks.cell))
    triplets = (cells[:, None] >> np.array([12, 6, 0]) & 63).astype(np.uint8)
    species = trio.daughter, trio.sister, trio.outgroup
    daughter, sister, outgroup = map(Node, species)
    tree = Node("", (Node("", (daughter, sister)), outgroup))
    return TreeCounts(species, triplets, _by_window(trio.blocks, cells), tree.newick())


def _by_window(blocks: Groups, cells: Ints) -> Groups:
    places = np.zeros(cells[-1] + 1, np.int64)
    places[cells] = range(len(cells))
    return replace(blocks, cell=places[blocks.cell])


def _tree_of(counts: TreeCounts, options: Options) -> Node:
    if counts.newick:
        return parse_newick(counts.newick)
    sites = counts.blocks.total(len(counts.triplets)).astype(float)
    apart = distances(pair_tables(counts.triplets, sites))
    # Two species without a common site are about as far apart as the further is from a third.
    apart = np.where(np.isnan(apart), np.fmin.reduce(np.maximum(apart[:, None], apart), 2), apart)
    for one, other in np.argwhere(np.isnan(apart))[:1]:
        raise OptionError(
            f"No tree can be inferred, since {counts.species[one]} and {counts.species[other]} "
            "have no site in common, nor a species that each has one with. Give a tree.",
            option="tree",
        )
    assert options.outgroup
    return neighbor_joining(counts.species, apart).rooted_at(options.outgroup)


def _plan(
    windows: Windows,
    always: set[int],
    options: Options,
    file: str,
    is_trio: bool,
    progress: Progress,
) -> tuple[_Task, AncestorFit | None]:
    """Which branch has which rates, and the fit that it took to decide that."""
    if is_trio:
        return _Task(windows, ["stem", "own", "own", "own"], [[1], [2]], options, file), None
    nodes, at_root = windows.nodes, windows.at_root
    daughters = [k for k, node in enumerate(nodes) if node.tips == (options.daughter,)]
    if at_root[daughters].any():
        raise OptionError(
            f"{options.daughter} branches off at the root, where the direction of a change cannot "
            "be told. Name another, or add a more distant species.",
            option="daughter",
        )
    lineages = [daughters or np.flatnonzero(~at_root).tolist()]
    task = _Task(windows, ["shared"] * len(nodes), lineages, options, file)
    kinds, shared = list(task.kinds), None
    if options.branch_rates == "own":
        shared = task.fit(always, None, progress)
        lengths = (exposures(shared) * shared.model.rates(shared.point.values)).sum(axis=1)
        lengths[at_root] = lengths[at_root].sum()
        enough = lengths * windows.pruning.sites >= FEWEST_SUBSTITUTIONS
        kinds = ["own" if each else "fixed" for each in enough]
        if at_root.any():
            kinds[max(np.flatnonzero(at_root), key=lambda k: len(nodes[k].tips))] = "stem"
    for daughter in daughters:
        kinds[daughter] = "own"
    return replace(task, kinds=kinds), shared


def _infer(
    task: _Task,
    always: set[int],
    ancestor: AncestorFit | None,
    first: list[int],
    progress: Progress,
) -> tuple[AncestorFit, list[Selection]]:
    modeled, remaining = set(always), 1.0
    while True:
        ancestor = task.fit(modeled, ancestor, portion(progress, 1 - remaining, 1 - remaining / 2))
        remaining /= 2
        # Scaling is slow, and needless while even a quick look finds a process to add.
        for scaled in (False, True):
            progress("Selecting neighbor processes", 1 - remaining)
            selections = [
                _select(ancestor, k, task.options, first, scaled) for k in range(len(task.lineages))
            ]
            if not _chosen(selections) <= modeled:
                break
        else:
            return ancestor, selections
        modeled |= _chosen(selections)


def _chosen(selections: Sequence[Selection]) -> set[int]:
    lasts = [each.fits[-1] for each in selections]
    return {int(i) for last in lasts for i in last.index[last.chain.singles :]}


def _processes(ancestor: AncestorFit) -> set[int]:
    symmetric = ancestor.model.symmetric
    added = ancestor.model.parameters[single_count(symmetric) :]
    return set(map(parameters(symmetric).index, added))


def _select(
    ancestor: AncestorFit, lineage: int, options: Options, first: list[int], scaled: bool
) -> Selection:
    """Expected counts are less certain than observed ones, and neighboring windows overlap. With
    `scaled`, −2 log λ is corrected for that.
    """
    chain, inflation = ancestor.chain(lineage), None
    if scaled:
        blocks = _folded(chain, ancestor.influence[1][:, lineage])
        inflation = partial(Step.inflation_among, blocks=blocks)
    counts = chain.fold(ancestor.tables[lineage])
    return select(chain, counts, options, inflation=inflation, first=first)


def _describe(selection: Selection, table: Floats, resampled: Floats, options: Options) -> _Lineage:
    last = selection.fits[-1]
    runs = [_folded(last.chain, resampled)] if len(resampled) else []
    models, replicates = describe_models(selection, table, runs, options.bootstrap, silent)
    for model in models:
        # The deviance and its kin hold only for counts that were observed.
        model.fit = None
    whole = _rounded(table)
    warnings = [
        *checks.data_notices(last, whole.astype(float)),
        *checks.model_notices(models, options.bootstrap),
        *(weak_process_notices(selection) if options.method == "paper" else []),
    ]
    if not isinstance(last.chain, Pooled):
        site_table = np.vstack([np.zeros((FIVEMERS, 4), dtype=np.int64), whole])
        warnings += checks.approximation_notices(
            selection, models, site_table, options.threshold, advice=_APPROXIMATION_ADVICE
        )
    return _Lineage(models, replicates, warnings)


def _add_trio(
    result: Result, trio: TrioCounts, windows: Windows, daughter: _Lineage, sister: _Lineage
) -> None:
    apart = differences(windows.pairs)
    result.trio = Trio(
        daughter=trio.daughter,
        sister=trio.sister,
        outgroup=trio.outgroup,
        sister_models=sister.models,
        differences=Differences(
            daughter_sister=apart[0, 1], daughter_outgroup=apart[0, 2], sister_outgroup=apart[1, 2]
        ),
        blocks=windows.blocks.shape[0],
    )
    result.warnings += [
        Notice(code=f"sister_{notice.code}", message=f"On the sister's branch: {notice.message}")
        for notice in sister.warnings
        if notice not in daughter.warnings
    ]


def _add_tree(result: Result, ancestor: AncestorFit, *, is_inferred: bool) -> None:
    windows = ancestor.windows
    result.branches = describe_branches(ancestor, result.options)
    lengths = {n.tips: b.length for n, b in zip(windows.nodes, result.branches, strict=True)}
    result.tree = TreeFit(
        newick=windows.tree.with_lengths(lengths).newick(),
        inferred=is_inferred,
        species=list(windows.tree.tips),
        blocks=windows.blocks.shape[0],
    )


def _folded(chain: Chain, tables: Floats) -> Floats:
    return np.array([chain.fold(table) for table in tables])


def _rounded(table: Floats) -> Ints:
    """Whole numbers that add up to the sites: the largest remainders are rounded up."""
    whole = np.floor(table).astype(np.int64)
    missing = round(table.sum()) - int(whole.sum())
    whole.flat[np.argsort(whole - table, axis=None, kind="stable")[:missing]] += 1
    return whole
