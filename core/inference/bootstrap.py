"""Resampled tables, and the refit of every model to each."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.inference.estimates import known_rates
from dinucfit.core.inference.fit import Fit
from dinucfit.core.inference.optimizer import exposure, maximize
from dinucfit.core.inference.rematch import Rematch
from dinucfit.core.inference.selection import Selection
from dinucfit.core.inference.sites import GroupedSites
from dinucfit.core.inference.warm_start import WarmStart
from dinucfit.core.model.stationary import gc_content, stationary_dinucleotides
from dinucfit.core.progress import Progress

# Bounds the memory, however many replicates are asked for.
_CELLS_AT_ONCE = 2**17


def resampled_tables(
    counts: Floats, units: GroupedSites | None, replicates: int, seed: int
) -> Iterator[Floats]:
    """Runs of tables, each drawn with replacement from `units`, or else from the sites."""
    if units is None:
        draws, chances = int(counts.sum()), counts / counts.sum()
    else:
        draws, chances = len(units.labels), np.full(len(units.labels), 1 / len(units.labels))
    to_cells = _cell_sums(units, len(counts))
    random = np.random.default_rng(seed)
    length = max(1, min(_CELLS_AT_ONCE // len(counts), 32 * _CELLS_AT_ONCE // len(chances)))
    for first in range(0, replicates, length):
        drawn = random.multinomial(draws, chances, size=min(length, replicates - first))
        yield to_cells(drawn.astype(float))


def bootstrap(
    selection: Selection, runs: Iterable[Floats], count: int, progress: Progress
) -> tuple[list[Floats], list[float | None]]:
    """Refit every model to `count` tables, which come in runs.

    Gives each model's replicates, and the share of them in which its added process wins its step.
    """
    fits = selection.fits
    replicates = [np.full((count, len(fit.index) + 1), np.nan) for fit in fits]
    if not count:
        return replicates, [None] * len(fits)
    rematches = [Rematch(contest) for contest in selection.contests[: len(fits) - 1]]
    starts = [WarmStart(fit) for fit in fits]
    wins = np.zeros(len(rematches))
    done = 0
    for tables in runs:
        for k, fit in enumerate(fits):
            progress("Bootstrapping", (done + len(tables) * k / len(fits)) / count)
            if fit.reliable:
                replicates[k][done : done + len(tables)] = refit(fit, tables, starts[k](tables))
        wins += [rematch.winner_holds(tables).sum() for rematch in rematches]
        done += len(tables)
    for fit, values in zip(fits, replicates, strict=True):
        unknown = np.isnan(known_rates(fit.rates, fit.status))
        values[:, np.append(unknown, unknown.any())] = np.nan
    return replicates, [None, *(wins / count).tolist()]


def refit(fit: Fit, tables: Floats, start: Floats) -> Floats:
    """A row for each table: the rates, then the stationary GC content. NaN is not estimable."""
    found = maximize(fit.chain, tables, fit.index, start, fit.jacobian[None])
    estimable = found.converged[:, None] & (exposure(fit.chain, tables, fit.index) > 0)
    rates = np.where(estimable, found.rates, np.nan)
    gc = gc_content(stationary_dinucleotides(fit.chain.symmetric, fit.index, rates))
    return np.column_stack([rates, gc])


def _cell_sums(units: GroupedSites | None, cells: int) -> Callable[[Floats], Floats]:
    """From how often each unit was drawn to the table that results."""
    if units is None:
        return lambda drawn: drawn
    from scipy.sparse import csr_array  # Slow to import, and not needed by default.

    table = csr_array((units.count, (units.cell, units.group)), shape=(cells, len(units.labels)))
    return lambda drawn: np.ascontiguousarray((table @ drawn.T).T)
