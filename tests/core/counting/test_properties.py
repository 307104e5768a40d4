"""One alignment gives the same counts however it is written, and damage never gives a crash."""

import contextlib
import json
import re
from dataclasses import replace

import numpy as np
import pytest

from dinucfit.core.counting import count
from dinucfit.core.counts import triplet_table
from dinucfit.core.errors import InputError
from dinucfit.core.io import streams
from dinucfit.core.options import Options
from dinucfit.core.sources import Source
from tests import alignment_files as files
from tests.alignment_files import Copy, comparable, count_texts, dropped_of, entries_of, plain_count

LOCATED_WRITERS = {
    "repeatmasker": lambda copies, width: files.as_repeatmasker(copies, width),
    "inverted": lambda copies, width: files.as_repeatmasker(copies, width, inverted=True),
    "axt": lambda copies, _: files.as_axt(copies),
    "maf": lambda copies, _: files.as_maf(copies),
    "maf on the minus strand": lambda copies, _: files.as_maf(copies, inverted=True),
}
PAIR_WRITERS = LOCATED_WRITERS | {"fasta": files.as_fasta_pairs}
SEEDS = [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 30))]


def saved_at_random(text, rng, monkeypatch):
    monkeypatch.setattr(streams, "CHUNK_BYTES", int(rng.choice([13, 61, 257, 1000, 4099, 1 << 20])))
    text = text.replace("\n", rng.choice(["\n", "\r\n", "\r"]))
    data = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]))
    return files.COMPRESSORS[rng.choice(list(files.COMPRESSORS))](data)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("writer", PAIR_WRITERS)
def test_copies_are_counted_by_the_rule_in_every_format(tmp_path, monkeypatch, writer, seed):
    rng = np.random.default_rng([seed, len(writer)])
    copies = files.random_copies(seed)
    if writer == "fasta":
        copies = [replace(copy, start=1) for copy in copies]
    table, dropped, profile = plain_count(copies)
    text = PAIR_WRITERS[writer](copies, int(rng.integers(1, 90)))
    counts = count_texts(tmp_path, saved_at_random(text, rng, monkeypatch))
    assert np.array_equal(counts.table, table)
    assert dropped_of(counts) == dropped
    assert entries_of(counts.profile) == profile
    assert counts.input.records == counts.input.families[0].copies == len(copies)
    assert counts.input.columns == sum(len(copy.ancestor) for copy in copies)
    assert counts.warnings == []


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("writer", files.STACK_WRITERS)
def test_a_master_and_its_copies_are_counted_by_the_rule(tmp_path, monkeypatch, writer, seed):
    rng = np.random.default_rng([seed, len(writer)])
    master = files.mutated(rng, files.random_row(rng, 200), 0.1, "-")
    rows = [master] + [files.mutated(rng, master, noise="ACGTacgtN--") for _ in range(4)]
    table, dropped, profile = plain_count([Copy(master, row) for row in rows[1:]])
    named = [(f"row{i}", row) for i, row in enumerate(rows)]
    text = files.STACK_WRITERS[writer](named, int(rng.integers(20, 250)))
    counts = count_texts(tmp_path, saved_at_random(text, rng, monkeypatch))
    assert np.array_equal(counts.table, table)
    assert dropped_of(counts) == dropped
    assert entries_of(counts.profile) == profile
    assert counts.input.files[0].format == writer
    assert (counts.input.kind, counts.input.rows) == ("alignment", [name for name, _ in named])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "options",
    [
        {"resample": "copy"},
        {"resample": "position", "pool": True},
        {"positions": "30-90", "family": "B"},
        {"best_hits": True},
    ],
    ids=str,
)
def test_no_field_depends_on_chunks_or_compression(tmp_path, monkeypatch, options, seed):
    rng = np.random.default_rng([seed, len(str(options))])
    copies = files.random_copies(seed, 20, ("A#LINE/L1", "B#SINE", "(CA)n#Simple_repeat"))
    copies += [replace(copy, score=1) for copy in copies[:3]]
    text = LOCATED_WRITERS[rng.choice(list(LOCATED_WRITERS))](copies, 50)
    expected = comparable(count_texts(tmp_path, text, **options))
    data = saved_at_random(text, rng, monkeypatch)
    assert comparable(count_texts(tmp_path, data, **options)) == expected


@pytest.mark.parametrize("chunk", [1, 2, 5, 9, 14, 30])
def test_a_long_record_may_be_cut_anywhere(tmp_path, monkeypatch, chunk):
    copy = Copy("---ACGTA------CGTTGCA-ACGNACGTAC--", "---ACGTT------CGTAGCATACGTACGTAC--")
    table, dropped, _ = plain_count([copy])
    monkeypatch.setattr(streams, "CHUNK_BYTES", chunk)
    for text in (files.as_fasta_pairs([copy]), files.as_axt([copy])):
        counts = count_texts(tmp_path, text)
        assert np.array_equal(counts.table, table)
        assert dropped_of(counts) == dropped


@pytest.mark.parametrize("chunk", [3, 11, 40])
def test_positions_hold_across_the_slices_of_a_record(tmp_path, monkeypatch, chunk):
    row = files.random_row(np.random.default_rng(1), 120)
    copies, wanted = [Copy(row, row)] * 2, {*range(5, 31), *range(60, 66)}
    monkeypatch.setattr(streams, "CHUNK_BYTES", chunk)
    counts = count_texts(tmp_path, files.as_axt(copies), positions="5-30,60-65")
    profile = plain_count(copies)[2]
    assert entries_of(counts.profile) == {k: n for k, n in profile.items() if k[0] in wanted}
    assert counts.input.sites == 2 * len(wanted)


