"""The triplet approximation invents a process on long sequences, and 5-mers do not."""

from pathlib import Path

import numpy as np

from dinucfit.core.result.document import Result
from dinucfit.core.simulation.paper import TABLES
from scripts.verification.experiments import Rates, added, analyze, doubted, label, simulate
from scripts.verification.markdown import paragraphs, table


def both_contexts(rates: Rates, sites: int, seed: int, bootstrap: int) -> dict[int, Result]:
    counts = simulate(sites, rates, np.random.default_rng(seed))
    return {
        context: analyze(counts, context=context, max_processes=6, bootstrap=bootstrap)
        for context in (3, 5)
    }


def run(figures: Path, quick: bool) -> str:
    sites = 10**5 if quick else 10**8
    rows = []
    for number in (1, 2):
        rates = TABLES[number][9].rates
        for context, result in both_contexts(rates, sites, number, 20 if quick else 200).items():
            rows.append([f"Table {number}", str(context), *_verdict(result, rates)])
    header = ["Rates", "`context`", "True processes found", "False ones (−2 log λ)"]
    return paragraphs(
        "## Triplets and 5-mers",
        f"{sites:,} uniform sites are aged by a table's last column, and analyzed with "
        "`max_processes=6`. The errors are those of the 9 parameter model.",
        table([*header, "Largest error", "Largest error / SD"], rows),
    )


def _verdict(result: Result, rates: Rates) -> list[str]:
    warned = doubted(result, "triplet_artifact")
    false = [
        f"{label(model.added)} ({model.lrt:.0f}), "
        f"{'with a' if model.added in warned else 'no'} warning"
        for model in result.models
        if model.added and model.added not in rates
    ]
    errors = np.array(
        [
            (abs((rate.estimate or 0) - rates[rate.process]), rates[rate.process], rate.sd)
            for rate in result.models[:4][-1].rates
            if rate.process in rates
        ],
        dtype=float,
    )
    return [
        f"{len(set(added(result)) & set(rates))} of 3",
        "; ".join(false) or "none",
        f"{(errors[:, 0] / errors[:, 1]).max():.2%}",
        f"{(errors[:, 0] / errors[:, 2]).max():.1f}",
    ]
