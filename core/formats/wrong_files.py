"""Files that people bring by mistake, told by their first bytes, and what to bring instead."""

import re
from typing import NamedTuple

from dinucfit.core.errors import InputError
from dinucfit.core.io.members import HEAD_BYTES, OFFICE_START


class WrongFile(NamedTuple):
    """What a file is that holds no alignment."""

    # A noun phrase with its article, such as "a PDF document".
    what: str
    # Whole sentences.
    advice: str
    # An index, a README or the like: it lies beside the data, and nothing is lost without it.
    is_by_product: bool = False


def _sign(pattern: bytes, what: str, advice: str) -> tuple[bytes, WrongFile]:
    return pattern, WrongFile(what, advice)


def _by_product(what: str) -> WrongFile:
    return WrongFile(what, "It is not needed. Give the data that it came with.", True)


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
_REPACK = "Unpack it, or pack it as gzip or zip."
_ZIP = rb"PK\x03\x04"
_COMMENTS = rb"(?:#.*\n){0,500}+"
_TITLE = rb"(?:.*\n){0,3}?[ \t]*"
_AS_TEXT = "Write the alignment as FASTA, or a table of counts as CSV."

# Magic numbers, matched at the first byte.
_BINARY_SIGNS = (
    _sign(
        rb"CRAM[\x01-\x04]",
        "a CRAM file",
        "If it holds assemblies or copies, make BAM of it: samtools view -b -T REFERENCE FILE.",
    ),
    (rb"(?:BAI|TBI|CSI)\x01|MMI\x02", _by_product("an index")),
    # It has no magic number: a count, and then the two offsets of the second block, in 64 bits.
    (rb"(?s)(?:(?!\0{3}).{3}\0{5}){3}|\0{8}\Z", _by_product("an index of a bgzip file (.gzi)")),
    _sign(rb"\xd0\xcf\x11\xe0", "a Word or Excel file", f"{_PLAIN} {_AS_CSV}"),
    _sign(_ZIP + rb"(?s:.*)word/(?:document\.xml|_rels/)", "a Word document", _PLAIN),
    _sign(_ZIP + rb"(?s:.*)xl/(?:workbook\.|_rels/|worksheets/)", "an Excel workbook", _AS_CSV),
    _sign(OFFICE_START, "an office document, as from Word or Excel", f"{_PLAIN} {_AS_CSV}"),
    _sign(
        rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II[*+]\0|MM\0[*+]|8BPS\0"
        rb"|(?s:BM.{4}\0{4}|RIFF.{4}WEBP|\0.{3}ftyp(?:hei[cx]|mif1|avif))",
        "an image",
        _ALIGN,
    ),
    _sign(rb"7z\xbc\xaf|Rar!\x1a", "a 7z or RAR archive", _REPACK),
    _sign(
        rb"\x04\x22\x4d\x18|\x1f\x9d|LZIP\x01", "a file packed by lz4, lzip or compress", _REPACK
    ),
    _sign(
        rb"\x43\x27\x41\x1a|\x1a\x41\x27\x43",
        "a .2bit genome",
        "Add the table of its repeats, and their library.",
    ),
    _sign(
        rb"\xeb\xf2\x89\x87|\x87\x89\xf2\xeb",
        "a bigBed file",
        "If it is a bigMaf, run bigMafToMaf on it. For regions, run bigBedToBed.",
    ),
    _sign(
        rb"\x26\xfc\x8f\x88|\x88\x8f\xfc\x26",
        "a bigWig file",
        "To use it as a covariate, run bigWigToBedGraph on it.",
    ),
    _sign(rb"\x89HDF", "an HDF5 file", "If it is a HAL alignment, run hal2maf on it."),
    _sign(rb"HAL-MMAP", "a HAL alignment", "Run hal2maf on it."),
    _sign(rb"NCBI\.sra", "an SRA archive of reads", _READS),
    _sign(rb"ABIF\0|\.scf\0", "a Sanger trace", _READS),
    _sign(
        rb"\x6c\x1b[\x01\x02\x10\x11]",
        "a PLINK file of genotypes",
        "Export it as VCF (plink2 --export vcf), and give that with its reference genome.",
    ),
    _sign(rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]", "an R data file", _AS_TEXT),
    _sign(rb"\x93NUMPY|\x80[\x04\x05]\x95", "a NumPy or pickle file of Python", _AS_TEXT),
    _sign(rb"MATLAB \d\.\d MAT-file", "a MATLAB data file", _AS_TEXT),
    _sign(rb"PAR1\x15|ARROW1\0", "a Parquet or Arrow table", _AS_CSV),
    _sign(rb"SQLite format 3", "an SQLite database", _AS_TEXT),
    _sign(rb"\x7fELF|\xcf\xfa\xed\xfe|MZ\x90\0", "a program", _ALIGN),
)

