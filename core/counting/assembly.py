"""From the summary of all files to the counts that are analyzed."""

from collections.abc import Callable

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.counting import sparse
from dinucfit.core.counting.columns import BINS, Fate
from dinucfit.core.counting.notices import notices_of
from dinucfit.core.counting.profiles import MOST_ENTRIES
from dinucfit.core.counting.summary import UNLISTED, Facts, Summary
from dinucfit.core.counts import CELLS, ROWS, Counts, Groups, TrioCounts
from dinucfit.core.errors import InputError
from dinucfit.core.families import choose_family, describe_family, divergence, rank_families
from dinucfit.core.formats.readings import Kind
from dinucfit.core.naming import names_needed, unknown_name
from dinucfit.core.options import Options
from dinucfit.core.records.roles import named_roles
from dinucfit.core.result.input import Dropped, Family, Input

_KINDS_BY_PRECEDENCE: tuple[Kind, ...] = ("repeats", "genome", "alignment")
_MOST_ROWS_LISTED = 500
# Records are cut into blocks when the longest has this many bases and this share of the sites.
_FEW_AND_LONG = ((1000, 1 / 10), (10_000, 1 / 50))


def assemble(summary: Summary, options: Options, recount: Callable[[str], Summary]) -> Counts:
    """`recount` counts again for one family, when what was kept of it is not enough."""
    facts = summary.facts
    _check_names(facts, options)
    summary.widen()
    kind = next(kind for kind in _KINDS_BY_PRECEDENCE if kind in facts.kinds)
    tables = {name: _site_table(bins) for name, bins in summary.tables.items() if name != UNLISTED}
    families = rank_families(
        describe_family(name, table, facts.classes.get(name), facts.copies[name])
        for name, table in tables.items()
    )
    family, warnings = choose_family(families, options, pooled=kind != "repeats")
    if kind == "alignment" and not family and _are_row_names(families, options):
        families, tables = [], {}
    everything = summary.total()
    bins = summary.tables[family] if family else everything
    dropped = _dropped(facts, bins, other_family=int(everything.sum() - bins.sum()))
    sites = int(bins[: CELLS + Fate.NEXT_TO_GAP_OR_AMBIGUOUS].sum())
    rows = list(facts.notes.rows)
    has_roles = kind != "repeats" and len(rows) <= _MOST_ROWS_LISTED
    account = Input(
        sites=sites,
        files=facts.files,
        kind=kind,
        records=facts.records + facts.notes.skipped_records,
        columns=sites + sum(dropped.model_dump().values()),
        dropped=dropped,
        family=family,
        families=families,
        rows=rows if has_roles else [],
    )
    if not sites:
        raise _no_sites(account, options)
    table = _site_table(bins).copy()
    if options.outgroup and options.daughter:
        sister = options.sister or min(facts.notes.filled["sister"])
        blocks = sparse.as_groups(summary.blocks.table, renumber=True)
        trio = TrioCounts(options.daughter, sister, options.outgroup, blocks)
        warnings += notices_of(summary, options, None, _sister_divergence(blocks))
        return Counts(account, table, trio=trio, warnings=warnings)

    warnings += notices_of(summary, options, family, divergence(table))
    ancestor = family or (next(iter(tables), None) if len(summary.tables) == 1 else None)
    if ancestor and not options.family:
        lacks_profile = ancestor not in summary.profiles.keys() | facts.without_profile
        if lacks_profile or (options.resample != "site" and len(tables) > 1):
            summary = recount(ancestor)
    profile = _profile(summary, ancestor) if ancestor else None
    by_family = Groups.of_tables(tables)
    return Counts(account, table, by_family, profile, _units(summary, options), warnings=warnings)


def _are_row_names(families: list[Family], options: Options) -> bool:
    """Many pairs, each with an ancestor of its own, are no families."""
    is_single = (family.copies == 1 for family in families)
    return len(families) > _MOST_ROWS_LISTED and all(is_single) and not options.all_families


def _site_table(bins: Ints) -> Ints:
    return bins[:CELLS].reshape(ROWS, 4)


def _check_names(facts: Facts, options: Options) -> None:
    notes = facts.notes
    file = facts.files[0].name if len(facts.files) == 1 else None
    for role, name in named_roles(options).items():
        if role not in notes.found:
            known = list(notes.rows)
            raise unknown_name("row or species", name, known, code="unknown_name", file=file)
    if notes.crowded or any(len(species) > 1 for species in notes.filled.values()):
        raise names_needed(options, list(notes.rows), "species", file, pairwise=not notes.crowded)
    if options.outgroup and not options.sister and not notes.filled.get("sister"):
        raise InputError(
            "An outgroup needs three species side by side, but no block has a third. Give an "
            "alignment of more species, or leave the outgroup out.",
            code="too_few_rows",
            file=file,
        )


def _dropped(facts: Facts, bins: Ints, other_family: int) -> Dropped:
    fates = bins[CELLS:BINS].tolist()
    return Dropped(
        simple_repeat=facts.simple_columns,
        other_family=other_family,
        filter=fates[Fate.FILTER] + facts.notes.filtered_columns,
        gap=fates[Fate.GAP] + facts.notes.absent_columns,
        ambiguous=fates[Fate.AMBIGUOUS],
        edge=fates[Fate.EDGE],
        next_to_gap_or_ambiguous=fates[Fate.NEXT_TO_GAP_OR_AMBIGUOUS],
    )


def _no_sites(account: Input, options: Options) -> InputError:
    dropped = account.dropped
    if dropped.simple_repeat == account.columns > 0:
        cause = "The input holds only simple repeats, whose consensus is artificial."
    elif options.positions and dropped.filter:
        cause = f"Check that the ancestor has aligned bases at positions {options.positions}."
    else:
        reasons = (f"{n:,} {why.replace('_', ' ')}" for why, n in dropped.model_dump().items() if n)
        cause = (
            "A site needs three columns in a row with A, C, G or T in every role. The columns "
            f"were dropped as follows: {', '.join(reasons)}."
        )
    file = account.files[0].name if len(account.files) == 1 else None
    return InputError(f"No site can be counted. {cause}", code="no_sites", file=file)


def _sister_divergence(blocks: Groups) -> float:
    daughter, sister = blocks.cell >> 14 & 3, blocks.cell >> 8 & 3
    return float(blocks.count[daughter != sister].sum() / blocks.count.sum())


def _profile(summary: Summary, ancestor: str) -> Groups | None:
    table = summary.profiles.get(ancestor)
    if table is None or table.shape[1] > MOST_ENTRIES:
        return None
    profile = sparse.as_groups(table, renumber=False)
    # The blocks of one chromosome are records of one ancestor too, but they are not copies.
    has_copies = np.bincount(profile.group, profile.count).max(initial=0) > 1
    return profile if has_copies else None


def _units(summary: Summary, options: Options) -> Groups | None:
    if options.resample == "site":
        return None
    facts, table = summary.facts, summary.units
    if options.resample == "copy":
        longest, sites = facts.longest_record, table[1].sum()
        few_long = any(longest >= max(bases, share * sites) for bases, share in _FEW_AND_LONG)
        if facts.unit_records == 1 or ("repeats" not in facts.kinds and few_long):
            table = summary.blocks.table
    return sparse.as_groups(table, renumber=True)
