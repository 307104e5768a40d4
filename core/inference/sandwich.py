"""The one way to an error besides the paper's bootstrap: the cluster-robust variance.

A site's *influence* u on a quantity is how far it moves the estimate. Independent sites give the
variance V = Σ u². Sites of one copy, one block or one ancestral position move together, so for
each such clustering the influences are summed within the clusters first (Liang and Zeger 1986):

    variance = V + Σ over the clusterings of max(0, Σ (a cluster's influence)² − V)

That is two-way clustering (Cameron, Gelbach and Miller 2011), with a floor at V. Three corrections
serve small samples: for a cluster's leverage, for the degrees of freedom, and for groups with few
clusters, which borrow from the other groups. docs/errors.md explains them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dinucfit.core.arrays import Bools, Floats, Ints
from dinucfit.core.inference.evidence import POSITION, Evidence

_MOST_LEVERAGE = 0.9
# A group with fewer degrees of freedom takes the missing ones from the other groups.
_ENOUGH_DEGREES = 20
# Two clusters of about one size have so many.
_FEWEST_DEGREES = 0.5
_TINY = 1e-150


class ClusterInfluences(NamedTuple):
    """How far each cluster of one clustering moves each quantity."""

    # [group, cluster, quantity]
    values: Floats
    # [group, quantity]: of the sum of their squares.
    degrees_of_freedom: Floats


@dataclass(frozen=True)
class Errors:
    """The uncertainty of some quantities in each of some groups."""

    # [group, quantity, quantity]: the covariance if sites were independent.
    by_site: Floats
    by_cluster: Mapping[str, ClusterInfluences]
    # The changes in each group. The more a cluster has, the more its own effect stands out.
    changes: Floats

    @property
    def site_variances(self) -> Floats:
        """[group, quantity]"""
        return np.maximum(np.diagonal(self.by_site, axis1=1, axis2=2), _TINY)

    def variances(self, *, as_weights: bool = False) -> tuple[Floats, Floats]:
        """Return the variances and their degrees of freedom, each as [group, quantity].

        The degrees of freedom are Satterthwaite's (1946), and infinite where no clustering adds to
        the variance by site. A variance that serves `as_weights` of a test takes nothing from a
        group with few clusters, whose chance would else weigh its own deviation.
        """
        by_site = self.site_variances
        factor, noise = np.ones_like(by_site), np.zeros_like(by_site)
        for values, degrees in self.by_cluster.values():
            trust = (degrees / _ENOUGH_DEGREES).clip(0, 1)
            trust = np.floor(trust) if as_weights else trust
            own, degrees = _moderate(
                (values**2).sum(axis=1) / by_site, degrees, trust, self.changes
            )
            excess = (own - 1).clip(0)
            factor += excess
            noise += own * excess / degrees
        degrees = np.divide(factor**2, noise, out=np.full_like(noise, np.inf), where=noise > 0)
        return by_site * factor, degrees

    def select(self, groups: Ints | Bools | slice, quantities: Sequence[int]) -> "Errors":
        """Return the errors of some quantities in some groups."""
        by_cluster = {
            name: ClusterInfluences(values[groups][..., quantities], degrees[groups][:, quantities])
            for name, (values, degrees) in self.by_cluster.items()
        }
        by_site = self.by_site[groups][:, quantities][:, :, quantities]
        return Errors(by_site, by_cluster, self.changes[groups])

    def transform(self, matrices: Floats) -> "Errors":
        """Return the errors of linear combinations, which are given as [group, new, old quantity].

        Each has the degrees of freedom of the old quantity that adds most to its variance.
        """
        leading = (matrices**2 * self.site_variances[:, None]).argmax(axis=2)
        by_cluster = {
            name: ClusterInfluences(values @ matrices.mT, np.take_along_axis(degrees, leading, 1))
            for name, (values, degrees) in self.by_cluster.items()
        }
        return Errors(matrices @ self.by_site @ matrices.mT, by_cluster, self.changes)

    def ignoring(self, unknown: Bools) -> "Errors":
        """Return errors in which the unknown estimates, [group, quantity], inform no others."""
        by_cluster = {
            name: ClusterInfluences(np.where(unknown[:, None], 0, values), degrees * ~unknown)
            for name, (values, degrees) in self.by_cluster.items()
        }
        return replace(self, by_cluster=by_cluster)

    @classmethod
    def concatenate(cls, several: Sequence["Errors"]) -> "Errors":
        """Return the errors of all the groups. They must have the same clusterings."""
        by_cluster = {}
        for name in several[0].by_cluster:
            values, degrees = zip(*(each.by_cluster[name] for each in several), strict=True)
            most = max(each.shape[1] for each in values)
            padded = [np.pad(each, ((0, 0), (0, most - each.shape[1]), (0, 0))) for each in values]
            by_cluster[name] = ClusterInfluences(np.concatenate(padded), np.concatenate(degrees))
        return cls(
            np.concatenate([each.by_site for each in several]),
            by_cluster,
            np.concatenate([each.changes for each in several]),
        )


def sandwich(
    evidence: Evidence,
    influence: Floats,
    expected: Floats,
    through_age: Floats | None = None,
    *,
    jackknife: bool = False,
) -> Errors:
    """Return the errors of quantities from the influence of one more site in each cell.

    `influence` is [group, quantity, cell], and `expected` has the counts that give the variance by
    site, as [group, cell]. `through_age` is laid out like `influence`. It is what a site adds by
    moving the mean age, which copies and blocks do but positions do not.

    A cluster's *leverage* h is its share of the variance by site. It has pulled the fit toward
    itself by that much, which dividing by √(1 − h) makes up for. With `jackknife` the divisor is
    1 − h, which errs on the safe side, as a test in the far tail must (MacKinnon and White 1985).
    """
    chain = evidence.chain
    by_site = (influence * expected[:, None]) @ influence.mT
    changes = evidence.counts @ chain.direct[: chain.singles].sum(axis=0)
    by_cluster = {}
    if evidence.clusterings:
        probabilities = expected / np.maximum(chain.totals(evidence.counts), 1e-9)
        # What one site in each cell's context adds to the variance by site.
        site_variances = chain.totals(influence**2 * probabilities[:, None])
    for name, tables in evidence.clusterings.items():
        own = influence if through_age is None or name == POSITION else influence + through_age
        sums = tables @ own.mT
        leverage = (tables @ site_variances.mT).clip(0)
        leverage /= np.maximum(leverage.sum(axis=1, keepdims=True), _TINY)
        sums -= leverage * sums.sum(axis=1, keepdims=True)
        sums /= (1 - leverage.clip(0, _MOST_LEVERAGE)) ** (1 if jackknife else 0.5)
        concentration = (leverage**2).sum(axis=1)
        degrees = np.where(concentration > 0, 1 / np.maximum(concentration, _TINY) - 1, 0)
        by_cluster[name] = ClusterInfluences(sums, degrees * (degrees > 1e-6))
    return Errors(by_site, by_cluster, changes)


def _moderate(
    factors: Floats, degrees: Floats, trust: Floats, changes: Floats
) -> tuple[Floats, Floats]:
    """Return each group's variance factor, drawn toward that of all groups, and its new degrees of
    freedom. A group's own factor has the weight `trust`. The idea is that of Smyth (2004).

    A factor is the variance by cluster over that by site. Its excess over 1 tends to grow with the
    changes in a cluster, so the common factor follows the likeliest power of these.
    """
    weights = degrees.clip(0, 1)
    weights = weights / np.maximum(weights.sum(axis=0), _TINY)
    pooled_degrees = 1 / np.maximum((weights**2 / degrees.clip(_TINY)).sum(axis=0), _TINY)
    is_measured = weights.any(axis=0) & (pooled_degrees >= _FEWEST_DEGREES)
    excess = ((weights * factors).sum(axis=0) - 1).clip(0)

    trends = ((changes[:, None] + 1) / (degrees + 1)) ** np.linspace(0, 1, 5)[:, None, None]
    trends /= np.maximum((weights * trends).sum(axis=1, keepdims=True), _TINY)
    common = 1 + excess * trends
    misfits = ((factors / common + np.log(common)) * degrees).sum(axis=1)
    likeliest = np.take_along_axis(common, misfits.argmin(axis=0)[None, None], axis=0)[0]

    moderated = np.where(is_measured, trust * factors + (1 - trust) * likeliest, 1)
    return moderated, 1 / (trust**2 / degrees.clip(_TINY) + (1 - trust**2) / pooled_degrees)
