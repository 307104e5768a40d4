"""Moved to `simulation.aging`."""

from dinucfit.core.simulation.aging import Tree, TrioSequences, age_trio, scaled

__all__ = ["Tree", "TrioSequences", "age_trio", "scaled"]
