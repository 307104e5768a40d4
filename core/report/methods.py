"""For a manuscript: the methods paragraph, its references, and commands that repeat the result."""

import shlex
from dataclasses import dataclass

from dinucfit.core.options import FILE_OPTIONS
from dinucfit.core.report import groups
from dinucfit.core.report.formatting import (
    LRT_LABEL,
    clock_rate,
    counted,
    exact,
    fixed,
    listed,
    printable,
    statistic,
)
from dinucfit.core.report.summary import (
    analyzed_family,
    model_name,
    on_branch,
    process_label,
    quoted_model,
    scatter_units,
    warned,
    was_aligned,
)
from dinucfit.core.report.tables import error_source
from dinucfit.core.report.tree import tree_methods
from dinucfit.core.result.document import Result, Robust


@dataclass(frozen=True)
class Reference:
    text: str
    doi: str
    bibtex: str


ARNDT_HWA = Reference(
    "Arndt PF, Hwa T (2005). Identification and measurement of neighbor-dependent nucleotide "
    "substitution processes. Bioinformatics 21(10):2322–2328.",
    "10.1093/bioinformatics/bti376",
    """@article{arndt2005,
  author  = {Arndt, Peter F. and Hwa, Terence},
  title   = {Identification and measurement of neighbor-dependent \
nucleotide substitution processes},
  journal = {Bioinformatics},
  year    = {2005},
  volume  = {21},
  number  = {10},
  pages   = {2322--2328},
  doi     = {10.1093/bioinformatics/bti376}
}
""",
)
DURET_ARNDT = Reference(
    "Duret L, Arndt PF (2008). The impact of recombination on nucleotide substitutions in the "
    "human genome. PLoS Genetics 4(5):e1000071.",
    "10.1371/journal.pgen.1000071",
    """@article{duret2008,
  author  = {Duret, Laurent and Arndt, Peter F.},
  title   = {The impact of recombination on nucleotide substitutions in the human genome},
  journal = {PLoS Genetics},
  year    = {2008},
  volume  = {4},
  number  = {5},
  pages   = {e1000071},
  doi     = {10.1371/journal.pgen.1000071}
}
""",
)

# By the code of a warning: why it doubts a process, or what else a reader has to be told.
_DOUBTS = {
    "hot_spot": "support from only a short stretch of the ancestor",
    "triplet_artifact": "a possible artifact of the triplet approximation",
    "fivemer_artifact": "a possible artifact of the 5-mer approximation",
}
_CAVEATS = {
    "errors_too_narrow": "These errors are too narrow, because the copies share positions.",
    "overlapping_records": "Some records overlap in the genome, so that their bases count more "
    "than once.",
    "unequal_ages": "The copies differ in age, which this method ignores, so that it "
    "underestimates fast processes.",
    "alignment_bias": "For families of high divergence the alignment biases the rates.",
    "ancestor_assumed": "The first row was assumed to be the ancestor.",
}


def references(result: Result) -> list[Reference]:
    return [ARNDT_HWA, DURET_ARNDT] if result.infers_ancestor else [ARNDT_HWA]


def bibtex(result: Result) -> str:
    return "\n".join(reference.bibtex for reference in references(result))


def methods_paragraph(result: Result) -> str:
    software, method = result.software, " (robust method)" if result.robust else ""
    sentences = [
        f"Substitution rates were estimated by maximum likelihood with {software.name} "
        f"{software.version}{method}, under the neighbor-dependent model of Arndt and Hwa (2005).",
        *(_species_data(result) if result.infers_ancestor else _pair_data(result)),
        *(_robust_model(result, result.robust) if result.robust else []),
        *_selection(result),
        *_doubts(result),
        _errors(result),
        *(text for code, text in _CAVEATS.items() if warned(result, code)),
        "The stationary GC content is that of an infinite sequence evolving at the fitted rates.",
    ]
    if result.landscape:
        sentences.append(_copy_ages(result))
    if result.family_fits:
        sentences.append(
            "The model with the CpG process alone was also fitted to each family with at least "
            f"{counted(result.options.min_sites, 'site')} "
            f"({counted(len(result.family_fits), 'family', 'families')}), with asymptotic errors."
        )
    return " ".join([*sentences, *groups.methods(result)])


