# cython: boundscheck=True, wraparound=False
# mypy: disable-error-code="valid-type, untyped-decorator, no-any-return"
"""RepeatMasker's .align and .cat files, and the cross_match output that they are modeled on.

A record is a header line and then pairs of rows: the copy (query) above the consensus (subject).
The header has the whole names. A row that starts with `C` is written on its opposite strand.

The loops read sound records and only mark the others, which plain Python then explains.
"""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import cython
import numpy as np

from dinucfit.core.arrays import Bools, Codes, Ints, views
from dinucfit.core.errors import InputError
from dinucfit.core.io.members import Member
from dinucfit.core.options import Options
from dinucfit.core.records.batch import DAUGHTER, Batch, Format, Notes, line_sign
from dinucfit.core.records.names import Names
from dinucfit.core.records.roles import with_named_pairs
from dinucfit.core.records.words import OddRecords, Words, blocks_of

Text: Any = cython.typedef(cython.const[cython.uchar][::1])
Bytes: Any = cython.typedef(cython.uchar[::1])
Numbers: Any = cython.typedef(cython.longlong[::1])
Pairs: Any = cython.typedef(cython.longlong[:, ::1])
Index: Any = cython.typedef(cython.longlong)

# Score, three percentages, query, start, end and (the rest). cross_match -tags adds a word.
_HEADER = (
    rb"[ \t]*(?:ALIGNMENT[ \t]+)?-?[\d.]+(?:[ \t]+-?[\d.]+){3}[ \t]+\S+(?:[ \t]+-?\d+){2}"
    rb"[ \t]+\(-?\d+\)"
)
_QUERY = 4
# The line that marks the differences is indented further than this.
_MARGIN = 20
_TRAILERS = (b"Matrix", b"Kimura", b"Transitions", b"Gap_init", b"CpG")


def read(member: Member, options: Options, notes: Notes) -> Iterator[Batch]:
    notes.reading = (
        "The consensus (second row) is the ancestor and the copy (first row) the daughter"
    )
    return with_named_pairs(_Reader(member, options, notes).batches(), options, notes)


FORMAT = Format("RepeatMasker", line_sign(_HEADER), read, "repeats", pairwise=True, located=True)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _is_digit(character: cython.uchar) -> cython.bint:
    return ord("0") <= character <= ord("9")


def _classify_lines(
    text: Text, first: Numbers, starts: Numbers, ends: Numbers, kinds: Bytes
) -> None:
    """H is a header, R a row `name start letters end`, and C such a row after a `C`."""
    line: Index
    word: Index
    last: Index
    score: Index
    initial: cython.uchar
    has_c: cython.bint
    with cython.nogil:
        for line in range(kinds.shape[0]):
            word, last = first[line], first[line + 1] - 1
            initial = text[starts[word]]
            score = word + (initial == ord("A"))
            if (
                last - score >= 11
                and (_is_digit(initial) or initial in b"-A")
                and _is_digit(text[ends[score] - 1])
                and text[starts[score + 7]] == ord("(")
                and text[ends[score + 7] - 1] == ord(")")
            ):
                kinds[line] = ord("H")
            elif (
                last - word >= 3
                and _is_digit(text[ends[last] - 1])
                and not _is_digit(text[ends[last - 1] - 1])
                and _is_digit(text[ends[last - 2] - 1])
            ):
                has_c = initial == ord("C") and ends[word] - starts[word] == 1 and last - word > 3
                # A name may hold blanks. Then only the column of the letters tells a row from a
                # line of the preamble.
                if last - word - has_c == 3 or (
                    27 <= starts[last - 1] - starts[word] + (0 if has_c else 2) <= 28
                    and initial != ord("#")
                ):
                    kinds[line] = ord("C") if has_c else ord("R")


def _read_headers(
    text: Bytes, first: Numbers, starts: Numbers, ends: Numbers, lines: Numbers, found: Pairs
) -> None:
    """After the query come `name start end (rest)`, or `C name (rest) end start`, and then ids.

    Finds the words of the score, the subject, its first coordinate and the id (or -1), and whether
    the strands differ. A class in a column of its own, as in the .out table, joins the subject.
    """
    record: Index
    word: Index
    last: Index
    subject: Index
    at: Index
    mark: cython.uchar
    is_complement: cython.bint
    with cython.nogil:
        for record in range(lines.shape[0]):
            word, last = first[lines[record]], first[lines[record] + 1] - 1
            word += text[starts[word]] == ord("A")
            found[0, record] = word
            word += 8
            mark = text[starts[word]] if ends[word] - starts[word] == 1 else 0
            is_complement = mark == ord("C") and not (
                _is_digit(text[ends[word + 1] - 1]) and _is_digit(text[ends[word + 2] - 1])
            )
            subject = word + (is_complement or mark == ord("+"))
            word = subject + 1
            if not (_is_digit(text[starts[word]]) or text[starts[word]] in b"(-"):
                text[ends[subject]] = ord("#")
                for at in range(starts[word], ends[word]):
                    ends[subject] += 1
                    text[ends[subject]] = text[at]
                ends[subject] += 1
                word += 1
            at = word + 3
            word += text[starts[word]] == ord("(") and text[ends[word] - 1] == ord(")")
            last -= text[starts[last]] == ord("*")
            found[1, record] = subject
            found[2, record] = min(word, first[lines[record] + 1] - 2)
            found[3, record] = last if last >= at else -1
            found[4, record] = is_complement


