"""The result's fitted models: the columns of the paper's table."""

from typing import Literal

from dinucfit.core.result.base import Estimate, Section

Status = Literal["ok", "at_zero", "unidentifiable", "saturated", "not_converged"]


class Rate(Section):
    process: str
    label: str
    estimate: float | None
    """Substitutions per site between ancestor and daughter."""
    sd: float | None = None
    ci95: tuple[float, float] | None = None
    status: Status = "ok"
    position_sd_ratio: float | None = None
    """For repeats: the SD by ancestor position over the SD by site, both linearized."""


class Candidate(Section):
    """A neighbor process, judged by the full refit of the model with it."""

    process: str
    label: str
    lrt: float
    log10_p: float
    """Bonferroni-corrected for the number of candidates."""


class GoodnessOfFit(Section):
    deviance: float
    degrees_of_freedom: int
    aic: float
    bic: float


class Model(Section):
    added: str | None
    log_likelihood: float
    lrt: float | None
    """−2 log λ against the model before."""
    log10_p: float | None = None
    """Of `lrt`, Bonferroni-corrected for the number of candidates."""
    rates: list[Rate]
    stationary_gc: Estimate
    stationary_odds_ratios: dict[str, float] | None = None
    """f(XY) / (f(X) f(Y)) in the stationary state, by dinucleotide."""
    cpg_ratio: Estimate | None = None
    """The CpG→CpA/TpG rate over the mean transversion rate."""
    runners_up: list[Candidate] = []
    """The candidates that `added` beat, best first."""
    selection_frequency: float | None = None
    """The share of bootstrap replicates in which `added` is the best candidate of its step."""
    fit: GoodnessOfFit | None = None
    expected: dict[str, list[float]] | None = None
    """The counts that the model expects, laid out like `counts`."""
    residuals: dict[str, list[float]] | None = None
    """(observed − expected) / its binomial SD, laid out like `counts`."""


class Observed(Section):
    """The composition of the data, to set beside the stationary state."""

    ancestor_gc: float
    daughter_gc: float
    ancestor_odds_ratios: dict[str, float | None]


class SymmetryTest(Section):
    """The last model with one rate for both strands, against a rate for each."""

    lrt: float
    degrees_of_freedom: int
    log10_p: float


class Profile(Section):
    """Parallel lists along the ancestor. `expected` is under the last model."""

    position: list[int]
    coverage: list[int]
    observed: list[int]
    expected: list[float]


class FamilyFit(Section):
    """One family under the model with the CpG process. Errors are asymptotic, by site."""

    name: str
    repeat_class: str | None = None
    copies: int | None = None
    sites: int
    transversion_rate: Estimate
    """The mean of the transversion rates: the family's age."""
    transition_rate: Estimate
    cpg_rate: Estimate
    cpg_ratio: Estimate
    cpg_weight: Estimate
    """The transition rate outside CpG over that inside, where RepeatMasker assumes 1/10."""
    lrt: float | None
    note: str | None = None
    """Why a value is null or needs care."""
