"""Options applied to stored counts. One that they cannot honor is refused, never ignored."""

from dataclasses import replace

import numpy as np

from dinucfit.core.counts import CELLS, FIVEMERS, ROWS, Counts, Groups
from dinucfit.core.countsfile.header import ROLES
from dinucfit.core.countsfile.packing import cell_totals
from dinucfit.core.countsfile.stored import SITE_OPTIONS, Stored, chosen_table
from dinucfit.core.errors import InputError
from dinucfit.core.families import describe_family
from dinucfit.core.options import Options
from dinucfit.core.result.input import Dropped


def honor(stored: Stored, family: str | None, options: Options) -> Counts:
    """The counts of that family, or of all for None, as the options ask for them."""
    _check_site_options(stored, options)
    counts = _for_family(stored.counts, family)
    if options.position_range and options.positions != stored.options.positions:
        counts = _within(counts, options.position_range, stored, options)
    if counts.trio:
        return counts
    if options.context == 5 and counts.table.any() and not counts.table[:FIVEMERS].any():
        raise _refusal(stored, "context=5", "they have no 5-mers")
    return replace(counts, units=_units(counts, stored, options))


def _check_site_options(stored: Stored, options: Options) -> None:
    counted = stored.options.model_dump()
    if trio := stored.counts.trio:
        roles = {role: getattr(trio, role) for role in ROLES}
        counted |= roles
        # Refuses what no outgroup goes with, since the alignments would not serve that either.
        Options(**options.model_dump() | roles)
    for name in SITE_OPTIONS:
        wanted = getattr(options, name)
        if wanted and wanted != counted[name] and name != "positions":
            made = f"with {name}={counted[name]}" if counted[name] else f"without {name}"
            raise _refusal(stored, f"{name}={wanted}", f"they were made {made}")


def _for_family(counts: Counts, family: str | None) -> Counts:
    read = counts.input
    if family == read.family:
        return counts
    table = chosen_table(counts.by_family.tables(), family)
    if family and len(counts.by_family.tables()) == 1 and np.array_equal(table, counts.table):
        return replace(counts, input=read.model_copy(update={"family": family}))
    if family is None and np.array_equal(table, counts.table):
        return replace(counts, input=read.model_copy(update={"family": None}))
    # Gaps and edges were tallied for the first choice only, so the account starts from the sites.
    sites = int(table.sum())
    columns = max(read.sites, sum(each.sites for each in read.families))
    account = {"sites": sites, "columns": columns, "dropped": Dropped(other_family=columns - sites)}
    warnings = [
        notice.model_copy(update={"message": f"When the counts were made: {notice.message}"})
        if read.kind != "counts"
        else notice
        for notice in counts.warnings
    ]
    read = read.model_copy(update={**account, "family": family})
    return Counts(read, table, counts.by_family, warnings=warnings)


def _within(counts: Counts, wanted: tuple[int, int], stored: Stored, options: Options) -> Counts:
    """The profile has every site's position, so a narrower range can be cut from it."""
    asked = f"positions={options.positions}"
    first, last = stored.options.position_range or wanted
    if wanted[0] < first or wanted[1] > last:
        raise _refusal(stored, asked, f"they were made with positions={stored.options.positions}")
    if counts.profile is None or options.all_families:
        subject = "all families" if options.all_families else "these sites"
        raise _refusal(stored, asked, f"they do not hold the positions of {subject}")
    kept = (counts.profile.group >= wanted[0]) & (counts.profile.group <= wanted[1])
    profile = Groups(
        counts.profile.group[kept], counts.profile.cell[kept], counts.profile.count[kept]
    )
    table = cell_totals(profile, CELLS).reshape(ROWS, 4)
    read, sites = counts.input, int(table.sum())
    dropped = read.dropped.model_copy(update={"filter": read.dropped.filter + read.sites - sites})
    families = [
        describe_family(each.name, table, each.repeat_class, each.copies)
        for each in read.families
        if each.name == read.family
    ]
    read = read.model_copy(update={"sites": sites, "dropped": dropped, "families": families})
    tables = {each.name: table for each in families}
    return Counts(read, table, Groups.of_tables(tables), profile, warnings=counts.warnings)


def _units(counts: Counts, stored: Stored, options: Options) -> Groups | None:
    if options.resample == "site" or not counts.table.any():
        return None
    if options.resample == stored.options.resample and counts.units:
        return counts.units
    if options.resample == "position" and counts.profile:
        return counts.profile
    reason = f"they do not say which {options.resample} a site belongs to"
    raise _refusal(stored, f"resample={options.resample}", reason)


def _refusal(stored: Stored, asked: str, reason: str) -> InputError:
    return InputError(
        f"These counts cannot serve {asked}: {reason}. Leave that out, or give the alignments "
        "themselves, or run dinucfit count on them with the same options.",
        code="option_needs_alignments",
        file=stored.counts.input.files[0].name,
    )
