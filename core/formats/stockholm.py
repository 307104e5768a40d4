"""Stockholm files: the seed alignments of Dfam and RepeatModeler, and ordinary alignments."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import IO

import numpy as np

from dinucfit.core.errors import InputError
from dinucfit.core.records.alignment import (
    GAPS_TO_DASH,
    Alignment,
    Lines,
    Segment,
    cut_off,
    join_segments,
    malformed,
    maybe_cut_off,
    named_segment,
)
from dinucfit.core.records.batch import Format, line_sign
from dinucfit.core.records.consensus import derive_consensus, derived_notice, place_consensus
from dinucfit.core.records.stacks import CONSENSUS, named_ancestor, reader_of
from dinucfit.core.result.base import Notice

_HEADER = re.compile(rb"#\s*STOCKHOLM\b", re.IGNORECASE)
_SIGN = rb"[ \t]*#[ \t]*(?i:STOCKHOLM)[ \t]+\d|#=G[FSC][ \t]"
_FEATURES = (b"ID", b"AC", b"TP", b"SQ")
_MAX_SEED_COLUMNS = 1_000_000


@dataclass
class _Record:
    line: int
    features: dict[str, str] = field(default_factory=dict)
    segments: list[Segment] = field(default_factory=list)
    reference: list[bytes] = field(default_factory=list)
    last_line: int = 0
    is_closed: bool = False
    is_alone: bool = False

    def add(self, text: bytes, file: str, line: int, follows_blank: bool) -> None:
        self.last_line = line
        if not text.startswith(b"#"):
            self.segments.append(named_segment(text, file, line, follows_blank))
            return
        kind, tag, value = [*text.split(None, 2), b"", b""][:3]
        if kind == b"#=GF" and tag in _FEATURES and value:
            self.features.setdefault(tag.decode(), value[:500].decode(errors="replace"))
        elif kind == b"#=GC" and tag == b"RF":
            self.reference += value.split()


def read_stockholm(
    stream: IO[bytes], name: str, consensus: Mapping[str, bytes]
) -> Iterator[Alignment]:
    """An alignment for each record. `consensus` holds the user's own, by family name."""
    for record in _records(Lines(stream, name), name):
        reference = b"".join(record.reference).translate(GAPS_TO_DASH)
        rows = _rows(record, reference, name)
        family, _, repeat_class = record.features.get("ID", "").partition("#")
        alignment = replace(
            Alignment.of([r._replace(letters=r.letters.replace(b".", b"-")) for r in rows], name),
            family=family or record.features.get("AC"),
            repeat_class=repeat_class or record.features.get("TP", "").split(";")[-1] or None,
            warnings=_check_end(record, len(rows), name),
        )
        if reference or consensus or "TP" in record.features:
            unnamed = name if record.is_alone else f"{name}:{record.line}"
            alignment = replace(alignment, family=alignment.family or unnamed)
            alignment = _with_consensus(alignment, record, reference, consensus, name)
        yield alignment


FORMAT = Format("Stockholm", line_sign(_SIGN), reader_of(partial(read_stockholm, consensus={})))


def _records(lines: Lines, file: str) -> Iterator[_Record]:
    """A record is held back until the next begins, so that it is known whether it is alone."""
    record: _Record | None = None
    is_first, follows_blank = True, False
    for number, line in lines:
        text = line.strip()
        is_header = bool(_HEADER.match(text))
        is_between = record is None or record.is_closed
        if is_header or (is_between and text and _starts_record(text, record is None)):
            if record and (record.segments or record.features):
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


def _rows(record: _Record, reference: bytes, file: str) -> list[Segment]:
    if not record.segments:
        found = "The record that starts here has no sequences."
        if record.is_closed:
            raise malformed(f"{found} Remove it, or export it again.", file, record.line)
        raise cut_off(found, file, record.line)
    return join_segments(record.segments, file, len(reference) or None)


