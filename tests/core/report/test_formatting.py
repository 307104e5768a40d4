import pytest

from dinucfit.core.report.formatting import (
    counted,
    interval,
    listed,
    p_value,
    percent,
    significant,
    statistic,
    with_error,
)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.61488, "0.615"),
        (0.012604, "0.0126"),
        (0.00089, "0.000890"),
        (0.09996, "0.100"),
        (48.44, "48.4"),
        (1234.5678, "1,235"),
        (1.234e-7, "1.23×10⁻⁷"),
        (0, "0"),
        (None, "n.d."),
    ],
)
def test_small_rates_keep_their_digits(value, text):
    assert significant(value) == text


@pytest.mark.parametrize(
    ("log10_p", "text"),
    [
        (0, "1"),
        (-1.30103, "0.050"),
        (-4.5, "3.2×10⁻⁵"),
        (-5.00001, "1.0×10⁻⁵"),
        (-42526.4, "<10⁻¹⁰"),
        (None, "n.d."),
    ],
)
def test_a_p_value_never_prints_as_zero(log10_p, text):
    assert p_value(log10_p) == text


def test_a_value_and_its_error_end_at_the_same_place():
    assert with_error(0.61488, 0.00302) == ("0.615", "0.003")
    assert with_error(0.15621, 0.00036) == ("0.1562", "0.0004")
    assert with_error(0.00089, 0.0000123) == ("0.000890", "0.000012")
    assert with_error(0.0346, 0.0381) == ("0.035", "0.038")
    assert with_error(0, 0.00123) == ("0", "0.0012")


def test_a_share_rounds_to_neither_none_nor_all():
    shares = (0, 1e-5, 0.339, 0.99999, 1)
    assert [percent(share) for share in shares] == ["0.0%", "<0.1%", "33.9%", ">99.9%", "100.0%"]
    assert percent(0.998, 0) == ">99%"


def test_a_statistic_can_be_held_against_the_threshold():
    assert [statistic(value) for value in (15.26, 195836.96, -1e-9)] == ["15.3", "195,837", "0.0"]


def test_the_ends_of_a_narrow_interval_differ():
    assert interval((0.61462, 0.61531)) == "0.6146 to 0.6153"


def test_plurals_and_lists():
    assert (counted(1, "site"), counted(2000, "copy", "copies")) == ("1 site", "2,000 copies")
    assert (listed(["a"]), listed(["a", "b", "c"])) == ("a", "a, b and c")
