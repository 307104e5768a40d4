"""Reading a result: pointing at its figures, copying its methods, and printing its tables."""

import re
import shutil
import subprocess

import pytest
from playwright.sync_api import expect

from dinucfit.app.resources import STATIC
from tests.browser.steps import open_job, unfold
from tests.core.report.samples import pair, troubled_family

pytestmark = pytest.mark.slow
QUICK = {"include": "CG>CA", "max_processes": 0, "bootstrap": 0}
SPECIES = ("alpha", "beta", "gamma", "delta", "epsilon")


@pytest.fixture(scope="module")
def windows(service):
    return service.submit(pair(length=150_000), window="1kb", min_sites=500, **QUICK)


def test_pointing_at_a_species_gives_its_own_numbers(page, service):
    tree = "(((alpha,beta),(gamma,delta)),epsilon);"
    file = STATIC / "examples/simulated_species.fasta.gz"
    open_job(page, service, service.submit(file, tree=tree, **QUICK))
    figure = page.locator("#figure-tree")
    readout, image = figure.get_by_role("status"), figure.locator("img")
    expect(readout).to_contain_text("arrow keys")
    svg = service.http.get(image.get_attribute("src")).text
    pixels = image.bounding_box()["width"] / (7.2 * 72)
    labels = re.findall(rf' x="([0-9.]+)" y="([0-9.]+)"[^>]*>({"|".join(SPECIES)})<', svg)
    assert len(labels) == 2 * len(SPECIES)
    for x, baseline, name in labels:
        for along in (1, 4 * len(name)):  # Its first and its last letter, in points.
            image.hover(
                position={"x": (float(x) + along) * pixels, "y": (float(baseline) - 3) * pixels}
            )
            assert readout.inner_text().startswith(name)


@pytest.mark.parametrize("width", [360, 1280])
def test_a_click_on_the_map_moves_nothing_and_the_next_click_counts(page, service, windows, width):
    page.set_viewport_size({"width": width, "height": 1600})
    open_job(page, service, windows)
    figure = page.locator("#figure-map")
    expect(figure.get_by_role("status")).to_contain_text("arrow keys")
    link = figure.get_by_role("link", name="as SVG")
    link.scroll_into_view_if_needed()
    place = link.bounding_box()
    figure.locator("img").click()
    expect(figure.get_by_role("status")).to_contain_text("Stationary GC")
    assert link.bounding_box() == place
    with page.expect_download(timeout=20_000):
        page.mouse.click(place["x"] + 5, place["y"] + 5, delay=50)


def test_the_copied_methods_keep_their_exponent(visitor, service):
    job = service.submit(troubled_family(), method="robust", clock=2.2e-9, **QUICK)
    with visitor(service.url, permissions=["clipboard-read", "clipboard-write"]) as page:
        open_job(page, service, job)
        unfold(page)
        button = page.locator("[data-copy=methods-text]")
        button.click()
        expect(button).to_contain_text("Copied")
        assert "2.2×10⁻⁹ per site" in page.evaluate("navigator.clipboard.readText()")
        assert "2.2×10^−9 per site" in page.locator("#summary").text_content()


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="pdftotext is not on PATH")
def test_a_long_table_prints_its_headings_on_every_page_and_says_if_filtered(
    page, service, windows
):
    def printed():
        command = ["pdftotext", "-layout", "-", "-"]
        text = subprocess.check_output(command, input=page.pdf()).decode()
        return [" ".join(sheet.split()) for sheet in text.split("\f")]

    open_job(page, service, windows)
    unfold(page)
    sheets = [sheet for sheet in printed() if re.search(r":[0-9]+-[0-9]+ (1,000|999) ", sheet)]
    assert len(sheets) > 2
    assert all("Group Sites" in sheet for sheet in sheets)
    assert not any("only the" in sheet for sheet in sheets)
    page.fill("#group-fits-search", "77001")
    assert any("only the 1 of 150 rows that hold “77001”" in sheet for sheet in printed())
