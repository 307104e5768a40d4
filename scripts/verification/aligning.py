"""Copies with indels: the rates from dinucfit's own alignment against those from the true one."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

import dinucfit
from dinucfit.core.arrays import Codes
from dinucfit.core.processes import CPG
from dinucfit.core.records.alignment import other_strand
from dinucfit.core.simulation.aging import age_copies, random_sequence, scaled, to_letters
from dinucfit.core.simulation.paper import table_rates
from scripts.verification.markdown import paragraphs, table
from scripts.verification.repeats import alusx_consensus

# Human Alu's seven rates, at which an AluSx copy has changed at about a tenth of its sites.
RATES = table_rates(1, 7)
_INDELS_PER_SUBSTITUTION = 0.08
_MEAN_INDEL = 2.5


def true_alignments(
    master: Codes,
    copies: int,
    age: float,
    rng: Generator,
    fragments: float = 0.5,
    indels: float = _INDELS_PER_SUBSTITUTION,
) -> list[tuple[bytes, bytes]]:
    """The master's row and the copy's. A fragment has a third of the master or more."""
    pairs = []
    daughters = age_copies(master, copies, scaled(RATES, age), rng)
    indel_rate = indels * (daughters != master).mean()
    for daughter in daughters:
        size = len(master)
        size = int(rng.integers(size // 3, size)) if rng.random() < fragments else size
        start = rng.integers(len(master) - size + 1)
        upper, lower = (bytearray(to_letters(row[start:][:size])) for row in (master, daughter))
        for at in np.flatnonzero(rng.random(size) < indel_rate)[::-1]:
            length = rng.geometric(1 / _MEAN_INDEL)
            if rng.random() < 1 / 3:
                upper[at:at], lower[at:at] = b"-" * length, to_letters(random_sequence(length, rng))
            else:
                lower[at : at + length] = b"-" * len(lower[at : at + length])
        pairs.append((bytes(upper), bytes(lower)))
    return pairs


def unaligned(pairs: list[tuple[bytes, bytes]], rng: Generator) -> bytes:
    """FASTA of the copies, on either strand and with up to 50 random bases on each side."""
    records = []
    for number, (_, row) in enumerate(pairs):
        left, right = (to_letters(random_sequence(n, rng)) for n in rng.integers(51, size=2))
        copy = left + row.replace(b"-", b"") + right
        records.append(b">copy%d\n%b\n" % (number, other_strand(copy) if number % 2 else copy))
    return b"".join(records)


def fitted(*files: bytes) -> dict[str, Any]:
    return dinucfit.analyze(map(io.BytesIO, files), include="CG>CA", max_processes=0, bootstrap=0)


def fitted_truth(pairs: list[tuple[bytes, bytes]]) -> dict[str, Any]:
    return fitted(b"".join(b">consensus\n%b\n>copy\n%b\n" % pair for pair in pairs))


def errors(result: dict[str, Any], truth: dict[str, Any]) -> dict[str, float]:
    """Relative, by process."""
    rates = zip(result["models"][-1]["rates"], truth["models"][-1]["rates"], strict=True)
    return {own["process"]: own["estimate"] / true["estimate"] - 1 for own, true in rates}


def _worst_single(own: dict[str, float]) -> str:
    return f"{max((error for process, error in own.items() if process != CPG), key=abs):+.1%}"


def run(figures: Path, quick: bool) -> str:
    rng, rows, copies = np.random.default_rng(15), [], 60 if quick else 5000
    masters = {"AluSx": alusx_consensus()[:282], "Random": random_sequence(400, rng, 0.42)}
    ages = {
        "AluSx": (0.33, 0.75, 1.3, 2, 2.85, 3.85, 5),
        "Random": (0.45, 1, 1.8, 2.7, 3.7, 4.9, 6.3),
    }
    for name, master in masters.items():
        library = b">consensus\n%b\n" % to_letters(master)
        for age in ages[name][: 1 if quick else None]:
            pairs = true_alignments(master, copies, age, rng)
            truth, fasta = fitted_truth(pairs), unaligned(pairs, rng)
            result = fitted(library, fasta)
            given, built = errors(result, truth), errors(fitted(fasta), truth)
            true, found = (each["input"]["families"][0]["divergence"] for each in (truth, result))
            cells = [(_worst_single(own), f"{own[CPG]:+.1%}") for own in (given, built)]
            rows.append([name, f"{true:.1%}", f"{found:.1%}", *cells[0], *cells[1]])
    header = ["Master", "True divergence", "Found", "Worst single rate", "CpG rate"]
    return paragraphs(
        "## Aligning copies",
        f"Each row is {copies:,} copies of AluSx's first 282 bases, or of 400 random ones, aged by "
        "a multiple of Table 1's seven rates. Half are fragments, with a third of the master or "
        f"more. All have an indel for every {1 / _INDELS_PER_SUBSTITUTION:.1f} substitutions, of "
        f"{_MEAN_INDEL} bases on average, and up to 50 random bases on each side. The errors are "
        "those of the rates from [dinucfit's alignment](unaligned.md) against the rates from the "
        "true one, with the master given and with the copies alone.",
        table([*header, "Alone: worst single rate", "Alone: CpG rate"], rows),
    )
