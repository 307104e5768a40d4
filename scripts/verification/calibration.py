"""Whether the threshold and the 95% intervals keep their promises."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from dinucfit.core.arrays import Bools, Floats
from dinucfit.core.options import Options
from dinucfit.core.processes import CPG
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import Rate
from dinucfit.core.simulation.aging import age, random_sequence
from dinucfit.core.simulation.paper import FIGURE_1
from scripts.verification.experiments import (
    Rates,
    best_false_statistic,
    by_row,
    simulate,
    stationary_gc,
    with_bootstrap,
)
from scripts.verification.markdown import paragraphs, table

WITHOUT_CPG = {process: rate for process, rate in FIGURE_1.items() if process != CPG}
_THRESHOLD = Options().threshold
_COPIES = 200
# The truth, the sites, and whether the fit is strand-symmetric.
_NULLS = (
    (WITHOUT_CPG, 10**3, True),
    (WITHOUT_CPG, 10**4, True),
    (WITHOUT_CPG, 10**5, True),
    (FIGURE_1, 10**4, True),
    (FIGURE_1, 10**6, True),
    (WITHOUT_CPG, 10**5, False),
)
_COVERAGES = ((10**4, "site"), (10**5, "site"), (10**6, "site"), (10**5, "copy"))


@dataclass(frozen=True)
class Coverage:
    """A row for each data set. The columns are Figure 1's rates, then the GC content."""

    is_covered: Bools
    estimates: Floats
    sds: Floats

    @property
    def share(self) -> Floats:
        return np.asarray(self.is_covered.mean(axis=0))

    @property
    def sd_ratio(self) -> Floats:
        """The bootstrap's SD over the true one."""
        return np.asarray(self.sds.mean(axis=0) / self.estimates.std(axis=0, ddof=1))


def null_statistics(
    rates: Rates, sites: int, symmetric: bool, data_sets: int, rng: Generator
) -> Floats:
    tables = (simulate(sites, rates, rng) for _ in range(data_sets))
    return np.array([best_false_statistic(each, rates, symmetric=symmetric) for each in tables])


def coverage(sites: int, resample: str, data_sets: int, rng: Generator) -> Coverage:
    values = []
    for seed in range(data_sets):
        if resample == "copy":
            ancestors = random_sequence(sites + 2 * _COPIES, rng).reshape(_COPIES, -1)
            counts, units = by_row(ancestors, age(ancestors, FIGURE_1, rng))
        else:
            counts, units = simulate(sites, FIGURE_1, rng), None
        model = with_bootstrap(counts, FIGURE_1, seed, units)
        reported: list[Rate | Estimate] = [*model.rates, model.stationary_gc]
        values.append([(each.estimate, each.sd, *(each.ci95 or (None, None))) for each in reported])
    estimates, sds, low, high = np.array(values, dtype=float).transpose(2, 0, 1)
    truth = np.append(list(FIGURE_1.values()), stationary_gc(FIGURE_1))
    return Coverage((low <= truth) & (truth <= high), estimates, sds)


def run(figures: Path, quick: bool) -> str:
    data_sets, rng = 3 if quick else 1000, np.random.default_rng(2)
    nulls = [null_statistics(*null, data_sets, rng) for null in _NULLS]
    coverages = [coverage(*setting, data_sets, rng) for setting in _COVERAGES]
    null_rows = [
        [
            "the CpG process" if CPG in rates else "none",
            "48" if symmetric else "96 (no symmetry)",
            f"{sites:,}",
            f"{np.mean(statistics > _THRESHOLD):.1%}",
        ]
        for (rates, sites, symmetric), statistics in zip(_NULLS, nulls, strict=True)
    ]
    coverage_rows = [
        [
            f"{sites:,}",
            f"`{resample}`",
            f"{found.share[:6].min():.1%} to {found.share[:6].max():.1%}",
            *(f"{share:.1%}" for share in found.share[6:]),
            f"{found.sd_ratio[6]:.2f}",
        ]
        for (sites, resample), found in zip(_COVERAGES, coverages, strict=True)
    ]
    names = ["Single-base rates", "CpG rate", "GC content", "Bootstrap SD / true SD, CpG rate"]
    return paragraphs(
        "## False positives and coverage",
        f"Each row stands for {data_sets:,} data sets with Figure 1's rates, so a share near 5% "
        f"or 95% has a standard error of {np.sqrt(0.05 * 0.95 / data_sets):.1%}.",
        "### The threshold of 15",
        "How often a process is added to a model that has every true one. The aim is at most 5%.",
        table(["True neighbor process", "Candidates", "Sites", "False positives"], null_rows),
        "### The 95% intervals",
        "How often the interval from 500 bootstrap replicates holds the true value. The aim is 93 "
        f"to 97%. For `resample=copy` the sites come as {_COPIES} pairs.",
        table(["Sites", "`resample`", *names], coverage_rows),
        "**Resampling sites makes the CpG rate's interval too wide.** The C and the G of a CpG are "
        "two sites, and once either has changed the other is no longer in a CpG. The paper's "
        "bootstrap draws them as if they were independent. The error is on the safe side and grows "
        "with the rate. `resample=copy` keeps neighbors together and removes it.",
    )
