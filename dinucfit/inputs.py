"""Turns the user's paths, pipes and open files into files that can be read more than once."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.sources import Source

File = str | os.PathLike[str] | IO[Any]


@contextmanager
def opened(files: Sequence[File]) -> Iterator[list[Source]]:
    if not files:
        raise OptionError("Give at least one file.")
    with ExitStack() as cleanup:
        yield [_source(file, cleanup) for file in files]


def _source(file: File, cleanup: ExitStack) -> Source:
    if not isinstance(file, str | bytes | os.PathLike):
        name = getattr(file, "name", None)
        return _spool(file, _printable(name) if isinstance(name, str) else "stream", cleanup)
    path = Path(os.fsdecode(file))
    try:
        with path.open("rb") as stream:
            if not path.is_file():
                return _spool(stream, _printable(str(path)), cleanup)
    except OSError as error:
        remedy = (
            "Name the files in it." if isinstance(error, IsADirectoryError) else "Check the path."
        )
        raise InputError(
            f"{error.strerror}. {remedy}", code="unreadable", file=str(path)[:200]
        ) from None
    return Source(path, _printable(str(path)))


def _spool(stream: IO[Any], name: str, cleanup: ExitStack) -> Source:
    path = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="dinucfit-"))) / "input"
    with path.open("wb") as copy:
        while chunk := stream.read(1 << 20):
            copy.write(chunk.encode() if isinstance(chunk, str) else chunk)
    return Source(path, name)


def _printable(path: str) -> str:
    """The file's own name. Its folder is private, and bytes that are not text cannot be JSON."""
    return os.fsencode(Path(path).name).decode(errors="replace")
