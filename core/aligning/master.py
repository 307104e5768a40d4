"""The consensus of unaligned copies.

It starts as the most typical copy. In each round the copies are aligned to it and their likeliest
master takes its place, until nothing changes. Copies that reach an end also count beyond it, so
that it grows and shrinks to where the copies stop agreeing.
"""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from dinucfit.core.aligning.aligner import Aligner
from dinucfit.core.aligning.fragments import fragments
from dinucfit.core.progress import Progress
from dinucfit.core.records.alignment import other_strand
from dinucfit.core.records.consensus import Derived, agreement, codes_of, derive_consensus

_STAGE = "Building the consensus"
_CANDIDATES, _JUDGES = 20, 50
_MOST_ROUNDS = 20
_OVERHANG, _NEAR_THE_END = 100, 30
_GAP = ord("-")


def build_consensus(copies: Sequence[bytes], progress: Progress) -> Derived | None:
    """On the strand of most copies. None if too few are alike."""
    consensus, derived = _most_typical(copies, progress), None
    seen: set[bytes] = set()
    while consensus not in seen and len(seen) < _MOST_ROUNDS:
        progress(_STAGE, len(seen) / _MOST_ROUNDS)
        seen.add(consensus)
        rows = _stack(consensus, copies)
        if not rows or not (kept := _agreeing_columns(rows)):
            return None
        rows = [row[kept.start : kept.stop] for row in rows]
        derived = derive_consensus(rows, np.ones(len(kept), bool))
        consensus = derived.letters
    return derived


def _most_typical(copies: Sequence[bytes], progress: Progress) -> bytes:
    """Of some long copies, the one that aligns best to the others."""
    longer = sorted(copies, key=len)[len(copies) // 2 :]
    judges = copies[:: len(copies) // _JUDGES + 1]

    def merit(candidate: bytes) -> int:
        progress(_STAGE, 0)
        others = [copy for copy in judges if copy is not candidate]
        return sum(hit.score for hit in Aligner([candidate]).align(others))

    return max(longer[:: -(len(longer) // _CANDIDATES + 1)], key=merit)


def _stack(consensus: bytes, copies: Sequence[bytes]) -> list[bytes]:
    """A row for each fragment, in the columns where most of those that span them have a base."""
    hits = fragments(Aligner([consensus]), [consensus], copies)
    width = len(consensus) + 2 * _OVERHANG
    # Zero stands for a column that the row does not span.
    rows = np.zeros((len(hits), width), np.uint8)
    inserts: dict[int, dict[int, bytes]] = {}
    for number, hit in enumerate(hits):
        copy, start, end = copies[hit.copy], hit.start, hit.end
        if hit.reverse:
            copy, start, end = other_strand(copy), len(copy) - end, len(copy) - start
        left = copy[:start][-_OVERHANG:] * (hit.first < _NEAR_THE_END)
        right = copy[end:][:_OVERHANG] * (hit.last > len(consensus) - _NEAR_THE_END)
        row, at, done = left, _OVERHANG + hit.first - len(left), 0
        for gap in re.finditer(b"-+", hit.consensus_row):
            row, done = row + hit.copy_row[done : gap.start()], gap.end()
            inserts.setdefault(at + len(row), {})[number] = hit.copy_row[gap.start() : done]
        row += hit.copy_row[done:] + right
        rows[number, at : at + len(row)] = np.frombuffer(row, np.uint8)
    depth = np.count_nonzero(rows, axis=0)
    for at, own in sorted(inserts.items(), reverse=True):
        if 2 * len(own) > depth[at]:
            size = Counter(map(len, own.values())).most_common(1)[0][0]
            block = np.repeat(np.where(rows[:, at], _GAP, 0)[None], size, axis=0)
            for number, letters in own.items():
                block[:, number] = list(letters[:size].ljust(size, b"-"))
            rows = np.insert(rows, at, block, axis=1)
    rows = rows[:, 2 * (rows == _GAP).sum(axis=0) <= np.count_nonzero(rows, axis=0)]
    texts = [row.tobytes().replace(b"\0", b"-") for row in rows]
    is_reversed = 2 * sum(hit.reverse for hit in hits) > len(hits)
    return list(map(other_strand, texts)) if is_reversed else texts


def _agreeing_columns(rows: list[bytes]) -> range:
    """The stretch in which the agreement, less the least that is asked, has the largest sum."""
    codes = codes_of(b"".join(rows)).reshape(len(rows), -1)
    votes = np.column_stack([(codes == base).sum(axis=0) for base in range(4)])
    sums = np.append(0, np.cumsum(agreement(votes)))
    end = int((sums - np.minimum.accumulate(sums)).argmax())
    return range(int(sums[: end + 1].argmin()), end)
