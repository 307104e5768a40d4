# cython: boundscheck=True, wraparound=False
# mypy: disable-error-code="valid-type, untyped-decorator, no-any-return"
"""Where in the genome each site lies, and the filters that go by that.

The *guide* is the row whose coordinates are used: the daughter's, unless another is named.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import cython
import numpy as np
from numpy.typing import NDArray

from dinucfit.core.arrays import Bools, Ints, views
from dinucfit.core.bases import opposite_cells
from dinucfit.core.counting.sites import FATES, Sites
from dinucfit.core.counts import CELLS
from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.formats.intervals import LONGEST_SEQUENCE, Intervals
from dinucfit.core.naming import unknown_name
from dinucfit.core.options import Options
from dinucfit.core.records.batch import ANCESTOR, MOST_ROW_NAMES, Batch, Notes
from dinucfit.core.records.letters import CODES
from dinucfit.core.records.roles import answers_to, roles_of

Text: Any = cython.typedef(cython.const[cython.uchar][::1])
Numbers: Any = cython.typedef(cython.longlong[::1])
Table: Any = cython.typedef(cython.longlong[:, ::1])
Index: Any = cython.typedef(cython.longlong)

# All sequences lie on one line, so far apart.
APART = 2 * LONGEST_SEQUENCE


def guide_of(batch: Batch, options: Options, file: str) -> Batch:
    """The guide's rows alone."""
    name, roles = options.coordinates or "daughter", roles_of(options)
    if batch.species:
        row = 0
    elif batch.has_guide or name in roles:
        row = len(roles) if batch.has_guide else roles.index(name)
    else:
        answering = [bool(names.where(partial(answers_to, name)).all()) for names in batch.names]
        if not any(answering):
            raise unknown_name("row in every record", name, roles, code="unknown_name", file=file)
        row = answering.index(True)
    if batch.mirrored and batch.reverse[row].any():
        raise InputError(
            "AXT does not tell where on the query a minus-strand record lies. If the intervals are "
            f"on the target, set coordinates to {roles[1 - row]}. Else give the alignments as MAF.",
            code="option_not_applicable",
            file=file,
        )
    return batch.rows(slice(row, row + 1))


def _locate(
    letters: Text,
    codes: Text,
    records: Table,
    positions: Numbers,
    bounds: Numbers,
    state: Numbers,
    places: Numbers,
) -> None:
    """Walk along the ancestor. A site gets twice its coordinate, plus 1 if it is soft-masked.

    `state` has the bases that earlier slices of a record have passed in the two rows, and the last
    two places, whose sites come only now.
    """
    record: Index
    site: Index
    at: Index
    position: Index
    coordinate: Index
    direction: Index
    last: Index
    before: Index
    has_base: Index
    letter: cython.uchar
    with cython.nogil:
        for record in range(records.shape[1]):
            site, direction, last, before = bounds[record], records[4, record], state[2], state[3]
            position, coordinate = records[5, record] + state[0], records[6, record] + state[1]
            while site < bounds[record + 1] and positions[site] <= position:
                places[site] = last if positions[site] == position else before
                site += 1
            at = records[0, record] - 1 if records[3, record] < 0 else 0
            while 0 <= at < records[0, record]:
                letter = letters[records[2, record] + at]
                has_base = not codes[letter] & 8
                coordinate += direction * has_base
                if not codes[letters[records[1, record] + at]] & 8:
                    # Where the guide has a gap, the site goes with the base before it.
                    before, last = last, 2 * (coordinate - (direction < 0 and not has_base))
                    last += ord("a") <= letter <= ord("z")
                    position += 1
                    if site < bounds[record + 1] and positions[site] == position:
                        places[site] = last
                        site += 1
                at += records[3, record]
            if records[7, record]:
                state[0], state[1] = position - records[5, record], coordinate - records[6, record]
                state[2], state[3] = last, before


