"""Makes the plan, and holds the options against it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from dinucfit.core.errors import DinucfitError, InputError, OptionError
from dinucfit.core.formats.library import Library, read_library
from dinucfit.core.formats.reading import Reading
from dinucfit.core.formats.reference import missing_companion
from dinucfit.core.io.members import Meter
from dinucfit.core.naming import listed, unknown_name
from dinucfit.core.options import FILE_OPTIONS, USES, InputKind, Options
from dinucfit.core.planning.files import PlannedFile, look_at, readings
from dinucfit.core.planning.roles import DATA_ROLES, assign_roles, input_kinds
from dinucfit.core.planning.trees import newick_of, with_default_tree
from dinucfit.core.result.base import Notice
from dinucfit.core.sources import NO_LIMITS, ReadLimits, Source

# Of the options that choose sites, those that counts can still serve.
_LATER_ON_COUNTS = ("positions", "covariate")


@dataclass
class Plan:
    """What will be counted, and how. With a `problem`, it holds what was found up to there."""

    # As the user set them.
    asked: Options
    # Those, with the files whose roles their content has told, and with a tree if one is needed.
    options: Options
    files: list[PlannedFile] = field(default_factory=list)
    # The tree in Newick, or `infer`.
    newick: str | None = None
    library: Library | None = None
    # What is missing, unclear or wrong.
    problem: DinucfitError | None = None

    @property
    def inputs(self) -> frozenset[InputKind]:
        return input_kinds(self.files)

    @property
    def needs_aligning(self) -> bool:
        return bool(self.inputs & {"table", "copies"})

    @property
    def data(self) -> list[PlannedFile]:
        """The files that hold the data, as opposed to their companions."""
        return [file for file in self.files if file.role in DATA_ROLES]

    @property
    def readings(self) -> list[Reading]:
        """The alignments, the variants or the counts, for their readers."""
        read = [file for file in self.files if file.role in (*DATA_ROLES, "consensus")]
        return readings(read, self.files)

    @property
    def companions(self) -> dict[str, PlannedFile]:
        """The files that serve an option, by its name."""
        return {role: f for f in self.files for role in f.roles if role in FILE_OPTIONS}

    @property
    def applicable(self) -> set[str]:
        """The options that this kind of input can serve."""
        if "counts" in self.inputs:
            stages = {name: use.stage for name, use in USES.items()}
            return {*_LATER_ON_COUNTS, *(n for n, stage in stages.items() if stage != "counting")}
        return {name for name, use in USES.items() if use.applies_to(self.inputs)}

    @property
    def notices(self) -> list[Notice]:
        """What the user is told about the roles: a guess that matters, and the unused files."""
        notices, options = [], self.options
        is_guessed = options.regions and not self.asked.regions
        if is_guessed and not (options.feature_strand or options.groups_by_regions):
            message = (
                f"No option names {options.regions}, so only the sites inside its intervals were "
                "counted. To leave those sites out instead, name it in exclude."
            )
            remedy = None if options.exclude else {"exclude": options.regions}
            notices.append(Notice(code="regions_assumed", message=message, remedy=remedy))
        unused: dict[str, list[str]] = {}
        for file in self.files:
            if file.set_aside:
                unused.setdefault(file.set_aside, []).append(file.name)
        if unused:
            sentences = (f"Not used: {listed(names)}. {why}" for why, names in unused.items())
            notices.append(Notice(code="file_set_aside", message=" ".join(sentences), level="note"))
        return notices


def make_plan(sources: Sequence[Source], options: Options, limits: ReadLimits = NO_LIMITS) -> Plan:
    """Return the plan for these files and options. A fault of the user's is its `problem`."""
    plan = Plan(asked=options, options=options)
    try:
        if not sources:
            raise InputError("There is no input. Give at least one file.", code="empty_file")
        plan.files = look_at(sources, options, limits)
        assign_roles(plan.files, options, limits)
        _refuse_mixed_input(plan)
        if "counts" in plan.inputs:
            _refuse_regions_of_counts(plan)
        else:
            _complete(plan, limits)
    except DinucfitError as error:
        plan.problem = error
    return plan


