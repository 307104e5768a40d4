"""The files that come with alignments, such as a BED file of regions, and the role of each.

An option names such a file, or its content tells. The option is only ever compared with the names
of the files that were given, so on a server it cannot open a path.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace

from dinucfit.core.errors import InputError
from dinucfit.core.formats.annotation import table_format
from dinucfit.core.formats.intervals import interval_format
from dinucfit.core.formats.newick import holds_only_a_tree
from dinucfit.core.formats.reading import FORMATS, formats_in
from dinucfit.core.formats.reference import is_two_bit
from dinucfit.core.io.members import Member, Meter, members_of
from dinucfit.core.naming import unknown_name
from dinucfit.core.options import FILE_OPTIONS, Format, Options
from dinucfit.core.result.input import CompanionFormat, InputFile
from dinucfit.core.sources import ReadLimits, Source

# The role of a file that no option names.
_ROLES: dict[str | None, str] = {
    "bed": "regions",
    "gff": "regions",
    "bedgraph": "covariate",
    "2bit": "reference",
    "newick": "tree",
}


@dataclass(frozen=True)
class Companion:
    source: Source
    # That of the source, or of a member if the source is an archive.
    name: str
    format: Format | CompanionFormat

    @contextmanager
    def opened(self, meter: Meter) -> Iterator[Member]:
        with closing(members_of(self.source, meter)) as members:
            yield next(member for member in members if member.name == self.name)

    def describe(self, role: str) -> InputFile:
        return InputFile(name=self.name, format=self.format, sha256=self.source.sha256(), role=role)


@dataclass(frozen=True)
class SortedFiles:
    alignments: list[Source]
    # By role, which is the name of an option.
    companions: dict[str, Companion]
    # The names of all files.
    names: list[str]
    # The files that `alignments` holds. One of an unknown format is given as FASTA.
    others: list[Companion]

    def check_named(self, options: Options, roles: Sequence[str] = FILE_OPTIONS) -> None:
        for role in roles:
            if (name := options.files.get(role)) and role not in self.companions:
                error = unknown_name("file", name, self.names, code="missing_file")
                raise InputError(f"{error} Add the file for {role}.", code=error.code)


@dataclass
class _File:
    """One of the input's files, and the roles that it has so far."""

    # Its source's place in the input.
    number: int
    member: Member
    format: Format | CompanionFormat | None
    roles: list[str]

    @property
    def companion(self) -> Companion:
        is_sequence = set(self.roles) <= {"library", "reference"}
        known = self.format or ("fasta" if is_sequence else "bed")
        return Companion(self.member.source, self.member.name, known)


def sort_files(sources: Sequence[Source], options: Options, limits: ReadLimits) -> SortedFiles:
    named = options.files
    files, meter = [], Meter(limits)
    for number, source in enumerate(sources):
        with closing(members_of(source, meter)) as members:
            for member in members:
                roles = [role for role, name in named.items() if _goes_by(member, name)]
                files.append(_File(number, replace(member, head=b""), _format_of(member), roles))
    by_content = dict(_ROLES)
    present = {file.format for file in files}
    if any(each.takes_reference for name, each in FORMATS.items() if name in present):
        by_content["fasta"] = "reference"
    if options.regions and sum(file.format in ("fasta", "2bit") for file in files) > 1:
        # Further intervals may be the annotation of a genome.
        del by_content["bed"], by_content["gff"]
    companions: dict[str, Companion] = {}
    for file in files:
        if not file.roles and file.format in by_content:
            file.roles = [by_content[file.format]]
        for role in file.roles:
            if role == "tree" and options.tree and role not in named:
                raise _two_for_one_role(file.member, role, "the option's own value")
            if role in companions or (role in named and not _goes_by(file.member, named[role])):
                raise _two_for_one_role(file.member, role, named.get(role) or companions[role].name)
            companions[role] = file.companion
    # Alone, a companion is a wrong file, and reading it says what to bring.
    others = [file for file in files if not file.roles]
    alignments, names = _sources_of(others, files), [file.member.name for file in files]
    return SortedFiles(alignments or [*sources], companions, names, [f.companion for f in others])


def _sources_of(chosen: list[_File], files: list[_File]) -> list[Source]:
    """The sources that hold the chosen files, with their other members skipped."""
    skipped: dict[int, set[str]] = {}
    for file in files:
        skipped.setdefault(file.number, set()).add(file.member.name)
    for file in chosen:
        skipped[file.number].discard(file.member.name)
    sources = {file.number: file.member.source for file in chosen}
    return [replace(source, skipped=frozenset(skipped[n])) for n, source in sources.items()]


def _goes_by(member: Member, name: str) -> bool:
    """A member of an archive also goes by the archive's name, and by its own without folders."""
    is_archive = member.name != member.source.name and name == member.source.name
    return f"/{member.name}".endswith(f"/{name}") or is_archive


def _format_of(member: Member) -> Format | CompanionFormat | None:
    if is_two_bit(member.head):
        return "2bit"
    if table := table_format(member.head):
        return table
    if member.is_text and holds_only_a_tree(member.head):
        return "newick"
    intervals, signs = interval_format(member.head), formats_in(member.head)
    # A line of AXT or of counts can pass for one of BED, and a GFF file can end in FASTA.
    return min(signs, key=signs.__getitem__) if signs and intervals != "gff" else intervals


def _two_for_one_role(member: Member, role: str, other: str) -> InputError:
    return InputError(
        f"Both this file and {other} could be the one for {role}. Give each file a name of its "
        f"own, and name it in one of the options {', '.join(FILE_OPTIONS)}; or leave one out.",
        code="unclear_role",
        file=member.name,
    )
