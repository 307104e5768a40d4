"""Which of the files are the copies, the annotation, the genome and the library.

FASTA is taken for unaligned only when an option says so, or when it cannot be read as an alignment
and does not look like a damaged one.
"""

import re
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np

from dinucfit.core.errors import InputError
from dinucfit.core.formats.annotation import read_features
from dinucfit.core.formats.companions import Companion, SortedFiles
from dinucfit.core.formats.fasta import spool_fasta
from dinucfit.core.formats.reference import Reference, missing_companion, open_reference
from dinucfit.core.formats.wrong_files import refuse_wrong_file
from dinucfit.core.io.members import Meter
from dinucfit.core.naming import listed, unknown_name
from dinucfit.core.options import Options
from dinucfit.core.records.consensus import FEWEST_COPIES
from dinucfit.core.records.genomes import SequenceNames
from dinucfit.core.records.roles import LONGEST_CONSENSUS, answers_to
from dinucfit.core.records.spool import Spool
from dinucfit.core.records.stacks import CONSENSUS, is_library_name, named_ancestor

_TABLES = ("out", "rmsk", "bed", "gff")
# What reading unaligned FASTA as an alignment ends with.
_NO_ALIGNMENT = ("unaligned", "unmatched_names", "ambiguous_pairing", "too_few_rows")
_LIBRARY_FILE = re.compile(r"(?i)lib(rary)?(?![a-z])|consens|families|dfam|repbase")
_DFAM_TITLE = re.compile(r"D[FR]\d{7,}(?:\.\d+)?\s+(?:name=)?(\S+)")
_LARGEST_LIBRARY = 64 << 20
_SAMPLED_ROWS = 200
_GAPS = b"-.~"


@dataclass(frozen=True, eq=False)
class Fasta:
    file: Companion
    spool: Spool

    def letters(self, row: int) -> bytes:
        return b"".join(self.spool.chunks(row)).translate(None, _GAPS)

    def label(self, row: int) -> str:
        """Dfam puts an accession before the name."""
        dfam = _DFAM_TITLE.match(self.spool.titles.spell(row))
        return dfam[1] if dfam else self.spool.names.spell(row)

    @property
    def is_long(self) -> bool:
        return bool(self.spool.lengths.max() > LONGEST_CONSENSUS)

    @property
    def has_library_names(self) -> bool:
        titles = [self.spool.titles.spell(row) for row in range(len(self.spool))[:_SAMPLED_ROWS]]
        named = [title for title in titles if is_library_name(title) or _DFAM_TITLE.match(title)]
        # bedtools names a copy by its family and its place.
        return 2 * len({title for title in named if "::" not in title}) > len(titles)

    @property
    def has_gaps(self) -> bool:
        chunks = (chunk for row in range(len(self.spool)) for chunk in self.spool.chunks(row))
        return any(gap in chunk for chunk in chunks for gap in _GAPS)

    @property
    def looks_aligned(self) -> bool:
        """Most of its rows have one length or come in pairs, or only the last is short."""
        lengths = self.spool.lengths
        commonest = np.unique(lengths, return_counts=True)[1].max()
        in_pairs = len(lengths) > 1 and np.mean(lengths[:-1:2] == lengths[1::2]) > 2 / 3
        is_cut_off = len(lengths) == 2 and lengths[1] < lengths[0]
        return bool(
            len(lengths) > 1 and (3 * commonest >= 2 * len(lengths) or in_pairs or is_cut_off)
        )


@dataclass(frozen=True)
class Unaligned:
    """Either copies, or tables with their genome."""

    # The consensus sequences by their labels. Empty if one is to be built.
    library: dict[str, bytes]
    # The files for the options `library` and `reference`.
    companions: dict[str, Companion]
    copies: list[tuple[Fasta, list[int]]]
    tables: list[Companion]
    genome: Reference | None = None

    @property
    def files(self) -> list[Companion]:
        return self.tables or [fasta.file for fasta, _ in self.copies]


def must_align(files: SortedFiles, options: Options) -> bool:
    """Whether that is plain without reading further."""
    formats = {file.format for file in files.others}
    if options.pairing == "unaligned" and "counts" not in formats:
        return True
    is_one_kind = formats <= {"fasta", *_TABLES}
    has_table, has_sequences = bool(formats - {"fasta"}), "fasta" in formats
    is_named = bool(files.companions.keys() & {"library", "reference"})
    is_alone = len(files.names) == 1 and not options.library
    return is_one_kind and not is_alone and (is_named or (has_table and has_sequences))


