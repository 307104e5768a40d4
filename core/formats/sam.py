"""SAM of assemblies or copies against their ancestor."""

import re
from collections.abc import Iterator

from dinucfit.core.formats.mapped import MappedFile, Mapping, numbers_of, tags_of
from dinucfit.core.io import streams
from dinucfit.core.records.batch import Batch, Format, line_sign
from dinucfit.core.records.edits import Cigar

_SIGN = (
    rb"@(?:HD|SQ|RG|PG)\t[A-Z]{2}:|@CO\t"
    rb"|[^\t\n]++\t\d++\t\S++\t\d++\t\d++\t(?:\*\t|\d++[MIDNSHP=X])"
)
_PAIRED, _UNMAPPED, _REVERSE, _SECONDARY, _SUPPLEMENTARY = 0x1, 0x4, 0x10, 0x100, 0x800
_FAILED_OR_DUPLICATE = 0x600
_CIGAR_PLACEHOLDER = re.compile(rb"\d+S\d+N")
_OPERATIONS = b"MIDNSHP=X"

FORMAT = Format(
    "SAM", line_sign(_SIGN), None, "genome", pairwise=True, located=True, takes_reference=True
)


def read(file: MappedFile) -> Iterator[Batch]:
    return file.batches(streams.as_file(file.member.chunks), parse)


def parse(file: MappedFile, line: bytes) -> Mapping | None:
    fields = line.strip().split(b"\t")
    if line.startswith(b"@"):
        header = {field[:3]: field[3:] for field in fields}
        if fields[0] == b"@SQ" and b"SN:" in header and b"LN:" in header:
            (file.lengths[header[b"SN:"].decode(errors="ignore")],) = numbers_of(header[b"LN:"])
        return None
    if len(fields) < 11:
        raise ValueError(f"Expected 11 fields with tabs between them, but found {len(fields)}")
    flags, position = numbers_of(fields[1], fields[3])
    bases, qualities = fields[9].removeprefix(b"*"), fields[10]
    if flags & _PAIRED:
        raise file.raw_reads("they come in pairs")
    # Some aligners give every base of a FASTA file one and the same quality.
    if qualities.strip(qualities[:1]):
        raise file.raw_reads("their bases have qualities")
    if flags & _UNMAPPED or b"*" in (fields[2], fields[5]):
        file.leave_out("unaligned", len(bases))
        return None

    tags = tags_of(fields[11:])
    cigar = Cigar.parse(_cigar_string(fields[5], tags))
    target_span, query_span = cigar.spans
    is_extra = flags & _SUPPLEMENTARY and not file.options.supplementary
    if is_extra or flags & (_SECONDARY | _FAILED_OR_DUPLICATE):
        reason = "filter" if flags & _FAILED_OR_DUPLICATE else "not_primary"
        file.leave_out(reason, target_span + cigar.columns[b"I"])
        file.supplementary += 0 if flags & (_SECONDARY | _FAILED_OR_DUPLICATE) else target_span
        return None
    if bases and len(bases) != (due := query_span + sum(cigar.soft)):
        raise ValueError(f"SEQ has {len(bases):,} bases, but the CIGAR string has {due:,}")
    query, target = (fields[n].decode(errors="ignore") for n in (0, 2))
    reverse = bool(flags & _REVERSE)
    return Mapping(
        query,
        (cigar.clipped[reverse], cigar.clipped[reverse] + query_span),
        target,
        (position - 1, position - 1 + target_span),
        file.lengths.get(target, 0),
        reverse,
        tags,
        cigar,
        bases[cigar.soft[0] : cigar.soft[0] + query_span].upper(),
    )


def _cigar_string(field: bytes, tags: dict[bytes, bytes]) -> bytes:
    """Return the record's CIGAR string, from its own field or from the tag CG.

    BAM has room for 65,535 operations. A longer CIGAR goes into CG, as `minimap2 -L` writes it,
    where each number is 16 times an operation's length plus its code (SAM specification, 4.2.2).
    """
    if b"CG" not in tags or not _CIGAR_PLACEHOLDER.fullmatch(field):
        return field
    operations = [divmod(number, 16) for number in numbers_of(*tags[b"CG"].split(b",")[1:])]
    if not operations or any(code >= len(_OPERATIONS) for _, code in operations):
        raise ValueError("The CG tag is damaged")
    return b"".join(b"%d%c" % (length, _OPERATIONS[code]) for length, code in operations)
