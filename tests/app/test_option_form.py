import pytest

from dinucfit.app.option_form import (
    as_fields,
    in_labels,
    in_words,
    message_of,
    option_groups,
    typed_changes,
)
from dinucfit.app.templating import emphasize, typeset
from dinucfit.core.errors import OptionError
from dinucfit.core.options import Options, parse_options
from dinucfit.worker.errors import problem_of


def fields_of(options):
    return [field for group in option_groups(as_fields(options)).values() for field in group]


def test_every_option_has_one_field_with_its_own_words():
    shown = sorted((field.name, field.label, field.help) for field in fields_of(Options()))
    assert shown == sorted((n, f.title, f.description) for n, f in Options.model_fields.items())


def test_the_fields_send_back_the_options_that_filled_them():
    options = Options(symmetric=False, include=("CG>CA", "TA>TT"), threshold=12.345678, context=5)
    later = Options(method="robust", clock=2.2e-9, single_copy=True)
    for each in (options, later, Options()):
        sent = {field.name: field.value for field in fields_of(each)}
        assert parse_options(sent) == each
        assert typed_changes(as_fields(each), sent) == {}


@pytest.mark.parametrize(
    ("name", "typed", "value"),
    [
        ("bootstrap", "1,000", 1000),
        ("bootstrap", " 1e3 ", 1000),
        ("min_sites", "1 000 000", 10**6),
        ("threshold", "1,234.5", 1234.5),
        ("family", "1,000", "1,000"),
    ],
)
def test_a_number_may_be_written_as_people_write_it(name, typed, value):
    assert getattr(parse_options(typed_changes({}, {name: typed})), name) == value


@pytest.mark.parametrize(
    ("name", "typed", "message"),
    [
        ("bootstrap", "many", "Give a whole number from 0 to 10,000."),
        ("bootstrap", "20,000", "Give a whole number from 0 to 10,000."),
        ("threshold", "0,500", "Give a number from 0 to 1e+12. Write decimals with a point."),
        ("clock", "2,2e-9", "Give a number from 1e-15 to 1. Write decimals with a point."),
    ],
)
def test_what_is_no_number_is_refused_in_plain_words(name, typed, message):
    with pytest.raises(OptionError) as refusal:
        parse_options(typed_changes({}, {name: typed}))
    assert message_of(problem_of(refusal.value)) == message


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        ("Set best_hits to keep one.", "Set “Best hits only” to keep one."),
        ("Set window, such as 1Mb, or set by;", "Set “Window”, such as 1Mb, or set “Group by”;"),
        ("They cannot serve method=robust: no.", "They cannot serve “Method: robust”: no."),
        ("One with family, or all with pool.", "One with “Family”, or all with “Pool families”."),
        ("Or name it in exclude.", "Or name it in “Exclude regions”."),
        ("Leave out pairing.", "Leave out “FASTA pairing”."),
        ("best_hits.align: no family 'min_sites' is in regions that were called.", None),
        ("Run `dinucfit count --best_hits` by hand on the tree.", None),
    ],
)  # fmt: skip
def test_a_message_speaks_in_the_labels_of_the_form(message, shown):
    assert in_labels(message) == (shown or message)


def test_options_in_words():
    fields = {"best_hits": "true", "positions": "", "context": "5"}
    assert in_words(fields) == "Best hits only: on, Positions: default, Context: 5"


def test_typesetting_lets_no_markup_through():
    raised = '<sup><span class="caret">^</span>−5</sup>'
    assert typeset("<i> 10⁻⁵ `<b>`") == f"&lt;i&gt; 10{raised} <code>&lt;b&gt;</code>"
    assert emphasize("<i> <b>", ["<b>"]) == "&lt;i&gt; <strong>&lt;b&gt;</strong>"
