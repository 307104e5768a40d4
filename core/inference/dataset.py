"""What every method provides: its evidence, for the whole input and for groups of sites."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dinucfit.core.analysis import Row
from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.counts import Counts, Grouped
from dinucfit.core.errors import InputError
from dinucfit.core.inference.evidence import Evidence
from dinucfit.core.inference.selection import Selection
from dinucfit.core.inference.sites import context_table
from dinucfit.core.model.chain import Chain, chain_for
from dinucfit.core.options import Options
from dinucfit.core.progress import Progress
from dinucfit.core.result.base import Notice
from dinucfit.core.result.document import Result
from dinucfit.core.result.input import Family

FEWEST_SITES = 20
# Bounds the memory of one part: its groups, times their clusters, times the cells.
_COUNTS_AT_ONCE = 2**22


@dataclass(frozen=True)
class Lineage:
    """The way from one ancestor to one daughter, which gets a table of nested models."""

    evidence: Evidence
    selection: Selection
    # The counts by ancestral context and daughter base, with both strands apart.
    table: Floats
    # The same as a site table, which tells the wider contexts as far as they are known.
    site_table: Ints
    # The evidence for the CpG ratio, if the selection has led to another.
    first_evidence: Evidence | None = None


class Part(NamedTuple):
    """Some groups whose evidence is made and fitted together, so that memory stays bounded."""

    groups: Ints
    # Gives None if the evidence cannot be made, as when their ancestors' fit does not converge.
    prepare: Callable[[Progress], Evidence | None]
    # It holds only its own data, and can be sent to another worker.
    is_portable: bool = False


class AgeUnits(NamedTuple):
    """What has an age of its own under the robust method."""

    units: int
    # Or else blocks of a long alignment.
    are_copies: bool
    # Those that several copies cover after masking. None if no family was screened.
    shared_positions: int | None


class Dataset(ABC):
    """The counts as one method has prepared them, with the processes that were selected.

    Selection belongs here because what is hidden, such as an ancestor, is inferred again once a
    process has been found.
    """

    counts: Counts
    options: Options
    # The reported one, and then the sister's of a trio.
    lineages: Sequence[Lineage]
    # Whether the CpG rate can be measured, even if its process was not selected.
    measures_cpg = True
    # With the robust method on a known ancestor.
    ages: AgeUnits | None = None
    # With an inferred ancestor: the warnings on the choice of species.
    species_notices: list[Notice] | None = None
    # The reader's warnings whose cause this method has removed.
    answered: Sequence[Notice] = ()
    # The downloads that it has made, by name and in chunks.
    made: Mapping[str, Iterable[bytes]] | None = None

    @property
    def file_names(self) -> str:
        """The input, as an error names it."""
        return ", ".join(file.name for file in self.counts.input.files[:3])

    def split(self, grouped: Grouped, chosen: Ints, chain: Chain) -> list[Part]:
        """Return the parts that hold the chosen groups, for a chain like this one."""
        whole = self.lineages[0].evidence
        # One group is the whole. Only the paper's bootstrap needs no clusters, and has none.
        is_whole = len(grouped.groups) == 1 and not whole.is_observed
        if is_whole and whole.chain.symmetric == chain.symmetric:
            return [Part(chosen, lambda _: whole)]
        return self._split(grouped, chosen, chain)

    @abstractmethod
    def _split(self, grouped: Grouped, chosen: Ints, chain: Chain) -> list[Part]: ...

    def count_sites(self, grouped: Grouped, groups: Ints, fitted: Ints) -> Ints:
        """Return the sites of some groups as they are reported, given those that were fitted."""
        return fitted

    def split_families(self) -> tuple[list[Family], list[Part]]:
        """Return the families that have `min_sites`, and their parts under strand symmetry."""
        counts = self.counts
        grouped = counts.grouped if self.options.by == "family" else counts.family_blocks
        if not grouped:
            raise InputError(
                "These counts do not hold the blocks of each sequence, which all_families needs "
                "here. Analyze the alignments, or count them again with all_families.",
                code="option_needs_alignments",
                file=self.file_names,
                option="all_families",
            )
        chosen = np.flatnonzero(grouped.sites >= self.options.min_sites)
        known = {family.name: family for family in counts.input.families}
        families = [
            known.get(name) or Family(name=name, sites=sites)
            for name, sites in zip(grouped.names, grouped.sites.tolist(), strict=True)
        ]
        return families, self.split(grouped, chosen, chain_for(True)) if len(chosen) else []

    def complete(self, result: Result, progress: Progress) -> Iterable[Row] | None:
        """Add to the result what only this method knows. Return the rows of its copies, if any."""
        return None


def in_batches(chosen: Ints, counts_per_group: int) -> list[Ints]:
    """Cut the chosen groups into runs whose clustered counts take little memory."""
    size = max(1, _COUNTS_AT_ONCE // counts_per_group)
    return [chosen[start : start + size] for start in range(0, len(chosen), size)]


def find_shortage(site_table: Ints, width: int) -> str | None:
    """Return the code of the error if a site table cannot support a fit in this context."""
    table = context_table(width, site_table)
    if table.sum() < FEWEST_SITES:
        return "too_little_data"
    contexts = np.arange(len(table))
    unchanged = table[contexts, contexts // 4 ** (width // 2) % 4].sum()
    return None if unchanged < table.sum() else "identical_sequences"
