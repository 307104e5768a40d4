"""The search for motifs where sites are not independent: on repeats, and with an outgroup."""

import os
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from dinucfit.core.counting import count
from dinucfit.core.inference.dataset import Lineage
from dinucfit.core.inference.evidence import POSITION
from dinucfit.core.options import Options
from dinucfit.core.pipeline import prepare
from dinucfit.core.simulation.aging import (
    RepeatFamily,
    Troubles,
    age_copies,
    random_sequence,
    scaled,
)
from dinucfit.core.simulation.writing import Plan, Row, axt, simulate
from dinucfit.core.sources import Source
from scripts.verification import masters
from scripts.verification.experiments import Rates
from scripts.verification.markdown import paragraphs, table
from scripts.verification.motifs import METHYLATED, PLANT, SINGLE, judge, share

_SEED, _COPIES, _LENGTH = 24, 1000, 400
_TROUBLES = Troubles(age_cv=0.5, subfamily=0.25, tail=25)
_SPEEDS = (0.7, 1, 1.4)
_GENOME = masters.Setting(100, (6,), (0.6,), ("copy",), age_cv=0.3)
_OF_TRIO = METHYLATED | {"T[C>G]W": 0.06, "GT>GC": -0.015}


def _search(path: Path, **options: Any) -> Lineage:
    chosen = Options(motifs=True, **options)
    return prepare(count([Source(path, path.name)], chosen), chosen).lineages[0]


def _troubled_family(truth: Rates, rng: Generator) -> Iterable[bytes]:
    family = RepeatFamily(random_sequence(_LENGTH, rng), _TROUBLES, rng)
    copies = family.copies(_COPIES, {**SINGLE, **truth}, rng).codes
    return axt(Row("master", family.master), (Row(f"copy{k}", row) for k, row in enumerate(copies)))


def _unequal_positions(truth: Rates, rng: Generator) -> Iterable[bytes]:
    """Return a family in which each position has one of three speeds, in all copies."""
    master = random_sequence(_LENGTH, rng)
    aged = [age_copies(master, _COPIES, scaled({**SINGLE, **truth}, each), rng) for each in _SPEEDS]
    copies = np.choose(rng.integers(len(_SPEEDS), size=_LENGTH), aged)
    return axt(Row("master", master), (Row(f"copy{k}", row) for k, row in enumerate(copies)))


def _genome(kind: str, truth: Rates, rng: Generator) -> Iterable[bytes]:
    return [masters.simulate(replace(_GENOME, kinds=(kind,)), rng, {**SINGLE, **truth}).text]


def _trio(truth: Rates, rng: Generator) -> Iterable[bytes]:
    plan = Plan(scaled({**SINGLE, **truth}, 0.3), True, 1, (1, 1, 1.5, 2.5))
    return simulate(random_sequence(500_000, rng), plan, "fasta", rng)


_ROBUST, _POOLED = {"method": "robust"}, {"method": "robust", "pool": True}
_ROLES = {"daughter": "daughter", "outgroup": "outgroup"}
_TROUBLED = "Unequal ages, a subfamily and a tail"
_UNEQUAL = "Positions of unequal speed"
# The data, how they are made, the truth, the options, and the runs.
CASES: list[
    tuple[str, Callable[[Rates, Generator], Iterable[bytes]], Rates, dict[str, Any], int]
] = [
    (_TROUBLED, _troubled_family, METHYLATED, _ROBUST, 34),
    (_TROUBLED, _troubled_family, METHYLATED, {}, 34),
    (_TROUBLED, _troubled_family, PLANT, _ROBUST, 5),
    (_UNEQUAL, _unequal_positions, METHYLATED, _ROBUST, 28),
    (_UNEQUAL, _unequal_positions, METHYLATED, {}, 28),
    ("A genome whose library is single copies", partial(_genome, "copy"), PLANT, _POOLED, 10),
    ("A trio", _trio, METHYLATED, _ROLES, 20),
    ("A trio", _trio, _OF_TRIO, _ROLES, 10),
]


def trial(number: int, seed: list[int]) -> Lineage:
    """Return the search on one data set of a case."""
    _, make, truth, options, _ = CASES[number]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "simulated"
        path.write_bytes(b"".join(make(truth, np.random.default_rng(seed))))
        return _search(path, **options)


def _row(number: int, quick: bool) -> list[str]:
    name, _, truth, options, runs = CASES[number]
    seeds = ([_SEED, 4, number, run] for run in range(1 if quick else runs))
    exact, has_more = zip(
        *(judge(trial(number, seed).selection.fits[-1], truth) for seed in seeds), strict=True
    )
    motifs = ", ".join(f"`{process}`" for process in truth)
    return [name, options.get("method", "paper"), motifs, share([*exact]), share([*has_more])]


def _alusx() -> str:
    if not (folder := os.environ.get("DINUCFIT_TEST_DATA")):
        return "The real AluSx copies need their file: set `DINUCFIT_TEST_DATA`."
    path = Path(folder) / "derived/human_chr20_AluSx.lastz.align.gz"
    lineage = _search(path, method="robust", max_processes=8)
    last, rows = lineage.selection.fits[-1], []
    chain, by_position = last.chain, lineage.evidence.clusterings[POSITION][0]
    for k, step in enumerate(lineage.selection.steps[: len(last.index) - 6], 6):
        sites = by_position @ chain.totals(chain.acts(last.index[k : k + 1]))[0]
        motif = last.parameters[k]
        rate, positions = motif.sign * last.rates[k], sites.sum() ** 2 / (sites @ sites)
        figures = f"{rate:.2g}", f"{step.statistics[0]:,.0f}", f"{positions:.0f}"
        rows.append([f"`{motif.spelled.motif}`", *figures])
    return paragraphs(
        "The real AluSx copies, by the robust method with up to eight motifs:",
        table(["Motif", "Rate", "Statistic", "Effective positions"], rows),
    )


def run(figures: Path, quick: bool) -> str:
    header = ["Data", "Method", "Truth", "Found exactly", "A motif too many"]
    return paragraphs(
        "### Motifs on repeats and with an outgroup",
        f"A family has {_COPIES:,} copies of {_LENGTH} bases. Its ages have a CV of "
        f"{_TROUBLES.age_cv}, or else its positions run at {', '.join(map(str, _SPEEDS))} times "
        f"the rates. The genome has {_GENOME.families} families of {_GENOME.copies[0]} copies, at "
        f"{_GENOME.ages[0]} times the rates. The trio has 500,000 sites, at 0.3 times the rates.",
        table(header, (_row(number, quick) for number in range(len(CASES)))),
        _alusx(),
    )
