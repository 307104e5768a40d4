"""For a manuscript: the methods paragraph and its references."""

from dataclasses import dataclass

from dinucfit.core.options import USES
from dinucfit.core.report.contents import sections_of
from dinucfit.core.report.errors import error_methods, independent_units
from dinucfit.core.report.formatting import LRT_LABEL, counted, exact, fixed, listed, statistic
from dinucfit.core.report.quoted import (
    context_width,
    model_name,
    noticed,
    process_label,
    quoted_model,
    warned,
)
from dinucfit.core.report.sections.motifs import search_methods
from dinucfit.core.report.subject import (
    analyzed_family,
    on_branch,
    was_aligned,
)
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
    "poor_fit": "The model does not explain all of the counts, so its rates are averages over "
    "contexts that differ.",
    "alignment_bias": "For families of high divergence the alignment biases the rates.",
    "multiple_alignment_bias": "The multiple alignment has many gaps, which can lower the CpG "
    "ratio.",
    "library_not_ancestral": "The library's sequence was taken as the ancestor, although the "
    "copies suggest that it is none.",
    "ancestor_assumed": "The first row was assumed to be the ancestor.",
}


def references(result: Result) -> list[Reference]:
    return [ARNDT_HWA, DURET_ARNDT] if result.infers_ancestor else [ARNDT_HWA]


def bibtex(result: Result) -> str:
    return "\n".join(reference.bibtex for reference in references(result))


def methods_paragraph(result: Result) -> str:
    """Return what was done, from the data to the errors, and then what each section adds."""
    rates = "Rates of single-base variants" if result.input.variants else "Substitution rates"
    software, method = result.software, " (robust method)" if result.robust else ""
    sentences = [
        f"{rates} were estimated by maximum likelihood with {software.name} "
        f"{software.version}{method}, under the neighbor-dependent model of Arndt and Hwa (2005).",
        *(_species_data(result) if result.infers_ancestor else _pair_data(result)),
        *(_robust_model(result, result.robust) if result.robust else []),
        *_selection(result),
        *_doubts(result),
        error_methods(result),
        *(text for code, text in _CAVEATS.items() if warned(result, code)),
        "The stationary GC content is that of an infinite sequence evolving at the fitted rates.",
    ]
    if result.cpg_ratio:
        sentences.append(
            "The CpG ratio is the rate of the CpG transition over the mean transversion rate, in "
            "the model with no other neighbor-dependent process."
        )
    sentences += [sentence for section in sections_of(result) for sentence in section.methods]
    return " ".join(sentences)


def _pair_data(result: Result) -> list[str]:
    read, options = result.input, result.options
    fivemers = context_width(result) == 5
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
    if noticed(result, "derived_consensus"):
        sentences.append("The consensus was derived from the copies, with decayed CpGs restored.")
    if read.kind != "counts":
        sentences.append(
            "A site was counted when it and both its neighbors were free of gaps and ambiguous "
            "bases in both sequences"
            + (", and its ancestral 5-mer was whole." if fivemers else ".")
        )
    sentences += _chosen_sites(result)
    context = "5-mer" if fivemers else "triplet"
    return [*sentences, f"The likelihood of each site was conditioned on its ancestral {context}."]


def _chosen_sites(result: Result) -> list[str]:
    """Return the sentences that the options which were set declare for this paragraph."""
    options = result.options
    guide = (
        options.coordinates
        or options.daughter
        or ("the first species" if result.tree else "daughter")
    )
    guide = f"the {guide}" if guide in ("ancestor", "daughter", "sister", "outgroup") else guide
    sentences = []
    for name, value in options.changed.items():
        sentence = USES[name].sentence
        # Regions that make the groups leave no site out.
        if sentence and not (name == "regions" and result.options.groups_by_regions):
            text = sentence if isinstance(sentence, str) else sentence[value]
            sentences.append(text.format(value=value, guide=guide))
    return sentences


def _species_data(result: Result) -> list[str]:
    data = f"The data were {counted(result.input.sites, 'site')}, each with its two neighbors"
    scaled = (
        "Because these triplets overlap, the likelihood is composite, and its ratio statistics "
        "were scaled by their variance between blocks of the alignment."
    )
    if not (trio := result.trio):
        data += "; a species with a gap or an ambiguous base in a triplet was missing data there."
        return [data, *_chosen_sites(result), *_tree_model(result), scaled]
    return [
        f"{data}, free of gaps and "
        f"ambiguous bases in {trio.daughter}, {trio.sister} and the outgroup {trio.outgroup}.",
        *_chosen_sites(result),
        f"The common ancestor of {trio.daughter} and {trio.sister} was treated as hidden, and each "
        "branch had its own rates, assuming neither stationarity, reversibility nor a clock "
        "(after Duret and Arndt 2008).",
        "Each sister's models were fitted to the counts expected under the ancestor's posterior.",
        scaled,
    ]


def _tree_model(result: Result) -> list[str]:
    assert result.tree
    options = result.options
    origin = (
        "inferred by neighbor joining from Jukes-Cantor distances"
        if result.tree.inferred
        else "given"
    )
    rooted = f", rooted with {options.outgroup}" if options.outgroup else ""
    rates = "The branches shared one pattern of rates and had their own lengths"
    if options.branch_rates == "own":
        rates = "Each branch with enough substitutions had its own rates"
    elif options.daughter:
        rates += f", but for that of {options.daughter}, which had its own rates"
    lineage = f"on the {options.daughter} branch"
    return [
        f"The tree of {listed(result.tree.species)} was {origin}{rooted}, and its ancestors were "
        "treated as hidden.",
        f"{rates}, assuming neither stationarity, reversibility nor a clock (after Duret and Arndt "
        "2008).",
        "The nested models were fitted to the counts expected under the ancestors' posterior "
        f"{lineage if options.daughter else 'on all branches but two at the root'}.",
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
    if result.robust or result.infers_ancestor or result.motif_reach:
        order = "each time the best supported"
    # Earlier releases, whose results lack `error_method`, put the CpG transition first.
    if result.infers_ancestor and not result.error_method:
        order = "the CpG transition first if it passed and otherwise the best supported"
    return [
        f"{start}.",
        f"Neighbor-dependent processes were added one at a time, {order}, while {LRT_LABEL} "
        f"exceeded {exact(options.threshold)} and up to a limit of {options.max_processes}.",
        *search_methods(result),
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


def _robust_model(result: Result, robust: Robust) -> list[str]:
    if result.infers_ancestor:
        return [
            "All rates were allowed to vary among sites by a common lognormal factor, in three "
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
    if units := independent_units(result):
        sentences.append(f"Test statistics were scaled by their variance among {units}.")
    return sentences
