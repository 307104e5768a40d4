"""Simulated trees with missing data: accuracy, coverage, power and false findings."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from dinucfit.core.arrays import Codes
from dinucfit.core.counting import count
from dinucfit.core.counts import Counts, triplet_table
from dinucfit.core.inference.fit import fit_model
from dinucfit.core.model.chain import chain_for
from dinucfit.core.options import Options
from dinucfit.core.pipeline import analyze_counts
from dinucfit.core.processes import CPG, parameter_index
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import Result
from dinucfit.core.simulation.aging import UNKNOWN, age, age_tree, random_sequence, scaled
from dinucfit.core.simulation.paper import FIGURE_1, FIGURE_1_GC
from dinucfit.core.simulation.writing import Row, fasta
from dinucfit.core.sources import Source
from dinucfit.core.trees import Node, parse_newick
from scripts.verification.coverage import FRESH_SEED
from scripts.verification.tables import site_table

# Lengths are multiples of the rates of the paper's Figure 1, and 0.1 is about 0.007 per site.
TREES = {
    4: "(((a:.2,b:.25):.15,c:.3):.2,d:.4);",
    6: "((((a:.15,b:.2):.15,c:.25):.15,(d:.2,e:.3):.2):.2,f:.5);",
    12: "(((((a:.15,b:.15):.15,c:.2):.15,(d:.15,e:.2):.15):.15,(((f:.15,g:.2):.15,h:.2):.15,"
    "(i:.15,j:.15):.15):.15):.1,(k:.2,l:.2):.2);",
}
_STRETCH, _MISSING = 500, 0.15


@dataclass(frozen=True)
class Trial:
    tree: Node
    # By branch: its true rates, and the sequences at its two ends.
    truth: dict[str, tuple[dict[str, float], Codes, Codes]]
    rows: list[Row]

    @classmethod
    def simulate(cls, species: int, sites: int, rng: Generator, doubled: str = "") -> "Trial":
        """Each species lacks 15% of the stretches of 500 bases."""

        def rates(node: Node) -> dict[str, float]:
            own = FIGURE_1 | {CPG: FIGURE_1[CPG] * (1 + (node.name == doubled))}
            return scaled(own, node.length or 0)

        tree, root = parse_newick(TREES[species]), random_sequence(sites, rng, 0.45)
        aged = age_tree(age(root, FIGURE_1, rng), tree, rates, rng)
        truth = {node.name: (rates(node), above, below) for node, above, below in aged}
        rows = []
        for tip in tree.tips:
            lost = (rng.random(-(-sites // _STRETCH)) < _MISSING).repeat(_STRETCH)[:sites]
            rows.append(Row(tip, np.where(lost, np.uint8(UNKNOWN), truth[tip][2])))
        return cls(tree, truth, rows)

    def counts(self, **options: Any) -> Counts:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "tree.fa"
            path.write_bytes(b"".join(fasta(self.rows)))
            return count([Source(path, path.name)], Options(tree=self.tree.newick(), **options))

    def analyze(self, **options: Any) -> Result:
        chosen = Options(tree=self.tree.newick(), **options)
        return analyze_counts(self.counts(), chosen).result

    def known_cpg_rate(self, branch: str) -> float:
        """By the paper's fit to the branch's two ends, where a species below it is present."""
        _, above, below = self.truth[branch]
        present = [row.codes < UNKNOWN for row in self.rows if row.name in branch.split("+")]
        table = site_table(above, np.where(np.any(present, axis=0), below, np.uint8(UNKNOWN)))
        chain, index = chain_for(True), np.array([*range(6), parameter_index(CPG, True)])
        return float(fit_model(chain, chain.fold(triplet_table(table)), index).rates[-1])

    def intervals(self, result: Result) -> Iterator[tuple[Estimate, float]]:
        """Of every rate and stationary GC content away from the root, with the truth."""
        for branch in result.branches or []:
            if not branch.at_root:
                rates = self.truth[branch.name][0]
                for rate in branch.rates[: len(rates)]:
                    yield (
                        Estimate(estimate=rate.estimate, ci95=rate.ci95),
                        rates.get(rate.process, 0),
                    )
                yield branch.stationary_gc, FIGURE_1_GC


def differing(result: Result) -> list[str]:
    return [b.name for b in result.branches or [] if b.difference and b.difference.differs]


def run(figures: Path, quick: bool) -> str:
    lines = [
        "## Trees",
        "",
        "Trees at the rates of the paper's Figure 1, with branches of 0.01 to 0.04 substitutions "
        "per site. Each species lacks 15% of the sites, in stretches of 500. The error is that of "
        "a branch's CpG rate away from the root, against the fit that knows both its ends. "
        "Coverage is of the 95% intervals of those branches' rates and stationary GC contents. "
        "In one further run of each row with own rates, one tip has twice the CpG rate.",
        "",
        "| Species | Sites | Branch rates | Runs | Mean error | Its SD | Coverage | Runs "
        "with a false process | Runs with a false difference | Doubled tip, alone, found |",
        "|---" * 10 + "|",
    ]
    plans = [
        (4, 50_000, "own", 120),
        (6, 50_000, "own", 40),
        (12, 100_000, "own", 3),
        (4, 50_000, "shared", 80),
    ]
    for species, sites, mode, runs in [(4, 20_000, "own", 1)] if quick else plans:
        rng = np.random.default_rng([FRESH_SEED, species, sites, mode == "own"])
        errors, covered, processes, differences = [], [], 0, 0
        for _ in range(runs):
            trial = Trial.simulate(species, sites, rng)
            result = trial.analyze(branch_rates=mode, bootstrap=0)
            errors += [
                (each.rates[6].estimate or 0) / trial.known_cpg_rate(each.name) - 1
                for each in result.branches or []
                if not each.at_root
            ]
            covered += [
                bool(e.ci95 and e.ci95[0] <= t <= e.ci95[1]) for e, t in trial.intervals(result)
            ]
            processes += len(result.models) > 2
            differences += bool(differing(result))
        tested: tuple[object, str] = "", ""
        if mode == "own":
            result = Trial.simulate(species, sites, rng, "b").analyze(
                branch_rates=mode, bootstrap=0
            )
            tested = differences, "yes" if differing(result) == ["b"] else "no"
        shown = f"{np.mean(errors):+.1%}", f"{np.std(errors):.1%}", f"{np.mean(covered):.1%}"
        cells = species, f"{sites:,}", mode, runs, *shown, processes, *tested
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines)
