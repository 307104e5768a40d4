"""From counts files and options to the counts to analyze.

The options are applied to each file, and the files are then added up. An option that the counts
cannot serve is refused, never ignored.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dinucfit.core.counts import FIVEMERS, Counts, Grouped, Groups
from dinucfit.core.countsfile.pooling import (
    add_counts,
    add_families,
    sites_held,
    with_common_windows,
)
from dinucfit.core.countsfile.stored import Stored, load
from dinucfit.core.countsfile.table import check_family_limit
from dinucfit.core.countsfile.writing import GROUPINGS, SITE_OPTIONS
from dinucfit.core.errors import InputError
from dinucfit.core.families import choose_family, describe_family
from dinucfit.core.grouped import grouped_by_family, join
from dinucfit.core.naming import listed
from dinucfit.core.options import Options
from dinucfit.core.result.base import Notice
from dinucfit.core.result.input import Dropped, InputFile
from dinucfit.core.sources import ReadLimits


def read_counts(
    files: Sequence[tuple[InputFile, bytes]], options: Options, limits: ReadLimits
) -> Counts:
    """Return the pooled counts of some files, whose text is UTF-8 with LF."""
    stored: list[Stored] = []
    names: set[str] = set()
    for file, text in files:
        stored.append(load(file, text, limits, robust=options.method == "robust"))
        names.update(stored[-1].counts.by_family.names)
        check_family_limit(len(names), limits, file.name)
    stored = with_common_windows(stored)
    families, _ = add_families([each.counts for each in stored])
    choice = _choice_of_family(stored, len(families), options)

    first = stored[0]
    as_counted = choice in ({}, first.options.model_dump(include=set(choice)))
    if len(stored) == 1 and not first.is_bare and as_counted:
        counts = _apply(options, first, first.counts.input.family)
    else:
        pooled = any(
            not each.counts.input.families or not (each.is_bare or each.counts.input.family)
            for each in stored
        )
        family, notices = choose_family(families, options.model_copy(update=choice), pooled=pooled)
        counts = add_counts([_apply(options, each, family) for each in stored], options)
        notices += [notice for notice in counts.warnings if notice.code != "other_families"]
        counts = replace(counts, warnings=notices)

    shared, notices = _shared_site_options(stored, options)
    in_force = Options(**options.model_dump() | shared | choice)
    if options.method == "robust" and not (counts.trio or counts.tree):
        _check_robust(stored, counts, in_force, counted_alike=not notices)
    return replace(
        counts,
        grouped=_add_groups(stored, counts.input.family, in_force),
        family_blocks=_add_family_blocks(stored, in_force),
        warnings=counts.warnings + [each for each in notices if each not in counts.warnings],
        options=None if in_force == options else in_force,
    )


def _add_groups(stored: list[Stored], family: str | None, options: Options) -> Grouped | None:
    """The groups hold the sites that were counted, and no other choice of them."""
    made = stored[0].options
    for each in stored:
        if (each.options.by, each.options.window) != (made.by, made.window):
            raise _refusal(
                each, f"by={made.by or each.options.by}", "the pooled files were not grouped alike"
            )
        read = each.counts.input
        is_same = family == read.family or (family is None and len(read.families) == 1)
        if made.by and not is_same:
            asked = f"family={family}" if family else "pool"
            raise _refusal(each, asked, "their groups are of other families")
        if made.by and options.positions != each.options.positions:
            asked = f"positions={options.positions}"
            raise _refusal(each, asked, "their groups are of other positions")
        groups, has_copies = each.counts.grouped, options.method == "robust" and each.counts.copies
        is_narrow = groups and not (groups.has_fivemers or has_copies or options.infers_ancestor)
        if is_narrow and options.wants_fivemers and each.counts.table[:FIVEMERS].any():
            asked = "motifs=true" if options.motifs else f"include={','.join(options.include)}"
            raise _refusal(each, asked, "their groups were counted without motifs, by triplet")
    grouped = [each.counts.grouped for each in stored if each.counts.grouped]
    return join(grouped, options) if grouped else None


def _add_family_blocks(stored: list[Stored], options: Options) -> Grouped | None:
    """Return the blocks of each family, if every file has them."""
    several = [each.counts.family_blocks for each in stored if each.counts.family_blocks]
    return join(several, grouped_by_family(options)) if len(several) == len(stored) else None


def _choice_of_family(stored: list[Stored], families: int, options: Options) -> dict[str, object]:
    """`family` or `pool`: as the options say, or else as all the files were counted."""
    narrowed = next(filter(_lacks_families, stored), None) if families <= 1 else None
    for name in ("pool", "all_families"):
        if narrowed and getattr(options, name):
            raise _refusal(narrowed, name, "they hold only one of their input's families")
    for asking in ([options], [each.options for each in stored]):
        if (family := asking[0].family) and all(each.family == family for each in asking):
            return {"family": family}
        if all(each.pool for each in asking) and not narrowed:
            return {"pool": True}
    return {}


def _lacks_families(stored: Stored) -> bool:
    """A result keeps only the family that it analyzed, and so do counts cut to some positions."""
    read = stored.counts.input
    return len(read.families) <= 1 and read.dropped.other_family > 0


def _shared_site_options(
    stored: list[Stored], options: Options
) -> tuple[dict[str, object], list[Notice]]:
    """The site options that hold for every file, and a warning if others hold for some."""
    asked = options.model_dump(include=set(SITE_OPTIONS), exclude_defaults=True)
    used = [
        each.options.model_dump(include=set(SITE_OPTIONS), exclude_defaults=True) | asked
        for each in stored
    ]
    shared = {name: v for name, v in used[0].items() if all(own.get(name) == v for own in used)}
    differences = []
    for each, own in zip(stored, used, strict=True):
        # These two only say how rows were found, which may differ for the same kind of sites.
        facts = [
            f"{name}={own[name]}" for name in own if name not in (*shared, "sister", "pairing")
        ]
        if _lacks_families(each):
            facts.append(f"only {each.counts.input.family or 'one family'}")
        differences.append(" and ".join(facts))
    if len(set(differences)) == 1:
        return shared, []
    files = [each.counts.input.files[0].name for each in stored]
    odd = [f"{file} has {facts}" for file, facts in zip(files, differences, strict=True) if facts]
    message = (
        f"The pooled files were not counted alike: {listed(odd)}. The options and the methods "
        "paragraph give only what holds for all. Count them with the same options."
    )
    return shared, [Notice(code="counted_differently", message=message)]


def _check_robust(
    stored: list[Stored], counts: Counts, options: Options, *, counted_alike: bool
) -> None:
    """The copies or the blocks must hold the very sites that are to be analyzed."""
    for each in stored:
        own, made = each.counts, each.options
        is_whole = not made.family or made.all_families or len(own.input.families) == 1
        is_same = options.family and counts.input.family == own.input.family
        if not (own.copies or own.blocks):
            reason = "they were made without it, so they hold neither copies nor blocks"
        elif own.copies and not is_whole and (options.all_families or not is_same):
            reason = f"they hold the copies of family={made.family} only"
        elif not counted_alike or bool(own.copies) != bool(stored[0].counts.copies):
            reason = "the pooled files were not counted alike"
        else:
            continue
        raise _refusal(each, "method=robust", reason)
    if not (counts.copies or counts.blocks):
        raise _refusal(stored[0], "method=robust", "their blocks are of another choice of sites")


# Applying the options to one file


def _apply(options: Options, stored: Stored, family: str | None) -> Counts:
    """The counts of that family, or of all for None, as the options ask for them."""
    _check_site_options(options, stored)
    counts = _for_family(stored.counts, family)
    if options.positions and options.positions != stored.options.positions:
        counts = _for_positions(counts, options, stored)
    if options.context == 5 and counts.table.any() and not counts.table[:FIVEMERS].any():
        raise _refusal(stored, "context=5", "they have no 5-mers")
    if options.resample == "site" or not counts.table.any():
        return replace(counts, units=None)
    if options.resample == stored.options.resample and counts.units:
        return counts
    if options.resample == "position" and counts.profile:
        return replace(counts, units=counts.profile)
    reason = f"they do not say which {options.resample} a site belongs to"
    raise _refusal(stored, f"resample={options.resample}", reason)


def _check_site_options(options: Options, stored: Stored) -> None:
    counted = dict(stored.options)
    if trio := stored.counts.trio:
        counted["sister"] = trio.sister
        # Refuses what no outgroup goes with, since the alignments would not serve that either.
        roles = {"daughter": trio.daughter, "sister": None, "outgroup": trio.outgroup}
        Options(**options.model_dump() | roles)
    if options.branch_rates == "own" and not (trio or stored.counts.tree):
        raise _refusal(stored, "branch_rates=own", "they were made without an outgroup or a tree")
    if stored.counts.tree:
        Options(**options.model_dump() | {name: counted[name] for name in ("tree", "outgroup")})
    for name in SITE_OPTIONS:
        wanted = getattr(options, name)
        if wanted and wanted != counted[name] and name != "positions":
            made = f"with {name}={counted[name]}" if counted[name] else f"without {name}"
            raise _refusal(stored, f"{name}={wanted}", f"they were made {made}")
    formats = stored.formats
    if formats and "counts" not in formats and options.format not in (None, "counts", *formats):
        reason = f"they were made from {listed(sorted(formats))}"
        raise _refusal(stored, f"format={options.format}", reason)


def _for_family(counts: Counts, family: str | None) -> Counts:
    read = counts.input
    if family == read.family:
        return counts
    table = counts.by_family.table(family)
    if (family is None or len(read.families) == 1) and np.array_equal(table, counts.table):
        return replace(counts, input=read.model_copy(update={"family": family}))
    # Gaps and edges were tallied for the first choice only, so the account starts from the sites.
    sites, columns = int(table.sum()), sites_held(read)
    account = {"sites": sites, "columns": columns, "dropped": Dropped(other_family=columns - sites)}
    prefix = "" if read.kind == "counts" else "When the counts were made: "
    warnings = [n.model_copy(update={"message": prefix + n.message}) for n in counts.warnings]
    read = read.model_copy(update={**account, "family": family})
    of_first_choice: dict[str, Any] = dict.fromkeys(GROUPINGS.values())
    return replace(counts, input=read, table=table, warnings=warnings, **of_first_choice)


def _for_positions(counts: Counts, options: Options, stored: Stored) -> Counts:
    """The profile has every site's position, so fewer positions can be cut from it."""
    asked, ranges = f"positions={options.positions}", options.position_ranges
    counted = stored.options.position_ranges or ranges
    if not all(any(low <= a and b <= high for low, high in counted) for a, b in ranges):
        raise _refusal(stored, asked, f"they were made with positions={stored.options.positions}")
    if counts.profile is None or options.all_families:
        subject = "all families" if options.all_families else "these sites"
        raise _refusal(stored, asked, f"they do not hold the positions of {subject}")
    # A position is inside a range if an odd number of the ranges' bounds are at or before it.
    bounds = (np.array(ranges) + np.array([0, 1])).ravel()
    profile = counts.profile.select(np.searchsorted(bounds, counts.profile.group, "right") % 2 == 1)
    read, table, sites = counts.input, profile.table(), int(profile.count.sum())
    dropped = read.dropped.model_copy(update={"filter": read.dropped.filter + read.sites - sites})
    families = [
        describe_family(each.name, table, each.repeat_class, each.copies)
        for each in read.families
        if each.name == read.family
    ]
    read = read.model_copy(update={"sites": sites, "dropped": dropped, "families": families})
    by_family = Groups.of_tables({each.name: table for each in families})
    # The robust method applies the positions to the copies itself.
    return Counts(read, table, by_family, profile, warnings=counts.warnings, copies=counts.copies)


def _refusal(stored: Stored, asked: str, reason: str) -> InputError:
    """Return the error for what was `asked`, which begins with the option's name."""
    return InputError(
        f"These counts cannot serve {asked}: {reason}. Leave that out, or give the alignments "
        "themselves, or run dinucfit count on them with the same options.",
        code="option_needs_alignments",
        file=stored.counts.input.files[0].name,
        option=asked.partition("=")[0],
    )
