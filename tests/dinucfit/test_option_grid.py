"""Every option on every kind of input shows in the result, or is refused."""

from functools import cache

import numpy as np
import pytest

import dinucfit
from dinucfit.app.pages import next_steps
from dinucfit.cli import main
from dinucfit.core.options import FILE_OPTIONS, Options
from dinucfit.core.result.document import Result
from dinucfit.core.simulation.aging import age_copies, random_sequence, to_letters
from dinucfit.core.simulation.paper import FIGURE_1
from tests import alignment_files as files
from tests.core.countsfile.samples import without_comments
from tests.core.formats.multirow import ALL_WRITERS, stockholm

# + is honored and - is refused. = has nothing to act on: counts made from counts were read already.
# `rows` stands for every other format of one multiple alignment, `table` has no comments, and
# `narrowed` is `counts` cut to some positions of one of its two families.
KINDS = (
    "repeatmasker", "axt", "maf", "fasta", "rows", "seeds", "table", "counts", "narrowed", "trio",
    "result",
)  # fmt: skip
GRID = """
                rm  axt maf fa  row see tab cou nar tri res
family          +   +   -   -   -   +   +   +   -   -   -
pool            +   +   +   +   +   +   +   +   -   +   -
all_families    +   +   +   +   +   +   +   +   -   -   -
min_sites       +   +   +   +   +   +   +   +   -   -   -
ancestor        +   +   +   +   +   +   -   -   -   -   -
daughter        +   +   +   +   +   +   -   -   -   +   -
sister          -   -   +   +   +   +   -   -   -   -   -
outgroup        -   -   +   +   +   +   -   -   -   +   -
tree            -   -   +   +   +   +   -   -   -   -   -
branch_rates    -   -   +   +   +   +   -   -   -   -   -
positions       +   +   +   +   +   +   -   +   +   -   -
best_hits       +   +   +   -   -   -   -   -   -   -   -
single_copy     -   -   +   -   -   -   -   -   -   -   -
supplementary   -   -   -   -   -   -   -   -   -   -   -
format          -   +   -   -   -   -   -   -   =   -   -
pairing         -   -   -   +   -   -   -   -   -   -   -
regions         +   +   +   +   +   +   -   -   -   -   -
exclude         +   +   +   +   +   +   -   -   -   -   -
coordinates     +   +   +   +   +   +   -   -   -   -   -
soft_masked     +   +   +   +   +   +   -   -   -   -   -
feature_strand  +   +   +   +   +   +   -   -   -   -   -
library         -   -   -   +   -   -   -   -   -   -   -
by              +   +   +   +   +   +   -   -   -   -   -
window          +   +   +   +   +   +   -   -   -   -   -
covariate       +   +   +   +   +   +   -   -   -   -   -
reference       -   -   -   -   -   -   -   -   -   -   -
symmetric       +   +   +   +   +   +   +   +   +   +   +
max_processes   +   +   +   +   +   +   +   +   +   +   +
threshold       +   +   +   +   +   +   +   +   +   +   +
include         +   +   +   +   +   +   +   +   +   +   +
bootstrap       +   +   +   +   +   +   +   +   +   +   +
seed            +   +   +   +   +   +   +   +   +   +   +
resample        +   +   +   +   +   +   -   +   +   -   -
context         +   +   +   +   +   +   -   +   +   -   -
method          +   +   +   +   +   +   -   -   -   +   -
clock           +   +   -   +   +   +   -   -   -   -   -
"""
DECISIONS = {
    option: dict(zip(KINDS, signs, strict=True))
    for option, *signs in map(str.split, GRID.strip().splitlines()[1:])
}
TRIO = {"daughter": "one", "sister": "two", "outgroup": "three"}


def sites(result):
    return result["input"]["sites"]


def rates(result, field="estimate"):
    return [rate[field] for rate in result["models"][-1]["rates"]]


def has_fewer_sites(result, plain):
    return sites(result) < sites(plain)


def has_other_rates(result, plain):
    return rates(result) != rates(plain)


