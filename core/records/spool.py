"""Rows that follow one another in a file, put aside so that they can be read side by side."""

from array import array
from collections.abc import Iterator
from functools import cached_property
from tempfile import SpooledTemporaryFile

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.io import streams
from dinucfit.core.records.batch import Batch
from dinucfit.core.records.names import LONGEST_NAME, Names

_BYTES_IN_MEMORY = 16 << 20


class Spool:
    """The letters go to disk when they are many. Add every row before reading any."""

    def __init__(self) -> None:
        self._letters = SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        self._titles = bytearray()
        # For each row: the lengths of its letters, its title and its name, and its line.
        self._index = array("q")

    def close(self) -> None:
        self._letters.close()

    def __len__(self) -> int:
        return len(self._index) // 4

    @property
    def index_bytes(self) -> int:
        return len(self._titles) + 8 * len(self._index)

    def start_row(self, title: bytes, name_length: int, line: int = 0) -> None:
        """The name is the start of the title."""
        title = title[:LONGEST_NAME]
        self._titles += title
        self._index.extend((0, len(title), min(name_length, len(title)), line))

    def extend_row(self, letters: bytes) -> None:
        self._letters.write(letters)
        self._index[-4] += len(letters)

    @property
    def last_row_is_empty(self) -> bool:
        return self._index[-4] == 0

    @cached_property
    def _columns(self) -> Ints:
        return np.frombuffer(self._index, np.int64).reshape(-1, 4).T

    @property
    def lengths(self) -> Ints:
        lengths: Ints = self._columns[0]
        return lengths

    @cached_property
    def _offsets(self) -> Ints:
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def titles(self) -> Names:
        ends = np.cumsum(self._columns[1])
        return Names(self._titles, ends - self._columns[1], ends)

    @cached_property
    def names(self) -> Names:
        return Names(self.titles.text, self.titles.starts, self.titles.starts + self._columns[2])

    def line(self, row: int) -> int:
        return int(self._columns[3, row])

    def read(self, row: int, start: int, size: int) -> bytes:
        self._letters.seek(int(self._offsets[row]) + start)
        return self._letters.read(min(size, int(self.lengths[row]) - start))

    def chunks(self, row: int) -> Iterator[bytes]:
        for start in range(0, self.lengths[row], streams.CHUNK_BYTES):
            yield self.read(row, start, streams.CHUNK_BYTES)

    def batches(self, rows: Ints) -> Iterator[Batch]:
        """`rows` has a line for each role, and a column for each record."""
        size = streams.CHUNK_BYTES // 4 + 1
        ends = np.cumsum(self.lengths[rows[0]])
        record = 0
        while record < len(ends):
            length = int(self.lengths[rows[0, record]])
            stop = int(np.searchsorted(ends, ends[record] - length + size, "right"))
            stop = max(stop, record + 1)
            for start in range(0, length, size):
                yield self._batch(rows[:, record:stop], start, size)
            record = stop

    def _batch(self, rows: Ints, start: int, size: int) -> Batch:
        letters = b"".join([self.read(row, start, size) for row in rows.ravel().tolist()])
        whole = self.lengths[rows]
        lengths = np.minimum(whole - start, size)
        return Batch(
            letters,
            starts=np.cumsum(lengths).reshape(lengths.shape) - lengths,
            lengths=lengths[0],
            names=tuple(self.names[each] for each in rows),
            low=np.ones_like(whole),
            high=whole,
            reverse=np.zeros(whole.shape, bool),
            unfinished=bool(start + size < whole[0, 0]),
        )
