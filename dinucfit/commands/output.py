"""What commands write: files, warnings and the progress line."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from dinucfit.core.errors import OptionError
from dinucfit.core.progress import Progress, silent
from dinucfit.core.result.base import Notice


def check_target(target: str | None, inputs: Sequence[str], flag: str) -> None:
    """Refuse before the work starts what would fail after it, or destroy an input."""
    if target is None or target == "-":
        return
    path = Path(target)
    if path.is_dir() or not path.parent.is_dir():
        raise OptionError(f"{target} must be a file in a folder that exists.", option=flag)
    if path.is_file() and any(Path(name).exists() and path.samefile(name) for name in inputs):
        raise OptionError(f"{target} is an input file. Choose another name.", option=flag)


def write_text(target: str, text: str) -> None:
    if target == "-":
        sys.stdout.write(text)
    else:
        Path(target).write_text(text, encoding="utf-8", newline="\n")


def print_warnings(warnings: Iterable[Notice]) -> None:
    sys.stdout.flush()
    for warning in warnings:
        print(f"Warning: {warning.message}", file=sys.stderr)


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
