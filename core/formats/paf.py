"""PAF with the cs tag, as minimap2 writes it."""

from collections.abc import Iterator

from dinucfit.core.formats.mapped import MappedFile, Mapping, numbers_of, tags_of
from dinucfit.core.io import streams
from dinucfit.core.records.batch import Batch, Format, line_sign

_SIGN = rb"\S++(?:\t\d++){3}\t[-+*]\t\S++(?:\t\d++){6}"

FORMAT = Format(
    "PAF", line_sign(_SIGN), None, "genome", pairwise=True, located=True, takes_reference=True
)


def read(file: MappedFile) -> Iterator[Batch]:
    return file.batches(streams.as_file(file.member.chunks), _parse)


def _parse(file: MappedFile, line: bytes) -> Mapping | None:
    if line.startswith(b"#"):
        return None
    fields = line.split()
    if len(fields) < 12 or fields[4] not in (b"+", b"-", b"*"):
        raise ValueError("Expected 12 fields, of which the fifth is the strand")
    size, query_start, query_end, length, start, end, _, columns = numbers_of(
        *fields[1:4], *fields[6:11]
    )
    tags = tags_of(fields[12:])
    if fields[4] == b"*":
        file.leave_out("unaligned", size)
    # P is primary, and I a primary inversion. PAF calls every piece of a query so.
    elif tags.get(b"tp", b"P") not in (b"P", b"I"):
        file.leave_out("not_primary", columns)
    else:
        query, target = (fields[n].decode(errors="ignore") for n in (0, 5))
        reverse = fields[4] == b"-"
        return Mapping(query, (query_start, query_end), target, (start, end), length, reverse, tags)
    return None
