"""Warnings about the input as a whole."""

from collections import Counter

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.counting.overlaps import covered
from dinucfit.core.formats.reading import RecordStream
from dinucfit.core.naming import listed
from dinucfit.core.options import Options
from dinucfit.core.records.batch import ANCESTOR, DAUGHTER, Batch, Notes
from dinucfit.core.records.genomes import names_a_species
from dinucfit.core.records.roles import LONGEST_CONSENSUS, family_and_class, named_roles
from dinucfit.core.records.stacks import sounds_ancestral, swapped
from dinucfit.core.result.base import Notice
from dinucfit.core.result.input import Variants

_MOST_OVERLAP = 0.05
_UNALIGNED = 0.55
# Of the columns. The SD of a rate is larger than that even on a whole chromosome.
_HARMLESS_DUPLICATES = 0.003
_MOST_OF_A_KIND = 3
_SAMPLED_RECORDS = 5000
_TWO_SPECIES = Notice(
    code="ancestor_assumed",
    message="This looks like an alignment of two living species, and one was taken as the "
    "ancestor of the other. The rates then mix the changes in both lineages, half of them "
    "backward, so the stationary GC content stays near the present one. To measure one lineage, "
    "give a multiple alignment and name a daughter and an outgroup.",
)


class _Side:
    """The rows of one role."""

    def __init__(self) -> None:
        self.loci: list[Ints] = []
        self.labels: set[str] = set()
        self.reach = 0

    @property
    def depth(self) -> float:
        starts, ends = loci = np.concatenate(self.loci, axis=1)
        return int((ends - starts).sum()) / max(1, covered(loci))

    @property
    def has_classes(self) -> bool:
        return sum(bool(family_and_class(each)[1]) for each in self.labels) > len(self.labels) / 2

    @property
    def is_named_ancestral(self) -> bool:
        return all(map(sounds_ancestral, self.labels))

    def is_covered_like_a_consensus(self, depth: float) -> bool:
        is_species = all(map(names_a_species, self.labels))
        return not is_species and self.reach <= LONGEST_CONSENSUS and self.depth >= depth


class RoleSample:
    """What the first records of a file suggest about its roles."""

    def __init__(self) -> None:
        self._sides = (_Side(), _Side())
        self._room = _SAMPLED_RECORDS

    def add(self, batch: Batch) -> None:
        if self._room > 0:
            first = slice(self._room)
            for role, side in enumerate(self._sides):
                side.loci.append(batch.loci(role)[:, first])
                side.labels.update(batch.names[role][first].distinct[0])
                side.reach = max(side.reach, int(batch.high[role, first].max()))
            self._room -= len(batch)

    def warning(self, stream: RecordStream, options: Options) -> Notice | None:
        ancestors, daughters = self._sides[ANCESTOR], self._sides[DAUGHTER]
        if not ancestors.loci or ancestors.has_classes or ancestors.is_named_ancestral:
            return None
        evidence = None
        if daughters.has_classes:
            evidence = "the daughters have the names of repeats and the ancestors do not"
        elif daughters.is_named_ancestral:
            evidence = f"{min(daughters.labels)!r} was taken as a daughter"
        elif (
            daughters.is_covered_like_a_consensus(3)
            and ancestors.depth < 1.5
            and ancestors.reach > daughters.reach
        ):
            evidence = "many ancestors are aligned to one short daughter, as copies to a consensus"
        if evidence:
            remedy = None if named_roles(options) else {"ancestor": stream.notes.second_row}
            return swapped(stream.members[0].name, evidence, remedy)
        if stream.kind == "genome" and not ancestors.is_covered_like_a_consensus(1.5):
            return _TWO_SPECIES
        return None


def without_repeats(notices: list[Notice]) -> list[Notice]:
    by_code: dict[str, dict[str, Notice]] = {}
    for notice in notices:
        by_code.setdefault(notice.code, {})[notice.message] = notice
    kept = []
    for alike in by_code.values():
        kept += list(alike.values())[:_MOST_OF_A_KIND]
        if (more := len(alike) - _MOST_OF_A_KIND) > 0:
            message = f"{kept[-1].message} Warnings like this that are not shown: {more:,}."
            kept[-1] = kept[-1].model_copy(update={"message": message})
    return kept


