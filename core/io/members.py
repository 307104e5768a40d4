"""The files that a source holds: itself, or the members of an archive."""

import io
import re
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from pathlib import PurePosixPath
from typing import BinaryIO

from dinucfit.core.errors import InputError
from dinucfit.core.io import streams
from dinucfit.core.io.compression import MAGIC_BYTES, compression_of, damaged, inflate
from dinucfit.core.io.text import clean_text, is_binary, refusing_zeros
from dinucfit.core.sources import ReadLimits, Source

HEAD_BYTES = 1 << 16
_DEEPEST_NESTING = 3
_LARGEST_READ = 8 << 20
_ZIP_MAGIC = (b"PK\x03\x04", b"PK\x05\x06")
_OFFICE_PARTS = {"[Content_Types].xml", "mimetype"}
# An office document is a zip archive, which starts with one of these parts.
OFFICE_START = (
    rb"(?s)PK\x03\x04.{26}(?:\[Content_Types\]\.xml|_rels/|docProps/|mimetype|word/|xl/|ppt/)"
)
# What file managers add to an archive.
_LITTER = re.compile(r"(^|/)(__MACOSX/|\._|\.DS_Store$|Thumbs\.db$|desktop\.ini$)")


@dataclass(frozen=True)
class Member:
    """Clean text. `chunks` begins with `head`, and is good until the next member is asked for."""

    source: Source
    name: str
    head: bytes
    chunks: Iterator[bytes]
    # Else its bytes are as they were unpacked.
    is_text: bool = True


@dataclass
class Meter:
    """What has been read, held against the limits."""

    limits: ReadLimits
    # Told of each step through the file on disk. It may raise to stop the reading.
    advance: Callable[[int], None] = field(default=lambda size: None)
    decompressed: int = 0
    members: int = 0

    def add(self, name: str | None, *, decompressed: int = 0, members: int = 0) -> None:
        self.decompressed += decompressed
        self.members += members
        most_bytes, most_members = self.limits.decompressed_bytes, self.limits.archive_members
        if most_bytes is not None and self.decompressed > most_bytes:
            raise over_limit(f"{most_bytes:,} bytes after decompression", name)
        if most_members is not None and self.members > most_members:
            raise over_limit(f"{most_members:,} files in archives", name)


def over_limit(what: str, name: str | None = None) -> InputError:
    return InputError(
        f"The input is over this server's limit of {what}. Analyze it on your own machine with "
        "`dinucfit analyze`, or upload the counts that `dinucfit count` makes of it.",
        code="too_large",
        file=name,
    )


def members_of(source: Source, meter: Meter) -> Generator[Member, None, None]:
    with _BoundedFile(source) as file:
        unpacker = _Unpacker(source, file, meter)
        is_zip = file.read(4) in _ZIP_MAGIC
        file.seek(0)
        found = False
        for member in unpacker.zip_members() if is_zip else unpacker.own_members():
            found = True
            if member.name not in source.skipped:
                yield member
    if not found:
        raise InputError("This archive holds no files.", code="empty_file", file=source.name)


class _BoundedFile(io.BufferedReader):
    """zipfile reads the whole list of members at once, and makes an object of each."""

    def __init__(self, source: Source) -> None:
        super().__init__(io.FileIO(source.path))
        self.label = source.name

    def read(self, size: int | None = -1, /) -> bytes:
        if size and size > _LARGEST_READ:
            message = "This archive lists too many files. Join them, or give fewer at a time."
            raise InputError(message, code="too_large", file=self.label)
        return super().read(size)


class _Unpacker:
    def __init__(self, source: Source, file: BinaryIO, meter: Meter) -> None:
        self._source, self._file, self._meter = source, file, meter
        self._on_disk = 0

    def own_members(self) -> Iterator[Member]:
        return self._unpack(streams.chunks_of(self._file), self._source.name, 0)

    def zip_members(self) -> Iterator[Member]:
        import lzma
        import zipfile
        import zlib

        name = self._source.name
        failures = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError)

        def read(entry: zipfile.ZipInfo) -> Iterator[bytes]:
            # zipfile inflates the other methods without a bound on memory.
            if entry.flag_bits & 1 or entry.compress_type not in (0, zipfile.ZIP_DEFLATED):
                raise InputError(
                    "This zip archive is encrypted or uses a rare compression method. Unpack it, "
                    "and give the files themselves or compress them with gzip.",
                    code="wrong_file",
                    file=name,
                )
            try:
                with archive.open(entry) as member:
                    yield from streams.chunks_of(member)
            except (*failures, NotImplementedError):
                raise damaged(name, "zip archive") from None

        head = self._file.read(HEAD_BYTES)
        try:
            archive = zipfile.ZipFile(self._file)
        except (*failures, NotImplementedError):
            raise damaged(name, "zip archive") from None
        with archive:
            if _OFFICE_PARTS.intersection(archive.namelist()):
                yield Member(self._source, name, head, iter([head]), is_text=False)
                return
            entries = [each for each in archive.infolist() if _is_content(each.filename)]
            self._meter.add(name, members=len(entries))
            for entry in entries:
                yield from self._unpack(read(entry), _member_name(name, entry.filename), 1)

    def _unpack(self, chunks: Iterator[bytes], name: str, depth: int) -> Iterator[Member]:
        magic, chunks = streams.peek(chunks, MAGIC_BYTES)
        if magic.startswith(_ZIP_MAGIC):
            head, chunks = streams.peek(chunks, HEAD_BYTES)
            if re.match(OFFICE_START, head):
                yield Member(self._source, name, head, self._metered(chunks, name), is_text=False)
                return
        if depth > _DEEPEST_NESTING or magic.startswith(_ZIP_MAGIC):
            raise InputError(
                "This is an archive inside an archive. Unpack it, and give the files themselves.",
                code="wrong_file",
                file=name,
            )
        if compression := compression_of(magic):
            # Inner layers count too, or a bomb could inflate to nothing but padding.
            inflated = inflate(self._metered(chunks, name) if depth else chunks, compression, name)
            yield from self._unpack(inflated, name, depth + 1)
            return
        head, chunks = streams.peek(chunks, HEAD_BYTES)
        if head[257:263] in (b"ustar\0", b"ustar ") and 0 in head[:512]:
            yield from self._tar_members(chunks, name, depth)
        elif is_binary(head):
            yield Member(self._source, name, head, self._metered(chunks, name), is_text=False)
        else:
            head, text = streams.peek(clean_text(self._metered(chunks, name), name), HEAD_BYTES)
            # A PDF starts as text too. Zeros count as damage only once the file is read, so that
            # its head can first tell what it is.
            yield Member(self._source, name, head.partition(b"\0")[0], refusing_zeros(text, name))

    def _tar_members(self, chunks: Iterator[bytes], name: str, depth: int) -> Iterator[Member]:
        from dinucfit.core.io.tar import tar_files

        for path, content in tar_files(chunks, name, self._meter.add):
            if _is_content(path):
                yield from self._unpack(content, _member_name(name, path), depth + 1)

    def _metered(self, chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
        for chunk in chunks:
            self._meter.add(name, decompressed=len(chunk))
            step = max(0, self._file.tell() - self._on_disk)
            self._meter.advance(step)
            self._on_disk += step
            yield chunk


def _is_content(path: str) -> bool:
    return not path.endswith("/") and not _LITTER.search(path)


def _member_name(archive: str, path: str) -> str:
    printable = "".join(filter(str.isprintable, PurePosixPath(path).as_posix()))
    return f"{archive}/{printable[-200:]}"
