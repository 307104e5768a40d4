"""Files of each format that is read in plain Python, saved in other ways or damaged."""

import os

import numpy as np
import pytest

from dinucfit.core.errors import InputError
from tests.alignment_files import count_texts
from tests.core.formats import test_blast, test_emboss, test_xmfa
from tests.core.formats.multirow import ALL_WRITERS, damaged, fasta, random_rows

ATTEMPTS = int(os.environ.get("DINUCFIT_FUZZ_ATTEMPTS", "150"))
NAMES, ROWS = ["anc", "b", "c", "d", "e"], random_rows(5, 40)
SAMPLES = {kind: lambda _, w=writer: w(NAMES, ROWS, 15) for kind, writer in ALL_WRITERS.items()} | {
    "a3m": lambda _: fasta(NAMES[:3], [ROWS[0], ROWS[1] + "ac", "g" + ROWS[2]]),
    "xmfa blocks": lambda _: test_xmfa.MAUVE + test_xmfa.BLOCKS,
    "emboss": lambda folder: test_emboss.run(folder, "water", copies=test_emboss.COPIES[1:]),
    **{
        f"blast {layout}": lambda folder, layout=layout: test_blast.blastn(folder, layout)
        for layout in ("0", "5", "16", "6 std qseq sseq", "7 std qseq sseq", "6 qseq sseq")
    },
}
WORDS = [
    *b"// [ ] ' \" ; . > = # ! < & { , ~ acg Query Sbjct #MEGA #NEXUS consensus".split(),
    *(b"\n=\n", b"\n>", b"\n2 5\n", b"\n#=GC RF x.x\n", b"\n#=GF TP a\n", b" transpose ", b"\0"),
]
OPTIONS = [
    {},
    {"ancestor": "consensus"},
    {"daughter": "b", "sister": "c", "outgroup": "d"},
    {"resample": "copy", "positions": "5-30"},
    {"ancestor": "target", "resample": "position"},
]


@pytest.mark.parametrize("kind", SAMPLES)
def test_line_ends_and_encodings_change_nothing(tmp_path, kind):
    text = SAMPLES[kind](tmp_path)
    original = count_texts(tmp_path, text)
    assert original.input.files[0].format == kind.split()[0]
    for saved in (
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        text.replace("\n", "\r").encode("utf-16"),
        "\n\n" + text.replace("\n", " \n").rstrip(),
    ):
        counts = count_texts(tmp_path, saved)
        assert np.array_equal(counts.table, original.table)
        assert counts.warnings == original.warnings


@pytest.mark.parametrize("kind", SAMPLES)
def test_damage_gives_counts_or_an_input_error(tmp_path, kind):
    rng, text, outcomes = np.random.default_rng(8), SAMPLES[kind](tmp_path).encode(), set()
    for attempt in range(ATTEMPTS):
        options = OPTIONS[attempt % 7 % 5] | ({"format": kind.split()[0]} if attempt % 3 else {})
        data = (
            damaged(text, rng, WORDS) if attempt % 20 != 19 else rng.bytes(200).replace(b"\0", b"")
        )
        try:
            account = count_texts(tmp_path, data, **options).input
        except InputError:
            outcomes.add("refused")
            continue
        outcomes.add("read")
        assert account.sites + sum(account.dropped.model_dump().values()) == account.columns
    assert outcomes == {"read", "refused"}
