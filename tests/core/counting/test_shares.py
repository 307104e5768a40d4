"""A file counted in shares must give just what it gives in one piece."""

import gzip
from dataclasses import replace

import pytest

from core.counting import count, count_part
from core.counting.shares import join_shares, split_source
from core.countsfile import write_counts
from core.errors import InputError
from core.options import Options
from core.reading import members, streams
from core.sources import Source
from tests import alignment_files as files

COPIES = files.random_copies(1, 400, ("A#SINE/Alu", "B#LINE/L1", "(CA)n#Simple_repeat"))
ALIGN = files.as_repeatmasker(COPIES)
TEXTS = {"align": ALIGN, "axt": files.as_axt(COPIES), "maf": files.as_maf(COPIES)}


@pytest.fixture
def small_reads(monkeypatch):
    monkeypatch.setattr(streams, "CHUNK_BYTES", 1000)
    monkeypatch.setattr(members, "HEAD_BYTES", 1000)


def one_by_one(parts, options):
    return (count_part(part, options) for part in parts)


def outcome(sources, options, **sharing):
    try:
        return write_counts(count(sources, options, **sharing), options)
    except InputError as error:
        return str(error)


def compare(sources, shares=3, **options):
    """Returns the outcome, and whether the shares were good enough to be used."""
    options = Options(**options)
    whole = outcome(sources, options)
    assert outcome(sources, options, count_parts=one_by_one, shares=shares) == whole
    parts = split_source(sources[0], shares, options)
    return whole, bool(parts and join_shares(one_by_one(parts, options), options))


@pytest.mark.usefixtures("small_reads")
class TestSmallFiles:
    @pytest.mark.parametrize("shares", [2, 4])
    @pytest.mark.parametrize("packing", ["plain", "bgzip", "gzip in two"])
    @pytest.mark.parametrize("name", TEXTS)
    def test_shares_add_up_to_the_file(self, tmp_path, name, packing, shares):
        data = files.COMPRESSORS[packing](TEXTS[name].replace("\n", "\r\n").encode())
        assert compare(files.sources_of(tmp_path, data), shares)[1]

    @pytest.mark.parametrize(
        "options", [{"family": "B"}, {"pool": True}, {"family": "A", "positions": "20-90"}]
    )
    def test_options_hold_in_every_share(self, tmp_path, options):
        assert compare(files.sources_of(tmp_path, ALIGN), **options)[1]

    def test_odd_records_are_reported_once_with_the_line_in_the_file(self, tmp_path):
        texts = [files.as_repeatmasker([copy]) for copy in COPIES]
        for place in (200, 390):
            texts[place] = texts[place].partition("\n")[0] + "\n" + texts[place]
        line = "".join(texts[:200]).count("\n") + 1
        whole, used = compare(files.sources_of(tmp_path, "".join(texts)))
        assert used
        assert f"line {line} and 1 more" in whole

    def test_a_suspicion_of_the_first_share_stands_for_the_file(self, tmp_path):
        copies = [replace(c, family="chr1", chromosome="Alu#SINE") for c in COPIES]
        whole, used = compare(files.sources_of(tmp_path, files.as_axt(copies)), 12)
        assert used
        assert "swapped" in whole

    @pytest.mark.parametrize("name", TEXTS)
    @pytest.mark.parametrize("place", [0.1, 0.5, 0.9])
    def test_damage_anywhere_has_the_same_outcome(self, tmp_path, name, place):
        text = TEXTS[name]
        for cut in range(int(place * len(text)), len(text), 97)[:8]:
            for damaged in (text[:cut], text[:cut] + text[cut + 70 :]):
                compare(files.sources_of(tmp_path, damaged))

    def test_a_wrong_checksum_at_the_very_end_is_found(self, tmp_path):
        data = gzip.compress(ALIGN.encode())[:-8] + bytes(8)
        assert "damaged" in compare(files.sources_of(tmp_path, data))[0]

    def test_a_file_with_fewer_records_than_shares(self, tmp_path):
        whole, used = compare(files.sources_of(tmp_path, files.as_axt(COPIES[:3])), 4)
        assert not used
        assert "AAA" in whole


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (ALIGN, {"best_hits": True}),
        (ALIGN, {"resample": "copy"}),
        (TEXTS["maf"], {"daughter": "a", "outgroup": "b"}),
        (files.as_fasta_pairs(COPIES), {}),
        *((files.COMPRESSORS[name](ALIGN.encode()), {}) for name in ("zip", "tar.gz", "xz")),
    ],
    ids=["best hits", "copies", "outgroup", "fasta", "zip", "tar", "xz"],
)
def test_what_is_not_cut(tmp_path, data, options):
    assert split_source(*files.sources_of(tmp_path, data), 2, Options(**options)) == []


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("repeatmasker/neurospora_crassa_lg2.fasta.cat.gz", {}),
        ("repeatmasker/human_AluY_rmblast2.14.align.gz", {}),
        ("derived/human_chr20_Alu8.maf.gz", {}),
        ("maf/panTro5.6way.maf.gz", {"ancestor": "hg38", "daughter": "panTro5"}),
    ],
)
def test_real_files(real_data, monkeypatch, name, options):
    monkeypatch.setattr(streams, "CHUNK_BYTES", 100_000)
    assert compare([Source(real_data / name, "real")], **options)[1]
