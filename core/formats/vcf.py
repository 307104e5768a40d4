"""VCF: the reference is the ancestor, and the daughter has each distinct single-base variant."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import accumulate

import numpy as np

from dinucfit.core.errors import InputError
from dinucfit.core.formats.intervals import Intervals
from dinucfit.core.formats.reference import Reference
from dinucfit.core.io import streams
from dinucfit.core.io.members import Member
from dinucfit.core.naming import listed
from dinucfit.core.records.batch import MOST_ROW_NAMES, Batch, Format, Notes, line_sign
from dinucfit.core.records.variants import VariantStore, batches_of_variants
from dinucfit.core.result.base import Notice

FORMAT = Format(
    "VCF",
    line_sign(rb"##fileformat=VCF|#CHROM[ \t]+POS\s"),
    None,
    "genome",
    pairwise=True,
    takes_reference=True,
)

_BITS = {b"A": 1, b"C": 2, b"G": 4, b"T": 8}
# They stand for no allele, or for one that another line spells out.
_NO_ALLELE = (b".", b"*", b"<*>", b"<NON_REF>", b"<X>")
_CONTIG = re.compile(rb"##contig=<(?=(?:.*,)?ID=([^,>]+))(?=(?:.*,)?length=(\d{1,15})[,>])")
# The 1000 Genomes Project writes AA=g|||.
_ANCESTRAL = re.compile(rb";AA=([A-Za-z]+)")
_COUNTS = re.compile(rb";AC=([^;]*)")
_CALLED = re.compile(rb"\t[./|]*\d")
# A sequence without a line was not called if it should have had so many.
_TOO_MANY_TO_MISS = 20
_LONGEST_LINE = 64 << 20


def lines(member: Member) -> Iterator[bytes]:
    read = partial(streams.as_file(member.chunks).readline, _LONGEST_LINE)
    for number, line in enumerate(iter(read, b""), 1):
        if len(line) == _LONGEST_LINE:
            message = (
                f"This line has over {_LONGEST_LINE >> 20} MB. If samples make it so long, remove "
                "them with `bcftools view -G`."
            )
            raise InputError(message, code="too_large", file=member.name, line=number)
        yield line


class VariantFiles:
    """All the files of an analysis are one set of variants, so the reference counts once."""

    def __init__(self, reference: Reference) -> None:
        self.members: list[Member] = []
        self.notes = Notes()
        self._reference, self._store = reference, VariantStore()
        self._origins = [0, *accumulate(reference.lengths)]
        self._account = self.notes.variants
        # The lines on each sequence of the reference.
        self._lines: Counter[int] = Counter()
        self._unknown: dict[str, None] = {}

    def close(self) -> None:
        self._store.close()

    def add(self, member: Member, lines: Iterable[bytes]) -> None:
        self.members.append(replace(member, head=b""))
        lengths: dict[bytes, int] = {}
        name, sequence, columns = b"", -1, 8
        for number, line in enumerate(lines, 1):
            if line.startswith(b"#") or line.isspace():
                if contig := _CONTIG.match(line[:1000]):
                    lengths[contig[1]] = int(contig[2])
                columns = max(8, len(line.split())) if line.startswith(b"#CHROM") else columns
                continue
            place = (member.name, number if member.is_text else None)
            fields = line.strip().split(b"\t", 8)
            if len(fields) < 8:
                fields = b"\t".join(line.split()).split(b"\t", 8)
            is_cut = not line.endswith(b"\n") and len(line.split()) < columns
            if len(fields) < 8 or is_cut or not (fields[1].isdigit() and len(fields[1]) < 16):
                raise _bad_line(line, *place)
            if fields[0] != name:
                name, sequence = fields[0], self._find(fields[0], lengths, *place)
            if sequence >= 0:
                self._lines[sequence] += 1
                self._check(sequence, fields, *place)
            self._add_alleles(sequence, fields)

    def _find(self, name: bytes, lengths: dict[bytes, int], file: str, line: int | None) -> int:
        reference, label = self._reference, name[:500].decode(errors="ignore")
        if (sequence := reference.number_of(label)) < 0:
            if len(self._unknown) < MOST_ROW_NAMES:
                self._unknown[label] = None
        elif lengths.get(name, 0) not in (0, length := reference.lengths[sequence]):
            theirs = f"By the header, {label} has {lengths[name]:,} bases"
            raise reference.misfit(theirs, f"it has {length:,}", file, line)
        return sequence

    def _check(self, sequence: int, fields: list[bytes], file: str, line: int | None) -> None:
        """An ambiguous letter agrees with any other. Telomeres lie just outside their sequence."""
        reference, start, stated = self._reference, int(fields[1]) - 1, fields[3].upper()
        found, length = (
            reference.read(sequence, start, start + len(stated)),
            reference.lengths[sequence],
        )
        if stated == found.upper() or (start in (-1, length) and stated == b"N"):
            return
        ours = f"that sequence runs from 1 to {length:,}"
        if len(found) == len(stated):
            pairs = zip(stated, found.upper(), strict=True)
            if not any(a != b and a in b"ACGT" and b in b"ACGT" for a, b in pairs):
                return
            ours = f"it is {found[:30].upper().decode()}"
        theirs = b"REF at %b:%d is %b" % (fields[0][:80], start + 1, stated[:30])
        raise reference.misfit(theirs.decode(errors="ignore"), ours, file, line)

    def _add_alleles(self, sequence: int, fields: list[bytes]) -> None:
        old, info = fields[3].upper(), b";" + fields[7]
        for number, new in enumerate(fields[4].upper().split(b","), 1):
            if new in _NO_ALLELE or new == old:
                continue
            self._account["listed"] += 1
            # Beside an indel, a single-base variant is written with the bases around it.
            at = 0 if len(old) == 1 == len(new) else _only_difference(old, new)
            old_bit, new_bit = _BITS.get(old[at : at + 1]), _BITS.get(new[at : at + 1])
            if sequence < 0:
                self._account["unknown_sequence"] += 1
            elif not (old_bit and new_bit):
                self._account["not_single_base"] += 1
            elif fields[6].upper() not in (b"PASS", b"."):
                self._account["failed_filter"] += 1
            elif _is_absent(number, info, fields):
                self._account["absent"] += 1
            else:
                given = _ANCESTRAL.search(info)
                base = given[1][at : at + 1].upper() if given and len(given[1]) == len(old) else b""
                place = self._origins[sequence] + int(fields[1]) - 1 + at
                self._store.add(place, _BITS.get(base, 0), old_bit | new_bit)
                self._account["stored"] += 1

    def batches(
        self, regions: Intervals | None, report: Callable[[float], None]
    ) -> Iterator[Batch]:
        """`report` is told each further share of the genome that is done."""
        reference, file = self._reference, self.members[0].name
        if self._unknown and not self._lines:
            raise reference.no_match(list(self._unknown), file)
        if not self._account["stored"]:
            counted = (f"{n:,} {why.replace('_', ' ')}" for why, n in self._account.items())
            raise InputError(
                f"There is no single-base variant to count ({', '.join(counted) or 'none listed'})"
                ". Check that it is the right file, and that FILTER is PASS or a dot.",
                code="no_variants",
                file=file,
            )
        self.notes.reading = "Each distinct single-base variant is one change from the reference, "
        self.notes.reading += "or from its AA allele"
        self._store.flush()
        for sequence, is_called in enumerate(self._called(regions)):
            start, end = span = self._origins[sequence], self._origins[sequence + 1]
            if not is_called:
                self.notes.leave_out("filter", np.array([end - start]))
                continue
            name, read = reference.sequences[sequence], partial(reference.read, sequence)
            for batch in batches_of_variants(self._store, name, span, read, self._account):
                report(int(batch.high.max() - batch.low.min()) / self._origins[-1])
                yield batch

    def _called(self, regions: Intervals | None) -> list[bool]:
        """Files often hold one chromosome, and the others would then pass for unchanged."""
        names, sizes = self._reference.sequences, np.array(self._reference.lengths)
        if regions:
            numbers = np.array([regions.number_of(name) for name in names])
            if (numbers < 0).all():
                raise regions.no_match(names)
            covered = np.bincount(regions.sequence, regions.end - regions.start)
            sizes = np.minimum(sizes, covered[numbers]) * (numbers >= 0)
        has_lines = np.array([number in self._lines for number in range(len(names))])
        density = self._lines.total() / max(1, sizes[has_lines].sum())
        is_missed = ~has_lines & (sizes * density >= _TOO_MANY_TO_MISS)
        if is_missed.any():
            missed = listed([names[number] for number in np.flatnonzero(is_missed)])
            fate = "They were left out as not called. To count them, give the callable regions."
            if regions:
                fate = "They were counted as unchanged, which lowers all rates. If they were not "
                fate += f"called, take them out of {regions.file}."
            message = f"Some sequences have no variants at all ({missed}). {fate}"
            self.notes.warnings.append(Notice(code="uncalled_sequences", message=message))
        called: list[bool] = (has_lines | (sizes > 0 if regions else ~is_missed)).tolist()
        return called


def _only_difference(old: bytes, new: bytes) -> int:
    """Where the alleles differ if that is at one base, and else a place beyond both."""
    places = [at for at, (a, b) in enumerate(zip(old, new, strict=False)) if a != b]
    return places[0] if len(old) == len(new) and len(places) == 1 else len(old) + len(new)


def _is_absent(allele: int, info: bytes, fields: list[bytes]) -> bool:
    """A file that was cut down to some samples still lists the alleles of the others."""
    if len(fields) > 8 and fields[8].startswith(b"GT"):
        if re.search(rb"\t(?:[\d.]*+[/|])*?%d(?![^/|:\t])" % allele, fields[8]):
            return False
        if _CALLED.search(fields[8]):
            return True
    counts = _COUNTS.search(info)
    return counts is not None and counts[1].split(b",")[allele - 1 : allele] == [b"0"]


def _bad_line(line: bytes, file: str, number: int | None) -> InputError:
    remedy = "Mend the line or remove it."
    if not line.endswith(b"\n"):
        remedy = "The file seems to be cut off. Copy or download it again."
    return InputError(
        "Expected CHROM, a whole number as POS, ID, REF, ALT, QUAL, FILTER, INFO and any samples, "
        f"but found {line[:60].strip().decode(errors='ignore')!r}. {remedy}",
        code="malformed",
        file=file,
        line=number,
    )
