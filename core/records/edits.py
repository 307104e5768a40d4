"""The two rows of an alignment that is written as edits: a CIGAR string, or the tags MD and cs.

The first two are defined in the SAM specification, and cs in minimap2's manual. Edits that
contradict themselves or their sequences raise ValueError, with words for the user.
"""

import re
from collections import Counter
from typing import NamedTuple

_CIGAR = re.compile(rb"(\d{1,10})([MIDNP=X])")
_CLIPPED = re.compile(
    rb"(?:(\d{1,10})H)?(?:(\d{1,10})S)?((?:\d{1,10}[MIDNP=X])++)(?:(\d{1,10})S)?(?:(\d{1,10})H)?"
)
_MD = re.compile(rb"(\d{1,10})|\^([A-Z]+)|([A-Z])|.")
_CS = re.compile(rb":(\d{1,10})|=([A-Z]+)|\*([A-Z]{2})|\+([A-Z]+)|-([A-Z]+)|.")
_SPLICED = "The alignment is spliced, as of a transcript. Align genomic DNA, without splicing"


class Cigar(NamedTuple):
    # Without the clips.
    edits: bytes
    # The columns by kind: M for any pair of bases, I and D.
    columns: Counter[bytes]
    # The query's bases that are clipped at the start and the end, and of those the ones in SEQ.
    clipped: tuple[int, int]
    soft: tuple[int, int]

    @classmethod
    def parse(cls, text: bytes) -> "Cigar":
        if not (match := _CLIPPED.fullmatch(text)):
            raise ValueError(f"{text[:30].decode(errors='ignore')!r} is no CIGAR string")
        columns: Counter[bytes] = Counter()
        for edit in _CIGAR.finditer(text):
            columns[b"M" if edit[2] in b"=X" else edit[2]] += int(edit[1])
        hard, soft, soft_end, hard_end = (int(match[group] or 0) for group in (1, 2, 4, 5))
        return cls(match[3], columns, (hard + soft, hard_end + soft_end), (soft, soft_end))

    @property
    def spans(self) -> tuple[int, int]:
        """The bases of the target and of the query that are aligned."""
        if self.columns[b"N"]:
            raise ValueError(_SPLICED)
        return self.columns[b"M"] + self.columns[b"D"], self.columns[b"M"] + self.columns[b"I"]

    def row(self, bases: bytes, gap: bytes) -> bytes:
        """The target's row if `gap` is I, and the query's if it is D."""
        row, at = bytearray(), 0
        for edit in _CIGAR.finditer(self.edits):
            size = int(edit[1])
            if edit[2] == gap:
                row += b"-" * size
            elif edit[2] != b"P":
                row += bases[at : at + size]
                at += size
        return bytes(row)

    def target(self, query: bytes, md: bytes) -> bytes:
        """MD counts the matches, and spells the target's other bases."""
        paired, at = bytearray(), 0
        for edit in _CIGAR.finditer(self.edits):
            if edit[2] in b"M=X":
                paired += query[at : at + int(edit[1])]
            at += int(edit[1]) * (edit[2] in b"MI=X")
        target, at = bytearray(), 0
        for edit in _MD.finditer(md.upper()):
            if not edit.lastindex:
                raise ValueError("The MD tag is damaged")
            size = int(edit[1]) if edit[1] else int(edit.lastindex == 3)
            target += edit[2] or edit[3] or paired[at : at + size]
            at += size
        if (at, len(target)) != (len(paired), self.spans[0]):
            raise ValueError("The MD tag does not fit the CIGAR string")
        return bytes(target)


def rows_of_cs(cs: bytes, target: bytes, query: bytes) -> tuple[bytes, bytes]:
    """The short form only counts the matches, so it needs one of the two sequences."""
    upper, lower, known, at = bytearray(), bytearray(), query or target, 0
    for edit in _CS.finditer(cs.upper()):
        kind = edit.lastindex
        if not kind:
            raise ValueError(_SPLICED if edit[0] == b"~" else "The cs tag is damaged")
        above = below = edit[kind]
        if kind == 1:
            above = below = known[at : at + int(edit[1])].upper()
            if len(above) < int(edit[1]):
                raise ValueError("The cs tag runs past the end of the alignment")
        elif kind == 3:
            above, below = above[:1], above[1:]
        elif kind > 3:
            above, below = (b"", below) if kind == 4 else (above, b"")
        at += len(below if query else above)
        upper += above or b"-" * len(below)
        lower += below or b"-" * len(above)
    return bytes(upper), bytes(lower)
