"""Copies of one master: hot spots, errors by position, and the consensus derived from a seed."""

import io
from pathlib import Path

import numpy as np
from numpy.random import Generator

import dinucfit
from dinucfit.core.arrays import Codes
from dinucfit.core.counts import TRIPLET_OF_ROW
from dinucfit.core.processes import CPG
from dinucfit.core.records.consensus import derive_consensus
from dinucfit.core.result.document import Result
from dinucfit.core.simulation.aging import age_copies, to_codes, to_letters
from dinucfit.core.simulation.paper import FIGURE_1, TABLES
from scripts.verification.experiments import (
    added,
    analyze_example,
    doubted,
    example_counts,
    fit_true_model,
    label,
)
from scripts.verification.markdown import paragraphs, table
from scripts.verification.tables import site_table

_SEED_COPIES = 100


def alusx_consensus() -> Codes:
    """Spelled out by the triplets along the example's profile."""
    profile = example_counts("AluSx").profile
    assert profile
    _, first = np.unique(profile.group, return_index=True)
    triplets = TRIPLET_OF_ROW[profile.cell[first] // 4]
    return np.concatenate([triplets[:1] // 16, triplets // 4 % 4, triplets[-1:] % 4]).astype(
        np.uint8
    )


def simulated_family(copies: int, rng: Generator, bootstrap: int = 0) -> Result:
    """Copies of the AluSx consensus under Table 1's last column, analyzed as aligned FASTA."""
    master = alusx_consensus()
    rows = [master, *age_copies(master, copies, TABLES[1][9].rates, rng)]
    fasta = b"".join(b">%d\n%s\n" % (k, to_letters(row)) for k, row in enumerate(rows))
    result = dinucfit.analyze(io.BytesIO(fasta), pairing="master", bootstrap=bootstrap)
    return Result.model_validate(result)


def run(figures: Path, quick: bool) -> str:
    families, rng = 1 if quick else 100, np.random.default_rng(3)
    real = analyze_example("AluSx", bootstrap=0)
    trimmed = analyze_example("AluSx", bootstrap=0, positions="1-282", max_processes=4)
    rows = [_row("Real, 8,470 copies", [real])]
    for copies in (200, 8470):
        results = [simulated_family(copies, rng) for _ in range(families)]
        rows.append(_row(f"Simulated, {copies:,} copies", results))
    hot_spots = [notice.message for notice in real.warnings if notice.code == "hot_spot"]
    return paragraphs(
        "## Repeats",
        "### Hot spots and errors by position",
        "Real AluSx copies, beside copies simulated from the same consensus under Table 1's last "
        "column. In those, no position has a speed of its own.",
        table(["Copies", "Data sets", "With a hot-spot warning", "SD by position / by site"], rows),
        "The real copies give these warnings:",
        "\n".join(f"- {message}" for message in hot_spots),
        f"With `positions=1-282` there are {trimmed.input.sites:,} sites, and the first four "
        f"processes are {', '.join(map(label, added(trimmed)))}.",
        "### A consensus derived from the copies",
        f"For each CpG rate, {families} seeds of {_SEED_COPIES} copies of the AluSx consensus, "
        "with Figure 1's other rates. The rates are means.",
        table(
            ["True CpG rate", "Masters recovered exactly", "Fitted CpG rate", "By majority vote"],
            [_consensus_row(rate, families, rng) for rate in (0, 0.6, 1.5)],
        ),
    )


def _row(name: str, results: list[Result]) -> list[str]:
    warned = sum(bool(doubted(result, "hot_spot")) for result in results)
    ratios = [rate.position_sd_ratio for each in results for rate in each.models[-1].rates]
    known = [ratio for ratio in ratios if ratio]
    return [name, str(len(results)), str(warned), f"{min(known):.1f} to {max(known):.1f}"]


def _consensus_row(cpg_rate: float, seeds: int, rng: Generator) -> list[str]:
    master, rates = alusx_consensus(), {**FIGURE_1, CPG: cpg_rate}
    exact, tables = 0, []
    for _ in range(seeds):
        copies = age_copies(master, _SEED_COPIES, rates, rng)
        rows = [to_letters(copy) for copy in copies]
        derived = to_codes(derive_consensus(rows, np.ones(len(master), bool)).letters)
        majority = np.argmax([(copies == base).sum(axis=0) for base in range(4)], axis=0)
        exact += np.array_equal(derived, master)
        tables += [site_table(derived, copies), site_table(majority.astype(np.uint8), copies)]
    fitted = np.array([fit.rates[-1] for fit in fit_true_model(tables, rates)]).reshape(-1, 2)
    return [f"{cpg_rate:g}", str(exact), *(f"{mean:.3f}" for mean in fitted.mean(axis=0))]
