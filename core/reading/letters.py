"""The letters of a row as codes: 0 to 3 are A, C, G and T, and two bits mark all others."""

import numpy as np

from core.arrays import Codes, Ints
from core.errors import InputError
from core.reading.segments import count_within, gather
from core.reading.words import Words

NOT_A_BASE = 4
GAP = 8
# IUPAC codes, masks, cross_match's padding, and the marks of missing data.
_AMBIGUOUS = b"NRYKMSWBDHVXZ"
LETTERS = b"ACGTUacgtu-.~*?" + _AMBIGUOUS + _AMBIGUOUS.lower()
_PROTEIN_ONLY = b"EFILPQefilpq"
_PROTEIN_SAMPLE = 2000


def encode(letters: Codes) -> Codes:
    """By arithmetic, which numpy does several times faster than a look-up in a table."""
    # Without the bit of the letter case; A and C differ in one more bit, and so do T and U.
    other = letters & np.uint8(0xDD) != ord("A")
    other &= letters & np.uint8(0xDF) != ord("G")
    other &= letters & np.uint8(0xDE) != ord("T")
    halved = letters >> np.uint8(1)
    # In ASCII the two middle bits of A, C, G and T (or U) count 0, 1, 3, 2.
    codes: Codes = (halved ^ (halved >> np.uint8(1))) & np.uint8(3)
    codes |= other.view(np.uint8) * np.uint8(NOT_A_BASE)
    codes |= ((letters - np.uint8(ord("-")) < 2) | (letters == ord("~"))).view(np.uint8) * np.uint8(
        GAP
    )
    return codes


def foreign_letters(letters: Codes, codes: Codes) -> bytes:
    ambiguous = codes >> 2 == 1
    return letters[ambiguous].tobytes().translate(None, LETTERS) if ambiguous.any() else b""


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


def read_rows(words: Words, rows: Ints, lengths: Ints) -> Codes:
    """The codes of the words `rows`, which has a line for each role."""
    letters = gather(words.bytes, words.starts[rows], lengths)
    codes = encode(letters)
    if foreign_letters(letters, codes):
        word = next(w for w in np.sort(rows, axis=None) if words.word(w).translate(None, LETTERS))
        raise not_dna(words.word(word), words.file, words.line_number(word))
    return codes


def residues(codes: Codes, lengths: Ints) -> Ints:
    """For each role and record, the letters that are not gaps."""
    return count_within(codes < GAP, np.tile(lengths, len(codes))).reshape(len(codes), -1)
