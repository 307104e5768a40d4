"""The ancestor of a seed alignment: the user's consensus, else the file's, else a derived one."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from dinucfit.core.errors import InputError
from dinucfit.core.records.alignment import Alignment
from dinucfit.core.records.consensus import FEWEST_COPIES, derive_consensus, occupied_columns
from dinucfit.core.records.consensus_placement import place_consensus, spread
from dinucfit.core.result.base import Notice

_ROW_NAME = "consensus"
_ENOUGH_COPIES = 10
_MAX_COLUMNS = 1_000_000


@dataclass(frozen=True)
class Seed:
    copies: Alignment
    # The RF line, with `-` in the columns of insertions. Empty when there is none.
    reference: bytes
    accession: str | None
    is_alone: bool


def with_consensus(seed: Seed, supplied: Mapping[str, bytes], file: str, line: int) -> Alignment:
    """The seed's copies under their consensus."""
    own = _own_consensus(seed)
    if own and not supplied:
        return own
    copies = _without_consensus_row(seed.copies)
    if len(copies.rows[0]) > _MAX_COLUMNS:
        raise InputError(
            f"A seed alignment may have {_MAX_COLUMNS:,} columns. Give a longer alignment as "
            "aligned FASTA, with its ancestor first.",
            code="too_large",
            file=file,
            line=line,
        )
    if seed.reference:
        columns = np.frombuffer(seed.reference, np.uint8) != ord("-")
    else:
        columns = occupied_columns(copies.rows)
    derived = derive_consensus(copies.rows, columns)

    if name := _supplied_name(seed, supplied):
        placed = place_consensus(supplied[name], derived.letters, columns, copies.rows)
        if not placed:
            raise InputError(
                f"The consensus {name[:60]!r} could not be aligned to the copies of "
                f"{copies.family!r}. Give this family's consensus, if need be with gaps in the "
                "seed's columns, or give none and one is derived.",
                code="consensus_mismatch",
                file=file,
                line=line,
            )
        reading = "Every row is a copy of the consensus that was supplied"
        reading += ", reverse-complemented." if placed.is_reversed else "."
        return _under(placed.rows[0], replace(copies, rows=placed.rows[1:]), reading)

    notices = [_unmatched_notice(copies, supplied)] if supplied else []
    if own:
        return replace(own, warnings=(*own.warnings, *notices))
    notices.append(_derived_notice(copies, derived.restored_cpgs))
    copies = replace(copies, warnings=(*copies.warnings, *notices))
    reading = "Every row is a copy of a consensus that was derived from the rows."
    return _under(spread(derived.letters, columns), copies, reading)


def _under(consensus: bytes, copies: Alignment, reading: str) -> Alignment:
    names, rows = [_ROW_NAME, *copies.names], [consensus, *copies.rows]
    return replace(copies, names=names, rows=rows, reading=reading)


def _own_consensus(seed: Seed) -> Alignment | None:
    copies = _without_consensus_row(seed.copies)
    if (row := _consensus_row(seed.copies)) is not None:
        name = seed.copies.names[row]
        alignment = _under(seed.copies.rows[row], copies, f"The row {name} is the consensus.")
        return replace(alignment, names=[name, *copies.names])
    marks = seed.reference.replace(b"-", b"").upper()
    if 2 * len(marks.translate(None, b"ACGTU")) < len(marks):
        consensus = re.sub(rb"[^A-Za-z-]", b"N", seed.reference)
        return _under(consensus, copies, "Every row is a copy of the consensus in the RF line.")
    return None


def _consensus_row(alignment: Alignment) -> int | None:
    names = [name.partition("#")[0].lower() for name in alignment.names]
    for wanted in (_ROW_NAME, (alignment.family or _ROW_NAME).lower()):
        if len(names) > 1 and names.count(wanted) == 1:
            return names.index(wanted)
    return None


def _without_consensus_row(alignment: Alignment) -> Alignment:
    row = _consensus_row(alignment)
    if row is None:
        return alignment
    names, rows = alignment.names, alignment.rows
    return replace(
        alignment, names=names[:row] + names[row + 1 :], rows=rows[:row] + rows[row + 1 :]
    )


def _supplied_name(seed: Seed, supplied: Mapping[str, bytes]) -> str | None:
    """By the family's name or accession. One consensus for one family needs no name."""
    wanted = [name for name in (seed.copies.family, seed.accession) if name]
    if exact := [name for name in wanted if name in supplied]:
        return exact[0]
    loose = {name.lower() for name in wanted}
    accession = (seed.accession or "").partition(".")[0].lower()
    for name in supplied:
        plain = name.partition("#")[0].lower()
        if plain in loose or (accession and plain.partition(".")[0] == accession):
            return name
    return next(iter(supplied)) if seed.is_alone and len(supplied) == 1 else None


def _unmatched_notice(copies: Alignment, supplied: Mapping[str, bytes]) -> Notice:
    message = (
        f"None of the {len(supplied):,} supplied sequences is named {copies.family}, so none was "
        "used for that family. Name its consensus like the record's ID."
    )
    return Notice(code="consensus_not_supplied", message=message)


def _derived_notice(copies: Alignment, restored: int) -> Notice:
    message = (
        f"The file has no consensus for {copies.family}, so one was derived from its "
        f"{len(copies.rows):,} copies: the majority base of each column, with {restored:,} "
        "decayed CpGs restored. "
    )
    if len(copies.rows) < _ENOUGH_COPIES:
        message += (
            f"With so few copies the rates come out too low; ties, and columns with under "
            f"{FEWEST_COPIES} copies, were left out. "
        )
    message += "To use a curated consensus, add it as a FASTA file."
    return Notice(code="derived_consensus", message=message)
