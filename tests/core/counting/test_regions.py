"""The filters by place, against the same rule in plain Python."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

import dinucfit
from dinucfit.cli import main
from dinucfit.core.counting import count
from dinucfit.core.countsfile import write_counts
from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.io import streams
from dinucfit.core.options import Options
from dinucfit.core.sources import Source
from tests import alignment_files as files
from tests.alignment_files import Copy, codes_of, count_texts, dropped_of, entries_of

COPIES = [replace(copy, locus=1 + 400 * i) for i, copy in enumerate(files.random_copies(3, 20))]
TEXT = files.as_repeatmasker(COPIES)
_RNG = np.random.default_rng(1)
SPANS = [(int(start), int(start + _RNG.integers(1, 120))) for start in _RNG.integers(0, 8000, 70)]
INSIDE = {base for start, end in SPANS for base in range(start, end)}
BED = "".join(f"chr1\t{start}\t{end}\n" for start, end in SPANS)
WRITERS = {
    "repeatmasker": files.as_repeatmasker,
    "inverted": lambda copies: files.as_repeatmasker(copies, inverted=True),
    "maf": files.as_maf,
    "maf on the minus strand": lambda copies: files.as_maf(copies, inverted=True),
}


def located_sites(copy):
    """Each site's coordinate on the daughter, from 0, its letter there, and its cell."""
    kept = [pair for pair in zip(copy.ancestor, copy.daughter, strict=True) if pair != ("-", "-")]
    fates = list(files.plain_sites(copy))[-len(kept) :]
    passed = 0
    for (_, letter), (_, cell) in zip(kept, fates, strict=True):
        if not isinstance(cell, str):
            yield (
                copy.locus_end - 1 - passed if copy.minus else copy.locus - 1 + passed,
                letter,
                cell,
            )
        passed += letter != "-"


def expected(test, copies=COPIES):
    cells = [
        cell for copy in copies for at, letter, cell in located_sites(copy) if test(at, letter)
    ]
    return np.bincount(cells, minlength=1088 * 4).reshape(-1, 4)


def assert_counts(counts, table):
    assert table.any()
    assert np.array_equal(counts.table, table)
    assert counts.input.sites + sum(dropped_of(counts).values()) == counts.input.columns


@pytest.mark.parametrize("chunk", [7, 1 << 20])
@pytest.mark.parametrize("writer", WRITERS)
def test_regions_are_exact_to_the_base_on_both_strands(tmp_path, monkeypatch, writer, chunk):
    monkeypatch.setattr(streams, "CHUNK_BYTES", chunk)
    text = WRITERS[writer](COPIES)
    kept = count_texts(tmp_path, text, BED, regions="file1")
    assert_counts(kept, expected(lambda at, _: at in INSIDE))
    assert kept.profile.count.sum() == kept.input.sites
    assert [(file.format, file.role) for file in kept.input.files[1:]] == [("bed", "regions")]
    rest = count_texts(tmp_path, BED, text, exclude="file0")
    assert_counts(rest, expected(lambda at, _: at not in INSIDE))
    assert kept.warnings == rest.warnings == []


def test_both_files_and_soft_masking_go_together(tmp_path):
    for choice, is_lower in (("only", True), ("drop", False)):
        options = {"regions": "file1", "exclude": "file2", "soft_masked": choice}
        counts = count_texts(tmp_path, TEXT, BED, "1 0 3000\n", **options)
        table = expected(
            lambda at, x, low=is_lower: at in INSIDE and at >= 3000 and x.islower() == low
        )
        assert_counts(counts, table)


def test_copies_outside_the_regions_are_not_listed_as_copies(tmp_path):
    counts = count_texts(tmp_path, TEXT, "chr1\t0\t1200\n", regions="file1", method="robust")
    assert counts.input.families[0].copies == len(counts.copies) == 3


@pytest.mark.parametrize("chunk", [5, 1 << 20])
def test_a_plain_pair_is_numbered_along_its_daughter(tmp_path, monkeypatch, chunk):
    monkeypatch.setattr(streams, "CHUNK_BYTES", chunk)
    copy = Copy("".join(c.ancestor for c in COPIES), "".join(c.daughter for c in COPIES), locus=1)
    text = files.as_fasta([("ancestor", copy.ancestor), ("Hsap.1", copy.daughter)])
    counts = count_texts(tmp_path, text, BED, regions="file1")
    assert_counts(counts, expected(lambda at, _: at in INSIDE, [copy]))


