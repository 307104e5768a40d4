"""The search for motifs on pairs: its power, its accuracy and its false positives."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.random import Generator

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.counts import Counts
from dinucfit.core.inference.estimates import describe_models
from dinucfit.core.inference.fit import Fit
from dinucfit.core.inference.selection import Selection
from dinucfit.core.model.stationary import gc_content, stationary_dinucleotides
from dinucfit.core.options import Options
from dinucfit.core.pipeline import prepare
from dinucfit.core.processes import CPG, LETTERS, Process, parameter_index, parameter_of
from dinucfit.core.result.input import Dropped, Input
from dinucfit.core.simulation.aging import age, random_sequence, rates_by_context, scaled
from scripts.verification.experiments import Rates, analyze, analyze_example, simulate
from scripts.verification.markdown import paragraphs, table

SINGLE = {"A>C": 0.01, "A>T": 0.012, "C>G": 0.009, "C>A": 0.014, "A>G": 0.025, "C>T": 0.05}
METHYLATED = {CPG: 0.4}
PLANT = {CPG: 0.3, "[C>T]HG": 0.15}
TRUTHS = (
    PLANT,
    {"T[C>T]W": 0.1, "T[C>G]W": 0.06},
    {"C[C>T]WG": 0.3},
    METHYLATED | {"TT>TC": -0.015},
)
_SEED, _MEGABASE, _REPLICATES = 24, 10**6, 200
# So many times the rates leave less than a hundredth of the distance from the stationary state.
_LONG_TIME = 60


def _by_fivemer(process: str) -> Floats:
    """Return where a process acts, by the simulator's own table of rates."""
    # The second makes it a table of 5-mers.
    rates = rates_by_context({"AA[A>C]AA": 0, process: 1}, symmetric=True)
    return rates[(slice(4),) * 5].ravel()


def judge(fit: Fit, truth: Rates) -> tuple[bool, bool]:
    """Return whether a fit is the true model, and whether it has more processes than that.

    Two sets of motifs are one model if each is a sum of the other's and the single-base rates.
    """
    found, true = [each.id for each in fit.parameters], [*SINGLE, *truth]
    rank = np.linalg.matrix_rank([_by_fivemer(each) for each in (*found, *true)])
    return bool(len(found) == len(true) == rank), len(found) > len(true)


def random_motif(rng: Generator, letters: int, factor: float, beside: Rates) -> dict[str, float]:
    """Return a motif that multiplies the mean rate of its sites, with the rates `beside` it."""
    while True:
        flanks = np.array(["N"] * 4)
        flanks[rng.choice(4, letters, replace=False)] = rng.choice([*LETTERS[1:]], letters)
        old, new = str(rng.choice([*SINGLE])).split(">")
        motif = Process.of_motif("".join(flanks[:2]), old, new, "".join(flanks[2:])).id
        motif = parameter_of(motif, True).id
        if np.linalg.matrix_rank([*map(_by_fivemer, [*SINGLE, *beside, motif])]) > 6 + len(beside):
            break
    present = sum(rate * _by_fivemer(each) for each, rate in {**SINGLE, **beside}.items())
    return {**beside, motif: (factor - 1) * float(np.average(present, weights=_by_fivemer(motif)))}


def _counts(site_table: Ints) -> Counts:
    sites = int(site_table.sum())
    read = Input(sites=sites, files=[], kind="counts", columns=sites, dropped=Dropped())
    return Counts(read, site_table)


@dataclass(frozen=True)
class _Run:
    is_exact: bool
    has_more: bool
    # Of a run that has the true motifs by their names: the relative error of each rate, whether its
    # interval holds the truth, and the stationary GC content with its interval.
    errors: Floats | None = None
    covered: list[bool] | None = None
    gc: tuple[float, ...] | None = None


