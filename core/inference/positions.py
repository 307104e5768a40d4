"""What the copies of one ancestor show along its positions."""

import numpy as np

from dinucfit.core.inference.fit import Fit
from dinucfit.core.inference.sites import GroupedSites
from dinucfit.core.result.base import Notice
from dinucfit.core.result.models import Model, Profile

# Below this many positions the ratio is itself too noisy to report.
_FEWEST_POSITIONS = 30
_ALARMING_RATIO = 2.0


def describe_profile(fit: Fit, sites: GroupedSites) -> Profile:
    chain = fit.chain
    states = np.arange(chain.states)
    unchanged = chain.cell_of[states, chain.middle][np.arange(chain.cells) % chain.states]
    return Profile(
        position=sites.labels.tolist(),
        coverage=sites.add(sites.count).astype(int).tolist(),
        observed=sites.totals(1.0 * (unchanged != np.arange(chain.cells))).astype(int).tolist(),
        expected=sites.totals(1 - fit.probabilities[unchanged]).clip(0).round(3).tolist(),
    )


def add_sd_ratios(model: Model, fit: Fit, sites: GroupedSites) -> None:
    """Set each rate's SD by position over its SD by site, from every site's influence on it."""
    if len(sites.labels) < _FEWEST_POSITIONS or not fit.reliable:
        return
    for rate, influence in zip(model.rates, fit.influence, strict=True):
        if rate.status == "ok":
            by_site = fit.counts @ influence**2
            by_position = sites.totals(influence).var() * len(sites.labels)
            rate.position_sd_ratio = float(np.sqrt(by_position / by_site))


def sd_ratio_notices(model: Model, positions: int) -> list[Notice]:
    ratios = [rate.position_sd_ratio for rate in model.rates if rate.position_sd_ratio]
    if not ratios or max(ratios) < _ALARMING_RATIO:
        return []
    message = (
        f"All copies share {positions:,} ancestor positions, and these differ more than the model "
        f"allows. Errors by position are {min(ratios):.1f} to {max(ratios):.1f} times those by "
        "site. To speak of the genome and not of this one sequence, set resample to position."
    )
    return [Notice(code="errors_too_narrow", message=message, remedy={"resample": "position"})]
