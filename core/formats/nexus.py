"""The DNA matrices of a NEXUS file. Its other blocks are skipped."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import IO

from dinucfit.core.errors import InputError
from dinucfit.core.records.alignment import (
    Alignment,
    Lines,
    Segment,
    check_datatype,
    check_lengths,
    cut_off,
    join_segments,
    letters_of,
    malformed,
    maybe_cut_off,
    stated_size,
    usual_symbols,
    with_matches_filled,
)
from dinucfit.core.records.batch import Format, line_sign
from dinucfit.core.records.stacks import reader_of

_QUOTED = rb"'(?:[^'\n]|'')*+'|\"[^\"\n]*+\""
_MARK = re.compile(rb"[\[;#/]|(?<![^\s=\]])(?:" + _QUOTED + rb")")
_BRACKET = re.compile(rb"[\[\]]")
_SETTING = re.compile(rb"(\w++)(?:\s*+=\s*+(" + _QUOTED + rb"|\w++\s*+\([^()]*+\)|\S+))?")
_ROW = re.compile(rb"\s*+(" + _QUOTED + rb"|\S+)(.*)")
_WORD = re.compile(_QUOTED + rb"|\S+")
# What a matrix that lacks its semicolon runs into.
_END = re.compile(rb"(?i)\n[ \t]*+end(?:block)?\s*+\Z")
_STATE_SET = re.compile(rb"[{(][A-Za-z0-9 ,\-]{1,20}[})]")
_BEGIN = re.compile(rb"(?i)(?:\A|\n)\s*+begin\s++(\w++)\s*+\Z")
_NAME = re.compile(_QUOTED + rb"|[^\s,]+")
# One part of MrBayes's `mixed(standard:1-10,dna:11-4010)`, and one range of columns in it.
_PART = re.compile(rb"(?i)([a-z]++)\s*+:([^a-z)]*+)")
_RANGE = re.compile(rb"(\d{1,12})(?:\s*+-\s*+(\d{1,12}|\.))?")
_DIGITS_AS_MISSING = bytes.maketrans(b"0123456789", b"?" * 10)

Settings = dict[bytes, bytes]


def read_nexus(stream: IO[bytes], name: str) -> Iterator[Alignment]:
    """Yield the DNA matrices. Those of other data are skipped, unless the file has no DNA."""
    text = b"".join(line for _, line in Lines(stream, name))
    start = re.search(rb"(?i)#NEXUS", text[:65_536])
    settings: Settings = {}
    block, has_matrix, not_dna = b"", False, None
    for line, command, is_closed in commands(text, start.end() if start else 0, name):
        keyword = re.match(rb"\s*(\w*)", command)
        assert keyword
        word, rest = keyword[1].lower(), command[keyword.end() :]
        line += keyword[0].count(b"\n")
        if word == b"matrix" and block in (b"data", b"characters"):
            try:
                _check_holds_dna(settings, name, line)
            except InputError as error:
                not_dna = not_dna or error
                if is_closed:
                    continue
                raise
            has_matrix = True
            matrix, has_end = _END.subn(b"", rest)
            read = _alignment if is_closed or has_end else _unclosed_alignment
            yield read(matrix, settings, name, line)
        elif word in (b"end", b"endblock"):
            block = b""
        elif not is_closed:
            # Any text may follow the last block, but not the start of another.
            if command.strip() and (block or b"begin".startswith(word or b"?")):
                raise cut_off("The last command has no closing semicolon.", name, line)
        elif begin := _BEGIN.search(command[-200:]):
            block = begin[1].lower()
            settings = {key: settings[key] for key in (b"ntax", b"taxlabels") if key in settings}
        elif word == b"taxlabels":
            settings[word] = rest
        elif word in (b"dimensions", b"format") and block in (b"data", b"characters", b"taxa"):
            settings |= {key.lower(): _unquoted(value) for key, value in _SETTING.findall(rest)}
    if not has_matrix:
        raise not_dna or InputError(
            "This NEXUS file has no DATA or CHARACTERS block with a MATRIX; it may hold only "
            "trees. Give the alignment itself.",
            code="wrong_file",
            file=name,
        )


FORMAT = Format("NEXUS", line_sign(rb"[ \t]*(?i:#NEXUS)\b"), reader_of(read_nexus))


def commands(text: bytes, position: int, file: str) -> Iterator[tuple[int, bytes, bool]]:
    """Yield each command's first line, its text, and whether a semicolon closes it.

    Comments are taken out, but for those that say whether a tree has a root.
    """
    line = 1 + text.count(b"\n", 0, position)
    texts: list[bytes] = []
    while mark := _MARK.search(text, position):
        texts.append(text[position : mark.start()])
        position = mark.end()
        if mark[0] == b";":
            command = b"".join(texts)
            yield line, command, True
            line += command.count(b"\n")
            texts = []
        elif mark[0] == b"[":
            position = _end_of_comment(text, position, file)
            comment = text[mark.start() : position]
            is_kept = comment.upper() in (b"[&R]", b"[&U]")
            texts.append(comment if is_kept else b"\n" * comment.count(b"\n"))
        elif _starts_comment_line(text, mark.start()):
            end = text.find(b"\n", position)
            position = len(text) if end < 0 else end
        else:
            texts.append(mark[0])
    yield line, b"".join([*texts, text[position:]]), False


def names_in(text: bytes) -> list[str]:
    """Return the names in a list that blanks or commas divide, without their quotes."""
    return [_name(word) for word in _NAME.findall(text)]


def _starts_comment_line(text: bytes, place: int) -> bool:
    """Whether a line starts here with # or //, as in a script. PRANK names its nodes `#1#`."""
    before = text[max(0, place - 80) : place].rpartition(b"\n")[2]
    return not before.strip() and bool(re.match(rb"//|#(?!\d+#)", text[place : place + 20]))


