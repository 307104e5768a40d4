"""SAM, BAM and PAF, written here from known rows."""

import gzip
import itertools
import re
import socket
from pathlib import Path

import numpy as np
import pysam
import pytest

from dinucfit.core.errors import InputError
from dinucfit.core.io import streams
from tests.alignment_files import (
    GENOME_LENGTH,
    Copy,
    as_maf,
    codes_of,
    count_texts,
    dropped_of,
    entries_of,
    mutated,
    plain_count,
    random_row,
    tarred,
)
from tests.core.formats.test_vcf import FASTA, as_bcf, vcf_of

RNG = np.random.default_rng(5)
TARGET = random_row(RNG, 100) + "N" + random_row(RNG, 99)
REFERENCE = f">anc\n{TARGET[:50].lower()}{TARGET[50:]}\n"
HEADER = "@HD\tVN:1.6\n@SQ\tSN:anc\tLN:200\n"


def random_copy(number):
    start, end = RNG.integers(60), RNG.integers(140, 201)
    ancestor, daughter = TARGET[start:end], mutated(RNG, TARGET[start:end], 0.15, "ACGTACGTN--")
    ancestor, daughter = f"{ancestor[:30]}--{ancestor[30:]}", f"{daughter[:30]}GA{daughter[30:]}"
    return Copy(ancestor, daughter, "anc", int(start) + 1, 8, number % 2 == 1, 500, f"chr{number}")


COPIES = [random_copy(number) for number in range(12)]


def runs(copy):
    def kind(pair):
        return "I" if pair[0] == "-" else "D" if pair[1] == "-" else "=X"[pair[0] != pair[1]]

    for edit, pairs in itertools.groupby(zip(copy.ancestor, copy.daughter, strict=True), kind):
        yield edit, *map("".join, zip(*pairs, strict=True))


def tag(copy, kind):
    cs, md, matches = "", "", 0
    for edit, above, below in runs(copy):
        changes = "".join(f"*{a}{b}" for a, b in zip(above, below, strict=True))
        same = f"={above}" if kind == "long" else f":{len(above)}"
        cs += (
            same
            if edit == "="
            else {"X": changes, "I": f"+{below}", "D": f"-{above}"}[edit].lower()
        )
        matches += len(above) * (edit == "=")
        if edit in "XD":
            md, matches = f"{md}{matches}{'0'.join(above) if edit == 'X' else '^' + above}", 0
    return {"none": "NM:i:3", "MD": f"MD:Z:{md}{matches}"}.get(kind, f"cs:Z:{cs}")


def sam_line(copy, kind="MD", flags=0, exact=False):
    """Seven bases of the query come before the copy, and three after it."""
    cigar = "".join(f"{len(a)}{'M' if e in '=X' and not exact else e}" for e, a, _ in runs(copy))
    bases = copy.daughter.replace("-", "")
    cigar, bases = (
        (f"3S{cigar}7H", f"TTT{bases}") if copy.minus else (f"5H2S{cigar}3H", f"GG{bases}")
    )
    place = f"{copy.chromosome}\t{flags | 16 * copy.minus}\tanc\t{copy.start}\t60"
    return f"{place}\t{cigar}\t*\t0\t0\t{bases}\t*\t{tag(copy, kind)}\tAS:i:{copy.score}\n"


def as_sam(kind="MD", copies=COPIES, **more):
    return HEADER + "".join(sam_line(copy, kind, **more) for copy in copies)


def as_paf(kind="long", copies=COPIES, role="P"):
    return "".join(
        f"{c.chromosome}\t{GENOME_LENGTH}\t7\t{c.locus_end}\t{'+-'[c.minus]}\tanc\t200"
        f"\t{c.start - 1}\t{c.end}\t90\t{len(c.ancestor)}\t60\ttp:A:{role}\t{tag(c, kind)}\n"
        for c in copies
    )


def as_bam(folder, text):
    (folder / "own.sam").write_text(text)
    with (
        pysam.AlignmentFile(folder / "own.sam") as source,
        pysam.AlignmentFile(folder / "own.bam", "wb", template=source) as bam,
    ):
        for record in source:
            bam.write(record)
    return (folder / "own.bam").read_bytes()


def with_cigar_in_tag(line):
    """As minimap2 -L writes a record of over 65,535 operations."""
    fields = line.strip().split("\t")
    edits = [(int(size), edit) for size, edit in re.findall(r"(\d+)(\D)", fields[5])]
    fields[5] = f"{len(fields[9])}S{sum(size for size, edit in edits if edit in 'MD')}N"
    numbers = ",".join(str(16 * size + "MIDNSH".index(edit)) for size, edit in edits)
    return "\t".join([*fields, f"CG:B:I,{numbers}\n"])