# Matched at the start, after white space. `.` stops at a line's end.
_TEXT_SIGNS = (
    # Readers of PDF allow a kilobyte before the header.
    _sign(rb"(?s:.{0,1024}?)%PDF-\d", "a PDF document", _PLAIN),
    _sign(rb"\x04?%!PS|\xc5\xd0\xd3\xc6", "a PostScript document", _PLAIN),
    _sign(rb"\{\\rtf", "a rich text (RTF) document", _PLAIN),
    _sign(rb"(?:<[?!][^>]*+>\s*+)*+<svg\b", "an SVG image", _ALIGN),
    _sign(
        rb"(?:<[?!][^>]*+>\s*+)*+<(?:beast|phyloxml|nex:nexml|nexml)\b",
        "an XML file of BEAST, phyloXML or NeXML",
        "Export the alignment as NEXUS or FASTA, and the tree as Newick.",
    ),
    (rb"(?:[0-9a-f]{32,128} [ *]\S.*(?:\n|\Z))++\s*\Z", _by_product("a list of checksums")),
    _sign(
        rb"##FORMAT \(compara\)",
        "an EMF file of Ensembl",
        "Download the alignment as MAF, or run Ensembl's emf2maf.pl on it.",
    ),
    _sign(rb"#taf\b", "a TAF alignment", "Make MAF of it: taffy view --maf -i FILE."),
    _sign(
        rb"(?:track .*\n)?(?:fixed|variable)Step\s",
        "a wiggle track",
        "To use it as a covariate, run wigToBigWig and then bigWigToBedGraph on it.",
    ),
    _sign(
        rb"version https://git-lfs",
        "a Git LFS pointer, not the file it points to",
        "Run git lfs pull, or download the file itself.",
    ),
    _sign(
        rb"(?i:<!DOCTYPE html|<html)",
        "a web page",
        "A download may have saved the page instead of the data. Download the raw file.",
    ),
    _sign(
        _TITLE + rb"SW\s+perc\s+perc\s+perc\s",
        "a RepeatMasker .out table, which has no alignments",
        _ADD_BOTH,
    ),
    _sign(
        rb"(?:#?bin\t)?#?swScore\tmilliDiv|\d+\t\d+\t\d+\t\d+\t\d+\t\S+\t\d+\t\d+\t-\d+\t[+-]\t",
        "UCSC's rmsk table, which has no alignments",
        _ADD_BOTH,
    ),
    (
        rb"={20,}\s+file name:",
        WrongFile(
            "a RepeatMasker .tbl summary, without alignments",
            "Give the .align file, or the .out file with the genome and the library.",
            is_by_product=True,
        ),
    ),
    _sign(
        rb"There were no repetitive sequences",
        "RepeatMasker's note that it found no repeats",
        "Check its -species or -lib option, and rerun it with -a.",
    ),
    _sign(rb"@.*\n[A-Za-z.]++\r?(?:\n\+|\n?\Z)", "a FASTQ file of reads", _READS),
    _sign(rb'"?Mutation ?Types?"?[\t,;]', "a matrix of mutation types", _VARIANTS),
    _sign(
        rb"##gff-version|" + _COMMENTS + rb"\S+\t[^\t\n]+\t\S+\t\d+\t\d+\t\S+\t[-+.]\t[012.]\t",
        "a GFF or GTF annotation, which has no sequences",
        _WITH_IT,
    ),
    _sign(
        _COMMENTS + rb"chain \d+ \S+ \d+ [+-] ",
        "a UCSC chain file, which has no sequences",
        "Run chainToAxt on it, or download the .net.axt file.",
    ),
    _sign(
        _COMMENTS + rb"net \S+ \d+\s+fill ",
        "a UCSC net file, which has no sequences",
        "Run netToAxt on it, or download the .net.axt file.",
    ),
    _sign(rb"psLayout version", "a PSL file, which has no sequences", "Rerun blat with -out=axt."),
    _sign(rb"#:lav", "a LAV file, which has no sequences", "Rerun lastz with --format=axt."),
    _sign(rb"(?:# )?(?:T?BLAST[PX]|TBLASTN) \d", "BLAST output of proteins", "Use blastn."),
    _sign(
        _COMMENTS + rb"\S+\t\S+\t\d+\.\d+(?:\t\d+){7}\t\S+\t *[\d.e+]+\r?\n",
        "a BLAST table without sequences",
        "Rerun blastn with -outfmt '7 std qseq sseq'.",
    ),
    _sign(rb"LOCUS {2,}\S+ +\d+ (?:bp|aa)", "a GenBank record, which is not aligned", _SEQUENCES),
    _sign(rb"ID {3}\S.*\d (?:BP|AA)\.", "an EMBL record, which is not aligned", _SEQUENCES),
    _sign(rb"HMMER[23][/.]", "a profile HMM", "Give the family's seed alignment (Stockholm)."),
    _sign(rb"\([^\n,]*+,[^\n;]*\)[^\n;()]{0,99};\s*\Z", "a Newick tree, without sequences", _ALIGN),
    _sign(
        rb"(?:track .*\n)?(?:(?:chr|scaffold)\S*\t\d+\t\d+(?:\t.*)?\r?\n){2}",
        "a BED file, which has no sequences",
        _WITH_IT,
    ),
)
# By-products that only their names tell.
_NAMES = (
    (r"(?i:README|LICEN[CS]E|COPYING|CITATION|CHANGELOG)(\.(txt|md|rst|cff))?", "documentation"),
    (r"(?i:CHECKSUMS|MD5SUMS?)(\.txt)?|.*\.(md5|sha256)", "a list of checksums"),
    (r".*\.(crai|bt2l?)|.*\.(fa|fasta|fna)(\.gz)?\.(amb|ann|bwt|pac|sa|n[a-z]{2})", "an index"),
    (r".*\.(dict|sizes)", "a list of a genome's sequences"),
)
_SAMPLE_BYTES = 16_384
_FASTA_INDEX_LINE = re.compile(rb"[^\t]+\t(\d{1,15})\t(\d{1,15})\t(\d{1,15})\t(\d{1,15})\r?")