def _pair_data(result: Result) -> list[str]:
    read, options = result.input, result.options
    fivemers = options.context == 5 or (result.robust and "fivemers" in result.robust.applied)
    data = f"The data were {counted(read.sites, 'site' if read.variants else 'aligned site')}"
    family = analyzed_family(result)
    if family and family.copies and read.kind == "repeats":
        data += (
            f" in {counted(family.copies, 'alignment')} of {family.name} copies to their consensus"
        )
    elif read.family:
        data += f" of {read.family}"
    elif read.kind == "repeats" and len(read.families) > 1:
        data += f" pooled from {len(read.families):,} repeat families"
    if options.ancestor:
        data += f", with {options.ancestor} taken as the ancestor"
    if options.daughter:
        data += f"{' and' if options.ancestor else ', with'} {options.daughter} as the daughter"
    sentences = [f"{data}."]
    if was_aligned(result):
        sentences.append(
            f"The copies were aligned locally by {result.software.name}, with scores that allow "
            "for CpG decay."
        )
    if read.variants:
        source = "its ancestral allele (AA) where one was given, and else from " * bool(
            read.variants.with_ancestor
        )
        sentences.append(
            f"Each distinct single-base variant was taken as one change from {source}the "
            "reference, and all other sites as unchanged. The rates therefore measure variants per "
            "site in this sample, not substitutions along a lineage, and only their ratios compare "
            "between samples."
        )
    if read.dropped.not_primary:
        kinds = "Secondary" if options.supplementary else "Non-primary"
        sentences.append(f"{kinds} alignment records were left out.")
    if warned(result, "derived_consensus"):
        sentences.append("The consensus was derived from the copies, with decayed CpGs restored.")
    if read.kind != "counts":
        sentences.append(
            "A site was counted when it and both its neighbors were free of gaps and ambiguous "
            "bases in both sequences"
            + (", and its ancestral 5-mer was whole." if fivemers else ".")
        )
    if options.positions:
        sentences.append(f"Only ancestor positions {options.positions} were used.")
    if options.best_hits:
        sentences.append("Of alignments that overlap in the genome, the best scoring was kept.")
    sentences += _filters(result)
    context = "5-mer" if fivemers else "triplet"
    return [*sentences, f"The likelihood of each site was conditioned on its ancestral {context}."]


def _filters(result: Result) -> list[str]:
    options = result.options
    guide = (
        options.coordinates
        or options.daughter
        or ("the first species" if result.tree else "daughter")
    )
    guide = f"the {guide}" if guide in ("ancestor", "daughter", "sister", "outgroup") else guide
    on = f"on the coordinates of {guide}"
    sentences = [
        (
            options.single_copy,
            "Alignment blocks in which a species had several rows were left out.",
        ),
        (
            options.regions and options.by != "region",
            f"Only the sites in the intervals of {options.regions}, {on}, were used.",
        ),
        (options.exclude, f"The sites in the intervals of {options.exclude}, {on}, were left out."),
        (options.soft_masked == "only", f"Only the sites soft-masked in {guide} were used."),
        (options.soft_masked == "drop", f"The sites soft-masked in {guide} were left out."),
        (options.feature_strand, "Each site was turned to the strand of its interval."),
    ]
    return [sentence for applies, sentence in sentences if applies]


def _species_data(result: Result) -> list[str]:
    data = f"The data were {counted(result.input.sites, 'window')} of three columns"
    scaled = (
        "Because the windows overlap, the likelihood is composite, and its ratio statistics were "
        "scaled by their variance between blocks of the alignment."
    )
    if not (trio := result.trio):
        data += "; a species with a gap or an ambiguous base in one was missing data there."
        return [data, *_filters(result), *tree_methods(result), scaled]
    return [
        f"{data}, free of gaps and "
        f"ambiguous bases in {trio.daughter}, {trio.sister} and the outgroup {trio.outgroup}.",
        *_filters(result),
        f"The common ancestor of {trio.daughter} and {trio.sister} was treated as hidden, and each "
        "branch had its own rates, assuming neither stationarity, reversibility nor a clock "
        "(after Duret and Arndt 2008).",
        "Each sister's models were fitted to the counts expected under the ancestor's posterior.",
        scaled,
    ]


def _selection(result: Result) -> list[str]:
    options = result.options
    start = "6 strand-symmetric" if options.symmetric else "12 strand-specific"
    start = f"The first model had {start} single-base rates"
    if options.include:
        included = dict.fromkeys(process_label(process, result) for process in options.include)
        start += f", and {listed(list(included))} without a test"
    if options.max_processes == 0:
        return [f"{start}; no further process was added."]
    added = [
        f"{process_label(model.added, result)} ({LRT_LABEL} = {statistic(model.lrt)})"
        for model in result.models[1:]
        if model.added
    ]
    order = "each time the one that raised the likelihood most"
    where = on_branch(result)
    if result.robust:
        order = "each time the best supported"
    if result.infers_ancestor:
        order = "the CpG transition first if it passed and otherwise the best supported"
    return [
        f"{start}.",
        f"Neighbor-dependent processes were added one at a time, {order}, while {LRT_LABEL} "
        f"exceeded {exact(options.threshold)} and up to a limit of {options.max_processes}.",
        f"This added {listed(added)}{where}." if added else f"None was added{where}.",
    ]


