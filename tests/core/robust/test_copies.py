"""What counting keeps of each copy, and what copies.tsv and the landscape make of it."""

import gzip
import re
import zlib
from collections import Counter

import numpy as np
import pytest

from dinucfit.core.copies import Copies, Mask
from dinucfit.core.counting import count
from dinucfit.core.io import streams
from dinucfit.core.options import Options
from dinucfit.core.pipeline import analyze_counts
from dinucfit.core.robust.kimura import kimura
from dinucfit.core.robust.landscape import owned_bases
from dinucfit.core.sources import Source
from tests import alignment_files as files
from tests.alignment_files import Copy, count_texts


def kept(folder, *texts, **options):
    return count_texts(folder, *texts, method="robust", **options).copies


def rows_of(analysis):
    header, *rows = analysis.copies
    return [dict(zip(header, row, strict=True)) for row in rows]


@pytest.mark.parametrize("chunk", [streams.CHUNK_BYTES, 37])
@pytest.mark.parametrize("write", [files.as_repeatmasker, files.as_axt, files.as_maf])
def test_unpacked_sites_are_those_of_the_plain_count(tmp_path, monkeypatch, write, chunk):
    monkeypatch.setattr(streams, "CHUNK_BYTES", chunk)
    given = files.random_copies(3, 30)
    copies = kept(tmp_path, write(given[:10]), write(given[10:]))
    mask = Mask.of([(1, 90), (95, 140)], [[7, 50]])
    cells, positions, bounds = Copies.from_bytes(copies.to_bytes()).unpack(np.arange(30), mask)
    wanted = {*range(1, 91), *range(95, 141)} - {7, 50}
    for copy, start, end in zip(given, bounds, bounds[1:], strict=False):
        sites = [site for site in files.plain_sites(copy) if not isinstance(site[1], str)]
        found = list(zip(positions[start:end], cells[start:end], strict=True))
        assert found == [site for site in sites if site[0] in wanted]


def test_damaged_copies_are_refused(tmp_path):
    text = zlib.decompress(kept(tmp_path, files.as_axt(files.random_copies(3))).to_bytes())
    for damaged in (text[:-1], text + b"x", text[:200], b"[]\n", text.replace(b"12,", b"13,", 1)):
        with pytest.raises(ValueError):
            Copies.from_bytes(zlib.compress(damaged))


def test_a_transition_in_a_cpg_counts_a_tenth_and_two_count_one(tmp_path):
    copy = Copy("ACGAAC-GAACGAAACGA", "ATGAATTAAACCAGAT-A")
    (record,) = kept(tmp_path, files.as_repeatmasker([copy] * 2)).records[:1]
    assert record[["bases", "transversions", "transitions", "tenths"]].item() == (16, 1, 5, 22)


def test_kimura_gives_no_number_for_a_short_or_saturated_copy():
    distances = kimura(
        np.array([100, 10, 100, 100]), np.array([10, 1, 45, 0]), np.array([5, 0, 9, 60]), 20
    )
    assert distances[0] == pytest.approx(-np.log(0.75 * 0.9**0.5) / 2)
    assert np.isnan(distances[1:]).all()


def test_a_base_belongs_to_the_best_record_that_covers_it():
    rng = np.random.default_rng(1)
    starts, scores = rng.integers(300, size=40), rng.integers(9, size=40).astype(float)
    ends, expected = starts + rng.integers(1, 50, size=40), np.zeros(40, int)
    for base in range(400):
        if len(covering := np.flatnonzero((starts <= base) & (base < ends))):
            expected[covering[scores[covering].argmax()]] += 1
    assert owned_bases(starts, ends, scores).tolist() == expected.tolist()


def test_rows_and_landscape_of_all_families(tmp_path):
    rng = np.random.default_rng(2)
    masters = {name: files.random_row(rng, 300) for name in ("A#SINE/Alu", "B#LINE/L1", "C")}
    given = [
        Copy(row, files.mutated(rng, row, 0.1, "ACGT"), name, locus=1000 * k + 1, minus=k % 2 > 0)
        for k, (name, row) in enumerate([*masters.items()] * 20)
    ]
    row = masters["C"]
    given += [
        # Half of it lies under the first record, which scores higher.
        Copy(row, files.mutated(rng, row, 0.1, "ACGT"), "C", locus=151, score=100),
        Copy(row[:12], row[:12], "C", locus=90_001),
        Copy(row, row[0] + files.random_row(rng, 298) + row[-1], "C", locus=95_001),
    ]
    options = Options(method="robust", all_families=True, clock=2e-9, bootstrap=0, min_sites=100)
    sources = files.sources_of(tmp_path, files.as_repeatmasker(given))
    analysis = analyze_counts(count(sources, options), options)
    rows, landscape = rows_of(analysis), analysis.result.landscape
    assert len(rows) == 63
    assert list(rows[1].values())[:6] == ["chr1", 1001, 1300, "-", "B", "LINE/L1"]
    assert rows[1]["years"] == pytest.approx(rows[1]["age"] / 2e-9, rel=1e-3)
    assert np.mean([each["age"] for each in rows[:60]]) == pytest.approx(0.079, abs=0.006)
    assert [each["age"] for each in rows[-2:]] == [None, None]
    totals = {name: sum(bins) for name, bins in landscape.bases.items()}
    assert totals == {"Unknown": 6150, "SINE/Alu": 6000, "LINE/L1": 6000}
    assert landscape.undated_bases == 312
    assert [(each["bases"], each["undated"]) for each in rows[-3:]] == [
        (150, None), (0, "short"), (0, "saturated"),
    ]  # fmt: skip
    assert {fit.name for fit in analysis.result.family_fits} == {"A", "B", "C"}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["neurospora_crassa_lg2.fasta.cat.gz", "human_AluY_rmblast2.14.align.gz"]
)
def test_kimura_distances_are_those_that_repeatmasker_printed(real_data, name):
    path = real_data / "repeatmasker" / name
    options = Options(method="robust", all_families=True, min_sites=10**9, max_processes=0)
    analysis = analyze_counts(count([Source(path, name)], options), options)
    rows = rows_of(analysis)
    text = gzip.decompress(path.read_bytes()).decode()
    # The fragments of an alignment that RepeatMasker has cut up all show the value of the whole.
    for column, words in ("kimura_cpg", "with divCpGMod"), ("kimura", "unadjusted"):
        if printed := re.findall(rf"Kimura \({words}\) = ([\d.]+)", text):
            keys = [(row["family"], value) for row, value in zip(rows, printed, strict=True)]
            uses = Counter(keys)
            whole = [not rows[0]["id"] or uses[key] == 1 for key in keys]
            assert sum(whole) > 700
            ours = np.array([row[column] for row in rows], dtype=float)
            assert 100 * ours[whole] == pytest.approx(np.array(printed, float)[whole], abs=0.0051)
    if name.startswith("neurospora"):
        result = analysis.result
        assert result.input.genome.bases == 4_478_683
        assert result.landscape.library_sources.bases > 110_000
        assert sum(each.by_age[0] for each in result.landscape.layers) < 5000
        assert sum(row["undated"] == "saturated" for row in rows) < 15
