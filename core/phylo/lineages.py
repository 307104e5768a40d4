"""Which branch has which rates, and the fit of the hidden ancestors under that plan."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.options import Options
from dinucfit.core.phylo.ancestor import AncestorFit, Windows, maximum
from dinucfit.core.phylo.branches import exposures
from dinucfit.core.phylo.rates import Kind, TreeModel
from dinucfit.core.processes import parameter_at
from dinucfit.core.progress import Progress, portion

# A branch with fewer substitutions gets no rates of its own.
FEWEST_SUBSTITUTIONS = 200


@dataclass(frozen=True)
class TreePlan:
    """What to fit to the windows of a tree."""

    windows: Windows
    kinds: list[Kind]
    # Each lists the branches whose expected counts make one table.
    lineages: list[list[int]]
    options: Options
    # The input, as an error names it.
    file: str

    def try_fit(
        self,
        processes: Collection[int],
        before: AncestorFit | None,
        progress: Progress,
        speed: float = 1,
    ) -> AncestorFit | None:
        """Return the fit with these neighbor processes on every branch, if it converges.

        It starts from the rates of an earlier fit, times `speed`.
        """
        windows, options = self.windows, self.options
        near = speed * before.model.rates(before.point.values) if before else windows.rough_rates()
        added = [parameter_at(i, options.symmetric) for i in sorted(processes)]
        model = TreeModel(self.kinds, added, options.symmetric, options.method == "robust", near)
        model.start[:64] = windows.frequencies()
        if before:
            model.start[-1] = before.point.values[-1]
        if before and before.windows is windows:
            model.start[:64] = before.point.values[:64]
        if (point := maximum(windows.pruning, model, progress)) is None:
            return None
        return AncestorFit(windows, model, point, self.lineages, portion(progress, 1, 1))

    def fit(
        self, processes: Collection[int], before: AncestorFit | None, progress: Progress
    ) -> AncestorFit:
        """Return the same, or raise if it does not converge."""
        if found := self.try_fit(processes, before, progress):
            return found
        raise InputError(
            "The fit of the hidden ancestor did not converge. Add more sequence, choose closer "
            "species, or fit fewer processes.",
            code="not_converged",
            file=self.file,
        )


def plan_trio(windows: Windows, options: Options, file: str) -> TreePlan:
    """Return the plan for ((daughter, sister), outgroup), in which each sister is a lineage."""
    return TreePlan(windows, ["stem", "own", "own", "own"], [[1], [2]], options, file)


def plan_tree(
    windows: Windows, processes: Collection[int], options: Options, file: str, progress: Progress
) -> tuple[TreePlan, AncestorFit | None]:
    """Return the plan for a tree, and the fit that it took to make it, if any.

    The lineage is the daughter's branch, or else all branches but the two at the root.
    """
    nodes, at_root = windows.nodes, windows.at_root
    daughters = [k for k, node in enumerate(nodes) if node.tips == (options.daughter,)]
    if at_root[daughters].any():
        raise OptionError(
            f"{options.daughter} branches off at the root, where the direction of a change cannot "
            "be told. Name another, or add a more distant species.",
            option="daughter",
        )
    lineages = [daughters or np.flatnonzero(~at_root).tolist()]
    plan = TreePlan(windows, ["shared"] * len(nodes), lineages, options, file)
    kinds, shared = list(plan.kinds), None
    if options.branch_rates == "own":
        shared = plan.fit(processes, None, progress)
        lengths = (exposures(shared) * shared.model.rates(shared.point.values)).sum(axis=1)
        lengths[at_root] = lengths[at_root].sum()
        enough = lengths * windows.pruning.sites >= FEWEST_SUBSTITUTIONS
        kinds = ["own" if each else "fixed" for each in enough]
        if at_root.any():
            kinds[max(np.flatnonzero(at_root), key=lambda k: len(nodes[k].tips))] = "stem"
    for daughter in daughters:
        kinds[daughter] = "own"
    return replace(plan, kinds=kinds), shared
