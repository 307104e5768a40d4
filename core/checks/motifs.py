"""The check for a motif that the paper's processes cannot express, such as the CHG of plants.

It is the first step of a search for motifs, without a refit: the screen's rough derivatives give
the score test of the best motif, and one scoring step gives what it would do to the other rates.
"""

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.checks.subject import UNRELIABLE, Finding, Outcome, Subject, not_run
from dinucfit.core.inference.evidence import Evidence
from dinucfit.core.inference.fit import Fit, information, inverse
from dinucfit.core.inference.motif_screen import leading_motifs, rough_slopes, site_weights
from dinucfit.core.inference.quantities import STATIONARY_GC
from dinucfit.core.inference.sites import context_table, has_fivemers, with_positions
from dinucfit.core.inference.steps import screen_candidates
from dinucfit.core.model.chain import Chain
from dinucfit.core.model.scaled import MixedChain
from dinucfit.core.model.stationary import gc_content, stationary_dinucleotides
from dinucfit.core.result.base import Notice

# A motif matters if it moves a rate by this share, or the stationary GC content by this much.
_SHARE_OF_RATE, _SHIFT_OF_GC = 0.1, 0.01
_CANDIDATES = 3


def check_wider_context(subject: Subject) -> Outcome:
    """Look for a motif that passes the threshold and would move the quoted numbers."""
    if subject.options.motifs:
        return Outcome(reason="The selection has searched the motifs.")
    if not has_fivemers(subject.lineage.site_table):
        return not_run("The counts hold only triplets, so no wider context could be tested.")
    if not subject.quoted_fit.reliable:
        return UNRELIABLE
    evidence, fit = _on_fivemers(subject)
    none_passes = Outcome(reason="No motif of up to five bases passes the threshold.")
    if not len(candidates := leading_motifs(evidence, fit, _CANDIDATES)):
        return none_passes
    slopes = rough_slopes(fit, candidates)
    screen = screen_candidates(evidence, fit, candidates, slopes, of_motifs=True)
    statistics = screen.statistics / screen.inflation * screen.is_testable
    motifs = [fit.chain.parameter(number) for number in candidates]
    margins = statistics - [each.members[0].penalty for each in motifs]
    best = int(margins.argmax())
    motif = motifs[best]
    if margins[best] <= subject.options.threshold:
        return none_passes
    if motif.members[0].is_papers and not motif.lowers:
        return Outcome(reason=f"The best motif is one of the paper's processes, {motif.label}.")
    if not (shifts := _large_shifts(fit, int(candidates[best]), slopes[best])):
        return Outcome(
            reason=f"The best motif, {motif.spelled.motif}, moves no quoted number by much."
        )
    message = (
        f"The model lacks a motif: {motif.spelled.motif} "
        f"{'lowers' if motif.lowers else 'raises'} the rate, with a −2 log λ of about "
        f"{statistics[best]:,.0f}. Turn motifs on to find and fit such processes."
    )
    notice = Notice(code="wider_context", message=message, remedy={"motifs": True})
    return Outcome([Finding(notice, shifts)])


def _on_fivemers(subject: Subject) -> tuple[Evidence, Fit]:
    """Return the evidence by 5-mer, and the quoted model on it, with its rates as they are."""
    lineage, quoted = subject.lineage, subject.quoted_fit
    evidence = lineage.evidence
    if evidence.chain.width == 5 and evidence.chain.is_aged:
        return evidence, lineage.selection.fits[subject.quoted]
    table = context_table(5, lineage.site_table)
    chain = quoted.chain.resembling(width=5)
    if len(ages := evidence.chain.ages / evidence.mean_ages[0]) > 1:
        chain = MixedChain(chain.symmetric, ages, evidence.sites_by_age[0, :, None, None] * table)
    counts = chain.fold(table)
    wide = with_positions(Evidence(chain, counts[None]), subject.counts, lineage.site_table)
    return wide, _at_rates(chain, counts, quoted)


def _at_rates(chain: Chain, counts: Floats, fit: Fit) -> Fit:
    (probabilities,), (jacobian,) = chain.jacobian(fit.index[None], fit.rates[None])
    return Fit(chain, counts, fit.index, fit.rates, True, probabilities, jacobian)


def _large_shifts(fit: Fit, motif: int, slope: Floats) -> dict[str, float]:
    """Return the factors by which the motif would change the numbers that it changes by much."""
    chain = fit.chain
    weights = chain.totals(fit.counts) * site_weights(fit)
    covariance = inverse(information(fit.jacobian, weights), fit.rates > 0)
    absorbed = covariance @ fit.jacobian @ (slope * weights)
    effect = slope - absorbed @ fit.jacobian
    rate = max(float(effect @ (fit.counts * site_weights(fit)) / (effect**2 @ weights)), 0)
    rates = (fit.rates - rate * absorbed).clip(0)
    shifts = {
        parameter.id: float(new / old)
        for parameter, old, new in zip(fit.parameters, fit.rates, rates, strict=True)
        if abs(new - old) > _SHARE_OF_RATE * old > 0
    }
    old, new = (
        gc_content(stationary_dinucleotides(chain.symmetric, index, values[None], 1e-4))[0]
        for index, values in (
            (fit.index, fit.rates),
            (np.append(fit.index, motif), np.append(rates, rate)),
        )
    )
    return shifts | ({STATIONARY_GC: float(new / old)} if abs(new - old) > _SHIFT_OF_GC else {})
