"""Counts the command line's files, several at once in processes of their own.

Threads wait for each other on the interpreter's lock. Forking is safe here, where the program is
ours and has no other thread; the Python API cannot know that, and keeps to threads.
"""

import argparse
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, wait
from functools import partial
from mmap import mmap
from multiprocessing import get_context, parent_process

from core.counting import count, count_part
from core.counting.parts import STAGE
from core.counts import Counts
from core.options import Options
from core.progress import Progress
from core.sources import Source
from dinucfit.inputs import opened

# Below this, starting the processes costs more than they save.
FEWEST_BYTES = 8 << 20
# Each takes 100 MB or so.
_MOST_PROCESSES = 4
_REPORT_SECONDS = 0.1
# Shared across the fork. The first byte asks all to stop; the others hold each part's percentage.
_board: list[mmap] = []


def count_files(arguments: argparse.Namespace, options: Options, progress: Progress) -> Counts:
    files = [sys.stdin.buffer if name == "-" else name for name in arguments.files]
    with opened(files) as sources:
        size = sum(source.path.stat().st_size for source in sources)
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1
        processes = min(cores, _MOST_PROCESSES) if size >= FEWEST_BYTES else 1
        hook = partial(_count_in_processes, processes, progress) if processes > 1 else None
        return count(sources, options, progress=progress, count_parts=hook, shares=processes)


def _count_in_processes(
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
