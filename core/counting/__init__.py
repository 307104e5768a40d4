"""From files to counts."""

from dinucfit.core.counting.run import count, follow

__all__ = ["count", "follow"]