def of_most_records(weighed: list[tuple[Notice, int]], records: int) -> list[Notice]:
    """One small file among many may look odd by chance."""
    weights: Counter[str] = Counter()
    firsts: dict[str, Notice] = {}
    for notice, weight in weighed:
        weights[notice.code] += weight
        firsts.setdefault(notice.code, notice)
    return [notice for code, notice in firsts.items() if weights[code] > records / 10]


def unaligned(divergence: float) -> list[Notice]:
    message = (
        f"The rows differ at {divergence:.0%} of the sites, and random sequences at 75%. They look "
        "unaligned, or too distant to measure. Check the alignment, and which rows were paired. "
        "To have copies aligned, set pairing to unaligned."
    )
    return [Notice(code="unaligned", message=message)] if divergence > _UNALIGNED else []


def duplicate_rows(notes: Notes, columns: int) -> list[Notice]:
    if not notes.duplicate_columns:
        return []
    share = notes.duplicate_columns / columns
    message = (
        f"{f'{share:.1%}' if share >= 0.001 else 'Under 0.1%'} of the columns lie in blocks with "
        f"several rows of one species ({listed(sorted(notes.duplicate_species))}). The first was "
        "used, and if that is a paralog the rates come out too high: by that share for a paralog "
        "twice as distant."
    )
    message += " Set single_copy to leave these blocks out." * (share < 1)
    notice = Notice(code="duplicate_rows", message=message)
    notice.remedy = {"single_copy": True} if share < 1 else None
    notice.level = "note" if share < _HARMLESS_DUPLICATES else "warning"
    return [notice]


def variant_rates(variants: Variants | None, options: Options) -> list[Notice]:
    if not variants:
        return []
    message = (
        "These rates are distinct variants per site in this sample, not substitutions along a "
        "lineage. They grow with the number of genomes, so compare only their ratios, which "
        "reflect mutation, selection and variant calling together. A mutation that arose twice "
        "counts once, which in large samples lowers the CpG rate."
    )
    general, read = message, variants.changes + variants.outside_sites
    if variants.with_ancestor < read:
        some = f"Only {variants.with_ancestor:,} of {read:,} have an AA allele; for the others"
        message += (
            f" {some if variants.with_ancestor else 'No variant has an AA allele, so'} the "
            "reference was taken as ancestral. Where it is not, the change is counted backward."
        )
    if not options.regions or options.groups_by_regions:
        message += " No callable regions were given, so sites that were not called count as "
        message += "unchanged."
    if variants.unknown_sequence:
        message += (
            f" Variants on sequences that the reference lacks: {variants.unknown_sequence:,}."
        )
    level = "note" if message == general else "warning"
    return [Notice(code="variant_rates", message=message, level=level)]


def overlapping(share: float, has_scores: bool) -> list[Notice]:
    if share <= _MOST_OVERLAP:
        return []
    # A base that counts twice adds four times the variance.
    widening = ((1 + 3 * share) / (1 + share)) ** 0.5
    message = (
        f"{share:.0%} of the genomic bases are covered by several records. They count more than "
        f"once, so every SD may be {widening:.2f} times that shown or more, "
        "and some are compared with the wrong ancestor, which raises the rates."
    )
    if not has_scores:
        return [Notice(code="overlapping_records", message=message)]
    message += " Set best_hits to keep the best record of each locus."
    return [Notice(code="overlapping_records", message=message, remedy={"best_hits": True})]


def duplicate_file(checksums: list[tuple[str, str]]) -> list[Notice]:
    first_names: dict[str, str] = {}
    for name, checksum in checksums:
        if checksum in first_names:
            message = (
                f"{first_names[checksum]} and {name} are the same file, so their sites count "
                "twice and the SDs are too small, by a factor of up to 1.4. Give each file once."
            )
            return [Notice(code="duplicate_file", message=message)]
        first_names[checksum] = name
    return []
