"""The consensus of aligned copies: derived from them, or supplied and laid over their columns.

A majority vote fails at old CpGs, where most copies read TpG or CpA. So a derived consensus is the
likeliest master under the model of `core.masters`, which knows how CpGs decay.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dinucfit.core.arrays import Bools, Codes, Floats, Ints
from dinucfit.core.records.alignment import other_strand
from dinucfit.core.records.letters import CODES, GAP, NOT_A_BASE
from dinucfit.core.result.base import Notice

# With fewer bases in a column, a substitution cannot be told from the master's base.
FEWEST_COPIES = 3
_ENOUGH_COPIES = 10
# Of two copies, how often they have the same base: 0.25 in flanks, 0.46 at 35% divergence.
_LEAST_AGREEMENT = 0.4
# Of an alignment with more bases, every n-th copy is used, and others where these are too few.
_MOST_BASES, _LEAST_DEPTH = 4_000_000, 20
# Only the likeliest bases are wanted, so the rates need to settle no better than to about an SD.
_TOLERANCE = 1.0
_BLOCK_BYTES = 1 << 20
_DASH = ord("-")
_FEWEST_MATCHES = 0.7
# Each supplied base costs two bytes for each derived one, and may add a column to every copy.
_MAX_PAIRS = 150_000_000


class Derived(NamedTuple):
    # The columns of the consensus; the others are insertions in the copies.
    columns: Bools
    # A letter for each of these columns; N in the flanks, and where too few copies have a base.
    letters: bytes
    # The CpGs that a majority vote would have lost.
    restored_cpgs: int

    @property
    def row(self) -> bytes:
        return _spread(self.letters, self.columns)


def derive_consensus(copies: Iterable[bytes], columns: Bools | None = None) -> Derived:
    """Return the likeliest master of aligned copies, which are read up to three times."""
    # Imported late, since most files come with their consensus.
    from dinucfit.core.masters.inference import first_model, fit_masters
    from dinucfit.core.masters.pileup import Pileup
    from dinucfit.core.model.chain import chain_for

    columns = _occupied_columns(copies) if columns is None else columns
    votes = sum(_column_counts(block[:, columns]) for block in _blocks(copies))
    assert isinstance(votes, np.ndarray)
    is_covered = (votes.sum(axis=1) >= FEWEST_COPIES) & _between_flanks(votes)
    if not is_covered.any():
        return Derived(columns, b"N" * len(votes), 0)
    pileup = Pileup.of_rows(_sample(copies, columns, int(votes.sum()) // _MOST_BASES + 1))
    model = first_model(pileup, chain_for(True))
    found = fit_masters(pileup, model, np.ones(1, bool), tolerance=_TOLERANCE)
    master = found.bases[1:-1].argmax(axis=1)
    is_outvoted = votes[np.arange(len(votes)), master] < votes.max(axis=1)
    letters = _array(b"ACGTN")[np.where(is_covered, master, NOT_A_BASE)]
    is_cpg = (letters[:-1] == ord("C")) & (letters[1:] == ord("G"))
    restored = is_cpg & (is_outvoted[:-1] | is_outvoted[1:])
    return Derived(columns, letters.tobytes(), int(restored.sum()))


def agreement(votes: Ints) -> Floats:
    """Return by how much two copies agree more often than they must to be related, in each column
    of `votes`, which is [column, base]. Columns with too few copies count as unrelated."""
    depth = votes.sum(axis=1)
    alike = (votes * (votes - 1)).sum(axis=1) / np.maximum(depth * (depth - 1), 1)
    return np.where(depth >= FEWEST_COPIES, alike, 0.25) - _LEAST_AGREEMENT


def _between_flanks(votes: Ints) -> Bools:
    """Return the columns that are left once the unrelated ones at both ends are cut off.

    A multiple alignment lines up the copies' flanks too, and all their differences would count.
    """
    sums = np.append(0, np.cumsum(agreement(votes) * (votes.sum(axis=1) >= FEWEST_COPIES)))
    end = len(sums) - 1 - int(sums[::-1].argmax())
    start = int(sums[: end + 1].argmin())
    columns = np.arange(len(votes))
    return (columns >= start) & (columns < end) if end > start else np.ones(len(votes), bool)


def _sample(copies: Iterable[bytes], columns: Bools, step: int) -> Codes:
    """Return the codes of every `step`-th copy, and of those that reach a thinly covered column."""
    kept, depth = [], np.zeros(columns.sum(), np.int64)
    for number, copy in enumerate(copies):
        codes = codes_of(copy)[columns]
        has_base = codes < NOT_A_BASE
        if number % step == 0 or (depth[has_base] < _LEAST_DEPTH).any():
            kept.append(codes)
            depth += has_base
    return np.array(kept)


def derived_notice(
    subject: str, copies: int, restored: int, advice: str, families: int = 1
) -> Notice:
    """Return the warning that so many `families` got a consensus. The numbers are their sums."""
    message = (
        f"The consensus of {subject} was derived from its {copies:,} copies, as their likeliest "
        f"master. It has {restored:,} CpGs that a majority vote would have lost. "
    )
    if families > 1:
        message = (
            f"Each of {subject} got a consensus of its own, as the likeliest master of its copies. "
            f"Together they have {restored:,} CpGs that a majority vote would have lost. "
        )
    if copies < _ENOUGH_COPIES * families:
        message += (
            "With so few copies the paper's method gives rates that are too low, while the robust "
            "method allows for an uncertain master. "
        )
    return Notice(code="derived_consensus", message=message + advice)


def codes_of(row: bytes) -> Codes:
    """0 to 3 for A, C, G and T, and more for any other letter."""
    return CODES[_array(row)]


def _blocks(copies: Iterable[bytes]) -> Iterator[Codes]:
    """The codes of some copies at a time, a line for each."""
    held: list[bytes] = []
    for copy in copies:
        held.append(copy)
        if len(held) * len(copy) >= _BLOCK_BYTES:
            yield codes_of(b"".join(held)).reshape(len(held), -1)
            held = []
    if held:
        yield codes_of(b"".join(held)).reshape(len(held), -1)


def _column_counts(block: Codes) -> Ints:
    return np.stack([(block == base).sum(axis=0) for base in range(4)], axis=1)


def _occupied_columns(copies: Iterable[bytes]) -> Bools:
    """The columns in which at least half of the copies that span them have a base."""
    bases = spanning = np.zeros(1, np.int64)
    for block in _blocks(copies):
        has_base = (block & GAP) == 0
        has_begun = np.logical_or.accumulate(has_base, axis=1)
        goes_on = np.logical_or.accumulate(has_base[:, ::-1], axis=1)[:, ::-1]
        bases, spanning = bases + has_base.sum(axis=0), spanning + (has_begun & goes_on).sum(axis=0)
    return (2 * bases >= spanning) & (bases > 0)


class Placed(NamedTuple):
    # The consensus, then the copies, with columns added for bases that no copy has.
    rows: list[bytes]
    is_reversed: bool = False


def place_consensus(supplied: bytes, derived: Derived, copies: list[bytes]) -> Placed | None:
    """None unless it resembles the copies' own consensus."""
    own, columns = derived.letters, derived.columns
    supplied = supplied.upper().replace(b"U", b"T").replace(b".", b"-")
    if len(supplied) == len(columns) and _in_register(_array(supplied)[columns], _array(own)):
        return Placed([supplied, *copies])
    bases = supplied.replace(b"-", b"")
    for is_reversed, strand in enumerate((bases, other_strand(bases))):
        if len(strand) == len(own) and _in_register(_array(strand), _array(own)):
            return Placed([_spread(strand, columns), *copies], bool(is_reversed))
        is_affordable = 0 < len(strand) * max(len(own), len(copies)) <= _MAX_PAIRS
        if own and is_affordable and (partners := _align(strand, own)) is not None:
            return Placed(_merge(strand, partners, columns, copies), bool(is_reversed))
    return None


def _spread(letters: bytes, columns: Bools) -> bytes:
    """The letters in those columns, and gaps in the others."""
    row = np.full(len(columns), _DASH, np.uint8)
    row[columns] = _array(letters)
    return row.tobytes()


def _array(letters: bytes) -> Codes:
    return np.frombuffer(letters, np.uint8)


def _in_register(supplied: Codes, derived: Codes) -> bool:
    """A shift shows as a run of mismatches, even where the lengths agree."""
    known = (derived != ord("N")) & (supplied != ord("N")) & (supplied != _DASH)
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
    row = np.full(len(columns), _DASH, np.uint8)
    row[column[paired]] = _array(supplied)[paired]
    # An unpaired base gets a new column after the last paired one, so no context skips it.
    before = np.maximum.accumulate(column)[~paired] + 1
    consensus = np.insert(row, before, _array(supplied)[~paired]).tobytes()
    return [consensus, *(np.insert(_array(copy), before, _DASH).tobytes() for copy in copies)]
