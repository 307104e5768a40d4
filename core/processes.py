"""Substitution processes, and the model parameters that they make with and without symmetry.

The paper's processes change one base, alone or next to one given neighbor. A *motif* is the general
case: a change with up to two IUPAC letters on each side, such as `[C>T]HG`, which may also lower
the rate. A model is an `index` of parameter numbers. The paper's come first, and then the motifs.
"""

import re
from dataclasses import dataclass
from functools import cache, lru_cache

from dinucfit.core.bases import BASES, words

CPG = "CG>CA"
# The single-base processes under strand symmetry, in the paper's order.
SINGLES = ("A>C", "A>T", "C>G", "C>A", "A>G", "C>T")

# The bases that each IUPAC letter stands for.
IUPAC = {
    "N": "ACGT", "A": "A", "C": "C", "G": "G", "T": "T",
    "R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC",
    "B": "CGT", "D": "AGT", "H": "ACT", "V": "ACG",
}  # fmt: skip
LETTERS = "".join(IUPAC)
# The most letters on each side of a motif's change.
REACH = 2
# The ways to fill the places on both sides.
FLANKS = len(LETTERS) ** (2 * REACH)
# What a letter adds to the threshold in a search for motifs. There are more ambiguous letters.
_PLAIN_PENALTY, _AMBIGUOUS_PENALTY = 4.0, 6.0
_COMPLEMENT = str.maketrans("ACGTRYKMBDHV", "TGCAYRMKVHDB")
_ARROW = r"\s*(?:>|->|→)\s*"


def letter_penalty(letter: str) -> float:
    """Return what one letter of a motif adds to the threshold of its −2 log λ."""
    return 0.0 if letter == "N" else _PLAIN_PENALTY if letter in BASES else _AMBIGUOUS_PENALTY


@dataclass(frozen=True)
class Process:
    """One base changes: alone (C>T), in a dinucleotide (CG>CA) or in a motif (CHG to THG).

    The two words differ in one letter, and neither starts or ends with N.
    """

    before: str
    after: str

    @classmethod
    def of_motif(cls, left: str, old: str, new: str, right: str) -> "Process":
        """Return the change from `old` to `new` between these letters."""
        left, right = left.lstrip("N"), right.rstrip("N")
        return cls(left + old + right, left + new + right)

    @classmethod
    def parse(cls, text: str) -> "Process":
        """Read `CG>CA` or `T[C>T]W`, also when written as `CpG→CpA` or `cg->ca`."""
        plain = text.strip().upper().replace("P", "").replace("U", "T")
        if match := re.fullmatch(f"([ACGT]{{1,2}}){_ARROW}([ACGT]{{1,2}})", plain):
            before, after = match.groups()
            if len(before) == len(after) and sum(map(str.__ne__, before, after)) == 1:
                return cls(before, after)
        side = f"([{LETTERS}]{{0,{REACH}}})"
        match = re.fullmatch(rf"N*?{side}\[([ACGT]){_ARROW}([ACGT])\]{side}N*", plain)
        if match and match[2] != match[3]:
            return cls.of_motif(*match.groups())
        raise ValueError(
            f"{text!r} is not a process. Write it as CG>CA, with one base changed, or as a motif "
            "such as T[C>T]W, with up to two IUPAC letters on each side."
        )

    @property
    def id(self) -> str:
        return f"{self.before}>{self.after}" if self.is_papers else self.motif

    @property
    def motif(self) -> str:
        """The process with its change in brackets, such as `[C>T]G`."""
        return f"{self.left}[{self.single.id}]{self.right}"

    @property
    def is_papers(self) -> bool:
        """Whether it is one of the paper's processes, which have one plain neighbor at most."""
        return len(self.before) <= 2 and set(self.before) <= set(BASES)

    @property
    def has_neighbor(self) -> bool:
        return len(self.before) > 1

    @property
    def changed(self) -> int:
        """The offset of the base that changes."""
        return list(map(str.__ne__, self.before, self.after)).index(True)

    @property
    def left(self) -> str:
        """The letters before the base that changes."""
        return self.before[: self.changed]

    @property
    def right(self) -> str:
        return self.before[self.changed + 1 :]

    @property
    def reach(self) -> int:
        """How many bases away its furthest letter lies."""
        return max(len(self.left), len(self.right))

    @property
    def flanks(self) -> str:
        """The two letters on the left and the two on the right, with N where any base will do."""
        return self.left.rjust(REACH, "N") + self.right.ljust(REACH, "N")

    @property
    def penalty(self) -> float:
        """What its letters add to the threshold in a search for motifs."""
        return sum(map(letter_penalty, self.flanks))

    @property
    def single(self) -> "Process":
        """The same change without its neighbors."""
        return Process(self.before[self.changed], self.after[self.changed])

    @property
    def mirror(self) -> "Process":
        """The same event, seen from the other strand."""
        return Process(*(word.translate(_COMPLEMENT)[::-1] for word in (self.before, self.after)))


