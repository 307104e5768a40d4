import numpy as np
import pytest

from dinucfit.core.errors import InputError
from tests.alignment_files import (
    Copy,
    codes_of,
    count_texts,
    dropped_of,
    maf_row,
    plain_count,
    species_maf,
)

HUMAN, CHIMP, MOUSE = "ACGT--TGCAAC", "ACGT--TGTAAC", "ACCTGGTGCATC"
TWO = species_maf([{"hg": HUMAN, "pt": CHIMP}] * 2)
THREE = species_maf([{"hg": HUMAN, "pt": CHIMP}, {"hg": HUMAN, "mm": MOUSE, "pt": CHIMP}])


def table_of(*pairs):
    return plain_count([Copy(*pair) for pair in pairs])[0]


def block(*rows):
    return "a\n" + "".join(maf_row(*row) for row in rows) + "\n"


def test_annotation_lines_are_passed_over(tmp_path):
    extra = "i pt.chr1 N 0 C 0\nq pt.chr1 9999--999999\ne mm.chr2 1 5 + 99 I\np ~~~~\n# note\n\n"
    counts = count_texts(tmp_path, "track name=x\n" + TWO.replace("\n\n", "\n" + extra))
    assert np.array_equal(counts.table, table_of(*[(HUMAN, CHIMP)] * 2))
    assert counts.input.files[0].reading == "hg is the ancestor; pt is the daughter"
    assert (counts.input.rows, codes_of(counts)) == (["hg", "pt"], ["ancestor_assumed"])


@pytest.mark.parametrize(
    ("contents", "options"),
    [
        ([THREE], {}),
        ([THREE], {"ancestor": "hg"}),
        ([THREE], {"daughter": "pt"}),
        ([species_maf([{"hg": HUMAN, "pt": CHIMP}, {"hg": HUMAN, "mm": MOUSE}])], {}),
        ([TWO, species_maf([{"hg": HUMAN, "mm": MOUSE}])], {}),
    ],
    ids=range(5),
)
def test_three_species_need_names(tmp_path, contents, options):
    with pytest.raises(InputError, match="3 species: hg, pt, mm") as caught:
        count_texts(tmp_path, *contents, **options)
    assert (caught.value.code, caught.value.choices) == ("names_needed", ("hg", "pt", "mm"))


def test_a_block_without_a_named_species_is_a_gap(tmp_path):
    counts = count_texts(tmp_path, THREE, TWO, ancestor="mm", daughter="hg")
    assert np.array_equal(counts.table, table_of((MOUSE, HUMAN)))
    assert (counts.input.records, counts.input.columns, dropped_of(counts)["gap"]) == (4, 48, 38)


def test_an_unknown_species_gets_the_choices(tmp_path):
    with pytest.raises(InputError, match="named 'Hg'") as caught:
        count_texts(tmp_path, THREE, ancestor="Hg", daughter="pt")
    assert (caught.value.code, caught.value.choices) == ("unknown_name", ("hg", "pt", "mm"))


def test_the_first_row_of_a_species_is_used(tmp_path):
    text = block(
        ("Anc0.Anc0refChr1", HUMAN), ("Anc0.Anc0refChr2", MOUSE), ("pt.1", CHIMP), ("pt.2", MOUSE)
    )
    for options in ({}, {"ancestor": "Anc0", "daughter": "pt"}):
        counts = count_texts(tmp_path, text, **options)
        assert np.array_equal(counts.table, table_of((HUMAN, CHIMP)))
        assert "first is used" in counts.input.files[0].reading
        assert codes_of(counts) == ["duplicate_rows"]


@pytest.mark.parametrize("options", [{}, {"ancestor": "Anc0", "daughter": "pt"}])
def test_blocks_with_a_species_twice_can_be_left_out(tmp_path, options):
    plain = block(("Anc0.c1", HUMAN), ("pt.chr1", CHIMP))
    text = block(("Anc0.c1", HUMAN), ("pt.chr7", MOUSE), ("pt.chr1", CHIMP)) + plain * 3
    notice = next(w for w in count_texts(tmp_path, text, **options).warnings if "dupl" in w.code)
    assert notice.message.startswith("25.0% of the columns")
    assert "(pt)" in notice.message
    counts = count_texts(tmp_path, text, **options, **notice.remedy)
    assert np.array_equal(counts.table, table_of(*[(HUMAN, CHIMP)] * 3))
    assert (dropped_of(counts)["filter"], counts.input.columns) == (12, 48)
    assert "duplicate_rows" not in codes_of(counts)


def test_a_second_row_of_a_species_without_a_role_does_not_matter(tmp_path):
    text = block(("hg.chr1", HUMAN), ("mm.chr1", MOUSE), ("mm.chr2", MOUSE), ("pt.chr1", CHIMP))
    assert "duplicate_rows" not in codes_of(
        count_texts(tmp_path, text, ancestor="hg", daughter="pt")
    )


