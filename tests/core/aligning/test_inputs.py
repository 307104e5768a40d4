import gzip
import io
import re
import zipfile
from functools import cache

import numpy as np
import pytest

import dinucfit
from dinucfit.cli import main
from dinucfit.core.records.alignment import other_strand
from dinucfit.core.simulation.aging import random_sequence, to_letters
from scripts.verification.aligning import true_alignments
from tests.core.formats.test_reference import two_bit
from tests.running_service import running_service

RNG = np.random.default_rng(0)
MASTERS = {"Big": random_sequence(300, RNG), "Small": random_sequence(200, RNG)}


def fasta(rows):
    return "".join(f">{name}\n{row}\n" for name, row in rows)


def letters(codes):
    return to_letters(codes).decode()


def simulated_genome():
    """The sequence, and each copy's start, end, strand and family."""
    genome, repeats = "", []
    for family, number in (("Big", 60), ("Small", 20)):
        for _, row in true_alignments(MASTERS[family], number, 1, RNG):
            genome += letters(random_sequence(40, RNG))
            copy, strand = row.replace(b"-", b""), "+-"[len(repeats) % 3 == 1]
            repeats.append((len(genome), len(genome) + len(copy), strand, family))
            genome += (other_strand(copy) if strand == "-" else copy).decode().lower()
    return genome, repeats


GENOME, REPEATS = simulated_genome()
ROWS = {
    "out": "  999 9.9 0.0 1.0 chr1 {one} {end} ({left}) {mark} {family} SINE/Alu 1 99 (0) 1",
    "rmsk": "585\t999\t99\t0\t9\tchr1\t{start}\t{end}\t-{left}\t{strand}\t{family}\tSINE\tAlu\t1\t9\t0\t1",  # noqa: E501
    "gff": 'chr1\tRM\tsimilarity\t{one}\t{end}\t9.9\t{strand}\t.\tTarget "Motif:{family}" 1 99',
    "gff3": "chr1\tEDTA\trepeat_region\t{one}\t{end}\t9\t{strand}\t.\tID=te{one};Name={family}",
    "bed": "chr1\t{start}\t{end}\t{family}#SINE/Alu\t0\t{strand}",
    "bed3": "chr1\t{start}\t{end}",
}


def table(kind, repeats=REPEATS):
    lines = ["   SW   perc perc perc  query", "score   div. del. ins.", ""] * (kind == "out")
    for start, end, strand, family in repeats:
        more = {"one": start + 1, "left": len(GENOME) - end, "mark": strand.replace("-", "C")}
        lines.append(ROWS[kind].format(start=start, end=end, strand=strand, family=family, **more))
    return "\n".join(lines) + "\n"


LIBRARY = fasta((f"{name}#SINE/Alu", letters(codes)) for name, codes in MASTERS.items())
BIG = fasta([("Big", letters(MASTERS["Big"]))])
COPIES = fasta((f"c{start}", GENOME[start:end]) for start, end, *_ in REPEATS)
FILES = {"t": table("out"), "g": fasta([("chr1", GENOME)]), "l": LIBRARY}
QUICK = {"bootstrap": 0, "max_processes": 0}


def analyze(files, **options):
    streams = []
    for name, content in files.items():
        streams.append(io.BytesIO(content.encode() if isinstance(content, str) else content))
        streams[-1].name = name
    return dinucfit.analyze(streams, **QUICK | options)


@cache
def usual():
    return analyze(FILES)


def roles(result):
    return {file["name"]: file["role"] for file in result["input"]["files"]}


def warnings(result):
    return {each["code"]: each["message"] for each in result["warnings"]}


def test_the_result_states_the_roles_and_accounts_for_every_base():
    result, read = usual(), usual()["input"]
    assert roles(result) == {"t": "annotation", "l": "library", "g": "reference"}
    assert (result["options"]["library"], result["options"]["reference"]) == ("l", "g")
    assert [(each["name"], each["copies"]) for each in read["families"]] == [
        ("Big", 60),
        ("Small", 20),
    ]
    assert read["sites"] + sum(read["dropped"].values()) == read["columns"]
    # Only deletions add columns to the bases.
    assert 0 <= read["columns"] - sum(b - a for a, b, *_ in REPEATS) <= read["dropped"]["gap"] * 2


