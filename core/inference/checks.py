"""Errors and warnings: data that cannot support a number, and assumptions that do not hold."""

from collections.abc import Iterable

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.counts import FIVEMERS, triplet_table
from dinucfit.core.errors import InputError
from dinucfit.core.inference.fit import Fit, fit_model, maximize_rates
from dinucfit.core.inference.selection import Selection, log10_p_value
from dinucfit.core.model.chain import chain_for
from dinucfit.core.processes import parameter_index
from dinucfit.core.result.base import Notice
from dinucfit.core.result.document import Model, SymmetryTest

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

# With enough data any difference is significant. A warning needs one that is also large.
_ALARMING_SDS = 4.0
_ALARMING_RATIO = 1.2

# An artifact below this moves the root of the statistic by less than its own SD.
_NEGLIGIBLE_STATISTIC = 1.0
# The artifact comes out too small, because it is predicted from biased rates and a context that
# is itself cut off.
_MARGIN = 1.5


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
    if not has_changes(table, width):
        raise InputError(
            f"Ancestor and daughter are identical at all {sites:,} sites, so there is no "
            "substitution to measure. Check that the same sequence was not given twice.",
            code="identical_sequences",
            file=file,
        )


def has_changes(table: Floats, width: int) -> bool:
    states = np.arange(len(table))
    return bool(table[states, states // 4 ** (width // 2) % 4].sum() < table.sum())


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
        for step in selection.steps
        for i in step.index[~step.maxima.converged, -1]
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


def check_symmetry(
    fit: Fit, model: Model, table: Floats
) -> tuple[SymmetryTest | None, list[Notice]]:
    """The likelihood-ratio test of one rate for both strands against a rate for each.

    It has a degree of freedom for each pair of a process and its reverse complement.
    """
    if not fit.reliable:
        return None, []
    shared, separate = (chain_for(symmetric, fit.chain.width) for symmetric in (True, False))
    pairs = np.array([*dict.fromkeys(parameter_index(p.id, True) for p in fit.parameters)])
    null = fit if fit.chain.symmetric else fit_model(shared, shared.fold(table), pairs)
    members = [parameter_index(m.id, False) for p in null.parameters for m in p.members]
    split = fit_model(separate, separate.fold(table), np.array(members), null.rates.repeat(2))
    if not (null.reliable and split.reliable) or "unidentifiable" in split.status:
        return None, []
    statistic = max(0.0, 2 * (split.log_likelihood - null.log_likelihood))
    test = SymmetryTest(
        lrt=statistic, degrees_of_freedom=len(pairs), log10_p=log10_p_value(statistic, len(pairs))
    )
    return test, _strand_notices(split, model) if fit.chain.symmetric else []


def _strand_notices(split: Fit, model: Model) -> list[Notice]:
    differing = []
    contrasts = np.kron(np.eye(len(model.rates)), [1, -1])
    for rate, pair, contrast in zip(
        model.rates, split.rates.reshape(-1, 2), contrasts, strict=True
    ):
        # In a repeat the strands differ by the habits of its positions alone.
        sd = np.sqrt(contrast @ split.covariance @ contrast) * max(rate.position_sd_ratio or 1, 1)
        if np.ptp(pair) > _ALARMING_SDS * sd and pair.max() > _ALARMING_RATIO * pair.min():
            differing.append(f"{rate.label} ({pair[0]:.3g} and {pair[1]:.3g})")
    if not differing:
        return []
    message = (
        f"The two strands differ in {', '.join(differing)}. The table gives one rate for both. "
        "Turn symmetric off to measure each."
    )
    return [Notice(code="strands_differ", message=message, remedy={"symmetric": False})]


def approximation_notices(
    selection: Selection, models: list[Model], table: Ints, threshold: float, advice: str = ""
) -> list[Notice]:
    """How far a fit to the site table is misled by cutting the context off at 3 bases, or at 5.

    The fitted model, run on a wider context, gives the table to expect if that model were the
    truth. Whatever a fit then finds in that table beyond the model is the approximation's doing.
    `advice` replaces the usual remedy.
    """
    width = selection.fits[0].chain.width
    composition = _wider_composition(table, width)
    word, remedy = "triplet" if width == 3 else "fivemer", None
    name = "triplet" if width == 3 else "5-mer"
    if width == 5:
        advice = "No wider context is available; allow for it when you quote the result."
    elif not advice and table[:FIVEMERS].any():
        advice, remedy = "Set context to 5.", {"context": 5}
    advice = advice or "Analyze the alignments, not their triplet counts, with context 5."
    found: list[tuple[str, str, list[str]]] = []
    worst_bias, bias_text = 1.0, ""
    for k, (fit, model) in enumerate(zip(selection.fits, models, strict=True)):
        if not fit.reliable or len(fit.index) == fit.chain.singles:
            continue
        expected = _expected_counts(fit, composition)
        own = maximize_rates(fit.chain, expected, fit.index, fit.rates)
        for rate, bias, sd in zip(model.rates, own.values[0] - fit.rates, fit.sd, strict=True):
            if rate.status == "ok" and (size := abs(bias) / (rate.sd or sd)) > worst_bias:
                worst_bias = size
                bias_text = (
                    f"In the {len(fit.index)} parameter model the {name} approximation shifts "
                    f"{rate.label} by about {bias:+.2g}, which is {size:.1f} times its SD."
                )
        if k + 1 < len(models):
            child, lrt = selection.fits[k + 1], models[k + 1].lrt or 0
            wider = maximize_rates(fit.chain, expected, child.index, np.append(own.values[0], 0))
            artifact = 2 * (wider.log_likelihood[0] - own.log_likelihood[0])
            # Without the process, the root of the statistic is the artifact's root plus noise.
            explained = _MARGIN * max(artifact, 0) ** 0.5 + threshold**0.5
            if artifact > _NEGLIGIBLE_STATISTIC and lrt**0.5 <= explained:
                text = (
                    f"{child.parameters[-1].label} may not be real. Its −2 log λ is {lrt:,.0f}, "
                    f"and the {name} approximation alone would give about {artifact:,.0f}."
                )
                found.append((f"{word}_artifact", text, [child.parameters[-1].id]))
    if bias_text:
        found.append((f"{word}_bias", bias_text, []))
    return [
        Notice(code=code, message=f"{text} {advice}", processes=ids, remedy=remedy)
        for code, text, ids in found
    ]


def _expected_counts(fit: Fit, composition: Floats) -> Floats:
    wide = chain_for(fit.chain.symmetric, fit.chain.width + 2)
    probabilities = wide.probabilities(fit.index[None], fit.rates[None])[0]
    table = composition[:, None] * probabilities[wide.cell_of]
    return fit.chain.fold(table.reshape(4, -1, 4, 4).sum(axis=(0, 2)))


def _wider_composition(table: Ints, width: int) -> Floats:
    """Sites by the ancestral word that is one base longer at each end."""
    fivemers, rest = table[:FIVEMERS].sum(axis=1), table[FIVEMERS:].sum(axis=1)
    if width == 5:
        return _with_flanks(fivemers, fivemers)
    composition: Floats = fivemers + _with_flanks(rest, triplet_table(table).sum(axis=1))
    return composition


def _with_flanks(sites: Ints, frequencies: Ints) -> Floats:
    """Flanks that were not counted are taken to follow the frequencies of the words."""
    left, right = (frequencies + 1e-9).reshape(4, -1), (frequencies + 1e-9).reshape(-1, 4)
    before = (left / left.sum(axis=0)).repeat(4, axis=1)
    after = np.tile(right / right.sum(axis=1, keepdims=True), (4, 1))
    flanked: Floats = (before[:, :, None] * (sites[:, None] * after)).ravel()
    return flanked
