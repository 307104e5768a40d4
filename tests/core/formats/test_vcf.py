from collections import Counter

import numpy as np
import pysam
import pytest

from dinucfit.core.counting import count
from dinucfit.core.errors import InputError
from dinucfit.core.formats import vcf
from dinucfit.core.io import streams
from dinucfit.core.options import Options
from dinucfit.core.records import variants
from tests.alignment_files import (
    Copy,
    as_fasta,
    codes_of,
    count_texts,
    plain_sites,
    random_row,
    sources_of,
)

RNG = np.random.default_rng(2)
GENOME = {
    "chr1": "GGTTACGTAC" + random_row(RNG, 190) + "NN" + random_row(RNG, 198).lower(),
    "chr2": random_row(RNG, 300),
}
FASTA = as_fasta(GENOME.items())
HEADER = """##fileformat=VCFv4.2
##contig=<ID=chr1,length=400>
##contig=<ID=chr2,length=300>
##INFO=<ID=AA,Number=1,Type=String,Description="Ancestral allele">
##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">
#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO
"""


def vcf_of(*lines):
    return HEADER + "".join(line.replace(" ", "\t") + "\n" for line in lines)


def as_bcf(folder, text):
    (folder / "own.vcf").write_text(text)
    with (
        pysam.VariantFile(folder / "own.vcf") as source,
        pysam.VariantFile(folder / "own.bcf", "wb", header=source.header) as bcf,
    ):
        for record in source:
            bcf.write(record)
    return (folder / "own.bcf").read_bytes()


def random_sites():
    """The reference's allele first, and the ancestral one or None."""
    for name, row in GENOME.items():
        for at, base in enumerate(row.upper()):
            if base != "N" and (RNG.random() < 0.3 or at in (0, 1, len(row) - 1)):
                others = RNG.permutation([b for b in "ACGT" if b != base])
                alleles = [base, *others[: RNG.choice([1, 1, 2, 3])]]
                yield name, at, alleles, RNG.choice(alleles) if RNG.random() < 0.5 else None


SITES = list(random_sites())
LINES = [
    f"{name} {at + 1} . {alleles[0]} {','.join(alleles[1:])} . PASS {f'AA={old}' if old else '.'}"
    for name, at, alleles, old in SITES
]


def true_table(wanted=lambda name, at: True):
    """Each site counts once for each of its derived alleles, or once as unchanged."""
    rows, derived = {name: list(row.upper()) for name, row in GENOME.items()}, {}
    for name, at, alleles, old in SITES:
        rows[name][at] = old or alleles[0]
        derived[name, at] = set(alleles) - {rows[name][at]}
    table = np.zeros((1088, 4), np.int64)
    for name, row in rows.items():
        for position, cell in plain_sites(Copy("".join(row), "".join(row))):
            if not isinstance(cell, str) and wanted(name, position - 1):
                for base in derived.get((name, position - 1), row[position - 1]):
                    table[cell // 4, "ACGT".index(base)] += 1
    return table


@pytest.mark.parametrize("size", [5, 37, 1 << 20])
def test_each_derived_allele_counts_once_in_its_ancestral_context(tmp_path, monkeypatch, size):
    monkeypatch.setattr(streams, "CHUNK_BYTES", size)
    monkeypatch.setattr(variants, "_PAGE_BITS", 6)
    split = [
        " ".join([*fields[:4], allele, *fields[5:]])
        for fields in map(str.split, LINES)
        for allele in fields[4].split(",")
    ]
    shuffled = list(np.random.default_rng(1).permutation(split))
    files = [vcf_of(*shuffled[:200]), as_bcf(tmp_path, vcf_of(*shuffled[150:])), FASTA]
    for given, duplicates in (([FASTA, vcf_of(*LINES)], 0), (files, 50)):
        counts = count_texts(tmp_path, *given)
        assert np.array_equal(counts.table, true_table())
        read, account = counts.input, counts.input.variants
        assert (account.duplicate, account.changes + account.outside_sites) == (
            duplicates,
            len(split),
        )
        assert read.sites + sum(dict(read.dropped).values()) == read.columns
        assert (codes_of(counts), counts.profile) == (["variant_rates"], None)
    assert [file.format for file in read.files] == ["vcf", "bcf", "fasta"]


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ({"regions": "own.bed"}, lambda name, at: name == "chr1" and 20 <= at < 250),
        ({"exclude": "own.bed"}, lambda name, at: name == "chr2" or not 20 <= at < 250),
        ({"soft_masked": "only"}, lambda name, at: name == "chr1" and at > 201),
        ({"family": "chr2", "positions": "5-90"}, lambda name, at: name == "chr2" and 4 <= at < 90),
    ],
)
def test_sites_are_chosen_by_place(tmp_path, options, wanted):
    bed = [("own.bed", "1\t20\t250\n")] * ("own.bed" in options.values())
    counts = count_texts(tmp_path, vcf_of(*LINES), FASTA, *bed, **options)
    assert np.array_equal(counts.table, true_table(wanted))


