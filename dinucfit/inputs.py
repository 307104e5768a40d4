"""Turns the user's paths, pipes and open files into files that can be read more than once."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.options import Options
from dinucfit.core.sources import File, Source


@contextmanager
def opened(files: Sequence[File], options: Options) -> Iterator[tuple[list[Source], Options]]:
    """A file whose path is in an option joins the others, and the option keeps only its name."""
    if not files:
        raise OptionError("Give at least one file.")
    with ExitStack() as cleanup:
        sources, names = [_source(file, cleanup) for file in files], {}
        for option, path in named_files(options).items():
            given = [each for each in sources if each.path.samefile(path)]
            source = given[0] if given else _source(path, cleanup)
            if any(each.name == source.name and each not in given for each in sources):
                sources = [each for each in sources if each not in given]
                source, given = replace(source, name=f"{option}-{source.name}"), []
            sources += [] if given else [source]
            names[option] = source.name
        yield sources, options.model_copy(update=names)


def named_files(options: Options) -> dict[str, str]:
    """Any other value may be the name of a file in an archive, or of one that made the counts."""
    return {option: path for option, path in options.files.items() if os.path.exists(path)}  # noqa: PTH110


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
