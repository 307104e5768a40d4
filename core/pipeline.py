"""From counts to a finished analysis. The service, the command line and Python all come here.

Only `prepare` depends on the method and the input. The models, their errors, the groups, the
families and the checks are made in one way from the evidence that it gives.
"""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from dinucfit.core.analysis import Analysis
from dinucfit.core.bases import words
from dinucfit.core.checks import choose_quoted, run_checks
from dinucfit.core.checks.subject import Subject
from dinucfit.core.counts import Counts
from dinucfit.core.errors import OptionError
from dinucfit.core.inference.dataset import Dataset
from dinucfit.core.inference.estimates import describe_composition, describe_models
from dinucfit.core.inference.families import compare_families
from dinucfit.core.inference.observed import Observed
from dinucfit.core.inference.profile import add_sd_ratios, describe_profile
from dinucfit.core.inference.sites import as_triplets, context_table
from dinucfit.core.options import Options
from dinucfit.core.parallel import Map, thread_map
from dinucfit.core.progress import Progress, portion, silent
from dinucfit.core.result.document import ErrorMethod, PaperFit, Result, Software
from dinucfit.core.result.input import Input


def analyze_counts(
    counts: Counts, options: Options, progress: Progress = silent, spread: Map = thread_map
) -> Analysis:
    """Return the analysis of the counts. `spread` shares out the fits of many families."""
    options = counts.options or options
    is_of_species = bool(counts.trio or counts.tree)
    if options.all_families and not (counts.input.families or is_of_species):
        raise OptionError(
            "The input has no families. Give a repeat file, or leave this off.",
            option="all_families",
        )
    # Freeing one large block makes glibc reuse smaller ones (M_MMAP_THRESHOLD in mallopt(3)).
    # Otherwise it returns each temporary array to the system, and page faults take half the time.
    np.empty(12 << 20, np.uint8)
    # Matrices this small are faster on one thread, and the last digits stay the same everywhere.
    with threadpool_limits(1, user_api="blas"):
        paper, start = None, 0.0
        if options.method == "robust" and not is_of_species:
            paper, start = _paper_fit(counts, options, portion(progress, 0, 0.15)), 0.15
        prepared = 0.2 if options.method == "paper" and not is_of_species else 0.6
        dataset = prepare(counts, options, portion(progress, start, prepared))
        analysis = _analyze(dataset, portion(progress, prepared, 1), spread)
    if analysis.result.robust:
        analysis.result.robust.paper = paper
    return analysis


def prepare(counts: Counts, options: Options, progress: Progress = silent) -> Dataset:
    """Return the counts as the method's evidence, with the processes that it selects."""
    # The other methods are imported late, since the default needs neither them nor scipy.
    if counts.trio or counts.tree:
        from dinucfit.core.phylo.dataset import Inferred

        return Inferred(counts, options, progress)
    if options.method == "robust":
        from dinucfit.core.robust.dataset import Aged

        return Aged(counts, options, progress)
    return Observed(counts, options, progress)


def _analyze(dataset: Dataset, progress: Progress, spread: Map | None) -> Analysis:
    """Without a way to `spread` them, groups and families are left out."""
    counts, options = dataset.counts, dataset.options
    end = 0.3 if spread and (counts.grouped or options.all_families) else 0.8
    subject, *sisters = (
        Subject(
            dataset,
            lineage,
            describe_models(lineage, options, report, with_cpg_ratio=dataset.measures_cpg),
        )
        for lineage, report in zip(
            dataset.lineages, (portion(progress, 0, end), silent), strict=False
        )
    )
    progress("Checking the fit", end)
    if counts.profile is not None and subject.is_observed:
        add_sd_ratios(subject.table, counts.profile)
    choose_quoted(subject)
    result = subject.result = _describe(subject)
    if spread and counts.grouped:
        from dinucfit.core.inference.group_results import add_groups  # It needs scipy.

        start, end = end, 0.55 if options.all_families else 0.8
        add_groups(result, dataset, subject.quoted_fit, portion(progress, start, end), spread)
    if spread and options.all_families:
        result.family_fits = compare_families(dataset, portion(progress, end, 0.8), spread)
    copies = dataset.complete(result, portion(progress, 0.8, 1))
    if result.trio:
        (subject.sister,) = sisters
        result.trio.sister_models = subject.sister.table.models
        result.trio.sister_cpg_ratio = subject.sister.table.cpg_ratio
    result.checks, result.warnings = run_checks(subject)
    result.symmetry_test, result.fit_test = subject.symmetry_test, subject.fit_test
    if dataset.made:
        counts = replace(counts, made={**counts.made, **dataset.made})
    return Analysis(result, counts, subject.table.replicates, copies)


def _describe(subject: Subject) -> Result:
    """Return the result as far as the lineage and its models make it."""
    lineage, table, options, counts = (
        subject.lineage,
        subject.table,
        subject.options,
        subject.counts,
    )
    whole_numbers = as_triplets(context_table(lineage.evidence.chain.width, lineage.site_table))
    error_method = ErrorMethod(
        name="sandwich", clusters=[*lineage.evidence.clusterings] or ["site"]
    )
    if subject.is_observed:
        error_method = ErrorMethod(name="bootstrap", clusters=[options.resample])
    return Result(
        software=Software(),
        options=options,
        input=counts.input if counts.trio or counts.tree else _account(subject),
        counts=dict(zip(words(3), whole_numbers.astype(int).tolist(), strict=True)),
        models=table.models,
        cpg_ratio=table.cpg_ratio,
        error_method=error_method,
        motif_reach=lineage.evidence.chain.width // 2 if options.motifs else None,
        stop_reason=lineage.selection.stop_reason,
        left_out=lineage.selection.left_out(),
        observed=describe_composition(as_triplets(lineage.table)),
        profile=counts.profile and describe_profile(table, subject.quoted, counts.profile),
        warnings=[],
    )


def _account(subject: Subject) -> Input:
    """Return the account of the input without the masked sites and those of short context."""
    read, lineage = subject.counts.input, subject.lineage
    unmasked, sites = int(lineage.site_table.sum()), int(lineage.table.sum())
    left_out = {
        "masked": read.dropped.masked + read.sites - unmasked,
        "short_context": read.dropped.short_context + unmasked - sites,
    }
    dropped = read.dropped.model_copy(update=left_out)
    return read.model_copy(update={"sites": sites, "dropped": dropped})


def _paper_fit(counts: Counts, options: Options, progress: Progress) -> PaperFit:
    """Return what the paper's method makes of the counts, to stand beside the robust result."""
    dataset = Observed(counts, options, portion(progress, 0, 0.2))
    result = _analyze(dataset, portion(progress, 0.2, 1), None).result
    brief: dict[str, object] = {"runners_up": [], "expected": None, "residuals": None}
    return PaperFit(
        sites=result.input.sites,
        models=[model.model_copy(update=brief) for model in result.models],
        cpg_ratio=result.cpg_ratio,
        warnings=result.warnings,
    )
