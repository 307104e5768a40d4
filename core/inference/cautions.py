"""Errors and warnings for data that cannot support a fit, or some of its numbers."""

from collections.abc import Iterable

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.errors import InputError
from dinucfit.core.inference.fit import Fit
from dinucfit.core.inference.selection import Selection
from dinucfit.core.result.base import Notice
from dinucfit.core.result.models import Model

FEWEST_SITES = 20
_FEW_SITES = 1000
_FEW_CHANGES = 10
_FEWEST_UNITS, _FEW_UNITS = 5, 30
_FEW_REPLICATES = 100

_STATUS_TEXTS = {
    "unidentifiable": "No value can be given for {}: the ancestor lacks the context, or other "
    "processes of the model act on just the same sites. Add more varied sequence, or include "
    "fewer processes.",
    "saturated": "No value can be given for {}: so many sites have changed that any higher rate "
    "fits as well. Check that the rows are aligned, and use younger or more sequence.",
    "not_converged": "No value can be given for {}: the fit did not converge. Add more sequence, "
    "or fit fewer processes.",
    "at_zero": "The estimate is 0, the lowest possible, for {}. That does not show that the "
    "process is absent: quote the upper end of its 95% interval.",
}


def refuse_uninformative(table: Floats, width: int, file: str) -> None:
    sites = int(table.sum())
    if sites < FEWEST_SITES:
        raise InputError(
            f"Only {sites} sites can be used, and a fit needs at least {FEWEST_SITES}. A site "
            f"needs {width} columns in a row with A, C, G or T in both sequences. Give more "
            "aligned sequence, ideally 10,000 sites or more.",
            code="too_little_data",
            file=file,
        )
    middle = np.arange(len(table)) // 4 ** (width // 2) % 4
    if table[np.arange(len(table)), middle].sum() == sites:
        raise InputError(
            f"Ancestor and daughter are identical at all {sites:,} sites, so there is no "
            "substitution to measure. Check that the same sequence was not given twice.",
            code="identical_sequences",
            file=file,
        )


def unit_notices(units: int, resample: str) -> list[Notice]:
    text = f"Resampling by {resample} has only {units} units to draw from."
    if units < _FEWEST_UNITS:
        raise InputError(f"{text} Set resample to site, or add data.", code="too_few_units")
    if units >= _FEW_UNITS:
        return []
    message = f"{text} The errors are rough and probably too narrow."
    return [Notice(code="few_units", message=message, remedy={"resample": "site"})]


def data_notices(fit: Fit, triplets: Floats) -> list[Notice]:
    notices = []
    if (sites := int(triplets.sum())) < _FEW_SITES:
        message = (
            f"There are only {sites} sites. The rates and their errors are rough, and only a "
            "very strong neighbor process could be found. Add more sequence."
        )
        notices.append(Notice(code="little_data", message=message))
    changes = fit.chain.direct[fit.index] @ fit.counts
    thin = (changes < _FEW_CHANGES) & (np.array(fit.status) == "ok")
    if thin.any():
        labels = _listed(p.label for p, few in zip(fit.parameters, thin, strict=True) if few)
        message = (
            f"Fewer than {_FEW_CHANGES} substitutions were seen for {labels}. On so few, the "
            "bootstrap's interval is too narrow at its upper end. Add more sequence."
        )
        notices.append(Notice(code="few_substitutions", message=message))
    present = fit.chain.direct @ fit.chain.totals(fit.counts) > 0
    untested = [p for p, seen in zip(fit.chain.parameters, present, strict=True) if not seen]
    if untested := [p for p in untested if p.has_neighbor]:
        contexts = _listed("p".join(member.before) for p in untested for member in p.members)
        message = (
            f"The ancestor has no site for {len(untested)} neighbor processes, which start from "
            f"{contexts}. They were not tested. Such contexts still arise by mutation, so a fast "
            "process among them, as CpG in vertebrates, distorts the other rates beyond their "
            "errors and can imitate other processes. Use an ancestor that has these contexts."
        )
        notices.append(Notice(code="absent_contexts", message=message))
    return notices


def selection_notices(selection: Selection) -> list[Notice]:
    candidates = selection.fits[0].chain.parameters
    unsettled = _listed(
        candidates[i].label
        for contest in selection.contests
        for i in contest.index[~contest.maxima.converged, -1]
    )
    if not unsettled:
        return []
    message = (
        f"The refit with {unsettled} did not converge, so its −2 log λ is only a lower limit. "
        "Add more sequence, or fit fewer processes."
    )
    return [Notice(code="candidate_not_converged", message=message)]


def model_notices(models: list[Model], bootstrap: int) -> list[Notice]:
    """The reason for every null in the table."""
    rates = [rate for model in models for rate in model.rates]
    notices = [
        Notice(code=status, message=text.format(named))
        for status, text in _STATUS_TEXTS.items()
        if (named := _listed(rate.label for rate in rates if rate.status == status))
    ]
    if any(model.stationary_gc.estimate is None for model in models):
        message = (
            "The stationary GC content is left out where a rate is unknown, or where no change "
            "was seen from A or T to G or C, or the other way."
        )
        notices.append(Notice(code="no_stationary_gc", message=message))
    if any(model.cpg_ratio and model.cpg_ratio.estimate is None for model in models):
        message = "The CpG ratio is left out: a rate is unknown, or no transversion was seen."
        notices.append(Notice(code="no_cpg_ratio", message=message))
    if 0 < bootstrap < _FEW_REPLICATES:
        message = f"{bootstrap} replicates give only rough errors, and 95% intervals need more."
        notices.append(Notice(code="few_replicates", message=message, remedy={"bootstrap": 500}))
    if bootstrap and (named := _listed(_without_errors(models))):
        message = (
            f"No error can be given for {named}: in too many bootstrap replicates the value is "
            "saturated or cannot be estimated. Do not rely on it; add more sequence."
        )
        notices.append(Notice(code="no_errors", message=message))
    return notices


def _without_errors(models: list[Model]) -> Iterable[str]:
    for model in models:
        yield from (rate.label for rate in model.rates if rate.status == "ok" and not rate.ci95)
        for name, value in (
            ("the GC content", model.stationary_gc),
            ("the CpG ratio", model.cpg_ratio),
        ):
            if value and value.estimate is not None and not value.ci95:
                yield name


def _listed(names: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(names))
