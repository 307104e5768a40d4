import pytest

from dinucfit.core.errors import OptionError
from dinucfit.core.options import USES, Options, parse_options
from scripts import options as copies


def test_defaults_are_the_papers():
    options = Options()
    assert (options.symmetric, options.max_processes, options.threshold) == (True, 3, 15)
    assert (options.bootstrap, options.resample, options.context) == (500, "site", 3)


def test_text_from_a_form_gives_the_same_options_as_typed_values():
    text = {"symmetric": "false", "context": "5", "include": "cg>ca, TpA → TpT", "family": " "}
    typed = Options(symmetric=False, context=5, include=("CG>CA", "TA>TT"))
    assert parse_options(text) == typed
    assert parse_options({"positions": " 1 – 282"}).position_ranges == [(1, 282)]


def test_positions_are_a_list_in_which_touching_ranges_become_one():
    assert Options(positions="154-282; 7,1-6, 100-152").positions == "1-7,100-152,154-282"
    for text in ("1-1,200", "282", "1-5,,9", "9-5"):
        with pytest.raises(OptionError, match="positions"):
            parse_options({"positions": text})


def test_options_survive_json():
    options = Options(include=("CG>CA",), positions="3-9", context=5)
    assert parse_options(options.model_dump(mode="json")) == options


@pytest.mark.parametrize(
    ("values", "option", "words"),
    [
        ({"bootstrap": -1}, "bootstrap", "greater than or equal to 0"),
        ({"bootstrap": 1}, "bootstrap", "One replicate"),
        ({"threshold": "nan"}, "threshold", "finite"),
        ({"context": 4}, "context", "3 or 5"),
        ({"positions": "9-3"}, "positions", "1-282"),
        ({"positions": "0-3"}, "positions", "1-282"),
        ({"include": "C>T"}, "include", "in every model"),
        ({"include": "CG"}, "include", "CG>CA"),
        ({"famly": "AluSx"}, "famly", "no such option"),
        ({"family": "AluSx", "pool": True}, "pool", "only one"),
        ({"outgroup": "c", "sister": "b"}, "daughter", "needs a daughter"),
        ({"sister": "c"}, "outgroup", "needs an outgroup"),
        ({"ancestor": "a", "daughter": "a"}, "daughter", "is the ancestor"),
        ({"outgroup": "c", "daughter": "a", "context": 5}, "context", "three columns"),
    ],
)
def test_a_bad_option_is_named_with_the_cause(values, option, words):
    with pytest.raises(OptionError, match=words) as caught:
        parse_options(values)
    assert caught.value.option == option


def test_the_keywords_and_the_manual_are_copies_of_the_declarations():
    advice = "Run scripts/options.py."
    assert copies.KEYWORDS.read_text() == copies.keywords(), advice
    assert copies.MANUAL.read_text() == copies.manual(), advice


def test_an_option_that_serves_only_some_inputs_says_why():
    assert all(use.refusal for use in USES.values() if len(use.serves) < len(USES["seed"].serves))


def test_only_the_options_of_the_first_release_are_always_in_the_json():
    assert len(Options().model_dump()) == 20
    assert "clock" in Options(method="robust", clock=1e-9).model_dump()
