"""VCF: the reference is the ancestor, and the daughter has each distinct single-base variant."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import accumulate

import numpy as np

from dinucfit.core.errors import InputError
from dinucfit.core.formats import mutations
from dinucfit.core.formats.alleles import AlleleCheck
from dinucfit.core.formats.intervals import Intervals
from dinucfit.core.formats.reference import Reference
from dinucfit.core.io import streams
from dinucfit.core.io.members import Member
from dinucfit.core.naming import listed
from dinucfit.core.records.batch import MOST_ROW_NAMES, Batch, Format, Notes, line_sign
from dinucfit.core.records.called import LinePlaces, Silence
from dinucfit.core.records.variants import VariantStore, batches_of_variants
from dinucfit.core.result.base import Notice

_find_header = line_sign(rb"##fileformat=VCF|#CHROM[ \t]+POS\s")
_BITS = {b"A": 1, b"C": 2, b"G": 4, b"T": 8}
# They stand for no allele, or for one that another line spells out.
_NO_ALLELE = (b".", b"*", b"<*>", b"<NON_REF>", b"<X>")
_CONTIG = re.compile(rb"##contig=<(?=(?:.*,)?ID=([^,>]+))(?=(?:.*,)?length=(\d{1,15})[,>])")
# The 1000 Genomes Project writes AA=g|||.
_ANCESTRAL = re.compile(rb";AA=([A-Za-z]+)")
_COUNTS = re.compile(rb";AC=([^;]*)")
_END = re.compile(rb"(?:^|;)END=(\d{1,15})")
_COLUMNS = b"#CHROM POS ID REF ALT QUAL FILTER INFO".split()
_LONGEST_LINE = 64 << 20
_LEFT_OUT = "They were left out as not called. To count them, give the callable regions."


def _detect(head: bytes) -> int | None:
    return 0 if mutations.mutation_columns(head) else _find_header(head)


FORMAT = Format("VCF", _detect, None, "genome", pairwise=True, takes_reference=True)


def lines(member: Member) -> Iterator[bytes]:
    """Yield the lines of a VCF file, or those that a table of mutations stands for."""
    if columns := mutations.mutation_columns(member.head):
        yield from mutations.lines(member, columns)
        return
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
    """Files that are one set of variants, so that the reference counts once for all of them."""

    def __init__(self, reference: Reference) -> None:
        self.members: list[Member] = []
        self.notes = Notes()
        self._reference, self._store = reference, VariantStore()
        self._origins = [0, *accumulate(reference.lengths)]
        self._account, self._places = self.notes.variants, LinePlaces(reference.lengths)
        self._unknown: dict[str, None] = {}
        self._has_ancestral_genome = False

    def close(self) -> None:
        self._store.close()

    def add(self, member: Member, lines: Iterable[bytes]) -> None:
        self.members.append(replace(member, head=b""))
        check, lengths = AlleleCheck(self._reference, member.name), dict[bytes, int]()
        name, sequence, header = b"", -1, _COLUMNS
        for number, line in enumerate(lines, 1):
            if line.startswith(b"#") or line.isspace():
                if contig := _CONTIG.match(line[:1000]):
                    lengths[contig[1]] = int(contig[2])
                header = line.split() if line.startswith(b"#CHROM") else header
                continue
            place = number if member.is_text else None
            if not (fields := _fields(line, header)):
                raise _bad_line(line, member.name, place)
            if fields[0] != name:
                name, sequence = fields[0], self._find(fields[0], lengths, member.name, place)
            if sequence >= 0:
                check.add(sequence, fields, place)
                self._note_place(sequence, fields)
            self._add_alleles(sequence, fields)
        if check.finish():
            self._note_ancestral_genome(member.name, check.reversed)

    def _note_place(self, sequence: int, fields: list[bytes]) -> None:
        """A gVCF has blocks without a variant, and lists even those that no read covers."""
        start = int(fields[1]) - 1
        if fields[4] not in _NO_ALLELE:
            self._places.add(sequence, start)
        elif len(fields) == 8 or _has_a_call(fields[8]):
            end = _END.search(fields[7])
            self._places.add(sequence, start, int(end[1]) if end else 0)

    def _note_ancestral_genome(self, file: str, reversed_lines: int) -> None:
        self._has_ancestral_genome = True
        if not self._reference.is_ancestral:
            message = (
                f"{self._reference.file} has ALT in place of REF at {reversed_lines:,} lines of "
                f"{file}, so it was taken as the ancestral genome, and those variants as changes "
                "from ALT to REF. If it is no ancestor, give the genome that the file was made "
                "with."
            )
            notice = Notice(code="ancestral_genome", message=message, level="note")
            self.notes.warnings.append(notice)

    def _find(self, name: bytes, lengths: dict[bytes, int], file: str, line: int | None) -> int:
        reference, label = self._reference, name[:500].decode(errors="ignore")
        if (sequence := reference.number_of(label)) < 0:
            if len(self._unknown) < MOST_ROW_NAMES:
                self._unknown[label] = None
        elif lengths.get(name, 0) not in (0, length := reference.lengths[sequence]):
            theirs = f"By the header, {label} has {lengths[name]:,} bases"
            raise reference.misfit(theirs, f"it has {length:,}", file, line)
        return sequence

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
        if self._unknown and not self._places.by_sequence.any():
            raise reference.no_match(list(self._unknown), file)
        if not self._account["stored"]:
            raise self._no_variants(file)
        origin = "ancestral genome" if self._has_ancestral_genome else "reference"
        self.notes.reading = (
            f"Each distinct single-base variant is one change from the {origin}, or from its AA "
            "allele"
        )
        self._store.flush()
        uncalled = self._uncalled(regions)
        for sequence, name in enumerate(reference.sequences):
            left_out = np.array(uncalled.get(sequence, ()), np.int64).reshape(-1, 2)
            if len(left_out):
                self.notes.leave_out("filter", np.diff(left_out).ravel())
            edges = [0, *left_out.ravel().tolist(), reference.lengths[sequence]]
            read, first = partial(reference.read, sequence), self._origins[sequence]
            for span in zip(edges[::2], edges[1::2], strict=True):
                for batch in batches_of_variants(
                    self._store, name, first, span, read, self._account
                ):
                    report(int(batch.high.max() - batch.low.min()) / self._origins[-1])
                    yield batch

    def _no_variants(self, file: str) -> InputError:
        counted = (f"{n:,} {why.replace('_', ' ')}" for why, n in self._account.items() if n)
        remedy = "Check that it is the right file, and that FILTER is PASS or a dot."
        if self._account["absent"] > self._account["failed_filter"]:
            remedy = (
                "A variant is absent if no genotype has it, or without genotypes if its AC is 0. "
                "To count it all the same, keep only the first seven columns, as with `cut -f1-7`."
            )
        return InputError(
            f"There is no single-base variant to count ({', '.join(counted) or 'none listed'}). "
            f"{remedy}",
            code="no_variants",
            file=file,
        )

    def _uncalled(self, regions: Intervals | None) -> dict[int, list[tuple[int, int]]]:
        """Return the stretches to leave out, by sequence. Regions say what was called; without
        them that is inferred from where the lines lie."""
        names, lengths = self._reference.sequences, self._reference.lengths
        sizes, uncalled = np.array(lengths), dict[int, list[tuple[int, int]]]()
        if regions:
            numbers = np.array([regions.number_of(name) for name in names])
            if (numbers < 0).all():
                raise regions.no_match(names)
            widths = regions.end - regions.start
            covered = np.bincount(regions.sequence, widths, len(regions.sequences))
            sizes = np.minimum(sizes, covered[numbers]) * (numbers >= 0)
        elif silence := self._places.silent_stretches(self._reference.read):
            self._warn_of_stretches(silence)
            for sequence, start, end in silence.stretches.tolist() * silence.is_between_regions:
                uncalled.setdefault(sequence, []).append((start, end))
                sizes[sequence] -= end - start
        is_silent = self._places.silent_sequences(sizes)
        if is_silent.any():
            silent = listed([names[number] for number in np.flatnonzero(is_silent)])
            fate = _LEFT_OUT
            if regions:
                fate = "They were counted as unchanged, which lowers all rates. If they were not "
                fate += f"called, take them out of {regions.file}."
            self._warn(f"Some sequences have no variants at all ({silent}). {fate}")
        is_left_out = (sizes == 0) & (self._places.by_sequence == 0) if regions else is_silent
        return uncalled | {n: [(0, lengths[n])] for n in np.flatnonzero(is_left_out).tolist()}

    def _warn_of_stretches(self, silence: Silence) -> None:
        names, stretches = self._reference.sequences, silence.stretches.tolist()
        stretches.sort(key=lambda stretch: stretch[1] - stretch[2])
        places = listed([f"{names[n]}:{start + 1}-{end}" for n, start, end in stretches], 3)
        fate = _LEFT_OUT
        if not silence.is_between_regions:
            fate = (
                "They were counted as unchanged. If they were not called, as in an exome, the "
                "rates and their ratios are wrong: give the callable regions."
            )
        self._warn(
            f"{silence.share:.0%} of the sequences with variants lie in stretches with no variant "
            f"at all, which are too long for chance ({places}). {fate}"
        )

    def _warn(self, message: str) -> None:
        self.notes.warnings.append(Notice(code="uncalled_sequences", message=message))


def _fields(line: bytes, header: list[bytes]) -> list[bytes] | None:
    """Return the eight fixed fields of a line and then the rest of it, or None if it is damaged.

    INFO may be missing, and so may QUAL and FILTER if the header lacks them too.
    """
    fewest = 8 if len(header) > 8 else max(5, min(7, len(header)))
    fields = line.strip().split(b"\t", 8)
    if len(fields) < fewest:
        fields = b"\t".join(line.split()).split(b"\t", 8)
    is_cut = not line.endswith(b"\n") and len(line.split()) < len(header)
    if len(fields) < fewest or is_cut or not (fields[1].isdigit() and len(fields[1]) < 16):
        return None
    return fields if len(fields) >= 8 else fields + [b"."] * (8 - len(fields))


def _only_difference(old: bytes, new: bytes) -> int:
    """Where the alleles differ if that is at one base, and else a place beyond both."""
    places = [at for at, (a, b) in enumerate(zip(old, new, strict=False)) if a != b]
    return places[0] if len(old) == len(new) and len(places) == 1 else len(old) + len(new)


def _is_absent(allele: int, info: bytes, fields: list[bytes]) -> bool:
    """Whether no sample has the allele, be the genotypes called or missing. A file that was cut
    down to some samples still lists the alleles of the others."""
    if len(fields) > 8 and fields[8].startswith((b"GT:", b"GT\t")) and b"\t" in fields[8]:
        return not re.search(rb"\t(?:[\d.]*+[/|])*?%d(?![^/|:\t])" % allele, fields[8])
    counts = _COUNTS.search(info)
    return counts is not None and counts[1].split(b",")[allele - 1 : allele] == [b"0"]


def _has_a_call(samples: bytes) -> bool:
    """Whether some sample has a genotype and reads. The text starts with FORMAT."""
    keys, *columns = samples.split(b"\t")
    calls = (dict(zip(keys.split(b":"), each.split(b":"), strict=False)) for each in columns)
    return any(
        call.get(b"GT", b"0").strip(b"./|") and call.get(b"DP", call.get(b"MIN_DP")) != b"0"
        for call in calls
    )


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
