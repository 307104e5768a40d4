"""Reads the values of options that have a notation of their own: sizes and ranges."""

import re

_UNITS = {"Mb": 10**6, "kb": 1000, "bp": 1}


def read_size(text: str) -> int:
    """Return the bases in a size such as 1Mb, 2.5 kb, 1e6 or 100,000."""
    number = r"[0-9]{1,3}(?:,[0-9]{3}){1,4}|[0-9]{1,15}(?:\.[0-9]{1,9})?(?:e\+?[0-9]{1,2})?"
    match = re.fullmatch(rf"\s*({number})\s*([kmg]?)(?:bp?)?\s*", text.lower())
    size = float(match[1].replace(",", "")) * 1000 ** " kmg".index(match[2] or " ") if match else 0
    if not 100 <= size <= 1e11 or abs(size - round(size)) > 1e-4:
        raise ValueError(
            f"{text[:40]!r} is not a size of 100 bases or more. Write it as 1Mb, 300kb or 5000."
        )
    return round(size)


def write_size(bases: int) -> str:
    """Return a size in the largest unit that keeps it whole, such as 300kb."""
    unit = next(unit for unit, size in _UNITS.items() if bases % size == 0)
    return f"{bases // _UNITS[unit]}{unit}"


def read_ranges(text: str) -> list[tuple[int, int]]:
    """Return the ranges in a list such as `1-152,160,170-282`. Those that touch become one."""
    if re.search(r"(?<![0-9])[0-9]{1,2},[0-9]{3}(?![0-9]|\s*[-–.])", text):
        raise ValueError(
            f"{text!r} may hold a thousands separator. Write 1-1200 without one, and a single "
            "position as a range, as in 1-20,200-200."
        )
    items, given = re.split("[,;]", text), []
    for item in items:
        match = re.fullmatch(r"\s*([0-9]{1,15})\s*(?:(?:-|–|\.\.)\s*([0-9]{1,15})\s*)?", item)
        # One number alone may be meant as a length.
        alone = match and not match[2] and len(items) == 1
        if not match or alone or not 1 <= int(match[1]) <= int(match[2] or match[1]):
            raise ValueError(
                f"{text!r} is not a range. Write first-last from 1, such as 1-282, or a list, such "
                "as 1-152,154-282."
            )
        given.append((int(match[1]), int(match[2] or match[1])))
    ranges: list[tuple[int, int]] = []
    for first, last in sorted(given):
        if ranges and first <= ranges[-1][1] + 1:
            first, end = ranges.pop()
            last = max(last, end)
        ranges.append((first, last))
    return ranges
