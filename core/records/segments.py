"""Arrays that hold segments of different lengths end to end."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dinucfit.core.arrays import Bools, Codes, Ints


def starts_of(lengths: Ints) -> Ints:
    return np.cumsum(lengths) - lengths


def windows(data: Codes, dtype: str) -> NDArray[Any]:
    """A view with an item of that type at every byte of `data`, so that the items overlap."""
    count = len(data) - np.dtype(dtype).itemsize + 1
    return np.ndarray((count,), dtype, data, strides=(1,))


def copy_segments(source: Codes, origins: Ints, target: Codes, places: Ints, lengths: Ints) -> None:
    """Copy many segments at about the speed of memcpy.

    A segment of w to 2w bytes is covered by two windows of w bytes, one at each end. So all the
    segments within a power of two move in two indexing operations.
    """
    powers = np.frexp(lengths)[1]
    for power in np.flatnonzero(np.bincount(powers)[1:]).tolist():
        chosen = np.flatnonzero(powers == power + 1)
        origin, place, length = origins[chosen], places[chosen], lengths[chosen]
        width = int(length.min())
        reading, writing = windows(source, f"V{width}"), windows(target, f"V{width}")
        writing[place] = reading[origin]
        excess = length - width
        if excess.any():
            writing[place + excess] = reading[origin + excess]


def gather(source: Codes, origins: Ints, lengths: Ints) -> Codes:
    """For each row of `origins`, its segments end to end."""
    target = np.empty((len(origins), int(lengths.sum())), np.uint8)
    all_lengths = np.tile(lengths, len(origins))
    copy_segments(source, origins.ravel(), target.ravel(), starts_of(all_lengths), all_lengths)
    return target


def count_within(flags: Bools, lengths: Ints) -> Ints:
    """The flags that are set in each segment, counted 64 at a time."""
    packed = np.zeros(flags.size // 64 + 1, "<u8")
    packed.view(np.uint8)[: -(-flags.size // 8)] = np.packbits(flags, bitorder="little")
    bounds = np.concatenate([[0], np.cumsum(lengths)])
    through = np.cumsum(np.bitwise_count(packed), dtype=np.int64).take(bounds >> 6)
    before = through - np.bitwise_count(packed.take(bounds >> 6) >> (bounds & 63).view(np.uint64))
    counts: Ints = before[1:] - before[:-1]
    return counts
