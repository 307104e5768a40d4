"""The pairwise alignments of EMBOSS: needle, water, and any program run with `-aformat pair`.

Biopython's parser does not serve: it fails on a name with a colon, and takes a cut-off file.
"""

import re
from collections.abc import Iterator

from dinucfit.core.errors import InputError
from dinucfit.core.io import streams
from dinucfit.core.io.members import Member
from dinucfit.core.options import Options
from dinucfit.core.records.alignment import (
    Lines,
    PrintedRow,
    cut_off,
    malformed,
    maybe_cut_off,
    pair_of,
    stated_size,
)
from dinucfit.core.records.batch import Batch, Format, Notes, Record, batches_of, line_sign
from dinucfit.core.records.roles import with_named_pairs

_SIDES = (("first", "target"), ("second", "query"))
_SIGN = rb"[ \t]*# (?:Align_format|Aligned_sequences): "
_FIELD = rb"# (\w+): *(\S+)"
_ROW = rb"\S+\s+(-?\d{1,15})\s+(\S+)\s+(-?\d{1,15})"
_PAIR_FORMATS = (b"srspair", b"pair", b"simple", b"srs")
_RERUN = "Rerun the program with -aformat pair, or with -aformat fasta."


def read(member: Member, options: Options, notes: Notes) -> Iterator[Batch]:
    notes.reading = "The first sequence of each pair is the ancestor and the second the daughter"
    lines = Lines(streams.as_file(member.chunks), member.name)
    return with_named_pairs(batches_of(_records(lines, member.name, notes)), options, notes, _SIDES)


FORMAT = Format("EMBOSS pairwise", line_sign(_SIGN), read, "genome", pairwise=True, located=True)


def _records(lines: Lines, file: str, notes: Notes) -> Iterator[Record]:
    fields: dict[bytes, bytes] = {}
    rows, printed = (PrintedRow(), PrintedRow()), 0
    number, is_closed = 0, False
    for number, line in lines:
        text = line.strip()
        if not text.strip(b"|.: \t"):
            continue
        is_closed = text.startswith(b"#--")
        if field := re.match(_FIELD, text):
            key, value = field.groups()
            if key == b"Aligned_sequences":
                if fields:
                    yield _record(fields, rows, file, number)
                fields, rows, printed = {key: value}, (PrintedRow(), PrintedRow()), 0
                lines.release()
            elif fields:
                fields.setdefault(key, value)
            is_other = key == b"Align_format" and value not in _PAIR_FORMATS
            if is_other or (key == b"Aligned_sequences" and value != b"2"):
                message = f"This EMBOSS output does not hold numbered pairs of rows. {_RERUN}"
                raise InputError(message, code="wrong_file", file=file, line=number)
        elif fields and not text.startswith(b"#"):
            if not (row := re.fullmatch(_ROW, text)):
                message = (
                    "Expected a name, a position, bases and a position. If the file was cut off, "
                    f"get it again. {_RERUN}"
                )
                raise malformed(message, file, number)
            rows[printed % 2].add(row[1], row[2], row[3], number)
            printed += 1
    if fields:
        yield _record(fields, rows, file, number)
        if not is_closed:
            notes.warnings.append(maybe_cut_off("the closing line of dashes is missing", file))


def _record(
    fields: dict[bytes, bytes], rows: tuple[PrintedRow, PrintedRow], file: str, end: int
) -> Record:
    length = stated_size(fields.get(b"Length"))
    if length is None or b"1" not in fields or b"2" not in fields:
        raise cut_off("The header of this pair lacks its names or its length.", file, end)
    names = [fields[key].decode(errors="replace") for key in (b"1", b"2")]
    return pair_of(names, rows, length, fields.get(b"Score", b""), file, end)
