from dataclasses import replace

import numpy as np
import pytest

from dinucfit.core.errors import InputError
from dinucfit.core.options import Options
from dinucfit.core.phylo import ancestor
from dinucfit.core.pipeline import analyze_counts
from dinucfit.core.simulation.aging import random_sequence, scaled
from scripts.verification.outgroup_trials import HUMAN, Trial, unequal_tree
from scripts.verification.tables import trio_blocks


def simulate(divergence, sites):
    return Trial.simulate(unequal_tree(HUMAN, divergence), sites, np.random.default_rng(1))


def with_rows(trial, **rows):
    return Trial(replace(trial.sequences, **rows))


def notices(trial):
    return {notice.code: notice for notice in trial.result(bootstrap=0).warnings}


def refusal(trial):
    with pytest.raises(InputError) as caught:
        trial.result(bootstrap=0)
    return caught.value.code


@pytest.fixture(scope="module")
def trial():
    return simulate(3, 30_000)


def test_a_good_trio_has_no_warning(trial):
    assert notices(trial) == {}


def test_sister_and_outgroup_swapped_get_a_remedy(trial):
    rows = trial.sequences
    notice = notices(with_rows(trial, sister=rows.outgroup, outgroup=rows.sister))
    assert notice["outgroup_too_close"].remedy == {"sister": "outgroup", "outgroup": "sister"}


def test_a_daughter_that_is_the_real_outgroup_gets_only_the_warning(trial):
    rows = trial.sequences
    notice = notices(with_rows(trial, daughter=rows.outgroup, outgroup=rows.daughter))
    assert "closer to sister" in notice["outgroup_too_close"].message
    assert notice["outgroup_too_close"].remedy is None


def test_an_outgroup_identical_with_the_daughter_gives_no_confident_number(trial):
    result = with_rows(trial, outgroup=trial.sequences.daughter).result(bootstrap=5)
    assert {rate.status for rate in result.models[-1].rates} == {"at_zero"}
    assert result.models[-1].stationary_gc.estimate is None
    assert {"outgroup_too_close", "at_zero"} <= {notice.code for notice in result.warnings}


def test_identical_sisters_are_refused(trial):
    assert refusal(with_rows(trial, sister=trial.sequences.daughter)) == "identical_sequences"


@pytest.mark.parametrize("species", ["daughter", "sister", "outgroup"])
def test_an_unrelated_row_is_refused(trial, species):
    unrelated = random_sequence(30_000, np.random.default_rng(2), gc=0.2)
    assert refusal(with_rows(trial, **{species: unrelated})) == "saturated"


def test_distant_species_get_a_warning():
    assert "distant_species" in notices(simulate(20, 5000))


def test_little_data_is_refused_or_warned_of():
    assert refusal(simulate(6, 150)) == "too_little_data"
    found = notices(simulate(6, 900))
    assert {"little_data", "few_substitutions"} <= set(found)
    assert "sister_little_data" not in found


def test_counts_without_blocks_are_refused(trial):
    counts = trial.counts()
    rows = trial.sequences
    whole = trio_blocks(rows.daughter, rows.sister, rows.outgroup, blocks=1)
    options = Options(daughter="daughter", outgroup="outgroup")
    with pytest.raises(InputError, match="fewer than 10 blocks"):
        analyze_counts(replace(counts, trio=replace(counts.trio, blocks=whole)), options)


def test_a_change_never_seen_has_a_rate_of_zero_and_an_upper_limit():
    result = simulate(0.3, 3000).result(bootstrap=10)
    unseen = [rate for rate in result.models[0].rates if rate.estimate < 1e-4]
    assert unseen
    assert all(rate.status == "at_zero" and rate.ci95[1] > 1e-3 for rate in unseen)


def test_a_fit_that_does_not_converge_is_an_error(trial, monkeypatch):
    monkeypatch.setattr(ancestor, "MAX_ITERATIONS", 1)
    assert refusal(trial) == "not_converged"


@pytest.mark.slow
def test_processes_that_regional_rates_cause_are_put_in_doubt():
    trees = [unequal_tree(scaled(HUMAN | {"AT>AC": 0.0027}, speed), 6) for speed in (1.4, 0.6)]
    trial = Trial.mosaic(trees, 16_000_000, np.random.default_rng(1))
    result = trial.result(bootstrap=0, max_processes=5)
    cpg, real, *false = (model.added for model in result.models[1:])
    assert (cpg, real) == ("CG>CA", "AT>AC")
    assert false
    assert [n.processes for n in result.warnings if n.code == "weak_process"] == [false]
