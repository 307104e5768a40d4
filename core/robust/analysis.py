"""The robust method, from counts to the result. docs/robust.md explains its steps."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.bases import words
from dinucfit.core.copies import Copies, Mask
from dinucfit.core.counts import FIVEMERS, Counts, triplet_table
from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.inference import checks, families, positions, selection
from dinucfit.core.inference.analysis import Analysis
from dinucfit.core.inference.estimates import describe_composition
from dinucfit.core.inference.fit import fit_model
from dinucfit.core.inference.sites import as_triplets, context_table, group_sites
from dinucfit.core.model.chain import chain_for
from dinucfit.core.options import Options
from dinucfit.core.parallel import Map
from dinucfit.core.progress import Progress, portion
from dinucfit.core.result.base import Notice
from dinucfit.core.result.document import (
    FamilyFit,
    Model,
    PaperFit,
    Part,
    Result,
    Robust,
    Software,
    quoted_index,
)
from dinucfit.core.result.input import Family
from dinucfit.core.robust.dating import date, landscape
from dinucfit.core.robust.fitting import AgedUnits, Nested, select
from dinucfit.core.robust.groups import aged_tables
from dinucfit.core.robust.masking import Screening, screen
from dinucfit.core.robust.mixture import OLDEST, rate_outside_cpg
from dinucfit.core.robust.scatter import FEWEST_CARRIERS
from dinucfit.core.robust.units import Units

_FEW_UNITS = _FEW_POSITIONS = 30
_FAMILIES_AT_ONCE = 20


@dataclass(frozen=True)
class _Sample:
    """What is analyzed, after masking. Blocks have no `screenings`."""

    units: Units
    table: Ints
    screenings: dict[int, Screening]
    # The copies that get an age: with `all_families`, more than are analyzed.
    to_date: Units | None = None

    @property
    def shared_positions(self) -> int:
        return sum(each.shared_positions for each in self.screenings.values())


def analyze_robustly(
    counts: Counts, options: Options, paper: Result, progress: Progress, spread: Map
) -> Analysis:
    """`paper` is the result of the paper's method, to be shown beside this one."""
    sample, screenings = _sample(counts, options, portion(progress, 0, 0.3))
    progress("Fitting the ages", 0.3)
    by_position = sample.shared_positions >= _FEW_POSITIONS
    aged = _age(sample, options, by_position, counts)

    chain = chain_for(options.symmetric, options.context)
    nested = select(aged, chain, options, portion(progress, 0.35, 0.5))
    cut_off = _approximation_notices(nested, sample.table, options)
    if cut_off and chain.width == 3 and sample.table[:FIVEMERS].sum() > sample.table.sum() / 2:
        chain = chain_for(options.symmetric, 5)
        nested = select(aged, chain, options, portion(progress, 0.5, 0.65))
        cut_off = _approximation_notices(nested, sample.table, options)

    progress("Checking the fit", 0.65)
    table, last = context_table(chain, sample.table), nested.fits[-1]
    triplets = as_triplets(table)
    models, replicates = nested.describe(table, options.bootstrap, options.seed)
    dropped = {
        "masked": counts.input.sites - int(sample.table.sum()),
        "short_context": int(sample.table.sum() - table.sum()),
    }
    read = {"sites": int(table.sum()), "dropped": counts.input.dropped.model_copy(update=dropped)}
    result = Result(
        software=Software(),
        options=options,
        input=counts.input.model_copy(update=read),
        counts=dict(zip(words(3), triplets.astype(int).tolist(), strict=True)),
        models=models,
        stop_reason=nested.stop_reason,
        left_out=nested.left_out(),
        observed=describe_composition(triplets),
        robust=_account(sample, nested, by_position, paper),
        warnings=[
            *counts.warnings,
            *_scarcity_notices(sample, nested, by_position),
            *_saturation_notices(nested),
            *checks.data_notices(last, triplets),
            *checks.model_notices(models, options.bootstrap),
            *cut_off,
            *_strand_notices(nested, models[-1], sample.table),
        ],
    )
    quoted = nested.fits[quoted_index(models, result.warnings)]
    if counts.profile is not None and last.reliable:
        along = group_sites(chain, counts.profile)
        result.profile = positions.describe_profile(last, *along)
        if quoted is not last:
            result.profile.expected_quoted = positions.describe_profile(quoted, *along).expected
    blocks = aged_tables(aged, counts.grouped, options.by == "class") if counts.grouped else None
    if not (sample.to_date and counts.copies):
        return Analysis(result, counts, replicates, blocks=blocks)

    sound = [fit for fit in nested.fits if fit.reliable and "saturated" not in fit.status]
    end = 0.8 if options.all_families else 1
    dated = date(
        sample.to_date, sound[-1] if sound else None, options.clock, portion(progress, 0.7, end)
    )
    labels = [counts.input.family or "all"] * len(counts.copies.families)
    if options.all_families:
        labels = [name or "Unknown" for name in counts.copies.classes]
        result.family_fits = _compare(
            counts, options, screenings, spread, portion(progress, end, 1)
        )
    result.landscape = landscape(dated, labels)
    return Analysis(result, counts, replicates, dated, blocks)


