"""The kinds of line in a counts file: the signature, comments, details and the table's rows."""

import io
import re
from collections.abc import Iterator
from itertools import islice, pairwise

from dinucfit.core.countsfile.header import read_header

VERSION = 1
SIGNATURE = "# dinucfit counts file version "
DETAIL = "#: "
MAX_TITLE_LINES = 200

# A spreadsheet may quote a comment, and pads it with empty cells.
_PADDING = ' \t,;|"\n'
_SIGNATURE = re.compile(rf'^[ \t,;|"]{{0,99}}{SIGNATURE}([0-9]{{1,6}})'.encode(), re.MULTILINE)
# The second is for the fence around a table that was copied from Markdown.
_COMMENT_MARKS = "#`"
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]{3,6}[!?])")
_ROW = re.compile(r"(?i)\b[ACGTU]{3}(?:[ACGTU]{2})?\b")
_HEAD_BYTES = 65_536


def numbered_lines(text: bytes) -> Iterator[tuple[int, str]]:
    return enumerate(io.TextIOWrapper(io.BytesIO(text), "utf-8", errors="replace"), 1)


def table_lines(text: bytes) -> Iterator[tuple[int, str]]:
    """The lines that are neither blank nor comments, with their numbers."""
    for number, line in numbered_lines(text):
        content = line.lstrip(_PADDING)
        if content and (content[0] not in _COMMENT_MARKS or _SPREADSHEET_ERROR.match(content)):
            yield number, line.rstrip("\n")


def detail_lines(text: bytes) -> Iterator[str]:
    """The details as they were written, without their mark."""
    for _, line in numbered_lines(text):
        content = line.lstrip(_PADDING)
        if content.startswith(DETAIL):
            detail = content[len(DETAIL) :].rstrip(_PADDING)
            is_quoted = line[: len(line) - len(content)].endswith('"')
            yield detail.replace('""', '"') if is_quoted else detail


def version_of(text: bytes) -> int | None:
    """The version in the signature, which only the files that dinucfit wrote have."""
    match = _SIGNATURE.search(text[:_HEAD_BYTES])
    return int(match[1]) if match else None


def has_header(head: bytes) -> bool:
    """A bare `A C G T` also heads the score matrix of an aligner, so a context must follow it."""
    lines = [line for _, line in islice(table_lines(head[:_HEAD_BYTES]), MAX_TITLE_LINES + 1)]
    return any(
        read_header(line) and ("context" in line.lower() or _is_row(following))
        for line, following in pairwise([*lines, ""])
    )


def _is_row(line: str) -> bool:
    return bool(_ROW.search(line) and re.search("[0-9]", line))
