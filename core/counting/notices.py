"""Warnings about the input as a whole."""

from collections import Counter

from dinucfit.core.counting.summary import Summary
from dinucfit.core.options import Options
from dinucfit.core.result.base import Notice

_MOST_OVERLAP = 0.05
_UNALIGNED = 0.55
_MOST_OF_A_KIND = 3


def notices_of(
    summary: Summary, options: Options, family: str | None, divergence: float | None
) -> list[Notice]:
    facts = summary.facts
    by_family = facts.notes.family_warnings
    analyzed = [family] if family and not options.all_families else by_family
    notices = [notice for name in analyzed for notice in by_family.get(name, [])]
    oddities = [oddity.notice() for oddity in facts.notes.oddities]
    notices = _without_repeats(facts.notes.warnings + oddities + notices)
    # One small file may look odd by chance.
    records: Counter[str] = Counter()
    for suspicion, weight in facts.suspicions:
        records[suspicion.code] += weight
    for code, weight in records.items():
        if weight > facts.records / 10:
            notices.append(next(each for each, _ in facts.suspicions if each.code == code))
    if divergence is not None and divergence > _UNALIGNED:
        message = (
            f"The rows differ at {divergence:.0%} of the sites, and random sequences at 75%. "
            "They look unaligned, or too distant to measure. Check the alignment, and which rows "
            "were paired."
        )
        notices.append(Notice(code="unaligned", message=message))
    overlap = summary.coverage.overlap()
    is_swapped = any(notice.code == "swapped" for notice in notices)
    if overlap > _MOST_OVERLAP and not options.best_hits and not is_swapped:
        message = (
            f"{overlap:.0%} of the genomic bases are covered by several records. They count more "
            "than once, so the errors are too small, and some are compared with the wrong ancestor."
        )
        scored = facts.notes.has_scores
        message += " Set best_hits to keep the best record of each locus." * scored
        notices.append(
            Notice(
                code="overlapping_records",
                message=message,
                remedy={"best_hits": True} if scored else None,
            )
        )
    return notices + _same_files(summary)


def _without_repeats(notices: list[Notice]) -> list[Notice]:
    by_code: dict[str, dict[str, Notice]] = {}
    for notice in notices:
        by_code.setdefault(notice.code, {})[notice.message] = notice
    kept = []
    for alike in by_code.values():
        kept += list(alike.values())[:_MOST_OF_A_KIND]
        if (more := len(alike) - _MOST_OF_A_KIND) > 0:
            message = f"{kept[-1].message} Warnings like this that are not shown: {more:,}."
            kept[-1] = kept[-1].model_copy(update={"message": message})
    return kept


def _same_files(summary: Summary) -> list[Notice]:
    first_names: dict[str, str] = {}
    for name, checksum in summary.facts.checksums:
        if checksum in first_names:
            message = (
                f"{first_names[checksum]} and {name} are the same file, so their sites count "
                "twice and the errors are too small. Give each file once."
            )
            return [Notice(code="duplicate_file", message=message)]
        first_names[checksum] = name
    return []
