"""Every option: its type, its default, its label, its help, and where it applies."""

from dataclasses import replace
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from dinucfit.core.options.use import EVERY_INPUT, InputKind, Use, option
from dinucfit.core.trees import LONGEST_NEWICK

Format = Literal[
    "repeatmasker", "crossmatch", "fasta", "axt", "maf", "stockholm", "clustal", "phylip", "nexus",
    "mega", "msf", "xmfa", "a3m", "emboss", "blast", "sam", "bam", "paf", "vcf", "bcf", "counts",
]  # fmt: skip
Grouping = Literal["window", "sequence", "inside", "region", "file", "class", "family"]
Name = Annotated[str, Field(min_length=1, max_length=500)]
FileName = Annotated[str, Field(min_length=1, max_length=4096)]

_MULTIPLE_ALIGNMENTS: frozenset[InputKind] = frozenset({"maf", "fasta", "rows"})
_OF_SPECIES = Use(
    "Species or rows",
    "counting",
    _MULTIPLE_ALIGNMENTS,
    "An outgroup or a tree needs three species side by side, as in a MAF or another multiple "
    "alignment, but this input holds pairs.",
)
_FOR_COPIES = "It is for copies of a known ancestor, and does not go with an outgroup."
_NO_ROWS = (
    "This input has no rows to choose from. Of variants, the reference or the AA allele is the "
    "ancestor, and bcftools view -s chooses samples. Of repeats to align, set family to choose."
)


