"""BED, bedGraph and GFF (with GTF): intervals on named sequences."""

import math
import re
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.errors import InputError
from dinucfit.core.formats.columns import (
    DELIMITERS,
    GFF,
    Fields,
    Layout,
    data_lines,
    head_lines,
    layout_of,
    split_fields,
    whole,
)
from dinucfit.core.io.members import Member
from dinucfit.core.naming import listed
from dinucfit.core.records.genomes import SequenceNames

IntervalFormat = Literal["bed", "gff", "bedgraph"]
LONGEST_SEQUENCE = 2**38
_MOST_INTERVALS = 10_000_000
_GFF_VERSION = re.compile(rb'\s*"?##gff-version')
_GRAPH_TRACK = re.compile(rb'(?im)^"?track\s.*type="*bedgraph')
_NUMBER = re.compile(rb"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?")
# As R, pandas, databases and spreadsheets write it.
_NO_VALUE = re.compile(rb"(?i)|[-.]|<?n/?a>?|nan|null|none|[-+]?inf(?:inity)?|#[a-z/0]+[!?]?")
_COMMA_OF_EITHER_KIND = re.compile(rb"[-+]?[1-9]\d{0,2},\d{3}")
# GFF features of these types stand for a whole sequence, wherever they start: Ensembl's human Y
# starts behind its pseudoautosomal region.
_SEQUENCE_TYPES = {
    *(b"chromosome", b"chromosome_arm", b"golden_path", b"golden_path_region", b"plasmid"),
    *(b"scaffold", b"contig", b"supercontig", b"ultracontig"),
    *(b"sequence", b"source", b"databank_entry"),
}
# NCBI's and Ensembl's marks on a feature of the type "region" that does so too.
_WHOLE_REGION = re.compile(rb"\bgbkey=Src\b|\bID=(?:region|chromosome|scaffold):")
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
    # Which of the file's lines these are, in words, if they are not all of them.
    reading: str | None = None

    def select(self, chosen: Bools, reading: str) -> "Intervals":
        """Return some of the intervals, of a file without values."""
        names = ("sequence", "label", "start", "end", "strand")
        return replace(self, reading=reading, **{n: getattr(self, n)[chosen] for n in names})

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


class IntervalList:
    """Collects the intervals of a file."""

    def __init__(self, file: str) -> None:
        self._file, self._table = file, array("q")
        self._sequences: dict[bytes, int] = {}
        self._labels: dict[bytes, int] = {}

    def __len__(self) -> int:
        return len(self._table) // 5

    def add(self, sequence: bytes, start: int, end: int, label: bytes, strand: int = 0) -> None:
        own_sequence = self._sequences.setdefault(sequence, len(self._sequences))
        own_label = self._labels.setdefault(label, len(self._labels))
        self._table.extend((own_sequence, own_label, start, end, strand))
        if len(self._table) > 5 * _MOST_INTERVALS:
            message = f"It has over {_MOST_INTERVALS:,} intervals. Merge them, as with bedtools."
            raise InputError(message, code="too_large", file=self._file)

    def finish(self, values: Iterable[float] = ()) -> Intervals:
        if not self._table:
            message = "The file holds no intervals. Check that it is the right one."
            raise InputError(message, code="empty_file", file=self._file)
        sequences, labels = (
            [name.decode(errors="ignore")[:500] for name in names]
            for names in (self._sequences, self._labels)
        )
        sequence, label, start, end, strand = np.frombuffer(self._table, np.int64).reshape(-1, 5).T
        value = np.fromiter(values, float)
        return Intervals(self._file, sequences, labels, sequence, label, start, end, strand, value)


def interval_format(head: bytes) -> IntervalFormat | None:
    """Return the format that the first lines of a file show, if they hold intervals.

    Intervals with one further column of numbers are called a bedGraph, unless those count up by
    one. Other whole numbers may be names too: see `is_surely_bedgraph`.
    """
    layout = layout_of(head)
    if _GFF_VERSION.match(head) or (layout and layout.is_gff):
        return "gff"
    if not layout:
        return None
    values = _first_values(layout)
    numbers = [int(value) for value in values if value.isdigit() and len(value) < 10]
    are_serial = len(numbers) == len(values) > 1 and (np.diff(numbers) == 1).all()
    return "bedgraph" if _GRAPH_TRACK.search(head) or (values and not are_serial) else "bed"


def is_surely_bedgraph(head: bytes) -> bool:
    """Whether a track line says so, or a value could be no name, such as 0.5, -1 or NA."""
    layout = layout_of(head)
    values = _first_values(layout) if layout else []
    return bool(_GRAPH_TRACK.search(head)) or not all(value.isdigit() for value in values)


def _first_values(layout: Layout) -> Fields:
    """Return the first values of a table that has nothing else but intervals, and else none."""
    if layout.further_columns != 1:
        return []
    values = [row[layout.value] for row in layout.rows if len(row) > layout.value]
    values = [value for value in values if value not in (b"", b".", b"-")]
    are_values = (_NUMBER.fullmatch(value) or _NO_VALUE.fullmatch(value) for value in values[:10])
    return values if all(are_values) else []


