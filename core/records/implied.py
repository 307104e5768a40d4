"""Writes out the rows that a file only implies: those behind dots, and a consensus."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from dinucfit.core.arrays import Ints
from dinucfit.core.errors import InputError
from dinucfit.core.records.alignment import fill_matches
from dinucfit.core.records.consensus import FEWEST_COPIES, derive_consensus, derived_notice
from dinucfit.core.records.spool import Spool
from dinucfit.core.result.base import Notice

# A consensus is derived for this many columns at a time, which bounds the memory.
_CONSENSUS_COLUMNS = 50_000


def write_filled(spool: Spool, rows: Ints, reference: int, target: Spool) -> None:
    """Write the rows to `target`, with the letters of the row `reference` in place of dots."""

    def filled(row: int) -> Iterator[bytes]:
        return map(fill_matches, spool.chunks(row), spool.chunks(reference))

    _copy_rows(spool, rows, target, filled)


def write_with_consensus(
    spool: Spool, rows: Ints, target: Spool, name: str, file: str, family: str | None
) -> Notice:
    """Write a consensus of the rows to `target` under this name, and then the rows."""
    if len(rows) < FEWEST_COPIES:
        raise InputError(
            f"No row is named {name}, and to derive one takes {FEWEST_COPIES} copies or more. "
            "Name a row as the ancestor.",
            code="too_few_rows",
            file=file,
        )
    target.start_row(name.encode(), len(name))
    length, restored = int(spool.lengths[rows[0]]), 0
    size = length // (length // _CONSENSUS_COLUMNS + 1) + 1
    for start in range(0, length, size):
        derived = derive_consensus(_Columns(spool, rows, start, size))
        target.extend_row(derived.row)
        restored += derived.restored_cpgs
    _copy_rows(spool, rows, target, spool.chunks)
    advice = "It stands for the ancestor of independent copies, and not for that of a species tree."
    return derived_notice(family or file, len(rows), restored, advice)


def _copy_rows(
    spool: Spool, rows: Ints, target: Spool, chunks_of: Callable[[int], Iterator[bytes]]
) -> None:
    for row in rows:
        target.start_row(spool.titles.spell(row).encode(), len(spool.names.spell(row).encode()))
        for chunk in chunks_of(row):
            target.extend_row(chunk)


@dataclass(frozen=True)
class _Columns:
    """The same stretch of each row, read anew on every pass."""

    spool: Spool
    rows: Ints
    start: int
    size: int

    def __iter__(self) -> Iterator[bytes]:
        return (self.spool.read(row, self.start, self.size) for row in self.rows)
