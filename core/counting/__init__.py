"""From files to counts."""

from dinucfit.core.counting.run import count

__all__ = ["count"]
