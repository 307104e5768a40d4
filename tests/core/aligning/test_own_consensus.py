"""Copies without a library: a consensus for each file, and multiple alignments with many gaps."""

import io
import shutil

import numpy as np
import pytest

import dinucfit
from dinucfit.core.counting import count
from dinucfit.core.options import Options
from dinucfit.core.simulation.aging import age_copies, random_sequence, scaled, to_letters
from dinucfit.core.sources import Source
from scripts.verification.aligning import RATES, true_alignments
from scripts.verification.multiple_alignment import mafft, with_flanks

QUICK = {"bootstrap": 0, "max_processes": 1}


def write_copies(path, cpg_rate, seed):
    rng = np.random.default_rng(seed)
    master = random_sequence(300, rng)
    copies = age_copies(master, 50, scaled(RATES, 0.7) | {"CG>CA": cpg_rate}, rng)
    rows = (to_letters(copy[rng.integers(20) :]) for copy in copies)
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(b"".join(b">copy%d\n%b\n" % each for each in enumerate(rows)))
    return to_letters(master)


@pytest.mark.parametrize("method", ["paper", "robust"])
def test_each_file_gets_its_own_consensus_so_that_species_compare(tmp_path, method):
    rates = {"mole rat.fasta": 0.6, "fish.fa": 0.15, "other/fish.fna": 0.15}
    paths = [tmp_path / name for name in rates]
    masters = [write_copies(*each) for each in zip(paths, rates.values(), range(3), strict=True)]
    result = dinucfit.analyze(paths, by="file", method=method, **QUICK)
    assert {each["name"] for each in result["input"]["families"]} == {"mole_rat", "fish", "fish-2"}
    for group, rate in zip(result["groups"], rates.values(), strict=True):
        assert group["rates"][-1]["estimate"] == pytest.approx(rate, rel=0.25)
    assert result["group_test"]["differ"]
    counts = count([Source(path, path.name) for path in paths], Options())
    built = b"".join(counts.made["built-consensus.fa"]).split()
    assert built[::2] == [b">mole_rat", b">fish", b">fish-2"]
    assert all(master[25:-5] in own for master, own in zip(masters, built[1::2], strict=True))


def multiple_alignment(age, indels):
    if not shutil.which("mafft"):
        pytest.skip("mafft is not installed")
    rng = np.random.default_rng(1)
    pairs = true_alignments(random_sequence(250, rng), 24, age, rng, 0, indels)
    return io.BytesIO(mafft(with_flanks(pairs, 0, rng)))


@pytest.mark.parametrize(("age", "indels", "is_warned"), [(2, 0.16, True), (0.5, 0.08, False)])
def test_a_multiple_alignment_with_many_gaps_is_offered_a_new_one(age, indels, is_warned):
    result = dinucfit.analyze(multiple_alignment(age, indels), ancestor="consensus", **QUICK)
    remedies = [w["remedy"] for w in result["warnings"] if w["code"] == "multiple_alignment_bias"]
    assert remedies == [{"pairing": "unaligned"}] * is_warned