def _search(truth: Rates, sites: int, rng: Generator, replicates: int = 0) -> _Run:
    options, rates = Options(motifs=True, bootstrap=replicates), {**SINGLE, **truth}
    (lineage,) = prepare(_counts(simulate(sites, rates, rng)), options).lineages
    last = lineage.selection.fits[-1]
    run = _Run(*judge(last, truth))
    if not replicates or {each.id for each in last.parameters} != set(rates):
        return run
    alone = replace(lineage, selection=Selection([last], [], "threshold"))
    (model,) = describe_models(alone, options, with_cpg_ratio=False).models
    found = {rate.process: rate for rate in model.rates}
    ends = [found[process].ci95 or (0, 0) for process in rates]
    return replace(
        run,
        errors=np.array([(found[process].estimate or 0) / r - 1 for process, r in rates.items()]),
        covered=[low <= r <= high for (low, high), r in zip(ends, rates.values(), strict=True)],
        gc=(model.stationary_gc.estimate or 0, *(model.stationary_gc.ci95 or (0, 0))),
    )


def _stationary_gc(truth: Rates, sites: int, rng: Generator) -> tuple[float, float]:
    """Return that of the true rates, by the model and after a long simulation."""
    rates = {**SINGLE, **truth}
    index = np.array([parameter_index(each, True, lowers=r < 0) for each, r in rates.items()])
    (state,) = stationary_dinucleotides(True, index, np.abs([[*rates.values()]]))
    aged = age(random_sequence(sites, rng, gc=0.33), scaled(rates, _LONG_TIME), rng)
    return float(gc_content(state)), float(np.isin(aged, (1, 2)).mean())


def share(outcomes: list[bool]) -> str:
    return f"{sum(outcomes)} of {len(outcomes)}"


def named(truth: Rates) -> str:
    return ", ".join(f"`{parameter_of(p, True).spelled.motif}` {r:.2g}" for p, r in truth.items())


def _accuracy(runs: list[_Run]) -> list[str]:
    """Return the largest mean error of a rate, and the coverage."""
    errors = [run.errors for run in runs if run.errors is not None] or [np.zeros(1)]
    covered = [each for run in runs for each in run.covered or ()] or [False]
    means = np.mean(errors, axis=0)
    return [f"{means[np.abs(means).argmax()]:+.1%}", f"{np.mean(covered):.1%}"]


def _known_truths(count: int, sites: int) -> str:
    rows = []
    for number, truth in enumerate(TRUTHS):
        rng = np.random.default_rng([_SEED, 0, number])
        runs = [_search(truth, sites, rng, _REPLICATES) for _ in range(count)]
        exact, simulated = _stationary_gc(truth, sites, rng)
        gcs = np.array([run.gc for run in runs if run.gc] or [(np.nan,) * 3])
        rows.append(
            [
                named(truth),
                share([run.is_exact for run in runs]),
                *_accuracy(runs),
                f"{gcs[:, 0].mean():.4f}",
                f"{simulated:.4f}",
                share([low <= exact <= high for _, low, high in gcs]),
            ]
        )
    header = ["Truth", "Found exactly", "Largest mean error of a rate", "Coverage of the rates"]
    return table([*header, "Mean stationary GC", "Long simulation", "GC covered"], rows)


