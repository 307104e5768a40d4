"""Simulated counts, and short ways to write, read and compare them."""

from functools import cache

import numpy as np

from dinucfit.core.bases import words
from dinucfit.core.counts import ROWS, Counts, Groups, TrioCounts, triplet_table
from dinucfit.core.countsfile import read_counts, write_counts
from dinucfit.core.families import choose_family, describe_family, rank_families
from dinucfit.core.options import Options
from dinucfit.core.result.base import Notice
from dinucfit.core.result.input import Dropped, Input, InputFile
from dinucfit.core.simulation.aging import age, age_copies, random_sequence
from dinucfit.core.simulation.paper import FIGURE_1
from dinucfit.core.sources import NO_LIMITS
from scripts.verification.tables import site_table, trio_blocks

SOURCE = InputFile(name="genome.align", format="repeatmasker", sha256="a" * 64, reading="As is.")
NOTICE = Notice(code="overlap", message='7%, "or so", overlap.', remedy={"best_hits": True})


def sparse(tables, first=0):
    flat = np.array(tables).reshape(len(tables), -1)
    group, cell = np.nonzero(flat)
    return Groups(group + first, cell, flat[group, cell])


@cache
def _family(number, seed):
    master = random_sequence(60, np.random.default_rng(number))
    copies = age_copies(master, 40 - 10 * number, FIGURE_1, np.random.default_rng(seed))
    by_copy = [site_table(master, copy) for copy in copies]
    by_position = []
    for centre in range(1, len(master) - 1):
        start, end = max(centre - 2, 0), centre + 3
        table = np.zeros((ROWS, 4), np.int64)
        word = "".join("ACGT"[base] for base in master[start:end])
        row = (
            words(5).index(word)
            if len(word) == 5
            else 1024
            + words(3).index("".join("ACGT"[base] for base in master[centre - 1 : centre + 2]))
        )
        table[row] = np.bincount(copies[:, centre], minlength=4)
        by_position.append(table)
    return sum(by_copy), sparse(by_position, first=2), sparse(by_copy)


def repeats(names=("AluSx", "AluY", "L2"), seed=1, first=0, **chosen):
    """What counting gives for a repeat file with three families."""
    options = Options(**chosen)
    made = {name: _family(number, seed) for number, name in enumerate(names, first)}
    tables = {name: each[0] for name, each in made.items()}
    families = rank_families(describe_family(name, t, "SINE/Alu", 9) for name, t in tables.items())
    family, notices = choose_family(families, options, pooled=False)
    table, profile, units = made[family] if family else (sum(tables.values()), None, None)
    sites = int(table.sum())
    read = Input(
        sites=sites,
        files=[SOURCE],
        kind="repeats",
        records=27,
        columns=sites + 111,
        dropped=Dropped(gap=100, edge=11),
        family=family,
        families=families,
    )
    units = {"site": None, "copy": units, "position": profile}[options.resample]
    return Counts(
        read, table, Groups.of_tables(tables), profile, units, warnings=[*notices, NOTICE]
    )


def pair(length=30_000):
    rng = np.random.default_rng(2)
    ancestor = random_sequence(length, rng)
    table = site_table(ancestor, age(ancestor, FIGURE_1, rng))
    sites = int(table.sum())
    read = Input(
        sites=sites, files=[SOURCE], kind="alignment", columns=sites + 2, dropped=Dropped(edge=2)
    )
    return Counts(read, table)


def trio():
    rng = np.random.default_rng(3)
    root = random_sequence(3002, rng)
    blocks = trio_blocks(*(age(root, FIGURE_1, rng) for _ in range(3)), blocks=10)
    read = Input(sites=3000, files=[SOURCE], kind="genome", columns=3002, dropped=Dropped(edge=2))
    table = np.zeros((ROWS, 4), np.int64)
    return Counts(read, table, trio=TrioCounts("Hsap", "Ptro", "Ppyg", blocks))


def write(counts, **options):
    return write_counts(counts, Options(**options))


def read(*texts, limits=NO_LIMITS, **options):
    files = [
        (
            InputFile(name=f"{number}.tsv", format="counts", sha256="b" * 64),
            text if isinstance(text, bytes) else text.encode(),
        )
        for number, text in enumerate(texts, 1)
    ]
    return read_counts(files, Options(**options), limits)


def without_comments(text):
    return "".join(line for line in text.splitlines(keepends=True) if not line.startswith("#"))


def codes(counts):
    return [notice.code for notice in counts.warnings]


def triplets(counts):
    return triplet_table(counts.table).tolist()


def content(counts):
    """All of the counts but the names of their files, in a form that == compares."""

    def listed(groups):
        return groups and [each.tolist() for each in (groups.group, groups.cell, groups.count)]

    return {
        "input": counts.input.model_dump(exclude={"files"}),
        "table": counts.table.tolist(),
        "families": {
            name: counts.by_family.table(name).tolist() for name in counts.by_family.names
        },
        "profile": listed(counts.profile),
        "units": listed(counts.units),
        "blocks": listed(counts.blocks),
        "copies": counts.copies,
        "change_pairs": counts.change_pairs,
        "trio": counts.trio and vars(counts.trio) | {"blocks": listed(counts.trio.blocks)},
        "warnings": counts.warnings,
    }
