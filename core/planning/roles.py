"""Gives each file its role. An option that the user sets wins over what the content suggests."""

from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.formats.reading import FORMATS
from dinucfit.core.io.members import Meter
from dinucfit.core.naming import unknown_name
from dinucfit.core.options import FILE_OPTIONS, USES, InputKind, Options
from dinucfit.core.planning.files import PlannedFile, several_for_one_role
from dinucfit.core.planning.outline import outline_files
from dinucfit.core.planning.repeats import INTERVALS, TABLES, SequenceFiles
from dinucfit.core.records.stacks import sounds_ancestral
from dinucfit.core.sources import ReadLimits

# The role that a file of this format has, if no option names it and it is no table of repeats.
_ROLE_OF_FORMAT: dict[str | None, str] = {
    "bed": "regions",
    "gff": "regions",
    "bedgraph": "covariate",
    "2bit": "reference",
    "embl": "library",
    "newick": "tree",
}
DATA_ROLES = ("alignment", "variants", "counts", "annotation", "copies")


def assign_roles(files: list[PlannedFile], options: Options, limits: ReadLimits) -> None:
    """Give every file a role or set it aside, or raise the question that stands in the way."""
    _assign_named(files, options)
    if not all(file.by_product for file in files):
        for file in files:
            if file.is_free and file.by_product:
                file.set_aside = f"It is {file.by_product}."
    data = [
        file
        for file in files
        if file.is_free and file.format not in (*_ROLE_OF_FORMAT, *TABLES, "fasta")
    ]
    for file in data:
        _assign_data(file)
    if all(file.role != "counts" for file in data):
        _check_named(files, options)  # Counts remember the names of files that are not at hand.
    if not _has_use_for_a_covariate(files, options):
        for file in files:
            if file.may_be_regions and "covariate" not in file.roles:
                file.format = "bed"
    fastas = [file for file in files if file.is_free and file.format == "fasta"]
    if data:
        _assign_fastas_beside(data, fastas, files, limits)
    elif not (_has_sequences(files) and SequenceFiles(files, options, limits).assign_roles()):
        for file in fastas or _holders_of_data(files):
            _assign_data(file)
    _assign_companions(files, options)


def input_kinds(files: list[PlannedFile]) -> frozenset[InputKind]:
    """Return the kinds of input that the files with data are of."""
    return frozenset(_input_kind(file) for file in files if file.role in DATA_ROLES)


def _input_kind(file: PlannedFile) -> InputKind:
    match file.role, file.as_data:
        case "annotation", _:
            return "table"
        case "copies" | "variants" | "counts" as role, _:
            return role
        case _, "maf" | "fasta" as name:
            return name
    format = FORMATS[file.data_format]
    if format.takes_reference:
        return "mapped"
    return "repeats" if format.kind == "repeats" else "pairs" if format.pairwise else "rows"


def _assign_named(files: list[PlannedFile], options: Options) -> None:
    for role, name in options.files.items():
        named = [file for file in files if file.goes_by(name)]
        named = [file for file in named if not file.by_product] or named
        if len(named) > 1:
            raise several_for_one_role(named, role)
        for file in named:
            file.roles.append(role)


def _check_named(files: list[PlannedFile], options: Options) -> None:
    for role, name in options.files.items():
        if not any(role in file.roles for file in files):
            names = [file.name for file in files]
            error = unknown_name("file", name, names, code="missing_file")
            message = f"{error} Add the file for {role}."
            raise InputError(message, code=error.code, choices=names, option=role)


def _assign_data(file: PlannedFile) -> None:
    file.format = file.data_format
    roles = {"counts": "counts", "vcf": "variants", "bcf": "variants"}
    file.roles.insert(0, roles.get(file.format, "alignment"))


def _has_use_for_a_covariate(files: list[PlannedFile], options: Options) -> bool:
    """Return whether there are groups to average one over, and none is named."""
    if options.covariate:
        return False
    if options.groups_by_regions:
        return bool(options.regions) or any(file.format in INTERVALS for file in files)
    return options.by in ("window", "sequence") or any(file.role == "counts" for file in files)


def _has_sequences(files: list[PlannedFile]) -> bool:
    """Return whether there is something to align, or to align to. A lone file must be FASTA."""
    used = [file for file in files if not file.set_aside]
    formats = ("fasta", "2bit", "embl") if len(used) > 1 else ("fasta",)
    return any(
        (file.is_free and file.format in formats) or {"library", "reference"} & set(file.roles)
        for file in used
    )