def test_windows_have_their_own_variants(tmp_path):
    grouped = count_texts(tmp_path, vcf_of(*LINES), FASTA, by="window", window="250").grouped
    places = [(each.sequence, each.start, each.end) for each in grouped.groups]
    # The last base of chr1 has several alleles, so it is a record of its own, without a site.
    assert places == [("chr1", 0, 250), ("chr1", 250, 399), ("chr2", 0, 250), ("chr2", 250, 300)]
    for sites, (own, start, end) in zip(grouped.sites, places, strict=True):
        wanted = {(own, at) for at in range(start, end)}
        assert sites == true_table(lambda *site, wanted=wanted: site in wanted).sum()


def test_skipped_variants_are_in_the_account(tmp_path):
    text = vcf_of(
        "chr1 2 . G A,C,<NON_REF> . . AC=1,0,0",
        "chr1 3 . TT T,CT,GG,* . PASS .",
        "chr1 4 . T A,G . . . GT:DP 0/0:1 0|2:1",
        "chr1 5 . A G . LowQual .",
        "chr1 6 . C T . . AA=g|||",
        "chr1 7 . g a . . EAA=C;AA=a|||",
        "chr1 7 . G A . . AA=.",
        "chr1 8 . T <DEL> . . END=20",
        "chr1 9 . A . . . END=20",
        "chr1 201 . A C . . .",
        "chrEBV 5 . A C . . .",
    )
    counts = count_texts(tmp_path, text, FASTA)
    assert dict(counts.input.variants) == {
        **{"unknown_sequence": 1, "not_single_base": 3, "failed_filter": 1, "absent": 2},
        **{"duplicate": 1, "unclear_ancestor": 1, "outside_sites": 1},
        **{"changes": 4, "with_ancestor": 1},
    }
    changes = Counter()
    for row, base in np.argwhere(counts.table):
        changes["ACGT"[row // (16 if row < 1024 else 4) % 4] + "ACGT"[base]] += 1
    assert {change for change in changes if len(set(change)) == 2} == {"GA", "TC", "TG", "AG"}


def test_files_are_groups_with_all_the_sites(tmp_path):
    texts = [("a.vcf", vcf_of(*LINES[::2])), ("b.vcf", vcf_of(*LINES[1::3]))]
    counts = count_texts(tmp_path, *texts, FASTA, by="file")
    alone = [count_texts(tmp_path, text, FASTA) for text in texts]
    assert [group.name for group in counts.grouped.groups] == ["a.vcf", "b.vcf"]
    assert counts.grouped.sites.tolist() == [each.input.sites for each in alone]
    assert np.array_equal(counts.table, alone[0].table + alone[1].table)


@pytest.mark.parametrize(
    ("samples", "changes"),
    [
        *[("GT ./.", 0), ("GT:DP .:1 .|.:1", 0), ("GT 0/. .", 0), ("GT:AD 0/0:1,1", 0)],
        *[("GT ./1", 1), ("GT . 1", 1), ("DP:AU 30:0,0 40:9,9", 1), ("GT", 1)],
    ],
)
def test_a_variant_counts_if_a_genotype_has_it_or_there_are_none(tmp_path, samples, changes):
    text = vcf_of("chr1 3 . T C . . . GT 0/1", f"chr1 5 . A G . . AC=7 {samples}")
    account = count_texts(tmp_path, text, FASTA).input.variants
    assert (account.changes, account.absent) == (1 + changes, 1 - changes)


def test_a_file_without_any_called_genotype_is_told_the_remedy(tmp_path):
    with pytest.raises(InputError, match=r"1 absent.*cut -f1-7"):
        count_texts(tmp_path, vcf_of("chr1 5 . A G . . . GT ./."), FASTA)


PLAIN = [(name, at + 1, *alleles[:2]) for name, at, alleles, _ in SITES]
PLAIN_VCF = vcf_of(*("{} {} . {} {} . . .".format(*each) for each in PLAIN))
VCF_COLUMNS = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT"
MAF_COLUMNS = (
    "#version 2.4\nHugo_Symbol\tChromosome\tStart_Position\tEnd_Position\tReference_Allele"
    "\tTumor_Seq_Allele1\tTumor_Seq_Allele2\tFILTER\n"
)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (VCF_COLUMNS + "\tQUAL\tFILTER\n", "{name}\t{at}\t.\t{old}\t{new}\t9\tPASS"),
        (VCF_COLUMNS + "\n", "{name}\t{at}\t.\t{old}\t{new}"),
        (HEADER, "{name}\t{at}\t.\t{old}\t{new}\t9\tPASS\t"),
        (
            MAF_COLUMNS + "\tchr1\t5\t6\t-\t-\tT\tPASS\nX\tchr1\t5\t5\tA\tA\tG\tgermline\n",
            "TP53\t{name}\t{at}\t{at}\t{old}\t{old}\t{new}\tPASS",
        ),
        (MAF_COLUMNS, "\t{name}\t{at}\t{at}\t{old}\t{new}\t{old}\t"),
        ("Sample\tchrom\tpos_start\tpos_end\tref\talt\n", "s 1\t{name}\t{at}\t{at}\t{old}\t{new}"),
        ('"","chr","pos","ref","mut"\n', '"7","{name}",{at},"{old}","{new}"'),
        ("#CHROM\tPOS\tREF\tALT\n", "{name}\t{at}\t{old}\t{new}"),
        ("Table S1;;;\nAlt;Ref;Position;Chr\n", "{new};{old};{at};{name}"),
        ("", "{name[3]}\t{before}\t{at}\t{old}\t{new}\tchild"),
        ("", "{name} {at} {at} {old} {new}"),
    ],
    ids=range(11),
)
def test_fewer_columns_and_tables_of_mutations_give_the_same_counts(tmp_path, header, row):
    rows = (row.format(name=n, at=at, before=at - 1, old=a, new=b) + "\n" for n, at, a, b in PLAIN)
    counts = count_texts(tmp_path, header + "".join(rows), FASTA)
    assert np.array_equal(counts.table, count_texts(tmp_path, PLAIN_VCF, FASTA).table)


