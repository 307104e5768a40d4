"""Counts in place of alignments, which `countsfile` reads."""

from dinucfit.core.countsfile import looks_like_counts
from dinucfit.core.records.batch import Format

# A table's header is a weak sign, so any other format's wins.
FORMAT = Format("a counts table", lambda head: len(head) if looks_like_counts(head) else None, None)
