"""What the report says of groups: speed before pattern, inside and outside, and families."""

import numpy as np
import pytest

import dinucfit
from dinucfit.core.report.contents import sections_of
from dinucfit.core.report.sections.group_fits import groups_tsv
from dinucfit.core.result.document import Result
from dinucfit.core.simulation.aging import age, random_sequence
from tests.core.report.samples import AWKWARD_FAMILY, METHYLATED, fasta, repeats, result_of, scaled
from tests.core.report.test_figures import drawn, texts
from tests.core.report.test_tables import read_tsv

QUICK = {"include": "CG>CA", "max_processes": 0, "bootstrap": 0}
HALF = 60_000


def inside_and_outside(folder, inside, outside):
    """Return the section on a pair whose first half is inside two named intervals."""
    rng = np.random.default_rng(8)
    ancestor = random_sequence(2 * HALF, rng)
    daughter = np.append(age(ancestor[:HALF], inside, rng), age(ancestor[HALF:], outside, rng))
    (folder / "pair.fa").write_bytes(fasta(ancestor=ancestor, daughter=daughter))
    (folder / "genes.bed").write_text(f"daughter\t0\t100\tgeneA\ndaughter\t100\t{HALF}\tgeneB\n")
    result = dinucfit.analyze(
        folder / "pair.fa", regions=folder / "genes.bed", by="inside", **QUICK
    )
    return sections_of(Result(**result))[0]


@pytest.mark.parametrize(("faster", "slower"), [("inside", "outside"), ("outside", "inside")])
def test_a_threefold_speed_is_said_first_and_is_no_difference_in_pattern(tmp_path, faster, slower):
    rates = {faster: METHYLATED, slower: scaled(METHYLATED, 1 / 3)}
    section = inside_and_outside(tmp_path, **rates)
    speed, pattern, gc = section.answer
    assert speed.startswith(f"The overall rate is higher {faster} the regions: ")
    assert f"times that {slower} the regions" in speed
    assert pattern.startswith("No difference in the pattern of rates shows")
    assert "outside the regions and " in gc
    table = section.tables[0]
    ratio, ends, _, verdict = (cell.text for cell in table.rows[0].cells)
    low, high = map(float, ends.split(" to "))
    assert (table.rows[0].label, verdict) == ("Overall rate", "differs")
    assert 2.6 < low < float(ratio) < high < 3.4
    assert f": {ratio} times" in speed
    assert f"The ratio is {faster} over {slower}." in table.notes


def test_equal_groups_are_neither_faster_nor_different(tmp_path):
    speed, pattern, _ = inside_and_outside(tmp_path, METHYLATED, METHYLATED).answer
    assert speed.startswith("Neither group is shown to be faster")
    assert pattern.startswith("No difference")


def test_the_rate_that_breaks_the_pattern_is_named(tmp_path):
    _, pattern, _ = inside_and_outside(tmp_path, {**METHYLATED, "CG>CA": 0.1}, METHYLATED).answer
    assert pattern.startswith("The pattern of rates differs")
    assert pattern.endswith(": CpG→CpA/TpG is out of proportion to the other rates.")


def test_families_are_listed_and_plotted_by_age():
    result = result_of(repeats(), by="family", **QUICK)
    section = sections_of(result)[0]
    assert " in Young to " in section.answer[0]
    assert section.answer[0].endswith(" in Old.")
    table = section.tables[0]
    assert [row.label for row in table.rows] == ["Young", AWKWARD_FAMILY, "Old"]
    ages = [row.cells[table.columns.index("Age")].value for row in table.rows]
    assert np.divide(ages, ages[1]) == pytest.approx([0.4, 1, 2], rel=0.15)
    assert sorted(float(row["age"]) for row in read_tsv(groups_tsv(result))) == ages
    panels = {"Stationary GC", "CpG ratio", *(rate.label for rate in result.models[0].rates)}
    assert panels <= set(texts(drawn(result, "history")))
