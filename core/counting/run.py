"""Counts what the plan says, with files side by side where they do not depend on one another."""

import hashlib
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache, partial

import numpy as np

from dinucfit.core.arrays import Bools
from dinucfit.core.counting import warnings
from dinucfit.core.counting.assembly import assemble
from dinucfit.core.counting.groups import with_covariate
from dinucfit.core.counting.overlaps import best_hits
from dinucfit.core.counting.regions import SiteFilter, Track
from dinucfit.core.counting.tally import Summary, Tally
from dinucfit.core.counts import Counts
from dinucfit.core.errors import InputError
from dinucfit.core.formats.intervals import Intervals, read_intervals
from dinucfit.core.formats.reading import (
    Genome,
    Reading,
    RecordStream,
    independent_sets,
    record_streams,
)
from dinucfit.core.formats.regions import read_regions
from dinucfit.core.io import streams
from dinucfit.core.io.members import Member, Meter
from dinucfit.core.options import Format, Options
from dinucfit.core.parallel import Map, StoppedError, read_ahead, thread_map
from dinucfit.core.planning import Plan, make_plan
from dinucfit.core.planning.trees import tree_in_alignment
from dinucfit.core.progress import Progress, portion, silent
from dinucfit.core.records.batch import ANCESTOR, DAUGHTER, Batch, Notes
from dinucfit.core.records.roles import family_and_class
from dinucfit.core.result.input import InputFile
from dinucfit.core.sources import NO_LIMITS, ReadLimits, Source
from dinucfit.core.trees import EMBEDDED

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
    progress(_STAGE, 0.0)
    return follow(make_plan(sources, options, limits), limits, progress, spread)


def follow(
    plan: Plan,
    limits: ReadLimits = NO_LIMITS,
    progress: Progress = silent,
    spread: Map = thread_map,
) -> Counts:
    """Count what the plan says, or raise its problem."""
    if plan.problem:
        raise plan.problem
    if "counts" in plan.inputs:
        counts = _read_counts(plan, limits)
        return replace(counts, warnings=plan.notices + counts.warnings)
    # The readers find the tree itself in the option, whatever it came from.
    options = plan.options.model_copy(update={"tree": plan.newick})
    site_filter, covariate = _read_filter(plan, options, limits), _read_covariate(plan, limits)
    if plan.needs_aligning:
        counts = _align_and_count(plan, site_filter, limits, progress, spread)
    else:
        genome = _genome(plan, site_filter)
        try:
            counts = _count_alignments(plan.readings, site_filter, genome, limits, progress, spread)
        except InputError as error:
            _mention_own_tree(error, plan, limits)
            raise
    if covariate and counts.grouped:
        regions = site_filter.tracks["regions"] if options.groups_by_regions else None
        grouped = with_covariate(counts.grouped, covariate, regions, by_name=options.by == "region")
        counts = replace(counts, grouped=grouped)
    for role, file in plan.companions.items():
        counts.input.files.append(entry := file.describe(role))
        if track := site_filter.tracks.get(role):
            entry.reading = track.intervals.reading
    progress(_STAGE, 1.0)
    in_force = None if plan.options == plan.asked else plan.options
    return replace(counts, warnings=plan.notices + counts.warnings, options=in_force)


def _mention_own_tree(error: InputError, plan: Plan, limits: ReadLimits) -> None:
    asks_for_roles = error.code == "names_needed" and not plan.options.infers_ancestor
    if asks_for_roles and tree_in_alignment(plan.readings, limits):
        error.args = (f"{error} This file has a tree: to use it, set tree to {EMBEDDED}.",)


def _align_and_count(
    plan: Plan, site_filter: SiteFilter, limits: ReadLimits, progress: Progress, spread: Map
) -> Counts:
    from dinucfit.core.aligning.run import align

    aligned = align(plan, limits, portion(progress, 0, 0.9), spread)
    # These options have been spent on aligning, and what is left is an .align file of our own.
    spent = dict.fromkeys(("library", "reference", "ancestor", "pairing", "format"))
    site_filter = replace(site_filter, options=site_filter.options.model_copy(update=spent))
    limits, progress = replace(limits, decompressed_bytes=None), portion(progress, 0.9, 1)
    counts = _count_alignments(aligned.readings, site_filter, None, limits, progress, spread)
    if len(aligned.readings) > 1:
        sources = {file.number: file.source for file in plan.data}.values()
        counts.warnings.extend(warnings.duplicate_file([(s.name, s.sha256()) for s in sources]))
    return aligned.describe(counts, plan)


