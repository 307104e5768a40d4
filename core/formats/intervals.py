"""BED, bedGraph and GFF (with GTF): intervals on named sequences."""

import math
import re
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.errors import InputError
from dinucfit.core.io import streams
from dinucfit.core.io.members import Member
from dinucfit.core.naming import listed
from dinucfit.core.records.genomes import SequenceNames

IntervalFormat = Literal["bed", "gff", "bedgraph"]
LONGEST_SEQUENCE = 2**38
_MOST_INTERVALS = 10_000_000
_LONGEST_LINE = 1 << 20
_NO_DATA = re.compile(rb"\s*(?:#|(?:track|browser)\s|$)")
_NUMBER = rb"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_GFF = rb"\S+(?:\t[^\t]+\t[^\t]+|\s+\S+\s+\S+)\s+\d+\s+\d+\s+\S+\s+[-+.?]\s+[012.](?:\s|$)"
# R writes 100000 as 1e+05. In PAF, which starts alike, the fifth field is the strand.
_BED = rb"\S+(?:\s+\d[\d.e+]*){2}(?!\s+\d+\s+[-+]\s+\S+\s+\d)(?:\s|$)"
HEADER = rb"(?i)\S+\s+\S*(?:start|begin|from)\S*\s+\S*(?:end|stop|to)"
# In a GFF file from NCBI or Ensembl, a feature of these types stands for the whole sequence.
# Such features are passed over, unless they are all there is or some start further on.
_SEQUENCE_TYPES = {b"region", b"chromosome", b"scaffold", b"contig", b"supercontig", b"sequence"}
_STRANDS = {b"+": 1, b"-": -1}


@dataclass(frozen=True)
class Intervals:
    """From `start` up to `end`, counted from 0, in the order of the file."""

    file: str
    sequences: list[str]
    # The BED file's names or the GFF file's types, if they were asked for.
    labels: list[str]
    # Places in these two lists.
    sequence: Ints
    label: Ints
    start: Ints
    end: Ints
    # 1, -1, or 0 for none.
    strand: Ints
    # Of a bedGraph, where NaN is a missing one.
    value: Floats

    def number_of(self, name: str) -> int:
        """The sequence that an alignment's name stands for, or -1."""
        return self._names.number_of(name)

    @cached_property
    def _names(self) -> SequenceNames:
        return SequenceNames(self.sequences)

    def no_match(self, names: Iterable[str]) -> InputError:
        """The error for alignments on these sequences, of which the file has none."""
        return InputError(
            f"None of its sequences ({listed(self.sequences)}) is one of the alignment's "
            f"({listed(list(names))}). Use the same assembly and names, and if the file is on "
            "another species than the daughter, name that in coordinates.",
            code="unmatched_names",
            file=self.file,
        )


def interval_format(head: bytes) -> IntervalFormat | None:
    """By the first lines of data."""
    lines = [line.strip() for line in head.split(b"\n", 5000)[:5000] if not _NO_DATA.match(line)]
    lines = lines[bool(lines and re.match(HEADER, lines[0])) :][:20]
    if re.match(rb"\s*##gff-version", head) or (lines and re.match(_GFF, lines[0])):
        return "gff"
    if not lines or not re.match(_BED, lines[0]):
        return None
    values = (
        re.fullmatch(rb"(?:\S+\s+){3}(?:%b|NA|nan|\.)" % _NUMBER, line) for line in lines[:10]
    )
    is_graph = re.search(rb"(?im)^track\s.*type=\"?bedgraph", head) or all(values)
    return "bedgraph" if is_graph else "bed"


def read_intervals(
    member: Member, *, with_labels: bool = False, with_values: bool = False
) -> Intervals:
    is_gff = interval_format(member.head) == "gff"
    first, label_field, strand_field = (3, 2, 6) if is_gff else (1, 3, 5)
    sequences: dict[bytes, int] = {}
    labels: dict[bytes, int] = {}
    table, values, wholes = array("q"), array("d"), []
    has_own_regions = False
    for number, line in data_lines(member):
        fields = line.split(b"\t")
        if len(fields) < first + 2:
            fields = line.split()
        try:
            start, end = whole(fields[first]) - is_gff, whole(fields[first + 1])
            if with_values:
                values.append(_value(fields[5 if is_gff else 3]))
        except (ValueError, IndexError, OverflowError):
            if not table and re.match(HEADER, line):
                continue
            raise _bad_line(member, number, line, is_gff, with_values) from None
        if not 0 <= start <= end <= LONGEST_SEQUENCE:
            raise _bad_line(member, number, line, is_gff, with_values)
        if is_gff and start == 0 and fields[2].lower() in _SEQUENCE_TYPES:
            wholes.append(len(table) // 5)
        elif is_gff and fields[2].lower() in _SEQUENCE_TYPES:
            has_own_regions = True
        fields += [b""] * 7
        label = labels.setdefault(fields[label_field].strip(), len(labels)) if with_labels else 0
        sequence = sequences.setdefault(fields[0].strip(), len(sequences))
        table.extend((sequence, label, start, end, _STRANDS.get(fields[strand_field].strip(), 0)))
        if len(table) > 5 * _MOST_INTERVALS:
            message = f"It has over {_MOST_INTERVALS:,} intervals. Merge them, as with bedtools."
            raise InputError(message, code="too_large", file=member.name)
    if not table:
        message = "The file holds no intervals. Check that it is the right one."
        raise InputError(message, code="empty_file", file=member.name)
    rows = np.frombuffer(table, np.int64).reshape(-1, 5)
    if 0 < len(wholes) < len(rows) and not (with_values or has_own_regions):
        rows = np.delete(rows, wholes, axis=0)
    names = ([name.decode(errors="ignore")[:500] for name in each] for each in (sequences, labels))
    return Intervals(member.name, next(names), next(names), *(*rows.T, np.array(values)))


def data_lines(member: Member) -> Iterator[tuple[int, bytes]]:
    file = streams.as_file(member.chunks)
    for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), b""), 1):
        if line.startswith((b"##FASTA", b">")):
            return
        if not _NO_DATA.match(line):
            yield number, line.strip()


def whole(word: bytes) -> int:
    if word.isdigit():
        return int(word)
    if not float(word).is_integer():
        raise ValueError(word)
    return int(float(word))


def _value(word: bytes) -> float:
    value = math.nan if word.strip() in (b"NA", b".") else float(word)
    return value if math.isfinite(value) else math.nan


def _bad_line(member: Member, number: int, line: bytes, is_gff: bool, valued: bool) -> InputError:
    due = "a sequence, a start from 0 and an end"
    if is_gff:
        due = "a sequence, a source, a type, a start from 1 and an end"
    return InputError(
        f"Expected {due} that is not before the start{', and a number' * valued}, but found "
        f"{line[:60].decode(errors='ignore')!r}. Mend the line or remove it.",
        code="malformed",
        file=member.name,
        line=number,
    )