def _sample(
    counts: Counts, options: Options, progress: Progress
) -> tuple[_Sample, dict[int, Screening]]:
    """Also the screening of every family that is dated."""
    copies, family = counts.copies, counts.input.family
    if counts.blocks is not None:
        if options.all_families:
            raise OptionError(
                "The robust method compares families of copies, and this is a long alignment. "
                "Choose one sequence with family, or set method to paper.",
                option="all_families",
            )
        if options.clock:
            reason = "It dates copies, and this is a long alignment. Leave it out."
            raise OptionError(reason, option="clock")
        return _Sample(Units(counts.blocks, np.unique(counts.blocks.group)), counts.table, {}), {}
    listed = [each.name for each in counts.input.families]
    needed = {family} if family and not options.all_families else set(listed)
    if copies is None or not needed <= set(copies.families):
        raise InputError(
            "These counts do not hold the single copies or blocks that method=robust needs. "
            "Analyze the alignments, or count them again with `dinucfit count --method robust`"
            f"{' and without family' if copies else ''}.",
            code="option_needs_alignments",
            file=_file(counts),
        )
    everyone = chosen = np.arange(len(copies))
    if family:
        chosen = np.flatnonzero(copies.records["family"] == copies.families.index(family))
    to_date = everyone if options.all_families else chosen
    screenings = screen(copies, to_date, options.position_ranges, progress)
    masked = [
        screenings[number].positions if number in screenings else []
        for number in range(len(copies.families))
    ]
    units = Units(copies, chosen, Mask.of(options.position_ranges, masked))
    own = {k: each for k, each in screenings.items() if family in (None, copies.families[k])}
    return _Sample(units, units.site_table(), own, units.among(to_date)), screenings


def _file(counts: Counts) -> str:
    return ", ".join(file.name for file in counts.input.files[:3])


def _age(sample: _Sample, options: Options, by_position: bool, counts: Counts) -> AgedUnits:
    """Units are dated by a generous model: a process too many does no harm there."""
    chain = chain_for(options.symmetric)
    usable = context_table(chain_for(options.symmetric, options.context), sample.table)
    if usable.sum() < checks.FEWEST_SITES or not checks.has_changes(usable, options.context):
        raise InputError(
            "Too few sites or substitutions are left once the tandem repeats and the outlying "
            "positions are masked. Give more of the ancestor, or set method to paper.",
            code="too_little_data",
            file=_file(counts),
        )
    generous = {"max_processes": max(options.max_processes, 3), "threshold": 15.0}
    fits = selection.select(
        chain, chain.fold(triplet_table(sample.table)), options.model_copy(update=generous)
    ).fits
    pooled = next((fit for fit in reversed(fits) if fit.reliable), fits[0])
    return AgedUnits.of(sample.units, pooled, by_position)


def _approximation_notices(nested: Nested, table: Ints, options: Options) -> list[Notice]:
    """The paper's check, against the robust errors."""
    models, _ = nested.describe(context_table(nested.fits[0].chain, table), 0, 0)
    for model, covariance in zip(models, nested.covariances, strict=True):
        for rate, variance in zip(model.rates, np.diag(covariance), strict=True):
            rate.sd = float(np.sqrt(variance))
    fits = selection.Selection(nested.fits, [], nested.stop_reason)
    return checks.approximation_notices(fits, models, table, options.threshold)


def _strand_notices(nested: Nested, model: Model, table: Ints) -> list[Notice]:
    """The paper's check on triplets, with its errors widened as much as ours are."""
    last, chain = nested.fits[-1], chain_for(True)
    if not (last.chain.symmetric and last.reliable):
        return []
    ratios = np.sqrt(np.diag(nested.covariances[-1])) / np.maximum(last.sd, 1e-100)
    rates = [
        rate.model_copy(update={"position_sd_ratio": ratio})
        for rate, ratio in zip(model.rates, ratios, strict=True)
    ]
    triplets = context_table(chain, table)
    fit = fit_model(chain, chain.fold(triplets), last.index, last.rates)
    return checks.check_symmetry(fit, model.model_copy(update={"rates": rates}), triplets)[1]


def _scarcity_notices(sample: _Sample, nested: Nested, by_position: bool) -> list[Notice]:
    notices = []
    if (units := len(sample.units)) < _FEW_UNITS:
        name = ("copy", "copies")[units > 1] if sample.to_date else ("block", "blocks")[units > 1]
        message = (
            f"With only {units} {name}, the robust method can tell little about how ages differ "
            "and which positions stand out, and its errors may be too narrow. It needs about "
            f"{_FEW_UNITS} or more."
        )
        notices.append(Notice(code="few_copies", message=message))
    if sample.screenings and not by_position:
        message = (
            f"After masking, the copies share only {sample.shared_positions} positions, and their "
            f"scatter can be measured from {_FEW_POSITIONS} on. So a process may be the habit of "
            "one position, and the errors may be too narrow. Give more of the ancestor."
        )
        notices.append(Notice(code="few_positions", message=message))
    elif nested.untestable:
        message = (
            f"{', '.join(nested.untestable)} would fit better, but acts on fewer than "
            f"{FEWEST_CARRIERS} positions of the ancestor and cannot be told from their habits. "
            "If you know the process to be real, name it in include."
        )
        notices.append(Notice(code="few_positions", message=message))
    return notices