def has_other_errors(result, plain):
    return rates(result) == rates(plain) and rates(result, "sd") != rates(plain, "sd")


def has_every_family(result, _):
    return not result["input"]["family"] and not result["input"]["dropped"]["other_family"]


def has_one_daughter(result, plain):
    return result["trio"]["daughter"] == "one" if result["trio"] else has_other_rates(result, plain)


# For each option: a value, the options that it needs, and what tells the result from one without.
PROBES = {
    "family": ("Small", {}, has_fewer_sites),
    "pool": (True, {}, has_every_family),
    "all_families": (True, {}, lambda result, _: result["family_fits"]),
    "min_sites": (10**6, {"all_families": True}, lambda result, _: result["family_fits"] == []),
    "ancestor": ("one", {}, has_other_rates),
    "daughter": ("one", {}, has_one_daughter),
    "sister": ("four", TRIO, lambda result, _: result["trio"]["sister"] == "four"),
    "outgroup": ("three", TRIO, lambda result, _: result["trio"]["outgroup"] == "three"),
    "tree": ("tree.nwk", {}, lambda result, _: len(result["branches"]) == 4),
    "branch_rates": (
        "own",
        {"tree": "tree.nwk"},
        lambda result, _: result["branches"][1]["pattern"] != "shared",
    ),
    "positions": ("11-100,151-200", {}, has_fewer_sites),
    "best_hits": (True, {}, has_fewer_sites),
    "single_copy": (True, {}, has_fewer_sites),
    "supplementary": (True, {}, None),
    "format": ("axt", {}, lambda result, _: result["input"]["files"][0]["format"] == "axt"),
    "pairing": ("pairs", {}, has_fewer_sites),
    "regions": ("some.bed", {}, has_fewer_sites),
    "exclude": ("some.bed", {}, has_fewer_sites),
    "coordinates": ("ancestor", {"regions": "some.bed"}, has_other_rates),
    "soft_masked": ("drop", {}, has_fewer_sites),
    "feature_strand": (True, {"regions": "some.bed", "symmetric": False}, has_other_rates),
    "library": ("library.fa", {}, lambda result, _: result["input"]["family"] == "Other"),
    "by": ("sequence", {"min_sites": 100}, lambda result, _: result["groups"]),
    "window": ("1kb", {"min_sites": 100}, lambda result, _: result["groups"]),
    "covariate": (
        "map.bedgraph",
        {"window": "1kb", "min_sites": 100},
        lambda result, _: result["covariate"]["groups"],
    ),
    "reference": ("genome.fa", {}, None),
    "symmetric": (False, {}, lambda result, _: len(rates(result)) == 12),
    "max_processes": (1, {}, lambda result, _: len(rates(result)) == 7),
    "threshold": (1e9, {"max_processes": 1}, lambda result, _: len(rates(result)) == 6),
    "include": ("TA>TT", {}, lambda result, _: "TA>TT" in rates(result, "process")),
    "bootstrap": (5, {}, has_other_errors),
    "seed": (1, {"bootstrap": 5}, has_other_errors),
    "resample": ("position", {"bootstrap": 5}, has_other_errors),
    "context": (5, {}, has_other_rates),
    "method": ("robust", {}, lambda result, _: result["robust"]),
    "clock": (1e-9, {"method": "robust"}, lambda result, _: result["landscape"]),
}


def aligned(copies, length, seed):
    rng = np.random.default_rng(seed)
    master = random_sequence(length, rng)
    rows = [
        to_letters(row).decode() for row in (master, *age_copies(master, copies, FIGURE_1, rng))
    ]
    return [row[:50].lower() + row[50:] for row in rows]


