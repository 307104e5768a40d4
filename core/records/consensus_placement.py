"""Laying a consensus that the user supplies over the columns of a seed alignment."""

from dataclasses import dataclass

import numpy as np

from dinucfit.core.arrays import Bools, Codes, Ints

_COMPLEMENT = bytes.maketrans(b"ACGTRYKMBDHV", b"TGCAYRMKVHDB")
_FEWEST_MATCHES = 0.7
# Each supplied base costs two bytes for each derived one, and may add a column to every copy.
_MAX_PAIRS = 150_000_000
_GAP = ord("-")


@dataclass(frozen=True)
class Placed:
    # The consensus, then the copies, with columns added for bases that no copy has.
    rows: list[bytes]
    is_reversed: bool = False


def spread(letters: bytes, columns: Bools) -> bytes:
    """The letters in those columns, and gaps in the others."""
    row = np.full(len(columns), _GAP, np.uint8)
    row[columns] = _array(letters)
    return row.tobytes()


def place_consensus(
    supplied: bytes, derived: bytes, columns: Bools, copies: list[bytes]
) -> Placed | None:
    """None unless it resembles `derived`, the copies' own consensus in `columns`."""
    supplied = supplied.upper().replace(b"U", b"T").replace(b".", b"-")
    if len(supplied) == len(columns) and _in_register(_array(supplied)[columns], _array(derived)):
        return Placed([supplied, *copies])
    bases = supplied.replace(b"-", b"")
    for is_reversed, strand in enumerate((bases, bases.translate(_COMPLEMENT)[::-1])):
        if len(strand) == len(derived) and _in_register(_array(strand), _array(derived)):
            return Placed([spread(strand, columns), *copies], bool(is_reversed))
        is_affordable = 0 < len(strand) * max(len(derived), len(copies)) <= _MAX_PAIRS
        if derived and is_affordable and (partners := _align(strand, derived)) is not None:
            return Placed(_merge(strand, partners, columns, copies), bool(is_reversed))
    return None


def _array(letters: bytes) -> Codes:
    return np.frombuffer(letters, np.uint8)


def _in_register(supplied: Codes, derived: Codes) -> bool:
    """A shift shows as a run of mismatches, even where the lengths agree."""
    known = (derived != ord("N")) & (supplied != ord("N")) & (supplied != _GAP)
    differs = (supplied != derived)[known]
    if not len(differs):
        return True
    worst_window = np.convolve(differs, np.ones(12)).max()
    return bool(worst_window < 6 and differs.mean() < 1 - _FEWEST_MATCHES)


def _align(supplied: bytes, derived: bytes) -> Ints | None:
    """For each supplied base, its place in `derived`, or -1."""
    from Bio.Align import PairwiseAligner

    aligner = PairwiseAligner(
        match_score=2, mismatch_score=-3, open_gap_score=-9, extend_gap_score=-1, end_gap_score=0
    )
    aligner.wildcard = "N"
    best = aligner.align(supplied.decode("latin-1"), derived.decode())[0]
    partners = np.full(len(supplied), -1)
    for (start, end), (first, last) in zip(*best.aligned, strict=True):
        partners[start:end] = np.arange(first, last)
    paired = partners >= 0
    matches = (_array(supplied)[paired] == _array(derived)[partners[paired]]).sum()
    known = min(len(each) - each.count(b"N") for each in (supplied, derived))
    return partners if matches >= max(1, _FEWEST_MATCHES * known) else None


def _merge(supplied: bytes, partners: Ints, columns: Bools, copies: list[bytes]) -> list[bytes]:
    paired = partners >= 0
    column = np.where(paired, np.flatnonzero(columns)[partners], -1)
    row = np.full(len(columns), _GAP, np.uint8)
    row[column[paired]] = _array(supplied)[paired]
    # An unpaired base gets a new column after the last paired one, so no context skips it.
    before = np.maximum.accumulate(column)[~paired] + 1
    consensus = np.insert(row, before, _array(supplied)[~paired]).tobytes()
    return [consensus, *(np.insert(_array(copy), before, _GAP).tobytes() for copy in copies)]
