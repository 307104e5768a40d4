"""gzip, bzip2, xz and zstd, told by their magic bytes and inflated in bounded memory."""

import re
import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol, cast

from dinucfit.core.errors import InputError
from dinucfit.core.io import streams

MAGIC_BYTES = 16
# A decoder copies the input that follows its stream, and bgzip starts a stream every 20 kB.
_FEED_BYTES = 1 << 17
# Enough for xz -9e and for zstd --long; a header may ask for gigabytes.
_WINDOW_BITS = 27
_BGZIP = re.compile(rb"\x1f\x8b\x08\x04.{8}BC\x02\x00", re.DOTALL)


class Decoder(Protocol):
    @property
    def eof(self) -> bool: ...
    @property
    def needs_input(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int, /) -> bytes: ...


# Each opener gives a new decoder, and the exception that it raises on damaged data.
def _gzip() -> tuple[Decoder, type[Exception]]:
    from isal import igzip_lib

    failure = cast(type[Exception], igzip_lib.IsalError)
    return igzip_lib.IgzipDecompressor(flag=igzip_lib.DECOMP_GZIP), failure


def _bzip2() -> tuple[Decoder, type[Exception]]:
    import bz2

    return bz2.BZ2Decompressor(), OSError


def _xz() -> tuple[Decoder, type[Exception]]:
    import lzma

    return lzma.LZMADecompressor(lzma.FORMAT_XZ, memlimit=1 << _WINDOW_BITS), lzma.LZMAError


def _zstd() -> tuple[Decoder, type[Exception]]:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd

    window: dict[int, int] = {zstd.DecompressionParameter.window_log_max: _WINDOW_BITS}
    return zstd.ZstdDecompressor(options=window), zstd.ZstdError


class Compression(NamedTuple):
    name: str
    magic: bytes
    open: Callable[[], tuple[Decoder, type[Exception]]]


_COMPRESSIONS = (
    Compression("gzip", rb"\x1f\x8b", _gzip),
    Compression("bzip2", rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", _bzip2),
    Compression("xz", rb"\xfd7zXZ\x00", _xz),
    # pzstd starts with a skippable frame.
    Compression("zstd", rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _zstd),
)


def compression_of(head: bytes) -> Compression | None:
    return next((each for each in _COMPRESSIONS if re.match(each.magic, head)), None)


def damaged(name: str, what: str) -> InputError:
    return InputError(
        f"This {what} is cut off or damaged, so none of it was analyzed. Copy or download it "
        "again.",
        code="truncated",
        file=name,
    )


def inflate(chunks: Iterator[bytes], compression: Compression, name: str) -> Iterator[bytes]:
    """Every stream of the file. The standard file objects skip a damaged one without a word."""
    head, chunks = streams.peek(chunks, MAGIC_BYTES)
    feeds = (
        chunk[start : start + _FEED_BYTES]
        for chunk in chunks
        for start in range(0, len(chunk), _FEED_BYTES)
    )
    data, stream_is_empty = b"", True
    while data := _skip_padding(data, feeds):
        decoder, failure = compression.open()
        stream_is_empty = True
        while not decoder.eof:
            starved = False
            if decoder.needs_input and not data:
                data = next(feeds, b"")
                starved = not data
            try:
                text = decoder.decompress(data, streams.CHUNK_BYTES)
            except failure:
                raise damaged(name, f"{compression.name} file") from None
            data = b""
            if text:
                stream_is_empty = False
                yield text
            elif starved and not decoder.eof:
                raise damaged(name, f"{compression.name} file")
        data = decoder.unused_data
    # A bgzip file that lost whole streams is still valid gzip, but it lacks its empty last one.
    if _BGZIP.match(head) and not stream_is_empty:
        raise damaged(name, "bgzip file lacks its end marker. It")


def _skip_padding(data: bytes, feeds: Iterator[bytes]) -> bytes:
    """The start of the next stream, or nothing at the end. Zeros may stand between streams."""
    return data.lstrip(b"\0") or next(filter(None, (each.lstrip(b"\0") for each in feeds)), b"")
