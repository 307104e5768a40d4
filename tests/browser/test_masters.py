import numpy as np
import pytest
from playwright.sync_api import expect

from scripts.verification.masters import Setting, simulate
from tests.browser.steps import check_accessibility, open_job, run_again

pytestmark = pytest.mark.slow


def test_the_warning_on_a_library_of_copies_leads_to_its_masters(page, service):
    library = simulate(Setting(12, (1, 5, 8), (1,), ("copy",)), np.random.default_rng(1))
    open_job(page, service, service.submit(("repeats.align", library.text), pool=True))
    expect(page.locator('[data-code="library_not_ancestral"]')).to_be_visible()
    run_again(page, page.locator("#warnings button"))

    expect(page.locator('[data-code="library_of_copies"]')).to_contain_text("In 4 families")
    expect(page.locator("#masters")).to_contain_text("seems to hold single copies")
    expect(page.locator("#library-distances tbody tr")).to_have_count(8)
    check_accessibility(page)
    with page.expect_download() as download:
        page.locator("#masters").get_by_role("link", name="FASTA").click()
    assert download.value.path().read_text().count(">family") == 12