def may_be_unaligned(files: SortedFiles, options: Options, error: InputError) -> bool:
    """After reading the files as alignments has ended with this error."""
    is_fasta = {file.format for file in files.others} == {"fasta"}
    is_open = not (options.pairing or options.format or options.outgroup or options.daughter)
    return is_fasta and is_open and error.code in _NO_ALIGNMENT


def sort_unaligned(
    files: SortedFiles, options: Options, meter: Meter, stack: ExitStack, error: InputError | None
) -> Unaligned:
    """`error` is that of reading them as alignments, which stands if they look like such."""

    def spooled(file: Companion) -> Fasta:
        if file.format != "fasta":
            message = "Copies to align, and their library, must be FASTA. Leave this file out."
            raise InputError(message, code="wrong_file", file=file.name)
        spool = stack.enter_context(closing(Spool()))
        with file.opened(meter) as member:
            refuse_wrong_file(member.head, file.name)
            spool_fasta(member.chunks, file.name, spool)
        return Fasta(file, spool)

    files.check_named(options)
    tables = [file for file in files.others if file.format in _TABLES]
    fastas = [spooled(file) for file in files.others if file not in tables]
    if error and (any(fasta.has_gaps for fasta in fastas) or _are_partners(fastas)):
        raise error
    library = spooled(files.companions["library"]) if options.library else None
    reference = files.companions.get("reference")
    # Beside a genome, intervals that no option names are the annotation.
    intervals = None if options.regions or tables else files.companions.get("regions")
    table = tables[0] if tables else intervals
    genomes = [f for f in fastas if f.is_long or (table and _lie_on(table, f, meter))]
    if intervals and (reference or genomes):
        tables = [intervals]
    if not library and not (options.pairing and len(fastas) == 1 and not (tables or reference)):
        short = [fasta for fasta in fastas if fasta not in genomes]
        library = _library_among(short, bool(reference or genomes), bool(tables))
    fastas = [fasta for fasta in fastas if fasta is not library]
    # One consensus may come before its aligned copies, but a whole library does not.
    is_plain = library and (tables or (len(library.spool) > 1 and library.has_library_names))
    if error and not is_plain and any(fasta.looks_aligned for fasta in fastas):
        raise error
    if not (tables or options.pairing) and (gapped := [f for f in fastas if f.has_gaps]):
        raise InputError(
            "Its rows have gaps, so it is an alignment, and needs no library or reference. Leave "
            "that out, or set pairing to unaligned to align the rows anew.",
            code="unaligned",
            file=gapped[0].file.name,
        )
    companions = {"library": library.file} if library else {}
    if not tables:
        if reference or genomes or (library and not fastas):
            raise _nothing_to_align(library, reference, fastas, error)
        return _copies(fastas, library, companions, options, error)

    what = "a table of repeats, which has no sequences"
    if len(fastas) + bool(reference) > 1:
        raise _unclear([fasta.file for fasta in fastas], "the genome in reference")
    if not (reference or fastas):
        raise missing_companion("reference", what, tables[0].name)
    if not library:
        raise missing_companion("library", what, tables[0].name)
    if reference:
        with reference.opened(meter) as member:
            genome = stack.enter_context(open_reference(member, meter))
    else:
        reference, genome = fastas[0].file, Reference(fastas[0].file.name, fastas[0].spool)
    companions["reference"] = reference
    return Unaligned(_consensus_sequences(library, options), companions, [], tables, genome)


def _are_partners(fastas: list[Fasta]) -> bool:
    """As a file of ancestors and one of daughters are."""
    if len(fastas) != 2:
        return False
    one, other = (fasta.spool for fasta in fastas)
    if max(len(one), len(other)) > 2 * min(len(one), len(other)):
        return False
    is_pair = len(one) == len(other) == 1 and all(fasta.is_long for fasta in fastas)
    return is_pair or bool(np.isin(one.names.keys, other.names.keys).mean() >= 0.5)


def _lie_on(table: Companion, fasta: Fasta, meter: Meter) -> bool:
    with table.opened(meter) as member:
        first = next(read_features(member, table.format), None)
    names = SequenceNames(fasta.spool.names.distinct[0])
    return bool(first and names.number_of(first.sequence) >= 0)


