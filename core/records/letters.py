"""The letters of a row as codes: 0 to 3 are A, C, G and T, and two bits mark all others."""

import numpy as np

from dinucfit.core.arrays import Codes, Ints
from dinucfit.core.errors import InputError
from dinucfit.core.records.segments import count_within, gather
from dinucfit.core.records.words import Words

NOT_A_BASE = 4
GAP = 8
# IUPAC codes, masks, cross_match's padding, and the marks of missing data.
_AMBIGUOUS = b"NRYKMSWBDHVXZ"
LETTERS = b"ACGTUacgtu-.~*?" + _AMBIGUOUS + _AMBIGUOUS.lower()
_PROTEIN_ONLY = b"EFILPQefilpq"
_PROTEIN_SAMPLE = 2000
_FOREIGN = NOT_A_BASE | 1
_CODES = np.full(256, _FOREIGN, np.uint8)
_CODES[list(LETTERS)] = NOT_A_BASE
_CODES[list(b"Uu")] = 3
_CODES[list(b".~")] = GAP | NOT_A_BASE


def encode(letters: Codes) -> Codes:
    """A, C, G, T and - by arithmetic, which numpy does several times faster than a look-up."""
    # Without the bit of the letter case; A and C differ in one more bit.
    upper = letters & np.uint8(0xDF)
    is_rare = upper != ord("G")
    is_rare &= upper != ord("T")
    upper &= np.uint8(0xFD)
    is_rare &= upper != ord("A")
    is_dash = letters == ord("-")
    is_rare ^= is_dash
    # This factor happens to put 0, 1, 2 and 3 into the top bits of A, C, G and T, in either case.
    codes: Codes = letters * np.uint8(24)
    codes >>= np.uint8(6)
    codes |= is_dash.view(np.uint8) * np.uint8(GAP | NOT_A_BASE)
    rare = np.flatnonzero(is_rare)
    codes.put(rare, _CODES.take(letters.take(rare)))
    return codes


def foreign_letters(letters: Codes, codes: Codes) -> bytes:
    foreign = codes == _FOREIGN
    return letters[foreign].tobytes() if foreign.any() else b""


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
