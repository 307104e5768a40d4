"""From the records of one file to its summary, and the sum of summaries."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from dinucfit.core.arrays import Bools, Ints
from dinucfit.core.copies import TURNED, Copies
from dinucfit.core.counting.copies import ChangePairs, CopyKeeper
from dinucfit.core.counting.groups import GroupTally
from dinucfit.core.counting.overlaps import Coverage
from dinucfit.core.counting.regions import Locator, SiteFilter, guide_of
from dinucfit.core.counting.sites import BINS, Classifier, GroupCounter, Sites, in_slices
from dinucfit.core.counting.units import (
    MOST_UNITS,
    BlockCounter,
    Blocks,
    Profiles,
    unit_of_copy,
)
from dinucfit.core.counting.warnings import RoleSample
from dinucfit.core.counting.windows import WindowClassifier, WindowCounts
from dinucfit.core.counts import Grouped, Groups
from dinucfit.core.errors import InputError
from dinucfit.core.formats.reading import RecordStream
from dinucfit.core.grouped import MOST_GROUPS, grouped_by_family, join
from dinucfit.core.io.members import over_limit
from dinucfit.core.options import Options
from dinucfit.core.records.batch import ANCESTOR, DAUGHTER, Batch, Kind, Notes
from dinucfit.core.records.names import Names
from dinucfit.core.records.roles import LONGEST_CONSENSUS, family_and_class
from dinucfit.core.result.base import Notice
from dinucfit.core.result.input import InputFile
from dinucfit.core.sources import ReadLimits

# Holds the records of families that are not listed.
UNLISTED = ""
# A genome's scaffolds are no families, and a table for each would fill the memory.
_MOST_LISTED = 2500


@dataclass
class Summary:
    """What counting one or more files comes to, before a family is chosen."""

    files: list[InputFile] = field(default_factory=list)
    # The name and the checksum of each source, which may be an archive of several files.
    checksums: list[tuple[str, str]] = field(default_factory=list)
    decompressed: int = 0
    members: int = 0
    kinds: set[Kind] = field(default_factory=set)
    notes: Notes = field(default_factory=Notes)
    # Each with the records of the file that it is about.
    role_warnings: list[tuple[Notice, int]] = field(default_factory=list)
    coverage: Coverage = field(default_factory=Coverage)

    # The records that were not left out whole, their columns, and those by family and bin.
    records: int = 0
    columns: int = 0
    bins: Groups = field(default_factory=Groups)
    classes: dict[str, str] = field(default_factory=dict)
    copies: Counter[str] = field(default_factory=Counter)
    profiles: dict[str, Groups] = field(default_factory=dict)
    without_profile: set[str] = field(default_factory=set)
    change_pairs: Counter[str] = field(default_factory=Counter)
    # Some record's ancestor is too long for a consensus, or is numbered from its far end.
    has_long_ancestor: bool = False
    has_unplaced: bool = False
    # For the robust method.
    kept: list[Copies] = field(default_factory=list)
    # Under the option `by`, one for each file.
    grouped: list[Grouped] = field(default_factory=list)
    # The same by family, where `all_families` needs their blocks.
    family_blocks: list[Grouped] = field(default_factory=list)
    # The furthest position on each family's ancestor.
    reach: Counter[str] = field(default_factory=Counter)

    # What `resample` draws; the records that it made units of, and the longest of them.
    units: Groups = field(default_factory=Groups)
    blocks: Blocks = field(default_factory=Blocks)
    unit_records: int = 0
    longest_record: int = 0
    # On a tree.
    windows: WindowCounts = field(default_factory=WindowCounts)

    def add(self, later: "Summary", options: Options, limits: ReadLimits) -> None:
        """Add the summary of the files that come next."""
        self.files += later.files
        self.checksums += later.checksums
        self.decompressed += later.decompressed
        self.members += later.members
        self.kinds |= later.kinds
        self.notes.add(later.notes)
        self.role_warnings += later.role_warnings
        self.coverage.add(later.coverage.loci(), later.coverage.halvings)

        known = set(self.bins.names)
        for name in later.bins.names:
            earlier = self.profiles.pop(name, None) if name in known else Groups()
            if earlier and name in later.profiles:
                self.profiles[name] = earlier + later.profiles[name]
        self.without_profile |= later.without_profile
        self.change_pairs.update(later.change_pairs)
        self.has_long_ancestor |= later.has_long_ancestor
        self.has_unplaced |= later.has_unplaced
        self.kept += later.kept
        self.grouped += later.grouped
        if sum(len(each.groups) for each in self.grouped) > MOST_GROUPS:
            self.grouped = [join(self.grouped, options)]
        self.family_blocks += later.family_blocks
        self.reach |= later.reach
        self.windows.extend(later.windows)
        self.records += later.records
        self.columns += later.columns
        self.bins += later.bins
        self.classes = later.classes | self.classes
        self.copies.update(later.copies)
        names = self.bins.names
        if UNLISTED in names or not _lists_all(len(names), self.kinds, options, limits):
            self._stop_listing(_wanted_family(options))

        # The units of a later file go on where the earlier ones ended.
        shift = self.unit_records * (options.resample == "copy")
        self.units += later.units.regroup((later.units.group + shift) % MOST_UNITS)
        self.blocks = self.blocks.followed_by(later.blocks) if self.blocks.length else later.blocks
        self.unit_records += later.unit_records
        self.longest_record = max(self.longest_record, later.longest_record)

    def _stop_listing(self, but: str | None) -> None:
        bins, kept = self.bins, [name for name in self.bins.names if name == but]
        is_kept = np.array([name == but for name in bins.names], np.int64)
        self.bins = Groups.of(is_kept[bins.group], bins.cell, bins.count, [UNLISTED, *kept])
        self.profiles = {name: self.profiles[name] for name in kept if name in self.profiles}


def no_positions(file: str | None) -> InputError:
    return InputError(
        "AXT does not tell where on the query a minus-strand record lies, so with the query as "
        "the ancestor there are no positions. Align with the ancestor as the target, or give the "
        "alignments as MAF.",
        code="option_not_applicable",
        file=file,
    )


def _wanted_family(options: Options) -> str | None:
    return family_and_class(options.family)[0] if options.family else None


def _lists_all(families: int, kinds: set[Kind], options: Options, limits: ReadLimits) -> bool:
    """Whether so many families are listed one by one. Where they must be, too many are refused."""
    if "repeats" not in kinds and not options.all_families:
        return families <= min(_MOST_LISTED, limits.families or _MOST_LISTED)
    if limits.families is not None and families > limits.families:
        raise over_limit(f"{limits.families:,} families")
    return True


class Tally:
    """Counts the batches of one stream."""

    def __init__(self, stream: RecordStream, site_filter: SiteFilter, limits: ReadLimits) -> None:
        options = site_filter.options
        self._stream, self._options, self._limits = stream, options, limits
        self._filter, self._locator = site_filter, Locator()
        self._summary = Summary(notes=stream.notes)
        self._wanted = _wanted_family(options)
        self._numbers: dict[str, int] = {}
        self._bins = np.zeros((8, BINS), np.int64)
        self._classifier: Classifier | WindowClassifier = Classifier(options.position_ranges)
        if options.tree:
            self._classifier = self._locator = WindowClassifier()
        self._profiles, self._units, self._blocks = Profiles(), GroupCounter(), BlockCounter()
        self._sample = RoleSample()
        self._pairs, self._keeper = ChangePairs(), CopyKeeper(stream.is_located)
        regions = site_filter.tracks["regions"] if options.groups_by_regions else None
        self._groups = GroupTally(options, regions, stream.members[-1].name)
        self._families: GroupTally | None = None
        has_blocks = options.infers_ancestor or (
            options.method == "robust" and stream.kind != "repeats"
        )
        if options.all_families and has_blocks and options.by != "family":
            self._families = GroupTally(grouped_by_family(options), None, stream.members[-1].name)
        # Under `feature_strand`: which sites of the last batch were turned.
        self._is_turned: Bools | None = None

    def add(self, batch: Batch) -> None:
        self._summary.records += 0 if batch.unfinished else len(batch)
        self._summary.columns += int(batch.lengths.sum())
        if self._stream.is_located and not self._options.infers_ancestor:
            self._summary.coverage.add(batch.loci(DAUGHTER))
            self._sample.add(batch)
        for each in in_slices(batch):
            (self._add_species if self._options.infers_ancestor else self._add_pairs)(each)

    def _classify(self, whole: Batch, rows: Ints) -> tuple[Batch, Sites]:
        """The rows that have a role, and their sites that pass the filter."""
        batch = whole.rows(slice(-1)) if whole.has_guide else whole
        sites = self._classifier.classify(batch, self._bins, rows)
        coordinates = None
        if self._filter or (self._options.tree and (self._options.by or self._families)):
            guide = guide_of(whole, self._options, self._stream.members[0].name)
            sites, (coordinates, self._is_turned) = self._filter.keep_sites(
                batch, guide, sites, self._locator, self._bins, rows
            )
        if self._options.by:
            counted = rows == self._numbers.get(self._wanted) if self._wanted else rows >= 0
            kept = (counted | self._options.all_families) & self._keeps_copies
            by_position = self._may_be_copies and not self._options.infers_ancestor
            self._groups.add(whole, sites, coordinates, counted, kept, by_position=by_position)
        if self._families:
            self._families.add(whole, sites, coordinates, rows >= 0, rows < 0, by_position=False)
        if batch.low[ANCESTOR].min() < 1:
            np.maximum(sites.positions, 1, out=sites.positions)
        return batch, sites

    def _add_species(self, batch: Batch) -> None:
        rows = np.full(len(batch), self._number(UNLISTED))
        _, sites = self._classify(batch, rows)
        if isinstance(self._classifier, WindowClassifier):
            self._summary.windows.append(batch.species, self._classifier.triplets, sites)
        else:
            self._blocks.append(sites, rows >= 0)

    def _add_pairs(self, batch: Batch) -> None:
        options = self._options
        labels, label_of_record = batch.names[ANCESTOR].distinct
        names = [self._family_of(label) for label in labels]
        present = [self._numbers[name] for name in names]
        families = np.array(present)[label_of_record]
        if not batch.unfinished:
            for name, copies in zip(names, np.bincount(label_of_record).tolist(), strict=True):
                self._summary.copies[name] += copies
        unplaced = batch.reverse[ANCESTOR] & batch.mirrored
        if unplaced.any() and (options.positions or options.resample == "position"):
            raise no_positions(self._stream.members[0].name)
        batch, sites = self._classify(batch, families)
        self._pairs.add(sites, families, batch.unfinished)
        too_long = (batch.high[ANCESTOR] > LONGEST_CONSENSUS) | batch.has_margins
        self._summary.has_long_ancestor |= bool(too_long.any())
        if options.by and self._may_be_copies:
            reach = np.zeros(len(names), np.int64)
            np.maximum.at(reach, label_of_record, batch.high[ANCESTOR])
            for name, furthest in zip(names, reach.tolist(), strict=True):
                self._summary.reach[name] = max(self._summary.reach[name], furthest)
        self._summary.has_unplaced |= bool(unplaced.any())

        counted = np.ones(len(batch), bool)
        if self._wanted:
            counted = families == self._numbers.get(self._wanted)
            present = families[counted][:1].tolist()
        elif len(self._numbers) > 1 and (options.pool or self._stream.kind != "repeats"):
            present = []
        if present:
            # Sites that were turned to a feature's strand no longer line up along the ancestor.
            self._profiles.add(
                sites, families, present, unplaced | too_long | options.feature_strand
            )
        if options.method == "robust":
            self._keep(batch, sites, counted | options.all_families)
        if options.method == "robust" or options.resample == "copy":
            self._add_copies(batch, sites, counted)
        if options.resample == "position":
            # Each family's positions start at a unit of its own.
            keys = Names.of([family_and_class(label)[0].encode() for label in labels]).keys
            offsets = (keys % MOST_UNITS).astype(np.int64)[label_of_record]
            units = (np.repeat(offsets, np.diff(sites.bounds)) + sites.positions) % MOST_UNITS
            self._units.add(sites.cells, sites.bounds, counted - 1, units)

    @property
    def _may_be_copies(self) -> bool:
        """Whether the records so far may be copies of short ancestors."""
        return self._stream.kind == "repeats" or not self._summary.has_long_ancestor

    @property
    def _keeps_copies(self) -> bool:
        options = self._options
        return options.method == "robust" and self._may_be_copies and not options.infers_ancestor

    def _keep(self, batch: Batch, sites: Sites, kept: Bools) -> None:
        if self._is_turned is not None:
            cells = self._locator.turn(batch, sites, self._is_turned)
            sites = Sites(cells, sites.positions + TURNED * self._is_turned, sites.bounds)
        if not self._keeps_copies:
            self._summary.kept.clear()
        elif copies := self._keeper.keep(batch, sites, kept):
            self._summary.kept.append(copies)

    def _add_copies(self, batch: Batch, sites: Sites, counted: Bools) -> None:
        """Both as copies and as blocks, since which of them are drawn is known last."""
        summary = self._summary
        if self._options.resample == "copy":
            units = unit_of_copy(summary.unit_records + np.cumsum(counted) - 1)
            self._units.add(sites.cells, sites.bounds, np.where(counted, units, -1))
        summary.unit_records += int(counted.sum()) * (not batch.unfinished)
        spans = (batch.high - batch.low + 1)[ANCESTOR, counted]
        summary.longest_record = int(spans.max(initial=summary.longest_record))
        (self._blocks.overlay if batch.stacked else self._blocks.append)(sites, counted)

    def _family_of(self, label: str) -> str:
        name, repeat_class = family_and_class(label)
        if name not in self._numbers:
            families, kinds = len(self._numbers) + 1, {self._stream.kind}
            if name != self._wanted and not _lists_all(
                families, kinds, self._options, self._limits
            ):
                name, repeat_class = UNLISTED, None
            self._number(name)
        if repeat_class:
            self._summary.classes.setdefault(name, repeat_class)
        return name

    def _number(self, name: str) -> int:
        number = self._numbers.setdefault(name, len(self._numbers))
        if number == len(self._bins):
            # In place, so that thousands of families are never held twice.
            self._bins.resize((number + number // 4, BINS), refcheck=False)
        return number

    def summary(self) -> Summary:
        summary, names = self._summary, list(self._numbers)
        summary.kinds = {self._stream.kind}
        summary.bins = Groups.of_tables(dict(zip(names, self._bins, strict=False)))
        summary.profiles = {names[number]: own for number, own in self._profiles.totals().items()}
        summary.without_profile = {names[number] for number in self._profiles.impossible}
        summary.change_pairs.update(dict(zip(names, self._pairs.by_family.tolist(), strict=False)))
        summary.units, summary.blocks = self._units.total(), self._blocks.total()
        summary.grouped = [self._groups.total()] if self._options.by else []
        summary.family_blocks = [self._families.total()] if self._families else []
        if warning := self._sample.warning(self._stream, self._options):
            summary.role_warnings.append((warning, summary.records))
        return summary
