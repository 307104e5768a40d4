"""Single-base variants, put aside in any order, and the records that they make of a genome."""

from array import array
from collections import Counter
from collections.abc import Callable, Iterator
from tempfile import SpooledTemporaryFile

import numpy as np

from dinucfit.core.arrays import Codes, Ints
from dinucfit.core.io import streams
from dinucfit.core.records.batch import MARGIN, Batch
from dinucfit.core.records.letters import CODES
from dinucfit.core.records.names import Names

_PAGE_BITS = 18
_BASES = np.frombuffer(b"ACGT", np.uint8)
_LOWER_CASE = 0x20


class VariantStore:
    """A variant is one number: its place on the line of all sequences, and two sets of bases, of
    four bits each. They are its ancestral allele, if it has one, and its two alleles.

    The numbers go to disk when they are many, in pages by place.
    """

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(16 << 20)  # noqa: SIM115
        self._held = array("q")
        # The offset and the size of each stretch of the file that a page has.
        self._pages: dict[int, array[int]] = {}
        self._page, self._loaded = -1, np.zeros(0, np.int64)

    def close(self) -> None:
        self._file.close()

    def add(self, place: int, ancestral: int, alleles: int) -> None:
        self._held.append(place << 8 | ancestral << 4 | alleles)
        if len(self._held) > streams.CHUNK_BYTES:
            self.flush()

    def flush(self) -> None:
        """Before the first is asked for."""
        keys, self._held = np.sort(np.array(self._held, np.int64)), array("q")
        pages, firsts, sizes = np.unique(
            keys >> 8 + _PAGE_BITS, return_index=True, return_counts=True
        )
        for page, first, size in zip(pages.tolist(), firsts, sizes, strict=True):
            stretch = (self._file.tell() + 8 * first, 8 * size)
            self._pages.setdefault(page, array("q")).extend(stretch)
        self._file.write(keys.tobytes())

    def windows(self, start: int, end: int) -> Iterator[tuple[int, int, Ints]]:
        """Stretches of the line, each with its distinct variants and those in its margins."""
        size = max(1, min(1 << _PAGE_BITS, streams.CHUNK_BYTES - 2 * MARGIN))
        for low in range(start, end, size):
            high = min(low + size, end)
            first, stop = max(start, low - MARGIN), min(end, high + MARGIN)
            pages = range(first >> _PAGE_BITS, (stop - 1 >> _PAGE_BITS) + 1)
            keys = [
                own[slice(*np.searchsorted(own, [first << 8, stop << 8]))]
                for own in map(self._load, pages)
            ]
            yield low, high, np.concatenate(keys)

    def _load(self, page: int) -> Ints:
        if page != self._page:
            keys, stretches = np.zeros(0, np.int64), iter(self._pages.get(page, ()))
            for offset, size in zip(stretches, stretches, strict=True):
                self._file.seek(offset)
                keys = np.union1d(keys, np.frombuffer(self._file.read(size), np.int64))
            self._page, self._loaded = page, keys
        return self._loaded


def batches_of_variants(
    store: VariantStore,
    name: str,
    origin: int,
    span: tuple[int, int],
    read: Callable[[int, int], bytes],
    account: Counter[str],
) -> Iterator[Batch]:
    """Yield the stretch `span` of a sequence, as its ancestor and with the derived alleles. The
    sequence starts at `origin` on the line of all sequences."""
    for low, high, keys in store.windows(origin + span[0], origin + span[1]):
        first, stop = low - origin - MARGIN, high - origin + MARGIN
        letters = (b"N" * -first + read(first, stop)).ljust(stop - first, b"N")
        ancestor = np.frombuffer(letters, np.uint8).copy()
        at, derived = _polarize(ancestor, keys - (origin + first << 8), account)
        yield _batch(name, first, ancestor, at, derived)


def _polarize(row: Codes, keys: Ints, account: Counter[str]) -> tuple[Ints, Codes]:
    """Write the ancestral alleles into the row. Returns each change's place and derived letter.

    A site with n alleles has n − 1 changes, all from its ancestral allele, which is AA or else the
    row's own base. Those in the margins belong to another window.
    """
    at, firsts = np.unique(keys >> 8, return_index=True)
    sets = np.bitwise_or.reduceat(keys, firsts)
    alleles, given, own = sets & 15, sets >> 4 & 15, CODES[row[at]].astype(np.int64)
    ancestral = np.where(given, given, 1 << own)
    is_third_base = (ancestral & alleles == 0) & ((given > 0) | (own < 4))
    is_unclear = is_third_base | (np.bitwise_count(given) > 1)
    is_inside = (at >= MARGIN) & (at < len(row) - MARGIN)
    changes = np.where(own < 4, np.bitwise_count(alleles) - 1, 1) * is_inside
    account["distinct"] += int(changes.sum())
    account["unclear_ancestor"] += int(changes[is_unclear].sum())
    account["with_ancestor"] += int(changes[(given > 0) & ~is_unclear].sum())

    kept = ~is_unclear & (own < 4)
    case = row[at] & _LOWER_CASE
    row[at[kept]] = _BASES[np.bitwise_count(ancestral[kept] - 1)] | case[kept]
    derived = (alleles & ~ancestral) * (kept & is_inside)
    sites, bases = np.nonzero(derived[:, None] >> np.arange(4) & 1)
    return at[sites], _BASES[bases] | case[sites]


def _batch(name: str, offset: int, ancestor: Codes, at: Ints, derived: Codes) -> Batch:
    """A site's further changes are records of one site each. They stand in their place among the
    others, so that blocks of sites stay stretches of the genome."""
    size, is_further = len(ancestor), np.diff(at, prepend=-1) == 0
    daughter = ancestor.copy()
    daughter[at[~is_further]] = derived[~is_further]
    further = at[is_further]
    others = daughter[further[:, None] + np.arange(-MARGIN, MARGIN + 1)]
    others[:, MARGIN] = derived[is_further]

    cuts = np.unique([MARGIN, *further, size - MARGIN])
    lows = np.append(cuts[:-1], further) - MARGIN
    lengths = np.append(np.diff(cuts), np.ones_like(further)) + 2 * MARGIN
    below = np.append(cuts[:-1] - MARGIN, size + others.shape[1] * np.arange(len(further))) + size
    order = np.argsort(lows, kind="stable")
    lows, lengths, label = lows[order], lengths[order], name.encode()
    names = Names(label, np.zeros_like(lows), np.full_like(lows, len(label)))
    low = np.array([lows, lows]) + offset + 1
    return Batch(
        b"".join(each.tobytes() for each in (ancestor, daughter, others)),
        np.array([lows, below[order]]),
        lengths,
        (names, names),
        low,
        low + lengths - 1,
        np.zeros(low.shape, bool),
        has_margins=True,
    )
