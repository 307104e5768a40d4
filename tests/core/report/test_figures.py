import re
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import pytest

from dinucfit.core.report.contents import plots_of
from dinucfit.core.report.images import render_figure
from dinucfit.core.report.methods import methods_paragraph
from dinucfit.core.report.sections.findings import summary
from dinucfit.core.report.sections.statistics import intervals_table
from tests.core.report.samples import (
    AWKWARD_FAMILY,
    NEUTRAL,
    pair,
    repeat_analysis,
    result_of,
    scaled,
    tiny_result,
    trio_result,
    troubled_family,
)


def drawn(result, name, image_type="svg"):
    spec = next(spec for spec in plots_of(result) if spec.name == name)
    return render_figure(spec, result, image_type)


def texts(svg):
    return [each.text for each in ElementTree.fromstring(svg).findall(".//{*}text")]


def test_a_figure_is_offered_only_with_its_data():
    common = ["rates", "selection", "spectrum", "residuals", "odds-ratios"]
    assert [spec.name for spec in plots_of(result_of(pair()))] == common
    offered = [spec.name for spec in plots_of(repeat_analysis().result)]
    assert offered == ["families", *common, "profile"]


def test_a_family_name_stays_text():
    result = repeat_analysis().result
    assert {AWKWARD_FAMILY, "Young", "Old"} <= set(texts(drawn(result, "families")))
    # A letter that the font lacks would warn, and warnings are errors here.
    assert drawn(result, "families", "pdf").startswith(b"%PDF")


def test_an_unsure_rate_is_not_drawn_as_a_number():
    result = result_of(pair())
    rate = result.models[-1].rates[6]
    rate.status = "saturated"
    words = texts(drawn(result, "rates"))
    assert "not determined" in words
    assert f"{rate.estimate:.3f}" not in " ".join(words)


def test_findings_figures_and_methods_speak_of_one_model():
    result = result_of(troubled_family(), bootstrap=0)
    quoted, doubted = result.models[1:3]
    label = doubted.rates[-1].label
    captions = " ".join(spec.caption for spec in plots_of(result))
    paragraph = methods_paragraph(result)
    for text in (summary(result)[0], captions, intervals_table(result).title, paragraph):
        assert set(re.findall(r"(\d+) parameter model", text)) == {"7"}
    assert re.search(rf"\. {label}[^.]* in doubt \(support from only a short stretch", paragraph)
    words = texts(drawn(result, "rates"))
    assert f"{quoted.rates[6].estimate:.3f}" in words
    assert label not in " ".join(words)
    alone = result_of(troubled_family(), bootstrap=0, max_processes=1)
    assert result.profile.expected_quoted == alone.profile.expected != result.profile.expected
    for name in ("rates", "spectrum", "residuals", "odds-ratios", "profile"):
        assert drawn(result, name) == drawn(alone, name)


def test_threads_draw_the_same_bytes():
    result = result_of(pair())
    with ThreadPoolExecutor(3) as threads:
        assert len(set(threads.map(lambda _: drawn(result, "odds-ratios"), range(3)))) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        tiny_result,
        trio_result,
        lambda: result_of(pair(NEUTRAL), bootstrap=0),
        lambda: result_of(pair(scaled(NEUTRAL, 150), 2000), bootstrap=10),
        lambda: result_of(pair(), symmetric=False, threshold=0, max_processes=20, bootstrap=0),
    ],
    ids=["tiny", "trio", "no process", "saturated", "most models"],
)
def test_every_figure_draws_in_odd_cases(make):
    result = make()
    specs = plots_of(result)
    assert specs
    for spec in specs:
        words = " ".join([spec.alt, spec.caption, *texts(render_figure(spec, result, "svg"))])
        assert not {"nan", "inf", "None"} & set(words.replace(",", " ").split())
