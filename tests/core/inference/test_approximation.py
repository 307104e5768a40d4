"""The warnings, on sequences that were aged whole and not triplet by triplet."""

import numpy as np
import pytest

from dinucfit.core.simulation.aging import age, random_sequence
from dinucfit.core.simulation.paper import FIGURE_1
from scripts.verification.tables import site_table
from tests.core.inference.tables import codes, result_of
from tests.plain_twin import SINGLES


def aged_table(rates, sites):
    random = np.random.default_rng(0)
    ancestor = random_sequence(sites, random)
    return site_table(ancestor, age(ancestor, rates, random))


@pytest.mark.parametrize(
    ("context", "sites", "code"),
    [(3, 600_000, "triplet_artifact"), (5, 6_000_000, "fivemer_artifact")],
)
def test_the_process_that_a_strong_one_invents_is_named(context, sites, code):
    rates = {process: FIGURE_1[process] for process in SINGLES} | {"TC>TT": 0.9}
    result = result_of(aged_table(rates, sites), context=context, bootstrap=0, max_processes=2)
    assert [model.added for model in result.models] == [None, "TC>TT", "CC>CT"]
    assert [w.processes for w in result.warnings if w.code == code] == [["CC>CT"]]


@pytest.mark.parametrize("context", [3, 5])
def test_true_processes_get_no_warning(context):
    result = result_of(
        aged_table(FIGURE_1 | {"GT>GC": 0.02}, 500_000), context=context, bootstrap=0
    )
    assert [model.added for model in result.models] == [None, "CG>CA", "GT>GC"]
    assert codes(result) == set()
