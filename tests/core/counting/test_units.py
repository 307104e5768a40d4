"""What the bootstrap draws: copies, positions, and the blocks of long pairs and of trios."""

from collections import Counter

import numpy as np
import pytest

from dinucfit.core.counting import overlaps, units
from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.io import streams
from tests import alignment_files as files
from tests.alignment_files import Copy, comparable, count_texts, entries_of, plain_count

TRIO = {"daughter": "hg", "outgroup": "mm"}


def tables_of(groups):
    tables = np.zeros((groups.group.max() + 1, 1088 * 4), np.int64)
    tables[groups.group, groups.cell] = groups.count
    return tables


def related_rows(seed, length, rows):
    rng = np.random.default_rng(seed)
    root = files.mutated(rng, files.random_row(rng, length), 0.02, "-")
    return [files.mutated(rng, root, 0.05, "ACGTacgtN-") for _ in range(rows)]


def test_each_copy_of_the_chosen_family_is_a_unit(tmp_path):
    copies = files.random_copies(1, 30, ("A#x", "A#x", "B#x"))
    counts = count_texts(tmp_path, files.as_repeatmasker(copies), resample="copy")
    expected = [plain_count([copy])[0].ravel() for copy in copies if copy.family == "A#x"]
    assert np.array_equal(tables_of(counts.units), [each for each in expected if each.any()])


def test_many_copies_share_a_bounded_number_of_units(tmp_path):
    text = files.as_axt([Copy("ACGTACGT", "ACGTATGT", locus=10 * i + 1) for i in range(9000)])
    counts = count_texts(tmp_path, text, text, resample="copy")
    tables = tables_of(counts.units)
    assert len(tables) == units.MOST_UNITS
    assert np.array_equal(tables.sum(axis=0), counts.table.ravel())
    assert (tables.sum(axis=1) % 6 == 0).all()


def test_each_position_is_a_unit(tmp_path):
    counts = count_texts(tmp_path, files.as_axt(files.random_copies(1)), resample="position")
    by_position = [row.tolist() for row in tables_of(counts.profile) if row.any()]
    assert sorted(tables_of(counts.units).tolist()) == sorted(by_position)


