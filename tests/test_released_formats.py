"""The promises to users of the releases, as far as files that they wrote can show them quickly.

`release_1_1_0/` holds counts files that commit e1f04e9 wrote, each named for its frozen result, and
the schema by which its client validates a result. `test_release.py` runs the releases themselves.
"""

import json
from pathlib import Path

import jsonschema
import pytest

import dinucfit
from dinucfit.core.options import Options
from dinucfit.core.result.document import Result
from dinucfit.worker.jobs import changed_options
from tests.input_kinds import KINDS
from tests.schemas import broken_promises
from tests.test_frozen_results import FROZEN, SETTINGS, figures_of, moved_figures

TESTS = Path(__file__).parent
FILES = TESTS / "release_1_1_0"
SCHEMA = json.loads((FILES / "result.schema.json").read_text())
# Those of release 1.0.0.
RELEASED_OPTIONS = set(
    json.loads(next(TESTS.glob("worker/version_1_jobs/1*/job.json")).read_text())["options"]
)
LATER_OPTIONS = sorted(set(Options.model_fields) - RELEASED_OPTIONS)
# A counts file remembers the other options of its setting.
GIVEN_AGAIN = {"method", "all_families", "min_sites"}
# Between them they fill every part of a result.
PAIRS = [
    *(f"{kind}-default" for kind in KINDS if not kind.startswith(("trio_", "tree_"))),
    "repeatmasker-robust_all_families", "repeatmasker-robust_window", "repeatmasker-by_region",
    "repeatmasker-model", "pair-robust", "tree-robust", "tree_branch-branch_rates",
]  # fmt: skip


@pytest.mark.parametrize("pair", sorted(path.name.split(".")[0] for path in FILES.glob("*.xz")))
def test_a_released_counts_file_gives_the_frozen_result_of_its_alignments(pair):
    options = {k: v for k, v in SETTINGS[pair.split("-")[1]].items() if k in GIVEN_AGAIN}
    result = dinucfit.fit(FILES / f"{pair}.counts.tsv.xz", bootstrap=0, max_processes=1, **options)
    assert moved_figures(figures_of(result), FROZEN[pair]) == ["files"]
    assert "counts_edited" not in [each["code"] for each in result["warnings"]]


@pytest.mark.parametrize("pair", PAIRS)
def test_the_released_client_can_read_the_result(inputs, pair):
    kind, setting = pair.split("-")
    result = inputs.analyze(kind, **SETTINGS[setting] | {"max_processes": 1})
    jsonschema.Draft202012Validator(SCHEMA).validate(result)


@pytest.mark.parametrize("by", Options.model_json_schema()["properties"]["by"]["anyOf"][0]["enum"])
def test_the_released_client_can_read_the_result_of_any_grouping(inputs, by):
    """It reads a result with its own options in place of the server's, so these may be new."""
    result = inputs.analyze("repeatmasker", by=by, regions="some.bed", min_sites=100)
    assert result["groups"]
    jsonschema.Draft202012Validator(SCHEMA).validate(result | {"options": {}})


def test_no_field_of_the_result_has_gone_or_has_a_new_type_or_word():
    """The client passes over unknown fields, so what is new belongs in these.

    Two parts may grow, since the client sets the options itself and uploads only counts.
    """
    now = Result.model_json_schema(mode="serialization")
    may_grow = (".options.", ".input.files.format:")
    broken = broken_promises(now, SCHEMA)
    assert [each for each in broken if not each.startswith(may_grow)] == []


def test_every_released_value_of_an_option_is_still_taken():
    then, now = SCHEMA["$defs"]["Options"], Options.model_json_schema()
    now["properties"] = {name: now["properties"][name] for name in then["properties"]}
    assert broken_promises(then, now) == []


@pytest.mark.parametrize(
    ("part", "field", "schema", "path"),
    [
        ("Robust", "applied", {"type": "array", "items": {"enum": ["new"]}}, ".robust.applied:"),
        ("Input", "sites", {"anyOf": [{"type": "integer"}, {"type": "null"}]}, ".input.sites:"),
        ("Input", "columns", None, ".input.columns:"),
    ],
)
def test_a_new_word_a_new_null_and_a_lost_field_are_noticed(part, field, schema, path):
    changed = json.loads(json.dumps(SCHEMA))
    fields = changed["$defs"][part]["properties"]
    fields["added"] = fields.pop(field)
    fields |= {field: schema} if schema else {}
    (broken,) = broken_promises(changed, SCHEMA)
    assert broken.startswith(path)


def test_later_options_are_left_out_of_the_json_at_their_defaults():
    """The release's client refuses a result with an option that it does not know."""
    assert set(json.loads(Options().model_dump_json())) == RELEASED_OPTIONS


def another_value(name):
    """Any value of the option's type but its default."""
    declared = Options.model_json_schema()["properties"][name]
    schema = declared.get("anyOf", [declared])[0]
    number = schema.get("minimum", schema.get("exclusiveMinimum", 0))
    values = {
        "boolean": [True, False],
        "integer": [number + 1, number + 2],
        "number": [number + 0.25, number + 0.5],
        "array": [("x",)],
    }.get(schema.get("type"), ["x"])
    default = Options.model_fields[name].default
    return next(value for value in schema.get("enum", values) if value != default)


@pytest.mark.parametrize("name", LATER_OPTIONS)
def test_a_later_option_is_in_the_json_and_its_schema_once_it_is_set(name):
    chosen = Options().model_copy(update={name: another_value(name)})
    assert set(json.loads(chosen.model_dump_json())) == {*RELEASED_OPTIONS, name}
    for mode in ("validation", "serialization"):
        schema = Options.model_json_schema(mode=mode)
        assert name in schema["properties"]
        assert name not in schema.get("required", ())


def test_a_rerun_keeps_sets_and_clears_a_later_option():
    chosen = changed_options(Options(), {"single_copy": "true"})
    assert changed_options(chosen, {"seed": "1"}) == Options(single_copy=True, seed=1)
    assert changed_options(chosen, {"single_copy": ""}) == Options()