@pytest.mark.parametrize(
    ("row", "words"), [("chr1,five,A,G", "Expected a mutation"), ("chr1,5,C,G", "REF at chr1:5")]
)
def test_an_error_in_a_table_has_its_line(tmp_path, row, words):
    with pytest.raises(InputError, match=f"line 5: {words}"):
        count_texts(tmp_path, f"# calls\nchr,pos,ref,alt\nchr1,3,T,C\n\n{row}\n", FASTA)


def with_letters(letters):
    """The genome, with other letters at some places."""
    return {
        name: "".join(letters.get((name, at), base) for at, base in enumerate(row, 1))
        for name, row in GENOME.items()
    }


@pytest.mark.parametrize("title", ["{}", "ANCESTOR_for_chromosome:GRCh38:{}:1:400:1"])
def test_an_ancestral_genome_polarizes_the_variants(tmp_path, title):
    letters = {(name, at): new.lower() for name, at, _, new in PLAIN[::5]}
    name, at, *alleles = PLAIN[11]
    letters[name, at] = min(set("ACGT") - set(alleles))
    letters |= {PLAIN[21][:2]: ".", PLAIN[31][:2]: "-", PLAIN[41][:2]: "N"}
    ancestor = with_letters(letters)
    fasta = as_fasta((title.format(name[3:]), row) for name, row in ancestor.items())
    counts = count_texts(tmp_path, PLAIN_VCF, fasta)

    polarized = [
        f"{name} {at} . {base} {old if base == new else new} . . ."
        for name, at, old, new in PLAIN
        if (base := ancestor[name][at - 1].upper()) in (old, new)
    ]
    plain = as_fasta((n, row.replace(".", "N").replace("-", "N")) for n, row in ancestor.items())
    assert np.array_equal(counts.table, count_texts(tmp_path, vcf_of(*polarized), plain).table)
    assert counts.input.variants.unclear_ancestor == 1
    assert "ancestral genome" in counts.input.files[0].reading
    assert ("ancestral_genome" in codes_of(counts)) == (title == "{}")


