"""The one list of the report's sections, and which of them opens a result."""

from collections.abc import Callable, Sequence

from dinucfit.core.report.parts import Plot, Section
from dinucfit.core.report.sections import (
    ages,
    checks,
    families,
    figures,
    groups,
    lineages,
    masters,
    motifs,
    rates,
    reading,
    robust,
    statistics,
)
from dinucfit.core.result.document import Result

# A result has the sections before `rates` only if its options asked their questions.
_SECTIONS: tuple[Callable[[Result], Section | None], ...] = (
    groups.section,
    families.section,
    lineages.section,
    motifs.section,
    ages.section,
    rates.section,
    robust.section,
    masters.section,
    figures.section,
    statistics.section,
    checks.section,
    reading.section,
)


def sections_of(result: Result) -> list[Section]:
    """Return the result's sections, with the one that answers what was asked first."""
    sections = [section for make in _SECTIONS if (section := make(result))]
    options = result.options
    # Who names one branch of a tree asks for its rates, and not for the tree.
    if result.tree and options.daughter and options.branch_rates == "shared" and not result.groups:
        return opening_with("table", sections)
    return sections


def opening_with(first: str | None, sections: Sequence[Section]) -> list[Section]:
    """Return the sections with that of this id in front, if there is one and it has an answer."""
    return sorted(sections, key=lambda section: not (section.id == first and section.answer))


def plots_of(result: Result) -> list[Plot]:
    """Return the result's figures. One is left out where it would have nothing to show."""
    return [plot for section in sections_of(result) for plot in section.plots]
