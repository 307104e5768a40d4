"""What Stockholm, Clustal, PHYLIP and NEXUS share: named rows that come in pieces."""

import re
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from dinucfit.core.errors import InputError

# These formats are held whole, several times over.
MAX_ALIGNMENT_BYTES = 256 * 2**20
_MAX_LINES = 2_000_000
_NOT_SEQUENCE = b"0123456789 \t\n\v\f"
_SEQUENCE = bytes([*range(ord("A"), ord("Z") + 1), *range(ord("a"), ord("z") + 1), *b"-.~_?*"])
GAPS_TO_DASH = bytes.maketrans(b".~_", b"---")


class Piece(NamedTuple):
    """One line's part of a row."""

    name: str
    letters: bytes
    line: int
    follows_blank: bool = False


class Lines:
    """The numbered lines of a stream, with a bound on how many are held at once."""

    def __init__(self, stream: IO[bytes], file: str) -> None:
        self._stream = stream
        self._file = file
        self._held_bytes = 0
        self._held_lines = 0

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        lines = iter(lambda: self._stream.readline(MAX_ALIGNMENT_BYTES + 1), b"")
        for number, line in enumerate(lines, 1):
            self._held_bytes += len(line)
            self._held_lines += 1
            if self._held_bytes > MAX_ALIGNMENT_BYTES or self._held_lines > _MAX_LINES:
                raise InputError(
                    f"One alignment in this format may have {MAX_ALIGNMENT_BYTES // 2**20} MB and "
                    f"{_MAX_LINES:,} lines. Give a larger one as aligned FASTA or MAF.",
                    code="too_large",
                    file=self._file,
                    line=number,
                )
            yield number, line

    def release(self) -> None:
        """Call it when an alignment has been handed on."""
        self._held_bytes = self._held_lines = 0


def malformed(message: str, file: str, line: int | None) -> InputError:
    return InputError(message, code="malformed", file=file, line=line)


def cut_off(found: str, file: str, line: int | None) -> InputError:
    message = f"{found} The file seems to be cut off. Get the whole file and try again."
    return InputError(message, code="truncated", file=file, line=line)


def letters_of(text: bytes, file: str, line: int) -> bytes:
    """The sequence in the text, without its spaces and numbers."""
    letters = text.translate(None, _NOT_SEQUENCE)
    if strange := letters.translate(None, _SEQUENCE):
        found = strange[:4].decode(errors="replace")[0]
        raise malformed(f"{found!r} is not a base or a gap. Mend or remove it.", file, line)
    return letters


def named_piece(text: bytes, file: str, line: int, follows_blank: bool = False) -> Piece:
    """From a line that holds a name, white space and sequence."""
    name, *rest = text.split(None, 1)
    letters = letters_of(b"".join(rest), file, line)
    return Piece(name.decode(errors="replace"), letters, line, follows_blank)


def join_pieces(pieces: list[Piece], file: str, width: int | None = None) -> list[Piece]:
    """Whole rows of one length. `width` is the length, when the file states it."""
    for piece in pieces:
        if not piece.letters:
            message = f"{piece.name[:60]!r} has no sequence. The file may be cut off or damaged."
            raise malformed(message, file, piece.line)
    is_whole = all(len(piece.letters) == width for piece in pieces)
    size = len(pieces) if is_whole else _block_size(pieces)
    groups: dict[int | str, list[Piece]] = {}
    for index, piece in enumerate(pieces):
        groups.setdefault(piece.name if size is None else index % size, []).append(piece)
    rows = [
        Piece(group[0].name, b"".join(piece.letters for piece in group), group[-1].line)
        for group in groups.values()
    ]
    check_lengths(rows, file, width)
    # Equal totals could still hide a row that is shifted against the others for a block.
    for group in groups.values() if size else ():
        for piece, first in zip(group, groups[0], strict=True):
            if len(piece.letters) != len(first.letters):
                check_lengths([first, piece], file)
    return rows


def check_lengths(rows: list[Piece], file: str, width: int | None = None) -> None:
    expected = len(rows[0].letters) if width is None else width
    for row in rows:
        if len(row.letters) != expected:
            raise malformed(
                f"The row {row.name[:60]!r} has {len(row.letters):,} columns where {expected:,} "
                "are expected. If the file was cut off, get it again; otherwise export the "
                "alignment anew.",
                file,
                row.line,
            )


def resolve_dots(rows: list[bytes]) -> list[bytes]:
    """A dot is a gap, unless the rows show only where they differ from the first."""
    others = b"".join(rows[1:])
    if b"." in others and b"." not in rows[0]:
        first = np.frombuffer(re.sub(rb"[^ACGTU]", b" ", rows[0].upper()), np.uint8)
        if not (np.frombuffer(others.upper(), np.uint8).reshape(-1, len(first)) == first).any():
            rows = fill_matches(rows, b".")
    return [row.translate(GAPS_TO_DASH) for row in rows]


def fill_matches(rows: list[bytes], mark: bytes) -> list[bytes]:
    """Put the first row's letter wherever a row has the mark."""
    first, *_ = letters = [np.frombuffer(row, np.uint8) for row in rows]
    return [np.where(row == mark[0], first, row).tobytes() for row in letters]


def _block_size(pieces: list[Piece]) -> int | None:
    """The rows of a block. Names may repeat within one. None: only the names tell the rows."""
    names = [piece.name for piece in pieces]
    breaks = [index for index, piece in enumerate(pieces) if index and piece.follows_blank]
    has_blocks = 0 < len(breaks) < len(pieces) - 1
    sizes = breaks[:1] if has_blocks else []
    if len(set(names)) > 1:
        sizes += [size for size in range(2, len(names) // 2 + 1) if len(names) % size == 0]
    for size in sizes:
        if size > 1 and len(names) % size == 0 and names[size:] == names[:-size]:
            return size
    distinct = len(set(names))
    starts_over = 1 < distinct < len(names) - 1 and names[distinct:] == names[:-distinct]
    return None if distinct < len(names) and (has_blocks or starts_over) else len(names)
