"""The posterior age of every copy, under the rates and the distribution of ages of its family.

A copy of age a has P = exp(a Q). The rates are scaled so that a is in substitutions per site
outside CpG. They are fitted here, and not taken from the result's table, so that no age depends on
which family the table is about. docs/ages.md explains the steps.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.copies import Copies
from dinucfit.core.inference.evidence import Evidence
from dinucfit.core.inference.fit import maximize_rates
from dinucfit.core.inference.quantities import rate_per_site
from dinucfit.core.inference.selection import select
from dinucfit.core.model.chain import Chain, chain_for
from dinucfit.core.model.scaled import AgedChain
from dinucfit.core.options import Options
from dinucfit.core.processes import CPG
from dinucfit.core.progress import Progress
from dinucfit.core.robust.mixture import OLDEST, likelihoods, log_probabilities, posterior
from dinucfit.core.robust.units import Units

FEWEST_SITES = 20
# The ages are taken in even steps of √age, in which their error is about constant.
ROOT_STEP = np.sqrt(OLDEST) / 128
GRID = ((np.arange(128) + 0.5) * ROOT_STEP) ** 2
_COARSE_GRID = GRID[1::4]
_STAGE = "Dating the copies"
# Rates and priors are fitted to so many copies at most.
_SAMPLE = 2000
# Few steps of EM leave the prior smooth, where its maximum would be a handful of spikes.
_STEPS = 20
# In a family's prior and in its rates, those of all copies weigh as much as this.
_PSEUDO_COPIES, _PSEUDO_CHANGES = 5, 20
# Bounds the time where there are very many families. The smallest then share the rates of all.
_MOST_OWN_RATES = 5000
_ROUNDS, _SETTLED = 8, 0.02
# In units of the rate outside CpG. No change is impossible, and a saturated rate stays finite.
_LEAST_SINGLE_RATE, _MOST_RATE = 1e-3, 100.0
# A copy is saturated if the oldest age is at least this likely, compared with its best.
_SATURATED = 0.05


class Dated(NamedTuple):
    """Some copies by their numbers. NaN marks those that are too short or too changed to date."""

    copies: Ints
    sites: Ints
    # [copy, age of GRID]
    posteriors: Floats
    ages: Floats
    sds: Floats


@dataclass(frozen=True)
class _Rates:
    """A model whose rates make one substitution per site outside CpG in a unit of time."""

    chain: Chain
    index: Ints
    values: Floats

    @cached_property
    def log_p(self) -> Floats:
        return log_probabilities(self.chain, self.index, self.values, GRID)

    @cached_property
    def coarse_log_p(self) -> Floats:
        return log_probabilities(self.chain, self.index, self.values, _COARSE_GRID)

    def scaled(self, values: Floats, counts: Floats) -> "_Rates":
        """Return the model with rates in these ratios, for sequence like that of the counts."""
        rate = rate_per_site(self.chain, counts, self.index, outside_cpg=True).evaluate(values)
        if not rate > 0:
            return self
        least = _LEAST_SINGLE_RATE * (self.index < self.chain.singles)
        return replace(self, values=(values / rate).clip(least, _MOST_RATE))


def estimate_copy_ages(units: Units, symmetric: bool, progress: Progress) -> Iterator[Dated]:
    """Yield the posterior of every copy's age, with its mean and SD, a family at a time.

    The prior is the distribution of ages in the copy's family, by EM (Laird 1978). A family's
    rates and its prior are each drawn toward those of all copies, the more the fewer data it has.
    """
    copies, chain = units.source, chain_for(symmetric)
    assert isinstance(copies, Copies)
    progress(_STAGE, 0)
    tables = units.sample(_SAMPLE).tables(chain)
    shared = _shared_rates(chain, tables)
    # Without rates every age is as likely as any other, so no copy is dated.
    shared_log_p = shared.log_p if shared else np.zeros((chain.cells, len(GRID)))
    overall = _prior(likelihoods(tables, shared_log_p))

    family = copies.records["family"][units.chosen]
    sizes = np.bincount(family, minlength=len(copies.families))
    has_rates = _deserve_own_rates(copies, units.chosen, sizes)
    is_apart = (has_rates | (sizes >= _PSEUDO_COPIES)) & (sizes < len(units)) & bool(shared)
    done = 0

    def dated(members: Units, log_p: Floats, prior: Floats) -> Iterator[Dated]:
        nonlocal done
        for chunk in members.chunks():
            progress(_STAGE, done / len(units))
            done += len(chunk.units)
            yield _date(chunk.units, chunk.tables(chain), log_p, prior)

    for number, members in copies.by_family(units.chosen[is_apart[family]]).items():
        own, log_p = units.among(members), shared_log_p
        tables = own.sample(_SAMPLE).tables(chain)
        if shared and has_rates[number]:
            log_p = _fit_rates(tables, shared, _PSEUDO_CHANGES).log_p
        yield from dated(own, log_p, _prior(likelihoods(tables, log_p), overall))
    if len(rest := units.chosen[~is_apart[family]]):
        yield from dated(units.among(rest), shared_log_p, overall)


def _deserve_own_rates(copies: Copies, chosen: Ints, sizes: Ints) -> Bools:
    """Return the families whose changes outweigh what they would borrow. Records that each have an
    ancestor of their own are no families."""
    records = copies.records
    changes = records["transitions"][chosen] + records["transversions"][chosen]
    by_family = np.bincount(records["family"][chosen], changes, len(sizes))
    least = np.sort(by_family)[:-_MOST_OWN_RATES].max(initial=_PSEUDO_CHANGES)
    deserve: Bools = (by_family > least) & (sizes.max() > 1)
    return deserve


def _date(copies: Ints, tables: Floats, log_p: Floats, prior: Floats) -> Dated:
    likelihood, sites = likelihoods(tables, log_p), tables.sum(axis=1).round().astype(np.int64)
    weights = posterior(likelihood, prior)
    mean = weights @ GRID
    # An age is known no better than to its step of the grid.
    variance = (weights @ GRID**2 - mean**2).clip(0) + mean * ROOT_STEP**2 / 3
    has_age = (sites >= FEWEST_SITES) & (likelihood[:, -1] < _SATURATED)
    ages, sds = np.where(has_age, [mean, np.sqrt(variance)], np.nan)
    return Dated(copies, sites, weights, ages, sds)


def _shared_rates(chain: Chain, tables: Floats) -> _Rates | None:
    """Return the rates of all families together, or None if their copies show none.

    The model is a generous one, since a process too many does no harm here.
    """
    counts = tables.sum(axis=0)
    if not _changes(chain, counts):
        return None
    cpg = [CPG] if chain.symmetric else [CPG, "CG>TG"]
    generous = Options(include=cpg, symmetric=chain.symmetric, max_processes=3)
    fits = select(Evidence(chain, counts[None]), generous).fits
    fit = next((fit for fit in reversed(fits) if fit.reliable), fits[0])
    if fit.saturated:
        return None
    return _fit_rates(tables, _Rates(chain, fit.index, fit.rates).scaled(fit.rates, counts), 0)


def _fit_rates(tables: Floats, start: _Rates, pseudo_changes: float) -> _Rates:
    """Return the rates that suit these copies, by EM over their unknown ages.

    Sites like theirs are added that have changed as `start` expects, with about so many changes.
    """
    chain, total = start.chain, tables.sum(axis=0)
    if not (changes := _changes(chain, total)):
        return start
    rates, borrowed = start, np.exp(start.coarse_log_p) * pseudo_changes / changes
    # A step that is within the counting error needs no other after it.
    settled = max(_SETTLED, 2 / np.sqrt(changes))
    for _ in range(_ROUNDS):
        likelihood = likelihoods(tables, rates.coarse_log_p)
        counts = tables.T @ posterior(likelihood, _prior(likelihood))
        counts += chain.totals(counts.T).T * borrowed
        # Ages that hold next to nothing would only cost time.
        used = counts.sum(axis=0) > 1e-3 * counts.sum()
        aged = AgedChain(chain, _COARSE_GRID[used])
        found = maximize_rates(
            aged, counts[:, used].ravel(), rates.index, rates.values, tolerance=0.3
        )
        before, rates = rates.values, rates.scaled(found.values[0], total)
        if np.abs(rates.values - before).sum() < settled * before.sum():
            break
    return rates


def _changes(chain: Chain, counts: Floats) -> float:
    return float(counts @ chain.acts(np.arange(chain.singles)).sum(axis=0))


def _prior(likelihood: Floats, fallback: Floats | None = None) -> Floats:
    """Return the distribution of the copies' ages. The `fallback` is an even one by default."""
    if fallback is None:
        fallback = np.full(likelihood.shape[1], 1 / likelihood.shape[1])
    prior = fallback
    for _ in range(_STEPS):
        expected = prior * (1 / (likelihood @ prior) @ likelihood)
        prior = (expected + _PSEUDO_COPIES * fallback) / (len(likelihood) + _PSEUDO_COPIES)
    return prior
