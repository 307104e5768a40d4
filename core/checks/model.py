"""Checks on the model: its context, its strand symmetry, and how well it explains the counts."""

from dataclasses import replace

import numpy as np

from dinucfit.core.arrays import Bools, Floats
from dinucfit.core.checks.effects import shifts_to
from dinucfit.core.checks.subject import (
    NO_NEIGHBOR_PROCESS,
    UNRELIABLE,
    Finding,
    Outcome,
    Subject,
    not_run,
)
from dinucfit.core.counts import FIVEMERS
from dinucfit.core.inference.estimates import by_triplet
from dinucfit.core.inference.evidence import POSITION, Evidence
from dinucfit.core.inference.fit import STATISTIC_TOLERANCE, Fit, fit_model, maximize_rates
from dinucfit.core.inference.quantities import STATIONARY_GC, influence_on_rates
from dinucfit.core.inference.sandwich import sandwich
from dinucfit.core.inference.significance import log10_p_value
from dinucfit.core.inference.sites import as_triplets
from dinucfit.core.model.chain import chain_for
from dinucfit.core.model.stationary import gc_content, stationary_dinucleotides
from dinucfit.core.processes import parameter_index
from dinucfit.core.result.base import Notice
from dinucfit.core.result.document import FitTest, SymmetryTest

# With enough data any difference is significant. A warning needs one that is also large.
_ALARMING_SDS, _ALARMING_RATIO = 4.0, 1.2
_LOG10_LEVEL_OF_FIT = -3
# A count is close to normal, and the deviance to χ², only if so many are expected.
_FEWEST_EXPECTED = 5
_FEWEST_DEGREES_OF_CELL, _FEWEST_DEGREES_OF_FIT = 2, 10
_MOST_CLUSTERS = 512
# So many candidates join the quoted model to show what its misfit does.
_FURTHER_PROCESSES = 8


def _approximation_notice(subject: Subject, kind: str, text: str) -> Notice:
    """Return the notice `triplet_KIND` or `fivemer_KIND`, with the advice that suits the input."""
    if subject.last_fit.chain.width == 5:
        advice = "No wider context is available; allow for it when you quote the result."
        return Notice(code=f"fivemer_{kind}", message=f"{text} {advice}")
    notice = Notice(code=f"triplet_{kind}", message=text)
    if subject.counts.trio or subject.counts.tree:
        notice.message += (
            " With an outgroup this cannot be removed; allow for it when you quote it."
        )
    elif subject.lineage.site_table[:FIVEMERS].any():
        notice.message += " Set context to 5."
        notice.remedy = {"context": 5}
    else:
        notice.message += " Analyze the alignments, not their triplet counts, with context 5."
    return notice


def _context_name(subject: Subject) -> str:
    return "triplet" if subject.last_fit.chain.width == 3 else "5-mer"


def check_artifacts(subject: Subject) -> Outcome:
    """Look for selected processes that cutting off the context could have made by itself."""
    if not subject.approximation.biases:
        return NO_NEIGHBOR_PROCESS if subject.last_fit.reliable else UNRELIABLE
    findings = []
    for k, statistic in subject.approximation.artifacts.items():
        process = subject.table.fits[k].parameters[-1]
        text = (
            f"{process.label} may not be real. Its −2 log λ is {subject.table.models[k].lrt:,.0f}, "
            f"and the {_context_name(subject)} approximation alone would give about "
            f"{statistic:,.0f}."
        )
        notice = _approximation_notice(subject, "artifact", text)
        notice.processes = [process.id]
        findings.append(Finding(notice, {process.id: 0}))
    return Outcome(findings)


def check_bias(subject: Subject) -> Outcome:
    """Look for a rate that cutting off the context shifts by more than its SD."""
    approximation = subject.approximation
    if not approximation.biases:
        return NO_NEIGHBOR_PROCESS if subject.last_fit.reliable else UNRELIABLE
    if not (worst := approximation.worst_bias):
        return Outcome()
    fit, quoted = subject.table.fits[worst.model], subject.quoted_fit
    bias = approximation.biases[worst.model][worst.rate] * fit.parameters[worst.rate].sign
    text = (
        f"In the {len(fit.index)} parameter model the {_context_name(subject)} approximation "
        f"shifts {fit.parameters[worst.rate].label} by about "
        f"{bias:+.2g}, which is "
        f"{worst.sds:.1f} times its SD."
    )
    shifts = shifts_to(quoted, quoted.rates - approximation.biases.get(subject.quoted, 0))
    return Outcome([Finding(_approximation_notice(subject, "bias", text), shifts)])


