"""What the views need to know about the fitted models."""

from dataclasses import dataclass

from dinucfit.core.processes import Process, parameter_index, parameters
from dinucfit.core.result.base import Estimate
from dinucfit.core.result.document import Model, Rate, Result
from dinucfit.core.result.input import Family

_TRANSITIONS = ("A>G", "G>A", "C>T", "T>C")


@dataclass(frozen=True)
class Branch:
    """The nested models of one lineage. It has a name only beside a sister."""

    name: str | None
    models: list[Model]


def branches(result: Result) -> list[Branch]:
    if result.trio is None:
        return [Branch(None, result.models)]
    trio = result.trio
    return [Branch(trio.daughter, result.models), Branch(trio.sister, trio.sister_models)]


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


def doubted_processes(result: Result) -> set[str]:
    return {process for warning in result.warnings for process in warning.processes}


def warned(result: Result, *codes: str) -> bool:
    return any(warning.code in codes for warning in result.warnings)


def analyzed_family(result: Result) -> Family | None:
    read = result.input
    return next((family for family in read.families if family.name == read.family), None)


def subject(result: Result) -> str:
    """What was analyzed, in a few words."""
    if result.trio:
        return f"{result.trio.daughter} lineage"
    if result.input.family:
        return result.input.family
    first, *others = result.input.files
    return f"{first.name} and {len(others):,} more" if others else first.name
