"""All of a copy's alignments to its consensus, and their text in RepeatMasker's .align layout."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dinucfit.core.aligning.aligner import Aligner, Hit
from dinucfit.core.records.alignment import other_strand

# A local alignment ends with matches, by its definition, so its last columns are no fair sample.
_TRIMMED = 4
_GAP = ord("-")
_SHORTEST_REST = 30
_MOST_ROUNDS = 5
# The bases of the consensus that two fragments of a copy may both cover.
_MOST_OVERLAP = 20


class Copy(NamedTuple):
    # Its file's place among those of copies, and its own number in the input, from 1.
    file: int
    number: int
    # What it was cut from, its start there from 0, and the bases that follow it.
    sequence: str
    start: int
    rest: int
    letters: bytes


def fragments(aligner: Aligner, library: Sequence[bytes], copies: Sequence[bytes]) -> list[Hit]:
    """A long insertion or deletion ends an alignment, so what lies beyond it is aligned anew."""
    hits = aligner.align(copies)
    # Each hit, with the stretches of the copy and of the consensus that it was sought in.
    fresh = [(hit, 0, len(copies[hit.copy]), 0, len(library[hit.consensus])) for hit in hits]
    for _ in range(_MOST_ROUNDS):
        rests: dict[int, list[tuple[Hit, int, int, int, int]]] = {}
        for hit, start, end, first, last in fresh:
            on_copy = [(start, hit.start), (hit.end, end)][:: -1 if hit.reverse else 1]
            for (a, b), (c, d) in zip(on_copy, [(first, hit.first), (hit.last, last)], strict=True):
                if min(b - a, d - c) >= _SHORTEST_REST:
                    rests.setdefault(hit.consensus, []).append((hit, a, b, c, d))
        fresh = []
        for consensus, own in rests.items():
            single = aligner if len(library) == 1 else Aligner([library[consensus]])
            for found in single.align([copies[hit.copy][a:b] for hit, a, b, _, _ in own]):
                hit, a, b, c, d = own[found.copy]
                is_in_order = c - _MOST_OVERLAP <= found.first and found.last <= d + _MOST_OVERLAP
                if is_in_order and found.reverse == hit.reverse:
                    start, end = a + found.start, a + found.end
                    found = found._replace(copy=hit.copy, consensus=consensus, start=start, end=end)
                    fresh.append((found, a, b, c, d))
        hits += [hit for hit, *_ in fresh]
    return sorted(hits, key=lambda hit: (hit.copy, hit.start))


def record(hit: Hit, copy: Copy, label: str, length: int) -> tuple[bytes, int]:
    """The text, and the bases of the copy in it. `label` and `length` are the consensus's."""
    upper, lower = hit.copy_row, hit.consensus_row.upper()
    # The last columns hold no gap, since they could not pay for one. The first rarely do.
    kept = slice(_TRIMMED, len(upper) - _TRIMMED)
    while _GAP in (upper[kept.start], lower[kept.start]):
        kept = slice(kept.start + 1, kept.stop)
    before = [len(row[: kept.start].replace(b"-", b"")) for row in (upper, lower)]
    upper, lower = upper[kept], lower[kept]
    left, right = (before[0], _TRIMMED)[:: -1 if hit.reverse else 1]
    start, end = copy.start + hit.start + left + 1, copy.start + hit.end - right
    first, last = hit.first + before[1] + 1, hit.last - _TRIMMED
    if hit.reverse:
        upper, lower = other_strand(upper), other_strand(lower)
    bases, deleted, inserted = end - start + 1, upper.count(b"-"), lower.count(b"-")
    differs = np.frombuffer(upper.upper(), np.uint8) != np.frombuffer(lower, np.uint8)
    changed = np.count_nonzero(differs) - deleted - inserted
    on_consensus, mark = f"{label} {first} {last} ({length - last})", " "
    if hit.reverse:
        on_consensus, mark = f"C {label} ({length - last}) {last} {first}", "C"
        first, last = last, first
    text = (
        f"{hit.score} {100 * changed / bases:.2f} {100 * deleted / bases:.2f} "
        f"{100 * inserted / bases:.2f} {copy.sequence} {start} {end} "
        f"({copy.start + len(copy.letters) + copy.rest - end}) {on_consensus} {copy.number}\n\n"
        f"  {copy.sequence[:13]:13} {start:10} {upper.decode()} {end}\n\n"
        f"{mark} {label[:13]:13} {first:10} {lower.decode()} {last}\n\n"
    )
    return text.encode(), bases
