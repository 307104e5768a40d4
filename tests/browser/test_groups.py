import numpy as np
import pytest
from playwright.sync_api import expect

from scripts.verification.groups import ALU
from tests.browser.steps import check_accessibility, first_column, press, unfold, wait_for_result
from tests.dinucfit.test_groups import repeat_file

pytestmark = pytest.mark.slow
AWKWARD = "=<b>$x$"


def test_an_upload_with_regions_and_a_covariate_is_compared_by_region(page, tmp_path):
    path = repeat_file(tmp_path / "a.align", [("Alu#SINE", "chr1", ALU, np.ones(200))])
    (tmp_path / "genes.bed").write_text(f"1\t0\t70000\t{AWKWARD}\n")
    (tmp_path / "map.bedgraph").write_text("1\t0\t900000\t1.5\n")
    page.goto("/")
    page.set_input_files("input[type=file]", [path, *tmp_path.glob("*.bed*")])
    unfold(page)
    page.select_option("#by", "region")
    page.fill("#bootstrap", "0")
    press(page, "Analyze")
    wait_for_result(page)
    assert first_column(page, "#group-fits") == [AWKWARD, "the rest"]
    expect(page.locator("#groups")).to_contain_text(f"The ratio is the rest over {AWKWARD}.")
    page.locator("#figure-groups img").evaluate("image => image.decode()")
    with page.expect_download() as download:
        page.get_by_role("link", name="Every group as TSV").click()
    assert download.value.path().read_text().splitlines()[1].startswith(f"'{AWKWARD}\t")
    check_accessibility(page)
