"""Adds up the counts of several files, once the options have been applied to each."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.copies import Copies
from dinucfit.core.counts import (
    MISSING,
    MOST_TRIPLETS,
    TRIPLET_OF_ROW,
    Counts,
    Grouped,
    Groups,
    TreeCounts,
    TrioCounts,
)
from dinucfit.core.countsfile.stored import Stored
from dinucfit.core.countsfile.table import MAX_SITES, ROLES, bad_counts
from dinucfit.core.errors import InputError
from dinucfit.core.families import describe_family, rank_families
from dinucfit.core.options import Options
from dinucfit.core.result.input import Dropped, Family, Genome, Input, Variants
from dinucfit.core.trees import MOST_SPECIES, parse_newick

# Beyond this many, units and blocks are merged with their neighbors.
_MOST_GROUPS = 4096


def add_counts(files: Sequence[Counts], options: Options) -> Counts:
    """Return the sum of counts that have the same family chosen."""
    if len(files) == 1:
        return files[0]
    inputs = [each.input for each in files]
    families, by_family = add_families(files)
    dropped = {why: sum(getattr(i.dropped, why) for i in inputs) for why in Dropped.model_fields}
    sets = [dict(each.variants) for each in inputs if each.variants]
    variants = {fate: sum(each[fate] for each in sets) for fate in Variants.model_fields}
    read = Input(
        sites=sum(each.sites for each in inputs),
        files=[file for each in inputs for file in each.files],
        kind=inputs[0].kind if len({each.kind for each in inputs}) == 1 else "counts",
        records=_total(each.records for each in inputs),
        columns=sum(each.columns for each in inputs),
        dropped=Dropped(**dropped),
        variants=Variants(**variants) if sets else None,
        genome=_add_genomes(files),
        family=inputs[0].family,
        families=families,
        rows=list(dict.fromkeys(row for each in inputs for row in each.rows)),
    )
    filled = [each for each in files if each.table.any()]
    profile = _add_profiles(filled)
    units = profile if options.resample == "position" else None
    if not units and (separate := [each.units for each in filled if each.units]):
        if options.resample == "position" and len(separate) > 1 and read.kind != "genome":
            raise InputError(
                "These counts files cannot serve resample=position together, because their "
                "positions cannot be matched. Leave that out, or count the alignments in one run.",
                code="option_needs_alignments",
                option="resample",
            )
        units = _side_by_side(separate)
    table = np.sum([each.table for each in files], axis=0)
    warnings = {notice.message: notice for each in files for notice in each.warnings}
    pairs = sum((Counter(each.change_pairs) for each in files), Counter[str]())
    copies = [each.copies for each in files if each.copies]
    blocks = [each.blocks for each in filled if each.blocks]
    return Counts(
        read,
        table,
        by_family,
        profile,
        units,
        _add_trios(files),
        list(warnings.values()),
        change_pairs=dict(pairs) if all(each.change_pairs for each in files) else {},
        copies=Copies.joined(copies) if len(copies) == len(files) else None,
        blocks=_side_by_side(blocks) if blocks and len(blocks) == len(filled) else None,
        tree=_add_trees(files),
    )


def add_families(files: Sequence[Counts]) -> tuple[list[Family], Groups]:
    """Return the families of all the files, ranked, and the sites of each."""
    if sum(sites_held(each.input) for each in files) > MAX_SITES:
        raise bad_counts("The files hold more sites than any genome has.", None)
    if len(files) == 1:
        return files[0].input.families, files[0].by_family
    by_family = sum((each.by_family for each in files), Groups())
    entries: dict[str, list[Family]] = {}
    for family in (family for each in files for family in each.input.families):
        entries.setdefault(family.name, []).append(family)
    families = (
        describe_family(
            name,
            by_family.table(name),
            next((each.repeat_class for each in same if each.repeat_class), None),
            _total(each.copies for each in same),
        )
        for name, same in entries.items()
    )
    return rank_families(families), by_family


def _total(numbers: Iterable[int | None]) -> int | None:
    """Unknown if any is."""
    known = list(numbers)
    return None if None in known else sum(filter(None, known))


def _add_profiles(files: list[Counts]) -> Groups | None:
    """Positions can be added up only along one and the same ancestor."""
    profiles = [each.profile for each in files if each.profile]
    if not profiles or len(profiles) < len(files):
        return None
    pooled = sum(profiles, Groups())
    triplets = pooled.group * 64 + TRIPLET_OF_ROW[pooled.cell // 4]
    is_one_ancestor = len(np.unique(triplets)) == len(np.unique(pooled.group))
    return pooled if is_one_ancestor or len(files) == 1 else None


def _add_trios(files: Sequence[Counts]) -> TrioCounts | None:
    first = files[0]
    for each in files:
        if any(getattr(each.trio, role, None) != getattr(first.trio, role, None) for role in ROLES):
            raise bad_counts(
                f"Its species and their roles are not those of {first.input.files[0].name}, so "
                "the two cannot be pooled. Count both with the same options.",
                each.input.files[0].name,
            )
    blocks = [each.trio.blocks for each in files if each.trio]
    return replace(first.trio, blocks=_side_by_side(blocks)) if first.trio else None


def _add_trees(files: Sequence[Counts]) -> TreeCounts | None:
    """The files' windows have been numbered alike."""
    blocks = [each.tree.blocks for each in files if each.tree]
    return replace(files[0].tree, blocks=_side_by_side(blocks)) if files[0].tree else None


