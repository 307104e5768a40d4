import gzip
import io
import zipfile

import pytest

from dinucfit.core.errors import InputError
from dinucfit.core.formats.wrong_files import refuse_wrong_file
from tests.core.formats.multirow import NAMES, WRITERS, random_rows


def zipped(*names):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members:
        for name in names:
            members.writestr(name, ">a\nACGT\n")
    return archive.getvalue()


@pytest.mark.parametrize(
    ("head", "words"),
    [
        (
            b"   SW   perc perc perc  query\nscore   div. del. ins.  sequence\n",
            r"\.out.*Add the genome",
        ),
        (b"=" * 50 + b"\nfile name: genome.fa\n", r"\.tbl.*\.out file"),
        (b"585\t463\t13\t6\t17\tchr1\t10000\t10468\t-248945954\t+\t(TAACCC)n\n", "rmsk"),
        (b"@read1 1:N\nACGTN\n+\nIIIII\n", "FASTQ"),
        (b"@read1\r\nACGTN\r\n+\r\nIIIII\r\n", "FASTQ"),
        (b"@read1\n" + b"ACGT" * 9000, "FASTQ"),
        (b"CRAM\x03\x00", "CRAM"),
        (b"#version 2.4\nHugo_Symbol\tEntrez_Gene_Id\n", "mutation annotations"),
        (b"MutationType\tsample\nA[C>A]A\t3\n", "mutation types"),
        (b"%PDF-1.7\n", "PDF"),
        (b"{\\rtf1\\ansi", "RTF"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "Word or Excel"),
        (zipped("[Content_Types].xml", "word/document.xml"), "Word document.*plain text"),
        (zipped("[Content_Types].xml", "xl/workbook.xml"), "Excel workbook.*CSV"),
        (zipped("mimetype", "content.xml"), "office document"),
        (b"\x89PNG\r\n", "image"),
        (b"\x89HDF\r\n", "hal2maf"),
        (b"\n<!doctype html>\n", "web page"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"##gff-version 3\n", "GFF"),
        (b"chr1\tRepeatMasker\tsimilarity\t1\t9\t0.5\t+\t.\tTarget\n", "GFF"),
        (b"chr1\t5\t9\tAluY\nchr1\t15\t19\tAluY\n", "BED"),
        (b"##matrix=x\nchain 4900 chrY 58368225 + 25 38 chr5 151 - 43 57 1\n", "chainToAxt"),
        (b"q\ts\t98.5\t100\t1\t0\t1\t100\t5\t104\t1e-50\t180\n", "BLAST"),
        (b"LOCUS       NM_1     300 bp    DNA\n", "GenBank"),
        (b"HMMER3/f [3.3]\n", "seed alignment"),
        (b"((a:0.1,b:0.2):0.1,c:0.3);\n", "Newick"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_it_says_what_the_file_is(head, words):
    with pytest.raises(InputError, match=f"^upload: This is .*{words}") as caught:
        refuse_wrong_file(head, "upload")
    assert caught.value.code == "wrong_file"


@pytest.mark.parametrize(
    "head",
    [
        b"",
        b">LOCUS @HD\nACGT\n",
        b"##maf version=1\na score=1\ns a.chr1 0 4 + 9 ACGT\n",
        b"family\tcontext\tA\tC\tG\tT\nchr1\tAAA\t1\t2\t3\t4\n",
        b"0 chr1 1 4 chr2 1 4 + 100\nACGT\nACGT\n",
        zipped("keyword/pair.fa"),
        *(write(NAMES, random_rows()).encode() for write in WRITERS.values()),
    ],
    ids=lambda head: "",
)
def test_good_files_pass(head):
    assert refuse_wrong_file(head, "upload") is None


def test_of_the_real_files_only_the_tables_are_refused(real_data):
    refused = []
    for path in real_data.glob("*/*"):
        with (gzip.open if path.suffix == ".gz" else open)(path, "rb") as stream:
            try:
                refuse_wrong_file(stream.read(65_536), path.name)
            except InputError:
                refused.append(path)
    tables = [path for path in real_data.glob("*/*") if {".out", ".bedgraph"} & {*path.suffixes}]
    assert sorted(refused) == sorted(tables) != []
