"""What the first records of a file suggest about its roles."""

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.counting.overlaps import covered
from dinucfit.core.counting.profiles import LONGEST_ANCESTOR
from dinucfit.core.formats.maf_roles import names_a_species
from dinucfit.core.formats.readings import Reading
from dinucfit.core.options import Options
from dinucfit.core.records.batch import ANCESTOR, DAUGHTER, Batch
from dinucfit.core.records.roles import named_roles
from dinucfit.core.records.stacks import sounds_ancestral, swapped
from dinucfit.core.result.base import Notice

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
        return sum("#" in label for label in self.labels) > len(self.labels) / 2

    @property
    def is_named_ancestral(self) -> bool:
        return all(map(sounds_ancestral, self.labels))

    def is_covered_like_a_consensus(self, depth: float) -> bool:
        is_species = all(map(names_a_species, self.labels))
        return not is_species and self.reach <= LONGEST_ANCESTOR and self.depth >= depth


class RoleSample:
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

    def suspicion(self, reading: Reading, options: Options) -> Notice | None:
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
            remedy = None if named_roles(options) else {"ancestor": "query"}
            return swapped(reading.members[0].name, evidence, remedy)
        if reading.kind == "genome" and not ancestors.is_covered_like_a_consensus(1.5):
            return _TWO_SPECIES
        return None
