"""Moved to `report.tsv`."""

from dinucfit.core.report.tsv import replicates_tsv

__all__ = ["replicates_tsv"]
