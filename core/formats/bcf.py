"""BCF, which is read as the VCF that it stands for."""

from collections.abc import Iterator
from dataclasses import replace

from dinucfit.core.formats import vcf
from dinucfit.core.formats.htslib import lines_of
from dinucfit.core.io.members import Member

FORMAT = replace(
    vcf.FORMAT, title="BCF", detect=lambda head: 0 if head[:4] in (b"BCF\2", b"BCF\4") else None
)


def lines(member: Member) -> Iterator[bytes]:
    return lines_of(member, b"BCF\2\2", lambda copier: copier.take(copier.number()), 2, _decode)


def _decode(path: str, with_header: bool) -> Iterator[str]:
    import pysam

    with pysam.VariantFile(path) as file:
        if with_header:
            yield from str(file.header).splitlines(keepends=True)
        yield from map(str, file)
