"""From sources to batches of records: each file goes to the reader of its format."""

from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from typing import Literal

from dinucfit.core.errors import InputError
from dinucfit.core.formats import axt, maf, repeatmasker
from dinucfit.core.formats.detection import detect_format
from dinucfit.core.formats.fasta import spool_fasta
from dinucfit.core.formats.fasta_pairing import FastaFile, group_files, read_fasta
from dinucfit.core.formats.shares import own_text
from dinucfit.core.io import streams
from dinucfit.core.io.members import Member, Meter, members_of
from dinucfit.core.options import Format, Options
from dinucfit.core.records.alignment import Alignment
from dinucfit.core.records.batch import Batch, Notes
from dinucfit.core.records.roles import with_named_pairs
from dinucfit.core.records.spool import Spool
from dinucfit.core.records.stacks import read_alignments
from dinucfit.core.sources import Source

Kind = Literal["repeats", "genome", "alignment"]

_KINDS: dict[Format, Kind] = {
    "repeatmasker": "repeats",
    "crossmatch": "repeats",
    "axt": "genome",
    "maf": "genome",
}
_PAIRWISE = ("repeatmasker", "crossmatch", "axt")
# Records of these formats have a place in a genome, and a score.
LOCATED = (*_PAIRWISE, "maf")
RECORD_STARTS = {
    "repeatmasker": repeatmasker.RECORD_START,
    "crossmatch": repeatmasker.RECORD_START,
    "axt": axt.RECORD_START,
    "maf": maf.RECORD_START,
}
_LARGEST_LIBRARY = 128 << 20


@dataclass(frozen=True)
class Reading:
    """A file, or files that are read together. The notes are whole once the batches are read."""

    members: list[Member]
    format: Format
    batches: Iterator[Batch]
    notes: Notes
    # FASTA files that supplied the consensus.
    companions: list[Member] = field(default_factory=list)

    @property
    def kind(self) -> Kind:
        """Of a Stockholm file, known once its first batch is read."""
        return _KINDS.get(self.format, "repeats" if self.notes.has_families else "alignment")


def readings_of(
    part: Sequence[Source], options: Options, meter: Meter
) -> Generator[Reading, None, None]:
    """FASTA and Stockholm come last, since what they mean depends on the other files."""
    with closing(Spool()) as spool, closing(Spool()) as seed_texts, ExitStack() as stack:
        fastas: dict[FastaFile, Member] = {}
        seeds: list[Member] = []
        for source in part:
            for member in stack.enter_context(closing(members_of(source, meter))):
                file_format = detect_format(member, options)
                _check_options(file_format, member.name, options)
                is_alone = len(part) == 1 and member.name == source.name
                if file_format == "fasta":
                    rows = spool_fasta(member.chunks, member.name, spool)
                    fastas[FastaFile(member.name, rows)] = replace(member, head=b"")
                elif file_format == "stockholm" and not is_alone:
                    seeds.append(_put_aside(member, seed_texts))
                elif source.shares > 1:
                    text = own_text(member, RECORD_STARTS[file_format], meter)
                    yield _read(replace(member, chunks=text), file_format, options, {})
                else:
                    yield _read(member, file_format, options, {})
        if seeds:
            library = _consensus_library(spool, list(fastas))
            for number, member in enumerate(seeds):
                reading = _read(member, "stockholm", options, library)
                yield replace(reading, companions=[] if number else list(fastas.values()))
        elif fastas:
            for files in group_files(spool, list(fastas), options):
                notes = Notes()
                batches = read_fasta(spool, files, options, notes)
                yield Reading([fastas[file] for file in files], "fasta", batches, notes)


def _check_options(file_format: Format, file: str, options: Options) -> None:
    if file_format == "counts":
        raise mixed_input(file)
    if options.outgroup and file_format in _PAIRWISE:
        reason = (
            "An outgroup needs three species side by side, but this format holds pairs. Give a "
            "MAF or another multiple alignment, or leave the outgroup out."
        )
    elif options.best_hits and file_format not in LOCATED:
        reason = (
            "best_hits needs scores and genome coordinates, which this format does not have. "
            "Turn it off."
        )
    else:
        return
    raise InputError(reason, code="option_not_applicable", file=file)


def mixed_input(file: str) -> InputError:
    return InputError(
        "Counts and alignments cannot be pooled. Turn the alignments into counts with "
        "`dinucfit count` first.",
        code="mixed_input",
        file=file,
    )


def _read(
    member: Member, file_format: Format, options: Options, library: Mapping[str, bytes]
) -> Reading:
    notes, name = Notes(), member.name
    if file_format == "maf":
        batches = maf.read_maf(member.chunks, name, notes, options)
    elif file_format in _PAIRWISE:
        reader = axt.read_axt if file_format == "axt" else repeatmasker.read_repeatmasker
        batches = reader(member.chunks, name, notes, options.best_hits)
        batches = with_named_pairs(batches, options, notes)
    else:
        batches = read_alignments(_alignments(member, file_format, library), name, options, notes)
    return Reading([replace(member, head=b"")], file_format, batches, notes)


def _alignments(
    member: Member, file_format: Format, library: Mapping[str, bytes]
) -> Iterator[Alignment]:
    from dinucfit.core.formats import clustal, nexus, phylip, stockholm

    stream = streams.as_file(member.chunks)
    if file_format == "stockholm":
        return stockholm.read_stockholm(stream, member.name, library)
    readers = {
        "clustal": clustal.read_clustal,
        "phylip": phylip.read_phylip,
        "nexus": nexus.read_nexus,
    }
    return readers[file_format](stream, member.name)


def _put_aside(member: Member, store: Spool) -> Member:
    row = len(store)
    store.start_row(b"", 0)
    for chunk in member.chunks:
        store.extend_row(chunk)
    return replace(member, head=b"", chunks=store.chunks(row))


def _consensus_library(spool: Spool, files: list[FastaFile]) -> dict[str, bytes]:
    if files and spool.lengths.sum() > _LARGEST_LIBRARY:
        raise InputError(
            "A FASTA file that comes with a Stockholm file supplies the consensus, but this one "
            f"has over {_LARGEST_LIBRARY >> 20} MB. Give only the consensus of each family.",
            code="too_large",
            file=files[0].name,
        )
    rows = reversed(range(len(spool)))
    return {spool.names.spell(row): spool.read(row, 0, _LARGEST_LIBRARY) for row in rows}
