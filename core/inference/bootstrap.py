"""The bootstrap of section 2.3 of Arndt and Hwa (2005): draw the sites again, and refit.

Drawing N sites with replacement is one multinomial draw on the table's cells, so its cost does not
depend on N. Copies, positions or blocks can be drawn in place of sites.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.counts import Groups
from dinucfit.core.inference.fit import Fit, exposure, information, inverse, maximize_rates
from dinucfit.core.inference.optimizer import MAX_RATE
from dinucfit.core.inference.selection import Selection
from dinucfit.core.model.stationary import gc_content, stationary_dinucleotides
from dinucfit.core.progress import Progress

# Bounds the memory, however many replicates are asked for.
_CELLS_AT_ONCE = 2**17

_STEPS = 4
_NUDGE = 1e-6
_CUBIC_NUDGE = 2e-3


def resampled_tables(
    counts: Floats, units: Groups | None, replicates: int, seed: int
) -> Iterator[Floats]:
    """Batches of tables, each drawn with replacement from `units`, or else from the sites."""
    draws, chances, by_unit = int(counts.sum()), counts / counts.sum(), None
    if units is not None:
        from scipy.sparse import csr_array  # Slow to import, and not needed by default.

        draws = int(units.group[-1]) + 1
        chances = np.full(draws, 1 / draws)
        by_unit = csr_array((units.count, (units.cell, units.group)), shape=(len(counts), draws))
    random = np.random.default_rng(seed)
    length = max(1, min(_CELLS_AT_ONCE // len(counts), 32 * _CELLS_AT_ONCE // len(chances)))
    for first in range(0, replicates, length):
        drawn = random.multinomial(draws, chances, size=min(length, replicates - first))
        yield (drawn if by_unit is None else (by_unit @ drawn.T).T).astype(float, order="C")


def bootstrap(
    selection: Selection, batches: Iterable[Floats], count: int, progress: Progress
) -> tuple[list[Floats], list[float | None]]:
    """Refit every model to `count` tables, which come in batches.

    Gives each model's replicates, and the share of them in which its step adds the same process.
    """
    fits = selection.fits
    replicates = [np.full((count, len(fit.index) + 1), np.nan) for fit in fits]
    if not count:
        return replicates, [None] * len(fits)
    steps = selection.steps[: len(fits) - 1]
    starts = [_WarmStart(fit) for fit in fits]
    picked = np.zeros(len(steps))
    done = 0
    for tables in batches:
        for k, fit in enumerate(fits):
            progress("Bootstrapping", (done + len(tables) * k / len(fits)) / count)
            if fit.reliable:
                replicates[k][done : done + len(tables)] = refit(fit, tables, starts[k](tables))
        picked += [step.picks_best(tables).sum() for step in steps]
        done += len(tables)
    for fit, values in zip(fits, replicates, strict=True):
        unknown = np.isnan(fit.known_rates)
        values[:, np.append(unknown, unknown.any())] = np.nan
    return replicates, [None, *(picked / count).tolist()]


def refit(fit: Fit, tables: Floats, start: Floats) -> Floats:
    """A row for each table: the rates, then the stationary GC content. NaN is not estimable."""
    found = maximize_rates(fit.chain, tables, fit.index, start, fit.jacobian[None])
    estimable = found.converged[:, None] & (exposure(fit.chain, tables, fit.index) > 0)
    rates = np.where(estimable, found.values, np.nan)
    gc = gc_content(stationary_dinucleotides(fit.chain.symmetric, fit.index, rates))
    return np.column_stack([rates, gc])


class _WarmStart:
    def __init__(self, fit: Fit) -> None:
        size = len(fit.rates)
        self._fit = fit
        curvature = information(fit.jacobian, fit.counts / fit.probabilities**2)
        self._covariance = inverse(curvature, fit.rates > 0)
        self._widest = widest = int(self._covariance.diagonal().argmax())
        nudges = np.vstack([_NUDGE * np.eye(size), _CUBIC_NUDGE * np.eye(size)[widest]])
        _, jacobians = fit.chain.jacobian(np.tile(fit.index, (size + 1, 1)), fit.rates + nudges)
        hessians = (jacobians[:size] - fit.jacobian) / _NUDGE
        self._hessians = hessians.reshape(size * size, -1)
        # The coefficients of each shift times the square of the widest one.
        self._cubics = (jacobians[-1] - fit.jacobian) / _CUBIC_NUDGE**2
        self._cubics -= hessians[widest] / _CUBIC_NUDGE
        self._cubics[widest] /= 3

    def __call__(self, tables: Floats) -> Floats:
        fit = self._fit
        rates = np.tile(fit.rates, (len(tables), 1))
        log_likelihood, gradient = self._evaluate(tables, rates)
        for _ in range(_STEPS):
            trial = rates + gradient @ self._covariance
            # With few data the stand-in is poor, so it may not lead far.
            trial = trial.clip(fit.rates / 4, np.minimum(fit.rates + 0.5, MAX_RATE))
            reached, slope = self._evaluate(tables, trial)
            better = reached > log_likelihood
            rates[better], log_likelihood[better] = trial[better], reached[better]
            gradient[better] = slope[better]
        return rates

    def _evaluate(self, tables: Floats, rates: Floats) -> tuple[Floats, Floats]:
        fit, size = self._fit, rates.shape[1]
        shift = rates - fit.rates
        squares = (shift[:, :, None] * shift[:, None, :]).reshape(len(shift), -1)
        chances = fit.probabilities + shift @ fit.jacobian + (squares / 2) @ self._hessians
        far = shift[:, self._widest, None]
        chances += (far**2 * shift) @ self._cubics
        chances = np.maximum(chances, fit.probabilities / 100)
        pulls = tables / chances
        bends = (pulls @ self._hessians.T).reshape(-1, size, size)
        gradient = pulls @ fit.jacobian.T + np.einsum("bk,bkl->bl", shift, bends)
        twists = pulls @ self._cubics.T
        gradient += far**2 * twists
        gradient[:, self._widest] += 2 * (far * shift * twists).sum(axis=1)
        return np.einsum("bc,bc->b", tables, np.log(chances / fit.probabilities)), gradient
