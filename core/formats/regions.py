"""The intervals that a file stands for as `regions` or `exclude`.

Tools that report coverage give every base a state or a depth. Taken whole, such a file would choose
the whole genome.
"""

import re
from itertools import pairwise

import numpy as np

from dinucfit.core.errors import InputError
from dinucfit.core.formats.annotation import read_features, table_format
from dinucfit.core.formats.columns import Layout, layout_of, whole
from dinucfit.core.formats.intervals import IntervalList, Intervals, read_intervals
from dinucfit.core.io.members import Member

# The states of GATK's CallableLoci, which mosdepth's manual takes over.
_CALLABLE = re.compile(r"(?i:callable)|PASS")
_NOT_CALLABLE = re.compile(r"(?i:\w+_coverage|ref_n|poor_mapping_quality|(not?_?|un)callable)|FAIL")
# A depth, or one of mosdepth's ranges of depth, such as 5:150.
_DEPTH = re.compile(rb"(\d+)(:\d+|:inf)?")


def read_regions(
    member: Member, *, to_exclude: bool = False, with_labels: bool = False
) -> Intervals:
    """Read a BED, bedGraph or GFF file, or a table of repeats, as the places to count or exclude.

    Of a file with callable and other states, the callable intervals are the places to count, and
    the others those to exclude. `with_labels` keeps all, since each state then makes a group.
    """
    if table := table_format(member.head):
        repeats = IntervalList(member.name)
        for each in read_features(member, table):
            label = each.name.encode() if with_labels else b""
            repeats.add(each.sequence.encode(), each.start, each.end, label)
        return repeats.finish()
    layout = layout_of(member.head)
    if with_labels or not layout or layout.is_gff:
        return read_intervals(member, with_labels=with_labels)
    if _lists_depths(layout):
        raise InputError(
            "This file gives the depth of every stretch, even where it is 0, so it chooses no "
            "sites. Keep only the lines with the depths that you mean, as with awk '$4+0 >= 10'. "
            "If it is a covariate, name it so and set window.",
            code="wrong_file",
            file=member.name,
        )
    names = {b"".join(row[layout.label :][:1]).decode(errors="ignore") for row in layout.rows}
    has_states = any(_CALLABLE.fullmatch(name) or _NOT_CALLABLE.fullmatch(name) for name in names)
    intervals = read_intervals(member, with_labels=has_states)
    is_callable = np.array([bool(_CALLABLE.fullmatch(name)) for name in intervals.labels])
    if is_callable.all() or not is_callable.any():
        return intervals
    state = intervals.labels[int(is_callable.argmax())]
    reading = f"Only the intervals that are {'not ' * to_exclude}{state}"
    return intervals.select(is_callable[intervals.label] != to_exclude, reading)


def _lists_depths(layout: Layout) -> bool:
    """Whether the first intervals leave no base out and have a depth each, of which some are 0."""
    rows = [row for row in layout.rows if layout.fits(row) and len(row) > layout.value]
    depths = [depth for row in rows if (depth := _DEPTH.fullmatch(row[layout.value]))]
    if layout.further_columns != 1 or len(depths) < max(2, len(rows)):
        return False
    zeros = sum(depth[1] == b"0" for depth in depths)
    neighbors = [(a, b) for a, b in pairwise(rows) if a[layout.sequence] == b[layout.sequence]]
    # Intervals that are numbered from 0 have that number once.
    has_zeros = (1 if depths[0][2] else 2) <= zeros < len(depths)
    abut = [whole(a[layout.end]) == whole(b[layout.start]) for a, b in neighbors]
    return has_zeros and len(abut) >= 2 and all(abut)