@pytest.mark.parametrize("kind", ROWS)
@pytest.mark.parametrize("genome", [fasta([("1", GENOME)]), two_bit({"chr1": GENOME})], ids="f2")
def test_every_table_gives_the_same_counts(kind, genome):
    result = analyze({"l": LIBRARY, "g": genome, "t": table(kind)})
    assert result["counts"] == usual()["counts"]
    assert "regions_assumed" not in warnings(result)


@pytest.mark.parametrize(
    ("files", "options"),
    [
        ({"a": COPIES, "b": LIBRARY}, {}),
        ({"a": BIG, "b": COPIES}, {}),
        ({"a": COPIES + BIG.replace("Big", "consensus")}, {}),
        ({"a": BIG, "b": re.sub(">.*", ">Big", COPIES)}, {}),
        ({"a": COPIES.replace(">", ">Big#SINE/Alu::"), "b": LIBRARY}, {}),
        (FILES | {"l": LIBRARY.replace("#SINE/Alu", "")}, {}),
        (FILES, {"best_hits": True}),
        ({"a": BIG + COPIES}, {"ancestor": "Big"}),
        ({"a": COPIES, "b": LIBRARY.replace("#SINE/Alu", "")}, {"library": "b"}),
        ({"a": COPIES, "b": LIBRARY.replace(">", ">DF000000001.4 ").replace("#SINE/Alu", "")}, {}),
        ({"a": COPIES.replace("ac", "a-c"), "b": BIG}, {"pairing": "unaligned"}),
        (FILES | {"g": fasta([("other_name", GENOME)])}, {}),
        (FILES | {"t": table("out").split("\n", 3)[3]}, {}),
        (FILES | {"t": table("out", REPEATS[:30]), "u": table("rmsk", REPEATS[30:])}, {}),
        (FILES | {"l": LIBRARY.replace("Big", "BIG_3end")}, {}),
    ],
)
def test_other_ways_to_give_the_same_copies(files, options):
    assert analyze(files, **options)["counts"] == usual()["counts"]


def test_the_genome_beside_a_table_gives_the_landscape_its_size():
    with_bare_sequence = FILES | {"g": fasta([("chr1", GENOME), ("chr2", "ACGTN" * 100)])}
    genome = analyze(with_bare_sequence, method="robust")["input"]["genome"]
    assert genome == {"bases": len(GENOME) + 500, "sequences": 2, "is_whole": True}


def test_all_files_in_one_archive():
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, text in FILES.items():
            archive.writestr(name, text)
    assert analyze({"all.zip": packed.getvalue()})["counts"] == usual()["counts"]


def test_regions_lie_on_the_genome_for_tables_and_for_copies_named_by_place():
    region = {"r": "chr1\t1000\t5555\tsome\n"}
    expected = analyze(FILES | region)
    assert 3000 < expected["input"]["sites"] < 4000
    both = analyze(FILES | {"t": table("bed")} | region, regions="r")
    assert roles(both) == {"t": "annotation", "l": "library", "g": "reference", "r": "regions"}
    placed = fasta(
        (
            f"chr1:{a}-{b}(-)" if a % 2 else f"hg38:chr1:{b}-{a + 1}",
            other_strand(GENOME[a:b].encode()).decode(),
        )
        if strand == "-"
        else (f"chr1:{a + 1}-{b}", GENOME[a:b])
        for a, b, strand, _ in REPEATS
    )
    named = analyze({"c": placed, "l": LIBRARY} | region)
    assert both["counts"] == named["counts"] == expected["counts"]


def test_groups_by_window_and_by_file():
    def sites(files, **options):
        return [row["sites"] for row in analyze(files, min_sites=100, **options)["groups"]]

    windows = sites(FILES, window="5000")
    assert len(windows) == REPEATS[59][1] // 5000 + 1
    assert sum(windows) == usual()["input"]["sites"]
    tables = {"t": table("out", REPEATS[:20]), "u": table("out", REPEATS[20:])}
    alone = [analyze(FILES | {"t": each})["input"]["sites"] for each in tables.values()]
    assert sorted(sites(FILES | tables, by="file", family="Big")) == sorted(alone)
    assert "duplicate_file" in warnings(analyze({"a": COPIES, "b": COPIES, "l": LIBRARY}))


