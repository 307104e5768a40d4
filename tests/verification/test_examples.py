"""The shipped examples, and what the validation page says about them."""

import numpy as np
import pytest

import dinucfit
from dinucfit.app.resources import STATIC
from dinucfit.core.counting import count
from dinucfit.core.options import Options
from dinucfit.core.simulation.paper import TABLES
from dinucfit.core.sources import Source
from scripts import verify
from scripts.verification.experiments import added, analyze_example, doubted, example_counts
from scripts.verification.repeats import simulated_family


@pytest.fixture(scope="module")
def alusx():
    return analyze_example("AluSx", bootstrap=0)


@pytest.mark.parametrize(
    ("name", "source"), [("AluSx", "human_chr20_AluSx"), ("DNAREP1_DM", "Dmel_chr4_DNAREP1_DM")]
)
def test_an_example_has_the_counts_of_its_source(name, source, real_data):
    counted = count([Source(real_data / f"derived/{source}.lastz.align.gz", source)], Options())
    example = example_counts(name)
    assert np.array_equal(example.table, counted.table)
    assert np.array_equal(example.profile.count, counted.profile.count)
    assert (example.input.dropped, example.warnings) == (counted.input.dropped, counted.warnings)


def test_the_simulated_example_shows_the_cpg_process():
    result = dinucfit.analyze(STATIC / "examples/simulated.fasta", bootstrap=0)
    assert [model["added"] for model in result["models"]] == [None, "CG>CA"]
    assert result["warnings"] == []


def test_alusx_beside_table_1(alusx):
    assert added(alusx) == ["CG>CA", "TT>TG", "CG>CC"]
    assert alusx.models[1].rates[-1].estimate == pytest.approx(0.615, abs=5e-4)
    for model, column in zip(alusx.models, TABLES[1].values(), strict=True):
        assert model.stationary_gc.estimate - column.stationary_gc == pytest.approx(0.01, abs=0.003)


def test_the_zebrafish_beside_table_2():
    result = analyze_example("DANA", bootstrap=0)
    assert added(result)[0] == "CG>CA" and "CA>CG" not in added(result)
    assert result.models[1].rates[-1].estimate == pytest.approx(0.250, abs=5e-4)


def test_the_fly_beside_table_3():
    result = analyze_example("DNAREP1_DM", bootstrap=0)
    assert added(result) == ["TT>TG", "TC>TT", "TA>TT"]
    assert result.left_out[0].process == "GT>GC"


def test_the_poly_a_tail_makes_a_process(alusx):
    assert "CG>CA" not in doubted(alusx, "hot_spot")
    (notice,) = [each for each in alusx.warnings if each.processes == ["TT>TG"]]
    assert (notice.code, notice.remedy) == ("hot_spot", {"positions": "1-282"})
    trimmed = analyze_example("AluSx", bootstrap=0, max_processes=4, **notice.remedy)
    assert trimmed.input.sites == 2_296_532
    assert added(trimmed) == ["CG>CA", "CG>CC", "CG>CT", "GT>GC"]


def test_errors_by_position_are_4_to_22_times_wider(alusx):
    ratios = [rate.position_sd_ratio for rate in alusx.models[-1].rates]
    assert (round(min(ratios)), round(max(ratios))) == (4, 22)


@pytest.mark.parametrize("seed", range(3))
def test_copies_simulated_from_the_consensus_have_no_hot_spot(seed):
    result = simulated_family(8470, np.random.default_rng(seed), bootstrap=100)
    assert set(added(result)) == {"CG>CA", "CG>CC", "TT>TG"}
    assert not {"hot_spot", "errors_too_narrow"} & {notice.code for notice in result.warnings}


@pytest.mark.slow
def test_the_script_rewrites_only_its_own_sections(tmp_path):
    page = tmp_path / "validation.md"
    page.write_text("# Kept\n<!-- repeats -->\nstale\n<!-- /repeats -->\nAlso kept\n")
    verify.main(["--quick", "--out", str(tmp_path)])
    text = page.read_text(encoding="utf-8")
    assert text.startswith("# Kept\n<!-- repeats -->\n## Repeats")
    assert "Also kept" in text and "stale" not in text
    assert all(text.count(f"<!-- {part} -->") == 1 for part in verify.PARTS)
    assert all(f"figures/{path.name}" in text for path in (tmp_path / "figures").iterdir())


@pytest.mark.slow
def test_real_copies_vary_about_as_sites_do(real_data):
    path = real_data / "derived/human_chr20_AluSx.lastz.align.gz"
    by_site, by_copy = (
        np.array(
            [rate["sd"] for rate in dinucfit.analyze(path, resample=how)["models"][-1]["rates"]]
        )
        for how in ("site", "copy")
    )
    # Linearized, the ratios run from 0.85 to 1.5. One of two bootstrap SDs is good to 4.5%.
    ratios = by_copy / by_site
    assert [ratios.min(), ratios.max()] == pytest.approx([0.85, 1.5], rel=0.1)
