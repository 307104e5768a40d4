"""Stockholm files: the seed alignments of Dfam and RepeatModeler, and ordinary alignments."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import IO

from dinucfit.core.records.alignment import Alignment
from dinucfit.core.records.consensus_choice import Seed, with_consensus
from dinucfit.core.records.interleaved import (
    GAPS_TO_DASH,
    Lines,
    Piece,
    cut_off,
    join_pieces,
    malformed,
    named_piece,
)
from dinucfit.core.result.base import Notice

_HEADER = re.compile(rb"#\s*STOCKHOLM\b", re.IGNORECASE)
_FEATURES = (b"ID", b"AC", b"TP", b"SQ")


@dataclass
class _Record:
    line: int
    features: dict[str, str] = field(default_factory=dict)
    pieces: list[Piece] = field(default_factory=list)
    reference: list[Piece] = field(default_factory=list)
    last_line: int = 0
    is_closed: bool = False
    is_alone: bool = False

    def add(self, text: bytes, file: str, line: int, follows_blank: bool) -> None:
        self.last_line = line
        if not text.startswith(b"#"):
            self.pieces.append(named_piece(text, file, line, follows_blank))
            return
        kind, tag, value = [*text.split(None, 2), b"", b""][:3]
        if kind == b"#=GF" and tag in _FEATURES and value:
            self.features.setdefault(tag.decode(), value[:500].decode(errors="replace"))
        elif kind == b"#=GC" and tag == b"RF":
            self.reference.append(Piece("#=GC RF", b"".join(value.split()), line))


def read_stockholm(
    stream: IO[bytes], name: str, consensus: Mapping[str, bytes]
) -> Iterator[Alignment]:
    """An alignment for each record. `consensus` holds the user's own, by family name."""
    for record in _records(Lines(stream, name), name):
        reference = b"".join(piece.letters for piece in record.reference).translate(GAPS_TO_DASH)
        rows = _rows(record, reference, name)
        family, _, repeat_class = record.features.get("ID", "").partition("#")
        alignment = Alignment(
            names=[row.name for row in rows],
            rows=[row.letters.translate(GAPS_TO_DASH) for row in rows],
            family=family or record.features.get("AC"),
            repeat_class=repeat_class or record.features.get("TP", "").split(";")[-1] or None,
            warnings=_check_end(record, len(rows), name),
        )
        if reference or consensus or "TP" in record.features:
            unnamed = name if record.is_alone else f"{name}:{record.line}"
            alignment = replace(alignment, family=alignment.family or unnamed)
            seed = Seed(alignment, reference, record.features.get("AC"), record.is_alone)
            alignment = with_consensus(seed, consensus, name, record.line)
        yield alignment


def _records(lines: Lines, file: str) -> Iterator[_Record]:
    """A record is held back until the next begins, so that it is known whether it is alone."""
    record: _Record | None = None
    is_first, follows_blank = True, False
    for number, line in lines:
        text = line.strip()
        is_header = bool(_HEADER.match(text))
        is_between = record is None or record.is_closed
        if is_header or (is_between and text and _starts_record(text, record is None)):
            if record and (record.pieces or record.features):
                yield record
                is_first = False
                lines.release()
            record = _Record(number)
        if text and record and not record.is_closed:
            if text == b"//":
                record.is_closed = True
            elif text != b"/":
                record.add(text, file, number, follows_blank)
        follows_blank = not text
    if record is None:
        raise malformed("A Stockholm file starts with '# STOCKHOLM 1.0'.", file, 1)
    record.is_alone = is_first
    yield record


def _starts_record(text: bytes, is_first: bool) -> bool:
    """Without a header. Before the first record, other text is a title."""
    if text.startswith(b"#"):
        return text.startswith(b"#=") or (not is_first and b"# STOCKHOLM".startswith(text))
    return not is_first and text != b"//"


def _rows(record: _Record, reference: bytes, file: str) -> list[Piece]:
    if not record.pieces:
        found = "The record that starts here has no sequences."
        if record.is_closed:
            raise malformed(f"{found} Remove it, or export it again.", file, record.line)
        raise cut_off(found, file, record.line)
    return join_pieces(record.pieces, file, len(reference) or None)


def _check_end(record: _Record, rows: int, file: str) -> tuple[Notice, ...]:
    """Real files lack the last //, so that alone is only worth a warning."""
    if record.is_closed:
        return ()
    announced = record.features.get("SQ", "")
    expected = int(announced) if re.fullmatch("[0-9]{1,9}", announced) else None
    if expected and rows < expected:
        found = f"The record announces {expected:,} sequences, but ends after {rows:,}."
        raise cut_off(found, file, record.last_line)
    message = (
        f"{file}: the record at line {record.line} has no closing //, so the file may be cut "
        f"off. Its {rows:,} rows were analyzed as they are. If the file is whole, add // to it."
    )
    return (Notice(code="maybe_truncated", message=message),)
