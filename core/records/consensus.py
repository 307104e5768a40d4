"""The consensus of aligned copies: derived from them, or supplied and laid over their columns.

A majority vote fails at old CpGs, where most copies read TpG or CpA. But a decayed CpG leaves
both of those, while a true TpG or CpA leaves mostly itself. So each column pair that could be a
CpG is judged by the likelihood of its copies' dinucleotides, under a CpG rate that is estimated
from all such pairs together.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dinucfit.core.arrays import Bools, Codes, Floats, Ints
from dinucfit.core.bases import words
from dinucfit.core.records.alignment import other_strand
from dinucfit.core.records.letters import CODES, GAP, NOT_A_BASE
from dinucfit.core.result.base import Notice

# With fewer bases in a column, a substitution cannot be told from the master's base.
FEWEST_COPIES = 3
_ENOUGH_COPIES = 10
_CG, _TG, _CA, _TA = (words(2).index(word) for word in ("CG", "TG", "CA", "TA"))
_ANCESTORS = [_CG, _TG, _CA, _TA]
_LOG_PRIOR = np.log([0.1, 0.3, 0.3, 0.3])
_CPG_RATES = np.array([0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.5, 2, 3, 5, 8])
# The -2 log λ that the CpG process needs before any CpG is restored.
_THRESHOLD = 15
_BLOCK_BYTES = 1 << 20
_DASH = ord("-")
_FEWEST_MATCHES = 0.7
# Each supplied base costs two bytes for each derived one, and may add a column to every copy.
_MAX_PAIRS = 150_000_000


class Derived(NamedTuple):
    # The columns of the consensus; the others are insertions in the copies.
    columns: Bools
    # A letter for each of these columns; N where the copies do not decide.
    letters: bytes
    restored_cpgs: int

    @property
    def row(self) -> bytes:
        return _spread(self.letters, self.columns)


def derive_consensus(copies: Iterable[bytes], columns: Bools | None = None) -> Derived:
    """`copies` is gone through three times, and never held whole."""
    columns = _occupied_columns(copies) if columns is None else columns
    votes = sum(_column_counts(block[:, columns], range(4)) for block in _blocks(copies))
    assert isinstance(votes, np.ndarray)
    majority = votes.argmax(axis=1)
    is_covered = votes.sum(axis=1) >= FEWEST_COPIES
    is_tied = (votes == votes.max(axis=1, keepdims=True)).sum(axis=1) > 1
    consensus = np.where(is_covered & ~is_tied, majority, NOT_A_BASE)

    cpgs = _find_cpgs((block[:, columns] for block in _blocks(copies)), votes, is_covered)
    c, g = divmod(_CG, 4)
    restored = int(((consensus[cpgs] != c) | (consensus[cpgs + 1] != g)).sum())
    consensus[cpgs], consensus[cpgs + 1] = c, g
    return Derived(columns, _array(b"ACGTN")[consensus].tobytes(), restored)


def derived_notice(subject: str, copies: int, restored: int, advice: str) -> Notice:
    message = (
        f"The consensus of {subject} was derived from its {copies:,} copies: the majority base of "
        f"each column, with {restored:,} decayed CpGs restored. "
    )
    if copies < _ENOUGH_COPIES:
        message += (
            f"With so few copies the rates come out too low; ties, and columns with under "
            f"{FEWEST_COPIES} copies, were left out. "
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


def _column_counts(block: Codes, values: Iterable[int]) -> Ints:
    return np.stack([(block == value).sum(axis=0) for value in values], axis=1)


def _occupied_columns(copies: Iterable[bytes]) -> Bools:
    """The columns in which at least half of the copies that span them have a base."""
    bases = spanning = np.zeros(1, np.int64)
    for block in _blocks(copies):
        has_base = (block & GAP) == 0
        has_begun = np.logical_or.accumulate(has_base, axis=1)
        goes_on = np.logical_or.accumulate(has_base[:, ::-1], axis=1)[:, ::-1]
        bases, spanning = bases + has_base.sum(axis=0), spanning + (has_begun & goes_on).sum(axis=0)
    return (2 * bases >= spanning) & (bases > 0)


def _find_cpgs(blocks: Iterator[Codes], votes: Ints, is_covered: Bools) -> Ints:
    """The columns of their Cs. A pyrimidine and a purine make a pair, so no two pairs overlap."""
    majority = votes.argmax(axis=1)
    could_be = np.isin(majority[:-1] * 4 + majority[1:], _ANCESTORS)
    starts = np.flatnonzero(could_be & is_covered[:-1] & is_covered[1:])
    elsewhere = is_covered.copy()
    elsewhere[starts] = elsewhere[starts + 1] = False
    background = _background_rates(votes[elsewhere], majority[elsewhere])

    pairs = [left * 8 + right for left in range(4) for right in range(4)]
    seen = sum(_column_counts(b[:, starts] * 8 + b[:, starts + 1], pairs) for b in blocks)
    log_probability = np.log(_dinucleotide_probabilities(background)[:, _ANCESTORS])
    # By CpG rate, pair of columns and ancestor.
    log_joint = seen @ log_probability.transpose(0, 2, 1) + _LOG_PRIOR
    log_likelihood = np.logaddexp.reduce(log_joint, axis=2).sum(axis=1)
    best = log_likelihood.argmax()
    if 2 * (log_likelihood[best] - log_likelihood[0]) <= _THRESHOLD:
        return starts[:0]
    cpgs: Ints = starts[log_joint[best].argmax(axis=1) == 0]
    return cpgs


def _background_rates(votes: Ints, majority: Ints) -> Floats:
    """The 4 x 4 generator, roughly, from columns that no CpG can have touched."""
    changes = np.eye(4)[majority].T @ votes
    changes += changes[::-1, ::-1] + 0.5 + 10 * np.eye(4)
    fractions = changes / changes.sum(axis=1, keepdims=True)
    same = np.diag(fractions)[:, None]
    rates: Floats = (fractions - np.eye(4)) * -np.log(same) / (1 - same)
    return rates


def _dinucleotide_probabilities(background: Floats) -> Floats:
    """P(copy's dinucleotide | master's), for each of the CpG rates."""
    decay = np.zeros((16, 16))
    decay[_CG, [_CG, _TG, _CA]] = -2, 1, 1
    independent = np.kron(background, np.eye(4)) + np.kron(np.eye(4), background)
    generators = independent + _CPG_RATES[:, None, None] * decay
    steps = 1024
    return np.linalg.matrix_power(np.eye(16) + generators / steps, steps)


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
