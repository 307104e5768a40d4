"""Which rows of a MAF block take the roles."""

import re
from functools import partial

import numpy as np

from dinucfit.core.arrays import Bools, Ints
from dinucfit.core.options import Options
from dinucfit.core.records.batch import Notes
from dinucfit.core.records.names import Names
from dinucfit.core.records.roles import (
    SIDES,
    answers_to,
    describe_roles,
    family_and_class,
    named_roles,
    roles_of,
)

# In NC_000001.11 the part before the dot is no species.
_ACCESSION = re.compile(r"[A-Z]{1,6}(_[A-Z]{0,6})?\d{5,}\.\d+")


def species_of(source: str) -> str:
    return family_and_class(source)[0].partition(".")[0] or source


def names_a_species(source: str) -> bool:
    return "." in source and "#" not in source and not _ACCESSION.fullmatch(source)


def choose_rows(
    sources: Names, block_of_row: Ints, blocks: int, options: Options, notes: Notes
) -> Ints:
    """For each role and block, the index of the row, or -1 where the block has none.

    A named role goes to the first row of that species. Any other role goes to the first row of a
    species that has no role yet or, in a self-alignment, to the next row.
    """
    labels, label_of_row = sources.distinct
    numbers: dict[str, int] = {}
    species = np.array(
        [numbers.setdefault(species_of(label), len(numbers)) for label in labels], np.int64
    )[label_of_row]
    notes.add_rows(list(numbers))
    roles, named = roles_of(options), named_roles(options)
    by_place = {name: place for place, side in enumerate(SIDES) for name in side}
    is_pairwise = not options.outgroup and all(name in by_place for name in named.values())
    chosen = np.full((len(roles), blocks), -1)
    unused, fresh_species = np.ones((2, len(species)), bool)
    for role in sorted(roles, key=lambda role: role not in named):
        candidates = fresh_species
        if role in named:
            candidates = sources.where(partial(answers_to, named[role]))
            if is_pairwise:
                places = np.arange(len(species)) - np.searchsorted(block_of_row, block_of_row)
                is_absent = _first_in_block(candidates, block_of_row, blocks)[block_of_row] < 0
                candidates |= is_absent & (places == by_place[named[role]])
            if candidates.any():
                notes.found.add(role)
        rows = _first_in_block(candidates & unused, block_of_row, blocks)
        if is_pairwise and (rows < 0).any():
            rows = np.where(rows < 0, _first_in_block(unused, block_of_row, blocks), rows)
        fresh_species &= species != np.append(species, -1)[rows][block_of_row]
        unused[rows[rows >= 0]] = False
        chosen[roles.index(role)] = rows
    notes.crowded |= (is_pairwise or len(named) < len(roles)) and bool(fresh_species.any())
    notes.has_spare_rows |= bool((unused & ~fresh_species).any())

    complete = (chosen >= 0).all(axis=0)
    for role, rows in zip(roles, chosen, strict=True):
        if role not in named and not (is_pairwise and named):
            used = [labels[i] for i in np.flatnonzero(np.bincount(label_of_row[rows[complete]]))]
            # Bare names in a pair are those of repeats or of chromosomes, and may vary.
            telling = [label for label in used if options.outgroup or names_a_species(label)]
            notes.fill(role, [species_of(label) for label in telling])
    return chosen


def _first_in_block(candidates: Bools, block_of_row: Ints, blocks: int) -> Ints:
    rows = np.flatnonzero(candidates)
    rows = rows[np.diff(block_of_row[rows], prepend=-1) != 0]
    firsts = np.full(blocks, -1)
    firsts[block_of_row[rows]] = rows
    return firsts


def describe_reading(options: Options, notes: Notes) -> str:
    named = named_roles(options)
    defaults = ("The first row of each block", "the second row")
    names = {}
    for role, default in zip(roles_of(options), (*defaults, ""), strict=False):
        inferred = min(notes.filled.get(role) or [""])
        names[role] = named.get(role) or inferred or ("the other row" if named else default)
    spare = "; of several rows of one species, a block's first is used" * notes.has_spare_rows
    return describe_roles(names) + spare
