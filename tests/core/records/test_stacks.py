"""Which row is the ancestor, in every multi-row format."""

import numpy as np
import pytest

from dinucfit.core.errors import InputError
from dinucfit.core.simulation.aging import age_copies, random_sequence, to_letters
from dinucfit.core.simulation.paper import FIGURE_1
from tests.alignment_files import codes_of, count_texts, mutated
from tests.core.formats.multirow import ALL_WRITERS, fasta, output_of, random_rows, table_of

_RNG = np.random.default_rng(7)
_MASTER = random_sequence(600, _RNG)
MASTER = to_letters(_MASTER).decode()
COPIES = [to_letters(c).decode() for c in age_copies(_MASTER, 41, FIGURE_1 | {"CG>CA": 1}, _RNG)]
NAMES = [f"copy{number}" for number in range(len(COPIES))]
TRUE_TABLE = table_of(*((MASTER, copy) for copy in COPIES))
each_format = pytest.mark.parametrize("kind", ALL_WRITERS)


def inserted(items, place, item):
    return [*items[:place], item, *items[place:]]


@each_format
@pytest.mark.parametrize("place", [0, 1, 41])
@pytest.mark.parametrize("name", ["Consensus", "my_ancestor", "Y#SINE/Alu"])
def test_a_row_named_as_the_ancestor_may_stand_anywhere(tmp_path, kind, place, name):
    if kind == "xmfa":
        name = name.partition("/")[0]
    text = ALL_WRITERS[kind](inserted(NAMES, place, name), inserted(COPIES, place, MASTER))
    counts = count_texts(tmp_path, text)
    assert (counts.table.tolist(), counts.warnings) == (TRUE_TABLE, [])
    assert counts.input.files[0].format == kind


@each_format
def test_the_data_can_show_that_the_first_row_is_the_ancestor(tmp_path, kind):
    counts = count_texts(tmp_path, ALL_WRITERS[kind](["x1", *NAMES], [MASTER, *COPIES]))
    assert (counts.table.tolist(), counts.warnings) == (TRUE_TABLE, [])


@each_format
def test_copies_alone_are_offered_a_derived_consensus(tmp_path, kind):
    text = ALL_WRITERS[kind](NAMES, COPIES)
    (notice,) = count_texts(tmp_path, text).warnings
    assert (notice.code, notice.remedy) == ("ancestor_assumed", {"ancestor": "consensus"})
    counts = count_texts(tmp_path, text, **notice.remedy)
    assert (counts.table.tolist(), codes_of(counts)) == (TRUE_TABLE, ["derived_consensus"])


def test_each_alignment_of_a_file_gets_its_own_consensus_and_all_one_warning(tmp_path):
    halves = [[copy[:300] for copy in COPIES], [copy[300:] for copy in COPIES]]
    text = "".join(ALL_WRITERS["clustal"](NAMES, rows) for rows in halves)
    counts = count_texts(tmp_path, text, ancestor="consensus")
    (notice,) = counts.warnings
    assert notice.message.count("first of several alignments") == 1
    assert counts.input.records == 2 * len(COPIES)


def test_an_unnamed_consensus_in_the_last_row_is_offered(tmp_path):
    text = fasta([*NAMES, "x1"], [*COPIES, MASTER])
    (notice,) = count_texts(tmp_path, text, pairing="master").warnings
    assert (notice.code, notice.remedy) == ("ancestor_assumed", {"ancestor": "x1"})


def test_two_rows_give_no_consensus(tmp_path):
    with pytest.raises(InputError, match="3 copies or more"):
        count_texts(tmp_path, fasta(NAMES[:2], COPIES[:2]), ancestor="consensus")


def species():
    rng = np.random.default_rng(2)
    ape = mutated(rng, MASTER, 0.08, "ACGT")
    human, chimp = (mutated(rng, ape, 0.04, "ACGT") for _ in range(2))
    macaque, *far = (mutated(rng, MASTER, rate, "ACGT") for rate in (0.1, 0.3, 0.4))
    return {"human": human, "mouse": far[0], "macaque": macaque, "dog": far[1], "chimp": chimp}


