"""The section on the groups (`by` or `window`), which answers one of three questions.

- Windows: how do the rates vary along the genome?
- Families: how has the pattern changed through time?
- Any other groups: do they differ?
"""

import re
from functools import partial

from dinucfit.core.report.errors import cluster_names
from dinucfit.core.report.formatting import counted
from dinucfit.core.report.parts import Download, Fold, Part, Section
from dinucfit.core.report.quoted import model_name, quoted_model
from dinucfit.core.report.sections.covariate import (
    correlation_table,
    covariate_methods,
    covariate_plot,
    covariate_sentence,
)
from dinucfit.core.report.sections.family_history import age_sentence, family_table, history_plot
from dinucfit.core.report.sections.genome_map import map_plot, tracks
from dinucfit.core.report.sections.group_fits import (
    AGE,
    counted_groups,
    forest_plot,
    gc_sentence,
    group_table,
    groups_tsv,
    present_in,
)
from dinucfit.core.report.sections.group_tests import (
    comparison_by_rate,
    pattern_sentence,
    speed_sentence,
)
from dinucfit.core.result.document import Result


def section(result: Result) -> Section | None:
    if not result.groups:
        return None
    speed, pattern, gc = speed_sentence(result), pattern_sentence(result), gc_sentence(result)
    correlation, by_rate = covariate_sentence(result), comparison_by_rate(result)
    track_files, track_links = tracks(result)
    of_covariate = [covariate_plot(result), correlation_table(result)]
    parts: list[Part | None]
    if result.options.window:
        title, label = "Along the genome", "Map"
        answer, verdicts = [gc, correlation], [speed, pattern]
        windows = Fold("The windows as a table", group_table(result))
        parts = [
            map_plot(result),
            track_links,
            *of_covariate,
            " ".join(filter(None, verdicts)),
            by_rate,
            forest_plot(result),
            windows,
        ]
        key_phrases = re.findall(r"[0-9.]+%(?= in )|rank correlation of \S+", f"{gc} {correlation}")
    elif present_in(result, AGE):
        title, label = "The families by age", "Families"
        answer = [age_sentence(result), gc, pattern]
        parts = [history_plot(result), family_table(result), by_rate]
        key_phrases = _verdicts_of(pattern)
    else:
        title, label = "Between groups", "Groups"
        answer = [speed, pattern, gc, correlation]
        parts = [by_rate, forest_plot(result), group_table(result), track_links, *of_covariate]
        key_phrases = _verdicts_of(speed, pattern)
    table = Download(
        "groups.tsv",
        "The fit of every group",
        partial(groups_tsv, result),
        link="Every group as TSV",
    )
    return Section(
        id="groups",
        title=title,
        label=label,
        answer=[sentence for sentence in answer if sentence],
        key_phrases=key_phrases,
        parts=parts,
        downloads=[table, *track_files],
        methods=[*_methods(result), *covariate_methods(result)],
    )


def _verdicts_of(*sentences: str | None) -> list[str]:
    """Return each sentence up to its evidence, which follows a colon or stands in brackets."""
    return [re.split(r": | \((?=p )", sentence)[0] for sentence in sentences if sentence]


def _methods(result: Result) -> list[str]:
    options = result.options
    source = (
        f" made from the intervals of {options.regions}" if result.options.groups_by_regions else ""
    )
    clusters = (
        cluster_names(result.error_method.group_clusters or ()) if result.error_method else ""
    )
    sentences = [
        f"The {model_name(quoted_model(result))} was also fitted, on triplets, to each of "
        f"{counted_groups(result)}{source} with at least {counted(options.min_sites, 'site')}, "
        f"with errors from the variance among {clusters or 'blocks'} within the groups."
    ]
    if result.speed_test:
        sentences.append("The groups' overall rates were compared by an F test.")
    if result.group_test:
        sentences.append(
            "Differences in pattern, beyond a common factor on all rates, were tested by a score "
            "test with these errors."
        )
    return sentences
