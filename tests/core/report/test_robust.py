"""What the views say of the robust method has to be true of each kind of input."""

import csv
import io
import tracemalloc

import numpy as np
import pytest

from dinucfit.core.report.commands import analyze_command
from dinucfit.core.report.contents import plots_of, sections_of
from dinucfit.core.report.images import render_figure
from dinucfit.core.report.methods import methods_paragraph
from dinucfit.core.report.sections.ages import (
    landscape_sentence,
    landscape_table,
    landscape_tsv,
    layers_tsv,
)
from dinucfit.core.report.sections.families import families_tsv
from dinucfit.core.report.sections.findings import summary
from dinucfit.core.report.sections.robust import changes, comparison_table, masked_table
from dinucfit.core.report.text import format_result
from dinucfit.core.report.tsv import long_tables, tsv_chunks
from dinucfit.core.result.document import MaskedPosition
from dinucfit.core.result.input import Genome
from dinucfit.core.result.landscape import Burst, Landscape, Layer, LibrarySources
from tests.core.report.samples import (
    AWKWARD_FAMILY,
    dated_analysis,
    pair,
    result_of,
    three_species,
    troubled_family,
)
from tests.core.report.test_figures import drawn, texts
from tests.core.report.test_tables import compiled_text, read_tsv


def robust_result():
    return result_of(troubled_family(), method="robust")


def test_the_papers_method_says_nothing_of_it():
    result = result_of(troubled_family())
    assert not {"ages", "changes"} & {section.id for section in sections_of(result)}
    assert "robust" not in format_result(result) + methods_paragraph(result)
    assert "underestimates fast processes" in methods_paragraph(result)
    assert summary(result)[0].endswith("but see the warning about unequal ages.")


def test_the_comparison_holds_the_numbers_of_both_results():
    paper, robust = result_of(troubled_family()), robust_result()
    rows = {row.label: row.cells for row in comparison_table(robust).rows}
    *rates, change = rows["CpG→CpA/TpG"]
    models = paper.models[1], paper.models[-1], robust.models[-1]
    assert [cell.value for cell in rates] == [model.rates[6].estimate for model in models]
    assert change.text == f"+{rates[2].value / rates[0].value - 1:.0%}"
    false = paper.models[2].rates[-1].label
    assert [(bool(cell.text), cell.mark) for cell in rows[false][:3]] == [
        (False, ""), (True, "*"), (False, ""),
    ]  # fmt: skip
    assert f"Only the paper's method selects {false}" in " ".join(format_result(robust).split())


def test_a_masked_position_is_listed_with_its_reason_and_shaded():
    result = robust_result()
    reasons = {row.label: row.cells[0].text for row in masked_table(result).rows}
    assert reasons["101"].startswith("T→G in ")
    assert "masked" in texts(drawn(result, "profile"))
    assert "masked" not in texts(drawn(result_of(troubled_family()), "profile"))


def test_a_run_is_one_row_but_not_across_families_or_reasons():
    result = robust_result()
    result.robust.masked = [
        MaskedPosition(position=position, reason=reason, family=family)
        for family, reason, positions in (
            ("B", "homopolymer", (8, 9)),
            ("A", "neighbor", (1,)),
            ("A", "homopolymer", (2, 3, 4, 7)),
            ("B", "microsatellite", (10,)),
        )
        for position in positions
    ]
    result.robust.masked[-1].reason = "from_a_newer_server"
    assert [
        (row.label, *(cell.text for cell in row.cells)) for row in masked_table(result).rows
    ] == [
        ("2-4", "A", "A run of one base"),
        ("7", "A", "A run of one base"),
        ("8-9", "B", "A run of one base"),
        ("10", "B", "from_a_newer_server"),
    ]


def test_the_methods_paragraph_tells_what_was_done():
    result = dated_analysis().result
    text = methods_paragraph(result)
    for fact in (
        "(robust method)",
        f"coefficient of variation {result.robust.age_cv:.2f}",
        "(sandwich) variance among copies and positions",
        "years at 2.5×10⁻⁹ per site and year",
    ):
        assert fact in text
    assert "bootstrap" not in text + format_result(result)
    assert "--clock 2.5e-09" in analyze_command(result)


def test_a_long_pair_has_blocks_and_no_masking():
    result = result_of(pair(length=200_000), method="robust")
    assert changes(result)["Masking"].startswith("Not applied")
    assert "variance among blocks" in changes(result)["Tests and errors"]
    text = methods_paragraph(result) + " ".join(summary(result))
    assert not {"masked", "copies", "copies'"} & set(text.split())


def test_with_an_outgroup_it_says_what_did_not_apply():
    roles = {"daughter": "human", "outgroup": "orang"}
    result = result_of(three_species(), **roles, method="robust", bootstrap=20)
    assert comparison_table(result) is None
    assert "did not apply" in " ".join(format_result(result).split())
    assert "(sandwich) variance among blocks" in methods_paragraph(result)


def test_latex_has_both_methods(tmp_path):
    text = compiled_text(robust_result(), tmp_path)
    assert "robust method" in text
    assert "The two methods on the same input" in text


