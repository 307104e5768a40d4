"""Substitution processes, and the model parameters that they make with and without symmetry."""

import re
from dataclasses import dataclass
from functools import cache

from dinucfit.core.bases import BASES, reverse_complement, words

CPG = "CG>CA"
# The single-base processes under strand symmetry, in the paper's order.
SINGLES = ("A>C", "A>T", "C>G", "C>A", "A>G", "C>T")


@dataclass(frozen=True)
class Process:
    """One base changes, alone (C>T) or as part of a dinucleotide (CG>CA)."""

    before: str
    after: str

    @classmethod
    def parse(cls, text: str) -> "Process":
        """Read `CG>CA`, also when written as `CpG→CpA` or `cg->ca`."""
        plain = text.strip().upper().replace("P", "").replace("U", "T")
        match = re.fullmatch(r"([ACGT]{1,2})\s*(?:>|->|→)\s*([ACGT]{1,2})", plain)
        if match:
            before, after = match.groups()
            if len(before) == len(after) and sum(map(str.__ne__, before, after)) == 1:
                return cls(before, after)
        raise ValueError(f"{text!r} is not a process. Write it as CG>CA, with one base changed.")

    @property
    def id(self) -> str:
        return f"{self.before}>{self.after}"

    @property
    def has_neighbor(self) -> bool:
        return len(self.before) == 2

    @property
    def changed(self) -> int:
        """The offset of the base that changes."""
        return int(self.before[0] == self.after[0])

    @property
    def single(self) -> "Process":
        """The same change without its neighbor."""
        return Process(self.before[self.changed], self.after[self.changed])

    @property
    def mirror(self) -> "Process":
        """The same event, seen from the other strand."""
        return Process(reverse_complement(self.before), reverse_complement(self.after))


@dataclass(frozen=True)
class Parameter:
    """The processes that share one rate. The first gives the id."""

    members: tuple[Process, ...]

    @property
    def id(self) -> str:
        return self.members[0].id

    @property
    def has_neighbor(self) -> bool:
        return self.members[0].has_neighbor

    @property
    def label(self) -> str:
        """The row label of the paper's tables."""
        befores = dict.fromkeys("p".join(member.before) for member in self.members)
        afters = dict.fromkeys("p".join(member.after) for member in self.members)
        joint = "/" if self.has_neighbor else ":"
        return f"{joint.join(befores)}→{joint.join(afters)}"


@cache
def parameters(symmetric: bool) -> tuple[Parameter, ...]:
    """The single-base parameters in the paper's order, then the candidates: 6 + 48 or 12 + 96."""
    leaders = [Process.parse(text) for text in SINGLES]
    leaders += [
        Process(pair, pair[0] + base) for pair in words(2) for base in BASES if base != pair[1]
    ]
    if symmetric:
        return tuple(Parameter((leader, leader.mirror)) for leader in leaders)
    return tuple(Parameter((member,)) for leader in leaders for member in (leader, leader.mirror))


def single_count(symmetric: bool) -> int:
    return 6 if symmetric else 12


def parameter_index(process: str, symmetric: bool) -> int:
    """The place in `parameters` of the one that holds this process, as either member."""
    wanted = Process.parse(process)
    return next(i for i, each in enumerate(parameters(symmetric)) if wanted in each.members)
