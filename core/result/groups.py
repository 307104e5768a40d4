"""What the result says about groups of sites: windows, regions, files, families and so on."""

from dinucfit.core.result.base import Estimate, Section, Status, optional


class GroupRate(Section):
    process: str
    estimate: float | None
    sd: float | None = None
    ci95: tuple[float, float] | None = None
    status: Status = "ok"


class GroupFit(Section):
    """One group under the model that the findings quote. The errors allow for the variation
    among the blocks or copies of the group, and among the positions that its copies share."""

    name: str
    sequence: str | None
    start: int | None
    """Of a window or a sequence, from 0 as in BED."""
    end: int | None
    """A sequence, and its last window, end where the alignment does."""
    sites: int
    rates: list[GroupRate]
    overall_rate: Estimate | None = None
    """Substitutions per site by all processes, on sequence of the composition of all groups
    together. So groups with the same rates have the same overall rate."""
    cpg_ratio: Estimate | None
    """As the result's `cpg_ratio`: in the model that has no other neighbor process."""
    stationary_gc: Estimate
    present_gc: Estimate
    """Of the daughter, at the group's sites."""
    covariate: float | None = None
    """Its mean over those of the group's bases that have a value."""
    age: Estimate | None = optional()
    """Of a family: its substitutions per site outside CpG."""
    repeat_class: str | None = optional()
    copies: int | None = optional()
    """Of a family."""


class SpeedTest(Section):
    """Whether the groups differ in their overall rate. It is an F test."""

    groups: int
    """Those in which every rate is determined."""
    statistic: float
    """Its mean is about its degrees of freedom where the groups do not differ."""
    degrees_of_freedom: int
    log10_p: float
    differ: bool
    """At the level of 5%."""


class RateTest(Section):
    """Whether the groups differ in one rate, relative to the rates that do not differ."""

    process: str
    differs: bool
    log10_p: float
    """Bonferroni-corrected for the number of rates."""


class GroupTest(Section):
    """Whether the groups' rates are more than one pattern, with a scale for each group."""

    groups: int
    """Those in which every rate is determined."""
    statistic: float
    """The score statistic, scaled by the scatter among blocks so that its mean is at most its
    degrees of freedom where the groups do not differ."""
    degrees_of_freedom: int
    log10_p: float
    differ: bool
    """At the level of 5%."""
    rates: list[RateTest]


class GroupRatios(Section):
    """The second of two groups over the first."""

    rates: dict[str, Estimate]
    overall_rate: Estimate | None = None
    cpg_ratio: Estimate | None
    stationary_gc: Estimate


class Correlation(Section):
    """Over the groups. The intervals allow for neighboring windows being alike."""

    spearman: Estimate
    pearson: Estimate
    groups: int
    effective_groups: float | None
    """The independent groups that would give Spearman's coefficient the same error."""


class Covariate(Correlation):
    """Its correlation with the stationary GC content, and in `rates` with each rate."""

    rates: dict[str, Correlation]
