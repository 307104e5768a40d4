"""From sources to batches of records: each file goes to the reader of its planned format."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from itertools import islice
from typing import get_args

from dinucfit.core.errors import InputError
from dinucfit.core.formats import bam, bcf, paf, sam, vcf
from dinucfit.core.formats.a3m import has_insertions, read_a3m
from dinucfit.core.formats.fasta import FastaFile, group_files, read_fasta, spool_fasta
from dinucfit.core.formats.intervals import Intervals
from dinucfit.core.formats.mapped import MappedFile
from dinucfit.core.formats.reference import Reference, open_reference
from dinucfit.core.formats.stockholm import read_stockholm
from dinucfit.core.io.members import Member, Meter, members_of
from dinucfit.core.options import Format as FormatName
from dinucfit.core.options import Options
from dinucfit.core.parallel import read_ahead
from dinucfit.core.records.batch import Batch, Format, Kind, Notes
from dinucfit.core.records.spool import Spool
from dinucfit.core.records.stacks import reader_of
from dinucfit.core.sources import Source

_LARGEST_LIBRARY = 128 << 20
FORMATS: dict[FormatName, Format] = {
    name: import_module(f"dinucfit.core.formats.{name}").FORMAT for name in get_args(FormatName)
}
# The formats that are read with a reference.
_MAPPED = {"sam": sam.read, "bam": bam.read, "paf": paf.read}
_VARIANTS = {"vcf": vcf.lines, "bcf": bcf.lines}


@dataclass(frozen=True)
class Genome:
    """The reference's file with its size on disk, and the regions that are wanted of it."""

    opened: Callable[[Meter], AbstractContextManager[Member]]
    size: int
    regions: Intervals | None


@dataclass(frozen=True)
class Reading:
    """A source, and the format that the plan has found for each of its files that is to be read."""

    source: Source
    formats: tuple[FormatName, ...]

    def members(self, meter: Meter) -> Generator[tuple[Member, FormatName], None, None]:
        with closing(members_of(self.source, meter)) as members:
            yield from zip(members, self.formats, strict=True)


def independent_sets(readings: Sequence[Reading], options: Options) -> list[list[Reading]]:
    """Return each source alone, but for those that depend on one another or share a reference."""
    if options.best_hits or options.reference:
        return [list(readings)]
    has_fasta = any("fasta" in reading.formats for reading in readings)
    sets: dict[int, list[Reading]] = {}
    for number, reading in enumerate(readings):
        is_related = has_fasta and {"fasta", "stockholm"} & set(reading.formats)
        sets.setdefault(-1 if is_related else number, []).append(reading)
    return list(sets.values())


@dataclass(frozen=True)
class RecordStream:
    """A file, or files that are read together. The notes are whole once the batches are read."""

    members: list[Member]
    format: FormatName
    batches: Iterator[Batch]
    notes: Notes
    # FASTA files that supplied the consensus.
    companions: list[Member] = field(default_factory=list)

    @property
    def kind(self) -> Kind:
        """Of a Stockholm file, known once its first batch is read."""
        return "repeats" if self.notes.has_families else FORMATS[self.format].kind

    @property
    def is_located(self) -> bool:
        return FORMATS[self.format].located


