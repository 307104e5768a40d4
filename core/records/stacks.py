"""Roles in an alignment of several rows: FASTA, Stockholm, Clustal, PHYLIP or NEXUS."""

import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from dinucfit.core.arrays import Ints
from dinucfit.core.errors import InputError
from dinucfit.core.naming import names_needed, unknown_name
from dinucfit.core.options import Options
from dinucfit.core.records.alignment import Alignment
from dinucfit.core.records.batch import ANCESTOR, MOST_ROW_NAMES, Batch, Notes
from dinucfit.core.records.letters import LETTERS, not_dna
from dinucfit.core.records.names import Names
from dinucfit.core.records.roles import answers_to, describe_roles, named_roles, roles_of
from dinucfit.core.records.spool import Spool
from dinucfit.core.result.base import Notice

_ABOUT_THE_CONSENSUS = ("derived_consensus", "consensus_not_supplied")
_READINGS_TOLD = 3
_ANCESTRAL_NAME = re.compile(
    r"(?i)(?<![a-z])(anc|ancestor|ancestral|cons|consensus|master|root)(?![a-z])"
    r"|refChr\d|\[\d+\]"  # Cactus, and Ensembl's EPO.
)


def sounds_ancestral(name: str) -> bool:
    return bool(_ANCESTRAL_NAME.search(name))


def swapped(place: str, evidence: str, remedy: dict[str, str] | None) -> Notice:
    advice = f"If so, set ancestor to {remedy['ancestor']}." if remedy else "Check their roles."
    message = f"{place}: ancestor and daughter look swapped, since {evidence}. {advice}"
    return Notice(code="swapped", message=message, remedy=dict(remedy) if remedy else None)


def read_stack(
    spool: Spool, rows: Ints, file: str, options: Options, notes: Notes
) -> Iterator[Batch]:
    """The rows have one length. By default the first is the ancestor of all the others."""
    names = _labels(spool, rows)
    notes.add_rows(names)
    roles = roles_of(options)
    if len(rows) < len(roles):
        raise InputError(
            f"The alignment has only {('one row', 'two rows')[len(rows) - 1]}, but the analysis "
            f"needs a row for each of these: {', '.join(roles)}. Align the sequences first, with "
            "MAFFT or lastz, or with RepeatMasker -a for the repeats of a genome.",
            code="too_few_rows",
            file=file,
        )
    chosen: dict[str, Ints] = {}
    free = rows
    for role, name in named_roles(options).items():
        chosen[role] = _find(spool, free, name)
        if not len(chosen[role]):
            raise unknown_name("row", name, names, code="unknown_name", file=file)
        notes.found.add(role)
        free = free[free != chosen[role][0]]
    for role in roles:
        if role not in chosen:
            is_clear = role == "daughter" or (role == "ancestor" and free[0] == rows[0])
            if len(free) > 1 and not is_clear:
                raise names_needed(options, names, "rows", file)
            chosen[role] = free if role == "daughter" else free[:1]
            free = free[1:]
    _note_roles(spool, chosen, file, options, notes)
    for batch in spool.batches(np.array(np.broadcast_arrays(*(chosen[role] for role in roles)))):
        yield replace(batch, stacked=len(chosen["daughter"]) > 1)


def _labels(spool: Spool, rows: Ints) -> list[str]:
    """Names, or whole titles where the names do not tell the rows apart."""
    shown = rows[:MOST_ROW_NAMES]
    names, titles = spool.names[shown].distinct[0], spool.titles[shown].distinct[0]
    return titles if len(titles) > len(names) else names


def _find(spool: Spool, rows: Ints, name: str) -> Ints:
    """The first row that goes by this name, if there is one."""
    names, titles = spool.names[rows], spool.titles[rows]
    for labels, test in (
        (titles, name.__eq__),
        (names, name.__eq__),
        (names, partial(answers_to, name)),
    ):
        if (found := labels.where(test)).any():
            return rows[found][:1]
    return rows[:0]


def _note_roles(
    spool: Spool, chosen: dict[str, Ints], file: str, options: Options, notes: Notes
) -> None:
    names = {role: spool.names.spell(chosen[role][0]) for role in roles_of(options)}
    daughters = chosen["daughter"]
    if len(daughters) == 1:
        notes.reading = describe_roles(names)
    else:
        notes.reading = (
            f"{names['ancestor']} is the ancestor, and each of the other {len(daughters):,} rows "
            "a daughter"
        )
    if options.outgroup:
        notes.fill("sister", [names["sister"]])
    elif not options.ancestor and not sounds_ancestral(names["ancestor"]):
        # A consensus that is not first is mostly last.
        last = spool.names.spell(daughters[-1])
        others = spool.names[daughters[:-1][:MOST_ROW_NAMES]]
        if sounds_ancestral(last) and not others.where(sounds_ancestral).any():
            evidence = f"the row {last!r} was taken as a daughter"
            notes.warnings.append(swapped(file, evidence, {"ancestor": last}))


def read_alignments(
    alignments: Iterator[Alignment], file: str, options: Options, notes: Notes
) -> Iterator[Batch]:
    readings: dict[str, None] = {}
    for alignment in alignments:
        family, names, rows = alignment.family, alignment.names, alignment.rows
        notes.has_families |= bool(family)
        named = named_roles(options)
        has_consensus = bool(alignment.reading)
        if has_consensus and (options.ancestor or options.outgroup):
            # Another row takes its place, and a consensus is no daughter.
            has_consensus = any(answers_to(name, names[0]) for name in named.values())
            names, rows = names[not has_consensus :], rows[not has_consensus :]
        for notice in alignment.warnings:
            if notice.code not in _ABOUT_THE_CONSENSUS:
                notes.warnings.append(notice)
            elif has_consensus:
                notes.family_warnings.setdefault(family or "", []).append(notice)
        label = Names.of(["#".join(filter(None, (family, alignment.repeat_class))).encode()])
        with closing(Spool()) as spool:
            for name, row in zip(names, rows, strict=True):
                if row.translate(None, LETTERS):
                    raise not_dna(row, file, None)
                spool.start_row(name.encode(), len(name.encode()))
                spool.extend_row(row)
            for batch in read_stack(spool, np.arange(len(rows)), file, options, notes):
                labels = label[np.zeros_like(batch.lengths)] if family else batch.names[ANCESTOR]
                yield replace(batch, names=(labels, *batch.names[1:]))
        reading = alignment.reading if has_consensus and not named else notes.reading
        readings[(reading or "").removesuffix(".")] = None
    notes.reading = "; ".join(list(readings)[:_READINGS_TOLD]) + "; ..." * (
        len(readings) > _READINGS_TOLD
    )
