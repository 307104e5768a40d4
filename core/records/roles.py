"""Which rows the user's names stand for."""

import re
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from dinucfit.core.options import Options
from dinucfit.core.records.batch import Batch, Notes

PAIR = ("ancestor", "daughter")
TRIO = ("daughter", "sister", "outgroup")
# What aligners call the two rows of a pair: the one that is the ancestor by default, and the other.
SIDES = (("target", "subject"), ("query",))
LONGEST_CONSENSUS = 100_000
# Pangenomes name a sequence sample#haplotype#contig.
PANSN = re.compile(r"[^#]+#\d+#")


def roles_of(options: Options) -> tuple[str, ...]:
    return TRIO if options.outgroup else PAIR


def named_roles(options: Options) -> dict[str, str]:
    names = {role: getattr(options, role) for role in roles_of(options)}
    return {role: name for role, name in names.items() if name}


def family_and_class(label: str) -> tuple[str, str | None]:
    """RepeatMasker's libraries write `AluSx#SINE/Alu`."""
    family, _, repeat_class = label.partition("#")
    return (family, repeat_class or None) if family and not PANSN.match(label) else (label, None)


def answers_to(name: str, label: str) -> bool:
    """A row goes by its whole name, by that without its class, or by its part before a dot."""
    return label == name or label.startswith((f"{name}.", f"{name}#"))


def with_named_pairs(
    batches: Iterator[Batch], options: Options, notes: Notes, sides: Sequence[Sequence[str]] = SIDES
) -> Iterator[Batch]:
    """Give the rows of pairwise records the roles that the user named, and drop the others."""
    named, notes.second_row = named_roles(options), sides[1][0]
    for batch in batches:
        if named:
            # fits[0]: the record is right as it stands. fits[1]: it is right once swapped.
            fits = np.ones((2, len(batch)), bool)
            for role, name in named.items():
                answers = np.array(
                    [
                        names.where(partial(answers_to, name)) | (name in side)
                        for names, side in zip(batch.names, sides, strict=True)
                    ]
                )
                fits &= answers if role == "ancestor" else answers[::-1]
                if answers.any():
                    notes.found.add(role)
            for names in batch.names:
                notes.add_rows([family_and_class(label)[0] for label in names.distinct[0]])
            batch = notes.keep(batch.swap(~fits[0] & fits[1]), fits[0] | fits[1], "filter")
        if len(batch):
            yield batch
    if named:
        notes.reading = describe_roles(named)


def describe_roles(named: dict[str, str]) -> str:
    return "; ".join(f"{name} is the {role}" for role, name in named.items())
