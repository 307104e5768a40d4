"""The base composition of the data."""

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.model.stationary import gc_content, odds_ratios
from dinucfit.core.result.models import Observed


def describe_composition(triplets: Ints | Floats) -> Observed:
    """From the 64 x 4 table."""
    shares = triplets.reshape(4, 4, 4, 4) / triplets.sum()
    left_pairs, right_pairs = shares.sum(axis=(2, 3)), shares.sum(axis=(0, 3))
    return Observed(
        ancestor_gc=float(gc_content(right_pairs)),
        daughter_gc=float(gc_content(shares.sum(axis=(0, 2)).T)),
        ancestor_odds_ratios=odds_ratios((left_pairs + right_pairs) / 2),
    )
