"""What SAM, BAM and PAF share: queries mapped to a target, which is the ancestor."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from dinucfit.core.errors import InputError
from dinucfit.core.formats.reference import Reference, missing_companion
from dinucfit.core.io import streams
from dinucfit.core.io.members import Member, Meter
from dinucfit.core.options import Options
from dinucfit.core.records.batch import Batch, Notes, Record, Row, batches_of
from dinucfit.core.records.edits import Cigar, rows_of_cs
from dinucfit.core.records.letters import CODES, LETTERS, not_dna
from dinucfit.core.records.roles import LONGEST_CONSENSUS, named_roles, with_named_pairs
from dinucfit.core.result.base import Notice

# As Illumina, PacBio, Nanopore and the read archives name them.
_READ_NAME = re.compile(
    r"[\w-]+:\d+:[\w-]+(:\d+){4}|m\d\w+_\d{6}\w*/\d+/|[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$"
    r"|[SED]RR\d{6,}\.\d+(/[12])?$"
)
_NOTABLE_SUPPLEMENTARY = 0.05
_MOST_DEPTH = 3


@dataclass
class Mapping:
    """A record. Coordinates count from 0, without the end, on each sequence's own strand."""

    query: str
    query_span: tuple[int, int]
    target: str
    target_span: tuple[int, int]
    # 0 if the file does not give it.
    target_length: int
    reverse: bool
    tags: dict[bytes, bytes]
    cigar: Cigar | None = None
    # The aligned bases of the query, on the target's strand.
    bases: bytes = b""


def tags_of(fields: Iterable[bytes]) -> dict[bytes, bytes]:
    return {field[:2]: field[5:] for field in fields}


def numbers_of(*fields: bytes) -> list[int]:
    for field in fields:
        if not field.isdigit() or len(field) > 11:
            raise ValueError(f"Expected a number, but found {field[:30].decode(errors='ignore')!r}")
    return [int(field) for field in fields]


