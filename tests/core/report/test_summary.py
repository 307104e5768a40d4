"""The plain sentences have to be true in every case."""

import numpy as np
import pytest

from dinucfit.core.report.contents import sections_of
from dinucfit.core.report.formatting import significant
from dinucfit.core.report.methods import methods_paragraph
from dinucfit.core.report.quoted import model_name
from dinucfit.core.report.sections.findings import summary
from dinucfit.core.report.sections.rates import table_tsv
from dinucfit.core.report.sections.selection import stop_sentence
from dinucfit.core.result.base import Estimate, Notice
from dinucfit.core.simulation.aging import age
from tests.core.report.samples import (
    METHYLATED,
    NEUTRAL,
    fasta,
    pair,
    result_of,
    tiny_result,
    troubled_family,
)
from tests.core.report.test_tables import read_tsv


def test_it_names_the_leader_its_speed_and_the_gc_content():
    result = result_of(pair())
    model = result.models[-1]
    leader, ratio, gc = summary(result)
    low, high = result.cpg_ratio.ci95
    assert leader.startswith("The leading neighbor-dependent process is CpG→CpA/TpG")
    assert f"{model.rates[6].estimate:.3f} substitutions per site" in leader
    assert ratio.startswith(f"The CpG ratio is {result.cpg_ratio.estimate:.1f} ")
    assert f"{low:.1f} to {high:.1f}" in ratio
    assert f"settle at {model.stationary_gc.estimate:.1%}" in gc
    assert gc.endswith(f"it is {result.observed.daughter_gc:.1%} now.")


def test_no_process_found():
    result = result_of(pair(NEUTRAL))
    assert summary(result)[0].startswith("No neighbor-dependent process was detected in 39,998")
    assert f"The best candidate left out is {result.left_out[0].label}" in stop_sentence(result)
    assert "None was added." in methods_paragraph(result)


def test_a_process_that_was_not_allowed_in_is_not_called_absent():
    result = result_of(pair(), max_processes=0)
    assert summary(result)[0].endswith("though CpG→CpA/TpG passes the threshold.")
    assert stop_sentence(result).endswith("which is above the threshold.")


def test_another_leader_is_not_given_the_cpg_ratio():
    result = result_of(pair({**NEUTRAL, "TA>TT": 0.3, "CG>CA": 0.08}), max_processes=2)
    rates = [rate.estimate for rate in result.models[-1].rates]
    leader, *_, others = summary(result)
    assert "process is TpA→TpT/ApA" in leader
    assert f"{rates[6] / (sum(rates[:4]) / 4):.1f} times" in leader
    assert "interval" not in leader
    assert others == "CpG→CpA/TpG also passes the significance threshold."


def test_the_fastest_process_leads_and_not_the_first_selected():
    rng = np.random.default_rng(4)
    ancestor = rng.choice(4, 200_000, p=[0.1, 0.4, 0.4, 0.1]).astype(np.uint8)
    daughter = age(ancestor, {**NEUTRAL, "CG>CA": 0.15, "TA>TT": 0.3}, rng)
    result = result_of(fasta(ancestor=ancestor, daughter=daughter), max_processes=2, bootstrap=0)
    assert result.models[1].added == "CG>CA"
    assert "process is TpA→TpT/ApA" in summary(result)[0]


def test_a_missing_cpg_process_is_mentioned():
    sentences = summary(result_of(pair({**NEUTRAL, "TA>TT": 0.3}), max_processes=1))
    assert sentences[2] == "The CpG transition was not selected."


def test_without_symmetry_the_leader_is_one_strand():
    result = result_of(pair(), symmetric=False, bootstrap=0)
    rates = [rate.estimate for rate in result.models[-1].rates]
    leader = summary(result)[0]
    faster = rates.index(max(rates))
    assert f"is {result.models[-1].rates[faster].label}:" in leader
    assert f"it adds {rates[faster]:.3f} " in leader
    assert "12 strand-specific" in methods_paragraph(result)


def test_an_included_process_is_not_called_a_finding():
    result = result_of(pair(NEUTRAL), include="CG>CA")
    assert summary(result)[0].startswith("The model includes CpG→CpA/TpG by choice, not by a test")
    assert "CpG→CpA/TpG without a test" in methods_paragraph(result)


