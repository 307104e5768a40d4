"""The paper's analysis, with the checks on it: from counts of aligned pairs to the result."""

from dinucfit.core.analysis import Analysis
from dinucfit.core.bases import words
from dinucfit.core.counts import Counts
from dinucfit.core.errors import OptionError
from dinucfit.core.inference import cautions, positions
from dinucfit.core.inference.approximation import approximation_notices
from dinucfit.core.inference.bootstrap import resampled_tables
from dinucfit.core.inference.columns import describe_models
from dinucfit.core.inference.composition import describe_composition
from dinucfit.core.inference.hot_spots import hot_spot_notices
from dinucfit.core.inference.selection import select
from dinucfit.core.inference.sites import GroupedSites, as_triplets, context_table, group_sites
from dinucfit.core.inference.symmetry import check_symmetry
from dinucfit.core.model.chain import Chain, chain_for
from dinucfit.core.options import Options
from dinucfit.core.progress import Progress, portion
from dinucfit.core.result.document import Result, Software
from dinucfit.core.result.input import Input


def analyze_pairs(counts: Counts, options: Options, progress: Progress) -> Analysis:
    chain = chain_for(options.symmetric, options.context)
    table = context_table(chain, counts.table)
    names = ", ".join(file.name for file in counts.input.files[:3])
    cautions.refuse_uninformative(table, chain.width, names)
    warnings = list(counts.warnings)
    if units := _units(chain, counts, options):
        warnings += cautions.unit_notices(len(units.labels), options.resample)

    selection = select(chain, chain.fold(table), options, portion(progress, 0, 0.2))
    fits, last = selection.fits, selection.fits[-1]
    tables = resampled_tables(last.counts, units, options.bootstrap, options.seed)
    models, replicates = describe_models(
        selection, table, tables, options.bootstrap, portion(progress, 0.2, 0.95)
    )

    progress("Checking the fit", 0.95)
    triplets = as_triplets(table)
    warnings += cautions.data_notices(last, triplets)
    warnings += cautions.selection_notices(selection)
    warnings += cautions.model_notices(models, options.bootstrap)

    profile = None
    if counts.profile is not None:
        sites = group_sites(chain, counts.profile)
        profile = positions.describe_profile(last, sites) if last.reliable else None
        for model, fit in zip(models, fits, strict=True):
            positions.add_sd_ratios(model, fit, sites)
        warnings += hot_spot_notices(fits, sites)
        if options.bootstrap and options.resample != "position":
            warnings += positions.sd_ratio_notices(models[-1], len(sites.labels))
    warnings += approximation_notices(selection, models, counts.table, options.threshold)
    symmetry, notices = check_symmetry(last, models[-1], table)
    warnings += notices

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


def _units(chain: Chain, counts: Counts, options: Options) -> GroupedSites | None:
    if options.resample == "site" or not options.bootstrap:
        return None
    if counts.units is None:
        raise OptionError(
            f"These counts do not say which {options.resample} a site belongs to. Analyze the "
            "alignments themselves, or set it to site.",
            option="resample",
        )
    return group_sites(chain, counts.units)


def _using(read: Input, sites: int) -> Input:
    """The account of the input when only so many of its sites have a whole context."""
    dropped = read.dropped.model_copy(update={"short_context": read.sites - sites})
    return read.model_copy(update={"sites": sites, "dropped": dropped})
