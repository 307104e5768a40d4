"""The DNA matrices of a NEXUS file. Its other blocks are skipped."""

import re
from collections.abc import Iterator
from typing import IO

from dinucfit.core.errors import InputError
from dinucfit.core.records.alignment import Alignment
from dinucfit.core.records.interleaved import (
    Lines,
    Piece,
    check_lengths,
    cut_off,
    fill_matches,
    join_pieces,
    letters_of,
    malformed,
    resolve_dots,
)

_QUOTED = rb"'(?:[^'\n]|'')*+'|\"[^\"\n]*+\""
_MARK = re.compile(rb"[\[;]|(?<![^\s=\]])(?:" + _QUOTED + rb")")
_BRACKET = re.compile(rb"[\[\]]")
_SETTING = re.compile(rb"(\w++)(?:\s*+=\s*+(" + _QUOTED + rb"|\S+))?")
_ROW = re.compile(rb"\s*+(" + _QUOTED + rb"|\S+)(.*)")
_STATE_SET = re.compile(rb"[{(][A-Za-z ,\-]{1,20}[})]")
_DNA_TYPES = (b"dna", b"rna", b"nucleotide")

Settings = dict[bytes, bytes]


def read_nexus(stream: IO[bytes], name: str) -> Iterator[Alignment]:
    text = b"".join(line for _, line in Lines(stream, name))
    start = re.search(rb"(?i)#NEXUS", text[:65_536])
    settings: Settings = {}
    block, has_matrix = b"", False
    for line, command in _commands(text, start.end() if start else 0, name):
        keyword = re.match(rb"\s*(\w*)", command)
        assert keyword
        word, rest = keyword[1].lower(), command[keyword.end() :]
        if word == b"begin":
            block = rest.strip().lower()
            settings = {key: value for key, value in settings.items() if key == b"ntax"}
        elif word in (b"dimensions", b"format") and block in (b"data", b"characters", b"taxa"):
            settings |= {key.lower(): _unquoted(value) for key, value in _SETTING.findall(rest)}
        elif word == b"matrix" and block in (b"data", b"characters"):
            has_matrix = True
            yield _alignment(rest, settings, name, line + keyword[0].count(b"\n"))
    if not has_matrix:
        raise InputError(
            "This NEXUS file has no DATA or CHARACTERS block with a MATRIX; it may hold only "
            "trees. Give the alignment itself.",
            code="wrong_file",
            file=name,
        )


def _commands(text: bytes, position: int, file: str) -> Iterator[tuple[int, bytes]]:
    """Each command up to its semicolon, and its first line. Comments leave only their newlines."""
    line = 1 + text.count(b"\n", 0, position)
    parts: list[bytes] = []
    while mark := _MARK.search(text, position):
        parts.append(text[position : mark.start()])
        position = mark.end()
        if mark[0] == b";":
            command = b"".join(parts)
            yield line, command
            line += command.count(b"\n")
            parts = []
        elif mark[0] == b"[":
            position = _end_of_comment(text, position, file)
            parts.append(b"\n" * text.count(b"\n", mark.start(), position))
        else:
            parts.append(mark[0])
    rest = b"".join([*parts, text[position:]]).strip()
    if rest and rest.lower() not in (b"end", b"endblock"):
        last_line = 1 + text.rstrip().count(b"\n")
        raise cut_off("The last command has no closing semicolon.", file, last_line)


def _end_of_comment(text: bytes, start: int, file: str) -> int:
    depth = 1
    for bracket in _BRACKET.finditer(text, start):
        depth += 1 if bracket[0] == b"[" else -1
        if not depth:
            return bracket.end()
    raise cut_off("This [comment] is never closed.", file, 1 + text.count(b"\n", 0, start))