def _complete(plan: Plan, limits: ReadLimits) -> None:
    """Put the roles into the options, check those, and read the tree and the library."""
    _check_options(plan)
    companions = plan.companions
    names = {role: file.name for role, file in companions.items()}
    plan.options = Options(**plan.asked.model_dump() | names)
    if "variants" in plan.inputs and "reference" not in companions:
        raise missing_companion("reference", "a file of variants", plan.data[0].name)
    _check_grouping(plan.options)
    if plan.needs_aligning:
        if "library" in companions:
            with companions["library"].opened(Meter(limits)) as member:
                plan.library = read_library(member)
            _check_against_library(plan.options, plan.library)
        elif plan.options.by == "file" and not plan.options.family:
            # Each file is a family of its own, and all are to be compared.
            plan.options = plan.options.model_copy(update={"pool": True})
    else:
        plan.options = with_default_tree(plan.options, plan.readings, limits)
        plan.newick = newick_of(plan.options, companions.get("tree"), plan.readings, limits)


def _refuse_mixed_input(plan: Plan) -> None:
    reasons = {
        "counts": "Counts and alignments cannot be pooled. Turn the alignments into counts with "
        "`dinucfit count` first.",
        "variants": "Variants and alignments measure different things. Analyze them apart.",
    }
    for role, reason in reasons.items():
        if role in plan.inputs and len(plan.inputs) > 1:
            first, *others = plan.data
            odd = next(file for file in others if (file.role == role) != (first.role == role))
            raise InputError(reason, code="mixed_input", file=odd.name)


def _refuse_regions_of_counts(plan: Plan) -> None:
    for role in sorted(plan.companions.keys() & {"regions", "exclude"}):
        raise InputError(
            f"Counts have no coordinates, so {role} cannot be applied to them. Give this file "
            "with the alignments, or leave it out if the counts were made with it.",
            code="option_needs_alignments",
            file=plan.companions[role].name,
            option=role,
        )


def _check_options(plan: Plan) -> None:
    """Refuse an option that the input cannot serve, with the reason that the option declares."""
    refused = {name: USES[name].refusal for name in plan.asked.changed.keys() - plan.applicable}
    for name in ("format", "pairing") if plan.needs_aligning else ():
        if getattr(plan.asked, name) not in (None, "fasta", "unaligned"):
            refused[name] = f"{name} is for alignments, and these copies are not aligned."
    if refused:
        name = next(name for name in USES if name in refused)
        served = USES[name].serves
        odd = (file for file in plan.data if not input_kinds([file]) & served)
        forced = plan.asked.format if name != "format" else None
        raise InputError(
            f"{refused[name]} Leave out {name}" + (f", or format={forced}." if forced else "."),
            code="option_not_applicable",
            file=next(odd, plan.data[0]).name,
            option=name,
        )


def _check_grouping(options: Options) -> None:
    if options.groups_by_regions and not options.regions:
        raise OptionError(
            "Regions need a BED or GFF file. Give one, and name it in regions.", option="by"
        )
    if options.covariate and options.by not in ("window", "sequence", "inside", "region"):
        raise InputError(
            "A covariate is averaged over windows, sequences or regions. Set window, such as 1Mb, "
            "or set by; or leave this file out. If it holds regions, name it in regions.",
            code="option_not_applicable",
            file=options.covariate,
            option="window",
        )


def _check_against_library(options: Options, library: Library) -> None:
    if options.ancestor:
        raise InputError(
            f"The ancestors are those of {options.library}. To choose one, set family, not "
            "ancestor.",
            code="option_not_applicable",
            option="ancestor",
        )
    family = options.family
    if family and not {family, family.partition("#")[0]} & set(library.names):
        raise unknown_name("family", family, library.names, code="unknown_family", option="family")
