"""PHYLIP alignments: strict or relaxed names, sequential or interleaved.

The file does not say which it is, so each layout is tried against the sizes in its header.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import IO

from dinucfit.core.errors import InputError
from dinucfit.core.records.alignment import (
    Alignment,
    Lines,
    Segment,
    check_lengths,
    cut_off,
    join_segments,
    letters_of,
    malformed,
    named_segment,
    whole_row,
)
from dinucfit.core.records.batch import Format
from dinucfit.core.records.stacks import reader_of

_HEADER = re.compile(rb"\s*([1-9][0-9]{0,8})\s+([1-9][0-9]{0,11})((?:\s+[A-Za-z]){0,3})\s*")
_STRICT_NAME = 10

NameReader = Callable[[bytes, str, int], Segment]


@dataclass
class _Matrix:
    file: str
    line: int
    rows: int
    columns: int
    flags: bytes
    lines: list[tuple[int, bytes]] = field(default_factory=list)


def read_phylip(stream: IO[bytes], name: str) -> Iterator[Alignment]:
    lines = Lines(stream, name)
    matrix = None
    for number, line in lines:
        if len(line) < 200 and (header := _HEADER.fullmatch(line)):
            if matrix:
                yield _alignment(matrix)
            matrix = _Matrix(name, number, int(header[1]), int(header[2]), header[3].upper())
            lines.release()
        elif matrix and line.strip():
            matrix.lines.append((number, line))
    if not matrix:
        message = "A PHYLIP file starts with its numbers of rows and of columns, such as '3 1758'."
        raise malformed(message, name, 1)
    yield _alignment(matrix)


def _detect(head: bytes) -> int | None:
    """Two numbers are a weak sign, so that of any other format goes before it."""
    header = rb"(?:.*\n){0,2}?\s*\d+[ \t]+\d+(?:[ \t]+[A-Za-z])*[ \t]*\n"
    return len(head) + 1 if re.match(header, head) else None


FORMAT = Format("PHYLIP", _detect, reader_of(read_phylip))


def _alignment(matrix: _Matrix) -> Alignment:
    if len(matrix.lines) < matrix.rows:
        found = f"The header announces {matrix.rows:,} rows, but {len(matrix.lines):,} follow."
        raise cut_off(found, matrix.file, matrix.line)
    layouts = [_interleaved, _interleaved_with_names]
    if b"I" not in matrix.flags:
        layouts = [_sequential] if b"S" in matrix.flags else [*layouts, _sequential]
    candidates, errors = [], []
    for layout in layouts:
        for read_name in (named_segment, _strict_segment):
            try:
                candidates.append(layout(matrix, read_name))
            except InputError as error:
                errors.append(error.with_traceback(None))  # Its frames hold all the rows.
    if not candidates:
        # The layout that got furthest is the likeliest to be the file's.
        raise max(errors, key=lambda error: error.line or 0)
    return Alignment.of(_likeliest(candidates, matrix), matrix.file)


def _likeliest(candidates: list[list[Segment]], matrix: _Matrix) -> list[Segment]:
    """A wrong layout takes names for sequence, which shows in letters that are not bases."""
    strange = [
        sum(len(row.letters.upper().translate(None, b"ACGTUN-.?")) for row in rows)
        for rows in candidates
    ]
    best = [rows for rows, count in zip(candidates, strange, strict=True) if count == min(strange)]
    if len({tuple(row.letters for row in rows) for rows in best}) > 1:
        raise malformed(
            "The rows can be read both as sequential and as interleaved. Add S or I after the "
            "two numbers of the header.",
            matrix.file,
            matrix.line,
        )
    return max(best, key=lambda rows: len({row.name for row in rows}))


def _strict_segment(text: bytes, file: str, line: int) -> Segment:
    name = text[: 4 * _STRICT_NAME].decode(errors="surrogateescape")[:_STRICT_NAME]
    raw = name.encode(errors="surrogateescape")
    return Segment(
        raw.decode(errors="replace").strip(), letters_of(text[len(raw) :], file, line), line
    )


def _interleaved(matrix: _Matrix, read_name: NameReader) -> list[Segment]:
    file, size = matrix.file, matrix.rows
    segments = [read_name(text, file, number) for number, text in matrix.lines[:size]]
    check_lengths(segments, file)
    for number, text in matrix.lines[size:]:
        segments.append(Segment(segments[-size].name, letters_of(text, file, number), number))
    for start in range(size, len(segments), size):
        check_lengths(segments[start : start + size], file)
    return _checked([whole_row(segments[row::size]) for row in range(size)], matrix)


def _interleaved_with_names(matrix: _Matrix, read_name: NameReader) -> list[Segment]:
    segments = [read_name(text, matrix.file, number) for number, text in matrix.lines]
    names = [segment.name for segment in segments]
    if names[matrix.rows :] != names[: -matrix.rows]:
        raise malformed("The blocks do not repeat the names.", matrix.file, None)
    return _checked(join_segments(segments, matrix.file, matrix.columns), matrix)


def _sequential(matrix: _Matrix, read_name: NameReader) -> list[Segment]:
    rows: list[list[Segment]] = []
    missing = 0
    for number, text in matrix.lines:
        if missing:
            rows[-1].append(Segment("", letters_of(text, matrix.file, number), number))
        else:
            rows.append([read_name(text, matrix.file, number)])
            missing = matrix.columns
        missing -= len(rows[-1][-1].letters)
        if missing < 0:
            break
    return _checked([whole_row(row) for row in rows], matrix)


def _checked(rows: list[Segment], matrix: _Matrix) -> list[Segment]:
    check_lengths(rows, matrix.file, matrix.columns)
    if len(rows) != matrix.rows:
        raise malformed(
            f"The header announces {matrix.rows:,} rows, but there are {len(rows):,}. If the file "
            "was cut off, get it again; otherwise mend the header.",
            matrix.file,
            rows[-1].line,
        )
    return rows
