"""The one way to spread work: a map, over threads here and over workers in the service."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import partial
from typing import Protocol, TypeVar

from dinucfit.core.progress import Progress, silent

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

# Each takes memory, and more would mostly wait for the interpreter's lock.
_THREADS = 2
_ITEMS_AHEAD = 2
_REPORT_SECONDS = 0.1


class Map(Protocol):
    """Gives `work(item, progress)` for each item, in order.

    To cross to another machine, the work, the items and the outcomes must be fit for pickle.
    """

    def __call__(
        self,
        work: Callable[[Item, Progress], Outcome],
        items: Sequence[Item],
        progress: Progress = silent,
    ) -> Generator[Outcome, None, None]: ...


class StoppedError(Exception):
    """Ends work whose outcome is no longer wanted."""


def thread_map(
    work: Callable[[Item, Progress], Outcome],
    items: Sequence[Item],
    progress: Progress = silent,
    threads: int = _THREADS,
) -> Generator[Outcome, None, None]:
    """For work that releases the interpreter's lock, as numpy and the compiled loops do.

    Progress is reported from the caller's thread. When the caller stops or fails, running work
    ends at its next report.
    """
    if len(items) < 2:
        yield from (work(item, progress) for item in items)
        return
    stopped = threading.Event()
    fractions, stages = [0.0] * len(items), [""]

    def report(index: int, stage: str, fraction: float) -> None:
        stages[0], fractions[index] = stage, fraction
        if stopped.is_set():
            raise StoppedError

    def outcome_of(index: int, future: Future[Outcome]) -> Outcome:
        while True:
            if is_done := bool(wait([future], _REPORT_SECONDS).done):
                fractions[index] = 1.0
            if stages[0]:
                progress(stages[0], sum(fractions) / len(items))
            if is_done:
                return future.result()

    running: deque[tuple[int, Future[Outcome]]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for index, item in enumerate(items):
            running.append((index, pool.submit(work, item, partial(report, index))))
            if len(running) > threads:
                yield outcome_of(*running.popleft())
        while running:
            yield outcome_of(*running.popleft())
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)


def on_all_cores(spread: Map) -> Map:
    """For work that takes little memory and seldom holds the interpreter's lock."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return partial(thread_map, threads=min(cores or 1, 16)) if spread is thread_map else spread


@contextmanager
def read_ahead(
    items: Iterator[Item], stopped: threading.Event | None = None
) -> Iterator[Iterator[Item]]:
    """The same items, made in a second thread. It is told through `stopped` if the user fails."""

    def fetched() -> Iterator[Item]:
        coming = deque(thread.submit(next, items, None) for _ in range(_ITEMS_AHEAD))
        while (item := coming.popleft().result()) is not None:
            coming.append(thread.submit(next, items, None))
            yield item

    thread = ThreadPoolExecutor(1)
    try:
        yield fetched()
    except BaseException:
        if stopped:
            stopped.set()
        raise
    finally:
        thread.shutdown(cancel_futures=True)