def _count_alignments(
    readings: Sequence[Reading],
    site_filter: SiteFilter,
    genome: Genome | None,
    limits: ReadLimits,
    progress: Progress,
    spread: Map,
) -> Counts:
    options = site_filter.options
    sets = independent_sets(readings, options)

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
    site_filter.check_names(summary.notes)
    return assemble(summary, options, recount)


def _read_filter(plan: Plan, options: Options, limits: ReadLimits) -> SiteFilter:
    tracks = {}
    for role in sorted(plan.companions.keys() & {"regions", "exclude"}):
        labels = role == "regions" and options.by == "region"
        with plan.companions[role].opened(Meter(limits)) as member:
            intervals = read_regions(member, to_exclude=role == "exclude", with_labels=labels)
        tracks[role] = Track.of(intervals)
    return SiteFilter(options, tracks)


def _read_covariate(plan: Plan, limits: ReadLimits) -> Intervals | None:
    if "covariate" not in plan.companions:
        return None
    with plan.companions["covariate"].opened(Meter(limits)) as member:
        return read_intervals(member, with_values=True)


def _genome(plan: Plan, site_filter: SiteFilter) -> Genome | None:
    if not (file := plan.companions.get("reference")):
        return None
    regions = site_filter.filters.get("regions")
    return Genome(
        file.opened, file.source.path.stat().st_size, regions.intervals if regions else None
    )


def _summarize(
    site_filter: SiteFilter,
    genome: Genome | None,
    limits: ReadLimits,
    readings: Sequence[Reading],
    progress: Progress,
) -> Summary:
    """One thread unpacks and one parses, while this one counts and reports."""
    options, sources = site_filter.options, [reading.source for reading in readings]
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
        winners = _Winners(readings, options, Meter(limits, advance), genome)
    total, meter, digest = Summary(), Meter(limits, advance), cache(Source.sha256)
    with closing(record_streams(readings, options, meter, genome)) as opened:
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
        self, readings: Sequence[Reading], options: Options, meter: Meter, genome: Genome | None
    ) -> None:
        loci, scores = [np.zeros((2, 0), np.int64)], [np.zeros(0)]
        with closing(record_streams(readings, options, meter, genome)) as opened:
            for batch in (each for stream in opened for each in _countable(stream, options)):
                assert batch.scores is not None
                meter.advance(0)
                # Of several species, the daughter or the one that gives coordinates comes first.
                loci.append(batch.loci(0 if options.infers_ancestor else DAUGHTER))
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
        if options.family and (winners or site_filter) and "family" not in stream.notes.found:
            _note_family(batch, options.family, stream.notes)
        if winners:
            batch = stream.notes.keep(batch, winners.take(len(batch)), "filter")
        if site_filter and len(batch):
            file = stream.members[0].name
            batch = site_filter.keep_records(batch, stream.notes, file, stream.is_located)
        if len(batch):
            yield batch


def _note_family(batch: Batch, family: str, notes: Notes) -> None:
    """Note that the input has the family, before its records may all be left out."""
    wanted = family_and_class(family)[0]
    if batch.names[ANCESTOR].where(lambda label: family_and_class(label)[0] == wanted).any():
        notes.found.add("family")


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


def _read_counts(plan: Plan, limits: ReadLimits) -> Counts:
    """Counts keep the places of windows and sequences, so a covariate can come later."""
    options, covariate = plan.options, _read_covariate(plan, limits)
    if not covariate:
        return _read_counts_files(plan.readings, options, limits)
    without = options.model_copy(update={"covariate": None})
    counts = _read_counts_files(plan.readings, without, limits)
    options = (counts.options or options).model_copy(update={"covariate": covariate.file})
    if not counts.grouped or options.by not in ("window", "sequence"):
        raise InputError(
            "These counts have no windows or sequences to average a covariate over. Give it with "
            "the alignments, and set window.",
            code="option_needs_alignments",
            file=covariate.file,
        )
    counts.input.files.append(plan.companions["covariate"].describe("covariate"))
    return replace(counts, grouped=with_covariate(counts.grouped, covariate), options=options)


def _read_counts_files(readings: Sequence[Reading], options: Options, limits: ReadLimits) -> Counts:
    from dinucfit.core.countsfile import most_bytes, read_counts

    files: list[tuple[InputFile, bytes]] = []
    meter, room = Meter(limits), most_bytes(limits)
    for reading in readings:
        checksum = reading.source.sha256()
        with closing(reading.members(meter)) as members:
            for member, _format in members:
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