def test_a_selected_process_leads_a_slower_included_one():
    assert "process is CpG→CpA/TpG" in summary(result_of(pair(METHYLATED), include="TA>TT"))[0]


def test_without_a_bootstrap_no_interval_is_claimed():
    result = result_of(pair(), bootstrap=0)
    assert "interval" not in " ".join([*summary(result), methods_paragraph(result)])


def test_a_warning_about_a_process_shows_in_its_sentence():
    result = result_of(pair())
    result.warnings.append(Notice(code="hot_spot", message="…", processes=["CG>CA"]))
    assert summary(result)[0].endswith("but it may be an artifact.")


def test_the_numbers_come_from_before_a_doubted_process():
    result = result_of(pair({**METHYLATED, "TT>TG": 0.08}))
    assert "in the 8 parameter model" in summary(result)[0]
    result.warnings.append(Notice(code="hot_spot", message="…", processes=["TT>TG"]))
    leader, _, gc, others = summary(result)
    assert f"7 parameter model it adds {result.models[1].rates[6].estimate:.3f}" in leader
    assert f"settle at {result.models[1].stationary_gc.estimate:.1%}" in gc
    assert others.endswith("but may be an artifact.")


def test_a_warning_about_the_input_shows_in_the_summary():
    assert summary(tiny_result())[-1].endswith("about the input puts all of this in doubt.")


@pytest.mark.parametrize(
    "code", ["errors_too_narrow", "unequal_ages", "few_copies", "few_positions"]
)
def test_an_interval_known_to_be_wrong_is_not_quoted(code):
    result = result_of(pair())
    result.warnings.append(Notice(code=code, message="…"))
    assert "interval" not in " ".join(summary(result))


@pytest.mark.parametrize("status", ["unidentifiable", "saturated", "not_converged"])
def test_an_unsure_rate_gets_no_number(status):
    result = result_of(pair())
    result.models[-1].rates[6].status = status
    result.models[-1].stationary_gc = Estimate(estimate=None)
    leader, *_, gc = summary(result)
    assert leader.endswith("but these data do not determine its rate.")
    assert "do not determine its stationary value" in gc


def test_a_word_of_a_newer_server_is_passed_on():
    result = result_of(pair())
    result.stop_reason = "out_of_time"
    assert stop_sentence(result).startswith("Selection stopped (out_of_time).")


def test_the_cpg_ratio_has_one_value_whatever_else_was_selected():
    data = pair({**METHYLATED, "TT>TG": 0.08})
    alone, fuller = (result_of(data, max_processes=most) for most in (1, 2))
    of_fuller_model = significant(fuller.models[2].cpg_ratio.estimate)
    quoted = significant(alone.models[1].cpg_ratio.estimate)
    assert quoted != of_fuller_model
    for result in (alone, fuller):
        assert summary(result)[1].startswith(f"The CpG ratio is {quoted} ")
        cells = [
            cell.text
            for section in sections_of(result)
            for table in section.tables
            for row in table.rows
            for cell in row.cells
        ]
        assert quoted in cells
        assert of_fuller_model not in cells
        *_, row = read_tsv(table_tsv(result.models, result.cpg_ratio))
        assert row["process"] == "cpg_ratio"
        assert float(row[model_name(result.models[-1])]) == alone.models[1].cpg_ratio.estimate


def test_no_process_leads_while_a_better_one_is_left_out():
    result = result_of(pair())
    result.left_out[0].lrt = 2 * result.models[1].lrt
    sentence = summary(result)[0]
    assert "leading" not in sentence
    assert sentence.startswith(f"{result.left_out[0].label} has more support")


def test_the_present_gc_content_says_that_it_leaves_out_masked_positions():
    paper, robust = (result_of(troubled_family(), method=each) for each in ("paper", "robust"))
    assert paper.observed.daughter_gc != robust.observed.daughter_gc
    assert "masked" not in " ".join(summary(paper))
    assert "now outside the masked positions." in " ".join(summary(robust))
