"""How a result's standard deviations and intervals were made, in words."""

from collections.abc import Iterable

from dinucfit.core.report.formatting import fixed, listed
from dinucfit.core.result.document import Result

_UNITS = {
    "site": "sites",
    "copy": "copies",
    "position": "positions",
    "block": "blocks",
    "family": "families",
}
_RESAMPLED = {"site": "sites", "copy": "whole copies", "position": "ancestor positions"}


def is_sandwich(result: Result) -> bool:
    return bool(result.error_method and result.error_method.name == "sandwich")


def has_errors(result: Result) -> bool:
    return is_sandwich(result) or result.options.bootstrap > 0


def cluster_names(clusters: Iterable[str]) -> str:
    """Return the units that are taken as independent, such as "copies and positions"."""
    return listed([_UNITS.get(name, name) for name in clusters])


def independent_units(result: Result) -> str:
    """Return the clusters of the tests and the errors, or nothing where those are single sites."""
    if result.error_method:
        return cluster_names(each for each in result.error_method.clusters if each != "site")
    applied = result.robust.applied if result.robust else []
    return cluster_names(each for each in ("copy", "position", "block") if f"by_{each}" in applied)


def error_source(result: Result) -> str:
    """Return what the standard deviations are from, to follow the words "± is from"."""
    number, units = fixed(result.options.bootstrap), independent_units(result)
    if is_sandwich(result):
        return (
            f"the cluster-robust (sandwich) variance among {units}"
            if units
            else "the asymptotic variance by site"
        )
    # Only stored results of earlier releases have no sandwich with these methods.
    if result.infers_ancestor:
        return f"{number} bootstrap replicates, resampling contiguous blocks of the alignment"
    if result.robust:
        return f"{number} draws from the estimates' covariance, clustered by {units or 'sites'}"
    return f"{number} bootstrap replicates, resampling {_RESAMPLED[result.options.resample]}"


def error_methods(result: Result) -> str:
    """Return the sentence on the errors in the methods paragraph."""
    if not has_errors(result):
        return "No errors were estimated."
    if is_sandwich(result):
        return (
            f"Standard deviations come from {error_source(result)}, and 95% intervals from "
            "Student's t distribution."
        )
    return (
        f"Standard deviations and 95% intervals of each model come from {error_source(result)} "
        f"(seed {result.options.seed})."
    )
