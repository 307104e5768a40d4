"""Text in blocks of whole records, split into lines and words by numpy."""

import re
from collections.abc import Iterator

import numpy as np

from dinucfit.core.arrays import Bools, Codes, Ints
from dinucfit.core.errors import InputError
from dinucfit.core.io import streams
from dinucfit.core.records.names import Names
from dinucfit.core.records.segments import windows

LONGEST_RECORD = 64 << 20
_MOST_WORDS = 2_000_000
# Numbers and names are read eight bytes at a time, which may reach past either end of the text.
_PADDING = b" " * 16
_HIGH_BYTES = np.array([(1 << 64) - (1 << 64 - 8 * size) for size in range(9)], np.uint64)
_EACH_BYTE = 0x0101010101010101


class Words:
    """A block of text. A line is known by its index among the lines that hold a word."""

    def __init__(self, pieces: list[bytes | memoryview], file: str, line: int, last: bool) -> None:
        self.text = b"".join([_PADDING, b"\n", *pieces, b"\n" * last, _PADDING])
        pieces.clear()
        self.file, self.is_last, self._first_line = file, last, line
        self.bytes: Codes = np.frombuffer(self.text, np.uint8)
        # One scan finds each start of a word, each end, and each line break.
        blank = self.bytes <= ord(" ")
        is_event = self.bytes == ord("\n")
        is_event[1:] |= blank[1:] ^ blank[:-1]
        if len(blank) > 2 * _MOST_WORDS and np.count_nonzero(is_event) > 2 * _MOST_WORDS:
            raise _too_long(file, line)
        events = np.flatnonzero(is_event)
        characters = self.bytes.take(events)
        # For each word, the event before its start.
        before = np.flatnonzero(characters[1:] > ord(" "))
        self.starts: Ints = events[1:].take(before)
        self.ends: Ints = events[2:].take(before)
        is_break = characters == ord("\n")
        self.next_line_number = line + int(np.count_nonzero(is_break)) - 1
        # For each line: its first word, how many it has, and its first character.
        self.first: Ints = np.flatnonzero(is_break.take(before))
        self.count: Ints = np.append(self.first[1:], len(before))[: len(self.first)] - self.first
        self.initial = self.initials(self.first)

    def line_number(self, word: int) -> int:
        return self._first_line + self.text.count(b"\n", 0, self.starts[word]) - 1

    def error(self, word: int, message: str, code: str = "malformed") -> InputError:
        return InputError(message, code=code, file=self.file, line=self.line_number(word))

    def fault(self, line: int, message: str) -> InputError:
        """The error for a line. On the last line of a file the likely cause is a cut."""
        if self.is_last and line >= len(self.first) - 1:
            message += " The file seems to be cut off. Copy or download it again."
            return self.error(self.first[-1], message, "truncated")
        return self.error(self.first[line], f"{message} Mend the record or remove it.")

    def word(self, word: int) -> bytes:
        return self.text[self.starts[word] : self.ends[word]]

    def quote(self, line: int) -> str:
        """The start of a line, for a message."""
        start, end = (
            self.starts[self.first[line]],
            self.ends[self.first[line] + self.count[line] - 1],
        )
        text = self.text[start : min(end, start + 40)].decode(errors="ignore")
        return repr(text + "..." * int(end > start + 40))

    def lengths(self, words: Ints) -> Ints:
        return self.ends.take(words) - self.starts.take(words)

    def names(self, words: Ints) -> Names:
        return Names(self.text, self.starts.take(words), self.ends.take(words))

    def initials(self, words: Ints) -> Codes:
        return self.bytes.take(self.starts.take(words))

    def finals(self, words: Ints) -> Codes:
        return self.bytes.take(self.ends.take(words) - 1)

    def equals(self, words: Ints, character: str) -> Bools:
        starts = self.starts.take(words)
        equal: Bools = self.bytes.take(starts) == ord(character)
        equal &= self.bytes[1:].take(starts) <= ord(" ")
        return equal

    def ends_in_digit(self, words: Ints) -> Bools:
        return self.finals(words) - ord("0") < 10

    def numbers(self, words: Ints) -> Ints:
        """Whole numbers of up to 15 digits, which may be negative."""
        starts, ends = self.starts.take(words), self.ends.take(words)
        negative = self.bytes.take(starts) == ord("-")
        digits = ends - starts - negative
        values, wrong = self._eight_digits(ends, np.minimum(digits, 8))
        if digits.max(initial=0) > 8:
            high, wrong_high = self._eight_digits(ends - 8, np.clip(digits - 8, 0, 8))
            values += high * 10**8
            wrong |= wrong_high | (digits > 15)
        wrong |= digits == 0
        if wrong.any():
            word = int(words[wrong].min())
            found = self.word(word)[:40].decode(errors="ignore")
            raise self.error(word, f"A coordinate must be a whole number, but this is {found!r}.")
        return np.negative(values, out=values, where=negative) if negative.any() else values

    def _eight_digits(self, ends: Ints, digits: Ints) -> tuple[Ints, Bools]:
        """Each digit is a byte of one integer; neighbors are joined in three steps."""
        value = windows(self.bytes, "<u8")[ends - 8] ^ (ord("0") * _EACH_BYTE)
        value &= _HIGH_BYTES.take(digits)
        wrong = ((value + 0x76 * _EACH_BYTE) | value) & (0x80 * _EACH_BYTE) != 0
        value = (value * (10 << 8 | 1) >> 8) & 0x00FF00FF00FF00FF
        value = (value * (100 << 16 | 1) >> 16) & 0x0000FFFF0000FFFF
        return (value * (10000 << 32 | 1) >> 32).view(np.int64), wrong

    def score(self, word: int, prefix: bytes = b"") -> float:
        try:
            score = float(self.word(word).removeprefix(prefix))
        except ValueError:
            score = np.nan
        if not np.isfinite(score):
            raise self.error(word, "The score is not a number, so best_hits cannot rank it.")
        return score

    def refuse_sequence_before(self, line: int, header: str) -> None:
        """A title may come before the first record, but a row may not."""
        for each in np.flatnonzero(self.count[:line] == 1)[:1000].tolist():
            if re.fullmatch(rb"[ACGTUNacgtun-]{8,}", self.word(self.first[each])):
                raise self.fault(each, f"This row has no {header} before it.")


