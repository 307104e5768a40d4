"""What a visitor does."""

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect


def choose(page, data, name="input.txt"):
    page.set_input_files("#file", {"name": name, "mimeType": "text/plain", "buffer": data})


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def unfold(page):
    """Open every part of the page and every group of options."""
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")


def run_again(page, button):
    """Press a button that starts a new job, and wait for its result."""
    old = page.url
    button.click()
    page.wait_for_url(lambda url: url != old, wait_until="commit")
    wait_for_result(page)


def wait_for_result(page):
    expect(page.locator("#job")).to_be_attached()
    expect(page.locator("#rates, #problem")).to_be_visible()
    assert page.locator("#problem").all_inner_texts() == []


def open_job(page, service, job):
    service.wait(job)
    page.goto(f"/jobs/{job['id']}")


def row_of(page, label):
    return page.locator(f'#rates th:text-is("{label}") ~ td')


def first_column(page, table):
    return page.locator(f"{table} tbody th:visible").all_inner_texts()


def check_accessibility(page):
    """axe-core finds nothing, wide and light or narrow and dark, with everything unfolded."""
    page.wait_for_load_state()
    unfold(page)
    ids = page.eval_on_selector_all("[id]", "all => all.map(each => each.id)")
    assert [each for each in ids if ids.count(each) > 1] == []
    for width, scheme in ((360, "dark"), (1280, "light")):
        page.set_viewport_size({"width": width, "height": 800})
        page.emulate_media(color_scheme=scheme)
        findings = Axe().run(page)
        assert findings.violations_count == 0, findings.generate_report()
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
