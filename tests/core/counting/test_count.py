import pickle
import threading
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from dinucfit.core.counting import count, tally, units
from dinucfit.core.countsfile import write_counts
from dinucfit.core.errors import InputError
from dinucfit.core.io import streams
from dinucfit.core.options import Options
from dinucfit.core.sources import ReadLimits
from tests import alignment_files as files
from tests.alignment_files import (
    Copy,
    as_repeatmasker,
    codes_of,
    comparable,
    count_texts,
    dropped_of,
    entries_of,
    plain_count,
    random_copies,
    sources_of,
)

COPIES = random_copies(7, 60, ("AluY#SINE/Alu", "AluY#SINE/Alu", "AluJo#SINE/Alu", "L2#LINE/L2"))
TEXT = as_repeatmasker(COPIES)


def of_family(name):
    return [copy for copy in COPIES if copy.family.startswith(name)]


def test_the_largest_family_is_analyzed_and_all_are_listed(tmp_path):
    counts = count_texts(tmp_path, TEXT)
    assert (counts.input.family, codes_of(counts)) == ("AluY", ["other_families"])
    assert entries_of(counts.profile) == plain_count(of_family("AluY"))[2]
    others = of_family("AluJo") + of_family("L2")
    assert dropped_of(counts)["other_family"] == sum(len(copy.ancestor) for copy in others)
    for family in counts.input.families:
        table = plain_count(of_family(family.name))[0]
        assert np.array_equal(counts.by_family.table(family.name), table)
        assert (family.sites, family.copies) == (table.sum(), len(of_family(family.name)))
    assert [family.repeat_class for family in counts.input.families].count("SINE/Alu") == 2


def test_divergence_is_the_share_of_changed_sites(tmp_path):
    counts = count_texts(tmp_path, files.as_axt([Copy("ACGTACGTACGT", "ATGTACGTACAT")]))
    assert counts.input.families[0].divergence == 0.2


def test_family_and_pool(tmp_path):
    for name in ("L2", "L2#LINE/L2"):
        counts = count_texts(tmp_path, TEXT, family=name)
        assert entries_of(counts.profile) == plain_count(of_family("L2"))[2]
    pooled = count_texts(tmp_path, TEXT, pool=True)
    assert np.array_equal(pooled.table, plain_count(COPIES)[0])
    assert (pooled.input.family, pooled.profile, pooled.warnings) == (None, None, [])


def test_an_unknown_family_gets_the_nearest_names(tmp_path):
    names = ["AluSx", *(f"MER{i}" for i in range(20))]
    text = as_repeatmasker([replace(COPIES[0], family=name) for name in names])
    with pytest.raises(InputError, match=r"nearest names are AluSx\.") as caught:
        count_texts(tmp_path, text, family="alusx")
    assert (caught.value.code, set(caught.value.choices)) == ("unknown_family", set(names))


def test_positions_keep_the_sites_whose_center_is_in_range(tmp_path):
    counts = count_texts(tmp_path, TEXT, family="L2", positions="40-80")
    profile = plain_count(of_family("L2"))[2]
    assert entries_of(counts.profile) == {k: n for k, n in profile.items() if 40 <= k[0] <= 80}
    assert counts.input.columns == sum(len(copy.ancestor) for copy in COPIES)
    with pytest.raises(InputError, match="positions 900-999"):
        count_texts(tmp_path, TEXT, positions="900-999")


def test_positions_may_be_a_list(tmp_path):
    counts = count_texts(tmp_path, TEXT, family="L2", positions="20-39,41,70-90")
    wanted = {*range(20, 40), 41, *range(70, 91)}
    profile = plain_count(of_family("L2"))[2]
    assert entries_of(counts.profile) == {k: n for k, n in profile.items() if k[0] in wanted}


def test_the_profile_is_whole_when_the_largest_family_comes_late(tmp_path, monkeypatch):
    monkeypatch.setattr(units, "_MOST_PROFILES", 1)
    monkeypatch.setattr(streams, "CHUNK_BYTES", 3000)
    copies = of_family("L2") + of_family("AluJo") + of_family("AluY")
    counts = count_texts(tmp_path, as_repeatmasker(copies))
    assert entries_of(counts.profile) == plain_count(of_family("AluY"))[2]


def test_the_context_at_a_position_may_vary(tmp_path):
    copies = random_copies(1) + random_copies(2) + random_copies(3)
    assert entries_of(count_texts(tmp_path, files.as_axt(copies)).profile) == plain_count(copies)[2]


def test_too_many_families(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="limit of 2 families"):
        count_texts(tmp_path, TEXT, limits=ReadLimits(families=2))
    monkeypatch.setattr(tally, "_MOST_LISTED", 2)
    apart = [files.as_axt(of_family(name)) for name in ("AluY", "AluJo", "L2")]
    for contents in (apart, ["".join(apart)]):
        counts = count_texts(tmp_path, *contents)
        assert np.array_equal(counts.table, plain_count(COPIES)[0])
        assert (counts.input.families, counts.by_family.names) == ([], ())
        counts = count_texts(tmp_path, *contents, family="L2")
        assert entries_of(counts.profile) == plain_count(of_family("L2"))[2]
    assert len(count_texts(tmp_path, *apart, all_families=True).input.families) == 3


