from dataclasses import replace

import numpy as np
import pytest

from dinucfit.core.errors import InputError
from tests.alignment_files import (
    Copy,
    as_axt,
    codes_of,
    count_texts,
    dropped_of,
    plain_count,
    random_copies,
    turned,
)

COPIES = [
    Copy("ACGTTGCAAC", "ACGTT-TAAC", "chr1", 1),
    Copy("GGATCCATGC", "GGATCTATGC", "chr2", 1, 5000),
]
TEXT = as_axt(COPIES)


@pytest.mark.parametrize(
    "text",
    [
        "##matrix=axtChain 16 91,-114\n# lastz\n" + TEXT + "# end\n",
        "My alignments\n" + TEXT.replace("\n\n", "\n").rstrip(),
        TEXT.replace(" 500\n", "\n"),
        TEXT.replace(" 500\n", " 500 99999\n"),
    ],
    ids=["comments", "title", "no score", "axt+"],
)
def test_layouts(tmp_path, text):
    assert np.array_equal(count_texts(tmp_path, text).table, plain_count(COPIES)[0])


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (TEXT.replace("ACGTT-TAAC", "ACGTT-TAA"), 3, "has 9 columns"),
        (TEXT.replace("chr1 1 10", "chr1 0 10"), 1, "counts from 1"),
        (TEXT.replace("ACGTT-TAAC\n", ""), 4, "Expected a row"),
        (TEXT[: TEXT.index("ACGTT-TAAC")], 2, "before its second row"),
        (TEXT.replace("ACGTT-TAAC", "ACGTT\n-TAAC"), 4, "Expected a summary"),
        (TEXT[TEXT.index("\n") :], 2, "no summary line"),
        (TEXT[:-5], 7, "cut off"),
    ],
    ids=range(7),
)
def test_malformed_records_are_refused_with_their_line(tmp_path, text, line, words):
    with pytest.raises(InputError, match=words) as caught:
        count_texts(tmp_path, text)
    assert caught.value.line == line


def test_two_genomes_are_pooled_with_a_warning(tmp_path):
    counts = count_texts(tmp_path, TEXT)
    assert (counts.input.kind, counts.input.family, counts.profile) == ("genome", None, None)
    assert codes_of(counts) == ["ancestor_assumed"]
    assert dropped_of(count_texts(tmp_path, TEXT, family="chr2")) == {"other_family": 10, "edge": 2}


def test_a_name_picks_its_records(tmp_path):
    assert dropped_of(count_texts(tmp_path, TEXT, ancestor="chr2")) == {"filter": 10, "edge": 2}
    with pytest.raises(InputError) as caught:
        count_texts(tmp_path, TEXT, ancestor="hg38")
    assert (caught.value.code, caught.value.choices) == ("unknown_name", ("chr1", "chr2"))


def test_a_consensus_as_the_query_is_noticed_and_put_on_its_strand(tmp_path):
    copies = random_copies(3, 30, ("Fam",))
    swapped = [
        Copy(c.daughter, c.ancestor, "chr1", c.locus, c.start, chromosome="Fam") for c in copies
    ]
    swapped[::2] = [
        replace(c, ancestor=turned(c.ancestor), daughter=turned(c.daughter), minus=True)
        for c in swapped[::2]
    ]
    text = as_axt(swapped)
    (notice,) = count_texts(tmp_path, text).warnings
    assert notice.code == "swapped"
    counts = count_texts(tmp_path, text, **notice.remedy)
    assert np.array_equal(counts.table, plain_count(copies)[0])
    assert counts.profile is None
    with pytest.raises(InputError, match="no positions"):
        count_texts(tmp_path, text, positions="1-50", **notice.remedy)
