"""Tables of places in a genome, as tools, R and spreadsheets write them: their lines, their fields,
and which column holds what."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from dinucfit.core.io import streams
from dinucfit.core.io.members import HEAD_BYTES, Member

Fields = list[bytes]
# In the order in which they are tried. A blank stands for any white space.
DELIMITERS = (b"\t", b" ", b";", b",")
# Before the data, with the header.
MOST_TITLE_LINES = 5

_LONGEST_LINE = 1 << 20
_SAMPLED_ROWS = 200
# A comment, a line for a genome browser, or an empty row.
_NO_DATA = re.compile(rb'\s*+"?(?:#|(?:track|browser)\s|[\s,;"]*+$)')
# R writes 100000 as 1e+05, and pandas as 100000.0. But 1.000 and 1,000 may be a thousand.
_WHOLE_NUMBER = re.compile(rb"\d+(?:[.,](?!000$)0*|(?:[.,]\d+)?[eE]\+?\d{1,2})")
# What R, readr, Excel and pandas call a first column that has no name.
_UNNAMED_FIRST_COLUMN = rb"[vx]1|column ?1|0"


def data_lines(member: Member, *, keep_tabs: bool = False) -> Iterator[tuple[int, bytes]]:
    """Yield the lines that hold data, with their numbers. FASTA at the end of a GFF is left out.

    `keep_tabs` keeps those at the ends of a line, for a table whose first field may be empty.
    """
    file = streams.as_file(member.chunks)
    for number, line in enumerate(iter(lambda: file.readline(_LONGEST_LINE), b""), 1):
        if line.startswith((b"##FASTA", b">")):
            return
        if not _NO_DATA.match(line):
            yield number, line.strip(b" \n" if keep_tabs else None)


def head_lines(head: bytes) -> tuple[bytes, list[tuple[int, bytes]]]:
    """Return the last comment before the data without its #, and the first lines of data."""
    lines = head.split(b"\n")
    if len(head) >= HEAD_BYTES and len(lines) > 1:
        lines.pop()
    comment, data = b"", list[tuple[int, bytes]]()
    for number, line in enumerate(lines, 1):
        if line.startswith((b"##FASTA", b">")) or len(data) == _SAMPLED_ROWS:
            break
        if not _NO_DATA.match(line):
            data.append((number, line.strip()))
        elif not data and line.startswith((b"#", b'"#')):
            comment = line.replace(b"#", b"", 1).strip()
    return comment, data


def split_fields(line: bytes, delimiter: bytes) -> Fields:
    """Return the fields of a line, without the quotes and blanks around them."""
    if delimiter == b"\t" and line.count(b"\t") < 2:
        delimiter = b" "
    if line.startswith(b'"') or delimiter + b'"' in line:
        text = (line.replace(b"\t", b" ") if delimiter == b" " else line).decode("latin-1")
        try:
            row = next(csv.reader([text], delimiter=delimiter.decode(), skipinitialspace=True))
        except csv.Error:
            return [line]
        return [each.encode("latin-1").strip() for each in row]
    if delimiter == b" ":
        return line.split()
    fields = line.split(delimiter)
    return [each.strip() for each in fields] if b" " in line else fields


def whole(word: bytes) -> int:
    """Return a coordinate as a number, or raise ValueError."""
    if word.isdigit():
        return int(word)
    if _WHOLE_NUMBER.fullmatch(word := word.strip()) or word.isdigit():
        number = float(word.replace(b",", b"."))
        if number.is_integer():
            return int(number)
    raise ValueError(word)


def is_whole(word: bytes) -> bool:
    try:
        whole(word)
    except ValueError:
        return False
    return True


def column_named(header: Fields, pattern: bytes, first: int = 0) -> int | None:
    """Return the first column from `first` on whose whole name fits the pattern, in any case."""
    fitting = (at for at in range(first, len(header)) if re.fullmatch(pattern, header[at].lower()))
    return next(fitting, None)


def header_over(header: Fields, rows: list[Fields]) -> Fields:
    """Return a name for each column. R's write.table has none for its column of row names."""
    is_short = max(map(len, rows)) == len(header) + 1
    has_row_names = is_short and (rows[0][0].isdigit() or not any(map(is_whole, rows[0][1:2])))
    return [b"", *header] if has_row_names else header


@dataclass(frozen=True)
class Layout:
    """Which columns of a table hold an interval. The defaults are those of BED."""

    delimiter: bytes = b"\t"
    sequence: int = 0
    start: int = 1
    end: int = 2
    label: int = 3
    value: int = 3
    strand: int = 5
    # The number of a sequence's first base.
    origin: int = 0
    is_gff: bool = False
    # The columns that say nothing about where an interval lies, such as a name or a value.
    further_columns: int = 0
    # The number of the first line of data, and the fields of the first lines.
    first_line: int = 1
    rows: list[Fields] = field(default_factory=list)

    def fits(self, row: Fields) -> bool:
        """Whether a row has a sequence's name and two coordinates in these columns."""
        return (
            len(row) > max(self.sequence, self.start, self.end)
            and bool(re.fullmatch(rb"[^\s(]\S*", row[self.sequence]))
            and is_whole(row[self.start])
            and is_whole(row[self.end])
        )

    def after(self, columns: int) -> "Layout":
        """The same layout behind so many columns, such as one of row names."""
        names = ("sequence", "start", "end", "label", "value", "strand")
        return replace(self, **{name: getattr(self, name) + columns for name in names})


