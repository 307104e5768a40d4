"""Whatever a warning offers as its remedy works: the run succeeds, and that warning is gone."""

import argparse
import ast
import contextlib
import io
from pathlib import Path

import numpy as np
import pytest

import dinucfit
from dinucfit.commands.analyze import add_input_flags, chosen_options
from scripts.verification import masters
from tests.core.aligning.test_own_consensus import multiple_alignment
from tests.test_cases import CASES, PIPELINES
from tests.test_frozen_results import FROZEN, SETTINGS

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "static/examples"
QUICK = {"bootstrap": 0, "max_processes": 1}


def offers(result):
    return [each for each in result["warnings"] if each["remedy"]]


def check_remedies(files, options):
    """Takes each remedy on its own, as its button does, and returns the codes that had one."""

    def analyze(options):
        fresh = io.BytesIO(files.getvalue()) if isinstance(files, io.BytesIO) else files
        return dinucfit.analyze(fresh, **options)

    options = QUICK | options
    offered, failures = offers(analyze(options)), []
    for warning in offered:
        try:
            again = analyze(options | warning["remedy"])
        except dinucfit.DinucfitError as error:
            failures.append(f"{warning['code']}: {warning['remedy']} is refused. {error}")
            continue
        # One code may be raised for several processes, and a remedy is for its own.
        failures += [
            f"{warning['code']}: {warning['remedy']} leaves it. {each['message']}"
            for each in again["warnings"]
            if (each["code"], each["processes"]) == (warning["code"], warning["processes"])
        ]
    assert not failures, "\n".join(failures)
    return {warning["code"] for warning in offered}


def simulated(**settings):
    return dinucfit.simulate(**{"seed": 1} | settings)


def library_of_copies(other_rates=None):
    setting, rates = masters.Setting(20, (4,), (1,), ("copy",)), masters.RATES | (other_rates or {})
    return io.BytesIO(masters.simulate(setting, np.random.default_rng(1), rates).text)


FAMILY = EXAMPLES / "simulated_family.align.gz"
WINDOWS = "AluSx_windows.counts.tsv"
ONE_STRAND = {"C>T": 0.1, "G>A": 0.02, "A>G": 0.03, "T>C": 0.03}
WITH_CHG = {"A>C": 0.01, "A>G": 0.03, "C>T": 0.05, "[C>T]HG": 0.15}
# For each warning that has a remedy: what raises it, and with which options. That is a kind or some
# files of tests/input_kinds.py, or a function that gives an input.
RAISED_BY = {
    "ancestor_assumed": (lambda: EXAMPLES / "simulated_species.fasta.gz", {}),
    "duplicate_rows": ("maf", {}),
    "errors_too_narrow": (lambda: FAMILY, {"bootstrap": 5}),
    "few_replicates": ("pair", {"bootstrap": 5, "max_processes": 0}),
    "few_units": (lambda: simulated(length=1000, copies=12), {"resample": "copy", "bootstrap": 5}),
    "hot_spot": (lambda: FAMILY, {"max_processes": 3}),
    "library_not_ancestral": (library_of_copies, {"pool": True}),
    "library_not_checked": (lambda: library_of_copies({"CG>CA": 0.0}), {"pool": True}),
    "multiple_alignment_bias": (lambda: multiple_alignment(2, 0.16), {"ancestor": "consensus"}),
    "other_families": ("repeatmasker", {}),
    "outgroup_too_close": ("trio", {"sister": "five", "outgroup": "two"}),
    "overlapping_records": ("axt", {}),
    "regions_assumed": (["repeats.align", "some.bed"], {}),
    "strands_differ": (lambda: simulated(length=50_000, rates=ONE_STRAND, symmetric=False), {}),
    "supplementary_records": ("sam", {}),
    "swapped": (["swapped.axt"], {}),
    "triplet_bias": (lambda: EXAMPLES / "AluSx.counts.tsv", {"max_processes": 3}),
    "unequal_ages": (lambda: FAMILY, {}),
    "wider_context": (lambda: simulated(length=30_000, rates=WITH_CHG), {}),
}


def test_each_warning_with_a_remedy_has_an_input_that_raises_it():
    """It finds the calls in core/ that have `remedy=`, and a `code=` that is spelled out."""
    codes = set()
    for path in (ROOT / "core").rglob("*.py"):
        for call in ast.walk(ast.parse(path.read_text())):
            given = {each.arg: each.value for each in getattr(call, "keywords", [])}
            if "remedy" in given and isinstance(given.get("code"), ast.Constant):
                codes.add(given["code"].value)
    assert len(codes) > 10
    assert codes <= RAISED_BY.keys()


