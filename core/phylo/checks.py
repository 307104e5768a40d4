"""What the windows of several species are refused or doubted for."""

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.counts import Groups, TrioCounts
from dinucfit.core.errors import InputError
from dinucfit.core.inference.selection import Selection
from dinucfit.core.phylo.ancestor import Windows, differences
from dinucfit.core.processes import parameter_index
from dinucfit.core.result.base import Notice

_FEWEST_SITES, _FEWEST_BLOCKS = 200, 10
# Agreement is 1 for identical sequences and 0 for unrelated ones. At equal base frequencies these
# are differences at 30% and at 56% of the sites.
_LOW_AGREEMENT, _LEAST_AGREEMENT = 0.6, 0.25
# The false processes that regional rates caused in simulations added up to 15%.
_WEAK_SHARE = 0.25


def refuse_too_few(blocks: Groups, file: str) -> None:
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


def check_species(windows: Windows, trio: TrioCounts | None, file: str) -> list[Notice]:
    """The warnings on the choice of species. Raises if there is nothing to infer."""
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
    return [*_distance_notices(windows, file), *(_order_notices(apart, trio) if trio else [])]


def weak_process_notices(selection: Selection) -> list[Notice]:
    """For the selected processes that add little to the single-base rate of their change."""
    last, weak = selection.fits[-1], []
    for k in range(len(selection.fits[0].index), len(last.index)):
        process = last.parameters[k].members[0]
        change = f"{process.before[process.changed]}>{process.after[process.changed]}"
        if last.rates[k] < _WEAK_SHARE * last.rates[parameter_index(change, last.chain.symmetric)]:
            weak.append(last.parameters[k])
    if not weak:
        return []
    message = (
        f"{', '.join(each.label for each in weak)} may not be real: the rate is below "
        f"{_WEAK_SHARE:.0%} of the single-base rate that it adds to. With an inferred ancestor, "
        "rates that vary along the genome can cause so small an effect. Confirm it with closer "
        "species, or with method robust, before you report it."
    )
    return [Notice(code="weak_process", message=message, processes=[each.id for each in weak])]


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


def _order_notices(apart: Floats, trio: TrioCounts) -> list[Notice]:
    between, outside, nearest = apart[0, 1], apart[:2, 2].min(), int(apart[:2, 2].argmin())
    if outside >= between:
        return []
    name = (trio.daughter, trio.sister)[nearest]
    message = (
        f"The outgroup {trio.outgroup} is closer to {name} (they differ at {outside:.2%} of the "
        f"sites) than {trio.daughter} and {trio.sister} are to each other ({between:.2%}). Unless "
        "one sister evolves much faster, it is no outgroup, and some changes are then read "
        "backward in time. Choose an outgroup that split off before the two sisters did."
    )
    swap = nearest == 0
    return [
        Notice(
            code="outgroup_too_close",
            message=message,
            remedy={"sister": trio.outgroup, "outgroup": trio.sister} if swap else None,
        )
    ]