GFF = "".join(f"1\tmy tool\tgene\t{a + 1}\t{b}\t.\t+\t.\tID=a b\n" for a, b in SPANS)


@pytest.mark.parametrize(
    "text",
    [
        "browser position chr1\ntrack name=x\n# note\n\n" + BED.replace("\t", "  "),
        "chrom\tstart\tend\n" + BED.replace("chr1", "Chr01").replace("\n", "\tname\t0\t-\r\n"),
        (BED + "chr2\t1e+05\t2e+05\nchr1\t5\t5\n").replace("chr", "hg38.chr"),
        files.COMPRESSORS["gzip"](BED.replace("\n", "\t7\n").encode("utf-16")),
        GFF,
        "##gff-version 3\n1\tRefSeq\tregion\t1\t9999\t.\t+\t.\tID=1\n" + GFF + "##FASTA\n>1\nAC\n",
    ],
    ids=range(6),
)
def test_intervals_as_people_save_them(tmp_path, text):
    counts = count_texts(tmp_path, TEXT, text, regions="file1")
    assert_counts(counts, expected(lambda at, _: at in INSIDE))


def test_a_file_that_no_option_names_is_kept_to_and_says_so(tmp_path):
    archive = files.zipped({"a.align": TEXT, "in/genes.bed": BED})
    counts = count_texts(tmp_path, archive)
    assert_counts(counts, expected(lambda at, _: at in INSIDE))
    assert (codes_of(counts), counts.options.regions) == (["regions_assumed"], "file0/in/genes.bed")
    for options in (counts.warnings[0].remedy, {"exclude": "genes.bed"}):
        rest = count_texts(tmp_path, archive, **options)
        assert_counts(rest, expected(lambda at, _: at not in INSIDE))


@pytest.mark.parametrize(
    ("contents", "options", "code", "words"),
    [
        ([BED, BED], {}, "unclear_role", "Each of file1, file2"),
        ([BED], {"exclude": "/etc/hostname"}, "missing_file", "file0, file1"),
        (["NC_000001.11\t1\t9\n"], {}, "unmatched_names", r"\(NC_000001.11\).*\(chr1\)"),
        (["scaffold_7.1\t1\t9\n"], {"exclude": "file1"}, "unmatched_names", "scaffold_7.1"),
        (["chr1\t1\t9\n\nchr1\t9\t1\n"], {}, "malformed", "file1, line 3"),
        (["chr1\t1\t9\nchr1\t1,000\t2,000\n"], {}, "malformed", "file1, line 2"),
        (["# none\n"], {"regions": "file1"}, "empty_file", "no intervals"),
        (["chr1\t50000\t60000\n"], {}, "no_sites", "regions=file1"),
        ([BED], {"feature_strand": True}, "option_not_applicable", "sixth column"),
        ([BED], {"coordinates": "mm"}, "unknown_name", "ancestor, daughter"),
    ],
    ids=range(10),
)
def test_what_is_unclear_or_wrong_is_refused(tmp_path, contents, options, code, words):
    with pytest.raises(InputError, match=words) as caught:
        count_texts(tmp_path, TEXT, *contents, **options)
    assert caught.value.code == code


def test_coordinates_are_not_ignored(tmp_path):
    with pytest.raises(OptionError, match="Nothing uses"):
        count_texts(tmp_path, TEXT, coordinates="ancestor")


def test_the_query_of_an_axt_file_has_no_coordinates_on_the_minus_strand(tmp_path):
    text = files.as_axt(COPIES)
    with pytest.raises(InputError, match="set coordinates to ancestor"):
        count_texts(tmp_path, text, BED)
    counts = count_texts(tmp_path, text, "Fam#SINE/Alu\t39\t80\n", coordinates="ancestor")
    assert np.array_equal(counts.table, count_texts(tmp_path, text, positions="40-80").table)


def test_sites_are_turned_to_the_strand_of_their_feature(tmp_path):
    """Each copy has a feature of its own, and the last has one on each strand."""
    strands = ["+-"[i % 2] for i in range(len(COPIES))]
    features = [*zip(COPIES, strands, strict=True), (COPIES[-1], "+")]
    bed = "".join(f"chr1\t{c.locus - 1}\t{c.locus_end}\tg\t0\t{s}\n" for c, s in features)
    turned = [
        Copy(files.turned(c.ancestor), files.turned(c.daughter)) if c.minus ^ (s == "-") else c
        for c, s in features[:-2]
    ]
    for write in WRITERS.values():
        counts = count_texts(tmp_path, write(COPIES), bed, feature_strand=True)
        assert_counts(counts, files.plain_count(turned)[0])
        assert counts.profile is None