@pytest.mark.slow
@pytest.mark.parametrize("code", RAISED_BY)
def test_the_remedy_of(inputs, code):
    source, options = RAISED_BY[code]
    if isinstance(source, list):
        files = [inputs.path(name) for name in source]
    elif callable(source):
        files = source()
    else:
        files, options = inputs.arguments(source, **options)
    assert code in check_remedies(files, options)


# These choose sites that the remedy of a warning then leaves out, all of them.
NOTHING_LEFT = {
    "maf-coordinates", "maf-positions", "maf-soft_masked_only", "repeatmasker-family",
    "axt-family", "sam-family",
}  # fmt: skip
# Counts files cannot serve most options.
OF_COUNTS = [pair for pair in FROZEN if "counts-" in pair and not pair.startswith("bare")]


def is_worth_trying(pair):
    """Fits of three species or more are slow, and their settings raise the same warnings."""
    kind, setting = pair.split("-")
    return setting in ("default", "by_region") or not kind.startswith(("trio", "tree"))


PAIRS = [pair for pair in FROZEN if "-" in pair and is_worth_trying(pair)]


@pytest.mark.slow
@pytest.mark.parametrize("pair", sorted(set(PAIRS) - NOTHING_LEFT - set(OF_COUNTS)))
def test_on_each_kind_of_input_with_each_option(inputs, pair):
    kind, setting = pair.split("-")
    check_remedies(*inputs.arguments(kind, **SETTINGS[setting] | QUICK))


@pytest.mark.slow
def test_what_counts_cannot_serve_leads_to_the_alignments(inputs):
    """Counts give the very result of their alignments, and so the same remedies."""
    given = [
        inputs.arguments(p.split("-")[0], **SETTINGS[p.split("-")[1]])
        for p in PAIRS
        if p in OF_COUNTS
    ]
    given += [(dinucfit.count(FAMILY), {}), (EXAMPLES / WINDOWS, {})]
    refused = set()
    for files, options in given:
        for warning in offers(dinucfit.analyze(files, **options | QUICK)):
            try:
                dinucfit.analyze(files, **options | QUICK | warning["remedy"])
            except dinucfit.DinucfitError as error:
                assert (error.code, "alignments" in str(error)) == ("option_needs_alignments", True)
                refused.add(error.option)
    assert {"method", "pool"} <= refused


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in CASES if "refused_naming" not in CASES[name]])
def test_on_the_awkward_files(cases, name):
    check_remedies([cases / name], CASES[name]["options"])


@pytest.mark.slow
@pytest.mark.parametrize("name", PIPELINES)
def test_on_files_as_pipelines_write_them(cases, name):
    parser = argparse.ArgumentParser()
    add_input_flags(parser)
    arguments = parser.parse_args([*PIPELINES[name]["files"], *PIPELINES[name]["options"]])
    with contextlib.chdir(cases / "pipelines"):
        check_remedies(arguments.files, chosen_options(arguments).changed)


# With the default selection, since some warnings are about the later processes.
REAL = {
    "derived/human_chr20_AluSx.axt.gz": {},
    "derived/human_chr20_10Mb_Alu8.lastz.align.gz": {"family": "AluJo"},
    "derived/Dmel_chr4_DNAREP1_DM.lastz.align.gz": {},
    "repeatmasker/human_AluY_rmblast2.14.align.gz": {},
    "repeatmasker/neurospora_crassa_lg2.fasta.cat.gz": {},
    "crossmatch/dfam_example-cm.align": {},
    "crossmatch/human_ex25.fa.cm.gz": {},
    "stockholm/human_MADE1_dfam.sto.gz": {},
    "stockholm/tuatara_3families.stk.gz": {},
    "axt/hg38.danRer10.net.axt": {},
    "fasta/hpmrc.fa": {},
    "clustal/opuntia.aln": {},
    "nexus/nexus_dna.nex": {},
    "phylip/interleaved.phylip": {},
    "maf/panTro5.6way.maf.gz": {"daughter": "hg38", "sister": "rheMac8", "outgroup": "panTro5"},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL)
def test_on_real_files(real_data, name):
    check_remedies([real_data / name], REAL[name] | {"max_processes": 3})


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted({path.name for path in EXAMPLES.iterdir()} - {WINDOWS}))
def test_on_the_examples(name):
    check_remedies([EXAMPLES / name], {"max_processes": 3})
