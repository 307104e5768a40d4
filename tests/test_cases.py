"""Small awkward files with known results, from the folder in DINUCFIT_TEST_CASES."""

import argparse
import contextlib
import json
import os
import re
from functools import cache
from pathlib import Path

import pytest

import dinucfit
from dinucfit.commands.analyze import add_input_flags, chosen_options

FOLDER = os.environ.get("DINUCFIT_TEST_CASES")
CASES = json.loads(Path(FOLDER, "expected.json").read_text()) if FOLDER else {"unset": {}}


@pytest.mark.parametrize("name", CASES)
def test_case(cases, name):
    case = CASES[name]
    assert case.keys() <= {"options", "why", "sites", "substitutions", "warns_of", "refused_naming"}
    options = {"bootstrap": 0, "max_processes": 0, **case["options"]}
    if "refused_naming" in case:
        with pytest.raises(dinucfit.InputError) as caught:
            dinucfit.analyze(cases / name, **options)
        assert [each for each in case["refused_naming"] if each not in str(caught.value)] == []
        return
    result = dinucfit.analyze(cases / name, **options)
    if "warns_of" in case:
        assert any(re.search(case["warns_of"], each["code"]) for each in result["warnings"])
    else:
        sites = result["input"]["sites"]
        unchanged = sum(row["ACGT".index(word[1])] for word, row in result["counts"].items())
        assert (sites, sites - unchanged) == (case["sites"], case["substitutions"])


PIPELINES = (
    json.loads(Path(FOLDER, "pipelines/expected.json").read_text()) if FOLDER else {"unset": {}}
)


@cache
def run_pipeline_case(name):
    """The result of a case, whose options are flags and may name files of its folder."""
    parser = argparse.ArgumentParser()
    add_input_flags(parser)
    arguments = parser.parse_args([*PIPELINES[name]["files"], *PIPELINES[name]["options"]])
    options = chosen_options(arguments).changed
    with contextlib.chdir(Path(FOLDER, "pipelines")):
        return dinucfit.analyze(arguments.files, bootstrap=0, max_processes=0, **options)


def figures(result):
    read = result["input"]
    return {
        "records": read["records"],
        "sites": read["sites"],
        "changes": read.get("variants", {}).get("changes"),
        "species": len(result["tree"]["species"]) if result.get("tree") else None,
        "groups": len(result.get("groups") or []),
    }


def rates(result):
    return [rate["estimate"] for rate in result["models"][0]["rates"]]


@pytest.mark.parametrize("name", PIPELINES)
def test_files_as_pipelines_write_them(cases, name):
    """A case may allow a refusal or a warning in place of its result, but none needs that."""
    right, result = PIPELINES[name]["right"], run_pipeline_case(name)
    found = figures(result)
    assert right.keys() <= {*found, "same_as", "or_refused", "or_warns"}
    assert {key: found[key] for key in right.keys() & found} == {
        key: right[key] for key in right.keys() & found
    }
    if "same_as" in right:
        twin = run_pipeline_case(right["same_as"])
        assert found["sites"] == pytest.approx(figures(twin)["sites"], rel=0.03)
        assert rates(result) == pytest.approx(rates(twin), rel=0.03)
