"""Counts the command line's files, on several cores when they are large."""

import argparse
import os
import sys
from functools import partial

from core.counting import count
from core.counts import Counts
from core.options import Options
from core.progress import Progress
from dinucfit.inputs import opened

# Below this, starting the processes costs more than they save.
FEWEST_BYTES = 8 << 20
# Each takes 100 MB or so.
_MOST_PROCESSES = 4


def count_files(arguments: argparse.Namespace, options: Options, progress: Progress) -> Counts:
    files = [sys.stdin.buffer if name == "-" else name for name in arguments.files]
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1
    with opened(files) as sources:
        if cores == 1 or sum(source.path.stat().st_size for source in sources) < FEWEST_BYTES:
            return count(sources, options, progress=progress)
        from dinucfit.commands.parallel import count_in_processes

        processes = min(cores, _MOST_PROCESSES)
        hook = partial(count_in_processes, processes, progress)
        return count(sources, options, progress=progress, count_parts=hook, shares=processes)
