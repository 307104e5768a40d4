from dinucfit.app.pages import option_groups, remedy_fields, remedy_label
from dinucfit.app.templating import emphasize, typeset
from dinucfit.core.options import Options, parse_options
from dinucfit.core.result.base import Notice


def fields_of(options):
    return [
        field for group in option_groups(options.model_dump(), None).values() for field in group
    ]


def test_every_option_has_one_field_with_its_own_words():
    shown = sorted((field.name, field.label, field.help) for field in fields_of(Options()))
    assert shown == sorted((n, f.title, f.description) for n, f in Options.model_fields.items())


def test_the_fields_send_back_the_options_that_filled_them():
    options = Options(symmetric=False, include=("CG>CA", "TA>TT"), threshold=12.345678, context=5)
    assert parse_options({field.name: field.value for field in fields_of(options)}) == options


def test_a_remedy_becomes_fields_and_a_label():
    notice = Notice(
        code="x", message="…", remedy={"best_hits": True, "positions": None, "context": 5}
    )
    assert remedy_fields(notice) == {"best_hits": "true", "positions": "", "context": "5"}
    assert remedy_label(notice) == "Best hits only: on, Positions: default, Context: 5"


def test_typesetting_lets_no_markup_through():
    assert typeset("<i> 10⁻⁵ `<b>`") == "&lt;i&gt; 10<sup>−5</sup> <code>&lt;b&gt;</code>"
    assert emphasize("<i> <b>", ["<b>"]) == "&lt;i&gt; <strong>&lt;b&gt;</strong>"
