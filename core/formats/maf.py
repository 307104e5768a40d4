"""MAF: blocks of an `a` line and an `s` line for each row."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.formats.maf_roles import choose_rows, describe_reading
from dinucfit.core.options import Options
from dinucfit.core.records.batch import Batch, Notes
from dinucfit.core.records.letters import read_rows, residues
from dinucfit.core.records.names import Names
from dinucfit.core.records.oddities import Oddity
from dinucfit.core.records.words import Words, blocks_of
from dinucfit.core.result.base import Notice

ROW = rb"[ \t]*s[ \t]+\S+[ \t]+\d+[ \t]+\d+[ \t]+[-+?][ \t]+\d+[ \t]"
RECORD_START = re.compile(rb"\n[ \t]*a[\s#]")
_OTHER_LINES = (b"track", b"score=")
_SOURCE, _START, _SIZE, _STRAND, _SOURCE_SIZE, _TEXT = range(1, 7)


@dataclass(frozen=True)
class _Blocks:
    """The first word of each `a` line; and for each `s` line, its first word and its block."""

    openers: Ints
    rows: Ints
    block_of_row: Ints
    heights: Ints
    lengths: Ints


def read_maf(chunks: Iterator[bytes], file: str, notes: Notes, options: Options) -> Iterator[Batch]:
    fewest_rows, displaced = None, Oddity("coordinates_disagree", file)
    for words in blocks_of(chunks, RECORD_START, file):
        blocks = _find_blocks(words)
        if blocks is None:
            continue
        earlier = blocks.heights[:-1] if words.is_last else blocks.heights
        if len(earlier):
            fewest_rows = min(int(earlier.min()), fewest_rows or int(earlier.min()))
        if words.is_last:
            _check_ending(words, int(blocks.heights[-1]), fewest_rows or 0, notes)
        notes.has_scores = notes.has_scores and b"score=" in words.text
        names = words.names(blocks.rows + _SOURCE)
        chosen = choose_rows(names, blocks.block_of_row, len(blocks.openers), options, notes)
        complete = (chosen >= 0).all(axis=0)
        notes.skipped_records += int((~complete).sum())
        notes.absent_columns += int(blocks.lengths[~complete].sum())
        # A crowded file is refused, and is read on only to list its species.
        if complete.any() and not notes.crowded:
            chosen, lengths = np.compress(complete, chosen, axis=1), blocks.lengths[complete]
            sources = tuple(names[rows] for rows in chosen)
            rows = blocks.rows[chosen]
            batch = _batch(words, rows, sources, lengths, displaced)
            if options.best_hits:
                batch = replace(batch, scores=_scores(words, blocks.openers[complete], rows[0]))
            yield batch
    notes.oddities += [displaced] if displaced.count else []
    notes.reading = describe_reading(options, notes)


def _find_blocks(words: Words) -> _Blocks | None:
    is_letter = (words.lengths(words.first) == 1) & (words.initial - ord("a") < 26)
    # Ensembl writes `a# id: 1`, and the score on a line of its own.
    has_remark = words.bytes[words.starts[words.first] + 1] == ord("#")
    is_opener = (is_letter | has_remark) & (words.initial == ord("a"))
    row_lines = np.flatnonzero(is_letter & (words.initial == ord("s")))
    openers = np.flatnonzero(is_opener)
    if len(row_lines) and (not len(openers) or row_lines[0] < openers[0]):
        raise words.fault(row_lines[0], "This row has no 'a' line before it.")
    if not len(openers):
        return None
    # Other lines that start with one letter (i, e, q, LAST's p) annotate the rows.
    for line in np.flatnonzero(~is_letter & ~is_opener & (words.initial != ord("#"))).tolist():
        if line > openers[0] and not words.word(words.first[line]).startswith(_OTHER_LINES):
            raise words.fault(
                line, f"Expected a line that starts with a, s, i, e or q: {words.quote(line)}."
            )
    for line in row_lines[words.count[row_lines] != _TEXT + 1][:1]:
        raise words.fault(
            line,
            "An 's' line has seven fields (s, source, start, size, strand, source size and the "
            f"row), but this one has {words.count[line]}.",
        )
    rows, block_of_row = words.first[row_lines], np.cumsum(is_opener)[row_lines] - 1
    row_lengths = words.lengths(rows + _TEXT)
    for row in np.flatnonzero((np.diff(row_lengths) != 0) & (np.diff(block_of_row) == 0))[:1]:
        raise words.fault(
            row_lines[row + 1],
            f"This row has {row_lengths[row + 1]:,} columns, but the one above has "
            f"{row_lengths[row]:,}.",
        )
    lengths = np.zeros(len(openers), np.int64)
    lengths[block_of_row] = row_lengths
    heights = np.bincount(block_of_row, minlength=len(openers))
    return _Blocks(words.first[openers], rows, block_of_row, heights, lengths)


def _check_ending(words: Words, rows: int, fewest_before: int, notes: Notes) -> None:
    if rows == 0:
        raise words.fault(len(words.first), "The last block has no rows.")
    is_closed = words.next_line_number - words.line_number(words.first[-1]) > 2
    if rows < fewest_before and not is_closed and words.initial[-1] != ord("#"):
        message = (
            f"{words.file} may be cut off: its last block has fewer rows than any other, and no "
            "blank line closes it. Check that the file is whole."
        )
        notes.warnings.append(Notice(code="maybe_truncated", message=message))


def _batch(
    words: Words, rows: Ints, names: tuple[Names, ...], lengths: Ints, displaced: Oddity
) -> Batch:
    codes = read_rows(words, rows + _TEXT, lengths)
    start, size = words.numbers(rows + np.array([_START, _SIZE])[:, None, None])
    # Cactus has written wrong sizes into published alignments, so these are not refused.
    displaced.add(words, rows[0, (residues(codes, lengths) != size).any(axis=0)])
    reverse = words.equals(rows + _STRAND, "-")
    for row in np.sort(rows[~reverse & ~words.equals(rows + _STRAND, "+")]).tolist():
        if words.word(row + _STRAND) != b"?":
            raise words.error(row, "The strand of a row must be + or -.")
    start[reverse] = words.numbers(rows[reverse] + _SOURCE_SIZE) - (start + size)[reverse]
    return Batch(codes, lengths, names, start + 1, start + size, reverse)


def _scores(words: Words, openers: Ints, first_rows: Ints) -> Floats:
    scores = []
    for opener, row in zip(openers.tolist(), first_rows.tolist(), strict=True):
        fields = (word for word in range(opener, row) if words.word(word).startswith(b"score="))
        if (word := next(fields, None)) is None:
            message = "This block has no score, so best_hits cannot rank it. Turn best_hits off."
            raise words.error(opener, message, "option_not_applicable")
        scores.append(words.score(word, b"score="))
    return np.array(scores)
