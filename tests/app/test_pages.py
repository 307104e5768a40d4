import pytest

from dinucfit.app.pages import joint_remedy, option_groups, remedy_of
from dinucfit.app.templating import emphasize, typeset
from dinucfit.core.countsfile import write_counts
from dinucfit.core.options import Options, parse_options
from dinucfit.core.result.base import Notice
from tests.core.report.samples import analysis_of, pair, result_of, troubled_family


def fields_of(options):
    return [field for group in option_groups(dict(options), None).values() for field in group]


def test_every_option_has_one_field_with_its_own_words():
    shown = sorted((field.name, field.label, field.help) for field in fields_of(Options()))
    assert shown == sorted((n, f.title, f.description) for n, f in Options.model_fields.items())


def test_the_fields_send_back_the_options_that_filled_them():
    options = Options(symmetric=False, include=("CG>CA", "TA>TT"), threshold=12.345678, context=5)
    later = Options(method="robust", clock=2.2e-9, single_copy=True)
    for each in (options, later, Options()):
        assert parse_options({field.name: field.value for field in fields_of(each)}) == each


def test_a_remedy_becomes_fields_and_a_label():
    notice = Notice(
        code="x", message="…", remedy={"best_hits": True, "positions": None, "context": 5}
    )
    remedy = remedy_of(notice)
    assert remedy.fields == {"best_hits": "true", "positions": "", "context": "5"}
    assert remedy.detail == "Best hits only: on, Positions: default, Context: 5"


@pytest.mark.parametrize("method", ["paper", "robust"])
def test_one_button_answers_the_warnings_about_the_method(method, tmp_path):
    analysis = analysis_of(troubled_family(), method=method)
    counts = write_counts(analysis.counts, analysis.result.options)
    (stored := tmp_path / "counts.tsv").write_text(counts, "utf-8")
    robust = {"method": "robust", "resample": ""}
    assert joint_remedy(result_of(pair()), stored) is None
    assert joint_remedy(result_of(troubled_family()), stored).fields == robust

    result = result_of(counts.encode())
    assert {"hot_spot", "unequal_ages"} <= {each.code for each in result.warnings}
    assert not any(map(remedy_of, result.warnings))
    fields = joint_remedy(result, stored).fields
    assert fields == robust if method == "robust" else set(fields) == {"positions", "resample"}


def test_typesetting_lets_no_markup_through():
    assert typeset("<i> 10⁻⁵ `<b>`") == "&lt;i&gt; 10<sup>−5</sup> <code>&lt;b&gt;</code>"
    assert emphasize("<i> <b>", ["<b>"]) == "&lt;i&gt; <strong>&lt;b&gt;</strong>"
