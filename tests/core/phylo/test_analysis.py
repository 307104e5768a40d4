from dataclasses import replace

import numpy as np
import pytest

from dinucfit.core.options import Options
from dinucfit.core.pipeline import analyze_counts
from dinucfit.core.processes import CPG
from dinucfit.core.simulation.aging import Tree, age_trio, scaled
from scripts.verification.outgroup_trials import (
    HUMAN,
    SINGLES,
    Trial,
    covered,
    depleted_root,
    deviations,
    same_model,
    unequal_tree,
)

ROLES = {"daughter": "daughter", "outgroup": "outgroup"}


def simulate(rates, divergence, sites, seed):
    return Trial.simulate(unequal_tree(rates, divergence), sites, np.random.default_rng(seed))


def added(models):
    return [model.added for model in models[1:]]


@pytest.fixture(scope="module")
def small():
    return simulate(HUMAN, 3, 60_000, 1)


@pytest.mark.parametrize(("divergence", "lost_by_parsimony"), [(1, 0.15), (6, 0.5)])
def test_rates_are_those_of_the_fit_that_knows_the_ancestor(divergence, lost_by_parsimony):
    trial = simulate(HUMAN, divergence, 4_000_000, 2)
    for species, models in trial.inferred(bootstrap=0).items():
        assert added(models) == [CPG]
        for model in models:
            (known,) = trial.known(species, **same_model(model))
            found = deviations(model, known)
            assert abs(found.pop("GC")) < 0.003
            assert max(map(abs, found.values())) < 0.04
        (guessed,) = trial.parsimony(species, **same_model(model))
        assert deviations(guessed, known)[CPG] < -lost_by_parsimony


@pytest.mark.parametrize("divergence", [1, 6])
def test_without_a_process_none_is_selected(divergence):
    result = simulate(SINGLES, divergence, 1_000_000, 3).result(bootstrap=0)
    assert added(result.models) == added(result.trio.sister_models) == []
    assert result.stop_reason == "threshold"
    assert len(result.left_out) == 48


def test_each_sister_gets_its_own_processes_and_the_strongest_goes_first():
    tree = replace(unequal_tree(HUMAN, 2), sister=scaled(SINGLES, 2))
    tree = replace(tree, daughter={**tree.daughter, "TT>TG": 0.03})
    trial = Trial.simulate(tree, 1_000_000, np.random.default_rng(4))
    found = trial.inferred(bootstrap=0)
    assert added(found["daughter"]) == ["TT>TG", CPG]
    assert added(found["sister"]) == []
    assert found["daughter"][2].lrt < found["daughter"][1].lrt
    assert found["daughter"][2].rates[-2].estimate == pytest.approx(0.03, rel=0.05)


def test_without_symmetry_each_strand_has_its_rates():
    singles = {f"{a}>{b}": 0.003 for a in "ACGT" for b in "ACGT" if a != b}
    rates = {**singles, "A>G": 0.02, "CG>TG": 0.2, "CG>CA": 0.08}
    rng = np.random.default_rng(5)
    tree = Tree(rates, rates, rates, scaled(rates, 2))
    trial = Trial(age_trio(depleted_root(600_000, rng), tree, rng, symmetric=False))
    models = trial.result(bootstrap=0, symmetric=False).models
    assert added(models) == ["CG>TG", "CG>CA"]
    assert {r.process: r.estimate for r in models[-1].rates} == pytest.approx(rates, rel=0.2)


def test_counting_every_window_many_times_adds_no_evidence(small):
    counts = small.counts()
    blocks = counts.trio.blocks
    repeated = replace(counts.trio, blocks=replace(blocks, count=blocks.count * 9))
    options = Options(**ROLES, bootstrap=0)
    once, many = (analyze_counts(replace(counts, trio=t), options) for t in (counts.trio, repeated))
    assert added(many.result.models) == [CPG]
    assert many.result.models[1].lrt == pytest.approx(once.result.models[1].lrt, rel=0.02)


def test_the_result_has_the_usual_shape_and_errors_that_do_not_depend_on_the_seed(small):
    stages = []
    options = Options(**ROLES, bootstrap=12)
    analysis = analyze_counts(small.counts(), options, lambda _, done: stages.append(done))
    result = analysis.result
    assert stages == sorted(stages)
    assert [values.shape for values in analysis.replicates] == [(12, 7), (12, 8)]
    assert sum(map(sum, result.counts.values())) == result.input.sites
    for model in (*result.models, *result.trio.sister_models):
        assert all(value.sd > 0 for value in (*model.rates, model.stationary_gc))
        assert model.fit is None
    differing = (small.sequences.daughter != small.sequences.sister)[1:-1].mean()
    assert result.trio.differences.daughter_sister == pytest.approx(differing)
    assert small.result(bootstrap=12) == result
    other = small.result(bootstrap=12, seed=1).models[1]
    assert other.lrt == result.models[1].lrt
    assert other.rates == result.models[1].rates


@pytest.mark.slow
def test_intervals_cover_the_truth():
    hits = []
    for seed in range(12):
        tree = unequal_tree(HUMAN, (1, 6)[seed % 2])
        trial = Trial.simulate(tree, 200_000, np.random.default_rng(seed))
        for species, models in trial.inferred(include=CPG, max_processes=0, bootstrap=119).items():
            hits += covered(models[0], getattr(tree, species)).values()
    assert 0.9 < np.mean(hits) < 0.99


@pytest.mark.slow
def test_the_statistic_is_calibrated_when_the_rate_varies_along_the_sequence():
    trees = [unequal_tree(SINGLES, divergence) for divergence in (2, 4)]
    results = [
        Trial.mosaic(trees, 400_000, np.random.default_rng(seed)).result(bootstrap=0)
        for seed in range(20)
    ]
    assert sum(len(result.models) > 1 for result in results) <= 1
    above = [candidate.lrt > 3.84 for result in results for candidate in result.left_out]
    assert 0.01 < np.mean(above) < 0.04


@pytest.mark.slow
def test_selected_processes_improve_the_ancestor():
    trial = simulate({**HUMAN, "A>G": 0.0023, "AT>AC": 0.0027, "CA>CG": 0.0014}, 1, 20_000_000, 1)
    blind, default = (trial.result(bootstrap=0, max_processes=n).models for n in (1, 3))
    assert added(default) == [CPG, "AT>AC", "CA>CG"]
    (known,) = trial.known("daughter", **same_model(default[1]))
    assert 0.04 < deviations(blind[1], known)[CPG] < 0.06
    assert abs(deviations(default[1], known)[CPG]) < 0.01