def test_a_long_cigar_is_read_from_its_tag(tmp_path):
    text = HEADER + "".join(with_cigar_in_tag(sam_line(copy, "none")) for copy in COPIES)
    for file in (text, as_bam(tmp_path, text)):
        assert np.array_equal(count_texts(tmp_path, file, REFERENCE).table, plain_count(COPIES)[0])
    with pytest.raises(InputError, match="line 3: The CG tag is damaged"):
        count_texts(tmp_path, text.replace("CG:B:I,", "CG:B:I,31,"), REFERENCE)


@pytest.mark.parametrize("with_reference", [False, True])
@pytest.mark.parametrize("kind", ["MD", "long", "short", "none"])
@pytest.mark.parametrize("name", ["sam", "bam", "paf"])
def test_tags_or_the_reference_give_the_true_rows(tmp_path, name, kind, with_reference):
    text = as_paf(kind) if name == "paf" else as_sam(kind, exact=with_reference)
    files = [as_bam(tmp_path, text) if name == "bam" else text, *[REFERENCE] * with_reference]
    if name == "paf" and kind in ("MD", "none"):
        with pytest.raises(InputError, match="--cs=long"):
            count_texts(tmp_path, *files)
    elif not with_reference and (kind == "none" or (name, kind) == ("paf", "short")):
        with pytest.raises(InputError, match="Add the genome"):
            count_texts(tmp_path, *files)
    else:
        counts, (table, dropped, profile) = count_texts(tmp_path, *files), plain_count(COPIES)
        assert np.array_equal(counts.table, table)
        assert (dropped_of(counts), entries_of(counts.profile)) == (dropped, profile)
        assert (counts.input.files[0].format, counts.warnings) == (name, [])


@pytest.mark.parametrize(
    "options", [{"regions": "own.bed"}, {"ancestor": "query", "positions": "20-60"}]
)
def test_queries_have_their_own_coordinates_on_both_strands(tmp_path, options):
    bed = [("own.bed", "".join(f"chr{n}\t20\t70\n" for n in range(12)))] * ("regions" in options)
    expected = count_texts(tmp_path, as_maf(COPIES), *bed, **options).table
    for text in (as_sam(), as_paf(), as_sam().removeprefix(HEADER)):
        assert np.array_equal(count_texts(tmp_path, text, *bed, **options).table, expected)


def test_a_bam_is_read_a_few_records_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "CHUNK_BYTES", 64)
    counts = count_texts(
        tmp_path, as_bam(tmp_path, as_sam()), REFERENCE, method="robust", best_hits=True
    )
    assert np.array_equal(counts.table, plain_count(COPIES)[0])
    assert len(counts.copies.records) == len(COPIES)


def test_files_in_an_archive_share_its_reference(tmp_path):
    bam = as_bam(tmp_path, as_sam("none", COPIES[:5]))
    files = {"a": bam, "genome": REFERENCE.encode(), "b": as_paf("short", COPIES[5:9]).encode()}
    counts = count_texts(tmp_path, tarred(files), as_sam("none", COPIES[9:]))
    assert np.array_equal(counts.table, plain_count(COPIES)[0])


def test_a_mark_in_seq_is_the_base_of_the_reference(tmp_path):
    line = f"q\t0\tanc\t1\t60\t6M\t*\t0\t0\t===N==\t*\tMD:Z:3{TARGET[3]}2\n"
    expected = plain_count([Copy(TARGET[:6], f"{TARGET[:3]}N{TARGET[4:6]}")])[0]
    assert np.array_equal(count_texts(tmp_path, line, REFERENCE).table, expected)


def test_only_primary_records_count_unless_supplementary_is_set(tmp_path):
    first, second, third = COPIES[:3]
    unmapped = "u\t4\t*\t0\t0\t*\t*\t0\t0\tACGTA\t*\n"
    text = as_sam(copies=[first]) + sam_line(second, flags=2048) + sam_line(third, flags=256)
    counts = count_texts(tmp_path, text + unmapped)
    assert np.array_equal(counts.table, plain_count([first])[0])
    assert counts.input.dropped.not_primary == len(second.ancestor) + len(third.ancestor)
    assert (counts.input.dropped.unaligned, counts.input.records) == (5, 4)
    both = count_texts(tmp_path, text, **counts.warnings[0].remedy)
    paf = count_texts(tmp_path, as_paf(copies=[first, second]) + as_paf(copies=[third], role="S"))
    for each in (both, paf):
        assert np.array_equal(each.table, plain_count([first, second])[0])
        assert (each.input.dropped.not_primary, each.warnings) == (len(third.ancestor), [])