def _saturation_notices(nested: Nested) -> list[Notice]:
    """A few units that are all but unrelated to the ancestor weigh heavily in the mean age."""
    ages = nested.ages
    old = nested.by_age * (ages > 3) * (ages * rate_outside_cpg(nested.fits[-1]) > OLDEST / 2)
    if (rise := (1 - old.sum()) / (1 - old @ ages) - 1) < 0.05:
        return []
    message = (
        f"{old.sum():.1%} of the sites lie in copies or blocks that are nearly unrelated to the "
        f"ancestor. They raise the mean age, and with it every rate, by about {rise:.0%}. If they "
        "are misaligned or of another family, remove them."
    )
    return [Notice(code="saturated_copies", message=message)]


def _account(sample: _Sample, nested: Nested, by_position: bool, paper: Result) -> Robust:
    last, units, are_copies = nested.fits[-1], len(sample.units), sample.to_date is not None
    has_ages = units > 1 and last.reliable
    is_sound = last.reliable and "saturated" not in last.status
    applies: dict[Part, bool] = {
        "ages": has_ages,
        "masking": bool(sample.screenings),
        "by_position": by_position,
        "by_copy": are_copies and units > 1,
        "by_block": not are_copies and units > 1,
        "fivemers": last.chain.width == 5,
    }
    masked = [position for each in sample.screenings.values() for position in each.masked]
    if len(sample.screenings) == 1 and (paper.input.family or len(paper.input.families) < 2):
        masked = [position.model_copy(update={"family": None}) for position in masked]
    brief: dict[str, object] = {"runners_up": [], "expected": None, "residuals": None}
    return Robust(
        applied=[part for part in applies if applies[part]],
        age_cv=nested.age_cv if has_ages else None,
        mean_age=rate_outside_cpg(last) if is_sound else None,
        copies=units if are_copies else None,
        blocks=None if are_copies else units,
        positions=sample.shared_positions if sample.screenings else None,
        masked=masked,
        paper=PaperFit(
            sites=paper.input.sites,
            models=[model.model_copy(update=brief) for model in paper.models],
            warnings=paper.warnings,
        ),
    )


def _compare(
    counts: Counts,
    options: Options,
    screenings: dict[int, Screening],
    spread: Map,
    progress: Progress,
) -> list[FamilyFit]:
    copies = counts.copies
    assert copies
    members = copies.by_family(np.arange(len(copies)))
    numbers = {name: number for number, name in enumerate(copies.families)}
    chosen = [
        (
            family,
            copies.sites_of(members[numbers[family.name]]),
            screenings.get(numbers[family.name]),
        )
        for family in counts.input.families
        if family.sites >= options.min_sites
    ]
    batches = [chosen[k : k + _FAMILIES_AT_ONCE] for k in range(0, len(chosen), _FAMILIES_AT_ONCE)]
    fits = spread(partial(_fit_families, options), batches, progress)
    return [fit for batch in fits for fit in batch]


def _fit_families(
    options: Options, chosen: list[tuple[Family, Copies, Screening | None]], progress: Progress
) -> list[FamilyFit]:
    fits = []
    for done, (family, copies, screening) in enumerate(chosen):
        progress("Fitting all families", done / len(chosen))
        fits.append(_fit_family(family, copies, screening or Screening([], 0), options))
    return fits


def _fit_family(
    family: Family, copies: Copies, screening: Screening, options: Options
) -> FamilyFit:
    """Always with strand symmetry and triplets, so that all families are measured alike."""
    chain, index = chain_for(True), families.INDEX
    mask = Mask.of(options.position_ranges, [screening.positions])
    units = Units(copies, np.arange(len(copies)), mask)
    table = chain.fold(triplet_table(units.site_table()))
    family = family.model_copy(update={"sites": int(table.sum())})
    more: dict[str, float | None] = {"masked_positions": len(screening.masked)}
    pooled = fit_model(chain, table, index)
    if not table.any():
        return families.describe(family, pooled, pooled.covariance, None).model_copy(update=more)
    aged = AgedUnits.of(units, pooled, screening.shared_positions >= _FEW_POSITIONS)
    scatter = aged.scatter(chain)
    plain, fit = (aged.fit(scatter, each) for each in (index[:-1], index))
    pooled, statistic = scatter.chain.pooled(fit), None
    if plain.reliable and fit.reliable and pooled.status[-1] != "unidentifiable":
        tests = scatter.test(plain, index[-1:])
        statistic = None if tests.untestable[0] else float(tests.statistics[0])
    if fit.reliable and "saturated" not in pooled.status:
        more["mean_age"] = float(f"{rate_outside_cpg(pooled):.6g}")
        more["age_cv"] = round(scatter.age_cv, 4) if len(units) > 1 else None
    described = families.describe(family, pooled, scatter.covariance(fit), statistic)
    return described.model_copy(update=more)
