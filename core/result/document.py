"""The result of an analysis, as it is stored and downloaded."""

import platform
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dinucfit.core.options import Options
from dinucfit.core.processes import CPG, Process
from dinucfit.core.result.base import Check, Estimate, Notice, Section, Status, optional
from dinucfit.core.result.groups import Covariate, GroupFit, GroupRatios, GroupTest, SpeedTest
from dinucfit.core.result.input import Input
from dinucfit.core.result.landscape import Landscape
from dinucfit.core.result.masters import Masters
from dinucfit.core.version import __version__


class Rate(Section):
    process: str
    label: str
    estimate: float | None
    """Substitutions per site between ancestor and daughter. Negative for a motif that lowers the
    rate."""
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
    """This model's CpG→CpA/TpG rate over its mean transversion rate. Further processes take
    their share of the transversions, so quote the result's own `cpg_ratio` instead."""
    runners_up: list[Candidate] = []
    """The candidates that `added` beat, best first."""
    selection_frequency: float | None = None
    """The share of bootstrap replicates in which `added` is the best candidate of its step."""
    fit: GoodnessOfFit | None = None
    expected: dict[str, list[float]] | None = None
    """The counts that the model expects, laid out like `counts`."""
    residuals: dict[str, list[float]] | None = None
    """(observed − expected) / its binomial SD, laid out like `counts`."""


def quoted_index(models: list[Model], warnings: list[Notice]) -> int:
    """The fullest model before a doubted process enters, which would bend the other rates.

    The first process to be selected is always quoted, doubted or not.
    """
    doubted = {process for warning in warnings for process in warning.processes}
    return next(
        (k - 1 for k in range(2, len(models)) if models[k].added in doubted), len(models) - 1
    )


def _ratio_of_cpg_model(models: list[Model]) -> Estimate | None:
    """Return the CpG ratio of the model whose only neighbor process is the CpG transition."""
    for model in models:
        added = {rate.process for rate in model.rates if Process.parse(rate.process).has_neighbor}
        if added and added <= {CPG, "CG>TG"} and model.cpg_ratio:
            return model.cpg_ratio
    return None


class FitTest(Section):
    """Whether the quoted model explains the counts, judged by the method's own errors."""

    statistic: float
    """About χ² if it does. For independent sites it is the deviance."""
    degrees_of_freedom: int
    log10_p: float
    residuals: dict[str, list[float]] | None = None
    """Where errors are not by site: (observed − expected) on the scale of the standard normal
    distribution, laid out like `counts`. It is 0 where the data cannot judge a count."""


class ErrorMethod(Section):
    """How the SDs and the intervals were made."""

    name: str
    """`bootstrap` for the paper's refits, or `sandwich` for the cluster-robust variance."""
    clusters: list[str]
    """What is taken as independent: `site`, or one or two of `copy`, `block` and `position`."""
    group_clusters: list[str] | None = optional()
    """The same for `groups`, which always have the cluster-robust variance."""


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
    expected_quoted: list[float] | None = Field(default=None, exclude_if=lambda value: not value)
    """Under the fullest model before a doubted process enters, when that is not the last."""


class FamilyFit(Section):
    """One family under the model with the CpG process. Errors are asymptotic: by site, or with the
    robust method by copy and position."""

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
    mean_age: float | None = optional()
    age_cv: float | None = optional()
    masked_positions: int | None = optional()


class Differences(Section):
    """The share of the sites at which two species differ."""

    daughter_sister: float
    daughter_outgroup: float
    sister_outgroup: float


class Trio(Section):
    daughter: str
    sister: str
    outgroup: str
    sister_models: list[Model]
    """The sister's branch, laid out like `models`. Its processes are selected on their own."""
    sister_cpg_ratio: Estimate | None = None
    differences: Differences | None = None
    blocks: int | None = None
    """The contiguous stretches that the bootstrap draws, and that scale −2 log λ."""


class Difference(Section):
    """Wald's test of a branch's pattern of rates against those that do not differ."""

    statistic: float
    degrees_of_freedom: int
    log10_p: float
    """Bonferroni-corrected for the number of branches."""
    differs: bool
    """P is below 0.01."""


class BranchFit(Section):
    name: str
    """That of the node below it. An unnamed node has the names of its tips, joined by +."""
    length: float
    """Substitutions per site, by all processes."""
    length_sd: float | None = None
    length_ci95: tuple[float, float] | None = None
    sites: int
    """Those that have a species below it."""
    pattern: Literal["own", "shared"] | None
    """Whose pattern of rates it has. Null where the data do not tell the branch's own."""
    at_root: bool
    """It is one of two at the root, which cannot be told apart well."""
    rates: list[Rate]
    cpg_ratio: Estimate | None
    stationary_gc: Estimate
    difference: Difference | None = None
    """With `branch_rates` own."""