def test_what_cannot_be_aligned_is_counted_and_warned_of():
    odd = [(0, 30, "+", "(CA)n"), (0, 35, "+", "Lost"), *[(0, 40, "+", "Big")] * 12]
    elsewhere = table("bed", [(5, 25, "+", "Big")]).replace("chr1", "chr9")
    result = analyze(FILES | {"t": table("bed", REPEATS + odd) + elsewhere})
    dropped, notices = result["input"]["dropped"], warnings(result)
    assert [dropped[k] for k in ("simple_repeat", "no_consensus", "no_sequence")] == [30, 35, 20]
    assert dropped["unaligned"] == usual()["input"]["dropped"]["unaligned"] + 12 * 40
    assert result["input"]["records"] == 80 + 15
    assert "(Lost)" in notices["families_missing"]
    assert "(chr9) are not among those of g (chr1)" in notices["sequences_missing"]
    assert "80 of 92 copies align" in notices["copies_not_aligned"]


def test_old_copies_are_warned_of():
    pairs = true_alignments(MASTERS["Big"], 40, 5, np.random.default_rng(1))
    old = fasta((f"c{n}", row.replace(b"-", b"").decode()) for n, (_, row) in enumerate(pairs))
    assert "Big" in warnings(analyze({"c": old, "b": BIG}))["alignment_bias"]


SHIFTED = fasta([("chr1", GENOME[::-1] + "ACGT")])
ALIGNED = [letters(MASTERS["Big"])] * 5
JUNK = fasta((f"j{n}", letters(random_sequence(200 + n, RNG))) for n in range(9))


@pytest.mark.parametrize(
    ("files", "options", "code", "words"),
    [
        ({"t": FILES["t"]}, {}, "wrong_file", "Add the genome .* and the library"),
        ({"t": FILES["t"], "g": FILES["g"]}, {}, "missing_file", "Add the library"),
        ({"t": table("bed"), "g": FILES["g"]}, {}, "missing_file", "Add the library"),
        ({"t": FILES["t"], "l": LIBRARY}, {}, "missing_file", "Add the genome"),
        ({"g": two_bit({"1": GENOME}), "l": LIBRARY}, {}, "missing_file", "Add the table"),
        ({"l": LIBRARY + LIBRARY.replace("#", "2#")}, {}, "unaligned", "Add the copies"),
        (FILES, {"library": "x"}, "missing_file", "no file named 'x'"),
        (FILES | {"h": SHIFTED}, {}, "unclear_role", "g, h"),
        ({"consensus_copies": COPIES, "b": BIG}, {}, "unclear_role", "Name the consensus"),
        ({"a": COPIES, "b": JUNK}, {}, "unclear_role", "Name the consensus"),
        (FILES | {"g": fasta([("a", GENOME), ("b", "A")])}, {}, "unmatched_names", "chr1.*a, b"),
        (
            FILES | {"g": fasta([("chr1", GENOME[:9000])])},
            {},
            "wrong_reference",
            r"line \d+: A repeat ends at chr1:9,\d+, but in g chr1 has 9,000 bases.*assembly",
        ),
        (FILES | {"g": SHIFTED}, {}, "wrong_reference", f"0 of 80.*{len(GENOME) + 4:,} bases"),
        (FILES | {"l": ">X#LINE\nACGT\n"}, {}, "unmatched_names", r"Big, Small\) is in l \(X\)"),
        (FILES | {"l": LIBRARY + ">Big#DNA\nACGT\n"}, {}, "malformed", "named Big"),
        (FILES | {"t": FILES["t"][:-30]}, {}, "malformed", "line 83.*cut off"),
        (FILES, {"ancestor": "Big"}, "option_not_applicable", "set family"),
        ({"a": JUNK}, {}, "unaligned", "too few are alike"),
        ({"a": JUNK, "b": LIBRARY}, {}, "no_alignments", "0 of 9"),
        ({"a": "@read\nACGT\n+\nIIII\n", "b": BIG}, {"library": "b"}, "wrong_file", "FASTQ"),
        # Damaged alignments are not aligned anew.
        ({"a": COPIES.replace("ac", "a-c")}, {}, "unaligned", "set pairing to unaligned"),
        ({"a": COPIES.replace("ac", "a-c"), "b": BIG}, {"library": "b"}, "unaligned", "gaps"),
        ({"a": fasta(enumerate([*ALIGNED, ALIGNED[0][60:], *ALIGNED]))}, {}, "unaligned", "whole"),
        ({"b": BIG, "a": fasta(enumerate(ALIGNED))[:-9]}, {}, "unaligned", "cut off"),
    ],
)
def test_bad_input_says_what_to_do(files, options, code, words):
    with pytest.raises(dinucfit.InputError, match=words) as caught:
        analyze(files, **options)
    assert caught.value.code == code


