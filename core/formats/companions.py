"""The files that come with alignments, such as a BED file of regions, and the role of each.

An option names such a file, or its content tells. The option is only ever compared with the names
of the files that were given, so on a server it cannot open a path.
"""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace

from dinucfit.core.errors import InputError
from dinucfit.core.formats.intervals import interval_format
from dinucfit.core.formats.reading import formats_in
from dinucfit.core.io.members import Member, Meter, members_of
from dinucfit.core.naming import unknown_name
from dinucfit.core.options import FILE_OPTIONS, Options
from dinucfit.core.result.input import CompanionFormat, InputFile
from dinucfit.core.sources import ReadLimits, Source

# The role of a file that no option names.
_ROLES: dict[CompanionFormat, str] = {"bed": "regions", "gff": "regions", "bedgraph": "covariate"}


@dataclass(frozen=True)
class Companion:
    source: Source
    # That of the source, or of a member if the source is an archive.
    name: str
    format: CompanionFormat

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

    def check_named(self, options: Options, roles: Sequence[str] = FILE_OPTIONS) -> None:
        for role in roles:
            if (name := getattr(options, role)) and role not in self.companions:
                error = unknown_name("file", name, self.names, code="missing_file")
                raise InputError(f"{error} Add the file for {role}.", code=error.code)


def sort_files(sources: Sequence[Source], options: Options, limits: ReadLimits) -> SortedFiles:
    named = {role: name for role in FILE_OPTIONS if (name := getattr(options, role))}
    alignments: list[Source] = []
    companions: dict[str, Companion] = {}
    names: list[str] = []
    meter = Meter(limits)
    for source in sources:
        skipped, has_others = set(), False
        with closing(members_of(source, meter)) as members:
            for member in members:
                names.append(member.name)
                found = _companion_format(member)
                roles = [role for role, name in named.items() if _goes_by(member, name)]
                if found and not roles:
                    roles = [_ROLES[found]]
                for role in roles:
                    if role in companions or (role in named and not _goes_by(member, named[role])):
                        raise _two_for_one_role(
                            member, role, named.get(role) or companions[role].name
                        )
                    companions[role] = Companion(source, member.name, found or "bed")
                    skipped.add(member.name)
                has_others |= not roles
        if has_others:
            alignments.append(replace(source, skipped=frozenset(skipped)))
    # Alone, such a file is a wrong one, and reading it says what to bring.
    return SortedFiles(alignments or list(sources), companions, names)


def _goes_by(member: Member, name: str) -> bool:
    """A member of an archive also goes by the archive's name, and by its own without folders."""
    is_archive = member.name != member.source.name and name == member.source.name
    return f"/{member.name}".endswith(f"/{name}") or is_archive


def _companion_format(member: Member) -> CompanionFormat | None:
    found = interval_format(member.head)
    # A line of AXT or of counts can pass for one of BED, and a GFF file can end in FASTA.
    return found if found == "gff" or (found and not formats_in(member.head)) else None


def _two_for_one_role(member: Member, role: str, other: str) -> InputError:
    return InputError(
        f"Both this file and {other} could be the one for {role}. Give each file a name of its "
        f"own, and name it in one of the options {', '.join(FILE_OPTIONS)}; or leave one out.",
        code="unclear_role",
        file=member.name,
    )
