"""From counts files and options to the counts to analyze."""

from collections.abc import Sequence
from dataclasses import replace

from dinucfit.core.counts import Counts
from dinucfit.core.countsfile.honoring import honor
from dinucfit.core.countsfile.loading import load
from dinucfit.core.countsfile.pooling import add_counts, add_families
from dinucfit.core.countsfile.stored import Stored
from dinucfit.core.countsfile.table import check_family_limit
from dinucfit.core.families import choose_family
from dinucfit.core.options import Options
from dinucfit.core.result.base import Notice
from dinucfit.core.result.input import Family, InputFile
from dinucfit.core.sources import ReadLimits

_CHOICE_NOTICE = "other_families"


def read_counts(
    files: Sequence[tuple[InputFile, bytes]], options: Options, limits: ReadLimits
) -> Counts:
    """Each file's text is UTF-8 with LF. Several files are pooled."""
    stored: list[Stored] = []
    for file, text in files:
        stored.append(load(file, text, limits))
        held = {name for each in stored for name in each.counts.by_family.tables()}
        check_family_limit(len(held), limits, file.name)
    first = stored[0]
    if len(stored) == 1 and first.is_chosen and _leaves_choice(first, options):
        return honor(first, first.counts.input.family, options)

    families, _ = add_families([each.counts for each in stored])
    family, notices = _choose(stored, families, options)
    counts = add_counts([honor(each, family, options) for each in stored], options)
    kept = [notice for notice in counts.warnings if notice.code != _CHOICE_NOTICE]
    return replace(counts, warnings=notices + kept)


def _leaves_choice(stored: Stored, options: Options) -> bool:
    choice = (options.family, options.pool)
    return choice in ((None, False), (stored.options.family, stored.options.pool))


def _choose(
    stored: list[Stored], families: list[Family], options: Options
) -> tuple[str | None, list[Notice]]:
    """As the options say; else as the files were counted, if they agree; else the default."""
    named = {each.options.family for each in stored}
    if len(named) == 1 and not options.family and not options.pool:
        options = options.model_copy(update={"family": named.pop()})
    is_pooled = any(
        not each.counts.by_family.tables() or (each.is_chosen and each.counts.input.family is None)
        for each in stored
    )
    return choose_family(families, options, pooled=is_pooled)