def check_strands(subject: Subject) -> Outcome:
    """Fit a rate for each strand, and look for a pair that differs by much and beyond chance.

    The fit takes sites as independent, so its errors are widened as much as the method's own are.
    For the paper's method it also makes the likelihood-ratio test, which has a degree of freedom
    for each pair of a process and its reverse complement.
    """
    fit, table = subject.last_fit, subject.lineage.table
    both_fitted = not_run("Each strand has rates of its own.")
    if not fit.reliable:
        return UNRELIABLE
    if not (fit.chain.symmetric or subject.is_observed):
        return both_fitted
    shared, separate = (fit.chain.resembling(symmetric=each) for each in (True, False))
    pairs = np.array(
        [*dict.fromkeys(parameter_index(p.id, True, lowers=p.lowers) for p in fit.parameters)]
    )
    null = fit if fit.chain.symmetric else fit_model(shared, shared.fold(table), pairs)
    members = [
        parameter_index(m, False, lowers=p.lowers) for p in null.parameters for m in p.members
    ]
    split = fit_model(separate, separate.fold(table), np.array(members), null.rates.repeat(2))
    if not (null.reliable and split.reliable) or "unidentifiable" in split.status:
        return not_run("The data do not determine a rate for each strand.")
    if subject.is_observed:
        statistic = max(0.0, 2 * (split.log_likelihood - null.log_likelihood))
        log10_p = log10_p_value(statistic, len(pairs))
        subject.symmetry_test = SymmetryTest(
            lrt=statistic, degrees_of_freedom=len(pairs), log10_p=log10_p
        )
    return Outcome(_differing_strands(subject, split)) if fit.chain.symmetric else both_fitted


def _differing_strands(subject: Subject, split: Fit) -> list[Finding]:
    rates, texts, shifts = subject.table.models[-1].rates, [], {}
    contrasts = np.kron(np.eye(len(rates)), [1, -1])
    for k, (rate, pair) in enumerate(zip(rates, split.rates.reshape(-1, 2), strict=True)):
        # In a repeat the strands differ by the effects of its positions alone.
        widening = rate.position_sd_ratio or 1
        if not subject.is_observed:
            widening = (rate.sd or np.inf) / max(subject.last_fit.sd[k], 1e-100)
        sd = np.sqrt(contrasts[k] @ split.covariance @ contrasts[k]) * max(widening, 1)
        if np.ptp(pair) > _ALARMING_SDS * sd and pair.max() > _ALARMING_RATIO * pair.min():
            first, second = pair * subject.last_fit.parameters[k].sign
            texts.append(f"{rate.label} ({first:z.3g} and {second:z.3g})")
            shifts[rate.process] = float(pair.max() / pair.mean())
    if not texts:
        return []
    message = (
        f"The two strands differ in {', '.join(texts)}. The table gives one rate for both. "
        "Turn symmetric off to measure each."
    )
    return [
        Finding(Notice(code="strands_differ", message=message, remedy={"symmetric": False}), shifts)
    ]


def check_fit(subject: Subject) -> Outcome:
    """Test whether the quoted model explains the counts, by the method's own errors."""
    if not subject.quoted_fit.reliable:
        return UNRELIABLE
    evidence, fit = _with_units(subject), subject.lineage.selection.fits[subject.quoted]
    is_by_site = subject.is_observed and not evidence.clusterings
    test = subject.fit_test = (
        _test_deviance(subject) if is_by_site else _test_residuals(evidence, fit)
    )
    if not test:
        return not_run(f"There are too few {subject.changes} to judge it.")
    allowing = f", allowing for variation by {' and '.join(evidence.clusterings)}" * bool(
        evidence.clusterings
    )
    reason = (
        f"By {_context_name(subject) if is_by_site else 'triplet'}, the "
        f"{'deviance' if is_by_site else 'statistic'} is {test.statistic:,.0f} on "
        f"{test.degrees_of_freedom:,} degrees of freedom{allowing}."
    )
    if test.log10_p >= _LOG10_LEVEL_OF_FIT:
        return Outcome(reason=reason)
    if subject.is_observed and subject.outcomes["strands"].findings:
        # The deviance tells the strands apart, so their warning has named a cause.
        return Outcome(reason=f"{reason} The strands differ.", has_failed=True)
    message = (
        f"The {len(fit.index)} parameter model does not explain all of the counts: they deviate "
        f"{test.statistic / test.degrees_of_freedom:,.1f} times as much as chance would make them, "
        "so its rates are averages over contexts that differ."
    )
    # The true model is not known, so further processes show only how much the choice matters.
    notice = Notice(code="poor_fit", message=message)
    return Outcome([Finding(notice, _shift_of_gc(subject), knows_direction=False)], reason)


