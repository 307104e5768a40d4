"""How numbers and names are written, the same in every view."""

import re
from collections.abc import Sequence

UNKNOWN = "n.d."
_PLAIN, _RAISED = "-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"
EXPONENT = re.compile(f"(?<=10)[{_RAISED}]+")
GC_LABEL = "stationary GC-content"
LRT_LABEL = "−2 log λ"
DOUBT_MARK = "*"


def significant(value: float | None, digits: int = 3) -> str:
    """0.615, 0.0126, 0.000890 or 195,837: no digit before the point is rounded away."""
    if value is None:
        return UNKNOWN
    if value == 0:
        return "0"
    mantissa, exponent = _scientific(value, digits)
    if exponent < -5:
        return f"{mantissa}×{_power_of_ten(exponent)}".replace("-", "−")
    return fixed(value, max(0, digits - 1 - exponent))


def with_error(value: float, sd: float) -> tuple[str, str]:
    """Both to the same place: the value's third digit, kept within the SD's first two."""
    first, second = -_scientific(sd, 1)[1], 1 - _scientific(sd, 2)[1]
    decimals = max(0, first, min(2 - _scientific(value, 3)[1], second))
    if value == 0 or decimals > 8:
        return significant(value), significant(sd, 2)
    return fixed(value, decimals), fixed(sd, decimals)


def interval(bounds: tuple[float, float]) -> str:
    """With one more digit where three would not tell the ends apart."""
    low, high = bounds
    digits = 4 if significant(low) == significant(high) else 3
    return f"{significant(low, digits)} to {significant(high, digits)}"


def fixed(value: float | None, decimals: int = 0) -> str:
    return UNKNOWN if value is None else f"{value:z,.{decimals}f}".replace("-", "−")


def statistic(value: float | None) -> str:
    """A test statistic, exact enough to hold against a threshold such as 15."""
    return fixed(value, 1 if value is not None and abs(value) < 999.95 else 0)


def percent(share: float | None, decimals: int = 1) -> str:
    """Only none and all are written as 0% and 100%."""
    if share is None:
        return UNKNOWN
    step = 10.0**-decimals
    if 0 < 100 * share <= step / 2:
        return f"<{step:.{decimals}f}%"
    if 100 - step / 2 <= 100 * share < 100:
        return f">{100 - step:.{decimals}f}%"
    return f"{100 * share:.{decimals}f}%"


def p_value(log10_p: float | None) -> str:
    """No model is true enough for a smaller value than 10⁻¹⁰ to mean more."""
    if log10_p is None:
        return UNKNOWN
    if log10_p >= -3:
        return "1" if log10_p >= 0 else significant(10**log10_p, 2)
    if log10_p < -10:
        return f"<{_power_of_ten(-10)}"
    mantissa, exponent = _scientific(10**log10_p, 2)
    return f"{mantissa}×{_power_of_ten(exponent)}"


def p_clause(log10_p: float) -> str:
    return f"p = {p_value(log10_p)}".replace("= <", "< ")


def exact(value: float) -> str:
    """A number that the user set, as it was set."""
    return f"{value:.15g}"


def clock_rate(clock: float) -> str:
    """2.2×10⁻⁹ per site and year, with the digits that were set."""
    mantissa, exponent = _scientific(clock, 12)
    return f"{exact(float(mantissa))}×{_power_of_ten(exponent)} per site and year"


def counted(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listed(items: Sequence[str], word: str = "and") -> str:
    """a, b and c"""
    return f"{', '.join(items[:-1])} {word} {items[-1]}" if len(items) > 1 else "".join(items)


def as_sentence(text: str) -> str:
    """Return the text with a capital letter and a full stop."""
    return f"{text[0].upper()}{text[1:].rstrip('.')}."


def lowered(exponent: str) -> str:
    """A match of EXPONENT in ordinary digits, for a format with superscripts of its own."""
    return exponent.translate(str.maketrans(_RAISED, _PLAIN))


def _scientific(value: float, digits: int) -> tuple[str, int]:
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return mantissa, int(exponent)


def _power_of_ten(exponent: int) -> str:
    return "10" + str(exponent).translate(str.maketrans(_PLAIN, _RAISED))


def printable(text: str) -> str:
    """A name from a file must not break a line or steer a terminal."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else "\N{REPLACEMENT CHARACTER}" for each in text)


def code_points(text: str) -> str:
    """What stands in for letters that a font lacks."""
    return "[" + " ".join(f"U+{ord(each):04X}" for each in text) + "]"
