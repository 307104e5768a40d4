"""Which quoted number a finding may move, and whether that makes it a warning or a note.

The quoted numbers are the rates and the stationary GC content of the quoted model, and the CpG
ratio. A finding that moves none of them by more than its SD is a note.
"""

import numpy as np

from dinucfit.core.arrays import Floats
from dinucfit.core.checks.subject import Finding, Subject
from dinucfit.core.inference.fit import Fit
from dinucfit.core.inference.quantities import CPG_RATIO, STATIONARY_GC, cpg_ratio, measure
from dinucfit.core.model.stationary import gc_content, stationary_dinucleotides
from dinucfit.core.result.base import Effect, Notice

# An interval whose SD is too small by this factor still holds the truth 88 times in 100.
_HARMLESS_SD_FACTOR = 1.25


def weigh(finding: Finding, subject: Subject) -> Notice:
    """Return the finding's notice with its level, its effect, and a sentence on that."""
    notice, shifts, factors = finding.notice, finding.shifts, finding.sd_factors
    if shifts is None and factors is None:
        return notice
    effect, is_warning = None, False
    sentence = "This moves no quoted number by more than its SD."
    numbers = [
        each for each in _quoted_numbers(subject) if each.quantity in (shifts or factors or {})
    ]
    if shifts and numbers:
        sds = [
            abs(each.estimate * (shifts[each.quantity] - 1)) / (each.sd or 1) for each in numbers
        ]
        effect, is_warning = numbers[int(np.argmax(sds))], max(sds) > 1
        alternative = effect.estimate * shifts[effect.quantity]
        effect.size = abs(alternative - effect.estimate)
        move = f"by about {effect.size:.2g}, which is"
        if finding.knows_direction:
            effect.alternative = alternative
            ends = (_digits(each, effect) for each in (effect.estimate, alternative))
            move = f"from {' to about '.join(ends)}, or by"
        if is_warning:
            sentence = f"This may move {effect.label} {move} {max(sds):,.1f} times its SD."
    elif factors and numbers:
        effect = max(numbers, key=lambda each: factors[each.quantity])
        effect.sd_factor = factors[effect.quantity]
        is_warning = effect.sd_factor > _HARMLESS_SD_FACTOR
        sentence = (
            f"This moves no estimate, but the SD of {effect.label} may be "
            f"{effect.sd_factor:.1f} times that shown."
        )
    elif notice.processes:
        sentence = "The quoted model leaves this process out."
    changed = {"message": f"{notice.message} {sentence}", "effect": effect}
    return notice.model_copy(update=changed | {"level": "warning" if is_warning else "note"})


def _digits(value: float, effect: Effect) -> str:
    """Return a value with enough digits to show the effect."""
    change = abs((effect.alternative or 0) / effect.estimate - 1)
    return np.format_float_positional(value, 3 + (change < 0.02), fractional=False, trim="-")


def _quoted_numbers(subject: Subject) -> list[Effect]:
    """Return the quoted numbers with their SDs, which without a bootstrap are asymptotic."""
    model, fit = subject.quoted_model, subject.quoted_fit
    numbers = [(r.process, f"the rate of {r.label}", r.estimate, r.sd) for r in model.rates]
    for name, label, value in (
        (STATIONARY_GC, "the stationary GC content", model.stationary_gc),
        (CPG_RATIO, "the CpG ratio", model.cpg_ratio and subject.table.cpg_ratio),
    ):
        if value:
            numbers.append((name, label, value.estimate, value.sd))
    known = [
        Effect(quantity=name, label=label, estimate=estimate, sd=sd)
        for name, label, estimate, sd in numbers
        if estimate
    ]
    if subject.is_observed and not all(each.sd for each in known):
        measured = measure(subject.lineage.evidence, [fit], [fit.status])
        for each in known:
            each.sd = each.sd or measured.estimate(each.quantity).sd
    return [each for each in known if each.sd]


def shifts_to(fit: Fit, rates: Floats) -> dict[str, float]:
    """Return the factors by which a model's numbers change if it has these other rates."""
    symmetric, both = fit.chain.symmetric, np.array([fit.rates, rates.clip(0)])
    values = dict(zip((each.id for each in fit.parameters), both.T, strict=True))
    values[STATIONARY_GC] = gc_content(stationary_dinucleotides(symmetric, fit.index, both))
    if ratio := cpg_ratio(symmetric, fit.index):
        values[CPG_RATIO] = ratio.evaluate(both)
    return {name: float(new / old) for name, (old, new) in values.items() if old > 0 and new >= 0}


def for_every_number(fit: Fit, factor: float) -> dict[str, float]:
    """Return one factor for all the numbers of a model."""
    return dict.fromkeys([CPG_RATIO, STATIONARY_GC, *(each.id for each in fit.parameters)], factor)
