"""Whether FASTA files are alignments, or repeats to align; and if so, which file is which.

Repeats to align are a table with its genome and its library, or copies with or without a library.
A damaged alignment is not taken for copies: its reader says what is wrong with it.
"""

import re
from contextlib import suppress
from itertools import islice

import numpy as np

from dinucfit.core.errors import InputError
from dinucfit.core.formats.annotation import Feature, read_features
from dinucfit.core.formats.library import Library, read_title
from dinucfit.core.formats.reference import missing_companion
from dinucfit.core.io.members import Meter
from dinucfit.core.naming import listed
from dinucfit.core.options import Options
from dinucfit.core.planning.files import PlannedFile, several_for_one_role
from dinucfit.core.planning.outline import Outline, are_partners, outline_files
from dinucfit.core.records.consensus import FEWEST_COPIES
from dinucfit.core.records.genomes import SequenceNames
from dinucfit.core.records.stacks import named_ancestor
from dinucfit.core.sources import ReadLimits

TABLES, INTERVALS = ("out", "rmsk"), ("bed", "gff")
_LIBRARY_FILE = re.compile(r"(?i)lib(rary)?(?![a-z])|consens|families|dfam|repbase")
_SAMPLED_FEATURES = 200
_TABLE = "the table of its repeats (RepeatMasker's .out, UCSC's rmsk, GFF or BED)"


