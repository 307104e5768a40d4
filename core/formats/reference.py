"""A reference genome, from FASTA or 2bit, for the files that have only coordinates.

Its letters are put aside in a spool, so any stretch can be read without the genome in memory.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from tempfile import TemporaryFile

from dinucfit.core.errors import InputError
from dinucfit.core.formats.fasta import spool_fasta
from dinucfit.core.io import streams
from dinucfit.core.io.compression import damaged
from dinucfit.core.io.members import Member, Meter
from dinucfit.core.naming import listed
from dinucfit.core.records.genomes import SequenceNames
from dinucfit.core.records.spool import Spool

_WRONG_ASSEMBLY = "The usual cause is another assembly: give the one that this file was made with."
_TO_ADD = {
    "reference": "the genome that it was made with, as FASTA or 2bit",
    "library": "the library of consensus sequences, as FASTA or EMBL",
}
# Ensembl's ancestral genomes have titles such as ANCESTOR_for_chromosome:GRCh38:1:1:248956422:1.
_ANCESTRAL_TITLE = re.compile(r"ANCESTOR_for_\w+:[^:]*:([^:]+).*")
# They write a dot or a dash where the ancestor is unknown or lacks the base. Each holds a place.
_GAPS_TO_N = bytes.maketrans(b".-~", b"NNN")


class Reference:
    """For one thread at a time."""

    def __init__(self, file: str, spool: Spool) -> None:
        self.file, self._spool = file, spool
        names = [spool.names.spell(row) for row in range(len(spool))]
        self.sequences = [_ANCESTRAL_TITLE.sub(r"\1", name) for name in names]
        # The titles say that this is an ancestor, on the coordinates of an assembly.
        self.is_ancestral = self.sequences != names
        self.lengths: list[int] = spool.lengths.tolist()
        # The sequence that another file's name stands for, or -1.
        self.number_of = SequenceNames(self.sequences).number_of
        seen: set[str] = set()
        for row, name in enumerate(self.sequences):
            if name in seen:
                message = f"Two sequences are named {name!r}. Give each a name of its own."
                raise InputError(message, code="malformed", file=file, line=spool.line(row) or None)
            seen.add(name)

    def read(self, sequence: int, start: int, end: int) -> bytes:
        """From `start` up to `end`, counted from 0, as far as the sequence goes. Case is kept."""
        start, end = max(start, 0), min(end, self.lengths[sequence])
        letters = self._spool.read(sequence, start, end - start) if start < end else b""
        return letters.translate(_GAPS_TO_N)

    def no_match(self, names: Sequence[str], file: str) -> InputError:
        """The error for a file on these sequences, which the reference lacks."""
        return InputError(
            f"Its sequences ({listed(names)}) are not among those of {self.file} "
            f"({listed(self.sequences)}). {_WRONG_ASSEMBLY} Otherwise make the names agree.",
            code="unmatched_names",
            file=file,
        )

    def misfit(self, theirs: str, ours: str, file: str, line: int | None = None) -> InputError:
        """The error for a file that says `theirs`, where the reference shows `ours`."""
        message = f"{theirs}, but in {self.file} {ours}. {_WRONG_ASSEMBLY}"
        return InputError(message, code="wrong_reference", file=file, line=line)


def missing_companion(role: str, what: str, file: str) -> InputError:
    """The error for a file, described as `what`, that lacks its `reference` or `library`."""
    message = f"This is {what}. Add {_TO_ADD[role]}, and give the files together."
    return InputError(message, code="missing_file", file=file, option=role)


def is_two_bit(head: bytes) -> bool:
    return head[:4] in (b"\x43\x27\x41\x1a", b"\x1a\x41\x27\x43")


@contextmanager
def open_reference(member: Member, meter: Meter) -> Iterator[Reference]:
    with closing(Spool()) as spool:
        if is_two_bit(member.head):
            _spool_two_bit(member, spool, meter)
        elif member.is_text and b">" in member.head:
            spool_fasta(member.chunks, member.name, spool)
        else:
            message = "A reference must be a genome in FASTA or 2bit. Name such a file."
            raise InputError(message, code="wrong_file", file=member.name)
        yield Reference(member.name, spool)


def _spool_two_bit(member: Member, spool: Spool, meter: Meter) -> None:
    from Bio.SeqIO.TwoBitIO import TwoBitIterator

    if any(member.head[4:8]):
        message = "This is the 64-bit version of 2bit. Turn it into FASTA with twoBitToFa."
        raise InputError(message, code="wrong_file", file=member.name)
    with TemporaryFile() as file:
        file.writelines(member.chunks)
        file.seek(0)
        try:
            for record in TwoBitIterator(file):
                spool.start_row(record.id.encode(), len(record.id))
                for start in range(0, len(record), streams.CHUNK_BYTES):
                    letters = bytes(record.seq[start : start + streams.CHUNK_BYTES])
                    # The packed quarter has been counted.
                    meter.add(member.name, decompressed=len(letters) * 3 // 4)
                    spool.extend_row(letters)
        except (ValueError, RuntimeError, MemoryError, IndexError):
            raise damaged(member.name, "2bit file") from None
