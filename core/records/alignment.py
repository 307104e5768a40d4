"""What the readers in plain Python share: lines, rows that come in segments, and their errors."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, NamedTuple

import numpy as np

from dinucfit.core.errors import InputError
from dinucfit.core.records.batch import Record, Row
from dinucfit.core.records.letters import LETTERS, not_dna
from dinucfit.core.result.base import Notice

# These formats are held whole, several times over.
MAX_ALIGNMENT_BYTES = 256 * 2**20
_MAX_LINES = 2_000_000
_NOT_SEQUENCE = b"0123456789 \t\n\v\f"
_SEQUENCE = bytes([*range(ord("A"), ord("Z") + 1), *range(ord("a"), ord("z") + 1), *b"-.~_?*"])
GAPS_TO_DASH = bytes.maketrans(b".~_", b"---")
_COMPLEMENT = bytes.maketrans(b"ACGTURYKMBDHVacgturykmbdhv", b"TGCAAYRMKVHDBtgcaayrmkvhdb")


class Segment(NamedTuple):
    """One line's part of a row."""

    name: str
    letters: bytes
    line: int
    follows_blank: bool = False


@dataclass(frozen=True)
class Alignment:
    """Rows of one length, with `-` for a gap. A dot is a gap or a match: the rows tell which."""

    names: list[str]
    rows: list[bytes]
    family: str | None = None
    repeat_class: str | None = None
    # Set when the reader has put a consensus first: where that came from, in words.
    reading: str | None = None
    warnings: tuple[Notice, ...] = ()
    # The ancestor's bases before the first column, in a block of a genome alignment.
    offset: int = 0

    @classmethod
    def of(cls, rows: list[Segment], file: str) -> "Alignment":
        letters = [row.letters.replace(b"_", b"-").replace(b"~", b"-") for row in rows]
        for row, own in zip(rows, letters, strict=True):
            if own.translate(None, LETTERS):
                raise not_dna(own, file, row.line)
        return cls([row.name for row in rows], letters)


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


def check_size(size: int, file: str, line: int | None = None) -> None:
    """For an alignment that grows when its rows are padded with gaps."""
    if size > MAX_ALIGNMENT_BYTES:
        message = (
            f"With its gaps this alignment has over {MAX_ALIGNMENT_BYTES >> 20} MB. Give fewer "
            "rows at a time, or give it as aligned FASTA or MAF."
        )
        raise InputError(message, code="too_large", file=file, line=line)


def malformed(message: str, file: str, line: int | None) -> InputError:
    return InputError(message, code="malformed", file=file, line=line)


def cut_off(found: str, file: str, line: int | None) -> InputError:
    message = f"{found} The file seems to be cut off. Get the whole file and try again."
    return InputError(message, code="truncated", file=file, line=line)


def check_datatype(settings: dict[bytes, bytes], file: str, line: int) -> None:
    found = settings.get(b"datatype", b"dna").lower()[:40].decode(errors="replace")
    if found not in ("dna", "rna", "nucleotide"):
        message = f"The matrix holds {found} data, not DNA. Give a nucleotide alignment."
        code = "protein" if found == "protein" else "wrong_file"
        raise InputError(message, code=code, file=file, line=line)


def stated_size(value: bytes | None) -> int | None:
    """A number from a header, or None if it has none that could be a size."""
    return int(value) if value and value.isdigit() and len(value) < 13 else None


def maybe_cut_off(found: str, file: str) -> Notice:
    """For a file whose records are whole, but which lacks the mark of its end."""
    message = f"{file}: {found}, so the file may be cut off. What it holds was analyzed as it is."
    return Notice(code="maybe_truncated", message=message)


def other_strand(row: bytes) -> bytes:
    return row.translate(_COMPLEMENT)[::-1]


def letters_of(text: bytes, file: str, line: int) -> bytes:
    """The sequence in the text, without its spaces and numbers."""
    letters = text.translate(None, _NOT_SEQUENCE)
    if strange := letters.translate(None, _SEQUENCE):
        found = strange[:4].decode(errors="replace")[0]
        raise malformed(f"{found!r} is not a base or a gap. Mend or remove it.", file, line)
    return letters


def named_segment(text: bytes, file: str, line: int, follows_blank: bool = False) -> Segment:
    """From a line that holds a name, white space and sequence."""
    name, *rest = text.split(None, 1)
    letters = letters_of(b"".join(rest), file, line)
    return Segment(name.decode(errors="replace"), letters, line, follows_blank)


def whole_row(segments: list[Segment]) -> Segment:
    letters = b"".join(segment.letters for segment in segments)
    return Segment(segments[0].name, letters, segments[-1].line)


