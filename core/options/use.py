"""What an option declares about itself, besides its type and its default."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, get_args

from pydantic import Field

# What the plan takes the data for:
#   repeats   RepeatMasker's or cross_match's alignments of copies to their consensus
#   pairs     AXT, BLAST and EMBOSS, whose records have two rows and coordinates
#   maf       MAF
#   fasta     aligned FASTA
#   rows      any other multiple alignment, such as Clustal or Stockholm
#   mapped    SAM, BAM and PAF
#   variants  VCF and BCF
#   table     a table of repeats, with its genome and its library
#   copies    unaligned copies as FASTA
#   counts    counts files, which themselves tell what they can serve
InputKind = Literal[
    "repeats", "pairs", "maf", "fasta", "rows", "mapped", "variants", "table", "copies", "counts"
]
EVERY_INPUT: frozenset[InputKind] = frozenset(get_args(InputKind))

# An option of "counting" decides which sites are counted, so counts files remember it. One of
# "both" shapes the counts too, but may be changed when they are fitted.
Stage = Literal["counting", "both", "fitting"]

# For the form, --help and the manual: each section's title, and the question that it serves.
SECTIONS = {
    "Method": "how old are the copies?",
    "Repeats": "which copies, and how do families compare?",
    "Species or rows": "what happened on each lineage?",
    "Groups": "how do rates vary along the genome, and do groups differ?",
    "Regions": "which sites count?",
    "Model": "what are the rates?",
    "Errors": "how sure are they?",
    "Reading": "what is in the files?",
}


@dataclass(frozen=True)
class Use:
    """Where an option applies. Refusals, the form and the counts file follow from this."""

    section: str
    stage: Stage
    # The kinds of input that it serves, and the reason that any other is refused with.
    serves: frozenset[InputKind] = EVERY_INPUT
    refusal: str = ""
    # It is about one format, so among pooled files one that it serves is enough.
    one_file_suffices: bool = False
    # The reason why it is refused with an outgroup or a tree, if it is.
    not_with_outgroup: str = ""
    # Its value is the name of one of the input's files.
    names_a_file: bool = False
    # Its sentence in the methods paragraph when it is set, or one for each value. In it {value}
    # stands for its value, and {guide} for the species that gives the coordinates.
    sentence: str | Mapping[str, str] = field(default="", hash=False)
    # Release 1.0.0 knew it. That release's client refuses a result with an option that it does not
    # know, so any other option is left out of the JSON while it is at its default.
    in_first_release: bool = False

    def applies_to(self, inputs: frozenset[InputKind]) -> bool:
        """Return whether the option can act on files of these kinds together."""
        return bool(inputs & self.serves) if self.one_file_suffices else inputs <= self.serves


def option(default: Any, title: str, description: str, use: Use, **bounds: Any) -> Any:
    """Return a field of `Options`. The title labels it on the form; the description is its help."""
    assert use.section in SECTIONS
    left_out = None if use.in_first_release else lambda value: value == default
    info = Field(default, title=title, description=description, exclude_if=left_out, **bounds)
    info.metadata.append(use)
    return info
