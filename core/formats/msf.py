"""GCG's MSF: a list of the names and lengths, `//`, and interleaved rows with `.` and `~` as gaps.

Biopython's parser does not serve: it wants a first line that many programs leave out.
"""

import re
from collections.abc import Iterator
from typing import IO

from dinucfit.core.records.alignment import (
    GAPS_TO_DASH,
    Alignment,
    Lines,
    Segment,
    check_lengths,
    check_size,
    cut_off,
    join_segments,
    malformed,
    named_segment,
    whole_row,
)
from dinucfit.core.records.batch import Format, line_sign
from dinucfit.core.records.stacks import reader_of

_START = rb"[ \t]*(?:!![NA]A_MULTIPLE_ALIGNMENT|PileUp\s*\n)"
_HEADER = rb"(?i:MSF: *(\d{1,12})\s+Type:)"
_NAME = rb"(?i)\s*Name:\s*(\S+)\s.*?Len:\s*(\d{1,12})"


def read_msf(stream: IO[bytes], name: str) -> Iterator[Alignment]:
    lines = Lines(stream, name)
    listed: list[tuple[str, int]] = []
    segments: list[Segment] = []
    width, number, in_rows, previous = 0, 1, False, 0
    for number, line in lines:
        header = re.search(_HEADER, line[:1000]) if b":" in line else None
        if in_rows and (header or re.match(_START, line)):
            yield _alignment(listed, segments, width, name, number)
            listed, segments, in_rows = [], [], False
            lines.release()
        if header:
            width = int(header[1])
        elif not in_rows:
            if entry := re.match(_NAME, line[:1000]):
                listed.append((entry[1].decode(errors="replace"), int(entry[2])))
            in_rows = bool(listed) and line.strip() == b"//"
        elif line.strip(b" \t\n0123456789"):
            segments.append(named_segment(line, name, number, number > previous + 1))
            previous = number
    if not in_rows:
        raise cut_off("No list of names that ends in '//' is followed by rows.", name, number)
    yield _alignment(listed, segments, width, name, number)


FORMAT = Format("GCG MSF", line_sign(_START + rb"|.{0,200}?" + _HEADER), reader_of(read_msf))


def _alignment(
    listed: list[tuple[str, int]], segments: list[Segment], width: int, file: str, end: int
) -> Alignment:
    by_name: dict[str, list[Segment]] = {name: [] for name, _ in listed}
    for segment in segments:
        if segment.name not in by_name:
            message = f"{segment.name[:60]!r} is not among the names of the header. Add it there."
            raise malformed(message, file, segment.line)
        by_name[segment.name].append(segment)
    if missing := [name for name, own in by_name.items() if not own]:
        raise cut_off(f"The header lists {missing[0][:60]!r}, which has no row.", file, end)
    if len(by_name) < len(listed):
        rows = join_segments(segments, file, listed[0][1])
        if len(rows) != len(listed):
            raise cut_off(f"Of {len(listed):,} rows only {len(rows):,} follow.", file, end)
    else:
        rows = [whole_row(own) for own in by_name.values()]
    # A row may stop at its own length, without the gaps at its end.
    for row, (_, length) in zip(rows, listed, strict=True):
        if len(row.letters) != width:
            check_lengths([row], file, length)
    longest = max(len(row.letters) for row in rows)
    check_size(longest * len(rows), file, end)
    padded = (row.letters.translate(GAPS_TO_DASH).ljust(longest, b"-") for row in rows)
    return Alignment.of([r._replace(letters=p) for r, p in zip(rows, padded, strict=True)], file)
