"""Moved to `result.document`."""

from dinucfit.core.result.document import Differences, Trio

__all__ = ["Differences", "Trio"]
