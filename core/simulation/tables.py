"""Moved to `simulation.aging`."""

from dinucfit.core.simulation.aging import site_table, trio_blocks

__all__ = ["site_table", "trio_blocks"]
