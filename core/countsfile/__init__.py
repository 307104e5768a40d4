"""The counts file: all that a fit needs of an alignment, as a table that people can read."""

from core.countsfile.detection import looks_like_counts, written_by_dinucfit
from core.countsfile.loading import MAX_BYTES
from core.countsfile.reading import read_counts
from core.countsfile.writing import write_counts

__all__ = ["MAX_BYTES", "looks_like_counts", "read_counts", "write_counts", "written_by_dinucfit"]
