"""Counts as one file holds them, before the options of an analysis are applied."""

from dataclasses import dataclass, field

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.counts import ROWS, Counts
from dinucfit.core.options import Options

# The options that decide which sites are counted at all.
SITE_OPTIONS = ("ancestor", "daughter", "sister", "outgroup", "positions", "best_hits", "pairing")
COUNTING_OPTIONS = (*SITE_OPTIONS, "family", "pool", "all_families", "resample", "context")
NO_FAMILY = ""


@dataclass(frozen=True)
class Stored:
    counts: Counts
    # Those that it was counted with. A bare table has the defaults.
    options: Options = field(default_factory=Options)
    # False for a bare table: nobody has chosen among its families yet, and `table` is their sum.
    is_chosen: bool = True


def counting_options(options: Options) -> dict[str, object]:
    return options.model_dump(include=set(COUNTING_OPTIONS), exclude_defaults=True)


def chosen_table(family_tables: dict[str, Ints], family: str | None) -> Ints:
    """One family's site table, or for None the sum of all."""
    empty = np.zeros((ROWS, 4), np.int64)
    return (
        sum(family_tables.values(), empty) if family is None else family_tables.get(family, empty)
    )


def shown_tables(counts: Counts, options: Options) -> dict[str, Ints]:
    """The site tables that the visible table shows, by family."""
    family, tables = counts.input.family, counts.by_family.tables()
    if not tables or not np.array_equal(counts.table, chosen_table(tables, family)):
        return {NO_FAMILY: counts.table}
    if family and options.family and not options.all_families:
        return {family: counts.table}
    return {each.name: tables[each.name] for each in counts.input.families}
