import zipfile

import pytest
from playwright.sync_api import expect

from dinucfit.cli import main
from tests.browser.steps import (
    check_accessibility,
    choose,
    first_column,
    open_job,
    press,
    run_again,
    unfold,
    wait_for_result,
)
from tests.core.report.samples import AWKWARD_FILE, repeats, troubled_family

pytestmark = pytest.mark.slow


def test_one_button_leads_from_the_doubts_to_both_methods_side_by_side(plain_page, service):
    page = plain_page
    open_job(page, service, service.submit(("family.fa", troubled_family()), resample="copy"))
    assert page.locator("#warnings [data-code]").count() > 1
    expect(page.locator("#changes, #ages")).to_have_count(0)
    before = page.locator('#rates th:text-is("CpG→CpA/TpG") ~ td').nth(1).inner_text()
    run_again(page, page.locator("#warnings button"))

    expect(page.locator(".meta")).to_contain_text("robust method")
    expect(page.locator("#warnings")).to_have_count(0)
    cells = page.locator('#both-methods th:text-is("CpG→CpA/TpG") ~ td')
    assert cells.first.inner_text().split()[0] == before.split()[0]
    page.click("#changes summary")
    assert "101" in first_column(page, "#masked")

    unfold(page)
    expect(page.get_by_label("The robust method")).to_be_checked()
    page.fill("#clock", "2e-9")
    run_again(page, page.get_by_role("button", name="Run with these changes"))
    expect(page.locator("#summary")).to_contain_text("million years")
    unfold(page)
    page.get_by_label("The paper’s method").check()
    run_again(page, page.get_by_role("button", name="Run with these changes"))
    expect(page.locator("#origin")).to_contain_text("Method: paper, Clock: default")


def test_the_form_gives_what_the_command_line_writes(page, service, tmp_path, monkeypatch):
    page.goto("/")
    expect(page.get_by_label("The paper’s method")).to_be_checked()
    choose(page, repeats(), AWKWARD_FILE)
    page.get_by_label("The robust method").check()
    unfold(page)
    page.check("#all_families")
    page.fill("#clock", "2.5e-9")
    press(page, "Analyze")
    wait_for_result(page)
    assert page.locator("i, b").count() == 0
    check_accessibility(page)
    assert page.eval_on_selector("#figure-landscape img", "each => each.naturalWidth")
    files = {}
    for name in ("copies.tsv", "landscape.tsv"):
        with page.expect_download() as download:
            page.locator(f'#downloads a[href$="/{name}"]').click()
        files[name] = download.value.path()
    assert files["copies.tsv"].read_text("utf-8").count("\n") == 1 + 310

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("dinucfit.app.downloads.IMAGE_TYPES", ["svg"])  # To save time.
    (tmp_path / AWKWARD_FILE).write_bytes(repeats())
    command = ["analyze", AWKWARD_FILE, "--method=robust", "--clock=2.5e-9", "--all-families"]
    assert main([*command, "--out", "here"]) == 0
    assert main([*command, "--out", "there", "--server", service.url]) == 0
    with zipfile.ZipFile("here/all.zip") as archive:
        for name, path in files.items():
            written = [(tmp_path / out / name).read_bytes() for out in ("here", "there")]
            assert [*written, archive.read(name)] == [path.read_bytes()] * 3
    report = (tmp_path / "here/report.html").read_text("utf-8")
    assert 'id="both-methods"' in report
    assert 'id="figure-landscape"' in report


def test_real_alusx_loses_the_process_of_its_tail(page, service, real_data):
    file = real_data / "derived/human_chr20_AluSx.lastz.align.gz"
    open_job(page, service, service.submit(file))
    run_again(page, page.locator("#warnings button"))
    expect(page.locator("#summary")).to_contain_text("paper's method selects TpT/ApA→TpG/CpA")
    assert "TpT/ApA→TpG/CpA" not in first_column(page, "#rates")


def test_real_neurospora_is_led_by_rip(page, service, real_data):
    file = real_data / "repeatmasker/neurospora_crassa_lg2.fasta.cat.gz"
    open_job(page, service, service.submit(file, pool=True, bootstrap=0))
    expect(page.locator("#summary")).to_contain_text("process is TpG/CpA→TpA")
