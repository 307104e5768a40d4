"""Files gather, questions are answered and jobs are mended, with and without JavaScript."""

import re

import pytest
from playwright.sync_api import expect

from tests.browser.steps import (
    check_accessibility,
    choose,
    open_job,
    press,
    run_again,
    unfold,
    wait_for_result,
)
from tests.core.report.samples import pair

pytestmark = pytest.mark.slow
CHEAP = {"bootstrap": 0, "max_processes": 0, "min_sites": 1000}


@pytest.fixture(params=["page", "plain_page"])
def any_page(request):
    return request.getfixturevalue(request.param)


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def go_on(page, heading):
    """Send the answer, and wait for the next question."""
    old = page.url
    press(page, "Go on")
    page.wait_for_url(lambda url: url != old, wait_until="commit")
    expect(page.locator("h1")).to_have_text(heading)


def roles(page):
    names, roles = (
        page.locator(f"#job-files .{each}").all_inner_texts() for each in ("name", "role")
    )
    return dict(zip(names, roles, strict=True))


def test_picks_and_drops_add_up_and_one_can_be_removed(page, inputs):
    page.goto("/")
    page.set_input_files("#file", [inputs.path("genome.out"), inputs.path("some.bed")])
    page.set_input_files("#file", inputs.path("genome.fa"))
    page.set_input_files("#file", inputs.path("genome.out"))
    dropped = page.evaluate_handle(
        """text => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([text], "genome.fa"));
            return transfer;
        }""",
        inputs.path("library.fa").read_text(),
    )
    page.dispatch_event("#drop", "drop", {"dataTransfer": dropped})
    press(page, "Remove some.bed")
    names = ["genome.out", "genome.fa", "genome-2.fa"]
    expect(page.locator("#picked .name")).to_have_text(names)
    sizes = page.locator("#picked .size").all_inner_texts()
    check_accessibility(page)
    page.fill("#bootstrap", "0")
    page.fill("#seed", "1,000")
    press(page, "Analyze")
    wait_for_result(page)
    assert list(roles(page)) == names
    assert roles(page)["genome-2.fa"] == "The library (FASTA)"
    expect(page.locator("#job-files .size")).to_have_text(sizes)
    expect(page.locator("#seed")).to_have_value("1000")


def test_without_javascript_files_come_from_several_pickers_and_outlast_a_bad_tree(
    plain_page, inputs
):
    page = plain_page
    page.goto("/")
    unfold(page)
    page.set_input_files("#file", inputs.path("rows.maf"))
    page.set_input_files("#file-2", inputs.path("some.bed"))
    page.fill("#bootstrap", "0")
    page.fill("#tree", "((one,two),three;")
    press(page, "Analyze")
    expect(page.locator("h1")).to_have_text("What is the tree?")
    expect(page.locator("#question textarea")).to_have_value("((one,two),three;")
    page.fill("#tree", "((one,tow),three);")
    go_on(page, "What is the tree?")
    expect(page.locator("#problem")).to_contain_text("tow")
    expect(page.locator("#question textarea")).to_have_value("((one,tow),three);")
    page.fill("#tree", "((one,two),three);")
    run_again(page, button(page, "Go on"))
    assert list(roles(page)) == ["rows.maf", "some.bed"]
    expect(page.locator("#bootstrap")).to_have_value("0")


def test_a_job_gets_its_missing_file_and_then_others(any_page, service, inputs):
    page = any_page
    files = map(inputs.path, ("genome.out", "genome.fa"))
    open_job(page, service, service.submit(*files, family="Big", **CHEAP))
    expect(page.locator("h1")).to_have_text("Where is the library?")
    expect(page.locator(".notice.error")).to_have_count(0)
    page.set_input_files("#answer", inputs.path("library.fa"))
    choose(page, inputs.path("map.bedgraph").read_bytes().replace(b"\n", b".5\n"), "map.bedgraph")
    go_on(page, "How large are the windows?")
    page.fill("#window", "2kb")
    run_again(page, button(page, "Go on"))
    expect(page.locator("#figure-covariate")).to_be_visible()
    assert roles(page)["map.bedgraph"] == "The covariate (bedGraph)"

    unfold(page)
    page.select_option("#by", "")
    run_again(page, button(page, "Run with these changes"))
    expect(page.locator("#groups")).to_have_count(0)
    expect(page.locator("h1")).to_contain_text("Big")
    expect(page.locator("#origin")).to_contain_text("Without map.bedgraph")
    assert list(roles(page)) == ["genome.out", "genome.fa", "library.fa"]
    page.locator("#origin a").click()
    expect(page.locator("#groups")).to_be_visible()


