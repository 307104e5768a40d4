"""Which rows are species: not the ancestral ones, however the tree spells the others."""

import pytest

from dinucfit.core.errors import InputError
from tests.alignment_files import count_texts
from tests.core.formats.multirow import fasta, random_rows

SPECIES = ["ape", "bat", "cow", "dog"]
ROWS = random_rows(7, 200)


def maf(names, header=""):
    lines = (
        f"s {name if '.' in name else f'{name}.chr1'} 0 {len(row.replace('-', ''))} + 999 {row}\n"
        for name, row in zip(names, ROWS, strict=False)
    )
    return f"##maf version=1\n{header}\n\na\n{''.join(lines)}\n"


def aligned(names):
    return fasta(names, ROWS[: len(names)])


ANCESTORS = {
    "cactus": maf([*SPECIES, "Anc0", "birdAnc12", "mr.mrrefChr3"]),
    "header": maf([*SPECIES, "mid", "top"], "# hal (((ape,bat)mid,cow),dog)top;"),
    "epo": maf([*SPECIES, "ancestral_sequences.Ancestor_1_2", "ancestral_sequences.Ancestor_1_3"]),
    "ensembl": aligned([*SPECIES, "Hsap-Ptro[2]/1-200", "Ggor-Hsap-Ptro[3]"]),
    "prank": aligned([*SPECIES, "#1#", "#2#", "#3#"]),
    "fastml": aligned([*SPECIES, "N1", "N2"]),
    "iqtree": aligned([*SPECIES, "Node1", "Node2"]),
    "paml": aligned([*(f"{name} (wild)" for name in SPECIES), "node #5", "node #6"]),
}


@pytest.mark.parametrize("tree", ["infer", "((((ape,extra),bat),cow),dog);"])
@pytest.mark.parametrize("text", ANCESTORS.values(), ids=ANCESTORS)
def test_ancestral_rows_are_no_tips(tmp_path, text, tree):
    counts = count_texts(tmp_path, text, tree=tree, outgroup="dog")
    twin = count_texts(tmp_path, aligned(SPECIES), tree=tree, outgroup="dog")
    assert counts.tree.species == tuple(SPECIES)
    assert counts.tree.triplets.tolist() == twin.tree.triplets.tolist()
    assert "ancestral rows were left out: " in counts.input.files[0].reading


@pytest.mark.parametrize("other", ["N2", "ancCey1", "NODE_1_length_200", "root", "s1_consensus"])
def test_a_species_is_not_taken_for_an_ancestor(tmp_path, other):
    counts = count_texts(tmp_path, aligned([*SPECIES, other]), outgroup="dog")
    assert other in counts.tree.species


@pytest.mark.parametrize("write", [maf, aligned])
def test_the_user_has_the_last_word(tmp_path, write):
    text = write(["ape", "bat", "cow", "Anc1"])
    for options in {"tree": "(((ape,bat),cow),Anc1);"}, {"tree": "infer", "outgroup": "Anc1"}:
        assert "Anc1" in count_texts(tmp_path, text, **options).tree.species
    pair = count_texts(tmp_path, text, ancestor="Anc1", daughter="ape")
    assert pair.input.files[0].reading == "Anc1 is the ancestor; ape is the daughter"
    with pytest.raises(InputError, match="Anc1 is an inferred ancestor"):
        count_texts(
            tmp_path,
            text,
            tree="infer",
            outgroup="cow",
            coordinates="Anc1",
            window="1kb",
            daughter="ape",
        )


@pytest.mark.parametrize("write", [maf, aligned])
def test_an_ancestral_row_is_no_sister(tmp_path, write):
    roles = {"daughter": "ape", "outgroup": "cow"}
    counts = count_texts(tmp_path, write(["ape", "Anc1", "bat", "cow"]), **roles)
    assert counts.trio.sister == "bat"
    assert "left out: Anc1" in counts.input.files[0].reading
    with pytest.raises(InputError, match="three species"):
        count_texts(tmp_path, write(["ape", "Anc1", "cow"]), **roles)


def test_the_trio_that_a_warning_proposes_has_no_ancestral_row(tmp_path):
    rows = random_rows(4, 2000)
    text = fasta(["ape", "#1#", "bat", "cow"], [rows[1], rows[0], *rows[2:]])
    (notice,) = count_texts(tmp_path, text).warnings
    assert sorted(notice.remedy.values()) == ["ape", "bat", "cow"]


def test_tips_that_iqtree_renamed(tmp_path):
    text, tree = aligned(["a@1", "b(é)", "c+x", "d:2"]), "(a_1,b____,(c_x,d_2));"
    counts = count_texts(tmp_path, text, tree=tree, outgroup="d_2")
    assert counts.tree.species == ("a_1", "b____", "c_x", "d_2")
    assert count_texts(tmp_path, text, tree=tree, outgroup="d:2").tree.newick.endswith(",'d:2');")


def test_a_model_file_among_the_inputs_is_the_tree(tmp_path):
    model = "ALPHABET: A C G T\nORDER: 0\nTREE: (((ape:1,cow:1):1,bat:1):1,dog:1);\n"
    assert count_texts(tmp_path, aligned(SPECIES), model).tree.newick == "(((ape,cow),bat),dog);"


@pytest.mark.parametrize(
    ("tree", "default"),
    [
        ("((((ape,extra),bat),cow),dog);", "embedded"),
        ("((ape,bat),dog);", "embedded"),
        ("((ape,bat),cow);", "infer"),
        ("(((ape,extra),bat),dog);", "infer"),
        ("((Hsap_1_5_9[+],Ptro_1_5_9[+]),Ggor_1_5_9[-]);", "infer"),
    ],
)
def test_a_header_tree_is_the_default_where_it_suits_the_rows(tmp_path, tree, default):
    assert count_texts(tmp_path, maf(SPECIES, f"# {tree}"), outgroup="dog").options.tree == default


def test_a_header_tree_may_have_more_tips_and_fewer(tmp_path):
    text = maf(SPECIES, "# hal (((ape,extra),bat),dog);")
    counts = count_texts(tmp_path, text, tree="embedded")
    assert counts.tree.species == ("ape", "bat", "dog")
    assert counts.input.files[0].reading.endswith("cow")


def test_real_cactus_alignment(tmp_path, real_data):
    text = (real_data / "maf/cactus_SIMULATED_evolverMammals.maf").read_text()
    animals = ["Cow", "Dog", "Human", "Mouse", "Rat"]
    counts = count_texts(tmp_path, text, outgroup="simCow_chr6")
    assert counts.tree.species == tuple(f"sim{each}_chr6" for each in animals)