GFF = Layout(start=3, end=4, label=2, value=5, strand=6, origin=1, is_gff=True)


def layout_of(head: bytes) -> Layout | None:
    """Return the layout that the first lines of a file show, or None if they hold no intervals."""
    comment, lines = head_lines(head)
    for titles in range(min(len(lines), MOST_TITLE_LINES + 1)):
        for delimiter in DELIMITERS:
            # Most files are no table at all, and two numbers are quick to look for.
            if sum(map(is_whole, split_fields(lines[titles][1], delimiter)[:50])) < 2:
                continue
            rows = [split_fields(line, delimiter) for _, line in lines[titles:]]
            header = split_fields(lines[titles - 1][1] if titles else comment, delimiter)
            rows = [row for row in rows if row != header] or rows
            if titles:
                layout = _layout_under(header_over(header, rows), rows)
            elif len(header) == len(rows[0]):
                layout = _layout_under(header, rows) or _layout_without_header(rows)
            else:
                layout = _layout_without_header(rows)
            if layout:
                return replace(layout, delimiter=delimiter, first_line=lines[titles][0], rows=rows)
    return None


def _layout_under(header: Fields, rows: list[Fields]) -> Layout | None:
    """Go by the names of the columns. A line that names none is no header."""
    first = column_named(header[:2], _UNNAMED_FIRST_COLUMN)
    if first is not None and column_named(header, rb"[vx]2|column ?2|1") == first + 1:
        return _standard_layout(rows, first)
    start = column_named(header, rb".*(start|begin|from).*")
    if start is None:
        return None
    end = column_named(header, rb".*(end|stop).*|(.*[^a-z])?to", start + 1)
    if end is None and (end := column_named(header, rb"(chrom)?end|stop")) is None:
        return None
    if start >= 3 and (standard := _standard_layout(rows, start - 3)) and standard.is_gff:
        return standard
    sequence = column_named(
        header[:start], rb"#?(chr|seq_?(name|id)|sequence|contig|scaffold|genoname).*"
    )
    if sequence is None:
        sequence = column_named(header, rb"chr|chrom|chromosome|seqnames?")
    if sequence is None:
        sequence = max(0, start - 1)
    width, strand = column_named(header, rb"width"), column_named(header, rb"strand")
    name = column_named(header, rb"name|id|label")
    columns = max(len(header), len(rows[0]))
    further = [at for at in range(columns) if at not in (sequence, start, end, width, strand)]
    # The columns before the interval serve only if there is none behind it, nor row names.
    further = [at for at in further if at > end] or [
        at for at in further if header[at] not in (b"", b"bin", b"X")
    ]
    layout = Layout(
        sequence=sequence,
        start=start,
        end=end,
        label=[*further, columns][0] if name is None else name,
        value=next((at for at in further if at != name), columns),
        strand=end + 3 if strand is None else strand,
        further_columns=sum(at != name for at in further) and len(further),
    )
    if not layout.fits(row := rows[0]):
        return None
    # Bioconductor's ranges count from 1, which their width shows.
    if width is not None and width < len(row) and is_whole(row[width]):
        from_one = whole(row[width]) == whole(row[end]) - whole(row[start]) + 1
        return replace(layout, origin=int(from_one))
    return layout


def _layout_without_header(rows: list[Fields]) -> Layout | None:
    if rows[0][:4] == [b"", b"0", b"1", b"2"] or rows[0][:3] == [b"0", b"1", b"2"]:
        # pandas numbers the columns that have no name.
        return None
    return _standard_layout(rows, int(_have_row_numbers(rows)))


def _have_row_numbers(rows: list[Fields]) -> bool:
    """Whether a column of numbers, such as R's row names or UCSC's bins, precedes the sequence."""
    shifted = _standard_layout(rows, 1)
    if not shifted or not all(row[0].isdigit() and shifted.fits(row) for row in rows):
        return False
    if not _standard_layout(rows, 0):
        return True
    # Chromosomes have numbers too, but those come again and again, and rows' numbers do not.
    firsts, seconds = ({row[at] for row in rows} for at in (0, 1))
    return len(firsts) == len(rows) > len(seconds) and all(
        len(row[1]) <= 2 and row[1] != b"0" and whole(row[shifted.start]) < whole(row[shifted.end])
        for row in rows
    )


def _standard_layout(rows: list[Fields], skipped: int) -> Layout | None:
    """GFF or BED, behind so many columns."""
    row = rows[0][skipped:]
    # A BED of eight columns can look like GFF, but for the number in place of the type.
    is_gff = len(row) >= 8 and GFF.fits(row) and not is_whole(row[GFF.label])
    if is_gff and re.fullmatch(rb"[-+.?*] (?:[012.]|NA)", b" ".join(row[6:8])):
        return GFF.after(skipped)
    # PAF starts like BED, but has the strand in its fifth column and then the target.
    is_paf = re.match(rb"\d+ [-+] \S+ \d", b" ".join(row[3:7]))
    if is_paf or not Layout().fits(row):
        return None
    return Layout(further_columns=max(map(len, rows)) - skipped - 3).after(skipped)
