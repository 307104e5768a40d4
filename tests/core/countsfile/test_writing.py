"""What dinucfit writes, and that reading it back loses nothing."""

import csv
import io
import json
import re
import zlib
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from dinucfit.core.bases import words
from dinucfit.core.countsfile import looks_like_counts, written_by_dinucfit
from dinucfit.core.errors import InputError
from dinucfit.core.options import Format
from dinucfit.core.result.input import Dropped
from dinucfit.core.sources import ReadLimits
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
from tests.core.formats.multirow import damaged

TRIO_ROLES = {"daughter": "Hsap", "outgroup": "Ppyg"}
# All that the reader of release 1.0.0 accepts.
RELEASED_FORMATS = (
    "repeatmasker", "crossmatch", "fasta", "axt", "maf", "stockholm", "clustal", "phylip", "nexus",
    "counts",
)  # fmt: skip
RELEASED_REASONS = (
    "simple_repeat", "other_family", "filter", "gap", "ambiguous", "edge",
    "next_to_gap_or_ambiguous", "short_context",
)  # fmt: skip


def cells(text):
    return [line.split("\t") for line in without_comments(text).splitlines()]


def with_right_checksum(text):
    lines = [line for line in text.splitlines() if not line.startswith("#: end")]
    total = sum(zlib.crc32(line[3:].encode()) for line in lines if line.startswith("#: "))
    return "\n".join([*lines, f"#: end {total % 2**32:08x}\n"])


def test_the_table_has_a_row_for_each_triplet():
    header, *rows = cells(write(pair()))
    assert header == ["context", "A", "C", "G", "T"]
    assert tuple(row[0] for row in rows) == words(3)
    assert [list(map(int, row[1:])) for row in rows] == triplets(pair())


def test_with_context_5_each_site_is_in_one_row():
    _, *rows = cells(write(pair(), context=5))
    assert tuple(row[0] for row in rows) == words(5) + words(3)
    assert [list(map(int, row[1:])) for row in rows] == pair().table.tolist()


@pytest.mark.parametrize(
    ("options", "shown"),
    [
        ({}, ["AluSx", "AluY", "L2"]),
        ({"pool": True}, ["AluSx", "AluY", "L2"]),
        ({"family": "AluY"}, ["AluY"]),
        ({"family": "AluY", "all_families": True}, ["AluSx", "AluY", "L2"]),
    ],
)
def test_families_are_the_first_column(options, shown):
    header, *rows = cells(write(repeats(**options), **options))
    assert header[:2] == ["family", "context"]
    assert [row[0] for row in rows] == [name for name in shown for _ in range(64)]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"family": "L2"},
        {"pool": True},
        {"context": 5},
        {"context": 5, "family": "AluY"},
        {"resample": "copy"},
        {"resample": "position"},
        {"positions": "1-60", "best_hits": True, "ancestor": "a", "pairing": "master"},
    ],
)
def test_round_trip(options):
    counts = repeats(**options)
    text = write(counts, **options)
    assert looks_like_counts(text.encode()) and written_by_dinucfit(text.encode())
    assert content(read(text, **options)) == content(counts)
    assert content(read(write(read(text, **options), **options), **options)) == content(counts)


def test_round_trip_without_families():
    assert content(read(write(pair()), context=5)) == content(pair())


@pytest.mark.parametrize("options", [{}, TRIO_ROLES, TRIO_ROLES | {"sister": "Ptro"}])
def test_round_trip_of_a_trio(options):
    text = write(trio(), **TRIO_ROLES)
    header, *rows = cells(text)
    assert header == ["daughter", "sister", "outgroup", "count"]
    assert sum(int(row[3]) for row in rows) == 3000
    assert content(read(text, **options)) == content(trio())


def test_the_result_tells_where_the_counts_came_from():
    (file,) = read(write(repeats(), positions="1-60")).input.files
    assert file.name == "1.tsv"
    assert file.reading == "Counts made by dinucfit from genome.align with positions=1-60. As is."


@pytest.mark.parametrize(
    "name",
    [
        "=cmd|' /C calc'!A0",
        "+1",
        "-1",
        "@SUM(1)",
        "#x",
        'a,=1;"b"',
        "a\tb\nc",
        " é%41 ",
        "転移",
        "0",
    ],
)
def test_names_stay_text(name):
    counts = repeats(names=(name, "other"))
    text = write(counts)
    assert content(read(text)) == content(counts)
    assert read(without_comments(text)).input.family == name
    assert not re.search(r'(^|[\t,;])[ "]*[=+@-]', text, re.MULTILINE)


@pytest.mark.parametrize("delimiter", "\t,;")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
def test_a_spreadsheet_may_pad_quote_and_sort_it(delimiter, quoting):
    first, header, *rows = (line.split("\t") for line in write(repeats()).splitlines())
    saved = io.StringIO()
    for row in [first, header, *sorted(rows, reverse=True)]:
        padded = (row + [""] * 5)[:6]
        csv.writer(saved, delimiter=delimiter, quoting=quoting, lineterminator="\n").writerow(
            padded
        )
    assert content(read(saved.getvalue())) == content(repeats())


