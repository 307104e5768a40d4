"""What the robust method can still find, and how it does on a long pair whose rates vary."""

import tempfile
from pathlib import Path

import numpy as np

from dinucfit.core.analysis import Analysis
from dinucfit.core.processes import CPG
from dinucfit.core.simulation.aging import age, random_sequence, scaled
from dinucfit.core.simulation.paper import TABLES
from dinucfit.core.simulation.writing import Row, fasta
from scripts.verification.coverage import FRESH_SEED
from scripts.verification.markdown import paragraphs, table
from scripts.verification.robust import CASES, added, analyze, covers, errors, trial

_REGIONS = 100


def varying_pair(sites: int, seed: list[int]) -> tuple[Analysis, float]:
    """Regions whose speeds have a CV of 0.4, and the mean of these speeds."""
    rng = np.random.default_rng(seed)
    ancestor, speeds = random_sequence(sites, rng), rng.gamma(6.25, 0.16, _REGIONS)
    daughter = age(ancestor.reshape(_REGIONS, -1), TABLES[1][7].rates, rng, times=speeds)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "pair.fa"
        path.write_bytes(b"".join(fasta([Row("ancestor", ancestor), Row("d", daughter.ravel())])))
        return analyze(path), float(speeds.mean())


def _power(number: int, length: int, families: int, copies: int) -> list[str]:
    rates, troubles = TABLES[number][8].rates, next(iter(CASES.values()))
    found = [
        set(added(trial(rates, troubles, seed, copies, length, bootstrap=0).analysis.result.models))
        for seed in ([FRESH_SEED, 14, number, length, k] for k in range(families))
    ]
    *_, first, second = rates
    return [
        f"Table {number}: `{first}` {rates[first]}, `{second}` {rates[second]}",
        f"{length:,}",
        *(str(sum(process in each for each in found)) for process in (first, second)),
        str(sum(bool(each - {first, second}) for each in found)),
    ]


def _pairs(pairs: int, sites: int) -> list[list[str]]:
    rates, outcomes, covered = TABLES[1][7].rates, [], []
    for seed in range(pairs):
        analysis, mean = varying_pair(sites, [FRESH_SEED, 15, seed])
        result = analysis.result
        assert result.robust and result.robust.paper
        both = result.models, result.robust.paper.models
        outcomes.append(
            [(errors(each[-1], rates, mean)[-1], added(each) != [CPG]) for each in both]
        )
        covered += covers(result.models[-1], scaled(rates, mean))
    (error, false), (paper_error, paper_false) = np.sum(outcomes, axis=0)
    return [
        ["robust", f"{error / pairs:+.1%}", f"{false:.0f}", f"{np.mean(covered):.0%}"],
        ["paper", f"{paper_error / pairs:+.1%}", f"{paper_false:.0f}", ""],
    ]


def run(figures: Path, quick: bool) -> str:
    families, copies, sites = (1, 100, 100_000) if quick else (25, 1000, 1_000_000)
    rows = [_power(number, length, families, copies) for number in (2, 3) for length in (1000, 300)]
    return paragraphs(
        "### Power",
        f"Each row has {families} families of {copies:,} copies with unequal ages, a subfamily and "
        "a tail, under the table's 8 parameter model.",
        table(["Model", "Master", "First found", "Second found", "With a false process"], rows),
        "### A long pair whose rates vary",
        f"{families} pairs of {sites:,} bases under Table 1's 7 parameter model, in {_REGIONS} "
        "regions whose speeds have a CV of 0.4. The truth is the pair's own mean rates.",
        table(
            ["Method", "Mean error of CpG", "With a false process", "Coverage of 95% intervals"],
            _pairs(families, sites),
        ),
    )
