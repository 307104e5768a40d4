"""All that fitting knows of the data, whatever the input and the method.

A method turns counts into `Evidence`, and that is the only place where methods differ. Selection,
errors, groups and checks are then the same for all. There are three ways to prepare it:

| `Dataset` | The counts are | Clustered by |
|---|---|---|
| `inference.observed.Observed` | as they were observed | nothing; in groups, block and position |
| `robust.dataset.Aged` | spread over classes of age | copy or block, and position |
| `phylo.dataset.Inferred` | expected under the inferred ancestors | block |
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.counts import Groups
from dinucfit.core.inference.fit import Fit
from dinucfit.core.model.chain import Chain

# The clustering that cuts across copies, blocks and groups: by position on the ancestor.
POSITION = "position"
# A process that acts on fewer positions cannot be told from the effects of these positions. A motif
# needs more, since among so many candidates some fit any few positions.
FEWEST_POSITIONS, FEWEST_MOTIF_POSITIONS = 3, 10


@dataclass(frozen=True)
class Evidence:
    """The counts of one or more groups of sites, and the chain whose likelihood they have.

    The whole input is one group. A *clustering* divides the sites into clusters, such as copies,
    that are independent of one another although the sites within one are not.
    """

    chain: Chain
    # [group, cell]
    counts: Floats
    # By `copy`, `block` or `position`: the counts as [group, cluster, cell]. Empty clusters fill
    # up the groups that have fewer.
    clusterings: Mapping[str, Floats] = field(default_factory=dict)
    # The counts are whole numbers of sites, so the paper's bootstrap and the deviance apply.
    is_observed: bool = False
    # What the paper's bootstrap draws, if not sites.
    units: Groups | None = None
    # The copies stand for a family, so their mean age is uncertain. The regions of a long pair
    # are that pair's own, and the rates are those at its mean speed.
    ages_are_sampled: bool = True
    # False if the counts are of two copies, and so cannot show a stationary state.
    is_directed: bool = True

    @classmethod
    def of_clusters(
        cls, chain: Chain, clusterings: Mapping[str, Floats], *, ages_are_sampled: bool = True
    ) -> "Evidence":
        """Return the evidence whose counts are the sum over the clusters."""
        counts = next(iter(clusterings.values())).sum(axis=1)
        return cls(chain, counts, clusterings, ages_are_sampled=ages_are_sampled)

    def of_group(self, group: int) -> "Evidence":
        """Return the evidence of one of the groups."""
        own = slice(group, group + 1)
        clusterings = {name: tables[own] for name, tables in self.clusterings.items()}
        return replace(self, counts=self.counts[own], clusterings=clusterings)

    @cached_property
    def sites(self) -> Floats:
        """The sites of each group, or 1 if it has none."""
        sites: Floats = self.counts.sum(axis=1)
        return sites.clip(1)

    @cached_property
    def sites_by_age(self) -> Floats:
        """The share of each group's sites in each class of age, as [group, class]."""
        shares: Floats = self.chain.by_age(self.counts).sum(axis=1) / self.sites[:, None]
        return shares

    @cached_property
    def mean_ages(self) -> Floats:
        """Of each group, on the chain's scale. Rates are reported at this age."""
        if len(self.chain.ages) == 1:
            return np.full(len(self.counts), self.chain.ages[0])
        return np.where(self.counts.any(axis=1), self.sites_by_age @ self.chain.ages, 1)

    @cached_property
    def age_cvs(self) -> Floats:
        """The SD of the ages over their mean, in each group."""
        deviations = self.chain.ages / self.mean_ages[:, None] - 1
        variances: Floats = np.vecdot(self.sites_by_age, deviations**2)
        return np.sqrt(variances)

    def at_mean_age(self, fit: Fit, group: int = 0) -> Fit:
        """Return a group's fit as it shows in the table of all its ages together."""
        chain, age = self.chain, self.mean_ages[group]
        if not chain.is_aged:
            return fit
        sites = chain.by_age(chain.totals(fit.counts)) + 1e-9
        weights = sites / sites.sum(axis=1, keepdims=True)
        return Fit(
            chain.plain,
            chain.by_age(fit.counts).sum(axis=1).round(),
            fit.index,
            fit.rates * age,
            fit.converged,
            np.vecdot(chain.by_age(fit.probabilities), weights),
            np.vecdot(chain.by_age(fit.jacobian), weights) / age,
        )


def arrange_by_group(tables: Floats, groups: Ints) -> Floats:
    """Return [group, cluster, cell] from [cluster, cell] and the clusters' groups, in order."""
    _, group = np.unique(groups, return_inverse=True)
    rank = np.arange(len(group)) - np.searchsorted(group, group)
    arranged = np.zeros((group[-1] + 1, rank.max() + 1, tables.shape[1]))
    arranged[group, rank] = tables
    return arranged
