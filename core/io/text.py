"""Text as people save it, turned into UTF-8 with LF line ends. Line numbers stay the same."""

import codecs
from collections.abc import Iterator

from dinucfit.core.errors import InputError
from dinucfit.core.io import streams

_SAMPLE_BYTES = 512
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Text has none of these. Zeros are left out, since a damaged text has runs of them.
_CONTROL_BYTES = bytes([*range(1, 8), *range(14, 26), *range(28, 32)])
_INVISIBLE = "\ufeff\u200b"
_WIDE_BLANKS = "\u00a0\u2007\u2009\u202f\u3000"


def _read_as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("dinucfit_legacy", _read_as_windows_1252)


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark, or by a zero in every other byte."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:_SAMPLE_BYTES:2], head[1:_SAMPLE_BYTES:2]
    for letters, zeros, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and 0 not in letters:
            return encoding
    return None


def is_binary(head: bytes) -> bool:
    """Whether the file is no text: it has a zero early on, or control bytes throughout."""
    controls = len(head) - len(head.translate(None, _CONTROL_BYTES))
    has_signs = 0 in head[:_SAMPLE_BYTES] or (0 in head and controls > len(head) / 50)
    return has_signs and not wide_encoding(head)


def clean_text(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Yield the text in UTF-8, with LF line ends and without invisible characters."""
    head, chunks = streams.peek(chunks, _SAMPLE_BYTES)
    yield from _with_line_feeds(_as_utf8(chunks, wide_encoding(head), name))


def refusing_zeros(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Yield the chunks of a text, and raise InputError at the first that has a zero byte."""
    for chunk in chunks:
        if 0 in chunk:
            raise InputError(
                "The text holds zero bytes, so the file is damaged. Copy or make it again.",
                code="malformed",
                file=name,
            )
        yield chunk


def _as_utf8(chunks: Iterator[bytes], wide: str | None, name: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(wide or "utf-8")("strict" if wide else "dinucfit_legacy")
    try:
        for chunk in chunks:
            if not wide and chunk.isascii() and not decoder.getstate()[0]:
                yield chunk
            else:
                yield _plain(decoder.decode(chunk))
        yield _plain(decoder.decode(b"", final=True))
    except UnicodeDecodeError:
        raise InputError(
            f"This {str(wide)[:6].upper()} text is cut off or damaged. Save it again as UTF-8.",
            code="truncated",
            file=name,
        ) from None


def _plain(text: str) -> bytes:
    for character in _INVISIBLE:
        text = text.replace(character, "")
    for character in _WIDE_BLANKS:
        text = text.replace(character, " ")
    return text.encode()


def _with_line_feeds(chunks: Iterator[bytes]) -> Iterator[bytes]:
    after_return = False
    for chunk in filter(None, chunks):
        if after_return:
            chunk = chunk.removeprefix(b"\n")
        after_return = chunk.endswith(b"\r")
        if b"\r" in chunk:
            chunk = chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        # DOS programs end a file with Ctrl-Z.
        yield chunk.replace(b"\x1a", b"") if b"\x1a" in chunk else chunk