GENOMES = [
    (("B.rapa", "B.napus", "B.juncea"), ".A01"),
    (("B.rapa", "B.napus", "B.juncea"), ".scaffold_12.1"),
    (("Bn.ZS11", "Bn.Darmor", "Bn.Tapidor"), ".chrA01"),
    (("GCA_900000001.1", "GCA_900000001.2", "GCF_000000007.1"), ".CM000663.2"),
    (("hg38", "panTro6", "mm39"), ".NC_000001.11"),
    (("hg38", "panTro6", "mm39"), ".GL000192.1"),
    (("Hsap", "Ptro", "Ppyg"), ".22"),
    (("S7.1", "S7.2", "REF"), ".chr1"),
    (("S7.hap1", "S7.hap2", "REF"), ".h1tg000001l"),
    (("S7#1", "S7#2", "REF#0"), "#chr1"),
    (("S7#1", "S7#2", "REF#0"), "#JAHBCB010000001.1"),
    (("human", "chimp", "mouse"), ""),
]


@pytest.mark.parametrize(("genomes", "sequence"), GENOMES, ids=str)
def test_genomes_are_told_apart_however_they_are_named(tmp_path, genomes, sequence):
    rows = [
        (name + sequence, row) for name, row in zip(genomes, (HUMAN, CHIMP, MOUSE), strict=True)
    ]
    first, second, third = genomes
    with pytest.raises(InputError) as caught:
        count_texts(tmp_path, block(*rows))
    assert (caught.value.code, caught.value.choices) == ("names_needed", genomes)
    pair = count_texts(tmp_path, block(*rows), ancestor=third, daughter=second)
    assert np.array_equal(pair.table, table_of((MOUSE, CHIMP)))
    assert "duplicate_rows" not in codes_of(pair)
    trio = count_texts(tmp_path, block(*rows), daughter=second, outgroup=third).trio
    assert (trio.daughter, trio.sister, trio.outgroup) == (second, first, third)


@pytest.mark.parametrize(
    "names", [("B.rapa.A01", "B.napus.A01", "B.juncea.A01"), ("human", "chimp", "mouse")]
)
def test_a_third_genome_is_noticed_although_no_block_has_three(tmp_path, names):
    first, second, third = names
    text = block((first, HUMAN), (second, CHIMP)) + block((first, HUMAN), (third, MOUSE))
    with pytest.raises(InputError) as caught:
        count_texts(tmp_path, text)
    assert (caught.value.code, len(caught.value.choices)) == ("names_needed", 3)


@pytest.mark.parametrize(
    "names",
    [
        [("chr1", "chr1"), ("chr2", "scaffold_7")],
        [("NC_000001.11", "CM000663.2"), ("NC_000002.12", "JAAA01000001.1")],
        [("hg.chr1", "hg.chr5"), ("hg.chr2", "hg.chr2")],
    ],
)
def test_pairwise_output_needs_no_names(tmp_path, names):
    text = "".join(block((first, HUMAN), (second, CHIMP)) for first, second in names)
    assert np.array_equal(count_texts(tmp_path, text).table, table_of(*[(HUMAN, CHIMP)] * 2))


def test_rows_can_be_named_by_their_place(tmp_path):
    text = block(("a1.x", HUMAN), ("b1.x", MOUSE)) + block(("a2.x", HUMAN), ("b2.x", MOUSE))
    with pytest.raises(InputError, match="set ancestor to target"):
        count_texts(tmp_path, text)
    for name, pair in (("target", (HUMAN, MOUSE)), ("query", (MOUSE, HUMAN))):
        assert np.array_equal(
            count_texts(tmp_path, text, ancestor=name).table, table_of(pair, pair)
        )


def test_a_block_of_one_row_does_not_make_the_roles_ambiguous(tmp_path):
    assert count_texts(tmp_path, TWO + block(("pt.chr1", CHIMP))).input.records == 3


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (TWO.replace(CHIMP, CHIMP[:-1], 1), 4, "has 11 columns"),
        (TWO.replace("0 10 +", "0 10 x", 1), 3, "strand"),
        (TWO.replace("0 10 +", "10 +", 1), 3, "seven fields"),
        (TWO.replace("a score=1\n", "", 1), 2, "no 'a' line"),
        (TWO.replace("\n\n", "\nACGT\n\n", 1), 5, "Expected a line"),
        (TWO + "a score=1\n", 10, "cut off"),
    ],
    ids=range(6),
)
def test_malformed_blocks_are_refused_with_their_line(tmp_path, text, line, words):
    with pytest.raises(InputError, match=words) as caught:
        count_texts(tmp_path, text)
    assert caught.value.line == line


def test_quirks_of_published_files_are_accepted(tmp_path):
    ensembl = TWO.replace("a score=1", "a# id: 9148\n score=30192").replace("10 +", "10 ?")
    counts = count_texts(tmp_path, ensembl, best_hits=True)
    assert np.array_equal(counts.table, table_of(*[(HUMAN, CHIMP)] * 2))
    wrong_size = count_texts(tmp_path, TWO.replace("0 10 +", "0 11 +"))
    assert np.array_equal(wrong_size.table, counts.table)
    assert wrong_size.warnings[0].message.startswith("file0, line 3 and 1 more: The coordinates")


def test_best_hits_needs_scores(tmp_path):
    text = block(("hg.1", HUMAN), ("pt.1", CHIMP)) * 2
    assert count_texts(tmp_path, text).warnings[-1].remedy is None
    with pytest.raises(InputError, match="no score"):
        count_texts(tmp_path, text, best_hits=True)
