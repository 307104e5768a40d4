import json
import re
import shutil
import subprocess
import zipfile

import pytest
from playwright.sync_api import expect

from tests.browser.steps import (
    check_accessibility,
    first_column,
    open_job,
    press,
    row_of,
    run_again,
    unfold,
    wait_for_result,
)
from tests.core.report.samples import AWKWARD_FAMILY, AWKWARD_FILE, repeats

pytestmark = pytest.mark.slow
SIGNATURES = {"svg": b"<?xml", "pdf": b"%PDF", "png": b"\x89PNG", "zip": b"PK", "json": b"{"}


@pytest.fixture(scope="module")
def job(service):
    return service.wait(service.submit((AWKWARD_FILE, repeats()), all_families=True, bootstrap=20))


@pytest.fixture
def shown(page, service, job):
    open_job(page, service, job)
    unfold(page)
    return page


def test_the_page_is_whole_accessible_and_shows_names_as_text(shown):
    expect(shown.locator("h1")).to_have_text(AWKWARD_FAMILY)
    expect(shown.locator(".files strong")).to_have_text(AWKWARD_FILE)
    assert shown.locator("i, b").count() == 0
    assert not re.search(r"\b(nan|None|null|inf)\b", shown.inner_text("main"))
    widths = shown.eval_on_selector_all("figure img", "all => all.map(each => each.naturalWidth)")
    assert len(widths) == shown.locator("figure figcaption").count() == 7
    assert all(widths)
    check_accessibility(shown)


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="pdftotext is not on PATH")
def test_the_answer_comes_first_and_the_rest_by_a_click_or_in_print(plain_page):
    page = plain_page
    page.set_viewport_size({"width": 1280, "height": 800})
    page.goto("/")
    page.get_by_role("button", name="Human AluSx").click()
    wait_for_result(page)
    for part in ("#summary", "#trust", '#rates tr:has(th:text-is("CpG→CpA/TpG"))'):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    assert page.locator("#again").bounding_box()["y"] < 1800
    expect(page.locator("#selection")).to_be_hidden()
    printed = subprocess.check_output(["pdftotext", "-", "-"], input=page.pdf()).decode()
    for words in ("poly-A tail", "Profile along the", "Goodness of fit", "SHA-256", "BibTeX"):
        assert words in " ".join(printed.split())
    page.get_by_role("link", name="Statistics").click()
    expect(page.locator("#selection")).to_be_visible()


def test_the_profile_tells_what_is_under_the_pointer_or_the_focus(shown, service, job):
    profile = service.result(job)["profile"]
    figure = shown.locator("#figure-profile")
    readout = figure.get_by_role("status")
    expect(readout).to_contain_text("arrow keys")
    figure.get_by_role("region").press("End")
    shown.keyboard.press("ArrowLeft")
    share = profile["observed"][profile["position"].index(198)] / 150
    expect(readout).to_have_text(re.compile(f"Position 198: {share:.1%} differ.*; 150 copies"))

    # The axis's own label says where position 100 is drawn.
    svg = service.http.get(figure.locator("img").get_attribute("src")).text
    x = float(re.findall(r'text-anchor: middle[^>]* x="([0-9.]+)"[^>]*>100<', svg)[-1]) / (7.2 * 72)
    image = figure.locator("img")
    image.hover(position={"x": x * image.bounding_box()["width"], "y": 100})
    expect(readout).to_contain_text("Position 100:")


def test_the_table_does_not_wait_for_a_figure(page, job):
    held = []
    page.route("**/downloads/*", lambda route: held.append(route))
    page.goto(f"/jobs/{job['id']}", wait_until="domcontentloaded")
    expect(page.locator("#rates .sd").first).to_be_visible()
    page.uncheck("#show-errors")
    expect(page.locator("#rates .sd").first).to_be_hidden()
    assert held
    page.unroute_all(behavior="ignoreErrors")


def test_each_download(shown, service, job):
    files = {}
    for link in shown.locator("a[download]").all():
        name = link.get_attribute("href").rpartition("/")[2]
        with shown.expect_download() as download:
            link.click()
        files[name] = download.value.path()
        content = files[name].read_bytes()
        assert content.startswith(SIGNATURES.get(name.rpartition(".")[2], b""))
        assert content == service.http.get(link.get_attribute("href")).raise_for_status().content
        # Chromium drops downloads that come faster than ten in a second.
        shown.wait_for_timeout(120)
    with zipfile.ZipFile(files["all.zip"]) as archive:
        assert {*archive.namelist(), "all.zip"} == set(files)
    assert all(f"/downloads/{name}" in json.dumps(job["links"]) for name in files)


