import json

import pytest

from dinucfit.core.countsfile import looks_like_counts
from dinucfit.core.errors import InputError
from dinucfit.core.options import Options
from dinucfit.core.pipeline import analyze_counts
from tests.core.countsfile.samples import read, repeats, triplets

OPTIONS = {"family": "AluY", "positions": "1-60", "bootstrap": 0, "max_processes": 1}


@pytest.fixture(scope="module")
def result():
    return analyze_counts(repeats(family="AluY"), Options(**OPTIONS)).result


def test_an_earlier_result_gives_the_same_fit(result):
    text = result.model_dump_json(indent=1)
    assert looks_like_counts(text[:100].encode())
    counts = read(text, **OPTIONS)
    assert (counts.input.family, counts.input.dropped) == ("AluY", result.input.dropped)
    again = analyze_counts(counts, Options(**OPTIONS)).result
    assert [rate.estimate for rate in again.models[-1].rates] == [
        rate.estimate for rate in result.models[-1].rates
    ]


def test_the_columns_of_a_result_on_fivemers_still_add_up():
    quick = {"bootstrap": 0, "max_processes": 0}
    first = analyze_counts(repeats(), Options(context=5, **quick)).result
    again = analyze_counts(read(first.model_dump_json()), Options(**quick)).result
    assert first.input.dropped.short_context > 0
    assert (again.input.sites, again.input.dropped) == (first.input.sites, first.input.dropped)


def test_the_counts_alone_will_do(result):
    assert triplets(read(json.dumps({"counts": result.counts}))) == list(result.counts.values())


@pytest.mark.parametrize(
    ("options", "cause"), [({"family": "L2"}, "no family named"), ({"context": 5}, "no 5-mers")]
)
def test_it_holds_only_what_was_analyzed(result, options, cause):
    with pytest.raises(InputError, match=cause):
        read(result.model_dump_json(), **options)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"trio":null', '"trio":{"daughter":"a"}', "made with an outgroup"),
        ('"trio":null', '"robust":{"age_cv":1}', "made with the robust method"),
        ('"schema_version":1', '"schema_version":2', "Upgrade"),
        ('"counts":{', '"other":{', "job's status"),
        ('"counts":{"AAA"', '"counts":{"AAC"', "comes twice"),
        ('"counts":{"AAA"', '"counts":{"aaa"', "'AAA' is missing"),
        ('"counts":{"AAA":[', '"counts":{"AAA":[-', "four whole numbers"),
        ('"counts":{"AAA":[', '"counts":{"AAA":[0.5', "four whole numbers"),
        ('"counts":{"AAA":[', '"counts":{"AAA":[1,', "four whole numbers"),
        ('"stop_reason"', "[" * 100_000, "cut off or damaged"),
        ('"stop_reason":', '"x":' + "[" * 100_000, "cut off or damaged"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(result, old, new, cause):
    counts = result.counts | {"AAA": [1, 2, 3, 4]}
    with pytest.raises(InputError, match=cause):
        read(result.model_copy(update={"counts": counts}).model_dump_json().replace(old, new))
