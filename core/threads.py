"""A second core for work that is mostly in large numpy calls, which free the interpreter's lock."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_THREADS = 2


def map_in_threads(work: Callable[[Item], Outcome], items: Sequence[Item]) -> Iterator[Outcome]:
    """In order. When the caller stops or fails, the work that has not begun is dropped."""
    if len(items) < _THREADS:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(_THREADS) as pool:
        yield from pool.map(work, items)
