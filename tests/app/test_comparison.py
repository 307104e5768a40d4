import numpy as np
import pytest

from dinucfit.app.comparison import (
    job_side,
    method_warning,
    model_sentence,
    paper_side,
    ratio,
    side_by_side,
)
from dinucfit.core.result.base import Estimate, Notice
from tests.core.report.samples import (
    METHYLATED,
    pair,
    result_of,
    scaled,
    trio_result,
    troubled_family,
)

CPG = "CpG→CpA/TpG"


def texts(table):
    return {row.label: [cell.text for cell in row.cells] for row in table.rows}


def test_the_interval_of_a_ratio_covers_the_truth_even_with_wide_errors():
    draws = np.random.default_rng(1).normal([3, 2], [0.9, 0.4], (5000, 2))
    found = [ratio(Estimate(estimate=a, sd=0.9), Estimate(estimate=b, sd=0.4)) for a, b in draws]
    covered = [each.ci95[0] < 1.5 < each.ci95[1] for each in found if each.ci95]
    assert np.mean(covered) == pytest.approx(0.95, abs=0.01)


def test_no_ratio_to_zero_and_no_interval_without_bounds():
    one = Estimate(estimate=1, sd=0.1)
    assert ratio(one, Estimate(estimate=0, sd=0.1)).estimate is None
    for bottom in (Estimate(estimate=2), Estimate(estimate=2, sd=1.1)):
        assert ratio(one, bottom) == Estimate(estimate=0.5)


def test_twice_the_age_doubles_the_rates_but_not_the_pattern():
    old, young = result_of(pair(scaled(METHYLATED, 2))), job_side(result_of(pair()))
    rows = texts(side_by_side(job_side(old), young))
    low, high = map(float, rows[CPG][3].split(" to "))
    assert low < 2 < high
    assert (rows[CPG][4], rows["CpG ratio"][4]) == ("higher in A", "within chance")
    old.warnings.append(Notice(code="errors_too_narrow", message="…"))
    assert texts(side_by_side(job_side(old), young))[CPG][4] == "unsure"


def test_the_papers_column_is_that_of_the_model_in_common():
    ours = job_side(result_of(pair()))
    human, fly = (texts(side_by_side(ours, paper_side(table))) for table in (1, 3))
    assert (human[CPG][1], human["CpG ratio"][1]) == ("0.618", "47")
    assert list(fly)[5:] == ["C:G→T:A", "CpG ratio", "stationary GC-content"]
    assert f"A also finds {CPG}; B also finds " in model_sentence(ours, paper_side(3))


def test_a_further_process_in_one_job_is_no_difference_between_the_same_data():
    data = pair({**METHYLATED, "TT>TG": 0.08})
    fuller, plain = (job_side(result_of(data, max_processes=most)) for most in (2, 1))
    assert {cells[2] for cells in texts(side_by_side(fuller, plain)).values()} == {"1.00"}
    assert model_sentence(fuller, plain) == (
        "Both are compared under the 7 parameter model, the fullest that both have. "
        "A also finds TpT/ApA→TpG/CpA."
    )
    assert method_warning(fuller, plain) is None


def test_it_is_said_when_the_methods_differ():
    paper, robust = (job_side(result_of(troubled_family(), method=m)) for m in ("paper", "robust"))
    assert method_warning(robust, paper).startswith("A uses the robust method")
    assert "B uses the paper's method" in method_warning(robust, paper_side(1))
    assert "A infers the ancestor, and B is given" in method_warning(job_side(trio_result()), paper)


def test_one_strands_rate_is_not_set_against_that_of_both():
    strands = job_side(result_of(pair(), symmetric=False, bootstrap=0))
    rates, _ = side_by_side(strands, job_side(result_of(pair()))).blocks
    assert {row.cells[4].text for row in rates} == {"only in A", "only in B"}
    assert "no model in common" in model_sentence(strands, job_side(result_of(pair())))