def _library_among(fastas: list[Fasta], has_genome: bool, has_table: bool) -> Fasta | None:
    """The one that some signs point to, and none away from."""
    several = fastas * (len(fastas) > 1)
    signs = [
        [fasta for fasta in fastas if fasta.has_library_names],
        [fasta for fasta in several if _LIBRARY_FILE.search(fasta.file.name.split("/")[-1])],
        [fasta for fasta in several if len(fasta.spool) == 1 and not has_table],
        fastas * has_genome,
    ]
    found = {each[0] for each in signs if len(each) == 1}
    return found.pop() if len(found) == 1 else None


def _copies(
    fastas: list[Fasta],
    library: Fasta | None,
    companions: dict[str, Companion],
    options: Options,
    error: InputError | None,
) -> Unaligned:
    copies = [(fasta, list(range(len(fasta.spool)))) for fasta in fastas]
    if library:
        return Unaligned(_consensus_sequences(library, options), companions, copies, [])
    if len(fastas) > 1:
        if error and all(len(fasta.spool) == 1 for fasta in fastas):
            raise error
        raise _unclear([fasta.file for fasta in fastas], "the consensus sequences in library")
    fasta, rows = copies[0]
    names, wanted = [fasta.label(row) for row in rows], options.ancestor
    own = named_ancestor(names)
    if wanted and (wanted.lower() != CONSENSUS or wanted in names):
        own = next((row for row in rows if answers_to(wanted, names[row])), None)
        if own is None:
            raise unknown_name("row", wanted, names[:2000], code="unknown_name")
    elif wanted and own is not None:
        # As with aligned copies, somebody's consensus is no copy.
        del rows[own]
        own = None
    if own is not None:
        del rows[own]
        return Unaligned({names[own]: fasta.letters(own)}, companions, copies, [])
    if len(rows) < FEWEST_COPIES:
        message = f"To build a consensus takes {FEWEST_COPIES} copies or more. Add one as a file."
        raise error or InputError(message, code="too_few_rows", file=fasta.file.name)
    return Unaligned({}, companions, copies, [])


def _consensus_sequences(library: Fasta, options: Options) -> dict[str, bytes]:
    spool, name = library.spool, library.file.name
    if options.ancestor:
        message = f"The ancestors are those of {name}. To choose one, set family, not ancestor."
        raise InputError(message, code="option_not_applicable")
    if library.is_long or spool.lengths.sum() > _LARGEST_LIBRARY:
        raise InputError(
            f"A library may have {_LARGEST_LIBRARY >> 20} Mb, and each consensus "
            f"{LONGEST_CONSENSUS:,} bases. If this is the genome, name it in reference; otherwise "
            "keep only the families of your species.",
            code="too_large",
            file=name,
        )
    entries = {(library.label(row), library.letters(row).upper()): 0 for row in range(len(spool))}
    families = Counter(label.partition("#")[0] for label, _ in entries)
    if twice := [family for family, times in families.items() if times > 1]:
        message = f"Several sequences are named {listed(twice)}. Give each a name of its own."
        raise InputError(message, code="malformed", file=name)
    return dict(entries.keys())


def _nothing_to_align(
    library: Fasta | None,
    reference: Companion | None,
    fastas: list[Fasta],
    error: InputError | None,
) -> InputError:
    """A file that is alone keeps the code of its error as an alignment."""
    if error and not library and len(fastas) > 1:
        return error
    table = "the table of its repeats (RepeatMasker's .out, UCSC's rmsk, GFF or BED)"
    code = error.code if error and len(fastas) + bool(library) == 1 else "missing_file"
    if genome := reference or next((fasta.file for fasta in fastas), None):
        message = (
            f"This is a genome, or too long to be aligned here. Add {table}"
            f"{'' if library else ' and their library'}, or align it with lastz or minimap2."
        )
        return InputError(message, code=code, file=genome.name)
    message = f"This is a library. Add the copies as FASTA, or a genome and {table}."
    if error:
        message += " If these are copies of one family, set pairing to unaligned."
    return InputError(message, code=code, file=library.file.name if library else None)


def _unclear(files: list[Companion], what: str) -> InputError:
    return InputError(
        f"The roles of {listed([file.name for file in files])} are not clear. Name {what}. A "
        "genome, a library, and copies without a consensus must each be one file.",
        code="unclear_role",
    )
