"""The sum of several files' counts."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.counts import CELLS, TRIPLET_OF_ROW, Counts, Groups, TrioCounts
from dinucfit.core.countsfile.numbers import MAX_SITES
from dinucfit.core.countsfile.table import TRIO_CELLS
from dinucfit.core.errors import InputError
from dinucfit.core.families import describe_family, rank_families
from dinucfit.core.options import Options
from dinucfit.core.result.input import Dropped, Family, Input

# Beyond this many, units and blocks are merged with their neighbors.
_MOST_GROUPS = 4096


def add_counts(parts: Sequence[Counts], options: Options) -> Counts:
    """The parts have the same family chosen."""
    if len(parts) == 1:
        return parts[0]
    families, tables = add_families(parts)
    read = _add_inputs([part.input for part in parts], families)
    filled = [part for part in parts if part.table.any()]
    profile = _add_profiles(filled)
    units = [part.units for part in filled if part.units]
    pooled_units = profile if options.resample == "position" else None
    if units and not pooled_units:
        if options.resample == "position" and len(units) > 1 and read.kind != "genome":
            raise InputError(
                "These counts files cannot serve resample=position together, because their "
                "positions cannot be matched. Leave that out, or count the alignments in one run.",
                code="option_needs_alignments",
            )
        pooled_units = _side_by_side(units, CELLS)
    warnings = {notice.message: notice for part in parts for notice in part.warnings}
    return Counts(
        input=read,
        table=np.sum([part.table for part in parts], axis=0),
        by_family=Groups.of_tables(tables),
        profile=profile,
        units=pooled_units,
        trio=_add_trios(parts),
        warnings=list(warnings.values()),
    )


def add_families(parts: Sequence[Counts]) -> tuple[list[Family], dict[str, Ints]]:
    if sum(max(p.input.sites, sum(f.sites for f in p.input.families)) for p in parts) > MAX_SITES:
        raise InputError("The files hold more sites than any genome has.", code="bad_counts")
    if len(parts) == 1:
        return parts[0].input.families, parts[0].by_family.tables()
    tables: dict[str, Ints] = {}
    entries: dict[str, list[Family]] = {}
    for part in parts:
        for family in part.input.families:
            tables[family.name] = tables.get(family.name, 0) + part.by_family.table(family.name)
            entries.setdefault(family.name, []).append(family)
    families = (
        describe_family(
            name,
            tables[name],
            next((each.repeat_class for each in same if each.repeat_class), None),
            _total(each.copies for each in same),
        )
        for name, same in entries.items()
    )
    return rank_families(families), tables


def _add_inputs(inputs: list[Input], families: list[Family]) -> Input:
    dropped = {
        name: sum(getattr(each.dropped, name) for each in inputs) for name in Dropped.model_fields
    }
    return Input(
        sites=sum(each.sites for each in inputs),
        files=[file for each in inputs for file in each.files],
        kind=inputs[0].kind if len({each.kind for each in inputs}) == 1 else "counts",
        records=_total(each.records for each in inputs),
        columns=sum(each.columns for each in inputs),
        dropped=Dropped(**dropped),
        family=inputs[0].family,
        families=families,
        rows=list(dict.fromkeys(row for each in inputs for row in each.rows)),
    )


def _total(numbers: Iterable[int | None]) -> int | None:
    """Unknown if any is."""
    known = list(numbers)
    return None if None in known else sum(filter(None, known))


def _add_profiles(parts: list[Counts]) -> Groups | None:
    """Positions can be added up only along one and the same ancestor."""
    profiles = [part.profile for part in parts if part.profile]
    if not profiles or len(profiles) < len(parts):
        return None
    pooled = _overlaid(profiles, CELLS)
    triplets = pooled.group * 64 + TRIPLET_OF_ROW[pooled.cell // 4]
    is_one_ancestor = len(np.unique(triplets)) == len(np.unique(pooled.group))
    return pooled if is_one_ancestor or len(parts) == 1 else None


def _add_trios(parts: Sequence[Counts]) -> TrioCounts | None:
    roles = [
        part.trio and (part.trio.daughter, part.trio.sister, part.trio.outgroup) for part in parts
    ]
    for part, own in zip(parts, roles, strict=True):
        if own != roles[0]:
            raise InputError(
                f"Its species and their roles are not those of {parts[0].input.files[0].name}, so "
                "the two cannot be pooled. Count both with the same options.",
                code="bad_counts",
                file=part.input.files[0].name,
            )
    trios = [part.trio for part in parts if part.trio]
    if not trios:
        return None
    return replace(trios[0], blocks=_side_by_side([trio.blocks for trio in trios], TRIO_CELLS))


def _side_by_side(parts: list[Groups], cells: int) -> Groups:
    """Each part's groups stay its own."""
    numbered, total = [], 0
    for part in parts:
        labels, group = np.unique(part.group, return_inverse=True)
        numbered.append(replace(part, group=group + total))
        total += len(labels)
    merged = -(-total // _MOST_GROUPS) or 1
    return _overlaid([replace(part, group=part.group // merged) for part in numbered], cells)


def _overlaid(parts: list[Groups], cells: int) -> Groups:
    """Groups with the same number become one."""
    keys = np.concatenate([part.group * cells + part.cell for part in parts])
    distinct, place = np.unique(keys, return_inverse=True)
    count = np.bincount(place, np.concatenate([part.count for part in parts]))
    return Groups(distinct // cells, distinct % cells, count.astype(np.int64))
