"""Moved to `simulation.aging`."""

from dinucfit.core.simulation.aging import UNKNOWN, random_sequence, to_codes, to_letters

__all__ = ["UNKNOWN", "random_sequence", "to_codes", "to_letters"]