class DeclaredOptions(BaseModel):
    """The fields of `Options`, which adds the rules for reading and combining them."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    method: Literal["paper", "robust"] = option(
        "paper",
        "Method",
        "The paper's, or the robust one, which lets copies differ in age, masks "
        "positions that do not evolve like the rest, and dates every copy.",
        Use("Method", "both"),
    )
    family: Name | None = option(
        None,
        "Family",
        "Count only this repeat family. Default: the one with the most sites.",
        Use("Repeats", "both", not_with_outgroup=_FOR_COPIES, in_first_release=True),
    )
    positions: str | None = option(
        None,
        "Positions",
        "Count only these ancestor positions, such as 1-282 or 1-152,154-282.",
        Use(
            "Repeats",
            "counting",
            not_with_outgroup="With an outgroup there is no ancestor row to number the positions.",
            sentence="Only ancestor positions {value} were used.",
            in_first_release=True,
        ),
        max_length=2000,
    )
    pool: bool = option(
        False,
        "Pool families",
        "Count all families together.",
        Use("Repeats", "both", in_first_release=True),
    )
    best_hits: bool = option(
        False,
        "Best hits only",
        "Of records that overlap in the genome, keep the best scoring.",
        Use(
            "Repeats",
            "counting",
            EVERY_INPUT - {"fasta", "rows", "variants"},
            "best_hits needs scores and genome coordinates, which this format does not have.",
            sentence="Of alignments that overlap in the genome, the best scoring was kept.",
            in_first_release=True,
        ),
    )
    all_families: bool = option(
        False,
        "Compare all families",
        "Also fit the CpG model to every family, or sequence of a genome, with enough sites.",
        Use("Repeats", "both", in_first_release=True),
    )
    min_sites: int = option(
        5000,
        "Fewest sites",
        "The sites that a family or a group needs to be compared with the others.",
        Use("Repeats", "fitting", in_first_release=True),
        ge=100,
        le=10**12,
    )
    clock: float | None = option(
        None,
        "Clock",
        "Substitutions per site per year outside CpG, such as 2.2e-9. With the robust "
        "method it gives ages in years.",
        Use("Repeats", "fitting", not_with_outgroup=_FOR_COPIES),
        ge=1e-15,
        le=1,
    )
    ancestor: Name | None = option(
        None,
        "Ancestor",
        "The row or species that is the ancestor, or consensus to derive one from "
        "aligned copies. Default: a row named so, else the first.",
        Use(
            "Species or rows",
            "counting",
            EVERY_INPUT - {"variants", "table"},
            _NO_ROWS,
            in_first_release=True,
        ),
    )
    daughter: Name | None = option(
        None,
        "Daughter",
        "The row or species whose lineage is measured. Default: every other row.",
        Use(
            "Species or rows",
            "counting",
            EVERY_INPUT - {"variants", "table", "copies"},
            _NO_ROWS,
            in_first_release=True,
        ),
    )
    sister: Name | None = option(
        None,
        "Sister",
        "With an outgroup and over three species: the daughter's closest relative.",
        replace(_OF_SPECIES, in_first_release=True),
    )
    outgroup: Name | None = option(
        None,
        "Outgroup",
        "A more distant species. Name it when the ancestor is not known.",
        replace(_OF_SPECIES, in_first_release=True),
    )
    tree: str | None = option(
        None,
        "Tree",
        "Fit any number of species: a tree in Newick or a file with one, embedded for "
        "the alignment's own, or infer for neighbor joining.",
        replace(_OF_SPECIES, names_a_file=True),
        min_length=1,
        max_length=LONGEST_NEWICK,
    )
    branch_rates: Literal["shared", "own"] = option(
        "shared",
        "Branch rates",
        "On a tree: one pattern of rates and a length for each branch, or each branch's own rates.",
        replace(_OF_SPECIES, stage="fitting"),
    )
    single_copy: bool = option(
        False,
        "Single-copy blocks only",
        "Leave out the MAF blocks in which a species has several rows.",
        Use(
            "Species or rows",
            "counting",
            frozenset({"maf"}),
            "single_copy applies to MAF only, whose blocks can have a species twice.",
            one_file_suffices=True,
            sentence="Alignment blocks in which a species had several rows were left out.",
        ),
    )
    by: Grouping | None = option(
        None,
        "Group by",
        "Also fit and compare groups of sites: windows, sequences, inside and outside the "
        "regions, the regions' names or types, input files, repeat classes or families. Default: "
        "no groups.",
        Use("Groups", "counting"),
    )
    window: str | None = option(
        None,
        "Window",
        "Map the rates along the genome in windows of this size, such as 1Mb or 300kb.",
        Use("Groups", "counting"),
        max_length=40,
    )
    covariate: FileName | None = option(
        None,
        "Covariate",
        "A bedGraph file, such as a recombination map, to correlate with the groups.",
        Use("Groups", "counting", names_a_file=True),
    )
    regions: FileName | None = option(
        None,
        "Keep regions",
        "A BED or GFF file, or a table of repeats. Only the sites in its intervals are counted.",
        Use(
            "Regions",
            "counting",
            names_a_file=True,
            sentence="Only the sites in the intervals of {value}, on the coordinates of "
            "{guide}, were used.",
        ),
    )
    exclude: FileName | None = option(
        None,
        "Exclude regions",
        "A BED or GFF file, or a table of repeats. The sites in its intervals are left out.",
        Use(
            "Regions",
            "counting",
            names_a_file=True,
            sentence="The sites in the intervals of {value}, on the coordinates of {guide}, "
            "were left out.",
        ),
    )
    coordinates: Name | None = option(
        None,
        "Coordinates of",
        "The species that intervals and windows lie on, or ancestor. Default: the daughter.",
        Use("Regions", "counting"),
    )
    soft_masked: Literal["only", "drop"] | None = option(
        None,
        "Soft-masked sites",
        "Count only the sites in lower case, or drop them. Default: case is ignored.",
        Use(
            "Regions",
            "counting",
            sentence={
                "only": "Only the sites soft-masked in {guide} were used.",
                "drop": "The sites soft-masked in {guide} were left out.",
            },
        ),
    )
    feature_strand: bool = option(
        False,
        "Strand of the regions",
        "Turn each site to the strand of its region. With strand symmetry off, "
        "this measures transcriptional asymmetry.",
        Use("Regions", "counting", sentence="Each site was turned to the strand of its interval."),
    )
    motifs: bool = option(
        False,
        "Search for motifs",
        "Let a process have up to two IUPAC letters on each side, such as [C>T]HG, and raise or "
        "lower the rate. Default: the paper's processes, with one neighbor.",
        Use("Model", "both"),
    )
    max_processes: int = option(
        3,
        "Most processes",
        "How many neighbor processes to add at most.",
        Use("Model", "fitting", in_first_release=True),
        ge=0,
        le=20,
    )
    threshold: float = option(
        15.0,
        "Threshold",
        "Add a process when its −2 log λ is above this.",
        Use("Model", "fitting", in_first_release=True),
        ge=0,
        le=1e12,
    )
    include: tuple[str, ...] = option(
        (),
        "Include",
        "Neighbor processes that are in the model from the start, such as CG>CA or T[C>T]W.",
        Use("Model", "fitting", in_first_release=True),
        max_length=20,
    )
    context: Literal[3, 5] = option(
        3,
        "Context",
        "Ancestral bases that a site is conditioned on. 5 is slower and more exact.",
        Use(
            "Model",
            "both",
            not_with_outgroup="With an outgroup the ancestor is inferred from three columns, not "
            "five.",
            in_first_release=True,
        ),
    )
    symmetric: bool = option(
        True,
        "Strand symmetry",
        "Give a process and its reverse complement one rate.",
        Use("Model", "fitting", in_first_release=True),
    )
    bootstrap: int = option(
        500,
        "Bootstrap replicates",
        "Refits that give the errors of the paper's method; 0 for none.",
        Use("Errors", "fitting", in_first_release=True),
        ge=0,
        le=10_000,
    )
    resample: Literal["site", "copy", "position"] = option(
        "site",
        "Resample",
        "What the bootstrap draws: sites, whole copies or ancestor positions.",
        Use(
            "Errors",
            "both",
            not_with_outgroup="With an outgroup the bootstrap always draws contiguous blocks.",
            in_first_release=True,
        ),
    )
    seed: int = option(
        2005,
        "Seed",
        "The same data, options and seed give the same numbers.",
        Use("Errors", "fitting", in_first_release=True),
        ge=0,
        le=2**32 - 1,
    )
    supplementary: bool = option(
        False,
        "Supplementary records",
        "In SAM and BAM, also count the further pieces of a query, as of a contig.",
        Use(
            "Reading",
            "counting",
            frozenset({"mapped"}),
            "supplementary applies to SAM and BAM only.",
            one_file_suffices=True,
        ),
    )
    library: FileName | None = option(
        None,
        "Library",
        "The consensus sequences to align copies to, as FASTA or EMBL. Default: told from the "
        "content.",
        Use(
            "Reading",
            "counting",
            frozenset({"table", "copies"}),
            "Alignments hold their own ancestors, and need no library.",
            names_a_file=True,
        ),
    )
    reference: FileName | None = option(
        None,
        "Reference genome",
        "The genome, as FASTA or 2bit, for a file that has only coordinates. Default: "
        "told from the content.",
        Use(
            "Reading",
            "counting",
            frozenset({"mapped", "variants", "table"}),
            "Alignments hold their own sequences, and need no reference.",
            one_file_suffices=True,
            names_a_file=True,
        ),
    )
    format: Format | None = option(
        None,
        "Format",
        "The file format. Default: told from the content.",
        Use("Reading", "counting", in_first_release=True),
    )
    pairing: Literal["master", "pairs", "files", "unaligned"] | None = option(
        None,
        "FASTA pairing",
        "A master and its copies, successive pairs, an ancestor file and a "
        "daughter file, or copies to align. Default: told from the content.",
        Use(
            "Reading",
            "counting",
            frozenset({"fasta", "copies", "table"}),
            "pairing applies to FASTA only, since other formats say which rows belong together.",
            one_file_suffices=True,
            not_with_outgroup=_FOR_COPIES,
            in_first_release=True,
        ),
    )
