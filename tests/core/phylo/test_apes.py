"""Human, chimpanzee and orangutan on chromosome 22, against an independent implementation."""

import pytest

from dinucfit.core.counting import count
from dinucfit.core.options import Options
from dinucfit.core.pipeline import analyze_counts
from dinucfit.core.sources import Source

ROLES = {"daughter": "Hsap", "sister": "Ptro", "outgroup": "Ppyg"}
# With only the CpG process in the ancestor's model, and a star tree, which gives a higher CpG rate.
REFERENCE_RATES = [0.00089, 0.00061, 0.00129, 0.00107, 0.00316, 0.00352, 0.044]
REFERENCE_GC = 0.394

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def counts(real_data):
    path = real_data / "maf" / "epo_human_chimp_gorilla_orang_chr22.maf.gz"
    return count([Source(path, path.name)], Options(**ROLES))


def test_the_cpg_model_matches_the_reference(counts):
    model = analyze_counts(counts, Options(**ROLES, max_processes=1, bootstrap=0)).result.models[1]
    rates = [rate.estimate for rate in model.rates]
    assert rates[:6] == pytest.approx(REFERENCE_RATES[:6], rel=0.015)
    assert rates[6] == pytest.approx(REFERENCE_RATES[6], rel=0.04)
    assert model.stationary_gc.estimate == pytest.approx(REFERENCE_GC, abs=0.002)


def test_the_default_analysis(counts):
    result = analyze_counts(counts, Options(**ROLES)).result
    for models in (result.models, result.trio.sister_models):
        assert [model.added for model in models] == [None, "CG>CA", "AT>AC", "CA>CG"]
        assert all(0 < rate.sd < 0.1 * rate.estimate for rate in models[-1].rates)
    # CpA/TpG→CpG explains windows that would else be two parallel losses of a CpG.
    model = result.models[1]
    assert [rate.estimate for rate in model.rates] == pytest.approx(REFERENCE_RATES, rel=0.1)
    assert model.stationary_gc.estimate == pytest.approx(REFERENCE_GC, abs=0.006)
    assert [notice.code for notice in result.warnings] == ["poor_fit", "sister_poor_fit"]
