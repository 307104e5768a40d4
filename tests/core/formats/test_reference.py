import gzip
import re
import struct
from contextlib import contextmanager

import pytest

from dinucfit.core.errors import InputError
from dinucfit.core.formats.reference import open_reference
from dinucfit.core.io.members import Meter, members_of
from dinucfit.core.sources import NO_LIMITS, Source

GENOME = {"chr1": "ACGTacgtNNNNGGCCa" * 9, "chrM": "TTTGA"}
FASTA = "".join(f">{name} words\n{row[:70]}\n{row[70:]}\n" for name, row in GENOME.items()).encode()


def two_bit(genome):
    """As UCSC's FAQ on formats describes it."""

    def blocks(pattern, row):
        runs = list(re.finditer(pattern, row))
        numbers = [len(runs), *(run.start() for run in runs), *(len(run[0]) for run in runs)]
        return struct.pack(f"<{len(numbers)}I", *numbers)

    index, body = struct.pack("<4I", 0x1A412743, 0, len(genome), 0), b""
    start = 16 + sum(5 + len(name) for name in genome)
    for name, row in genome.items():
        index += bytes([len(name)]) + name.encode() + struct.pack("<I", start + len(body))
        digits = row.upper().translate(str.maketrans("TCAGN", "01230")) + "000"
        body += struct.pack("<I", len(row)) + blocks("N+", row) + blocks("[a-z]+", row) + bytes(4)
        body += bytes(int(digits[at : at + 4], 4) for at in range(0, len(row), 4))
    return index + body


@contextmanager
def opened(folder, content):
    (folder / "genome").write_bytes(content)
    meter = Meter(NO_LIMITS)
    for member in members_of(Source(folder / "genome", "genome"), meter):
        with open_reference(member, meter) as reference:
            yield reference


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("content", [FASTA, two_bit(GENOME)], ids=["fasta", "2bit"])
def test_any_stretch_is_read_by_any_usual_name(tmp_path, content, pack):
    with opened(tmp_path, pack(content)) as reference:
        assert reference.lengths == [153, 5]
        assert [reference.number_of(name) for name in ("1", "hg38.chr1", "MT", "2")] == [
            0,
            0,
            1,
            -1,
        ]
        assert reference.read(0, 61, 90).decode() == GENOME["chr1"][61:90]
        assert reference.read(1, -3, 99) == b"TTTGA"
        assert reference.read(0, 200, 300) == b""
        assert "(chr7) are not among those of genome (chr1, chrM)" in str(
            reference.no_match(["chr7"], "table")
        )


@pytest.mark.parametrize(
    ("content", "words"),
    [(FASTA * 2, "Two sequences are named 'chr1'"), (b"chr1\t1\t2\n", "FASTA or 2bit")]
    + [(two_bit(GENOME)[:size], "cut off") for size in (20, 40, 100, 280, -1)],
)
def test_a_bad_reference_is_refused(tmp_path, content, words):
    with pytest.raises(InputError, match=words), opened(tmp_path, content):
        pass
