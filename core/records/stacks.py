"""Which row of an alignment is the ancestor of which. Every multi-row format comes through here.

The ancestor is the row that the user names, else the row whose name says so, else the first. The
first gets a warning, unless it lies at the center of the others as a true ancestor does.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import combinations, pairwise
from typing import IO

import numpy as np

from dinucfit.core.arrays import Bools, Ints
from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.io import streams
from dinucfit.core.io.members import Member
from dinucfit.core.naming import listed, names_needed, unknown_name
from dinucfit.core.options import Options, parse_options
from dinucfit.core.records.alignment import Alignment
from dinucfit.core.records.ancestors import AncestralRows
from dinucfit.core.records.batch import ANCESTOR, MOST_ROW_NAMES, Batch, Notes
from dinucfit.core.records.consensus import FEWEST_COPIES, codes_of
from dinucfit.core.records.implied import write_filled, write_with_consensus
from dinucfit.core.records.misalignment import misalignment_notices
from dinucfit.core.records.names import Names
from dinucfit.core.records.roles import TRIO, answers_to, describe_roles, named_roles, roles_of
from dinucfit.core.records.species import Species, ancestors_left_out, uses_coordinates
from dinucfit.core.records.spool import Spool
from dinucfit.core.result.base import Notice

# The name of a consensus that is no row of the file, and the `ancestor` that asks for one.
CONSENSUS = "consensus"
_ANCESTRAL_WORD = re.compile(
    r"(?i)(?<![a-z])(anc|ancestor|ancestral|cons|consensus|master|root)(?![a-z])"
    r"|refChr\d|\[\d+\]"  # Cactus, and Ensembl's EPO.
)
# A row is moved to the front only on words that a sample's name would not hold by chance.
_ANCESTORS_NAME = re.compile(
    r"(?i)(?<![a-z])(ancestor|ancestral|consensus)(?![a-z])|^(anc|cons|master)\d*$"
)
_NODES_NAME = re.compile(r"(?i)(?<![a-z])(anc|ancestor|ancestral|root)(?![a-z])")
_REPEAT_CLASS = re.compile(r"(?i)#(SINE|LINE|LTR|DNA|RC|PLE|MITE|Retroposon|Satellite|Unknown)\b")
# Words without numbers, or UCSC's assemblies.
_SPECIES = re.compile(r"[A-Za-z][A-Za-z_. ]{2,}|([a-z]{3}[A-Z][a-z]{2}|hg|mm|rn|dm)\d+(\..*)?")
_ABOUT_THE_ANCESTOR = ("ancestor_assumed", "derived_consensus", "consensus_not_supplied")
# In columns. A longer pair without an ancestor is taken for two species, and not for two copies.
LONGEST_PAIR_OF_COPIES = 10_000
_MOST_DESCRIPTIONS = 3
_SAMPLED_ROWS = 64
_SAMPLED_COLUMNS = 100_000
_DISTANCE_COLUMNS = 20_000


def reader_of(
    parse: Callable[[IO[bytes], str], Iterator[Alignment]],
) -> Callable[[Member, Options, Notes], Iterator[Batch]]:
    """The reader of a format, from a function that parses its alignments."""
    return lambda member, options, notes: read_alignments(
        parse(streams.as_file(member.chunks), member.name), member.name, options, notes
    )


def read_alignments(
    alignments: Iterator[Alignment], file: str, options: Options, notes: Notes
) -> Iterator[Batch]:
    """The records of the alignments that a file holds, each with its own ancestor."""
    descriptions: dict[str, None] = {}
    named = named_roles(options)
    for alignment in alignments:
        family, names, rows = alignment.family, alignment.names, alignment.rows
        notes.has_families |= bool(family)
        has_consensus = bool(alignment.reading)
        if has_consensus and (options.ancestor or options.infers_ancestor):
            # Another row takes its place, and a consensus is no daughter.
            has_consensus = any(answers_to(name, names[0]) for name in named.values())
            names, rows = names[not has_consensus :], rows[not has_consensus :]
        label = Names.of(["#".join(filter(None, (family, alignment.repeat_class))).encode()])
        known = len(notes.warnings)
        with closing(_spool_of(names, rows)) as spool:
            for batch in read_stack(spool, np.arange(len(rows)), file, options, notes, family):
                labels = label[np.zeros_like(batch.lengths)] if family else batch.names[ANCESTOR]
                low, high = batch.low + alignment.offset, batch.high + alignment.offset
                yield replace(batch, names=(labels, *batch.names[1:]), low=low, high=high)
        notices = [n for n in alignment.warnings if has_consensus or n.code == "maybe_truncated"]
        notices += notes.warnings[known:]
        del notes.warnings[known:]
        for notice in notices:
            kept = notes.warnings
            if family and notice.code in _ABOUT_THE_ANCESTOR:
                kept = notes.family_warnings.setdefault(family, [])
            _add_once(kept, notice)
        reading = alignment.reading if has_consensus and not named else notes.reading
        if len(descriptions) <= _MOST_DESCRIPTIONS:
            descriptions[(reading or "").removesuffix(".")] = None
    more = ["..."] * (len(descriptions) > _MOST_DESCRIPTIONS)
    notes.reading = "; ".join(list(descriptions)[:_MOST_DESCRIPTIONS] + more)


def _add_once(notices: list[Notice], notice: Notice) -> None:
    """Of the many alignments in a file, the first with a warning speaks for the others."""
    more = " That is the first of several alignments with this warning."
    for place, known in enumerate(notices):
        if known.code == notice.code:
            message = known.message.removesuffix(more) + more
            notices[place] = known.model_copy(update={"message": message})
            return
    notices.append(notice)


def _spool_of(names: list[str], rows: list[bytes]) -> Spool:
    spool = Spool()
    for name, row in zip(names, rows, strict=True):
        spool.start_row(name.encode(), len(name.encode()))
        spool.extend_row(row)
    return spool


def read_stack(
    spool: Spool,
    rows: Ints,
    file: str,
    options: Options,
    notes: Notes,
    family: str | None = None,
    *,
    is_fasta: bool = False,
) -> Iterator[Batch]:
    """The records of one alignment, whose rows have one length."""
    roles = roles_of(options)
    notes.add_rows([] if options.tree else _labels(spool, rows))
    if len(rows) < len(roles) and not options.tree:
        raise InputError(
            f"The alignment has only {('one row', 'two rows')[len(rows) - 1]}, but the analysis "
            f"needs a row for each of these: {', '.join(roles)}. If it is a consensus, add its "
            "copies; if it is a genome, add the table of its repeats and their library.",
            code="too_few_rows",
            file=file,
        )
    with ExitStack() as spools:
        if (reference := row_behind_dots(spool, rows)) is not None:
            filled = spools.enter_context(closing(Spool()))
            write_filled(spool, rows, reference, filled)
            spool, rows = filled, np.arange(len(filled))
        if options.tree:
            yield from _read_tips(spool, rows, file, options, notes)
            return
        is_derived = (options.ancestor or "").lower() == CONSENSUS
        is_derived = is_derived and _find(spool, rows, options.ancestor or "") is None
        if is_derived:
            extended = spools.enter_context(closing(Spool()))
            # Somebody's consensus under another name is no copy.
            if (own := named_ancestor(map(spool.names.spell, rows), family)) is not None:
                rows = np.delete(rows, own)
            notes.warnings.append(
                write_with_consensus(spool, rows, extended, CONSENSUS, file, family)
            )
            spool, rows = extended, np.arange(len(extended))
        chosen = _choose_roles(spool, rows, file, options, notes, family)
        names = {role: spool.names.spell(chosen[role][0]) for role in roles}
        if is_derived:
            names["ancestor"] = "A consensus that was derived from the rows"
        notes.reading = describe_roles(names) + ancestors_left_out(notes)
        if (daughters := len(chosen["daughter"])) > 1:
            notes.reading = (
                f"{names['ancestor']} is the ancestor, and each of the other {daughters:,} rows a "
                "daughter"
            )
            # A family's seed is put together from alignments to its consensus.
            if not family and not names_a_node(names["ancestor"]):
                notes.warnings += misalignment_notices(
                    spool, chosen["ancestor"][0], chosen["daughter"], file, is_fasta=is_fasta
                )
        if options.outgroup:
            notes.fill("sister", [names["sister"]])
        for batch in spool.batches(np.array(np.broadcast_arrays(*map(chosen.__getitem__, roles)))):
            yield replace(batch, stacked=daughters > 1)


def _read_tips(
    spool: Spool, rows: Ints, file: str, options: Options, notes: Notes
) -> Iterator[Batch]:
    """The one record of an alignment on a tree, with a row for each species."""
    names = [spool.names.spell(row) for row in rows.tolist()]
    species, chosen = Species(options, notes, file, rows=names), dict[int, int]()
    times = Counter(names)
    for row, name in zip(rows.tolist(), names, strict=True):
        title = spool.titles.spell(row)
        label = title if times[name] > 1 else name
        if (number := species.number(label, label, title, name)) in chosen:
            raise InputError(
                f"Two rows stand for {species.names[number]}. Give each a name of its own, in the "
                "tree too, or take one out.",
                code="ambiguous_name",
                file=file,
            )
        if number >= 0:
            chosen[number] = row
    species.describe()
    if len(chosen) < 2 or (0 not in chosen and uses_coordinates(options)):
        notes.leave_out("gap" if len(chosen) < 2 else "filter", spool.lengths[rows[:1]])
        return
    order = sorted(chosen)
    for batch in spool.batches(np.array([[chosen[number]] for number in order])):
        yield replace(batch, species=tuple(species.names[number] for number in order))


def _choose_roles(
    spool: Spool, rows: Ints, file: str, options: Options, notes: Notes, family: str | None
) -> dict[str, Ints]:
    chosen: dict[str, Ints] = {}
    free = rows
    for role, name in named_roles(options).items():
        if (row := _find(spool, free, name)) is None:
            known = _labels(spool, rows)
            raise unknown_name("row", name, known, code="unknown_name", file=file, option=role)
        notes.found.add(role)
        chosen[role], free = np.array([row]), free[free != row]
    if not options.outgroup and not options.ancestor:
        row = _ancestor_by_name(spool, free, family)
        if row is None:
            if len(free) > 1 and free[0] != rows[0]:
                raise names_needed(options, _labels(spool, rows), "rows", file)
            row = int(free[0])
            if not lies_at_center(spool, row, rows):
                notes.warnings.append(_first_row_assumed(spool, row, rows, file, options))
        chosen["ancestor"], free = np.array([row]), free[free != row]
    if options.outgroup and not options.sister:
        is_ancestral = _are_ancestral(spool, rows, options)[np.isin(rows, free)]
        notes.add_ancestral_rows(_labels(spool, free[is_ancestral]))
        if is_ancestral.all():
            raise InputError(
                "An outgroup needs three species, but the other rows are inferred ancestors: "
                f"{listed(list(notes.ancestral_rows))}. Name one as the ancestor, and leave the "
                "outgroup out. If one is a species, name it as the sister.",
                code="too_few_rows",
                file=file,
            )
        if len(free := free[~is_ancestral]) > 1:
            raise names_needed(options, _labels(spool, rows), "rows", file)
    return dict.fromkeys(roles_of(options), free) | chosen


def _labels(spool: Spool, rows: Ints) -> list[str]:
    """Names, or whole titles where the names do not tell the rows apart."""
    shown = rows[:MOST_ROW_NAMES]
    names, titles = spool.names[shown].distinct[0], spool.titles[shown].distinct[0]
    return titles if len(titles) > len(names) else names


def _find(spool: Spool, rows: Ints, name: str) -> int | None:
    """The first row that goes by this name. A blank and an underscore are alike, as in NEXUS."""
    names, titles = spool.names[rows], spool.titles[rows]
    for labels, test in (
        (titles, name.__eq__),
        (names, name.__eq__),
        (names, partial(answers_to, name)),
        (titles, lambda title: title.replace("_", " ") == name.replace("_", " ")),
        (names, lambda label: label.lower() == name.lower() == CONSENSUS),
    ):
        if (found := labels.where(test)).any():
            return int(rows[found][0])
    return None


# What the names show


def _are_ancestral(spool: Spool, rows: Ints, options: Options) -> Bools:
    """Return which of an alignment's rows a program has inferred for the nodes of its tree."""
    has = AncestralRows(options, rows=_labels(spool, rows)).has
    return spool.names[rows].where(has) | spool.titles[rows].where(has)


