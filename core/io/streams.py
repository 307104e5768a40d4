"""Streams of bytes, as iterators of chunks."""

import io
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from typing import IO, Any, BinaryIO, TypeVar

T = TypeVar("T")

# Large enough to hide the cost of a numpy call, and small enough to stay in the cache.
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


def prefetched(items: Iterable[T], ahead: int = 2) -> Generator[T, None, None]:
    """The same items, made in a thread of their own. Closing the generator ends the thread."""
    source = iter(items)
    thread = ThreadPoolExecutor(1)

    def fetch() -> T | None:
        return next(source, None)

    try:
        coming = deque(thread.submit(fetch) for _ in range(ahead))
        while (item := coming.popleft().result()) is not None:
            coming.append(thread.submit(fetch))
            yield item
    finally:
        thread.shutdown(cancel_futures=True)
        if isinstance(source, Generator):
            source.close()
