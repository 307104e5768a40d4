"""What blastn writes: its default text, XML, and tables with `qseq` and `sseq`.

The query is the ancestor. Each high-scoring pair is a record. Biopython has no parser for the text,
and XML goes straight to expat, which gives each fault its line.
"""

import re
from collections.abc import Iterator

from dinucfit.core.errors import InputError
from dinucfit.core.io import streams
from dinucfit.core.io.members import Member
from dinucfit.core.options import Options
from dinucfit.core.records.alignment import (
    Lines,
    PrintedRow,
    cut_off,
    malformed,
    maybe_cut_off,
    pair_of,
)
from dinucfit.core.records.batch import Batch, Format, Notes, Record, batches_of
from dinucfit.core.records.roles import LONGEST_CONSENSUS, named_roles, with_named_pairs

_SIDES = (("query",), ("subject", "target"))
_AS_TABLE = "Rerun blastn with its default output, or with -outfmt '7 std qseq sseq'."
_XML = rb"<(?:BlastOutput|BlastXML2)"
_PROGRAM = rb"(?:(?:RM)?BLASTN|MEGABLAST) \d"
_TEXT = rb"\n[ \t]*(?:%b|Query=|Query #\d+:|Sbjct:? +\d+ +[A-Za-z.-]+ +\d)" % _PROGRAM
_ROW = rb"(Query|Sbjct):?\s++(\d*+)\s*+([A-Za-z.*-]++)\s*+(\d*+)"


def read(member: Member, options: Options, notes: Notes) -> Iterator[Batch]:
    notes.reading = "The query is the ancestor and the subject the daughter"
    lines = Lines(streams.as_file(member.chunks), member.name)
    if re.search(_XML, member.head):
        records = _xml_records(lines, member.name)
    elif re.search(_TEXT, b"\n" + member.head):
        records = _text_records(lines, member.name, notes)
    else:
        records = _table_records(lines, member.name, options, notes)
    return with_named_pairs(batches_of(records), options, notes, _SIDES)


def _detect(head: bytes) -> int | None:
    """The text has titles as FASTA has, so its signs go first. A bare table is the last resort."""
    if any(word in head for word in (b"BLAST", b"Blast", b"Query", b"Sbjct")) and (
        re.search(rb"%b|%b|\n# %b" % (_XML, _TEXT, _PROGRAM), b"\n" + head)
    ):
        return -1
    lines = [line for line in head.lstrip().split(b"\n", 5)[:5] if _separator(line)]
    return len(head) + 2 if any(_guess_columns(_cells(line)) for line in lines) else None


FORMAT = Format("BLAST", _detect, read, "genome", pairwise=True, located=True)


def _first_word(title: bytes) -> str:
    return b"".join(title.split()[:1]).decode(errors="replace")


# The default text, also as NCBI's web page and the old blastall write it


def _text_records(lines: Lines, file: str, notes: Notes) -> Iterator[Record]:
    names = ["query", "subject"]
    rows: tuple[PrintedRow, PrintedRow] | None = None
    score, length, number = b"", None, 0
    # How the file must end, as far as its start tells, and whether it does so far.
    ending, is_ended = b"", False
    for number, line in lines:
        text = line.strip()
        if row := re.fullmatch(_ROW, text):
            rows = rows or (PrintedRow(), PrintedRow())
            rows[row[1] == b"Sbjct"].add(row[2], row[3], row[4], number)
            continue
        if not text.strip(b"| \t"):
            continue
        if identities := re.match(rb"Identities\s*[=:]\s*\d+/(\d{1,12})", text):
            length = int(identities[1])
        title = re.match(rb"(Query=|Query #\d+:|>|Subject=)(.*)", text)
        scored = re.match(rb"Score\s*[=:]\s*([\d.e+]+)", text)
        if title or scored:
            if rows:
                yield pair_of(names, rows, length, score, file, number)
            rows, length, is_ended = None, None, False
            lines.release()
        if title:
            side = not title[1].startswith(b"Query")
            names[side] = _first_word(title[2]) or _SIDES[side][0]
        elif scored:
            rows, score = (PrintedRow(), PrintedRow()), scored[1]
        elif re.match(rb"(?:Query|Sbjct):?\s+\d", text):
            raise malformed(f"This row is damaged or cut off. {_AS_TABLE}", file, number)
        elif re.fullmatch(rb"\S+\s+\d+\s+[A-Za-z.-]{20,}\s+\d+", text):
            message = f"This BLAST output is anchored to the query, not in pairs. {_AS_TABLE}"
            raise InputError(message, code="wrong_file", file=file, line=number)
        elif re.match(_PROGRAM, text):
            ending, is_ended = b"Lambda", False
        elif ending and text.startswith(b"Database:"):
            ending = b"Matrix:"
        is_ended |= text.startswith(ending)
    if rows:
        yield pair_of(names, rows, length, score, file, number)
    if ending and not is_ended:
        notes.warnings.append(maybe_cut_off("BLAST's closing statistics are missing", file))


