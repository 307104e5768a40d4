"""The maximum-likelihood rates for a table of counts, and how well the data determine them.

Equation 4 of Arndt and Hwa (2005) is log L = Σ N log P, summed over the cells: the ancestral
contexts, each with the daughter's middle base. J = ∂P/∂rate is the Jacobian.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.inference.optimizer import MAX_RATE, Maxima, bfgs_update, maximize
from dinucfit.core.model.chain import Chain, distinct_parameters, generators
from dinucfit.core.model.motifs import has_motifs, lowered_totals
from dinucfit.core.parallel import thread_map
from dinucfit.core.processes import Parameter
from dinucfit.core.progress import Progress
from dinucfit.core.result.base import Status

# A step that promises less log-likelihood than this is shorter than 0.0001 standard deviations.
TOLERANCE = 2e-9
# For a fit of which only the log-likelihood is used.
STATISTIC_TOLERANCE = 1e-5
# Reported fits go further than the many that are only compared or summarized.
_FINE_TOLERANCE = 1e-13
MAX_ITERATIONS = 150
_STEPS_ON_FIRST_JACOBIAN = 4
_CELLS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Fit:
    """One model at its maximum. `index` says which of the chain's parameters it has."""

    chain: Chain
    counts: Floats
    index: Ints
    rates: Floats
    converged: bool
    probabilities: Floats
    jacobian: Floats

    @property
    def parameters(self) -> list[Parameter]:
        return [self.chain.parameter(i) for i in self.index]

    @cached_property
    def log_likelihood(self) -> float:
        return float(self.counts @ np.log(self.probabilities))

    @cached_property
    def information(self) -> Floats:
        """Fisher's: I = Σ n J Jᵀ / P over the cells, with n the sites of a cell's context."""
        weights = fisher_weights(self.counts, self.chain.totals(self.counts), self.probabilities)
        return information(self.jacobian, weights)

    @cached_property
    def exposed(self) -> Bools:
        """Which rates act on some site."""
        return exposure(self.chain, self.counts, self.index) > 0

    @cached_property
    def covariance(self) -> Floats:
        """I⁻¹, which holds asymptotically, for independent sites."""
        return inverse(self.information, self.exposed)

    @cached_property
    def influence(self) -> Floats:
        """I⁻¹ J / P as [rate, cell]: how far one more site there would move the estimate."""
        scores = self.jacobian / self.probabilities * (self.counts > 0)
        return inverse(self.information, self.rates > 0) @ scores

    @cached_property
    def sd(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @cached_property
    def saturated(self) -> bool:
        """Whether the daughter has lost some distinction between ancestral bases.

        The smallest eigenvalue of exp(Q) is the share of sites that still keep the one that
        decays fastest. It must stand out from the sampling noise.
        """
        is_single = self.index < self.chain.singles
        of_singles = generators(self.chain.symmetric, 1)[self.index[is_single]]
        single = np.tensordot(self.rates[is_single], of_singles, axes=1)
        memory = np.exp(np.linalg.eigvals(single).real.min())
        return bool(memory < min(3 / np.sqrt(self.counts.sum()), 0.3))

    @property
    def reliable(self) -> bool:
        """Whether tests and further models can build on it."""
        return self.converged and not self.saturated

    @cached_property
    def status(self) -> list[Status]:
        """For each rate, whether the data determine it, and if not why."""
        runaway = (self.rates >= MAX_RATE) | ((self.rates > 1) & (self.sd > self.rates / 3))
        verdicts: list[tuple[Status, Bools]] = [
            ("unidentifiable", _aliased(self.chain, self.counts, self.index)),
            ("saturated", runaway | self.saturated),
            ("not_converged", np.full(len(self.rates), not self.converged)),
            ("at_zero", self.rates == 0),
        ]
        return [
            next((status for status, holds in verdicts if holds[k]), "ok")
            for k in range(len(self.rates))
        ]

    @cached_property
    def known_rates(self) -> Floats:
        """The rates, with NaN for those that the data do not determine."""
        return np.where([each in ("ok", "at_zero") for each in self.status], self.rates, np.nan)


def fit_models(
    chain: Chain,
    counts: Floats,
    index: Ints,
    start: Floats | None = None,
    tolerance: float = _FINE_TOLERANCE,
) -> list[Fit]:
    """Return the fit of one model to each row of `counts`."""
    if start is None:
        start = _observed_frequencies(chain, counts, index)
    found = maximize_rates(chain, counts, index, start, tolerance=tolerance)
    derivatives = chain.jacobian(np.broadcast_to(index, found.values.shape), found.values)
    return [
        Fit(chain, table, index, rates, bool(converged), probabilities, jacobian)
        for table, rates, converged, probabilities, jacobian in zip(
            counts, found.values, found.converged, *derivatives, strict=True
        )
    ]


def fit_model(chain: Chain, counts: Floats, index: Ints, start: Floats | None = None) -> Fit:
    """Return the maximum-likelihood fit of the parameters in `index` to the counts by cell."""
    return fit_models(chain, counts[None], index, start)[0]


def maximize_rates(
    chain: Chain,
    counts: Floats,
    index: Ints,
    start: Floats,
    nearby_jacobian: Floats | None = None,
    tolerance: float = TOLERANCE,
    start_probabilities: Floats | None = None,
) -> Maxima:
    """Fit each row of `counts` with that row of `index`. A single row serves the whole batch.

    `nearby_jacobian`, taken at or near `start`, saves computing it. If it was taken at `start`,
    `start_probabilities` saves the first evaluation too. A rate whose context is absent from its
    table stays where it starts.
    """
    counts, index, start = np.atleast_2d(counts), np.atleast_2d(index), np.atleast_2d(start)
    batch = max(len(counts), len(index), len(start))

    def fit_rows(rows: Ints, _: Progress) -> Maxima:
        known: Floats | None
        tables, rates = counts[rows % len(counts)], start[rows % len(start)]
        models, sums = index[rows % len(index)], []
        if has_motifs(chain.symmetric, models):
            sums = [lowered_totals(chain.symmetric, model) for model in models]
            rates = np.array([*map(_allowed_start, sums, rates)])
        if nearby_jacobian is None:
            known, jacobian = chain.jacobian(models, rates)
        else:
            known, jacobian = start_probabilities, nearby_jacobian[rows % len(nearby_jacobian)]
        objective = _TableLikelihood(chain, tables, models, jacobian, known)
        free = exposure(chain, tables, models) > 0
        return maximize(objective, rates, free, tolerance, MAX_ITERATIONS, sums)

    slices = np.array_split(np.arange(batch), -(-batch * chain.cells // _CELLS_AT_ONCE))
    found = list(thread_map(fit_rows, slices))
    return Maxima(
        np.concatenate([each.values for each in found]),
        np.concatenate([each.log_likelihood for each in found]),
        np.concatenate([each.converged for each in found]),
    )


def _allowed_start(totals: Floats, rates: Floats) -> Floats:
    """Return the rates, with those that lower made weaker if some total would be below 0."""
    raised, lowered = totals.clip(0) @ rates, -totals.clip(None, 0) @ rates
    if not (too_low := lowered > raised + 1e-9).any():
        return rates
    return (
        np.where(totals.min(axis=0) < 0, 0.9 * (raised[too_low] / lowered[too_low]).min(), 1)
        * rates
    )


class _TableLikelihood:
    """Equation 4 for the optimizer. The curvature is the information, from the Jacobian at the
    start; only a fit that is slow to converge has that renewed."""

    def __init__(
        self, chain: Chain, counts: Floats, index: Ints, jacobian: Floats, at_start: Floats | None
    ) -> None:
        self._chain, self._counts, self._index, self._jacobian = chain, counts, index, jacobian
        self._totals = chain.totals(counts)
        self._probabilities = np.empty(counts.shape)
        self._at_start, self._steps = at_start, -1
        self.sites: Floats = counts.sum(axis=1)

    def evaluate(self, rows: Ints, values: Floats) -> tuple[Floats, Floats]:
        counts = self._counts[rows]
        if self._steps < 0 and self._at_start is not None:
            probabilities = self._at_start
            gradient = (self._jacobian @ (counts / probabilities)[:, :, None])[:, :, 0]
        else:
            probabilities, gradient = self._chain.score(self._index[rows], values, counts)
        self._probabilities[rows] = probabilities
        self._steps += 1
        return (counts * np.log(probabilities)).sum(axis=1), gradient

    def curvature(self, rows: Ints, values: Floats, step: Floats, change: Floats) -> Floats:
        if self._steps > _STEPS_ON_FIRST_JACOBIAN and self._steps % 2:
            self._jacobian[rows] = self._chain.jacobian(self._index[rows], values)[1]
        counts, probabilities = self._counts[rows], self._probabilities[rows]
        # Fisher's weights are the surer far from the maximum, the observed ones the faster near it.
        fisher = fisher_weights(counts, self._totals[rows], probabilities)
        squared_sds = np.abs((step * change).sum(axis=1, keepdims=True))
        near = (squared_sds > 0) & (squared_sds < 6 * values.shape[1])
        weights = np.where(near, counts / probabilities**2 + 1e-3 * fisher, fisher)
        # The information leaves out second derivatives, which matter near saturation.
        return bfgs_update(information(self._jacobian[rows], weights), step, change * near)


def exposure(chain: Chain, counts: Floats, index: Ints) -> Floats:
    """Return for each parameter the ancestral sites on which it acts."""
    used, places = distinct_parameters(index)
    sites = chain.totals(counts) @ chain.acts(used).T
    return np.take_along_axis(
        sites, np.broadcast_to(places, (*sites.shape[:-1], index.shape[-1])), -1
    )


def fisher_weights(counts: Floats, totals: Floats, probabilities: Floats) -> Floats:
    """Return N/p for each cell, kept finite for an empty one that a rate of 0 makes impossible."""
    least = np.where(counts > 0, 0, 1 / np.maximum(totals, 1))
    return totals / np.maximum(probabilities, least)


def information(jacobian: Floats, weights: Floats) -> Floats:
    """Return Σ weight · J Jᵀ over the cells."""
    return (jacobian * weights[..., None, :]) @ jacobian.swapaxes(-1, -2)


def inverse(matrix: Floats, free: Bools) -> Floats:
    """Return the inverse of an information matrix in its free parameters, and 0 in the others."""
    diagonal = np.diagonal(matrix, axis1=-2, axis2=-1)
    scale = free / np.sqrt(np.maximum(diagonal, 1e-100))
    outer = scale[..., :, None] * scale[..., None, :]
    ridge = np.eye(matrix.shape[-1]) * np.where(free, 1e-12, 1)[..., None]
    result: Floats = np.linalg.inv(matrix * outer + ridge) * outer
    return result


def direct_effects(chain: Chain, counts: Floats, index: Ints) -> Floats:
    """Return `chain.acts` for the cells whose context is present."""
    return chain.acts(index)[:, chain.totals(counts) > 0]


def _aliased(chain: Chain, counts: Floats, index: Ints) -> Bools:
    """Return the parameters that act on no site, or on just the same sites as a sum of others.

    Such a rate still has a faint effect, through contexts that arise on the way and through the
    ends of the window. An estimate that rests on this alone means nothing.
    """
    design = direct_effects(chain, counts, index)
    values, vectors = np.linalg.eigh(design @ design.T)
    involved: Bools = (np.abs(vectors[:, values < 1e-8]) > 1e-6).any(axis=1)
    return involved


def _observed_frequencies(chain: Chain, counts: Floats, index: Ints) -> Floats:
    """Return a start: the share of sites with each single-base change, and no neighbor process."""
    changes = counts @ chain.acts(index).T
    return (index < chain.singles) * changes / np.maximum(exposure(chain, counts, index), 1)