def _join_rows(
    text: Text,
    first: Numbers,
    starts: Numbers,
    ends: Numbers,
    bases: Numbers,
    kinds: Bytes,
    bounds: Numbers,
    letters: Bytes,
    places: Pairs,
    totals: Pairs,
    reverse: Pairs,
    lengths: Numbers,
) -> None:
    """Copy each record's rows end to end, and note their start, bases and strand by role.

    A record's lines lie between two `bounds`. Where its rows do not pair up, change strand or are
    not DNA, its length is -1.
    """
    record: Index
    role: Index
    line: Index
    word: Index
    row: Index
    width: Index
    at: Index
    start: Index
    above: Index = 0
    filled: Index = 0
    is_sound: cython.bint
    with cython.nogil:
        for record in range(lengths.shape[0]):
            is_sound = True
            for role in range(2):
                places[role, record], row = filled, 0
                for line in range(bounds[record] + 1, bounds[record + 1]):
                    if not kinds[line]:
                        continue
                    word = first[line + 1] - 2
                    start = starts[word]
                    width = ends[word] - start
                    if row & 1 != role:
                        if row < 2:
                            reverse[role, record] = kinds[line] == ord("C")
                        is_sound &= reverse[role, record] == (kinds[line] == ord("C"))
                        is_sound &= bases[word] >= 0 and (role == 1 or width == above)
                        totals[role, record] += bases[word]
                        for at in range(width):
                            letters[filled + at] = text[start + at]
                        filled += width
                    above = width
                    row += 1
            lengths[record] = filled - places[1, record] if is_sound and row & 1 == 0 else -1


class _Reader:
    def __init__(self, member: Member, options: Options, notes: Notes) -> None:
        self._member, self._notes = member, notes
        self._is_dated = options.method == "robust"
        self._scored = options.best_hits or self._is_dated
        self._has_rows = False
        self._bare, self._displaced = OddRecords(), OddRecords()

    def batches(self) -> Iterator[Batch]:
        file, notes = self._member.name, self._notes
        for words in blocks_of(self._member.chunks, re.compile(rb"\n" + _HEADER), file, _MARGIN):
            yield self._read_block(words)
        if self._bare.count and not self._has_rows:
            raise InputError(
                "This file lists repeats but holds no alignments. Run RepeatMasker again with -a "
                "(cross_match: -alignments), or give its .out table with the genome and library.",
                code="no_alignments",
                file=file,
            )
        notes.records_left_out += self._bare.count
        notes.warnings += self._bare.warn("records_without_alignment")
        notes.warnings += self._displaced.warn("coordinates_disagree")

    def _read_block(self, words: Words) -> Batch:
        scanned = views(words.text, words.first, words.starts, words.ends)
        kinds = np.zeros(words.lines, np.uint8)
        _classify_lines(*scanned, *views(kinds))
        headers = np.flatnonzero(kinds == ord("H"))
        bounds = np.append(headers, words.lines)
        for line in np.flatnonzero(kinds[: bounds[0]])[:1]:
            raise words.fault(line, "This row has no readable header line before it.")

        letters, lengths = bytearray(len(words.text)), np.empty_like(headers)
        places, bases, turned = np.zeros((3, 2, len(headers)), np.int64)
        _join_rows(
            *scanned, *views(words.bases, kinds, bounds, letters, places, bases, turned, lengths)
        )
        self._has_rows |= bool(lengths.any())
        if words.is_last and self._has_rows and words.lines:
            _check_ending(words, headers, lengths)
        for record in np.flatnonzero(lengths < 0)[:1]:
            _refuse_rows(words, _rows_of(kinds, bounds, record))
        self._bare.add(words, words.first[headers[lengths == 0]])

        records = np.flatnonzero(lengths)
        found = np.empty((5, len(records)), np.int64)
        _read_headers(*scanned, *views(headers[records], found))
        scores, subjects, coordinates, ids, is_complement = found
        places, bases, reverse = places[:, records], bases[:, records], turned[:, records] > 0
        firsts = np.array([coordinates, scores + _QUERY + 1])
        low, high = np.sort(words.numbers(np.array([firsts, firsts + 1])), axis=0)
        for index in np.flatnonzero(is_complement != reverse[0] ^ reverse[1])[:1]:
            raise words.error(
                scores[index],
                "The header and the rows disagree on the strand: a C in the header needs a C "
                "before the rows of the copy or the consensus. Mend the record or remove it.",
            )
        for index in np.flatnonzero((bases != high - low + 1).any(axis=0)).tolist():
            rows = _rows_of(kinds, bounds, records[index])
            if not _rows_span(words, rows, low[:, index], high[:, index], reverse[:, index]):
                self._displaced.add(words, scores[[index]])

        id_names = Names(words.text, words.starts[ids], np.where(ids < 0, 0, words.ends[ids]))
        batch = Batch(
            letters,
            places,
            lengths[records],
            (words.names(subjects), words.names(scores + _QUERY)),
            low,
            high,
            reverse,
            scores=np.array([words.score(w) for w in scores.tolist()]) if self._scored else None,
            ids=id_names,
        )
        if self._is_dated and len(batch):
            self._note_lengths(words, batch.names[DAUGHTER], high[DAUGHTER], scores + _QUERY + 3)
        # With subfamilies in the library, a .cat file aligns each copy again to every one of them,
        # under the copy's id in square brackets.
        initials = np.frombuffer(words.text, np.uint8)[id_names.starts]
        return self._notes.keep(batch, (ids < 0) | (initials != ord("[")), "refinement")

    def _note_lengths(self, words: Words, sequences: Names, ends: Ints, rests: Ints) -> None:
        """A sequence's length is a record's end plus the bases that are left, in brackets."""
        names, numbers = sequences.distinct
        firsts = np.unique(numbers, return_index=True)[1].tolist()
        for name, record in zip(names, firsts, strict=True):
            if rest := re.fullmatch(rb"\((\d{1,15})\)", words.word(rests[record])):
                self._notes.sequence_lengths.add((name, int(ends[record]) + int(rest[1])))