def test_the_landscape_holds_the_bases_of_the_copies_in_each_bin():
    analysis = dated_analysis()
    result = analysis.result
    copies = read_tsv(b"".join(long_tables(analysis)["copies.tsv"]).decode())
    assert len(copies) == 310
    assert {row["strand"] for row in copies} == {"+"}
    assert {row["family"] for row in copies} == {f"'{AWKWARD_FAMILY}", "Young", "Old"}
    bins = read_tsv(landscape_tsv(result.landscape, result.options.clock))
    middles = [(float(each["age_from"]) + float(each["age_to"])) / 2 for each in bins]
    bases = [int(each["SINE/Alu"]) for each in bins]
    assert sum(bases) == sum(int(row["bases"]) for row in copies)
    mean_age = np.mean([float(row["age"]) for row in copies])
    assert np.average(middles, weights=bases) == pytest.approx(mean_age, rel=0.02)
    assert float(bins[3]["years_to"]) == pytest.approx(float(bins[3]["age_to"]) / 2.5e-9)
    table = landscape_table(result)
    assert set(table.columns[1:]) == {AWKWARD_FAMILY, "Young", "Old"}
    shown = [int(cell.text.replace(",", "")) for row in table.rows for cell in row.cells[1:]]
    assert sum(shown) == 310 * 200
    layers = read_tsv(layers_tsv(result))
    for measure, column in ("age", "bases"), ("kimura_cpg", "kimura_bases"):
        own = [int(r["bases"]) for r in layers if (r["measure"], r["layer"]) == (measure, "Old")]
        assert sum(own) == sum(int(row[column]) for row in copies if row["family"] == "Old")
    assert all(float(row["mean_age"]) > 0 for row in read_tsv(families_tsv(result)))


def test_small_classes_are_added_up_and_names_stay_text():
    result = dated_analysis().result.model_copy(deep=True)
    names = [AWKWARD_FAMILY, "_LTR", *"abcdefgh"]
    result.landscape = Landscape(bin_width=0.01, bases={name: [0, 1, 2] for name in names})
    table = landscape_table(result)
    assert [(row.label, row.cells[0].text, row.cells[-1].text) for row in table.rows] == [
        ("0.01 to 0.02", "4 to 8", "3"),
        ("0.02 to 0.03", "8 to 12", "6"),
    ]
    words = set(texts(drawn(result, "landscape")))
    assert {AWKWARD_FAMILY, "_LTR", "Other classes", "Age (million years)"} <= words
    assert f"\t'{AWKWARD_FAMILY}\t" in landscape_tsv(result.landscape, None)


def test_the_text_names_every_burst_and_the_figures_what_a_per_cent_is_of():
    result = robust_result()
    layers = {"LTR": [0, 90, 0, 10], "LINE": [0, 10, 0, 40]}
    result.landscape = Landscape(
        bin_width=0.01,
        bases=layers,
        layers=[Layer(name=name, by_age=own, by_kimura=own) for name, own in layers.items()],
        bursts=[
            Burst(age=0.015, age_from=0.01, age_to=0.02, bases=100),
            Burst(age=0.035, age_from=0.03, age_to=0.04, bases=50),
        ],
        library_sources=LibrarySources(records=2, bases=700, kimura_bases=690),
    )
    result.input.genome = Genome(bases=2_000_000, sequences=3, is_whole=False)
    (section,) = [each for each in sections_of(result) if each.id == "ages"]
    assert section.answer[1] == (
        "The landscape of 150 bases shows 2 clear bursts: at an age of 0.01 to 0.02 substitutions "
        "per site (67% of the bases, mostly LTR); and at 0.03 to 0.04 (33% of the bases, mostly "
        "LINE)."
    )
    assert "700 bases in 2 records identical to the library" in section.answer[2]
    assert all("the genome may be larger" in plot.caption for plot in section.plots)
    words = set(texts(drawn(result, "landscape-kimura")))
    assert {"Identical to the library", "Per cent of the named sequences (2.00 Mb)"} <= words
    assert read_tsv(layers_tsv(result))[0]["percent"] == "0.0045"


def test_copies_without_an_age_give_no_figure():
    result = robust_result()
    result.landscape = Landscape(bin_width=0.01, bases={}, undated_bases=90)
    assert landscape_sentence(result).startswith("No copy could be dated")
    assert landscape_table(result) is None
    assert "landscape" not in [spec.name for spec in plots_of(result)]


@pytest.mark.slow
def test_every_figure_draws():
    for result in (robust_result(), result_of(pair(length=2000), method="robust")):
        for spec in plots_of(result):
            assert render_figure(spec, result, "png").startswith(b"\x89PNG")


def test_a_long_table_is_never_held_whole():
    rows = ([f"=chr{k}", k, "-", None, "a\tb" + "c" * 100] for k in range(100_000))
    chunks = tsv_chunks(rows)
    first = next(csv.reader(io.StringIO(next(chunks).decode()), delimiter="\t"))
    assert first == ["'=chr0", "0", "-", "NA", "a�b" + "c" * 100]
    tracemalloc.start()
    size = sum(map(len, chunks))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < size
