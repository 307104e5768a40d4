"""Simulated alignments as text, in formats that the readers take."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dinucfit.core.arrays import Codes
from dinucfit.core.simulation.sequences import UNKNOWN, to_letters

# Longer alignments become several records, as real ones do: readers hold a record whole.
RECORD_COLUMNS = 1_000_000
_FASTA_WIDTH = 80
_REPEATMASKER_WIDTH = 50


@dataclass(frozen=True)
class Row:
    name: str
    codes: Codes


def fasta(rows: Iterable[Row]) -> Iterator[bytes]:
    for row in rows:
        yield f">{row.name}\n".encode()
        for _, codes in _pieces(row.codes):
            letters, width = to_letters(codes), _FASTA_WIDTH
            yield b"".join(letters[i : i + width] + b"\n" for i in range(0, len(letters), width))


def maf(alignments: Iterable[Sequence[Row]]) -> Iterator[bytes]:
    yield b"##maf version=1 program=dinucfit\n\n"
    for rows in alignments:
        size = len(rows[0].codes)
        for start, piece in _pieces(rows[0].codes):
            yield b"a\n"
            for row in rows:
                yield f"s {row.name} {start} {len(piece)} + {size} ".encode()
                yield to_letters(row.codes[start : start + len(piece)]) + b"\n"
            yield b"\n"


def axt(ancestor: Row, daughters: Iterable[Row]) -> Iterator[bytes]:
    for number, (name, start, old, new) in enumerate(_records(ancestor, daughters)):
        span = f"{start + 1} {start + len(old)}"
        score = np.count_nonzero(old == new)
        yield f"{number} {ancestor.name} {span} {name} {span} + {score}\n".encode()
        yield to_letters(old) + b"\n" + to_letters(new) + b"\n\n"


def repeatmasker(ancestor: Row, daughters: Iterable[Row]) -> Iterator[bytes]:
    for number, (name, start, old, new) in enumerate(_records(ancestor, daughters), start=1):
        span = f"{start + 1} {start + len(old)} ({len(ancestor.codes) - start - len(old)})"
        same = np.count_nonzero(old == new)
        lines = [
            f"{same} {100 * (1 - same / len(old)):.2f} 0.00 0.00 {name} {span} "
            f"{ancestor.name}#Unknown {span} {number}\n"
        ]
        # Codes differ by 2 in a transition.
        marks = np.frombuffer(b" viv", dtype=np.uint8)[(old ^ new) % UNKNOWN].tobytes().decode()
        copy, consensus = to_letters(new).decode(), to_letters(old).decode()
        for left in range(0, len(old), _REPEATMASKER_WIDTH):
            right = min(left + _REPEATMASKER_WIDTH, len(old))
            first, last = start + left + 1, start + right
            lines += [
                f"  {name[:13]:13} {first:10} {copy[left:right]} {last}",
                f"{'':27}{marks[left:right]}",
                f"  {ancestor.name[:13]:13} {first:10} {consensus[left:right]} {last}\n",
            ]
        yield "\n".join([*lines, "Matrix = Unknown\n\n"]).encode()


def _records(ancestor: Row, daughters: Iterable[Row]) -> Iterator[tuple[str, int, Codes, Codes]]:
    for daughter in daughters:
        for start, old in _pieces(ancestor.codes):
            yield daughter.name, start, old, daughter.codes[start : start + len(old)]


def _pieces(codes: Codes) -> Iterator[tuple[int, Codes]]:
    for start in range(0, len(codes), RECORD_COLUMNS):
        yield start, codes[start : start + RECORD_COLUMNS]
