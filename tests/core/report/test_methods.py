import pytest

from dinucfit.core.report.commands import analyze_command, curl_command
from dinucfit.core.report.methods import bibtex, methods_paragraph
from dinucfit.core.report.sections.findings import summary
from tests.core.report.samples import (
    repeat_analysis,
    repeats,
    result_of,
    trio_result,
)


def test_the_methods_hold_the_real_numbers():
    result = repeat_analysis().result
    text = methods_paragraph(result)
    for fact in (
        "29,700 aligned sites",
        "150 alignments",
        "100 bootstrap",
        "seed 2005",
        "3 families",
    ):
        assert fact in text
    assert f"dinucfit {result.software.version}" in text


def test_a_trio_is_told_as_one():
    result = trio_result()
    text = methods_paragraph(result)
    assert "on the human branch" in summary(result)[0]
    assert "the outgroup orang" in text
    assert "(sandwich) variance among blocks" in text
    assert "conditioned on its ancestral" not in text
    assert "duret2008" in bibtex(result)


@pytest.mark.parametrize("make", [lambda: result_of(repeats()), trio_result])
def test_an_option_that_results_leave_out_is_told_when_it_is_set(make):
    result = make()
    assert "several rows" not in methods_paragraph(result)
    result.options = result.options.model_copy(update={"single_copy": True})
    assert "several rows were left out" in methods_paragraph(result)
    assert "--single-copy" in analyze_command(result)
    assert "single_copy=true" in curl_command(result, "")