def identify_wrong_file(head: bytes, name: str = "") -> WrongFile | None:
    """Return what a file is, if its head or its name shows that it holds no alignment.

    Files that serve beside others, such as BED, GFF and Newick, are among these. So ask for a
    by-product first, and for the rest only once the file has found no role.
    """
    start = head[:_SAMPLE_BYTES]
    for names, what in _NAMES:
        if re.fullmatch(names, name.rpartition("/")[2]):
            return _by_product(what)
    if _is_fasta_index(start):
        return _by_product("an index of a FASTA file (.fai)")
    if _is_sequence_dictionary(head):
        return _by_product("a list of a genome's sequences (.dict)")
    for signs, text in ((_BINARY_SIGNS, start), (_TEXT_SIGNS, start.lstrip())):
        for pattern, wrong in signs:
            if re.match(pattern, text):
                return wrong
    return None


def refuse_wrong_file(head: bytes, name: str) -> None:
    """Raise InputError if the head, raw or cleaned, shows that the file cannot be analyzed."""
    if wrong := identify_wrong_file(head):
        raise InputError(f"This is {wrong.what}. {wrong.advice}", code="wrong_file", file=name)


def _is_fasta_index(start: bytes) -> bool:
    """Whether the lines are those of a .fai file, which can pass for BED.

    A line gives a sequence's length, its offset in the FASTA file, and the bases and the bytes of
    one of its lines. So each offset lies a title's length behind the end of the sequence before.
    """
    lines, end = start.split(b"\n")[:-1], 0
    for line in lines:
        if not (fields := _FASTA_INDEX_LINE.fullmatch(line)):
            return False
        length, offset, bases, width = map(int, fields.groups())
        is_line = min(length, 20) <= bases <= length and width - bases in (1, 2)
        if not (bases and is_line and 0 < offset - end < 5000):
            return False
        end = offset + length + length // bases * (width - bases)
    return bool(lines)


def _is_sequence_dictionary(head: bytes) -> bool:
    """Whether this is Picard's .dict: a SAM header with checksums, and no record after it."""
    return len(head) < HEAD_BYTES and bool(
        re.fullmatch(rb"(?:@HD\t.*\n)?(?:@SQ\t(?=.*\tM5:).*\n)++", head)
    )
