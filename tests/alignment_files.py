"""Random alignments, written in every format, and the counting rule in its plainest form."""

import bz2
import gzip
import io
import lzma
import struct
import sys
import tarfile
import zipfile
import zlib
from collections import Counter
from dataclasses import dataclass, fields, is_dataclass

import numpy as np

from dinucfit.core.counting import count
from dinucfit.core.counts import FIVEMERS, ROWS
from dinucfit.core.options import Options
from dinucfit.core.sources import NO_LIMITS, Source

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

GENOME_LENGTH = 10**9
CONSENSUS_LENGTH = 10**5


@dataclass(frozen=True)
class Copy:
    """Both rows are on the ancestor's strand. `minus`: the genome has the other strand."""

    ancestor: str
    daughter: str
    family: str = "Fam#SINE/Alu"
    start: int = 1
    locus: int = 1000
    minus: bool = False
    score: int = 500
    chromosome: str = "chr1"

    @property
    def end(self):
        return self.start + bases(self.ancestor) - 1

    @property
    def locus_end(self):
        return self.locus + bases(self.daughter) - 1


def bases(row):
    return len(row) - row.count("-")


def turned(row):
    return row.translate(str.maketrans("ACGTUacgtu", "TGCAAtgcaa"))[::-1]


def random_row(rng, length):
    return "".join(rng.choice(list("ACGT"), length))


def mutated(rng, row, rate=0.1, noise="ACGTACGTacgtuNx--"):
    """The ends stay, as in a local alignment."""
    inner = (rng.choice(list(noise)) if rng.random() < rate else base for base in row[1:-1])
    return row[0] + "".join(inner) + row[-1] if len(row) > 1 else row


