"""What the copies of one ancestor show along its positions."""

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.counts import Groups
from dinucfit.core.inference.estimates import NestedModels
from dinucfit.core.inference.fit import Fit
from dinucfit.core.inference.sites import group_sites, group_sums
from dinucfit.core.result.document import Model, Profile

# Below this many positions the ratio of the SDs is itself too noisy to report.
_FEWEST_POSITIONS = 30


def describe_profile(table: NestedModels, quoted: int, by_position: Groups) -> Profile | None:
    """Return the changes along the ancestor, beside those that the last model and the quoted one
    expect. It is None if the fit is not reliable."""
    last = table.fits[-1]
    if not last.reliable:
        return None
    positions, sites = group_sites(last.chain, by_position)
    profile = _under_model(last, positions, sites)
    if table.fits[quoted] is not last:
        profile.expected_quoted = _under_model(table.fits[quoted], positions, sites).expected
    return profile


def add_sd_ratios(table: NestedModels, by_position: Groups) -> None:
    """Set each rate's SD under the paper's bootstrap by position over that by site.

    Both are linearized. With u the influence of a site on the rate, the variance by site is Σ u²,
    and that over n positions is n Var(Σ u within a position).
    """
    positions, sites = group_sites(table.fits[0].chain, by_position)
    for model, fit in zip(table.models, table.fits, strict=True):
        if len(positions) >= _FEWEST_POSITIONS and fit.reliable:
            _add_sd_ratios(model, fit, sites)


def _add_sd_ratios(model: Model, fit: Fit, sites: Groups) -> None:
    for rate, influence in zip(model.rates, fit.influence, strict=True):
        if rate.status == "ok":
            by_position = group_sums(sites, influence)
            variance = by_position.var() * len(by_position)
            rate.position_sd_ratio = float(np.sqrt(variance / (fit.counts @ influence**2)))


def _under_model(fit: Fit, positions: Ints, sites: Groups) -> Profile:
    chain = fit.chain
    states = np.arange(chain.states)
    unchanged = chain.cell_of[states, chain.middle][np.arange(chain.cells) % chain.states]
    is_change = 1.0 * (unchanged != np.arange(chain.cells))
    return Profile(
        position=positions.tolist(),
        coverage=group_sums(sites, np.ones(chain.cells)).astype(int).tolist(),
        observed=group_sums(sites, is_change).astype(int).tolist(),
        expected=group_sums(sites, 1 - fit.probabilities[unchanged]).clip(0).round(3).tolist(),
    )