def _with_units(subject: Subject) -> Evidence:
    """Return the evidence, in which what the paper's bootstrap draws makes a clustering."""
    evidence = subject.lineage.evidence
    if not (units := evidence.units):
        return evidence
    tables = np.zeros((1, min(units.group[-1] + 1, _MOST_CLUSTERS), evidence.chain.cells))
    np.add.at(tables[0], (units.group % _MOST_CLUSTERS, units.cell), units.count)
    name = POSITION if subject.options.resample == "position" else "copy"
    return replace(evidence, clusterings={name: tables})


def _test_deviance(subject: Subject) -> FitTest | None:
    """Return the χ² test of the deviance. With sparse counts only a gross misfit is believed."""
    goodness, fit, table = subject.quoted_model.fit, subject.quoted_fit, subject.lineage.table
    assert goodness
    deviance, degrees = goodness.deviance, goodness.degrees_of_freedom
    expected = table.sum(axis=1, keepdims=True) * fit.probabilities[fit.chain.cell_of]
    changes = np.sort(np.sort(expected[table.any(axis=1)])[:, :3], axis=None)
    is_sparse = changes[len(changes) // 2] < _FEWEST_EXPECTED
    if not degrees or (is_sparse and deviance < 2 * degrees):
        return None
    log10_p = log10_p_value(deviance, degrees)
    return FitTest(statistic=deviance, degrees_of_freedom=degrees, log10_p=log10_p)


def _test_residuals(evidence: Evidence, fit: Fit) -> FitTest | None:
    """Return the test of the sum of the squared residuals, each over its cluster-robust SD.

    Such a residual has the variance 1 although the rates were fitted, so the sum is scaled to the
    degrees of freedom that the fit leaves.
    """
    triplets = chain_for(evidence.chain.symmetric)
    residuals, is_judged = _standardize_residuals(evidence, fit)
    tested = residuals[is_judged & triplets.direct[: triplets.singles].any(axis=0)]
    if (degrees := len(tested) - len(fit.index)) < _FEWEST_DEGREES_OF_FIT:
        return None
    statistic = float(np.mean(tested**2) * degrees)
    return FitTest(
        statistic=round(statistic, 3),
        degrees_of_freedom=degrees,
        log10_p=round(log10_p_value(statistic, degrees), 3),
        residuals=by_triplet(as_triplets((residuals * is_judged)[triplets.cell_of])),
    )


def _standardize_residuals(evidence: Evidence, fit: Fit) -> tuple[Floats, Bools]:
    """Return the residuals by triplet cell on the normal scale, and which of them can be judged.

    A residual is a quantity like any other. A site's influence on it is 1 if the site is in the
    cell, less the chance of that, less what the site adds to the expected count through the rates.
    """
    from scipy.special import ndtri, stdtr  # Slow to import, and not needed by default.

    chain, (counts,) = evidence.chain, evidence.counts
    base, context = np.divmod(np.arange(chain.cells) // len(chain.ages), chain.plain.states)
    triplet_cell = base * 64 + context // 4 ** (chain.width // 2 - 1) % 64
    members = 1.0 * (triplet_cell == np.arange(triplet_cell.max() + 1)[:, None])
    on_rates, expected = influence_on_rates(evidence, [fit])
    influence = members - chain.totals(members * fit.probabilities)
    influence -= (members * chain.totals(counts)) @ fit.jacobian.T @ on_rates[0]
    errors = sandwich(evidence, influence[None], expected)
    (variances,), _ = errors.variances()
    # A cell has few positions, whose variation may fail to show by chance.
    degrees = np.full(len(members), 1e9)
    for clusters in errors.by_cluster.values():
        degrees = np.minimum(degrees, clusters.degrees_of_freedom[0])
    is_judged = (members @ expected[0] >= _FEWEST_EXPECTED) & (degrees >= _FEWEST_DEGREES_OF_CELL)
    t = influence @ counts / np.sqrt(variances)
    tails = stdtr(degrees.clip(1), -np.abs(t)).clip(1e-300)
    return -np.sign(t) * ndtri(tails), is_judged


def _shift_of_gc(subject: Subject) -> dict[str, float]:
    """Return the factor by which the best further processes change the stationary GC content.

    The rates are averages over the contexts whatever the fit, and the CpG ratio has its own model.
    """
    selection = subject.lineage.selection
    if subject.quoted >= len(selection.steps):
        return {}
    fit, step = selection.fits[subject.quoted], selection.steps[subject.quoted]
    index = np.append(fit.index, step.index[:_FURTHER_PROCESSES, -1])
    start = np.pad(fit.rates, (0, len(index) - len(fit.index)))
    richer = maximize_rates(fit.chain, fit.counts, index, start, tolerance=STATISTIC_TOLERANCE)
    rates = np.vstack([start, richer.values])
    old, new = gc_content(stationary_dinucleotides(fit.chain.symmetric, index, rates))
    return {STATIONARY_GC: float(new / old)} if old > 0 and new > 0 else {}