def test_a_bad_option_loses_neither_the_added_file_nor_the_other_changes(any_page, service, inputs):
    page = any_page
    open_job(page, service, service.submit(inputs.path("big.align"), **CHEAP))
    unfold(page)
    page.set_input_files("#file", inputs.path("small.align"))
    page.select_option("#by", "class")
    page.fill("#seed", "lucky")
    press(page, "Run with these changes")
    expect(page.locator("#seed-error:visible, #problem")).to_contain_text("Give a whole number")
    page.fill("#seed", "7")
    run_again(page, page.locator("#rerun .primary"))
    expect(page.locator("#groups")).to_contain_text("LINE")
    expect(page.locator("#pool")).not_to_be_checked()


def test_a_wrong_file_is_replaced_and_pasted_text_is_corrected(any_page, service):
    page = any_page
    open_job(page, service, service.submit(("a.fa", b"%PDF-1.7\n"), **CHEAP))
    choose(page, pair(), "a.fa")
    run_again(page, button(page, "Go on"))
    assert roles(page) == {"a.fa": "Alignments (FASTA)"}

    text = pair().decode().replace(">ancestor\n", "")
    open_job(page, service, service.submit(text=text, **CHEAP))
    assert page.input_value("#text") == text
    page.fill("#text", f">ancestor\n{text}")
    run_again(page, button(page, "Go on"))
    assert list(roles(page)) == ["pasted text"]
    open_job(page, service, service.submit(text=text, **CHEAP))
    page.get_by_label("Remove pasted text").check()
    choose(page, pair(), "a.fa")
    run_again(page, button(page, "Go on"))
    assert list(roles(page)) == ["a.fa"]


def test_a_tree_file_with_a_slip_is_replaced_or_corrected_in_its_box(page, service, inputs):
    tree = ("species.nwk", b"((one,tow),three);\n")
    job = service.submit(inputs.path("rows.maf"), tree, **CHEAP)
    open_job(page, service, job)
    choose(page, b"((one,two),three);", "species.nwk")
    run_again(page, button(page, "Go on"))
    assert roles(page)["species.nwk"] == "The tree (Newick)"
    open_job(page, service, job)
    expect(page.locator("#tree")).to_have_value(re.compile(r"\(\(one,tow\),three\);"))
    check_accessibility(page)
    page.fill("#tree", "((one,two),three);")
    run_again(page, button(page, "Go on"))
    assert roles(page)["species.nwk"].startswith("Not used.")


def test_a_map_takes_a_covariate_and_ages_a_clock(any_page, service, inputs):
    page = any_page
    open_job(page, service, service.submit(inputs.path("groups.counts"), **CHEAP))
    expect(page.locator("#no-robust")).to_be_visible()
    page.set_input_files("#offer-covariate", inputs.path("map.bedgraph"))
    run_again(page, button(page, "Correlate"))
    expect(page.locator("#figure-covariate")).to_be_visible()

    open_job(page, service, service.submit(inputs.path("robust.counts"), **CHEAP))
    run_again(page, page.get_by_role("button", name="Date the copies"))
    page.fill("#offer-clock", "2e-9")
    run_again(page, button(page, "Give the ages in years"))
    expect(page.locator("#summary")).to_contain_text("million years")


def test_recent_jobs_are_told_apart_and_go_only_when_their_jobs_do(page, service):
    first = service.submit(("a.fa", pair()), **CHEAP)
    open_job(page, service, first)
    for changes in ({"seed": 7}, {"ancestor": "nobody"}):
        rerun = service.http.post(f"{first['links']['self']}/rerun", json=changes).json()
        open_job(page, service, rerun)
    page.evaluate(
        """() => {
            const key = "dinucfit.jobs:/", jobs = JSON.parse(localStorage.getItem(key));
            for (let n = 0; n < 40; n++) {
                const address = `/jobs/${String(n).padStart(32, "0")}`;
                jobs.push({ address, title: "old", created: "2000-01-01", expires: "2999-01-01" });
            }
            localStorage.setItem(key, JSON.stringify(jobs));
        }"""
    )
    page.reload()
    page.goto("/")
    entries = page.locator("#recent li")
    expect(entries).to_have_count(43)
    expect(entries.nth(0)).to_contain_text("Ended in a question · Rerun · Ancestor: nobody")
    expect(entries.nth(1)).to_contain_text("Rerun · Seed: 7")
    page.once("dialog", lambda dialog: dialog.dismiss())
    press(page, "Clear it")
    expect(entries).to_have_count(43)

    def delete_all():
        page.goto(f"/jobs/{first['id']}")
        page.get_by_text("Delete now").click()
        expect(page.locator("#delete")).to_contain_text("2 other jobs share files with this one")
        press(page, "Delete all 3 jobs")

    page.route("**/delete*", lambda route: route.fulfill(status=502, body="Away"), times=1)
    delete_all()
    expect(page.locator("body")).to_have_text("Away")
    page.goto("/")
    expect(entries).to_have_count(43)
    delete_all()
    expect(entries).to_have_count(40)
    assert not service.folder(rerun).exists()
    page.once("dialog", lambda dialog: dialog.accept())
    press(page, "Clear it")
    expect(page.locator("#recent")).to_be_hidden()
