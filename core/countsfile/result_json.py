"""The counts inside an earlier result."""

import json
import re
from typing import Any

import numpy as np
from pydantic import ValidationError

from dinucfit.core.arrays import Ints
from dinucfit.core.bases import words
from dinucfit.core.counts import FIVEMERS, ROWS, Counts, Groups
from dinucfit.core.countsfile.details import accounts_for
from dinucfit.core.countsfile.numbers import MAX_SITES
from dinucfit.core.countsfile.stored import SITE_OPTIONS, Stored
from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.options import Options
from dinucfit.core.result.input import Dropped, Input, InputFile

# Parsed JSON takes up to 30 times the memory of its text.
_MAX_BYTES = 16 * 2**20
_START = re.compile(rb'\s*\{\s*"')


def is_json(head: bytes) -> bool:
    return bool(_START.match(head))


def read_result(text: bytes, file: InputFile) -> Stored:
    document = _parse(text, file.name)
    if not isinstance(document.get("counts"), dict):
        raise _error(
            "This JSON has no 'counts', so it is not a result. If it is a job's status, download "
            "the job's result instead.",
            file.name,
        )
    if document.get("schema_version", 1) not in (1, "1"):
        raise _error("A newer dinucfit wrote this result. Upgrade to read it.", file.name)
    if document.get("trio"):
        raise _error(
            "This result was made with an outgroup, so its counts are expected and not observed. "
            "Give its counts file or the alignment instead.",
            file.name,
        )
    table = _table(document["counts"], file.name)
    read = _input(document.get("input"), int(table.sum()))
    tables = {family.name: table for family in read.families}
    return Stored(Counts(read, table, Groups.of_tables(tables)), _options(document.get("options")))


def _parse(text: bytes, file: str) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members: dict[str, Any] = {}
        for key, value in pairs:
            if key in members:
                raise _error(f"The key {ascii(key)[:40]} comes twice. Keep one.", file)
            members[key] = value
        return members

    if len(text) > _MAX_BYTES:
        raise _error("This JSON is too large for a result. Give the counts file instead.", file)
    try:
        document: dict[str, Any] = json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        message = "This JSON is cut off or damaged. Download the result again."
        raise _error(message, file, getattr(error, "lineno", None)) from None
    return document


def _table(counts: dict[str, Any], file: str) -> Ints:
    if odd := sorted(set(counts) ^ set(words(3))):
        found = f"{ascii(odd[0])[:40]} is {'not one' if odd[0] in counts else 'missing'}"
        raise _error(f"'counts' must have the 64 triplets, and {found}.", file)
    table = np.zeros((ROWS, 4), np.int64)
    for row, triplet in enumerate(words(3), FIVEMERS):
        values = counts[triplet]
        if not isinstance(values, list) or len(values) != 4 or not all(map(_is_count, values)):
            raise _error(f"The counts of {triplet} must be four whole numbers, 0 or more.", file)
        table[row] = values
    if table.sum() > MAX_SITES:
        raise _error("The counts hold more sites than any genome has.", file)
    return table


def _is_count(value: object) -> bool:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return False
    return 0 <= value <= MAX_SITES and value == int(value)


def _input(stated: object, sites: int) -> Input:
    """The result's account, if it fits the counts. Only the analyzed family has counts."""
    try:
        read = Input.model_validate_json(json.dumps(stated))
    except (ValidationError, RecursionError):
        read = None
    if not read or not accounts_for(read, sites):
        return Input(sites=sites, files=[], kind="counts", columns=sites, dropped=Dropped())
    analyzed = [family for family in read.families if family.name == read.family][:1]
    read.families = [family.model_copy(update={"sites": sites}) for family in analyzed]
    read.family = read.family if analyzed else None
    return read


def _options(stated: object) -> Options:
    values = stated if isinstance(stated, dict) else {}
    try:
        return Options(**{name: values[name] for name in SITE_OPTIONS if name in values})
    except (ValidationError, OptionError):
        return Options()


def _error(message: str, file: str, line: int | None = None) -> InputError:
    return InputError(message, code="bad_counts", file=file, line=line)
