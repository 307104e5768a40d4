"""What was found: the model that is quoted, and the sentences about it.

Each sentence has to be true of every result that it is given.
"""

from dinucfit.core.processes import CPG, Process, parameter_index, parameters
from dinucfit.core.report.formatting import (
    LRT_LABEL,
    counted,
    exact,
    interval,
    listed,
    percent,
    significant,
)
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import (
    FamilyFit,
    Model,
    PaperFit,
    Rate,
    Result,
    Robust,
    quoted_index,
)
from dinucfit.core.result.input import Family

_TRANSITIONS = ("A>G", "G>A", "C>T", "T>C")
# The codes of warnings that undercut every interval, and every number.
_WRONG_INTERVALS = (
    *("errors_too_narrow", "unequal_ages", "few_copies"),
    *("overlapping_records", "duplicate_file", "few_units"),
)
DOUBTFUL_INPUT = (
    *("ancestor_assumed", "distant_species", "little_data", "outgroup_too_close"),
    *("swapped", "unaligned"),
)
_SKIPPED = {
    "unknown_sequence": "on sequences that the reference lacks",
    "not_single_base": "not of a single base",
    "failed_filter": "that failed a filter",
    "absent": "that no sample carries",
    "duplicate": "listed before",
    "unclear_ancestor": "with an unclear ancestral allele",
    "outside_sites": "outside the counted sites",
}


def model_name(model: Model) -> str:
    return f"{len(model.rates)} parameter model"


def process_label(process: str, result: Result) -> str:
    symmetric = result.options.symmetric
    return parameters(symmetric)[parameter_index(process, symmetric)].label


def is_neighbor(rate: Rate) -> bool:
    return Process.parse(rate.process).has_neighbor


def is_transversion(rate: Rate) -> bool:
    return not is_neighbor(rate) and rate.process not in _TRANSITIONS


def rate_of(model: Model, process: str) -> Rate | None:
    return next((rate for rate in model.rates if rate.process == process), None)


def reportable(rate: Rate) -> Estimate:
    """The rate's numbers, or none when the fit cannot vouch for them."""
    if rate.status in ("ok", "at_zero"):
        return Estimate(estimate=rate.estimate, sd=rate.sd, ci95=rate.ci95)
    return Estimate(estimate=None)


def sister_rate(result: Result, rate: Rate) -> Estimate | None:
    """The same process in the sister's last model, if it is there."""
    sister = rate_of(result.trio.sister_models[-1], rate.process) if result.trio else None
    return reportable(sister) if sister else None


def mean_transversion_rate(model: Model) -> float | None:
    rates = [reportable(rate).estimate for rate in model.rates if is_transversion(rate)]
    known = [rate for rate in rates if rate is not None]
    return sum(known) / len(known) if len(known) == len(rates) else None


def doubted_processes(fit: Result | PaperFit) -> set[str]:
    return {process for warning in fit.warnings for process in warning.processes}


def warned(result: Result, *codes: str) -> bool:
    return any(warning.code in codes for warning in result.warnings)


def scatter_units(robust: Robust) -> str:
    """What the tests and errors take as independent, such as "copies and positions"."""
    units = {"by_copy": "copies", "by_position": "positions", "by_block": "blocks"}
    return listed([name for part, name in units.items() if part in robust.applied])


def analyzed_family(result: Result) -> Family | None:
    read = result.input
    return next((family for family in read.families if family.name == read.family), None)


def was_aligned(result: Result) -> bool:
    """By dinucfit, in this analysis."""
    return any(file.role in ("copies", "annotation") for file in result.input.files)


def variants_sentence(result: Result) -> str | None:
    if not (variants := result.input.variants):
        return None
    skipped = [f"{n:,} {why}" for fate, why in _SKIPPED.items() if (n := getattr(variants, fate))]
    sentence = f"{counted(variants.changes, 'distinct single-base variant')} counted"
    return f"{sentence}; skipped were {listed(skipped)}." if skipped else f"{sentence}."


def branch_name(result: Result) -> str | None:
    """The branch that `models` is of. Without a daughter, a tree's is its mean one."""
    if result.tree:
        return result.options.daughter or "mean"
    return result.trio.daughter if result.trio else None


def on_branch(result: Result) -> str:
    return f" on the {name} branch" if (name := branch_name(result)) else ""


