"""Counts all the sources of an analysis."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing

from core.counting.assembly import assemble
from core.counting.parts import (
    STAGE,
    add_summary,
    first_format,
    sha256_of,
    split_sources,
    summarize_parts,
)
from core.counting.shares import join_shares, split_source
from core.counting.summary import Summary
from core.counts import Counts
from core.errors import InputError
from core.options import Options
from core.progress import Progress, portion, silent
from core.reading import streams
from core.reading.detection import detect_format
from core.reading.members import Meter, members_of
from core.reading.readings import mixed_input
from core.result.input import InputFile
from core.sources import NO_LIMITS, ReadLimits, Source

# Gives what `count_part` makes of each part, in order. It is called once at most.
CountParts = Callable[[list[list[Source]], Options], Iterable[bytes]]


def count(
    sources: Sequence[Source],
    options: Options,
    limits: ReadLimits = NO_LIMITS,
    progress: Progress = silent,
    count_parts: CountParts | None = None,
    shares: int = 1,
) -> Counts:
    """Read the sources, in any format and compression, and count their sites together.

    A lone source may go to `count_parts` in so many `shares`.
    """
    if not sources:
        raise InputError("There is no input. Give at least one file.", code="empty_file")
    progress(STAGE, 0.0)
    if first_format(sources[0], options, limits) == "counts":
        return _read_counts_files(sources, options, limits)
    parts = split_sources(sources, options, limits)

    def summarize(options: Options, progress: Progress, count_parts: CountParts | None) -> Summary:
        total = Summary()
        if count_parts:
            summaries = (Summary.from_bytes(data) for data in count_parts(parts, options))
        else:
            summaries = summarize_parts(parts, options, limits, progress)
        with closing(summaries):
            for _, summary in zip(parts, summaries, strict=True):
                add_summary(total, summary, options, limits)
        return total

    def recount(family: str) -> Summary:
        again = options.model_copy(update={"family": family, "pool": False})
        return summarize(again, portion(progress, 1.0, 1.0), None)

    if count_parts and shares > 1 and len(sources) == 1:
        stretches = split_source(sources[0], shares, options)
        joined = join_shares(count_parts(stretches, options), options) if stretches else None
        summary = joined or summarize(options, progress, None)
    else:
        summary = summarize(options, progress, count_parts)
    formats = {file.format for file in summary.facts.files}
    if options.pairing and ("fasta" not in formats or "stockholm" in formats):
        raise InputError(
            "pairing applies to aligned FASTA only, since other formats say which rows belong "
            "together. Leave it out.",
            code="option_not_applicable",
        )
    counts = assemble(summary, options, recount)
    progress(STAGE, 1.0)
    return counts


def _read_counts_files(sources: Sequence[Source], options: Options, limits: ReadLimits) -> Counts:
    from core.countsfile import MAX_BYTES, read_counts

    files: list[tuple[InputFile, bytes]] = []
    meter, room = Meter(limits), MAX_BYTES
    for source in sources:
        checksum = sha256_of(source)
        with closing(members_of(source, meter)) as members:
            for member in members:
                if detect_format(member, options) != "counts":
                    raise mixed_input(member.name)
                text, _ = streams.peek(member.chunks, room + 1)
                if (room := room - len(text)) < 0:
                    raise InputError(
                        f"The counts have over {MAX_BYTES >> 20} MB of text. Count one family, "
                        "or pool them.",
                        code="too_large",
                        file=member.name,
                    )
                files.append((InputFile(name=member.name, format="counts", sha256=checksum), text))
    return read_counts(files, options, limits)
