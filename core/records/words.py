# cython: boundscheck=True, wraparound=False
# mypy: disable-error-code="valid-type, untyped-decorator, no-any-return"
"""The scanner under the readers of large files: text in blocks of whole records, cut into words."""

import re
from collections.abc import Iterator
from typing import Any

import cython
import numpy as np

from dinucfit.core.arrays import Ints, views
from dinucfit.core.errors import InputError
from dinucfit.core.io import streams
from dinucfit.core.records.letters import CODES, FOREIGN, GAP, not_dna
from dinucfit.core.records.names import Names
from dinucfit.core.result.base import Notice

Text: Any = cython.typedef(cython.const[cython.uchar][::1])
Numbers: Any = cython.typedef(cython.longlong[::1])
Index: Any = cython.typedef(cython.longlong)
# Without a sign, it takes one check of bounds and not two.
Place: Any = cython.typedef(cython.size_t)

# A word takes 40 bytes. A record of any length has a few, but for RepeatMasker's one per 5 columns.
_MOST_WORDS = 30_000_000
_NO_NUMBER = -(2**62)
_KINDS = np.select([CODES == FOREIGN, CODES >= GAP], [2, 1], 0).astype(np.uint8)
_ODD = {
    "records_without_alignment": "The record has a header but no rows to count.",
    "coordinates_disagree": "The coordinates of the record do not match the number of its bases. "
    "Its rows were counted as they stand, and only their positions may be off.",
}


def _split(
    margin: Index,
    no_number: Index,
    text: Text,
    kinds: Text,
    first: Numbers,
    starts: Numbers,
    ends: Numbers,
    numbers: Numbers,
    bases: Numbers,
) -> tuple[int, int]:
    """Fill the arrays of `Words`. Returns the lines that hold a word, or -1 if the arrays are too
    short, and the line breaks. The text ends in a line break. `kinds` is 1 for a gap and 2 for a
    foreign letter."""
    at: Place = 0
    word: Place = 0
    lines: Index = 0
    breaks: Index = 0
    line_start: Place = 0
    start: Place
    gaps: Index
    kind: Index
    is_dna: cython.bint
    value: Index
    digit: Place
    is_first: cython.bint = True
    with cython.nogil:
        while at < text.shape[0]:
            if text[at] <= ord(" "):
                if text[at] == ord("\n"):
                    breaks += 1
                    line_start, is_first = at + 1, True
                at += 1
                continue
            if word + 1 >= starts.shape[0]:
                lines = -1
                break
            start, gaps = at, 0
            if is_first and at - line_start >= margin:
                while text[at] != ord("\n"):
                    at += 1
                while text[at - 1] <= ord(" "):
                    at -= 1
                if ord("0") <= text[at - 1] <= ord("9"):
                    at = start
            while (kind := kinds[text[at]]) < 2:
                gaps += kind
                at += 1
            is_dna = text[at] <= ord(" ")
            while text[at] > ord(" "):
                at += 1
            if is_first:
                first[lines] = word
                lines += 1
                is_first = False
            starts[word], ends[word] = start, at
            bases[word] = at - start - gaps if is_dna else -1

            digit, value = start + (text[start] == ord("-")), no_number
            if 0 < at - digit <= 15:
                value = 0
                while ord("0") <= text[digit] <= ord("9"):
                    value = 10 * value + text[digit] - ord("0")
                    digit += 1
                value = no_number if digit < at else -value if text[start] == ord("-") else value
            numbers[word] = value
            word += 1
        if lines >= 0:
            first[lines] = word
    return lines, breaks


