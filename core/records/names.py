"""The names of many rows, compared without making a string of each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dinucfit.core.arrays import Bools, Ints
from dinucfit.core.records.segments import starts_of, windows

LONGEST_NAME = 500
_SLOTS = 1 << 16
_PADDING = b" " * 8
_LOW_BYTES = np.array([(1 << 8 * size) - 1 for size in range(9)], np.uint64)


def scramble(values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """A fixed one-to-one hash: the finalizer of SplitMix64."""
    values = (values ^ (values >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> 27)) * np.uint64(0x94D049BB133111EB)
    return values ^ (values >> np.uint64(31))


@dataclass(frozen=True)
class Names:
    """Stretches of a text that goes on for eight bytes after the last of them."""

    text: bytes
    starts: Ints
    ends: Ints

    @classmethod
    def of(cls, names: Sequence[bytes]) -> "Names":
        lengths = np.array([len(name) for name in names], np.int64)
        starts = starts_of(lengths)
        return cls(b"".join([*names, _PADDING]), starts, starts + lengths)

    def __getitem__(self, chosen: Ints | Bools | slice) -> "Names":
        names = Names(self.text, self.starts[chosen], self.ends[chosen])
        if "keys" in vars(self):
            vars(names)["keys"] = self.keys[chosen]
        return names

    def spell(self, index: int) -> str:
        name = self.text[self.starts[index] : self.ends[index]][:LONGEST_NAME]
        return name.decode(errors="ignore")

    @cached_property
    def keys(self) -> NDArray[np.uint64]:
        """A hash of each name, the same in every file and on every machine."""
        eights = windows(np.frombuffer(self.text, np.uint8), "<u8")
        lengths = np.minimum(self.ends - self.starts, LONGEST_NAME)
        keys = scramble(eights[self.starts] & _LOW_BYTES[np.minimum(lengths, 8)])
        for offset in range(8, lengths.max(initial=0), 8):
            longer = np.flatnonzero(lengths > offset)
            kept = _LOW_BYTES[np.minimum(lengths[longer] - offset, 8)]
            keys[longer] = scramble(keys[longer] ^ (eights[self.starts[longer] + offset] & kept))
        return keys

    @cached_property
    def distinct(self) -> tuple[list[str], Ints]:
        """The different names in the order of their first use, and which of them each row has."""
        rows = np.arange(len(self.keys))
        # A hash table of first rows. Names that lose their slot to another try again.
        table, firsts, waiting = np.empty(_SLOTS, np.int64), np.empty_like(rows), rows[::-1]
        while len(waiting):
            keys = self.keys.take(waiting)
            slots = keys.view(np.int64) & (_SLOTS - 1)
            table[slots] = waiting
            firsts[waiting] = found = table.take(slots)
            waiting = waiting[self.keys.take(found) != keys]
        distinct = np.flatnonzero(firsts == rows)
        rows[distinct] = np.arange(len(distinct))
        return [self.spell(row) for row in distinct.tolist()], rows.take(firsts)

    def where(self, test: Callable[[str], object]) -> Bools:
        labels, index = self.distinct
        return np.array([bool(test(label)) for label in labels], bool)[index]