def sounds_ancestral(name: str) -> bool:
    return bool(_ANCESTRAL_WORD.search(name))


def names_a_node(name: str) -> bool:
    """Return whether a row is called an ancestor or a root, which no repeat library's entry is."""
    return bool(_NODES_NAME.search(name))


def is_library_name(name: str) -> bool:
    """RepeatMasker's libraries write a consensus as `AluSx#SINE/Alu`."""
    return bool(_REPEAT_CLASS.search(name))


def names_an_ancestor(name: str) -> bool:
    return bool(_ANCESTORS_NAME.search(name)) or is_library_name(name)


def named_ancestor(names: Iterable[str], family: str | None = None) -> int | None:
    """The place of the one name that plainly stands for a consensus or an ancestor."""
    # By how plainly: the word itself, the family's name, a name that holds the word, a library's.
    places: list[list[int]] = [[], [], [], []]
    for place, name in enumerate(names):
        bare = name.partition("#")[0].lower()
        is_family = bool(family) and bare == str(family).lower()
        signs = bare == CONSENSUS, is_family, _ANCESTORS_NAME.search(name), is_library_name(name)
        for found, sign in zip(places, signs, strict=True):
            if sign and len(found) < 2:
                found.append(place)
    return next((found[0] for found in places if len(found) == 1), None)


