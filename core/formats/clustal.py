"""Clustal alignments, as Clustal, MUSCLE, MAFFT and T-Coffee write them."""

import re
from collections.abc import Iterator
from typing import IO

from dinucfit.core.records.alignment import (
    Alignment,
    Lines,
    Segment,
    cut_off,
    join_segments,
    named_segment,
)
from dinucfit.core.records.batch import Format, line_sign
from dinucfit.core.records.stacks import reader_of

_HEADER = re.compile(
    rb"\s*(CLUSTAL(\s*$|\s*[WXO2]{0,2}\s*[(\d]|.*(align|format))"
    rb"|(MUSCLE|PROBCONS|MSAPROBS|Kalign|Biopython|T-COFFEE)\b.*align)",
    re.IGNORECASE,
)
# Conservation marks, and rulers.
_NOT_A_ROW = b" \t\n*:.0123456789|"
_TITLE_LINES = 20
_SIGN = rb"[ \t]*(?:CLUSTAL|MUSCLE \(|PROBCONS |MSAPROBS |Kalign \(|Biopython .* multiple)"


def read_clustal(stream: IO[bytes], name: str) -> Iterator[Alignment]:
    lines = Lines(stream, name)
    held: list[tuple[int, bytes]] = []
    has_header = False
    for number, line in lines:
        if not _HEADER.match(line[:200]):
            held.append((number, line))
            continue
        if has_header or number > _TITLE_LINES:
            yield _alignment(held, name)
        held, has_header = [], True
        lines.release()
    yield _alignment(held, name)


FORMAT = Format("Clustal", line_sign(_SIGN), reader_of(read_clustal))


def _alignment(lines: list[tuple[int, bytes]], file: str) -> Alignment:
    segments: list[Segment] = []
    follows_blank = False
    for number, line in lines:
        is_row = bool(line.strip(_NOT_A_ROW))
        if is_row:
            segments.append(named_segment(line, file, number, follows_blank))
        follows_blank = not is_row
    if not segments:
        raise cut_off("No rows follow the Clustal header.", file, None)
    return Alignment.of(join_segments(segments, file), file)
