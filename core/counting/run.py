"""Counts all the sources of an analysis."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial

from dinucfit.core.counting.assembly import assemble
from dinucfit.core.counting.parts import (
    STAGE,
    add_summary,
    count_part,
    first_format,
    sha256_of,
    split_sources,
)
from dinucfit.core.counting.summary import Summary
from dinucfit.core.counts import Counts
from dinucfit.core.errors import InputError
from dinucfit.core.formats.detection import detect_format
from dinucfit.core.formats.readings import mixed_input
from dinucfit.core.io import streams
from dinucfit.core.io.members import Meter, members_of
from dinucfit.core.options import Options
from dinucfit.core.parallel import Map, thread_map
from dinucfit.core.progress import Progress, portion, silent
from dinucfit.core.result.input import InputFile
from dinucfit.core.sources import NO_LIMITS, ReadLimits, Source


def count(
    sources: Sequence[Source],
    options: Options,
    limits: ReadLimits = NO_LIMITS,
    progress: Progress = silent,
    spread: Map = thread_map,
) -> Counts:
    """Read the sources, in any format and compression, and count their sites together."""
    if not sources:
        raise InputError("There is no input. Give at least one file.", code="empty_file")
    progress(STAGE, 0.0)
    if first_format(sources[0], options, limits) == "counts":
        return _read_counts_files(sources, options, limits)
    parts = split_sources(sources, options, limits)

    def summarize(options: Options, progress: Progress) -> Summary:
        total = Summary()
        with closing(spread(partial(count_part, options, limits), parts, progress)) as summaries:
            for summary in summaries:
                add_summary(total, summary, options, limits)
        return total

    def recount(family: str) -> Summary:
        again = options.model_copy(update={"family": family, "pool": False})
        return summarize(again, portion(progress, 1.0, 1.0))

    summary = summarize(options, progress)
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
    from dinucfit.core.countsfile import MAX_BYTES, read_counts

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
