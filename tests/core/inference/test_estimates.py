import numpy as np
import pytest
from scipy.stats import chi2

from dinucfit.core.simulation.paper import FIGURE_1
from tests import plain_twin
from tests.core.inference.tables import drawn_table, result_of

SITES = 1_000_000
TABLE = drawn_table(FIGURE_1, SITES)


@pytest.fixture(scope="module")
def result():
    return result_of(TABLE, bootstrap=0)


def test_goodness_of_fit_follows_its_definitions(result):
    for model in result.models:
        chances = plain_twin.probabilities({rate.process: rate.estimate for rate in model.rates})
        expected = TABLE.sum(axis=1, keepdims=True) * chances
        residuals = (TABLE - expected) / np.sqrt(expected * (1 - chances))
        size = len(model.rates)
        np.testing.assert_allclose(list(model.expected.values()), expected, atol=1e-3)
        np.testing.assert_allclose(list(model.residuals.values()), residuals, atol=1e-3)
        assert model.fit.deviance == pytest.approx(2 * (TABLE * np.log(TABLE / expected)).sum())
        assert model.fit.degrees_of_freedom == 192 - size
        assert model.fit.aic == pytest.approx(2 * size - 2 * model.log_likelihood)
        assert model.fit.bic == pytest.approx(size * np.log(SITES) - 2 * model.log_likelihood)


def test_only_the_true_model_fits(result):
    plain, true = (chi2.sf(m.fit.deviance, m.fit.degrees_of_freedom) for m in result.models)
    assert plain < 1e-100
    assert true > 0.01


def test_the_cpg_ratio_is_over_the_mean_transversion(result):
    plain, true = result.models
    rates = [rate.estimate for rate in true.rates]
    assert plain.cpg_ratio is None
    assert true.cpg_ratio.estimate == pytest.approx(rates[6] / np.mean(rates[:4]))


def test_observed_composition(result):
    assert result.observed.ancestor_gc == pytest.approx(0.5, abs=0.002)
    assert result.observed.daughter_gc == pytest.approx(TABLE[:, 1:3].sum() / SITES)
    assert list(result.observed.ancestor_odds_ratios.values()) == pytest.approx([1] * 16, abs=0.02)