def test_many_families_in_one_block(tmp_path):
    copies = [replace(copy, family=f"F{i % 40}") for i, copy in enumerate(COPIES)]
    groups = count_texts(tmp_path, files.as_axt(copies)).by_family
    assert np.array_equal(groups.table("F3"), plain_count(copies[3::40])[0])
    assert np.array_equal(groups.table(), plain_count(copies)[0])


def test_the_names_of_many_unrelated_pairs_are_no_families(tmp_path):
    copies = [replace(COPIES[i % 60], family=f"anc{i}") for i in range(501)]
    counts = count_texts(tmp_path, files.as_fasta_pairs(copies))
    assert (counts.input.records, counts.input.families, counts.profile) == (501, [], None)


def test_best_hits_resolves_overlaps_across_files_and_families(tmp_path):
    row = "ACGTTGCAAC" * 3
    best = Copy(row, row, "A#x", locus=121, score=900)
    beaten = [replace(best, family="B#x", locus=locus, score=500) for locus in (92, 150)]
    spared = [replace(best, locus=locus, score=100, minus=True) for locus in (91, 151)]
    elsewhere = replace(best, chromosome="chr2", score=1)
    contents = [as_repeatmasker([*beaten, *spared, elsewhere]), as_repeatmasker([best])]
    (notice,) = count_texts(tmp_path, *contents, pool=True).warnings
    assert notice.code == "overlapping_records"
    counts = count_texts(tmp_path, *contents, **notice.remedy)
    assert [(family.name, family.copies) for family in counts.input.families] == [("A", 4)]
    assert (dropped_of(counts)["filter"], counts.input.records, counts.warnings) == (60, 6, [])
    with pytest.raises(InputError, match="With best_hits, no record of B is left") as caught:
        count_texts(tmp_path, *contents, family="B", best_hits=True)
    assert (caught.value.option, caught.value.choices) == ("family", ("A",))


@pytest.mark.parametrize(
    "options",
    [{}, {"pool": True, "resample": "copy"}, {"resample": "copy"}, {"resample": "position"}],
    ids=str,
)
def test_files_add_up_to_the_whole(tmp_path, options):
    texts = [as_repeatmasker(COPIES[i : i + 20]) for i in (0, 20, 40)]
    whole = comparable(count_texts(tmp_path, TEXT, **options))
    zipped = comparable(
        count_texts(tmp_path, files.zipped(dict(zip("abc", texts, strict=True))), **options)
    )
    sources, options = sources_of(tmp_path, *texts), Options(**options)
    apart = count(sources, options)

    def backwards_and_far_away(work, items, progress):
        assert [[each.source for each in item] for item in items] == [[s] for s in sources]
        work = pickle.loads(pickle.dumps(work))
        done = [pickle.dumps(work(item, progress)) for item in items[::-1]]
        yield from map(pickle.loads, done[::-1])

    spread = count(sources, options, spread=backwards_and_far_away)
    assert comparable(spread) == comparable(apart) == zipped
    assert spread.input == apart.input
    zipped["input"]["files"] = whole["input"]["files"]
    assert zipped == whole


def test_the_same_file_twice_is_noticed(tmp_path):
    assert "duplicate_file" in codes_of(count_texts(tmp_path, TEXT, TEXT))


def test_counts_files_are_pooled_but_not_with_alignments(tmp_path):
    counts = count_texts(tmp_path, TEXT, family="L2")
    text = write_counts(counts, Options(family="L2"))
    twice = count_texts(tmp_path, text, files.COMPRESSORS["zip"](text.encode()), family="L2")
    assert np.array_equal(twice.table, 2 * counts.table)
    for contents in ([text, TEXT], [TEXT, text]):
        with pytest.raises(InputError, match="cannot be pooled"):
            count_texts(tmp_path, *contents)


def test_a_fasta_file_supplies_the_consensus_of_a_seed(tmp_path):
    rng = np.random.default_rng(3)
    master = files.random_row(rng, 120)
    rows = [files.mutated(rng, master, noise="ACGT") for _ in range(6)]
    body = "".join(f"copy{i} {row}\n" for i, row in enumerate(rows)) + f"#=GC RF {'x' * 120}\n//\n"
    seeds = "".join(f"# STOCKHOLM 1.0\n#=GF ID {name}\n{body}" for name in ("One", "Two"))
    notices = Counter(codes_of(count_texts(tmp_path, seeds)))
    assert notices == {"other_families": 1, "derived_consensus": 1}
    counts = count_texts(tmp_path, seeds, files.as_fasta([("Two#DNA", master)]), family="Two")
    assert entries_of(counts.profile) == plain_count([Copy(master, row) for row in rows])[2]
    assert [file.format for file in counts.input.files] == ["stockholm", "fasta"]
    assert (counts.input.kind, counts.warnings) == ("repeats", [])


def test_pairing_is_refused_where_it_cannot_apply(tmp_path):
    with pytest.raises(InputError, match="FASTA only"):
        count_texts(tmp_path, TEXT, pairing="pairs")


def test_progress_comes_from_the_callers_thread_and_may_stop_the_work(tmp_path):
    sources, threads, seen = sources_of(tmp_path, TEXT, TEXT, TEXT), threading.active_count(), []
    count(sources, Options(), progress=lambda _, done: seen.append((threading.get_ident(), done)))
    assert seen == sorted(seen)
    assert {seen[0], seen[-1]} == {(threading.get_ident(), 0), (threading.get_ident(), 1)}

    def cancel(_, done):
        if done:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        count(sources, Options(), progress=cancel)
    assert threading.active_count() == threads
