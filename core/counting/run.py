"""Counts all the sources of an analysis, side by side where they do not depend on one another."""

import hashlib
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache, partial

import numpy as np

from dinucfit.core.aligning.inputs import may_be_unaligned, must_align
from dinucfit.core.arrays import Bools
from dinucfit.core.counting import warnings
from dinucfit.core.counting.assembly import assemble
from dinucfit.core.counting.groups import check_grouping, with_covariate
from dinucfit.core.counting.overlaps import best_hits
from dinucfit.core.counting.regions import SiteFilter, Track
from dinucfit.core.counting.tally import Summary, Tally
from dinucfit.core.counting.trees import default_tree, tree_text, with_tree
from dinucfit.core.counts import Counts
from dinucfit.core.errors import InputError
from dinucfit.core.formats.companions import SortedFiles, sort_files
from dinucfit.core.formats.intervals import Intervals, read_intervals
from dinucfit.core.formats.reading import (
    Genome,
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
from dinucfit.core.trees import EMBEDDED, MOST_SPECIES

_STAGE = "Counting"
_FILTER_FILES = ("regions", "exclude")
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
    files, refusal = sort_files(sources, options, limits), None
    if not must_align(files, options):
        try:
            return _count(files, options, limits, progress, spread)
        except InputError as error:
            if not may_be_unaligned(files, options, error):
                raise
            refusal = error
    from dinucfit.core.aligning.run import align

    aligned = align(files, options, limits, portion(progress, 0, 0.9), spread, refusal)
    limits = replace(limits, decompressed_bytes=None)
    counts = _count(aligned.files, aligned.options, limits, portion(progress, 0.9, 1), spread)
    if len(aligned.files.alignments) > 1:
        checksums = [(source.name, source.sha256()) for source in files.alignments]
        counts.warnings.extend(warnings.duplicate_file(checksums))
    return aligned.describe(counts, options)


def _count(
    files: SortedFiles, options: Options, limits: ReadLimits, progress: Progress, spread: Map
) -> Counts:
    if first_format(files.alignments[0], options, limits) == "counts":
        _refuse_filter_files(files)
        return _read_counts_with_covariate(files, options, limits)
    files.check_named(options)
    try:
        return _count_alignments(files, options, limits, progress, spread)
    except InputError as error:
        if error.code != "names_needed" or options.tree:
            raise
        tree = default_tree(files, limits)
        if not options.outgroup and tree == EMBEDDED:
            error.args = (f"{error} This file has a tree: to use it, set tree to {EMBEDDED}.",)
        if not options.outgroup or len(error.choices) > MOST_SPECIES:
            raise
    # An outgroup among four species or more, and no sister.
    options = Options(**options.model_dump() | {"tree": tree})
    counts = _count_alignments(files, options, limits, portion(progress, 1.0, 1.0), spread)
    return replace(counts, options=counts.options or options)


def _count_alignments(
    files: SortedFiles, options: Options, limits: ReadLimits, progress: Progress, spread: Map
) -> Counts:
    notices = warnings.regions_assumed(files.companions.get("regions"), options)
    asked, named = options, {role: each.name for role, each in files.companions.items()}
    in_force = with_tree(options.model_copy(update=named), files, limits)
    options = in_force.model_copy(update={"tree": tree_text(in_force, files, limits)})
    check_grouping(options)
    site_filter, covariate = _read_filter(files, options, limits), _read_covariate(files, limits)
    genome = _genome(files, site_filter)
    sets = independent_sets(files.alignments, options, limits)

    def summarize(options: Options, progress: Progress) -> Summary:
        total = Summary()
        work = partial(_summarize, replace(site_filter, options=options), genome, limits)
        with closing(spread(work, sets, progress)) as summaries:
            for summary in summaries:
                total.add(summary, options, limits)
                Meter(limits).add(None, decompressed=total.decompressed, members=total.members)
        return total

    def recount(family: str) -> Summary:
        again = options.model_copy(update={"family": family, "pool": False})
        return summarize(again, portion(progress, 1.0, 1.0))

    summary = summarize(options, progress)
    check_formats({file.format for file in summary.files}, options)
    site_filter.check_names(summary.notes)
    counts = assemble(summary, options, recount)
    if covariate and counts.grouped:
        regions = site_filter.tracks["regions"] if options.by == "region" else None
        counts = replace(counts, grouped=with_covariate(counts.grouped, covariate, regions))
    counts.input.files += [each.describe(role) for role, each in files.companions.items()]
    progress(_STAGE, 1.0)
    return replace(
        counts, warnings=notices + counts.warnings, options=None if in_force == asked else in_force
    )


def _read_filter(files: SortedFiles, options: Options, limits: ReadLimits) -> SiteFilter:
    tracks = {}
    for role in sorted(files.companions.keys() & _FILTER_FILES):
        labels = role == "regions" and options.by == "region"
        with files.companions[role].opened(Meter(limits)) as member:
            tracks[role] = Track.of(read_intervals(member, with_labels=labels))
    return SiteFilter(options, tracks)


def _read_covariate(files: SortedFiles, limits: ReadLimits) -> Intervals | None:
    if "covariate" not in files.companions:
        return None
    with files.companions["covariate"].opened(Meter(limits)) as member:
        return read_intervals(member, with_values=True)


def _read_counts_with_covariate(files: SortedFiles, options: Options, limits: ReadLimits) -> Counts:
    """Counts keep the places of windows and sequences, so a covariate can come later."""
    covariate = _read_covariate(files, limits)
    if not covariate:
        return _read_counts_files(files.alignments, options, limits)
    without = options.model_copy(update={"covariate": None})
    counts = _read_counts_files(files.alignments, without, limits)
    options = (counts.options or options).model_copy(update={"covariate": covariate.file})
    if not counts.grouped or options.by not in ("window", "sequence"):
        raise InputError(
            "These counts have no windows or sequences to average a covariate over. Give it with "
            "the alignments, and set window.",
            code="option_needs_alignments",
            file=covariate.file,
        )
    counts.input.files.append(files.companions["covariate"].describe("covariate"))
    return replace(counts, grouped=with_covariate(counts.grouped, covariate), options=options)


def _genome(files: SortedFiles, site_filter: SiteFilter) -> Genome | None:
    if not (file := files.companions.get("reference")):
        return None
    regions = site_filter.filters.get("regions")
    return Genome(
        file.opened, file.source.path.stat().st_size, regions.intervals if regions else None
    )


def _refuse_filter_files(files: SortedFiles) -> None:
    for role in sorted(files.companions.keys() & _FILTER_FILES):
        raise InputError(
            f"Counts have no coordinates, so {role} cannot be applied to them. Give this file "
            "with the alignments, or leave it out if the counts were made with it.",
            code="option_needs_alignments",
            file=files.companions[role].name,
        )


def _summarize(
    site_filter: SiteFilter,
    genome: Genome | None,
    limits: ReadLimits,
    sources: Sequence[Source],
    progress: Progress,
) -> Summary:
    """One thread unpacks and one parses, while this one counts and reports."""
    options = site_filter.options
    size = sum(source.path.stat().st_size for source in sources) + (genome.size if genome else 0)
    size *= 1 + options.best_hits
    done, owner, stopped = 0, threading.current_thread(), threading.Event()

    def advance(step: int) -> None:
        nonlocal done
        done += step
        if threading.current_thread() is owner:
            progress(_STAGE, min(1.0, done / max(1, size)))
        elif stopped.is_set():
            raise StoppedError

    winners = None
    if options.best_hits:
        winners = _Winners(sources, options, Meter(limits, advance), genome)
    total, meter, digest = Summary(), Meter(limits, advance), cache(Source.sha256)
    with closing(record_streams(sources, options, meter, genome)) as opened:
        for stream in opened:
            tally = Tally(stream, site_filter, limits)
            with read_ahead(_countable(stream, options, winners, site_filter), stopped) as batches:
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

    def __init__(
        self, sources: Sequence[Source], options: Options, meter: Meter, genome: Genome | None
    ) -> None:
        loci, scores = [np.zeros((2, 0), np.int64)], [np.zeros(0)]
        with closing(record_streams(sources, options, meter, genome)) as opened:
            for batch in (each for stream in opened for each in _countable(stream, options)):
                assert batch.scores is not None
                meter.advance(0)
                loci.append(batch.loci(DAUGHTER))
                scores.append(batch.scores)
        self._kept = best_hits(np.concatenate(loci, axis=1), np.concatenate(scores))

    def take(self, records: int) -> Bools:
        kept, self._kept = np.split(self._kept, [records])
        return kept


def _countable(
    stream: RecordStream,
    options: Options,
    winners: _Winners | None = None,
    site_filter: SiteFilter | None = None,
) -> Iterator[Batch]:
    for batch in stream.batches:
        if not options.infers_ancestor:
            batch = stream.notes.keep(batch, ~_is_simple_repeat(batch), "simple_repeat")
        if winners:
            batch = stream.notes.keep(batch, winners.take(len(batch)), "filter")
        if site_filter and len(batch):
            file = stream.members[0].name
            batch = site_filter.keep_records(batch, stream.notes, file, stream.is_located)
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


def _describe_files(stream: RecordStream, digest: Callable[[Source], str]) -> list[InputFile]:
    def describe(member: Member, file_format: Format, words: str | None) -> InputFile:
        checksum = digest(member.source)
        return InputFile(name=member.name, format=file_format, sha256=checksum, reading=words)

    # VCF and BCF are read together.
    formats = [
        stream.format if m.is_text or stream.format != "vcf" else "bcf" for m in stream.members
    ]
    return [
        describe(*each, stream.notes.reading) for each in zip(stream.members, formats, strict=True)
    ] + [
        describe(each, "fasta", "The consensus for the seed alignments")
        for each in stream.companions
    ]


def _read_counts_files(sources: Sequence[Source], options: Options, limits: ReadLimits) -> Counts:
    from dinucfit.core.countsfile import most_bytes, read_counts

    files: list[tuple[InputFile, bytes]] = []
    meter, room = Meter(limits), most_bytes(limits)
    for source in sources:
        checksum = source.sha256()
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
    counts = read_counts(files, options, limits)
    checksums = [(file.name, hashlib.sha256(text).hexdigest()) for file, text in files]
    return replace(counts, warnings=[*counts.warnings, *warnings.duplicate_file(checksums)])
