import numpy as np
import pytest

from dinucfit.core.model.chain import generators
from dinucfit.core.processes import parameter_index
from dinucfit.core.report.quoted import quoted_model
from dinucfit.core.report.sections.rates import slim_tsv
from tests.core.report.samples import pair, result_of


def matrix_of(result):
    header, *rows = (line.split("\t") for line in slim_tsv(result).splitlines())
    assert header == ["context", "A", "C", "G", "T"]
    return {row[0]: row[1:] for row in rows}


@pytest.mark.parametrize("symmetric", [True, False])
def test_the_matrix_is_the_fitted_generator_in_slims_order(symmetric):
    result = result_of(pair(), bootstrap=0, symmetric=symmetric, include="CG>CA,TA>TT,AC>GC")
    rows = matrix_of(result)
    matrix = np.array(list(rows.values()), float)
    generator = sum(
        rate.estimate * generators(symmetric, 3)[parameter_index(rate.process, symmetric)]
        for rate in quoted_model(result).rates
    )
    assert matrix.shape == (64, 4)
    for left, middle, right, new in np.ndindex(4, 4, 4, 4):
        # SLiM's index of a triplet, with A, C, G, T as 0 to 3.
        row = 16 * left + 4 * middle + right
        assert list(rows)[row] == "".join("ACGT"[base] for base in (left, middle, right))
        expected = 0 if new == middle else generator[row, 16 * left + 4 * new + right]
        assert matrix[row, new] == pytest.approx(expected, rel=1e-12, abs=0)
    assert float(rows["ACG"][3]) > 4 * float(rows["ACA"][3])


def test_a_rate_without_a_value_is_not_written_as_a_number():
    result = result_of(pair(), bootstrap=0).model_copy(deep=True)
    next(r for r in quoted_model(result).rates if r.process == "CG>CA").status = "saturated"
    rows = matrix_of(result)
    assert rows["ACG"][3] == rows["CGA"][0] == "NA"
    assert sum(row.count("NA") for row in rows.values()) == 8
