"""What shows, without any inference, that an ancestor is none."""

from typing import NamedTuple

import numpy as np

from dinucfit.core.arrays import Floats, Ints

_A, _C, _G, _T = range(4)
_LEAST_EXCESS, _LEAST_SDS, _FEWEST_GAINS = 1.5, 4.0, 30


class CpgGains(NamedTuple):
    """Transitions that make a CpG. A CpG that the supposed ancestor has lost shows as one."""

    seen: float
    # If they were as common as the other transitions from A or T.
    expected: float
    # The transitions that destroy a CpG.
    losses: float

    @property
    def are_too_many(self) -> bool:
        excess = self.seen - self.expected
        is_sure = excess > _LEAST_SDS * np.sqrt(1.4 * self.expected + 1)
        return bool(is_sure and self.seen > _LEAST_EXCESS * self.expected)

    @property
    def balance_the_losses(self) -> bool:
        """Whether they are about as many as the losses or more, as they are between two copies."""
        return bool(self.seen > max(0.75 * self.losses, _FEWEST_GAINS))

    @property
    def are_far_fewer(self) -> bool:
        """Whether the losses outnumber them as they cannot between two copies."""
        shortfall = self.losses - self.seen
        is_sure = shortfall > _LEAST_SDS * np.sqrt(self.losses + self.seen)
        return bool(is_sure and self.losses > _LEAST_EXCESS * self.seen)


def count_cpg_gains(table: Floats | Ints) -> CpgGains:
    """Return the gains of CpG in a 64 x 4 table of counts, on both strands."""
    one = table.reshape(4, 4, 4, 4)
    both = one + one[::-1, ::-1, ::-1, ::-1].transpose(2, 1, 0, 3)
    changes, sites = both[:, _A, :, _G].sum(axis=1), both[:, _A].sum(axis=(1, 2))
    elsewhere = (changes.sum() - changes[_C]) / max(sites.sum() - sites[_C], 1)
    return CpgGains(changes[_C], elsewhere * sites[_C], both[_C, _G, :, _A].sum())
