"""XMFA, from Mauve and Parsnp: blocks of FASTA rows, each closed by `=`.

Biopython's parser does not serve: it drops a last block that is cut off, without a word.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import IO, NamedTuple

from dinucfit.core.io import streams
from dinucfit.core.io.members import Member
from dinucfit.core.options import Options
from dinucfit.core.records.alignment import (
    Alignment,
    Lines,
    Segment,
    check_lengths,
    check_size,
    cut_off,
    letters_of,
    malformed,
    other_strand,
)
from dinucfit.core.records.batch import Batch, Format, Notes
from dinucfit.core.records.stacks import read_alignments

# Mauve's header, or Parsnp's.
_FILE = rb"#+Sequence(\d*)File\s+(\S.*)"
_TITLE = rb">\s*(\S*?)(?::(\d{1,15})-(\d{1,15}))?(?:\s+([+-]))?(?:\s|$)"


@dataclass
class _Row:
    line: int
    low: int
    is_reversed: bool
    letters: list[bytes] = field(default_factory=list)


class _Place(NamedTuple):
    """Where a row lies in its own genome, from 1, and whether it is written against that."""

    low: int
    high: int
    is_reversed: bool


def read(member: Member, options: Options, notes: Notes) -> Iterator[Batch]:
    """Yield the records of each block, with every row on the coordinates of its own genome."""
    places: dict[str, _Place] = {}

    def alignments() -> Iterator[Alignment]:
        nonlocal places
        leaders: dict[tuple[str, ...], int] = {}
        for alignment, rows in _blocks(streams.as_file(member.chunks), member.name):
            if (names := tuple(alignment.names)) not in leaders:
                leaders = {names: _leading_row(alignment.names, member.name, options)}
            turned, places = _on_the_strand_of(leaders[names], alignment, rows)
            yield turned

    # A block is asked for only when the batches of the one before it have been taken.
    for batch in read_alignments(alignments(), member.name, options, notes):
        low, high, reverse = batch.low.copy(), batch.high.copy(), batch.reverse.copy()
        for role, names in enumerate(batch.names):
            for record in range(len(batch)):
                if place := places.get(names.spell(record)):
                    low[role, record], high[role, record], reverse[role, record] = place
        yield replace(batch, low=low, high=high, reverse=reverse)


def _leading_row(names: list[str], file: str, options: Options) -> int:
    """Return the genome that gives the strand: the one that records have as their first row.

    Roles go by the names and the options alone, so an alignment of one column shows it.
    """
    trial = Alignment(names, [b"A"] * len(names))
    batches = list(read_alignments(iter([trial]), file, options, Notes()))
    first = batches[0].names[0].spell(0) if batches else None
    return names.index(first) if first in names else 0


def _on_the_strand_of(
    leader: int, alignment: Alignment, rows: list[_Row]
) -> tuple[Alignment, dict[str, _Place]]:
    """Return the block on the plus strand of one of its rows, and the place of each row."""
    is_turned = rows[leader].is_reversed
    places = {
        name: _Place(max(1, row.low), max(1, row.low) + bases - 1, row.is_reversed != is_turned)
        for name, row, letters in zip(alignment.names, rows, alignment.rows, strict=True)
        if (bases := len(letters.translate(None, b"-.")))
    }
    turned = [other_strand(row) for row in alignment.rows] if is_turned else alignment.rows
    return replace(alignment, rows=turned, offset=max(0, rows[leader].low - 1)), places


def _detect(head: bytes) -> int | None:
    """Its rows look like FASTA, so its own signs go first wherever they stand."""
    has_blocks = re.search(rb"(?i)[ACGTUN-]\s*\n[ \t]*=", head) if b"=" in head else None
    is_xmfa = b"#FormatVersion" in head or (has_blocks and re.match(rb"(?:\s*#.*\n)*+\s*>", head))
    return -1 if is_xmfa else None


FORMAT = Format("XMFA", _detect, read)


def _blocks(stream: IO[bytes], file: str) -> Iterator[tuple[Alignment, list[_Row]]]:
    """Every block gets a row for every genome, so that all blocks have the same ancestor."""
    lines = Lines(stream, file)
    # The name of each genome, by what the titles call it.
    genomes: dict[bytes, str] = {}
    block: dict[bytes, _Row] = {}
    row, number = None, 0
    for number, line in lines:
        text = line.strip()
        if text.startswith(b"#"):
            if entry := re.match(_FILE, text):
                name = re.split(rb"[/\\]", entry[2])[-1].decode(errors="replace")
                genomes.setdefault(entry[1] or b"%d" % (len(genomes) + 1), name)
        elif title := re.match(_TITLE, text):
            if title[1] in block:
                message = "The block has this genome twice. End each block with a line of '='."
                raise malformed(message, file, number)
            genomes.setdefault(title[1], title[1].decode(errors="replace"))
            low = min(int(title[2] or 1), int(title[3] or 1))
            row = block[title[1]] = _Row(number, low, title[4] == b"-")
        elif text.startswith(b"="):
            if block:
                yield _block(block, genomes, file)
            block, row = {}, None
            lines.release()
        elif row:
            row.letters.append(letters_of(text, file, number))
        elif re.fullmatch(rb"(?i)[ACGTUN-]{8,}", text):
            raise malformed("This row has no title. Add one, such as '> 1:1-90 +'.", file, number)
    if block:
        raise cut_off("The last block has no closing '='.", file, number)


def _block(
    block: dict[bytes, _Row], genomes: dict[bytes, str], file: str
) -> tuple[Alignment, list[_Row]]:
    names = list(genomes.values())
    if len(set(names)) < len(names):
        names = [key.decode(errors="replace") for key in genomes]
    rows = {
        key: Segment(name, b"".join(block[key].letters), block[key].line)
        for key, name in zip(genomes, names, strict=True)
        if key in block and (block[key].low or any(block[key].letters))
    }
    present = list(rows.values()) or [Segment("", b"", 0)]
    check_lengths(present, file)
    check_size(len(present[0].letters) * len(names), file, present[0].line)
    gaps = Segment("", b"-" * len(present[0].letters), 0)
    alignment = Alignment.of([rows.get(key, gaps) for key in genomes], file)
    absent = _Row(0, 1, False)
    return replace(alignment, names=names), [block.get(key, absent) for key in genomes]
