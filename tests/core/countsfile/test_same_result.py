"""A counts file gives the very result of the alignments that it was counted from."""

import numpy as np
import pytest

import dinucfit
from dinucfit.cli import main
from dinucfit.core.simulation.aging import age_copies, random_sequence, to_letters
from dinucfit.core.simulation.paper import FIGURE_1
from tests.alignment_files import as_repeatmasker, random_copies
from tests.core.formats.multirow import stockholm

FIT = {"bootstrap": 20, "max_processes": 1}


def copies(count, length, seed):
    rng = np.random.default_rng(seed)
    master = random_sequence(length, rng)
    return [to_letters(row).decode() for row in (master, *age_copies(master, count, FIGURE_1, rng))]


def seeds():
    records = []
    for seed, name in enumerate(["=Fam,1", "Fam2"]):
        rows = copies(40 - 10 * seed, 200, seed)[1:]
        features = f"#=GF ID {name}\n#=GF TP DNA\n"
        records.append(stockholm([f"copy{k}" for k in range(len(rows))], rows, features=features))
    return "".join(records)


def fasta(names):
    rows = copies(len(names) - 1, 5000, 3)
    return "".join(f">{name}\n{row}\n" for name, row in zip(names, rows, strict=True))


def both_results(path, options, folder):
    flags = [
        f"--{name.replace('_', '-')}" + (value is not True) * f"={value}"
        for name, value in options.items()
    ]
    assert main(["count", str(path), *flags, "-o", str(folder / "counts.tsv")]) == 0
    results = [dinucfit.analyze(each, **options, **FIT) for each in (path, folder / "counts.tsv")]
    for result in results:
        del result["input"]["files"]
    return results


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (seeds(), {}),
        (seeds(), {"family": "Fam2", "resample": "copy", "format": "stockholm"}),
        (seeds(), {"pool": True, "positions": "10-150", "resample": "position"}),
        (seeds(), {"positions": "10-50,60,70-150"}),
        (seeds(), {"all_families": True, "context": 5}),
        (seeds(), {"method": "robust", "clock": 2e-9, "positions": "10-50,70-150"}),
        (seeds(), {"method": "robust", "all_families": True, "resample": "copy"}),
        (fasta(["", "b"]), {}),
        (fasta(["a", "b"]), {"method": "robust"}),
        (fasta(["a", "b", "c"]), {"method": "robust", "daughter": "b", "outgroup": "c"}),
        (fasta(["", "b", "c", "d"]), {"pairing": "pairs"}),
        (fasta(["é" * 3000, "b"]), {"resample": "copy"}),
        (fasta(["a", "b", "c"]), {"ancestor": "b", "daughter": "c"}),
        (fasta(["a", "b", "c"]), {"daughter": "b", "outgroup": "c"}),
    ],
    ids=lambda value: "" if isinstance(value, str) else str(value),
)
def test_simulated_input(text, options, tmp_path):
    (tmp_path / "input").write_text(text, encoding="utf-8")
    direct, from_counts = both_results(tmp_path / "input", options, tmp_path)
    assert direct == from_counts


@pytest.mark.parametrize(
    "options", [{}, {"family": "Fam2"}, {"pool": True}, {"positions": "10-50,70-150"}], ids=str
)
def test_pooled_counts_for_the_robust_method_serve_a_later_choice(options, tmp_path):
    records = random_copies(5, 200, ("Fam1#SINE", "Fam1#SINE", "Fam2#LINE"), length=300)
    alignments = [tmp_path / "1.align", tmp_path / "2.align"]
    for path, part in zip(alignments, (records[:120], records[120:]), strict=True):
        path.write_text(as_repeatmasker(part))
        assert main(["count", str(path), "--method=robust", f"-o{path}.tsv"]) == 0
    direct, from_counts = (
        dinucfit.analyze([f"{path}{end}" for path in alignments], method="robust", **options, **FIT)
        for end in ("", ".tsv")
    )
    for result in (direct, from_counts):
        # Its checks by position need the profile, which is kept for the counted family only.
        paper = result["robust"]["paper"]
        result["robust"]["paper"] = [rate["estimate"] for rate in paper["models"][-1]["rates"]]
    for section in ("counts", "models", "robust", "landscape"):
        assert direct[section] == from_counts[section]


def test_stored_positions_reach_the_methods_paragraph_and_the_counts_written_back(tmp_path):
    (tmp_path / "seeds").write_text(seeds())
    stored, out = tmp_path / "stored.tsv", tmp_path / "out"
    assert main(["count", str(tmp_path / "seeds"), "--positions=9-50,70-150", f"-o{stored}"]) == 0
    assert main(["analyze", str(stored), "--bootstrap=0", f"--out={out}"]) == 0
    assert "positions 9-50,70-150" in (out / "report.html").read_text()
    for name in ("counts.tsv", "result.json"):
        assert dinucfit.analyze(out / name, bootstrap=0)["options"]["positions"] == "9-50,70-150"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("derived/human_chr20_10Mb_Alu8.lastz.align.gz", {"resample": "copy"}),
        ("derived/human_chr20_AluSx.lastz.align.gz", {"method": "robust"}),
        ("derived/human_chr20_Alu8.maf.gz", {"family": "AluY"}),
        ("repeatmasker/neurospora_crassa_lg2.fasta.cat.gz", {"pool": True, "best_hits": True}),
        ("stockholm/tuatara_3families.stk.gz", {"all_families": True}),
        (
            "maf/panTro5.6way.maf.gz",
            {"daughter": "hg38", "sister": "panTro5", "outgroup": "rheMac8"},
        ),
    ],
)
def test_real_input(name, options, real_data, tmp_path):
    direct, from_counts = both_results(real_data / name, options, tmp_path)
    assert direct == from_counts
