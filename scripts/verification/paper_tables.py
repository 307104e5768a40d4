"""The paper's Tables 1 to 3, beside fits to simulated sites and to real repeats."""

from pathlib import Path

import numpy as np

from dinucfit.core.result.document import Model, Result
from dinucfit.core.simulation.paper import TABLES, Column
from scripts.verification.experiments import added, analyze, analyze_example, label, simulate
from scripts.verification.markdown import paragraphs, table

_SUBJECTS = {1: "human AluSx", 2: "zebrafish DANA", 3: "fly DNAREP1_DM"}
_GC = "stationary GC content"


def simulated_table(number: int, sites: int, bootstrap: int = 0) -> Result:
    """The default analysis of uniform sites that were aged by the table's last column."""
    counts = simulate(sites, TABLES[number][9].rates, np.random.default_rng(number))
    return analyze(counts, bootstrap=bootstrap)


def run(figures: Path, quick: bool) -> str:
    sites = 10**5 if quick else 10**7
    simulated = [
        text
        for number, subject in _SUBJECTS.items()
        for text in _simulated(number, subject, simulated_table(number, sites, bootstrap=500))
    ]
    return paragraphs(
        "## The paper's tables",
        "### By simulation",
        f"{sites:,} uniform sites are aged by a table's last column and analyzed with the "
        "defaults. The order of selection may differ from the paper's, because a repeat is not "
        "uniform. The printed rates are rounded, and give the printed GC content only within "
        "0.006. Shifts of several SD come from the triplet approximation.",
        *simulated,
        "### AluSx on human chromosome 20",
        "Each cell has the fitted value, then Table 1's in parentheses. The data are the "
        "[example's counts](../static/examples/AluSx.counts.tsv): one chromosome aligned with "
        "lastz, where the paper had the whole genome and RepeatMasker.",
        _real(1, analyze_example("AluSx", bootstrap=0)),
        "The same three processes are found, but the second and third are swapped, so the "
        "8 parameter models are not the same model. In the last column the largest relative "
        "difference is TpT/ApA→TpG/CpA, 40% above the paper's; it rests on the poly-A tail (see "
        "[Repeats](#repeats)). The GC content is 0.01 higher throughout. The statistics are "
        "smaller because there are fewer sites.",
        "### DANA in zebrafish promoters",
        "The [example's counts](../static/examples/DANA.counts.tsv), beside Table 2. They are of "
        "228 copies, which dinucfit has aligned to a consensus that it built from them.",
        _real(2, analyze_example("DANA", bootstrap=0)),
        "The CpG process leads, as in the paper, at a rate that is 9% lower. The single-base rates "
        "are 9 to 50% lower, so these copies are closer to their own consensus than the genome's "
        "were to the library. The paper's second process, CpA/TpG→CpG, is not found. It is also "
        "what a library that [has lost its CpGs](masters.md) would show, but these copies are too "
        "few to tell whether that was its cause. Given the copies, the robust method selects "
        "neither of the two further processes found here.",
        "### DNAREP1_DM on fly chromosome 4",
        "The [example's counts](../static/examples/DNAREP1_DM.counts.tsv), beside Table 3.",
        _real(3, analyze_example("DNAREP1_DM", bootstrap=0)),
        "As in the paper, no CpG process is selected. Two of its three processes are found. "
        "TpT/ApA→TpG/CpA takes the place of GpT/ApC→GpC, which is the best candidate left out. "
        "The transitions are 18 to 31% higher than printed and the GC content is 0.012 to 0.017 "
        "lower, so this sample does not reproduce Table 3's rates closely.",
    )


def _simulated(number: int, subject: str, result: Result) -> list[str]:
    printed, model = TABLES[number][9], result.models[-1]
    truth = {label(process): rate for process, rate in printed.rates.items()}
    rows = [
        [rate.label, f"{truth.get(rate.label, 0):.3f}", f"{rate.estimate:.5f} ± {rate.sd:.5f}"]
        for rate in model.rates
    ]
    gc = model.stationary_gc
    rows.append([_GC, f"{printed.stationary_gc:.3f}", f"{gc.estimate:.4f} ± {gc.sd:.4f}"])
    order = ", ".join(map(label, added(result)))
    return [
        f"Table {number}, {subject}. Selected: {order}.",
        table(["Process", "Printed", "Fitted ± SD"], rows),
    ]


def _real(number: int, result: Result) -> str:
    columns = list(
        zip(map(_fitted, result.models), map(_printed, TABLES[number].values()), strict=True)
    )
    processes = dict.fromkeys(name for each in columns[-1] for name in each if "→" in name)
    rows = [
        [name, *(_beside(fitted.get(name), printed.get(name)) for fitted, printed in columns)]
        for name in [*processes, _GC, "−2 log λ"]
    ]
    return table(["Process", *(f"{size} parameters" for size in TABLES[number])], rows)


def _fitted(model: Model) -> dict[str, str]:
    cells = {rate.label: f"{rate.estimate:.4f}" for rate in model.rates}
    cells[_GC] = f"{model.stationary_gc.estimate:.3f}"
    return cells | ({"−2 log λ": f"{model.lrt:,.0f}"} if model.lrt else {})


def _printed(column: Column) -> dict[str, str]:
    cells = {label(process): f"{rate:.3f}" for process, rate in column.rates.items()}
    cells[_GC] = f"{column.stationary_gc:.3f}"
    return cells | ({"−2 log λ": f"{column.lrt:,.0f}"} if column.lrt else {})


def _beside(fitted: str | None, printed: str | None) -> str:
    return f"{fitted or '–'} ({printed or '–'})" if fitted or printed else ""