@each_format
@pytest.mark.parametrize("first", ["human", "macaque"])
def test_living_species_are_offered_a_tree(tmp_path, kind, first):
    rows = {first: ""} | species()
    text = ALL_WRITERS[kind](list(rows), list(rows.values()))
    (notice,) = count_texts(tmp_path, text).warnings
    assert notice.code == "ancestor_assumed"
    assert notice.remedy["outgroup"] == "macaque"
    assert {notice.remedy["daughter"], notice.remedy["sister"]} == {"human", "chimp"}
    assert count_texts(tmp_path, text, **notice.remedy).trio.outgroup == "macaque"
    assert count_texts(tmp_path, text, ancestor=first).warnings == []


def test_no_tree_is_offered_that_contradicts_the_options(tmp_path):
    text = fasta(list(species()), list(species().values()))
    (notice,) = count_texts(tmp_path, text, context=5).warnings
    assert (notice.code, notice.remedy) == ("ancestor_assumed", None)


def test_samples_that_are_all_called_consensus_have_no_ancestor(tmp_path):
    text = fasta([f"{name}_consensus" for name in NAMES], COPIES)
    assert codes_of(count_texts(tmp_path, text)) == ["ancestor_assumed"]


def dotted(row, reference):
    return "".join("." if a == b else a for a, b in zip(row, reference, strict=True))


@pytest.mark.parametrize("kind", ["fasta", "clustal", "phylip", "nexus", "xmfa"])
@pytest.mark.parametrize("count", [2, 3, 4])
def test_dots_are_matches_or_gaps(tmp_path, kind, count):
    master, *copies = random_rows(count)
    names, shown = ["consensus", *NAMES[: count - 1]], [dotted(row, master) for row in copies]
    for labels, rows in (
        (names, [master, *shown]),
        (names[::-1], [*shown, master]),
        (names, [master, *(row.replace("-", ".") for row in copies)]),
    ):
        counts = count_texts(tmp_path, ALL_WRITERS[kind](labels, rows))
        assert counts.table.tolist() == table_of(*((master, copy) for copy in copies))


def test_rows_may_be_spelled_out_among_dotted_ones(tmp_path):
    text = fasta(["anc", "a", "b"], [MASTER, COPIES[0], dotted(COPIES[1], MASTER)])
    pairs = [(MASTER, copy) for copy in COPIES[:2]]
    assert count_texts(tmp_path, text).table.tolist() == table_of(*pairs)
    missing = fasta(["anc", "a", "b"], [MASTER, COPIES[0], "." * len(MASTER)])
    assert count_texts(tmp_path, missing).table.tolist() == table_of(pairs[0])


UNALIGNED = [("anc", MASTER), ("a", COPIES[0][20:300] + COPIES[0][309:]), ("b", COPIES[1][:-30])]


def table_of_fasta(text):
    master, *copies = ("".join(each.splitlines()[1:]) for each in text.split(">")[1:])
    return table_of(*((master, copy) for copy in copies))


@pytest.mark.parametrize("flag", ["--clustalout", "--phylipout", "--reorder"])
def test_what_mafft_writes(tmp_path, flag):
    aligned = output_of(tmp_path, "mafft", "rows", rows=UNALIGNED)
    counts = count_texts(tmp_path, output_of(tmp_path, "mafft", flag, "rows"))
    assert (counts.table.tolist(), counts.warnings) == (table_of_fasta(aligned), [])


@pytest.mark.parametrize(
    "dialect", ["mega", "meganon", "msf", "nexus", "nexusnon", "phylip", "phylipnon", "clustal"]
)
def test_what_seqret_writes(tmp_path, dialect):
    rows = ["--" + row[2:-3] + "---" if n else row for n, row in enumerate(random_rows(length=333))]
    named = list(zip(["anc", "a", "b"], rows, strict=True))
    text = output_of(tmp_path, "seqret", "rows", "-auto", "-stdout", "-osf", dialect, rows=named)
    counts = count_texts(tmp_path, text)
    assert counts.table.tolist() == table_of(*((rows[0], row) for row in rows[1:]))
    assert (counts.input.files[0].format, counts.warnings) == (dialect.removesuffix("non"), [])
