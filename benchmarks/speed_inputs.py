"""Large inputs for the speed benchmark, made by repeating the real alignments."""

import gzip
from collections.abc import Iterator
from itertools import count, cycle
from pathlib import Path
from random import Random

ALIGN = "derived/human_chr20_AluSx.lastz.align.gz"
AXT = "derived/human_chr20_AluSx.axt.gz"
MAF = "derived/human_chr20_Alu8.maf.gz"
APES = "maf/epo_human_chimp_gorilla_orang_chr22.maf.gz"
LIBRARY = "genomic/alu_library.fa"
ANNOTATED = ("derived/human_chr20_10Mb_Alu8.out.gz", "genomic/GRCh37_chr20_first10Mb.fa.gz")
CROSSOVERS = "maps/GRCh37_chr22_cM_per_Mb.bedgraph"


def repeated(source: Path, target: Path, megabytes: float, first: int = 0) -> Path:
    """So much text, gzipped at the usual level. Each repetition is a chromosome of its own."""
    text = gzip.decompress(source.read_bytes())
    if not target.exists():
        with gzip.open(target, "wb", compresslevel=6) as file:
            for number in range(first, first + max(1, round(megabytes * 1e6 / len(text)))):
                file.write(text.replace(b"chr20", b"c%04d" % number))
    return target


def times(source: Path, folder: Path, number: int) -> Path:
    megabytes = number * len(gzip.decompress(source.read_bytes())) / 1e6
    return repeated(source, folder / f"{number}-times-{source.name}", megabytes)


def unaligned_alusx(axt: Path, library: Path, folder: Path) -> tuple[Path, Path]:
    """The consensus and the copies, as FASTA in upper case with one line for each."""
    consensus, copies = folder / "AluSx-consensus.fa", folder / "AluSx-copies.fa"
    lines = library.read_bytes().partition(b">AluSx#")[2].partition(b">")[0].splitlines()
    consensus.write_bytes(b">AluSx\n%b\n" % b"".join(lines[1:]).upper())
    rows = (row.replace(b"-", b"").upper() for _, _, row in _records(axt))
    copies.write_bytes(b"".join(b">copy%d\n%b\n" % each for each in enumerate(rows)))
    return consensus, copies


def fasta_pair(axt: Path, target: Path) -> Path:
    """The alignments end to end. An N between them keeps contexts from spanning two."""
    _, ancestors, daughters = zip(*_records(axt), strict=True)
    target.write_bytes(
        b">ancestor\n%s\n>daughter\n%s\n" % (b"N".join(ancestors), b"N".join(daughters))
    )
    return target


def many_families(axt: Path, target: Path, families: int, copies: int) -> Path:
    """The copies dealt out to so many families."""
    with gzip.open(target, "wb", compresslevel=1) as file:
        for number, (header, *rows) in zip(count(), cycle(_records(axt))):
            if number == families * copies:
                break
            renamed = header.replace(b"AluSx", b"family%d" % (number % families))
            file.write(
                b"\n".join([renamed.replace(b"chr20", b"c%d" % (number // 1000)), *rows, b"\n"])
            )
    return target


def intervals(target: Path, chromosomes: int, number: int) -> Path:
    """BED in no order, over so many of the chromosomes that `repeated` makes."""
    random = Random(0)
    with target.open("w") as file:
        for _ in range(number):
            start = random.randrange(63_000_000)
            file.write(f"c{random.randrange(chromosomes):04}\t{start}\t{start + 1000}\n")
    return target


def _records(axt: Path) -> Iterator[tuple[bytes, ...]]:
    lines = [line for line in gzip.decompress(axt.read_bytes()).splitlines() if line]
    return zip(lines[::3], lines[1::3], lines[2::3], strict=True)
