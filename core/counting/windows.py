"""Counts windows of three columns in any number of species.

A species that lacks a base in one of the columns is missing from the window. A site is the middle
of a window that has two species or more. While counting, a window goes by a hash of 62 bits, which
does not depend on the order of the species or on those that are missing.
"""

import zlib
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from dinucfit.core.arrays import Bools, Codes, Ints
from dinucfit.core.bases import reverse_complement, words
from dinucfit.core.counting.regions import Locator
from dinucfit.core.counting.sites import FATES, Sites
from dinucfit.core.counting.units import width_for
from dinucfit.core.counts import CELLS, MISSING, MOST_TRIPLETS, Groups, TreeCounts
from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.options import Options
from dinucfit.core.records.batch import Batch
from dinucfit.core.records.letters import CODES, GAP, NOT_A_BASE
from dinucfit.core.records.species import check_limit, given_tree
from dinucfit.core.trees import FEWEST_SPECIES

# Distinct windows, summed over the blocks. So many fit a counts file.
_MOST_ENTRIES = 8_000_000
_FEWEST_BLOCKS = 100
_ENTRIES_AT_ONCE = 1_000_000
_OPPOSITE_TRIPLETS = np.array(
    [*(words(3).index(reverse_complement(w)) for w in words(3)), MISSING], np.uint8
)


class WindowClassifier(Locator):
    """Takes the place of both `Classifier` and `Locator`. A site's cell is its window's hash, and
    its position is its place in `triplets`, from 1. Records run along their first row's strand."""

    # [species, site] of the last batch.
    triplets: Codes

    def __init__(self) -> None:
        # Of an unfinished record: its last two columns, their places, and the first row's bases.
        self._carried: tuple[Codes, Ints, int] | None = None

    def classify(self, batch: Batch, bins: Ints, rows: Ints) -> Sites:
        codes, places, records = self._columns(batch)
        fates = dict.fromkeys(FATES, 0)
        is_filled = np.bitwise_and.reduce(codes) & GAP == 0
        fates["gap"], fates["edge"] = int((~is_filled).sum()), int(is_filled.sum())
        codes, passed = codes.compress(is_filled, axis=1), places[-1] // 2 - batch.low[0, 0] + 2
        places, records = places[is_filled], records[is_filled]
        if self._carried:
            codes = np.hstack([self._carried[0], codes])
            places = np.append(self._carried[1], places)
            records = np.append(np.zeros_like(self._carried[1]), records)
        self._carried = (codes[:, -2:], places[-2:], int(passed)) if batch.unfinished else None

        left, middle, right = codes[:, :-2], codes[:, 1:-1], codes[:, 2:]
        is_whole = (left | middle | right) < NOT_A_BASE
        waiting = records[:-2] == records[2:]
        sites = np.flatnonzero(waiting & (is_whole.sum(axis=0, dtype=np.uint8) > 1))
        fates["edge"] -= int(waiting.sum())
        fates["trio_site"], waiting[sites] = len(sites), False
        others = middle[:, waiting]
        with_bases, with_letters = (((others < c).sum(axis=0) > 1).sum() for c in (NOT_A_BASE, GAP))
        fates["next_to_gap_or_ambiguous"], fates["ambiguous"] = (
            with_bases,
            with_letters - with_bases,
        )
        fates["gap"] += others.shape[1] - with_letters
        bins[rows[0], CELLS:] += list(fates.values())

        triplets = np.where(is_whole, left * 16 + middle * 4 + right, np.uint8(MISSING))
        self.triplets, self._places = triplets.take(sites, axis=1), places[sites + 1]
        bounds = np.searchsorted(records[sites + 1], np.arange(len(batch) + 1))
        return Sites(self._window_hashes(batch), np.arange(len(sites)) + 1, bounds)

    def _window_hashes(self, batch: Batch) -> Any:
        """Return the cells, which here take 64 bits."""
        keys = np.zeros(self.triplets.shape[1], np.int64)
        for name, own in zip(batch.species, self.triplets, strict=True):
            keys ^= _hashes(name).take(own)
        return keys

    def turn(self, batch: Batch, sites: Sites, is_turned: Bools) -> Any:
        self.triplets = np.where(is_turned, _OPPOSITE_TRIPLETS[self.triplets], self.triplets)
        return self._window_hashes(batch)

    def _columns(self, batch: Batch) -> tuple[Codes, Ints, Ints]:
        """The codes as [species, column]. For each column its record, and twice its coordinate,
        plus 1 if it is soft-masked."""
        letters, lengths = np.frombuffer(batch.letters, np.uint8), batch.lengths
        records, firsts = np.arange(len(batch)).repeat(lengths), np.cumsum(lengths) - lengths
        at, turned = (
            np.arange(len(records)) - firsts.repeat(lengths),
            batch.reverse[0].repeat(lengths),
        )
        at = np.where(turned, lengths.repeat(lengths) - 1 - at, at)
        rows = np.array([letters.take(own.repeat(lengths) + at) for own in batch.starts])
        codes = CODES[rows] ^ np.uint8(3) * turned
        codes[(batch.high < 0).repeat(lengths, axis=1)] = GAP | NOT_A_BASE
        bases = np.cumsum(codes[0] < GAP)
        before = batch.low[0] - 2 - np.append(0, bases)[firsts]
        before[0] += self._carried[2] if self._carried else 0
        is_lower = (rows[0] >= ord("a")) & (rows[0] <= ord("z"))
        return codes, 2 * (bases + before.repeat(lengths)) + is_lower, records

    def locate(self, batch: Batch, guide: Batch, sites: Sites) -> tuple[Ints, Bools]:
        return self._places >> 1, self._places & 1 > 0