@pytest.mark.slow
def test_the_downloads_repeat_the_analysis(tmp_path):
    (tmp_path / "copies.fa").write_text(COPIES)
    out = tmp_path / "out"
    alone = analyze({"c": COPIES}, method="robust", positions="10-250")
    assert "derived_consensus" in warnings(alone)
    assert "60 of 80" in warnings(alone)["copies_not_aligned"]
    assert main(["analyze", str(tmp_path / "copies.fa"), "--bootstrap=0", "--out", str(out)]) == 0
    assert letters(MASTERS["Big"]) in (out / "built-consensus.fa").read_text()
    again = (["alignments.align.gz"], ["counts.tsv"], ["built-consensus.fa", "../copies.fa"])
    for names in again:
        result = dinucfit.analyze([out / name for name in names], positions="10-250", **QUICK)
        assert result["counts"] == analyze({"c": COPIES}, positions="10-250")["counts"]
        assert "coordinates_disagree" not in warnings(result)


@pytest.mark.slow
def test_the_service_aligns_and_serves_the_alignments(tmp_path):
    # Enough copies for several items of the map.
    many = "".join(COPIES.replace(">c", f">r{n}_") for n in range(50)).encode()
    with running_service(tmp_path) as service:
        job = service.submit(("c", many), ("l", LIBRARY.encode()), **QUICK)
        counts = service.result(job)["counts"]
        link = service.get(job)["links"]["self"] + "/downloads/alignments.align.gz"
        text = gzip.decompress(service.http.get(link).raise_for_status().content)
    assert counts == {word: [50 * n for n in row] for word, row in usual()["counts"].items()}
    assert analyze({"a": text})["counts"] == counts


@pytest.mark.slow
def test_real_tables_and_copies(real_data):
    def run(*names, **options):
        return dinucfit.analyze([real_data / name for name in names], **QUICK | options)

    library, alu8 = "genomic/alu_library.fa", "derived/human_chr20_10Mb_Alu8"
    genome = "genomic/GRCh37_chr20_first10Mb.fa.gz"
    ours, theirs = (
        {each["name"]: each["cpg_rate"]["estimate"] for each in result["family_fits"]}
        for result in (
            run(f"{alu8}.out.gz", genome, library, all_families=True),
            run(f"{alu8}.lastz.align.gz", all_families=True),
        )
    )
    assert len(ours) == 8
    assert ours == pytest.approx(theirs, rel=0.03)

    read = run("repeatmasker/human_hum-1_table.out", "genomic/human_hum-1.fa.gz", library)["input"]
    assert "105 of 105 copies align" in read["files"][0]["reading"]

    copies = "genomic/human_AluSz_copies.fa.gz"
    known, alone = (run(*names, include="CG>CA") for names in ((copies, library), (copies,)))
    assert known["input"]["family"] == "AluSz"
    rates = [result["models"][-1]["rates"][-1]["estimate"] for result in (known, alone)]
    assert rates[1] == pytest.approx(rates[0], rel=0.02)
