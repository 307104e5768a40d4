"""Whether a file holds counts, told by its first text."""

from dinucfit.core.countsfile.lines import has_header, version_of
from dinucfit.core.countsfile.result_json import is_json


def looks_like_counts(head: bytes) -> bool:
    return written_by_dinucfit(head) or is_json(head) or has_header(head)


def written_by_dinucfit(head: bytes) -> bool:
    return version_of(head) is not None