# XML: -outfmt 5 and 16

_NAME_TAGS = {
    "query-ID": "query id", "query-id": "query id", "query-def": "query title",
    "query-title": "query title", "id": "hit id", "def": "hit title", "title": "hit title",
}  # fmt: skip
# What BLAST makes up when it does not parse the titles.
_OWN_ID = rb"(?:lcl\|)?(?:Query_|Subject_|\d+_)\d+|gnl\|BL_ORD_ID\|\d+|"


def _xml_records(lines: Lines, file: str) -> Iterator[Record]:
    values: dict[str, bytes] = {}
    for tag, text, line in _xml_elements(lines, file):
        # The two versions differ by a prefix, as in Hsp_qseq and qseq.
        key = tag.rpartition("_")[2]
        if key == "program" and re.search(rb"(?i)blast[px]|tblastn", text):
            message = "This is BLAST output of proteins. Use blastn."
            raise InputError(message, code="wrong_file", file=file, line=line)
        if tag != "Hsp":
            values[_NAME_TAGS.get(key, key)] = text
            continue
        names, rows = [], (PrintedRow(), PrintedRow())
        for side, letters, row in zip(("query", "hit"), ("qseq", "hseq"), rows, strict=True):
            own, title = values.get(f"{side} id", b""), values.get(f"{side} title", b"")
            names.append(_first_word(title if re.fullmatch(_OWN_ID, own) else own) or side)
            first, last = (values.pop(f"{side}-{end}", b"") for end in ("from", "to"))
            # Old versions give rising positions on both strands.
            if values.pop(f"{side}-frame", b"") == b"-1":
                last, first = sorted((first, last), key=lambda digits: (len(digits), digits))
            row.add(first, b"".join(values.pop(letters, b"").split()), last, line)
        yield pair_of(names, rows, None, values.get("bit-score", b""), file, line)
        lines.release()


def _xml_elements(lines: Lines, file: str) -> Iterator[tuple[str, bytes, int]]:
    """Each element's tag, text and line, as it closes. A file may hold several documents."""
    from xml.parsers import expat

    closed: list[tuple[str, bytes]] = []
    texts: list[str] = []
    parser, number = None, 0

    def close(tag: str) -> None:
        closed.append((tag, "".join(texts).strip().encode()))
        texts.clear()

    def refuse_entity(*_: object) -> None:
        raise malformed(f"BLAST's XML declares no entities. {_AS_TABLE}", file, number)

    try:
        for number, line in lines:
            if line.lstrip().startswith(b"<?xml") or (not parser and re.search(_XML, line)):
                if parser:
                    parser.Parse(b"", True)
                parser, line = expat.ParserCreate("utf-8"), line.lstrip()
                parser.StartElementHandler = lambda *_: texts.clear()
                parser.CharacterDataHandler, parser.EndElementHandler = texts.append, close
                parser.EntityDeclHandler = refuse_entity
            if parser:
                parser.Parse(line, False)
            for tag, text in closed:
                yield tag, text, number
                lines.release()
            closed.clear()
        if parser:
            parser.Parse(b"", True)
            yield from ((tag, text, number) for tag, text in closed)
    except expat.ExpatError as error:
        found = f"The XML is not whole: {expat.ErrorString(error.code)}."
        raise cut_off(found, file, number) from None


# Tables: -outfmt 6, 7 and 10

# Each column that is read, by the names on the command line and in a "# Fields:" line.
_COLUMNS = {
    "query": rb"q(seqid|acc|accver)|query (id|acc\.(ver)?)",
    "subject": rb"s(seqid|acc|accver)|subject (id|acc\.(ver)?)",
    "qstart": rb"q(\. )?start",
    "qend": rb"q(\. )?end",
    "sstart": rb"s(\. )?start",
    "send": rb"s(\. )?end",
    "qseq": rb"qseq|query seq",
    "sseq": rb"sseq|subject seq",
    "score": rb"bit ?score",
}
_POSITIONS = ("qstart", "qend", "sstart", "send")