class MappedFile:
    """Turns the lines of one file into records. A format gives the parser of a line."""

    def __init__(
        self, member: Member, options: Options, reference: Reference | None, meter: Meter
    ) -> None:
        self.member, self.options, self.notes = member, options, Notes()
        self._reference, self._meter = reference, meter
        # The lengths that a header gives.
        self.lengths: dict[str, int] = {}
        self.supplementary = 0
        self._aligned: Counter[str] = Counter()
        self._line: int | None = None

    def batches(
        self, lines: Iterable[bytes], parse: Callable[["MappedFile", bytes], Mapping | None]
    ) -> Iterator[Batch]:
        options = self.options
        on_reference = self._reference and options.coordinates == "ancestor"
        if options.soft_masked and (not on_reference or named_roles(options)):
            raise InputError(
                "This format does not keep the letter case, which soft_masked needs. To go by that "
                "of the reference, add it, set coordinates to ancestor, and name no ancestor or "
                "daughter.",
                code="option_not_applicable",
                option="soft_masked",
                file=self.member.name,
            )
        self.notes.reading = "The target (reference) is the ancestor and each query a daughter"
        return with_named_pairs(batches_of(self._records(lines, parse)), options, self.notes)

    def leave_out(self, reason: str, columns: int) -> None:
        self.notes.leave_out(reason, np.array([columns]))

    def raw_reads(self, sign: str) -> InputError:
        return InputError(
            f"These are sequencing reads: {sign}. Their errors would count as substitutions, and "
            "each true change once for every read. Assemble them and align the assembly, or call "
            "variants and give the VCF file with the reference.",
            code="raw_reads",
            file=self.member.name,
            line=self._line,
        )

    def _records(
        self, lines: Iterable[bytes], parse: Callable[["MappedFile", bytes], Mapping | None]
    ) -> Iterator[Record]:
        for number, line in enumerate(lines, 1):
            self._line = number if self.member.is_text else None
            try:
                if not line.isspace() and (mapping := parse(self, line)):
                    yield self._record(mapping)
            except ValueError as error:
                name = line[:60].split(b"\t")[0].strip().decode(errors="ignore")
                remedy = "Make the file again, or remove the record."
                if not line.endswith(b"\n"):
                    remedy = "The file seems to be cut off. Copy or download it again."
                message = f"{error} (record {name!r}). {remedy}"
                raise InputError(
                    message, code="malformed", file=self.member.name, line=self._line
                ) from None
        self._warn()

    def _record(self, mapping: Mapping) -> Record:
        if _READ_NAME.match(mapping.query[:200]):
            raise self.raw_reads(f"{mapping.query[:80]!r} is the name of one")
        (start, end), (query_start, query_end) = mapping.target_span, mapping.query_span
        if not (0 <= start <= end <= (mapping.target_length or end) and query_start <= query_end):
            raise ValueError(f"{start + 1:,} to {end:,} is no stretch of {mapping.target[:80]}")
        known = self._from_reference(mapping)
        ancestor, daughter = self._rows(mapping, known)
        for row in (ancestor, daughter):
            if row.translate(None, LETTERS):
                raise not_dna(row, self.member.name, self._line)
        spans = [len(row) - row.count(b"-") for row in (ancestor, daughter)]
        if spans != [end - start, query_end - query_start]:
            raise ValueError("The alignment does not fit its coordinates")
        if known:
            ancestor = b"".join(self._checked(ancestor, known, mapping))
        self._aligned[mapping.target] += end - start
        self.lengths[mapping.target] = mapping.target_length
        rows = (
            Row(mapping.target, ancestor, start + 1, end),
            Row(mapping.query, daughter, query_start + 1, query_end, mapping.reverse),
        )
        score = mapping.tags.get(b"AS", b"")
        return Record(rows, int(score) if re.fullmatch(rb"-?\d{1,15}", score) else min(spans))

    def _from_reference(self, mapping: Mapping) -> bytes:
        if not (reference := self._reference):
            return b""
        file, name, (start, end) = self.member.name, mapping.target, mapping.target_span
        if (sequence := reference.number_of(name)) < 0:
            raise reference.no_match([name], file)
        length, stated = reference.lengths[sequence], mapping.target_length
        if end > length or stated not in (0, length):
            theirs = f"has {stated:,} bases" if stated else f"is aligned up to base {end:,}"
            raise reference.misfit(f"{name} {theirs}", f"it has {length:,}", file, self._line)
        # A short line can stand for a whole chromosome.
        self._meter.add(file, decompressed=0 if mapping.bases else end - start)
        return reference.read(sequence, start, end)

    def _rows(self, mapping: Mapping, known: bytes) -> tuple[bytes, bytes]:
        cs, md, query = mapping.tags.get(b"cs"), mapping.tags.get(b"MD"), mapping.bases
        # In SEQ, = stands for the reference's base.
        has_marks = b"=" in query
        if cs and (known or (query and not has_marks) or b":" not in cs):
            return rows_of_cs(cs, known, b"" if has_marks else query)
        if not (cs or query):
            raise InputError(
                "The record has neither the query's bases nor a cs tag. Align again, as with "
                "minimap2 -c --cs=long.",
                code="no_alignments",
                file=self.member.name,
                line=self._line,
            )
        if not (mapping.cigar and (known or (md and not has_marks))):
            what = "an alignment without the target's bases, which minimap2 --cs=long would write"
            raise missing_companion("reference", what, self.member.name)
        target = mapping.cigar.target(query, md) if md and not has_marks else known
        ancestor, daughter = mapping.cigar.row(target, b"I"), mapping.cigar.row(query, b"D")
        if has_marks:
            above, below = (np.frombuffer(row, np.uint8) for row in (ancestor.upper(), daughter))
            daughter = np.where(below == ord("="), above, below).tobytes()
        return ancestor, daughter

    def _checked(self, row: bytes, known: bytes, mapping: Mapping) -> Iterator[bytes]:
        """The row with the reference's own letters, which must be those that the tags gave."""
        assert self._reference
        done = 0
        for start in range(0, len(row), streams.CHUNK_BYTES):
            letters = np.frombuffer(row, np.uint8)[start : start + streams.CHUNK_BYTES].copy()
            is_base = letters != ord("-")
            stated = CODES[letters[is_base]]
            letters[is_base] = ours = np.frombuffer(known, np.uint8)[done : done + len(stated)]
            found = CODES[ours]
            for at in np.flatnonzero((stated != found) & (stated | found < 4))[:1].tolist():
                place = f"{mapping.target}:{mapping.target_span[0] + done + at + 1}"
                theirs = f"By the tags of {mapping.query[:80]}, {place} is {'ACGT'[stated[at]]}"
                raise self._reference.misfit(
                    theirs, f"it is {'ACGT'[found[at]]}", self.member.name, self._line
                )
            done += len(stated)
            yield letters.tobytes()

    def _warn(self) -> None:
        file, aligned = self.member.name, self._aligned
        share = self.supplementary / max(1, self.supplementary + aligned.total())
        if share > _NOTABLE_SUPPLEMENTARY:
            message = (
                f"{share:.0%} of the alignment in {file} lies in supplementary records, which "
                "were left out. A contig has one for each further piece, as after a "
                "rearrangement. Set supplementary to count them."
            )
            self.notes.warnings.append(
                Notice(
                    code="supplementary_records", message=message, remedy={"supplementary": True}
                )
            )
        long = [name for name in aligned if self.lengths[name] > LONGEST_CONSENSUS]
        depth = sum(aligned[n] for n in long) / max(1, sum(self.lengths[n] for n in long))
        if depth > _MOST_DEPTH:
            message = (
                f"The queries in {file} cover the genome {depth:.0f} times. If they are reads, "
                "the rates are mostly sequencing errors. If they are related genomes, a change "
                "that they share counts once for each, and the errors are too small."
            )
            self.notes.warnings.append(Notice(code="deep_coverage", message=message))
