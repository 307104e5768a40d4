import numpy as np
import pytest

import dinucfit
from dinucfit.core.checks.positions import _ranges_without
from dinucfit.core.simulation.aging import age_copies, random_sequence, to_codes, to_letters
from dinucfit.core.simulation.paper import FIGURE_1


def result_of(tmp_path, master, copies, **options):
    path = tmp_path / "copies.fa"
    rows = enumerate([master, *copies])
    path.write_bytes(b"".join(b">row%d\n%s\n" % (k, to_letters(row)) for k, row in rows))
    return dinucfit.analyze(path, pairing="master", bootstrap=100, **options)


@pytest.fixture
def master():
    body = random_sequence(280, np.random.default_rng(4))
    return np.concatenate([body[:60], to_codes(b"GATCA"), body[65:-1], to_codes(b"C" + b"A" * 30)])


def hot_spots(result):
    return [warning for warning in result["warnings"] if warning["code"] == "hot_spot"]


def test_a_true_process_is_not_blamed_on_the_stretch_that_is_rich_in_its_context(tmp_path, master):
    copies = age_copies(master, 2000, FIGURE_1 | {"TT>TG": 0.03}, np.random.default_rng(0))
    result = result_of(tmp_path, master, copies)
    assert [model["added"] for model in result["models"]] == [None, "CG>CA", "TT>TG"]
    assert result["warnings"] == []
    ratios = [rate["position_sd_ratio"] for rate in result["models"][-1]["rates"]]
    assert ratios == pytest.approx([1] * 8, abs=0.35)


def test_one_odd_position_is_named(tmp_path, master):
    copies = age_copies(master, 2000, FIGURE_1, np.random.default_rng(0))
    copies[:700, 62] = 0
    warnings = hot_spots(result_of(tmp_path, master, copies))
    assert warnings
    for warning in warnings:
        assert "position 63." in warning["message"]
        assert warning["processes"] != ["CG>CA"]
        assert warning["remedy"] == {"positions": "1-62,64-309"}


@pytest.mark.parametrize(("counted", "kept"), [(None, "1-280"), ("20-309", "20-280")])
def test_a_habit_of_the_tail_is_named_and_cut_from_the_range(tmp_path, master, counted, kept):
    random = np.random.default_rng(0)
    copies = age_copies(master, 2000, FIGURE_1, random)
    copies[:, 280:][random.random((2000, 30)) < 0.04] = 1
    warning = hot_spots(result_of(tmp_path, master, copies, positions=counted))[0]
    assert "positions 281-309, a poly-A tail" in warning["message"]
    assert warning["remedy"] == {"positions": kept}


@pytest.mark.parametrize(
    ("hot", "kept"),
    [
        ((283, 311), "10-100,150-150,160-282"),
        ((10, 20), "21-100,150-150,160-311"),
        ((150, 170), "10-100,171-311"),
    ],
)
def test_a_remedy_keeps_the_holes_in_a_list_of_positions(hot, kept):
    counted = [(10, 100), (150, 150), (160, 311)]
    positions = np.concatenate([np.arange(first, last + 1) for first, last in counted])
    assert _ranges_without(positions, (positions < hot[0]) | (positions > hot[1]), counted) == kept
