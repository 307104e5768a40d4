"""The tables of repeat families: as they were counted, and as they were fitted."""

from string import ascii_lowercase

from dinucfit.core.report.numbers import counted, fixed, percent, significant, statistic
from dinucfit.core.report.rate_table import LRT_LABEL, estimate_cell
from dinucfit.core.report.table import Cell, Row, Table
from dinucfit.core.result.document import FamilyFit, Result


def counted_families(result: Result) -> Table:
    rows = [
        Row(
            family.name,
            [
                Cell(family.repeat_class or ""),
                _count_cell(family.copies),
                _count_cell(family.sites),
                Cell(percent(family.divergence), value=family.divergence),
            ],
        )
        for family in result.input.families
    ]
    return Table(
        title="Families in the input",
        corner="Family",
        columns=["Class", "Copies", "Sites", "Divergence"],
        blocks=[rows],
        notes=["Divergence is the share of sites at which the daughter differs from the ancestor."],
        word_columns=[0],
    )


def fitted_families(result: Result) -> Table:
    fits = by_age(result)
    remarks = list(dict.fromkeys(fit.note for fit in fits if fit.note))
    marks = {note: f"({letter})" for note, letter in zip(remarks, ascii_lowercase, strict=False)}
    rows = [
        Row(
            fit.name,
            [
                Cell(fit.repeat_class or ""),
                _count_cell(fit.copies),
                _count_cell(fit.sites),
                estimate_cell(fit.transversion_rate),
                estimate_cell(fit.transition_rate),
                estimate_cell(fit.cpg_rate),
                estimate_cell(fit.cpg_ratio),
                estimate_cell(fit.cpg_weight),
                Cell(statistic(fit.lrt), value=fit.lrt),
            ],
            marks.get(fit.note or "", ""),
        )
        for fit in fits
    ]
    return Table(
        title="Each family under the model with the CpG process",
        corner="Family",
        columns=[
            *("Class", "Copies", "Sites", "Transversion rate", "Transition rate", "CpG rate"),
            *("CpG / transversion", "CpG weight", LRT_LABEL),
        ],
        blocks=[rows],
        notes=[
            "The transversion rate measures a family's age. The CpG weight is the transition rate "
            "outside CpG over that inside, which RepeatMasker's divergence fixes at 0.1. "
            "± is the asymptotic standard deviation by site.",
            *(f"{mark} {note}" for note, mark in marks.items()),
        ],
        word_columns=[0],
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


def _count_cell(count: int | None) -> Cell:
    return Cell("" if count is None else fixed(count), value=count)
