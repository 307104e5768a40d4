"""A library of consensus sequences, as FASTA or EMBL, and the names that tables call them by."""

import re
import string
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing
from functools import cached_property
from os.path import commonprefix
from typing import Literal, NamedTuple

from dinucfit.core.errors import InputError
from dinucfit.core.formats.fasta import spool_fasta
from dinucfit.core.formats.wrong_files import refuse_wrong_file
from dinucfit.core.io import streams
from dinucfit.core.io.members import Member
from dinucfit.core.naming import listed
from dinucfit.core.records.letters import LETTERS, not_dna
from dinucfit.core.records.roles import LONGEST_CONSENSUS
from dinucfit.core.records.spool import Spool

# A consensus's label is its name, with its class if that is known: `AluSx#SINE/Alu`.
Labels = tuple[str, ...]
# The part of an LTR element, or nothing for any other repeat.
Part = Literal["", "ltr", "internal"]

GAPS = b"-.~"
_LARGEST_LIBRARY = 64 << 20
_LONGEST_LINE = 1 << 20
_ACCESSION = re.compile(r"D[FR]\d{6,}(?:\.\d+)?")
_EMBL = re.compile(rb"\s*(?:(?:CC|XX)\b.*\n\s*)*+ID {3}\S")
_LTR_PART = re.compile(r"(.+?)[-_](?:(ltr)|int|i)")
_LINE_PART = re.compile(r"_(3end|5end|orf2)$")
_SHORTEST_STEM = 3


class Title(NamedTuple):
    """What a library says about one consensus."""

    name: str
    repeat_class: str = ""
    accession: str = ""

    @property
    def label(self) -> str:
        return f"{self.name}#{self.repeat_class}" if self.repeat_class else self.name


def read_title(text: str) -> Title:
    """Return the name, the class and the accession in a FASTA title.

    RepeatMasker writes `MIR#SINE/MIR`. Dfam writes `DF0000001.4 MIR` or
    `DF0000001.4#SINE/MIR name=MIR @Mammalia`, and Repbase `MIR`, its class and its species
    between tabs.
    """
    first, *others = text.split() or [""]
    name, _, repeat_class = first.partition("#")
    if not name:
        return Title(first)
    if _ACCESSION.fullmatch(name):
        named = [word[5:] for word in others if word.startswith("name=")]
        named += [word for word in others[:1] if word[0].isalnum()]
        own_name, _, own_class = next(iter(named), name).partition("#")
        return Title(own_name or name, repeat_class or own_class, name)
    if not repeat_class and text.count("\t") == 2:
        repeat_class = "_".join(text.split("\t")[1].split())
    return Title(name, repeat_class)


class Library:
    """The consensus sequences by their labels. Without any, one is to be built from the copies."""

    def __init__(self, entries: Iterable[tuple[Title, bytes]] = ()) -> None:
        distinct = dict.fromkeys(entries)
        self.titles = [title for title, _ in distinct]
        self.sequences = {title.label: letters for title, letters in distinct}

    @property
    def names(self) -> list[str]:
        return [title.name for title in self.titles]

    def labels_for(self, name: str, part: Part = "") -> Labels:
        """Return the sequences that a copy of this name may stem from. None is an empty tuple.

        A name is looked for as it stands, then without regard to case or as an accession, and
        then as that of an element which the library holds in parts. `part` says that the copy
        is only that part of the element that is named.
        """
        key = name.lower()
        stem, own_part = _stem_and_part(key)
        if part:
            return self._parts.get((stem, part)) or self._spellings.get(stem, ())
        found = self._spellings.get(name) or self._spellings.get(key)
        found = found or self._spellings.get(_without_version(key))
        found = found or self._parts.get((stem, own_part))
        if found or not own_part:
            return found or ()
        whole = self._spellings.get(stem, ())
        # RepeatMasker adds -int to an internal part's name, or names the part after its LTRs:
        # THE1B-int is THE1-int between two THE1B.
        return whole + self._related_internal_parts(stem) if own_part == "internal" else whole

    def has_class(self, name: str) -> bool:
        """Return whether this is the class of some consensus, or the start of one."""
        return name.lower() in self._classes

    @cached_property
    def _classes(self) -> set[str]:
        classes = {title.repeat_class.lower() for title in self.titles}
        return classes | {each.partition("/")[0] for each in classes}

    @cached_property
    def _spellings(self) -> dict[str, Labels]:
        accessions = {
            _without_version(title.accession.lower()): (title.label,)
            for title in self.titles
            if title.accession
        }
        lower = {title.name.lower(): (title.label,) for title in self.titles}
        return accessions | lower | {title.name: (title.label,) for title in self.titles}

    @cached_property
    def _parts(self) -> dict[tuple[str, Part], Labels]:
        """By an element's name: its LTR, its internal part, and under no part all of its pieces."""
        parts: dict[tuple[str, Part], Labels] = {}
        for title in self.titles:
            stem, part = _stem_and_part(_LINE_PART.sub("", title.name.lower()))
            parts[stem, ""] = (*parts.get((stem, ""), ()), title.label)
            if part:
                parts[stem, part] = (*parts.get((stem, part), ()), title.label)
        return parts

    def _related_internal_parts(self, stem: str) -> Labels:
        """Return the internal parts whose names start most like this one, if it is an LTR's."""
        if stem not in self._spellings:
            return ()
        shared = {
            labels: len(commonprefix([stem, other]))  # noqa: RUF071 (these are no paths)
            for (other, part), labels in self._parts.items()
            if part == "internal"
        }
        longest = max([_SHORTEST_STEM, *shared.values()])
        return tuple(label for labels, n in shared.items() if n == longest for label in labels)


