"""Counts that are made for the robust method keep the copies or the blocks."""

import re

import numpy as np
import pytest

from dinucfit.core.errors import InputError
from tests.alignment_files import as_fasta, as_repeatmasker, count_texts, random_copies
from tests.core.countsfile.samples import codes, content, read, repeats, without_comments, write
from tests.core.countsfile.test_writing import with_right_checksum
from tests.core.formats.multirow import damaged, random_rows

ROBUST = {"method": "robust"}
FAMILIES = ("Big#SINE", "Big#SINE", "Small#LINE")


@pytest.fixture(scope="module")
def counted(tmp_path_factory):
    """The counts of some of two files of repeats and a long pair, and the text of their file."""
    copies = random_copies(1, 1600, FAMILIES)
    alignments = {
        "first": as_repeatmasker(copies[:1400]),
        "second": as_repeatmasker(copies[1400:]),
        "pair": as_fasta(zip("ab", random_rows(2, 20_000), strict=True)),
    }

    def count(*names, **options):
        texts = [alignments[name] for name in names]
        counts = count_texts(tmp_path_factory.mktemp("input"), *texts, **ROBUST | options)
        return counts, write(counts, **ROBUST | options)

    return count


@pytest.fixture(scope="module")
def text(counted):
    return counted("first")[1]


@pytest.mark.parametrize(("name", "held"), [("first", "copies"), ("pair", "blocks")])
def test_round_trip(counted, name, held):
    counts, text = counted(name)
    assert getattr(counts, held)
    assert content(read(text, **ROBUST)) == content(counts)
    assert content(read(write(read(text, **ROBUST), **ROBUST), **ROBUST)) == content(counts)
    assert max(map(len, text.splitlines())) < 32_767


@pytest.mark.parametrize("name", ["first", "pair"])
def test_the_papers_method_and_version_1_pass_over_them(counted, name):
    _, text = counted(name)
    assert content(read(text)) == content(counted(name, method="paper")[0])
    assert text.startswith("# dinucfit counts file version 1\n")
    assert "#: options 0 {}" in text


def test_copies_are_pooled_as_their_alignments_are(counted, text):
    together, _ = counted("first", "second")
    pooled = read(text, counted("second")[1], **ROBUST)
    assert pooled.copies == together.copies
    assert pooled.change_pairs == together.change_pairs != {}


def test_blocks_are_pooled_side_by_side(counted):
    counts, text = counted("pair")
    blocks = read(text, text, **ROBUST).blocks
    assert blocks.group.max() + 1 == 2 * (counts.blocks.group.max() + 1)
    assert np.array_equal(blocks.table(), 2 * counts.table)


@pytest.mark.parametrize("options", [{"family": "Small"}, {"pool": True}, {"positions": "9-90"}])
def test_another_choice_of_sites_keeps_the_copies(text, options):
    assert read(text, **ROBUST, **options).copies == read(text, **ROBUST).copies


def test_pairs_of_changes_are_given_up_when_they_are_not_of_all_the_sites(text):
    assert read(text, family="Small").change_pairs == read(text).change_pairs != {}
    assert read(text, positions="9-90").change_pairs == {}
    assert read(text, write(repeats())).change_pairs == {}


def test_what_lacks_the_copies_is_refused_by_name(counted, text):
    big, paper = counted("second", family="Big")[1], counted("second", method="paper")[1]
    narrowed = write(read(text, **ROBUST, positions="9-90"), **ROBUST)
    assert read(text, big, **ROBUST, family="Big").copies
    for texts, options, cause in [
        ([paper], {}, "1.tsv: .*made without it"),
        ([without_comments(text)], {}, "1.tsv: .*made without it"),
        ([text, paper], {}, "2.tsv: .*made without it"),
        ([big], {"family": "Small"}, "1.tsv: .*family=Big only"),
        ([big], {"pool": True}, "1.tsv: .*family=Big only"),
        ([big], {"all_families": True}, "1.tsv: .*family=Big only"),
        ([text, big], {}, "2.tsv: .*family=Big only"),
        ([text, narrowed], {}, "1.tsv: .*not counted alike"),
        ([text, counted("pair")[1]], {}, "2.tsv: .*not counted alike"),
    ]:
        with pytest.raises(InputError, match=f"^{cause}.*run dinucfit count") as refused:
            read(*texts, **ROBUST, **options)
        assert refused.value.code == "option_needs_alignments"


@pytest.mark.parametrize(
    ("old", "new", "shows_at", "cause"),
    [
        (r"(#: copies 1 \w+ .{50}).", r"\1", "#: copies 1 ", "damaged"),
        (r"#: copies 1 .*", "#: copies 1", "#: copies 1", "damaged"),
        (r"#: copies 0 .*\n", "", "#: copies 1 ", "'copies 0', ahead of this one, is missing"),
        (r"#: position 9 .*\n", "", "#: end", "changed or removed"),
        (r"Big\tAAA\t", "Big\tAAA\t1", None, "table was changed"),
    ],
)
def test_damage_is_refused_with_its_line(text, old, new, shows_at, cause):
    text = re.sub(old, new, text, count=1)
    with pytest.raises(InputError, match=f"{cause}.*count the alignments again") as refused:
        read(text, **ROBUST)
    assert refused.value.line == (shows_at and text[: text.index(shows_at)].count("\n") + 1)
    assert "counts_edited" in codes(read(text))


def test_damage_under_a_right_checksum_gives_the_copies_or_an_input_error(counted):
    counts, text = counted("second")
    start, rng, refusals = text.index("#: copies"), np.random.default_rng(0), 0
    for _ in range(100):
        end = damaged(text[start:].encode(), rng, [b" ", b"=", b"\n"]).decode(errors="replace")
        try:
            assert read(with_right_checksum(text[:start] + end), **ROBUST).copies == counts.copies
        except InputError:
            refusals += 1
    assert refusals > 50
