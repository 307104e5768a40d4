"""Tables of repeats, which place each copy and name its family: RepeatMasker's .out, UCSC's rmsk,
GFF and BED."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Literal, NamedTuple
from urllib.parse import unquote

from dinucfit.core.errors import InputError
from dinucfit.core.formats.columns import Layout, data_lines, layout_of, split_fields, whole
from dinucfit.core.formats.intervals import LONGEST_SEQUENCE
from dinucfit.core.formats.library import Part
from dinucfit.core.io.members import Member

_OUT_TITLE = re.compile(rb"SW\s+perc\s|score\s+div\.|(?:bin\t)?swScore\t")
_BED_TITLE = re.compile(rb"(?i)\S+\s+\S*(?:start|begin|from)\S*\s+\S*(?:end|stop|to)")
_OUT_ROW = re.compile(
    rb"\d+(?:\s+-?[\d.]+){3}\s+(\S+)\s+(\d+)\s+(\d+)\s+\((-?\d+)\)\s+[+C]\s+(\S+)\s+([A-Za-z]\S*)"
    rb"(?:\s+\(?-?\d+\)?){3}"
)
_RMSK_ROW = re.compile(
    rb"(?:\d+\t)?\d+(?:\t-?\d+){3}\t(\S+)\t(\d+)\t(\d+)\t-?(\d+)\t[+-]\t(\S+)\t(\S+\t\S+)\t"
)
_ROWS = {"out": _OUT_ROW, "rmsk": _RMSK_ROW}
_ATTRIBUTE = re.compile(rb'(?:^|;)\s*(\w+)[= ]"?(?:Motif:)?([^\s";]+)')
# As RepeatMasker, EDTA and Earl Grey, and TEtranscripts name the family. Failing these, the ID may.
_NAMING_ATTRIBUTES = (b"target", b"name", b"gene_id")
_SIMPLE_NAME = re.compile(r"\([ACGT]+\)N|[ACGT]{1,2}[-_]RICH|POLY(PURINE|PYRIMIDINE)")
_SIMPLE_CLASSES = ("simple_repeat", "low_complexity")
_CLASS = re.compile(
    r"(?i)(SINE|LINE|LTR|DNA|RC|PLE|MITE|TIR|Retroposon|Satellite|Unknown|Unspecified|Other"
    r"|[rt]RNA|s[cn]RNA|srpRNA|Simple_repeat|Low_complexity)\??(/\S+)?"
)
# The types of the GFF lines that only mark a signal inside an element, or beside it.
_MARKS = {
    "target_site_duplication", "terminal_inverted_repeat", "inverted_repeat", "primer_binding_site",
    "rr_tract", "protein_match",
}  # fmt: skip


class Feature(NamedTuple):
    """One repeat of a table."""

    line: int
    sequence: str
    # Counted from 0.
    start: int
    end: int
    # What the table calls it, which need not be a family. Empty if the table has no name.
    name: str = ""
    repeat_class: str = ""
    # Of the sequence, if the table has it.
    length: int | None = None
    # Of a GFF line: its type in lower case, its ID, and the ID of the line that it is a part of.
    type: str = ""
    id: str = ""
    parent: str = ""
    part: Part = ""

    @property
    def is_simple(self) -> bool:
        """Whether it is a simple repeat or of low complexity, and so has no true consensus."""
        kinds = (self.repeat_class.lower(), self.type, self.name.lower())
        is_named_so = _SIMPLE_NAME.fullmatch(self.name.upper())
        return bool(is_named_so) or any(kind.startswith(_SIMPLE_CLASSES) for kind in kinds)


def is_repeat_class(name: str) -> bool:
    """Return whether a name is one of RepeatMasker's classes, such as SINE/tRNA or Unknown."""
    return bool(_CLASS.fullmatch(name))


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
    """Yield the table's repeats in its order. An element of nested lines gives each base once."""
    features = _lines(member, file_format)
    if file_format != "gff":
        yield from features
        return
    # Sorting may part an element's lines, but leaves those of a sequence together.
    for _, on_one_sequence in groupby(features, lambda feature: feature.sequence):
        yield from _without_nesting(list(on_one_sequence))


