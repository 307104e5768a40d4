"""UCSC's AXT: a summary line, the target's row and the query's row."""

import re
from collections.abc import Iterator

import numpy as np

from dinucfit.core.arrays import Bools, Ints
from dinucfit.core.records.batch import Batch, Notes
from dinucfit.core.records.letters import read_rows, residues
from dinucfit.core.records.words import Words, blocks_of

# Number, target, start, end, query, start, end, strand, score.
SUMMARY = rb"[ \t]*-?\d+(?:[ \t]+\S+[ \t]+\d+[ \t]+\d+){2}[ \t]+[+-]\s"
RECORD_START = re.compile(rb"\n" + SUMMARY)
_NAMES = np.array([[1], [4]])
_STRAND, _SCORE = 7, 8


def read_axt(chunks: Iterator[bytes], file: str, notes: Notes, scored: bool) -> Iterator[Batch]:
    notes.reading = "The target (first row) is the ancestor and the query (second row) the daughter"
    for words in blocks_of(chunks, RECORD_START, file):
        if (batch := _read_block(words, scored)) is not None:
            yield batch


def _read_block(words: Words, scored: bool) -> Batch | None:
    lines = np.flatnonzero(words.initial != ord("#"))
    strand = words.first[lines] + np.minimum(_STRAND, words.count[lines] - 1)
    is_summary = (words.count[lines] > _STRAND) & (
        words.equals(strand, "+") | words.equals(strand, "-")
    )
    if not is_summary.any():
        words.refuse_sequence_before(len(words.first), "summary line")
        return None
    skipped = int(is_summary.argmax())
    words.refuse_sequence_before(lines[skipped], "summary line")
    lines, is_summary = lines[skipped:], is_summary[skipped:]
    _check_layout(words, lines, is_summary)

    records = lines.reshape(-1, 3).T
    summary, rows = words.first[records[0]], words.first[records[1:]]
    lengths, query_lengths = words.lengths(rows)
    for record in np.flatnonzero(lengths != query_lengths)[:1]:
        raise words.fault(
            records[2, record],
            f"This row has {query_lengths[record]:,} columns, but the one above has "
            f"{lengths[record]:,}.",
        )
    codes = read_rows(words, rows, lengths)
    low, high = words.numbers(summary + _NAMES + np.array([1, 2])[:, None, None])
    found = residues(codes, lengths)
    for record, role in np.argwhere((found != high - low + 1).T)[:1]:
        raise words.error(
            summary[record],
            f"The {('target', 'query')[role]} runs from {low[role, record]} to "
            f"{high[role, record]}, but its row has {found[role, record]:,} bases. AXT counts "
            "from 1 and includes the end. Mend the record or remove it.",
        )
    scores = None
    if scored:
        last_word = summary + np.minimum(_SCORE, words.count[records[0]] - 1)
        scores = np.array([words.score(word) for word in last_word.tolist()])
    minus = words.equals(summary + _STRAND, "-")
    return Batch(
        codes,
        lengths,
        tuple(map(words.names, summary + _NAMES)),
        low,
        high,
        np.array([np.zeros_like(minus), minus]),
        mirrored=True,
        scores=scores,
    )


def _check_layout(words: Words, lines: Ints, is_summary: Bools) -> None:
    summary_is_due = np.arange(len(lines)) % 3 == 0
    for wrong in np.flatnonzero(~np.where(summary_is_due, is_summary, words.count[lines] == 1))[:1]:
        due = (
            "a summary line such as '0 chr1 11 40 chr2 21 50 + 900'"
            if summary_is_due[wrong]
            else "a row of bases"
        )
        raise words.fault(lines[wrong], f"Expected {due}, but found {words.quote(lines[wrong])}.")
    if len(lines) % 3:
        raise words.fault(lines[-1], "The record ends here, before its second row.")