def _ancestor_by_name(spool: Spool, rows: Ints, family: str | None) -> int | None:
    # Where most rows have the word, as the consensus genomes of many samples do, it says nothing.
    for labels in (spool.names, spool.titles):
        ancestral = labels[rows[:_SAMPLED_ROWS]].where(sounds_ancestral)
        if ancestral[0] and ancestral.sum() <= max(1, len(ancestral) / 2):
            return int(rows[0])
    place = named_ancestor(map(spool.names.spell, rows), family)
    return None if place is None else int(rows[place])


# What the data show


def lies_at_center(spool: Spool, row: int, rows: Ints) -> bool:
    """Whether the other rows descend from this one, each on its own.

    With two of the others it makes a tree of three branches. Let o, a and b be the columns, of n,
    in which this row, the one or the other stands alone. A living species or a copy has a branch
    of its own, so o is about min(a, b) or more. An ancestor has none: o is then made of changes
    that both others made alike, which are fewer than ab/n. CpGs of the row are left out, since
    those do decay alike. The row passes if o <= ab/n + min(a, b)/20, summed over pairs of others.
    """
    others = rows[rows != row]
    others = others[:: len(others) // _SAMPLED_ROWS + 1].tolist()
    # From the middle, since chromosomes start with N.
    start = max(0, int(spool.lengths[row]) - _SAMPLED_COLUMNS) // 2
    own = codes_of(spool.read(row, start, _SAMPLED_COLUMNS))
    columns = np.flatnonzero(own < 4)
    cpgs = np.flatnonzero((own[columns[:-1]] == 1) & (own[columns[1:]] == 2))
    columns = np.delete(columns, [*cpgs, *(cpgs + 1)])
    sampled = (codes_of(spool.read(other, start, _SAMPLED_COLUMNS))[columns] for other in others)
    own = own[columns]
    alone = allowed = shorter = compared = 0.0
    for one, other in pairwise(sampled):
        bases = (one < 4) & (other < 4)
        a = int(np.sum(bases & (one != own) & (other == own)))
        b = int(np.sum(bases & (one == own) & (other != own)))
        n = int(np.sum(bases))
        alone += int(np.sum(bases & (one != own) & (one == other)))
        allowed += a * b / max(n, 1) + min(a, b) / 20
        shorter, compared = shorter + min(a, b), compared + n
    # With under five changes to expect along the row, a copy could have none by chance.
    return compared > 0 and shorter / compared * len(own) >= 5 and alone <= allowed


def distance(spool: Spool, some: Ints, others: Ints) -> float:
    """The fraction of differing bases, in a sample. NaN when no bases face each other."""
    pairs = np.array(np.broadcast_arrays(some, others)).T
    compared = different = 0
    for pair in pairs[:: len(pairs) // _SAMPLED_ROWS + 1].tolist():
        length = int(spool.lengths[pair].min())
        start, size = max(0, length - _DISTANCE_COLUMNS) // 2, min(length, _DISTANCE_COLUMNS)
        one, other = (codes_of(spool.read(row, start, size)) for row in pair)
        bases = (one | other) < 4
        compared += int(bases.sum())
        different += int((bases & (one != other)).sum())
    return different / compared if compared else np.nan


def _first_row_assumed(spool: Spool, row: int, rows: Ints, file: str, options: Options) -> Notice:
    """The remedy is a likelier row, else a tree for species, else a consensus for copies."""
    name, last = spool.names.spell(row), spool.names.spell(rows[-1])
    length = int(spool.lengths[row]) if len(rows) == 2 else None
    notice = ancestor_assumed(file, f"the row {name!r}", name, length)
    # A consensus that is not first is mostly last.
    is_free = last != options.daughter and _find(spool, rows, last) == rows[-1] != row
    ancestral = spool.names[rows[-_SAMPLED_ROWS:]].where(sounds_ancestral)
    if is_free and ancestral[-1] and ancestral.sum() == 1:
        return swapped(file, f"the row {last!r} was taken as a daughter", {"ancestor": last})
    if len(rows) < FEWEST_COPIES:
        return notice
    advice = " For copies of a repeat, set ancestor to consensus, and one is derived from them."
    tips = rows[:_SAMPLED_ROWS]
    tips = tips[~_are_ancestral(spool, tips, options)]
    are_species = spool.names[tips].where(_SPECIES.fullmatch).sum() > len(tips) / 2
    remedy = {"ancestor": CONSENSUS}
    if is_free and lies_at_center(spool, int(rows[-1]), rows):
        advice, remedy = f" The row {last!r} looks like the ancestor.", {"ancestor": last}
    elif are_species or len(rows) == 3:
        remedy = _nearest_trio(spool, tips, options) if len(tips) >= len(TRIO) else {}
        advice += f" By their distances, {describe_roles(remedy)}." * bool(remedy)
    return Notice(code=notice.code, message=notice.message + advice, remedy=dict(remedy) or None)


def _nearest_trio(spool: Spool, rows: Ints, options: Options) -> dict[str, str]:
    """The first row and the two nearest to it, of which the closest two are sisters."""

    def apart(pair: Iterable[int]) -> float:
        return float(np.nan_to_num(distance(spool, *np.array([*pair])[:, None]), nan=1))

    first, *others = rows.tolist()
    trio = [first, *sorted(others, key=lambda row: apart((first, row)))[:2]]
    sisters = min(combinations(trio, 2), key=apart)
    names = map(spool.names.spell, (*sisters, *set(trio) - set(sisters)))
    roles = dict(zip(TRIO, names, strict=True))
    try:
        parse_options(options.model_dump() | roles)
    except OptionError:
        return {}
    return {} if options.daughter else roles


def ancestor_assumed(file: str, taken: str, name: str, longest_pair: int | None = None) -> Notice:
    """Return the warning. Pairs that are short enough are offered the robust method."""
    message = (
        f"{file}: {taken} was taken as the ancestor, but nothing shows that it is one. If it is a "
        "living species or just another copy, its own changes count backward and the rates are "
        f"wrong. If it is the ancestor, set ancestor to {name}. For living species, align three "
        "or more, and give their tree or name an outgroup."
    )
    if longest_pair is None or longest_pair > LONGEST_PAIR_OF_COPIES:
        return Notice(code="ancestor_assumed", message=message)
    message += (
        " For two copies, such as the LTRs of an element, set method to robust: it takes neither "
        "for the ancestor, and dates each at half their distance."
    )
    return Notice(code="ancestor_assumed", message=message, remedy={"method": "robust"})


def swapped(place: str, evidence: str, remedy: dict[str, str] | None) -> Notice:
    advice = f"If so, set ancestor to {remedy['ancestor']}." if remedy else "Check their roles."
    message = f"{place}: ancestor and daughter look swapped, since {evidence}. {advice}"
    return Notice(code="swapped", message=message, remedy=dict(remedy) if remedy else None)


# What dots stand for


def row_behind_dots(spool: Spool, rows: Ints) -> int | None:
    """The row, first or last, whose letters the dots stand for. None where a dot is a gap, which
    shows in a row that has dots and yet repeats a base of that row."""
    dotted = [row for row in rows.tolist() if b"." in spool.read(row, 0, _SAMPLED_COLUMNS)]
    reference = int(rows[-1] if dotted[:1] == [rows[0]] else rows[0])
    if not dotted or dotted[-1] == reference:
        return None
    # A row of nothing but dots, among rows that are spelled out, is a missing sequence.
    is_shown = len(dotted) == len(rows) - 1
    for row in dotted:
        for whole, other in zip(spool.chunks(reference), spool.chunks(row), strict=True):
            codes = codes_of(other)
            if b"." in whole or ((codes < 4) & (codes == codes_of(whole))).any():
                return None
            is_shown |= bool((codes < 4).any())
    return reference if is_shown else None