def subject(result: Result) -> str:
    """What was analyzed, in a few words."""
    if result.tree and not result.options.daughter:
        return f"Tree of {len(result.tree.species)} species"
    if result.infers_ancestor:
        return f"{branch_name(result)} lineage"
    if result.input.family:
        return result.input.family
    first, *others = (file for file in result.input.files if file.role != "reference")
    return f"{first.name} and {len(others):,} more" if others else first.name


def main_facts(result: Result) -> list[str]:
    """How much was analyzed, in a few short phrases."""
    read = result.input
    facts = [counted(read.sites, "site")]
    if read.variants:
        facts.append(counted(read.variants.changes, "variant"))
    if family := analyzed_family(result):
        if family.copies and read.kind == "repeats":
            facts.append(counted(family.copies, "copy", "copies"))
        if family.repeat_class:
            facts.append(family.repeat_class)
    elif read.kind == "repeats" and len(read.families) > 1:
        facts.append(f"{len(read.families):,} families pooled")
    if result.robust:
        facts.append("robust method")
    if result.options.positions:
        facts.append(f"positions {result.options.positions}")
    filters = {"regions": "inside", "exclude": "outside", "soft_masked": "soft-masked:"}
    for option, word in filters.items():
        value = getattr(result.options, option)
        if value and (option, result.options.by) != ("regions", "region"):
            facts.append(f"{word} {value}")
    if result.trio:
        facts += [f"sister {result.trio.sister}", f"outgroup {result.trio.outgroup}"]
    elif result.tree:
        facts.append(f"{'inferred' if result.tree.inferred else 'given'} tree")
    elif result.options.ancestor:
        facts.append(f"ancestor {result.options.ancestor}")
    return facts


def summary(result: Result) -> list[str]:
    """The leading process, the GC content and the other processes."""
    leader = leading_process(result)
    sentences = [_leader(result, leader) if leader else _no_process(result), _gc_content(result)]
    clauses = [_others(result, leader), _missing_cpg(result)] if leader else []
    if warned(result, *DOUBTFUL_INPUT):
        clauses.append("a warning about the input puts all of this in doubt")
    rest = "; ".join(filter(None, clauses))
    return [*sentences, f"{rest[0].upper()}{rest[1:]}."] if rest else sentences


def key_phrases(result: Result) -> list[str]:
    """The words of the summary that a page sets in bold."""
    phrases = [f"settle at {percent(quoted_model(result).stationary_gc.estimate)}"]
    if leader := leading_process(result):
        multiple = transversion_multiple(result, quoted_model(result), leader).estimate
        phrases += [leader.label, f"{significant(multiple)} times"]
    return phrases


def quoted_model(fit: Result | PaperFit) -> Model:
    """The one model that the findings, the figures and the methods paragraph speak of."""
    return fit.models[quoted_index(fit.models, fit.warnings)]


def leading_process(result: Result) -> Rate | None:
    """The fastest neighbor process of the quoted model, and if possible one beyond doubt."""
    doubted = doubted_processes(result)

    def rank(rate: Rate) -> tuple[bool, bool, float]:
        return (
            rate.process not in doubted,
            rate.status == "saturated",
            reportable(rate).estimate or 0,
        )

    return max(filter(is_neighbor, quoted_model(result).rates), key=rank, default=None)


def transversion_multiple(result: Result, model: Model, rate: Rate) -> Estimate:
    """A rate over its model's mean transversion rate."""
    estimate, transversion = reportable(rate).estimate, mean_transversion_rate(model)
    if estimate is None or not transversion:
        return Estimate(estimate=None)
    if rate.process == CPG and result.options.symmetric and model.cpg_ratio:
        return model.cpg_ratio
    return Estimate(estimate=estimate / transversion)


def intervals_hold(result: Result) -> bool:
    by_position = result.robust and "by_position" in result.robust.applied
    return not warned(result, *_WRONG_INTERVALS, *([] if by_position else ["few_positions"]))


def _selected(result: Result) -> list[str]:
    return [model.added for model in result.models if model.added]


def _no_process(result: Result) -> str:
    where = on_branch(result)
    if result.stop_reason == "threshold":
        return (
            f"No neighbor-dependent process was detected{where} in "
            f"{counted(result.input.sites, 'site')}: none reached the threshold of "
            f"{LRT_LABEL} > {exact(result.options.threshold)}."
        )
    if result.stop_reason == "max_processes":
        asked = f"Only neighbor-independent rates were fitted{where}, as the options asked"
        passing = [each for each in result.left_out if each.lrt > result.options.threshold]
        return (
            f"{asked}, though {passing[0].label} passes the threshold." if passing else f"{asked}."
        )
    return f"These data do not allow a test for neighbor-dependent processes{where}."


