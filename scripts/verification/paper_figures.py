"""The paper's Figures 1 to 3: estimates from simulated pairs of known rates."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator

from dinucfit.core.arrays import Floats
from dinucfit.core.processes import CPG
from dinucfit.core.report.style import GRAY, plain_ticks
from dinucfit.core.simulation.aging import age, random_sequence, scaled
from dinucfit.core.simulation.paper import FIGURE_1, FIGURE_1_GC
from scripts.verification.drawing import COLORS, drawing
from scripts.verification.experiments import Rates, fit_true_model, label, simulate, stationary_gc
from scripts.verification.markdown import paragraphs, table
from scripts.verification.tables import site_table

FIGURE_2 = scaled(FIGURE_1, 0.01)
# Replicates by number of sites.
_FULL = {10**3: 500, 10**4: 500, 10**5: 500, 10**6: 500, 10**7: 100}
_QUICK = {10**3: 5, 10**4: 5, 10**5: 5}
# Multiples of Figure 1's rates. At 100 every rate has reached 1.
_AGES = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 35, 50, 70, 100, 150)


@dataclass(frozen=True)
class Spread:
    sites: int
    # A row for each replicate.
    estimates: Floats

    @property
    def mean(self) -> Floats:
        return np.asarray(self.estimates.mean(axis=0))

    @property
    def sd(self) -> Floats:
        return np.asarray(self.estimates.std(axis=0, ddof=1))


def spread(rates: Rates, sites: int, replicates: int, rng: Generator) -> Spread:
    fits = fit_true_model([simulate(sites, rates, rng) for _ in range(replicates)], rates)
    return Spread(sites, np.array([fit.rates for fit in fits]))


def formula_sd(rates: Rates, sites: int) -> Floats:
    """The paper's SDs for small rates and a uniform ancestor."""
    return np.sqrt([(8 if process == CPG else 2) * rate / sites for process, rate in rates.items()])


def estimates_by_age(ages: tuple[float, ...], sites: int, rng: Generator) -> tuple[Floats, Floats]:
    """The rates of a daughter that ages on, and their asymptotic SDs. NaN is a withheld rate."""
    daughter = ancestor = random_sequence(sites + 2, rng)
    tables = []
    for step in np.diff(ages, prepend=0):
        daughter = age(daughter, scaled(FIGURE_1, step), rng)
        tables.append(site_table(ancestor, daughter))
    fits = fit_true_model(tables, FIGURE_1)
    rates = np.array([fit.known_rates for fit in fits])
    return rates, np.array([fit.sd for fit in fits])


def run(figures: Path, quick: bool) -> str:
    sizes, rng = _QUICK if quick else _FULL, np.random.default_rng(1)
    first = [spread(FIGURE_1, sites, count, rng) for sites, count in sizes.items()]
    second = [spread(FIGURE_2, sites, count, rng) for sites, count in list(sizes.items())[1:]]
    sites = 10**4 if quick else 10**7
    return paragraphs(
        "## The paper's figures",
        "Each pair has a uniform random ancestor, and is fitted with the model that aged it.",
        _figure_1(first, figures),
        _figure_2(second, figures),
        _figure_3(*estimates_by_age(_AGES, sites, rng), sites, figures),
    )


def _figure_1(spreads: list[Spread], figures: Path) -> str:
    sites = np.array([each.sites for each in spreads])
    gc = [stationary_gc(FIGURE_1, each.estimates) for each in spreads]
    with drawing(figures / "figure1.png", 2) as (rates, content):
        for k, (process, truth) in enumerate(FIGURE_1.items()):
            means, sds = np.array([(each.mean[k], each.sd[k]) for each in spreads]).T
            rates.axhline(truth, color=GRAY, ls=":", lw=0.8)
            shifted = sites * 1.1 ** (k - 1.5 if k < 4 else 0)
            rates.errorbar(
                shifted, means, sds, fmt="o", ms=3, color=COLORS[k], label=label(process)
            )
        rates.set(xscale="log", yscale="log", xlabel="Sites", ylabel="Estimated rate, mean ± SD")
        rates.yaxis.set_major_formatter(plain_ticks())
        content.axhline(FIGURE_1_GC, color=GRAY, ls=":", lw=0.8)
        means, sds = np.array([(np.nanmean(each), np.nanstd(each, ddof=1)) for each in gc]).T
        content.errorbar(sites, means, sds, fmt="o", ms=3, color=GRAY)
        content.set(xscale="log", xlabel="Sites", ylabel="Stationary GC content, mean ± SD")
    truth_row = np.array(list(FIGURE_1.values()))
    rows = [
        [
            f"{each.sites:,}",
            str(len(each.estimates)),
            f"{np.abs(each.mean / truth_row - 1)[:-1].max():.2%}",
            f"{each.mean[-1]:.4f} ± {each.sd[-1]:.4f}",
            f"{mean:.4f} ± {sd:.4f}",
        ]
        for each, mean, sd in zip(spreads, means, sds, strict=True)
    ]
    return paragraphs(
        "### Figure 1: estimates by sequence length",
        "The true rates (dotted) are 0.01 for each transversion, 0.03 and 0.05 for the "
        f"transitions, and 0.4 for the CpG process. Their stationary GC content is "
        f"{stationary_gc(FIGURE_1)[0]:.5f}; the paper prints {FIGURE_1_GC}.",
        "![Mean and SD of each rate and of the GC content](figures/figure1.png)",
        table(
            ["Sites", "Replicates", "Largest bias of a single-base rate", "CpG rate", "GC content"],
            rows,
        ),
    )


