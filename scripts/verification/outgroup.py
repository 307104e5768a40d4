"""The analysis with an outgroup: its accuracy, false positives and coverage, beside parsimony."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure
from numpy.random import Generator
from scipy.stats import chi2

from dinucfit.core.options import Options
from dinucfit.core.processes import CPG
from dinucfit.core.report.style import BLUE, STYLE, VERMILION
from dinucfit.core.result.document import Model
from dinucfit.core.simulation.aging import scaled
from scripts.verification.coverage import FRESH_SEED
from scripts.verification.experiments import label
from scripts.verification.markdown import paragraphs, table
from scripts.verification.outgroup_trials import (
    HUMAN,
    SINGLES,
    SISTERS,
    Trial,
    covered,
    deviations,
    same_model,
    unequal_tree,
)

DIVERGENCES = (1, 6)
_METHODS = ("hidden ancestor", "parsimony")
_COLORS = dict(zip(_METHODS, (BLUE, VERMILION), strict=True))
# The first two are about as strong as on the human branch.
_FURTHER = {"AT>AC": 0.0027, "CA>CG": 0.0014, "CG>CC": 0.003}
# By divergence and method, one entry for each branch that was analyzed.
_Outcomes = dict[tuple[int, str], list[dict[str, float]]]


@dataclass(frozen=True)
class _Sizes:
    long_sites: int
    long_trios: int
    short_sites: int
    null_trios: int
    coverage_trios: int
    replicates: int


_FULL = _Sizes(20_000_000, 2, 500_000, 40, 40, 119)
_QUICK = _Sizes(500_000, 1, 100_000, 2, 1, 39)


def run(figures: Path, quick: bool) -> str:
    sizes, rng = _QUICK if quick else _FULL, np.random.default_rng([FRESH_SEED, 6])
    errors, (statistics, selected) = _accuracy(sizes, rng), _without_process(sizes, rng)
    hits = _coverage(sizes, rng)
    with style.context(STYLE):
        _draw(errors, statistics, hits).savefig(figures / "outgroup.png", dpi=130)
    return paragraphs(
        "## Without a known ancestor",
        "The trios have a root with 42% GC that is depleted of CpG. The daughter has the rates of "
        "the human branch since the split from chimpanzee (1×), or six times those (6×). The "
        "sister has 1.4 times the daughter's rates, and a fifth more again from A:T to G:C and "
        "C:G; the stem has 1.6 and the outgroup 2.8 times. Both sisters' branches are analyzed. "
        "Parsimony takes the base that the sisters share as the ancestor, or else the outgroup's.",
        "![Accuracy, null distribution and coverage with an outgroup](figures/outgroup.png)",
        "### Accuracy",
        f"The largest deviation from the fit that knows the true ancestor, over "
        f"{2 * sizes.long_trios} branches of {sizes.long_sites:,} sites.",
        _accuracy_table(errors),
        "### False positives",
        f"{2 * sizes.null_trios} branches of {sizes.short_sites:,} sites for each row, without any "
        "neighbor process. The threshold promises at most 5%, and a calibrated statistic is above "
        "3.84 for 2.5% of the candidates.",
        _false_positive_table(statistics, selected),
        "### Coverage",
        f"How often the 95% interval holds the true value: {2 * sizes.coverage_trios} branches of "
        f"{sizes.short_sites:,} sites for each row. Parsimony has {sizes.replicates} replicates.",
        _coverage_table(hits),
        "### Further processes, and rates that vary along the sequence",
        f"One trio of {sizes.long_sites:,} sites for each row, with `max_processes` 6. Deviations "
        "are the larger of the two branches', from the fit of the same model with the true "
        f"ancestor. The further processes are {', '.join(map(label, _FURTHER))}. In islands, a "
        "tenth of the sequence, the CpG rate is a tenth as high. Fast and slow regions are half of "
        "the sequence each, with all rates 40% higher or lower.",
        _harder_table(sizes, rng),
    )


def _accuracy(sizes: _Sizes, rng: Generator) -> _Outcomes:
    errors: _Outcomes = {(d, method): [] for d in DIVERGENCES for method in _METHODS}
    for divergence in DIVERGENCES * sizes.long_trios:
        trial = Trial.simulate(unequal_tree(HUMAN, divergence), sizes.long_sites, rng)
        for species, models in trial.inferred(bootstrap=0).items():
            options = same_model(models[1])
            known, guessed = trial.known(species, **options), trial.parsimony(species, **options)
            for method, model in zip(_METHODS, (models[1], guessed[0]), strict=True):
                errors[divergence, method].append(deviations(model, known[0]))
    return errors


def _without_process(
    sizes: _Sizes, rng: Generator
) -> tuple[dict[int, list[float]], dict[tuple[int, str], list[list[str]]]]:
    """Every candidate's statistic on the daughter's branch, and what each branch selected."""
    statistics: dict[int, list[float]] = {divergence: [] for divergence in DIVERGENCES}
    selected: dict[tuple[int, str], list[list[str]]] = {
        (d, method): [] for d in DIVERGENCES for method in _METHODS
    }
    for divergence in DIVERGENCES * sizes.null_trios:
        trial = Trial.simulate(unequal_tree(SINGLES, divergence), sizes.short_sites, rng)
        result = trial.result(bootstrap=0)
        assert result.trio
        first = result.models[1:2]
        entrants = first[0].runners_up if first else result.left_out
        statistics[divergence] += [each.lrt or 0 for each in first] + [c.lrt for c in entrants]
        for species, models in zip(
            SISTERS, (result.models, result.trio.sister_models), strict=True
        ):
            guessed = trial.parsimony(species, bootstrap=0)
            for method, each in zip(_METHODS, (models, guessed), strict=True):
                selected[divergence, method].append(_added(each))
    return statistics, selected


def _coverage(sizes: _Sizes, rng: Generator) -> _Outcomes:
    hits: _Outcomes = {(d, method): [] for d in DIVERGENCES for method in _METHODS}
    for seed, divergence in enumerate(DIVERGENCES * sizes.coverage_trios):
        tree = unequal_tree(HUMAN, divergence)
        trial = Trial.simulate(tree, sizes.short_sites, rng)
        options = {"include": CPG, "max_processes": 0, "bootstrap": sizes.replicates, "seed": seed}
        for species, models in trial.inferred(**options).items():
            guessed = trial.parsimony(species, **options)
            for method, each in zip(_METHODS, (models, guessed), strict=True):
                hits[divergence, method].append(covered(each[0], getattr(tree, species)))
    return hits


def _accuracy_table(errors: _Outcomes) -> str:
    rows = [
        [f"{divergence}×", method, *_worst(found)] for (divergence, method), found in errors.items()
    ]
    return table(["Divergence", "Method", "Single-base rates", "CpG rate", "Stationary GC"], rows)


def _false_positive_table(
    statistics: dict[int, list[float]], selected: dict[tuple[int, str], list[list[str]]]
) -> str:
    rows = [
        [
            f"{divergence}×",
            method,
            f"{np.mean([bool(added) for added in found]):.1%}",
            f"{np.mean([CPG in added for added in found]):.1%}",
            f"{np.mean(np.array(statistics[divergence]) > 3.84):.1%}" * (method == _METHODS[0]),
        ]
        for (divergence, method), found in selected.items()
    ]
    header = ["Any process selected", "CpG process selected", "Candidates above 3.84"]
    return table(["Divergence", "Method", *header], rows)


def _coverage_table(hits: _Outcomes) -> str:
    rows = [
        [f"{divergence}×", method]
        + [f"{_values(found, names).mean():.1%}" for names in (list(SINGLES), [CPG], ["GC"])]
        for (divergence, method), found in hits.items()
    ]
    return table(["Divergence", "Method", "Single-base rates", "CpG rate", "Stationary GC"], rows)


def _harder_table(sizes: _Sizes, rng: Generator) -> str:
    cases = {
        "further processes": [HUMAN | _FURTHER],
        "CpG islands": [HUMAN] * 9 + [HUMAN | {CPG: HUMAN[CPG] / 10}],
        "fast and slow regions": [scaled(HUMAN, 1.4), scaled(HUMAN, 0.6)],
    }
    rows = []
    for divergence in DIVERGENCES:
        for name, regions in cases.items():
            trees = [unequal_tree(rates, divergence) for rates in regions]
            trial = Trial.mosaic(trees, sizes.long_sites, rng)
            found, false, missed = [], [], []
            for species, models in trial.inferred(bootstrap=0, max_processes=6).items():
                known = trial.known(species, **same_model(models[-1]))
                found.append(deviations(models[-1], known[0]))
                false += [model.lrt or 0 for model in models[1:] if model.added not in regions[0]]
                missed += [process for process in regions[0] if process not in found[-1]]
            further = [p for p in _FURTHER if p in regions[0] and p not in missed]
            rows.append(
                [
                    f"{divergence}×",
                    name,
                    *_worst(found),
                    f"{_largest(found, further):+.1%}" if further else "",
                    str(len(missed)),
                    f"{len(false)}, up to {max(false):.0f}" if false else "0",
                ]
            )
    deviating = ["Single-base rates", "CpG rate", "Stationary GC", "Further rates"]
    return table(["Divergence", "Truth", *deviating, "Missed", "False, and −2 log λ"], rows)


def _draw(errors: _Outcomes, statistics: dict[int, list[float]], hits: _Outcomes) -> Figure:
    figure = Figure(figsize=(7.5, 8), layout="constrained")
    panels = figure.subplots(3, 2, sharey="row")
    for (accuracy, null, coverage), divergence in zip(panels.T, DIVERGENCES, strict=True):
        for shift, (method, color) in zip((-0.12, 0.12), _COLORS.items(), strict=True):
            found = 100 * _values(errors[divergence, method], list(HUMAN))
            places = np.broadcast_to(np.arange(len(HUMAN)) + shift, found.shape)
            accuracy.plot(places.ravel(), found.ravel(), "o", color=color, ms=4, label=method)
            percents = 100 * _values(hits[divergence, method], [*HUMAN, "GC"]).mean(axis=0)
            coverage.bar(np.arange(len(percents)) + 1.6 * shift, percents, 0.36, color=color)
        accuracy.axhspan(-4, 4, color="0.9", zorder=0, label="within 4%")
        accuracy.set_title(f"{divergence}× the human-chimpanzee divergence")
        accuracy.set_xticks(range(len(HUMAN)), map(label, HUMAN), rotation=30, ha="right")
        coverage.axhline(95, color="black", lw=1, ls="--")
        names = [*map(label, HUMAN), "stationary GC"]
        coverage.set_xticks(range(len(names)), names, rotation=30, ha="right")

        ordered = np.sort(statistics[divergence])[::-1]
        above = np.arange(1, len(ordered) + 1) / len(ordered)
        null.semilogy(ordered, above, color=_COLORS[_METHODS[0]], label="candidates")
        grid = np.linspace(0, Options().threshold, 100)
        null.semilogy(grid, chi2.sf(grid, 1) / 2, "k--", lw=1, label="half of χ² with 1 d.f.")
        null.yaxis.set_major_formatter("{x:g}")
        null.set_xlabel("scaled −2 log λ without any neighbor process")
    titles = "deviation from the known-ancestor fit (%)", "share above", "coverage (%)"
    for panel, title in zip(panels[:, 0], titles, strict=True):
        panel.set_ylabel(title)
    for panel in panels[:2, 0]:
        panel.legend(frameon=False, loc="lower left")
    return figure


def _added(models: list[Model]) -> list[str]:
    return [model.added for model in models if model.added]


def _values(found: list[dict[str, float]], names: Sequence[str]) -> np.ndarray:
    return np.array([[each[name] for name in names] for each in found], dtype=float)


def _largest(found: list[dict[str, float]], names: Sequence[str]) -> float:
    return float(max(_values(found, names).ravel(), key=abs))


def _worst(found: list[dict[str, float]]) -> list[str]:
    singles, cpg, gc = (_largest(found, names) for names in (list(SINGLES), [CPG], ["GC"]))
    return [f"{singles:+.1%}", f"{cpg:+.1%}", f"{gc:+.4f}"]
