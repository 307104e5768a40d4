"""Tables that people made or saved themselves."""

import pytest

from dinucfit.core.bases import words
from dinucfit.core.countsfile import looks_like_counts
from dinucfit.core.errors import InputError
from tests.core.countsfile.samples import codes, pair, read, triplets, without_comments, write

COUNTS = triplets(pair(200_000))
HEADER = ["context", "A", "C", "G", "T"]
ROWS = [[word, *row] for word, row in zip(words(3), COUNTS, strict=True)]


def table(rows=ROWS, header=HEADER, delimiter="\t", cell=str):
    lines = [[c if isinstance(c, str) else cell(c) for c in row] for row in [header, *rows]]
    return "".join(delimiter.join(line) + "\n" for line in lines)


def with_cell(cell):
    return table([ROWS[0], ["AAC", cell, *ROWS[1][2:]], *ROWS[2:]])


def quoted(rows):
    return [[f'"{cell}"' for cell in row] for row in rows]


SAVED = {
    "csv": table(delimiter=","),
    "semicolons": "sep=;\n" + table(delimiter=";"),
    "aligned": table(delimiter="   "),
    "spaced": table(delimiter=", "),
    "quoted": table(quoted(ROWS), quoted([HEADER])[0], ","),
    "title": "Counts of 3 May,,,,\n,,,,\n" + table(delimiter=",") + ",,,,\n",
    "rows reversed": table(ROWS[::-1]),
    "columns reversed": table([row[::-1] for row in ROWS], HEADER[::-1]),
    "margins": table([["", *row, ""] for row in ROWS], ["", *HEADER, ""], ","),
    "lower case RNA": table().lower().replace("t", "u").replace("conuexu", "Context"),
    "total": table([*ROWS, ["Total", 1, 2, 3, 4]]),
    "R write.csv": table(header=['""', *HEADER[1:]], delimiter=","),
    "R write.table": table(header=HEADER[1:], delimiter=" "),
    "R row numbers": table([[number, *row] for number, row in enumerate(ROWS)]),
    "floats": table(cell="{:.1f}".format),
    "decimal comma": table(delimiter=";", cell="{},00".format),
    "numpy": table(cell="{:.18e}".format),
    "space in thousands": table(cell=lambda n: f"{n:,}".replace(",", "\u202f")),
    "thousands and decimals": table(cell="{:,.2f}".format),
    "fenced": f"```tsv\n{table()}```\n",
    "no final newline": table().rstrip(),
}


@pytest.mark.parametrize("name", SAVED)
def test_as_it_was_saved(name):
    assert looks_like_counts(SAVED[name].encode())
    counts = read(SAVED[name])
    assert (triplets(counts), codes(counts)) == (COUNTS, [])
    assert (counts.input.kind, counts.input.columns) == ("counts", 199_998)


@pytest.mark.parametrize(
    "head", [b">a\nA C G T\nA C G T\n", b"Score matrix\n\tA\tC\tG\tT\nA\t9\t-1\t-1\t-1\n", b""]
)
def test_other_files_are_not_taken_for_counts(head):
    assert not looks_like_counts(head)


@pytest.mark.parametrize("separator", ",.")
def test_thousands_throughout_are_read_and_reported(separator):
    counts = read(table(cell=lambda n: f"{n:,}".replace(",", separator)))
    assert (triplets(counts), codes(counts)) == (COUNTS, ["thousands_separator"])


def test_three_decimals_throughout_are_not_thousands():
    with pytest.raises(InputError, match=r"could be .* or a fraction"):
        read(table(cell=lambda n: f"{1 + n / 7 % 900:.3f}"))


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("1.234", "could be 1234 or a fraction"),
        ("1,234", "could be 1234 or a fraction"),
        ("12.000", "could be 12000 or a fraction"),
        ("1.2E+07", "may have been rounded"),
        ("1,23457E+11", "may have been rounded"),
        ("0.25", "not a whole number"),
        ("2.5e-01", "not a whole number"),
        ("NaN", "not a whole number"),
        ("１２", "not a whole number"),
        ("1_000", "not a whole number"),
        ("-3", "negative"),
        ("", "missing"),
        ("9" * 20, "more sites than any genome"),
        ("9" * 5000, "too long"),
    ],
    ids=lambda value: value[:20],
)
def test_a_doubtful_number_names_its_line(cell, cause):
    with pytest.raises(InputError, match=f"1.tsv, line 3: .*{cause}"):
        read(with_cell(cell))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table([*ROWS, ROWS[5]]), "line 66: 'ACC' has a row already"),
        (table([*ROWS, ["ANA", 1, 2, 3, 4]]), "line 66: 'ANA' is not a context"),
        (table([*ROWS, ["#N/A", 1, 2, 3, 4]]), "line 66: '#N/A' is not a context"),
        (table([*ROWS[:9], ROWS[9][:3]]), "line 11: This row has 3 cells"),
        (table(delimiter=",", cell="{:,}".format), "line 2: This row has 6 cells"),
        (table() * 2, "line 66: A second table"),
        (table([]), "no rows"),
        (table(header=[*HEADER, "A"]), "line 1: The column 'a' comes twice"),
        (table([["", *row] for row in ROWS], ["family", *HEADER]), "line 2: Every row needs"),
        (table(header=["x"]), "header 'context A C G T'"),
    ],
    ids=lambda value: value[:20] if "\n" not in value else "",
)
def test_a_broken_table_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_missing_rows_are_reported():
    (notice,) = read(table(ROWS[:-2])).warnings
    assert (notice.code, "no row for TTG, TTT." in notice.message) == ("missing_rows", True)


def test_other_columns_are_reported():
    counts = read(table([[*row, 5] for row in ROWS], [*HEADER, "N"]))
    assert (triplets(counts), codes(counts)) == (COUNTS, ["unused_columns"])


def test_a_table_of_fivemers_serves_both_contexts():
    counts = read(without_comments(write(pair(), context=5)), context=5)
    assert (counts.table.tolist(), codes(counts)) == (pair().table.tolist(), [])


def test_triplets_that_repeat_the_fivemers_are_reported():
    fivemers = without_comments(write(pair(200_000), context=5)).splitlines(keepends=True)[1:1025]
    assert codes(read(table() + "".join(fivemers))) == ["sites_counted_twice"]
