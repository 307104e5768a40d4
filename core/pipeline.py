"""From counts to a finished analysis. The service, the command line and Python all come here."""

import numpy as np
from threadpoolctl import threadpool_limits

from dinucfit.core.counts import Counts
from dinucfit.core.errors import OptionError
from dinucfit.core.inference.analysis import Analysis, analyze_pairs
from dinucfit.core.inference.families import compare_families
from dinucfit.core.options import Options
from dinucfit.core.parallel import Map, thread_map
from dinucfit.core.progress import Progress, portion, silent
from dinucfit.core.result.base import Notice


def analyze_counts(
    counts: Counts,
    options: Options,
    progress: Progress = silent,
    spread: Map = thread_map,
) -> Analysis:
    options = counts.options or options
    # Freeing one large block makes glibc reuse smaller ones (M_MMAP_THRESHOLD in mallopt(3)).
    # Otherwise it returns each temporary array to the system, and page faults take half the time.
    np.empty(12 << 20, np.uint8)
    # Matrices this small are faster on one thread, and the last digits stay the same everywhere.
    with threadpool_limits(1, user_api="blas"):
        end = 0.8 if counts.grouped else 1
        progress, for_groups = portion(progress, 0, end), portion(progress, end, 1)
        if options.all_families and not counts.input.families:
            raise OptionError(
                "The input has no families. Give a repeat file, or leave this off.",
                option="all_families",
            )
        if counts.trio or counts.tree:
            from dinucfit.core.phylo.analysis import analyze_species  # scipy is slow to import.

            analysis = analyze_species(counts, options, progress)
        elif options.method == "robust":
            from dinucfit.core.robust.analysis import analyze_robustly

            paper = analyze_pairs(counts, options, portion(progress, 0, 0.2)).result
            analysis = analyze_robustly(counts, options, paper, portion(progress, 0.2, 1), spread)
        elif options.all_families:
            analysis = analyze_pairs(counts, options, portion(progress, 0, 0.5))
            analysis.result.family_fits = compare_families(
                counts, options, spread, portion(progress, 0.5, 1)
            )
        else:
            analysis = analyze_pairs(counts, options, progress)
        if counts.grouped:
            from dinucfit.core.inference.group_results import add_groups  # It needs scipy too.

            add_groups(analysis.result, counts.grouped, analysis.blocks, for_groups)
    if analysis.result.family_fits == []:
        message = (
            f"No family has {options.min_sites:,} sites, so none was compared. Lower min_sites."
        )
        analysis.result.warnings.append(Notice(code="no_family_large_enough", message=message))
    return analysis
