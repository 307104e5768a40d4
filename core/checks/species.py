"""Checks on an inferred ancestor: the choice of species, and processes that it may have made."""

from dinucfit.core.checks.subject import Finding, Outcome, Subject, join_names, not_run
from dinucfit.core.processes import parameter_index
from dinucfit.core.result.base import Notice

# The false processes that regional rates caused in simulations added up to 15%.
_WEAK_SHARE = 0.25
_KNOWN_ANCESTOR = not_run("The ancestor is given, and not inferred from several species.")


def check_species(subject: Subject) -> Outcome:
    """Pass on what the distances between the species say of their choice."""
    if (notices := subject.dataset.species_notices) is None:
        return _KNOWN_ANCESTOR
    return Outcome([Finding(notice) for notice in notices])


def check_weak_processes(subject: Subject) -> Outcome:
    """Look for selected processes that add little to the single-base rate of their change."""
    if subject.dataset.species_notices is None:
        return _KNOWN_ANCESTOR
    if subject.options.method == "robust":
        return Outcome(reason="Rates that vary among the sites are part of the model.")
    last, weak = subject.last_fit, []
    for k in range(len(subject.table.fits[0].index), len(last.index)):
        single = parameter_index(last.parameters[k].members[0].single.id, last.chain.symmetric)
        if last.rates[k] < _WEAK_SHARE * last.rates[single]:
            weak.append(last.parameters[k])
    if not weak:
        return Outcome()
    message = (
        f"{join_names(each.label for each in weak)} may not be real: the rate is below "
        f"{_WEAK_SHARE:.0%} of the single-base rate that it adds to. With an inferred ancestor, "
        "rates that vary along the genome can cause so small an effect. Confirm it with closer "
        "species, or with method robust, before you report it."
    )
    notice = Notice(code="weak_process", message=message, processes=[each.id for each in weak])
    return Outcome([Finding(notice, dict.fromkeys(notice.processes, 0))])
