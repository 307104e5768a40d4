"""Tables of repeats, which place each copy and name its family: RepeatMasker's .out, UCSC's rmsk,
GFF and BED."""

import re
from collections.abc import Iterator
from typing import Literal, NamedTuple
from urllib.parse import unquote

from dinucfit.core.errors import InputError
from dinucfit.core.formats.intervals import HEADER, LONGEST_SEQUENCE, data_lines, whole
from dinucfit.core.io.members import Member

_OUT_TITLE = re.compile(rb"SW\s+perc\s|score\s+div\.|(?:bin\t)?swScore\t")
_OUT_ROW = re.compile(
    rb"\d+(?:\s+-?[\d.]+){3}\s+(\S+)\s+(\d+)\s+(\d+)\s+\((-?\d+)\)\s+[+C]\s+(\S+)\s+([A-Za-z]\S*)"
    rb"(?:\s+\(?-?\d+\)?){3}"
)
_RMSK_ROW = re.compile(
    rb"(?:\d+\t)?\d+(?:\t-?\d+){3}\t(\S+)\t(\d+)\t(\d+)\t-?(\d+)\t[+-]\t(\S+)\t(\S+)\t\S+\t"
)
_ROWS = {"out": _OUT_ROW, "rmsk": _RMSK_ROW}
# RepeatMasker and RepeatModeler, EDTA, TEtranscripts, Earl Grey.
_NAMING_ATTRIBUTES = [
    re.compile(rb'(?:^|;)\s*%b[= ]"?(?:Motif:)?([^\s";]+)' % key)
    for key in (b"Target", b"Name", b"gene_id", b"ID")
]
_SIMPLE_NAME = re.compile(r"\([ACGT]+\)n|[ACGT]{1,2}[-_]rich|poly(purine|pyrimidine)")


class Feature(NamedTuple):
    line: int
    sequence: str
    # Counted from 0.
    start: int
    end: int
    # Empty if the table names none.
    family: str
    is_simple: bool
    # Of the sequence, if the table has it.
    length: int | None


def table_format(head: bytes) -> Literal["out", "rmsk"] | None:
    """An .align file can start like an .out table without its title, but has other lines too."""
    lines = [line.strip() for line in head.split(b"\n", 50)[:50]]
    rows = [line for line in lines[: -1 if len(lines) > 1 else 1] if line[:1] not in b"#"]
    has_title = bool(rows and rows[0].startswith(b"SW"))
    rows = [line for line in rows if not _OUT_TITLE.match(line)]
    if rows and all(map(_OUT_ROW.match, rows[: 1 if has_title else None])):
        return "out"
    return "rmsk" if rows and _RMSK_ROW.match(rows[0]) else None


def read_features(member: Member, file_format: str) -> Iterator[Feature]:
    for number, line in data_lines(member):
        try:
            sequence, start, end, family, kind, length = _fields(line, file_format)
            if not 0 <= start <= end <= LONGEST_SEQUENCE:
                raise ValueError(line)
        except (ValueError, IndexError, OverflowError):
            # Tables that were joined have their titles more than once.
            if _OUT_TITLE.match(line) or re.match(HEADER, line):
                continue
            raise InputError(
                "Expected a repeat with its sequence, its start and an end that is not before it, "
                f"but found {line[:80].decode(errors='ignore')!r}. If the file was cut off, get it "
                "again; otherwise mend the line or remove it.",
                code="malformed",
                file=member.name,
                line=number,
            ) from None
        name, _, own_kind = unquote(family[:500]).partition("#")
        kinds = (kind.decode(errors="ignore") or own_kind).lower()
        is_simple = kinds.startswith(("simple_repeat", "low_complexity"))
        is_simple |= bool(_SIMPLE_NAME.fullmatch(name))
        place = b"_".join(sequence[:500].split()).decode(errors="ignore")
        yield Feature(number, place, start, end, name.strip(" ."), is_simple, length)


def _fields(line: bytes, file_format: str) -> tuple[bytes, int, int, bytes, bytes, int | None]:
    """The sequence, the start from 0, the end, the family, its class, and the sequence's length."""
    if file_format in _ROWS:
        if not (row := _ROWS[file_format].match(line)):
            raise ValueError(line)
        start, end = int(row[2]) - (file_format == "out"), int(row[3])
        return row[1], start, end, row[5], row[6], end + int(row[4])
    fields = line.split(b"\t") if b"\t" in line else line.split(None, 8)
    if file_format != "gff":
        return fields[0], whole(fields[1]), whole(fields[2]), b"".join(fields[3:4]), b"", None
    names = (match[1] for key in _NAMING_ATTRIBUTES if (match := key.search(fields[8])))
    return fields[0], whole(fields[3]) - 1, whole(fields[4]), next(names, b""), fields[2], None
