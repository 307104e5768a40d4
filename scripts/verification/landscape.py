"""The repeat landscape on simulated families whose distribution of ages is known."""

import tempfile
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from dinucfit.core.analysis import Analysis
from dinucfit.core.arrays import Floats
from dinucfit.core.result.landscape import Landscape
from dinucfit.core.simulation.aging import age, random_sequence
from dinucfit.core.simulation.paper import table_rates
from dinucfit.core.simulation.writing import Row, repeatmasker
from scripts.verification.markdown import paragraphs, table
from scripts.verification.robust import analyze

RATES = table_rates(1, 7)
_SEED, _RUNS, _LENGTH = 1978, 10, 400
# The ages at which one family gives way to the next, and the copies of each.
_EVEN = {
    "Three successive families of 2,000 copies, from 0.02 to 0.20": ((0.02, 0.08, 0.14, 0.2), 2000),
    "The same from 0 to 0.30": ((0.0, 0.1, 0.2, 0.3), 2000),
    "Three of 100 copies, from 0.02 to 0.20": ((0.02, 0.08, 0.14, 0.2), 100),
}
# The ages of the bursts of each family.
_BURSTS = {
    "One family, at 0.05 and 0.15": ((0.05, 0.15),),
    "One family, at 0.06 and 0.11": ((0.06, 0.11),),
    "Two families, at 0.06 and 0.11": ((0.06,), (0.11,)),
}
_BURST_COPIES, _BURST_CV = 1000, 0.05


class Simulated(NamedTuple):
    text: bytes
    # Of every copy, in substitutions per site outside CpG.
    ages: Floats


def simulate(
    ages: Sequence[Floats],
    rng: Generator,
    rates: Sequence[Mapping[str, float]] = (RATES,),
    length: int = _LENGTH,
) -> Simulated:
    """Return an .align file with a family for each array of ages. They take the rates in turn."""
    records: list[bytes] = []
    for number, own in enumerate(ages):
        master, model = random_sequence(length, rng), rates[number % len(rates)]
        in_cpg = np.convolve((master[:-1] == 1) & (master[1:] == 2), [1, 1]) > 0
        from_a, from_c = (sum(r for p, r in model.items() if p[:2] == f"{b}>") for b in "AC")
        speed = np.where(np.isin(master[~in_cpg], (1, 2)), from_c, from_a).mean()
        times = np.maximum(own / speed, 1e-12)
        codes = age(np.broadcast_to(master, (len(own), length)), model, rng, times=times)
        rows = (Row(f"copy{number}_{k}", copy) for k, copy in enumerate(codes))
        records += repeatmasker(Row(f"family{number}", master), rows)
    return Simulated(b"".join(records), np.concatenate(ages))


def analyze_text(text: bytes, **options: Any) -> Analysis:
    """Return the robust analysis that dates all families."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "repeats.align"
        path.write_bytes(text)
        quick = {"all_families": True, "min_sites": 10**9, "max_processes": 1}
        return analyze(path, **quick | options)


def heights(landscape: Landscape) -> Floats:
    """Return the bases in each bin."""
    total: Floats = np.sum([*landscape.bases.values()], axis=0, dtype=float)
    return total


def middle_bins(bases: Floats, width: float, low: float, high: float, total: float) -> Floats:
    """Return the bins in the middle four fifths of an even spread, as multiples of the truth."""
    margin = (high - low) / 10
    first, end = np.ceil((low + margin) / width - 1e-9), np.floor((high - margin) / width + 1e-9)
    return bases[int(first) : int(end)] / (total * width / (high - low))


def _even_row(number: int, name: str, runs: int) -> list[str]:
    (ends, copies), ours, of_means, several = _EVEN[name], [], [], 0
    for run in range(runs):
        rng = np.random.default_rng([_SEED, 0, number, run])
        ages = [rng.uniform(low, high, copies) for low, high in pairwise(ends)]
        analysis = analyze_text(simulate(ages, rng).text)
        landscape, (header, *rows) = analysis.result.landscape, analysis.copies or ()
        assert landscape
        width, bases = landscape.bin_width, heights(landscape)
        means = np.array([row[header.index("age")] for row in rows], dtype=float)
        binned = np.histogram(means, width * np.arange(len(bases) + 1))[0] * float(_LENGTH)
        spread = width, ends[0], ends[-1], len(rows) * _LENGTH
        ours += list(middle_bins(bases, *spread))
        of_means += list(middle_bins(binned, *spread))
        several += bool(landscape.bursts)
    ranges = (f"{min(each):.2f} to {max(each):.2f}" for each in (ours, of_means))
    return [name, *ranges, str(several)]


def _burst_row(number: int, name: str, runs: int) -> list[str]:
    families, two, errors, troughs = _BURSTS[name], 0, [0.0], []
    truth = np.concatenate(families)
    for run in range(runs):
        rng = np.random.default_rng([_SEED, 1, number, run])
        ages = [np.repeat(own, _BURST_COPIES) for own in families]
        ages = [own * rng.normal(1, _BURST_CV, len(own)) for own in ages]
        landscape = analyze_text(simulate(ages, rng).text).result.landscape
        assert landscape
        if len(bursts := landscape.bursts or []) == len(truth):
            two += 1
            errors += list(np.abs([burst.age for burst in bursts] - truth))
            young, old = (int(burst.age / landscape.bin_width) for burst in bursts)
            bases = heights(landscape)
            troughs.append(bases[young:old].min() / bases[[young, old]].min())
    return [name, str(two), f"{max(errors):.4f}", f"{max(troughs, default=1):.0%}"]


def run(figures: Path, quick: bool) -> str:
    runs, chosen = (1, slice(-1, None)) if quick else (_RUNS, slice(None))
    return paragraphs(
        "## The repeat landscape",
        f"Each row is {runs} runs with `all_families`. Every family has a random master of "
        f"{_LENGTH} bases, and its copies are aged under Table 1's 7 parameter model. Ages are in "
        "substitutions per site outside CpG.",
        "First the ages are spread evenly, and each family has its own third of them. The table "
        "has the lowest and the highest bin of all runs, as multiples of the even height, over the "
        "middle four fifths of the ages. With 100 copies a bin holds about 17, so chance "
        "alone moves it by a quarter.",
        table(
            ["Even spread", "The landscape", "A histogram of `age`", "Runs that name a burst"],
            [_even_row(k, name, runs) for k, name in [*enumerate(_EVEN)][chosen]],
        ),
        f"Then there are two bursts of {_BURST_COPIES:,} copies, each with a CV of {_BURST_CV}. "
        "The trough between them is given as a share of the lower peak.",
        table(
            ["Two bursts", "Runs that name just two", "Largest error of age", "Highest trough"],
            [_burst_row(k, name, runs) for k, name in [*enumerate(_BURSTS)][chosen]],
        ),
    )
