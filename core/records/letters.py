"""The letters of a row, and their codes: 0 to 3 are A, C, G and T, and two bits mark all others."""

import numpy as np

from dinucfit.core.arrays import Codes
from dinucfit.core.errors import InputError

NOT_A_BASE = 4
GAP = 8
FOREIGN = NOT_A_BASE | 1
# IUPAC codes, masks, cross_match's padding, and the marks of missing data.
_AMBIGUOUS = b"NRYKMSWBDHVXZ"
LETTERS = b"ACGTUacgtu-.~*?" + _AMBIGUOUS + _AMBIGUOUS.lower()
_PROTEIN_ONLY = b"EFILPQefilpq"
_PROTEIN_SAMPLE = 2000

CODES = np.full(256, FOREIGN, np.uint8)
CODES[list(LETTERS)] = NOT_A_BASE
CODES[list(b"ACGTUacgtu")] = [0, 1, 2, 3, 3] * 2
CODES[list(b"-.~")] = GAP | NOT_A_BASE


def encode(letters: Codes) -> Codes:
    return CODES[letters]


def not_dna(row: bytes, file: str, line: int | None) -> InputError:
    """The error for a row that holds a foreign letter."""
    sample = row[:_PROTEIN_SAMPLE].replace(b"-", b"")
    if len(sample) - len(sample.translate(None, _PROTEIN_ONLY)) > max(4, len(sample) / 8):
        return InputError(
            "This looks like protein or plain text, but the method needs DNA. Give an alignment "
            "of nucleotide sequences.",
            code="protein",
            file=file,
            line=line,
        )
    found = row.translate(None, LETTERS)[:4].decode(errors="replace")[0]
    return InputError(
        f"A row holds {found!r}, which is not a base, an IUPAC code or a gap. Remove it, or "
        "write N for an unknown base.",
        code="malformed",
        file=file,
        line=line,
    )
