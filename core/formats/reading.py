"""From sources to batches of records: each file goes to the reader of its format."""

import re
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib import import_module
from typing import get_args

from dinucfit.core.countsfile import written_by_dinucfit
from dinucfit.core.errors import InputError
from dinucfit.core.formats import bam, bcf, paf, sam, vcf
from dinucfit.core.formats.a3m import has_insertions, read_a3m
from dinucfit.core.formats.fasta import FastaFile, group_files, read_fasta, spool_fasta
from dinucfit.core.formats.intervals import Intervals
from dinucfit.core.formats.mapped import MappedFile
from dinucfit.core.formats.reference import Reference, missing_companion, open_reference
from dinucfit.core.formats.stockholm import read_stockholm
from dinucfit.core.formats.wrong_files import refuse_wrong_file
from dinucfit.core.io.members import Member, Meter, members_of
from dinucfit.core.options import Format as FormatName
from dinucfit.core.options import Options
from dinucfit.core.parallel import read_ahead
from dinucfit.core.records.batch import Batch, Format, Kind, Notes
from dinucfit.core.records.spool import Spool
from dinucfit.core.records.stacks import reader_of
from dinucfit.core.sources import ReadLimits, Source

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


def detected(
    source: Source, options: Options, meter: Meter
) -> Generator[tuple[Member, FormatName], None, None]:
    """The files in a source, each with its format."""
    with closing(members_of(source, meter)) as members:
        yield from ((member, _detect(member, options)) for member in members)


def formats_in(head: bytes) -> dict[FormatName, int]:
    """Where the first text of a file shows a sign of each."""
    return {name: at for name, each in FORMATS.items() if (at := each.detect(head)) is not None}


def _detect(member: Member, options: Options) -> FormatName:
    head = member.head
    if not member.is_text:
        for name in formats_in(head).keys() & {"bam", "bcf"}:
            return name
        refuse_wrong_file(head, member.name)
        raise InputError(
            "This is not a text file. Give an alignment as plain text, or compressed with gzip, "
            "bzip2, xz, zstd or zip.",
            code="wrong_file",
            file=member.name,
        )
    # `analyze --server` sends counts together with the options that made them.
    if written_by_dinucfit(head):
        return "counts"
    if not head.strip():
        raise InputError(
            "The file is empty or blank. Check that the program that made it finished.",
            code="empty_file",
            file=member.name,
        )
    if options.format:
        return options.format
    found = formats_in(head)
    # A line of these can pass for one of BED.
    if not any(found.get(name) == 0 for name in ("sam", "paf")):
        refuse_wrong_file(head, member.name)
    if found:
        return min(found, key=found.__getitem__)
    *titles, last = (each.title for each in FORMATS.values())
    advice = f"Give {', '.join(titles)} or {last}. If it is one of these, set the format option."
    if re.fullmatch(rb"(?i)[ACGTUN\d\s-]+", head):
        advice = "It looks like bare sequence: put a '>name' line before each aligned row."
    raise InputError(f"The format is not known. {advice}", code="unknown_format", file=member.name)


def first_format(source: Source, options: Options, limits: ReadLimits) -> FormatName:
    with closing(detected(source, options, Meter(limits))) as members:
        return next(members)[1]


