"""Streams of bytes, as iterators of chunks."""

import io
from collections.abc import Iterator
from itertools import chain
from typing import IO, Any, BinaryIO

# Large enough to hide the cost of the Python around a loop, and small enough to stay in the cache.
CHUNK_BYTES = 1 << 20


def chunks_of(file: IO[bytes]) -> Iterator[bytes]:
    while chunk := file.read(CHUNK_BYTES):
        yield chunk


def peek(chunks: Iterator[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """The first `size` bytes, or all there are, and the stream again from its start."""
    taken: list[bytes] = []
    length = 0
    while length < size and (chunk := next(chunks, None)) is not None:
        taken.append(chunk)
        length += len(chunk)
    head = b"".join(taken)
    return head[:size], chain([head], chunks)


def as_file(chunks: Iterator[bytes]) -> BinaryIO:
    return io.BufferedReader(_ChunkFile(chunks))


class _ChunkFile(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = filter(None, chunks)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(buffer), len(rest))
        buffer[:size] = rest[:size]
        self._rest = rest[size:]
        return size
