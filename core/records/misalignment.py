"""The warning that a multiple alignment of repeat copies makes changes of its own."""

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.records.consensus import codes_of
from dinucfit.core.records.letters import GAP, NOT_A_BASE
from dinucfit.core.records.spool import Spool
from dinucfit.core.result.base import Notice

_FEWEST_COPIES, _SAMPLED_COPIES, _LONGEST = 20, 64, 50_000
# From so many insertions and deletions for each aligned base on, the CpG ratio from mafft's
# alignment was a tenth too low or more in simulations; see docs/unaligned.md.
_MANY_INDELS = 0.012


def misalignment_notices(
    spool: Spool, ancestor: int, copies: Ints, file: str, *, is_fasta: bool
) -> list[Notice]:
    """Return the warning if there are many copies, and these have many gaps beside their ancestor.

    Only rows in FASTA can be aligned anew, so only they get a remedy.
    """
    length = int(spool.lengths[ancestor])
    if len(copies) < _FEWEST_COPIES or length > _LONGEST:
        return []
    own, indels, aligned = codes_of(spool.read(ancestor, 0, length)), 0, 0
    for row in copies[:: len(copies) // _SAMPLED_COPIES + 1].tolist():
        other = codes_of(spool.read(row, 0, length))
        # The columns that hold something, and among these the ones with two bases.
        used = own & other & GAP == 0
        has_gap, paired = (own | other)[used] & GAP > 0, (own | other)[used] < NOT_A_BASE
        if len(places := np.flatnonzero(paired)):
            inner = has_gap[places[0] : places[-1] + 1]
            indels, aligned = indels + (inner[1:] & ~inner[:-1]).sum(), aligned + len(places)
    if indels <= _MANY_INDELS * aligned:
        return []
    message = (
        f"{file}: the copies have an insertion or deletion every {aligned / indels:.0f} bases. "
        "Around these, programs for multiple alignment pair bases that are not related, which "
        "raises the transversions. In simulations with mafft the CpG ratio then came out 9 to 29% "
        "too low, while aligning each copy to the consensus lost under 10%. If such a program made "
        f"the file, {'' if is_fasta else 'save it as FASTA and '}set pairing to unaligned, and "
        "dinucfit aligns the copies anew."
    )
    remedy = {"pairing": "unaligned"} if is_fasta else {}
    return [Notice(code="multiple_alignment_bias", message=message, remedy=dict(remedy) or None)]
