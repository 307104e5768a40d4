"""One small alignment in each multi-row format, and ways to damage a text."""

import io
import shutil
import subprocess
import textwrap

import numpy as np
import pytest

from dinucfit.core.formats.clustal import read_clustal
from dinucfit.core.formats.mega import read_mega
from dinucfit.core.formats.msf import read_msf
from dinucfit.core.formats.nexus import read_nexus
from dinucfit.core.formats.phylip import read_phylip
from dinucfit.core.formats.stockholm import read_stockholm
from tests.alignment_files import Copy, as_fasta, bases, plain_count

NAMES = ["human", "chimp", "mouse"]


def random_rows(count=3, length=150, seed=1):
    rng = np.random.default_rng(seed)
    letters = np.array(list("ACGT-"))
    first = rng.choice(letters[:4], length)
    others = [
        np.where(rng.random(length) < 0.2, rng.choice(letters, length), first)
        for _ in range(count - 1)
    ]
    return ["".join(row) for row in [first, *others]]


def blocks(names, rows, width=60):
    pieces = zip(*(textwrap.wrap(row, width, break_on_hyphens=False) for row in rows), strict=True)
    return "\n".join(
        "".join(f"{name:<12} {piece}\n" for name, piece in zip(names, block, strict=True))
        for block in pieces
    )


def clustal(names, rows, width=60):
    return "CLUSTAL W (1.83) multiple sequence alignment\n\n" + blocks(names, rows, width)


def stockholm(names, rows, width=60, features=""):
    return f"# STOCKHOLM 1.0\n{features}{blocks(names, rows, width)}//\n"


def phylip(names, rows, width=60):
    first, *rest = blocks(names, rows, width).split("\n\n")
    nameless = ["\n".join(line[12:] for line in block.splitlines()) for block in rest]
    return f" {len(rows)} {len(rows[0])}\n" + "\n\n".join([first, *nameless]) + "\n"


def nexus(names, rows, width=60, settings="interleave"):
    return (
        f"#NEXUS\nbegin data;\ndimensions ntax={len(rows)} nchar={len(rows[0])};\n"
        f"format datatype=dna gap=- {settings};\nmatrix\n{blocks(names, rows, width)};\nend;\n"
    )


def mega(names, rows, width=60):
    sizes = f"NSeqs={len(rows)} NSites={len(rows[0])}"
    header = f"#MEGA\n!Title a test;\n!Format DataType=Nucleotide {sizes}\n  Indel=-;\n\n"
    return header + blocks([f"#{name}" for name in names], rows, width)


def msf(names, rows, width=60):
    listed = "".join(f" Name: {name} Len: {len(rows[0])} Check: 0 Weight: 1.0\n" for name in names)
    header = f"PileUp\n\n MSF: {len(rows[0])} Type: N Check: 0 ..\n\n{listed}\n//\n\n"
    return header + blocks(names, rows, width)


def xmfa(names, rows, width=60):
    header = "".join(f"#Sequence{n}File\t/data/{name}\n" for n, name in enumerate(names, 1))
    titled = [(f" {n}:1-{bases(row)} + x", row) for n, row in enumerate(rows, 1)]
    return f"#FormatVersion Mauve1\n{header}{as_fasta(titled, width)}=\n"


def fasta(names, rows, width=60):
    return as_fasta(list(zip(names, rows, strict=True)), width)


WRITERS = {each.__name__: each for each in (clustal, stockholm, phylip, nexus, mega, msf)}
ALL_WRITERS = WRITERS | {"fasta": fasta, "xmfa": xmfa}
READERS = {
    "clustal": read_clustal,
    "phylip": read_phylip,
    "nexus": read_nexus,
    "mega": read_mega,
    "msf": read_msf,
}


def table_of(*pairs):
    return plain_count([Copy(*pair) for pair in pairs])[0].tolist()


def output_of(folder, program, *arguments, **files):
    """What an installed program prints. `files` are written first, as FASTA."""
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    for name, rows in files.items():
        (folder / name).write_text(as_fasta(rows))
    command = [program, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, check=True, text=True).stdout


def read(kind, text, consensus=None):
    stream = io.BytesIO(text if isinstance(text, bytes) else text.encode())
    if kind == "stockholm":
        return list(read_stockholm(stream, "in.txt", consensus or {}))
    return list(READERS[kind](stream, "in.txt"))


def names_and_rows(kind, text):
    (alignment,) = read(kind, text)
    return alignment.names, [row.decode() for row in alignment.rows]


def damaged(text: bytes, rng, words=()):
    """The text after a few random cuts, copies and insertions."""
    words = [b"\n", b"\n\n", b" ", b"\t", b"0", b"-", b"9" * 30, "é".encode(), b"\xff", *words]
    for _ in range(rng.integers(1, 4)):
        start = rng.integers(len(text) + 1)
        end = start + rng.choice([0, 1, 5, 70, 400])
        middle = [b"", text[start:end] * 2, words[rng.integers(len(words))]][rng.integers(3)]
        text = text[:start] + middle + text[end:]
    return text
