"""From the summary of all files to the counts to analyze, with every column accounted for."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dinucfit.core.copies import Copies
from dinucfit.core.counting import warnings
from dinucfit.core.counting.overlaps import covered
from dinucfit.core.counting.sites import BINS, FATES
from dinucfit.core.counting.tally import UNLISTED, Summary, no_positions
from dinucfit.core.counting.units import MOST_PROFILE_ENTRIES
from dinucfit.core.counts import CELLS, CHANGED, ROWS, Counts, Grouped, Groups, TrioCounts
from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.families import choose_family, describe_family, divergence, rank_families
from dinucfit.core.grouped import grouped_by_family, join, with_position_clusters
from dinucfit.core.naming import listed, names_needed, unknown_name
from dinucfit.core.options import Options
from dinucfit.core.records.batch import Kind
from dinucfit.core.records.roles import LONGEST_CONSENSUS, named_roles, roles_of
from dinucfit.core.records.species import check_tips
from dinucfit.core.result.base import Notice
from dinucfit.core.result.input import Dropped, Family, Genome, Input, Variants

_KINDS_BY_PRECEDENCE: tuple[Kind, ...] = ("repeats", "genome", "alignment")
_MOST_ROWS_LISTED = 500
# Records are cut into blocks when the longest has this many bases and this share of the sites.
_FEW_AND_LONG = ((1000, 1 / 10), (10_000, 1 / 50))
# Copies cover their ancestor at least so many times.
_LEAST_DEPTH = 1.5


def assemble(summary: Summary, options: Options, recount: Callable[[str], Summary]) -> Counts:
    """`recount` counts again for one family, when what was kept of it is not enough."""
    off_tree = _check_names(summary, options)
    kind = next(kind for kind in _KINDS_BY_PRECEDENCE if kind in summary.kinds)
    by_family = _listed_families(summary.bins)
    families = rank_families(
        describe_family(
            name, by_family.table(name), summary.classes.get(name), summary.copies[name]
        )
        for name in by_family.names
    )
    _check_family_is_left(summary, options)
    family, notices = choose_family(families, options, pooled=kind != "repeats")
    if kind == "alignment" and not family and _are_row_names(families, options):
        families, by_family = [], Groups()

    own = summary.bins.named(family) if family else summary.bins
    bins, notes = own.total(BINS), summary.notes
    table = bins[:CELLS].reshape(ROWS, 4)
    dropped = Counter(dict(zip(FATES, bins[CELLS:].tolist(), strict=True))) + notes.columns_left_out
    account = Input(
        sites=int(table.sum()) + dropped.pop("trio_site", 0),
        files=summary.files,
        kind=kind,
        records=summary.records + notes.records_left_out,
        columns=summary.columns + notes.columns_left_out.total(),
        dropped=Dropped(other_family=int(summary.bins.count.sum() - bins.sum()), **dropped),
        variants=_variants(summary),
        genome=_genome(summary),
        family=family,
        families=families,
        rows=list(notes.rows) if kind != "repeats" and len(notes.rows) <= _MOST_ROWS_LISTED else [],
    )
    if not account.sites:
        raise _no_sites(account, options)

    if options.tree:
        tree = summary.windows.total(options)
        if left_out := off_tree + [n for n in notes.rows if n not in (*tree.species, *off_tree)]:
            first = account.files[0]
            first.reading = f"{first.reading}; off the tree or without sites: {listed(left_out)}"
        notices += _notices(summary, options, None, 0)
        if grouped := _grouped(summary, options):
            grouped = replace(grouped, blocks=summary.windows.numbered(grouped.blocks))
        if blocks := _family_blocks(summary, options):
            blocks = replace(blocks, blocks=summary.windows.numbered(blocks.blocks))
        return Counts(
            account, table, tree=tree, warnings=notices, grouped=grouped, family_blocks=blocks
        )
    if options.outgroup and options.daughter:
        sister = options.sister or min(notes.filled["sister"])
        windows = summary.blocks.groups.renumber()
        differs = windows.cell >> 14 & 3 != windows.cell >> 8 & 3
        notices += _notices(summary, options, None, windows.count[differs].sum() / account.sites)
        trio = TrioCounts(options.daughter, sister, options.outgroup, windows)
        return Counts(
            account,
            table,
            trio=trio,
            warnings=notices,
            grouped=_grouped(summary, options),
            family_blocks=_family_blocks(summary, options),
        )

    notices += warnings.variant_rates(account.variants, options)
    notices += _notices(summary, options, family, divergence(table) or 0)
    ancestor = family or (families[0].name if families and len(summary.bins.names) == 1 else None)
    # The reader offers the robust method for pairs that are short enough to be two copies.
    are_pairs = any(
        (each.code, each.remedy) == ("ancestor_assumed", {"method": "robust"}) for each in notices
    )
    copies = _copies(summary, kind, are_pairs) if options.method == "robust" else None
    pairs: dict[str, int] = {}
    if kind == "repeats" or not summary.has_long_ancestor:
        named = {each.name: summary.change_pairs[each.name] for each in families}
        pairs = {UNLISTED: summary.change_pairs.total() - sum(named.values()), **named}
    in_blocks = options.method == "robust" and not copies
    family_blocks = _family_blocks(summary, options) if in_blocks else None
    if ancestor and not options.family:
        lacks_profile = ancestor not in summary.profiles.keys() | summary.without_profile
        is_mixed = options.by and len(summary.bins.names) > 1
        if lacks_profile or is_mixed or (options.resample != "site" and len(families) > 1):
            summary = recount(ancestor)
            # The groups refer to the copies of the same count.
            copies = _copies(summary, kind, are_pairs) if copies and options.by else copies
    profile = _profile(summary, ancestor) if ancestor else None
    return Counts(
        account,
        table,
        by_family,
        profile,
        _units(summary, options),
        warnings=notices,
        change_pairs={name: number for name, number in pairs.items() if number},
        copies=copies,
        blocks=summary.blocks.groups.renumber() if in_blocks else None,
        grouped=_grouped(summary, options, has_copies=bool(copies)),
        family_blocks=family_blocks,
    )


def _grouped(summary: Summary, options: Options, *, has_copies: bool = False) -> Grouped | None:
    if options.by == "class" and not summary.classes:
        raise OptionError(
            "The input names no repeat classes, as AluSx#SINE/Alu does. Give a repeat file, or "
            "group otherwise.",
            option="by",
        )
    if not options.by:
        return None
    # The runs of copies are of no use if the records are no copies after all.
    several = [g if has_copies else Grouped(g.groups, g.blocks) for g in summary.grouped]
    grouped = join(several, options)
    if not (options.infers_ancestor or _share_positions(summary)):
        grouped = replace(grouped, blocks=with_position_clusters(grouped.blocks, 1))
    return grouped


def _share_positions(summary: Summary) -> bool:
    """Return whether the records are copies, which cover their ancestors several times."""
    if "repeats" in summary.kinds:
        return True
    depth = summary.bins.count[summary.bins.cell < CELLS].sum() / max(summary.reach.total(), 1)
    return not summary.has_long_ancestor and depth >= _LEAST_DEPTH


def _family_blocks(summary: Summary, options: Options) -> Grouped | None:
    return (
        join(summary.family_blocks, grouped_by_family(options)) if summary.family_blocks else None
    )


def _genome(summary: Summary) -> Genome | None:
    """Return the size of the sequences that RepeatMasker's records lie on, if they are a genome.

    They are none if all are short, as when RepeatMasker was given the copies themselves. Nor is the
    size known if the records disagree on a length, or some file of another format tells none.
    """
    found = summary.notes.sequence_lengths
    lengths = dict(found)
    if len(lengths) < len(found) or max(lengths.values(), default=0) <= LONGEST_CONSENSUS:
        return None
    if summary.kinds != {"repeats"}:
        return None
    return Genome(bases=sum(lengths.values()), sequences=len(lengths), is_whole=False)


def _variants(summary: Summary) -> Variants | None:
    """The changes are those of all families."""
    if not (read := summary.notes.variants):
        return None
    changes = int(summary.bins.total(BINS)[:CELLS] @ CHANGED.ravel())
    return Variants(
        **{fate: read[fate] for fate in Variants.model_fields.keys() & read},
        duplicate=read["stored"] - read["distinct"],
        outside_sites=read["distinct"] - read["unclear_ancestor"] - changes,
        changes=changes,
    )


def _listed_families(bins: Groups) -> Groups:
    """Only the first group can be that of the unlisted ones."""
    skipped = int(UNLISTED in bins.names)
    sites = bins.select((bins.cell < CELLS) & (bins.group >= skipped))
    return replace(sites, group=sites.group - skipped, names=bins.names[skipped:])


def _are_row_names(families: list[Family], options: Options) -> bool:
    """Many pairs, each with an ancestor of its own, are no families."""
    is_single = (family.copies == 1 for family in families)
    return len(families) > _MOST_ROWS_LISTED and all(is_single) and not options.all_families


def _check_family_is_left(summary: Summary, options: Options) -> None:
    """Name the true cause where the input has the family, but none of its records was counted."""
    family = (options.family or "").partition("#")[0]
    if "family" in summary.notes.found and not {family, options.family} & set(summary.bins.names):
        cause = " and ".join(n for n in ("best_hits", "regions", "exclude") if n in options.changed)
        raise InputError(
            f"With {cause}, no record of {family} is left. Choose another family, or leave "
            f"out {cause}.",
            code="unknown_family",
            choices=[name for name in summary.bins.names if name != UNLISTED],
            option="family",
        )


def _check_names(summary: Summary, options: Options) -> list[str]:
    """Gives the rows that a tree lacks."""
    notes = summary.notes
    file = summary.files[0].name if len(summary.files) == 1 else None
    if options.tree:
        return check_tips(options, notes, file)
    named = named_roles(options)
    # Other formats have no rows without a role, and refuse the name as they are counted.
    is_maf = all(each.format == "maf" for each in summary.files)
    if is_maf and options.coordinates and options.coordinates not in roles_of(options):
        named["coordinates"] = options.coordinates
    for role, name in named.items():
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
    return []


def _no_sites(account: Input, options: Options) -> InputError:
    dropped = account.dropped
    if dropped.simple_repeat == account.columns > 0:
        cause = "The input holds only simple repeats, whose consensus is artificial."
    elif (options.regions or options.exclude or options.soft_masked) and dropped.filter:
        chosen = options.model_dump(include={"regions", "exclude", "soft_masked", "positions"})
        words = " and ".join(f"{name}={value}" for name, value in chosen.items() if value)
        cause = f"With {words}, none is left. Check the assembly, and the letter case if it counts."
    elif options.positions and dropped.filter:
        cause = f"Check that the ancestor has aligned bases at positions {options.positions}."
    elif options.single_copy and dropped.filter:
        cause = "Every block has a species twice, so single_copy leaves none. Turn it off."
    else:
        reasons = (f"{n:,} {why.replace('_', ' ')}" for why, n in dropped.model_dump().items() if n)
        cause = (
            "A site needs three columns in a row with A, C, G or T in every role. The columns "
            f"were dropped as follows: {', '.join(reasons)}."
        )
    file = account.files[0].name if len(account.files) == 1 else None
    return InputError(f"No site can be counted. {cause}", code="no_sites", file=file)


def _notices(
    summary: Summary, options: Options, family: str | None, changed: float
) -> list[Notice]:
    notes = summary.notes
    analyzed = [family] if family and not options.all_families else notes.family_warnings
    of_families = [each for name in analyzed for each in notes.family_warnings.get(name, [])]
    notices = warnings.without_repeats(notes.warnings + of_families)
    notices += warnings.of_most_records(summary.role_warnings, summary.records)
    notices += warnings.unaligned(changed)
    notices += warnings.duplicate_rows(notes, summary.columns)
    if not options.best_hits and not any(notice.code == "swapped" for notice in notices):
        notices += warnings.overlapping(summary.coverage.overlap(), notes.has_scores)
    return notices + warnings.duplicate_file(summary.checksums)


def _profile(summary: Summary, ancestor: str) -> Groups | None:
    profile = summary.profiles.get(ancestor)
    if profile is None or len(profile.cell) > MOST_PROFILE_ENTRIES:
        return None
    # The blocks of one chromosome are records of one ancestor too, but they are not copies.
    has_copies = np.bincount(profile.group, profile.count).max(initial=0) > 1
    return profile if has_copies else None


def _units(summary: Summary, options: Options) -> Groups | None:
    if options.resample == "site":
        return None
    in_blocks = options.resample == "copy" and _are_few_and_long(summary)
    return (summary.blocks.groups if in_blocks else summary.units).renumber()


def _are_few_and_long(summary: Summary) -> bool:
    longest, sites = summary.longest_record, summary.blocks.groups.count.sum()
    few_and_long = any(longest >= max(bases, share * sites) for bases, share in _FEW_AND_LONG)
    return summary.unit_records == 1 or ("repeats" not in summary.kinds and few_and_long)


def _copies(summary: Summary, kind: Kind, are_pairs_of_copies: bool) -> Copies | None:
    """None where the records are no copies, but stretches of a long alignment."""
    is_library = kind == "repeats" and len(summary.bins.names) > 1
    if summary.has_long_ancestor and not is_library:
        return None
    copies = Copies.joined(summary.kept)
    summary.kept.clear()
    if kind != "repeats" and not are_pairs_of_copies:
        records = copies.records
        loci = (records["family"].astype(np.int64) << 32) + [records["first"], records["last"] + 1]
        share_positions = np.diff(loci, axis=0).sum() >= _LEAST_DEPTH * covered(loci)
        if not share_positions and (kind == "genome" or _are_few_and_long(summary)):
            return None
    if summary.has_unplaced:
        raise no_positions(summary.files[0].name if len(summary.files) == 1 else None)
    return copies
