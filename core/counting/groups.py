"""Counts the sites by the option `by`, and averages a covariate over the groups."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.counting.regions import APART, Locator, Track, guide_of
from dinucfit.core.counting.sites import GroupCounter, Sites, TripletCounter
from dinucfit.core.counts import PLACE_BITS, Group, Grouped, Groups
from dinucfit.core.formats.intervals import Intervals
from dinucfit.core.grouped import (
    INSIDE,
    MOST_ENTRIES_BY_POSITION,
    OUTSIDE,
    POSITION_BITS,
    POSITION_CLUSTERS,
    REST,
    block_keys,
    blocks_may_have_ages,
    check_size,
    coarsen,
    most_blocks,
    pair_cells,
    position_cluster,
    thin_position_clusters,
)
from dinucfit.core.options import Options
from dinucfit.core.records.batch import ANCESTOR, MARGIN, Batch
from dinucfit.core.records.roles import family_and_class

NO_CLASS = "Unknown"
# The places of a window; otherwise a place is 2⁷ bases, and a sequence starts at one of 2⁸ points.
_PLACES, _STEP_BITS, _ORIGIN_BITS = 256, 7, 8
# A record up to this long, or a 32nd of a window, may go to one block whole.
_SHORT = 2048
# Of a counter: cells of the hash table, or whole tables.
_ENTRIES_AT_ONCE = 30_000


class GroupTally:
    """Counts the batches of one stream. Sites come in *runs*, which share a group and a place."""

    def __init__(self, options: Options, regions: Track | None, file: str) -> None:
        """`regions` are those that make the groups, if any do."""
        self._options, self._regions, self._file = options, regions, file
        self._size = options.window_size
        self._numbers: dict[tuple[str, int], int] = {}
        # Of each group.
        self._shifts, self._sites, self._ends = np.zeros((3, 0), np.int64)
        self._position_clusters = POSITION_CLUSTERS
        self._counter: GroupCounter | TripletCounter = GroupCounter()
        self._counted = [Groups()]
        self._locator, self._unfinished = Locator(), False
        self._runs, self._copies = [np.zeros((2, 0), np.int64)], 0

    def add(
        self,
        whole: Batch,
        sites: Sites,
        coordinates: Ints | None,
        counted: Bools,
        kept: Bools,
        *,
        by_position: bool,
    ) -> None:
        """Count the sites of the `counted` records, whose `coordinates` may be known already.

        The robust method has `kept` some records as copies. A pair's sites are counted
        `by_position` for as long as the records may be copies.
        """
        if (
            not (by_position or self._options.infers_ancestor)
            and type(self._counter) is GroupCounter
        ):
            if self._options.wants_fivemers:
                self._position_clusters = 1
            else:
                self._counted.append(self._counter.total())
                self._counter = TripletCounter()
        # Elsewhere coordinates only make the blocks, and may as well run backward.
        is_exact = self._options.by == "window" or self._options.groups_by_regions
        whole = whole if is_exact else replace(whole, mirrored=False)
        guide = guide_of(whole, self._options, self._file)
        starts, coordinates, labels = self._find_runs(whole, guide, sites, coordinates)
        sizes = np.diff(starts, append=len(sites.cells))
        records = np.searchsorted(sites.bounds, starts, "right") - 1
        keys, own = np.full(len(starts), -1), np.flatnonzero(counted[records])
        if len(own):
            groups = self._groups(whole, guide, records[own], coordinates[own], labels[own])
            np.add.at(self._sites, groups, sizes[own])
            ends = guide.high[0, records[own]] - MARGIN * whole.has_margins
            np.maximum.at(self._ends, groups, ends)
            places = self._step(coordinates[own]) % (_PLACES if self._size else 1 << PLACE_BITS)
            if not self._size:
                origins = guide.names[0].keys[records[own]] % (1 << _ORIGIN_BITS)
                places += origins.astype(np.int64) << PLACE_BITS - _ORIGIN_BITS
            fine = (groups << PLACE_BITS) + places % (1 << PLACE_BITS)
            most = most_blocks(self._sites, have_ages=blocks_may_have_ages(self._options))
            keys[own] = coarsen(fine, self._shifts, most)
            self._count(sites, np.append(starts, len(sites.cells)), keys)
        if kept.any():
            copies = self._copies + np.cumsum(kept)[records[own]] - 1
            positions = sites.positions[starts[own]].clip(1, (1 << POSITION_BITS) - 1)
            self._runs.append(np.array([(copies << POSITION_BITS) + positions, keys[own]]))
            self._copies += int(kept.sum()) * (not whole.unfinished)

    def _step(self, coordinates: Ints) -> Ints:
        return coordinates * _PLACES // self._size if self._size else coordinates >> _STEP_BITS

    def _find_runs(
        self, batch: Batch, guide: Batch, sites: Sites, coordinates: Ints | None
    ) -> tuple[Ints, Ints, Ints]:
        """The first site of each run, its coordinate, and the label of its region."""
        low, high, sizes = guide.low[0] - 1, guide.high[0] - 1, np.diff(sites.bounds)
        # Only these records are looked at site by site.
        is_cut = high - low > (self._size // 32 if self._size else _SHORT)
        if self._size:
            is_cut |= (low - 1).clip(0) // self._size != high // self._size
        is_cut |= bool(self._regions) or batch.unfinished
        is_cut[0] |= self._unfinished
        self._unfinished = batch.unfinished
        whole = ~is_cut & (sizes > 0)
        runs = np.array([sites.bounds[:-1][whole], low[whole].clip(0), np.zeros(whole.sum(), int)])
        if is_cut.any():
            bounds = np.append(0, np.cumsum(sizes[is_cut]))
            skipped = sites.bounds[:-1][is_cut] - bounds[:-1]
            chosen: Ints | slice = slice(None)
            if not is_cut.all():
                chosen = np.repeat(skipped, sizes[is_cut]) + np.arange(bounds[-1])
            if coordinates is None:
                own = Sites(sites.cells[chosen], sites.positions[chosen], bounds)
                found, _ = self._locator.locate(batch.select(is_cut), guide.select(is_cut), own)
            else:
                found = coordinates[chosen]
            steps, labels = self._step(found.clip(0)), np.zeros(len(found), np.int64)
            is_first = np.ones(len(found) + 1, bool)
            is_first[1:-1] = steps[1:] != steps[:-1]
            if self._regions:
                of_stretches, _ = _labels_of(self._regions, by_name=self._options.by == "region")
                labels = self._regions.at_sites(of_stretches, guide, bounds, found)
                is_first[1:-1] |= labels[1:] != labels[:-1]
            is_first[bounds] = True
            firsts = np.flatnonzero(is_first[:-1])
            starts = firsts + skipped[np.searchsorted(bounds, firsts, "right") - 1]
            runs = np.hstack([runs, [starts, found[firsts].clip(0), labels[firsts]]])
        starts, at, labels = runs[:, np.argsort(runs[0])]
        return starts, at, labels

    def _groups(
        self, batch: Batch, guide: Batch, records: Ints, coordinates: Ints, labels: Ints
    ) -> Ints:
        """The number of each run's group."""
        names, index, by = [self._file], np.zeros(len(records), np.int64), self._options.by
        if self._regions:
            distinct, index = np.unique(labels, return_inverse=True)
            _, known = _labels_of(self._regions, by_name=by == "region")
            names = [_region_name(known, k, by_name=by == "region") for k in distinct.tolist()]
        elif by != "file":
            rows = batch.names[ANCESTOR] if by in ("class", "family") else guide.names[0]
            names, index = rows.distinct
            index = index[records]
        if by == "class":
            names = [family_and_class(name)[1] or NO_CLASS for name in names]
        if by == "family":
            names = [family_and_class(name)[0] for name in names]
        windows = coordinates // self._size if self._size else 0
        distinct, index = np.unique(windows * len(names) + index, return_inverse=True)
        numbers = [
            self._numbers.setdefault(
                (names[each % len(names)], each // len(names)), len(self._numbers)
            )
            for each in distinct.tolist()
        ]
        check_size(len(self._numbers), 0, self._options)
        if (missing := len(self._numbers) - len(self._sites)) > 0:
            columns = np.array([self._shifts, self._sites, self._ends])
            self._shifts, self._sites, self._ends = np.pad(columns, ((0, 0), (0, missing)))
        groups: Ints = np.array(numbers)[index]
        return groups

    def _count(self, sites: Sites, bounds: Ints, keys: Ints) -> None:
        cells = sites.cells
        if type(self._counter) is GroupCounter and not self._options.infers_ancestor:
            clusters = position_cluster(sites.positions.clip(1)) & self._position_clusters - 1
            is_wide = self._options.wants_fivemers
            cells = pair_cells(cells, clusters, with_fivemers=is_wide).astype(np.int32)
        if self._options.tree:
            # A window's hash is too wide for the counter.
            own = cells[bounds[0] :].astype(np.int64)
            self._counted.append(Groups.of(keys.repeat(np.diff(bounds)), own, np.ones_like(own)))
        else:
            self._counter.add(cells, bounds, keys)
        if self._options.tree or len(self._counter) > _ENTRIES_AT_ONCE:
            self._flush()
            # In a file that is not sorted, every block comes again and again.
            held, *later = (len(each.cell) for each in self._counted)
            if sum(later) > held + 2_000_000:
                self._merge()

    def _flush(self) -> None:
        self._counted.append(self._counter.total())
        self._counter = type(self._counter)()

    def _merge(self) -> Groups:
        columns = [(each.group, each.cell, each.count) for each in self._counted]
        keys, cells, counts = map(np.concatenate, zip(*columns, strict=True))
        self._counted, columns = [], []
        blocks = Groups.of(block_keys(keys, self._shifts), cells, counts)
        if not self._options.infers_ancestor:
            blocks, self._position_clusters = thin_position_clusters(
                blocks, 2 * MOST_ENTRIES_BY_POSITION, self._position_clusters
            )
        self._counted = [blocks]
        check_size(len(self._numbers), len(blocks.cell), self._options)
        return blocks

    def total(self) -> Grouped:
        """Return the groups in the order in which they came."""
        self._flush()
        is_placed, groups = self._options.by in ("window", "sequence"), []
        columns = self._numbers, self._ends.tolist(), self._shifts.tolist()
        for (name, window), end, shift in zip(*columns, strict=True):
            placed = Group(name, name, window * (self._size or 0), end, shift)
            groups.append(placed if is_placed else Group(name, shift=shift))
        return Grouped(groups, self._merge(), np.hstack(self._runs), self._copies)


def _labels_of(regions: Track, *, by_name: bool) -> tuple[Ints, Sequence[str]]:
    """Return the label of each stretch, which is -1 outside all regions, and the labels' names."""
    return (regions.labels, regions.intervals.labels) if by_name else (regions.one_label, [INSIDE])


def _region_name(names: Sequence[str], label: int, *, by_name: bool) -> str:
    if label < 0:
        return REST if by_name else OUTSIDE
    return names[label] if names[label].strip(".") else "unnamed"


def with_covariate(
    grouped: Grouped, covariate: Intervals, regions: Track | None = None, *, by_name: bool = False
) -> Grouped:
    """Return the groups with the covariate's mean over those of their bases that have a value.

    `regions` are those that made the groups, `by_name` or as inside and outside.
    """
    graph, totals = Track.of(covariate), np.zeros((2, len(grouped.groups) + 1))
    # Over each stretch; where intervals overlap, each of them counts.
    known = np.isfinite(covariate.value)
    depths, values = (
        np.cumsum(np.subtract(*(np.bincount(at, own, len(graph.edges)) for at in graph.spans)))
        for own in (known, np.where(known, covariate.value, 0))
    )
    densities = np.array([depths, values * (depths > 0)])
    # Up to the end of each stretch. The first and the last reach without end, and have no value.
    before = np.cumsum(densities * np.pad(np.diff(graph.edges[1:]), 1), axis=1)

    def up_to(places: Ints) -> Floats:
        """The bases with a value, and the sum of their values."""
        at = np.searchsorted(graph.edges, places, "right") - 1
        sums: Floats = before[:, at] - densities[:, at] * (graph.edges[at + 1] - places)
        return sums

    spans = _spans_of_regions(grouped, regions, by_name) if regions else _spans_of_groups(grouped)
    numbers = {name: covariate.number_of(name) for name in spans}
    if max(numbers.values()) < 0:
        raise covariate.no_match(spans)
    for name, (owners, starts, ends) in spans.items():
        origin = numbers[name] * APART
        np.add.at(totals.T, owners, (up_to(origin + ends) - up_to(origin + starts)).T)
    means = [float(f"{total / bases:.9g}") if bases else None for bases, total in totals.T[:-1]]
    groups = [each._replace(covariate=m) for each, m in zip(grouped.groups, means, strict=True)]
    return replace(grouped, groups=groups)


def _spans_of_groups(grouped: Grouped) -> dict[str, Ints]:
    """By sequence, three rows: the groups, and where each starts and ends."""
    rows = defaultdict(list)
    for number, group in enumerate(grouped.groups):
        rows[str(group.sequence)].append((number, group.start, group.end))
    return {name: np.array(own).T for name, own in rows.items()}


def _spans_of_regions(grouped: Grouped, regions: Track, by_name: bool) -> dict[str, Ints]:
    """Likewise, with -1 for the regions that have no sites."""
    numbers = {group.name: number for number, group in enumerate(grouped.groups)}
    labels, known = _labels_of(regions, by_name=by_name)
    names = [_region_name(known, k, by_name=by_name) for k in (*range(len(known)), -1)]
    owners, spans = np.array([numbers.get(name, -1) for name in names])[labels], {}
    for number, name in enumerate(regions.intervals.sequences):
        first, stop = np.searchsorted(regions.edges, np.array([number, number + 1]) * APART)
        edges = np.concatenate([[0], regions.edges[first:stop] - number * APART, [APART // 2]])
        spans[name] = np.array([owners[first - 1 : stop], edges[:-1], edges[1:]])
    return spans
