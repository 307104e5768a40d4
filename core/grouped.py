"""The sites in groups, such as windows or families, with each group cut into a few blocks.

The variation among a group's blocks gives its errors. Every site has a *place* in its group, which
follows its coordinate, and a block holds the places that differ only in their lowest `shift` bits.
A group has the least shift that leaves few enough blocks. Shifts only grow as sites are added, so
the blocks are the same in whatever order the records and the files come.

Copies also share the positions of their ancestor, within a group and between groups. So their
sites are told apart by a *cluster* of positions too, which is part of the cell.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dinucfit.core.arrays import Ints
from dinucfit.core.counts import (
    CELLS,
    CELLS_BY_TRIPLET,
    FIVEMERS,
    PLACE_BITS,
    Group,
    Grouped,
    Groups,
)
from dinucfit.core.errors import OptionError
from dinucfit.core.options import Options

MOST_GROUPS, MOST_BLOCKS = 20_000, 256
REST, INSIDE, OUTSIDE = "the rest", "inside", "outside"
POSITION_CLUSTERS = CELLS_BY_TRIPLET // 256
POSITION_BITS = 24
# Reached only with an outgroup or with motifs, where a block has thousands of cells.
_MOST_ENTRIES = 30_000_000
_LARGE_GROUP = 5000
# Beyond so many entries, as for all the repeats of a genome, the clusters of positions are fewer.
MOST_ENTRIES_BY_POSITION = 3_000_000
# [outer bases, triplet and daughter base]: the cell of a site table. Row 0 has those without them.
_SITE_CELL: Ints = np.vstack(
    [
        np.arange(4 * FIVEMERS, CELLS),
        np.arange(4 * FIVEMERS).reshape(4, 64, 4, 4).swapaxes(1, 2).reshape(16, 256),
    ]
)
_OUTER_BASES, _NARROW_CELL = np.divmod(np.argsort(_SITE_CELL, axis=None), 256)
_WIDE_CELL = _OUTER_BASES * CELLS_BY_TRIPLET + _NARROW_CELL
PAIR_CELLS = len(_SITE_CELL) * CELLS_BY_TRIPLET


def position_cluster(positions: Ints) -> Ints:
    """Return the cluster of each ancestral position. Eight neighbors are in one."""
    return (positions >> 3) % POSITION_CLUSTERS


def pair_cells(site_cells: NDArray[np.int32], clusters: Ints, *, with_fivemers: bool) -> Ints:
    """Return a pair's cells in `Grouped`, from those of a site table and clusters of positions."""
    return (_WIDE_CELL if with_fivemers else _NARROW_CELL)[site_cells] + 256 * clusters


def split_cells(cells: Ints) -> tuple[Ints, Ints]:
    """Return the clusters of positions and the cells of a site table. It undoes `pair_cells`."""
    return cells // 256 % POSITION_CLUSTERS, _SITE_CELL[cells // CELLS_BY_TRIPLET, cells % 256]


def with_position_clusters(blocks: Groups, clusters: int) -> Groups:
    """Return a pair's blocks with their clusters of positions merged into so many."""
    cells = blocks.cell - blocks.cell % CELLS_BY_TRIPLET + blocks.cell % (256 * clusters)
    return Groups.of(blocks.group, cells, blocks.count)


def thin_position_clusters(blocks: Groups, most_entries: int, clusters: int) -> tuple[Groups, int]:
    """Halve the clusters of positions, down to 4, until the entries are few enough.

    Return the blocks, and the clusters that are left.
    """
    while len(blocks.cell) > most_entries and clusters > 4:
        clusters //= 2
        blocks = with_position_clusters(blocks, clusters)
    return blocks, clusters