def _leader(result: Result, leader: Rate) -> str:
    where = on_branch(result)
    model = quoted_model(result)
    if leader.process in _selected(result):
        opening = f"The leading neighbor-dependent process{where} is {leader.label}"
    else:
        opening = f"The model{where} includes {leader.label} by choice, not by a test"
    estimate = reportable(leader).estimate
    if estimate is None:
        return f"{opening}, but these data do not determine its rate."
    if estimate == 0:
        return f"{opening}, and its rate is estimated as zero."
    speed = f"it adds {significant(estimate)} substitutions per site"
    if result.robust and result.robust.copies and "ages" in result.robust.applied:
        speed += " at the copies' mean age"
    multiple = transversion_multiple(result, model, leader)
    if multiple.estimate is not None:
        speed += f", {significant(multiple.estimate)} times the mean transversion rate"
        if multiple.ci95 and intervals_hold(result):
            speed += f" (95% interval {interval(multiple.ci95)})"
    doubt = ""
    if leader.process in doubted_processes(result):
        doubt = ", but see the warning about it"
    elif warned(result, "unequal_ages"):
        doubt = ", but see the warning about unequal ages"
    return f"{opening}: in the {model_name(model)} {speed}{doubt}."


def _others(result: Result, leader: Rate) -> str:
    others = [process for process in _selected(result) if process != leader.process]
    if not others:
        return ""
    verb = "passes" if len(others) == 1 else "pass"
    also = "also " if leader.process in _selected(result) else ""
    named = [process_label(process, result) for process in others[:3]]
    named += [f"{len(others) - 3} more"] if len(others) > 3 else []
    sentence = f"{listed(named)} {also}{verb} the significance threshold"
    doubted = [process_label(each, result) for each in others if each in doubted_processes(result)]
    if not doubted:
        return sentence
    if len(doubted) == len(others):
        return f"{sentence}, but see the warnings about {'it' if len(others) == 1 else 'them'}"
    return f"{sentence}, but see the warnings about {listed(doubted)}"


def _missing_cpg(result: Result) -> str:
    """Most readers come for the CpG transition, so its absence is said too."""
    fitted = any(rate.process in (CPG, "CG>TG") for rate in result.models[-1].rates)
    return "" if fitted else "the CpG transition was not selected"


def _gc_content(result: Result) -> str:
    stationary = quoted_model(result).stationary_gc
    present = percent(result.observed.daughter_gc)
    if stationary.estimate is None:
        return f"The GC content is {present} now; these data do not determine its stationary value."
    detail = ""
    if stationary.ci95 and intervals_hold(result):
        detail = f" (95% interval {' to '.join(map(percent, stationary.ci95))})"
    return (
        f"At these rates the GC content would settle at {percent(stationary.estimate)}{detail}; "
        f"it is {present} now."
    )


def differences_sentence(result: Result) -> str | None:
    trio = result.trio
    if trio is None or trio.differences is None:
        return None
    sisters, daughter, sister = (percent(share, 2) for _, share in trio.differences)
    return (
        f"{trio.daughter} and {trio.sister} differ at {sisters} of the sites. They differ from "
        f"{trio.outgroup} at {daughter} and {sister}."
    )


def by_age(result: Result) -> list[FamilyFit]:
    """The youngest first, and last those without an age."""

    def age(fit: FamilyFit) -> tuple[bool, float]:
        return fit.transversion_rate.estimate is None, fit.transversion_rate.estimate or 0

    return sorted(result.family_fits or [], key=age)


def family_sentence(result: Result) -> str:
    fits = by_age(result)
    enough = f"at least {counted(result.options.min_sites, 'site')}"
    if not fits:
        return f"No family has {enough}, so there is nothing to compare."
    verb = "has" if len(fits) == 1 else "have"
    sentence = f"{counted(len(fits), 'family', 'families')} {verb} {enough}."
    dated = [fit for fit in fits if fit.transversion_rate.estimate is not None]
    if len(dated) < 2:
        return sentence
    youngest, oldest = (
        f"{fit.name} ({significant(fit.transversion_rate.estimate)})"
        for fit in (dated[0], dated[-1])
    )
    if not dated[0].transversion_rate.estimate:
        unaged = sum(not fit.transversion_rate.estimate for fit in dated)
        sentence += f" No transversion was seen in {unaged:,}."
        return sentence if unaged == len(dated) else f"{sentence} The oldest is {oldest}."
    return f"{sentence} By transversion rate the youngest is {youngest} and the oldest {oldest}."
