"""From the windows of three species to the result, after the idea of Duret and Arndt (2008).

The ancestor is fitted by maximum likelihood. The paper's analysis then runs, for each sister, on
the counts expected under the ancestor's posterior. A process that it selects joins the ancestor's
model and all is done again, so that no reported process is one that the ancestor was blind to.
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.bases import words
from dinucfit.core.counts import FIVEMERS, PLACE_BITS, Counts, Grouped, Groups, TrioCounts
from dinucfit.core.errors import InputError
from dinucfit.core.inference import checks
from dinucfit.core.inference.analysis import Analysis
from dinucfit.core.inference.estimates import describe_composition, describe_models
from dinucfit.core.inference.groups import BlockTables, Clusters
from dinucfit.core.inference.selection import Selection, Step, select
from dinucfit.core.model.chain import Chain, chain_for
from dinucfit.core.options import Options
from dinucfit.core.phylo.ancestor import (
    DAUGHTER,
    OUTGROUP,
    SISTER,
    AncestorFit,
    Windows,
    fit_ancestor,
)
from dinucfit.core.processes import CPG, parameter_index
from dinucfit.core.progress import Progress, portion, silent
from dinucfit.core.result.base import Notice
from dinucfit.core.result.document import Differences, Model, Result, Software, Trio

_APPROXIMATION_ADVICE = "With an outgroup this cannot be removed; allow for it when you quote it."

_FEWEST_SITES, _FEWEST_BLOCKS = 200, 10
# Agreement is 1 for identical sequences and 0 for unrelated ones. At equal base frequencies these
# are differences at 30% and at 56% of the sites.
_LOW_AGREEMENT, _LEAST_AGREEMENT = 0.6, 0.25
# The false processes that regional rates caused in simulations added up to 15%.
_WEAK_SHARE = 0.25


@dataclass(frozen=True)
class _Lineage:
    models: list[Model]
    replicates: list[Floats]
    warnings: list[Notice]


def analyze_trio(counts: Counts, options: Options, progress: Progress = silent) -> Analysis:
    trio, file = counts.trio, ", ".join(file.name for file in counts.input.files[:3])
    if trio is None:
        raise ValueError("These counts are not of three species.")
    _refuse_too_few(trio.blocks, file)
    windows = Windows(trio.blocks)
    warnings = [*counts.warnings, *_check_species(windows, trio, file)]

    ancestor, selections = _infer(windows, options, file, portion(progress, 0, 0.25))
    resampled = ancestor.resampled_tables(
        options.bootstrap, options.seed, portion(progress, 0.25, 0.95)
    )
    progress("Checking the fit", 0.95)
    daughter, sister = (
        _describe(ancestor, k, selections[k], resampled, options) for k in (DAUGHTER, SISTER)
    )
    warnings += daughter.warnings
    warnings += [
        Notice(code=f"sister_{notice.code}", message=f"On the sister's branch: {notice.message}")
        for notice in sister.warnings
        if notice not in daughter.warnings
    ]

    table = ancestor.tables[DAUGHTER]
    result = Result(
        software=Software(),
        options=options,
        input=counts.input,
        counts=dict(zip(words(3), _rounded(table, windows).tolist(), strict=True)),
        models=daughter.models,
        stop_reason=selections[DAUGHTER].stop_reason,
        left_out=selections[DAUGHTER].left_out(),
        observed=describe_composition(table),
        trio=Trio(
            daughter=trio.daughter,
            sister=trio.sister,
            outgroup=trio.outgroup,
            sister_models=sister.models,
            differences=Differences(
                daughter_sister=windows.difference(DAUGHTER, SISTER),
                daughter_outgroup=windows.difference(DAUGHTER, OUTGROUP),
                sister_outgroup=windows.difference(SISTER, OUTGROUP),
            ),
            blocks=windows.blocks.shape[0],
        ),
        warnings=warnings,
    )
    blocks = _block_tables(ancestor, counts.grouped, options) if counts.grouped else None
    return Analysis(result, counts, daughter.replicates, blocks=blocks)


def _block_tables(ancestor: AncestorFit, grouped: Grouped, options: Options) -> BlockTables:
    """The daughter's expected counts in each block of the groups. They include the block's pull on
    the ancestor's model, so a group's sum is one Newton step toward a fit of that group alone."""
    keys, blocks = grouped.numbered_blocks()
    tables = replace(ancestor, windows=Windows(blocks)).block_tables[:, DAUGHTER]
    chain = chain_for(options.symmetric)
    return BlockTables(chain, [Clusters(_folded(chain, tables), keys >> PLACE_BITS)])


def _infer(
    windows: Windows, options: Options, file: str, progress: Progress
) -> tuple[AncestorFit, list[Selection]]:
    chain = chain_for(options.symmetric)
    cpg = sorted({parameter_index(text, chain.symmetric) for text in (CPG, "CG>TG")})
    modeled = {*cpg, *(parameter_index(text, chain.symmetric) for text in options.include)}
    remaining = 1.0
    while True:
        progress("Inferring the ancestor", 1 - remaining)
        added = [chain.parameters[i] for i in sorted(modeled)]
        ancestor = fit_ancestor(windows, added, chain.symmetric)
        if ancestor is None:
            raise InputError(
                "The fit of the hidden ancestor did not converge. Add more sequence, choose "
                "closer species, or fit fewer processes.",
                code="not_converged",
                file=file,
            )
        remaining *= 0.6
        # Scaling is slow, and needless while even a quick look finds a process to add.
        for scaled in (False, True):
            progress("Selecting neighbor processes", 1 - remaining)
            selections = [_select(ancestor, k, options, cpg, scaled) for k in (DAUGHTER, SISTER)]
            chosen = {int(i) for each in selections for i in each.fits[-1].index[chain.singles :]}
            if not chosen <= modeled:
                break
        else:
            return ancestor, selections
        modeled |= chosen


def _select(
    ancestor: AncestorFit, species: int, options: Options, first: list[int], scaled: bool
) -> Selection:
    """Expected counts are less certain than observed ones, and neighboring windows overlap. With
    `scaled`, −2 log λ is corrected for that.
    """
    chain = chain_for(options.symmetric)
    inflation = None
    if scaled:
        inflation = partial(
            Step.inflation_among, blocks=_folded(chain, ancestor.block_tables[:, species])
        )
    return select(
        chain, chain.fold(ancestor.tables[species]), options, inflation=inflation, first=first
    )


def _describe(
    ancestor: AncestorFit,
    species: int,
    selection: Selection,
    resampled: Floats,
    options: Options,
) -> _Lineage:
    last, table = selection.fits[-1], ancestor.tables[species]
    runs = [_folded(last.chain, resampled[:, species])] if len(resampled) else []
    models, replicates = describe_models(selection, table, runs, options.bootstrap, silent)
    for model in models:
        # The deviance and its kin hold only for counts that were observed.
        model.fit = None
    whole = _rounded(table, ancestor.windows)
    site_table = np.vstack([np.zeros((FIVEMERS, 4), dtype=np.int64), whole])
    warnings = [
        *checks.data_notices(last, whole.astype(float)),
        *checks.model_notices(models, options.bootstrap),
        *_weak_process_notices(selection),
        *checks.approximation_notices(
            selection, models, site_table, options.threshold, advice=_APPROXIMATION_ADVICE
        ),
    ]
    return _Lineage(models, replicates, warnings)


def _folded(chain: Chain, tables: Floats) -> Floats:
    return np.array([chain.fold(table) for table in tables])


def _rounded(table: Floats, windows: Windows) -> Ints:
    """Whole numbers that add up to the sites: the largest remainders are rounded up."""
    whole = np.floor(table).astype(np.int64)
    missing = int(windows.total) - int(whole.sum())
    whole.flat[np.argsort(whole - table, axis=None, kind="stable")[:missing]] += 1
    return whole


def _refuse_too_few(blocks: Groups, file: str) -> None:
    if (sites := int(blocks.count.sum())) < _FEWEST_SITES:
        raise InputError(
            f"Only {sites} sites can be used, and a fit with an outgroup needs at least "
            f"{_FEWEST_SITES}. A site needs three columns in a row with A, C, G or T in all three "
            "species. Give more aligned sequence, ideally 100,000 sites or more.",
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


def _check_species(windows: Windows, trio: TrioCounts, file: str) -> list[Notice]:
    """The warnings on the choice of species. Raises if there is nothing to infer."""
    if windows.difference(DAUGHTER, SISTER) == 0:
        raise InputError(
            f"{trio.daughter} and {trio.sister} are identical at all {windows.total:,.0f} sites, "
            "so there is no substitution to measure. Choose a more distant sister.",
            code="identical_sequences",
            file=file,
        )
    return [*_distance_notices(windows, trio, file), *_order_notices(windows, trio)]


def _weak_process_notices(selection: Selection) -> list[Notice]:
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
        "species before you report it."
    )
    return [Notice(code="weak_process", message=message, processes=[each.id for each in weak])]


def _distance_notices(windows: Windows, trio: TrioCounts, file: str) -> list[Notice]:
    names = trio.daughter, trio.sister, trio.outgroup
    agreement, (first, second) = min(
        (_agreement(windows, *pair), pair) for pair in combinations(range(3), 2)
    )
    fact = (
        f"{names[first]} and {names[second]} differ at "
        f"{windows.difference(first, second):.0%} of the sites"
    )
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


def _order_notices(windows: Windows, trio: TrioCounts) -> list[Notice]:
    between = windows.difference(DAUGHTER, SISTER)
    nearest = min(DAUGHTER, SISTER, key=lambda species: windows.difference(species, OUTGROUP))
    outside = windows.difference(nearest, OUTGROUP)
    if outside >= between:
        return []
    name = (trio.daughter, trio.sister)[nearest]
    message = (
        f"The outgroup {trio.outgroup} is closer to {name} (they differ at {outside:.2%} of the "
        f"sites) than {trio.daughter} and {trio.sister} are to each other ({between:.2%}). Unless "
        "one sister evolves much faster, it is no outgroup, and some changes are then read "
        "backward in time. Choose an outgroup that split off before the two sisters did."
    )
    swap = nearest == DAUGHTER
    return [
        Notice(
            code="outgroup_too_close",
            message=message,
            remedy={"sister": trio.outgroup, "outgroup": trio.sister} if swap else None,
        )
    ]


def _agreement(windows: Windows, first: int, second: int) -> float:
    """Cohen's kappa of the middle bases."""
    table = windows.pair_table(first, second)
    by_chance = 1 - float(table.sum(axis=0) @ table.sum(axis=1))
    return 1 - windows.difference(first, second) / by_chance if by_chance > 0 else 1.0
