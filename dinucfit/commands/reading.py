"""Counts the command line's files."""

import argparse
import sys

from dinucfit.core.counting import count
from dinucfit.core.counts import Counts
from dinucfit.core.options import Options
from dinucfit.core.progress import Progress
from dinucfit.inputs import opened


def count_files(arguments: argparse.Namespace, options: Options, progress: Progress) -> Counts:
    files = [sys.stdin.buffer if name == "-" else name for name in arguments.files]
    with opened(files) as sources:
        return count(sources, options, progress=progress)
