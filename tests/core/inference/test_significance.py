import math

import pytest
from scipy.special import log_ndtr
from scipy.stats import chi2

from dinucfit.core.inference.significance import log10_p_value


@pytest.mark.parametrize("degrees", [1, 2, 3, 6, 9, 26])
@pytest.mark.parametrize("statistic", [0, 0.01, 3.84, 15, 200, 1300])
def test_it_is_the_chi_square_tail(statistic, degrees):
    expected = chi2.logsf(statistic, degrees) / math.log(10)
    assert log10_p_value(statistic, degrees) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("statistic", [2000, 195_837, 7.7e6])
def test_it_goes_on_where_a_float_underflows(statistic):
    expected = (log_ndtr(-math.sqrt(statistic)) + math.log(2)) / math.log(10)
    assert log10_p_value(statistic) == pytest.approx(expected, rel=1e-12)


def test_bonferroni_multiplies_up_to_one():
    assert 10 ** log10_p_value(15, tests=96) == pytest.approx(96 * chi2.sf(15, 1))
    assert log10_p_value(1, tests=48) == 0