def _doubts(result: Result) -> list[str]:
    doubts: dict[str, dict[str, None]] = {}
    for warning in result.warnings:
        reason = _DOUBTS.get(warning.code, "a failed check of the fit")
        for process in warning.processes:
            doubts.setdefault(reason, {})[process_label(process, result)] = None
    sentences = [
        f"{listed(list(labels))} {'is' if len(labels) == 1 else 'are'} in doubt ({reason})."
        for reason, labels in doubts.items()
    ]
    if (quoted := quoted_model(result)) is not result.models[-1]:
        sentences.append(f"The rates quoted are therefore those of the {model_name(quoted)}.")
    return sentences


def _errors(result: Result) -> str:
    if not result.options.bootstrap:
        return "No errors were estimated." if result.robust else "No bootstrap was run."
    return (
        f"Standard deviations and 95% intervals of each model come from {error_source(result)} "
        f"(seed {result.options.seed})."
    )


def _robust_model(result: Result, robust: Robust) -> list[str]:
    if result.infers_ancestor:
        return [
            "All rates were allowed to vary among windows by a common lognormal factor, in three "
            f"classes (coefficient of variation {fixed(robust.age_cv, 2)})."
        ]
    sentences = []
    if "ages" in robust.applied:
        units = "copies" if robust.copies else "blocks of the alignment"
        sentences.append(
            f"The {units} were allowed to differ by a common factor on all rates (their age), "
            "whose distribution was estimated on a grid (coefficient of variation "
            f"{fixed(robust.age_cv, 2)}); rates are given at the mean age."
        )
    if "masking" in robust.applied:
        sentences.append(
            "Positions with a large excess of one substitution, homopolymers and microsatellites "
            f"were masked with their neighbors ({counted(len(robust.masked), 'position')}; the "
            "number of sites is that after masking)."
        )
    if units := scatter_units(robust):
        sentences.append(f"Test statistics were scaled by the scatter among {units}.")
    return sentences


def _copy_ages(result: Result) -> str:
    clock = result.options.clock
    years = f", and converted to years at {clock_rate(clock)}" if clock else ""
    return (
        "Each copy's age was estimated under the fitted model, in substitutions per site by the "
        f"single-base processes{years}."
    )


def analyze_command(result: Result) -> str:
    words = ["dinucfit", "analyze"]
    words += [f"./{name}" if name.startswith("-") else name for name in _file_names(result)]
    for name, value in _changed_options(result).items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words += [f"--{flag}={value}"] if value.startswith("-") else [f"--{flag}", value]
    return shlex.join(words)


def curl_command(result: Result, jobs_url: str) -> str:
    lines = [f"curl {shlex.quote(jobs_url)}"]
    for name in _file_names(result):
        # Unless it is quoted, curl takes a comma or a semicolon as the end of the name.
        quoted = name.replace("\\", "\\\\").replace('"', '\\"')
        path = f'"{quoted}"' if set(name) & set(',;"\\ ') else name
        lines.append(f"-F {shlex.quote(f'file=@{path}')}")
    for name, value in _changed_options(result).items():
        text = str(value).lower() if isinstance(value, bool) else value
        lines.append(f"--form-string {shlex.quote(f'{name}={text}')}")
    return " \\\n  ".join(lines)


def _file_names(result: Result) -> list[str]:
    """The files as they were given. An archive's members are listed as ARCHIVE/MEMBER."""
    names, archives = [], set()
    for file in result.input.files:
        name, _, member = file.name.partition("/")
        if (name, file.sha256) not in archives:
            names.append(printable(name))
        if member:
            archives.add((name, file.sha256))
    return names


def _changed_options(result: Result) -> dict[str, bool | str]:
    changed = result.options.model_dump(exclude_defaults=True)
    # Counts remember such options, and the files that they name are not at hand.
    for name in set(FILE_OPTIONS) - {file.role for file in result.input.files}:
        changed.pop(name, None)
    if "include" in changed:
        changed["include"] = ",".join(changed["include"])
    return {
        name: value if isinstance(value, bool) else printable(str(value))
        for name, value in changed.items()
    }
