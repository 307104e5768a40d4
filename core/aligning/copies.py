"""The copies to align, from FASTA or cut from a genome, and the account of those that cannot be."""

import re
from array import array
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from dinucfit.core.aligning.fragments import Copy
from dinucfit.core.aligning.inputs import Unaligned
from dinucfit.core.errors import InputError
from dinucfit.core.formats.annotation import Feature, is_repeat_class, read_features
from dinucfit.core.formats.library import Labels, Part
from dinucfit.core.formats.reference import Reference
from dinucfit.core.io.members import Meter
from dinucfit.core.naming import listed, unknown_name
from dinucfit.core.planning import Plan, PlannedFile
from dinucfit.core.records.alignment import other_strand
from dinucfit.core.records.roles import LONGEST_CONSENSUS
from dinucfit.core.result.base import Notice

# As bedtools, samtools and Dfam name what they cut out.
_PLACE = re.compile(r"(?:.*::)?(.+):(\d{1,11})-(\d{1,11})(?:(\(-\)|/rc|_-)|\([+.]?\)|_\+)?")
_MOST_FEATURES = 20_000_000
_LONGEST_COPY = 10 * LONGEST_CONSENSUS
_GAPS_TO_N = bytes.maketrans(b"-.~", b"NNN")

# EDTA names an element that is not in its library by its place. Others number their repeats.
_NO_FAMILY = re.compile(r"|\d+|.+:\d+(\.\.|-)\d+.*|(?i:na|none|repeat(_region)?|te)")
_COPY_NUMBER = re.compile(r"_(dup)?\d+$")


@dataclass
class Account:
    """By the field of `Dropped`, the copies and their bases."""

    copies: Counter[str] = field(default_factory=Counter)
    bases: Counter[str] = field(default_factory=Counter)
    warnings: list[Notice] = field(default_factory=list)
    # What shows that the genome is not the table's: the table's side, and the genome's.
    misfit: tuple[str, str] | None = None
    # How many of a table's copies have no family's name, and so get the best consensus.
    unnamed: int = 0
    # The class that the table gives, for each consensus to which the library gives none.
    classes: dict[str, str] = field(default_factory=dict)

    def add(self, reason: str, bases: int) -> None:
        self.copies[reason] += 1
        self.bases[reason] += bases


def copies_in_fasta(unaligned: Unaligned, own: Sequence[str]) -> Iterator[tuple[Labels, Copy]]:
    """Yield each copy with the label of its file's `own` consensus. Where the files have none, it
    gets no labels, which stands for the whole library.

    A name such as `chr1:100-400(-)` places a copy in the genome, if its length agrees.
    """
    number, seen = 0, set()
    for file, fasta in enumerate(unaligned.copies):
        for row in fasta.rows:
            name, letters, start = fasta.spool.names.spell(row), fasta.letters(row), 0
            number += 1
            place = _PLACE.fullmatch(name)
            low, high = sorted((int(place[2]), int(place[3]))) if place else (0, -1)
            # Its start may count from 0 or from 1.
            if place and high - len(letters) in (low, max(low - 1, 0)):
                name, start = place[1].replace(":", "."), high - len(letters)
                letters = other_strand(letters) if place[4] or low < int(place[2]) else letters
            elif name in seen:
                name = f"{name[:400]}_{number}"
            else:
                seen.add(name)
            yield tuple(own[file : file + 1]), Copy(file, number, name, start, 0, letters)


def copies_in_genome(
    plan: Plan, genome: Reference, meter: Meter, account: Account
) -> Iterator[tuple[Labels, Copy]]:
    """Yield the tables' copies family by family, each with the labels that it may stem from.

    The tables are read and checked whole before the first copy comes. Their strand is not needed,
    since both are tried.
    """
    file, table = plan.data[0].name, _Table(plan, genome, account)
    for each in plan.data:
        table.read(each, meter)
    names, numbers = list(table.sequences), [own for _, own in table.sequences.values()]
    if not names:
        raise InputError("The table lists no repeats.", code="empty_file", file=file)
    # A single sequence on each side is the same one, whatever its names.
    numbers = [0] if len(names) == len(genome.sequences) == 1 else numbers
    if max(numbers) < 0:
        raise genome.no_match(names, file)
    table.check_families()

    features, kinds = np.frombuffer(table.rows, np.int64).reshape(-1, 5), list(table.kinds)
    for row in np.argsort(features[:, 0], kind="stable"):
        kind, number, place, start, end = features[row].tolist()
        name, own = names[place], numbers[place]
        if own < 0:
            account.add("no_sequence", end - start)
        elif end > genome.lengths[own]:
            raise genome.misfit(f"A repeat ends at {name}:{end:,}", _length(genome, own), file)
        elif end - start > _LONGEST_COPY:
            account.add("unaligned", end - start)
        else:
            meter.add(file, decompressed=end - start)
            letters = genome.read(own, start, end).translate(_GAPS_TO_N)
            origin, rest = bisect_left(table.before, number) - 1, genome.lengths[own] - end
            account.unnamed += not kinds[kind]
            yield kinds[kind], Copy(origin, number, name, start, rest, letters)
    if lost := account.copies["no_sequence"]:
        unknown = [name for name, own in zip(names, numbers, strict=True) if own < 0]
        message = f"{genome.no_match(unknown, file)} The {lost:,} repeats on them were left out."
        account.warnings.append(Notice(code="sequences_missing", message=message))


