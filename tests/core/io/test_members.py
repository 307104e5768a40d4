import bz2
import gzip
import hashlib
import lzma
import tracemalloc
import zipfile

import pytest

from dinucfit.core.errors import InputError
from dinucfit.core.io import streams
from dinucfit.core.io.text import clean_text
from dinucfit.core.sources import ReadLimits
from tests import alignment_files as files
from tests.alignment_files import COMPRESSORS, count_texts

AXT = files.as_axt(files.random_copies(1, 30)).encode()


def refusal(tmp_path, *contents, **options):
    with pytest.raises(InputError) as caught:
        count_texts(tmp_path, *contents, **options)
    return caught.value


@pytest.mark.parametrize("compressor", COMPRESSORS)
def test_compression_is_told_by_content(tmp_path, compressor):
    data = COMPRESSORS[compressor](AXT)
    counts = count_texts(tmp_path, ("misleading.txt", data))
    assert counts.input.sites == count_texts(tmp_path, AXT).input.sites
    assert counts.input.files[0].sha256 == hashlib.sha256(data).hexdigest()


@pytest.mark.parametrize("compressor", sorted(COMPRESSORS.keys() - {"plain"}))
@pytest.mark.parametrize("lost", [1, 9, 200])
def test_a_cut_off_archive_is_refused(tmp_path, compressor, lost):
    assert refusal(tmp_path, COMPRESSORS[compressor](AXT)[:-lost]).code == "truncated"


def test_bgzip_that_lost_whole_blocks_is_refused(tmp_path):
    assert "end marker" in str(refusal(tmp_path, files.bgzip(AXT)[:-28]))


def test_a_tar_cut_between_two_files_is_refused(tmp_path):
    first = 512 + len(AXT) + -len(AXT) % 512
    assert refusal(tmp_path, files.tarred({"a": AXT, "b": AXT})[:first]).code == "truncated"


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_a_damaged_second_stream_is_not_skipped(tmp_path, compress):
    assert refusal(tmp_path, compress(AXT) + b"?" + compress(AXT)[1:]).code == "truncated"


def test_zeros_may_follow_a_stream(tmp_path):
    assert count_texts(tmp_path, gzip.compress(AXT) + bytes(999)).input.records == 30


@pytest.mark.parametrize("pack", [files.zipped, files.tarred])
def test_the_members_of_an_archive_are_pooled_and_named(tmp_path, pack):
    counts = count_texts(tmp_path, ("all", pack({"chr1": AXT, "x/chr2.gz": gzip.compress(AXT)})))
    assert [file.name for file in counts.input.files] == ["all/chr1", "all/x/chr2.gz"]
    assert counts.input.records == 60


@pytest.mark.parametrize(
    ("content", "code", "words"),
    [
        (b"", "empty_file", "empty"),
        (gzip.compress(b" \n\n"), "empty_file", "empty"),
        (files.zipped({}), "empty_file", "no files"),
        (files.zipped({"a": files.zipped({"b": AXT})}), "wrong_file", "inside an archive"),
        (files.zipped({"a": AXT}, zipfile.ZIP_BZIP2), "wrong_file", "Unpack it"),
        (files.zipped({"[Content_Types].xml": "", "word/document.xml": ""}), "wrong_file", "Word"),
        (files.zipped({"a": AXT, "notes": "Hello."}), "unknown_format", "file0/notes"),
        (files.bgzip(b"CSI\1\0\0\0\0"), "wrong_file", "an index"),
        (b"%PDF-1.7\n%\xe2\xe3\n1 0 obj", "wrong_file", "PDF"),
        (bytes(range(256)), "wrong_file", "not a text file"),
        (AXT + bytes(100), "malformed", "zero bytes"),
        (AXT.decode().encode("utf-16")[:-1], "truncated", "UTF-16"),
        (b"ACGTACGT\nACGTACGA\n", "unknown_format", "'>name'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named(tmp_path, content, code, words):
    error = refusal(tmp_path, content)
    assert (error.code, words in str(error)) == (code, True), error


def test_limits_hold_for_all_files_together(tmp_path):
    limits = ReadLimits(decompressed_bytes=2 * len(AXT), archive_members=2)
    one = files.zipped({"a": AXT})
    assert count_texts(tmp_path, one, one, limits=limits).input.records == 60
    assert "after decompression" in str(refusal(tmp_path, AXT, AXT, one, limits=limits))
    assert "2 files" in str(refusal(tmp_path, one, one, one, limits=ReadLimits(archive_members=2)))
    three = files.tarred(dict.fromkeys("abc", AXT))
    assert "2 files" in str(refusal(tmp_path, three, limits=ReadLimits(archive_members=2)))


@pytest.mark.parametrize(
    ("start", "filler"),
    [
        (b">a\n", b"A"),
        (b">", b"a"),
        (b"##maf\na\ns a 0 1 + 1 ", b"A"),
        (AXT, b"\n"),
        (files.as_repeatmasker(files.random_copies(1)).encode(), b"i "),
        (b"", b"\0"),
        (b"", b" "),
    ],
    ids=["row", "title", "maf", "blank lines", "words", "zeros", "blanks"],
)
def test_a_bomb_is_refused_in_bounded_memory(tmp_path, start, filler):
    ten_gigabytes = gzip.compress(start) + gzip.compress(filler * (10**7 // len(filler))) * 1000
    tracemalloc.start()
    try:
        refusal(tmp_path, ten_gigabytes, limits=ReadLimits(decompressed_bytes=10**8))
        assert tracemalloc.get_traced_memory()[1] < 120e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("size", [1, 2, 3, 1000])
@pytest.mark.parametrize(
    "data",
    [
        "é x\r\n\r\nz\r".encode("latin-1"),
        "\ufeffé\u00a0x\n\n\ufeffz\n\x1a".encode(),
        *("é x\r\n\rz\n".encode(each) for each in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
    ],
)
def test_text_is_cleaned_across_chunks(monkeypatch, data, size):
    monkeypatch.setattr(streams, "peek", lambda chunks, _: (data, chunks))
    chunks = (data[i : i + size] for i in range(0, len(data), size))
    assert b"".join(clean_text(chunks, "file")) == "é x\n\nz\n".encode()
