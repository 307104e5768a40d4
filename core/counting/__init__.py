"""From files to counts. `count` does it all; the other two let a caller spread the work."""

from core.counting.parts import count_part, split_sources
from core.counting.run import CountParts, count

__all__ = ["CountParts", "count", "count_part", "split_sources"]
