import json
import re

import pytest
from playwright.sync_api import expect

from dinucfit.core.formats.reading import FORMATS
from tests.browser.steps import choose, press, row_of, run_again, unfold, wait_for_result
from tests.core.report.samples import pair, repeats, result_of


def test_form_progress_table_and_download(page, service):
    page.goto("/")
    expect(page.locator("#bootstrap")).to_be_hidden()
    choose(page, pair(), "pair.fa")
    with service.hold_workers():
        press(page, "Analyze")
        expect(page.locator("#stage")).to_contain_text("Waiting")
        expect(page.locator("#queue dd")).to_have_text("1")
        expect(page.get_by_role("progressbar")).to_be_visible()
        expect(page.locator("#job")).to_contain_text("kept until")
    wait_for_result(page)

    expected = result_of(pair(), "pair.fa", bootstrap=500)
    rate = expected.models[1].rates[6]
    expect(row_of(page, "CpG→CpA/TpG")).to_have_text(["", f"{rate.estimate:.3f} ± {rate.sd:.3f}"])
    with page.expect_download() as download:
        page.get_by_role("link", name="The result as JSON", exact=True).click()
    assert json.loads(download.value.path().read_bytes()) == expected.model_dump(mode="json")


@pytest.mark.slow
def test_it_all_works_without_javascript(plain_page, service):
    page = plain_page
    page.goto("/")
    page.fill("#text", pair().decode())
    unfold(page)
    page.uncheck("#symmetric")
    page.fill("#bootstrap", "many")
    press(page, "Analyze")
    expect(page.locator("#bootstrap-error")).to_contain_text("whole number")
    expect(page.locator("#bootstrap")).to_have_value("many")
    expect(page.locator("#symmetric")).not_to_be_checked()
    assert page.input_value("#text") == pair().decode()

    page.fill("#bootstrap", "20")
    with service.hold_workers():
        press(page, "Analyze")
        expect(page.locator("#stage")).to_contain_text("Waiting")
    wait_for_result(page)
    expect(page.locator("#rates thead")).to_contain_text("12 parameter model")
    page.uncheck("#show-errors")
    expect(page.locator("#rates .sd").first).to_be_hidden()


@pytest.mark.slow
def test_paste_and_submit_by_keyboard(page):
    page.goto("/")
    page.fill("#text", pair().decode())
    for _ in ("method", "options", "analyze"):
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    wait_for_result(page)
    expect(page.locator("#summary")).to_contain_text("process is CpG→CpA/TpG")


@pytest.mark.slow
def test_dropped_files_are_pooled_and_the_upload_shows_progress(page):
    page.goto("/")
    dropped = page.evaluate_handle(
        """text => {
            const transfer = new DataTransfer();
            for (const name of ["one.fa", "two.fa"]) transfer.items.add(new File([text], name));
            return transfer;
        }""",
        pair().decode(),
    )
    page.dispatch_event("#drop", "drop", {"dataTransfer": dropped})
    unfold(page)
    page.select_option("#pairing", "pairs")
    network = page.context.new_cdp_session(page)
    network.send("Network.enable")
    slow = {"offline": False, "latency": 0, "downloadThroughput": -1, "uploadThroughput": 40_000}
    network.send("Network.emulateNetworkConditions", slow)
    press(page, "Analyze")
    expect(page.locator(".sending")).to_contain_text(re.compile(r"[1-9]\d*% sent"))
    wait_for_result(page)
    expect(page.locator("#job-files .name")).to_have_text(["one.fa", "two.fa"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "example", "label", "seventh"),
    [
        ("/", "Human AluSx", "CpG→CpA/TpG", "0.615 "),
        ("/help", "fruit fly", "TpT/ApA→TpG/CpA", "0.0226 "),
        ("/help", "small alignment", "CpG→CpA/TpG", "0."),
    ],
)
def test_one_click_runs_an_example(page, start, example, label, seventh):
    page.goto(start)
    page.get_by_role("button", name=example).click()
    wait_for_result(page)
    assert row_of(page, label).nth(1).inner_text().startswith(seventh)


