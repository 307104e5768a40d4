"""RepeatMasker's .align and .cat files, and the cross_match output that they are modeled on.

A record is a header line and then pairs of rows: the copy (query) above the consensus (subject).
The header has the whole names. A row that starts with `C` is written on its opposite strand.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dinucfit.core.arrays import Bools, Ints
from dinucfit.core.errors import InputError
from dinucfit.core.formats.repeatmasker_checks import check_row_coordinates
from dinucfit.core.records.batch import Batch, Notes
from dinucfit.core.records.letters import read_rows, residues
from dinucfit.core.records.names import Names
from dinucfit.core.records.oddities import Oddity
from dinucfit.core.records.segments import starts_of
from dinucfit.core.records.words import Words, blocks_of

# Score, three percentages, query, start, end and (the rest). cross_match -tags adds a word.
HEADER = (
    rb"[ \t]*(?:ALIGNMENT[ \t]+)?-?[\d.]+(?:[ \t]+-?[\d.]+){3}[ \t]+\S+(?:[ \t]+-?\d+){2}"
    rb"[ \t]+\(-?\d+\)"
)
RECORD_START = re.compile(rb"\n" + HEADER)
_QUERY, _QUERY_START, _QUERY_END, _QUERY_REST, _AFTER_QUERY = range(4, 9)
_HEADER_WORDS = 12
# The columns at which RepeatMasker and cross_match start the letters of a row.
_LETTER_COLUMNS = (27, 28)


@dataclass(frozen=True)
class _Headers:
    """The first axis of each field is the role: the consensus, then the copy."""

    names: tuple[Names, ...]
    low: Ints
    high: Ints


def read_repeatmasker(
    chunks: Iterator[bytes], file: str, notes: Notes, scored: bool
) -> Iterator[Batch]:
    notes.reading = (
        "The consensus (second row) is the ancestor and the copy (first row) the daughter"
    )
    bare = Oddity("records_without_alignment", file)
    displaced = Oddity("coordinates_disagree", file)
    has_rows = False
    for words in blocks_of(chunks, RECORD_START, file):
        batch = _read_block(words, bare, displaced, scored, has_rows)
        if batch is not None:
            has_rows = True
            yield batch
    if bare.count and not has_rows:
        raise InputError(
            "This file lists repeats but holds no alignments. Run RepeatMasker again with -a "
            "(cross_match: -alignments), and give the .align file.",
            code="no_alignments",
            file=file,
        )
    notes.skipped_records += bare.count
    notes.oddities += [oddity for oddity in (bare, displaced) if oddity.count]


def _read_block(
    words: Words, bare: Oddity, displaced: Oddity, scored: bool, has_rows: bool
) -> Batch | None:
    header_lines, scores = _find_headers(words)
    row_lines, letters, flagged = _find_rows(words)
    heights = np.diff(np.searchsorted(row_lines, header_lines), append=len(row_lines))
    if heights.sum() < len(row_lines):
        raise words.fault(row_lines[0], "This row has no readable header line before it.")
    if words.is_last:
        _check_last_line(words, header_lines, heights, has_rows or len(row_lines) > 0)
    bare.add(words, scores[heights == 0])
    if not len(row_lines):
        return None
    row_lengths = words.lengths(letters)
    _check_pairs(words, row_lines, row_lengths, heights)

    scores, stanzas = scores[heights > 0], heights[heights > 0] // 2
    first_stanza = starts_of(stanzas)
    by_role = letters.reshape(-1, 2).T[::-1]
    codes = read_rows(words, by_role, row_lengths[::2])
    lengths = np.add.reduceat(row_lengths[::2], first_stanza)
    flags = flagged.reshape(-1, 2).T[::-1]
    reverse = flags[:, first_stanza]
    headers = _read_headers(words, scores, reverse)
    disagrees = (residues(codes, lengths) != headers.high - headers.low + 1).any(axis=0)
    changes_strand = (flags != np.repeat(reverse, stanzas, axis=1)).any(axis=0)
    for stanza in np.flatnonzero(changes_strand)[:1]:
        raise words.fault(row_lines[2 * stanza], "The strand mark C changes within the record.")
    for record in np.flatnonzero(disagrees).tolist():
        own = slice(2 * first_stanza[record], 2 * (first_stanza[record] + stanzas[record]))
        spans = (headers.low[::-1, record], headers.high[::-1, record])
        if not check_row_coordinates(words, row_lines[own], *spans, reverse[::-1, record]):
            displaced.add(words, scores[[record]])
    return Batch(
        codes,
        lengths,
        headers.names,
        headers.low,
        headers.high,
        reverse,
        scores=np.array([words.score(word) for word in scores.tolist()]) if scored else None,
    )


def _find_headers(words: Words) -> tuple[Ints, Ints]:
    """The header lines, and the word of each that holds the score."""
    tagged = words.initial == ord("A")
    numeric = (words.initial - ord("0") < 10) | (words.initial == ord("-"))
    lines = np.flatnonzero((numeric | tagged) & (words.count - tagged >= _HEADER_WORDS))
    scores = words.first[lines] + tagged[lines]
    is_header = words.ends_in_digit(scores) & _is_bracketed(words, scores + _QUERY_REST)
    return lines[is_header], scores[is_header]


def _find_rows(words: Words) -> tuple[Ints, Ints, Bools]:
    """The lines `[C] name start letters end`, the word of their letters, and which have the C."""
    last = words.first + words.count - 1
    lines = np.flatnonzero(words.ends_in_digit(last) & (words.count >= 4))
    letters = last[lines] - 1
    shaped = words.ends_in_digit(letters - 1) & ~words.ends_in_digit(letters)
    lines, letters = lines[shaped], letters[shaped]
    first, count = words.first[lines], words.count[lines]
    flagged = words.equals(first, "C") & (count > 4)
    is_row = count - flagged == 4
    if not is_row.all():
        # A name may hold blanks; then only the layout tells a row from a line of the preamble.
        column = words.starts[letters] - words.starts[first] + np.where(flagged, 0, 2)
        is_in_place = (column >= _LETTER_COLUMNS[0]) & (column <= _LETTER_COLUMNS[1])
        is_row |= is_in_place & (words.initial[lines] != ord("#"))
        return lines[is_row], letters[is_row], flagged[is_row]
    return lines, letters, flagged


def _is_bracketed(words: Words, word: Ints) -> Bools:
    bracketed: Bools = words.finals(word) == ord(")")
    bracketed &= words.initials(word) == ord("(")
    return bracketed


def _check_last_line(words: Words, header_lines: Ints, heights: Ints, has_rows: bool) -> None:
    last = len(words.first) - 1
    if not has_rows or last < 0:
        return
    if len(heights) and heights[-1] == 0 and header_lines[-1] >= last - 1:
        raise words.fault(last, "The last record has no rows.")
    start = words.text[words.starts[words.first[last]] :][:200]
    if words.count[last] < _HEADER_WORDS and re.match(rb"\d+\s*$|\d+[ \t]+\d+(\.|\s*$)", start):
        raise words.fault(last, "The last header line is not whole.")


def _check_pairs(words: Words, row_lines: Ints, lengths: Ints, heights: Ints) -> None:
    for record in np.flatnonzero(heights % 2)[:1]:
        end = int(heights[: record + 1].sum())
        own = row_lines[end - heights[record] : end]
        # The names alternate up to the row that lost its partner.
        names = words.names(words.first[own] + words.count[own] - 4).keys
        twice = np.flatnonzero(names[1:] == names[:-1])
        line = own[twice[0]] if len(twice) else own[-1]
        if words.is_last and end == len(row_lines) and len(words.first) - line <= 4:
            line = len(words.first)
        raise words.fault(
            line, "The record here lacks a row, or has one that is not 'name start letters end'."
        )
    for pair in np.flatnonzero(lengths[::2] != lengths[1::2])[:1]:
        raise words.fault(
            row_lines[2 * pair + 1],
            f"This row has {lengths[2 * pair + 1]} columns, but its partner above has "
            f"{lengths[2 * pair]}.",
        )


def _read_headers(words: Words, scores: Ints, reverse: Bools) -> _Headers:
    """After the query come `name start end (rest)`, or `C name (rest) end start`."""
    after = scores + _AFTER_QUERY
    named_c = words.ends_in_digit(after + 1) & words.ends_in_digit(after + 2)
    complement = words.equals(after, "C") & ~named_c
    subject = after + (complement | words.equals(after, "+"))
    # Some versions give the class a column of its own, as the .out table does.
    initial = words.initials(subject + 1)
    class_apart = (initial - ord("0") >= 10) & (initial != ord("(")) & (initial != ord("-"))
    first = subject + 1 + class_apart
    first += _is_bracketed(words, first)
    ends = words.numbers(
        np.array([[first, scores + _QUERY_START], [first + 1, scores + _QUERY_END]])
    )
    for record in np.flatnonzero(complement != (reverse[0] ^ reverse[1]))[:1]:
        raise words.error(
            scores[record],
            "The header and the rows disagree on the strand: a C in the header needs a C before "
            "the rows of either the copy or the consensus. Mend the record or remove it.",
        )
    names = (words.names(subject), words.names(scores + _QUERY))
    if class_apart.any():
        subjects = [
            words.word(word) + (b"#" + words.word(word + 1)) * apart
            for word, apart in zip(subject.tolist(), class_apart.tolist(), strict=True)
        ]
        both = Names.of(subjects + [words.word(word) for word in (scores + _QUERY).tolist()])
        names = (both[: len(subjects)], both[len(subjects) :])
    return _Headers(names, ends.min(axis=0), ends.max(axis=0))
