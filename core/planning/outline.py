"""The outline of a FASTA file: the names and lengths of its rows, and whether they have gaps.

The head of a FASTA file does not tell an alignment from copies, a library or a genome; this does.
"""

import string
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.errors import InputError
from dinucfit.core.formats.fasta import spool_fasta
from dinucfit.core.formats.library import GAPS, Title, read_title
from dinucfit.core.io.members import Meter, members_of
from dinucfit.core.planning.files import PlannedFile
from dinucfit.core.records.names import Names
from dinucfit.core.records.roles import LONGEST_CONSENSUS
from dinucfit.core.records.spool import Spool
from dinucfit.core.records.stacks import is_library_name
from dinucfit.core.sources import ReadLimits

_SAMPLED_TITLES = 200
_LOWER_CASE = string.ascii_lowercase.encode()


@dataclass(frozen=True, eq=False)
class Outline:
    """Of the whole file, or of enough of its start: up to a gap, or two long rows."""

    file: PlannedFile
    titles: Names
    names: Names
    lengths: Ints
    is_whole: bool
    has_gaps: bool
    # A row is too long for a consensus.
    is_long: bool
    # The rows differ in length only by their lower case, as those of A3M do.
    has_insertions: bool

    def __len__(self) -> int:
        return len(self.lengths)

    @cached_property
    def first_titles(self) -> list[Title]:
        return [read_title(self.titles.spell(row)) for row in range(len(self))[:_SAMPLED_TITLES]]

    @property
    def has_library_names(self) -> bool:
        """Whether most rows are named as a library names them, each in its own way."""
        named = {
            title
            for title in self.first_titles
            # bedtools names a copy by its family and its place.
            if (title.accession or is_library_name(title.label)) and "::" not in title.label
        }
        return 2 * len(named) > len(self.first_titles)

    @property
    def is_aligned(self) -> bool:
        """Whether it has several rows, which have one length or come in pairs of one length."""
        lengths = self.lengths
        in_pairs = len(lengths) % 2 == 0 and (lengths[::2] == lengths[1::2]).all()
        return len(lengths) > 1 and bool(in_pairs or (lengths == lengths[0]).all())

    @property
    def looks_aligned(self) -> bool:
        """Whether it is an alignment, perhaps a damaged one, which must not be aligned anew."""
        lengths = self.lengths
        if self.has_gaps or self.has_insertions or len(lengths) < 2:
            return self.has_gaps or self.has_insertions
        commonest = np.unique(lengths, return_counts=True)[1].max()
        in_pairs = np.mean(lengths[:-1:2] == lengths[1::2]) > 2 / 3
        is_cut_off = self.is_whole and len(lengths) == 2 and lengths[1] < lengths[0]
        return bool(3 * commonest >= 2 * len(lengths) or in_pairs or is_cut_off)


def are_partners(outlines: Sequence[Outline]) -> bool:
    """Return whether these look like a file of ancestors and a file of their daughters."""
    if len(outlines) != 2:
        return False
    one, other = outlines
    if max(len(one), len(other)) > 2 * min(len(one), len(other)):
        return False
    shared = np.isin(one.names.keys, other.names.keys).mean()
    return (one.is_long and other.is_long) or bool(shared >= 0.5)


def outline_files(files: Sequence[PlannedFile], limits: ReadLimits) -> list[Outline]:
    """Return the outline of each FASTA file. An archive is unpacked once for all of its own."""
    by_source: dict[int, list[PlannedFile]] = {}
    for file in files:
        if isinstance(file.as_data, InputError):
            raise file.as_data  # Such as a web page with a line that starts with '>'.
        by_source.setdefault(file.number, []).append(file)
    outlines, meter = [], Meter(limits)
    for waiting in by_source.values():
        with closing(members_of(waiting[0].source, meter)) as members:
            for file in waiting:
                member = next(member for member in members if member.name == file.name)
                outlines.append(_outline(file, member.chunks))
    return outlines


class _Measures(Spool):
    """A spool that measures the letters and does not keep them."""

    def __init__(self) -> None:
        super().__init__()
        self.has_gaps = self.is_long = False
        self.upper_case: list[int] = []

    def start_row(self, title: bytes, name_length: int, line: int = 0) -> None:
        super().start_row(title, name_length, line)
        self.upper_case.append(0)

    def extend_row(self, letters: bytes) -> None:
        self._index[-4] += len(letters)
        self.is_long |= self._index[-4] > LONGEST_CONSENSUS
        self.has_gaps |= any(gap in letters for gap in GAPS)
        if not self.is_long:
            self.upper_case[-1] += len(letters.translate(None, _LOWER_CASE))


def _outline(file: PlannedFile, chunks: Iterator[bytes]) -> Outline:
    rows, is_whole = _Measures(), True

    def until_enough() -> Iterator[bytes]:
        nonlocal is_whole
        for chunk in chunks:
            if rows.has_gaps or (rows.is_long and len(rows) > 2):
                is_whole = False
                yield b"\nN"  # The reader would refuse a last row without letters.
                return
            yield chunk

    with closing(rows):
        spool_fasta(until_enough(), file.name, rows)
    # Where the reading stopped early, the last row's length is not known.
    kept = slice(len(rows) if is_whole else max(1, len(rows) - 1))
    lengths, widths = rows.lengths[kept], set(rows.upper_case[kept])
    has_insertions = len(widths) == 1 and 0 not in widths and lengths.min() < lengths.max()
    return Outline(
        *(file, rows.titles[kept], rows.names[kept], lengths),
        *(is_whole, rows.has_gaps, rows.is_long, bool(has_insertions and not rows.is_long)),
    )