def test_one_long_pair_is_cut_into_contiguous_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "CHUNK_BYTES", 9000)
    copy = Copy(*related_rows(1, 20_000, 2))
    counts = count_texts(tmp_path, files.as_fasta_pairs([copy]), resample="copy")
    cells = [cell for _, cell in files.plain_sites(copy) if not isinstance(cell, str)]
    assert entries_of(counts.units) == Counter((i // 64, cell) for i, cell in enumerate(cells))


def test_a_few_long_rows_are_cut_into_blocks_of_columns(tmp_path):
    rows = related_rows(2, 12_000, 3)
    counts = count_texts(tmp_path, files.as_fasta(zip("abc", rows, strict=True)), resample="copy")
    expected = Counter()
    for (position, cell), n in plain_count([Copy(rows[0], row) for row in rows[1:]])[2].items():
        expected[(position - 1) // 32, cell] += n
    assert entries_of(counts.units) == expected


def plain_windows(rows):
    columns = [column for column in zip(*map(str.upper, rows), strict=True) if set(column) != {"-"}]
    for i in range(len(columns) - 2):
        word = "".join(column[role] for role in range(3) for column in columns[i : i + 3])
        if set(word) <= set("ACGT"):
            yield int(word.translate(str.maketrans("ACGT", "0123")), 4)


@pytest.mark.parametrize("writer", ["maf", *files.STACK_WRITERS])
def test_a_trio_is_counted_in_contiguous_blocks(tmp_path, monkeypatch, writer):
    monkeypatch.setattr(streams, "CHUNK_BYTES", 5000)
    outgroup, sister, daughter = rows = related_rows(3, 12_000, 3)
    named = dict(zip(("mm", "pt", "hg"), rows, strict=True))
    text = (
        files.species_maf([named])
        if writer == "maf"
        else files.STACK_WRITERS[writer](list(named.items()), 600)
    )
    counts = count_texts(tmp_path, text, **TRIO)
    cells = list(plain_windows([daughter, sister, outgroup]))
    assert entries_of(counts.trio.blocks) == Counter((i // 32, c) for i, c in enumerate(cells))
    assert (counts.trio.daughter, counts.trio.sister, counts.trio.outgroup) == ("hg", "pt", "mm")
    assert (counts.input.sites, counts.input.columns) == (len(cells), 12_000)
    assert (counts.table.sum(), counts.warnings) == (0, [])


def test_the_blocks_of_many_files_are_few_and_alike(tmp_path):
    blocks = [
        dict(zip(("hg", "pt", "mm"), related_rows(i, n, 3), strict=True))
        for i, n in enumerate([9000, 30, 700, 15_000])
    ]
    texts = [files.species_maf([block]) for block in blocks]
    counts = count_texts(tmp_path, *texts, **TRIO)
    sizes = np.bincount(counts.trio.blocks.group, counts.trio.blocks.count)
    assert 250 < len(sizes) <= 500
    assert sizes.max() <= 2 * np.median(sizes)
    assert sizes.sum() == sum(len(list(plain_windows(block.values()))) for block in blocks)
    zipped = files.zipped(dict(zip("abcd", texts, strict=True)))
    assert comparable(count_texts(tmp_path, zipped, **TRIO)) == comparable(counts)


def test_a_trio_is_put_on_the_daughters_strand(tmp_path):
    named = dict(zip(("hg", "pt", "mm"), related_rows(4, 200, 3), strict=True))
    minus = "a\n" + "".join(
        files.maf_row(f"{n}.1", files.turned(r), minus=True) for n, r in named.items()
    )
    trios = [
        count_texts(tmp_path, text, **TRIO).trio for text in (files.species_maf([named]), minus)
    ]
    assert comparable(trios[0]) == comparable(trios[1])


def test_without_a_sister_four_species_make_a_tree_and_two_are_too_few(tmp_path):
    named = dict(zip(("hg", "gg", "pt", "mm"), related_rows(5, 99, 4), strict=True))
    for text in (files.species_maf([named]), files.as_fasta(named.items())):
        assert set(count_texts(tmp_path, text, **TRIO).tree.species) == set(named)
        assert count_texts(tmp_path, text, sister="pt", **TRIO).trio.sister == "pt"
    two = {name: named[name] for name in TRIO.values()}
    for text in (files.species_maf([two]), files.as_fasta(two.items())):
        with pytest.raises(InputError) as caught:
            count_texts(tmp_path, text, **TRIO)
        assert caught.value.code == "too_few_rows"


def test_what_a_trio_cannot_use_is_refused(tmp_path):
    text = files.as_axt(files.random_copies(1))
    with pytest.raises(InputError, match="holds pairs"):
        count_texts(tmp_path, text, **TRIO)
    with pytest.raises(OptionError, match="positions"):
        count_texts(tmp_path, text, positions="1-9", **TRIO)


def test_overlap_is_exact_for_few_loci_and_close_for_many(monkeypatch):
    rng = np.random.default_rng(1)
    starts = rng.integers(0, 4_000_000, 8000)
    loci = np.array([starts, starts + rng.integers(1, 400, len(starts))])
    depth = np.cumsum(
        np.bincount(loci[0], minlength=4_001_000) - np.bincount(loci[1], minlength=4_001_000)
    )
    exact, sampled = overlaps.Coverage(), overlaps.Coverage()
    exact.add(loci)
    assert exact.overlap() == (depth > 1).sum() / (depth > 0).sum()
    monkeypatch.setattr(overlaps, "_MOST_LOCI", 4000)
    sampled.add(loci)
    assert sampled.size <= 4000
    assert sampled.overlap() == pytest.approx(exact.overlap(), abs=0.02)
