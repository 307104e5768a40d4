"""Real files against an independent implementation, and against the paper."""

import json

import pytest

import dinucfit
from dinucfit.core.simulation.paper import TABLES

ALUSX = "derived/human_chr20_AluSx.lastz.align.gz"
FLY = "derived/Dmel_chr4_DNAREP1_DM.lastz.align.gz"
NEUROSPORA = "repeatmasker/neurospora_crassa_lg2.fasta.cat.gz"


def added(result):
    return [model["added"] for model in result["models"][1:]]


def warned(result, code):
    return [warning for warning in result["warnings"] if warning["code"] == code]


@pytest.fixture(scope="module")
def alusx(real_data):
    return dinucfit.analyze(real_data / ALUSX)


@pytest.mark.parametrize("file", [ALUSX, FLY, NEUROSPORA])
def test_fits_match_the_independent_implementation(real_data, file):
    cases = json.loads((real_data / "expected.json").read_text())
    (case,) = [each for each in cases if each["file"] == file]
    result = dinucfit.analyze(real_data / file, **case["options"])
    for model, expected in zip(result["models"], case["models"], strict=True):
        rates = {rate["process"]: rate["estimate"] for rate in model["rates"]}
        assert list(rates) == list(expected["rates"])
        assert rates == pytest.approx(expected["rates"], abs=1e-5)
        assert model["added"] == expected["added"]
        for name in ("log_likelihood", "lrt"):
            assert model[name] == pytest.approx(expected[name], abs=2e-3)
        assert model["stationary_gc"]["estimate"] == pytest.approx(
            expected["stationary_gc"], abs=1e-5
        )
        # 500 replicates give an SD to 3%, and the asymptotic one assumes that the model fits.
        sds = {rate["process"]: rate["sd"] for rate in model["rates"]}
        assert sds == pytest.approx(expected["asymptotic_sd"], rel=0.15)


def test_alusx_gives_table_1(alusx):
    plain, with_cpg = ([rate["estimate"] for rate in m["rates"]] for m in alusx["models"][:2])
    assert alusx["input"]["sites"] == 2_450_625
    assert [round(rate, 4) for rate in plain] == [0.0126, 0.0115, 0.0159, 0.0142, 0.0361, 0.1562]
    assert plain == pytest.approx(list(TABLES[1][6].rates.values()), abs=0.002)
    assert round(with_cpg[-1], 3) == 0.615
    assert added(alusx) == ["CG>CA", "TT>TG", "CG>CC"]


def test_the_fly_has_no_cpg_process_and_two_of_table_3(real_data):
    result = dinucfit.analyze(real_data / FLY, bootstrap=0)
    assert result["input"]["sites"] == 103_413
    assert not any(process.startswith("CG") for process in added(result))
    assert len(set(added(result)) & set(TABLES[3][9].rates)) == 2


def test_alusx_warns_of_its_poly_a_tail_and_not_of_cpg(alusx):
    by_process = {each["processes"][0]: each for each in warned(alusx, "hot_spot")}
    assert "CG>CA" not in by_process
    assert "positions 283-311, a poly-A tail" in by_process["TT>TG"]["message"]
    assert by_process["TT>TG"]["remedy"] == {"positions": "1-282"}
    # A later remedy does not bring the tail back.
    assert by_process["CG>CC"]["remedy"] == {"positions": "1-152,154-282"}


def test_the_remedy_for_the_tail_keeps_the_range_that_was_asked_for(real_data):
    result = dinucfit.analyze(real_data / ALUSX, positions="160-311", bootstrap=0)
    assert warned(result, "hot_spot")[0]["remedy"] == {"positions": "160-282"}


def test_alusx_without_its_tail(real_data):
    result = dinucfit.analyze(real_data / ALUSX, positions="1-282", max_processes=4, bootstrap=0)
    assert result["input"]["sites"] == 2_296_532
    assert added(result) == ["CG>CA", "CG>CC", "CG>CT", "GT>GC"]
    (lost,) = [each for each in result["models"][2]["runners_up"] if each["process"] == "TT>TG"]
    assert lost["lrt"] == pytest.approx(0, abs=1e-6)


def test_alusx_errors_by_copy_and_by_position(real_data, alusx):
    def ratios(resample):
        model = dinucfit.analyze(real_data / ALUSX, resample=resample)["models"][-1]
        pairs = zip(model["rates"], alusx["models"][-1]["rates"], strict=True)
        return [wide["sd"] / narrow["sd"] for wide, narrow in pairs]

    linearized = [rate["position_sd_ratio"] for rate in alusx["models"][-1]["rates"]]
    assert (round(min(linearized)), round(max(linearized))) == (4, 22)
    assert ratios("position") == pytest.approx(linearized, rel=0.15)
    by_copy = ratios("copy")
    assert (min(by_copy), max(by_copy)) == pytest.approx((0.85, 1.5), rel=0.15)
    assert warned(alusx, "errors_too_narrow")[0]["remedy"] == {"resample": "position"}


def test_the_alusx_profile_accounts_for_every_site(alusx):
    profile = alusx["profile"]
    changed, expected = (
        sum(sum(row) - row["ACGT".index(word[1])] for word, row in table.items())
        for table in (alusx["counts"], alusx["models"][-1]["expected"])
    )
    assert (profile["position"][0], profile["position"][-1]) == (2, 311)
    assert (sum(profile["coverage"]), sum(profile["observed"])) == (2_450_625, changed)
    assert sum(profile["expected"]) == pytest.approx(expected, abs=0.2)


def test_alusx_by_fivemer_accounts_for_the_sites_it_loses(real_data):
    result = dinucfit.analyze(real_data / ALUSX, context=5, bootstrap=0)
    read = result["input"]
    assert 0 < read["dropped"]["short_context"] == 2_450_625 - read["sites"]
    assert read["sites"] + sum(read["dropped"].values()) == read["columns"]
    assert added(result) == ["CG>CA", "TT>TG", "CG>CC"]


def test_eight_alu_subfamilies_fall_in_order_of_age(real_data):
    file = real_data / "derived/human_chr20_10Mb_Alu8.lastz.align.gz"
    fits = dinucfit.analyze(file, all_families=True, bootstrap=0)["family_fits"]
    by_age = [fit["name"] for fit in sorted(fits, key=lambda f: f["transversion_rate"]["estimate"])]
    assert (len(by_age), by_age[0], by_age[-1]) == (8, "AluY", "AluJo")