def independent_sets(
    sources: Sequence[Source], options: Options, limits: ReadLimits
) -> list[list[Source]]:
    """Each file alone, but for those that depend on one another or share a reference."""
    if len(sources) == 1 or options.best_hits or options.reference:
        return [list(sources)]
    formats = [first_format(source, options, limits) for source in sources]
    related = ("counts", "fasta", "stockholm") if "fasta" in formats else ("counts",)
    sets: dict[int, list[Source]] = {}
    for number, (source, file_format) in enumerate(zip(sources, formats, strict=True)):
        sets.setdefault(-1 if file_format in related else number, []).append(source)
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
    sources: Sequence[Source], options: Options, meter: Meter, genome: Genome | None = None
) -> Generator[RecordStream, None, None]:
    """VCF, FASTA and Stockholm come last, since what they mean depends on the other files."""
    with closing(Spool()) as spool, closing(Spool()) as seed_texts, ExitStack() as stack:
        fastas: dict[FastaFile, Member] = {}
        seeds: list[Member] = []
        variants = None

        @cache
        def reference(passes: int) -> Reference:
            """Putting it aside is the first of so many passes, which share its progress."""
            assert genome
            own = Meter(meter.limits, lambda step: meter.advance(step // passes))
            file = stack.enter_context(genome.opened(own))
            return stack.enter_context(open_reference(file, own))

        def variant_stream(files: vcf.VariantFiles, share: float) -> RecordStream:
            """The stream has a share of the progress of the reference's second pass."""
            assert genome
            size = share * genome.size / 2
            batches = files.batches(genome.regions, lambda done: meter.advance(int(done * size)))
            return RecordStream(files.members, "vcf", batches, files.notes)

        for source in sources:
            for member, name in stack.enter_context(closing(detected(source, options, meter))):
                _check_options(name, member.name, options)
                is_alone = len(sources) == 1 and member.name == source.name
                if name in ("fasta", "a3m"):
                    file = spool_fasta(member.chunks, member.name, spool)
                    fastas[file] = replace(member, head=b"")
                elif name == "stockholm" and not is_alone:
                    seeds.append(_put_aside(member, seed_texts))
                elif name in _VARIANTS:
                    if not genome:
                        raise missing_companion("reference", "a file of variants", member.name)
                    if options.by == "file":
                        # Each group has all the unchanged sites, so the genome is read for each.
                        meter.add(member.name, decompressed=sum(reference(2).lengths))
                        with closing(vcf.VariantFiles(reference(2))) as own:
                            own.add(member, _VARIANTS[name](member))
                            yield variant_stream(own, 1 / len(sources))
                        continue
                    variants = variants or stack.enter_context(
                        closing(vcf.VariantFiles(reference(2)))
                    )
                    variants.add(member, _VARIANTS[name](member))
                elif name in _MAPPED:
                    mapped = MappedFile(member, options, reference(1) if genome else None, meter)
                    yield RecordStream([member], name, _MAPPED[name](mapped), mapped.notes)
                elif read := FORMATS[name].read:
                    notes = Notes()
                    with read_ahead(member.chunks) as chunks:
                        batches = read(replace(member, chunks=chunks), options, notes)
                        yield RecordStream([member], name, batches, notes)
                else:
                    raise mixed_input(member.name)
        if variants:
            yield variant_stream(variants, 1)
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


def _check_options(name: FormatName, file: str, options: Options) -> None:
    if options.infers_ancestor and FORMATS[name].pairwise:
        reason = (
            "An outgroup or a tree needs three species side by side, but this format holds pairs. "
            "Give a MAF or another multiple alignment, or leave it out."
        )
    elif name in _VARIANTS and (options.ancestor or options.daughter):
        reason = (
            "Variants have no rows to choose from: the reference or the AA allele is the ancestor. "
            "Leave ancestor and daughter out. To choose samples, use bcftools view -s."
        )
    elif options.best_hits and name != "counts" and not FORMATS[name].located:
        reason = (
            "best_hits needs scores and genome coordinates, which this format does not have. "
            "Turn it off."
        )
    else:
        return
    raise InputError(reason, code="option_not_applicable", file=file)


def check_formats(names: set[str], options: Options) -> None:
    """Refuse an option that none of the files can use."""
    if names & _VARIANTS.keys() and names - _VARIANTS.keys():
        message = "Variants and alignments measure different things. Analyze them apart."
        raise InputError(message, code="mixed_input")
    if options.pairing and ("fasta" not in names or "stockholm" in names):
        reason = "pairing applies to aligned FASTA only, since other formats say which rows belong "
        reason += "together."
    elif options.single_copy and "maf" not in names:
        reason = "single_copy applies to MAF only, whose blocks can have a species twice."
    elif options.supplementary and not names & _MAPPED.keys():
        reason = "supplementary applies to SAM and BAM only."
    elif options.reference and not any(f.takes_reference for n, f in FORMATS.items() if n in names):
        reason = f"Alignments hold their own sequences, and need no reference: {options.reference}."
    elif options.library:
        reason = f"Alignments hold their own ancestors, and need no library: {options.library}."
    else:
        return
    raise InputError(f"{reason} Leave it out.", code="option_not_applicable")


def mixed_input(file: str) -> InputError:
    return InputError(
        "Counts and alignments cannot be pooled. Turn the alignments into counts with "
        "`dinucfit count` first.",
        code="mixed_input",
        file=file,
    )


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
