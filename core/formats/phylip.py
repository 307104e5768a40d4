"""PHYLIP alignments: strict or relaxed names, sequential or interleaved.

The file does not say which it is, so each reading is tried against the sizes in its header.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import IO

from dinucfit.core.errors import InputError
from dinucfit.core.records.alignment import Alignment
from dinucfit.core.records.interleaved import (
    Lines,
    Piece,
    check_lengths,
    cut_off,
    join_pieces,
    letters_of,
    malformed,
    named_piece,
    resolve_dots,
)

_HEADER = re.compile(rb"\s*([1-9][0-9]{0,8})\s+([1-9][0-9]{0,11})((?:\s+[A-Za-z]){0,3})\s*")
_STRICT_NAME = 10

NameReader = Callable[[bytes, str, int], Piece]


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


def _alignment(matrix: _Matrix) -> Alignment:
    if len(matrix.lines) < matrix.rows:
        found = f"The header announces {matrix.rows:,} rows, but {len(matrix.lines):,} follow."
        raise cut_off(found, matrix.file, matrix.line)
    layouts = [_interleaved, _interleaved_with_names]
    if b"I" not in matrix.flags:
        layouts = [_sequential] if b"S" in matrix.flags else [*layouts, _sequential]
    readings, errors = [], []
    for layout in layouts:
        for read_name in (named_piece, _strict_piece):
            try:
                readings.append(layout(matrix, read_name))
            except InputError as error:
                errors.append(error.with_traceback(None))  # Its frames hold all the rows.
    if not readings:
        # The reading that got furthest is the likeliest to be the file's.
        raise max(errors, key=lambda error: error.line or 0)
    rows = _likeliest(readings, matrix)
    return Alignment([row.name for row in rows], resolve_dots([row.letters for row in rows]))


def _likeliest(readings: list[list[Piece]], matrix: _Matrix) -> list[Piece]:
    """A wrong reading takes names for sequence, which shows in letters that are not bases."""
    strange = [
        sum(len(row.letters.upper().translate(None, b"ACGTUN-.?")) for row in rows)
        for rows in readings
    ]
    best = [rows for rows, count in zip(readings, strange, strict=True) if count == min(strange)]
    if len({tuple(row.letters for row in rows) for rows in best}) > 1:
        raise malformed(
            "The rows can be read both as sequential and as interleaved. Add S or I after the "
            "two numbers of the header.",
            matrix.file,
            matrix.line,
        )
    return max(best, key=lambda rows: len({row.name for row in rows}))


def _strict_piece(text: bytes, file: str, line: int) -> Piece:
    name = text[: 4 * _STRICT_NAME].decode(errors="surrogateescape")[:_STRICT_NAME]
    raw = name.encode(errors="surrogateescape")
    return Piece(
        raw.decode(errors="replace").strip(), letters_of(text[len(raw) :], file, line), line
    )


def _interleaved(matrix: _Matrix, read_name: NameReader) -> list[Piece]:
    file, size = matrix.file, matrix.rows
    pieces = [read_name(text, file, number) for number, text in matrix.lines[:size]]
    check_lengths(pieces, file)
    for number, text in matrix.lines[size:]:
        pieces.append(Piece(pieces[-size].name, letters_of(text, file, number), number))
    for start in range(size, len(pieces), size):
        check_lengths(pieces[start : start + size], file)
    rows = [pieces[row::size] for row in range(size)]
    return _checked([_joined(row) for row in rows], matrix)


def _interleaved_with_names(matrix: _Matrix, read_name: NameReader) -> list[Piece]:
    pieces = [read_name(text, matrix.file, number) for number, text in matrix.lines]
    names = [piece.name for piece in pieces]
    if names[matrix.rows :] != names[: -matrix.rows]:
        raise malformed("The blocks do not repeat the names.", matrix.file, None)
    return _checked(join_pieces(pieces, matrix.file, matrix.columns), matrix)


def _sequential(matrix: _Matrix, read_name: NameReader) -> list[Piece]:
    rows: list[list[Piece]] = []
    missing = 0
    for number, text in matrix.lines:
        if missing:
            rows[-1].append(Piece("", letters_of(text, matrix.file, number), number))
        else:
            rows.append([read_name(text, matrix.file, number)])
            missing = matrix.columns
        missing -= len(rows[-1][-1].letters)
        if missing < 0:
            break
    return _checked([_joined(row) for row in rows], matrix)


def _joined(pieces: list[Piece]) -> Piece:
    return Piece(pieces[0].name, b"".join(piece.letters for piece in pieces), pieces[-1].line)


def _checked(rows: list[Piece], matrix: _Matrix) -> list[Piece]:
    check_lengths(rows, matrix.file, matrix.columns)
    if len(rows) != matrix.rows:
        raise malformed(
            f"The header announces {matrix.rows:,} rows, but there are {len(rows):,}. If the file "
            "was cut off, get it again; otherwise mend the header.",
            matrix.file,
            rows[-1].line,
        )
    return rows
