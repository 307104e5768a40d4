# cython: boundscheck=True, wraparound=False
# mypy: disable-error-code="valid-type"
"""Every copy with its sites, in half a byte a site, so that positions can be masked afterwards.

A copy's sites are packed as *stretches* of consecutive positions. A stretch has six bytes ahead of
it: its first position (3), its length (2), and the ancestral bases to its left and right (1). Then
each site takes four bits, for the ancestor's base and the daughter's. Sites are packed on the
ancestor's strand. A further bit of the sixth byte marks a stretch that `feature_strand` turns.
"""

import json
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cython
import numpy as np
from numpy.typing import NDArray

from dinucfit.core.arrays import Codes, Ints, views
from dinucfit.core.bases import opposite_cells

Bytes: Any = cython.typedef(cython.const[cython.uchar][::1])
Cells: Any = cython.typedef(cython.int[::1])
Numbers: Any = cython.typedef(cython.longlong[::1])
Index: Any = cython.typedef(cython.longlong)

RECORD = np.dtype(
    [
        ("family", "<i4"),
        ("sequence", "<i4"),
        # On the copy's sequence, and on the ancestor, from 1.
        ("start", "<i8"),
        ("end", "<i8"),
        ("first", "<i4"),
        ("last", "<i4"),
        ("minus", "u1"),
        # 0: the record has no place in a genome. 1: it has. 2: it is counted from the far end.
        ("placed", "u1"),
        ("score", "<f4"),
        # Columns with a base in both rows, and their differences. `tenths` are tenths of a
        # transition under RepeatMasker's rule for CpG.
        ("bases", "<i4"),
        ("transversions", "<i4"),
        ("transitions", "<i4"),
        ("tenths", "<i4"),
        # The bytes of its packed sites.
        ("size", "<i4"),
    ]
)
LONGEST_ID = 32
_MOST_BYTES = 2**30
# Added to the position of a site that is to be turned, so that it starts another stretch.
TURNED = 1 << 40
_SAME_CELLS = np.arange(len(opposite_cells(is_trio=False)), dtype=np.int32)


def _pack(
    cells: Cells, positions: Numbers, bounds: Numbers, out: cython.uchar[::1], ends: Numbers
) -> None:
    record: Index
    site: Index
    stop: Index
    length: Index
    k: Index
    row: Index
    triplet: Index
    position: Index
    head: Index
    at: Index = 0
    with cython.nogil:
        for record in range(ends.shape[0]):
            site, stop = bounds[record], bounds[record + 1]
            while site < stop:
                head, position, length, triplet = at, positions[site], 0, 0
                while site < stop and positions[site] == position + length and length < 65535:
                    row = cells[site] >> 2
                    triplet = row >> 2 & 63 if row < 1024 else row - 1024
                    if not length:
                        out[head + 5] = triplet >> 4
                    at = head + 6 + (length >> 1)
                    out[at] |= (triplet & 12 | cells[site] & 3) << 4 * (length & 1)
                    site += 1
                    length += 1
                at += 1
                out[head + 5] |= (triplet & 3) << 2 | position >> 40 << 4
                position = min(position - (position >> 40 << 40), 0xFFFFFF) | length << 24
                for k in range(5):
                    out[head + k] = position >> 8 * k & 255
            ends[record] = at