class Locator:
    """Every slice of a record must pass through, in order."""

    def __init__(self) -> None:
        self._state = np.zeros(4, np.int64)

    def locate(self, batch: Batch, guide: Batch, sites: Sites) -> tuple[Ints, Bools]:
        """The guide's coordinate at each site, from 0, and whether its letter is in lower case."""
        descends = guide.reverse[0] ^ batch.reverse[ANCESTOR]
        records = np.array(
            [
                *(batch.lengths, batch.starts[ANCESTOR], guide.starts[0]),
                *(1 - 2 * batch.reverse[ANCESTOR], 1 - 2 * descends, batch.low[ANCESTOR] - 1),
                np.where(descends, guide.high[0], guide.low[0] - 2),
                np.full(len(batch), batch.unfinished),
            ]
        )
        places = np.empty(len(sites.cells), np.int64)
        _locate(
            *views(batch.letters, CODES, records, sites.positions, sites.bounds),
            *views(self._state, places),
        )
        if not batch.unfinished:
            self._state[:] = 0
        return places >> 1, (places & 1).astype(bool)

    def turn(self, batch: Batch, sites: Sites, is_turned: Bools) -> NDArray[np.int32]:
        """Return the sites' cells, with some of them as the other strand has them."""
        opposite = opposite_cells(is_trio=len(batch.starts) == 3)
        return np.where(is_turned, opposite[sites.cells], sites.cells)


def _look_up(
    edges: Numbers, values: Numbers, records: Table, bounds: Numbers, places: Numbers, out: Numbers
) -> None:
    """`records` has the origin of each record's sequence, and a stretch to start the search at."""
    record: Index
    site: Index
    place: Index
    stretch: Index
    with cython.nogil:
        for record in range(records.shape[1]):
            stretch = records[1, record]
            for site in range(bounds[record], bounds[record + 1]):
                place = records[0, record] + places[site]
                while place < edges[stretch]:
                    stretch -= 1
                while place >= edges[stretch + 1]:
                    stretch += 1
                out[site] = values[stretch]


@dataclass(frozen=True)
class Track:
    """Intervals, cut into stretches that do not overlap. Stretch i starts at `edges[i]`."""

    intervals: Intervals
    edges: Ints
    # The stretches of each interval: from the first of these up to the second.
    spans: Ints

    @classmethod
    def of(cls, intervals: Intervals) -> "Track":
        ends = intervals.sequence * APART + np.array([intervals.start, intervals.end])
        edges = np.unique(np.append(ends, [-(2**62), 2**62]))
        return cls(intervals, edges, np.searchsorted(edges, ends))

    def _covered_by(self, chosen: Bools | slice) -> Bools:
        opened, closed = (np.bincount(e, minlength=len(self.edges)) for e in self.spans[:, chosen])
        return np.cumsum(opened - closed) > 0

    @cached_property
    def covered(self) -> Ints:
        return self._covered_by(slice(None)).astype(np.int64)

    @cached_property
    def one_label(self) -> Ints:
        """As `labels`, if all intervals had the same."""
        return self.covered - 1

    @cached_property
    def covered_before(self) -> Ints:
        return np.cumsum(np.append(0, self.covered))

    @cached_property
    def strands(self) -> Ints:
        """1 or -1, and 0 where there is no feature with a strand or there are both."""
        plus, minus = (self._covered_by(self.intervals.strand == sign) for sign in (1, -1))
        return plus.astype(np.int64) - minus

    @cached_property
    def labels(self) -> Ints:
        """That of the shortest interval, or of equal ones the last; -1 outside all."""
        labels, own = np.full(len(self.edges), -1), self.intervals
        order = np.argsort(own.start - own.end, kind="stable")
        for first, stop, label in zip(*self.spans[:, order], own.label[order], strict=True):
            labels[first:stop] = label
        return labels

    def sequences(self, guide: Batch) -> Ints:
        """Of each record, or -1 if the file has no such sequence."""
        names, index = guide.names[0].distinct
        return np.array([self.intervals.number_of(name) for name in names])[index]

    def stretches(self, guide: Batch, sequences: Ints) -> Ints:
        """The first and the last that each record touches."""
        ends = np.array([guide.low[0], guide.high[0]]).clip(0, LONGEST_SEQUENCE) - 1
        return np.searchsorted(self.edges, sequences * APART + ends, "right") - 1

    def at_sites(self, values: Ints, guide: Batch, bounds: Ints, coordinates: Ints) -> Ints:
        """`values` has one for each stretch."""
        sequences, out = self.sequences(guide), np.empty_like(coordinates)
        records = np.array([sequences * APART, self.stretches(guide, sequences)[0]])
        coordinates = coordinates.clip(-1, LONGEST_SEQUENCE)
        _look_up(*views(self.edges, values, records, bounds, coordinates, out))
        return out


