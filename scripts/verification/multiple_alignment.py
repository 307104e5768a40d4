"""The CpG ratio from mafft's multiple alignment and from dinucfit's own, against the true one."""

import gzip
import io
import os
import shutil
import subprocess
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

import dinucfit
from dinucfit.core.simulation.aging import random_sequence, to_letters
from scripts.verification.aligning import fitted_truth, true_alignments
from scripts.verification.markdown import paragraphs, table
from scripts.verification.repeats import alusx_consensus

_SEED, _COPIES, _RUNS = 31, 150, 3
# The multiple of the rates, the indels for each substitution, and the longest flank.
_CASES = (0.5, 0.08, 0), (1, 0.08, 0), (2, 0.08, 0), (2, 0.08, 20), (2, 0.16, 20), (3, 0.08, 20)
_SEEDS = {"human_MADE1_dfam.sto.gz": "MADE1", "tuatara_3families.stk.gz": "Charlie1-L_tua"}


def with_flanks(pairs: list[tuple[bytes, bytes]], longest: int, rng: Generator) -> bytes:
    """Return the copies as FASTA on one strand, with some random bases on each side."""
    records = []
    for number, (_, row) in enumerate(pairs):
        left, right = (to_letters(random_sequence(n, rng)) for n in rng.integers(0, longest + 1, 2))
        records.append(b">copy%d\n%b\n" % (number, left + row.replace(b"-", b"") + right))
    return b"".join(records)


def mafft(fasta: bytes) -> bytes:
    """Return the alignment by mafft's default strategy, FFT-NS-2."""
    command = ["mafft", "--quiet", "-"]
    return subprocess.run(command, input=fasta, capture_output=True, check=True).stdout


def _fitted(text: bytes, **options: Any) -> dict[str, Any]:
    stream = io.BytesIO(text)
    return dinucfit.analyze(stream, include="CG>CA", max_processes=0, bootstrap=0, **options)


def _ratio(result: dict[str, Any]) -> float:
    return float(result["cpg_ratio"]["estimate"])


def _simulated(number: int, runs: int, copies: int) -> list[str]:
    (age, indels, flank), errors, divergences, warned = _CASES[number], [], [], 0
    for run in range(runs):
        rng = np.random.default_rng([_SEED, number, run])
        pairs = true_alignments(alusx_consensus()[:282], copies, age, rng, 0.2, indels)
        truth, fasta = fitted_truth(pairs), with_flanks(pairs, flank, rng)
        theirs = _fitted(mafft(fasta), ancestor="consensus")
        ours = _fitted(fasta, pairing="unaligned")
        errors.append([_ratio(each) / _ratio(truth) - 1 for each in (theirs, ours)])
        divergences.append(truth["input"]["families"][0]["divergence"])
        warned += any(each["code"] == "multiple_alignment_bias" for each in theirs["warnings"])
    of_mafft, of_ours = (f"{each:+.0%}" for each in np.mean(errors, axis=0))
    given = f"{np.mean(divergences):.0%}", f"{indels}", f"{flank}"
    return [*given, of_mafft, f"{warned} of {runs}", of_ours]


def _real(path: Path, family: str) -> list[str]:
    records = gzip.decompress(path.read_bytes()).split(b"\n//")
    seed = next(each for each in records if family.encode() in each).lstrip() + b"\n//\n"
    rows = [line.split()[1] for line in seed.splitlines() if line[:1] not in b"#/"]
    fasta = b"".join(b">copy%d\n%b\n" % (k, r.translate(None, b".-")) for k, r in enumerate(rows))
    ratios = _ratio(_fitted(seed)), _ratio(_fitted(fasta, pairing="unaligned"))
    return [family, f"{len(rows):,}", *(f"{each:.1f}" for each in ratios)]


def run(figures: Path, quick: bool) -> str:
    title = "## Multiple alignments"
    if not shutil.which("mafft"):
        return paragraphs(title, "This part needs mafft.")
    rows = [_simulated(1, 1, 20)] if quick else [_simulated(k, _RUNS, _COPIES) for k in range(6)]
    header = ["Divergence", "Indels per substitution", "Flanks", "mafft", "Warned", "dinucfit"]
    texts = [
        title,
        f"Each row is {_RUNS} sets of {_COPIES} copies of AluSx, simulated as above, of which a "
        "fifth are fragments. They have up to so many random bases on each side. The cells give "
        "the mean error of the CpG ratio against that from the true alignment: when mafft has "
        "aligned them with its defaults and the consensus is derived from its rows, and when "
        "dinucfit aligns them. *Warned* counts `multiple_alignment_bias` on mafft's alignment.",
        table(header, rows),
    ]
    if (data := os.environ.get("DINUCFIT_TEST_DATA")) and not quick:
        seeds = [_real(Path(data, "stockholm", file), name) for file, name in _SEEDS.items()]
        texts += [
            "Real seed alignments, of a human and a tuatara family, give about the same CpG ratio "
            "either way.",
            table(["Family", "Copies", "As published", "Aligned by dinucfit"], seeds),
        ]
    return paragraphs(*texts)
