"""The robust method on simulated families with the troubles of real ones."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from dinucfit.core.analysis import Analysis
from dinucfit.core.arrays import Floats
from dinucfit.core.counting import count
from dinucfit.core.options import Options
from dinucfit.core.pipeline import analyze_counts
from dinucfit.core.processes import CPG
from dinucfit.core.result.document import Model
from dinucfit.core.simulation.aging import RepeatFamily, Troubles, random_sequence
from dinucfit.core.simulation.paper import TABLES
from dinucfit.core.simulation.writing import Row, axt
from dinucfit.core.sources import Source
from scripts.verification.coverage import FRESH_SEED
from scripts.verification.markdown import paragraphs, table

_COPIES, _LENGTH = 4000, 400
_ALL = Troubles(age_cv=0.5, subfamily=0.25, tail=25)
CASES = {
    "Unequal ages, a subfamily and a tail": _ALL,
    "Likewise, in two bursts": replace(_ALL, age_cv=0.1, bursts=(0.5, 1.5)),
    "Likewise, with truncated copies": replace(_ALL, truncated=0.5),
    "No trouble": Troubles(),
}


@dataclass(frozen=True)
class Trial:
    analysis: Analysis
    # Of each copy, as a multiple of the rates; and their mean over the sites.
    ages: Floats
    mean_age: float
    # The positions of the subfamily's changes.
    diagnostic: set[int]


def analyze(path: Path, **options: Any) -> Analysis:
    """Return the robust analysis of a file. The paper's answer goes without its slow errors."""
    chosen = Options(method="robust", **{"bootstrap": 0} | options)
    return analyze_counts(count([Source(path, path.name)], chosen), chosen)


def trial(
    rates: Mapping[str, float],
    troubles: Troubles,
    seed: list[int],
    copies: int = _COPIES,
    length: int = _LENGTH,
    **options: Any,
) -> Trial:
    """One family with a random master, written as AXT and analyzed from that file."""
    rng = np.random.default_rng(seed)
    family = RepeatFamily(random_sequence(length, rng), troubles, rng)
    aged = family.copies(copies, rates, rng)
    rows = (Row(f"copy{k}", aged.codes[k], int(aged.starts[k])) for k in range(copies))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "family.axt"
        path.write_bytes(b"".join(axt(Row("master", family.master), rows)))
        analysis = analyze(path, **options)
    mean_age = float(np.average(aged.ages, weights=length - np.minimum(aged.starts, length)))
    diagnostic = set((np.flatnonzero(family.master != family.founder) + 1).tolist())
    return Trial(analysis, aged.ages, mean_age, diagnostic)


def added(models: list[Model]) -> list[str]:
    return [model.added for model in models if model.added]


def errors(model: Model, rates: Mapping[str, float], scale: float = 1.0) -> Floats:
    """Of each true rate, relative. One that the model lacks is 0."""
    fitted = {rate.process: rate.estimate or 0 for rate in model.rates}
    return np.array([fitted.get(process, 0) / (scale * r) - 1 for process, r in rates.items()])


def covers(model: Model, rates: Mapping[str, float]) -> list[bool]:
    intervals = {rate.process: rate.ci95 or (0, 0) for rate in model.rates}
    return [
        process in intervals and intervals[process][0] <= rate <= intervals[process][1]
        for process, rate in rates.items()
    ]


def age_errors(each: Trial, rates: Mapping[str, float]) -> list[float]:
    """The RMS error of the model's ages and of both Kimura distances, the same once each is scaled
    to fit the truth best, and the share of the copies that are within 1.96 SD."""
    header, *rows = each.analysis.copies or ()
    names = ("age", "kimura_cpg", "kimura", "age_sd")
    table = np.array([[row[header.index(name)] for name in names] for row in rows], dtype=float)
    known = np.isfinite(table).all(axis=1)
    *estimates, sds = table[known].T
    # Outside CpG, 3 in 7 have C or G.
    by_base = [sum(r for p, r in rates.items() if p[:2] == f"{base}>") for base in "AC"]
    truth = each.ages[known] * np.average(by_base, weights=[4, 3])
    scaled = [values * (values @ truth) / (values @ values) for values in estimates]
    rms = [float(np.sqrt(np.mean((values - truth) ** 2))) for values in (*estimates, *scaled)]
    return [*rms, float(np.mean(np.abs(estimates[0] - truth) <= 1.96 * sds))]


