"""A3M and A2M: FASTA in which upper case and `-` fill the columns of a model, and lower case is
an insertion between them. The dots that pad the other rows at an insertion may be left out."""

import string
from collections.abc import Iterator

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.errors import InputError
from dinucfit.core.options import Options
from dinucfit.core.records.alignment import Alignment, Segment, check_lengths, check_size
from dinucfit.core.records.batch import Batch, Format, Notes
from dinucfit.core.records.spool import Spool
from dinucfit.core.records.stacks import read_alignments

# It starts like FASTA, so `has_insertions` tells it.
FORMAT = Format("A2M or A3M", lambda head: None, None)

_INSERTED = string.ascii_lowercase.encode() + b"."


def has_insertions(spool: Spool, rows: Ints, file: str) -> bool:
    """Whether the rows differ in length, but only by their lower case."""
    lengths = spool.lengths[rows]
    if (lengths == lengths[0]).all():
        return False
    widths = (sum(len(c.translate(None, _INSERTED)) for c in spool.chunks(row)) for row in rows)
    if not (width := next(widths)) or any(other != width for other in widths):
        return False
    if len(rows) % 2 == 0 and (lengths[::2] == lengths[1::2]).all():
        raise InputError(
            "The rows may be successive pairs, or A3M with insertions in lower case. Set pairing "
            "to pairs, or format to a3m.",
            code="ambiguous_pairing",
            file=file,
        )
    return True


def read_a3m(
    spool: Spool, rows: Ints, file: str, options: Options, notes: Notes
) -> Iterator[Batch]:
    check_size(int(spool.lengths[rows].sum()), file)
    texts = [b"".join(spool.chunks(row)).replace(b".", b"") for row in rows]
    matches = [
        Segment(spool.names.spell(row), text.translate(None, _INSERTED), spool.line(row))
        for row, text in zip(rows, texts, strict=True)
    ]
    check_lengths(matches, file)
    # Each place between two columns of the model is widened to its longest insertion.
    longest = np.zeros(len(matches[0].letters) + 1, np.int64)
    for text in texts:
        np.maximum(longest, _insertions(text), out=longest)
    starts = np.cumsum(longest + 1) - longest - 1
    width = int(starts[-1] + longest[-1])
    check_size(width * len(rows), file)
    aligned = []
    for text, match in zip(texts, matches, strict=True):
        row, own = np.full(width, ord("-"), np.uint8), _insertions(text)
        row[(starts + longest)[:-1]] = np.frombuffer(match.letters, np.uint8)
        # Insertions are not aligned to one another, so their bases must not be compared.
        row[np.repeat(starts - np.cumsum(own) + own, own) + np.arange(own.sum())] = ord("N")
        aligned.append(row.tobytes())
    alignment = Alignment([match.name for match in matches], aligned)
    return read_alignments(iter([alignment]), file, options, notes)


def _insertions(text: bytes) -> Ints:
    """The number of inserted bases before each column of the model, and after the last."""
    letters = np.frombuffer(text, np.uint8)
    columns = np.flatnonzero((letters < ord("a")) | (letters > ord("z")))
    return np.diff(columns, prepend=-1, append=len(text)) - 1
