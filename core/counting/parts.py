"""Sources in parts that can be counted apart, and the counting of each."""

import hashlib
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from functools import cache

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.counting.overlaps import best_hits
from dinucfit.core.counting.summary import UNLISTED, Summary
from dinucfit.core.counting.tally import Tally, is_simple_repeat, lists_all, wanted_family
from dinucfit.core.errors import InputError
from dinucfit.core.formats.detection import detect_format
from dinucfit.core.formats.readings import Reading, readings_of
from dinucfit.core.io.members import Member, Meter, members_of
from dinucfit.core.io.streams import prefetched
from dinucfit.core.memory import keep_freed_memory
from dinucfit.core.options import Format, Options
from dinucfit.core.progress import Progress
from dinucfit.core.records.batch import DAUGHTER, Batch
from dinucfit.core.result.input import InputFile
from dinucfit.core.sources import NO_LIMITS, ReadLimits, Source

STAGE = "Counting"
# More than two busy threads lose more to the interpreter's lock than they gain.
_PARTS_AT_ONCE = 2
_REPORT_SECONDS = 0.1


def first_format(source: Source, options: Options, limits: ReadLimits) -> Format:
    with closing(members_of(source, Meter(limits))) as members:
        return detect_format(next(members), options)


def split_sources(
    sources: Sequence[Source], options: Options, limits: ReadLimits = NO_LIMITS
) -> list[list[Source]]:
    """Each file is a part, but for those whose meaning depends on one another."""
    if len(sources) == 1 or options.best_hits:
        return [list(sources)]
    formats = [first_format(source, options, limits) for source in sources]
    related = ("counts", "fasta", "stockholm") if "fasta" in formats else ("counts",)
    parts: dict[int, list[Source]] = {}
    for number, (source, file_format) in enumerate(zip(sources, formats, strict=True)):
        parts.setdefault(-1 if file_format in related else number, []).append(source)
    return list(parts.values())


def count_part(
    options: Options, limits: ReadLimits, part: Sequence[Source], progress: Progress
) -> Summary:
    return next(summarize_parts([part], options, limits, progress))


def add_summary(total: Summary, later: Summary, options: Options, limits: ReadLimits) -> None:
    total.absorb(later)
    facts = total.facts
    Meter(limits).add(None, decompressed=facts.decompressed, members=facts.members)
    if UNLISTED in total.tables or not lists_all(len(total.tables), facts.kinds, options, limits):
        total.stop_listing(but=wanted_family(options))


def sha256_of(source: Source) -> str:
    with source.path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class _StoppedError(Exception):
    """Ends a thread whose result is no longer wanted."""


def summarize_parts(
    parts: Sequence[Sequence[Source]],
    options: Options,
    limits: ReadLimits,
    progress: Progress,
    read_ahead: bool = True,
) -> Generator[Summary, None, None]:
    """In order, counted by threads: numpy and the decoders run without the interpreter's lock.

    Progress is reported from the caller's thread, and whatever it raises stops the others.
    """
    size = sum(source.path.stat().st_size for part in parts for source in part)
    size *= 2 if options.best_hits else 1
    done = 0
    stopped = threading.Event()

    def advance(step: int) -> None:
        nonlocal done
        done += step
        if stopped.is_set():
            raise _StoppedError

    def result_of(future: Future[Summary]) -> Summary:
        while True:
            finished = wait([future], _REPORT_SECONDS).done
            progress(STAGE, min(1.0, done / max(1, size)))
            if finished:
                return future.result()

    keep_freed_memory()
    read_ahead &= len(parts) < _PARTS_AT_ONCE
    running: deque[Future[Summary]] = deque()
    pool = ThreadPoolExecutor(_PARTS_AT_ONCE)
    try:
        for part in parts:
            running.append(pool.submit(_summarize, part, options, limits, advance, read_ahead))
            if len(running) == _PARTS_AT_ONCE:
                yield result_of(running.popleft())
        while running:
            yield result_of(running.popleft())
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)


def _summarize(
    part: Sequence[Source],
    options: Options,
    limits: ReadLimits,
    advance: Callable[[int], None],
    read_ahead: bool,
) -> Summary:
    winners = _best_hits(part, options, Meter(limits, advance)) if options.best_hits else None
    total, meter, digest = Summary(), Meter(limits, advance), cache(sha256_of)
    with closing(readings_of(part, options, meter)) as readings:
        for reading in readings:
            tally = Tally(reading, options, limits)
            batches = prefetched(reading.batches) if read_ahead else (b for b in reading.batches)
            with closing(batches):
                for batch in batches:
                    advance(0)
                    if winners is not None:
                        kept, winners = np.split(winners, [len(batch)])
                        batch = tally.leave_out(batch, ~kept)
                    if len(batch):
                        tally.add(batch)
            summary = tally.summary()
            _refuse_if_empty(reading, summary)
            summary.facts.files = _describe_files(reading, digest)
            add_summary(total, summary, options, limits)
    for oddity in total.facts.notes.oddities:
        oddity.first_line += meter.skipped_lines
    total.facts.checksums = [(source.name, digest(source)) for source in part]
    total.facts.decompressed, total.facts.members = meter.decompressed, meter.members
    return total


def _best_hits(part: Sequence[Source], options: Options, meter: Meter) -> Bools:
    """A first pass, which decides for every record. Simple repeats do not compete."""

    def places(batch: Batch) -> tuple[Bools, Ints, Floats]:
        assert batch.scores is not None
        competes = ~is_simple_repeat(batch)
        return competes, batch.loci(DAUGHTER)[:, competes], batch.scores[competes]

    with closing(readings_of(part, options, meter)) as readings:
        found = [places(batch) for reading in readings for batch in reading.batches]
    if not found:
        return np.zeros(0, bool)
    competes, loci, scores = (np.concatenate(each, axis=-1) for each in zip(*found, strict=True))
    found.clear()
    kept: Bools = ~competes
    kept[competes] = best_hits(loci, scores)
    return kept


def _refuse_if_empty(reading: Reading, summary: Summary) -> None:
    notes = summary.facts.notes
    if not summary.facts.records and not notes.skipped_records and not notes.crowded:
        raise InputError(
            f"Read as {reading.format}, the file holds no alignments. Check that it is of that "
            "format, and that the program that made it found any.",
            code="no_alignments",
            file=reading.members[0].name,
        )


def _describe_files(reading: Reading, digest: Callable[[Source], str]) -> list[InputFile]:
    described: list[tuple[Member, Format, str | None]] = [
        *((member, reading.format, reading.notes.reading) for member in reading.members),
        *(
            (member, "fasta", "The consensus for the seed alignments")
            for member in reading.companions
        ),
    ]
    return [
        InputFile(name=member.name, format=file_format, sha256=digest(member.source), reading=words)
        for member, file_format, words in described
    ]
