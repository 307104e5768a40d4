import numpy as np
import pytest

from dinucfit.core.aligning.aligner import Aligner
from dinucfit.core.aligning.fragments import fragments
from dinucfit.core.aligning.master import build_consensus
from dinucfit.core.progress import silent
from dinucfit.core.records.alignment import other_strand
from dinucfit.core.simulation.aging import random_sequence, to_letters
from scripts.verification.aligning import errors, fitted, fitted_truth, true_alignments, unaligned

CODES = random_sequence(400, np.random.default_rng(0))
MASTER = to_letters(CODES)


def noise(size, seed=1):
    return to_letters(random_sequence(size, np.random.default_rng(seed)))


def pair_score(consensus, at, base):
    if base == consensus[at] or {base, consensus[at]} in ({*b"AG"}, {*b"CT"}):
        in_cpg = b"CG" in consensus[max(at - 1, 0) : at + 2]
        return ((-7, 9), (3, 6))[in_cpg][base == consensus[at]]
    return -15


def smith_waterman(consensus, copy):
    best, above, down = 0, [0] * (len(consensus) + 1), [0] * (len(consensus) + 1)
    for base in copy:
        row, across = [0], 0
        for j in range(1, len(above)):
            down[j], across = max(down[j] - 5, above[j] - 40), max(across - 5, row[-1] - 40)
            row.append(max(0, above[j - 1] + pair_score(consensus, j - 1, base), down[j], across))
        best, above = max(best, *row), row
    return best


def test_the_score_is_that_of_the_full_recursion_and_the_rows_hold_the_bases():
    rng, master = np.random.default_rng(2), MASTER[:150]
    copies = unaligned(true_alignments(CODES[:150], 24, 2, rng, fragments=0), rng).split()[1::2]
    hits = Aligner([master]).align(copies)
    assert [hit.reverse for hit in hits] == [0, 1] * 12
    for hit, copy in zip(hits, copies, strict=True):
        turn = other_strand if hit.reverse else bytes
        assert hit.score == smith_waterman(master, turn(copy))
        assert hit.copy_row.replace(b"-", b"") == turn(copy[hit.start : hit.end])
        assert hit.consensus_row.replace(b"-", b"") == master[hit.first : hit.last]


def test_a_copy_finds_its_own_among_thousands_and_noise_finds_none():
    rng, text = np.random.default_rng(3), noise(1_200_000)
    library = [text[at : at + 400] for at in range(0, len(text), 400)]
    library[1234] = MASTER
    copies = unaligned(true_alignments(CODES, 50, 2, rng), rng).split()[1::2]
    junk = [noise(300, seed) for seed in range(5, 55)] + [b"", b"N" * 99, b"A"]
    hits = Aligner(library).align(copies + junk)
    assert [(hit.copy, hit.consensus) for hit in hits] == [(n, 1234) for n in range(50)]


@pytest.mark.parametrize("turn", [bytes, other_strand])
def test_both_sides_of_a_long_gap_are_aligned_but_no_part_twice(turn):
    copies = [MASTER[:100] + MASTER[250:], MASTER[:200] + noise(300) + MASTER[200:]]
    copies.append(MASTER + MASTER[300:])
    hits = fragments(Aligner([MASTER]), [MASTER], [turn(copy) for copy in copies])
    spans = sorted((hit.copy, round(hit.first, -1), round(hit.last, -1)) for hit in hits)
    assert spans == [(0, 0, 100), (0, 250, 400), (1, 0, 200), (1, 200, 400), (2, 0, 400)]


@pytest.mark.parametrize("fragmented", [0.5, 1])
def test_the_master_is_rebuilt_with_its_cpgs_from_old_copies_in_flanks(fragmented):
    rng = np.random.default_rng(4)
    copies = unaligned(true_alignments(CODES, 301, 2, rng, fragmented), rng).split()[1::2]
    derived = build_consensus(copies, silent)
    # Fragments seldom reach the ends.
    assert MASTER[25:-25] in derived.letters if fragmented == 1 else derived.letters == MASTER
    assert derived.restored_cpgs > MASTER.count(b"CG") / 2


def test_rates_are_within_5_percent_of_the_true_alignments_at_15_percent_divergence():
    rng = np.random.default_rng(5)
    pairs = true_alignments(CODES, 2000, 1.75, rng)
    truth = fitted_truth(pairs)
    result = fitted(b">consensus\n" + MASTER, unaligned(pairs, rng))
    assert truth["input"]["families"][0]["divergence"] > 0.145
    assert max(map(abs, errors(result, truth).values())) < 0.05
    assert "alignment_bias" not in [each["code"] for each in result["warnings"]]