@cache
def _hashes(species: str) -> Ints:
    random = np.random.default_rng([zlib.crc32(species.encode()), *species.encode()[:64]])
    return np.append(random.integers(2**62, size=MISSING), 0)


@dataclass
class WindowCounts:
    """A block goes by its first site, and a cell is a hash."""

    # Each with its species, its hashes, and their windows as [species, window].
    known: list[tuple[tuple[str, ...], Ints, Codes]] = field(default_factory=list)
    blocks: list[Groups] = field(default_factory=list)
    length: int = 0
    least_width: int = 1

    def append(self, species: tuple[str, ...], triplets: Codes, sites: Sites) -> None:
        keys, firsts, cells = np.unique(sites.cells, return_index=True, return_inverse=True)
        hashes = keys.astype(np.int64)
        self.known.append((species, hashes, triplets[:, sites.positions[firsts] - 1]))
        start, self.length = self.length, self.length + len(cells)
        width = self._width
        entries, counts = np.unique(
            np.arange(start, self.length) // width << 32 | cells, return_counts=True
        )
        self.blocks.append(Groups((entries >> 32) * width, hashes[entries & 2**32 - 1], counts))
        self._merge_if_many()

    def extend(self, later: "WindowCounts") -> None:
        self.known += later.known
        self.blocks += [replace(each, group=each.group + self.length) for each in later.blocks]
        self.length += later.length
        self.least_width = max(self.least_width, later.least_width)
        self._merge_if_many()

    @property
    def _width(self) -> int:
        return max(width_for(self.length), self.least_width)

    def _merge_if_many(self) -> None:
        sizes = [len(each.cell) for each in self.blocks]
        if sum(sizes[1:]) > _ENTRIES_AT_ONCE + sum(sizes[:1]) // 2:
            self._merge()

    def _merge(self) -> None:
        species = tuple(dict.fromkeys(name for names, _, _ in self.known for name in names))
        check_limit(species)
        keys = np.unique(np.concatenate([hashes for _, hashes, _ in self.known]))
        if len(keys) * len(species) > MOST_TRIPLETS:
            raise _too_many_windows()
        triplets = np.full((len(species), len(keys)), MISSING, np.uint8)
        for names, hashes, own in self.known:
            rows = np.array([species.index(name) for name in names])
            triplets[rows[:, None], np.searchsorted(keys, hashes)] = own
        self.known = [(species, keys, triplets)]
        columns = [
            (each.group, np.searchsorted(keys, each.cell), each.count) for each in self.blocks
        ]
        starts, cells, counts = map(np.concatenate, zip(*columns, strict=True))
        blocks = Groups.of(starts // self._width * self._width, cells, counts)
        while len(blocks.cell) > _MOST_ENTRIES:
            self.least_width = 2 * self._width
            if self.length < _FEWEST_BLOCKS * self._width:
                raise _too_many_windows()
            blocks = blocks.regroup(blocks.group // self._width * self._width)
        self.blocks = [replace(blocks, cell=keys[blocks.cell])]

    def numbered(self, groups: Groups) -> Groups:
        """With the rows of `total` in place of the hashes."""
        return replace(groups, cell=np.searchsorted(self.known[0][1], groups.cell))

    def total(self, options: Options) -> TreeCounts:
        """Of the species that have a site, on the tree as it is pruned to them and rooted."""
        self._merge()
        names, _, triplets = self.known[0]
        kept = sorted(np.flatnonzero((triplets < MISSING).any(axis=1)), key=names.__getitem__)
        species = tuple(names[k] for k in kept)
        for role in ("daughter", "outgroup"):
            if (name := getattr(options, role)) and name not in species:
                raise OptionError(f"{name} has no site that is counted. Name another.", option=role)
        if len(species) < FEWEST_SPECIES:
            raise InputError(
                f"Only {' and '.join(species)} have sites that are counted, and a tree needs "
                f"{FEWEST_SPECIES} species. Check that the other rows hold bases.",
                code="too_few_rows",
            )
        if tree := given_tree(options.tree):
            tree = tree.pruned(species)
            tree = tree.rooted_at(options.outgroup) if options.outgroup else tree
        blocks = self.numbered(self.blocks[0]).renumber()
        return TreeCounts(species, triplets[kept].T, blocks, tree.newick() if tree else None)


def _too_many_windows() -> InputError:
    return InputError(
        "The species have more different windows than a fit or a counts file can hold. Give a "
        "part of the alignment, choose one with regions, or give a tree of fewer species.",
        code="too_large",
    )
