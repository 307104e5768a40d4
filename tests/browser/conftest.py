"""A real Chromium against a real `dinucfit serve`."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.running_service import PATIENCE, running_service

_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]


@pytest.fixture(scope="package")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("The browser tests need chromium or google-chrome on PATH")
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_QUIET)
        yield browser
        browser.close()


@pytest.fixture(scope="package")
def service(browser, tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("site"), max_upload_bytes=20_000_000) as service:
        yield service


@pytest.fixture
def visitor(browser):
    """Opens a page, and fails on a script error, a breach of the CSP or a call to another host."""

    @contextmanager
    def visit(url, **settings):
        faults = []

        def check_message(message):
            if message.type == "error" and "Failed to load resource" not in message.text:
                faults.append(message.text)

        def check_response(response):
            if not response.url.startswith((url, "data:", "file:")):
                faults.append(response.url)
            if response.status >= 400 and response.request.resource_type not in (
                "document", "xhr", "fetch",
            ):  # fmt: skip
                faults.append(f"{response.status} {response.url}")

        with browser.new_context(base_url=url, **settings) as context:
            page = context.new_page()
            page.set_default_timeout(1000 * PATIENCE)
            page.on("pageerror", lambda error: faults.append(str(error)))
            page.on("console", check_message)
            page.on("response", check_response)
            yield page
        assert faults == []

    return visit


@pytest.fixture
def page(visitor, service):
    with visitor(service.url) as page:
        yield page


@pytest.fixture
def plain_page(visitor, service):
    """Without JavaScript."""
    with visitor(service.url, java_script_enabled=False) as page:
        yield page