def _stem_and_part(name: str) -> tuple[str, Part]:
    if match := _LTR_PART.fullmatch(name):
        return match[1], "ltr" if match[2] else "internal"
    return name, ""


def _without_version(name: str) -> str:
    return name.partition(".")[0] if _ACCESSION.fullmatch(name.upper()) else name


def is_embl(head: bytes) -> bool:
    """Return whether the text starts with an EMBL record, perhaps after a licence in comments."""
    return bool(_EMBL.match(head))


def read_library(member: Member) -> Library:
    """Read a whole library, and refuse one that is too large or has a name twice."""
    entries, size = [], 0
    for title, letters in _embl_entries(member) if is_embl(member.head) else _fasta_entries(member):
        if len(letters) > LONGEST_CONSENSUS or (size := size + len(letters)) > _LARGEST_LIBRARY:
            raise _too_large(member.name)
        entries.append((title, letters.translate(None, GAPS).upper()))
    library = Library(entries)
    if twice := [name for name, times in Counter(library.names).items() if times > 1]:
        message = f"Several sequences are named {listed(twice)}. Give each a name of its own."
        raise InputError(message, code="malformed", file=member.name)
    return library


def _too_large(file: str) -> InputError:
    return InputError(
        f"A library may have {_LARGEST_LIBRARY >> 20} Mb, and each consensus "
        f"{LONGEST_CONSENSUS:,} bases. If this is the genome, name it in reference; otherwise "
        "keep only the families of your species.",
        code="too_large",
        file=file,
    )


def _fasta_entries(member: Member) -> Iterator[tuple[Title, bytes]]:
    refuse_wrong_file(member.head, member.name)
    with closing(Spool()) as spool:
        for row in spool_fasta(member.chunks, member.name, spool).rows.tolist():
            yield read_title(spool.titles.spell(row)), spool.read(row, 0, LONGEST_CONSENSUS + 1)


def _embl_entries(member: Member) -> Iterator[tuple[Title, bytes]]:
    """Dfam gives the name in a line NM, and the class in comments for RepeatMasker.

    Biopython's parser refuses the ID lines of RepeatMasker's and Repbase's files.
    """
    file, digits = streams.as_file(member.chunks), (string.whitespace + string.digits).encode()
    fields: dict[bytes, str] = {}
    letters: bytearray | None = None
    number = 0
    for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), b""), 1):
        if line.startswith(b"//") and letters and b"ID" in fields:
            repeat_class = "/".join(filter(None, map(fields.get, (b"Type:", b"SubType:"))))
            name = fields.get(b"NM", fields[b"ID"])
            yield Title(name, repeat_class, fields[b"ID"]), bytes(letters)
            fields, letters = {}, None
        elif line.startswith(b"//") or (line.startswith(b"ID   ") and b"ID" in fields):
            message = "The record that ends here lacks its ID line, its sequence or its //."
            raise InputError(f"{message} Mend it.", code="malformed", file=member.name, line=number)
        elif letters is not None:
            letters += (own := line.translate(None, digits))
            if own.translate(None, LETTERS):
                raise not_dna(own, member.name, number)
            if len(letters) > LONGEST_CONSENSUS:
                raise _too_large(member.name)
        elif line.startswith(b"SQ"):
            letters = bytearray()
        elif field := re.match(rb"(?:CC\s+)?(^ID|^NM|Type:|SubType:)[ \t]+([^\s;#]{1,500})", line):
            fields.setdefault(field[1], field[2].decode(errors="ignore"))
    if b"ID" in fields:
        message = "The last record has no closing //, so the file seems cut off. Get it again."
        raise InputError(message, code="truncated", file=member.name, line=number)
