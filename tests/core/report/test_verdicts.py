import pytest
from scipy.stats import chi2

from dinucfit.core.report.sections.checks import fit_sentence
from dinucfit.core.report.sections.selection import selection_table
from dinucfit.core.report.sections.statistics import symmetry_sentence
from dinucfit.core.report.text import format_result
from dinucfit.core.report.verdicts import trust
from dinucfit.core.result.base import Notice
from tests.core.report.samples import pair, repeats, result_of, tiny_result, troubled_family


def test_data_from_the_model_get_a_clean_verdict():
    result = result_of(pair())
    assert trust(result) == [
        "The checks that could be run have passed.",
        "The evidence for CpG→CpA/TpG is overwhelming.",
    ]
    assert (
        fit_sentence(result)
        == "The 7 parameter model explains the counts of the triplets up to chance."
    )
    assert symmetry_sentence(result).startswith("The two strands do not differ")
    assert selection_table(result).rows[0].cells[2].text == "<10⁻¹⁰"


def test_a_troubled_family_is_told_so_in_the_terminal():
    text = " ".join(format_result(result_of(troubled_family())).split())
    for words in ("Use with care.", "artifact", "come out too low", "true errors may be"):
        assert words in text


def test_pooled_families_are_told_which_checks_could_not_run():
    assert "go unchecked" in trust(result_of(repeats(), pool=True))[-1]
    assert "go unchecked" not in trust(result_of(repeats(), family="Young"))[-1]


def test_a_doubted_process_neither_wins_nor_has_evidence():
    result = result_of(pair())
    result.warnings.append(Notice(code="hot_spot", message="…", processes=["CG>CA"]))
    assert trust(result) == ["The leading process is in doubt.", "CpG→CpA/TpG may be an artifact."]
    verdict, *_, wins = selection_table(result).rows[0].cells
    assert (verdict.text, wins.text) == ("added, but may be an artifact", "")


@pytest.mark.parametrize(("p", "misfits"), [(0.0012, False), (0.0008, True)])
def test_a_misfit_is_a_deviance_beyond_one_in_a_thousand(p, misfits):
    result = result_of(pair())
    # As in a stored result of an earlier release, which lists no checks.
    result.checks, result.fit_test, fit = [], None, result.models[-1].fit
    fit.deviance = chi2.isf(p, fit.degrees_of_freedom)
    assert ("does not explain" in fit_sentence(result)) == misfits
    assert ("does not explain" in trust(result)[-1]) == misfits


def test_little_data_get_no_good_verdict():
    assert trust(tiny_result())[0].startswith("Check the input")
    assert "was not tested" in fit_sentence(tiny_result())


@pytest.mark.parametrize(("widening", "word"), [(2, "overwhelming"), (20, "uncertain")])
def test_evidence_is_discounted_where_errors_are_too_narrow(widening, word):
    result = result_of(pair())
    result.warnings.append(Notice(code="errors_too_narrow", message="…"))
    result.models[1].rates[6].position_sd_ratio = widening
    assert trust(result)[1] == f"The evidence for CpG→CpA/TpG is {word}."
