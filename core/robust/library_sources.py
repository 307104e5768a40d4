"""Finds the records that a library's sequences were cut from.

Such a record is identical to the library because it is the library, however old the copy is.
"""

import numpy as np

from dinucfit.core.arrays import Bools, Ints
from dinucfit.core.copies import Copies
from dinucfit.core.counts import Counts

# A shorter record is often unchanged by chance.
_FEWEST_BASES = 50
# A library's sequence may be joined from several pieces of the genome.
_MOST_PIECES = 10
# In bases, between two records of one insertion.
_MOST_SHIFT = 20


def find_sources(counts: Counts, chosen: Ints) -> Bools:
    """Return for every copy whether it is among the chosen and evidently a source of the library.

    A source has no substitution, is the longest such record at its place on the library's sequence,
    and would not be expected among the family's other copies. A copy with x changes in m bases
    would keep n bases unchanged with a probability of about exp(−n (x + ½) / m). These must sum to
    less than 1, so the unchanged copies of a young family stay copies.
    """
    copies = counts.copies
    assert copies
    records, is_source = copies.records, np.zeros(len(copies), bool)
    is_derived = any(notice.code == "derived_consensus" for notice in counts.warnings)
    # Elsewhere an unchanged record is just young, as two identical LTRs are.
    if counts.input.kind != "repeats" or is_derived:
        return is_source
    bases, changes = records["bases"], records["transitions"] + records["transversions"]
    is_candidate = (changes == 0) & (bases >= _FEWEST_BASES)
    has_candidate = np.isin(records["family"][chosen], records["family"][is_candidate])
    for members in copies.by_family(chosen[has_candidate]).values():
        divergence = (changes[members] + 0.5) / np.maximum(bases[members], 1)
        candidates = members[is_candidate[members]]
        places: list[tuple[int, int]] = []
        for copy in candidates[np.argsort(-bases[candidates], kind="stable")][:_MOST_PIECES]:
            first, last = int(records["first"][copy]), int(records["last"][copy])
            shared = sum(max(0, min(last, end) - max(first, start)) for start, end in places)
            places.append((first, last))
            if shared < (last - first) / 2:
                is_own = _are_pieces_of(copies, members, copy) & (changes[members] == 0)
                if np.exp(-bases[copy] * divergence[~is_own]).sum() < 1:
                    is_source[members[is_own]] = True
    return is_source


def _are_pieces_of(copies: Copies, members: Ints, copy: int) -> Bools:
    """Return the records that are parts of the same insertion: they put the start of the library's
    sequence at the same place. RepeatMasker cuts a long copy up, and may report a part twice."""
    sequence, minus, start, end, first = (
        copies.records[name][np.append(members, copy)]
        for name in ("sequence", "minus", "start", "end", "first")
    )
    origins = np.where(minus, end + first, start - first)
    is_near = np.abs(origins - origins[-1]) <= _MOST_SHIFT
    are_pieces: Bools = (is_near & (sequence == sequence[-1]) & (minus == minus[-1]))[:-1]
    return are_pieces
