"""The bootstrap of section 2.3 of Arndt and Hwa (2005): draw the sites again, and refit.

Drawing N sites with replacement is one multinomial draw on the table's cells, so its cost does not
depend on N. Copies, positions or blocks can be drawn in place of sites.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, partial

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.counts import Groups
from dinucfit.core.inference.fit import (
    TOLERANCE,
    Fit,
    exposure,
    information,
    inverse,
    maximize_rates,
)
from dinucfit.core.inference.optimizer import MAX_RATE
from dinucfit.core.inference.steps import Step
from dinucfit.core.model.motifs import lowered_totals
from dinucfit.core.model.stationary import gc_content, stationary_dinucleotides
from dinucfit.core.parallel import thread_map
from dinucfit.core.progress import Progress, portion

# These bound the memory, however many replicates are asked for.
_TABLES_AT_ONCE, _DRAWS_AT_ONCE, _CELLS_AT_ONCE = 512, 2**22, 2**17
# In standard deviations, as the optimizer's.
_ACCURACY = 1e-4
# So many refits in a row must confirm an approximation.
_CONFIRMATIONS = 10

_TAYLOR_STEPS, _CUBIC_RATES = 5, 2
# Of the finite differences for the second and the third derivatives.
_INCREMENT, _CUBIC_INCREMENT = 1e-6, 2e-3


def resampled_tables(
    counts: Floats, units: Groups | None, replicates: int, seed: int
) -> Iterator[Floats]:
    """Yield batches of tables, each drawn with replacement from `units`, or else from the sites."""
    draws, probabilities, by_unit = int(counts.sum()), counts / counts.sum(), None
    if units is not None:
        from scipy.sparse import csr_array  # Slow to import, and not needed by default.

        draws = int(units.group[-1]) + 1
        probabilities = np.full(draws, 1 / draws)
        by_unit = csr_array((units.count, (units.cell, units.group)), shape=(len(counts), draws))
    random = np.random.default_rng(seed)
    length = max(1, min(_TABLES_AT_ONCE, _DRAWS_AT_ONCE // len(probabilities)))
    for first in range(0, replicates, length):
        drawn = random.multinomial(draws, probabilities, size=min(length, replicates - first))
        yield np.ascontiguousarray(drawn if by_unit is None else (by_unit @ drawn.T).T, float)


def bootstrap(
    fits: Sequence[Fit],
    steps: Sequence[Step | None],
    batches: Iterable[Floats],
    count: int,
    progress: Progress,
) -> tuple[list[Floats], list[float | None]]:
    """Refit every model to `count` tables, which come in batches.

    Return each model's replicates, and the share of them in which the step that led to it adds
    the same process.
    """
    replicates = [np.full((count, len(fit.index) + 1), np.nan) for fit in fits]
    if not count:
        return replicates, [None] * len(fits)
    series = cache(lambda k: _TaylorSeries(fits[k]))
    picked = np.zeros(len(fits))

    def refit_model(tables: Floats, first: int, k: int, progress: Progress) -> None:
        progress("Bootstrapping", 0)
        if fits[k].reliable:
            replicates[k][first : first + len(tables)] = _refit(fits[k], tables, series(k))
        if step := steps[k]:
            picked[k] += step.picks_best(tables).sum()

    done = 0
    for tables in batches:
        report = portion(progress, done / count, (done + len(tables)) / count)
        list(thread_map(partial(refit_model, tables, done), range(len(fits))[::-1], report))
        done += len(tables)
    for fit, values in zip(fits, replicates, strict=True):
        unknown = np.isnan(fit.known_rates)
        values[:, np.append(unknown, unknown.any())] = np.nan
    shares = (picked / count).tolist()
    return replicates, [share if step else None for step, share in zip(steps, shares, strict=True)]


def refine_furthest(distances: Floats, refine: Callable[[Ints], Bools]) -> None:
    """Replace approximate replicates by exact ones, until the rest need none.

    The error of a series grows with the distance from its center. So the furthest replicates go
    first, and once several in a row prove to have been right, those nearer stand as they are.
    `refine` refits the replicates that it is given, and says which were right. Those at an infinite
    distance are always refitted.
    """
    waiting = np.argsort(-distances, kind="stable")
    length = _CONFIRMATIONS + int(np.isinf(distances).sum())
    while len(waiting) and not refine(waiting[:length])[-_CONFIRMATIONS:].all():
        waiting, length = waiting[length:], 4 * length


def _refit(fit: Fit, tables: Floats, series: "_TaylorSeries") -> Floats:
    """Return for each table the rates and then the stationary GC content, or NaN for unknown."""
    slices = np.array_split(tables, -(-tables.size // _CELLS_AT_ONCE))
    rates, reached = map(np.concatenate, zip(*map(series.maxima, slices), strict=True))

    def refine(rows: Ints) -> Bools:
        found = maximize_rates(fit.chain, tables[rows], fit.index, rates[rows], fit.jacobian[None])
        error = found.values - rates[rows]
        rates[rows] = np.where(found.converged[:, None], found.values, np.nan)
        right: Bools = (np.abs(error) <= _ACCURACY * fit.sd).all(axis=1)
        return right & found.converged

    distances = np.linalg.norm((rates - fit.rates) / np.maximum(fit.sd, 1e-100), axis=1)
    refine_furthest(np.where(reached, distances, np.inf), refine)
    rates[exposure(fit.chain, tables, fit.index) == 0] = np.nan
    # The SD of a frequency is of the order of 1/√N.
    tolerance = _ACCURACY / np.sqrt(fit.counts.sum())
    frequencies = stationary_dinucleotides(fit.chain.symmetric, fit.index, rates, tolerance)
    return np.column_stack([rates, gc_content(frequencies)])


class _TaylorSeries:
    """P near a fit as a polynomial in the shift d of the rates, which is cheap to evaluate.

    P + Σ d[k] ∂P/∂k + ½ Σ d[k] d[l] ∂²P/∂k∂l, by Taylor's theorem. Only the least certain rates w
    stray far enough to need the terms in d[k] d[w]² too.
    """

    def __init__(self, fit: Fit) -> None:
        size, own = len(fit.rates), np.arange(len(fit.rates))
        widest = np.argsort(-fit.sd * fit.exposed)[:_CUBIC_RATES]
        shifts = np.vstack([_INCREMENT * np.eye(size), _CUBIC_INCREMENT * np.eye(size)[widest]])
        _, jacobians = fit.chain.jacobian(np.tile(fit.index, (len(shifts), 1)), fit.rates + shifts)
        slopes = (jacobians - fit.jacobian) / shifts.sum(axis=1)[:, None, None]
        hessians = slopes[:size]
        cubics = (slopes[size:] - hessians[widest]) / _CUBIC_INCREMENT
        cubics[range(len(widest)), widest] /= 3

        curvature = information(fit.jacobian, fit.counts / fit.probabilities**2)
        exact = curvature - hessians @ (fit.counts / fit.probabilities)
        free = np.ix_(fit.rates > 0, fit.rates > 0)
        # Where the model fits badly the second derivatives may outweigh the rest.
        if (np.linalg.eigvalsh((exact - curvature / 2)[free]) > 0).all():
            curvature = exact
        self._fit, self._covariance = fit, inverse(curvature, fit.rates > 0)

        hessians[own, own] /= 2
        pairs = np.triu_indices(size)
        self._coefficients = np.vstack([fit.jacobian, hessians[pairs], *cubics]) / fit.probabilities
        # [factor, term]: the rates that each term multiplies; `size` stands for a factor of 1.
        self._factors = np.array(
            [(k, size, size) for k in own]
            + [(*pair, size) for pair in zip(*pairs, strict=True)]
            + [(k, w, w) for w in widest for k in own]
        ).T

    def maxima(self, tables: Floats) -> tuple[Floats, Bools]:
        """Return each table's rates at or toward the series' maximum, and which are at it."""
        fit = self._fit
        rates = np.tile(fit.rates, (len(tables), 1))
        gradient = tables @ (fit.jacobian / fit.probabilities).T
        log_likelihood, rows = np.zeros(len(tables)), np.arange(len(tables))
        for _ in range(_TAYLOR_STEPS):
            trial = rates[rows] + gradient[rows] @ self._covariance
            # With few data the series is poor, so it may not lead far.
            trial = trial.clip(fit.rates / 4, np.minimum(fit.rates + 0.5, MAX_RATE))
            value, slope = self._evaluate(tables[rows], trial - fit.rates)
            better = value > log_likelihood[rows] - 1e-14 * fit.counts.sum()
            rows = rows[better]
            rates[rows], log_likelihood[rows] = trial[better], value[better]
            gradient[rows] = slope[better]
            step = gradient @ self._covariance
            reached = (step * gradient).sum(axis=1) < 10 * TOLERANCE
            if not len(rows := rows[~reached[rows]]):
                break
        rates[reached] = (rates + step)[reached].clip(0, MAX_RATE)
        reached &= (rates @ lowered_totals(fit.chain.symmetric, fit.index).T >= 0).all(axis=1)
        # A rate of zero was held there, which is right only where it would fall.
        return rates, reached & (gradient[:, fit.rates == 0] < 0).all(axis=1)

    def _evaluate(self, tables: Floats, shift: Floats) -> tuple[Floats, Floats]:
        """Return the log-likelihoods less those at the fit, and their gradients."""
        size = shift.shape[1]
        a, b, c = np.vstack([shift.T, np.ones(len(shift))])[self._factors]
        ratios = np.maximum(1 + (a * b * c).T @ self._coefficients, 0.01)
        by_term = self._coefficients @ (tables / ratios).T
        by_factor = np.vstack([by_term * b * c, by_term * a * c, by_term * a * b])
        gradient = by_factor.T @ np.eye(size + 1, size)[self._factors.ravel()]
        return np.einsum("bc,bc->b", tables, np.log(ratios)), gradient
