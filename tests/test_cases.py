"""Small awkward files with known results, from the folder in DINUCFIT_TEST_CASES."""

import json
import os
import re
from pathlib import Path

import pytest

import dinucfit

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
