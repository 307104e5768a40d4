"""The sites by window, sequence, region, file or class, with each group cut into a few blocks.

The scatter among a group's blocks gives its errors. Every site has a *place* in its group, which
follows its coordinate, and a block holds the places that differ only in their lowest `shift` bits.
A group has the least shift that leaves few enough blocks. Shifts only grow as sites are added, so
the blocks are the same in whatever order the records and the files come.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.counts import PLACE_BITS, Group, Grouped, Groups
from dinucfit.core.errors import OptionError
from dinucfit.core.options import Options

MOST_GROUPS = 20_000
REST = "the rest"
# Classes differ in their ancestors, so their sites are also told apart by ancestral position.
POSITION_CLUSTERS = 32
POSITION_BITS = 24
# Reached only with an outgroup, where a block has thousands of cells.
_MOST_ENTRIES = 30_000_000
_LARGE_GROUP = 5000


def position_cluster(positions: Ints) -> Ints:
    return (positions >> 3) % POSITION_CLUSTERS


def most_blocks(sites: Ints) -> int:
    """For each group, given the sites of all. Long blocks show the most of the variation along a
    genome, so there are only as many as it takes to measure their scatter."""
    large = max(1, int((sites >= _LARGE_GROUP).sum()))
    wanted = min(128 // large, 8192 // max(1, len(sites)))
    return 2 if large > 1024 else int(np.clip(wanted, 4, 32))


def coarsen(keys: Ints, shifts: Ints, most: int) -> Ints:
    """The block of each key, which is `group << PLACE_BITS | place`. Raises `shifts` as needed."""

    def blocks() -> Ints:
        own = shifts[keys >> PLACE_BITS]
        masked: Ints = keys >> own << own
        return masked

    distinct = np.unique(blocks())
    # Two neighboring blocks become one at the shift that passes their highest differing bit.
    bits = np.frexp(distinct[1:] ^ distinct[:-1])[1]
    ranked = np.sort(((distinct[1:] >> PLACE_BITS) * 64 + bits)[bits <= PLACE_BITS])
    too_many = ranked[: 1 - most][ranked[: 1 - most] >> 6 == ranked[most - 1 :] >> 6]
    np.maximum.at(shifts, too_many >> 6, too_many & 63)
    return blocks()


def check_size(groups: int, entries: int, options: Options) -> None:
    if groups <= MOST_GROUPS and entries <= _MOST_ENTRIES:
        return
    what = f"over {MOST_GROUPS:,} groups, which is the limit"
    if groups <= MOST_GROUPS:
        what = f"too many groups for an outgroup: their counts pass {_MOST_ENTRIES:,} cells"
    remedy = "Choose larger windows" if options.window else "Choose another grouping"
    raise OptionError(
        f"This makes {what}. {remedy}, or give a part of the genome.",
        option="window" if options.window else "by",
    )


def join(several: Sequence[Grouped], options: Options) -> Grouped:
    """In genome order. Groups of one name or one place become one, but files stay apart."""
    merged: dict[tuple[object, ...], Group] = {}
    identities: list[list[tuple[object, ...]]] = []
    for each in several:
        identities.append([])
        for group in each.groups:
            name, number = group.name, 1
            while options.by == "file" and (group.name,) in merged:
                group = group._replace(name=f"{name} ({(number := number + 1)})")
            key = (group.name,) if group.sequence is None else (group.sequence, group.start)
            known = merged.get(key, group)
            merged[key] = known._replace(
                end=known.end and max(known.end, group.end or 0),
                shift=max(known.shift, group.shift),
            )
            identities[-1].append(key)
    check_size(len(merged), 0, options)
    order = list(merged) if options.by == "file" else sorted(merged, key=_genome_order)
    numbers = {key: number for number, key in enumerate(order)}

    keys, runs, copies = [], [], 0
    for each, own in zip(several, identities, strict=True):
        moves = np.array([numbers[key] - k for k, key in enumerate(own)], np.int64)
        old = each.blocks.group, each.runs[1]
        new = [key + (moves[key >> PLACE_BITS] << PLACE_BITS) for key in old]
        keys.append(new[0])
        runs.append([each.runs[0] + (copies << POSITION_BITS), new[1]])
        copies += each.copies
    blocks = Groups(
        np.concatenate(keys),
        np.concatenate([each.blocks.cell for each in several]),
        np.concatenate([each.blocks.count for each in several]),
    )
    groups = _with_ends([merged[key] for key in order], options.window_size)
    joined = _coarsened(Grouped(groups, blocks, np.concatenate(runs, axis=1), copies))
    check_size(len(groups), len(joined.blocks.cell), options)
    return joined


def _coarsened(grouped: Grouped) -> Grouped:
    shifts, keys = np.array([each.shift for each in grouped.groups], np.int64), grouped.blocks.group
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    coarse = coarsen(keys[starts], shifts, most_blocks(grouped.sites))
    blocks = grouped.blocks.regroup(np.repeat(coarse, np.diff(starts, append=len(keys))))
    own = shifts[grouped.runs[1] >> PLACE_BITS]
    runs = np.array([grouped.runs[0], grouped.runs[1] >> own << own])
    # A run that goes on in the same block needs no entry.
    runs = runs[:, np.diff(runs[1], prepend=-1) != 0]
    groups = [g._replace(shift=s) for g, s in zip(grouped.groups, shifts.tolist(), strict=True)]
    return replace(grouped, groups=groups, blocks=blocks, runs=runs)


def _genome_order(key: tuple[object, ...]) -> tuple[object, ...]:
    """chr2 comes before chr10."""
    words = re.split("([0-9]+)", str(key[0]))
    return key[0] == REST, [int(w) if k % 2 else w for k, w in enumerate(words)], key


def _with_ends(groups: list[Group], size: int | None) -> list[Group]:
    """A genome browser refuses a window that runs past its sequence, whose length is not known."""
    for k, group in enumerate(groups if size else ()):
        assert size and group.start is not None
        is_last = k + 1 == len(groups) or groups[k + 1].sequence != group.sequence
        end = min(group.start + size, group.end or 0) if is_last else group.start + size
        groups[k] = group._replace(name=f"{group.sequence}:{group.start + 1}-{end}", end=end)
    return groups
