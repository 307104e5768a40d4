"""Every option on every kind of input shows in the result, is refused, or has nothing to act on."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import pytest

import dinucfit
from dinucfit.core.options import USES, Options
from tests.core.formats.multirow import ALL_WRITERS
from tests.input_kinds import KINDS, TRIO

# + is honored, - is refused, and a letter is one of the reasons for having no effect. The columns
# are the KINDS of tests/input_kinds.py, and `rows` stands for each other multiple alignment.
COLUMNS = {
    "rm": "repeatmasker", "axt": "axt", "sam": "sam", "see": "seeds", "fam": "family",
    "tab": "repeat_table", "una": "unaligned", "fa": "fasta", "row": "rows", "maf": "maf",
    "tri": "trio", "tre": "tree", "vcf": "vcf", "cou": "counts", "nar": "narrowed_counts",
    "rob": "robust_counts", "gro": "group_counts", "trC": "trio_counts", "teC": "tree_counts",
    "bar": "bare_counts", "res": "result",
}  # fmt: skip
GRID = """
               rm  axt sam see fam tab una fa  row maf tri tre vcf cou nar rob gro trC teC bar res
family         +   +   +   +   -   +   +   -   -   -   -   -   +   +   -   +   -   -   -   +   -
pool           +   p   p   +   f   +   +   f   f   f   f   f   p   +   -   +   -   f   f   +   -
all_families   +   +   +   +   +   +   +   +   +   +   +   +   +   +   -   +   +   -   -   +   -
min_sites      +   +   +   +   +   +   +   +   +   +   +   +   +   +   -   +   +   -   -   +   -
ancestor       +   +   +   +   +   -   -   +   +   +   -   -   -   -   -   -   -   -   -   -   -
daughter       +   +   +   +   +   -   -   +   +   +   +   +   -   -   -   -   -   c   -   -   -
sister         -   -   -   +   +   -   -   +   +   +   +   -   -   -   -   -   -   -   -   -   -
outgroup       -   -   -   +   +   -   -   +   +   +   +   +   -   -   -   -   -   -   -   -   -
tree           -   -   -   +   +   -   -   +   +   +   -   +   -   -   -   -   -   -   -   -   -
branch_rates   -   -   -   +   +   -   -   +   +   +   +   +   -   -   -   -   -   +   +   -   -
positions      +   +   +   +   +   +   +   +   +   +   -   -   +   +   +   +   -   -   -   -   -
best_hits      +   +   +   -   -   +   o   -   -   +   +   +   -   -   -   -   -   -   -   -   -
single_copy    -   -   -   -   -   -   -   -   -   +   +   +   -   -   -   -   -   -   -   -   -
supplementary  -   -   +   -   -   -   -   -   -   -   -   -   -   -   -   -   -   -   -   -   -
format         -   d   -   -   -   -   -   -   -   -   -   -   -   -   n   -   -   -   -   -   -
pairing        -   -   -   -   -   -   -   +   -   -   -   -   -   -   -   -   -   -   -   -   -
regions        +   +   +   +   +   +   +   +   +   +   +   +   +   -   -   -   -   -   -   -   -
exclude        +   +   +   +   +   +   +   +   +   +   +   +   +   -   -   -   -   -   -   -   -
coordinates    +   +   +   +   +   +   +   +   +   +   +   +   v   -   -   -   -   -   -   -   -
soft_masked    +   +   -   +   +   +   +   +   +   +   +   +   +   -   -   -   -   -   -   -   -
feature_strand +   +   +   +   +   +   +   +   +   +   +   +   +   -   -   -   -   -   -   -   -
library        -   -   -   -   -   +   +   -   -   -   -   -   -   -   -   -   -   -   -   -   -
reference      -   -   +   -   -   +   -   -   -   -   -   -   +   -   -   -   -   -   -   -   -
by             +   +   +   +   +   +   +   +   +   +   +   +   +   -   -   -   -   -   -   -   -
window         +   +   +   +   +   +   +   +   +   +   +   +   +   -   -   -   -   -   -   -   -
covariate      +   +   +   +   +   +   +   +   +   +   +   +   +   -   -   -   +   -   -   -   -
symmetric      +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +
motifs         +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   -   +   +   +   +
max_processes  +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +
threshold      +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +
include        +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +   +
bootstrap      +   +   +   +   +   +   +   +   +   +   a   a   +   +   +   +   +   a   a   +   +
seed           +   +   +   +   +   +   +   +   +   +   a   a   +   +   +   +   +   a   a   +   +
resample       +   +   +   +   +   +   +   +   +   +   -   -   +   +   +   +   +   -   -   -   -
context        +   +   +   +   +   +   +   +   +   +   -   -   +   +   +   +   +   -   -   -   -
method         +   +   +   +   +   +   +   +   +   +   +   +   +   -   -   +   -   +   +   -   -
clock          +   +   +   +   +   +   +   +   +   -   -   -   -   -   -   +   -   -   -   -   -
"""
NO_EFFECT = {
    "a": "The errors are analytic. It shapes only the draws of replicates.tsv.",
    "c": "The counts were made with this value.",
    "d": "It names the format that is detected anyway.",
    "f": "The input has one family or none, so there is nothing to pool.",
    "n": "Counts made from counts were read already, and no longer know from what format.",
    "o": "Each copy is aligned once, to its best consensus, so no records overlap.",
    "p": "This kind of input is pooled by default.",
    "v": "Ancestor and daughter both lie on the reference.",
}
_HEADER, *_LINES = map(str.split, GRID.strip().splitlines())
DECISIONS = {
    option: {COLUMNS[column]: sign for column, sign in zip(_HEADER, signs, strict=True)}
    for option, *signs in _LINES
}


@dataclass(frozen=True)
class Probe:
    """A value of an option, and what tells a result with it from one without it.

    `needed` are the options of both results. `special` has, for some kinds of input, other options
    in their place, and perhaps another value.
    """

    value: object
    shows: Callable[[dict, dict], object]
    needed: dict = field(default_factory=dict)
    special: dict = field(default_factory=dict)

    def options(self, option, kind):
        """The options with it, and without it."""
        if kind not in self.special:
            return self.needed | {option: self.value}, self.needed
        given = {option: self.value} | self.special[kind]
        return given, {name: value for name, value in given.items() if name != option}


def rates(result, name="estimate"):
    return [rate[name] for rate in result["models"][-1]["rates"]]


def has_fewer_sites(result, plain):
    return result["input"]["sites"] < plain["input"]["sites"]


def has_more_sites(result, plain):
    return has_fewer_sites(plain, result)


def has_other_rates(result, plain):
    return rates(result) != pytest.approx(rates(plain), rel=1e-6)


def has_other_errors(result, plain):
    return rates(result) == rates(plain) and rates(result, "sd") != rates(plain, "sd")


def compares_other_parts(result, plain):
    def parts(each):
        return [part["name"] for part in each.get("groups") or each["family_fits"] or []]

    return parts(result) != parts(plain)


def has_role(role, name):
    return lambda result, plain: (
        (result["trio"] or {}).get(role) == name and has_other_rates(result, plain)
    )


def reads_file_as(role):
    """The file that the option names has the role. SAM is only checked against its reference."""

    def shows(result, plain):
        files = result["input"]["files"]
        named = [each["name"] for each in files if each.get("role") == role]
        is_checked = any(each["format"] == "sam" for each in files)
        return named == [result["options"].get(role)] and (
            is_checked or has_other_rates(result, plain)
        )

    return shows


def has_own_branch_rates(result, _):
    return any(branch["pattern"] != "shared" for branch in result.get("branches", []))


def has_ages_in_years(result, _):
    return any("year" in column for column in result.rows("copies")[0])


GROUPS, BRANCH = {"min_sites": 100}, {"daughter": "one"}
TREES = ("tree", "tree_counts")
SPECIES = ("trio", "trio_counts", *TREES)
PROBES = {
    "family": Probe("Small", has_fewer_sites, special={"vcf": {"family": "two"}}),
    "pool": Probe(True, has_more_sites),
    "all_families": Probe(True, lambda result, _: result["family_fits"]),
    "min_sites": Probe(
        10**6,
        compares_other_parts,
        {"all_families": True},
        {
            "group_counts": {},
        },
    ),
    "ancestor": Probe("one", has_other_rates, special={"sam": {"ancestor": "query"}}),
    "daughter": Probe("one", has_other_rates, special={"trio": {"daughter": "four"}}),
    "sister": Probe("four", has_role("sister", "four"), TRIO),
    "outgroup": Probe("five", has_other_rates, TRIO, {kind: {"outgroup": "one"} for kind in TREES}),
    "tree": Probe("tree.nwk", lambda result, _: len(result.get("branches", [])) == 4),
    "branch_rates": Probe(
        "own", has_own_branch_rates, {"tree": "tree.nwk"}, {kind: {} for kind in SPECIES}
    ),
    "positions": Probe("11-100,151-200", has_fewer_sites),
    "best_hits": Probe(True, has_fewer_sites),
    "single_copy": Probe(True, has_fewer_sites),
    "supplementary": Probe(True, has_more_sites),
    "format": Probe("axt", None),
    "pairing": Probe("pairs", has_fewer_sites),
    "regions": Probe("some.bed", has_fewer_sites),
    "exclude": Probe("some.bed", has_fewer_sites),
    "coordinates": Probe(
        "ancestor",
        has_other_rates,
        {"regions": "some.bed"},
        {kind: {"coordinates": "two", "regions": "species.bed"} for kind in ("trio", "tree")},
    ),
    "soft_masked": Probe("drop", has_fewer_sites),
    "feature_strand": Probe(True, has_other_rates, {"regions": "some.bed", "symmetric": False}),
    "library": Probe(
        "edited_library.fa",
        reads_file_as("library"),
    ),
    "reference": Probe(
        "masked_genome.fa",
        reads_file_as("reference"),
        special={"sam": {"reference": "targets.fa"}, "vcf": {"reference": "masked_called.fa"}},
    ),
    "by": Probe("sequence", compares_other_parts, GROUPS, dict.fromkeys(TREES, GROUPS | BRANCH)),
    "window": Probe("1kb", compares_other_parts, GROUPS, dict.fromkeys(TREES, GROUPS | BRANCH)),
    "covariate": Probe(
        "map.bedgraph",
        lambda result, _: result.get("covariate"),
        GROUPS | {"window": "1kb"},
        dict.fromkeys(TREES, GROUPS | BRANCH | {"window": "1kb"}) | {"group_counts": {}},
    ),
    "symmetric": Probe(False, lambda result, _: len(rates(result)) == 12),
    "motifs": Probe(True, lambda result, _: result.get("motif_reach")),
    "max_processes": Probe(1, lambda result, _: len(rates(result)) == 7),
    "threshold": Probe(1e9, lambda result, _: len(rates(result)) == 6, {"max_processes": 1}),
    "include": Probe("TA>TT", lambda result, _: "TA>TT" in rates(result, "process")),
    "bootstrap": Probe(3, has_other_errors),
    "seed": Probe(1, has_other_errors, {"bootstrap": 3}),
    "resample": Probe("position", has_other_errors, {"bootstrap": 3}),
    "context": Probe(5, has_other_rates),
    "method": Probe("robust", lambda result, _: result.get("robust")),
    "clock": Probe(1e-9, has_ages_in_years, {"method": "robust"}),
}
OTHER_ROWS = sorted(ALL_WRITERS.keys() - {"fasta"})
# One format of rows is fitted like another, so only the first is tried with every option.
CELLS = [
    (kind, option)
    for kind in [*KINDS, *OTHER_ROWS]
    for option in PROBES
    if kind not in OTHER_ROWS[1:] or USES[option].stage == "counting"
]


@pytest.fixture(scope="module")
def analyzed(inputs):
    return cache(inputs.analyze)


def test_every_option_has_a_decision_for_every_kind():
    assert DECISIONS.keys() == PROBES.keys() == Options.model_fields.keys()
    assert {COLUMNS[column] for column in _HEADER} == {*KINDS, "rows"}
    signs = {sign for row in DECISIONS.values() for sign in row.values()}
    assert signs == {"+", "-", *NO_EFFECT}


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "option"), CELLS)
def test_cell(analyzed, kind, option):
    probe, sign = PROBES[option], DECISIONS[option][kind if kind in KINDS else "rows"]
    options, without = probe.options(option, kind)
    if sign == "-":
        # A file in another format may also be refused for the first line that does not fit.
        named = [*options, str(options[option]), *[", line "] * (option == "format")]
        with pytest.raises(dinucfit.DinucfitError, match="|".join(named)):
            analyzed(kind, **options)
        return
    result, plain = analyzed(kind, **options), analyzed(kind, **without)
    if sign == "+":
        assert probe.shows(result, plain)
        assert not probe.shows(plain, plain), "This probe cannot fail."
    else:
        for part in ("counts", "models", "groups", "branches", "family_fits"):
            assert result.get(part) == plain.get(part), NO_EFFECT[sign]


@pytest.mark.parametrize(
    "option", ["sister", "branch_rates", "coordinates", "feature_strand", "covariate", "clock"]
)
def test_an_option_is_refused_without_those_that_it_needs(analyzed, option):
    """The others that need one only tune a step, as `seed` does, and are idle without it."""
    probe = PROBES[option]
    with pytest.raises(dinucfit.DinucfitError, match="|".join([option, *probe.needed])):
        analyzed("fasta", **{option: probe.value})
