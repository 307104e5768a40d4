"""The landscape against simulated ages, and the rules for what goes into it."""

import numpy as np
import pytest

import dinucfit
from dinucfit.core.counting import count
from dinucfit.core.options import Options
from dinucfit.core.robust.bursts import find_bursts
from dinucfit.core.robust.kimura import kimura_bins
from dinucfit.core.robust.library_sources import find_sources
from dinucfit.core.sources import Source
from scripts.verification.landscape import RATES, analyze_text, heights, middle_bins, simulate
from tests import alignment_files as files
from tests.alignment_files import Copy, count_texts
from tests.core.robust.test_copies import rows_of

# As in a fungus with RIP: nearly all changes are C>T, and CpG is not special.
RIP = {"A>C": 0.002, "A>T": 0.002, "C>G": 0.002, "C>A": 0.002, "A>G": 0.005, "C>T": 0.3}


def test_an_even_spread_over_three_families_stays_even():
    rng = np.random.default_rng(1)
    ages = [np.linspace(low, low + 0.06, 500) for low in (0.02, 0.08, 0.14)]
    landscape = analyze_text(simulate(ages, rng).text).result.landscape
    ratios = middle_bins(heights(landscape), landscape.bin_width, 0.02, 0.2, 1500 * 400)
    assert np.abs(ratios - 1).max() < 0.35
    assert landscape.bursts == []
    assert (landscape.stacked_by, list(landscape.bases)) == ("family", ["Unknown"])
    assert [sum(each.by_age) for each in landscape.layers] == [500 * 400] * 3


def test_two_bursts_stay_two():
    text = simulate([np.repeat([0.05, 0.15], 150)], np.random.default_rng(2)).text
    bursts = analyze_text(text).result.landscape.bursts
    assert [burst.age for burst in bursts] == pytest.approx([0.05, 0.15], abs=0.01)


def test_a_family_is_dated_under_its_own_rates_whichever_heads_the_page():
    ages = [np.full(200, 0.08), np.full(30, 0.2)]
    text = simulate(ages, np.random.default_rng(3), (RATES, RIP)).text
    first, second, alone = (
        np.array([row["age"] for row in rows_of(analyze_text(text, **options))])
        for options in ({}, {"family": "family1"}, {"family": "family1", "all_families": False})
    )
    assert first.tolist() == second.tolist()
    assert [first[:200].mean(), first[200:].mean()] == pytest.approx([0.08, 0.2], rel=0.06)
    assert first[200:] == pytest.approx(alone, rel=0.05)


def test_the_families_that_are_not_listed_share_the_last_layer(monkeypatch):
    monkeypatch.setattr("dinucfit.core.robust.landscape._MOST_FAMILY_LAYERS", 1)
    text = simulate([np.full(n, 0.1) for n in (8, 10, 8)], np.random.default_rng(6)).text
    layers = analyze_text(text).result.landscape.layers
    assert [(each.name, sum(each.by_age)) for each in layers] == [
        ("family1", 10 * 400), ("Other families", 16 * 400),
    ]  # fmt: skip


def test_a_peak_is_no_burst_if_a_few_copies_make_it_or_it_is_a_plateau():
    bins = np.arange(40)
    two = 1e4 * (np.exp(-((bins - 8) ** 2) / 8) + np.exp(-((bins - 25) ** 2) / 18))
    assert [burst.age for burst in find_bursts(two, 300 * two, 0.01)] == [0.085, 0.255]
    assert find_bursts(two, 10_000 * two, 0.01) == []
    flat = 1e4 * ((bins > 3) & (bins < 35)) * (1 + 0.1 * np.sin(bins))
    assert find_bursts(flat, 10 * flat, 0.01) == []
    rippled = 1e4 * np.array([0, 5, 10, 8, 7, 5.5, 4.3, 5.7, 7.9, 6.8, 5, 7.4, 6.4, 3, 0])
    assert find_bursts(rippled, 3000 * rippled, 0.01) == []
    recent = 1e4 * np.exp(-bins / 5)
    assert [burst.age_from for burst in find_bursts(recent, 300 * recent, 0.01)] == [0]


def test_the_source_of_a_library_is_told_from_young_copies(tmp_path):
    rng = np.random.default_rng(4)
    old, young = files.random_row(rng, 400), files.random_row(rng, 400)
    # The source is reported twice, as where RepeatMasker's batches overlap.
    given = [Copy(old, old, "Old", locus=1)] * 2
    given += [
        Copy(row, files.mutated(rng, row, share, "ACGT"), name, locus=start + 1000 * k)
        for name, row, share, start in (("Old", old, 0.1, 1001), ("Young", young, 0.002, 50_001))
        for k in range(20)
    ]
    assert sum(each.ancestor == each.daughter for each in given) > 5
    text = files.as_repeatmasker(given)
    counts = count_texts(tmp_path, text, method="robust", all_families=True)
    assert np.flatnonzero(find_sources(counts, np.arange(42))).tolist() == [0, 1]
    analysis = analyze_text(text.encode())
    landscape, rows = analysis.result.landscape, rows_of(analysis)
    assert dict(landscape.library_sources) == {"records": 2, "bases": 400, "kimura_bases": 400}
    assert (rows[0]["age"], rows[0]["undated"]) == (None, "library_source")
    assert heights(landscape).sum() == sum(row["bases"] for row in rows) == 40 * 400
    assert landscape.undated_bases == 0


def test_the_kimura_landscape_shares_out_overlaps_as_repeatmasker_does(tmp_path):
    def copy(locus, length, transitions):
        return Copy("A" * length, "G" * transitions + "A" * (length - transitions), locus=locus)

    # The second overlaps both of its neighbors and loses to both. The last lies within the third.
    given = [copy(1, 100, 5), copy(81, 100, 10), copy(171, 100, 1), copy(200, 50, 0)]
    copies = count_texts(tmp_path, files.as_repeatmasker(given), method="robust").copies
    bins, bases = kimura_bins(copies, np.arange(4), np.ones(4, bool))
    assert bins.tolist() == [5, 11, 1, 0]
    assert bases.tolist() == [100, 70, 100, 0]


def align_file(path, sequence, length):
    """Ten copies on a sequence of that length."""
    rng = np.random.default_rng(length)
    row, records = files.random_row(np.random.default_rng(5), 200), []
    for start in range(1, 10_000, 1000):
        end, copy = start + 199, files.mutated(rng, row, 0.1, "ACGT")
        records.append(
            f"900 9.0 0.0 0.0 {sequence} {start} {end} ({length - end}) F#LTR 1 200 (0) 1\n\n"
            f"  {sequence} {start} {copy} {end}\n\n  F#LTR 1 {row} 200\n\n"
        )
    path.write_text("".join(records))
    return path


def test_the_size_of_the_genome_is_that_of_the_sequences_that_the_records_name(tmp_path):
    first, second, other, short = (
        align_file(tmp_path / f"{k}.align", name, length)
        for k, (name, length) in enumerate(
            [("chr1", 300_000), ("chr2", 200_000), ("chr1", 400_000), ("read", 20_000)]
        )
    )

    def genome(*paths):
        sources = [Source(path, path.name) for path in paths]
        return count(sources, Options(method="robust")).input.genome

    assert dict(genome(first, second)) == {"bases": 500_000, "sequences": 2, "is_whole": False}
    assert genome(first, other) is None
    assert genome(short) is None
    saved = [path.with_suffix(".tsv") for path in (first, second)]
    for path, counts in zip((first, second), saved, strict=True):
        dinucfit.count(path, method="robust").save(counts)
    assert genome(*saved) == genome(first, second)
