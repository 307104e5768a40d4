"""Counting by group, against the same rule in plain Python and against bedtools."""

import shutil
import subprocess
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest

from dinucfit.core import grouped as grouping
from dinucfit.core.counts import PLACE_BITS, TRIPLET_OF_ROW, triplet_table
from dinucfit.core.countsfile import write_counts
from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.io import streams
from dinucfit.core.options import Options, parse_options
from tests import alignment_files as files
from tests.alignment_files import Copy, count_texts
from tests.core.counting.test_regions import WRITERS, located_sites

FAMILIES = ("Alu#SINE/Alu", "L1#LINE/L1", "Mir#SINE/Alu")
COPIES = [
    replace(copy, locus=1 + 230 * (i % 30), chromosome=("chr10", "chr2")[i // 30])
    for i, copy in enumerate(files.random_copies(5, 60, FAMILIES))
]
TEXT = files.as_repeatmasker(COPIES)


def tables_of(counts):
    blocks = counts.grouped.blocks
    tables = np.zeros((len(counts.grouped.groups), 256), int)
    np.add.at(tables, (blocks.group >> PLACE_BITS, blocks.cell % 256), blocks.count)
    assert np.array_equal(tables.sum(axis=0), triplet_table(counts.table).ravel())
    return tables.tolist()


def comparable(grouped):
    return grouped.groups, files.entries_of(grouped.blocks)


def expected(key_of, copies=COPIES):
    tables = defaultdict(lambda: [0] * 256)
    for copy in copies:
        for at, _, cell in located_sites(copy):
            tables[key_of(copy, at)][TRIPLET_OF_ROW[cell // 4] * 4 + cell % 4] += 1
    return [tables[key] for key in sorted(tables)]


@pytest.mark.parametrize("chunk", [37, 1 << 20])
@pytest.mark.parametrize("size", [100, 5000])
@pytest.mark.parametrize("writer", WRITERS)
def test_windows_are_exact_to_the_base(tmp_path, monkeypatch, writer, size, chunk):
    monkeypatch.setattr(streams, "CHUNK_BYTES", chunk)
    counts = count_texts(tmp_path, WRITERS[writer](COPIES), window=size, pool=True)
    assert tables_of(counts) == expected(lambda c, at: (int(c.chromosome[3:]), at // size))
    first, last = counts.grouped.groups[0], counts.grouped.groups[-1]
    assert (first.sequence[-4:], first.start, first.end) == ("chr2", 0, size)
    assert last.end == COPIES[29].locus_end


@pytest.mark.skipif(not shutil.which("bedtools"), reason="needs bedtools")
def test_each_window_has_the_counts_of_the_stretch_that_bedtools_cuts_out(tmp_path):
    rng = np.random.default_rng(0)
    ancestor = files.random_row(rng, 10_000).upper()
    daughter = "".join(rng.choice(list("ACGT")) if rng.random() < 0.1 else x for x in ancestor)
    (tmp_path / "genome").write_text("chr1\t10000\n")

    def bedtools(command, text=None):
        words = ["bedtools", *command.split()]
        return subprocess.check_output(words, input=text, text=True, cwd=tmp_path)

    # A site needs its two neighbors.
    stretches = bedtools("slop -g genome -b 1 -i -", bedtools("makewindows -g genome -w 1500"))
    rows = []
    for name, row in ("a.fa", ancestor), ("d.fa", daughter):
        (tmp_path / name).write_text(f">chr1\n{row}\n")
        rows.append(bedtools(f"getfasta -fi {name} -bed - -tab", stretches).split()[1::2])
    cut = (count_texts(tmp_path, f">anc\n{a}\n>d\n{d}\n") for a, d in zip(*rows, strict=True))
    whole = count_texts(tmp_path, f">anc\n{ancestor}\n>chr1\n{daughter}\n", window=1500)
    assert tables_of(whole) == [triplet_table(each.table).ravel().tolist() for each in cut]


def test_the_other_groupings(tmp_path):
    def counted(*texts, **options):
        counts = count_texts(tmp_path, *texts, pool=True, **options)
        return [group.name for group in counts.grouped.groups], tables_of(counts)

    by_sequence = expected(lambda copy, _: int(copy.chromosome[3:]))
    assert counted(TEXT, by="sequence") == (["chr2", "chr10"], by_sequence)
    halves = (files.as_repeatmasker(half) for half in (COPIES[30:], COPIES[:30]))
    assert counted(*halves, by="file") == (["file0", "file1"], by_sequence)
    by_class = expected(lambda copy, _: copy.family.partition("#")[2])
    assert counted(TEXT, by="class") == (["LINE/L1", "SINE/Alu"], by_class)

    def region(copy, at):
        return 2 if copy.chromosome != "chr2" or not 50 <= at < 4000 else not 700 <= at < 1234

    bed = "2 700 1234 exon\n2 50 4000 gene\n"
    assert counted(TEXT, bed, by="region") == (["exon", "gene", "the rest"], expected(region))


def test_groups_are_of_the_family_that_is_analyzed_and_of_the_filtered_sites(tmp_path):
    counts = count_texts(tmp_path, TEXT, "chr2 0 3000\n", window="1kb", exclude="file1")
    own = [copy for copy in COPIES if copy.family.startswith(counts.input.family)]

    def window(copy, at):
        return max((int(copy.chromosome[3:]), at // 1000), (2, 2))

    assert tables_of(counts) == expected(window, own)[1:]


@pytest.mark.parametrize("options", [{"window": 3000}, {"by": "sequence"}, {"by": "class"}])
def test_blocks_do_not_depend_on_the_order_or_the_files(tmp_path, monkeypatch, options):
    copies = [replace(copy, locus=copy.locus * 7) for copy in COPIES * 2]
    copies[60:] = [replace(copy, locus=copy.locus + 700) for copy in copies[60:]]
    whole = count_texts(tmp_path, files.as_repeatmasker(copies), pool=True, **options)
    keys, _ = whole.grouped.numbered_blocks()
    assert 2 < np.bincount(keys >> PLACE_BITS).max() <= 32
    monkeypatch.setattr(streams, "CHUNK_BYTES", 500)
    texts = [files.as_repeatmasker(copies[k::3][::-1]) for k in range(3)]
    several = count_texts(tmp_path, *texts, pool=True, **options)
    assert comparable(several.grouped) == comparable(whole.grouped)
    options = Options(pool=True, **options)
    stored = [write_counts(count_texts(tmp_path, each, **dict(options)), options) for each in texts]
    pooled = count_texts(tmp_path, *stored)
    assert comparable(pooled.grouped) == comparable(whole.grouped)
    assert pooled.options == options


def test_a_trio_is_counted_on_the_coordinates_of_the_named_species(tmp_path):
    row = files.random_row(np.random.default_rng(0), 250).upper()
    block = {"a": row, "b": "-" * 100 + row[100:], "c": row}
    roles = {"daughter": "a", "sister": "b", "outgroup": "c", "window": 100}
    for coordinates, sites in (
        (None, {"a.chr1:101-200": 99, "a.chr1:201-250": 49}),
        (
            "b",
            {"b.chr1:1-100": 99, "b.chr1:101-150": 49},
        ),
    ):
        found = count_texts(tmp_path, files.species_maf([block]), coordinates=coordinates, **roles)
        names = (group.name for group in found.grouped.groups)
        assert dict(zip(names, found.grouped.sites, strict=True)) == sites


def test_a_covariate_is_averaged_over_the_bases_that_have_a_value(tmp_path):
    graph = "track type=bedGraph\n2 1500 2500 4\n2 0 500 1\n2 500 600 NA\n2 900 1100 8\nX 0 9 1\n"

    def means(*texts, **options):
        counts = count_texts(tmp_path, *texts, pool=True, **options)
        return [group.covariate for group in counts.grouped.groups]

    by_window = pytest.approx([1300 / 600, 2800 / 600, 4, None])
    assert means(TEXT, graph, window=1000)[:4] == by_window
    assert means(TEXT, graph, by="sequence") == pytest.approx([6100 / 1700, None])
    bed = "chr2 400 1000 a\nchr2 2000 3000 a\n"
    assert means(TEXT, graph, bed, by="region") == pytest.approx([2900 / 700, 3200 / 1000])
    options = Options(window="1kb", pool=True)
    stored = write_counts(count_texts(tmp_path, TEXT, **dict(options)), options)
    assert means(stored, graph)[:4] == by_window


@pytest.mark.parametrize(
    ("text", "size"), [("1Mb", "1Mb"), ("0.3 mb", "300kb"), (1e6, "1Mb"), ("1,500", "1500bp")]
)
def test_a_window_alone_means_by_window(text, size):
    options = parse_options({"window": text})
    assert (options.by, options.window) == ("window", size)


@pytest.mark.parametrize(
    ("options", "blamed"),
    [
        *(({"window": text}, "window") for text in ("0", 0, "-1kb", "99", "1,5Mb", "big", "100.5")),
        ({"window": "1Mb", "by": "file"}, "window"),
        ({"by": "class", "family": "Alu"}, "by"),
    ],
)
def test_bad_options(options, blamed):
    with pytest.raises(OptionError) as caught:
        parse_options(options)
    assert caught.value.option == blamed


def test_what_cannot_be_grouped_is_refused(tmp_path, monkeypatch):
    with pytest.raises(OptionError, match="BED or GFF"):
        count_texts(tmp_path, TEXT, by="region")
    with pytest.raises(OptionError, match="no repeat classes"):
        count_texts(tmp_path, files.as_maf([Copy("ACGTAC", "ACGTAT", "anc.1")]), by="class")
    with pytest.raises(InputError, match="Set window"):
        count_texts(tmp_path, TEXT, "chr2 0 500 1.5\n")
    with pytest.raises(InputError, match=r"scaffold7.*chr2"):
        count_texts(tmp_path, TEXT, "scaffold7 0 500 1.5\n", window=1000)
    # Before the damage further on is reached.
    monkeypatch.setattr(grouping, "MOST_GROUPS", 20)
    monkeypatch.setattr(streams, "CHUNK_BYTES", 2000)
    with pytest.raises(OptionError, match="over 20 groups"):
        count_texts(tmp_path, TEXT + TEXT[:200], window=100)


def test_counts_serve_only_the_groups_that_they_hold(tmp_path):
    def stored(**options):
        return write_counts(count_texts(tmp_path, TEXT, **options), Options(**options))

    windows = stored(window="1kb", family="Alu")
    for texts, options in (
        ([windows], {"window": "2kb"}),
        ([windows], {"family": "L1"}),
        ([windows], {"positions": "1-50"}),
        ([stored()], {"by": "sequence"}),
        ([windows, stored(window="2kb", family="Alu")], {}),
    ):
        with pytest.raises(InputError) as caught:
            count_texts(tmp_path, *texts, **options)
        assert caught.value.code == "option_needs_alignments"
