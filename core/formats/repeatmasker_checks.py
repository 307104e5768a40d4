"""A closer look at RepeatMasker records whose rows do not match their header."""

import numpy as np

from dinucfit.core.arrays import Bools, Ints
from dinucfit.core.records.words import Words

_TRAILERS = (b"Matrix", b"Kimura", b"Transitions", b"Gap_init", b"CpG")


def check_row_coordinates(words: Words, lines: Ints, low: Ints, high: Ints, reverse: Bools) -> bool:
    """Whether the rows span what the header says. Rows that contradict one another are refused.

    `lines` are the rows of one record. The other arguments hold the query, then the subject.
    """
    letters = words.first[lines] + words.count[lines] - 2
    starts, ends = words.numbers(np.array([letters - 1, letters + 1])).tolist()
    rows = [words.word(word).upper() for word in letters.tolist()]
    agrees = True
    for side in (0, 1):
        step = -1 if reverse[side] else 1
        reached = []
        # After a row of gaps alone, or at or below zero, the writers lose count.
        due = None
        for row, start, end, line in list(zip(rows, starts, ends, lines, strict=True))[side::2]:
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
        agrees &= bool(reached) and (min(reached), max(reached)) == (low[side], high[side])
    following = lines[-1] + 1
    if not agrees and not (
        following < len(words.first) and words.word(words.first[following]).startswith(_TRAILERS)
    ):
        at_end = following >= len(words.first) - 1
        raise words.fault(
            following if at_end and words.is_last else lines[-1],
            "The record ends here, but its rows do not span the coordinates in its header.",
        )
    return agrees
