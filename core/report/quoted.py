"""Which of a result's numbers are quoted, and which of them a warning puts in doubt.

A result has several nested models. Every sentence, figure and download that gives one value for a
rate takes it from the same one, the quoted model.
"""

from dinucfit.core.processes import CPG, Process, parameter_of
from dinucfit.core.result.base import Estimate, Notice
from dinucfit.core.result.document import Candidate, Model, PaperFit, Rate, Result, quoted_index

_TRANSITIONS = ("A>G", "G>A", "C>T", "T>C")
# The codes of warnings that undercut every interval, and every number.
_WRONG_INTERVALS = (
    *("errors_too_narrow", "unequal_ages", "few_copies", "library_not_ancestral"),
    *("overlapping_records", "duplicate_file", "few_units"),
)
DOUBTFUL_INPUT = (
    *("ancestor_assumed", "distant_species", "little_data", "outgroup_too_close"),
    *("swapped", "unaligned"),
)


def quoted_model(fit: Result | PaperFit) -> Model:
    """Return the model that the findings, the figures and the methods paragraph speak of."""
    return fit.models[quoted_index(fit.models, fit.warnings)]


def model_name(model: Model) -> str:
    return f"{len(model.rates)} parameter model"


def process_label(process: str, result: Result) -> str:
    """Return a process's label in the paper's tables, such as CpG→CpA/TpG for CG>CA."""
    return parameter_of(process, result.options.symmetric).label


def margin(result: Result, process: str, lrt: float | None) -> float:
    """Return a test statistic less what the letters add to the threshold in a search for motifs."""
    return (lrt or 0) - (Process.parse(process).penalty if result.motif_reach else 0)


def passes(result: Result, candidate: Candidate) -> bool:
    """Return whether a candidate is above its threshold."""
    return margin(result, candidate.process, candidate.lrt) > result.options.threshold


def is_neighbor(rate: Rate) -> bool:
    return Process.parse(rate.process).has_neighbor


def is_transversion(rate: Rate) -> bool:
    return not is_neighbor(rate) and rate.process not in _TRANSITIONS


def rate_of(model: Model, process: str) -> Rate | None:
    return next((rate for rate in model.rates if rate.process == process), None)


def reportable(rate: Rate) -> Estimate:
    """Return the rate's numbers, or an empty estimate where the fit does not determine it."""
    if rate.status in ("ok", "at_zero"):
        return Estimate(estimate=rate.estimate, sd=rate.sd, ci95=rate.ci95)
    return Estimate(estimate=None)


def sister_rate(result: Result, rate: Rate) -> Estimate | None:
    """Return the rate of the same process in the sister's last model, if it is there."""
    sister = rate_of(result.trio.sister_models[-1], rate.process) if result.trio else None
    return reportable(sister) if sister else None


def mean_transversion_rate(model: Model) -> float | None:
    rates = [reportable(rate).estimate for rate in model.rates if is_transversion(rate)]
    known = [rate for rate in rates if rate is not None]
    return sum(known) / len(known) if len(known) == len(rates) else None


def transversion_multiple(model: Model, rate: Rate) -> float | None:
    """Return a rate over the mean transversion rate of its model.

    For the CpG transition the result's `cpg_ratio` is quoted instead, which does not depend on the
    other processes of the model.
    """
    estimate, transversion = reportable(rate).estimate, mean_transversion_rate(model)
    return estimate / transversion if estimate is not None and transversion else None


def is_cpg(rate: Rate) -> bool:
    """Return whether it is the CpG transition, on either strand."""
    return rate.process in (CPG, "CG>TG")


def leading_process(result: Result) -> Rate | None:
    """Return the fastest neighbor process of the quoted model, if possible one beyond doubt."""
    doubted = doubted_processes(result)

    def rank(rate: Rate) -> tuple[bool, bool, float]:
        return (
            rate.process not in doubted,
            rate.status == "saturated",
            reportable(rate).estimate or 0,
        )

    return max(filter(is_neighbor, quoted_model(result).rates), key=rank, default=None)


def doubted_processes(fit: Result | PaperFit) -> set[str]:
    return {process for warning in fit.warnings for process in warning.processes}


def warnings_of(result: Result) -> list[Notice]:
    """Return the warnings without the notes, which move no quoted number beyond its error."""
    return [notice for notice in result.warnings if notice.level != "note"]


def warned(result: Result, *codes: str) -> bool:
    return any(notice.code in codes for notice in warnings_of(result))


def noticed(result: Result, *codes: str) -> bool:
    """Return whether the result has one of these codes, as a warning or as a note."""
    return any(notice.code in codes for notice in result.warnings)


def intervals_hold(result: Result) -> bool:
    """Return whether the 95% intervals can be quoted: no warning calls them too narrow."""
    by_position = result.robust and "by_position" in result.robust.applied
    return not warned(result, *_WRONG_INTERVALS, *([] if by_position else ["few_positions"]))


def context_width(result: Result) -> int:
    """Return the number of ancestral bases that a site was conditioned on."""
    is_wide = result.motif_reach == 2 or (result.robust and "fivemers" in result.robust.applied)
    includes_wide = any(Process.parse(text).reach > 1 for text in result.options.include)
    return 5 if is_wide or includes_wide else result.options.context
