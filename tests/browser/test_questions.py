"""Each question is answered from its example by every route, with the same numbers."""

import json
import subprocess

import pytest
from playwright.sync_api import expect

import dinucfit
from dinucfit.app.resources import STATIC
from tests.browser.steps import press, run_again, wait_for_result
from tests.running_service import PROGRAM, environment

pytestmark = pytest.mark.slow

# The example, its options, the field of the result that answers, and where the page says what.
QUESTIONS = {
    "What are the rates?": (
        "AluSx.counts.tsv", {}, "models", "#summary", "0.615 substitutions per site",
    ),
    "How old are the copies?": (
        "simulated_family.align.gz", {"method": "robust"}, "landscape",
        "#summary", "2 clear bursts: at an age of 0.020 to 0.040",
    ),
    "How do rates vary along the genome?": (
        "AluSx_windows.counts.tsv", {}, "covariate", "#summary", "0.03 to 0.56",
    ),
    "Do two groups differ?": (
        "simulated_groups.counts.tsv", {}, "group_ratios", "#summary", "1.28 times that in",
    ),
    "What happened on each lineage?": (
        "simulated_species.fasta.gz",
        {"tree": "(((alpha,beta),(gamma,delta)),epsilon);", "branch_rates": "own"},
        "branches", "#summary", "beta differs from the rest",
    ),
}  # fmt: skip


@pytest.mark.parametrize("question", QUESTIONS)
def test_every_route_gives_the_same_answer(page, service, question):
    name, options, field, section, words = QUESTIONS[question]
    path = STATIC / "examples" / name
    page.goto("/")
    page.get_by_role("button", name=question).click()
    wait_for_result(page)
    expect(page.locator(section)).to_contain_text(words)
    in_browser = service.result({"id": page.url.rpartition("/")[2]})
    assert in_browser[field]

    assert service.result(service.submit(path, **options)) == in_browser
    flags = [f"--{option.replace('_', '-')}={value}" for option, value in options.items()]
    command = [*PROGRAM, "analyze", path, *flags, "--json", "-"]
    assert json.loads(subprocess.check_output(command, env=environment())) == in_browser
    assert dinucfit.analyze(path, **options) == in_browser


def test_the_family_is_doubted_until_the_robust_button_finds_the_true_rate(page, service):
    page.goto("/help")
    press(page, "Run the simulated family")
    wait_for_result(page)
    for code in ("unequal_ages", "hot_spot"):
        assert page.locator(f"#warnings [data-code={code}]").count()
    run_again(page, page.locator("#warnings button"))
    expect(page.locator("#warnings")).to_have_count(0)
    _, model = service.result({"id": page.url.rpartition("/")[2]})["models"]
    low, high = model["cpg_ratio"]["ci95"]
    assert low < 46.6 < high < 1.2 * low
