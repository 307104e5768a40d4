"""What a check looks at, and what it returns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from dinucfit.core.counts import Counts
from dinucfit.core.inference.approximation import Approximation, assess_approximation
from dinucfit.core.inference.dataset import Dataset, Lineage
from dinucfit.core.inference.estimates import NestedModels
from dinucfit.core.inference.fit import Fit
from dinucfit.core.options import Options
from dinucfit.core.result.base import Notice
from dinucfit.core.result.document import FitTest, Model, Result, SymmetryTest


@dataclass(frozen=True)
class Finding:
    """A notice, and what its cause does to the numbers, by the names that `Effect` gives them.

    If the check can tell that, it decides between a warning and a note. Otherwise the notice's own
    level stands.
    """

    notice: Notice
    # The factor by which each number would change without the cause.
    shifts: Mapping[str, float] | None = None
    # The factor by which each number's error is too narrow.
    sd_factors: Mapping[str, float] | None = None
    # False if the shifts show only how far a number may move, and not where to.
    knows_direction: bool = True


@dataclass(frozen=True)
class Outcome:
    """Of one check. It has passed if it was run and found nothing."""

    findings: Sequence[Finding] = ()
    # Why it was not run, or what it found.
    reason: str | None = None
    was_run: bool = True
    # It has failed without a finding of its own, since another check has reported the cause.
    has_failed: bool = False


def not_run(reason: str) -> Outcome:
    """Return the outcome of a check that does not apply, or that the data do not allow."""
    return Outcome(reason=reason, was_run=False)


UNRELIABLE = not_run("The fit is saturated or did not converge.")
NO_NEIGHBOR_PROCESS = not_run("No model has a neighbor process.")


@dataclass
class Subject:
    """One lineage with its models."""

    dataset: Dataset
    lineage: Lineage
    table: NestedModels
    sister: "Subject | None" = None
    # The place in the table of the model that the findings quote.
    quoted: int = -1
    # All but its checks and warnings. Only the checks of the groups need it.
    result: Result | None = None
    outcomes: dict[str, Outcome] = field(default_factory=dict)
    # The tests that the checks make on the way.
    symmetry_test: SymmetryTest | None = None
    fit_test: FitTest | None = None

    @property
    def counts(self) -> Counts:
        return self.dataset.counts

    @property
    def options(self) -> Options:
        return self.dataset.options

    @property
    def last_fit(self) -> Fit:
        return self.table.fits[-1]

    @property
    def quoted_fit(self) -> Fit:
        return self.table.fits[self.quoted]

    @property
    def quoted_model(self) -> Model:
        return self.table.models[self.quoted]

    @property
    def is_observed(self) -> bool:
        """Whether this is the paper's method on a known ancestor."""
        return self.lineage.evidence.is_observed

    @property
    def changes(self) -> str:
        """The word for what was counted. Variants are no substitutions."""
        return "changes" if self.counts.input.variants else "substitutions"

    @cached_property
    def approximation(self) -> Approximation:
        return assess_approximation(self.table, self.lineage.site_table, self.options.threshold)


def join_names(names: Iterable[str]) -> str:
    """Return the distinct names with commas between them."""
    return ", ".join(dict.fromkeys(names))
