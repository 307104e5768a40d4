"""From counts to the text of a counts file."""

from collections.abc import Iterator

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.bases import BASES, words
from dinucfit.core.counts import Counts, TrioCounts, triplet_table
from dinucfit.core.countsfile.details import write_details
from dinucfit.core.countsfile.header import ROLES
from dinucfit.core.countsfile.lines import SIGNATURE, VERSION
from dinucfit.core.countsfile.names import name_to_cell
from dinucfit.core.countsfile.packing import cell_totals
from dinucfit.core.countsfile.stored import NO_FAMILY, shown_tables
from dinucfit.core.countsfile.table import TRIO_CELLS, contexts
from dinucfit.core.options import Options


def write_counts(counts: Counts, options: Options) -> str:
    """`options` are those that `counts` were read with."""
    options = counts.options or options
    if counts.trio:
        table = _trio_rows(counts.trio)
    else:
        table = _pair_rows(shown_tables(counts, options), options.context)
    return "\n".join([f"{SIGNATURE}{VERSION}", *table, *write_details(counts, options), ""])


def _pair_rows(tables: dict[str, Ints], context: int) -> Iterator[str]:
    has_families = NO_FAMILY not in tables
    yield "\t".join(["family"] * has_families + ["context", *BASES])
    labels = words(3) if context == 3 else contexts()
    # Most of the 5-mers do not occur in a family.
    keeps_empty_rows = context == 3 or len(tables) == 1
    for name, table in tables.items():
        start = f"{name_to_cell(name)}\t" if has_families else ""
        shown = triplet_table(table) if context == 3 else table
        rows = np.flatnonzero(shown.any(axis=1) | keeps_empty_rows)
        for row, (a, c, g, t) in zip(rows.tolist(), shown[rows].tolist(), strict=True):
            yield f"{start}{labels[row]}\t{a}\t{c}\t{g}\t{t}"


def _trio_rows(trio: TrioCounts) -> Iterator[str]:
    yield "\t".join([*ROLES, "count"])
    totals, triplets = cell_totals(trio.blocks, TRIO_CELLS), words(3)
    cells = np.flatnonzero(totals)
    for cell, count in zip(cells.tolist(), totals[cells].tolist(), strict=True):
        daughter, sister, outgroup = (triplets[cell >> shift & 63] for shift in (12, 6, 0))
        yield f"{daughter}\t{sister}\t{outgroup}\t{count}"