def texts():
    """Each has what the options act on: two families, records that overlap, a species twice."""
    families = {"Big": aligned(40, 300, 1), "Small": aligned(20, 300, 2)}
    copies = [
        files.Copy(master, row, f"{name}#SINE", locus=1 + 200 * n, score=n, chromosome=chromosome)
        for name, (master, *rows) in families.items()
        for n, row in enumerate(rows)
        for chromosome in [("one", "two")[n % 2] if n > 4 else "one"]
    ]
    names, rows = ["consensus", "one", "two", "three", "four", "five"], aligned(5, 6000, 3)
    blocks = [
        "a score=1\n"
        + "".join(
            files.maf_row(f"{name}.chr1", row[start : start + 500], 1 + start * 4 // 5)
            for name, row in zip(names, rows, strict=True)
        )
        + files.maf_row("two.chr2", rows[1][:500]) * (start == 0)
        for start in range(0, 6000, 500)
    ]
    seeds = [
        stockholm(
            [*names, *map(str, range(len(own) - len(names)))], own, features=f"#=GF ID {name}\n"
        )
        for name, own in families.items()
    ]
    ends = dict.fromkeys(["one", "two", "two.chr1"], 2500)
    ends |= dict.fromkeys(["consensus", "consensus.chr1", "Big"], 200)
    return {
        "repeatmasker": files.as_repeatmasker(copies),
        "axt": files.as_axt(copies),
        "maf": "\n".join(["##maf version=1", *blocks, ""]),
        "seeds": "".join(seeds),
        "some.bed": "".join(f"{name}\t20\t{end}\t.\t0\t-\n" for name, end in ends.items()),
        "map.bedgraph": "one\t0\t9000\t1.5\ntwo.chr1\t0\t9000\t2\n",
        "library.fa": files.as_fasta([("Other", rows[0][:300])]),
        "tree.nwk": "((one,two),three);",
        "genome.fa": files.as_fasta([("chr9", rows[0])]),
        **{name: write(names, rows) for name, write in ALL_WRITERS.items()},
    }


@pytest.fixture(scope="module")
def analyzed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    for name, text in texts().items():
        (folder / name).write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for command in (
            "count repeatmasker -o counts",
            "count counts --positions 1-250 -o narrowed",
            "count fasta --daughter one --sister two --outgroup three -o trio",
            "analyze repeatmasker --bootstrap 0 --json result",
        ):
            assert main(command.split()) == 0
    (folder / "table").write_text(without_comments((folder / "counts").read_text()))

    @cache
    def analyze(name, **options):
        # A MAF of six species does not say which two to compare.
        if name == "maf" and not {"outgroup", "tree"} & options.keys():
            options = {"ancestor": "consensus", "daughter": "two"} | options
        options |= {each: str(folder / options[each]) for each in options.keys() & FILE_OPTIONS}
        return dinucfit.analyze(folder / name, **{"bootstrap": 0, "max_processes": 0} | options)

    return analyze


def test_every_option_has_a_decision():
    assert DECISIONS.keys() == PROBES.keys() == Options.model_fields.keys()


@pytest.mark.slow
@pytest.mark.parametrize("option", DECISIONS)
@pytest.mark.parametrize("name", sorted({*KINDS, *ALL_WRITERS} - {"rows"}))
def test_honored_or_refused(analyzed, name, option):
    value, needed, shows = PROBES[option]
    options = needed | {option: value}
    match DECISIONS[option][name if name in KINDS else "rows"]:
        case "+":
            assert shows(analyzed(name, **options), analyzed(name, **needed))
        case "=":
            assert analyzed(name, **options)["models"] == analyzed(name, **needed)["models"]
        case _:
            # A file in another format may also be refused for the first line that does not fit.
            named = "|".join([*options, str(value), *[", line "] * (option == "format")])
            with pytest.raises((dinucfit.InputError, dinucfit.OptionError), match=named):
                analyzed(name, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
def test_each_next_step_that_a_page_offers_can_be_taken(analyzed, name, tmp_path):
    name = "clustal" if name == "rows" else name
    (counts := tmp_path / "counts.tsv").touch()
    plain = analyzed(name)
    for step in next_steps(Result.model_validate(plain), counts):
        result = analyzed(name, **step.fields)
        assert any(result.get(part) for part in ("landscape", "family_fits", "groups")), step