def random_copies(seed, copies=12, families=("Fam#SINE/Alu",), length=150):
    rng = np.random.default_rng(seed)
    masters = {family: mutated(rng, random_row(rng, length), 0.02, "N") for family in families}
    made = []
    for number in range(copies):
        family = families[rng.integers(len(families))]
        start = int(rng.integers(length // 2))
        part = masters[family][start : rng.integers(start + 1, length + 1)]
        # Insertions in the copy, a few of them longer than a line.
        gaps = rng.choice([0, 1, 3, 70], len(part), p=[0.97, 0.02, 0.008, 0.002])
        gaps[-1] = 0
        ancestor = "".join(base + "-" * gap for base, gap in zip(part, gaps, strict=True))
        daughter = "".join(
            base + random_row(rng, gap) for base, gap in zip(mutated(rng, part), gaps, strict=True)
        )
        minus, score = bool(rng.integers(2)), int(rng.integers(200, 3000))
        made.append(Copy(ancestor, daughter, family, start + 1, 1 + 10**5 * number, minus, score))
    return made


def plain_sites(copy):
    """For each column: the ancestor's position, and the cell or the reason to drop it."""
    rows = (row.upper().replace("U", "T") for row in (copy.ancestor, copy.daughter))
    columns = [pair for pair in zip(*rows, strict=True) if pair != ("-", "-")]
    yield from [(None, "gap")] * (len(copy.ancestor) - len(columns))
    good = [a in "ACGT" and d in "ACGT" for a, d in columns]
    position = copy.start - 1
    for i, (ancestor, daughter) in enumerate(columns):
        position += ancestor != "-"
        if not good[i]:
            yield position, "gap" if "-" in (ancestor, daughter) else "ambiguous"
        elif i in (0, len(columns) - 1):
            yield position, "edge"
        elif not (good[i - 1] and good[i + 1]):
            yield position, "next_to_gap_or_ambiguous"
        else:
            reach = 2 if 2 <= i < len(columns) - 2 and good[i - 2] and good[i + 2] else 1
            word = "".join(str("ACGT".index(a)) for a, _ in columns[i - reach : i + reach + 1])
            row = int(word, 4) + (FIVEMERS if reach == 1 else 0)
            yield position, row * 4 + "ACGT".index(daughter)


def plain_count(copies):
    """The site table, the dropped columns by reason, and the sites by position and cell."""
    table, dropped, profile = np.zeros(ROWS * 4, np.int64), Counter(), Counter()
    for copy in copies:
        for position, fate in plain_sites(copy):
            if isinstance(fate, str):
                dropped[fate] += 1
            else:
                table[fate] += 1
                profile[position, fate] += 1
    return table.reshape(ROWS, 4), dict(dropped), dict(profile)


def _printed_rows(name, row, first, step, width):
    for offset in range(0, len(row), width):
        letters = row[offset : offset + width]
        last = first + step * (bases(letters) - 1)
        yield f"{'C' if step < 0 else ' '} {name[:13]:13} {first:10} {letters} {last}\n"
        first = last + step


def as_repeatmasker(copies, width=50, inverted=False):
    """`inverted` turns the copy and not the consensus, as cross_match and -inv do."""
    text = []
    for c in copies:
        subject = (
            f"C {c.family} (9) {c.end} {c.start}"
            if c.minus
            else f"{c.family} {c.start} {c.end} (9)"
        )
        text.append(
            f"{c.score} 9.10 0.00 1.58 {c.chromosome} {c.locus} {c.locus_end} (77) {subject} 1\n\n"
        )
        query, subject = (c.daughter, c.locus, 1), (c.ancestor, c.start, 1)
        if c.minus and inverted:
            query = (c.daughter, c.locus_end, -1)
        elif c.minus:
            query, subject = (turned(c.daughter), c.locus, 1), (turned(c.ancestor), c.end, -1)
        above = _printed_rows(c.chromosome, *query, width)
        for upper, lower in zip(above, _printed_rows(c.family, *subject, width), strict=True):
            text.append(f"{upper}{' ' * 27}i  v - ?  i\n{lower}\n")
        text.append("Matrix = 20p41g.matrix\nKimura (with divCpGMod) = 9.99\n")
        text.append("Transitions / transversions = 2.00 (2/1)\nGap_init rate = 0.02 (5 / 316)\n\n")
    return "".join(text)


def as_axt(copies):
    return "".join(
        f"{number} {c.family} {c.start} {c.end} {c.chromosome} {c.locus} {c.locus_end} "
        f"{'+-'[c.minus]} {c.score}\n{c.ancestor}\n{c.daughter}\n\n"
        for number, c in enumerate(copies)
    )


def maf_row(source, row, start=1, minus=False, size=GENOME_LENGTH):
    offset = size - (start - 1) - bases(row) if minus else start - 1
    return f"s {source} {offset} {bases(row)} {'+-'[minus]} {size} {row}\n"


def as_maf(copies, inverted=False):
    """`inverted` puts the ancestor, and not the copy, on the minus strand."""
    text = ["##maf version=1\n"]
    for c in copies:
        turn = turned if c.minus and inverted else str
        text += [
            f"a score={c.score}\n",
            maf_row(c.family, turn(c.ancestor), c.start, c.minus and inverted, CONSENSUS_LENGTH),
            maf_row(f"hg.{c.chromosome}", turn(c.daughter), c.locus, c.minus and not inverted),
            "\n",
        ]
    return "".join(text)


def species_maf(blocks):
    """Each block maps a species to its row."""
    return "##maf version=1\n" + "".join(
        "a score=1\n"
        + "".join(maf_row(f"{name}.chr1", row, 1 + 10**6 * number) for name, row in block.items())
        + "\n"
        for number, block in enumerate(blocks)
    )


def as_fasta(rows, width=60):
    """`rows` are pairs of a name and its letters."""
    return "".join(
        f">{name}\n" + "".join(f"{row[i : i + width]}\n" for i in range(0, len(row), width))
        for name, row in rows
    )


def as_fasta_pairs(copies, width=60):
    pairs = [[(c.family, c.ancestor), (f"copy{i}", c.daughter)] for i, c in enumerate(copies)]
    return as_fasta([row for pair in pairs for row in pair], width)


def _interleaved(rows, width, named_throughout=True):
    return "\n".join(
        "".join(
            f"{name if named_throughout or not i else '':12}{row[i : i + width]}\n"
            for name, row in rows
        )
        for i in range(0, len(rows[0][1]), width)
    )


STACK_WRITERS = {
    "fasta": as_fasta,
    "stockholm": lambda rows, width: f"# STOCKHOLM 1.0\n\n{_interleaved(rows, width)}//\n",
    "clustal": lambda rows, width: f"CLUSTAL W (1.83)\n\n\n{_interleaved(rows, width)}",
    "phylip": lambda rows, width: (
        f" {len(rows)} {len(rows[0][1])}\n{_interleaved(rows, width, named_throughout=False)}"
    ),
    "nexus": lambda rows, width: (
        f"#NEXUS\nbegin data;\ndimensions ntax={len(rows)} nchar={len(rows[0][1])};\n"
        f"format datatype=dna gap=- interleave;\nmatrix\n{_interleaved(rows, width)};\nend;\n"
    ),
}


def bgzip(data, block=700):
    blocks = [data[i : i + block] for i in range(0, len(data), block)] + [b""]
    packed = b""
    for each in blocks:
        body = zlib.compress(each, wbits=-15)
        packed += b"\x1f\x8b\x08\x04\0\0\0\0\0\xff\x06\0BC\x02\0" + struct.pack(
            "<H", len(body) + 25
        )
        packed += body + struct.pack("<II", zlib.crc32(each), len(each))
    return packed


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def tarred(members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, data in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return buffer.getvalue()


def _in_two(compress):
    return lambda data: compress(data[: len(data) // 3]) + compress(data[len(data) // 3 :])


COMPRESSORS = {
    "plain": bytes,
    "gzip": gzip.compress,
    "gzip in two": _in_two(gzip.compress),
    "gzip twice": lambda data: gzip.compress(gzip.compress(data)),
    "bgzip": bgzip,
    "bzip2": _in_two(bz2.compress),
    "xz": _in_two(lambda data: lzma.compress(data, preset=0)),
    "zstd": _in_two(zstd.compress),
    "zip": lambda data: zipped({"folder/": b"", "folder/a": data, "__MACOSX/._a": b"\0\5"}),
    "tar.gz": lambda data: gzip.compress(tarred({"long" * 40: data})),
}


def sources_of(folder, *contents):
    """Each is text, bytes, or a pair of a name and one of these."""
    sources = []
    for number, content in enumerate(contents):
        name, data = content if isinstance(content, tuple) else (f"file{number}", content)
        path = folder / f"input{number}"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        sources.append(Source(path, name))
    return sources


def count_texts(folder, *contents, limits=NO_LIMITS, **options):
    return count(sources_of(folder, *contents), Options(**options), limits)


def dropped_of(counts):
    return {reason: n for reason, n in counts.input.dropped.model_dump().items() if n}


def entries_of(groups):
    keys = zip(groups.group.tolist(), groups.cell.tolist(), strict=True)
    return dict(zip(keys, groups.count.tolist(), strict=True))


def codes_of(counts):
    return [notice.code for notice in counts.warnings]


def comparable(value):
    """Counts as plain values, without the names and checksums of the files."""
    if is_dataclass(value):
        return {each.name: comparable(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, dict):
        return {key: comparable(each) for key, each in value.items()}
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if isinstance(value, list):
        return [notice.code for notice in value]
    if hasattr(value, "files"):
        return value.model_dump(exclude={"files": {"__all__": {"name", "sha256"}}})
    return value
