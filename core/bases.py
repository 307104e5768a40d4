"""The DNA alphabet. A word's index is its bases read as a number in base 4, with A = 0."""

from functools import cache
from itertools import product

BASES = "ACGT"
_COMPLEMENT = str.maketrans(BASES, BASES[::-1])


def reverse_complement(word: str) -> str:
    return word.translate(_COMPLEMENT)[::-1]


@cache
def words(length: int) -> tuple[str, ...]:
    """Every word of that length, in the order of its index."""
    return tuple("".join(letters) for letters in product(BASES, repeat=length))
