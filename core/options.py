"""The options of an analysis. The form, the API, the command line and Python all use these."""

import operator
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from dinucfit.core.errors import OptionError
from dinucfit.core.processes import Process
from dinucfit.core.trees import EMBEDDED, INFER, LONGEST_NEWICK, is_newick, parse_newick

Format = Literal[
    "repeatmasker", "crossmatch", "fasta", "axt", "maf", "stockholm", "clustal", "phylip", "nexus",
    "mega", "msf", "xmfa", "a3m", "emboss", "blast", "sam", "bam", "paf", "vcf", "bcf", "counts",
]  # fmt: skip
Name = Annotated[str, Field(min_length=1, max_length=500)]
FileName = Annotated[str, Field(min_length=1, max_length=4096)]
# The options that name one of the input's files.
FILE_OPTIONS = ("regions", "exclude", "covariate", "library", "reference", "tree")

_UNITS = {"Mb": 10**6, "kb": 1000, "bp": 1}
# For the form and --help: a title, the question that the group serves, and its options.
_GROUPS = (
    ("Method", "how old are the copies?", "method"),
    (
        "Repeats",
        "which copies, and how do families compare?",
        "family positions pool best_hits all_families min_sites clock",
    ),
    (
        "Species or rows",
        "what happened on each lineage?",
        "ancestor daughter sister outgroup tree branch_rates single_copy",
    ),
    ("Groups", "how do rates vary along the genome, and do groups differ?", "by window covariate"),
    ("Regions", "which sites count?", "regions exclude coordinates soft_masked feature_strand"),
    ("Model", "what are the rates?", "max_processes threshold include context symmetric"),
    ("Errors", "how sure are they?", "bootstrap resample seed"),
)

_NOT_WITH_OUTGROUP = {
    "context": "With an outgroup the ancestor is inferred from three columns, not five.",
    "resample": "With an outgroup the bootstrap always draws contiguous blocks.",
    "positions": "With an outgroup there is no ancestor row to number the positions.",
    **dict.fromkeys(
        ("family", "all_families", "best_hits", "pairing", "clock"),
        "It is for copies of a known ancestor, and does not go with an outgroup.",
    ),
}


