"""From counts to a finished analysis. The service, the command line and Python all come here."""

import numpy as np
from threadpoolctl import threadpool_limits

from core.analysis import Analysis
from core.counts import Counts, triplet_table
from core.errors import OptionError
from core.inference import families
from core.inference.known_ancestor import analyze_pairs
from core.memory import keep_freed_memory
from core.options import Options
from core.progress import Progress, portion, silent
from core.result.base import Notice
from core.result.document import Result


def analyze_counts(
    counts: Counts,
    options: Options,
    progress: Progress = silent,
    fit_families: families.FamilyFitter = families.fit_families,
) -> Analysis:
    keep_freed_memory()
    # Matrices this small are faster on one thread, and the last digits stay the same everywhere.
    with threadpool_limits(1, user_api="blas"):
        if counts.trio is not None:
            from core.outgroup import analyze_trio  # Only this mode pays for the import.

            return analyze_trio(counts, options, progress)
        if not options.all_families:
            return analyze_pairs(counts, options, progress)
        if not counts.input.families:
            raise OptionError(
                "The input has no families. Give a repeat file, or leave this off.",
                option="all_families",
            )
        analysis = analyze_pairs(counts, options, portion(progress, 0, 0.5))
        progress("Fitting all families", 0.5)
        _compare_families(analysis.result, counts, fit_families)
        return analysis


def _compare_families(result: Result, counts: Counts, fit_families: families.FamilyFitter) -> None:
    fewest = result.options.min_sites
    chosen = [family for family in counts.input.families if family.sites >= fewest]
    if chosen:
        tables = np.array([triplet_table(counts.family_tables[family.name]) for family in chosen])
        result.family_fits = fit_families(tables, chosen, result.options)
        return
    result.family_fits = []
    message = f"No family has {fewest:,} sites, so none was compared. Lower min_sites."
    result.warnings.append(Notice(code="no_family_large_enough", message=message))
