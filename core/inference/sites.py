"""The counted sites as one chain sees them."""

from dataclasses import replace

import numpy as np

from dinucfit.core.arrays import Floats, Ints
from dinucfit.core.counts import FIVEMERS, TRIPLET_OF_ROW, Counts, Groups, triplet_table
from dinucfit.core.errors import OptionError
from dinucfit.core.inference.evidence import POSITION, Evidence
from dinucfit.core.model.chain import Chain, chain_for
from dinucfit.core.model.motifs import Surroundings
from dinucfit.core.options import Options
from dinucfit.core.processes import Process

_POSITION_CLUSTERS = 512
_LONGEST_TANDEM_UNIT = 6


def has_fivemers(site_table: Ints) -> bool:
    """Return whether most of the sites are known by their 5-mer."""
    return bool(site_table[:FIVEMERS].sum() > site_table.sum() / 2)


def choose_chain(options: Options, site_table: Ints) -> Chain:
    """Return the chain that the options ask for. Motifs get 5-mers where the counts have them."""
    if options.wants_fivemers and has_fivemers(site_table):
        return Chain(options.symmetric, 5, Surroundings(triplet_table(site_table).sum(axis=1)))
    refuse_wide_motifs(options, "These counts hold only triplets. Analyze the alignments")
    return chain_for(options.symmetric, options.context)


def refuse_wide_motifs(options: Options, reason: str) -> None:
    """Raise if an included motif needs 5-mers. `reason` leads up to the first of two remedies."""
    for text in options.include:
        if Process.parse(text).reach > 1:
            raise OptionError(
                f"{text} reaches two bases from its change. {reason}, or include a motif with one "
                "letter on each side at most.",
                option="include",
            )


def context_table(width: int, table: Ints) -> Floats:
    """Return a site table by triplet or by 5-mer. The sites that lack a 5-mer are left out."""
    return (triplet_table(table) if width == 3 else table[:FIVEMERS]).astype(float)


def as_triplets(table: Floats) -> Floats:
    """Return the 64 x 4 table from one by triplet or by 5-mer."""
    flank = 4 if len(table) == FIVEMERS else 1
    triplets: Floats = table.reshape(flank, 64, flank, 4).sum(axis=(0, 2))
    return triplets


def group_sites(chain: Chain, groups: Groups) -> tuple[Ints, Groups]:
    """Return the groups that have a site for the chain, and their counts by its cells.

    The second are numbered from 0 without holes; the first gives each one's former number.
    """
    cells = chain_cells(chain)[groups.cell]
    kept = (cells >= 0) & (groups.count > 0)
    labels, group = np.unique(groups.group[kept], return_inverse=True)
    return labels, Groups.of(group, cells[kept], groups.count[kept])


def chain_cells(chain: Chain) -> Ints:
    """Return the chain's cell for each cell of a site table, or −1 where it has none."""
    if chain.width == 3:
        return chain.cell_of[TRIPLET_OF_ROW].ravel()
    return np.append(chain.cell_of, np.full(4 * len(TRIPLET_OF_ROW[FIVEMERS:]), -1))


def with_positions(evidence: Evidence, counts: Counts, site_table: Ints) -> Evidence:
    """Return the evidence of a site table clustered by position, if its sites are those of copies.

    A consensus has each 5-mer at few positions, so a motif cannot be judged by site. Where the
    positions are not known, all those with one family and one context make a cluster.
    """
    chain, read = evidence.chain, counts.input
    families = [each for each in read.families if read.family in (None, each.name)]
    are_copies = read.kind == "repeats" and any((each.copies or 0) > 1 for each in families)
    if not (counts.profile or are_copies):
        return evidence
    is_whole = np.array_equal(site_table, counts.table)
    sites = Groups.of_tables({"all": site_table})
    if is_whole and (counts.profile or not read.family):
        sites = counts.profile or counts.by_family
    cells = chain_cells(chain)[sites.cell]
    if sites is counts.profile:
        cluster = _join_tandem_repeats(sites)
    else:
        # Of the words that have a cell, under symmetry a word and its reverse complement are one.
        contexts = np.zeros(chain.cells, np.int64)
        contexts[chain.cell_of] = chain.cell_of.min(axis=1, keepdims=True)
        ranks = np.cumsum(np.bincount(contexts) > 0)
        # Families go by name, since a counts file has them in another order than its alignments.
        by_name = np.argsort(np.argsort(np.array(sites.names)))
        cluster = 197 * by_name[sites.group] + ranks[contexts[cells]]
    places = cluster % _POSITION_CLUSTERS * chain.cells + cells
    clusters = min(cluster.max() + 1, _POSITION_CLUSTERS)
    tables = np.bincount(places[cells >= 0], sites.count[cells >= 0], clusters * chain.cells)
    return replace(
        evidence, clusterings={POSITION: tables.reshape(1, clusters, -1).astype(float, copy=False)}
    )


def commonest_rows(profile: Groups) -> tuple[Ints, Ints]:
    """Return the positions of a profile, and for each the row of a site table that it has most."""
    by_row = Groups.of(profile.group, profile.cell // 4, profile.count)
    order = np.lexsort((-by_row.count, by_row.group))
    firsts = order[np.diff(by_row.group, prepend=-1) > 0]
    return by_row.group[firsts], by_row.cell[firsts]


def _join_tandem_repeats(profile: Groups) -> Ints:
    """Return a cluster for each entry: its position, or the first nearby with the same 5-mer.

    The positions of a poly-A tail slip together, and so are no independent witnesses of a motif.
    """
    positions, rows = commonest_rows(profile)
    order = np.lexsort((positions, rows))
    is_first = np.diff(rows[order], prepend=-1) > 0
    is_first |= np.diff(positions[order], prepend=0) > _LONGEST_TANDEM_UNIT
    firsts = np.empty_like(positions)
    firsts[order] = positions[order][is_first][np.cumsum(is_first) - 1]
    return firsts[np.searchsorted(positions, profile.group)]


def group_sums(sites: Groups, by_cell: Floats) -> Floats:
    """Return for each group the sum over its sites of their cell's value."""
    return np.bincount(sites.group, by_cell[sites.cell] * sites.count).astype(float)
