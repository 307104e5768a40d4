"""The master of a repeat family, derived from its aligned copies.

A majority vote fails at old CpGs, where most copies read TpG or CpA. But a decayed CpG leaves
both of those, while a true TpG or CpA leaves mostly itself. So each column pair that could be a
CpG is judged by the likelihood of its copies' dinucleotides, under a CpG rate that is estimated
from all such pairs together.
"""

from dataclasses import dataclass

import numpy as np

from dinucfit.core.arrays import Bools, Codes, Floats, Ints
from dinucfit.core.bases import BASES, words

# With fewer bases in a column, a substitution cannot be told from the master's base.
FEWEST_COPIES = 3
_CG, _TG, _CA, _TA = (words(2).index(word) for word in ("CG", "TG", "CA", "TA"))
_ANCESTORS = [_CG, _TG, _CA, _TA]
_LOG_PRIOR = np.log([0.1, 0.3, 0.3, 0.3])
_CPG_RATES = np.array([0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1, 1.5, 2, 3, 5, 8])
# The -2 log λ that the CpG process needs before any CpG is restored.
_THRESHOLD = 15
_UNKNOWN = 4
_CODE_OF_LETTER = bytes(
    BASES.index(letter) if letter in set(BASES) else _UNKNOWN
    for letter in (chr(byte).upper().replace("U", "T") for byte in range(256))
)


@dataclass(frozen=True)
class Derived:
    # One letter for each column that was asked for; N where the copies do not decide.
    letters: bytes
    restored_cpgs: int


def occupied_columns(rows: list[bytes]) -> Bools:
    """The columns in which at least half of the copies that span them have a base."""
    bases = np.zeros(len(rows[0]), np.int64)
    spanning = np.zeros_like(bases)
    for row in rows:
        bases += np.frombuffer(row, np.uint8) != ord("-")
        spanning[len(row) - len(row.lstrip(b"-")) : len(row.rstrip(b"-"))] += 1
    return (2 * bases >= spanning) & (bases > 0)


def derive_consensus(rows: list[bytes], columns: Bools) -> Derived:
    letters = np.frombuffer(b"".join(rows).translate(_CODE_OF_LETTER), np.uint8)
    copies = letters.reshape(len(rows), -1)[:, columns]
    votes = np.stack([(copies == base).sum(axis=0) for base in range(4)], axis=1)
    majority = votes.argmax(axis=1)
    is_covered = votes.sum(axis=1) >= FEWEST_COPIES
    is_tied = (votes == votes.max(axis=1, keepdims=True)).sum(axis=1) > 1
    consensus = np.where(is_covered & ~is_tied, majority, _UNKNOWN)

    cpgs = _find_cpgs(copies, votes, majority, is_covered)
    c, g = divmod(_CG, 4)
    restored = int(((consensus[cpgs] != c) | (consensus[cpgs + 1] != g)).sum())
    consensus[cpgs], consensus[cpgs + 1] = c, g
    return Derived(np.frombuffer(b"ACGTN", np.uint8)[consensus].tobytes(), restored)


def _find_cpgs(copies: Codes, votes: Ints, majority: Ints, is_covered: Bools) -> Ints:
    """The columns of their Cs. A pyrimidine and a purine make a pair, so no two pairs overlap."""
    could_be = np.isin(majority[:-1] * 4 + majority[1:], _ANCESTORS)
    starts = np.flatnonzero(could_be & is_covered[:-1] & is_covered[1:])
    elsewhere = is_covered.copy()
    elsewhere[starts] = elsewhere[starts + 1] = False
    background = _background_rates(votes[elsewhere], majority[elsewhere])

    pairs = copies[:, starts] * 5 + copies[:, starts + 1]
    seen = np.stack([(pairs == word // 4 * 5 + word % 4).sum(axis=0) for word in range(16)], axis=1)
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
    shares = changes / changes.sum(axis=1, keepdims=True)
    same = np.diag(shares)[:, None]
    rates: Floats = (shares - np.eye(4)) * -np.log(same) / (1 - same)
    return rates


def _dinucleotide_probabilities(background: Floats) -> Floats:
    """P(copy's dinucleotide | master's), for each of the CpG rates."""
    decay = np.zeros((16, 16))
    decay[_CG, [_CG, _TG, _CA]] = -2, 1, 1
    independent = np.kron(background, np.eye(4)) + np.kron(np.eye(4), background)
    generators = independent + _CPG_RATES[:, None, None] * decay
    steps = 1024
    return np.linalg.matrix_power(np.eye(16) + generators / steps, steps)
