"""The main way through the site in Firefox: gather files, answer a question, mend, and delete."""

import shutil

import pytest

from tests.browser.firefox import running_firefox

pytestmark = pytest.mark.slow


@pytest.fixture(params=[True, False], ids=["with JavaScript", "without"])
def javascript(request):
    return request.param


@pytest.fixture
def firefox(service, tmp_path, javascript):
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    if program is None:
        pytest.skip("This test needs firefox-esr or firefox on PATH")
    with running_firefox(program, tmp_path, service.url, javascript=javascript) as firefox:
        yield firefox


def test_files_gather_and_a_job_is_mended(firefox, inputs, javascript):
    firefox.goto("/")
    firefox.choose("#file", inputs.path("genome.out"))
    if javascript:
        firefox.choose("#file", inputs.path("some.bed"))
        firefox.click("#picked li:last-child button")
        firefox.choose("#file", inputs.path("genome.fa"))
        assert firefox.texts("#picked .name") == ["genome.out", "genome.fa"]
    else:
        firefox.click(".more > summary")
        firefox.choose("#file-2", inputs.path("genome.fa"))
    firefox.click("#options > summary")
    firefox.click(".group:has(#bootstrap) > summary")
    firefox.fill("#bootstrap", "few")
    firefox.click("#upload .primary")
    firefox.wait_for("#bootstrap-error, #problem", "Give a whole number")
    firefox.fill("#bootstrap", "0")
    firefox.click(".primary")

    firefox.wait_for("h1", "Where is the library?")
    firefox.choose("#answer", inputs.path("library.fa"))
    firefox.click("#rerun .primary")
    firefox.wait_for("#job-files .role", "The library")
    assert firefox.texts("#job-files .name") == ["genome.out", "genome.fa", "library.fa"]
    assert firefox.texts("#rates tbody th")

    firefox.choose("#file", inputs.path("some.bed"))
    firefox.click("#rerun .primary")
    firefox.wait_for("#job-files .role", "The regions to keep")
    firefox.click('#job-files [value="some.bed"]')
    firefox.click("#rerun .primary")
    firefox.wait_for("article #origin", "Without some.bed")
    firefox.click(".keeping summary")
    firefox.click("#delete [formaction]")
    firefox.wait_for("#deleted", "The jobs were deleted")
    assert firefox.texts("#recent li") == []