ROWS = {
    "hg": "ACGTTGCATACGGA",
    "pt": "ACGTCGCATACGTA",
    "mm": "ACCTTGCATTCGGA",
    "rn": "AC--TGCATACGGA",
}
TRIO = {"daughter": "hg", "sister": "pt", "outgroup": "mm"}


def maf_of(rows, turn=False):
    text = "a\n"
    for i, (name, row) in enumerate(rows.items()):
        start, size, strand = 100 * i, files.bases(row), "+"
        if turn:
            start, strand, row = 1000 - start - size, "-", files.turned(row)
        text += f"s {name}.chr1 {start} {size} {strand} 1000 {row}\n"
    return text + "\n"


def windows_of(counts):
    return Counter({cell: n for (_, cell), n in entries_of(counts.trio.blocks).items()})


@pytest.mark.parametrize("turn", [False, True])
@pytest.mark.parametrize(
    ("species", "span", "columns"),
    [(None, "3 7", (3, 7)), ("mm", "203 207", (3, 7)), ("rn", "301 304", (1, 6))],
)
def test_the_coordinates_may_be_any_species(tmp_path, species, span, columns, turn):
    text = maf_of(ROWS, turn)
    counts = count_texts(tmp_path, text, f"1 {span}\n", coordinates=species, **TRIO)
    cut = {name: row[columns[0] - 1 : columns[1] + 1] for name, row in ROWS.items()}
    assert windows_of(counts) == windows_of(count_texts(tmp_path, maf_of(cut), **TRIO))
    assert counts.input.sites + sum(dropped_of(counts).values()) == counts.input.columns == 14


def test_a_trio_is_turned_too(tmp_path):
    counts = count_texts(tmp_path, maf_of(ROWS), "1 0 99 g 0 -\n", feature_strand=True, **TRIO)
    turned = {name: files.turned(row) for name, row in ROWS.items()}
    assert windows_of(counts) == windows_of(count_texts(tmp_path, maf_of(turned), **TRIO))


def test_another_genomes_intervals_do_not_match(tmp_path):
    with pytest.raises(InputError, match="name that in coordinates"):
        count_texts(tmp_path, maf_of(ROWS), "pt.chr1 0 99\n", **TRIO)


def test_counts_keep_the_filter_and_take_no_other(tmp_path):
    counts = count_texts(tmp_path, TEXT, BED, exclude="file1")
    text = write_counts(counts, Options(exclude="file1"))
    again = count_texts(tmp_path, text)
    assert (again.options.exclude, again.input.sites) == ("file1", counts.input.sites)
    assert count_texts(tmp_path, text, exclude="file1").input.sites == counts.input.sites
    with pytest.raises(InputError, match="no coordinates"):
        count_texts(tmp_path, text, BED, exclude="file1")


def test_python_and_the_command_line_take_paths(tmp_path, capsys):
    alignment, keep, drop = tmp_path / "a.align", tmp_path / "x.bed", tmp_path / "not" / "x.bed"
    drop.parent.mkdir()
    for path, text in ((alignment, TEXT), (keep, BED + "chr1 0 9000\n"), (drop, BED)):
        path.write_text(text)
    result = dinucfit.analyze(alignment, keep, regions=keep, exclude=str(drop), bootstrap=0)
    assert result["input"]["sites"] == expected(lambda at, _: at not in INSIDE).sum()
    assert (result["options"]["regions"], result["options"]["exclude"]) == (
        "x.bed",
        "exclude-x.bed",
    )
    assert main(["count", str(alignment), "--exclude", str(drop)]) == 0
    assert '{"exclude":"x.bed"}' in capsys.readouterr().out
    assert main(["count", str(alignment), "--exclude", str(drop), "-o", str(drop)]) == 2
    assert drop.read_text() == BED


def test_a_real_file_is_split_without_loss(real_data, tmp_path):
    (tmp_path / "bed").write_text("".join(f"20\t{i}\t{i + 77}\n" for i in range(0, 10**7, 200)))
    path = real_data / "derived/human_chr20_10Mb_Alu8.lastz.align.gz"
    sources = [Source(path, "a"), Source(tmp_path / "bed", "b")]
    kept, rest = (count(sources, Options(pool=True, **{r: "b"})) for r in ("regions", "exclude"))
    assert np.array_equal(kept.table + rest.table, count(sources[:1], Options(pool=True)).table)
    assert kept.input.sites / (kept.input.sites + rest.input.sites) == pytest.approx(
        0.385, abs=0.005
    )