class TreeFit(Section):
    newick: str
    """With the fitted lengths."""
    inferred: bool
    """By neighbor joining."""
    species: list[str]
    blocks: int
    """The contiguous stretches whose scatter gives the errors and the tests."""


class MaskedPosition(Section):
    position: int
    reason: Literal["outlier", "neighbor", "homopolymer", "microsatellite"]
    """An outlier shows one change far more often than positions like it, as does the diagnostic
    site of a hidden subfamily. A poly-A tail is a homopolymer. A neighbor is next to one of the
    others, which is its context."""
    family: str | None = None
    """When several families are pooled."""
    change: str | None = None
    """Of an outlier, such as C>G."""
    ratio: float | None = None
    """Of an outlier: how many times more copies have that change than expected."""


class PaperFit(Section):
    """What the paper's method makes of the same input."""

    sites: int
    models: list[Model]
    """Without `runners_up`, `expected` and `residuals`."""
    cpg_ratio: Estimate | None = None
    warnings: list[Notice]

    @model_validator(mode="after")
    def _complete_earlier_result(self) -> Self:
        self.cpg_ratio = self.cpg_ratio or _ratio_of_cpg_model(self.models)
        return self


Part = Literal["ages", "masking", "by_position", "by_copy", "by_block", "fivemers"]


class Robust(Section):
    """What the robust method did. The rates in `models` are those at the mean age, and each `lrt`
    is a test statistic on the scale of −2 log λ that allows for the scatter named in `applied`."""

    applied: list[Part]
    """`ages`: copies or blocks may differ in age. `masking`: positions were screened. `by_...`:
    tests and errors use the scatter among these. `fivemers`: the context is 5 bases."""
    age_cv: float | None
    """The SD of the ages of the copies or blocks over their mean. With an outgroup or a tree, that
    of the rates among sites."""
    mean_age: float | None = None
    """Substitutions per site by the single-base processes, averaged over the sites."""
    copies: int | None = None
    blocks: int | None = None
    positions: int | None = None
    """Those that are left after masking."""
    masked: list[MaskedPosition] = []
    masters: Masters | None = None
    """Null where the ancestor was taken as given, and with an outgroup or a tree."""
    paper: PaperFit | None = None
    """Null with an outgroup or a tree."""


StopReason = Literal["max_processes", "threshold", "no_candidates", "unreliable_fit"]


class Software(Section):
    name: str = "dinucfit"
    version: str = __version__
    python: str = platform.python_version()
    numpy: str = np.__version__


class Result(Section):
    """Substitution rates under nested models, after Arndt and Hwa (2005)."""

    schema_version: Literal[1] = 1
    software: Software
    options: Options
    input: Input
    counts: dict[str, list[int]]
    """By ancestral triplet, the daughter's middle base: A, C, G, T. With an outgroup: the
    counts expected under the inferred ancestor, rounded."""
    models: list[Model]
    """One for each column of the table."""
    cpg_ratio: Estimate | None = None
    """The CpG→CpA/TpG rate over the mean transversion rate, in the model that has no other
    neighbor process, whatever was selected. Groups, families and branches have the same ratio."""
    error_method: ErrorMethod | None = None
    motif_reach: int | None = optional()
    """With `motifs`: the letters on each side of a change that were searched. It is 2, or 1 where
    the ancestor is inferred or the counts hold only triplets."""
    stop_reason: StopReason
    left_out: list[Candidate] = []
    """The candidates for one more column, best first."""
    observed: Observed
    symmetry_test: SymmetryTest | None = None
    fit_test: FitTest | None = None
    profile: Profile | None = None
    family_fits: list[FamilyFit] | None = None
    """With `all_families`."""
    trio: Trio | None = None
    """With `outgroup`."""
    tree: TreeFit | None = optional()
    branches: list[BranchFit] | None = optional()
    """With a tree. `models` is then of the daughter's branch, or else of the mean branch."""
    robust: Robust | None = optional()
    landscape: Landscape | None = optional()
    """With the robust method, for copies."""
    groups: list[GroupFit] | None = optional()
    """With `by`: those that have `min_sites`, in genome order."""
    speed_test: SpeedTest | None = optional()
    group_test: GroupTest | None = optional()
    group_ratios: GroupRatios | None = optional()
    """Where there are just two groups."""
    covariate: Covariate | None = optional()
    warnings: list[Notice]
    checks: list[Check] = []
    """Empty in a result of a release that did not list them."""

    @model_validator(mode="after")
    def _complete_earlier_result(self) -> Self:
        """Earlier releases gave the CpG ratio only in the columns of the table."""
        self.cpg_ratio = self.cpg_ratio or _ratio_of_cpg_model(self.models)
        return self

    @property
    def infers_ancestor(self) -> bool:
        return bool(self.trio or self.tree)