@pytest.mark.slow
@pytest.mark.parametrize("writer", ["axt", "maf"])
def test_a_whole_chromosome_may_be_one_record(tmp_path, writer):
    unit, times = Copy("NACGTTGCA-ACGN", "NACGTTGTATACGN"), 5_000_000
    text = LOCATED_WRITERS[writer]([Copy(unit.ancestor * times, unit.daughter * times)], 0)
    counts = count_texts(tmp_path, text)
    table, dropped, _ = plain_count([unit])
    assert np.array_equal(counts.table, times * table)
    assert dropped_of(counts) == {reason: times * n for reason, n in dropped.items()}


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        place, size = rng.integers(len(data) + 1), rng.choice([1, 1, 2, 10, 100, 10**6])
        other = rng.integers(len(data) + 1)
        tokens = [b" ", b"\n", b"-", b"0", b"C ", b"(", b">", b"#", b"9" * 14, b"\xff", b"\0", b"."]
        tokens += [b"a\n", b"s ", b"[", b"*", b"A", b"+", b"\n" + b" " * 30, b")"]
        patch = [b"", tokens[rng.integers(len(tokens))], data[other : other + size]][
            rng.integers(3)
        ]
        data[place : place + size * rng.integers(2)] = patch
    return bytes(data)


@pytest.mark.parametrize("rounds", [40, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("writer", PAIR_WRITERS)
def test_a_damaged_file_gives_counts_that_add_up_or_an_input_error(tmp_path, writer, rounds):
    rng = np.random.default_rng([rounds, len(writer)])
    data = PAIR_WRITERS[writer](files.random_copies(1, 3, length=40), 20).encode()
    choices = [{}, {}, {"best_hits": True}, {"resample": "position"}, {"positions": "5-30"}]
    choices += [{"single_copy": True}, {"resample": "copy"}, {"pool": True}]
    choices += [{"ancestor": "query"}, {"daughter": "hg"}, {"daughter": "hg", "outgroup": "Fam"}]
    choices += [{"format": name} for name in ("repeatmasker", "axt", "maf", "fasta")]
    for _ in range(rounds):
        with contextlib.suppress(InputError):
            counts = count_texts(tmp_path, damaged(data, rng), **rng.choice(choices))
            assert counts.input.sites + sum(dropped_of(counts).values()) == counts.input.columns
            assert counts.trio or counts.table.sum() == counts.input.sites


@pytest.mark.parametrize("rounds", [15, pytest.param(400, marks=pytest.mark.slow)])
@pytest.mark.parametrize("compressor", sorted(files.COMPRESSORS.keys() - {"plain"}))
def test_a_damaged_archive_is_refused_or_read_whole(tmp_path, compressor, rounds):
    rng = np.random.default_rng([rounds, len(compressor)])
    text = files.as_axt(files.random_copies(1, 30))
    data, sites = (
        files.COMPRESSORS[compressor](text.encode()),
        count_texts(tmp_path, text).input.sites,
    )
    for _ in range(rounds):
        with contextlib.suppress(InputError):
            assert count_texts(tmp_path, damaged(data, rng)).input.sites == sites


@pytest.mark.parametrize("writer", ["repeatmasker", "axt", "maf"])
def test_a_file_cut_inside_a_record_is_never_counted_in_silence(tmp_path, writer):
    copies = files.random_copies(4, 3, length=40)
    text, two = (LOCATED_WRITERS[writer](some, 20) for some in (copies, copies[:2]))
    end = len(re.sub(r"(\d?\s*Matrix[^#]*|\s*)\Z", "", text)) - 1
    for cut in range(len(two) + 1, end, 3):
        with contextlib.suppress(InputError):
            counts = count_texts(tmp_path, text[:cut])
            assert "maybe_truncated" in files.codes_of(counts), text[:cut]


def test_the_real_files_match_the_independent_counts(real_data):
    for case in json.loads((real_data / "expected.json").read_text()):
        counts = count([Source(real_data / case["file"], "file")], Options(**case["options"]))
        expected = [row for _, row in sorted(case["counts"].items())]
        assert triplet_table(counts.table).tolist() == expected, case["file"]
        assert counts.input.sites == case["sites"]


def test_every_other_real_file_is_read_or_refused_with_advice(real_data):
    refused = {}
    for path in sorted(real_data.glob("*/*")):
        try:
            assert count([Source(path, path.name)], Options()).input.sites > 0
        except InputError as error:
            refused[path.name.partition(".")[0]] = error.code
    assert refused == {
        "formattest": "protein",
        "human_hum-1_noalignments": "no_alignments",
        "human_hum-1_table": "wrong_file",
        "human_chr20_10Mb_Alu8": "wrong_file",
        "GRCh37_chr20_cM_per_Mb": "wrong_file",
        "GRCh37_chr22_cM_per_Mb": "wrong_file",
        "GRCh37_chr20_first10Mb": "too_few_rows",
        "human_hum-1": "unaligned",
        "alu_library": "unaligned",
        "cactus_SIMULATED_evolverMammals": "names_needed",
        "epo_human_chimp_gorilla_orang_chr22": "names_needed",
        "panTro5": "names_needed",
        "ucsc_mm9_chr10": "names_needed",
    }


def test_alusx_without_its_tail(real_data):
    source = Source(real_data / "derived/human_chr20_AluSx.lastz.align.gz", "file")
    counts = count([source], Options(positions="1-282"))
    assert counts.input.sites == counts.profile.count.sum() == 2_296_532
