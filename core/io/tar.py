"""The files of a tar stream.

`tarfile` takes an archive that is cut between two files for a whole one, and reads a name of any
length into memory. So only its header parser is used.
"""

import re
import tarfile
from collections.abc import Callable, Iterator
from typing import BinaryIO

from dinucfit.core.errors import InputError
from dinucfit.core.io import streams
from dinucfit.core.io.compression import damaged

_LONGEST_HEADER = 1 << 16
_EXTENSIONS = (tarfile.GNUTYPE_LONGNAME, tarfile.XHDTYPE, tarfile.XGLTYPE)


def tar_files(
    chunks: Iterator[bytes], name: str, spend: Callable[..., None]
) -> Iterator[tuple[str, Iterator[bytes]]]:
    """The path and the content of each file. `spend` is told of what the caller does not see."""
    stream = streams.as_file(chunks)
    extension = b""
    while any(block := b"".join(_read(stream, tarfile.BLOCKSIZE, name))):
        spend(name, decompressed=len(block))
        try:
            entry = tarfile.TarInfo.frombuf(block, "utf-8", "replace")
        except (tarfile.HeaderError, ValueError):
            raise damaged(name, "tar archive") from None
        if size := re.search(rb"\d size=(\d{1,18})\n", extension):
            entry.size = int(size[1])
        content = _read(stream, entry.size, name)
        if entry.type in _EXTENSIONS and entry.size <= _LONGEST_HEADER:
            extension = b"".join(content)
            spend(name, decompressed=len(extension))
        elif entry.isdir() or (entry.isfile() and not entry.issparse()):
            extension = b""
            if entry.isfile():
                spend(name, members=1)
                yield entry.name, content
        else:
            raise InputError(
                f"This tar archive holds {entry.name!r}, which is a link or a special file. "
                "Unpack it, and give the files themselves.",
                code="wrong_file",
                file=name,
            )
        for chunk in content:
            spend(name, decompressed=len(chunk))
        stream.read(-entry.size % tarfile.BLOCKSIZE)
    # The checksum of a compressed archive stands at its very end.
    for chunk in streams.chunks_of(stream):
        spend(name, decompressed=len(chunk))
        if chunk.strip(b"\0"):
            raise damaged(name, "tar archive")


def _read(stream: BinaryIO, size: int, name: str) -> Iterator[bytes]:
    while size > 0:
        chunk = stream.read(min(size, streams.CHUNK_BYTES))
        if not chunk:
            raise damaged(name, "tar archive")
        size -= len(chunk)
        yield chunk
