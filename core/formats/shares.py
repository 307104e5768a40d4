"""The text of one share of a file. Every reader of the file finds the same cuts."""

import re
from bisect import bisect
from collections.abc import Iterator
from itertools import accumulate

import numpy as np

from dinucfit.core.io.members import Member, Meter

# A share is this much of the one before, since it must unpack all the text that it skips.
_SHRINKAGE = 0.87


def own_text(member: Member, record_start: re.Pattern[bytes], meter: Meter) -> Iterator[bytes]:
    """Whole records. `record_start` matches from the line break before one."""
    source = member.source
    *ends, whole = accumulate(_SHRINKAGE**share for share in range(source.shares))
    size = source.path.stat().st_size
    for owner, text in _with_owners(member, record_start, meter, [size * e / whole for e in ends]):
        if owner > source.share:
            return
        if owner == source.share:
            yield text
        else:
            meter.skipped_lines += int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))


def _with_owners(
    member: Member, record_start: re.Pattern[bytes], meter: Meter, ends: list[float]
) -> Iterator[tuple[int, bytes]]:
    owner = 0
    for chunk in member.chunks:
        due = bisect(ends, meter.on_disk)
        if due > owner and (match := record_start.search(chunk)):
            yield owner, chunk[: match.start() + 1]
            owner, chunk = due, chunk[match.start() + 1 :]
        yield owner, chunk