def _figure_2(spreads: list[Spread], figures: Path) -> str:
    sites = np.array([each.sites for each in spreads])
    formula = np.array([formula_sd(FIGURE_2, each.sites) for each in spreads])
    sds = np.array([each.sd for each in spreads])
    biases = np.abs([each.mean - list(FIGURE_2.values()) for each in spreads])
    with drawing(figures / "figure2.png") as (axes,):
        for k, process in enumerate(FIGURE_2):
            axes.plot(sites, formula[:, k], color=COLORS[k], lw=0.8)
            axes.plot(sites, sds[:, k], "o", color=COLORS[k], label=label(process))
            axes.plot(sites, biases[:, k], "o", color=COLORS[k], mfc="none")
        axes.set(xscale="log", yscale="log", xlabel="Sites", ylabel="SD (filled) and bias (open)")
    rows = [
        [
            f"{each.sites:,}",
            str(len(each.estimates)),
            f"{ratio[:5].min():.2f} to {ratio[:5].max():.2f}",
            *(f"{value:.2f}" for value in ratio[5:]),
            f"{bias.max():.2f}",
        ]
        for each, ratio, bias in zip(spreads, sds / formula, biases / sds, strict=True)
    ]
    header = ["Sites", "Replicates", "SD / formula: the first five rates", "C:G→T:A", "CpG"]
    return paragraphs(
        "### Figure 2: errors at small rates",
        "The rates are a hundredth of Figure 1's. The lines are the paper's formulas for the SD: "
        "√(2r/N) for a single-base rate, and √(8r/N) for the CpG rate. They leave out that "
        "C:G→T:A and the CpG process must be told apart, which should make the SD of the first "
        "15% larger and that of the second 8%.",
        "![SD and bias of each rate](figures/figure2.png)",
        table([*header, "Largest bias / SD"], rows),
    )


def _figure_3(estimates: Floats, sds: Floats, sites: int, figures: Path) -> str:
    truth = np.outer(_AGES, list(FIGURE_1.values()))
    with drawing(figures / "figure3.png") as (axes,):
        for k, process in enumerate(FIGURE_1):
            axes.plot(truth[:, 0], truth[:, k], ":", color=GRAY, lw=0.8)
            axes.plot(
                truth[:, 0], estimates[:, k], "o", ms=4, color=COLORS[k], label=label(process)
            )
        axes.axhline(1, color=GRAY, ls="--", lw=0.8)
        axes.axvline(1, color=GRAY, ls="--", lw=0.8)
        axes.set(
            xscale="log", yscale="log", xlabel="True transversion rate", ylabel="Estimated rate"
        )
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(plain_ticks())
    rows = []
    for true, error, sd in list(zip(truth, np.abs(estimates - truth), sds, strict=True))[3:]:
        given = np.isfinite(error)
        largest = ["", ""]
        if given.any():
            largest = [f"{np.nanmax(error / true):.1%}", f"{(error[given] / sd[given]).max():.1f}"]
        rows.append([f"{true[0]:g}", f"{true[-1]:g}", f"{given.sum()} of {len(given)}", *largest])
    return paragraphs(
        "### Figure 3: estimates by divergence",
        f"One sequence of {sites:,} sites is aged further and further, with rates in the ratios "
        "1:3:5:40. Where the data no longer determine a rate, dinucfit gives a warning and no "
        "number, so the point is missing. The SDs are asymptotic.",
        "![Estimated against true rates](figures/figure3.png)",
        table(
            ["Transversion rate", "CpG rate", "Rates given", "Largest error", "Largest error / SD"],
            rows,
        ),
    )