def most_blocks(sites: Ints, *, have_ages: bool = False) -> int:
    """Return the most blocks that a group may have, given the sites of all groups.

    Long blocks show the most of the variation along a genome, so there are only as many as it
    takes to measure their variance. Blocks that `have_ages`, as under the robust method, must also
    follow the speeds within a group, so a few groups get about as many as the whole input.
    """
    large = max(1, int((sites >= _LARGE_GROUP).sum()))
    wanted = min(128 // large, 8192 // max(1, len(sites)))
    most = 2 if large > 1024 else int(np.clip(wanted, 4, 32))
    return max(most, min(2048 // max(1, len(sites)), MOST_BLOCKS)) if have_ages else most


def blocks_may_have_ages(options: Options) -> bool:
    """Return whether each block gets an age, unless the records turn out to be copies."""
    return options.method == "robust" and not options.infers_ancestor


def coarsen(keys: Ints, shifts: Ints, most: int) -> Ints:
    """Return the block of each key, which is `group << PLACE_BITS | place`.

    The groups' `shifts` are raised in place until none has over `most` blocks.
    """
    _raise_shifts(np.unique(block_keys(keys, shifts)), shifts, most)
    return block_keys(keys, shifts)


def block_keys(keys: Ints, shifts: Ints) -> Ints:
    """Return the keys with as many of their lowest bits cleared as their group's shift says."""
    own = shifts[keys >> PLACE_BITS]
    cleared: Ints = keys >> own << own
    return cleared


def _raise_shifts(blocks: Ints, shifts: Ints, most: int) -> None:
    """Raise each group's shift to the least that merges its `blocks`, which are sorted, to `most`.

    - Two neighboring blocks become one at the shift that passes their highest differing bit.
    - So each border within a group has a shift that removes it, and these are sorted by group.
    - A border with `most` − 1 higher ones after it in its group is one too many.
    """
    removing_shifts = np.frexp(blocks[1:] ^ blocks[:-1])[1]
    is_within_group = removing_shifts <= PLACE_BITS
    groups, needed = (blocks[1:] >> PLACE_BITS)[is_within_group], removing_shifts[is_within_group]
    order = np.lexsort((needed, groups))
    groups, needed = groups[order], needed[order]
    too_many = np.flatnonzero(groups[: 1 - most] == groups[most - 1 :])
    np.maximum.at(shifts, groups[too_many], needed[too_many])


def check_size(groups: int, entries: int, options: Options) -> None:
    """Raise if the groups, or the cells that occur in their blocks, are too many."""
    if groups <= MOST_GROUPS and entries <= _MOST_ENTRIES:
        return
    what = f"over {MOST_GROUPS:,} groups, which is the limit"
    if groups <= MOST_GROUPS:
        what = f"too many groups: their counts pass {_MOST_ENTRIES:,} cells"
    remedy = "Choose larger windows" if options.window else "Choose another grouping"
    raise OptionError(
        f"This makes {what}. {remedy}, or give a part of the genome.",
        option="window" if options.window else "by",
    )


def join(several: Sequence[Grouped], options: Options) -> Grouped:
    """Return the groups of several files, in genome order.

    Groups of one name or one place become one, but under `by=file` the files stay apart.
    """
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
    order = list(merged)
    if options.by != "file":
        # Outside comes before inside, so that a ratio is the inside's over the outside's.
        order.sort(key=_genome_order, reverse=options.by == "inside")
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
    have_ages = blocks_may_have_ages(options) and not copies
    joined = _coarsened(Grouped(groups, blocks, np.concatenate(runs, axis=1), copies), have_ages)
    if not options.infers_ancestor:
        thinned, _ = thin_position_clusters(
            joined.blocks, MOST_ENTRIES_BY_POSITION, POSITION_CLUSTERS
        )
        joined = replace(joined, blocks=thinned)
    check_size(len(groups), len(joined.blocks.cell), options)
    return joined


def grouped_by_family(options: Options) -> Options:
    """Return the options that make the blocks of each family, as `all_families` may need them."""
    return options.model_copy(update={"by": "family", "window": None})


def _coarsened(grouped: Grouped, have_ages: bool) -> Grouped:
    shifts, keys = np.array([each.shift for each in grouped.groups], np.int64), grouped.blocks.group
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    coarse = coarsen(keys[starts], shifts, most_blocks(grouped.sites, have_ages=have_ages))
    blocks = grouped.blocks.regroup(np.repeat(coarse, np.diff(starts, append=len(keys))))
    runs = np.array([grouped.runs[0], block_keys(grouped.runs[1], shifts)])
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
