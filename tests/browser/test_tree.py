"""Many species, from the upload to the tree."""

from playwright.sync_api import expect

import dinucfit
from tests.browser.steps import check_accessibility, first_column, open_job, run_again


def test_an_outgroup_gives_a_tree_whose_branches_can_get_their_own_rates(page, service):
    rows = dinucfit.simulate(tree="(((ant:.3,bee:.3):.3,cow:.4):.2,doe:.5);", length=20_000)
    lines = "".join(f"s {name}.chr1 0 20000 + 20000 {row}\n" for name, row in rows.items())
    open_job(page, service, service.submit(f"##maf version=1\na\n{lines}\n".encode(), bootstrap=20))
    check_accessibility(page)
    page.select_option("#tree-outgroup", "doe")
    run_again(page, page.get_by_role("button", name="Run on a tree"))
    expect(page.locator("#summary")).to_contain_text("inferred by neighbor joining")
    assert len(first_column(page, "#branch-fits")) == 6
    run_again(page, page.locator("#branches").get_by_role("button"))
    expect(page.locator("#summary")).to_contain_text("None of 4 tested branches differs")
    check_accessibility(page)
