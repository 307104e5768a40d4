"""The cluster-robust variance against its plain twin, and against simulated scatter."""

import numpy as np
import pytest

from dinucfit.core.inference.contrasts import compare_speeds
from dinucfit.core.inference.evidence import Evidence
from dinucfit.core.inference.fit import fit_model
from dinucfit.core.inference.quantities import OVERALL_RATE, Measurements, measure
from dinucfit.core.inference.sandwich import ClusterInfluences, Errors
from dinucfit.core.model.chain import chain_for
from dinucfit.core.simulation.paper import FIGURE_1
from tests import plain_twin
from tests.core.inference.tables import index_of

CHAIN, INDEX = chain_for(True), index_of(FIGURE_1)


def sites_of_a_family(copies, positions, seed):
    """Rows of copy, position, triplet and daughter base. Copies and positions differ in speed."""
    rng = np.random.default_rng(seed)
    triplets = rng.integers(64, size=positions)
    speeds = np.outer(rng.gamma(8, 1 / 8, copies), rng.gamma(4, 1 / 4, positions)).clip(0, 2.5)
    is_same = np.arange(4) == triplets[:, None] // 4 % 4
    changes = plain_twin.probabilities(FIGURE_1)[triplets] * ~is_same * speeds[:, :, None]
    chances = changes + is_same * (1 - changes.sum(axis=2, keepdims=True))
    bases = (rng.random((copies, positions, 1)) > chances.cumsum(axis=2)).sum(axis=2).clip(0, 3)
    copy, position = np.indices(bases.shape)
    return np.column_stack([x.ravel() for x in (copy, position, triplets[position], bases)])


def evidence_of(sites):
    clusterings = {}
    for name, cluster in ("copy", sites[:, 0]), ("position", sites[:, 1]):
        tables = np.zeros((1, cluster.max() + 1, CHAIN.cells))
        np.add.at(tables[0], (cluster, CHAIN.cell_of[sites[:, 2], sites[:, 3]]), 1)
        clusterings[name] = tables
    return Evidence.of_clusters(CHAIN, clusterings)


def test_the_sandwich_is_its_plain_twin():
    sites = sites_of_a_family(60, 150, 0)
    evidence = evidence_of(sites)
    fit = fit_model(CHAIN, evidence.counts[0], INDEX)
    measured = measure(evidence, [fit], [fit.status])
    rates = dict(zip(FIGURE_1, fit.rates, strict=True))
    sds = [measured.estimate(process).sd for process in rates]
    assert sds == pytest.approx(plain_twin.cluster_robust_sds(rates, sites), rel=1e-4)
    assert (np.array(sds) > 1.3 * fit.sd).sum() >= 2


def test_the_sds_are_the_scatter_of_the_estimates_where_both_clusterings_matter():
    estimates, sds = [], []
    for seed in range(120):
        evidence = evidence_of(sites_of_a_family(60, 300, seed))
        fit = fit_model(CHAIN, evidence.counts[0], INDEX)
        variances, _ = measure(evidence, [fit], [fit.status]).errors.variances()
        estimates.append(fit.rates)
        sds.append(np.sqrt(variances[0, :7]))
    assert np.mean(sds, axis=0) == pytest.approx(np.std(estimates, axis=0), rel=0.2)


def overall_rates(clusters, cv, changes, rng):
    """Groups of one mean rate, each the mean of so many clusters that differ by that CV."""
    sizes, influences = np.array(clusters)[:, None], np.zeros((len(clusters), max(clusters), 1))
    values = np.zeros(sizes.shape)
    for group, size in enumerate(clusters):
        rates = rng.poisson(changes * rng.gamma(cv**-2, cv**2, size)) / changes
        values[group] = rates.mean()
        influences[group, :size, 0] = (rates - rates.mean()) / np.sqrt(size * (size - 1))
    levels = np.maximum(values, 1 / sizes / changes)
    by_cluster = {"block": ClusterInfluences(influences, sizes - 1.0)}
    errors = Errors(
        (levels / sizes / changes)[..., None], by_cluster, (values * sizes)[:, 0] * changes
    )
    return Measurements([OVERALL_RATE], values, levels, errors, values >= 0)


@pytest.mark.parametrize(
    ("clusters", "changes"),
    [([10, 20, 40, 80], 35), ([4] * 50, 30), ([4] * 50, 3), ([2] * 200, 30)],
)
def test_groups_of_few_skewed_clusters_seldom_differ_in_speed(clusters, changes):
    rng, sites = np.random.default_rng(3), np.array(clusters, float)
    tests = [
        compare_speeds(overall_rates(clusters, 0.5, changes, rng), sites, []) for _ in range(150)
    ]
    assert np.mean([test.differ for test in tests]) <= 0.07


def test_a_large_group_does_not_borrow_the_small_variance_of_small_ones():
    changes = np.tile([30.0, 3000.0], 100)
    true = 1 + changes / 300
    influences = (
        np.random.default_rng(0).normal(size=(200, 3, 1)) * np.sqrt(true / 3)[:, None, None]
    )
    by_block = {"block": ClusterInfluences(influences, np.full((200, 1), 3.0))}
    variances, _ = Errors(np.ones((200, 1, 1)), by_block, changes).variances()
    ratios = (variances[:, 0] / true).reshape(-1, 2)
    assert ratios.mean(axis=0) == pytest.approx([1, 1], abs=0.15)
    assert ratios.std() < 0.2
