"""One counts file, whoever wrote it."""

from dataclasses import replace

import numpy as np

from dinucfit.core.counts import FIVEMERS, Counts, Groups, triplet_table
from dinucfit.core.countsfile.details import Details
from dinucfit.core.countsfile.lines import VERSION, detail_lines, version_of
from dinucfit.core.countsfile.packing import cell_totals
from dinucfit.core.countsfile.result_json import is_json, read_result
from dinucfit.core.countsfile.stored import (
    NO_FAMILY,
    SITE_OPTIONS,
    Stored,
    chosen_table,
    shown_tables,
)
from dinucfit.core.countsfile.table import TRIO_CELLS, Table, check_family_limit, read_table
from dinucfit.core.errors import InputError
from dinucfit.core.families import describe_family, rank_families
from dinucfit.core.naming import listed
from dinucfit.core.result.base import Notice
from dinucfit.core.result.input import Dropped, Input, InputFile
from dinucfit.core.sources import ReadLimits

MAX_BYTES = 256 * 2**20
_LONGEST_READING = 1000


def load(file: InputFile, text: bytes, limits: ReadLimits) -> Stored:
    if len(text) > MAX_BYTES:
        message = f"A counts file may have {MAX_BYTES // 2**20} MB. Count fewer families at a time."
        raise InputError(message, code="too_large", file=file.name)
    if is_json(text):
        return _with_origin(read_result(text, file), file, "The counts of an earlier result")
    details = Details(detail_lines(text))
    _refuse_unreadable(version_of(text), details, file.name)
    check_family_limit(details.family_count, limits, file.name)
    table = read_table(text, file.name, limits)
    stored = details.read()
    if stored and _agree(table, stored):
        return _with_origin(stored, file, "Counts made by dinucfit")
    if table.trio is not None:
        raise InputError(
            "The counts of three species need the comment lines that dinucfit wrote after the "
            "table, and these are missing or no longer match it. Give the file as it was written, "
            "or the alignment.",
            code="bad_counts",
            file=file.name,
        )
    notices = [_edited_notice(file.name)] if details.has_end else []
    return _with_origin(_bare(table, notices, file.name), file, "A table of counts")


def _refuse_unreadable(version: int | None, details: Details, file: str) -> None:
    if version is None:
        return
    if version > VERSION:
        message = (
            f"A newer dinucfit wrote this counts file (version {version}). Upgrade to read it."
        )
        raise InputError(message, code="bad_counts", file=file)
    if not details.has_end:
        raise InputError(
            "This counts file is cut off: its last line, '#: end', is missing. Get the whole file. "
            "If you removed the closing comments on purpose, remove the first line too.",
            code="truncated",
            file=file,
        )


def _agree(table: Table, stored: Stored) -> bool:
    if stored.counts.trio:
        totals = cell_totals(stored.counts.trio.blocks, TRIO_CELLS)
        return table.trio is not None and np.array_equal(table.trio, totals)
    shown = shown_tables(stored.counts, stored.options)
    if table.trio is not None or table.families.keys() - shown.keys():
        return False
    for name, sites in shown.items():
        visible = table.families.get(name, np.zeros_like(sites))
        if not visible[:FIVEMERS].any():
            visible, sites = visible[FIVEMERS:], triplet_table(sites)
        if not np.array_equal(visible, sites):
            return False
    return True


def _edited_notice(file: str) -> Notice:
    message = (
        f"{file} was changed after dinucfit wrote it. Its table was analyzed as it stands, without "
        "what the comment lines held: 5-mers, positions, the options and the earlier warnings."
    )
    return Notice(code="counts_edited", message=message)


def _bare(table: Table, notices: list[Notice], file: str) -> Stored:
    if not table.families:
        message = "The table has a header but no rows. Give a row for each context."
        raise InputError(message, code="bad_counts", file=file)
    total = chosen_table(table.families, None)
    named = {name: sites for name, sites in table.families.items() if name != NO_FAMILY}
    read = Input(
        sites=total.sum(),
        files=[],
        kind="counts",
        columns=total.sum(),
        dropped=Dropped(),
        families=rank_families(describe_family(name, sites) for name, sites in named.items()),
    )
    return Stored(
        Counts(read, total, Groups.of_tables(named), warnings=notices + table.notices),
        is_chosen=False,
    )


def _with_origin(stored: Stored, file: InputFile, reading: str) -> Stored:
    """The file takes the place of those that were counted, and its reading tells of them."""
    read = stored.counts.input
    if read.files:
        reading += f" from {listed([each.name for each in read.files], 3)}"
    used = stored.options.model_dump(include=set(SITE_OPTIONS), exclude_defaults=True)
    if used:
        reading += " with " + ", ".join(f"{name}={value}" for name, value in used.items())
    earlier = dict.fromkeys(each.reading for each in read.files if each.reading)
    reading = " ".join([f"{reading}.", *earlier])[:_LONGEST_READING]
    files = [file.model_copy(update={"reading": reading})]
    counts = replace(stored.counts, input=read.model_copy(update={"files": files}))
    return replace(stored, counts=counts)
