"""Tables of mutations, which are read as the VCF that they stand for.

Such are the Mutation Annotation Format of TCGA, the text of ICGC and SigProfiler, ANNOVAR's input,
and BED with the two alleles behind the coordinates.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from dinucfit.core.errors import InputError
from dinucfit.core.formats.columns import (
    DELIMITERS,
    MOST_TITLE_LINES,
    Fields,
    column_named,
    data_lines,
    head_lines,
    header_over,
    is_whole,
    split_fields,
    whole,
)
from dinucfit.core.io.members import Member

_ALLELE = re.compile(rb"(?i)[ACGTN]+|-")
# The names of the columns, in lower case.
_SEQUENCE = rb"chr|chrom|chromosome|seqnames?|contig"
_START = rb"pos|position|start|start[_. ]pos(ition)?|(pos|chrom|chromosome)_?start"
_END = rb"end|stop|end[_. ]pos(ition)?|(pos|chrom|chromosome)_?end"
_OLD = rb"ref|reference|(ref|reference|reference_genome)[_. ]?(allele|base)"
_NEW = rb"alt|mut|var|(alt|alternate|alternative|mutant|variant|mutated_to)([_. ]?(allele|base))?"


@dataclass(frozen=True)
class MutationColumns:
    sequence: int
    start: int
    end: int | None
    old: int
    # The new allele is the first of these that differs from the old: a tumor has two.
    new: tuple[int, ...]
    filter: int | None = None
    delimiter: bytes = b"\t"
    # The header and the lines above it, which tables that were joined have more than once.
    titles: Sequence[bytes] = ()

    def as_vcf(self, row: Fields) -> bytes:
        """Return the line of VCF for a row, or raise ValueError or IndexError."""
        old = row[self.old].upper()
        new = next((row[at] for at in self.new if row[at].upper() not in (old, b"")), b".")
        # A start counts from 0 in some tables and from 1 in others, but the ends agree.
        position = whole(row[self.start])
        if self.end is not None and whole(row[self.end]) - position == len(old):
            position += 1
        if not (old and row[self.sequence]):
            raise ValueError(row)
        if b"-" in (old, new):
            # Tables place an indel in several ways, and it is not counted in any case.
            old, new, position = b"N", b"<INDEL>", max(1, position - 1)
        status = b"".join(row[self.filter :][:1]) if self.filter is not None else b""
        fields = (row[self.sequence], b"%d" % position, b".", old, new, b".", status or b".", b".")
        return b"\t".join(fields) + b"\n"


def mutation_columns(head: bytes) -> MutationColumns | None:
    """Return the columns of a table of mutations, or None if the file is something else."""
    if re.search(rb"(?m)^(?:##fileformat=VCF|#CHROM\s+POS\s+ID\s+REF\s+ALT\s)", head):
        return None
    comment, lines = head_lines(head)
    texts = [line for _, line in lines[:20]]
    for delimiter in DELIMITERS if texts else ():
        for titles, header in enumerate([comment, *texts[:MOST_TITLE_LINES]]):
            if texts[titles:] and re.search(rb"(?i)ref", header):
                rows = [split_fields(line, delimiter) for line in texts[titles:]]
                if columns := _named_columns(header_over(split_fields(header, delimiter), rows)):
                    return replace(columns, delimiter=delimiter, titles=texts[:titles])
        if columns := _unnamed_columns(texts, delimiter):
            return columns
    return None


def _named_columns(header: Fields) -> MutationColumns | None:
    sequence, start, old = (column_named(header, name) for name in (_SEQUENCE, _START, _OLD))
    tumor = (column_named(header, b"tumor_seq_allele%d" % number) for number in (2, 1))
    new = tuple(at for at in (*tumor, column_named(header, _NEW)) if at is not None)
    if sequence is None or start is None or old is None or not new:
        return None
    end, status = column_named(header, _END), column_named(header, rb"filter")
    return MutationColumns(sequence, start, end, old, new, status)


def _unnamed_columns(lines: list[bytes], delimiter: bytes) -> MutationColumns | None:
    """Without a header, every row must have a sequence, one or two coordinates and two alleles."""
    for old in (2, 3):
        has_change = False
        for line in lines:
            row = split_fields(line, delimiter)
            alleles = [each for each in row[old : old + 2] if _ALLELE.fullmatch(each)]
            if len(alleles) < 2 or not all(map(is_whole, row[1:old])):
                break
            has_change |= all(each.upper() in (b"A", b"C", b"G", b"T") for each in alleles)
        else:
            if has_change:
                end = 2 if old == 3 else None
                return MutationColumns(0, 1, end, old, (old + 1,), delimiter=delimiter)
    return None


def lines(member: Member, columns: MutationColumns) -> Iterator[bytes]:
    """Yield a line of VCF for each line of the table, so that errors keep their line numbers."""
    done = 0
    for number, line in data_lines(member, keep_tabs=columns.sequence > 0):
        if line.strip() in columns.titles:
            continue
        yield from (b"\n" for _ in range(number - done - 1))
        done = number
        try:
            yield columns.as_vcf(split_fields(line, columns.delimiter))
        except (ValueError, IndexError):
            raise InputError(
                "Expected a mutation with its chromosome, its position and two alleles, but found "
                f"{line[:60].decode(errors='ignore')!r}. If the file was cut off, get it again; "
                "otherwise mend the line or remove it.",
                code="malformed",
                file=member.name,
                line=number,
            ) from None
