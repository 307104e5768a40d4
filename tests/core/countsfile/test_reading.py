"""Options applied to counts files, and several files pooled."""

import subprocess
import sys

import numpy as np
import pytest

from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.options import Options
from tests.core.countsfile.samples import (
    codes,
    content,
    pair,
    read,
    repeats,
    trio,
    triplets,
    without_comments,
    write,
)

ROLES = {"daughter": "Hsap", "outgroup": "Ppyg"}
DEFAULT = write(repeats())


def adds_up(counts):
    read = counts.input
    dropped = sum(read.dropped.model_dump().values())
    return read.sites == counts.table.sum() and read.sites + dropped == read.columns


@pytest.mark.parametrize("options", [{"family": "L2"}, {"pool": True}])
def test_a_file_remembers_its_selection(options):
    counts = repeats(**options)
    assert content(read(write(counts, **options))) == content(counts)
    assert (
        triplets(read(*[write(counts, **options)] * 2)) == (2 * np.array(triplets(counts))).tolist()
    )


@pytest.mark.parametrize("text", [DEFAULT, without_comments(DEFAULT), write(repeats(pool=True))])
@pytest.mark.parametrize("options", [{"family": "L2"}, {"family": "AluSx"}, {"pool": True}])
def test_another_selection(text, options):
    counts = read(text, **options)
    assert triplets(counts) == triplets(repeats(**options))
    assert counts.input.family == options.get("family")
    assert adds_up(counts)
    assert "other_families" not in codes(counts)


def test_a_bare_table_gives_its_largest_family_and_says_so():
    counts = read(without_comments(DEFAULT))
    assert (counts.input.family, codes(counts)) == ("AluSx", ["other_families"])
    assert adds_up(counts)


def test_an_unknown_family_gets_the_names():
    with pytest.raises(InputError, match="no family named 'Alu'") as caught:
        read(DEFAULT, family="Alu")
    assert caught.value.choices == ("AluSx", "AluY", "L2")


def test_the_profile_serves_a_range_of_positions():
    counts = read(DEFAULT, positions="1-30", resample="position")
    assert counts.input.sites == 29 * 40
    assert np.unique(counts.units.group).tolist() == list(range(2, 31))
    assert adds_up(counts)
    assert content(read(write(counts, positions="1-30"), resample="position")) == content(counts)


def test_the_profile_serves_a_list_of_positions_and_then_fewer():
    counts = read(DEFAULT, positions="1-4,9,20-22")
    assert np.unique(counts.profile.group).tolist() == [2, 3, 4, 9, 20, 21, 22]
    assert counts.input.sites == 7 * 40
    assert adds_up(counts)
    text = write(counts, positions="1-4,9,20-22")
    assert np.unique(read(text, positions="4,21-22").profile.group).tolist() == [4, 21, 22]
    with pytest.raises(InputError, match="made with positions=1-4,9-9,20-22"):
        read(text, positions="3-9")


@pytest.mark.parametrize(
    ("text", "options", "reason"),
    [
        (DEFAULT, {"best_hits": True}, "made without best_hits"),
        (DEFAULT, {"single_copy": True}, "made without single_copy"),
        (DEFAULT, {"format": "maf"}, "made from repeatmasker"),
        (DEFAULT, {"resample": "copy"}, "which copy"),
        (DEFAULT, {"ancestor": "x"}, "made without ancestor"),
        (DEFAULT, ROLES, "made without daughter"),
        (DEFAULT, {"family": "L2", "positions": "1-30"}, "do not hold the positions"),
        (DEFAULT, {"all_families": True, "positions": "1-30"}, "positions of all families"),
        (write(repeats(), positions="5-60"), {"positions": "1-30"}, "with positions=5-60"),
        (write(pair()), {"resample": "position"}, "which position"),
        (write(pair(), daughter="a"), {"daughter": "b"}, "made with daughter=a"),
        (without_comments(DEFAULT), {"context": 5}, "no 5-mers"),
        (write(trio(), **ROLES), ROLES | {"daughter": "Ptro"}, "made with daughter=Hsap"),
    ],
    ids=lambda value: "" if "\n" in str(value) else str(value),
)
def test_an_option_is_never_ignored(text, options, reason):
    with pytest.raises(InputError, match=f"^1.tsv: .*{reason}.*give the alignments"):
        read(text, **options)


