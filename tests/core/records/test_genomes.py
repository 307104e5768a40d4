import pytest

from dinucfit.core.records.genomes import track_names
from dinucfit.core.result.input import Dropped, Input, InputFile


@pytest.mark.parametrize(
    ("file_format", "given", "written"),
    [
        ("repeatmasker", "SL4.0ch01 I X 22 Gm.01", "SL4.0ch01 I X 22 Gm.01"),
        ("vcf", "Ca.2 NC_000001.11", "Ca.2 NC_000001.11"),
        ("maf", "ce11.I ce11.X Hsap.22 hg38.chr1 dm6.2L", "I X 22 chr1 2L"),
        ("maf", "tomato.SL4.0ch01 SL4.0ch02 NC_000001.11", "SL4.0ch01 SL4.0ch02 NC_000001.11"),
        ("maf", "hg38.chr1 hg19.chr1", "hg38.chr1 hg19.chr1"),
        ("counts", "Hsap.22 SL4.0ch01", "22 SL4.0ch01"),
    ],
)
def test_tracks_name_sequences_as_their_assembly_does(file_format, given, written):
    files = [InputFile(name="a", format=file_format, sha256="")]
    read = Input(sites=1, files=files, kind="genome", columns=1, dropped=Dropped())
    assert list(track_names(given.split(), read).values()) == written.split()
