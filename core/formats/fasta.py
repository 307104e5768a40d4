"""Aligned FASTA, whose rows may have any length."""

import re
import string
from collections.abc import Iterator

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.errors import InputError
from dinucfit.core.records.letters import LETTERS, not_dna
from dinucfit.core.records.names import LONGEST_NAME
from dinucfit.core.records.spool import Spool

# Pasted sequence has blanks and position numbers in it.
_NOT_LETTERS = (string.whitespace + string.digits).encode()
# A title, or a comment.
_MARK = re.compile(rb"[>;#]")
_LONGEST_TITLE = 1 << 20
_LARGEST_INDEX = 150 << 20


def spool_fasta(chunks: Iterator[bytes], file: str, spool: Spool) -> Ints:
    """Add the file's records to the spool. Returns their rows."""
    reader = _Reader(file, spool)
    for chunk in chunks:
        reader.feed(chunk)
    reader.feed(b"\n")
    reader.check_last_record()
    return np.arange(reader.first_row, len(spool))


class _Reader:
    def __init__(self, file: str, spool: Spool) -> None:
        self._file, self._spool = file, spool
        self.first_row = len(spool)
        self._line = 1
        self._title_line = 0
        # The title or comment that is being read, if one is.
        self._marked: bytes | None = None
        self._preamble = b""

    def feed(self, chunk: bytes) -> None:
        has_comments = b";" in chunk or b"#" in chunk
        place = 0
        while place < len(chunk):
            if self._marked is None:
                end = chunk.find(b">", place)
                end = len(chunk) if end < 0 else end
                if has_comments and (mark := _MARK.search(chunk, place, end)):
                    end = mark.start()
                self._add_letters(chunk[place:end])
                self._marked = b"" if end < len(chunk) else None
                place = end
            else:
                end = chunk.find(b"\n", place)
                self._marked += chunk[place : len(chunk) if end < 0 else end]
                if len(self._marked) > _LONGEST_TITLE:
                    raise self._error("This title is over 1 MB long. Put the row on the next line.")
                if end < 0:
                    return
                if self._marked.startswith(b">"):
                    self._start_record(self._marked[1:].strip())
                self._marked, place = None, end

    def _start_record(self, title: bytes) -> None:
        self.check_last_record(another_follows=True)
        if self._spool.index_bytes > _LARGEST_INDEX:
            raise InputError(
                f"The input has too many FASTA records (over {len(self._spool):,}). Join them "
                "into fewer rows with an N between them, or give them as AXT or MAF.",
                code="too_large",
                file=self._file,
            )
        title = title or f"row{len(self._spool) - self.first_row + 1}".encode()
        self._spool.start_row(title, len(title[:LONGEST_NAME].split()[0]), self._line)
        self._title_line = self._line

    def _add_letters(self, text: bytes) -> None:
        letters = text.translate(None, _NOT_LETTERS)
        if not self._title_line:
            self._preamble = (self._preamble + text)[-_LONGEST_TITLE:]
        elif letters.translate(None, LETTERS):
            foreign = letters.translate(None, LETTERS)[:1]
            line = self._line + text.count(b"\n", 0, text.find(foreign))
            raise not_dna(letters, self._file, line)
        else:
            self._spool.extend_row(letters)
        self._line += text.count(b"\n")

    def check_last_record(self, another_follows: bool = False) -> None:
        if self._title_line and self._spool.last_row_is_empty:
            self._line = self._title_line
            if another_follows:
                raise self._error("This record has no sequence. Remove its title line.")
            raise self._error("The last record has no sequence: the file seems to be cut off.")
        if not self._title_line:
            if re.search(rb"(?im)^[ \t]*[ACGTUN-]{20,}[ \t]*$", self._preamble):
                raise self._error("There is sequence before the first title. Add a '>name' line.")
            if not another_follows:
                raise self._error("This is not FASTA: no line starts with '>'.")

    def _error(self, message: str) -> InputError:
        return InputError(message, code="malformed", file=self._file, line=self._line)