@pytest.mark.slow
def test_errors_stand_beside_their_fields_and_the_file_is_kept(page, tmp_path):
    page.goto("/")
    press(page, "Analyze")
    expect(page.locator("#file-error")).to_contain_text("nothing to analyze")

    (tmp_path / "large.fa").write_bytes(b"A" * 20_000_001)
    page.set_input_files("#file", tmp_path / "large.fa")
    press(page, "Analyze")
    expect(page.locator("#file-error")).to_contain_text("limit of 20 MB")

    press(page, "Remove large.fa")
    choose(page, pair())
    page.fill("#text", ">also")
    press(page, "Analyze")
    expect(page.locator("#text-error")).to_contain_text("also chosen a file")

    page.fill("#text", "")
    unfold(page)
    page.fill("#positions", "9-1")
    page.click(".group:has(#positions) > summary")
    page.click("#options > summary")
    press(page, "Analyze")
    expect(page.locator("#positions-error")).to_contain_text("'9-1' is not a range")
    expect(page.locator("#positions")).to_be_focused()
    expect(page.locator("#file-error")).to_be_hidden()

    page.fill("#positions", "1-30000")
    press(page, "Analyze")
    wait_for_result(page)
    expect(page.locator(".meta")).to_contain_text("positions 1-30000")


@pytest.mark.slow
def test_the_worked_example_quotes_what_its_buttons_give(page):
    page.goto("/help")
    plain, cpg, rest, *quoted = page.locator("[data-check]").all_inner_texts()
    press(page, "Run the example")
    wait_for_result(page)
    assert row_of(page, "C:G→T:A").locator(".value").all_inner_texts()[:2] == [plain, rest]
    assert row_of(page, "CpG→CpA/TpG").locator(".value").all_inner_texts()[1] == cpg
    page.goto("/help")
    press(page, "Run it with both remedies")
    wait_for_result(page)
    assert [phrase in page.inner_text("#summary") for phrase in quoted] == [True, True]


def test_the_form_and_the_help_name_every_format(plain_page):
    for path, place in (("/", "#file-help"), ("/help", "#input")):
        plain_page.goto(path)
        text = plain_page.inner_text(place)
        assert [each.title for each in FORMATS.values() if each.title not in text] == []


def test_an_option_appears_when_it_applies_and_stays_while_it_has_a_value(plain_page):
    page = plain_page
    page.goto("/")
    unfold(page)
    expect(page.locator("#clock:visible, #min_sites:visible, #covariate:visible")).to_have_count(0)
    page.fill("#window", "1Mb")
    expect(page.locator("#min_sites:visible, #covariate:visible")).to_have_count(2)
    page.get_by_label("The robust method").check()
    expect(page.locator("#resample")).to_be_hidden()
    page.fill("#clock", "2e-9")
    page.get_by_label("The paper’s method").check()
    expect(page.locator("#clock")).to_be_visible()


@pytest.mark.slow
def test_files_are_offered_by_name_and_the_result_offers_what_they_allow(page, tmp_path):
    def offered():
        return page.locator("#regions").evaluate("e => [...e.list.options].map(o => o.value)")

    (tmp_path / "a.align").write_bytes(repeats())
    (tmp_path / "genes.bed").write_text("chr1\t0\t70000\tgene\n")
    page.goto("/")
    page.set_input_files("#file", sorted(tmp_path.iterdir()))
    assert offered() == ["a.align", "genes.bed"]
    unfold(page)
    page.fill("#regions", "genes.bed")
    page.fill("#bootstrap", "0")
    press(page, "Analyze")
    wait_for_result(page)
    assert offered() == ["a.align", "genes.bed"]
    expect(page.locator("#pairing, #single_copy")).to_have_count(0)
    for step, part in (
        ("Compare the regions", "#groups"),
        ("Map the rates", "#figure-map"),
        ("Date the copies", "#ages"),
    ):
        run_again(page, page.locator("#next").get_by_role("button", name=step))
        expect(page.locator(part)).to_be_visible()
        expect(page.locator("#next")).not_to_contain_text(step)
        page.go_back()