@dataclass(frozen=True)
class Parameter:
    """The processes that share one rate. The first gives the id.

    Fitting keeps every rate at 0 or above. That of a parameter that `lowers` is subtracted, and is
    written with a minus sign in the result.
    """

    members: tuple[Process, ...]
    lowers: bool = False

    @property
    def id(self) -> str:
        return self.members[0].id

    @property
    def has_neighbor(self) -> bool:
        return self.members[0].has_neighbor

    @property
    def spelled(self) -> Process:
        """The member that motifs are written as: under symmetry, the one that changes A or C."""
        return min(self.members, key=lambda member: member.single.before)

    @property
    def sign(self) -> int:
        return -1 if self.lowers else 1

    @property
    def label(self) -> str:
        """The row label of the paper's tables, or a motif as each strand spells it."""
        if not self.members[0].is_papers:
            return "/".join(member.id.replace(">", "→") for member in self.members)
        befores = dict.fromkeys("p".join(member.before) for member in self.members)
        afters = dict.fromkeys("p".join(member.after) for member in self.members)
        joint = "/" if self.has_neighbor else ":"
        return f"{joint.join(befores)}→{joint.join(afters)}"


@cache
def parameters(symmetric: bool) -> tuple[Parameter, ...]:
    """Return the paper's parameters: the single-base ones in its order, then its candidates.

    They are 6 + 48 with strand symmetry, and 12 + 96 without.
    """
    leaders = [Process.parse(text) for text in SINGLES]
    leaders += [
        Process(pair, pair[0] + base) for pair in words(2) for base in BASES if base != pair[1]
    ]
    if symmetric:
        return tuple(Parameter((leader, leader.mirror)) for leader in leaders)
    return tuple(Parameter((member,)) for leader in leaders for member in (leader, leader.mirror))


def single_count(symmetric: bool) -> int:
    return 6 if symmetric else 12


@cache
def _papers_numbers(symmetric: bool) -> dict[Process, int]:
    return {member: i for i, each in enumerate(parameters(symmetric)) for member in each.members}


def parameter_index(process: str | Process, symmetric: bool, *, lowers: bool = False) -> int:
    """Return the number of the parameter that holds this process, in either strand's spelling."""
    wanted = Process.parse(process) if isinstance(process, str) else process
    papers = _papers_numbers(symmetric)
    if wanted in papers and not lowers:
        return papers[wanted]
    if symmetric and wanted.single.before in "GT":
        wanted = wanted.mirror
    code = papers[wanted.single]
    for letter in wanted.flanks:
        code = code * len(LETTERS) + LETTERS.index(letter)
    return len(parameters(symmetric)) + 2 * code + lowers


def motif_process(code: int, symmetric: bool) -> Process:
    """Return the motif with this place in an array of [single-base parameter, 4 x letter]."""
    letters = ""
    for _ in range(2 * REACH):
        code, letter = divmod(code, len(LETTERS))
        letters = LETTERS[letter] + letters
    single = parameters(symmetric)[code].members[0]
    return Process.of_motif(letters[:REACH], single.before, single.after, letters[REACH:])


@lru_cache(4096)
def parameter_at(number: int, symmetric: bool) -> Parameter:
    """Return the parameter with this number, which `parameter_index` gave."""
    papers = parameters(symmetric)
    if number < len(papers):
        return papers[number]
    code, lowers = divmod(int(number) - len(papers), 2)
    process = motif_process(code, symmetric)
    if process.is_papers:
        return Parameter(papers[parameter_index(process, symmetric)].members, bool(lowers))
    return Parameter((process, process.mirror) if symmetric else (process,), bool(lowers))


def parameter_of(process: str, symmetric: bool) -> Parameter:
    """Return the parameter that holds this process, in either strand's spelling."""
    return parameter_at(parameter_index(process, symmetric), symmetric)
