"""The exponential of a generator, with the exact gradient of what was computed.

scipy's expm and expm_frechet give the same, but take several times as long on small rates.
"""

import math

import numpy as np

from dinucfit.core.arrays import Floats

# Together these leave an error below 1e-13 before squaring.
_ORDER = 6
_LARGEST_EXIT = 0.02


class Exponential:
    """exp(Q) as a Taylor polynomial of Q / 2ⁿ, by Horner's rule, squared n times."""

    def __init__(self, generator: Floats) -> None:
        fastest = max(-generator.diagonal().min(), _LARGEST_EXIT)
        self._halvings = math.ceil(math.log2(fastest / _LARGEST_EXIT))
        self._small = generator / 2**self._halvings
        identity = np.eye(len(generator))
        self._sums = [self._small / _ORDER + identity]
        for term in range(_ORDER - 1, 0, -1):
            self._sums.append(self._small @ self._sums[-1] / term + identity)
        self._roots = [self._sums.pop()]
        for _ in range(self._halvings):
            self._roots.append(self._roots[-1] @ self._roots[-1])
        self.matrix: Floats = self._roots.pop()

    def pull_back(self, slope: Floats) -> Floats:
        """A function's gradient in Q from its gradient in exp(Q)."""
        # Carried transposed, because BLAS is fastest on small matrices that need no transposing.
        carried = slope.T.copy()
        for root in reversed(self._roots):
            carried = root @ carried + carried @ root
        gradient = np.zeros_like(carried)
        for term, inner in enumerate(reversed(self._sums), start=1):
            carried /= term
            gradient += inner @ carried
            carried = carried @ self._small
        result: Floats = (gradient + carried / _ORDER).T / 2**self._halvings
        return result
