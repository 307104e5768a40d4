"""The result's account of what was read."""

import operator
from typing import Literal

from pydantic import Field

from dinucfit.core.options import Format
from dinucfit.core.result.base import Section, optional

CompanionFormat = Literal[
    "bed", "gff", "bedgraph", "fasta", "2bit", "out", "rmsk", "newick", "embl"
]
# The downloads of an input that dinucfit has aligned.
ALIGNMENTS, BUILT_CONSENSUS = "alignments.align.gz", "built-consensus.fa"


class InputFile(Section):
    name: str
    format: Format | CompanionFormat
    sha256: str
    """Of the file as it was given, before decompression."""
    reading: str | None = None
    """Which rows were taken as ancestor and daughter, in words."""
    role: str | None = Field(default=None, exclude_if=operator.not_)
    """Of a file that comes with the alignments: the option that it serves, such as `regions`.
    Of one whose copies dinucfit has aligned: `copies` or `annotation`."""


class Dropped(Section):
    """Columns that were not counted. Each is under one reason."""

    simple_repeat: int = 0
    refinement: int = Field(default=0, exclude_if=operator.not_)
    """Of the records in a .cat file that align a copy once more, to each subfamily."""
    no_consensus: int = Field(default=0, exclude_if=operator.not_)
    """The bases of annotated copies whose family is not in the library."""
    no_sequence: int = Field(default=0, exclude_if=operator.not_)
    """The bases of annotated copies on sequences that the reference lacks."""
    unaligned: int = Field(default=0, exclude_if=operator.not_)
    """The bases of copies that did not align, and where dinucfit aligned them, the flanks too."""
    other_family: int = 0
    no_direction: int = Field(default=0, exclude_if=operator.not_)
    """Of families with one copy, beside a library whose sequences are copies too."""
    not_primary: int = Field(default=0, exclude_if=operator.not_)
    """Of secondary and supplementary records."""
    filter: int = 0
    """Left out by an option that chooses sites, such as `positions`, `best_hits` or `regions`."""
    gap: int = 0
    ambiguous: int = 0
    edge: int = 0
    """The first or last column of a record."""
    next_to_gap_or_ambiguous: int = 0
    short_context: int = 0
    """With `context` 5: the triplet is whole but the 5-mer is not."""
    masked: int = Field(default=0, exclude_if=operator.not_)
    """At the positions that the robust method masked."""


class Variants(Section):
    """The ALT alleles of VCF files. Each is under the first reason that fits it."""

    unknown_sequence: int = 0
    """On a sequence that the reference lacks."""
    not_single_base: int = 0
    failed_filter: int = 0
    absent: int = 0
    """No sample carries it."""
    duplicate: int = 0
    unclear_ancestor: int = 0
    """AA is none of the site's alleles, or lines disagree on it."""
    outside_sites: int = 0
    """At a column that is no site, as outside `regions` or next to an N."""
    changes: int = 0
    """The rest, which were counted."""
    with_ancestor: int = 0
    """How many of the last two kinds have an AA allele."""


class Family(Section):
    name: str
    repeat_class: str | None = None
    copies: int | None = None
    sites: int
    divergence: float | None = None
    """The share of its sites at which the daughter differs from the ancestor."""


class Genome(Section):
    """The size of the genome that the copies were found in, with its runs of N."""

    bases: int
    sequences: int
    is_whole: bool
    """False where it is summed from RepeatMasker's records, which tell nothing of the sequences
    without any."""


class Input(Section):
    sites: int
    """The columns that were used. With `dropped` they add up to `columns`."""
    files: list[InputFile]
    kind: Literal["repeats", "genome", "alignment", "counts"]
    """Repeat copies against a consensus, AXT or MAF, any other alignment, or a bare table."""
    records: int | None = None
    columns: int
    dropped: Dropped
    variants: Variants | None = Field(default=None, exclude_if=operator.not_)
    genome: Genome | None = optional()
    """Only with the robust method, and where the input tells it."""
    family: str | None = None
    """The family that was analyzed; null when all records are pooled."""
    families: list[Family] = []
    """Every family in the input, the one with the most sites first."""
    rows: list[str] = []
    """The species or rows to choose roles from, when there are few enough to list."""