def _check_holds_dna(settings: Settings, file: str, line: int) -> None:
    """Without a datatype, digits for symbols show morphological data."""
    if b"datatype" not in settings and settings.get(b"symbols", b"").strip()[:1].isdigit():
        settings = {b"datatype": b"standard"}
    if not _dna_columns(settings):
        check_datatype(settings, file, line)


def _dna_columns(settings: Settings) -> list[tuple[int, int]]:
    """Return the half-open ranges of columns that hold DNA, if the datatype is mixed."""
    datatype, columns = settings.get(b"datatype", b"").lower(), settings.get(b"nchar")
    parts = _PART.findall(datatype) if datatype.startswith(b"mixed") else []
    return sorted(
        (max(0, int(first) - 1), stated_size(columns if last == b"." else last or first) or 0)
        for kind, ranges in parts
        if kind in (b"dna", b"rna", b"nucleotide")
        for first, last in _RANGE.findall(ranges)
    )


def _only_dna(row: Segment, ranges: list[tuple[int, int]]) -> Segment:
    """Return the row's DNA. An N stands for other data between two parts: they are no neighbors."""
    parts, reached = [], ranges[0][0]
    for start, end in ranges:
        parts += [b"N" * (start > reached), row.letters[max(start, reached) : end]]
        reached = max(reached, end)
    return row._replace(letters=b"".join(parts))


def _end_of_comment(text: bytes, start: int, file: str) -> int:
    depth = 1
    for bracket in _BRACKET.finditer(text, start):
        depth += 1 if bracket[0] == b"[" else -1
        if not depth:
            return bracket.end()
    raise cut_off("This [comment] is never closed.", file, 1 + text.count(b"\n", 0, start))


def _unclosed_alignment(matrix: bytes, settings: Settings, file: str, line: int) -> Alignment:
    """The file ends in the matrix, which is whole only if it has the sizes that were announced."""
    last_line = line + matrix.rstrip().count(b"\n")
    cut = cut_off("The matrix has no closing semicolon.", file, last_line)
    if not stated_size(settings.get(b"ntax")):
        raise cut
    try:
        alignment = _alignment(matrix, settings, file, line)
    except InputError as error:
        raise (cut if error.code == "malformed" else error) from None
    return replace(alignment, warnings=(maybe_cut_off("the matrix has no ';' and no END", file),))


