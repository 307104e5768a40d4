"""The paper's model for the sum of the tables of several branches, whose lengths are known.

    P(base | triplet) = Σ w[branch, triplet] exp(length[branch] Q) E

w is the branch's share of the sites with that triplet. Fitted as if it were one branch, such a sum
would show neighbor processes that are not there, as copies of unequal ages do.
"""

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.model.chain import Chain

_NODES = 5


class Pooled(Chain):
    def __init__(self, symmetric: bool, lengths: Floats, tables: Floats) -> None:
        super().__init__(symmetric, 3)
        sites = self.totals(np.array([self.fold(table) for table in tables])) + 1e-9
        self._lengths, self._weights = lengths, sites / sites.sum(axis=0)
        # P is smooth in the length, so a polynomial through a few lengths serves for all.
        if len(lengths) > (nodes := _NODES + int(lengths.max() // 4)):
            points = np.polynomial.chebyshev.chebpts1(nodes)
            basis = np.polynomial.chebyshev.chebvander
            at_lengths = basis(2 * lengths / lengths.max() - 1, nodes - 1)
            self._weights = np.linalg.solve(
                basis(points, nodes - 1).T, at_lengths.T @ self._weights
            )
            self._lengths = (points + 1) * lengths.max() / 2

    def _spread(self, index: Ints, rates: Floats) -> tuple[Ints, Floats]:
        scaled = rates[:, None] * self._lengths[:, None]
        return index.repeat(len(self._lengths), axis=0), scaled.reshape(-1, rates.shape[1])

    def _mixed(self, probabilities: Floats) -> Floats:
        mixed = (probabilities.reshape(-1, *self._weights.shape) * self._weights).sum(axis=1)
        positive: Floats = np.maximum(mixed, 1e-100)
        return positive

    def probabilities(self, index: Ints, rates: Floats) -> Floats:
        return self._mixed(super().probabilities(*self._spread(index, rates)))

    def score(self, index: Ints, rates: Floats, counts: Floats) -> tuple[Floats, Floats]:
        spread = self._spread(index, rates)
        each = super().probabilities(*spread)
        mixed = self._mixed(each)
        own = each * ((counts / mixed)[:, None] * self._weights).reshape(each.shape)
        gradients = super().score(*spread, own)[1]
        return mixed, self._lengths @ gradients.reshape(len(rates), len(self._lengths), -1)

    def jacobian(self, index: Ints, rates: Floats) -> tuple[Floats, Floats]:
        each, slopes = super().jacobian(*self._spread(index, rates))
        slopes = slopes.reshape(len(rates), len(self._lengths), -1, self.cells)
        weights = self._weights * self._lengths[:, None]
        return self._mixed(each), np.einsum("blkc,lc->bkc", slopes, weights)
