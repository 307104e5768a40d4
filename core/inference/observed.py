"""The paper's evidence: the counts as they were observed, with a known ancestor."""

from functools import partial

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.counts import PLACE_BITS, Counts, Grouped, Groups, triplet_table
from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.grouped import POSITION_CLUSTERS, split_cells
from dinucfit.core.inference.dataset import (
    FEWEST_SITES,
    Dataset,
    Lineage,
    Part,
    find_shortage,
    in_batches,
)
from dinucfit.core.inference.evidence import POSITION, Evidence, arrange_by_group
from dinucfit.core.inference.selection import select
from dinucfit.core.inference.sites import (
    chain_cells,
    choose_chain,
    context_table,
    group_sites,
    with_positions,
)
from dinucfit.core.model.chain import Chain, chain_for
from dinucfit.core.options import Options
from dinucfit.core.progress import Progress
from dinucfit.core.result.input import Family

_FEWEST_UNITS = 5
_FAMILIES_AT_ONCE = 50


class Observed(Dataset):
    """Sites are taken as independent. Only groups are clustered, by block and by position."""

    def __init__(self, counts: Counts, options: Options, progress: Progress) -> None:
        self.counts, self.options = counts, options
        chain = choose_chain(options, counts.table)
        table = context_table(chain.width, counts.table)
        self._refuse_uninformative(int(table.sum()), chain.width)
        evidence = Evidence(
            chain, chain.fold(table)[None], is_observed=True, units=self._units(chain)
        )
        tested = with_positions(evidence, counts, counts.table) if options.motifs else evidence
        self.lineages = [Lineage(evidence, select(tested, options, progress), table, counts.table)]

    def _refuse_uninformative(self, sites: int, width: int) -> None:
        messages = {
            "too_little_data": f"Only {sites} sites can be used, and a fit needs at least "
            f"{FEWEST_SITES}. A site needs {width} columns in a row with A, C, G or T in both "
            "sequences. Give more aligned sequence, ideally 10,000 sites or more.",
            "identical_sequences": f"Ancestor and daughter are identical at all {sites:,} sites, "
            "so there is no substitution to measure. Check that the same sequence was not given "
            "twice.",
        }
        if code := find_shortage(self.counts.table, width):
            raise InputError(messages[code], code=code, file=self.file_names)

    def _units(self, chain: Chain) -> Groups | None:
        """Return what the bootstrap draws, unless that is sites."""
        resample = self.options.resample
        if resample == "site" or not self.options.bootstrap:
            return None
        if self.counts.units is None:
            raise OptionError(
                f"These counts do not say which {resample} a site belongs to. Analyze the "
                "alignments themselves, or set it to site.",
                option="resample",
            )
        labels, units = group_sites(chain, self.counts.units)
        if len(labels) < _FEWEST_UNITS:
            raise InputError(
                f"Resampling by {resample} has only {len(labels)} units to draw from. Set resample "
                "to site, or add data.",
                code="too_few_units",
                option="resample",
            )
        return units

    def _split(self, grouped: Grouped, chosen: Ints, chain: Chain) -> list[Part]:
        by_position = grouped.has_positions
        batches = in_batches(chosen, chain.cells * (POSITION_CLUSTERS if by_position else 8))
        return [
            Part(batch, partial(_of_groups, chain, grouped, batch, by_position))
            for batch in batches
        ]

    def split_families(self) -> tuple[list[Family], list[Part]]:
        """Without `by`, a family has only its table, and errors by site as in its own run."""
        if self.options.by == "family":
            return super().split_families()
        families, by_family = self.counts.input.families, self.counts.by_family
        chosen = np.flatnonzero([each.sites >= self.options.min_sites for each in families])
        parts = []
        for start in range(0, len(chosen), _FAMILIES_AT_ONCE):
            batch = chosen[start : start + _FAMILIES_AT_ONCE]
            tables = np.array([triplet_table(by_family.table(families[k].name)) for k in batch])
            parts.append(Part(batch, partial(_of_tables, tables), is_portable=True))
        return families, parts


def _of_tables(tables: Ints, progress: Progress) -> Evidence:
    chain = chain_for(True)
    return Evidence(chain, chain.fold_each(tables))


def _of_groups(
    chain: Chain, grouped: Grouped, groups: Ints, by_position: bool, progress: Progress
) -> Evidence:
    blocks = grouped.blocks_of(groups)
    keys, block = np.unique(blocks.group, return_inverse=True)
    position, site_cell = split_cells(blocks.cell)
    cell = chain_cells(chain)[site_cell]
    cell, count = cell.clip(0), blocks.count * (cell >= 0)

    def tabulate(rows: Ints, size: int) -> Floats:
        totals = np.bincount(rows * chain.cells + cell, count, size * chain.cells)
        return totals.reshape(size, chain.cells).astype(float)

    clusterings = {"block": arrange_by_group(tabulate(block, len(keys)), keys >> PLACE_BITS)}
    if by_position:
        rows = np.searchsorted(groups, blocks.group >> PLACE_BITS) * POSITION_CLUSTERS + position
        tables = tabulate(rows, len(groups) * POSITION_CLUSTERS)
        clusterings[POSITION] = tables.reshape(len(groups), POSITION_CLUSTERS, -1)
    return Evidence.of_clusters(chain, clusterings)
