"""The paper's analysis, with the checks on it: from counts of aligned pairs to the result."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from dinucfit.core.arrays import Floats
from dinucfit.core.bases import words
from dinucfit.core.counts import Counts, Groups
from dinucfit.core.errors import OptionError
from dinucfit.core.inference import checks, positions
from dinucfit.core.inference.ages import unequal_ages_notices
from dinucfit.core.inference.bootstrap import resampled_tables
from dinucfit.core.inference.estimates import describe_composition, describe_models
from dinucfit.core.inference.group_fits import BlockTables
from dinucfit.core.inference.selection import select
from dinucfit.core.inference.sites import as_triplets, context_table, group_sites
from dinucfit.core.model.chain import Chain, chain_for
from dinucfit.core.options import Options
from dinucfit.core.progress import Progress, portion
from dinucfit.core.result.document import Result, Software, quoted_index
from dinucfit.core.result.input import Input

Row = Sequence[str | int | float | None]


@dataclass(frozen=True)
class Analysis:
    """The result, and the tables that are too long to be part of it."""

    result: Result
    counts: Counts
    # For each model, a row per bootstrap replicate: its rates, then its stationary GC content.
    # NaN marks what a replicate could not estimate.
    replicates: list[Floats]
    # With `result.landscape`: a header, and then a row for each copy.
    copies: Iterable[Row] | None = None
    # Under `by`, where the method does not fit the groups to their counts as they stand.
    blocks: BlockTables | None = None


def analyze_pairs(counts: Counts, options: Options, progress: Progress) -> Analysis:
    chain = chain_for(options.symmetric, options.context)
    table = context_table(chain, counts.table)
    names = ", ".join(file.name for file in counts.input.files[:3])
    checks.refuse_uninformative(table, chain.width, names)
    warnings = list(counts.warnings)
    if units := _units(chain, counts, options):
        warnings += checks.unit_notices(int(units.group[-1]) + 1, options.resample)

    selection = select(chain, chain.fold(table), options, portion(progress, 0, 0.2))
    fits, last = selection.fits, selection.fits[-1]
    tables = resampled_tables(last.counts, units, options.bootstrap, options.seed)
    models, replicates = describe_models(
        selection, table, tables, options.bootstrap, portion(progress, 0.2, 0.95)
    )

    progress("Checking the fit", 0.95)
    triplets = as_triplets(table)
    warnings += checks.data_notices(last, triplets)
    warnings += checks.selection_notices(selection)
    warnings += checks.model_notices(models, options.bootstrap)
    warnings += unequal_ages_notices(last, counts)

    profile = None
    if counts.profile is not None:
        labels, sites = group_sites(chain, counts.profile)
        profile = positions.describe_profile(last, labels, sites) if last.reliable else None
        for model, fit in zip(models, fits, strict=True):
            positions.add_sd_ratios(model, fit, sites)
        warnings += positions.hot_spot_notices(fits, counts.profile, options.position_ranges)
        if options.bootstrap and options.resample != "position":
            warnings += positions.sd_ratio_notices(models[-1], len(labels))
    warnings += checks.approximation_notices(selection, models, counts.table, options.threshold)
    symmetry, notices = checks.check_symmetry(last, models[-1], table)
    warnings += notices
    if profile and (quoted := fits[quoted_index(models, warnings)]) is not last:
        profile.expected_quoted = positions.describe_profile(quoted, labels, sites).expected

    result = Result(
        software=Software(),
        options=options,
        input=_using(counts.input, int(table.sum())),
        counts=dict(zip(words(3), triplets.astype(int).tolist(), strict=True)),
        models=models,
        stop_reason=selection.stop_reason,
        left_out=selection.left_out(),
        observed=describe_composition(triplets),
        symmetry_test=symmetry,
        profile=profile,
        warnings=warnings,
    )
    return Analysis(result, counts, replicates)


def _units(chain: Chain, counts: Counts, options: Options) -> Groups | None:
    if options.resample == "site" or not options.bootstrap:
        return None
    if counts.units is None:
        raise OptionError(
            f"These counts do not say which {options.resample} a site belongs to. Analyze the "
            "alignments themselves, or set it to site.",
            option="resample",
        )
    return group_sites(chain, counts.units)[1]


def _using(read: Input, sites: int) -> Input:
    """The account of the input when only so many of its sites have a whole context."""
    short = read.dropped.short_context + read.sites - sites
    dropped = read.dropped.model_copy(update={"short_context": short})
    return read.model_copy(update={"sites": sites, "dropped": dropped})
