import pytest
from playwright.sync_api import expect

import dinucfit
from tests.browser.steps import choose, press, run_again, unfold, wait_for_result

pytestmark = pytest.mark.slow


def test_the_warning_leads_to_the_search_whose_motifs_open_the_page(page):
    rates = "A>C=0.01,A>T=0.01,C>A=0.01,C>G=0.01,A>G=0.03,C>T=0.05,CG>CA=0.3,[C>T]HG=0.15"
    rows = dinucfit.simulate(rates=f"{rates},[A>G]A=-0.02", length=100_000)
    page.goto("/")
    choose(page, "".join(f">{name}\n{row}\n" for name, row in rows.items()).encode(), "plant.fa")
    unfold(page)
    page.fill("#bootstrap", "0")
    press(page, "Analyze")
    wait_for_result(page)
    expect(page.locator(".trust")).to_contain_text("The model lacks a motif: [C>T]HG")
    run_again(page, page.locator(".trust form:has([name=motifs]) button"))
    expect(page.locator("main")).to_contain_text("([C→T]HG), which resembles CHG methylation")
    expect(page.locator("#motif-list")).to_contain_text("[A→G]A")
    figure = page.locator("img[src*='motifs.svg']").first
    figure.scroll_into_view_if_needed()
    expect(figure).not_to_have_js_property("naturalWidth", 0)
