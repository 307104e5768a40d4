"""MEGA's alignments: `!commands;`, and rows that start with `#name`, interleaved or not."""

import re
from collections.abc import Iterator
from typing import IO

from dinucfit.core.records.alignment import (
    Alignment,
    Lines,
    Segment,
    check_datatype,
    cut_off,
    join_segments,
    letters_of,
    malformed,
    stated_size,
    usual_symbols,
    with_matches_filled,
)
from dinucfit.core.records.batch import Format, line_sign
from dinucfit.core.records.stacks import reader_of

_HEADER = rb"[ \t]*(?i:#MEGA)(?![\w.-])"
# The last is a comment of the first versions.
_COMMENT = rb'\[(?:[^\[\]]++|\[[^\[\]]*+\])*+\]|"[^"\n]*+"'
# A title often lacks its semicolon, so the next command or row ends it too.
_COMMAND = rb"(?m)^[ \t]*+!(\w*+)((?:[^;\n]++|\n(?![ \t]*+[!#]))*+);?"


def read_mega(stream: IO[bytes], name: str) -> Iterator[Alignment]:
    lines = Lines(stream, name)
    held: list[bytes] = []
    first = 0
    for number, line in lines:
        if b"#" in line and re.match(_HEADER, line):
            if first:
                yield _alignment(b"".join(held), name, first)
            held, first = [], number + 1
            lines.release()
        else:
            held.append(line)
    if not first:
        raise malformed("A MEGA file starts with '#MEGA'. Add that line.", name, 1)
    yield _alignment(b"".join(held), name, first)


FORMAT = Format("MEGA", line_sign(_HEADER), reader_of(read_mega))


def _alignment(text: bytes, file: str, line: int) -> Alignment:
    text = re.sub(_COMMENT, _line_feeds, text)
    settings = {
        key.lower(): value
        for command, rest in re.findall(_COMMAND, text)
        if command.lower() == b"format"
        for key, value in re.findall(rb"\b(\w++)\s*+=\s*+(\S+)", rest)
    }
    check_datatype(settings, file, line)
    match = settings.get(b"identical") or settings.get(b"matchchar")
    symbols = usual_symbols(settings.get(b"indel"), settings.get(b"missing"), match)
    segments = _segments(re.sub(_COMMAND, _line_feeds, text), symbols, file, line)
    if not segments:
        raise cut_off("No row, such as '#name ACGT', follows the header.", file, line - 1)
    count = stated_size(settings.get(b"nseqs") or settings.get(b"ntaxa"))
    rows = join_segments(segments, file, stated_size(settings.get(b"nsites")))
    if count and count != len(rows):
        message = (
            f"NSeqs is {count:,}, but there are {len(rows):,} rows. If the file was cut off, get "
            "it again; otherwise mend the header."
        )
        raise malformed(message, file, rows[-1].line)
    return Alignment.of(with_matches_filled(rows, file), file)


def _segments(text: bytes, symbols: bytes, file: str, first: int) -> list[Segment]:
    """A row goes on to the next name. What stands before the first name is a title."""
    found: list[tuple[Segment, list[bytes]]] = []
    follows_blank = False
    for number, line in enumerate(text.split(b"\n"), first):
        rest = line
        # A name may end in its {group}.
        if row := re.match(rb"\s*+#\s*+([^\s{]*+)(?:\s*+\{[^}]*+\})?", line):
            name, rest = row[1].decode(errors="replace").removesuffix("_"), line[row.end() :]
            found.append((Segment(name, b"", number, follows_blank), []))
        if found:
            found[-1][1].append(letters_of(rest.translate(symbols), file, number))
        follows_blank = not line.strip()
    return [segment._replace(letters=b"".join(letters)) for segment, letters in found]


def _line_feeds(match: re.Match[bytes]) -> bytes:
    return b"\n" * match[0].count(b"\n")
