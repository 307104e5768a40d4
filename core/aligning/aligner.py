# cython: boundscheck=True, wraparound=False
# mypy: disable-error-code="valid-type, untyped-decorator, no-any-return"
"""Local alignment of copies to a library, in the three steps of BLAST (Altschul et al. 1997).

Spaced seeds find diagonals, extension without gaps ranks the consensus sequences, and extension
with affine gaps aligns. The scores depend on the consensus's context, so CpG decay costs nothing.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import cython
import numpy as np

from dinucfit.core.arrays import Codes, Ints, views
from dinucfit.core.records.alignment import other_strand
from dinucfit.core.records.letters import CODES, NOT_A_BASE

Text: Any = cython.typedef(cython.const[cython.uchar][::1])
Bytes: Any = cython.typedef(cython.uchar[::1])
Places: Any = cython.typedef(cython.int[::1])
Numbers: Any = cython.typedef(cython.longlong[::1])
Table: Any = cython.typedef(cython.longlong[:, ::1])
Index: Any = cython.typedef(cython.longlong)

# Scores are in fifths of a bit. A gap's first base costs _OPEN, and each further one _EXTEND.
_PER_BIT = 5
_OPEN = cython.declare(cython.longlong, 40)
_EXTEND = cython.declare(cython.longlong, 5)
# An extension ends when it has fallen so far below its best score.
_UNGAPPED_DROP = cython.declare(cython.longlong, 45)
_GAPPED_DROP, _RANKING_DROP = 200, 110
_LEAST_UNGAPPED = cython.declare(cython.longlong, 60)
_NEVER = cython.declare(cython.longlong, -(1 << 40))
# The code between sequences. In a consensus, 6 and 7 are the C and the G of a CpG.
_END = cython.declare(cython.longlong, 5)
_MOST_HITS_OF_A_SEED = cython.declare(cython.longlong, 1000)
# PatternHunter's seed (Ma, Tromp and Li 2002). A small library takes only its start.
_SEED = np.flatnonzero([int(mark) for mark in "111010010100110111"])
_MOST_CANDIDATES = 32
# An alignment needs this many bits more than log2(copy length x library length).
_MARGIN_BITS = 11
_LEAST_SCORE = 100
_TRACE_BYTES = 32 << 20
_DIAGONALS = 1 << 13


def _scores() -> Ints:
    """log2 of P(the copy's base | the consensus's) / (1/4), at `copy * 8 + consensus`.

    The copy is a middle-aged one: 9% transitions and 3% of each transversion, but 40% transitions
    at the bases of a CpG.
    """
    scores = np.full((8, 8), -1)
    for code, base in zip((0, 1, 2, 3, 6, 7), (0, 1, 2, 3, 1, 2), strict=True):
        transition = 0.4 if code > 3 else 0.09
        chances = np.full(4, 0.03)
        chances[[base, base ^ 2]] = 0.94 - transition, transition
        scores[:4, code] = np.rint(_PER_BIT * np.log2(4 * chances))
    scores[_END] = scores[:, _END] = _NEVER
    return scores.ravel()


class Hit(NamedTuple):
    """Places count from 0, and those on the copy along the strand that it was given on."""

    copy: int
    consensus: int
    score: int
    reverse: bool
    start: int
    end: int
    first: int
    last: int
    # Along the consensus.
    copy_row: bytes
    consensus_row: bytes


class _Sequences:
    """End to end, with room for a seed between them."""

    def __init__(self, sequences: Sequence[bytes]) -> None:
        between = bytes(int(_SEED[-1]) + 1)
        self.letters = between.join([b"", *sequences, b""])
        self.lengths = np.array([len(each) for each in sequences], np.int64)
        self.starts = np.cumsum(self.lengths + len(between)) - self.lengths
        codes = np.minimum(CODES, NOT_A_BASE)
        codes[0] = _END
        self.codes: Codes = np.frombuffer(bytearray(self.letters.translate(bytes(codes))), np.uint8)

    def seeds(self, weight: int) -> Any:
        seeds = np.full(len(self.codes), -1, np.int32)
        _find_seeds(*views(self.codes, _SEED[:weight], seeds))
        return seeds


class Aligner:
    def __init__(self, library: Sequence[bytes]) -> None:
        self._library = own = _Sequences(library)
        self._weight = min(max(6, math.ceil(math.log(len(own.codes) / 4, 4))), len(_SEED))
        # Each seed's last place, and for each place the one before with the same seed.
        self._last, self._before = np.full(4**self._weight, -1, np.int32), own.seeds(self._weight)
        _chain_seeds(*views(self._last, self._before))
        cpgs = np.flatnonzero((own.codes[:-1] == 1) & (own.codes[1:] == 2))
        own.codes[cpgs], own.codes[cpgs + 1] = 6, 7
        self._scores = _scores()

    def align(self, copies: Sequence[bytes]) -> list[Hit]:
        """The best alignment of each copy that has one, on either strand."""
        text = _Sequences([strand for copy in copies for strand in (copy, other_strand(copy))])
        library = self._library
        slots = min(_MOST_CANDIDATES, len(library.starts))
        anchors = np.zeros((len(copies) * slots, 4), np.int64)
        _find_anchors(
            slots,
            *views(text.codes, text.seeds(self._weight), text.starts, text.lengths),
            *views(library.codes, library.starts, self._last, self._before, self._scores),
            *views(np.zeros((_DIAGONALS, 2), np.int64), anchors),
        )
        ranks = anchors[:, 0].reshape(-1, slots).copy()
        ranks[2 * ranks < ranks.max(axis=1, keepdims=True)] = 0
        rivals = (ranks > 0) & ((ranks > 0).sum(axis=1, keepdims=True) > 1)
        if rivals.any():
            spans, _, _ = self._extend(text, anchors[rivals.ravel()], 0 * ranks[rivals])
            ranks[rivals] = spans[:, 0]
        # Of equals, the first in the library.
        best = (ranks * len(library.starts) - anchors[:, 1].reshape(-1, slots)).argmax(axis=1)
        found = np.flatnonzero(ranks.max(axis=1))
        anchors, lengths = anchors[found * slots + best[found]], text.lengths[2 * found]
        # A score above 0 leaves room for fewer than three gaps to a base.
        ends = np.cumsum(4 * lengths)
        spans, upper, lower = self._extend(text, anchors, ends)
        reverse = anchors[:, 2] >= text.starts[2 * found + 1]
        on_copy = spans[:, 1:3].T - text.starts[2 * found + reverse]
        on_copy = np.where(reverse, lengths - on_copy[::-1], on_copy)
        on_consensus = spans[:, 3:5].T - library.starts[anchors[:, 1]]
        fields = [found, anchors[:, 1], spans[:, 0], reverse, *on_copy, *on_consensus]
        least = _PER_BIT * (np.log2(lengths * library.lengths.sum()) + _MARGIN_BITS)
        table = np.array([*fields, spans[:, 5], ends]).T[spans[:, 0] >= least.clip(_LEAST_SCORE)]
        return [Hit._make((*own, upper[a:b], lower[a:b])) for *own, a, b in table.tolist()]

    def _extend(self, text: _Sequences, anchors: Ints, ends: Ints) -> tuple[Ints, bytes, bytes]:
        library = self._library
        spans = np.zeros((len(anchors), 6), np.int64)
        rows = np.zeros((2, ends.max(initial=0)), np.uint8)
        _extend_anchors(
            _GAPPED_DROP if ends.any() else _RANKING_DROP,
            *views(text.codes, text.letters, library.codes, library.letters, self._scores),
            *views(np.empty(2 * library.lengths.max() + 4, np.int64)),
            *views(np.empty(text.lengths.max() + 2, np.int64), np.empty(_TRACE_BYTES, np.uint8)),
            *views(anchors, ends, spans, *rows),
        )
        return spans, rows[0].tobytes(), rows[1].tobytes()


def _find_seeds(codes: Text, offsets: Numbers, seeds: Places) -> None:
    at: Index
    step: Index
    seed: Index
    code: Index
    seen: Index
    with cython.nogil:
        for at in range(codes.shape[0] - offsets[offsets.shape[0] - 1]):
            seed = seen = 0
            for step in range(offsets.shape[0]):
                code = codes[at + offsets[step]]
                seed, seen = seed << 2 | code, seen | code
            if seen < 4:
                seeds[at] = seed


def _chain_seeds(last: Places, seeds: Places) -> None:
    place: Index
    seed: Index
    with cython.nogil:
        for place in range(seeds.shape[0]):
            seed = seeds[place]
            if seed >= 0:
                seeds[place], last[seed] = last[seed], place


def _find_anchors(
    slots: Index,
    text: Text,
    seeds: Places,
    starts: Numbers,
    lengths: Numbers,
    library: Text,
    library_starts: Numbers,
    last: Places,
    before: Places,
    scores: Numbers,
    diagonals: Table,
    anchors: Table,
) -> None:
    """A copy's slots get the best gapless matches, one to a consensus: the score, the consensus,
    and a place near the match's start in the text and in the library.

    `diagonals` holds the diagonals that were extended lately, and how far.
    """
    strand: Index
    at: Index
    place: Index
    hits: Index
    diagonal: Index
    kept: Index
    step: Index
    left: Index
    right: Index
    score: Index
    best: Index
    low: Index
    high: Index
    slot: Index
    with cython.nogil:
        for strand in range(starts.shape[0]):
            for at in range(starts[strand], starts[strand] + lengths[strand]):
                place, hits = last[seeds[at]] if seeds[at] >= 0 else -1, 0
                while place >= 0 and hits < _MOST_HITS_OF_A_SEED:
                    diagonal, place, hits = place - at, before[place], hits + 1
                    kept = diagonal & (diagonals.shape[0] - 1)
                    if diagonals[kept, 0] == diagonal and diagonals[kept, 1] > at:
                        continue
                    score = best = 0
                    step = left = right = at
                    while score > best - _UNGAPPED_DROP:
                        score += scores[text[step] * 8 + library[step + diagonal]]
                        step += 1
                        right, best = step if score > best else right, max(best, score)
                    score, step = best, at
                    while score > best - _UNGAPPED_DROP:
                        step -= 1
                        score += scores[text[step] * 8 + library[step + diagonal]]
                        left, best = step if score > best else left, max(best, score)
                    diagonals[kept, 0], diagonals[kept, 1] = diagonal, right
                    if best < _LEAST_UNGAPPED:
                        continue
                    low, high = 0, library_starts.shape[0]
                    while high - low > 1:
                        step = (low + high) >> 1
                        if library_starts[step] <= at + diagonal:
                            low = step
                        else:
                            high = step
                    # The slot of this consensus, or else the worst.
                    kept = (strand >> 1) * slots
                    for slot in range(kept, kept + slots):
                        if anchors[slot, 1] == low or not anchors[slot, 0]:
                            kept = slot
                            break
                        if anchors[slot, 0] < anchors[kept, 0]:
                            kept = slot
                    if best > anchors[kept, 0]:
                        step = min((left + right) >> 1, left + 25)
                        anchors[kept, 0], anchors[kept, 1] = best, low
                        anchors[kept, 2], anchors[kept, 3] = step, step + diagonal


def _extend_anchors(
    drop: Index,
    text: Text,
    letters: Text,
    library: Text,
    library_letters: Text,
    scores: Numbers,
    above: Numbers,
    rows: Numbers,
    trace: Bytes,
    anchors: Table,
    ends: Numbers,
    spans: Table,
    upper: Bytes,
    lower: Bytes,
) -> None:
    """Gotoh's recursion with an X-drop (Zhang, Berman and Miller 1998): backward from each anchor
    to find the start, and then forward from there, so that the path need not pass the anchor.

    Row i is a base of the copy and column j one of the consensus. `above` has, for each column,
    the last row's score and that of a gap going down. In `trace`, 1 and 2 say that a cell was
    reached by a gap down or across, and 4 and 8 that such a gap, leaving it, began earlier.

    A span is the score, the start and end in the text and in the library, and where the aligned
    rows start. They are written backward from `ends`, unless that is 0.
    """
    anchor: Index
    step: Index
    at: Index
    place: Index
    i: Index
    j: Index
    low: Index
    high: Index
    first: Index
    last: Index
    used: Index
    code: Index
    own: Index
    best: Index = 0
    best_i: Index = 0
    best_j: Index = 0
    score: Index
    diagonal: Index
    down: Index
    across: Index
    move: Index
    never: Index = _NEVER
    opening: Index = _OPEN
    extending: Index = _EXTEND
    end: Index = _END
    with cython.nogil:
        for anchor in range(anchors.shape[0]):
            at, place = anchors[anchor, 2], anchors[anchor, 3]
            for step in range(-1, 2, 2):
                above[0], above[1] = 0, never
                best = best_i = best_j = used = low = i = 0
                high = 1
                while low >= 0 and used + above.shape[0] < trace.shape[0]:
                    code = text[at + step * i]
                    if code == end:
                        break
                    i += 1
                    rows[i], j, first, last = used - low, low, -1, -1
                    diagonal = across = never
                    while True:
                        score, own = diagonal, library[place + step * j]
                        diagonal = down = never
                        if j < high:
                            diagonal = above[2 * j] + scores[code * 8 + own]
                            down = above[2 * j + 1]
                        move = down > score
                        score = max(score, down)
                        move |= (across > score) << 1
                        score = max(score, across)
                        down, across = down - extending, across - extending
                        move |= (down > score - opening) << 2 | (across > score - opening) << 3
                        across = max(across, score - opening)
                        above[2 * j], above[2 * j + 1] = score, max(down, score - opening)
                        trace[used] = move
                        used += 1
                        if score > best:
                            best, best_i, best_j = score, i, j
                        if score >= best - drop:
                            first, last = j if first < 0 else first, j
                        elif j >= high:
                            break
                        if own == end:
                            break
                        j += 1
                    low, high = first, last + 1
                if step < 0 and best_i:
                    at, place = at - best_i + 1, place - best_j + 1
            spans[anchor, 0], spans[anchor, 1], spans[anchor, 2] = best, at, at + best_i
            spans[anchor, 3], spans[anchor, 4] = place, place + best_j
            i, j, used, move = best_i, best_j, ends[anchor], 0
            while used and i:
                own = trace[rows[i] + j]
                if not own & move << 2:
                    move = min(own & 3, 2)
                used, i, j = used - 1, i - (move != 2), j - (move != 1)
                upper[used] = ord("-") if move == 2 else letters[at + i]
                lower[used] = ord("-") if move == 1 else library_letters[place + j]
            spans[anchor, 5] = used