def _alignment(matrix: bytes, settings: Settings, file: str, line: int) -> Alignment:
    _refuse_other_layouts(settings, file, line)
    columns = _size(settings, b"nchar")
    if not columns:
        raise malformed("The matrix has no length. Add 'DIMENSIONS NCHAR=...;'.", file, line)
    symbols = _symbols(settings)
    lines = list(enumerate(matrix.split(b"\n"), line))
    if settings.get(b"interleave", b"no").lower() == b"no":
        rows = _sequential_rows(lines, symbols, columns, file)
    else:
        rows = _interleaved_rows(lines, symbols, columns, file)
    expected = _size(settings, b"ntax") or max(len(rows), 1)
    if len(rows) != expected:
        message = f"NTAX is {expected:,}, but the matrix has {len(rows):,} rows. Mend one of them."
        raise malformed(message, file, line)
    letters = [row.letters for row in rows]
    if settings.get(b"matchchar"):
        if b"." in letters[0]:
            message = "The first row has a match character, which only later rows may have."
            raise malformed(message, file, rows[0].line)
        letters = fill_matches(letters, b".")
    return Alignment([row.name for row in rows], resolve_dots(letters))


def _refuse_other_layouts(settings: Settings, file: str, line: int) -> None:
    datatype = settings.get(b"datatype", b"dna").lower()
    if datatype not in _DNA_TYPES:
        raise InputError(
            f"The matrix holds {datatype[:40].decode(errors='replace')} data, not DNA. Give a "
            "nucleotide alignment.",
            code="protein" if datatype == b"protein" else "wrong_file",
            file=file,
            line=line,
        )
    is_transposed = settings.get(b"transpose", b"no").lower() != b"no"
    if is_transposed or b"nolabels" in settings or settings.get(b"labels", b"").lower() == b"no":
        message = "The matrix is transposed or has no names. Export it with a named row per taxon."
        raise malformed(message, file, line)


def _size(settings: Settings, key: bytes) -> int | None:
    value = settings.get(key, b"")
    return int(value) if value.isdigit() and len(value) < 13 else None


def _symbols(settings: Settings) -> bytes:
    """Translates the file's own symbols to the usual ones."""
    usual = {b"gap": b"-", b"missing": b"?", b"matchchar": b"."}
    own = {settings[key]: mark for key, mark in usual.items() if len(settings.get(key, b"")) == 1}
    return bytes.maketrans(b"".join(own), b"".join(own.values()))


def _interleaved_rows(
    lines: list[tuple[int, bytes]], symbols: bytes, columns: int, file: str
) -> list[Piece]:
    pieces = []
    follows_blank = False
    for number, text in lines:
        if row := _ROW.match(text):
            letters = _letters(row[2], symbols, file, number)
            pieces.append(Piece(_name(row[1]), letters, number, follows_blank))
        follows_blank = not row
    return join_pieces(pieces, file, columns) if pieces else []


def _sequential_rows(
    lines: list[tuple[int, bytes]], symbols: bytes, columns: int, file: str
) -> list[Piece]:
    rows: list[Piece] = []
    parts: list[bytes] = []
    name, missing = "", 0
    filled = [(number, text) for number, text in lines if text.strip()]
    for number, text in filled:
        if not missing and (row := _ROW.match(text)):
            name, text, parts, missing = _name(row[1]), row[2], [], columns
        parts.append(_letters(text, symbols, file, number))
        missing -= len(parts[-1])
        if missing <= 0 or number == filled[-1][0]:
            rows.append(Piece(name, b"".join(parts), number))
            check_lengths(rows[-1:], file, columns)
    return rows


def _letters(text: bytes, symbols: bytes, file: str, line: int) -> bytes:
    return letters_of(_STATE_SET.sub(b"N", text).translate(symbols), file, line)


def _name(word: bytes) -> str:
    return _unquoted(word).decode(errors="replace")


def _unquoted(word: bytes) -> bytes:
    is_quoted = len(word) > 1 and word[0] == word[-1] and word[0] in b"'\""
    return word[1:-1].replace(b"''", b"'") if is_quoted else word