def _random_truths(count: int, sites: int) -> str:
    rows = []
    for letters in 1, 2, 3:
        rng = np.random.default_rng([_SEED, 1, letters])
        truths = [
            random_motif(rng, letters, rng.uniform(3, 6), METHYLATED if k % 2 else {})
            for k in range(count)
        ]
        runs = [_search(truth, sites, rng, _REPLICATES) for truth in truths]
        # The same six rates, and then the drawn motif's.
        alike = [
            replace(run, errors=run.errors[[*range(6), -1]])
            for run in runs
            if run.errors is not None
        ]
        gaps = [np.subtract(*_stationary_gc(truth, sites // 2, rng)) for truth in truths[:2]]
        exact = share([run.is_exact for run in runs])
        rows.append([str(letters), exact, *_accuracy(alike), f"{np.abs(gaps).max():.4f}"])
    header = ["Letters", "Found exactly", "Largest mean error of a rate", "Coverage of the rates"]
    return table([*header, "Stationary GC of two, off a long simulation by at most"], rows)


def _power(count: int, sizes: tuple[int, ...]) -> str:
    factors, rows = (1.5, 2, 3, 10), []
    for sites in sizes:
        rng, cells = np.random.default_rng([_SEED, 2, sites]), []
        for factor in factors:
            truths = [random_motif(rng, 2, factor, {}) for _ in range(count)]
            tables = (simulate(sites, SINGLE | truth, rng) for truth in truths)
            options = Options(motifs=True)
            fits = [
                prepare(_counts(each), options).lineages[0].selection.fits[-1] for each in tables
            ]
            exact = sum(judge(fit, truth)[0] for fit, truth in zip(fits, truths, strict=True))
            cells.append(f"{exact} ({sum(len(fit.index) > 6 for fit in fits)})")
        rows.append([f"{sites:,}", *cells])
    return table(["Sites", *(f"× {factor:g}" for factor in factors)], rows)


def _false_motifs(count: int, sizes: tuple[int, ...]) -> str:
    rows = []
    for sites in sizes:
        rng, searched, warned = np.random.default_rng([_SEED, 3, sites]), [], []
        for _ in range(count):
            site_table = simulate(sites, SINGLE | METHYLATED, rng)
            (lineage,) = prepare(_counts(site_table), Options(motifs=True)).lineages
            searched.append(judge(lineage.selection.fits[-1], METHYLATED)[1])
            notices = analyze(site_table, bootstrap=0).warnings
            warned.append(any(notice.code == "wider_context" for notice in notices))
        rows.append([f"{sites:,}", share(searched), share(warned)])
    return table(["Sites", "A motif beside CpG", "`wider_context` in the default analysis"], rows)


def _apes(steps: int) -> str:
    models = analyze_example("apes_5mers", motifs=True, max_processes=steps, bootstrap=0).models
    rows = [
        [
            f"`{parameter_of(rate.process, True).spelled.motif}`",
            f"{rate.estimate:.2g}",
            f"{model.lrt:,.0f}",
            f"{model.fit.deviance:,.0f}" if model.fit else "",
        ]
        for model, rate in zip(models[1:], models[-1].rates[6:], strict=True)
    ]
    return table(["Motif", "Rate in the last model", "−2 log λ", "Deviance"], rows)


def run(figures: Path, quick: bool) -> str:
    known, drawn, powers, nulls = (1, 1, 1, 1) if quick else (30, 30, 10, 100)
    sites = 20_000 if quick else _MEGABASE
    sizes = (5000,) if quick else (10_000, 100_000, _MEGABASE)
    return paragraphs(
        "## Motifs",
        f"Each run ages {sites:,} uniform sites and searches with `motifs=true`. The single-base "
        f"rates are {', '.join(f'`{process}` {rate:g}' for process, rate in SINGLE.items())}. "
        "*Exactly* means the true motifs and no other, or motifs that make the very same model. "
        f"Errors and intervals, from {_REPLICATES} replicates, are those of the runs that named "
        "the true motifs.",
        _known_truths(known, sites),
        "Motifs drawn at random, which multiply the rate of their sites by 3 to 6. Every second "
        "one stands beside the CpG process.",
        _random_truths(drawn, sites),
        "### Power by sites and strength",
        f"Of {powers} random motifs with two letters, those found exactly, and in brackets the "
        "runs that found any motif.",
        _power(powers, sizes),
        "### False motifs",
        "The truth is the CpG process alone, at 0.4.",
        _false_motifs(nulls, (5000,) if quick else (5000, 200_000)),
        "### Human and chimpanzee",
        "The 5-mers of chromosome 22, with an ancestor by parsimony.",
        _apes(1 if quick else 8),
    )