class SequenceFiles:
    """The FASTA files and the tables of an input that has no alignments of another format."""

    def __init__(self, files: list[PlannedFile], options: Options, limits: ReadLimits) -> None:
        self._options, self._limits = options, limits
        self._is_alone = sum(not file.set_aside for file in files) == 1
        free = [file for file in files if file.is_free]
        self.reference = _named_or_of_format(files, "reference", "2bit")
        self.library = _named_or_of_format(files, "library", "embl")
        self.tables = [file for file in free if file.format in TABLES]
        self.intervals = [file for file in free if file.format in INTERVALS]
        self._fasta_files = [file for file in free if file.format == "fasta"]
        self.fastas: list[Outline] = []
        self._genomes: list[Outline] = []
        self._features: list[Feature] = []

    def assign_roles(self) -> bool:
        """Give the files their roles if they are repeats to align, and return whether they are."""
        options = self._options
        is_told = bool(options.pairing == "unaligned" or options.library or options.reference)
        is_plain = is_told or bool(self.reference or self.library or self.tables)
        # Options for the rows of an alignment speak for one, unless a library speaks against it.
        names_rows = bool(options.daughter or options.infers_ancestor) and not is_plain
        if (options.pairing or options.format) and not is_plain:
            return False
        if names_rows and len(self._fasta_files) == 1:
            return False
        self.fastas = outline_files(self._fasta_files, self._limits)
        has_gaps = [fasta.has_gaps for fasta in self.fastas]
        if not is_told and has_gaps and (all(has_gaps) if is_plain else any(has_gaps)):
            return False
        if not is_plain and are_partners(self.fastas):
            return False
        self._find_genomes()
        library = None if self.library else self._find_library()
        if not is_plain and ((names_rows and not library) or self._are_alignments(library)):
            return False
        if library:
            self.library = library.file
            self.fastas.remove(library)
        if self.library and not self.library.roles:
            self.library.roles.append("library")
        if self.tables or (self.intervals and (self.reference or self._genomes)):
            self._assign_table()
        else:
            self._assign_copies()
        return True

    def _find_genomes(self) -> None:
        """A genome has a long sequence, or one that a table names."""
        for table in self.tables or self.intervals:
            # Intervals that are no table of repeats are judged by their own reader.
            with suppress(InputError), table.opened(Meter(self._limits)) as member:
                features = read_features(member, str(table.format))
                self._features += islice(features, _SAMPLED_FEATURES)
        sequences = {feature.sequence for feature in self._features}
        for fasta in self.fastas:
            names = SequenceNames(fasta.names.distinct[0] if sequences else [])
            if fasta.is_long or any(names.number_of(each) >= 0 for each in sequences):
                self._genomes.append(fasta)

    def _has_the_tables_families(self, fasta: Outline) -> bool:
        if not self._features:
            return False
        library = Library((read_title(title), b"") for title in fasta.titles.distinct[0])
        return any(library.labels_for(feature.name) for feature in self._features)

    def _find_library(self) -> Outline | None:
        """Return the file that some signs of a library point to, if none points to another."""
        has_genome = bool(self.reference or self._genomes)
        if self._options.pairing and len(self.fastas) == 1 and not (self.tables or self.reference):
            return None
        short = [fasta for fasta in self.fastas if fasta not in self._genomes]
        several = short if len(short) > 1 else []
        signs = [
            [fasta for fasta in short if self._has_the_tables_families(fasta)],
            [fasta for fasta in short if fasta.has_library_names],
            [fasta for fasta in several if _LIBRARY_FILE.search(fasta.file.name.split("/")[-1])],
            [fasta for fasta in several if len(fasta) == 1 and not self._features],
            short if has_genome else [],
        ]
        found = {each[0] for each in signs if len(each) == 1}
        return found.pop() if len(found) == 1 else None

    def _are_alignments(self, library: Outline | None) -> bool:
        """Return whether FASTA files without gaps are alignments, whole or damaged."""
        others = [fasta for fasta in self.fastas if fasta is not library]
        if library and others:
            # One consensus may come before its aligned copies, but a whole library does not.
            is_whole_library = len(library) > 1 and library.has_library_names
            if is_whole_library or (self._genomes and self._has_the_tables_families(library)):
                return False
        lengths = np.concatenate([fasta.lengths for fasta in self.fastas])
        have_one_length = len(lengths) > 1 and (lengths == lengths[0]).all()
        if have_one_length or all(fasta.is_aligned for fasta in self.fastas):
            return True
        if library and self.intervals and self._genomes:
            return False
        if any(fasta.looks_aligned for fasta in others):
            return True
        if library:
            return False
        if len(others) > 1:
            return bool(self._genomes) or all(len(fasta) == 1 for fasta in others)
        names = (title.label for title in others[0].first_titles)
        has_consensus = self._options.ancestor or named_ancestor(names) is not None
        return not self._genomes and len(others[0]) < (2 if has_consensus else FEWEST_COPIES)

    def _assign_table(self) -> None:
        tables = self.tables or self.intervals
        if not self.tables and len(tables) > 1:
            raise InputError(
                f"Either of {listed([file.name for file in tables])} could be the table of "
                "repeats. Name the other in regions or exclude, or leave it out.",
                code="unclear_role",
                choices=[file.name for file in tables],
                option="regions",
            )
        for table in tables:
            table.roles.append("annotation")
        if not self.reference and (genomes := self._genomes or self.fastas):
            if len(genomes) > 1:
                raise _unclear(genomes, "the genome", "reference")
            self.reference = genomes[0].file
        others = [fasta for fasta in self.fastas if fasta.file is not self.reference]
        if others and not self.library:
            raise _unclear(others, "the consensus sequences", "library")
        what = "a table of repeats, which has no sequences"
        if not self.reference:
            raise missing_companion("reference", what, tables[0].name)
        if not self.reference.roles:
            self.reference.roles.append("reference")
        if not self.library:
            raise missing_companion("library", what, tables[0].name)
        for fasta in others:
            fasta.file.set_aside = (
                f"The genome is {self.reference.name}, and the library is {self.library.name}."
            )

    def _assign_copies(self) -> None:
        options, fastas = self._options, self.fastas
        if not options.pairing and (gapped := [fasta for fasta in fastas if fasta.has_gaps]):
            raise InputError(
                "Its rows have gaps, so it is an alignment, and needs no library or reference. "
                "Leave that out, or set pairing to unaligned to align the rows anew.",
                code="unaligned",
                file=gapped[0].file.name,
            )
        if self.reference or self._genomes or not fastas:
            raise self._nothing_to_align()
        # Without a library, each file of copies gets a consensus of its own.
        if len(fastas) > 1 and not self.library and min(map(len, fastas)) < FEWEST_COPIES:
            raise _unclear(fastas, "the consensus sequences", "library")
        # A second library is no file of copies, unless nothing else is.
        copies = [fasta for fasta in fastas if not fasta.has_library_names] or fastas
        for fasta in fastas:
            if fasta in copies:
                fasta.file.roles.append("copies")
            elif self.library:
                fasta.file.set_aside = f"It looks like a library, and that is {self.library.name}."

    def _nothing_to_align(self) -> InputError:
        """A FASTA file that is alone has the code of an alignment that cannot be read."""
        code = "missing_file"
        if self._is_alone and self._fasta_files and not self._options.pairing:
            code = "too_few_rows" if self.fastas and len(self.fastas[0]) == 1 else "unaligned"
        if genome := self.reference or next((fasta.file for fasta in self._genomes), None):
            genome.roles[:] = ["reference"]
            message = (
                f"This is a genome, or too long to be aligned here. Add {_TABLE}"
                f"{'' if self.library else ' and their library'}, or align it with lastz or "
                "minimap2."
            )
            return InputError(message, code=code, file=genome.name)
        message = f"This is a library. Add the copies as FASTA, or a genome and {_TABLE}."
        if not (self._options.library or self._options.pairing):
            message += " If these are copies of one family, set pairing to unaligned."
        return InputError(message, code=code, file=self.library.name if self.library else None)


def _named_or_of_format(files: list[PlannedFile], role: str, format: str) -> PlannedFile | None:
    found = [file for file in files if role in file.roles]
    found = found or [file for file in files if file.is_free and file.format == format]
    if len(found) > 1:
        raise several_for_one_role(found, role)
    return found[0] if found else None


def _unclear(fastas: list[Outline], what: str, option: str) -> InputError:
    names = [fasta.file.name for fasta in fastas]
    return InputError(
        f"The roles of {listed(names)} are not clear. Name {what} in {option}. A genome and a "
        "library must each be one file.",
        code="unclear_role",
        choices=names,
        option=option,
    )
