"""A closer look at RepeatMasker records whose rows do not match their header."""

from dataclasses import dataclass

import numpy as np

from core.arrays import Bools, Ints
from core.reading.words import Words
from core.result.base import Notice

_TRAILERS = (b"Matrix", b"Kimura", b"Transitions", b"Gap_init", b"CpG")


@dataclass
class Oddities:
    """Records that real runs produce now and then: how many, and the line of the first."""

    bare: int = 0
    first_bare: int = 0
    displaced: int = 0
    first_displaced: int = 0

    def add_bare(self, words: Words, headers: Ints) -> None:
        if len(headers):
            self.first_bare = self.first_bare or words.line_number(headers[0])
            self.bare += len(headers)

    def add_displaced(self, words: Words, header: int) -> None:
        self.first_displaced = self.first_displaced or words.line_number(header)
        self.displaced += 1

    def notices(self, file: str) -> list[Notice]:
        notices = []
        if self.bare:
            message = (
                f"{file}: records with a header but no alignment add nothing to the counts "
                f"({self.bare:,}, the first on line {self.first_bare})."
            )
            notices.append(Notice(code="records_without_alignment", message=message))
        if self.displaced:
            message = (
                f"{file}: in some records the rows do not span the coordinates of the header "
                f"({self.displaced:,}, the first on line {self.first_displaced}). Their rows were "
                "counted as they stand, and their positions may be off."
            )
            notices.append(Notice(code="coordinates_disagree", message=message))
        return notices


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
            span = (end - start) * step + 1
            if span != bases and b"X" not in row:
                raise words.fault(
                    line, f"This row runs from {start} to {end}, but has {bases} bases."
                )
            if due is not None and start != due:
                raise words.fault(
                    line, f"This row starts at {start}, but the one before leads on to {due}."
                )
            due = end + step if end > 0 else None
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
