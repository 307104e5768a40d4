"""Which stretches of a genome are taken as not called, where no regions say so."""

import numpy as np
import pytest

import dinucfit
from dinucfit.core.records.called import LinePlaces
from tests.alignment_files import as_fasta, codes_of, count_texts, random_row

LENGTH = 60_000
ROW = random_row(np.random.default_rng(3), LENGTH)
HEADER = "##fileformat=VCFv4.2\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\ta\n"


def places_in(spans, each, seed=0):
    rng = np.random.default_rng(seed)
    return [int(at) for span in spans for at in rng.choice(np.arange(*span), each, replace=False)]


def vcf_at(places):
    return HEADER + "".join(
        f"1\t{at + 1}\t.\t{ROW[at]}\t{'AC'[ROW[at] == 'A']}\t.\t.\t.\tGT\t0/1\n" for at in places
    )


def test_only_the_stretches_that_were_called_count(tmp_path):
    text = vcf_at(places_in([(10_000, 14_000), (40_000, 44_000)], 200))
    genome = as_fasta([("1", ROW), ("short", ROW[:100])])
    counts = count_texts(tmp_path, text, genome)
    assert counts.input.sites == pytest.approx(8000, rel=0.02)
    assert counts.input.variants.changes == 400
    assert counts.input.sites + sum(dict(counts.input.dropped).values()) == counts.input.columns
    assert "left out as not called" in counts.warnings[1].message
    whole = count_texts(tmp_path, text, genome, f"1\t0\t{LENGTH}\n", regions="file2")
    assert (whole.input.sites, codes_of(whole)) == (LENGTH - 2, ["variant_rates"])


@pytest.mark.parametrize(
    "places",
    [
        places_in([(30_000, 31_000)], 600) + places_in([(0, LENGTH)], 20),
        places_in([(start, start + 20) for start in range(0, 20_000, 700)], 8),
    ],
    ids=["a cluster among scattered mutations", "exons"],
)
def test_scattered_variants_leave_everything_in_and_warn(tmp_path, places):
    counts = count_texts(tmp_path, vcf_at(places), as_fasta([("1", ROW)]))
    assert counts.input.sites == LENGTH - 2
    assert "give the callable regions" in counts.warnings[1].message


def test_a_gap_in_the_assembly_is_not_worth_a_warning(tmp_path):
    genome = as_fasta([("1", ROW[:20_000] + "N" * 40_000)])
    counts = count_texts(tmp_path, vcf_at(places_in([(0, 20_000)], 400)), genome)
    assert (counts.input.sites, codes_of(counts)) == (19_998, ["variant_rates"])


@pytest.mark.parametrize(
    ("call", "sites"), [("0/0:30", LENGTH), ("0/0:0", 20_000), ("./.:2", 20_000)]
)
def test_a_block_of_a_gvcf_was_called_if_it_has_reads(tmp_path, call, sites):
    block = f"1\t20001\t.\t{ROW[20_000]}\t<NON_REF>\t.\t.\tEND={LENGTH}\tGT:DP\t{call}\n"
    text = vcf_at(places_in([(0, 20_000)], 400)) + block
    counts = count_texts(tmp_path, text, as_fasta([("1", ROW)]))
    assert counts.input.sites == pytest.approx(sites, rel=0.01)


@pytest.mark.parametrize("mutations", [2, 10, 70, 3000])
def test_sparse_mutations_leave_nothing_out(monkeypatch, mutations):
    """Their rate varies from one megabase to the next, and one in ten has a close neighbor."""
    monkeypatch.setattr("dinucfit.core.records.called._MOST_BINS", 1 << 15)
    lengths = [100_000_000, 50_000_000]
    for rng in map(np.random.default_rng, range(10)):
        rates, places = rng.gamma(4, size=150), LinePlaces(lengths)
        at = (rng.choice(150, mutations, p=rates / rates.sum()) + rng.random(mutations)) * 1e6
        for each in np.append(at, at[::10] + 1).astype(int).tolist():
            places.add(*divmod(each, lengths[0]))
        assert places.silent_stretches(lambda _, start, end: b"A" * (end - start)) is None


def test_real_calls_for_a_part_of_a_chromosome(real_data, cases):
    calls = cases / "real/1000G_chr20_1-4Mb.sites.vcf.gz"
    genome = real_data / "genomic/GRCh37_chr20_first10Mb.fa.gz"
    result = dinucfit.analyze(calls, genome, include="CG>CA", max_processes=0, bootstrap=0)
    assert result["input"]["variants"]["changes"] == 18_791
    # With the 3 Mb that were called as regions, the ratio is 48.0.
    assert result["input"]["sites"] == pytest.approx(3e6, rel=0.01)
    assert result["models"][-1]["cpg_ratio"]["estimate"] == pytest.approx(48.0, rel=0.01)
