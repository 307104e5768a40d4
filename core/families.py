"""The list of families, and the choice of the one to analyze."""

from collections.abc import Iterable, Sequence

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.counts import TRIPLET_OF_ROW
from dinucfit.core.naming import listed, unknown_name
from dinucfit.core.options import Options
from dinucfit.core.result.base import Notice
from dinucfit.core.result.input import Family


def divergence(table: Ints) -> float | None:
    """The share of a site table's sites at which the daughter differs from the ancestor."""
    sites = int(table.sum())
    unchanged = int(table[np.arange(len(table)), TRIPLET_OF_ROW // 4 % 4].sum())
    return (sites - unchanged) / sites if sites else None


def describe_family(
    name: str, table: Ints, repeat_class: str | None = None, copies: int | None = None
) -> Family:
    return Family(
        name=name,
        repeat_class=repeat_class,
        copies=copies,
        sites=int(table.sum()),
        divergence=divergence(table),
    )


def rank_families(families: Iterable[Family]) -> list[Family]:
    return sorted(families, key=lambda family: (-family.sites, family.name))


def choose_family(
    families: Sequence[Family], options: Options, *, pooled: bool
) -> tuple[str | None, list[Notice]]:
    """The family to analyze, or None for all together. `pooled` is the input's default."""
    ranked = rank_families(families)
    names = [family.name for family in ranked]
    if options.family:
        for name in (options.family, options.family.partition("#")[0]):
            if name in names:
                return name, []
        raise unknown_name("family", options.family, names, code="unknown_family", option="family")
    if options.pool or pooled or not ranked:
        return None, []
    if len(ranked) == 1:
        return names[0], []
    message = (
        f"The input has {len(names):,} families, which differ in age, so only the one with the "
        f"most sites was analyzed: {names[0]}. The others are {listed(names[1:])}. Choose one "
        "with family, or count them together with pool."
    )
    return names[0], [Notice(code="other_families", message=message, remedy={"pool": True})]
