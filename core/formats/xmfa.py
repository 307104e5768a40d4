"""XMFA, from Mauve and Parsnp: blocks of FASTA rows, each closed by `=`.

Biopython's parser does not serve: it drops a last block that is cut off, without a word.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import IO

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
from dinucfit.core.records.stacks import leading_row, reader_of

# Mauve's header, or Parsnp's.
_FILE = rb"#+Sequence(\d*)File\s+(\S.*)"
_TITLE = rb">\s*(\S*?)(?::(\d{1,15})-(\d{1,15}))?(?:\s+([+-]))?(?:\s|$)"


@dataclass
class _Row:
    line: int
    low: int
    is_reversed: bool
    letters: list[bytes] = field(default_factory=list)


def read(member: Member, options: Options, notes: Notes) -> Iterator[Batch]:
    return reader_of(partial(_alignments, options=options))(member, options, notes)


def _detect(head: bytes) -> int | None:
    """Its rows look like FASTA, so its own signs go first wherever they stand."""
    has_blocks = re.search(rb"(?i)[ACGTUN-]\s*\n[ \t]*=", head) if b"=" in head else None
    is_xmfa = b"#FormatVersion" in head or (has_blocks and re.match(rb"(?:\s*#.*\n)*+\s*>", head))
    return -1 if is_xmfa else None


FORMAT = Format("XMFA", _detect, read)


def _alignments(stream: IO[bytes], file: str, options: Options) -> Iterator[Alignment]:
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
                yield _block(block, genomes, file, options)
            block, row = {}, None
            lines.release()
        elif row:
            row.letters.append(letters_of(text, file, number))
        elif re.fullmatch(rb"(?i)[ACGTUN-]{8,}", text):
            raise malformed("This row has no title. Add one, such as '> 1:1-90 +'.", file, number)
    if block:
        raise cut_off("The last block has no closing '='.", file, number)


def _block(
    block: dict[bytes, _Row], genomes: dict[bytes, str], file: str, options: Options
) -> Alignment:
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
    leader = block.get(list(genomes)[leading_row(names, options)], _Row(0, 1, False))
    letters = [other_strand(row) if leader.is_reversed else row for row in alignment.rows]
    return replace(alignment, names=names, rows=letters, offset=max(0, leader.low - 1))
