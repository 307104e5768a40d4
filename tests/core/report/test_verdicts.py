import pytest
from scipy.stats import chi2

from dinucfit.core.report.contents import sections_of
from dinucfit.core.report.formatting import significant
from dinucfit.core.report.quoted import warnings_of
from dinucfit.core.report.sections.checks import fit_check, fit_sentence
from dinucfit.core.report.sections.selection import selection_table
from dinucfit.core.report.sections.statistics import symmetry_sentence
from dinucfit.core.report.text import format_result
from dinucfit.core.report.verdicts import is_folded, trust
from dinucfit.core.result.base import Notice
from tests.core.report.samples import pair, repeats, result_of, tiny_result, troubled_family


def test_data_from_the_model_get_a_clean_verdict():
    result = result_of(pair())
    assert trust(result) == [
        "The checks that could be run have passed.",
        "The evidence for CpG→CpA/TpG is overwhelming.",
    ]
    assert fit_sentence(result).startswith("The counts of the triplets show no misfit of the 7")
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


def test_a_note_does_not_color_the_verdict_and_one_on_the_input_stays_in_sight():
    result = result_of(repeats())
    (note,) = (notice for notice in result.warnings if notice.code == "other_families")
    result.warnings = [note]
    assert note.level == "note"
    assert not is_folded(result, note)
    assert trust(result)[0] == "No check moves a quoted number beyond its error."
    note.level = "warning"
    assert trust(result)[0] == "Use with care."


def test_the_verdict_says_which_number_a_folded_warning_moves_and_how_far():
    result = result_of(troubled_family())
    (warning,) = (notice for notice in result.warnings if notice.code == "unequal_ages")
    effect = warning.effect
    assert is_folded(result, warning)
    moved = f"{effect.label[1:]} may be about {significant(effect.alternative)}, not "
    assert moved + significant(effect.estimate) in " ".join(trust(result))


def test_an_untested_fit_is_not_passed_over_in_silence():
    result = result_of(pair(length=4000))
    assert not warnings_of(result)
    assert trust(result)[0] == "The model's fit was not tested."
    assert trust(result)[-1] == fit_check(result).reason


def test_every_check_is_listed_with_its_outcome_and_reason():
    result = result_of(troubled_family())
    (section,) = (each for each in sections_of(result) if each.id == "checks")
    rows = {row.label: [cell.text for cell in row.cells] for row in section.tables[0].rows}
    assert {check.status for check in result.checks} == {"passed", "failed", "not_run"}
    for check in result.checks:
        outcome, remark = rows.pop(check.title)
        assert outcome.startswith(check.status.replace("_", " "))
        assert remark or check.status == "passed"
    assert not rows


def test_a_result_of_an_earlier_release_is_judged_by_its_deviance():
    result = result_of(pair())
    result.checks, result.fit_test = [], None
    assert trust(result)[0] == "No check raised a warning."
    result.models[-1].fit = None
    assert trust(result)[0] == "The model's fit was not tested."