def test_the_report_stands_alone(visitor, service, job, tmp_path):
    report = tmp_path / "report.html"
    report.write_bytes(service.http.get(f"/api/v1/jobs/{job['id']}/downloads/report.html").content)
    assert job["id"] not in report.read_text("utf-8")
    with visitor(report.as_uri(), offline=True) as page:
        page.goto(report.as_uri())
        assert page.evaluate("[...document.images].filter(each => each.naturalWidth).length") == 7
        expect(page.locator("details:not([open])")).to_have_count(0)
        expect(page.locator(".readout")).to_be_visible()
        page.locator("#figure-profile .scroll").press("Home")
        expect(page.locator(".readout")).to_contain_text("Position 2:")
        page.fill("#family-fits-search", "old")
        assert first_column(page, "#family-fits") == ["Old"]
        check_accessibility(page)


def test_families_sort_search_and_open(shown):
    assert first_column(shown, "#family-fits") == ["Young", AWKWARD_FAMILY, "Old"]
    by_sites = shown.locator("#family-fits").get_by_role("button", name="Sites")
    by_sites.click()
    assert first_column(shown, "#family-fits") == ["Old", "Young", AWKWARD_FAMILY]
    by_sites.click()
    assert first_column(shown, "#family-fits") == [AWKWARD_FAMILY, "Young", "Old"]
    shown.fill("#family-fits-search", "ol")
    assert first_column(shown, "#family-fits") == ["Old"]
    run_again(shown, shown.locator("#family-fits").get_by_role("button", name="Old"))
    expect(shown.locator("h1")).to_have_text("Old")

    unfold(shown)
    run_again(shown, shown.locator("#families").get_by_role("button", name=AWKWARD_FAMILY))
    expect(shown.locator("h1")).to_have_text(AWKWARD_FAMILY)
    run_again(shown, shown.get_by_role("button", name="Compare all families"))
    expect(shown.locator("#summary")).to_contain_text("youngest is Young")


def test_a_warning_reruns_with_its_remedy(shown):
    run_again(shown, shown.locator("[data-code=few_replicates] button"))
    expect(shown.locator("#table")).to_contain_text("500 bootstrap replicates")
    expect(shown.locator("[data-code=few_replicates]")).to_have_count(0)
    expect(shown.locator("#comparison")).to_be_visible()


def test_rerun_with_other_options(shown):
    shown.uncheck("#symmetric")
    shown.fill("#include", "CG>XX")
    press(shown, "Run with these changes")
    expect(shown.locator("#include-error")).to_contain_text("is not a process")
    check_accessibility(shown)
    shown.fill("#include", "CG>CA")
    run_again(shown, shown.get_by_role("button", name="Run with these changes"))
    expect(shown.locator("#rates thead th").nth(1)).to_have_text("13 parameter model")


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not on PATH")
def test_the_curl_call_gives_the_same_result(shown, service, job, tmp_path):
    (tmp_path / AWKWARD_FILE).write_bytes(repeats())
    command = f"{shown.inner_text('#curl')} --silent --noproxy 127.0.0.1"
    again = json.loads(subprocess.check_output(["sh", "-c", command], cwd=tmp_path))
    assert service.result(again) == service.result(job)


def test_real_alusx_through_the_form(page, real_data):
    page.goto("/")
    page.set_input_files("#file", real_data / "derived/human_chr20_AluSx.lastz.align.gz")
    press(page, "Analyze")
    wait_for_result(page)
    expect(row_of(page, "CpG→CpA/TpG").nth(1)).to_contain_text("0.615 ±")
    doubted = page.locator("#rates th:has(.mark)").all_inner_texts()
    assert "TpT/ApA→TpG/CpA*" in doubted
    assert "CpG→CpA/TpG*" not in doubted


def test_real_alu_subfamilies_in_order_of_age(page, service, real_data):
    file = real_data / "derived/human_chr20_10Mb_Alu8.lastz.align.gz"
    open_job(page, service, service.submit(file, all_families=True, bootstrap=0))
    names = first_column(page, "#family-fits")
    assert (len(names), names[0], names[-1]) == (8, "AluY", "AluJo")