def join_segments(segments: list[Segment], file: str, width: int | None = None) -> list[Segment]:
    """Whole rows of one length. `width` is the length, when the file states it."""
    for segment in segments:
        if not segment.letters:
            message = f"{segment.name[:60]!r} has no sequence. The file may be cut off or damaged."
            raise malformed(message, file, segment.line)
    is_whole = all(len(segment.letters) == width for segment in segments)
    size = len(segments) if is_whole else _block_size(segments)
    groups: dict[int | str, list[Segment]] = {}
    for index, segment in enumerate(segments):
        groups.setdefault(segment.name if size is None else index % size, []).append(segment)
    rows = [whole_row(group) for group in groups.values()]
    check_lengths(rows, file, width)
    # Equal totals could still hide a row that is shifted against the others for a block.
    for group in groups.values() if size else ():
        for segment, first in zip(group, groups[0], strict=True):
            if len(segment.letters) != len(first.letters):
                check_lengths([first, segment], file)
    return rows


def check_lengths(rows: list[Segment], file: str, width: int | None = None) -> None:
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


def usual_symbols(gap: bytes | None, missing: bytes | None, match: bytes | None) -> bytes:
    """Translates the symbols that a file declares to `-`, `?` and `.`."""
    declared = zip((gap, missing, match), (b"-", b"?", b"."), strict=True)
    own = {symbol: usual for symbol, usual in declared if symbol and len(symbol) == 1}
    return bytes.maketrans(b"".join(own), b"".join(own.values()))


def fill_matches(row: bytes, first: bytes) -> bytes:
    """The row, with the first row's letter in place of each dot."""
    letters = np.frombuffer(row, np.uint8)
    return np.where(letters == ord("."), np.frombuffer(first, np.uint8), letters).tobytes()


def with_matches_filled(rows: list[Segment], file: str) -> list[Segment]:
    """For a file that declares its match character, which has been turned into a dot."""
    if b"." in rows[0].letters:
        message = "The first row has a match character, which only later rows may have. Mend it."
        raise malformed(message, file, rows[0].line)
    return [row._replace(letters=fill_matches(row.letters, rows[0].letters)) for row in rows]


def _block_size(segments: list[Segment]) -> int | None:
    """The rows of a block. Names may repeat within one. None: only the names tell the rows."""
    names = [segment.name for segment in segments]
    breaks = [index for index, segment in enumerate(segments) if index and segment.follows_blank]
    has_blocks = 0 < len(breaks) < len(segments) - 1
    sizes = breaks[:1] if has_blocks else []
    if len(set(names)) > 1:
        sizes += [size for size in range(2, len(names) // 2 + 1) if len(names) % size == 0]
    for size in sizes:
        if size > 1 and len(names) % size == 0 and names[size:] == names[:-size]:
            return size
    distinct = len(set(names))
    starts_over = 1 < distinct < len(names) - 1 and names[distinct:] == names[:-distinct]
    return None if distinct < len(names) and (has_blocks or starts_over) else len(names)


class PrintedRow:
    """A row of a pair, each line of which gives the positions of its first and its last base."""

    def __init__(self) -> None:
        self.segments: list[bytes] = []
        self.first = self.last = b""
        self.line = 0

    def add(self, first: bytes, letters: bytes, last: bytes, line: int) -> None:
        self.segments.append(letters)
        self.line = line
        if letters.strip(b"-"):
            self.first, self.last = self.first or first, last


def pair_of(
    names: Sequence[str],
    printed: Sequence[PrintedRow],
    width: int | None,
    score: bytes,
    file: str,
    line: int,
) -> Record:
    """Falling positions mean the minus strand, and a dot in the second row a match."""
    segments = [
        Segment(name, b"".join(row.segments), row.line or line)
        for name, row in zip(names, printed, strict=True)
    ]
    check_lengths(segments, file, width)
    if b"." in segments[1].letters:
        segments = with_matches_filled(segments, file)
    rows = []
    for (name, letters, at, _), row in zip(segments, printed, strict=True):
        if letters.translate(None, LETTERS):
            raise not_dna(letters, file, at)
        if not all(end.isdigit() and len(end) < 16 for end in (row.first, row.last)):
            raise cut_off(f"{name[:60]!r} has no bases, or no positions.", file, at)
        first, last, bases = int(row.first), int(row.last), len(letters) - letters.count(b"-")
        if bases != abs(last - first) + 1:
            message = (
                f"{name[:60]!r} runs from {first:,} to {last:,}, but its row has {bases:,} bases. "
                "If the file was cut off, get it again; otherwise rerun the aligner."
            )
            raise malformed(message, file, at)
        rows.append(Row(name, letters, min(first, last), max(first, last), first > last))
    is_number = re.fullmatch(rb"-?\d{1,15}(\.\d*)?([eE][+-]?\d\d?)?", score)
    return Record(tuple(rows), float(score) if is_number else 0.0)