def test_letter_case_is_that_of_the_reference(tmp_path):
    counts = count_texts(tmp_path, as_sam(), REFERENCE, soft_masked="only", coordinates="ancestor")
    assert np.array_equal(counts.table, count_texts(tmp_path, as_sam(), positions="1-50").table)
    with pytest.raises(InputError, match="letter case"):
        count_texts(tmp_path, as_sam(), REFERENCE, soft_masked="drop")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (as_sam(flags=1), "in pairs"),
        ("r\t0\tanc\t1\t60\t4M\t*\t0\t0\tACGT\tII#F\n", "qualities"),
        (as_paf().replace("chr0", "A00296:43:HCLHLDSXX:1:1101:1199:1031"), "name of one"),
        (as_paf().replace("chr0", "m64011_190830_220126/1/ccs"), "name of one"),
        (as_sam().replace("chr3", "0a1b2c3d-1111-2222-3333-444455556666"), "name of one"),
    ],
    ids=range(5),
)
def test_reads_are_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=f"{words}.*count as substitutions") as caught:
        count_texts(tmp_path, text)
    assert caught.value.code == "raw_reads"


def test_a_genome_that_is_covered_many_times_gets_a_warning(tmp_path):
    size, row = 120_000, "ACGT" * 30_000
    lines = (
        f"q{n}\t{size}\t0\t{size}\t+\tanc\t{size}\t0\t{size}\t9\t9\t60\tcs:Z:={row}\n"
        for n in range(4)
    )
    assert codes_of(count_texts(tmp_path, "".join(lines))) == ["deep_coverage"]


@pytest.mark.parametrize(
    ("target", "words"),
    [
        (TARGET + "A", "anc has 200 bases, but in file1 it has 201"),
        (TARGET[:80] + "AC"[TARGET[80] == "A"] + TARGET[81:], f"anc:81 is {TARGET[80]}, but in"),
    ],
    ids=["length", "base"],
)
def test_another_assembly_is_refused(tmp_path, target, words):
    for text in (as_sam(), as_paf()):
        with pytest.raises(InputError, match=words):
            count_texts(tmp_path, text, f">anc\n{target}\n")


@pytest.mark.parametrize(
    ("edits", "words"),
    [
        ("5M\t*\t0\t0\tACGT\t*\tMD:Z:5\n", "SEQ has 4 bases"),
        ("4M\t*\t0\t0\tACGT\t*\tMD:Z:5\n", "MD tag does not fit"),
        ("4M\t*\t0\t0\tACGT\t*\tcs:Z::3\n", "does not fit its coordinates"),
        ("2M9N2M\t*\t0\t0\tACGT\t*\n", "spliced"),
        ("4Q\t*\t0\t0\tACGT\t*\n", "no CIGAR"),
        ("400M\t*\t0\t0\t*\t*\n", "no stretch of anc"),
        ("4M\t*\t0\t0\tAC", "cut off"),
    ],
)
def test_malformed_records_are_refused_with_their_line(tmp_path, edits, words):
    with pytest.raises(InputError, match=words) as caught:
        count_texts(tmp_path, f"{HEADER}q\t0\tanc\t1\t60\t{edits}")
    assert caught.value.line == 3


def test_a_bam_that_ends_in_a_record_is_refused(tmp_path):
    with pytest.raises(InputError, match="cut off"):
        count_texts(tmp_path, gzip.decompress(as_bam(tmp_path, as_sam()))[:-9])


def test_htslib_opens_nothing_that_a_file_names(tmp_path, monkeypatch):
    opened = []
    for name in ("AlignmentFile", "VariantFile"):
        real = getattr(pysam, name)

        def spy(path, *more, real=real, **named):
            if isinstance(path, str):
                opened.append([each.name for each in Path(path).parent.iterdir()])
            return real(path, *more, **named)

        monkeypatch.setattr(pysam, name, spy)
    (tmp_path / "named.fa").write_text(REFERENCE)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        monkeypatch.setenv("REF_PATH", f"{url}/%s")
        for place in (f"{url}/named.fa", tmp_path / "named.fa"):
            text = as_sam("none").replace("LN:200", f"LN:200\tM5:{'0' * 32}\tUR:{place}")
            variants = vcf_of("chr1 5 . A G . . .").replace("#CH", f"##reference={place}\n#CH")
            name = f"own##idx##{place}"
            for data in (text, as_bam(tmp_path, text), variants, as_bcf(tmp_path, variants)):
                with pytest.raises(InputError, match="Add the genome"):
                    count_texts(tmp_path, (name, data))
            assert count_texts(tmp_path, (name, data), FASTA).input.variants.changes == 1
            with pytest.raises(InputError, match="samtools view -b"):
                count_texts(tmp_path, b"CRAM\3\0" + bytes(20) + text.encode(), format="bam")
            with pytest.raises(InputError, match="not BAM"):
                count_texts(tmp_path, f'{{"htsget":{{"urls":[{{"url":"{url}"}}]}}}}', format="bam")
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
    assert opened == [["records"]] * 4
