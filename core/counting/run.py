"""Counts all the sources of an analysis, side by side where they do not depend on one another."""

import hashlib
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import cache, partial

import numpy as np

from dinucfit.core.arrays import Bools
from dinucfit.core.counting.assembly import assemble
from dinucfit.core.counting.overlaps import best_hits
from dinucfit.core.counting.tally import Summary, Tally
from dinucfit.core.counts import Counts
from dinucfit.core.errors import InputError
from dinucfit.core.formats.reading import (
    RecordStream,
    check_formats,
    detected,
    first_format,
    independent_sets,
    mixed_input,
    record_streams,
)
from dinucfit.core.io import streams
from dinucfit.core.io.members import Member, Meter
from dinucfit.core.options import Format, Options
from dinucfit.core.parallel import Map, StoppedError, read_ahead, thread_map
from dinucfit.core.progress import Progress, portion, silent
from dinucfit.core.records.batch import ANCESTOR, DAUGHTER, Batch
from dinucfit.core.result.input import InputFile
from dinucfit.core.sources import NO_LIMITS, ReadLimits, Source

_STAGE = "Counting"
_ARTIFICIAL_CLASSES = ("simple_repeat", "low_complexity")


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
    progress(_STAGE, 0.0)
    if first_format(sources[0], options, limits) == "counts":
        return _read_counts_files(sources, options, limits)
    sets = independent_sets(sources, options, limits)

    def summarize(options: Options, progress: Progress) -> Summary:
        total = Summary()
        with closing(spread(partial(_summarize, options, limits), sets, progress)) as summaries:
            for summary in summaries:
                total.add(summary, options, limits)
                Meter(limits).add(None, decompressed=total.decompressed, members=total.members)
        return total

    def recount(family: str) -> Summary:
        again = options.model_copy(update={"family": family, "pool": False})
        return summarize(again, portion(progress, 1.0, 1.0))

    summary = summarize(options, progress)
    check_formats({file.format for file in summary.files}, options)
    counts = assemble(summary, options, recount)
    progress(_STAGE, 1.0)
    return counts


def _summarize(
    options: Options, limits: ReadLimits, sources: Sequence[Source], progress: Progress
) -> Summary:
    """A second thread unpacks and parses, while this one counts and reports."""
    size = sum(source.path.stat().st_size for source in sources) * (1 + options.best_hits)
    done, owner, stopped = 0, threading.current_thread(), threading.Event()

    def advance(step: int) -> None:
        nonlocal done
        done += step
        if threading.current_thread() is owner:
            progress(_STAGE, min(1.0, done / max(1, size)))
        elif stopped.is_set():
            raise StoppedError

    winners = _Winners(sources, options, Meter(limits, advance)) if options.best_hits else None
    total, meter, digest = Summary(), Meter(limits, advance), cache(_sha256)
    with closing(record_streams(sources, options, meter)) as opened:
        for stream in opened:
            tally = Tally(stream, options, limits)
            with read_ahead(_countable(stream, options, winners), stopped) as batches:
                for batch in batches:
                    advance(0)
                    tally.add(batch)
            summary = tally.summary()
            _refuse_if_empty(stream, summary)
            summary.files = _describe_files(stream, digest)
            total.add(summary, options, limits)
    total.checksums = [(source.name, digest(source)) for source in sources]
    total.decompressed, total.members = meter.decompressed, meter.members
    return total


def _is_simple_repeat(batch: Batch) -> Bools:
    """Such records have an artificial consensus."""
    return batch.names[ANCESTOR].where(
        lambda label: label.partition("#")[2].lower().startswith(_ARTIFICIAL_CLASSES)
    )


class _Winners:
    """A first pass decides `best_hits` for every record. Simple repeats do not compete."""

    def __init__(self, sources: Sequence[Source], options: Options, meter: Meter) -> None:
        loci, scores = [np.zeros((2, 0), np.int64)], [np.zeros(0)]
        with closing(record_streams(sources, options, meter)) as opened:
            for batch in (each for stream in opened for each in _countable(stream, options)):
                assert batch.scores is not None
                loci.append(batch.loci(DAUGHTER))
                scores.append(batch.scores)
        self._kept = best_hits(np.concatenate(loci, axis=1), np.concatenate(scores))

    def take(self, records: int) -> Bools:
        kept, self._kept = np.split(self._kept, [records])
        return kept


def _countable(
    stream: RecordStream, options: Options, winners: _Winners | None = None
) -> Iterator[Batch]:
    for batch in stream.batches:
        if not options.outgroup:
            batch = stream.notes.keep(batch, ~_is_simple_repeat(batch), "simple_repeat")
        if winners:
            batch = stream.notes.keep(batch, winners.take(len(batch)), "filter")
        if len(batch):
            yield batch


def _refuse_if_empty(stream: RecordStream, summary: Summary) -> None:
    if not (summary.records or stream.notes.records_left_out or stream.notes.crowded):
        raise InputError(
            f"Read as {stream.format}, the file holds no alignments. Check that it is of that "
            "format, and that the program that made it found any.",
            code="no_alignments",
            file=stream.members[0].name,
        )


def _sha256(source: Source) -> str:
    with source.path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _describe_files(stream: RecordStream, digest: Callable[[Source], str]) -> list[InputFile]:
    def describe(member: Member, file_format: Format, words: str | None) -> InputFile:
        checksum = digest(member.source)
        return InputFile(name=member.name, format=file_format, sha256=checksum, reading=words)

    return [describe(each, stream.format, stream.notes.reading) for each in stream.members] + [
        describe(each, "fasta", "The consensus for the seed alignments")
        for each in stream.companions
    ]


def _read_counts_files(sources: Sequence[Source], options: Options, limits: ReadLimits) -> Counts:
    from dinucfit.core.countsfile import most_bytes, read_counts

    files: list[tuple[InputFile, bytes]] = []
    meter, room = Meter(limits), most_bytes(limits)
    for source in sources:
        checksum = _sha256(source)
        with closing(detected(source, options, meter)) as members:
            for member, file_format in members:
                if file_format != "counts":
                    raise mixed_input(member.name)
                text, _ = streams.peek(member.chunks, room + 1)
                if (room := room - len(text)) < 0:
                    raise InputError(
                        f"The counts have over {most_bytes(limits) >> 20:,} MB of text. Count one "
                        "family, or pool them.",
                        code="too_large",
                        file=member.name,
                    )
                files.append((InputFile(name=member.name, format="counts", sha256=checksum), text))
    return read_counts(files, options, limits)
