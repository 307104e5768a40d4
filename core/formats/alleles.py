"""Holds the REF alleles of a VCF file against the genome that comes with it.

The assembly has every REF. An ancestral genome on the assembly's coordinates has ALT where REF is
the derived allele, and seldom a third base. Another assembly has a third base at half of the sites.
"""

from collections import Counter

from dinucfit.core.errors import InputError
from dinucfit.core.formats.reference import Reference

_BASES = {b"A", b"C", b"G", b"T"}
# Another assembly passes for the ancestor at so many lines once in a million times.
_FEWEST_LINES = 20
# The shares of the lines at which an ancestor may have neither REF nor ALT.
_MOST_IN_ALL, _MOST_ON_A_SEQUENCE = 0.1, 0.25
# Two versions of an assembly may agree up to some place. Behind it, a third of the lines of a run
# or more have no allele, and an ancestor may have such runs at 1% of its lines.
_RUN, _MOST_IN_A_RUN, _MOST_IN_SUCH_RUNS = 40, 12, 0.01
# After so many lines without an allele, another assembly is refused without reading on.
_ENOUGH_TO_REFUSE = 1000


class AlleleCheck:
    """For one file. Add each of its lines, and then call `finish`."""

    def __init__(self, reference: Reference, file: str) -> None:
        self._reference, self._file = reference, file
        # By sequence: the lines that were compared, and those where the genome has no allele.
        self._lines: Counter[int] = Counter()
        self._foreign: Counter[int] = Counter()
        self._foreign_by_run: Counter[tuple[int, int]] = Counter()
        # The lines where it has ALT, and the single-base variants where it has a third base.
        self.reversed = self._third_bases = 0
        # The words on the first line of each kind, and its number.
        self._first_reversed: tuple[str, str, int | None] | None = None
        self._first_foreign: dict[int, tuple[str, str, int | None]] = {}

    def add(self, sequence: int, fields: list[bytes], line: int | None) -> None:
        """An ambiguous letter agrees with any other. Telomeres lie just outside their sequence."""
        reference, start, stated = self._reference, int(fields[1]) - 1, fields[3].upper()
        found = reference.read(sequence, start, start + len(stated)).upper()
        if stated == found:
            self._lines[sequence] += 1
            return
        length = reference.lengths[sequence]
        if start in (-1, length) and stated == b"N":
            return
        theirs = b"REF at %b:%d is %b" % (fields[0][:80], start + 1, stated[:30])
        if len(found) < len(stated):
            ours = f"that sequence runs from 1 to {length:,}"
            raise reference.misfit(theirs.decode(errors="ignore"), ours, self._file, line)
        pairs = zip(stated, found, strict=True)
        if not any(a != b and a in b"ACGT" and b in b"ACGT" for a, b in pairs):
            return
        self._lines[sequence] += 1
        words = theirs.decode(errors="ignore"), f"it is {found[:30].decode()}", line
        others = fields[4].upper().split(b",")
        if found in others:
            self.reversed += 1
            self._first_reversed = self._first_reversed or words
            return
        self._foreign[sequence] += 1
        self._foreign_by_run[sequence, self._lines[sequence] // _RUN] += 1
        self._third_bases += len(stated) == 1 and not _BASES.isdisjoint(others)
        self._first_foreign.setdefault(sequence, words)
        if self._foreign[sequence] >= _ENOUGH_TO_REFUSE and self._is_foreign(sequence):
            raise self._refusal(sequence)

    def finish(self) -> bool:
        """Return whether the genome is an ancestor and not the assembly. Refuse it if neither."""
        is_titled, lines = self._reference.is_ancestral, self._lines.total()
        if not (self.reversed or self._foreign):
            return is_titled
        for sequence in filter(self._is_foreign, self._foreign):
            raise self._refusal(sequence)
        runs = [run for run, foreign in self._foreign_by_run.items() if foreign > _MOST_IN_A_RUN]
        if len(runs) * _RUN > _MOST_IN_SUCH_RUNS * lines:
            raise self._refusal(runs[0][0])
        looks_ancestral = lines >= _FEWEST_LINES and self.reversed > self._third_bases
        if (is_titled or looks_ancestral) and self._foreign.total() <= _MOST_IN_ALL * lines:
            return True
        raise self._refusal(next(iter(self._foreign), -1))

    def _is_foreign(self, sequence: int) -> bool:
        """One sequence can be of another version, as the human mitochondrion often is."""
        lines = self._lines[sequence]
        return lines >= _FEWEST_LINES and self._foreign[sequence] > _MOST_ON_A_SEQUENCE * lines

    def _refusal(self, sequence: int) -> InputError:
        words = self._first_foreign.get(sequence) or self._first_reversed
        assert words
        theirs, ours, line = words
        if (differing := self.reversed + self._foreign.total()) > 1:
            ours += f". They differ at {differing:,} of {self._lines.total():,} lines"
        return self._reference.misfit(theirs, ours, self._file, line)