def read_intervals(
    member: Member, *, with_labels: bool = False, with_values: bool = False
) -> Intervals:
    """Read a file of intervals, with the names of a BED or the types of a GFF file as labels, or
    with the values of a bedGraph. GFF features that stand for a whole sequence are passed over."""
    layout = _layout_to_read(member.head)
    found, values, features = IntervalList(member.name), _Values(member.name, layout), _Features()
    padding = [b""] * (1 + max(layout.label, layout.value, layout.strand))
    titles = {line for number, line in head_lines(member.head)[1] if number < layout.first_line}
    for number, line in data_lines(member, keep_tabs=layout.sequence > 0):
        # Tables that were joined have their header more than once.
        if line.strip() in titles:
            continue
        fields = split_fields(line, layout.delimiter) + padding
        try:
            start, end = whole(fields[layout.start]) - layout.origin, whole(fields[layout.end])
            if not 0 <= start <= end <= LONGEST_SEQUENCE:
                raise ValueError(line)
            if with_values:
                values.add(fields[layout.value], number)
        except (ValueError, IndexError):
            raise _bad_line(member.name, number, line, layout, with_values) from None
        if layout.is_gff:
            features.add(len(found), fields[layout.label].lower(), start, line)
        label = fields[layout.label] if with_labels else b""
        strand = _STRANDS.get(fields[layout.strand], 0)
        found.add(fields[layout.sequence], start, end, label, strand)
    if with_values and len(found):
        return found.finish(values.finish())
    intervals, is_part = found.finish(), np.ones(len(found), bool)
    is_part[features.whole_sequences] = False
    if is_part.all() or not is_part.any():
        return intervals
    return intervals.select(is_part, "Every feature but those that stand for a whole sequence")


def _layout_to_read(head: bytes) -> Layout:
    """A file that is meant as intervals may also have a header whose words are not known."""
    if layout := layout_of(head):
        return layout
    lines = head_lines(head)[1]
    usual = GFF if _GFF_VERSION.match(head) else Layout()
    if not lines or re.search(rb"(?<![\w.])\d", lines[0][1]):
        return usual
    number, header = lines[0]
    *_, rest = head.split(b"\n", number)
    # If the rows show no layout either, reading the first of them says what is wrong.
    usual = replace(usual, delimiter=max(DELIMITERS, key=header.count), first_line=number + 1)
    return layout_of(b"\n" * number + rest) or usual


class _Features:
    """Finds the features of a GFF file that stand for a whole sequence."""

    def __init__(self) -> None:
        self._sequences: list[int] = []
        self._regions_from_one: list[int] = []
        self._has_other_regions = False

    def add(self, row: int, feature_type: bytes, start: int, line: bytes) -> None:
        is_region = feature_type == b"region"
        if feature_type in _SEQUENCE_TYPES or (is_region and _WHOLE_REGION.search(line)):
            self._sequences.append(row)
        elif is_region and start == 0:
            self._regions_from_one.append(row)
        elif is_region:
            self._has_other_regions = True

    @property
    def whole_sequences(self) -> list[int]:
        """A region without a mark is one too if it starts at 1, and so do all of its kind."""
        return self._sequences + ([] if self._has_other_regions else self._regions_from_one)


class _Values:
    """Collects the values of a bedGraph, which may have a decimal comma."""

    def __init__(self, file: str, layout: Layout) -> None:
        self._file, self._values = file, array("d")
        # Spreadsheets separate fields by semicolons where the comma is the decimal mark.
        self._has_decimal_comma = layout.delimiter == b";"
        self._doubtful: tuple[bytes, int] | None = None

    def add(self, word: bytes, line: int) -> None:
        if _COMMA_OF_EITHER_KIND.fullmatch(word):
            self._doubtful = self._doubtful or (word, line)
        elif b"," in word:
            self._has_decimal_comma = True
        value = math.nan if _NO_VALUE.fullmatch(word) else float(word.replace(b",", b"."))
        self._values.append(value if math.isfinite(value) else math.nan)

    def finish(self) -> Iterable[float]:
        if self._doubtful and not self._has_decimal_comma:
            word, line = self._doubtful
            message = (
                f"The comma in {word.decode()} may mark decimals or thousands. Save the values "
                "with a decimal point, and without separators of thousands."
            )
            raise InputError(message, code="malformed", file=self._file, line=line)
        if np.isnan(self._values).all():
            message = "No interval has a value. Give a number after each start and end."
            raise InputError(message, code="malformed", file=self._file)
        return self._values


def _bad_line(file: str, number: int, line: bytes, layout: Layout, valued: bool) -> InputError:
    due = f"a sequence, {'a source, a type, ' * layout.is_gff}a start from {layout.origin}"
    remedy = "Mend the line or remove it."
    if re.search(rb"\d[,.']\d{3}\b", b" ".join(split_fields(line, layout.delimiter)[:5])):
        remedy += " Coordinates must have no separators of thousands."
    return InputError(
        f"Expected {due} and an end that is not before the start{', and a number' * valued}, but "
        f"found {line[:60].decode(errors='ignore')!r}. {remedy}",
        code="malformed",
        file=file,
        line=number,
    )
