import re

import pytest
from playwright.sync_api import expect

from tests.browser.steps import (
    check_accessibility,
    choose,
    open_job,
    press,
    run_again,
    wait_for_result,
)
from tests.core.report.samples import pair, repeats, three_species
from tests.running_service import running_service, until

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("address", ["/", "/help", "/nowhere"])
def test_pages_are_accessible(page, address):
    page.goto(address)
    check_accessibility(page)


def test_cancel_and_run_it_again(page, service):
    with service.hold_workers():
        page.goto(f"/jobs/{service.submit(pair(), bootstrap=0)['id']}")
        check_accessibility(page)
        press(page, "Cancel")
        expect(page.locator("h1")).to_have_text("Cancelled")
    check_accessibility(page)
    run_again(page, page.get_by_role("button", name="Run it again"))


def test_the_browser_remembers_a_job_until_it_is_deleted(page, service):
    job = service.submit(("<b>mine.fa", pair()), bootstrap=0)
    open_job(page, service, job)
    page.goto("/")
    check_accessibility(page)
    page.locator("#recent").get_by_role("link", name="<b>mine.fa").click()
    page.get_by_text("Delete now").click()
    press(page, "Delete this job")
    expect(page.get_by_role("status")).to_contain_text("deleted")
    page.wait_for_load_state()
    expect(page.locator("#recent")).to_be_hidden()
    assert page.goto(f"/jobs/{job['id']}").status == 404


def test_a_wrong_file_is_explained(page, service):
    open_job(page, service, service.submit(("paper.pdf", b"%PDF-1.7\n" + bytes(range(256)))))
    expect(page.locator("h1")).to_have_text("This could not be analyzed")
    expect(page.locator("#problem")).to_contain_text(re.compile("paper.pdf.*PDF"))
    check_accessibility(page)


def test_an_unknown_family_offers_the_nearest(page, service):
    open_job(page, service, service.submit(repeats(), family="Yuong", bootstrap=0))
    page.select_option("#question select", "Young")
    check_accessibility(page)
    run_again(page, page.get_by_role("button", name="Go on"))
    expect(page.locator("h1")).to_have_text("Young")


def test_species_get_their_roles_without_a_new_upload(page, service):
    open_job(page, service, service.submit(three_species(), bootstrap=20))
    expect(page.locator("h1")).to_have_text("Choose the role of each species")
    check_accessibility(page)
    for role, species in (("daughter", "chimp"), ("sister", "human"), ("outgroup", "orang")):
        page.select_option(f"#trio-{role}", species)
    run_again(page, page.get_by_role("button", name="Run with an outgroup"))
    expect(page.locator("#rates caption")).to_contain_text("chimp branch")
    expect(page.locator("#sister-rates caption")).to_contain_text("human branch")
    expect(page.locator("#methods-text")).to_contain_text("the outgroup orang")
    check_accessibility(page)


def test_an_expired_link_says_so(visitor, tmp_path):
    with running_service(tmp_path, retention_days=1e-5) as service, visitor(service.url) as page:
        address = f"/jobs/{service.submit(pair(), bootstrap=0)['id']}"
        until(lambda: service.http.get(address).status_code == 410)
        page.goto(address)
        expect(page.locator("h1")).to_have_text("This job has expired")


def test_the_site_works_under_a_path_prefix(visitor, tmp_path):
    with running_service(tmp_path, root_path="/lab/tool") as service:
        home = f"{service.url.removesuffix('/lab/tool')}/lab/tool/"
        # The visitor fails on any request outside `home`.
        with visitor(home) as page:
            page.goto(home)
            choose(page, pair())
            press(page, "Analyze")
            wait_for_result(page)
            page.wait_for_load_state()
            targets = page.eval_on_selector_all(
                "a, form", "all => all.map(e => e.href ?? e.action)"
            )
            assert all(target.startswith((home, "https://doi.org/")) for target in targets)
            expect(page.locator("#curl")).to_contain_text(f"curl {home}api/v1/jobs")


def test_a_job_is_compared_with_another_and_with_the_paper(page, plain_page, service):
    first, second = (service.submit((name, pair()), bootstrap=20) for name in ("<b>a.fa", "b.fa"))
    open_job(page, service, second)
    open_job(page, service, first)
    page.locator("#next").get_by_role("link", name="Compare").click()
    page.locator("#recent").get_by_role("link", name="b.fa").click()
    ratios = '#ratios th:text-is("CpG→CpA/TpG") ~ td'
    expect(page.locator(ratios).nth(2)).to_have_text("1.00")
    expect(page.get_by_role("heading", name="A: <b>a.fa")).to_be_visible()
    check_accessibility(page)

    page = plain_page
    page.goto(f"/jobs/{first['id']}/compare")
    assert second["id"] not in page.content()
    page.get_by_role("link", name="Table 2").click()
    expect(page.locator(ratios).nth(1)).to_have_text("0.274")
    for link, words in (("b.fa", "not the link"), ("0" * 32, "no such job")):
        page.fill("#other", link)
        press(page, "Compare")
        expect(page.locator("#other-error")).to_contain_text(words)
    page.fill("#other", f"{service.url}/jobs/{second['id']}#table")
    press(page, "Compare")
    expect(page.locator(ratios).last).to_have_text("within chance")


def test_the_tree_tells_the_branch_under_the_focus_or_the_pointer(page, service):
    open_job(
        page, service, service.submit(three_species(), tree="((human,chimp),orang);", bootstrap=0)
    )
    figure = page.locator("#figure-tree")
    readout = figure.get_by_role("status")
    expect(readout).to_contain_text("arrow keys")
    figure.get_by_role("region").press("End")
    length = page.locator("#branch-fits tbody tr").last.locator("td").first.inner_text()
    expect(readout).to_contain_text(f"orang†: Length {length}")
    spot = figure.locator(".spot").bounding_box()
    page.keyboard.press("Home")
    expect(readout).not_to_contain_text("orang")
    page.mouse.move(spot["x"], spot["y"])
    expect(readout).to_contain_text("orang")
    check_accessibility(page)
