"""One model fitted to one table, with what is known about how well the data determine it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.inference.optimizer import (
    MAX_RATE,
    exposure,
    fisher_weights,
    information,
    maximize,
)
from dinucfit.core.model.chain import Chain
from dinucfit.core.model.generators import generators
from dinucfit.core.processes import Parameter
from dinucfit.core.result.models import Status

# Reported fits go further than the many that are only compared or summarized.
FINE_TOLERANCE = 1e-13


@dataclass(frozen=True)
class Fit:
    chain: Chain
    counts: Floats
    index: Ints
    rates: Floats
    converged: bool
    probabilities: Floats
    jacobian: Floats

    @property
    def parameters(self) -> list[Parameter]:
        return [self.chain.parameters[i] for i in self.index]

    @cached_property
    def log_likelihood(self) -> float:
        return float(self.counts @ np.log(self.probabilities))

    @cached_property
    def information(self) -> Floats:
        weights = fisher_weights(self.counts, self.chain.totals(self.counts), self.probabilities)
        return information(self.jacobian, weights)

    @cached_property
    def exposed(self) -> Bools:
        return exposure(self.chain, self.counts, self.index) > 0

    @cached_property
    def covariance(self) -> Floats:
        """Asymptotic, for independent sites."""
        return inverse(self.information, self.exposed)

    @cached_property
    def influence(self) -> Floats:
        """[rate, cell]: how far one more site in that cell would move the estimate."""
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
        single = np.tensordot(self.rates, generators(self.chain.symmetric, 1)[self.index], axes=1)
        memory = np.exp(np.linalg.eigvals(single).real.min())
        return bool(memory < min(3 / np.sqrt(self.counts.sum()), 0.3))

    @property
    def reliable(self) -> bool:
        return self.converged and not self.saturated

    @cached_property
    def status(self) -> list[Status]:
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


def fit_models(chain: Chain, counts: Floats, index: Ints, start: Floats | None = None) -> list[Fit]:
    """One model, fitted to each row of `counts`."""
    if start is None:
        start = _observed_frequencies(chain, counts, index)
    found = maximize(chain, counts, index, start, tolerance=FINE_TOLERANCE)
    derivatives = chain.jacobian(np.broadcast_to(index, found.rates.shape), found.rates)
    return [
        Fit(chain, table, index, rates, bool(converged), probabilities, jacobian)
        for table, rates, converged, probabilities, jacobian in zip(
            counts, found.rates, found.converged, *derivatives, strict=True
        )
    ]


def fit_model(chain: Chain, counts: Floats, index: Ints, start: Floats | None = None) -> Fit:
    return fit_models(chain, counts[None], index, start)[0]


def direct_effects(chain: Chain, counts: Floats) -> Floats:
    """`chain.direct` for the cells whose context is present."""
    return chain.direct[:, chain.totals(counts) > 0]


def _aliased(chain: Chain, counts: Floats, index: Ints) -> Bools:
    """The parameters that act on no site, or on just the same sites as a sum of others.

    Such a rate still has a faint effect, through contexts that arise on the way and through the
    ends of the window. An estimate that rests on this alone means nothing.
    """
    design = direct_effects(chain, counts)[index]
    values, vectors = np.linalg.eigh(design @ design.T)
    involved: Bools = (np.abs(vectors[:, values < 1e-8]) > 1e-6).any(axis=1)
    return involved


def inverse(matrix: Floats, free: Bools) -> Floats:
    """The inverse of an information matrix in its free parameters, and zero in the others."""
    diagonal = np.diagonal(matrix, axis1=-2, axis2=-1)
    scale = free / np.sqrt(np.maximum(diagonal, 1e-100))
    outer = scale[..., :, None] * scale[..., None, :]
    ridge = np.eye(matrix.shape[-1]) * np.where(free, 1e-12, 1)[..., None]
    result: Floats = np.linalg.inv(matrix * outer + ridge) * outer
    return result


def _observed_frequencies(chain: Chain, counts: Floats, index: Ints) -> Floats:
    """A start: the share of sites that show each single-base change, and no neighbor process."""
    changes = counts @ chain.direct[index].T
    return (index < chain.singles) * changes / np.maximum(exposure(chain, counts, index), 1)