class Words:
    """A block of text. A line is known by its index among the lines that hold a word.

    Line i has the words from `first[i]` up to `first[i + 1]`. A word has a start and an end in the
    text, its value if it is a whole number, and its number of bases, or -1 if it is not DNA. The
    arrays are good until the next block is read.
    """

    def __init__(self, file: str, margin: int) -> None:
        self.file, self._margin = file, margin
        self._room = np.empty((5, 1024), np.int64)
        self.next_line_number = 1

    def read(self, text: bytearray, *, is_last: bool) -> "Words":
        self.text, self.is_last, self._line_number = text, is_last, self.next_line_number
        while True:
            lines, breaks = _split(self._margin, _NO_NUMBER, *views(text, _KINDS, *self._room))
            if lines >= 0:
                break
            if self._room.shape[1] >= _MOST_WORDS:
                raise _too_long(self.file, self._line_number)
            self._room = np.empty((5, min(4 * self._room.shape[1], _MOST_WORDS)), np.int64)
        self.lines = lines
        self.next_line_number += breaks
        self.first = self._room[0, : lines + 1]
        self.starts, self.ends, self._numbers, self.bases = self._room[1:, : self.first[lines]]
        return self

    def count(self, line: int) -> int:
        return int(self.first[line + 1] - self.first[line])

    def word(self, word: int) -> bytes:
        return bytes(self.text[self.starts[word] : self.ends[word]])

    def start_of(self, line: int, size: int = 200) -> bytes:
        start, end = self.starts[self.first[line]], self.ends[self.first[line + 1] - 1]
        return bytes(self.text[start : min(end, start + size)])

    def quote(self, line: int) -> str:
        start = self.start_of(line, 41)
        return repr(start[:40].decode(errors="ignore") + "..." * (len(start) > 40))

    def lengths(self, words: Ints) -> Ints:
        lengths: Ints = self.ends[words] - self.starts[words]
        return lengths

    def marks(self, words: Ints) -> Ints:
        """The character of each word that has only one, and else 0."""
        initials = np.frombuffer(self.text, np.uint8)[self.starts[words]]
        return np.where(self.lengths(words) == 1, initials, 0)

    def names(self, words: Ints) -> Names:
        return Names(self.text, self.starts[words], self.ends[words])

    def numbers(self, words: Ints) -> Ints:
        values: Ints = self._numbers[words]
        for word in np.sort(words[values == _NO_NUMBER])[:1]:
            found = self.word(word)[:40].decode(errors="ignore")
            raise self.error(word, f"A coordinate must be a whole number, but this is {found!r}.")
        return values

    def check_rows(self, words: Ints) -> Ints:
        """The bases in each of these words, which must be rows of DNA."""
        bases: Ints = self.bases[words]
        for word in np.sort(words[bases < 0])[:1]:
            raise not_dna(self.word(word), self.file, self.line_number(word))
        return bases

    def score(self, word: int, prefix: bytes = b"") -> float:
        try:
            score = float(self.word(word).removeprefix(prefix))
        except ValueError:
            score = np.nan
        if not np.isfinite(score):
            raise self.error(word, "The score is not a number, so best_hits cannot rank it.")
        return score

    def line_number(self, word: int) -> int:
        return int(self._line_number + self.text.count(b"\n", 0, self.starts[word]))

    def error(self, word: int, message: str, code: str = "malformed") -> InputError:
        return InputError(message, code=code, file=self.file, line=self.line_number(word))

    def fault(self, line: int, message: str) -> InputError:
        """The error for a line. On the last line of a file the likely cause is a cut."""
        if self.is_last and line >= self.lines - 1:
            message += " The file seems to be cut off. Copy or download it again."
            return self.error(self.first[self.lines - 1], message, "truncated")
        return self.error(self.first[line], f"{message} Mend the record or remove it.")


class OddRecords:
    """Counts the records with a fault that real files have now and then, for one warning."""

    def __init__(self) -> None:
        self.count, self._place = 0, ""

    def add(self, words: Words, places: Ints) -> None:
        """`places` holds a word of each record."""
        if len(places) and not self.count:
            self._place = f"{words.file}, line {words.line_number(places[0])}"
        self.count += len(places)

    def warn(self, code: str) -> list[Notice]:
        more = f" and {self.count - 1:,} more" if self.count > 1 else ""
        return [Notice(code=code, message=f"{self._place}{more}: {_ODD[code]}")] * (self.count > 0)


def blocks_of(
    chunks: Iterator[bytes], record_start: re.Pattern[bytes], file: str, margin: int = 2**62
) -> Iterator[Words]:
    """`record_start` matches from the line break before a record.

    A line that is indented by `margin` and does not end in a digit is left as one word.
    """
    words, text = Words(file, margin), bytearray()
    searched = breaks = 0
    for chunk in chunks:
        text += chunk
        if len(text) - searched < streams.CHUNK_BYTES:
            continue
        if cut := _last_start(text, searched, record_start):
            rest = text[cut:]
            del text[cut:]
            yield words.read(text, is_last=False)
            text, searched, breaks = rest, 0, 0
            continue
        breaks += text.count(b"\n", searched)
        searched = len(text)
        if breaks > _MOST_WORDS:
            raise _too_long(file, words.next_line_number)
    text += b"\n"
    yield words.read(text, is_last=True)


def _last_start(text: bytearray, searched: int, record_start: re.Pattern[bytes]) -> int:
    """Where the last record starts, or 0 if none does after what was searched before."""
    reach = 1024
    while True:
        start = max(0, len(text) - reach, searched - 1024)
        found = [match.start() + 1 for match in record_start.finditer(text, start)]
        if found or len(text) - reach <= searched:
            return max(found, default=0)
        reach *= 8


def _too_long(file: str, line: int) -> InputError:
    return InputError(
        f"No new record starts in the {_MOST_WORDS:,} words or lines from here. Check the format, "
        "or give the alignment as aligned FASTA, AXT or MAF with one line for each row.",
        code="too_large",
        file=file,
        line=line,
    )
