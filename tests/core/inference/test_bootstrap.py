import numpy as np
import pytest

from dinucfit.core.counts import FIVEMERS, Groups
from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.inference.bootstrap import resampled_tables
from dinucfit.core.inference.evidence import Evidence
from dinucfit.core.inference.fit import fit_models, maximize_rates
from dinucfit.core.inference.selection import select
from dinucfit.core.model.chain import chain_for
from dinucfit.core.options import Options
from dinucfit.core.pipeline import analyze_counts
from dinucfit.core.simulation.paper import FIGURE_1, TABLES
from tests.core.inference.tables import as_counts, codes, drawn_table, index_of, result_of

CHAIN = chain_for(True, 3)


@pytest.mark.parametrize("sites", [3000, 2_000_000])
def test_each_replicate_is_the_maximum_for_its_table(sites):
    table, options = drawn_table(TABLES[1][9].rates, sites), Options(bootstrap=100)
    analysis = analyze_counts(as_counts(table), options)
    tables = np.vstack([*resampled_tables(CHAIN.fold(table), None, 100, options.seed)])
    assert (tables.sum(axis=1) == sites).all()
    for model, replicates in zip(analysis.result.models, analysis.replicates, strict=True):
        index = index_of([rate.process for rate in model.rates])
        from_scratch = np.array([fit.rates for fit in fit_models(CHAIN, tables, index)])
        sd = from_scratch.std(axis=0, ddof=1)
        assert (np.abs(replicates[:, :-1] - from_scratch) / sd).max() < 1e-4
        assert [rate.sd for rate in model.rates] == pytest.approx(sd, rel=1e-4)
        assert model.stationary_gc.sd == pytest.approx(replicates[:, -1].std(ddof=1))


def test_intervals_hold_95_percent_of_the_replicates():
    analysis = analyze_counts(as_counts(drawn_table(FIGURE_1, 100_000)), Options())
    model, replicates = analysis.result.models[-1], analysis.replicates[-1]
    assert replicates.shape == (500, 8)
    for value, column in zip([*model.rates, model.stationary_gc], replicates.T, strict=True):
        low, high = value.ci95
        assert ((column < low).sum(), (column > high).sum()) == (12, 12)
    assert model.cpg_ratio.ci95[0] < 40 < model.cpg_ratio.ci95[1]


def test_the_seed_alone_decides_the_errors():
    table = drawn_table(FIGURE_1, 20_000)
    first, again, other = (result_of(table, bootstrap=50, seed=seed) for seed in (1, 1, 2))
    assert first.model_dump_json() == again.model_dump_json()
    assert first.models[0].rates[0].estimate == other.models[0].rates[0].estimate
    assert first.models[0].rates[0].sd != other.models[0].rates[0].sd


def test_no_replicates_give_no_errors():
    result = result_of(drawn_table(FIGURE_1, 20_000), bootstrap=0)
    model = result.models[-1]
    assert {(value.sd, value.ci95) for value in [*model.rates, model.stationary_gc]} == {
        (None, None)
    }
    assert (model.selection_frequency, result.warnings) == (None, [])


def test_the_selection_frequency_agrees_with_refitting_every_candidate():
    counts = CHAIN.fold(drawn_table(TABLES[3][6].rates | {"TA>TT": 0.03, "GA>GT": 0.03}, 30_000))
    step = select(Evidence(CHAIN, counts[None]), Options(max_processes=0)).steps[0]
    tables = next(resampled_tables(counts, None, 100, 0))
    refitted = [maximize_rates(CHAIN, table, step.index, step.maxima.values) for table in tables]
    exact = np.array([found.log_likelihood.argmax() == 0 for found in refitted])
    assert 0.2 < exact.mean() < 0.9
    assert (step.picks_best(tables) == exact).mean() >= 0.97


def in_units(tables):
    group, cell = np.nonzero(tables.reshape(len(tables), -1))
    units = Groups(group, cell + FIVEMERS * 4, tables.reshape(len(tables), -1)[group, cell])
    return as_counts(tables.sum(axis=0), units=units)


def test_resampling_units_gives_the_spread_between_them():
    # Each unit's sites come nine times over, so the truth is three times the error by site.
    counts = in_units(np.array([9 * drawn_table(FIGURE_1, 500, seed) for seed in range(400)]))
    by_site, by_copy = (
        analyze_counts(counts, Options(resample=unit, max_processes=1)).result.models[1]
        for unit in ("site", "copy")
    )
    ratios = [
        wide.sd / narrow.sd for wide, narrow in zip(by_copy.rates, by_site.rates, strict=True)
    ]
    assert ratios == pytest.approx([3] * 7, rel=0.15)


def test_few_units_are_warned_of_and_fewer_refused():
    tables = np.array([drawn_table(FIGURE_1, 5000, seed) for seed in range(10)])
    options = Options(resample="copy", bootstrap=100)
    assert "few_units" in codes(analyze_counts(in_units(tables), options).result)
    with pytest.raises(InputError, match="only 2 units"):
        analyze_counts(in_units(tables[:2]), options)
    with pytest.raises(OptionError, match="which copy"):
        analyze_counts(as_counts(tables[0]), options)