@pytest.mark.parametrize("title", ["{}", "ANCESTOR_for_chromosome:GRCh37:{}:1:400:1"])
@pytest.mark.parametrize("kept", [0, 150])
def test_another_assembly_does_not_pass_for_the_ancestor(tmp_path, title, kept):
    """Its second sequence has an insertion after so many bases."""
    other = GENOME | {"chr2": GENOME["chr2"][:kept] + "A" + GENOME["chr2"][kept:-1]}
    fasta = as_fasta((title.format(name), row) for name, row in other.items())
    with pytest.raises(InputError, match=r"REF at chr2.*They differ at.*another assembly"):
        count_texts(tmp_path, PLAIN_VCF, fasta)


def test_a_sequence_without_variants_counts_only_if_it_could_be_unchanged(tmp_path):
    text = vcf_of(*(line for line in LINES if line.startswith("chr1")))
    counts = count_texts(tmp_path, text, FASTA)
    assert np.array_equal(counts.table, true_table(lambda name, at: name == "chr1"))
    assert (counts.input.dropped.filter, codes_of(counts)[1:]) == (300, ["uncalled_sequences"])
    bed = ("own.bed", "chr1\t0\t400\nchr2\t0\t300\n")
    called = count_texts(tmp_path, text, FASTA, bed, regions="own.bed")
    assert called.input.sites == counts.input.sites + 298
    assert "counted as unchanged" in called.warnings[1].message
    sparse = count_texts(tmp_path, vcf_of("chr1 5 . A G . . ."), FASTA)
    assert (sparse.input.sites, codes_of(sparse)) == (394 + 298, ["variant_rates"])


@pytest.mark.parametrize(
    ("text", "code", "line", "words"),
    [
        (vcf_of("chr1 5 . C G . . ."), "wrong_reference", 7, "chr1:5 is C, but in file1 it is A"),
        (vcf_of("chr1 5 . G A . . ."), "wrong_reference", 7, "chr1:5 is G, but in file1 it is A"),
        (vcf_of("chr1 5 . ACC A . . ."), "wrong_reference", 7, "is ACC, but in file1 it is ACG"),
        (vcf_of("chr1 401 . C G . . ."), "wrong_reference", 7, "from 1 to 400"),
        (vcf_of(*LINES).replace("=400", "=444"), "wrong_reference", 7, "444 bases, but.*400"),
        (vcf_of("NC_1 5 . A G . . ."), "unmatched_names", None, r"\(NC_1\).*\(chr1, chr2\)"),
        (vcf_of("chr1 5 . A G . q10 ."), "no_variants", None, "1 failed filter"),
        (vcf_of("chr1 five . A G . . ."), "malformed", 7, "whole number"),
        (vcf_of("chr1 5 . A G . . .")[:-5], "malformed", 7, "cut off"),
    ],
    ids=range(9),
)
def test_bad_files_are_refused(tmp_path, text, code, line, words):
    with pytest.raises(InputError, match=words) as caught:
        count_texts(tmp_path, text, FASTA)
    assert (caught.value.code, caught.value.line) == (code, line)


def test_what_does_not_go_with_variants_is_refused(tmp_path):
    for options in ({"ancestor": "query"}, {"best_hits": True}, {"supplementary": True}):
        with pytest.raises(InputError) as caught:
            count_texts(tmp_path, vcf_of(*LINES), FASTA, **options)
        assert caught.value.code == "option_not_applicable"
    with pytest.raises(InputError, match="Analyze them apart"):
        count_texts(tmp_path, vcf_of(*LINES), FASTA, "0 a 1 4 b 1 4 + 9\nACGT\nACGT\n")


def test_progress_goes_on_while_the_genome_is_counted(tmp_path):
    # A batch each, and many more than are read ahead, which may all be done by the first report.
    names, shares = [f"scaffold{k}" for k in range(30)], []
    calls = vcf_of(*(f"{name} 1 . A G . PASS ." for name in names))
    sources = sources_of(tmp_path, calls, as_fasta((name, "ACGT" * 100) for name in names))
    count(sources, Options(), progress=lambda _, share: shares.append(share))
    assert shares == sorted(shares)
    assert len({share for share in shares if 0.5 < share < 1}) > 3


def test_an_endless_line_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(vcf, "_LONGEST_LINE", 1000)
    with pytest.raises(InputError, match="bcftools view -G") as caught:
        count_texts(tmp_path, vcf_of(f"chr1 5 . A {'C' * 1000} . . ."), FASTA)
    assert (caught.value.code, caught.value.line) == ("too_large", 7)