def blocks_of(
    chunks: Iterator[bytes], record_start: re.Pattern[bytes], file: str
) -> Iterator[Words]:
    """`record_start` matches from the line break before a record."""
    pieces: list[bytes | memoryview] = []
    line, size, lines = 1, 0, 0
    for chunk in _filled(chunks):
        if cut := _last_start(chunk, record_start):
            pieces.append(memoryview(chunk)[:cut])
            words = Words(pieces, file, line, last=False)
            line, size, lines = words.next_line_number, 0, 0
            yield words
        else:
            lines += chunk.count(b"\n")
        pieces.append(chunk[cut:])
        size += len(chunk) - cut
        if size > LONGEST_RECORD or lines > _MOST_WORDS:
            raise _too_long(file, line)
    yield Words(pieces, file, line, last=True)


def _filled(chunks: Iterator[bytes]) -> Iterator[bytes]:
    waiting: list[bytes] = []
    size = 0
    for chunk in chunks:
        waiting.append(chunk)
        size += len(chunk)
        if size >= streams.CHUNK_BYTES:
            yield b"".join(waiting)
            waiting, size = [], 0
    yield b"".join(waiting)


def _last_start(chunk: bytes, record_start: re.Pattern[bytes]) -> int:
    """Where the last record in the chunk starts, or 0."""
    reach = 1024
    while True:
        starts = [match.start() + 1 for match in record_start.finditer(chunk, len(chunk) - reach)]
        if starts or reach >= len(chunk):
            return starts[-1] if starts else 0
        reach *= 8


def _too_long(file: str, line: int) -> InputError:
    return InputError(
        f"The record here is too long: over {LONGEST_RECORD >> 20} MB or {_MOST_WORDS:,} words. "
        "Split it into shorter ones, or give it as aligned FASTA, whose rows may have any length.",
        code="too_large",
        file=file,
        line=line,
    )
