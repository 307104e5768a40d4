"""Records that cover the same bases. Loci are two lines: starts and ends, half open."""

from bisect import bisect
from dataclasses import dataclass, field

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints

_MOST_LOCI = 250_000


def covered(loci: Ints, depth: int = 1) -> int:
    """The bases that lie in at least `depth` loci."""
    starts, ends = np.sort(loci, axis=1, kind="stable")
    starts, ends = starts[depth - 1 :], ends[: len(ends) - depth + 1]
    starts[1:] = np.maximum(starts[1:], ends[:-1])
    return int(np.maximum(ends - starts, 0).sum())


@dataclass
class Coverage:
    """Loci in bounded memory. When they are many, only every 2nd, 4th, ... base is looked at."""

    halvings: int = 0
    parts: list[Ints] = field(default_factory=lambda: [np.zeros((2, 0), np.int64)])
    size: int = 0

    def add(self, loci: Ints, halvings: int = 0) -> None:
        self._thin(halvings)
        self.parts.append(_sampled(loci, self.halvings - halvings))
        self.size += self.parts[-1].shape[1]
        while self.size > _MOST_LOCI:
            self._thin(self.halvings + 1)

    def _thin(self, halvings: int) -> None:
        if halvings > self.halvings:
            self.parts = [_sampled(self.loci(), halvings - self.halvings)]
            self.halvings, self.size = halvings, self.parts[0].shape[1]

    def loci(self) -> Ints:
        return np.concatenate(self.parts, axis=1)

    def overlap(self) -> float:
        """The share of the covered bases that several loci cover."""
        return covered(self.loci(), 2) / max(1, covered(self.loci())) if self.size > 1 else 0.0


def _sampled(loci: Ints, halvings: int) -> Ints:
    rounded_up = -(-loci >> halvings)
    return np.compress(rounded_up[1] > rounded_up[0], rounded_up, axis=1)


def best_hits(loci: Ints, scores: Floats) -> Bools:
    """Best score first, a locus is kept unless it shares a base with one that was kept."""
    kept = np.ones(len(scores), bool)
    order = np.argsort(loci[0], kind="stable")
    starts, ends = loci[:, order]
    apart = starts[1:] >= np.maximum.accumulate(ends)[:-1]
    bounds = np.concatenate([[0], np.flatnonzero(apart) + 1, [len(order)]])
    for cluster in np.flatnonzero(np.diff(bounds) > 1):
        rivals = np.sort(order[bounds[cluster] : bounds[cluster + 1]])
        rivals = rivals[np.argsort(-scores[rivals], kind="stable")]
        # The starts and ends of the kept loci, which alternate.
        taken: list[int] = []
        for record, start, end in zip(rivals.tolist(), *loci[:, rivals].tolist(), strict=True):
            place = bisect(taken, start)
            if place % 2 or (place < len(taken) and taken[place] < end):
                kept[record] = False
            else:
                taken[place:place] = (start, end)
    return kept
