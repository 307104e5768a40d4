"""One simulated pair of genomes, through minimap2, samtools and bcftools, and damaged files."""

import gzip
import subprocess

import numpy as np
import pytest

import dinucfit
from dinucfit.cli import main
from dinucfit.core.errors import InputError
from dinucfit.core.simulation.aging import age, random_sequence, scaled, to_letters
from dinucfit.core.simulation.paper import FIGURE_1
from tests.alignment_files import as_fasta, count_texts, turned
from tests.core.formats import test_mapped, test_vcf
from tests.core.formats.multirow import damaged
from tests.core.formats.test_any_bytes import ATTEMPTS
from tests.running_cluster import require

LENGTH = 1_000_000
RATES = scaled(FIGURE_1, 0.05)
STEPS = """
minimap2 -ax asm10 --MD ancestor.fa daughter.fa > pair.sam
minimap2 -cx asm10 --cs=long ancestor.fa daughter.fa > long.paf
minimap2 -cx asm10 --cs ancestor.fa daughter.fa > short.paf
minimap2 -ax asm10 ancestor.fa daughter.fa | samtools sort -o pair.bam
samtools view -C -T ancestor.fa -o pair.cram pair.bam
bcftools mpileup -BI -f ancestor.fa pair.bam | bcftools call -mv --ploidy 1 -Ob -o pair.bcf
bcftools view -Oz -o pair.vcf.gz pair.bcf
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The daughter has indels, and of its two contigs one is reversed and one rearranged."""
    for program in ("minimap2", "samtools", "bcftools"):
        require(program)
    folder, rng = tmp_path_factory.mktemp("pair"), np.random.default_rng(1)
    codes = random_sequence(LENGTH, rng, 0.42)
    ancestor, daughter = (list(to_letters(row).decode()) for row in (codes, age(codes, RATES, rng)))
    for at in range(2500, LENGTH, 5000):
        ancestor[at] += "--"
        daughter[at] += "TG"
        daughter[at + 1000 : at + 1003] = "---"
    first, second, third = (
        "".join(daughter[start * LENGTH // 10 : end * LENGTH // 10]).replace("-", "")
        for start, end in ((0, 4), (4, 8), (8, 10))
    )
    files = {
        "true.fa": [("ancestor", "".join(ancestor)), ("daughter", "".join(daughter))],
        "ancestor.fa": [("ancestor", to_letters(codes).decode())],
        "daughter.fa": [("tig1", turned(second)), ("tig2", third + first)],
    }
    for name, rows in files.items():
        (folder / name).write_text(as_fasta(rows))
    subprocess.run(["bash", "-eo", "pipefail", "-c", STEPS], cwd=folder, check=True)
    return folder


def analyzed(folder, *names, **options):
    options = {"include": "CG>CA", "max_processes": 0, "bootstrap": 0} | options
    return dinucfit.analyze([folder / name for name in names], **options)


def rates(result):
    return {rate["process"]: rate["estimate"] for rate in result["models"][-1]["rates"]}


@pytest.mark.slow
def test_all_formats_give_the_rates_of_the_true_alignment(folder):
    true, paf = analyzed(folder, "true.fa"), analyzed(folder, "long.paf")
    assert rates(paf) == pytest.approx(rates(true), rel=0.01)
    for names in (["pair.sam"], ["pair.bam", "ancestor.fa"], ["short.paf", "ancestor.fa"]):
        assert rates(analyzed(folder, *names, supplementary=True)) == rates(paf)

    primary = analyzed(folder, "pair.sam")
    assert primary["input"]["sites"] == pytest.approx(0.8 * LENGTH, rel=0.01)
    assert "supplementary_records" in [each["code"] for each in primary["warnings"]]

    # VCF has no gaps, so the 0.14% of the sites that lie in or next to one are counted too.
    vcf, bcf = (analyzed(folder, name, "ancestor.fa") for name in ("pair.vcf.gz", "pair.bcf"))
    assert (vcf["input"]["sites"], rates(vcf)) == (LENGTH - 2, rates(bcf))
    assert rates(vcf) == pytest.approx(rates(paf), rel=0.01)
    with pytest.raises(InputError, match="samtools view -b"):
        analyzed(folder, "pair.cram", "ancestor.fa")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pair.bam", "pair.bcf"])
def test_the_robust_method_finds_the_true_rates_also_from_counts(folder, name, monkeypatch):
    monkeypatch.chdir(folder)
    assert main(f"count {name} ancestor.fa --method robust -o {name}.tsv".split()) == 0
    options = {"method": "robust", "bootstrap": 50}
    result = analyzed(folder, name, "ancestor.fa", **options)
    for rate in result["models"][-1]["rates"]:
        assert rate["estimate"] == pytest.approx(RATES[rate["process"]], abs=4 * rate["sd"])
    again = analyzed(folder, f"{name}.tsv", **options)
    assert (rates(again), again["warnings"]) == (rates(result), result["warnings"])
    assert again["input"].get("variants") == result["input"].get("variants")


SAMPLES = {
    "sam": lambda _: test_mapped.as_sam().encode(),
    "sam with cs": lambda _: test_mapped.as_sam("short").encode(),
    "paf": lambda _: test_mapped.as_paf().encode(),
    "bam": lambda folder: gzip.decompress(test_mapped.as_bam(folder, test_mapped.as_sam())),
    "vcf": lambda _: test_vcf.vcf_of(*test_vcf.LINES[:30]).encode(),
    "bcf": lambda folder: gzip.decompress(
        test_vcf.as_bcf(folder, test_vcf.vcf_of(*test_vcf.LINES[:30]))
    ),
}
WORDS = [*b"* = - , . ; : ^ ~ N 0 0M 99999999999 AA=T AC=0 \xff\xff\xff\x7f \0".split(), b"\t"]


@pytest.mark.parametrize("kind", SAMPLES)
def test_damage_gives_counts_or_an_input_error(tmp_path, kind):
    rng, whole, outcomes = np.random.default_rng(8), SAMPLES[kind](tmp_path), set()
    for attempt in range(ATTEMPTS):
        data = bytearray(damaged(whole, rng, WORDS) if attempt % 3 == 0 else whole)
        if data and attempt % 3:
            data[rng.integers(len(data))] = rng.integers(256 if attempt % 3 == 1 else 20)
        reference = [test_mapped.REFERENCE] * (attempt % 2)
        options = [{}, {"method": "robust"}, {"format": kind[:3], "resample": "position"}]
        try:
            files = [bytes(data), *([test_vcf.FASTA] if kind[1:] == "cf" else reference)]
            account = count_texts(tmp_path, *files, **options[attempt % 7 % 3]).input
        except InputError:
            outcomes.add("refused")
            continue
        outcomes.add("read")
        assert account.sites + sum(dict(account.dropped).values()) == account.columns
        assert min(dict(account.variants or {}).values(), default=0) >= 0
    assert outcomes == {"read", "refused"}