def _table_records(lines: Lines, file: str, options: Options, notes: Notes) -> Iterator[Record]:
    columns: dict[str, int] | None = None
    # Rows without positions are laid end to end, beyond where positions are compared.
    free = LONGEST_CONSENSUS + 1
    number, lacks_end = 0, False
    for number, line in lines:
        lines.release()
        text = line.strip()
        if text.startswith(b"# BLAST"):
            lacks_end = not text.startswith(b"# BLAST processed")
        cells = _cells(text.removeprefix(b"#").strip().removeprefix(b"Fields:"))
        if text.startswith(b"# Fields:") or b"qseq" in cells:
            columns = _named_columns(cells, file, number)
            continue
        if not text.strip(b", \t") or text.startswith(b"#"):
            continue
        if not (columns := columns or _guess_columns(cells)):
            if len(cells) < 3 or not any(map(bytes.isdigit, cells)):
                continue
            raise malformed(f"This line has no pair of aligned rows. {_AS_TABLE}", file, number)
        if len(cells) <= max(columns.values()):
            raise cut_off(f"This line has only {len(cells)} columns.", file, number)
        own = {name: cells[column] for name, column in columns.items()}
        is_located, notes.has_scores = own.keys() >= set(_POSITIONS), "score" in own
        _check_options(options, is_located, notes.has_scores, file)
        rows = PrintedRow(), PrintedRow()
        for side, row in zip("qs", rows, strict=True):
            letters = own[f"{side}seq"]
            if not is_located:
                last = free + len(letters) - letters.count(b"-") - 1
                own |= {f"{side}start": b"%d" % free, f"{side}end": b"%d" % last}
            row.add(own[f"{side}start"], letters, own[f"{side}end"], number)
        free += len(letters)
        names = [_first_word(own.get(side, b"")) or side for side in ("query", "subject")]
        yield pair_of(names, rows, None, own.get("score", b""), file, number)
    if lacks_end:
        notes.warnings.append(maybe_cut_off("the line '# BLAST processed' is missing", file))


def _separator(line: bytes) -> bytes | None:
    return next((mark for mark in (b"\t", b",", b";") if mark in line), None)


def _cells(line: bytes) -> list[bytes]:
    return [cell.strip(b' "') for cell in line.split(_separator(line))]


def _named_columns(cells: list[bytes], file: str, line: int) -> dict[str, int]:
    columns = {
        name: column
        for column, cell in reversed(list(enumerate(cells)))
        for name, pattern in _COLUMNS.items()
        if re.fullmatch(pattern, cell)
    }
    if not columns.keys() >= {"qseq", "sseq"}:
        message = f"This BLAST table lacks the column qseq or sseq. {_AS_TABLE}"
        raise InputError(message, code="wrong_file", file=file, line=line)
    return columns


def _guess_columns(cells: list[bytes]) -> dict[str, int] | None:
    """For a table without names. The query comes before the subject, as in `std qseq sseq`."""
    rows = [
        i for i, cell in enumerate(cells) if re.fullmatch(rb"(?i)[ACGTURYKMSWBDHVN-]{7,}", cell)
    ]
    if len(rows) != 2:
        return None
    columns = {"qseq": rows[0], "sseq": rows[1]}
    if rows[0] >= 2:
        columns |= {"query": 0, "subject": 1}
    bases = sorted(len(cells[row]) - cells[row].count(b"-") for row in rows)
    for start in range(len(cells) - 3):
        if all(cell.isdigit() and len(cell) < 16 for cell in cells[start : start + 4]):
            a, b, c, d = map(int, cells[start : start + 4])
            # In either order, so that `sseq qseq` is refused and not read the wrong way round.
            if sorted((abs(a - b) + 1, abs(c - d) + 1)) == bases:
                columns |= zip(_POSITIONS, range(start, start + 4), strict=True)
                return columns | ({"score": 11} if start == 6 and rows[0] > 11 else {})
    return columns


def _check_options(options: Options, is_located: bool, has_scores: bool, file: str) -> None:
    needs_strand = named_roles(options) and not options.symmetric
    needs_places = options.positions or options.resample == "position" or needs_strand
    if (needs_places and not is_located) or (options.best_hits and not (is_located and has_scores)):
        message = f"The options need positions or scores that this table lacks. {_AS_TABLE}"
        raise InputError(message, code="option_not_applicable", file=file)
