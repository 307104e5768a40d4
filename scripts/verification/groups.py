"""Simulated genomes in windows: how often the test errs, and how often intervals hold the truth."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

import dinucfit
from dinucfit.core.arrays import Codes, Floats
from dinucfit.core.simulation.aging import age, random_sequence, scaled, to_letters
from scripts.verification.coverage import FRESH_SEED
from scripts.verification.experiments import stationary_gc
from scripts.verification.markdown import paragraphs, table
from scripts.verification.outgroup_trials import HUMAN, depleted_root

RATES = scaled(HUMAN, 3)
ALU = {
    "A>C": 0.012, "A>T": 0.011, "C>G": 0.016, "C>A": 0.015, "A>G": 0.036, "C>T": 0.06,
    "CG>CA": 0.62,
}  # fmt: skip
TOWARD_GC = ("A>C", "A>G")
_STRETCH, _COPY = 1000, 300


@dataclass(frozen=True)
class Genome:
    """Windows that differ in scale, made of stretches of 1 kb or of repeat copies."""

    windows: int = 20
    stretches: int = 50
    # Of the stretches' speeds, or of the copies' ages within a window.
    speed_cv: float = 0.0
    # Each stretch gains G and C this much faster or slower, at random.
    bias: float = 0.0
    # So does every other window.
    difference: float = 0.0
    kind: str = "pair"
    method: str = "paper"

    def analyze(self, rng: Generator) -> tuple[dict[str, Any], Floats]:
        """The result, and each window's true rates."""
        is_copies = self.kind == "copies"
        rates, length = (ALU, _COPY) if is_copies else (RATES, _STRETCH)
        count = self.windows * self.stretches
        scales = rng.uniform(*((0.4, 1.6) if is_copies else (0.7, 1.3)), self.windows)
        speeds = scales.repeat(self.stretches)
        if self.speed_cv:
            speeds *= rng.gamma(self.speed_cv**-2, self.speed_cv**2, count)
        by_window = 1 + self.difference * (np.arange(self.windows) % 2)
        gains = by_window.repeat(self.stretches) * (1 + self.bias * rng.choice([-1, 1], count))

        def branch(start: Codes, time: float) -> Codes:
            end = start.copy()
            for gain in np.unique(gains):
                own = {name: rate * gain ** (name in TOWARD_GC) for name, rate in rates.items()}
                rows = gains == gain
                end[rows] = age(start[rows], own, rng, times=time * speeds[rows])
            return end

        if is_copies:
            root = np.tile(random_sequence(length, rng, gc=0.55), (count, 1))
        else:
            root = depleted_root(count * length, rng).reshape(count, length)
        options: dict[str, Any] = {"include": "CG>CA", "max_processes": 0, "bootstrap": 0}
        if self.kind == "trio":
            ancestor = branch(root, 1.6)
            rows = {
                "a.1": branch(ancestor, 1),
                "b.1": branch(ancestor, 1),
                "c.1": branch(root, 2.6),
            }
            options |= {"daughter": "a", "sister": "b", "outgroup": "c"}
        else:
            rows = {"Alu#SINE" if is_copies else "anc.1": root, "a.1": branch(root, 1)}
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "genome.maf"
            path.write_bytes(b"".join(_maf(rows)))
            window = self.stretches * length
            options["method"] = self.method
            result = dinucfit.analyze(path, window=window, **options)
        truth = np.outer(scales, list(rates.values()))
        truth[:, np.isin(list(rates), TOWARD_GC)] *= by_window[:, None]
        return result, truth


def _maf(rows: dict[str, Codes]) -> Iterator[bytes]:
    count, length = rows["a.1"].shape
    yield b"##maf version=1\n"
    for k in range(count):
        yield b"\na\n"
        for name, codes in rows.items():
            start, size = (0, length) if "#" in name else (k * length, count * length)
            yield f"s {name} {start} {length} + {size} ".encode() + to_letters(codes[k]) + b"\n"


def trials(genome: Genome, count: int, seed: int) -> tuple[float, Floats]:
    """How often the groups were found to differ, and how often the interval of each rate and of
    the stationary GC content held the truth."""
    rng, differ, held = np.random.default_rng(seed), [], []
    for _ in range(count):
        result, truth = genome.analyze(rng)
        differ.append(result["group_test"]["differ"])
        values = np.column_stack([truth, stationary_gc(RATES, truth)])
        for group, own in zip(result["groups"], values, strict=True):
            ends = [each["ci95"] or (0, 0) for each in (*group["rates"], group["stationary_gc"])]
            held.append([low <= x <= high for (low, high), x in zip(ends, own, strict=True)])
    return float(np.mean(differ)), np.mean(held, axis=0)


def correlation_coverage(windows: int, likeness: float, count: int, rng: Generator) -> float:
    """For two unrelated series in which neighbors have the correlation `likeness`."""
    from dinucfit.core.inference.correlation import correlate

    series = rng.standard_normal((windows, count, 2))
    for k in range(1, windows):
        series[k] = likeness * series[k - 1] + np.sqrt(1 - likeness**2) * series[k]
    found = (correlate(x, y, np.arange(windows)).spearman for x, y in series.transpose(1, 2, 0))
    return float(np.mean([bool(each.ci95 and each.ci95[0] < 0 < each.ci95[1]) for each in found]))


CASES = {
    "20 windows of 50 kb": (Genome(), 100),
    "Speeds vary within them (CV 0.5)": (Genome(speed_cv=0.5), 100),
    "The gain of GC varies too (±50%)": (Genome(speed_cv=0.5, bias=0.5), 100),
    "Likewise, 2 windows of 200 kb": (Genome(2, 200, 0.5, 0.5), 200),
    "Likewise, 160 windows of 6 kb": (Genome(160, 6, 0.5, 0.5), 40),
    "Likewise, 20 of 50 kb with an outgroup": (Genome(20, 50, 0.5, 0.5, kind="trio"), 20),
    "20 windows of 100 copies (age CV 0.5), robust": (
        Genome(20, 100, 0.5, kind="copies", method="robust"),
        40,
    ),
    "Every other window of 50 kb gains GC 30% faster": (Genome(speed_cv=0.5, difference=0.3), 40),
}


def run(figures: Path, quick: bool) -> str:
    rows = []
    for seed, (name, (genome, count)) in enumerate(list(CASES.items())[: 1 if quick else None]):
        differ, held = trials(genome, 2 if quick else count, 100 * FRESH_SEED + seed)
        rates = f"{held[:-1].mean():.1%} ({held[:-1].min():.0%} to {held[:-1].max():.0%})"
        rows.append([name, str(count), f"{differ:.1%}", rates, f"{held[-1]:.1%}"])
    rng = np.random.default_rng(0)
    covered = [
        f"{correlation_coverage(windows, 0.7, 5 if quick else 2000, rng):.1%} ({windows} windows)"
        for windows in (35, 300)
    ]
    return paragraphs(
        "## Groups",
        "Each genome is analyzed from its MAF file. The windows differ in scale (0.7 to 1.3 times "
        "three times the human branch's rates; for copies 0.4 to 1.6 times those of an Alu) and, "
        "but for the last row, not in pattern. What varies within them does so from one kb, or one "
        "copy, to the next. Coverage is that of the 95% intervals, with its range over the "
        "seven rates.",
        table(["Genome", "Trials", "Found to differ", "Coverage, rates", "Stationary GC"], rows),
        "For two unrelated series in which neighboring windows correlate at 0.7, the interval of "
        f"Spearman's coefficient holds 0 in {' and '.join(covered)}.",
    )
