import numpy as np
import pytest

from dinucfit.core.bases import words
from dinucfit.core.counts import Groups
from dinucfit.core.options import Options
from dinucfit.core.pipeline import analyze_counts
from dinucfit.core.result.input import Family
from dinucfit.core.simulation.paper import FIGURE_1
from tests.core.inference.tables import as_counts, drawn_table, result_of


def fitted(tables):
    by_family = Groups.of_tables({str(k): as_counts(table).table for k, table in enumerate(tables)})
    counts = as_counts(drawn_table(FIGURE_1, 9000), by_family=by_family)
    counts.input.families = [Family(name=str(k), sites=each.sum()) for k, each in enumerate(tables)]
    options = Options(all_families=True, max_processes=0, bootstrap=0)
    return analyze_counts(counts, options).result.family_fits


def test_a_family_gets_the_numbers_of_its_own_full_analysis():
    table = drawn_table(FIGURE_1, 200_000)
    (family,), model = fitted([table]), result_of(table, max_processes=1, bootstrap=2000).models[1]
    assert family.lrt == pytest.approx(model.lrt, abs=1e-3)
    for brief, full in (family.cpg_rate, model.rates[-1]), (family.cpg_ratio, model.cpg_ratio):
        assert brief.estimate == pytest.approx(full.estimate, rel=1e-5)
        assert brief.sd == pytest.approx(full.sd, rel=0.06)


def test_intervals_cover_the_truth():
    fits = fitted([drawn_table(FIGURE_1, 20_000, seed) for seed in range(400)])
    truths = {"transversion_rate": 0.01, "transition_rate": 0.04, "cpg_rate": 0.4}
    for name, truth in (truths | {"cpg_ratio": 40, "cpg_weight": 0.05 / 0.45}).items():
        intervals = [getattr(fit, name).ci95 for fit in fits]
        assert 0.92 <= np.mean([low <= truth <= high for low, high in intervals]) <= 0.98


def test_slices_give_the_same_numbers_as_the_whole():
    tables = [drawn_table({p: r * k for p, r in FIGURE_1.items()}, 9000, k) for k in range(1, 6)]
    alone = [fitted([table])[0].cpg_rate for table in tables]
    assert [fit.cpg_rate for fit in fitted(tables)] == alone


def test_odd_families_get_nulls_and_a_note():
    no_cpg = drawn_table(FIGURE_1, 9000, composition=["CG" not in word for word in words(3)])
    identical = drawn_table(dict.fromkeys(FIGURE_1, 0), 9000)
    fits = fitted([no_cpg, identical, np.full((64, 4), 40)])
    assert all(fit.note and fit.cpg_ratio.estimate is None for fit in fits)
    assert fits[0].transversion_rate.estimate == pytest.approx(0.01, abs=0.003)
    assert (fits[0].lrt, fits[2].transversion_rate.estimate) == (None, None)