def _lines(member: Member, file_format: str) -> Iterator[Feature]:
    layout = (file_format == "bed" and layout_of(member.head)) or Layout()
    for number, line in data_lines(member):
        if number < layout.first_line:
            continue
        try:
            feature = _feature(number, line, file_format, layout)
            if not 0 <= feature.start <= feature.end <= LONGEST_SEQUENCE:
                raise ValueError(line)
        except (ValueError, IndexError, OverflowError):
            # Tables that were joined have their titles more than once.
            if _OUT_TITLE.match(line) or _BED_TITLE.match(line):
                continue
            raise InputError(
                "Expected a repeat with its sequence, its start and an end that is not before it, "
                f"but found {line[:80].decode(errors='ignore')!r}. If the file was cut off, get it "
                "again; otherwise mend the line or remove it.",
                code="malformed",
                file=member.name,
                line=number,
            ) from None
        yield feature


def _feature(number: int, line: bytes, file_format: str, layout: Layout) -> Feature:
    if file_format in _ROWS:
        if not (row := _ROWS[file_format].match(line)):
            raise ValueError(line)
        start, end = int(row[2]) - (file_format == "out"), int(row[3])
        # UCSC has the class in two columns, and repeats the first where there is no second.
        repeat_class = b"/".join(dict.fromkeys(row[6].split()))
        names = _name_and_class(row[5], repeat_class)
        return Feature(number, _text(row[1]), start, end, *names, end + int(row[4]))
    if file_format != "gff":
        fields = split_fields(line, layout.delimiter)
        start, end = whole(fields[layout.start]) - layout.origin, whole(fields[layout.end])
        names = _name_and_class(b"".join(fields[layout.label :][:1]), b"")
        return Feature(number, _text(fields[layout.sequence]), start, end, *names)
    fields = line.split(b"\t") if b"\t" in line else line.split(None, 8)
    values = {key.lower(): value for key, value in _ATTRIBUTE.findall(b"".join(fields[8:9]))}
    name = next(filter(None, map(values.get, _NAMING_ATTRIBUTES)), b"")
    kind = _text(fields[2])
    repeat_class = values.get(b"classification") or fields[2] * is_repeat_class(kind)
    return Feature(
        *(number, _text(fields[0]), whole(fields[3]) - 1, whole(fields[4])),
        *_name_and_class(name, repeat_class),
        type=kind.lower(),
        id=_text(values.get(b"id", b"")),
        parent=_text(values.get(b"parent", b"")),
    )


def _text(field: bytes) -> str:
    return b"_".join(field[:500].split()).decode(errors="ignore")


def _name_and_class(label: bytes, repeat_class: bytes) -> tuple[str, str]:
    name, _, own_class = unquote(label[:500]).partition("#")
    return name.strip(' ."'), _text(repeat_class or own_class.encode())


def _without_nesting(features: list[Feature]) -> Iterator[Feature]:
    """Yield the lines that hold no others, with each intact LTR element as its three parts.

    EDTA and LTRharvest write such an element as six lines: the whole region, the element, its two
    LTRs, and the two copies of its target site.
    """
    parts: dict[str, list[Feature]] = {}
    for feature in features:
        if feature.parent and feature.type not in _MARKS:
            parts.setdefault(feature.parent, []).append(feature)
    names = {each.id: each.name for each in features if each.id in parts}
    for feature in features:
        holds_others = feature.id in parts and feature.id != feature.parent
        if holds_others or feature.type == "target_site_duplication":
            continue
        siblings = parts.get(feature.parent, [])
        feature = feature._replace(name=feature.name or names.get(feature.parent, ""))
        ltrs = [each for each in siblings[:10] if each.type == "long_terminal_repeat"]
        if len(ltrs) == 2:
            if feature.line == ltrs[0].line:
                yield from _ltr_element(feature, ltrs)
        elif not (feature.parent and feature.type in _MARKS):
            yield feature


def _ltr_element(element: Feature, ltrs: Iterable[Feature]) -> Iterator[Feature]:
    left, right = sorted(ltrs, key=lambda ltr: ltr.start)
    yield element._replace(start=left.start, end=left.end, part="ltr")
    if left.end < right.start:
        yield element._replace(start=left.end, end=right.start, part="internal")
    yield element._replace(
        start=max(left.end, right.start), end=max(left.end, right.end), part="ltr"
    )