def _case(number: int, name: str, families: int, copies: int) -> list[list[str]]:
    """Its row of each table."""
    rates, rows = TABLES[1][7].rates, []
    for seed in range(families):
        each = trial(rates, CASES[name], [FRESH_SEED, 13, number, seed], copies)
        result = each.analysis.result
        assert result.robust and result.robust.paper
        last, paper = result.models[-1], result.robust.paper
        outliers = {m.position for m in result.robust.masked if m.reason == "outlier"}
        rows.append(
            {
                "error": errors(last, rates, each.mean_age),
                "nominal": errors(last, rates),
                "covers": covers(last, rates),
                "false": bool(set(added(result.models)) - {CPG}),
                "cv": result.robust.age_cv,
                "missed": len(each.diagnostic - {m.position for m in result.robust.masked}),
                "others": len(outliers - each.diagnostic),
                "paper": errors(paper.models[-1], rates, each.mean_age)[-1],
                "paper_false": bool(set(added(paper.models)) - {CPG}),
                "warned": any(notice.code == "unequal_ages" for notice in paper.warnings),
                "ages": age_errors(each, rates),
            }
        )
    of = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    coverage, bias, ages = (of[key].mean(axis=0) for key in ("covers", "error", "ages"))

    def within(columns: slice, limit: float) -> str:
        own, nominal = (
            (abs(of[key][:, columns]) <= limit).all(axis=1).sum() for key in ("error", "nominal")
        )
        return f"{own} ({nominal})"

    return [
        [
            name,
            within(slice(-1, None), 0.02),
            within(slice(None), 0.04),
            str(of["false"].sum()),
            f"{coverage.mean():.1%} ({coverage.min():.0%} to {coverage.max():.0%})",
            f"{bias[abs(bias).argmax()]:+.2%}",
        ],
        [
            name,
            f"{of['cv'].min():.2f} to {of['cv'].max():.2f}",
            str(of["missed"].sum()),
            f"{of['others'].mean():.2f}",
            f"{of['paper'].mean():+.1%}",
            str(of["paper_false"].sum()),
            str(of["warned"].sum()),
        ],
        [name, *(f"{ages[k]:.4f} ({ages[k + 3]:.4f})" for k in range(3)), f"{ages[6]:.1%}"],
    ]


def run(figures: Path, quick: bool) -> str:
    families, copies = (1, 200) if quick else (40, _COPIES)
    cases = [_case(number, name, families, copies) for number, name in enumerate(CASES)]
    accuracy, diagnosis, ages = zip(*cases, strict=True)
    return paragraphs(
        "## The robust method",
        f"Each row has {families} families of {copies:,} copies of a random master of {_LENGTH} "
        "bases, under Table 1's 7 parameter model. In the first, ages are gamma-distributed with a "
        "CV of 0.5, a quarter of the copies share 6 changes, and 30% have a microsatellite in a "
        "poly-A tail of 25 bases. The bursts are at 0.5 and 1.5 times the mean age, each with a CV "
        "of 0.1. Half of the truncated family's copies lack up to nine tenths of their length.",
        "Rates are compared with those at the mean age of the copies that were drawn, and in "
        "brackets with those at the mean of the distribution that they were drawn from. Intervals "
        "are judged by the second; their brackets give the range over the seven rates.",
        table(
            [
                "Families",
                "CpG within 2%",
                "Every rate within 4%",
                "With a false process",
                "Coverage of 95% intervals",
                "Largest mean error",
            ],
            accuracy,
        ),
        table(
            [
                "Families",
                "CV of ages",
                "Subfamily's positions missed",
                "Other outliers per family",
                "Paper's method: CpG",
                "with a false process",
                "warns `unequal_ages`",
            ],
            diagnosis,
        ),
        "### The age of a copy",
        "The root mean square error in substitutions per site outside CpG, in the same families. "
        "In brackets, after each column is multiplied by the factor that suits the truth best. "
        "The Kimura distances, like RepeatMasker's, include the masked positions.",
        table(["Families", "`age`", "`kimura_cpg`", "`kimura`", "Within 1.96 `age_sd`"], ages),
    )
