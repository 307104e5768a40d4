"""Files that people bring by mistake, told by their first bytes, and what to bring instead."""

import re
from typing import NamedTuple

from dinucfit.core.errors import InputError


class _Wrong(NamedTuple):
    # Matched at the start, after white space. `.` stops at a line's end.
    pattern: bytes
    what: str
    advice: str


_ALIGN = (
    "Give an alignment of ancestor and daughter sequences: a RepeatMasker .align file, aligned "
    "FASTA, AXT or MAF."
)
_WITH_IT = (
    "If it lists repeats, add the genome and their library. With an alignment, it chooses the "
    "regions to count."
)
_ADD_BOTH = "Add the genome (FASTA or 2bit) and the library (FASTA), and give only these three."
_PLAIN = "Save the alignment as plain text, or paste it into the form."
_AS_CSV = "If it holds a table of counts, save that as CSV or as tab-separated text."
_READS = f"Reads cannot be analyzed. {_ALIGN}"
_VARIANTS = "The method needs the unchanged sites too. Give a VCF file with its reference genome."
_SEQUENCES = "Save the copies as FASTA, which need not be aligned."
_ZIP = rb"PK\x03\x04"
_COMMENTS = rb"(?:#.*\n){0,500}+"
_TITLE = rb"(?:.*\n){0,3}?[ \t]*"

_WRONG_FILES = (
    _Wrong(
        rb"CRAM[\x01-\x04]",
        "a CRAM file",
        "If it holds assemblies or copies, make BAM of it: samtools view -b -T REFERENCE FILE.",
    ),
    _Wrong(rb"(?:BAI|TBI|CSI)\x01", "an index, which is not needed", "Leave it out."),
    _Wrong(rb"%PDF-", "a PDF document", _PLAIN),
    _Wrong(rb"\{\\rtf", "a rich text (RTF) document", _PLAIN),
    _Wrong(rb"\xd0\xcf\x11\xe0", "a Word or Excel file", f"{_PLAIN} {_AS_CSV}"),
    _Wrong(_ZIP + rb"(?s:.*)word/(?:document\.xml|_rels/)", "a Word document", _PLAIN),
    _Wrong(_ZIP + rb"(?s:.*)xl/(?:workbook\.|_rels/|worksheets/)", "an Excel workbook", _AS_CSV),
    _Wrong(
        _ZIP + rb"(?s:.{26})(?:\[Content_Types\]\.xml|_rels/|docProps/|mimetype)",
        "an office document, as from Word or Excel",
        f"{_PLAIN} {_AS_CSV}",
    ),
    _Wrong(rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*", "an image", _ALIGN),
    _Wrong(rb"7z\xbc\xaf|Rar!\x1a", "a 7z or RAR archive", "Unpack it, or pack it as gzip or zip."),
    _Wrong(
        rb"\x43\x27\x41\x1a|\x1a\x41\x27\x43",
        "a .2bit genome",
        "Add the table of its repeats, and their library.",
    ),
    _Wrong(rb"\xeb\xf2\x89\x87", "a bigBed file", "If it is a bigMaf, run bigMafToMaf on it."),
    _Wrong(rb"\x89HDF", "an HDF5 file", "If it is a HAL alignment, run hal2maf on it."),
    _Wrong(
        rb"version https://git-lfs",
        "a Git LFS pointer, not the file it points to",
        "Run git lfs pull, or download the file itself.",
    ),
    _Wrong(
        rb"(?i:<!DOCTYPE html|<html)",
        "a web page",
        "A download may have saved the page instead of the data. Download the raw file.",
    ),
    _Wrong(
        _TITLE + rb"SW\s+perc\s+perc\s+perc\s",
        "a RepeatMasker .out table, which has no alignments",
        _ADD_BOTH,
    ),
    _Wrong(
        rb"(?:#?bin\t)?#?swScore\tmilliDiv|\d+\t\d+\t\d+\t\d+\t\d+\t\S+\t\d+\t\d+\t-\d+\t[+-]\t",
        "UCSC's rmsk table, which has no alignments",
        _ADD_BOTH,
    ),
    _Wrong(
        rb"={20,}\s+file name:",
        "a RepeatMasker .tbl summary, without alignments",
        "Give the .align file, or the .out file with the genome and the library.",
    ),
    _Wrong(
        rb"There were no repetitive sequences",
        "RepeatMasker's note that it found no repeats",
        "Check its -species or -lib option, and rerun it with -a.",
    ),
    _Wrong(rb"@.*\n[A-Za-z.]++\r?(?:\n\+|\n?\Z)", "a FASTQ file of reads", _READS),
    _Wrong(
        _COMMENTS + rb"(?i:.*\b(?:Hugo_Symbol|Tumor_Seq_Allele2)\t)",
        "a MAF of mutation annotations, not a MAF of aligned sequences",
        _VARIANTS,
    ),
    _Wrong(rb'"?Mutation ?Types?"?[\t,;]', "a matrix of mutation types", _VARIANTS),
    _Wrong(
        rb"##gff-version|" + _COMMENTS + rb"\S+\t[^\t\n]+\t\S+\t\d+\t\d+\t\S+\t[-+.]\t[012.]\t",
        "a GFF or GTF annotation, which has no sequences",
        _WITH_IT,
    ),
    _Wrong(
        _COMMENTS + rb"chain \d+ \S+ \d+ [+-] ",
        "a UCSC chain file, which has no sequences",
        "Run chainToAxt on it, or download the .net.axt file.",
    ),
    _Wrong(
        _COMMENTS + rb"net \S+ \d+\s+fill ",
        "a UCSC net file, which has no sequences",
        "Run netToAxt on it, or download the .net.axt file.",
    ),
    _Wrong(rb"psLayout version", "a PSL file, which has no sequences", "Rerun blat with -out=axt."),
    _Wrong(rb"#:lav", "a LAV file, which has no sequences", "Rerun lastz with --format=axt."),
    _Wrong(rb"(?:# )?(?:T?BLAST[PX]|TBLASTN) \d", "BLAST output of proteins", "Use blastn."),
    _Wrong(
        _COMMENTS + rb"\S+\t\S+\t\d+\.\d+(?:\t\d+){7}\t\S+\t *[\d.e+]+\r?\n",
        "a BLAST table without sequences",
        "Rerun blastn with -outfmt '7 std qseq sseq'.",
    ),
    _Wrong(rb"LOCUS {2,}\S+ +\d+ (?:bp|aa)", "a GenBank record, which is not aligned", _SEQUENCES),
    _Wrong(rb"ID {3}\S.*\d (?:BP|AA)\.", "an EMBL record, which is not aligned", _SEQUENCES),
    _Wrong(rb"HMMER[23][/.]", "a profile HMM", "Give the family's seed alignment (Stockholm)."),
    _Wrong(
        rb"\([^\n,]*+,[^\n;]*\)[^\n;()]{0,99};\s*\Z", "a Newick tree, without sequences", _ALIGN
    ),
    _Wrong(
        rb"(?:track .*\n)?(?:(?:chr|scaffold)\S*\t\d+\t\d+(?:\t.*)?\r?\n){2}",
        "a BED file, which has no sequences",
        _WITH_IT,
    ),
)
_HEAD_BYTES = 16_384


def refuse_wrong_file(head: bytes, name: str) -> None:
    """Raise InputError if the head, raw or cleaned, shows that the file cannot be analyzed."""
    start = head[:_HEAD_BYTES].lstrip()
    for wrong in _WRONG_FILES:
        if re.match(wrong.pattern, start):
            raise InputError(f"This is {wrong.what}. {wrong.advice}", code="wrong_file", file=name)
