import gzip
import io
import struct
import zipfile

import pytest

from dinucfit.core.errors import InputError
from dinucfit.core.formats.wrong_files import identify_wrong_file, refuse_wrong_file
from tests.alignment_files import count_texts, tarred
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
        (b"\x26\xfc\x8f\x88\x04\0", "bigWigToBedGraph"),
        (b"NCBI.sra\x88\x19\x03\x05", "SRA"),
        (b"X\n\0\0\0\x03", "R data"),
        (b'<?xml version="1.0"?>\n<!-- a -->\n<svg width="1">', "SVG"),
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


@pytest.mark.parametrize("offset", [20, 600, 70_000, 2_000_000])
@pytest.mark.parametrize(
    ("start", "words"), [(b"%PDF-1.5\n%\xd0\xd4\n", "PDF"), (b"%!PS-Adobe-3.0\n", "PostScript")]
)
def test_a_document_is_named_wherever_its_odd_bytes_fall(tmp_path, start, words, offset):
    content = start + b"<< /A 1\n>>\n" * (offset // 11) + bytes(range(256))
    with pytest.raises(InputError, match=f"This is a {words} document"):
        count_texts(tmp_path, content)


def test_an_office_file_in_an_archive_is_named(tmp_path):
    workbook = zipped("[Content_Types].xml", "xl/workbook.xml")
    with pytest.raises(InputError, match="xlsx: This is an Excel workbook"):
        count_texts(tmp_path, tarred({"counts.xlsx": workbook}))


@pytest.mark.parametrize(
    ("head", "name", "is_by_product"),
    [
        (b"chr1\t1000\t6\t60\t61\nchr2\t8\t1029\t8\t9\n", "", True),
        (b"chr1\t1000\t2000\t60\t61\nchr1\t2500\t2600\t61\t62\n", "", False),
        (b"chr1\t100\t200\t1\t2\nchr1\t300\t400\t2\t3\n", "", False),
        (struct.pack("<3Q", 10, 18_000, 65_280), "", True),
        (b"TBI\x01\0\0", "", True),
        (b"@HD\tVN:1.0\n@SQ\tSN:chr1\tLN:9\tM5:0a\n", "", True),
        (b"0123456789abcdef" * 2 + b"  chr1.maf.gz\n", "", True),
        (b"> Cite us.\n", "all.zip/README.md", True),
        (b"%PDF-1.4\n", "paper.pdf", False),
    ],
)
def test_by_products_are_told_from_data(head, name, is_by_product):
    assert identify_wrong_file(head, name).is_by_product == is_by_product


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
