"""Simulated data sets, and the product's fits of them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator

from dinucfit.core.arrays import Codes, Floats, Ints
from dinucfit.core.counting import count
from dinucfit.core.counts import Counts, Groups, triplet_table
from dinucfit.core.inference.dataset import Lineage
from dinucfit.core.inference.estimates import describe_models
from dinucfit.core.inference.evidence import Evidence
from dinucfit.core.inference.fit import Fit, fit_models
from dinucfit.core.inference.selection import Selection, select
from dinucfit.core.inference.sites import group_sites
from dinucfit.core.model.chain import chain_for
from dinucfit.core.model.stationary import gc_content, stationary_dinucleotides
from dinucfit.core.options import Options
from dinucfit.core.pipeline import analyze_counts
from dinucfit.core.processes import parameter_index, parameters
from dinucfit.core.result.document import Model, Result
from dinucfit.core.result.input import Dropped, Input
from dinucfit.core.simulation.aging import age, random_sequence
from dinucfit.core.sources import Source
from scripts.verification.tables import site_table

Rates = Mapping[str, float]
_SITES_AT_ONCE = 10**7
_EXAMPLES = Path(__file__).resolve().parents[2] / "static" / "examples"


def simulate(sites: int, rates: Rates, rng: Generator, *, symmetric: bool = True) -> Ints:
    """The site table of a uniform random ancestor and its daughter."""
    tables = []
    for done in range(0, sites, _SITES_AT_ONCE):
        ancestor = random_sequence(min(_SITES_AT_ONCE, sites - done) + 2, rng)
        tables.append(site_table(ancestor, age(ancestor, rates, rng, symmetric=symmetric)))
    total: Ints = np.sum(tables, axis=0)
    return total


def by_row(ancestors: Codes, daughters: Codes) -> tuple[Ints, Groups]:
    """The site table of rows of pairs, and the same with each row as a unit to resample."""
    tables = np.array([site_table(*pair) for pair in zip(ancestors, daughters, strict=True)])
    flat = tables.reshape(len(tables), -1)
    row, cell = np.nonzero(flat)
    return tables.sum(axis=0), Groups(row, cell, flat[row, cell])


def analyze(table: Ints, **options: Any) -> Result:
    """The whole analysis, with its warnings."""
    sites = int(table.sum())
    read = Input(sites=sites, files=[], kind="counts", columns=sites, dropped=Dropped())
    return analyze_counts(Counts(read, table), Options(**options)).result


def example_counts(name: str, **options: Any) -> Counts:
    path = _EXAMPLES / f"{name}.counts.tsv"
    return count([Source(path, path.name)], Options(**options))


def analyze_example(name: str, **options: Any) -> Result:
    return analyze_counts(example_counts(name, **options), Options(**options)).result


def fit_true_model(tables: list[Ints], rates: Rates) -> list[Fit]:
    chain = chain_for(True, 3)
    counts = np.array([chain.fold(triplet_table(table)) for table in tables])
    return fit_models(chain, counts, _index(rates))


def with_bootstrap(table: Ints, rates: Rates, seed: int, units: Groups | None = None) -> Model:
    """The true model's column, as an analysis gives it, without the selection and the checks."""
    (fit,) = fit_true_model([table], rates)
    grouped = group_sites(fit.chain, units)[1] if units else None
    evidence = Evidence(fit.chain, fit.counts[None], is_observed=True, units=grouped)
    selection = Selection([fit], [], "max_processes")
    lineage = Lineage(evidence, selection, triplet_table(table).astype(float), table)
    return describe_models(lineage, Options(seed=seed), with_cpg_ratio=False).models[0]


def best_false_statistic(table: Ints, rates: Rates, *, symmetric: bool = True) -> float:
    """−2 log λ of the best candidate, when the model already has every true process."""
    chain = chain_for(symmetric, 3)
    include = tuple(process for process in rates if len(process) > len("A>C"))
    options = Options(symmetric=symmetric, include=include, max_processes=0)
    evidence = Evidence(chain, chain.fold(triplet_table(table))[None])
    return select(evidence, options).left_out()[0].lrt


def stationary_gc(rates: Rates, values: Floats | None = None) -> Floats:
    """Of `rates`, or for each row of other `values` for them."""
    rows = np.array([list(rates.values())]) if values is None else values
    return gc_content(stationary_dinucleotides(True, _index(rates), rows))


def added(result: Result) -> list[str]:
    return [model.added for model in result.models if model.added]


def doubted(result: Result, code: str) -> list[str]:
    """The processes that warnings with that code put in doubt."""
    return [each for notice in result.warnings if notice.code == code for each in notice.processes]


def label(process: str) -> str:
    return parameters(True)[parameter_index(process, True)].label


def _index(rates: Rates) -> Ints:
    return np.array([parameter_index(process, True) for process in rates])
