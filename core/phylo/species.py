"""What the windows of several species are refused or doubted for."""

import numpy as np

from dinucfit.core.counts import Groups, TrioCounts
from dinucfit.core.errors import InputError
from dinucfit.core.naming import listed
from dinucfit.core.phylo.ancestor import Windows, differences
from dinucfit.core.result.base import Notice

_FEWEST_SITES, _FEWEST_BLOCKS = 200, 10
# Agreement is 1 for identical sequences and 0 for unrelated ones. At equal base frequencies these
# are differences at 30% and at 56% of the sites.
_LOW_AGREEMENT, _LEAST_AGREEMENT = 0.6, 0.25


def refuse_too_few(blocks: Groups, file: str) -> None:
    """Raise unless there are enough sites for a fit, and enough blocks for its errors."""
    if (sites := int(blocks.count.sum())) < _FEWEST_SITES:
        raise InputError(
            f"Only {sites} sites can be used, and a fit with an outgroup or a tree needs at least "
            f"{_FEWEST_SITES}. A site needs three columns in a row with A, C, G or T, in all of a "
            "trio or in two species of a tree. Give more aligned sequence, ideally 100,000 sites "
            "or more.",
            code="too_little_data",
            file=file,
        )
    if len(np.unique(blocks.group[blocks.count > 0])) < _FEWEST_BLOCKS:
        raise InputError(
            f"The counts are in fewer than {_FEWEST_BLOCKS} blocks, too few to tell their errors. "
            "Count the alignment again with `dinucfit count`.",
            code="too_few_units",
            file=file,
        )


def judge_species(windows: Windows, trio: TrioCounts | None, file: str) -> list[Notice]:
    """Return the warnings on the choice of species, or raise if there is nothing to infer."""
    apart, tips = differences(windows.pairs), windows.tree.tips
    # The direction of a change is not known on a branch at the root.
    measured = np.isin(tips, [n.name for n in windows.tree.children if windows.at_root.any()])
    if not (apart[~measured][:, ~measured] > 0).any():
        names = [tip for tip, at_root in zip(tips, measured, strict=True) if not at_root]
        raise InputError(
            f"{', '.join(names[:-1])} and {names[-1]} are identical at all {windows.total:,.0f} "
            "sites, so there is no substitution to measure. Choose a more distant sister.",
            code="identical_sequences",
            file=file,
        )
    return [*_distance_notices(windows, file), *_root_notices(windows, trio)]


def _distance_notices(windows: Windows, file: str) -> list[Notice]:
    """A trio is judged by its most distant pair. In a larger tree other species bridge such a
    distance, so it is judged by the species that is furthest from its nearest relative."""
    pairs, tips, apart = windows.pairs, windows.tree.tips, differences(windows.pairs)
    sites = pairs.sum(axis=(2, 3))
    alike = (pairs.sum(axis=2) * pairs.sum(axis=3)).sum(axis=2) / np.maximum(sites, 1) ** 2
    # Cohen's kappa of the middle bases.
    agreements = np.where(sites > 0, 1 - apart / np.maximum(1 - alike, 1e-12), -np.inf)
    np.fill_diagonal(agreements, -np.inf)
    partners = agreements.argmax(axis=1)
    if len(tips) == 3:
        partners = np.where(np.isfinite(agreements), agreements, np.inf).argmin(axis=1)
    worst = int(agreements[range(len(tips)), partners].argmin())
    first, second = sorted((worst, int(partners[worst])))
    agreement = agreements[first, second]
    fact = f"{tips[first]} and {tips[second]} differ at {apart[first, second]:.0%} of the sites"
    if agreement < _LEAST_AGREEMENT:
        raise InputError(
            f"{fact}, nearly as many as if they were unrelated, so the ancestor cannot be "
            "inferred. Check that the rows are aligned, and choose closer species.",
            code="saturated",
            file=file,
        )
    if agreement >= _LOW_AGREEMENT:
        return []
    message = (
        f"{fact}. At this distance the inferred ancestor leans heavily on the model, which knows "
        "neither conserved sites nor alignment errors, and the rates can be off by more than "
        "their errors. Choose closer species if you can."
    )
    return [Notice(code="distant_species", message=message)]


def _root_notices(windows: Windows, trio: TrioCounts | None) -> list[Notice]:
    """Return a warning if one side of the root is no outgroup to the other.

    The other side splits in two. A true outgroup split off before that, so it is further from
    each part than the parts are from each other.
    """
    tree, apart = windows.tree, differences(windows.pairs)

    def mean_difference(one: tuple[str, ...], other: tuple[str, ...]) -> float:
        pairs = apart[np.ix_(np.isin(tree.tips, one), np.isin(tree.tips, other))]
        return float(np.nanmean(pairs)) if np.isfinite(pairs).any() else np.nan

    for outgroup, ingroup in (tree.children, tree.children[::-1]) if windows.at_root.any() else ():
        parts = [child.tips for child in ingroup.children]
        for near in sorted(parts, key=lambda part: mean_difference(outgroup.tips, part)):
            rest = tuple(tip for tip in ingroup.tips if tip not in near)
            outside, between = mean_difference(outgroup.tips, near), mean_difference(near, rest)
            if not outside < between:
                continue
            message = (
                f"The outgroup {listed(outgroup.tips)} is closer to {listed(near)} (they differ at "
                f"{outside:.2%} of the sites) than that is to {listed(rest)} ({between:.2%}). "
                "Unless one lineage evolves much faster, it is no outgroup, and some changes are "
                "then read backward in time, which can move every rate and the stationary GC "
                "content by any amount. Choose an outgroup that split off before all the others."
            )
            notice = Notice(code="outgroup_too_close", message=message)
            if trio and near == (trio.daughter,):
                notice.remedy = {"sister": trio.outgroup, "outgroup": trio.sister}
            return [notice]
    return []
