"""Counts parts of the input in processes of their own.

Threads wait for each other on the interpreter's lock. Forking is safe here, where the program is
ours and has no other thread; the Python API cannot know that, and keeps to threads.
"""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, wait
from functools import partial
from mmap import mmap
from multiprocessing import get_context

from core.children import follow_parent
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
    pool = ProcessPoolExecutor(min(processes, len(parts)), get_context("fork"), follow_parent)
    try:
        count = partial(_count, options, len(parts) < processes)
        futures = [pool.submit(count, place, part) for place, part in enumerate(parts)]
        while futures:
            if wait(futures[:1], _REPORT_SECONDS).done:
                yield futures.pop(0).result()
            progress(STAGE, sum(board[1:]) / 100 / len(parts))
    finally:
        board[0] = 1
        pool.shutdown(cancel_futures=True)


def _count(options: Options, read_ahead: bool, place: int, part: list[Source]) -> bytes:
    def report(stage: str, fraction: float) -> None:
        if _board[0][0]:
            raise InterruptedError
        _board[0][1 + place] = int(100 * fraction)

    return count_part(part, options, progress=report, read_ahead=read_ahead)
