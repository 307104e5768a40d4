"""What commands write: files, warnings and the progress line."""

import os
import stat
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from dinucfit.core.errors import OptionError
from dinucfit.core.progress import Progress, silent
from dinucfit.core.result.base import Notice


def check_target(target: str, inputs: Sequence[str], flag: str) -> None:
    check_targets([(target, flag)], inputs)


def check_targets(targets: Iterable[tuple[str, str | None]], inputs: Sequence[str]) -> None:
    """Refuse before the work starts what would fail after it, or replace an input or an output.

    Each target comes with the flag that names it. `-` is the standard stream.
    """
    taken = {_identity(name, sys.stdin): "an input file" for name in inputs}
    for target, flag in targets:
        path = Path(target)
        if target != "-" and (path.is_dir() or not path.parent.is_dir()):
            raise OptionError(f"{target} must be a file in a folder that exists.", option=flag)
        identity = _identity(target, sys.stdout)
        name = "Standard output" if target == "-" else target
        if identity and identity in taken:
            place = "folder" if flag == "out" else "name"
            raise OptionError(f"{name} is {taken[identity]}. Choose another {place}.", option=flag)
        taken[identity] = f"also written as {'standard output' if target == '-' else target}"


def check_folder(folder: Path, other_target: str | None, flag: str) -> None:
    """Refuse a folder that cannot be made, because a file is in its way or will be."""
    for path in (folder, *folder.parents):
        is_target = other_target and os.path.realpath(path) == os.path.realpath(other_target)
        if not path.is_dir() and (os.path.lexists(path) or is_target):
            raise OptionError(f"{path} is a file. Name a folder.", option=flag)


def _identity(name: str, standard: TextIO | None) -> tuple[int, int] | str | None:
    """The same for all names of one file. None for a pipe or a device, which nothing replaces."""
    try:
        status = os.stat(standard.fileno() if name == "-" and standard else name)  # noqa: PTH116
    except (OSError, ValueError):
        return None if name == "-" else os.path.realpath(name)
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def write_text(target: str, text: str) -> None:
    if target == "-":
        sys.stdout.write(text)
    else:
        Path(target).write_text(text, encoding="utf-8", newline="\n")


def print_warnings(warnings: Iterable[Notice]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        print(f"{warning.level.capitalize()}: {warning.message}", file=sys.stderr)


@contextmanager
def progress_line() -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield silent
        return

    def show(stage: str, fraction: float) -> None:
        print(f"\r\x1b[K{fraction:4.0%} {stage}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        print("\r\x1b[K", end="", file=sys.stderr, flush=True)
