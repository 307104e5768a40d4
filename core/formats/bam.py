"""BAM, which is read as the SAM that it stands for."""

from collections.abc import Iterator
from dataclasses import replace

from dinucfit.core.formats import sam
from dinucfit.core.formats.htslib import Copier, lines_of
from dinucfit.core.formats.mapped import MappedFile
from dinucfit.core.records.batch import Batch

_MAGIC = b"BAM\1"

FORMAT = replace(sam.FORMAT, title="BAM", detect=lambda head: 0 if head[:4] == _MAGIC else None)


def read(file: MappedFile) -> Iterator[Batch]:
    return file.batches(lines_of(file.member, _MAGIC, _take_header, 1, _decode), sam.parse)


def _take_header(copier: Copier) -> None:
    """The text, and then each target's name and length."""
    copier.take(copier.number())
    for _ in range(copier.number()):
        copier.take(copier.number() + 4)


def _decode(path: str, with_header: bool) -> Iterator[str]:
    import pysam

    with pysam.AlignmentFile(path, "rb", check_sq=False) as file:
        if with_header:
            for name, length in zip(file.references, file.lengths, strict=True):
                yield f"@SQ\tSN:{name}\tLN:{length}\n"
        for record in file.fetch(until_eof=True):
            yield record.to_string() + "\n"
