"""Counts parts of the input in processes of their own.

Threads wait for each other on the interpreter's lock. Forking is safe here, where the program is
ours and has no other thread; the Python API cannot know that, and keeps to threads.
"""

import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, wait
from mmap import mmap
from multiprocessing import get_context, parent_process

from core.counting import count_part
from core.counting.parts import STAGE
from core.options import Options
from core.progress import Progress
from core.sources import Source

_REPORT_SECONDS = 0.1
# Shared across the fork. The first byte asks all to stop; the others hold each part's percentage.
_board: list[mmap] = []


def count_in_processes(
    processes: int, progress: Progress, parts: list[list[Source]], options: Options
) -> Iterator[bytes]:
    _board[:] = [board := mmap(-1, 1 + len(parts))]
    pool = ProcessPoolExecutor(min(processes, len(parts)), get_context("fork"), _follow_parent)
    try:
        futures = [pool.submit(_count, place, part, options) for place, part in enumerate(parts)]
        while futures:
            if wait(futures[:1], _REPORT_SECONDS).done:
                yield futures.pop(0).result()
            progress(STAGE, sum(board[1:]) / 100 / len(parts))
    finally:
        board[0] = 1
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def exit_after_parent() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_after_parent, daemon=True).start()


def _count(place: int, part: list[Source], options: Options) -> bytes:
    def report(stage: str, fraction: float) -> None:
        if _board[0][0]:
            raise InterruptedError
        _board[0][1 + place] = int(100 * fraction)

    return count_part(part, options, progress=report)