def _rows_of(kinds: Codes, bounds: Ints, record: int) -> list[tuple[int, bool]]:
    """The line of each row of a record, and whether it starts with C."""
    lines = range(bounds[record] + 1, bounds[record + 1])
    return [(line, kinds[line] == ord("C")) for line in lines if kinds[line]]


def _check_ending(words: Words, headers: Ints, lengths: Ints) -> None:
    last = words.lines - 1
    if len(headers) and lengths[len(headers) - 1] == 0 and headers.max() >= last - 1:
        raise words.fault(last, "The last record has no rows.")
    if words.count(last) < 12 and re.match(rb"\d+$|\d+[ \t]+\d+(\.|$)", words.start_of(last)):
        raise words.fault(last, "The last header line is not whole.")


def _refuse_rows(words: Words, rows: list[tuple[int, bool]]) -> None:
    """Say what is wrong with a record that `_join_rows` has marked."""
    lines = [line for line, _ in rows]
    letters = words.first[np.array(lines) + 1] - 2
    if len(rows) % 2:
        # The names alternate up to the row that lost its partner.
        names = [words.word(word - 2) for word in letters]
        twice = [line for line, (a, b) in zip(lines, pairwise(names), strict=False) if a == b]
        line = twice[0] if twice else max(lines)
        raise words.fault(
            words.lines if words.is_last and words.lines - line <= 4 else line,
            "The record here lacks a row, or has one that is not 'name start letters end'.",
        )
    for line, (above, own) in zip(lines[1::2], words.lengths(letters).reshape(-1, 2), strict=True):
        if above != own:
            raise words.fault(
                line, f"This row has {own} columns, but its partner above has {above}."
            )
    words.check_rows(letters)
    row = next(row for row in range(len(rows)) if rows[row][1] != rows[row % 2][1])
    raise words.fault(lines[row - row % 2], "The strand mark C changes within the record.")


def _rows_span(
    words: Words, rows: list[tuple[int, bool]], low: Ints, high: Ints, reverse: Bools
) -> bool:
    """Whether the rows span what the header says. Rows that contradict one another are refused."""
    agrees = True
    for role in (1, 0):
        step = -1 if reverse[role] else 1
        reached = []
        # After a row of gaps alone, or at or below zero, the writers lose count.
        due = None
        for line, _ in rows[1 - role :: 2]:
            word = words.first[line + 1] - 2
            start, end = words.numbers(np.array([word - 1, word + 1])).tolist()
            row = words.word(word).upper()
            bases = len(row) - row.count(b"-")
            if not bases:
                due = None
                continue
            # Old versions write one X for a younger repeat that they cut out.
            may_jump = b"X" in row
            if (end - start) * step + 1 != bases and not may_jump:
                raise words.fault(
                    line, f"This row runs from {start} to {end}, but has {bases} bases."
                )
            if due is not None and start != due and not may_jump:
                raise words.fault(
                    line, f"This row starts at {start}, but the one before leads on to {due}."
                )
            due = end + step if end > 0 and not may_jump else None
            reached += [start, end]
        agrees &= bool(reached) and (min(reached), max(reached)) == (low[role], high[role])
    last = max(rows)[0]
    has_trailer = last + 1 < words.lines and words.start_of(last + 1).startswith(_TRAILERS)
    if not agrees and not has_trailer:
        raise words.fault(
            last + 1 if words.is_last and last + 2 >= words.lines else last,
            "The record ends here, but its rows do not span the coordinates in its header.",
        )
    return agrees