class Places(NamedTuple):
    """Of the sites that a filter has kept."""

    coordinates: Ints
    # Under `feature_strand`: which were turned to the other strand.
    is_turned: Bools | None


@dataclass(frozen=True)
class SiteFilter:
    """`tracks` has those of the options `regions` and `exclude`, by that name."""

    options: Options
    tracks: dict[str, Track]

    def __post_init__(self) -> None:
        if self.options.coordinates and not (self or self.options.by):
            raise OptionError("Nothing uses coordinates here. Leave it out.", option="coordinates")
        regions = self.tracks.get("regions")
        if self.options.feature_strand and not (regions and regions.intervals.strand.any()):
            raise InputError(
                "feature_strand needs regions with a strand: a GFF file, or a BED file with + or - "
                "in its sixth column.",
                code="option_not_applicable",
                file=regions.intervals.file if regions else None,
            )

    @property
    def filters(self) -> dict[str, Track]:
        """Regions that make the groups leave nothing out."""
        labels = "regions" if self.options.groups_by_regions else None
        return {role: track for role, track in self.tracks.items() if role != labels}

    def __bool__(self) -> bool:
        return bool(self.tracks or self.options.soft_masked)

    def keep_records(self, batch: Batch, notes: Notes, file: str, is_located: bool) -> Batch:
        """Leave out the records that lie wholly in what is not wanted, and note the names."""
        guide, kept = guide_of(batch, self.options, file), np.ones(len(batch), bool)
        if len(notes.sequences) < MOST_ROW_NAMES:
            notes.sequences.update(dict.fromkeys(guide.names[0].distinct[0]))
        for role, track in self.tracks.items():
            sequences = track.sequences(guide)
            if (sequences >= 0).any():
                notes.found.add(role)
            if is_located and role in self.filters:
                first, last = track.stretches(guide, sequences)
                covered = track.covered_before[last + 1] - track.covered_before[first]
                kept &= covered > 0 if role == "regions" else covered <= last - first
        return notes.keep(batch, kept, "filter")

    def check_names(self, notes: Notes) -> None:
        for role, track in self.tracks.items():
            if notes.sequences and role not in notes.found:
                raise track.intervals.no_match(notes.sequences)

    def keep_sites(
        self, batch: Batch, guide: Batch, sites: Sites, locator: Locator, bins: Ints, rows: Ints
    ) -> tuple[Sites, Places]:
        """Also moves the others, in each record's one of the `rows` of `bins`, to the filtered."""
        options, (cells, positions, bounds) = self.options, sites
        coordinates, is_lower = locator.locate(batch, guide, sites)
        kept = np.ones(len(cells), bool)
        if options.soft_masked:
            kept = is_lower == (options.soft_masked == "only")
        for role, track in self.filters.items():
            inside = track.at_sites(track.covered, guide, bounds, coordinates) > 0
            kept &= inside == (role == "regions")
        turned, sizes, is_turned = cells, np.diff(bounds), None
        if options.feature_strand:
            track = self.tracks["regions"]
            strands = track.at_sites(track.strands, guide, bounds, coordinates)
            kept &= strands != 0
            descends = np.repeat(guide.reverse[0] ^ batch.reverse[ANCESTOR], sizes)
            is_turned = (strands < 0) ^ descends
            turned = locator.turn(batch, sites, is_turned)

        moved = np.flatnonzero(~kept | (turned != cells))
        own = np.repeat(rows, sizes)[moved]
        old, new = cells[moved], turned[moved]
        if options.infers_ancestor:
            old = new = np.full_like(old, CELLS)
        np.subtract.at(bins, (own, old), 1)
        np.add.at(bins, (own, np.where(kept[moved], new, CELLS + FATES.index("filter"))), 1)
        chosen = np.flatnonzero(kept)
        sites = Sites(turned[chosen], positions[chosen], np.searchsorted(chosen, bounds))
        return sites, Places(coordinates[chosen], None if is_turned is None else is_turned[chosen])