def pack(cells: NDArray[np.int32], positions: Ints, bounds: Ints) -> tuple[bytes, Ints]:
    """The packed sites of some records, and the size of each."""
    stretches = np.count_nonzero(np.diff(positions) != 1) + len(bounds) + len(cells) // 65535
    out, ends = np.zeros(7 * stretches + len(cells) // 2, np.uint8), np.zeros_like(bounds)
    _pack(*views(cells, positions, bounds, out, ends[1:]))
    return out[: ends[len(ends) - 1]].tobytes(), np.diff(ends)


def _unpack(
    packed: Bytes,
    spans: cython.longlong[:, ::1],
    wanted: Bytes,
    masked: Bytes,
    turned: Cells,
    cells: Cells,
    positions: Numbers,
    bounds: Numbers,
) -> None:
    """`spans` has for each copy its stretch of `packed`, and its stretch of `masked`."""
    copy: Index
    at: Index
    length: Index
    k: Index
    position: Index
    right: Index
    is_turned: Index
    word: Index
    here: Index
    ahead: Index
    further: Index
    mask_start: Index
    mask_size: Index
    last_wanted: Index = wanted.shape[0] - 1
    sites: Index = 0
    with cython.nogil:
        for copy in range(spans.shape[1]):
            at, mask_start = spans[0, copy], spans[2, copy]
            mask_size = spans[3, copy] - mask_start
            while at < spans[1, copy]:
                position = packed[at] | packed[at + 1] << 8 | packed[at + 2] << 16
                length, right = packed[at + 3] | packed[at + 4] << 8, packed[at + 5] & 12
                here, is_turned = packed[at + 6] & 15, packed[at + 5] & 16
                ahead = packed[at + 6] >> 4 if length > 1 else right
                word = (packed[at + 5] & 3) << 4 | here & 12 | ahead >> 2
                at += 6
                for k in range(2, length + 2):
                    further = packed[at + (k >> 1)] >> 4 * (k & 1) & 15 if k < length else right
                    word = (word << 2 | further >> 2) & 1023
                    if wanted[min(position, last_wanted)] and not (
                        position < mask_size and masked[mask_start + position]
                    ):
                        # The first and the last site of a stretch have no whole 5-mer.
                        cells[sites] = (word if 2 < k <= length else 1024 + (word >> 2 & 63)) << 2
                        cells[sites] |= here & 3
                        if is_turned:
                            cells[sites] = turned[cells[sites]]
                        positions[sites] = position
                        sites += 1
                    here, ahead = ahead, further
                    position += 1
                at += length + 1 >> 1
            bounds[copy + 1] = sites


@dataclass(frozen=True)
class Mask:
    """The sites to unpack. `wanted` is by position, and its last entry holds for all later ones.
    Family i has the flags `masked[bounds[i]:bounds[i + 1]]`, also by position."""

    wanted: Codes
    masked: Codes
    bounds: Ints
    # Whether the sites that `feature_strand` has marked are turned. Unturned, all line up.
    turns: bool = True

    @classmethod
    def of(cls, ranges: Sequence[tuple[int, int]], masked: Sequence[Sequence[int]]) -> "Mask":
        """Return the mask for the wanted ranges of positions, and each family's masked ones."""
        wanted = np.full(min(ranges[len(ranges) - 1][1] + 2, 2**24) if ranges else 1, not ranges)
        for first, last in ranges:
            wanted[first : last + 1] = True
        bounds = np.cumsum([0, *(max(own, default=-1) + 1 for own in masked)])
        flags = np.zeros(bounds.max(), np.uint8)
        for start, own in zip(bounds, masked, strict=False):
            flags[start + np.array(own, np.int64)] = 1
        return cls(wanted.view(np.uint8), flags, bounds)


@dataclass(frozen=True, eq=False)
class Copies:
    """`records` number their family in `families` and `classes`, and their sequence likewise."""

    records: NDArray[Any]
    # RepeatMasker's, as bytes.
    ids: NDArray[Any]
    packed: bytes
    families: Sequence[str]
    classes: Sequence[str | None]
    sequences: Sequence[str]

    def __len__(self) -> int:
        return len(self.records)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Copies) and self.to_bytes() == other.to_bytes()

    @cached_property
    def _ends(self) -> Ints:
        return np.cumsum(self.records["size"], dtype=np.int64)

    def unpack(self, chosen: Ints, mask: Mask) -> tuple[NDArray[np.int32], Ints, Ints]:
        """The cells and the positions of these copies' sites, and the bounds between copies."""
        ends, sizes = self._ends[chosen], self.records["size"][chosen]
        family = self.records["family"][chosen]
        spans = np.array([ends - sizes, ends, mask.bounds[family], mask.bounds[family + 1]])
        room, bounds = 2 * int(sizes.sum()), np.zeros(len(chosen) + 1, np.int64)
        cells, positions = np.empty(room, np.int32), np.empty(room, np.int64)
        turned = opposite_cells(is_trio=False) if mask.turns else _SAME_CELLS
        wanted = views(self.packed, spans, mask.wanted, mask.masked, turned)
        _unpack(*wanted, *views(cells, positions, bounds))
        return cells[: bounds.max()], positions[: bounds.max()], bounds

    def in_chunks(self, chosen: Ints) -> list[Ints]:
        """Runs of the chosen copies that take little memory when unpacked."""
        chunk = np.cumsum(self.records["size"][chosen] + 64) >> 18
        return np.split(chosen, np.flatnonzero(np.diff(chunk)) + 1)

    def by_family(self, chosen: Ints) -> dict[int, Ints]:
        family = self.records["family"][chosen]
        order = np.argsort(family, kind="stable")
        numbers, starts = np.unique(family[order], return_index=True)
        return dict(zip(numbers.tolist(), np.split(chosen[order], starts[1:]), strict=False))

    def sites_of(self, chosen: Ints) -> "Copies":
        """These copies without any names, as one family."""
        records, ends = self.records[chosen], self._ends[chosen]
        spans = zip((ends - records["size"]).tolist(), ends.tolist(), strict=True)
        packed = b"".join([self.packed[start:end] for start, end in spans])
        records["family"] = records["sequence"] = 0
        return Copies(records, self.ids[chosen], packed, [""], [None], [""])

    @classmethod
    def joined(cls, several: Sequence["Copies"]) -> "Copies":
        families: dict[str, int] = {}
        sequences: dict[str, int] = {}
        classes: dict[str, str | None] = {}
        records, start = np.concatenate([each.records for each in several]), 0
        for each in several:
            own, start = records[start : start + len(each)], start + len(each)
            for column, known, names in (
                ("family", families, each.families),
                ("sequence", sequences, each.sequences),
            ):
                numbers = np.array([known.setdefault(name, len(known)) for name in names], np.int64)
                own[column] = numbers[own[column]]
            for name, repeat_class in zip(each.families, each.classes, strict=True):
                classes[name] = classes.get(name) or repeat_class
        ids = np.concatenate([each.ids for each in several])
        packed = b"".join([each.packed for each in several])
        return cls(records, ids, packed, list(families), list(classes.values()), list(sequences))

    def __add__(self, other: "Copies") -> "Copies":
        return Copies.joined([self, other])

    def to_bytes(self) -> bytes:
        """A line of JSON, each column of the records, the ids and the sites, through zlib."""
        head = [len(self), self.ids.itemsize, self.families, self.classes, self.sequences]
        columns = [self.records[name].tobytes() for name in RECORD.names or ()]
        blocks = [json.dumps(head).encode(), b"\n", *columns, self.ids.tobytes(), self.packed]
        deflate = zlib.compressobj(1)
        return b"".join([*map(deflate.compress, blocks), deflate.flush()])

    @classmethod
    def from_bytes(cls, data: bytes) -> "Copies":
        """Raises ValueError unless `to_bytes` could have written the data."""
        try:
            text = zlib.decompressobj().decompress(data, _MOST_BYTES)
            at = text.index(b"\n") + 1
            count, width, *names = json.loads(text[:at])
            if not 0 < count <= len(text) // RECORD.itemsize or not 0 < width <= LONGEST_ID:
                raise ValueError("The number of copies is wrong.")
            records = np.empty(count, RECORD)
            for name in RECORD.names or ():
                records[name] = np.frombuffer(text, RECORD[name], count, at)
                at += count * RECORD[name].itemsize
            ids = np.frombuffer(text, f"S{width}", count, at).copy()
            copies = cls(records, ids, text[at + count * width :], *names)
            del text
            copies._check()
        except (zlib.error, IndexError, TypeError, RecursionError) as error:
            raise ValueError("The copies are damaged.") from error
        return copies

    def _check(self) -> None:
        records, names = self.records, [*self.families, *self.sequences]
        if not (
            all(isinstance(name, str) for name in [*names, *filter(None, self.classes)])
            and len(self.classes) == len(self.families)
            and records["family"].max() < len(self.families)
            and records["sequence"].max() < len(self.sequences)
            and all(records[name].min() >= 0 for name in ("family", "sequence", "size"))
            and (records["end"] - records["start"]).min() >= -1
            and self._ends.max() == len(self.packed)
        ):
            raise ValueError("The copies contradict themselves.")
        everything = Mask.of([], [[]] * len(self.families))
        for chunk in self.in_chunks(np.arange(len(self))):
            self.unpack(chunk, everything)
