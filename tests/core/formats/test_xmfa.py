import pytest

from dinucfit.core.errors import InputError
from dinucfit.core.io import streams
from tests.alignment_files import Copy, as_maf, bases, count_texts, plain_count, turned
from tests.core.formats.multirow import random_rows, table_of

A, B, C = random_rows()
D, E, F = random_rows(seed=2)
MAUVE = "#FormatVersion Mauve1\n" + "".join(
    f"#Sequence{n}File\tC:\\My genomes\\{name}.fa\n#Sequence{n}Format\tFastA\n"
    for n, name in enumerate(["anc", "one", "two"], 1)
)
PARSNP = "#FormatVersion Mauve\n#SequenceCount 3\n" + "".join(
    f"##SequenceIndex {n}\n##SequenceFile {name}.fa\n##SequenceHeader >{name} x\n"
    for n, name in enumerate(["anc", "one", "two"], 1)
)


def block(*rows, start=1):
    """Each row is a genome's number, its strand and its letters."""
    titled = (f"> {n}:{start}-{start + bases(r) - 1} {strand} x.fa\n{r}\n" for n, strand, r in rows)
    return "".join(titled) + "=\n"


BLOCKS = (
    block((1, "+", A), (2, "+", B), (3, "-", C))
    + block((2, "+", turned(E)), (1, "-", turned(D)), start=1001)
    + block((2, "+", E), (3, "+", F), start=2001)
)


@pytest.mark.parametrize("header", [MAUVE, PARSNP])
def test_one_genome_is_the_ancestor_of_every_block_on_its_own_strand(tmp_path, header):
    counts = count_texts(tmp_path, header + BLOCKS)
    assert counts.table.tolist() == table_of((A, B), (A, C), (D, E))
    assert (counts.input.rows, counts.warnings) == (["anc.fa", "one.fa", "two.fa"], [])


def test_genomes_go_by_their_file_or_else_their_number(tmp_path):
    expected = table_of((turned(C), turned(B)), (F, E))
    for text, ancestor, daughter in ((MAUVE + BLOCKS, "two", "one"), (BLOCKS, "3", "2")):
        counts = count_texts(tmp_path, text, ancestor=ancestor, daughter=daughter)
        assert counts.table.tolist() == expected


def test_positions_are_those_of_the_genome(tmp_path):
    profile = plain_count([Copy(D, E, start=1001)])[2]
    counts = count_texts(tmp_path, MAUVE + BLOCKS, positions="1001-1040")
    assert counts.input.sites == sum(n for (position, _), n in profile.items() if position <= 1040)


@pytest.mark.parametrize("chunk", [64, 1 << 20])
@pytest.mark.parametrize("strands", ["++", "+-", "-+", "--"])
def test_regions_go_by_each_genomes_own_coordinates(tmp_path, monkeypatch, strands, chunk):
    monkeypatch.setattr(streams, "CHUNK_BYTES", chunk)
    rows = (turned(A), turned(B)) if strands[0] == "-" else (A, B)
    text = MAUVE + block((1, strands[0], rows[0]), start=11).removesuffix("=\n")
    text += block((2, strands[1], rows[1]), start=5001)
    maf = as_maf([Copy(A, B, "anc", 11, 5001, strands[0] != strands[1], 1, "one")])
    for role, name, span in (("daughter", "one", "5010 5050"), ("ancestor", "anc", "20 60")):
        options = {"regions": "file1", "coordinates": role}
        counts = count_texts(tmp_path, text, f"{name}.fa {span}\n", **options)
        same = count_texts(tmp_path, maf, f"{name} {span}\n", **options)
        assert 20 < counts.input.sites <= 40
        assert counts.table.tolist() == same.table.tolist()


@pytest.mark.parametrize(
    "options",
    [
        {"daughter": "two", "sister": "one", "outgroup": "anc"},
        {"tree": "((two.fa,one.fa),anc.fa);", "coordinates": "two.fa"},
    ],
    ids=["trio", "tree"],
)
def test_several_species_go_by_the_coordinates_of_one(tmp_path, options):
    first = block((1, "+", A), (2, "+", B)).removesuffix("=\n")
    written = MAUVE + first + block((3, "-", C), start=5001)
    first = block((1, "-", turned(A)), (2, "-", turned(B))).removesuffix("=\n")
    other = MAUVE + first + block((3, "+", turned(C)), start=5001)
    sites = [
        count_texts(tmp_path, text, "two.fa 5010 5050\n", regions="file1", **options).input.sites
        for text in (written, other)
    ]
    assert 15 < sites[0] == sites[1] <= 40


@pytest.mark.parametrize("row", ["", "-" * 150 + "\n"])
def test_a_genome_may_be_marked_as_absent(tmp_path, row):
    text = MAUVE + block((1, "+", A), (2, "+", B)).replace("=", f"> 3:0-0 + x.fa\n{row}=")
    assert count_texts(tmp_path, text).table.tolist() == table_of((A, B))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BLOCKS[:-2], "no closing '='"),
        (BLOCKS.replace("=\n", "", 1), "line 14: The block has this genome twice"),
        (BLOCKS.replace(B, B[1:]), "line 10: The row 'one.fa' has 149"),
    ],
    ids=range(3),
)
def test_refusals(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        count_texts(tmp_path, MAUVE + text)