class Options(BaseModel):
    """A field's title is its label on the form, and its description is its line of help.

    The client of release 1.0.0 refuses a result with an option that it does not know, so a later
    option has `exclude_if`, which leaves it out of the JSON while it is at its default.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    method: Literal["paper", "robust"] = Field(
        default="paper",
        exclude_if=lambda method: method == "paper",
        title="Method",
        description="The paper's, or the robust one, which lets copies differ in age, masks "
        "positions that do not evolve like the rest, and dates every copy.",
    )
    clock: float | None = Field(
        default=None,
        exclude_if=operator.not_,
        ge=1e-15,
        le=1,
        title="Clock",
        description="Substitutions per site per year outside CpG, such as 2.2e-9. With the robust "
        "method it gives ages in years.",
    )
    family: Name | None = Field(
        default=None,
        title="Family",
        description="Count only this repeat family. Default: the one with the most sites.",
    )
    pool: bool = Field(
        default=False, title="Pool families", description="Count all families together."
    )
    all_families: bool = Field(
        default=False,
        title="Compare all families",
        description="Also fit the CpG model to every family with enough sites.",
    )
    min_sites: int = Field(
        default=5000,
        ge=100,
        le=10**12,
        title="Fewest sites",
        description="The sites that a family or a group needs to be compared with the others.",
    )
    ancestor: Name | None = Field(
        default=None,
        title="Ancestor",
        description="The row or species that is the ancestor, or consensus to derive one from "
        "aligned copies. Default: a row named so, else the first.",
    )
    daughter: Name | None = Field(
        default=None,
        title="Daughter",
        description="The row or species whose lineage is measured. Default: every other row.",
    )
    sister: Name | None = Field(
        default=None,
        title="Sister",
        description="With an outgroup and over three species: the daughter's closest relative.",
    )
    outgroup: Name | None = Field(
        default=None,
        title="Outgroup",
        description="A more distant species. Name it when the ancestor is not known.",
    )
    tree: str | None = Field(
        default=None,
        exclude_if=operator.not_,
        min_length=1,
        max_length=LONGEST_NEWICK,
        title="Tree",
        description="Fit any number of species: a tree in Newick or a file with one, embedded for "
        "the alignment's own, or infer for neighbor joining.",
    )
    branch_rates: Literal["shared", "own"] = Field(
        default="shared",
        exclude_if=lambda value: value == "shared",
        title="Branch rates",
        description="On a tree: one pattern of rates and a length for each branch, or each "
        "branch's own rates.",
    )
    positions: str | None = Field(
        default=None,
        max_length=2000,
        title="Positions",
        description="Count only these ancestor positions, such as 1-282 or 1-152,154-282.",
    )
    best_hits: bool = Field(
        default=False,
        title="Best hits only",
        description="Of records that overlap in the genome, keep the best scoring.",
    )
    single_copy: bool = Field(
        default=False,
        exclude_if=operator.not_,
        title="Single-copy blocks only",
        description="Leave out the MAF blocks in which a species has several rows.",
    )
    supplementary: bool = Field(
        default=False,
        exclude_if=operator.not_,
        title="Supplementary records",
        description="In SAM and BAM, also count the further pieces of a query, as of a contig.",
    )
    library: FileName | None = Field(
        default=None,
        exclude_if=operator.not_,
        title="Library",
        description="A FASTA file of consensus sequences, to align copies to. Default: told from "
        "the content.",
    )
    reference: FileName | None = Field(
        default=None,
        exclude_if=operator.not_,
        title="Reference genome",
        description="The genome, as FASTA or 2bit, for a file that has only coordinates. Default: "
        "told from the content.",
    )
    regions: FileName | None = Field(
        default=None,
        exclude_if=operator.not_,
        title="Keep regions",
        description="A BED or GFF file. Only the sites in its intervals are counted.",
    )
    exclude: FileName | None = Field(
        default=None,
        exclude_if=operator.not_,
        title="Exclude regions",
        description="A BED or GFF file. The sites in its intervals are left out.",
    )
    by: Literal["window", "sequence", "region", "file", "class"] | None = Field(
        default=None,
        exclude_if=operator.not_,
        title="Group by",
        description="Also fit and compare groups of sites: windows, sequences, the names or types "
        "in the file of regions, input files, or repeat classes. Default: no groups.",
    )
    window: str | None = Field(
        default=None,
        exclude_if=operator.not_,
        max_length=40,
        title="Window",
        description="Map the rates along the genome in windows of this size, such as 1Mb or 300kb.",
    )
    covariate: FileName | None = Field(
        default=None,
        exclude_if=operator.not_,
        title="Covariate",
        description="A bedGraph file, such as a recombination map, to correlate with the groups.",
    )
    coordinates: Name | None = Field(
        default=None,
        exclude_if=operator.not_,
        title="Coordinates of",
        description="The species that intervals and windows lie on, or ancestor. Default: the "
        "daughter.",
    )
    soft_masked: Literal["only", "drop"] | None = Field(
        default=None,
        exclude_if=operator.not_,
        title="Soft-masked sites",
        description="Count only the sites in lower case, or drop them. Default: case is ignored.",
    )
    feature_strand: bool = Field(
        default=False,
        exclude_if=operator.not_,
        title="Strand of the regions",
        description="Turn each site to the strand of its region. With strand symmetry off, "
        "this measures transcriptional asymmetry.",
    )
    format: Format | None = Field(
        default=None, title="Format", description="The file format. Default: told from the content."
    )
    pairing: Literal["master", "pairs", "files", "unaligned"] | None = Field(
        default=None,
        title="FASTA pairing",
        description="A master and its copies, successive pairs, an ancestor file and a "
        "daughter file, or copies to align. Default: told from the content.",
    )
    symmetric: bool = Field(
        default=True,
        title="Strand symmetry",
        description="Give a process and its reverse complement one rate.",
    )
    max_processes: int = Field(
        default=3,
        ge=0,
        le=20,
        title="Most processes",
        description="How many neighbor processes to add at most.",
    )
    threshold: float = Field(
        default=15.0,
        ge=0,
        le=1e12,
        title="Threshold",
        description="Add a process when its −2 log λ is above this.",
    )
    include: tuple[str, ...] = Field(
        default=(),
        max_length=20,
        title="Include",
        description="Neighbor processes that are in the model from the start, such as CG>CA.",
    )
    bootstrap: int = Field(
        default=500,
        ge=0,
        le=10_000,
        title="Bootstrap replicates",
        description="Refits that give the errors of each model; 0 for none.",
    )
    resample: Literal["site", "copy", "position"] = Field(
        default="site",
        title="Resample",
        description="What the bootstrap draws: sites, whole copies or ancestor positions.",
    )
    context: Literal[3, 5] = Field(
        default=3,
        title="Context",
        description="Ancestral bases that a site is conditioned on. 5 is slower and more exact.",
    )
    seed: int = Field(
        default=2005,
        ge=0,
        le=2**32 - 1,
        title="Seed",
        description="The same data, options and seed give the same numbers.",
    )

    @property
    def position_ranges(self) -> list[tuple[int, int]]:
        """The first and the last position of each range, in order. Empty for all positions."""
        return _ranges(self.positions) if self.positions else []

    @property
    def window_size(self) -> int | None:
        return _bases(self.window) if self.window else None

    @model_validator(mode="before")
    @classmethod
    def _complete_grouping(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        by = values.get("by") or ("window" if values.get("window") is not None else None)
        if by == "window" and values.get("window") is None:
            return {**values, "window": "1Mb"}
        is_pooled = by == "class" and not values.get("family")
        return {**values, **({"pool": True} if is_pooled else {"by": by} if by else {})}

    @field_validator("window", mode="before")
    @classmethod
    def _read_window(cls, value: object) -> str | None:
        if value is None:
            return None
        size = _bases(str(value))
        unit = next(unit for unit, bases in _UNITS.items() if size % bases == 0)
        return f"{size // _UNITS[unit]}{unit}"

    @property
    def files(self) -> dict[str, str]:
        """The options that name a file, and their values."""
        values = {option: getattr(self, option) for option in FILE_OPTIONS}
        if self.tree in (EMBEDDED, INFER) or is_newick(self.tree or ""):
            del values["tree"]
        return {option: name for option, name in values.items() if name}

    @property
    def infers_ancestor(self) -> bool:
        return bool(self.outgroup or self.tree)

    @field_validator("tree")
    @classmethod
    def _read_tree(cls, text: str | None) -> str | None:
        if text and is_newick(text):
            parse_newick(text)
        return text

    @field_validator("positions")
    @classmethod
    def _read_positions(cls, text: str | None) -> str | None:
        if text is None:
            return None
        return ",".join(f"{first}-{last}" for first, last in _ranges(text))

    @field_validator("include", mode="before")
    @classmethod
    def _read_processes(cls, value: object) -> object:
        texts = [value] if isinstance(value, str) else value
        if not isinstance(texts, list | tuple):
            return value
        joined = re.sub(r"\s*(->|>|→)\s*", ">", ",".join(map(str, texts)))
        processes = [Process.parse(text) for text in re.findall(r"[^,;\s]+", joined)]
        for process in processes:
            if not process.has_neighbor:
                raise ValueError(f"{process.id} is in every model. Name one such as CG>CA.")
        return tuple(dict.fromkeys(process.id for process in processes))

    @field_validator("context", mode="before")
    @classmethod
    def _read_context(cls, value: object) -> object:
        return {"3": 3, "5": 5}.get(value.strip(), value) if isinstance(value, str) else value

    @field_validator("bootstrap")
    @classmethod
    def _refuse_one_replicate(cls, replicates: int) -> int:
        if replicates == 1:
            raise ValueError("One replicate gives no error. Set 0 for none, or more, such as 500.")
        return replicates

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        if self.family and self.pool:
            raise OptionError("It contradicts family. Set only one of the two.", option="pool")
        if self.clock and self.method != "robust":
            raise OptionError("Ages need the robust method. Set method to robust.", option="clock")
        if self.regions and self.regions == self.exclude:
            raise OptionError("It names the file of regions. Set only one.", option="exclude")
        if self.window and self.by != "window":
            raise OptionError(f"It contradicts by={self.by}. Leave one out.", option="window")
        if self.by == "class" and (self.family or self.infers_ancestor):
            raise OptionError(
                "Classes are compared among all families of a repeat file. Leave out "
                f"{'family' if self.family else 'the outgroup and the tree'}, or group otherwise.",
                option="by",
            )
        if self.sister and not self.outgroup:
            raise OptionError("A sister needs an outgroup. Name one.", option="outgroup")
        if self.sister and not self.daughter:
            raise OptionError("A sister needs a daughter. Name one.", option="daughter")
        if self.sister and (self.tree or self.branch_rates == "own"):
            raise OptionError("A tree says who the sister is. Leave it out.", option="sister")
        if self.tree == INFER and not self.outgroup:
            raise OptionError(
                "An inferred tree has no root without one. Name one.", option="outgroup"
            )
        if self.tree and self.feature_strand:
            raise OptionError(
                "It works for a pair or a trio, not on a tree. Name a daughter, a sister and an "
                "outgroup instead.",
                option="feature_strand",
            )
        if self.tree and self.by and not self.daughter:
            raise OptionError(
                "Groups on a tree are those of one branch. Name it.", option="daughter"
            )
        given = "a tree" if self.tree else "an outgroup"
        if self.infers_ancestor and self.ancestor:
            raise OptionError(
                f"With {given} the ancestor is inferred. Set only one of the two.",
                option="ancestor",
            )
        for name, text in _NOT_WITH_OUTGROUP.items() if self.infers_ancestor else ():
            if getattr(self, name) != Options.model_fields[name].default:
                reason = text.replace("an outgroup", given)
                raise OptionError(f"{reason} Leave it at its default.", option=name)
        named: dict[str, str] = {}
        for role in ("ancestor", "daughter", "sister", "outgroup"):
            name = getattr(self, role)
            if name and named.setdefault(name, role) != role:
                raise OptionError(f"{name!r} is the {named[name]}. Name another.", option=role)
        return self


def _bases(text: str) -> int:
    """From a size such as 1Mb, 2.5 kb, 1e6 or 100,000."""
    number = r"[0-9]{1,3}(?:,[0-9]{3}){1,4}|[0-9]{1,15}(?:\.[0-9]{1,9})?(?:e\+?[0-9]{1,2})?"
    match = re.fullmatch(rf"\s*({number})\s*([kmg]?)(?:bp?)?\s*", text.lower())
    size = float(match[1].replace(",", "")) * 1000 ** " kmg".index(match[2] or " ") if match else 0
    if not 100 <= size <= 1e11 or abs(size - round(size)) > 1e-4:
        raise ValueError(
            f"{text[:40]!r} is not a size of 100 bases or more. Write it as 1Mb, 300kb or 5000."
        )
    return round(size)


def grouped_options() -> Iterator[tuple[str, str, list[str]]]:
    """Each group's title, question and options. An option that no group names is in the last."""
    rest = dict(Options.model_fields)
    for title, question, names in _GROUPS:
        yield title, question, [name for name in names.split() if rest.pop(name, None)]
    yield "Reading", "what is in the files?", list(rest)


