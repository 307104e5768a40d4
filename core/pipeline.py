"""From counts to a finished analysis. The service, the command line and Python all come here."""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from dinucfit.core.arrays import Ints
from dinucfit.core.counts import Counts, triplet_table
from dinucfit.core.errors import OptionError
from dinucfit.core.inference import families
from dinucfit.core.inference.analysis import Analysis, analyze_pairs
from dinucfit.core.memory import keep_freed_memory
from dinucfit.core.options import Options
from dinucfit.core.parallel import Map, thread_map
from dinucfit.core.progress import Progress, portion, silent
from dinucfit.core.result.base import Notice
from dinucfit.core.result.document import FamilyFit, Result
from dinucfit.core.result.input import Family

_FAMILIES_AT_ONCE = 50


def analyze_counts(
    counts: Counts,
    options: Options,
    progress: Progress = silent,
    spread: Map = thread_map,
) -> Analysis:
    options = counts.options or options
    keep_freed_memory()
    # Matrices this small are faster on one thread, and the last digits stay the same everywhere.
    with threadpool_limits(1, user_api="blas"):
        if counts.trio is not None:
            from dinucfit.core.phylo.analysis import analyze_trio  # It needs scipy, slow to import.

            return analyze_trio(counts, options, progress)
        if not options.all_families:
            return analyze_pairs(counts, options, progress)
        if not counts.input.families:
            raise OptionError(
                "The input has no families. Give a repeat file, or leave this off.",
                option="all_families",
            )
        analysis = analyze_pairs(counts, options, portion(progress, 0, 0.5))
        _compare_families(analysis.result, counts, spread, portion(progress, 0.5, 1))
        return analysis


def _fit_families(
    options: Options, chosen: list[tuple[Family, Ints]], progress: Progress
) -> list[FamilyFit]:
    progress("Fitting all families", 0)
    described, tables = zip(*chosen, strict=True)
    return families.fit_families(np.array(tables), described, options)


def _compare_families(result: Result, counts: Counts, spread: Map, progress: Progress) -> None:
    fewest = result.options.min_sites
    chosen = [family for family in counts.input.families if family.sites >= fewest]
    if chosen:
        pairs = [(each, triplet_table(counts.by_family.table(each.name))) for each in chosen]
        starts = range(0, len(pairs), _FAMILIES_AT_ONCE)
        batches = [pairs[start : start + _FAMILIES_AT_ONCE] for start in starts]
        fits = spread(partial(_fit_families, result.options), batches, progress)
        result.family_fits = [fit for batch in fits for fit in batch]
        return
    result.family_fits = []
    message = f"No family has {fewest:,} sites, so none was compared. Lower min_sites."
    result.warnings.append(Notice(code="no_family_large_enough", message=message))