def _check_end(record: _Record, rows: int, file: str) -> tuple[Notice, ...]:
    """Real files lack the last //, so that alone is only worth a warning."""
    if record.is_closed:
        return ()
    announced = record.features.get("SQ", "")
    expected = int(announced) if re.fullmatch("[0-9]{1,9}", announced) else None
    if expected and rows < expected:
        found = f"The record announces {expected:,} sequences, but ends after {rows:,}."
        raise cut_off(found, file, record.last_line)
    return (maybe_cut_off(f"the record at line {record.line} has no closing //", file),)


def _with_consensus(
    seed: Alignment, record: _Record, reference: bytes, supplied: Mapping[str, bytes], file: str
) -> Alignment:
    """The seed's copies under the user's consensus, else the file's, else a derived one."""
    name = _supplied_name(seed, record, supplied)
    if supplied and not name:
        message = (
            f"None of the {len(supplied):,} supplied sequences is named {seed.family}, so none was "
            "used for that family. Name its consensus like the record's ID."
        )
        notice = Notice(code="consensus_not_supplied", message=message)
        seed = replace(seed, warnings=(*seed.warnings, notice))
    names, copies = list(seed.names), list(seed.rows)

    def under(row: bytes, reading: str, row_name: str = CONSENSUS) -> Alignment:
        return replace(seed, names=[row_name, *names], rows=[row, *copies], reading=reading)

    if len(names) > 1 and (own := named_ancestor(names, seed.family)) is not None:
        own_name, own_row = names.pop(own), copies.pop(own)
        if not name:
            return under(own_row, f"The row {own_name} is the consensus.", own_name)
    marks = reference.replace(b"-", b"").upper()
    if not name and 2 * len(marks.translate(None, b"ACGTU")) < len(marks):
        letters = re.sub(rb"[^-ACGTURYKMSWBDHVacgturykmswbdhv]", b"N", reference)
        return under(letters, "Every row is a copy of the consensus in the RF line.")

    if len(copies[0]) > _MAX_SEED_COLUMNS:
        message = (
            f"A seed alignment may have {_MAX_SEED_COLUMNS:,} columns. Give a longer alignment as "
            "aligned FASTA."
        )
        raise InputError(message, code="too_large", file=file, line=record.line)
    columns = np.frombuffer(reference, np.uint8) != ord("-") if reference else None
    derived = derive_consensus(copies, columns)
    if not name:
        advice = "To use a curated consensus, add it as a FASTA file."
        notice = derived_notice(str(seed.family), len(copies), derived.restored_cpgs, advice)
        seed = replace(seed, warnings=(*seed.warnings, notice))
        reading = "Every row is a copy of a consensus that was derived from the rows."
        return under(derived.row, reading)
    placed = place_consensus(supplied[name], derived, copies)
    if not placed:
        message = (
            f"The consensus {name[:60]!r} could not be aligned to the copies of {seed.family!r}. "
            "Give this family's consensus, if need be with gaps in the seed's columns, or give "
            "none and one is derived."
        )
        raise InputError(message, code="consensus_mismatch", file=file, line=record.line)
    row, *copies = placed.rows
    strand = ", reverse-complemented" * placed.is_reversed
    return under(row, f"Every row is a copy of the consensus that was supplied{strand}.")


def _supplied_name(seed: Alignment, record: _Record, supplied: Mapping[str, bytes]) -> str | None:
    """By the family's name or accession. One consensus for one family needs no name."""
    accession = record.features.get("AC", "")
    wanted = [name for name in (seed.family, accession) if name]
    if exact := [name for name in wanted if name in supplied]:
        return exact[0]
    loose, unversioned = {name.lower() for name in wanted}, accession.partition(".")[0].lower()
    for name in supplied:
        plain = name.partition("#")[0].lower()
        if plain in loose or (unversioned and plain.partition(".")[0] == unversioned):
            return name
    return next(iter(supplied)) if record.is_alone and len(supplied) == 1 else None