def record_streams(
    readings: Sequence[Reading], options: Options, meter: Meter, genome: Genome | None = None
) -> Generator[RecordStream, None, None]:
    """Yield the records of each file, or of the files that are read together."""
    formats = [name for reading in readings for name in reading.formats]
    with ExitStack() as stack:
        files = (
            file
            for reading in readings
            for file in stack.enter_context(closing(reading.members(meter)))
        )
        reference = None
        if genome and any(FORMATS[name].takes_reference for name in formats):
            # For variants, putting it aside is the first of two passes, which share its progress.
            passes = 2 if formats[0] in _VARIANTS else 1
            own = Meter(meter.limits, lambda step: meter.advance(step // passes))
            member = stack.enter_context(genome.opened(own))
            reference = stack.enter_context(open_reference(member, own))
        if formats[0] in _VARIANTS:
            assert genome and reference
            yield from _variant_streams(files, len(formats), options, meter, genome, reference)
        else:
            yield from _alignment_streams(files, "fasta" in formats, options, meter, reference)


def _variant_streams(
    files: Iterator[tuple[Member, FormatName]],
    number: int,
    options: Options,
    meter: Meter,
    genome: Genome,
    reference: Reference,
) -> Iterator[RecordStream]:
    """The files are merged, so that a variant counts once, unless each is a group of its own."""
    sets = number if options.by == "file" else 1
    size = genome.size / 2 / sets
    for _ in range(sets):
        with closing(vcf.VariantFiles(reference)) as variants:
            for member, name in islice(files, number // sets):
                if sets > 1:  # Each group has all the unchanged sites, so it reads the genome.
                    meter.add(member.name, decompressed=sum(reference.lengths))
                variants.add(member, _VARIANTS[name](member))
            batches = variants.batches(genome.regions, lambda done: meter.advance(int(done * size)))
            yield RecordStream(variants.members, "vcf", batches, variants.notes)


def _alignment_streams(
    files: Iterator[tuple[Member, FormatName]],
    has_fasta: bool,
    options: Options,
    meter: Meter,
    reference: Reference | None,
) -> Iterator[RecordStream]:
    """FASTA comes last, since it may pair with other FASTA or hold the consensus of Stockholm."""
    with closing(Spool()) as spool, closing(Spool()) as seed_texts:
        fastas: dict[FastaFile, Member] = {}
        seeds: list[Member] = []
        for member, name in files:
            if name in ("fasta", "a3m"):
                fastas[spool_fasta(member.chunks, member.name, spool)] = replace(member, head=b"")
            elif name == "stockholm" and has_fasta:
                seeds.append(_put_aside(member, seed_texts))
            elif name in _MAPPED:
                mapped = MappedFile(member, options, reference, meter)
                yield RecordStream([member], name, _MAPPED[name](mapped), mapped.notes)
            else:
                read, notes = FORMATS[name].read, Notes()
                assert read
                with read_ahead(member.chunks) as chunks:
                    batches = read(replace(member, chunks=chunks), options, notes)
                    yield RecordStream([member], name, batches, notes)
        if seeds:
            read = reader_of(partial(read_stockholm, consensus=_library(spool, list(fastas))))
            for number, member in enumerate(seeds):
                notes = Notes()
                batches = read(member, options, notes)
                companions = [] if number else list(fastas.values())
                yield RecordStream([member], "stockholm", batches, notes, companions)
        else:
            yield from _fasta_streams(spool, fastas, options)


def _fasta_streams(
    spool: Spool, members: dict[FastaFile, Member], options: Options
) -> Iterator[RecordStream]:
    """Only all of its rows tell A3M from FASTA."""
    is_open = not options.format and not options.pairing
    plain = []
    for file, member in members.items():
        if options.format == "a3m" or (is_open and has_insertions(spool, file.rows, file.name)):
            notes = Notes()
            batches = read_a3m(spool, file.rows, file.name, options, notes)
            yield RecordStream([member], "a3m", batches, notes)
        else:
            plain.append(file)
    for files in group_files(spool, plain, options) if plain else ():
        notes = Notes()
        batches = read_fasta(spool, files, options, notes)
        yield RecordStream([members[file] for file in files], "fasta", batches, notes)


def _put_aside(member: Member, store: Spool) -> Member:
    row = len(store)
    store.start_row(b"", 0)
    for chunk in member.chunks:
        store.extend_row(chunk)
    return replace(member, head=b"", chunks=store.chunks(row))


def _library(spool: Spool, files: list[FastaFile]) -> dict[str, bytes]:
    if files and spool.lengths.sum() > _LARGEST_LIBRARY:
        raise InputError(
            "A FASTA file that comes with a Stockholm file supplies the consensus, but this one "
            f"has over {_LARGEST_LIBRARY >> 20} MB. Give only the consensus of each family.",
            code="too_large",
            file=files[0].name,
        )
    rows = reversed(range(len(spool)))
    return {spool.names.spell(row): spool.read(row, 0, _LARGEST_LIBRARY) for row in rows}