def with_common_windows(stored: list[Stored]) -> list[Stored]:
    """Return the files of a tree with one list of species and windows, which holds those of all.

    A file may lack some species, if another has them all and the same tree.
    """
    trees = [each.counts.tree for each in stored if each.counts.tree]
    if len(stored) == 1 or not trees:
        return stored
    fullest = max(stored, key=lambda each: len(each.counts.tree.species) if each.counts.tree else 0)
    for each in stored:
        if not _is_part_of(each, fullest):
            raise bad_counts(
                "Its tree, daughter or outgroup is not that of "
                f"{fullest.counts.input.files[0].name}, so the two cannot be pooled. Count both "
                "with the same options.",
                each.counts.input.files[0].name,
            )
    assert fullest.counts.tree
    species = tuple(sorted({name for tree in trees for name in tree.species}))
    sizes = [len(tree.triplets) for tree in trees]
    rows = np.full((sum(sizes), len(species)), MISSING, np.uint8)
    for tree, own in zip(trees, np.split(rows, np.cumsum(sizes)[:-1]), strict=True):
        own[:, [species.index(name) for name in tree.species]] = tree.triplets
    _, firsts, numbers = np.unique(
        rows.view(f"V{len(species)}")[:, 0], return_index=True, return_inverse=True
    )
    if len(firsts) * len(species) > MOST_TRIPLETS or len(species) > MOST_SPECIES:
        raise InputError(
            "Together the files have more species or different windows than a fit can hold. Give "
            "fewer of them.",
            code="too_large",
        )
    common = replace(fullest.counts.tree, species=species, triplets=rows[firsts])
    # The same tree may have been given in other words.
    is_named_alike = len({each.options.tree for each in stored}) == 1
    tree_option = {"tree": fullest.options.tree if is_named_alike else common.newick}
    return [
        each._replace(
            counts=_renumber_windows(each.counts, common, own),
            options=each.options.model_copy(update=tree_option),
        )
        for each, own in zip(stored, np.split(numbers, np.cumsum(sizes)[:-1]), strict=True)
    ]


def _is_part_of(part: Stored, whole: Stored) -> bool:
    """Return whether a file has the roles of another, and its tree but for some species."""
    own, full = part.counts.tree, whole.counts.tree
    roles = {(each.options.daughter, each.options.outgroup) for each in (part, whole)}
    if not (own and full) or len(roles) > 1:
        return False
    if not (own.newick and full.newick):
        return own.newick == full.newick
    if not set(own.species) <= set(full.species):
        return False
    one, other = (
        {frozenset(node.tips) for node in parse_newick(newick).pruned(own.species).below()}
        for newick in (own.newick, full.newick)
    )
    return one == other


def _renumber_windows(counts: Counts, common: TreeCounts, numbers: Ints) -> Counts:
    """`numbers` has for each of the file's windows its place among the common ones."""

    def renumber(blocks: Groups) -> Groups:
        return Groups.of(blocks.group, numbers[blocks.cell], blocks.count)

    def of_groups(grouped: Grouped | None) -> Grouped | None:
        return grouped and replace(grouped, blocks=renumber(grouped.blocks))

    assert counts.tree
    return replace(
        counts,
        tree=replace(common, blocks=renumber(counts.tree.blocks)),
        grouped=of_groups(counts.grouped),
        family_blocks=of_groups(counts.family_blocks),
    )


def _side_by_side(files: list[Groups]) -> Groups:
    """Each file's groups stay its own."""
    numbers, total = [], 0
    for groups in files:
        numbers.append(groups.renumber().group + total)
        total = int(numbers[-1].max(initial=total - 1)) + 1
    merged = -(-total // _MOST_GROUPS) or 1
    cells, counts = [each.cell for each in files], [each.count for each in files]
    return Groups.of(
        np.concatenate(numbers) // merged, np.concatenate(cells), np.concatenate(counts)
    )


def sites_held(read: Input) -> int:
    """Return the sites of all the families in a file, analyzed or not."""
    return max(read.sites, sum(family.sites for family in read.families))


def _add_genomes(files: Sequence[Counts]) -> Genome | None:
    """Return the genome of files that each hold other sequences of it, or all name the same."""
    genomes = [each.input.genome for each in files if each.input.genome]
    names = [name for each in files if each.copies for name in each.copies.sequences]
    if len(genomes) < len(files):
        return None
    if not len(set(names)) == len(names) == sum(each.sequences for each in genomes):
        return genomes[0] if genomes.count(genomes[0]) == len(files) else None
    return Genome(
        bases=sum(each.bases for each in genomes),
        sequences=len(names),
        is_whole=all(each.is_whole for each in genomes),
    )
