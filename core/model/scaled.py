"""The chain for sites whose rates are all multiplied by a factor, P = exp(a Q) E.

The factor a is the age of a copy, the speed of a region or the length of a branch. `AgedChain`
serves counts that are sorted into classes of a, and `MixedChain` their sum over the classes.
"""

import numpy as np
from numpy.polynomial import chebyshev

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.model.chain import LEAST_PROBABILITY, Chain

_INTERPOLATION_NODES = 5


class AgedChain(Chain):
    """A chain at several ages at once. Cell c at the k-th age is cell `c * len(ages) + k`."""

    def __init__(self, plain: Chain, ages: Floats) -> None:
        self.plain, self.ages = plain, ages
        self.symmetric, self.width = plain.symmetric, plain.width
        self.surroundings = plain.surroundings
        self.parameters, self.singles = plain.parameters, plain.singles
        self.cells = plain.cells * len(ages)
        self.direct = plain.direct.repeat(len(ages), axis=1)

    def totals(self, counts: Floats) -> Floats:
        return self.plain.totals(self.by_age(counts).mT).mT.reshape(counts.shape)

    def probabilities(self, index: Ints, rates: Floats) -> Floats:
        return self._joined(self.plain.probabilities(*self._at_each_age(index, rates)))

    def score(self, index: Ints, rates: Floats, counts: Floats) -> tuple[Floats, Floats]:
        by_age = self.by_age(counts).mT.reshape(-1, self.plain.cells)
        probabilities, gradients = self.plain.score(*self._at_each_age(index, rates), by_age)
        gradient = self.ages @ gradients.reshape(len(rates), len(self.ages), -1)
        return self._joined(probabilities), gradient

    def jacobian(self, index: Ints, rates: Floats) -> tuple[Floats, Floats]:
        probabilities, jacobians = self.plain.jacobian(*self._at_each_age(index, rates))
        jacobians *= np.tile(self.ages, len(rates))[:, None, None]
        return self._joined(probabilities), self._joined(jacobians)

    def _at_each_age(self, index: Ints, rates: Floats) -> tuple[Ints, Floats]:
        aged = rates[:, None] * self.ages[:, None]
        return index.repeat(len(self.ages), axis=0), aged.reshape(-1, rates.shape[1])

    def _joined(self, values: Floats) -> Floats:
        """Reshape [model and age, ..., cell] to [model, ..., cell and age]."""
        by_age = np.moveaxis(values.reshape(-1, len(self.ages), *values.shape[1:]), 1, -1)
        return by_age.reshape(*by_age.shape[:-2], -1)


class MixedChain(Chain):
    """The chain for one table that is the sum of tables at several known lengths.

        P(base | triplet) = Σ w[length, triplet] exp(length Q) E

    w is the length's share of the sites with that triplet. Fitted as if it had one length, such a
    sum would show neighbor processes that are not there, as copies of unequal ages do.
    """

    def __init__(self, symmetric: bool, lengths: Floats, tables: Floats) -> None:
        """`tables` has the counts at each of the lengths, by triplet or by 5-mer."""
        super().__init__(symmetric, 3 if tables.shape[1] == 64 else 5)
        sites = self.totals(self.fold_each(tables)) + 1e-9
        weights = sites / sites.sum(axis=0)
        # P is smooth in the length, so a polynomial through a few lengths serves for all.
        if len(lengths) > (nodes := _INTERPOLATION_NODES + int(lengths.max() // 4)):
            points = chebyshev.chebpts1(nodes)
            at_points = chebyshev.chebvander(points, nodes - 1)
            at_lengths = chebyshev.chebvander(2 * lengths / lengths.max() - 1, nodes - 1)
            weights = np.linalg.solve(at_points.T, at_lengths.T @ weights)
            lengths = (points + 1) * lengths.max() / 2
        self._aged, self._weights = AgedChain(self.resembling(), lengths), weights.T

    def _mixed(self, values: Floats) -> Floats:
        mixed: Floats = np.vecdot(self._aged.by_age(values), self._weights)
        return mixed

    def probabilities(self, index: Ints, rates: Floats) -> Floats:
        return self._mixed(self._aged.probabilities(index, rates)).clip(LEAST_PROBABILITY)

    def score(self, index: Ints, rates: Floats, counts: Floats) -> tuple[Floats, Floats]:
        each = self._aged.probabilities(index, rates)
        mixed = self._mixed(each).clip(LEAST_PROBABILITY)
        # The gradient is that of the counts as they are expected to divide among the lengths.
        divided = each * ((counts / mixed)[:, :, None] * self._weights).reshape(each.shape)
        return mixed, self._aged.score(index, rates, divided)[1]

    def jacobian(self, index: Ints, rates: Floats) -> tuple[Floats, Floats]:
        each, slopes = self._aged.jacobian(index, rates)
        return self._mixed(each).clip(LEAST_PROBABILITY), self._mixed(slopes)
