# cython: boundscheck=True, wraparound=False
# mypy: disable-error-code="valid-type, untyped-decorator, no-any-return"
"""UCSC's AXT: a summary line, the target's row and the query's row."""

import re
from collections.abc import Iterator
from typing import Any

import cython
import numpy as np

from dinucfit.core.arrays import Ints, views
from dinucfit.core.io.members import Member
from dinucfit.core.options import Options
from dinucfit.core.records.batch import Batch, Format, Notes, line_sign
from dinucfit.core.records.roles import with_named_pairs
from dinucfit.core.records.words import Words, blocks_of

Text: Any = cython.typedef(cython.const[cython.uchar][::1])
Numbers: Any = cython.typedef(cython.longlong[::1])
Index: Any = cython.typedef(cython.longlong)

# Number, target, start, end, query, start, end, strand, score.
_SUMMARY = rb"[ \t]*-?\d+(?:[ \t]+\S+[ \t]+\d+[ \t]+\d+){2}[ \t]+[+-]\s"
_NAMES = np.array([[1], [4]])
_STRAND, _SCORE = 7, 8


def read(member: Member, options: Options, notes: Notes) -> Iterator[Batch]:
    notes.reading = "The target (first row) is the ancestor and the query (second row) the daughter"
    blocks = blocks_of(member.chunks, re.compile(rb"\n" + _SUMMARY), member.name)
    batches = (_read_block(words, options.best_hits) for words in blocks)
    return with_named_pairs(batches, options, notes)


FORMAT = Format("AXT", line_sign(_SUMMARY), read, "genome", pairwise=True, located=True)


def _find_lines(
    text: Text, first: Numbers, starts: Numbers, ends: Numbers, found: Numbers
) -> tuple[int, int]:
    """Lists the three lines of each record. Returns how many, and a line out of place or -1."""
    line: Index
    words: Index
    strand: Index
    filled: Index = 0
    wrong: Index = -1
    is_summary: cython.bint
    with cython.nogil:
        for line in range(first.shape[0] - 1):
            words, strand = first[line + 1] - first[line], first[line] + 7
            is_summary = words > 7 and ends[strand] - starts[strand] == 1
            is_summary = is_summary and text[starts[strand]] in b"+-"
            if text[starts[first[line]]] == ord("#") or not (filled or is_summary):
                continue
            if not (is_summary if filled % 3 == 0 else words == 1):
                wrong = line
                break
            found[filled] = line
            filled += 1
    return filled, wrong


def _records(words: Words) -> Ints:
    """The summary lines, the targets' lines and the queries' lines."""
    lines = np.empty(words.lines, np.int64)
    filled, wrong = _find_lines(*views(words.text, words.first, words.starts, words.ends, lines))
    # A title may come before the first record, but a row may not.
    for line in range(min(1000, lines[0] if filled else words.lines)):
        if re.fullmatch(rb"[ACGTUNacgtun-]{8,}", words.start_of(line)):
            raise words.fault(line, "This row has no summary line before it.")
    if wrong >= 0:
        summary = "a summary line such as '0 chr1 11 40 chr2 21 50 + 900'"
        due = "a row of bases" if filled % 3 else summary
        raise words.fault(wrong, f"Expected {due}, but found {words.quote(wrong)}.")
    if filled % 3:
        raise words.fault(lines[filled - 1], "The record ends here, before its second row.")
    return lines[:filled].reshape(-1, 3).T


def _read_block(words: Words, scored: bool) -> Batch:
    lines = _records(words)
    summary, rows = words.first[lines[0]], words.first[lines[1:]]
    lengths, query_lengths = words.lengths(rows)
    for record in np.flatnonzero(lengths != query_lengths)[:1]:
        raise words.fault(
            lines[2, record],
            f"This row has {query_lengths[record]:,} columns, but the one above has "
            f"{lengths[record]:,}.",
        )
    bases = words.check_rows(rows)
    names = summary + _NAMES
    low, high = words.numbers(np.array([names + 1, names + 2]))
    for record, role in np.argwhere((bases != high - low + 1).T)[:1]:
        raise words.error(
            summary[record],
            f"The {('target', 'query')[role]} runs from {low[role, record]} to "
            f"{high[role, record]}, but its row has {bases[role, record]:,} bases. AXT counts "
            "from 1 and includes the end. Mend the record or remove it.",
        )
    scores = np.minimum(summary + _SCORE, words.first[lines[0] + 1] - 1)
    minus = words.marks(summary + _STRAND) == ord("-")
    return Batch(
        words.text,
        words.starts[rows],
        lengths,
        tuple(map(words.names, names)),
        low,
        high,
        np.array([np.zeros_like(minus), minus]),
        mirrored=True,
        scores=np.array([words.score(word) for word in scores.tolist()]) if scored else None,
    )