def _holders_of_data(files: list[PlannedFile]) -> list[PlannedFile]:
    """Return where to look for data when every file seems to be a companion.

    A NEXUS or MAF file that `tree` names may hold the alignment too, and `format` may know better
    than the content. Otherwise the first file's refusal says what it is, and what to add.
    """
    used = [file for file in files if not file.set_aside]
    with_tree = [file for file in used if file.roles == ["tree"] and file.format in FORMATS]
    return with_tree or [file for file in used if file.is_free] or used


def _assign_fastas_beside(
    data: list[PlannedFile], fastas: list[PlannedFile], files: list[PlannedFile], limits: ReadLimits
) -> None:
    """Beside data of other formats, FASTA is their reference, their consensus, or more data."""
    formats = {file.data_format for file in data}
    if any(FORMATS[name].takes_reference for name in formats):
        genomes = fastas + [file for file in files if file.is_free and file.format == "2bit"]
        ancestral = [file for file in genomes if _is_ancestral(file, limits)]
        named = [file for file in files if "reference" in file.roles]
        if not named and len(ancestral) == 1 and data[0].role == "variants":
            ancestral[0].roles.append("reference")
        _assign_one(files, [file for file in genomes if file.is_free], "reference")
    elif "stockholm" in formats:
        for file in fastas:
            file.roles.append("consensus")
    elif fastas:
        outlines = outline_files(fastas, limits)
        long = [each for each in outlines if each.is_long and not each.is_aligned]
        # Long rows in files of their own are an alignment if their lengths agree.
        are_rows = len(long) > 1 and len({each.lengths.sum() for each in long}) == 1
        for each in outlines:
            is_genome = each in long and not are_rows
            is_library = each.has_library_names and len(each) > 1 and not each.is_aligned
            if (is_genome or is_library) and not each.has_gaps:
                what = "a genome" if is_genome else "a library"
                each.file.set_aside = f"It is {what}, and {data[0].name} needs none."
            else:
                _assign_data(each.file)


def _is_ancestral(genome: PlannedFile, limits: ReadLimits) -> bool:
    """Return whether a genome's name or its first title says that it is an ancestor's."""
    with genome.opened(Meter(limits)) as member:
        title = member.head[:200].partition(b"\n")[0].decode(errors="ignore")
    return sounds_ancestral(genome.name.rpartition("/")[2]) or sounds_ancestral(title)


def _assign_companions(files: list[PlannedFile], options: Options) -> None:
    """Give the remaining files the roles of their formats, where the options leave these open."""
    kinds = input_kinds(files)
    for role in FILE_OPTIONS:
        candidates = [f for f in files if f.is_free and _ROLE_OF_FORMAT.get(f.format) == role]
        if candidates and (reason := _why_not(role, candidates[0], kinds, options)):
            for file in candidates:
                file.set_aside = reason
        else:
            _assign_one(files, candidates, role)
    for table in (file for file in files if file.is_free):
        if kinds - {"repeats", "counts"} and not (options.regions or options.exclude):
            raise InputError(
                "This table of repeats can choose the sites of the alignments. To leave the "
                "repeats out, name it in exclude; to count only them, name it in regions.",
                code="unclear_role",
                file=table.name,
                choices=[table.name],
                option="exclude",
            )
        table.set_aside = "It is a table of repeats, and the data need none."


def _why_not(role: str, file: PlannedFile, kinds: frozenset[InputKind], options: Options) -> str:
    """Return why a file that no option names cannot have this role, or nothing if it can."""
    could_be = f"It could serve as {role}"
    if getattr(options, role):
        value = options.files.get(role) or "set otherwise"
        return f"{could_be}, but that option is {value}."
    # Regions beside counts are refused, since the user expects them to change the result.
    if not USES[role].applies_to(kinds) and not (role == "regions" and "counts" in kinds):
        return f"{could_be}, but this input has no use for that."
    try:
        Options(**options.model_dump() | {role: file.name})
    except OptionError as error:
        if error.option in options.changed:
            return f"{could_be}, but that does not go with the option {error.option}."
    return ""


def _assign_one(files: list[PlannedFile], candidates: list[PlannedFile], role: str) -> None:
    """Give the role to the one candidate, unless another file has it."""
    if holder := next((file for file in files if role in file.roles), None):
        for file in candidates:
            file.set_aside = f"It could serve as {role}, but that is {holder.name}."
    elif len(candidates) > 1:
        raise several_for_one_role(candidates, role)
    elif candidates:
        candidates[0].roles.append(role)