def _ranges(text: str) -> list[tuple[int, int]]:
    """From a list such as `1-152,160,170-282`. Ranges that touch become one."""
    if re.search(r"(?<![0-9])[0-9]{1,2},[0-9]{3}(?![0-9]|\s*[-–.])", text):
        raise ValueError(
            f"{text!r} may hold a thousands separator. Write 1-1200 without one, and a single "
            "position as a range, as in 1-20,200-200."
        )
    items, given = re.split("[,;]", text), []
    for item in items:
        match = re.fullmatch(r"\s*([0-9]{1,15})\s*(?:(?:-|–|\.\.)\s*([0-9]{1,15})\s*)?", item)
        # One number alone may be meant as a length.
        alone = match and not match[2] and len(items) == 1
        if not match or alone or not 1 <= int(match[1]) <= int(match[2] or match[1]):
            raise ValueError(
                f"{text!r} is not a range. Write first-last from 1, such as 1-282, or a list, such "
                "as 1-152,154-282."
            )
        given.append((int(match[1]), int(match[2] or match[1])))
    ranges: list[tuple[int, int]] = []
    for first, last in sorted(given):
        if ranges and first <= ranges[-1][1] + 1:
            first, end = ranges.pop()
            last = max(last, end)
        ranges.append((first, last))
    return ranges


def parse_options(values: Mapping[str, Any]) -> Options:
    """Options from typed values or from text. A blank value leaves the default."""
    for name in values:
        if name not in Options.model_fields:
            known = ", ".join(Options.model_fields)
            raise OptionError(f"There is no such option. The options are {known}.", option=name)
    trimmed = {name: v.strip() if isinstance(v, str) else v for name, v in values.items()}
    try:
        return Options(**{name: v for name, v in trimmed.items() if v is not None and v != ""})
    except ValidationError as error:
        first = error.errors()[0]
        message = first["msg"].removeprefix("Value error, ")
        if first["type"] != "value_error":
            message += f"; it is {ascii(first['input'])[:60]}."
        raise OptionError(message, option=str(first["loc"][0])) from None
