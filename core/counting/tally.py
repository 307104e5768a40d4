"""Counts the batches of one reading."""

import numpy as np

from dinucfit.core.arrays import Bools, Ints
from dinucfit.core.counting.columns import Classifier, Columns, pieces_of
from dinucfit.core.counting.family_tables import FamilyTables
from dinucfit.core.counting.profiles import LONGEST_ANCESTOR, Profiles
from dinucfit.core.counting.summary import UNLISTED, Summary
from dinucfit.core.counting.suspicions import RoleSample
from dinucfit.core.counting.units import MOST_UNITS, BlockCounter, UnitCounter, unit_of_copy
from dinucfit.core.counts import CELLS
from dinucfit.core.errors import InputError
from dinucfit.core.formats.readings import LOCATED, Kind, Reading
from dinucfit.core.io.members import over_limit
from dinucfit.core.options import Options
from dinucfit.core.records.batch import ANCESTOR, DAUGHTER, Batch
from dinucfit.core.records.names import Names
from dinucfit.core.records.roles import family_and_class
from dinucfit.core.sources import ReadLimits

_ARTIFICIAL_CLASSES = ("simple_repeat", "low_complexity")
# A genome's scaffolds are no families, and a table for each would fill the memory.
_MOST_LISTED = 2500
_PROFILE_ENTRIES_KEPT = 300_000


def is_simple_repeat(batch: Batch) -> Bools:
    """Such records have an artificial consensus."""
    return batch.names[ANCESTOR].where(
        lambda label: label.partition("#")[2].lower().startswith(_ARTIFICIAL_CLASSES)
    )


def wanted_family(options: Options) -> str | None:
    return family_and_class(options.family)[0] if options.family else None


def lists_all(families: int, kinds: set[Kind], options: Options, limits: ReadLimits) -> bool:
    """Whether so many families are listed one by one. Where they must be, too many are refused."""
    if "repeats" not in kinds and not options.all_families:
        return families <= min(_MOST_LISTED, limits.families or _MOST_LISTED)
    if limits.families is not None and families > limits.families:
        raise over_limit(f"{limits.families:,} families")
    return True


