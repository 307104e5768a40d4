"""The windows of three species, by kind and by block."""

import numpy as np
from scipy.sparse import csr_array

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.counts import Groups

DAUGHTER, SISTER, OUTGROUP = range(3)


class Windows:
    def __init__(self, groups: Groups) -> None:
        present = np.bincount(groups.cell, minlength=64**3) > 0
        labels = np.unique(groups.group)
        self.cells: Ints = np.flatnonzero(present)
        # [block, kind of window]
        self.blocks = csr_array(
            (
                groups.count.astype(float),
                (np.searchsorted(labels, groups.group), (present.cumsum() - 1)[groups.cell]),
            ),
            shape=(len(labels), len(self.cells)),
        )
        self.counts: Floats = self.blocks.sum(axis=0)
        self.total = float(self.counts.sum())

    def triplets(self, species: int) -> Ints:
        result: Ints = self.cells // 64 ** (2 - species) % 64
        return result

    def middle(self, species: int) -> Ints:
        return self.triplets(species) // 4 % 4

    def pair_table(self, first: int, second: int) -> Floats:
        """The shares of the 4 x 4 combinations of two species' middle bases."""
        combination = self.middle(first) * 4 + self.middle(second)
        return np.bincount(combination, self.counts, 16).reshape(4, 4) / self.total

    def difference(self, first: int, second: int) -> float:
        """The share of sites at which two species differ."""
        return float(self.counts @ (self.middle(first) != self.middle(second))) / self.total
