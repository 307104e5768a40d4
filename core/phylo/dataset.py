"""The evidence where the ancestor is hidden, after the idea of Duret and Arndt (2008).

The ancestors are fitted by maximum likelihood. The evidence is the counts that a *lineage*, which
is one branch or several, is expected to have under their posterior. A process that is selected on
it joins the ancestors' model and all is done again, so that no reported process is one that the
ancestors were blind to. A trio is the tree ((daughter, sister), outgroup).
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dinucfit.core.analysis import Row
from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.counts import FIVEMERS, MISSING, PLACE_BITS, Counts, Grouped, Groups, TreeCounts
from dinucfit.core.errors import OptionError
from dinucfit.core.inference.dataset import Dataset, Lineage, Part
from dinucfit.core.inference.evidence import Evidence, arrange_by_group
from dinucfit.core.inference.quantities import cpg_parameters
from dinucfit.core.inference.selection import Selection, select
from dinucfit.core.inference.sites import refuse_wide_motifs
from dinucfit.core.model.chain import Chain
from dinucfit.core.options import Options
from dinucfit.core.phylo.ancestor import AncestorFit, Windows, differences, distances, pair_tables
from dinucfit.core.phylo.branches import describe_branches
from dinucfit.core.phylo.lineages import plan_tree, plan_trio
from dinucfit.core.phylo.species import judge_species, refuse_too_few
from dinucfit.core.processes import parameter_index
from dinucfit.core.progress import Progress, portion
from dinucfit.core.result.document import Differences, Result, Robust, TreeFit, Trio
from dinucfit.core.trees import Node, neighbor_joining, parse_newick

# Up to so many groups each get ancestors of their own. More are sorted into classes of speed,
# each of which spans this factor, or more if there would be too many.
_MOST_CLASSES, _SPAN_OF_CLASS = 8, 1.3


class Inferred(Dataset):
    """The counts of a trio or of a tree."""

    def __init__(self, counts: Counts, options: Options, progress: Progress) -> None:
        self.counts, self.options = counts, options
        species, file = counts.trio or counts.tree, self.file_names
        assert species
        refuse_too_few(species.blocks, file)
        refuse_wide_motifs(options, "An ancestor is inferred from three columns. Give a known one")
        given = self._tree_counts(species.blocks)
        windows = Windows(_tree_of(given, options), given.species, given.triplets, given.blocks)
        self.species_notices = judge_species(windows, counts.trio, file)

        # The ancestors always know the included processes, and all but always that of CpG.
        self._processes = {parameter_index(text, options.symmetric) for text in options.include}
        cpg = set(cpg_parameters(options.symmetric))
        self._processes |= cpg if counts.trio or options.max_processes else set()
        self.measures_cpg = cpg <= self._processes
        self._plan, start = plan_trio(windows, options, file), None
        if counts.tree:
            planning = portion(progress, 0, 0.2)
            self._plan, start = plan_tree(windows, self._processes, options, file, planning)
        self._infer(start, portion(progress, 0.2, 1))

    def _tree_counts(self, blocks: Groups) -> TreeCounts:
        """Return some blocks as the counts of a tree, with only the windows that they have."""
        cells = np.flatnonzero(np.bincount(blocks.cell))
        places = np.zeros(cells[-1] + 1, np.int64)
        places[cells] = range(len(cells))
        blocks = replace(blocks, cell=places[blocks.cell])
        if tree := self.counts.tree:
            return replace(tree, triplets=tree.triplets[cells], blocks=blocks)
        trio = self.counts.trio
        assert trio
        triplets = (cells[:, None] >> np.array([12, 6, 0]) & 63).astype(np.uint8)
        species = trio.daughter, trio.sister, trio.outgroup
        daughter, sister, outgroup = map(Node, species)
        newick = Node("", (Node("", (daughter, sister)), outgroup)).newick()
        return TreeCounts(species, triplets, blocks, newick)

    def _infer(self, ancestor: AncestorFit | None, progress: Progress) -> None:
        """Fit the ancestors and select, in turn, until the selection finds no new process."""
        remaining = 1.0
        while True:
            fitting = portion(progress, 1 - remaining, 1 - remaining / 2)
            ancestor = self._ancestor = self._plan.fit(self._processes, ancestor, fitting)
            remaining /= 2
            # Clusters are slow to make, and needless while even a quick look finds a process.
            for is_clustered in False, True:
                progress("Selecting neighbor processes", 1 - remaining)
                lineages = range(len(ancestor.lineages))
                self.lineages = [self._select(ancestor, k, is_clustered) for k in lineages]
                chosen = _neighbor_processes([each.selection for each in self.lineages])
                if not chosen <= self._processes:
                    break
            else:
                return
            self._processes |= chosen

    def _select(self, ancestor: AncestorFit, lineage: int, is_clustered: bool) -> Lineage:
        chain, table = ancestor.chain(ancestor.lineages[lineage]), ancestor.tables[lineage]
        evidence = Evidence(chain, chain.fold(table)[None])
        if is_clustered:
            blocks = chain.fold_each(ancestor.influence[1][:, lineage])
            evidence = replace(evidence, clusterings={"block": blocks[None]})
        site_table = np.vstack([np.zeros((FIVEMERS, 4), np.int64), _rounded(table)])
        return Lineage(evidence, select(evidence, self.options), table, site_table)

    def _split(self, grouped: Grouped, chosen: Ints, chain: Chain) -> list[Part]:
        """Return a part for each class of speed.

        Ancestors that were fitted to all groups together would pull the groups toward each other.
        So each class gets its own, and a group's counts include its pull on those of its class.
        That is one Newton step toward a fit of the group alone, from close by.
        """
        given = self._tree_counts(grouped.blocks)
        middles = np.where(given.triplets < MISSING, 1 << (given.triplets >> 2 & 3), 0)
        bases = np.bitwise_or.reduce(middles, axis=1)
        is_variable = (bases & bases - 1 > 0)[given.blocks.cell]
        variable = np.bincount(given.blocks.group >> PLACE_BITS, given.blocks.count * is_variable)
        speeds = (
            (variable[chosen] + 1) / grouped.sites[chosen] / (variable.sum() / grouped.sites.sum())
        )
        classes = np.arange(len(chosen))
        if len(chosen) > _MOST_CLASSES:
            logs = np.log(speeds / speeds.min())
            classes = logs // max(np.log(_SPAN_OF_CLASS), logs.max() / (_MOST_CLASSES - 0.01))
        parts = []
        for each in np.unique(classes):
            groups, speed = chosen[classes == each], float(speeds[classes == each].mean())
            parts.append(
                Part(groups, partial(self._of_class, grouped, groups, speed, chain.symmetric))
            )
        return parts

    def _of_class(
        self, grouped: Grouped, groups: Ints, speed: float, symmetric: bool, progress: Progress
    ) -> Evidence | None:
        own = self._tree_counts(grouped.blocks_of(groups))
        windows = Windows(self._plan.windows.tree, own.species, own.triplets, own.blocks)
        plan = replace(self._plan, windows=windows, lineages=self._plan.lineages[:1])
        if not windows.pruning.sites[plan.lineages[0]].any():
            return None
        if not (ancestor := plan.try_fit(self._processes, self._ancestor, progress, speed)):
            return None
        chain = ancestor.chain(plan.lineages[0], symmetric=symmetric)
        tables = chain.fold_each(ancestor.influence[1][:, 0])
        by_block = arrange_by_group(tables, np.unique(own.blocks.group) >> PLACE_BITS)
        return Evidence.of_clusters(chain, {"block": by_block})

    def count_sites(self, grouped: Grouped, groups: Ints, fitted: Ints) -> Ints:
        """On a tree a group has only the windows that hold the daughter."""
        tree, daughter = self.counts.tree, self.options.daughter
        if not (tree and daughter):
            return grouped.sites[groups]
        has_daughter = tree.triplets[grouped.blocks.cell, tree.species.index(daughter)] < MISSING
        sites = np.bincount(grouped.blocks.group >> PLACE_BITS, grouped.blocks.count * has_daughter)
        return sites[groups].astype(np.int64)

    def complete(self, result: Result, progress: Progress) -> Iterable[Row] | None:
        """Add the trio or the tree with its branches, and how much the rates vary among sites."""
        ancestor, trio = self._ancestor, self.counts.trio
        windows, model, values = ancestor.windows, ancestor.model, ancestor.point.values
        blocks = windows.blocks.shape[0]
        if self.options.method == "robust":
            variance = (
                model.class_weights @ (model.factors(values)[0] - 1) ** 2 if values[-1] else 0
            )
            result.robust = Robust(
                applied=["ages", "by_block"], age_cv=variance**0.5, blocks=blocks
            )
        if trio:
            sisters, to_daughter, to_sister = differences(windows.pairs)[np.triu_indices(3, 1)]
            result.trio = Trio(
                daughter=trio.daughter,
                sister=trio.sister,
                outgroup=trio.outgroup,
                sister_models=[],
                differences=Differences(
                    daughter_sister=sisters,
                    daughter_outgroup=to_daughter,
                    sister_outgroup=to_sister,
                ),
                blocks=blocks,
            )
        if not trio or self.options.branch_rates == "own":
            progress("Describing the branches", 0)
            result.branches = describe_branches(
                ancestor,
                self.lineages,
                with_cpg_ratio=self.measures_cpg,
                with_test=self.options.branch_rates == "own",
            )
            lengths = {
                n.tips: b.length for n, b in zip(windows.nodes, result.branches, strict=True)
            }
            result.tree = TreeFit(
                newick=windows.tree.with_lengths(lengths).newick(),
                inferred=bool(self.counts.tree and not self.counts.tree.newick),
                species=list(windows.tree.tips),
                blocks=blocks,
            )
        return None


def _neighbor_processes(selections: Sequence[Selection]) -> set[int]:
    """Return the processes that the ancestors must know.

    Expected counts lean toward the ancestors' model. So that a motif does not confirm its own
    letters that way, they also know the best simpler motif of its step.
    """
    lasts = [each.fits[-1] for each in selections]
    numbers = {int(i) for last in lasts for i in last.index[last.chain.singles :]}
    for selection in selections:
        for step in selection.steps[: len(selection.fits) - 1]:
            changes = [step.parent.chain.parameter(i).spelled.single for i in step.index[:, -1]]
            is_simpler = (step.penalties < step.penalties[0]) & [c == changes[0] for c in changes]
            numbers |= set(step.index[is_simpler, -1][:1].tolist())
    return numbers


def _tree_of(counts: TreeCounts, options: Options) -> Node:
    """Return the given tree, or else that of neighbor joining, rooted at the outgroup."""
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


def _rounded(table: Floats) -> Ints:
    """Return whole numbers that add up to the sites: the largest remainders are rounded up."""
    whole = np.floor(table).astype(np.int64)
    missing = round(table.sum()) - int(whole.sum())
    whole.flat[np.argsort(whole - table, axis=None, kind="stable")[:missing]] += 1
    return whole
