"""Data that can barely support a fit. A number may be missing, but never confidently wrong."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from dinucfit.core.errors import InputError
from dinucfit.core.processes import Process
from dinucfit.core.simulation.aging import age, random_sequence, scaled
from dinucfit.core.simulation.paper import FIGURE_1
from scripts.verification.experiments import Rates, analyze
from scripts.verification.markdown import paragraphs, table
from scripts.verification.tables import site_table

_SITES = 30_000
_OUTCOMES = ("covered", "warned")
_WITH_CPG = {"include": "CG>CA", "max_processes": 0}
# Warnings that tell the reader not to trust an interval.
_WARNINGS = {"little_data", "few_substitutions", "triplet_bias", "absent_contexts"}


@dataclass(frozen=True)
class Case:
    sites: int
    rates: Rates
    options: dict[str, Any] = field(default_factory=lambda: _WITH_CPG)
    gc: float = 0.5
    lacks_cpg: bool = False


_ONE_STRAND = {
    member.id: rate * factor
    for process, rate in FIGURE_1.items()
    for member, factor in ((Process.parse(process), 1), (Process.parse(process).mirror, 0.5))
}
CASES = {
    "100 sites": Case(100, FIGURE_1),
    "1,000 sites": Case(1000, FIGURE_1),
    "Rates / 100": Case(_SITES, scaled(FIGURE_1, 0.01)),
    "Rates × 20": Case(_SITES, scaled(FIGURE_1, 20)),
    "Rates × 200": Case(_SITES, scaled(FIGURE_1, 200)),
    "CpG rate 5": Case(_SITES, {**FIGURE_1, "CG>CA": 5}),
    "Ancestor with 5% GC": Case(_SITES, FIGURE_1, gc=0.05),
    "Ancestor without CpG": Case(_SITES, FIGURE_1, lacks_cpg=True),
    "An included process is absent": Case(_SITES, {**FIGURE_1, "CG>CA": 0}),
    "Strands differ, no symmetry": Case(
        _SITES, _ONE_STRAND, {"symmetric": False, "include": "CG>CA,CG>TG", "max_processes": 0}
    ),
}


def tally(case: Case, data_sets: int, seed: int) -> Counter[str]:
    """How many rates there were, were given with an interval, and were covered by it."""
    rng = np.random.default_rng(seed)
    seen: Counter[str] = Counter()
    for replicate in range(data_sets):
        ancestor = random_sequence(case.sites + 2, rng, case.gc)
        if case.lacks_cpg:
            ancestor[1:][(ancestor[:-1] == 1) & (ancestor[1:] == 2)] = 0
        daughter = age(ancestor, case.rates, rng, symmetric=case.options.get("symmetric", True))
        seen["rates"] += len(case.rates)
        try:
            result = analyze(site_table(ancestor, daughter), seed=replicate, **case.options)
        except InputError:
            continue
        is_warned = any(notice.code in _WARNINGS for notice in result.warnings)
        for rate in result.models[0].rates:
            if rate.ci95:
                is_covered = rate.ci95[0] <= case.rates[rate.process] <= rate.ci95[1]
                seen.update(given=1, covered=int(is_covered), warned=int(is_warned))
    return seen


def run(figures: Path, quick: bool) -> str:
    data_sets = 1 if quick else 30
    rows = []
    for seed, (name, case) in enumerate(CASES.items()):
        seen = tally(case, data_sets, seed)
        percents = (
            f"{seen[key] / seen['given']:.0%}" if seen["given"] else "" for key in _OUTCOMES
        )
        rows.append([name, f"{seen['given'] / seen['rates']:.0%}", *percents])
    header = ["Case", "Rates given with an interval", "Of those, covered", "With a warning"]
    return paragraphs(
        "## Hard cases",
        f"{data_sets} data sets for each case, with Figure 1's rates, {_SITES:,} sites and the CpG "
        "process included, unless the case says otherwise. The warnings that count are "
        f"{', '.join(f'`{code}`' for code in sorted(_WARNINGS))}. Where the coverage is low, "
        "there must be one.",
        table(header, rows),
    )
