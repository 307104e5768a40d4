"""From the windows of three species to the result.

The ancestor is fitted by maximum likelihood. The paper's analysis then runs, for each sister, on
the counts expected under the ancestor's posterior. A process that it selects joins the ancestor's
model and all is done again, so that no reported process is one that the ancestor was blind to.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dinucfit.core.analysis import Analysis
from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.bases import words
from dinucfit.core.counts import FIVEMERS, Counts
from dinucfit.core.errors import InputError
from dinucfit.core.inference import cautions
from dinucfit.core.inference.approximation import approximation_notices
from dinucfit.core.inference.columns import describe_models
from dinucfit.core.inference.composition import describe_composition
from dinucfit.core.inference.selection import Selection, select
from dinucfit.core.model.chain import Chain, chain_for
from dinucfit.core.options import Options
from dinucfit.core.phylo.ancestor import AncestorFit, fit_ancestor
from dinucfit.core.phylo.checks import check_species, refuse_too_few, weak_process_notices
from dinucfit.core.phylo.scaling import statistic_scales
from dinucfit.core.phylo.windows import DAUGHTER, OUTGROUP, SISTER, Windows
from dinucfit.core.processes import CPG, parameter_index
from dinucfit.core.progress import Progress, portion, silent
from dinucfit.core.result.base import Notice
from dinucfit.core.result.document import Result, Software
from dinucfit.core.result.models import Model
from dinucfit.core.result.outgroup import Differences, Trio

_APPROXIMATION_ADVICE = "With an outgroup this cannot be removed; allow for it when you quote it."


@dataclass(frozen=True)
class _Lineage:
    models: list[Model]
    replicates: list[Floats]
    warnings: list[Notice]


def analyze_trio(counts: Counts, options: Options, progress: Progress = silent) -> Analysis:
    trio, file = counts.trio, ", ".join(file.name for file in counts.input.files[:3])
    if trio is None:
        raise ValueError("These counts are not of three species.")
    refuse_too_few(trio.blocks, file)
    windows = Windows(trio.blocks)
    warnings = [*counts.warnings, *check_species(windows, trio, file)]

    ancestor, selections = _infer(windows, options, file, portion(progress, 0, 0.25))
    resampled = []
    for done, tables in enumerate(ancestor.resampled_tables(options.bootstrap, options.seed)):
        progress("Bootstrapping", 0.25 + 0.7 * done / options.bootstrap)
        if tables is not None:
            resampled.append(tables)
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
    return Analysis(result, counts, daughter.replicates)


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
    chain = chain_for(options.symmetric)
    scales = None
    if scaled:
        scales = partial(statistic_scales, blocks=_folded(chain, ancestor.block_tables[:, species]))
    return select(chain, chain.fold(ancestor.tables[species]), options, scales=scales, first=first)


def _describe(
    ancestor: AncestorFit,
    species: int,
    selection: Selection,
    resampled: list[Floats],
    options: Options,
) -> _Lineage:
    last, table = selection.fits[-1], ancestor.tables[species]
    runs = [_folded(last.chain, np.array(resampled)[:, species])] if resampled else []
    models, replicates = describe_models(selection, table, runs, options.bootstrap, silent)
    for model in models:
        # The deviance and its kin hold only for counts that were observed.
        model.fit = None
    whole = _rounded(table, ancestor.windows)
    site_table = np.vstack([np.zeros((FIVEMERS, 4), dtype=np.int64), whole])
    warnings = [
        *cautions.data_notices(last, whole.astype(float)),
        *cautions.model_notices(models, options.bootstrap),
        *weak_process_notices(selection),
        *approximation_notices(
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
