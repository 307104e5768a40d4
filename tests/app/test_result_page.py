"""What a result's page opens with, and what it costs the web process."""

import pickle
import re
from collections import Counter

import pytest

import dinucfit
from dinucfit.app.outline import read_outline
from dinucfit.app.report import report_html
from dinucfit.app.resources import STATIC
from dinucfit.core.report.contents import opening_with, sections_of
from dinucfit.core.report.text import format_result
from dinucfit.core.result.document import Result
from tests.core.report.samples import (
    dated_analysis,
    pair,
    repeat_analysis,
    result_of,
    three_species,
    trio_result,
    troubled_family,
)
from tests.running_service import running_service

QUICK = {"include": "CG>CA", "max_processes": 0, "bootstrap": 0}
TREE = {"tree": "((human,chimp),orang);", **QUICK}
TRIO = {"daughter": "human", "sister": "chimp", "outgroup": "orang", **QUICK}
# What was asked, the section that answers, and the first words of the page.
QUESTIONS = {
    "rates": (lambda: result_of(pair()), "table", "The leading"),
    "robust rates": (lambda: result_of(pair(), method="robust"), "table", "The leading"),
    "trio": (trio_result, "table", "The leading neighbor-dependent process on the human"),
    "ages": (lambda: result_of(troubled_family(), method="robust"), "ages", "The copies have a"),
    "families": (lambda: repeat_analysis().result, "comparison", "3 families"),
    "dated families": (lambda: dated_analysis().result, "comparison", "3 families"),
    "map": (lambda: result_of(pair(), window="8kb"), "groups", "Over the 5 windows of 8 kb"),
    "lineages": (
        lambda: result_of(three_species(), **TRIO, branch_rates="own"),
        "branches",
        "None of 2",
    ),
    "tree": (lambda: result_of(three_species(), **TREE), "branches", "The tree of 3"),
    "branch": (
        lambda: result_of(three_species(), daughter="chimp", **TREE),
        "table",
        "The model on the chimp",
    ),
}


def html_of(result):
    return report_html(result, lambda name: b"")


def words_of(html):
    body = re.sub(r"<(style|script)\b.*?</\1>", "", html, flags=re.S)
    return " ".join(re.sub("<[^>]*>", "", body).split())


@pytest.mark.parametrize("question", QUESTIONS)
def test_the_page_and_the_terminal_open_with_the_answer(question):
    make, section, words = QUESTIONS[question]
    result = make()
    html = html_of(result)
    assert words_of(re.search('id="summary">(.*?)</p>', html, re.S)[1]).startswith(words)
    sections = re.findall('<section id="([a-z]+)">', html)
    assert sections[0] == section
    assert "table" in sections
    assert format_result(result).split("\n\n")[1].startswith(words)
    ids = Counter(re.findall(r' id="([^"]*)"', html))
    assert ids.most_common(1)[0][1] == 1


def test_both_methods_can_be_asked_for_first():
    sections = sections_of(result_of(troubled_family(), method="robust"))
    first, *others = opening_with("changes", sections)
    assert first.answer[0].startswith("The robust method gives a CpG ratio of ")
    assert [each.id for each in others[:2]] == ["ages", "table"]
    for without_answer in ("figures", "groups", None):
        assert opening_with(without_answer, sections) == sections


def test_the_example_on_ages_has_a_title_and_an_age():
    name = "simulated_family.align.gz"
    result = result_of((STATIC / "examples" / name).read_bytes(), name, method="robust", **QUICK)
    title, answer, *_ = format_result(result).split("\n\n")
    assert title.startswith(f"{name}: ")
    assert f"a mean age of {result.robust.mean_age:.4f} substitutions per site" in answer


def test_variants_are_not_called_substitutions(inputs):
    result = Result(**inputs.analyze("vcf", max_processes=1, window="3kb", min_sites=100))
    result.warnings, result.checks = [], []
    words = words_of(html_of(result)) + format_result(result)
    for title_or_denial in ("nucleotide substitution processes", "not substitutions along"):
        words = words.replace(title_or_denial, "")
    assert re.findall(r".{30}[Ss]ubstitution.{20}", words) == []
    assert "Variants per site" in words


def test_a_file_that_was_set_aside_is_shown_with_the_input(inputs, tmp_path):
    (index := tmp_path / "pair.fa.fai").write_text("ancestor\t30000\t10\t60\t61\n")
    result = Result(**dinucfit.analyze(inputs.path("pair.fa"), index, **QUICK))
    shown = html_of(result).partition('id="input"')[2].partition('id="methods"')[0]
    assert "pair.fa.fai" in shown


def test_an_outline_does_not_grow_with_the_windows(tmp_path):
    result = result_of(pair(), window="8kb")
    sizes = []
    for copies in (200, 1000):
        many = result.model_copy(update={"groups": result.groups * copies})
        (path := tmp_path / "result.json").write_text(many.model_dump_json(), "utf-8")
        outline = read_outline(path)
        assert f"{5 * copies:,} windows" in outline.sections[0].answer[0]
        assert f"{5 * copies:,} windows" in outline.methods
        sizes.append(len(pickle.dumps(outline)))
    assert sizes[1] == pytest.approx(sizes[0], rel=0.1)


@pytest.mark.slow
def test_a_large_result_is_read_in_another_process_and_served_whole(tmp_path):
    with running_service(tmp_path) as service:
        job = service.wait(service.submit(pair(length=400_000), window=400, min_sites=100, **QUICK))
        assert "Over the 1,000 windows" in service.http.get(job["links"]["page"]).text
        assert service.http.get(job["links"]["groups.tsv"]).text.count("\n") == 1 + 1000
        readers = service.process("web").children()
        assert readers
        for process in readers:
            if "resource_tracker" not in " ".join(process.cmdline()):
                process.kill()
        assert len(service.http.get(job["links"]["result.json"]).json()["groups"]) == 1000
        service.http.delete(job["links"]["self"]).raise_for_status()
        assert service.http.get(job["links"]["page"]).is_client_error