@pytest.mark.parametrize("options", [{"context": 5}, {"positions": "1-9"}, {"resample": "copy"}])
def test_counts_of_a_trio_refuse_what_its_alignment_would(options):
    with pytest.raises(OptionError, match=f"{next(iter(options))}.* an outgroup"):
        read(write(trio(), **ROLES), include=["CG>CA"], **options)


@pytest.mark.parametrize(("resample", "units"), [("copy", 80), ("position", 58)])
def test_files_are_pooled(resample, units):
    parts = [repeats(seed=seed, resample=resample) for seed in (1, 2)]
    counts = read(*(write(part, resample=resample) for part in parts), resample=resample)
    assert np.array_equal(counts.table, parts[0].table + parts[1].table)
    assert [(each.name, each.copies) for each in counts.input.families][1] == ("AluY", 18)
    assert (counts.input.records, len(counts.input.files)) == (54, 2)
    assert len(np.unique(counts.units.group)) == units
    assert counts.profile.count.sum() == counts.units.count.sum() == counts.input.sites
    assert codes(counts) == ["other_families", "overlap"]
    assert adds_up(counts)


def test_the_largest_family_is_that_of_all_files():
    counts = read(DEFAULT, write(repeats(names=("AluY", "L2"))))
    assert (counts.input.family, counts.input.sites) == ("AluY", 70 * 58)
    assert counts.profile is None
    assert adds_up(counts)


def test_files_with_and_without_families_pool_and_survive_a_rewrite():
    counts = read(DEFAULT, write(pair()))
    assert np.array_equal(counts.table, repeats(pool=True).table + pair().table)
    assert content(read(write(counts))) == content(counts)


def test_trios_pool_only_with_their_like():
    text = write(trio(), **ROLES)
    blocks = read(text, text).trio.blocks
    assert (len(np.unique(blocks.group)), blocks.count.sum()) == (20, 6000)
    with pytest.raises(InputError, match=r"^2\.tsv: .*cannot be pooled"):
        read(text, write(pair()))


def test_positions_of_different_ancestors_are_not_resampled_together():
    with pytest.raises(InputError, match="positions cannot be matched"):
        read(DEFAULT, write(repeats(names=("AluSx",), first=1)), resample="position")


@pytest.mark.parametrize(
    "options",
    [
        {"positions": "1-60"},
        {"ancestor": "a", "daughter": "b", "best_hits": True, "pairing": "master"},
        {"single_copy": True},
        {"family": "L2"},
        {"pool": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("files", [1, 2])
def test_stored_options_stay_in_force_and_are_written_back(options, files):
    counts = read(*[write(repeats(**options), **options)] * files, seed=7)
    assert counts.options == Options(**options, seed=7)
    assert read(write(counts, seed=7)).options == Options(**options)


def test_a_trio_keeps_its_roles_even_if_its_options_lost_them():
    assert read(write(trio())).options == Options(**ROLES)


def test_a_new_choice_replaces_the_stored_one():
    text = write(repeats(family="L2"), family="L2", best_hits=True, positions="1-60")
    assert read(text, pool=True).options == Options(pool=True, best_hits=True, positions="1-60")
    narrower = read(text, positions="5-30").options
    assert narrower == Options(family="L2", best_hits=True, positions="5-30")


def test_files_that_were_counted_differently_say_so():
    texts = write(repeats(), best_hits=True, positions="1-60"), write(repeats(), best_hits=True)
    counts = read(*texts)
    assert counts.options == Options(best_hits=True)
    assert counts.warnings[-1].code == "counted_differently"
    assert "1.tsv has positions=1-60." in counts.warnings[-1].message
    assert "counted_differently" in codes(read(write(counts)))
    assert "counted_differently" not in codes(read(*texts, positions="5-30"))


@pytest.mark.parametrize("option", ["pool", "all_families"])
def test_counts_of_one_family_of_several_do_not_pass_for_all(option):
    whole = repeats()
    whole.input.dropped.other_family += 500
    whole.input.columns += 500
    narrowed = write(read(write(whole), positions="1-30"), positions="1-30")
    for texts in ([narrowed], [narrowed, narrowed]):
        with pytest.raises(InputError, match=f"cannot serve {option}: they hold only one"):
            read(*texts, **{option: True})
    assert "and only AluSx" in read(narrowed, DEFAULT, **{option: True}).warnings[-1].message


@pytest.mark.parametrize("module", ["dinucfit.core.countsfile", "dinucfit.core.counting"])
def test_either_package_can_be_imported_first(module):
    assert subprocess.run([sys.executable, "-c", f"import {module}"]).returncode == 0
