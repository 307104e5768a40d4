"""The counts file: all that a fit needs of an alignment, as a table that people can read."""

from dinucfit.core.countsfile.reading import read_counts
from dinucfit.core.countsfile.stored import (
    looks_like_counts,
    most_bytes,
    written_by_dinucfit,
)
from dinucfit.core.countsfile.writing import STORED_OPTIONS, unkept_options, write_counts

__all__ = [
    "STORED_OPTIONS",
    "looks_like_counts",
    "most_bytes",
    "read_counts",
    "unkept_options",
    "write_counts",
    "written_by_dinucfit",
]
