"""One large file, counted in shares at the same time.

A share is read as if it were a file. Whatever that could get wrong, such as the line of an error or
a cut that looks like damage, makes the caller count the file in one piece instead.
"""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace

from core.counting.parts import add_summary
from core.counting.summary import Summary
from core.errors import InputError
from core.options import Options
from core.reading.compression import MAGIC_BYTES, compression_of
from core.reading.detection import detect_format
from core.reading.members import Meter, members_of
from core.reading.oddities import merged
from core.reading.readings import RECORD_STARTS
from core.sources import NO_LIMITS, Source


def split_source(source: Source, shares: int, options: Options) -> list[list[Source]]:
    """A part for each share, or none if the file cannot be cut."""
    # With these, what a record counts for depends on the other records.
    if options.best_hits or options.outgroup or options.resample != "site":
        return []
    with source.path.open("rb") as file:
        compression = compression_of(file.read(MAGIC_BYTES))
    # A share unpacks all the text before it, and with these that is most of the work.
    if compression and compression.name in ("bzip2", "xz"):
        return []
    with closing(members_of(source, Meter(NO_LIMITS))) as members:
        member = next(members)
        is_archive = member.name != source.name
        if is_archive or detect_format(member, options) not in RECORD_STARTS:
            return []
    return [[replace(source, share=share, shares=shares)] for share in range(shares)]


def join_shares(outcomes: Iterable[bytes], options: Options) -> Summary | None:
    try:
        total, *others = every = [Summary.from_bytes(outcome) for outcome in outcomes]
    except InputError:
        return None
    facts = total.facts
    # A reader judges a file's last record by those before it, so a share needs two.
    if any(
        each.facts.notes.warnings or each.facts.records < 2 or each.facts.files != facts.files
        for each in every
    ):
        return None
    for other in others:
        other.facts.files, other.facts.checksums, other.facts.suspicions = [], [], []
        add_summary(total, other, options, NO_LIMITS)
    # Suspicions come from a sample at the start of a file.
    facts.suspicions = [(notice, facts.records) for notice, _ in facts.suspicions]
    facts.notes.oddities = merged(facts.notes.oddities)
    return total
