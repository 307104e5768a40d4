"""The probability of a family's copies, and of its library sequence, given the master.

The master is a first-order Markov chain. Each copy is a *witness* that has aged on its own, by
the triplet probabilities P = exp(a Q) E of its age a. A change at one half of a CpG protects the
other half, so each two neighboring bases x, y of a witness also get the factor

    P(x y | the master's pair) / (P(x | that pair) P(y | that pair)).

The library's sequence is of one of these *kinds*: the master itself; a vote of these same copies,
which then tells nothing beyond them; or one more witness, with an age of its own.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dinucfit.core.arrays import Floats, Ints, views
from dinucfit.core.masters import loops
from dinucfit.core.masters.pileup import SYMBOLS, UNKNOWN, Singles
from dinucfit.core.model.chain import Chain, generators

# The kinds of a library's sequence. From WITNESS on there is one for each of `library_ages`.
MASTER, VOTE, WITNESS = 0, 1, 2
# The library's ages that lie below the youngest class of the copies, as shares of that.
_YOUNGER = np.array([0.03, 0.12, 0.4])
_LEAST_RATE, _LEAST_LOG_WEIGHT = 1e-4, -80
_SQUARINGS = 12


@dataclass(frozen=True, eq=False)
class MasterModel:
    """The parameters that all families share."""

    chain: Chain
    # The processes, and their rates at age 1. An age is about the substitutions per site.
    index: Ints
    rates: Floats
    # The classes of age, and the share of the copies in each.
    ages: Floats
    age_prior: Floats
    # [base, next base]: the frequencies of the masters' dinucleotides.
    dinucleotides: Floats
    # The share of the families whose library sequence is of each kind.
    kind_prior: Floats
    # The library's age over the copies' age. It serves the families that cannot show their own.
    relative_library_age: float = 0.0
    # False if nothing shows which of two witnesses has changed.
    is_directed: bool = True

    @cached_property
    def library_ages(self) -> Floats:
        """The classes of the library's age. The last ones are those of the copies."""
        return np.concatenate([self.ages[0] * _YOUNGER, self.ages])

    @cached_property
    def probabilities(self) -> Floats:
        """P(a witness's base | the master's triplet), as [triplet, base, class of the library]."""
        ages = self.library_ages
        cells = self.chain.probabilities(
            np.tile(self.index, (len(ages), 1)), np.outer(ages, self.rates)
        )
        return np.ascontiguousarray(cells.T[self.chain.cell_of])

    @cached_property
    def log_weights(self) -> Singles:
        """What a witness adds to a triplet's log weight, as [symbol, class, triplet]."""
        generator = np.tensordot(self.rates, generators(self.chain.symmetric, 2)[self.index], 1)
        step = np.eye(16) + self.library_ages[:, None, None] * generator / 2**_SQUARINGS
        joint = np.linalg.matrix_power(step, 2**_SQUARINGS).reshape(-1, 16, 4, 4)
        apart = joint.sum(axis=3, keepdims=True) * joint.sum(axis=2, keepdims=True)
        factors = np.log(joint / apart).transpose(2, 3, 0, 1).repeat(4, axis=3)
        weights = np.tile(np.log(self.probabilities).transpose(1, 2, 0), (UNKNOWN + 1, 1, 1, 1))
        weights[:UNKNOWN] += factors
        return weights.reshape(SYMBOLS, -1, 64).astype(np.float32)

    def posterior(self, weights: Singles) -> Singles:
        """Return P(the master's triplet | all witnesses) as [column, triplet].

        `weights` holds the witnesses' sums of `self.log_weights`, and is overwritten.
        """
        loops.subtract_largest(*views(weights), _LEAST_LOG_WEIGHT)
        np.exp(weights, out=weights)
        following = self.dinucleotides / self.dinucleotides.sum(axis=1, keepdims=True)
        forward = np.empty((len(weights) + 1, 16))
        forward[0] = self.dinucleotides.ravel()
        loops.forward_backward(*views(weights, following.ravel(), forward, np.ones((2, 64))))
        return weights

    def refitted(self, table: Floats) -> "MasterModel":
        """Return the model with the rates of one scoring step toward the expected counts, which
        are [triplet, base, class]."""
        chain, ages = self.chain, self.ages
        counts = np.array([chain.fold(each) for each in table.transpose(2, 0, 1)])
        index = np.tile(self.index, (len(ages), 1))
        probabilities, slopes = chain.jacobian(index, np.outer(ages, self.rates))
        slopes *= ages[:, None, None]
        scores = slopes / probabilities[:, None]
        information = ((scores * chain.totals(counts)[:, None]) @ slopes.mT).sum(axis=0)
        gradient = np.vecdot(scores, counts[:, None]).sum(axis=0)
        # A rate that the counts push below zero is held, or it would mislead the others.
        free = (self.rates > _LEAST_RATE) | (gradient > 0)
        step = np.zeros(len(free))
        step[free] = np.linalg.solve(
            information[np.ix_(free, free)] + 1e-3 * np.eye(free.sum()), gradient[free]
        )
        rates = (self.rates + step).clip(self.rates / 4, self.rates * 2 + 2).clip(_LEAST_RATE, 60)
        if not self.is_directed:
            rates[: chain.singles] = self._reversible(rates[: chain.singles])
        return replace(self, rates=rates)

    def _reversible(self, singles: Floats) -> Floats:
        """Return single-base rates under which a change is as common as its reverse."""
        bases = self.dinucleotides.sum(axis=1)[:, None]
        changes = generators(self.chain.symmetric, 1)[: len(singles)].clip(0)
        flux = bases * np.tensordot(singles, changes, 1)
        rates: Floats = ((flux + flux.T) / 2 * changes).sum(axis=(1, 2)) / (bases * changes).sum(
            axis=(1, 2)
        )
        return rates