def test_an_edited_table_wins():
    edited = re.sub(r"(?m)^AAA\t\d+", "AAA\t7", write(pair()))
    counts = read(edited)
    assert triplets(counts)[0][0] == 7
    assert triplets(counts)[1:] == triplets(pair())[1:]
    assert codes(counts) == ["counts_edited"]


def test_a_family_that_was_removed_stays_removed():
    counts = read(re.sub(r"(?m)^AluSx\t.*\n", "", write(repeats())))
    assert [family.name for family in counts.input.families] == ["AluY", "L2"]
    assert "counts_edited" in codes(counts)


@pytest.mark.parametrize("mend", [str, with_right_checksum])
@pytest.mark.parametrize(
    ("old", "new"),
    [('"gap":100', '"gap":101'), ("#: position 5 ", "#: note 5 "), ("#: family 2", "#: x 2")],
)
def test_changed_comments_are_not_believed(old, new, mend):
    counts = read(mend(write(repeats()).replace(old, new)))
    assert (triplets(counts), counts.profile) == (triplets(repeats()), None)
    assert "counts_edited" in codes(counts)


def test_a_trio_needs_its_comments():
    with pytest.raises(InputError, match="three species need the comment lines"):
        read(without_comments(write(trio(), **TRIO_ROLES)))


def test_every_cut_is_refused():
    text = write(repeats()).rstrip()
    line_ends = [match.end() for match in re.finditer("\n", text)]
    for end in [*line_ends, *range(40, len(text), 97), len(text) - 1]:
        with pytest.raises(InputError, match="cut off"):
            read(text[:end])


@pytest.mark.parametrize(
    ("options", "version"),
    [({"positions": "1-60"}, 1), ({"positions": "1-20,30-60"}, 2), ({"single_copy": True}, 2)],
)
def test_only_an_option_that_version_1_lacks_raises_the_version(options, version):
    text = write(repeats(), **options)
    assert text.startswith(f"# dinucfit counts file version {version}\n")
    assert content(read(text)) == content(repeats())


@pytest.mark.parametrize("reason", Dropped.model_fields)
def test_every_reason_to_drop_a_column_survives_a_file_and_pooling(reason):
    counts = pair()
    counts.input.dropped = Dropped(**{reason: 2})
    text = write(counts)
    assert read(text).input.dropped == Dropped(**{reason: 2})
    assert read(write(read(text, text))).input.dropped == Dropped(**{reason: 4})
    (account,) = re.findall("#: input 0 (.*)", text)
    assert json.loads(account)["dropped"] == {reason if reason in RELEASED_REASONS else "filter": 2}


@pytest.mark.parametrize("name", get_args(Format))
def test_every_format_survives_a_file(name):
    counts = pair()
    counts.input.files = [counts.input.files[0].model_copy(update={"format": name})]
    text = write(counts)
    assert content(read(text, format=name)) == content(counts)
    assert read(text, text, format=name).input.sites == 2 * counts.input.sites
    (file,) = re.findall("#: file 0 (.*)", text)
    assert json.loads(file)["format"] == (name if name in RELEASED_FORMATS else "counts")


def test_a_later_version_is_refused():
    with pytest.raises(InputError, match="Upgrade"):
        read(write(pair()).replace("version 1", "version 4"))


@pytest.mark.parametrize("change", [str, without_comments])
def test_families_are_bounded(change):
    with pytest.raises(InputError, match="more than 2 families"):
        read(change(write(repeats())), limits=ReadLimits(families=2))


def test_version_1_stays_readable():
    text = Path(__file__).with_name("version_1.counts.tsv").read_text()
    counts = read(text, resample="copy")
    assert codes(counts) == ["other_families", "overlap"]
    assert (counts.input.family, counts.input.sites, counts.input.columns) == ("AluSx", 2320, 2431)
    assert counts.table[:1024].sum() == 2240
    assert np.unique(counts.profile.group).tolist() == list(range(2, 60))
    assert len(np.unique(counts.units.group)) == 40


def test_damage_gives_counts_or_an_input_error():
    rng = np.random.default_rng(4)
    small = repeats(names=("AluSx", "L2"), resample="copy")
    texts = [write(small, resample="copy"), write(trio(), **TRIO_ROLES)]
    texts.append(without_comments(write(pair(), context=5)))
    inserts = [b'"', b",", b"#", b"-5 ", b"1.5", b"{", b"null", b"\\ud800", b"e9", b"\x00"]
    outcomes = set()
    for attempt in range(600):
        text = damaged(texts[attempt % 3].encode(), rng, inserts).decode(errors="replace")
        try:
            counts = read(with_right_checksum(text))
        except InputError:
            outcomes.add("refused")
            continue
        outcomes.add("read")
        assert counts.table.min() >= 0
        assert counts.trio or counts.table.sum() == counts.input.sites
    assert outcomes == {"read", "refused"}