def _alignment(matrix: bytes, settings: Settings, file: str, line: int) -> Alignment:
    if b"nolabels" in settings or settings.get(b"labels", b"").lower() == b"no":
        message = "The rows of the matrix have no names. Export it with a named row per taxon."
        raise malformed(message, file, line)
    taxa = [_name(word) for word in _WORD.findall(settings.get(b"taxlabels", b""))]
    is_transposed = _is_set(settings, b"transpose")
    if is_transposed and not taxa:
        raise malformed("A transposed matrix needs its names. Add 'TAXLABELS ...;'.", file, line)
    characters = stated_size(settings.get(b"nchar"))
    if not characters:
        raise malformed("The matrix has no length. Add 'DIMENSIONS NCHAR=...;'.", file, line)
    width = len(taxa) if is_transposed else characters
    read = _interleaved_rows if _is_set(settings, b"interleave") else _sequential_rows
    symbols = usual_symbols(*map(settings.get, (b"gap", b"missing", b"matchchar")))
    if dna := _dna_columns(settings):
        # A digit is a state then, and not a position to skip.
        symbols = symbols.translate(_DIGITS_AS_MISSING)
    rows = read(list(enumerate(matrix.split(b"\n"), line)), symbols, width, file)
    size = "NCHAR" if is_transposed else "NTAX"
    expected = stated_size(settings.get(size.lower().encode())) or max(len(rows), 1)
    if len(rows) != expected:
        message = (
            f"{size} is {expected:,}, but the matrix has {len(rows):,} rows. Mend one of them."
        )
        raise malformed(message, file, line)
    if is_transposed:
        letters = b"".join(row.letters for row in rows)
        rows = [Segment(taxon, letters[index::width], line) for index, taxon in enumerate(taxa)]
    if settings.get(b"matchchar"):
        rows = with_matches_filled(rows, file)
    return Alignment.of([_only_dna(row, dna) for row in rows] if dna else rows, file)


def _is_set(settings: Settings, key: bytes) -> bool:
    return settings.get(key, b"no").lower() != b"no"


def _interleaved_rows(
    lines: list[tuple[int, bytes]], symbols: bytes, columns: int, file: str
) -> list[Segment]:
    segments = []
    # An underscore is a blank, so a name has two spellings. The first one is kept.
    spellings: dict[str, str] = {}
    follows_blank = False
    for number, text in lines:
        if row := _ROW.match(text):
            letters = _letters(row[2], symbols, file, number)
            name = spellings.setdefault(_name(row[1]).replace("_", " "), _name(row[1]))
            segments.append(Segment(name, letters, number, follows_blank))
        follows_blank = not row
    return join_segments(segments, file, columns) if segments else []


def _sequential_rows(
    lines: list[tuple[int, bytes]], symbols: bytes, columns: int, file: str
) -> list[Segment]:
    rows: list[Segment] = []
    texts: list[bytes] = []
    name, missing = "", 0
    filled = [(number, text) for number, text in lines if text.strip()]
    for number, text in filled:
        if not missing and (row := _ROW.match(text)):
            name, text, texts, missing = _name(row[1]), row[2], [], columns
        texts.append(_letters(text, symbols, file, number))
        missing -= len(texts[-1])
        if missing <= 0 or number == filled[-1][0]:
            rows.append(Segment(name, b"".join(texts), number))
            check_lengths(rows[-1:], file, columns)
    return rows


def _letters(text: bytes, symbols: bytes, file: str, line: int) -> bytes:
    return letters_of(_STATE_SET.sub(b"N", text).translate(symbols), file, line)


def _name(word: bytes) -> str:
    return _unquoted(word).decode(errors="replace")


def _unquoted(word: bytes) -> bytes:
    is_quoted = len(word) > 1 and word[0] == word[-1] and word[0] in b"'\""
    return word[1:-1].replace(b"''", b"'") if is_quoted else word
