"""BAM and BCF as lines of text, through pysam.

htslib follows paths and URLs: in a file's name, in an index beside it, and in the header of CRAM.
So it only ever gets a file that we wrote, alone in a new folder, and that starts as BAM or BCF.
That file holds the header and some whole records at a time, so the disk does not fill either.
"""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from dinucfit.core.errors import InputError
from dinucfit.core.io import streams
from dinucfit.core.io.compression import damaged
from dinucfit.core.io.members import Member

_CHUNKS_AT_A_TIME = 4


class Copier:
    """Takes bytes from a stream, and never more memory than the stream has bytes."""

    def __init__(self, member: Member) -> None:
        self._file, self.taken = streams.as_file(member.chunks), bytearray()

    def take(self, size: int) -> None:
        while size:
            if not (chunk := self._file.read(min(size, streams.CHUNK_BYTES))):
                raise EOFError
            self.taken += chunk
            size -= len(chunk)

    def number(self) -> int:
        self.take(4)
        return int.from_bytes(self.taken[-4:], "little")

    def take_record(self, sizes: int) -> bool:
        """It starts with the sizes of its parts. False at the end of the stream."""
        if not (first := self._file.read(1)):
            return False
        self.taken += first
        self.take(3)
        size = int.from_bytes(self.taken[-4:], "little")
        self.take(size + sum(self.number() for _ in range(sizes - 1)))
        return True


def lines_of(
    member: Member,
    magic: bytes,
    take_header: Callable[[Copier], None],
    sizes: int,
    decode: Callable[[str, bool], Iterable[str]],
) -> Iterator[bytes]:
    """`decode` gives the lines of the file at a path, with those of its header if asked to."""
    import pysam

    title = magic[:3].decode()
    if member.is_text or not member.head.startswith(magic):
        message = f"This is not {title} of a known version. Leave the format option out, or give "
        raise InputError(f"{message}the file as text.", code="wrong_file", file=member.name)
    pysam.set_verbosity(0)
    copier, is_first, has_more = Copier(member), True, True
    with TemporaryDirectory(prefix="dinucfit-") as folder:
        path = Path(folder) / "records"
        try:
            copier.take(len(magic))
            take_header(copier)
            header = len(copier.taken)
            while has_more:
                enough = _CHUNKS_AT_A_TIME * (header + streams.CHUNK_BYTES)
                while has_more and len(copier.taken) < enough:
                    has_more = copier.take_record(sizes)
                path.write_bytes(copier.taken)
                del copier.taken[header:]
                yield from _decoded(decode(str(path), is_first))
                is_first = False
        except EOFError:
            raise damaged(member.name, f"{title} file") from None


def _decoded(lines: Iterable[str]) -> Iterator[bytes]:
    try:
        yield from map(str.encode, lines)
    except (OSError, ValueError, IndexError, KeyError, NotImplementedError):
        raise EOFError from None