class Tally:
    def __init__(self, reading: Reading, options: Options, limits: ReadLimits) -> None:
        self._reading, self._options, self._limits = reading, options, limits
        self._summary = Summary()
        self._facts = self._summary.facts
        self._wanted = wanted_family(options)
        self._tables = FamilyTables()
        self._numbers = self._tables.numbers
        self._classifier = Classifier()
        self._profiles = Profiles()
        self._units = UnitCounter() if options.resample != "site" else None
        self._blocks = BlockCounter()
        self._sample = RoleSample()
        self._filtered_columns = 0

    def add(self, batch: Batch) -> None:
        self._facts.records += 0 if batch.unfinished else len(batch)
        if self._options.outgroup:
            self._add_trios(batch)
            return
        simple = is_simple_repeat(batch)
        self._facts.simple_columns += int(batch.lengths[simple].sum())
        if simple.all():
            return
        batch = batch.select(~simple)
        if self._reading.format in LOCATED:
            self._summary.coverage.add(batch.loci(DAUGHTER))
            self._sample.add(batch)
        batch.orient()
        for piece in pieces_of(batch):
            self._add_pairs(piece)

    def leave_out(self, batch: Batch, unwanted: Bools) -> Batch:
        """Account for the unwanted records, and return the others."""
        self._facts.records += int(unwanted.sum())
        self._filtered_columns += int(batch.lengths[unwanted].sum())
        return batch.select(~unwanted)

    def _add_trios(self, batch: Batch) -> None:
        batch.orient()
        unlisted = self._tables.number(UNLISTED)
        for piece in pieces_of(batch):
            columns = self._classifier.classify(piece)
            self._tables.add_fates(columns, unlisted)
            self._blocks.append(columns.trio_cells())

    def _add_pairs(self, batch: Batch) -> None:
        labels, label_of_record = batch.names[ANCESTOR].distinct
        present = [self._family_number(label) for label in labels]
        families = np.array(present)[label_of_record]
        unplaced = batch.reverse[ANCESTOR] & batch.mirrored
        if unplaced.any() and (self._options.positions or self._options.resample == "position"):
            raise InputError(
                "AXT does not tell where on the query a minus-strand record lies, so with the "
                "query as the ancestor there are no positions. Align with the ancestor as the "
                "target, or give the alignments as MAF.",
                code="option_not_applicable",
                file=self._reading.members[0].name,
            )
        columns = self._classifier.classify(batch)
        if span := self._options.position_range:
            columns = columns.within(*span)
        self._tables.add(columns, present, label_of_record, finished=not batch.unfinished)

        if followed := self._followed(present):
            too_long = unplaced | (batch.high[ANCESTOR] > LONGEST_ANCESTOR)
            self._profiles.rule_out(set(families[too_long].tolist()))
            self._profiles.add(columns, families, followed)
        if self._units:
            self._add_units(self._units, batch, columns, families)

    def _followed(self, present: list[int]) -> list[int]:
        """The families here that may turn out to be the one ancestor that is analyzed."""
        if self._wanted:
            return [number for number in present if number == self._numbers.get(self._wanted)][:1]
        pooled = self._options.pool or self._reading.kind != "repeats"
        return [] if pooled and len(self._numbers) > 1 else list(dict.fromkeys(present))

    def _add_units(
        self, counter: UnitCounter, batch: Batch, columns: Columns, families: Ints
    ) -> None:
        counted = np.ones(len(batch), bool)
        if self._wanted:
            counted = families == self._numbers.get(self._wanted)
        chosen = columns.is_site & np.repeat(counted, columns.lengths)
        cells = columns.bins[chosen]
        if self._options.resample == "position":
            labels, index = batch.names[ANCESTOR].distinct
            keys = Names.of([family_and_class(label)[0].encode() for label in labels]).keys
            offsets = np.repeat((keys % MOST_UNITS).astype(np.int64)[index], columns.lengths)
            counter.add((offsets + columns.positions)[chosen] % MOST_UNITS, cells)
            return
        ordinals = self._facts.unit_records + np.cumsum(counted) - 1
        counter.add(np.repeat(unit_of_copy(ordinals), columns.lengths)[chosen], cells)
        self._facts.unit_records += int(counted.sum()) * (not batch.unfinished)
        spans = (batch.high - batch.low + 1)[ANCESTOR, counted]
        self._facts.longest_record = int(spans.max(initial=self._facts.longest_record))
        if batch.stacked:
            self._blocks.add(columns.positions[chosen] - 1, cells)
        else:
            self._blocks.append(cells)

    def _family_number(self, label: str) -> int:
        name, repeat_class = family_and_class(label)
        if name not in self._numbers and name != self._wanted:
            families, kinds = len(self._numbers) + 1, {self._reading.kind}
            if not lists_all(families, kinds, self._options, self._limits):
                return self._tables.number(UNLISTED)
        if repeat_class:
            self._facts.classes.setdefault(name, repeat_class)
        return self._tables.number(name)

    def summary(self) -> Summary:
        summary, facts = self._summary, self._facts
        facts.kinds = {self._reading.kind}
        facts.notes = self._reading.notes
        facts.notes.filtered_columns += self._filtered_columns
        for name, number in self._numbers.items():
            summary.tables[name] = self._tables.bins(name)
            facts.copies[name] = self._tables.copies(name)
            if number in self._profiles.impossible:
                facts.without_profile.add(name)
        self._keep_profiles()
        summary.units = self._units.total() if self._units else summary.units
        summary.blocks = self._blocks.total()
        if suspicion := self._sample.suspicion(self._reading, self._options):
            facts.suspicions.append((suspicion, facts.records))
        return summary

    def _keep_profiles(self) -> None:
        """Those of the largest families. One that is missed is counted again if it is needed."""
        sites = {name: int(table[:CELLS].sum()) for name, table in self._summary.tables.items()}
        entries = 0
        for name in sorted(sites, key=lambda name: (-sites[name], name)):
            number = self._numbers[name]
            profile = self._profiles.total(number) if self._followed([number]) else None
            if profile is not None:
                self._summary.profiles[name] = profile
                entries += profile.shape[1]
                if entries > _PROFILE_ENTRIES_KEPT:
                    return