def _length(genome: Reference, sequence: int) -> str:
    return f"{genome.sequences[sequence]} has {genome.lengths[sequence]:,} bases"


class _Table:
    """The repeats of all tables, held against the genome and the library."""

    def __init__(self, plan: Plan, genome: Reference, account: Account) -> None:
        assert plan.library
        self._plan, self._library, self._genome, self._account = plan, plan.library, genome, account
        self._labels = lru_cache(maxsize=1 << 16)(self._find_labels)
        # By name: its number here, and its number in the genome or -1.
        self.sequences: dict[str, tuple[int, int]] = {}
        # Numbers the sets of labels that copies may stem from.
        self.kinds: dict[Labels, int] = {}
        # For each repeat to align: its kind, its number, its sequence, its start and its end.
        self.rows = array("q")
        # For each table, the number of repeats in those before it.
        self.before: list[int] = []
        self._repeats = 0
        # The families that the library lacks, and their copies.
        self._absent: Counter[str] = Counter()

    def read(self, file: PlannedFile, meter: Meter) -> None:
        account = self._account
        self.before.append(self._repeats)
        with file.opened(meter) as member:
            for feature in read_features(member, str(file.format)):
                self._repeats += 1
                if self._repeats > _MOST_FEATURES:
                    message = f"It has over {_MOST_FEATURES:,} repeats. Give a part at a time."
                    raise InputError(message, code="too_large", file=file.name)
                sequence = self._place(feature, file.name)
                labels = self._labels(feature.name or feature.id, feature.part, not feature.name)
                if feature.is_simple:
                    account.add("simple_repeat", feature.end - feature.start)
                elif labels is None:
                    account.add("no_consensus", feature.end - feature.start)
                    self._absent[feature.name] += 1
                else:
                    kind = self.kinds.setdefault(labels, len(self.kinds))
                    self.rows.extend((kind, self._repeats, sequence, feature.start, feature.end))
                    for label in labels if feature.repeat_class else ():
                        if "#" not in label:
                            account.classes.setdefault(label, feature.repeat_class)

    def _place(self, feature: Feature, file: str) -> int:
        """Return the number of the feature's sequence, and see that it fits the genome's."""
        genome, name = self._genome, feature.sequence
        if name not in self.sequences:
            self.sequences[name] = len(self.sequences), genome.number_of(name)
        number, own = self.sequences[name]
        if own >= 0 and feature.end > genome.lengths[own]:
            theirs = f"A repeat ends at {name}:{feature.end:,}"
            raise genome.misfit(theirs, _length(genome, own), file, feature.line)
        is_other = own >= 0 and feature.length not in (None, genome.lengths[own])
        if is_other and not self._account.misfit:
            self._account.misfit = f"{name} has {feature.length:,} bases", _length(genome, own)
        return number

    def _find_labels(self, name: str, part: Part, is_id: bool) -> Labels | None:
        """Return what a copy may stem from: some labels; no labels, for the whole library, where
        its name is not a family's; or None where the library lacks its family."""
        library = self._library
        labels = library.labels_for(name, part)
        if is_id and not labels:
            labels = library.labels_for(_COPY_NUMBER.sub("", name), part)
        is_class = is_repeat_class(name) or library.has_class(name)
        # An intact element may be named after one part, while another family stands for the other.
        return labels if labels or is_id or part or is_class or _NO_FAMILY.fullmatch(name) else None

    def check_families(self) -> None:
        """Refuse or warn where the library lacks the table's families, or the table `family`."""
        absent, options, table = self._absent, self._plan.options, self._plan.data[0].name
        names = listed([family for family, _ in absent.most_common()])
        if absent and not any(self.kinds) and absent.total() > len(self.rows) // 5:
            raise InputError(
                f"None of its families ({names}) is in {options.library} "
                f"({listed(self._library.names)}). Give the library that the table was made with. "
                "If these are no families' names, take them out of the table, and each copy gets "
                "its best consensus.",
                code="unmatched_names",
                file=table,
                option="library",
            )
        used = sorted({label.partition("#")[0] for labels in self.kinds for label in labels})
        family = options.family
        if family and () not in self.kinds and family.partition("#")[0] not in used:
            raise unknown_name("family", family, used, code="unknown_family", option="family")
        if absent:
            message = (
                f"{options.library} lacks {len(absent):,} of the families in {table} ({names}), so "
                f"their {absent.total():,} copies were left out. For those, give the library that "
                "the table was made with."
            )
            self._account.warnings.append(Notice(code="families_missing", message=message))
