"""The input's files, and the format that the head of each shows."""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field, replace

from dinucfit.core.countsfile import written_by_dinucfit
from dinucfit.core.errors import InputError
from dinucfit.core.formats.annotation import table_format
from dinucfit.core.formats.intervals import interval_format, is_surely_bedgraph
from dinucfit.core.formats.library import is_embl
from dinucfit.core.formats.newick import holds_only_a_tree
from dinucfit.core.formats.reading import FORMATS, Reading
from dinucfit.core.formats.reference import is_two_bit
from dinucfit.core.formats.wrong_files import identify_wrong_file, refuse_wrong_file
from dinucfit.core.io.members import Member, Meter, members_of
from dinucfit.core.naming import listed
from dinucfit.core.options import Format, Options
from dinucfit.core.result.input import CompanionFormat, InputFile
from dinucfit.core.sources import ReadLimits, Source

FileFormat = Format | CompanionFormat
_BEDGRAPH_NAME = re.compile(r"(?i)\.(bedgraph|bdg|bg)(\.\w{2,3})?$")
_USUAL_FORMATS: dict[str, FileFormat] = {"library": "fasta", "reference": "fasta", "tree": "newick"}


@dataclass(eq=False)
class PlannedFile:
    """One file of the input: a source, or a member of one that is an archive."""

    source: Source
    # Its source's place in the input. The same source may be given twice.
    number: int
    name: str
    # None if its head shows no known format.
    format: FileFormat | None
    # The format to read it in if it holds the data, or the reason why it cannot hold them.
    as_data: Format | InputError
    # What it is, if it is an index or another file that programs leave beside their results.
    by_product: str | None = None
    # It is taken for a bedGraph, but its whole numbers may as well be the names of intervals.
    may_be_regions: bool = False
    # The options that it serves, such as `regions`; or, if it holds the data, one of `alignment`,
    # `variants`, `counts`, `annotation` (a table of repeats) and `copies` (unaligned); or
    # `consensus`, beside a Stockholm file.
    roles: list[str] = field(default_factory=list)
    # Why it is not used, as a sentence.
    set_aside: str | None = None

    @property
    def role(self) -> str | None:
        return self.roles[0] if self.roles else None

    @property
    def is_free(self) -> bool:
        """Whether its role is still to be found."""
        return not (self.roles or self.set_aside)

    @property
    def data_format(self) -> Format:
        """The format to count it in. If it cannot be counted, this raises the reason."""
        if isinstance(self.as_data, InputError):
            raise self.as_data
        return self.as_data

    @contextmanager
    def opened(self, meter: Meter) -> Iterator[Member]:
        with closing(members_of(self.source, meter)) as members:
            yield next(member for member in members if member.name == self.name)

    def goes_by(self, name: str) -> bool:
        """A member of an archive also goes by the archive's name, and by its own without folders.

        An option is only ever compared with these names, so on a server it cannot open a path.
        """
        is_archive = self.name != self.source.name and name == self.source.name
        return f"/{self.name}".endswith(f"/{name}") or is_archive

    def describe(self, role: str) -> InputFile:
        """Return its entry in the result, in this role."""
        # A file that an option names is read as that option's usual format, whatever its head.
        usual = _USUAL_FORMATS.get(role, "bed")
        checksum = self.source.sha256()
        return InputFile(name=self.name, format=self.format or usual, sha256=checksum, role=role)


def look_at(sources: Sequence[Source], options: Options, limits: ReadLimits) -> list[PlannedFile]:
    """Return the files in the sources, each with its format and as yet without a role."""
    files, meter = [], Meter(limits)
    for number, source in enumerate(sources):
        with closing(members_of(source, meter)) as members:
            for member in members:
                as_data: Format | InputError
                try:
                    as_data = _data_format(member, options)
                except InputError as error:
                    as_data = error.with_traceback(None)
                file = PlannedFile(source, number, member.name, _format(member), as_data)
                file.may_be_regions = file.format == "bedgraph" and not (
                    is_surely_bedgraph(member.head) or _BEDGRAPH_NAME.search(member.name)
                )
                wrong = identify_wrong_file(member.head, member.name)
                if wrong and wrong.is_by_product:
                    file.by_product = wrong.what
                files.append(file)
    return files


def readings(chosen: Sequence[PlannedFile], files: Sequence[PlannedFile]) -> list[Reading]:
    """Return the sources that hold the chosen files, with their other members skipped."""
    by_source: dict[int, list[PlannedFile]] = {file.number: [] for file in chosen}
    wanted = {(file.number, file.name) for file in chosen}
    for file in files:
        by_source.get(file.number, []).append(file)
    return [
        Reading(
            replace(
                own[0].source,
                skipped=frozenset(f.name for f in own if (number, f.name) not in wanted),
            ),
            tuple(file.data_format for file in own if (number, file.name) in wanted),
        )
        for number, own in by_source.items()
    ]


def several_for_one_role(files: list[PlannedFile], role: str) -> InputError:
    """Return the question which of these files has the role."""
    names = [file.name for file in files]
    others = ", and another perhaps in exclude" if role == "regions" else ""
    return InputError(
        f"Each of {listed(names)} could be the file for {role}. Give each a name of its own, and "
        f"name one in {role}{others}; or leave the others out.",
        code="unclear_role",
        file=names[-1],
        choices=names,
        option=role,
    )


def _signs(head: bytes) -> dict[Format, int]:
    """Return where the first text of a file shows a sign of each format of data."""
    return {name: at for name, each in FORMATS.items() if (at := each.detect(head)) is not None}


def _format(member: Member) -> FileFormat | None:
    head = member.head
    if is_two_bit(head):
        return "2bit"
    if table := table_format(head):
        return table
    if is_embl(head):
        return "embl"
    if member.is_text and holds_only_a_tree(head):
        return "newick"
    intervals, signs = interval_format(head), _signs(head)
    # A line of AXT or of counts can pass for one of BED, and a GFF file can end in FASTA.
    first = min(signs, key=signs.__getitem__, default=None)
    return first if first and (intervals != "gff" or signs[first] == 0) else intervals


def _data_format(member: Member, options: Options) -> Format:
    head, signs = member.head, _signs(member.head)
    if not member.is_text:
        for name in signs.keys() & {"bam", "bcf"}:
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
    # A line of these can pass for one of BED.
    if not any(signs.get(name) == 0 for name in ("sam", "paf", "vcf")):
        refuse_wrong_file(head, member.name)
    if signs:
        return min(signs, key=signs.__getitem__)
    *titles, last = (each.title for each in FORMATS.values())
    advice = f"Give {', '.join(titles)} or {last}. If it is one of these, set the format option."
    if re.fullmatch(rb"(?i)[ACGTUN\d\s-]+", head):
        advice = "It looks like bare sequence: put a '>name' line before each aligned row."
    raise InputError(f"The format is not known. {advice}", code="unknown_format", file=member.name)
