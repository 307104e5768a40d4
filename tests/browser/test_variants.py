import pytest
from playwright.sync_api import expect

from tests.browser.steps import press, unfold, wait_for_result
from tests.core.formats import test_mapped, test_vcf

pytestmark = pytest.mark.slow


def upload(page, folder, files):
    for name, data in files.items():
        (folder / name).write_bytes(data)
    page.goto("/")
    page.set_input_files("input[type=file]", [folder / name for name in files])
    unfold(page)
    page.fill("#bootstrap", "0")
    press(page, "Analyze")
    wait_for_result(page)


def test_a_result_of_variants_says_what_its_rates_mean(page, tmp_path):
    text = test_vcf.vcf_of(*test_vcf.LINES[::3], "chr1 3 . TT T . . .")
    files = {"calls.bcf": test_vcf.as_bcf(tmp_path, text), "genome.fa": test_vcf.FASTA.encode()}
    upload(page, tmp_path, files)
    expect(page.locator("#warnings")).to_contain_text("distinct variants per site")
    expect(page.locator("#input")).to_contain_text("skipped were 1 not of a single base")
    expect(page.locator("main")).to_contain_text("The rates therefore measure variants per site")


def test_a_button_adds_the_supplementary_records(page, tmp_path):
    text = test_mapped.as_sam() + test_mapped.sam_line(test_mapped.random_copy(12), flags=2048)
    upload(page, tmp_path, {"copies.bam": test_mapped.as_bam(tmp_path, text)})
    expect(page.locator("#input")).to_contain_text("In a secondary or supplementary record")
    page.locator(".trust form:has([name=supplementary]) button").click()
    expect(page.locator(".trust form:has([name=supplementary])")).to_have_count(0)
    wait_for_result(page)
    expect(page.locator("#input")).not_to_contain_text("supplementary record")
