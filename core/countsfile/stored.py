"""What one file stores: the counts that dinucfit wrote, a bare table, or an earlier result."""

import base64
import io
import json
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel, Field, RootModel, TypeAdapter

from dinucfit.core.arrays import Ints
from dinucfit.core.bases import words
from dinucfit.core.copies import Copies
from dinucfit.core.counts import (
    CELLS,
    FIVEMERS,
    MISSING,
    MOST_TRIPLETS,
    PLACE_BITS,
    ROWS,
    Counts,
    Group,
    Grouped,
    Groups,
    TreeCounts,
    TrioCounts,
    triplet_table,
)
from dinucfit.core.countsfile.table import (
    MAX_SITES,
    NO_FAMILY,
    PADDING,
    TRIO_CELLS,
    Table,
    bad_counts,
    check_family_limit,
    has_header,
    read_table,
    text_lines,
)
from dinucfit.core.countsfile.writing import (
    DETAIL,
    GROUPINGS,
    SIGNATURE,
    SITE_OPTIONS,
    VERSION,
    checksum,
    shown_families,
)
from dinucfit.core.errors import InputError, OptionError
from dinucfit.core.families import describe_family, rank_families
from dinucfit.core.grouped import MOST_BLOCKS, MOST_GROUPS, PAIR_CELLS, grouped_by_family
from dinucfit.core.naming import listed
from dinucfit.core.options import Options
from dinucfit.core.result.base import Notice, Section
from dinucfit.core.result.input import Dropped, Family, Input, InputFile
from dinucfit.core.sources import NO_LIMITS, ReadLimits
from dinucfit.core.trees import FEWEST_SPECIES, MOST_SPECIES, parse_newick

# Parsed JSON takes up to 30 times the memory of its text.
_MAX_RESULT_BYTES = 16 * 2**20
# Above what counting makes, and low enough to keep the work on a forged file small.
_MAX_POSITIONS, _MAX_GROUPS, _MAX_WARNINGS = 2**17, 2**13, 1000
_MAX_LINES, _MAX_JSON, _MAX_NUMBERS = 2_000_000, 4_000_000, 60_000_000
_HEAD_BYTES, _MAX_READING = 65_536, 1000

_JSON_OBJECT = TypeAdapter(dict[str, Any])

Model = TypeVar("Model", bound=BaseModel)
# The detail lines of a file by kind, each without its kind.
Details = defaultdict[str, list[str]]


class Stored(NamedTuple):
    counts: Counts
    # Those that it was counted with.
    options: Options
    # The formats of the files that were counted, where they are known.
    formats: frozenset[str] = frozenset()
    # Nobody has chosen among a bare table's families yet, and `counts.table` is their sum.
    is_bare: bool = False


def looks_like_counts(head: bytes) -> bool:
    return written_by_dinucfit(head) or _is_json(head) or has_header(head[:_HEAD_BYTES])


def written_by_dinucfit(head: bytes) -> bool:
    return _version(head) is not None


def _version(text: bytes) -> int | None:
    head, signature = text[:_HEAD_BYTES], SIGNATURE.encode()
    match = signature in head and re.search(rb'(?m)^[ \t,;|"]{0,99}%b(\d{1,6})' % signature, head)
    return int(match[1]) if match else None


def _is_json(head: bytes) -> bool:
    return bool(re.match(rb'\s*\{\s*"', head))


def most_bytes(limits: ReadLimits) -> int:
    """Of all the counts files of an analysis, which are read into memory."""
    return 2**32 if limits == NO_LIMITS else 2**28


def load(file: InputFile, text: bytes, limits: ReadLimits, *, robust: bool) -> Stored:
    """The details count only while they and the table confirm each other.

    Otherwise the table is used alone, which the `robust` method cannot do.
    """
    name = file.name
    if _is_json(text):
        return _from_file(_read_result(text, name), file, "The counts of an earlier result")
    version = _version(text)
    if version and version > VERSION:
        message = f"A newer dinucfit wrote this counts file (version {version})."
        raise bad_counts(f"{message} Upgrade to read it.", name)
    details: Details = defaultdict(list)
    for _, line in islice(_detail_lines(text), _MAX_LINES):
        kind, _, rest = line.partition(" ")
        details[kind].append(rest)
    stated_sums = {each for each in details.pop("end", []) if re.fullmatch("[0-9a-f]{8}", each)}
    if version is not None and not stated_sums:
        raise InputError(
            "This counts file is cut off: its last line, '#: end', is missing. Get the whole file. "
            "If you removed the closing comments on purpose, remove the first line too.",
            code="truncated",
            file=name,
        )
    check_family_limit(len(details["family"]), limits, name)
    own_sum = checksum(f"{kind} {rest}" for kind, lines in details.items() for rest in lines)
    if details["tree"]:
        if stated_sums == {own_sum} and (stored := _read_details(details)):
            return _from_file(stored, file, "Counts made by dinucfit")
        message = "The counts of a tree were changed. Give the file as dinucfit wrote it."
        raise bad_counts(message, name)
    table = read_table(text, name, limits)
    if not robust:
        details["copies"], details["block"] = [], details["block"] if details["trio"] else []
    stored = _read_details(details) if stated_sums == {own_sum} else None
    if stored and _agree(table, stored):
        return _from_file(stored, file, "Counts made by dinucfit")
    if robust and stated_sums and table.trio is None:
        where, cause = (None, "The table was changed") if stored else _find_damage(text)
        raise bad_counts(
            f"{cause}, so the file cannot serve the robust method. Give it as dinucfit wrote it, "
            "or count the alignments again with method=robust.",
            name,
            where,
        )
    if table.trio is not None:
        raise bad_counts(
            "The counts of three species need the comment lines that dinucfit wrote after the "
            "table, and these are missing or no longer match it. Give the file as it was written, "
            "or the alignment.",
            name,
        )
    if stated_sums:
        message = (
            f"{name} was changed after dinucfit wrote it. Its table was analyzed as it stands, "
            "without what the comment lines held: 5-mers, positions, the options and the earlier "
            "warnings."
        )
        table.notices.insert(0, Notice(code="counts_edited", message=message))
    return _from_file(_read_bare(table, name), file, "A table of counts")


def _from_file(stored: Stored, file: InputFile, reading: str) -> Stored:
    """The file takes the place of those that were counted, and its reading tells of them."""
    read = stored.counts.input
    if read.files:
        reading += f" from {listed([each.name for each in read.files], 3)}"
    if used := stored.options.model_dump(include=set(SITE_OPTIONS), exclude_defaults=True):
        reading += " with " + ", ".join(f"{name}={value}" for name, value in used.items())
    earlier = dict.fromkeys(each.reading for each in read.files if each.reading)
    file = file.model_copy(update={"reading": " ".join([f"{reading}.", *earlier])[:_MAX_READING]})
    counts = replace(stored.counts, input=read.model_copy(update={"files": [file]}))
    return stored._replace(counts=counts, formats=frozenset(each.format for each in read.files))


def _read_bare(table: Table, file: str) -> Stored:
    if not table.families:
        raise bad_counts("The table has a header but no rows. Give a row for each context.", file)
    total = sum(table.families.values(), np.zeros((ROWS, 4), np.int64))
    named = {name: sites for name, sites in table.families.items() if name != NO_FAMILY}
    read = _bare_input(total)
    read.families = rank_families(describe_family(name, sites) for name, sites in named.items())
    counts = Counts(read, total, Groups.of_tables(named), warnings=table.notices)
    return Stored(counts, Options(), is_bare=True)


def _bare_input(table: Ints) -> Input:
    sites = int(table.sum())
    return Input(sites=sites, files=[], kind="counts", columns=sites, dropped=Dropped())


# The details


class _Roles(Section):
    daughter: str
    sister: str
    outgroup: str


class _Group(Section):
    name: str
    sequence: str | None = None
    start: int | None = Field(None, ge=0, lt=2**38)
    end: int | None = Field(None, ge=0, lt=2**38)
    shift: int = Field(ge=0, le=PLACE_BITS)
    covariate: float | None = None
    places: list[Annotated[int, Field(ge=0, lt=1 << PLACE_BITS)]] = Field(
        min_length=1, max_length=MOST_BLOCKS
    )


class _Tree(Section):
    species: tuple[str, ...] = Field(min_length=FEWEST_SPECIES, max_length=MOST_SPECIES)
    newick: str | None


_ChangePairs = RootModel[dict[str, Annotated[int, Field(ge=0, lt=2**100)]]]


def _detail_lines(text: bytes) -> Iterator[tuple[int, str]]:
    """The details as they were written, without their mark, and their line numbers."""
    for number, line in enumerate(text_lines(text), 1):
        content = line.lstrip(PADDING)
        if content.startswith(DETAIL):
            detail = content[len(DETAIL) :].rstrip(PADDING)
            is_quoted = line[: len(line) - len(content)].endswith('"')
            yield number, detail.replace('""', '"') if is_quoted else detail


def _find_damage(text: bytes) -> tuple[int | None, str]:
    """The line at which damage to the details shows, and its description."""
    end, lines = None, {}
    for number, detail in islice(_detail_lines(text), _MAX_LINES):
        kind, _, rest = detail.partition(" ")
        if kind == "end":
            end = number
        elif kind == "copies":
            match = re.fullmatch(r"([0-9]{1,9}) (\S+) (\S+)", rest)
            if not match or match[2] != checksum([match[3]]) or int(match[1]) in lines:
                return number, "This line of the copies is damaged or comes twice"
            lines[int(match[1])] = number
    for expected, found in enumerate(sorted(lines)):
        if found != expected:
            return lines[found], f"The line 'copies {expected}', ahead of this one, is missing"
    return end, "One of the comment lines that end here was changed or removed"


def _read_details(details: Details) -> Stored | None:
    """None if they make no sense."""
    try:
        (options,) = _models(details["options"], Options)
        (read,) = _models(details["input"], Input)
        read.files = _models(details["file"], InputFile)
        read.families = _models(details["family"], Family)
        names = tuple(family.name for family in read.families)
        by_family = replace(_unpack(details["family_sites"], len(names)), names=names)
        sites = details["sites"]
        table = _unpack(sites, 1).table() if sites else by_family.table(read.family)
        groupings: dict[str, Any] = {
            field: _unpack(details[kind], _MAX_POSITIONS if kind == "position" else _MAX_GROUPS)
            for kind, field in GROUPINGS.items()
            if details[kind] and not (details["trio"] or details["tree"])
        }
        pairs = _models(details["change_pairs"], _ChangePairs)
        counts = Counts(
            read,
            table,
            by_family,
            warnings=_models(details["warning"], Notice),
            change_pairs={name: n for each in pairs for name, n in each.root.items()},
            copies=_copies(details["copies"]) if details["copies"] else None,
            **groupings,
        )
        if details["tree"]:
            counts = replace(counts, tree=_tree(details, options))
        if details["trio"]:
            (roles,) = _models(details["trio"], _Roles)
            blocks = _unpack(details["block"], _MAX_GROUPS, TRIO_CELLS)
            counts = replace(counts, trio=TrioCounts(**roles.model_dump(), blocks=blocks))
            # Release 1.0.0 left the roles out of the options when it wrote such counts again.
            options = Options(**options.model_dump() | roles.model_dump(exclude={"sister"}))
        if options.by:
            counts = replace(counts, grouped=_grouped(details, "group", counts, options))
        if details["family_group"]:
            of_all = replace(counts, table=by_family.table(), copies=None)
            blocks_of_all = _grouped(details, "family_group", of_all, grouped_by_family(options))
            counts = replace(counts, family_blocks=blocks_of_all)
    except (ValueError, OptionError, zlib.error):
        return None
    return Stored(counts, options) if _adds_up(counts) else None


def _models(lines: list[str], model: type[Model]) -> list[Model]:
    if any(len(line) > _MAX_JSON for line in lines):
        raise ValueError("a line is too long")
    numbered = sorted((line.partition(" ") for line in lines), key=lambda each: int(each[0]))
    values = (_JSON_OBJECT.validate_json(text) for _, _, text in numbered)
    return [
        model.model_validate(each | _JSON_OBJECT.validate_python(each.pop("exact", {})))
        for each in values
    ]


def _copies(lines: list[str]) -> Copies:
    return Copies.from_bytes(_decoded(lines))


def _decoded(lines: list[str]) -> bytes:
    """Empties `lines`, which take much memory."""
    lines.sort(key=lambda line: int(line.partition(" ")[0]), reverse=True)
    data = io.BytesIO()
    while lines:
        data.write(base64.b64decode(lines.pop().rpartition(" ")[2], validate=True))
    return data.getvalue()


def _grouped(details: Details, kind: str, counts: Counts, options: Options) -> Grouped:
    entries = _models(details[kind][: MOST_GROUPS + 1], _Group)
    places = [(k << PLACE_BITS) + place for k, each in enumerate(entries) for place in each.places]
    keys = np.array(places, np.int64)
    cells = TRIO_CELLS if counts.trio else PAIR_CELLS
    cells = len(counts.tree.triplets) if counts.tree else cells
    blocks = _unpack(details[f"{kind}_block"], len(keys), cells)
    if species := counts.trio or counts.tree:
        totals = blocks.total(cells), species.blocks.total(cells)
    else:
        totals = blocks.total(cells).reshape(-1, 64, 4).sum(axis=0), triplet_table(counts.table)
    data = _decoded(details[f"{kind}_runs"]) if counts.copies else b""
    runs = np.frombuffer(zlib.decompressobj().decompress(data, 2**30), "<i8").reshape(2, -1)
    is_placed = options.by in ("window", "sequence")
    if not (
        0 < len(entries) <= MOST_GROUPS
        and np.array_equal(*totals)
        and len(np.unique(blocks.group)) == len(keys)
        and all((np.diff(each) > 0).all() for each in (keys, runs[0]))
        and ((runs[1] >= 0) & (runs[1] < len(keys))).all()
        and bool(runs.size) == bool(counts.copies)
        and all(
            (each is None) != is_placed for g in entries for each in (g.sequence, g.start, g.end)
        )
    ):
        raise ValueError("the groups contradict the counts")
    return Grouped(
        [Group(**each.model_dump(exclude={"places"})) for each in entries],
        replace(blocks, group=keys[blocks.group]),
        np.array([runs[0], keys[runs[1]]]),
        len(counts.copies or ()),
    )


def _tree(details: Details, options: Options) -> TreeCounts:
    (own,) = _models(details["tree"], _Tree)
    data = zlib.decompressobj().decompress(_decoded(details["windows"]), MOST_TRIPLETS)
    triplets = np.frombuffer(data, np.uint8).reshape(-1, len(own.species))
    blocks = _unpack(details["block"], _MAX_GROUPS, len(triplets))
    tips = parse_newick(own.newick).tips if own.newick else set(own.species)
    rows = np.ascontiguousarray(triplets).view(f"V{len(own.species)}")
    if not (
        options.tree
        and (own.newick or options.outgroup)
        and sorted(tips) == sorted(own.species)
        and {options.daughter, options.outgroup} <= {None, *tips}
        and (triplets <= MISSING).all()
        and (triplets < MISSING).any(axis=0).all()
        and len(np.unique(rows)) == len(np.unique(blocks.cell)) == len(triplets)
    ):
        raise ValueError("the windows contradict the tree")
    return TreeCounts(
        own.species, triplets, blocks, own.newick and parse_newick(own.newick).pruned(tips).newick()
    )


def _unpack(lines: Sequence[str], groups: int, cells: int = CELLS) -> Groups:
    """The lines of packed numbers, in any order. All must be within `groups` and `cells`."""
    if sum(line.count(" ") for line in lines) > _MAX_NUMBERS:
        raise ValueError("too many numbers")
    runs = []
    for line in lines:
        if not re.fullmatch(r"[0-9]{1,9} [0-9]{1,9}(?: -[0-9]{1,9}| [0-9]{1,15}){1,2000}+", line):
            raise ValueError("not a line of numbers")
        numbers = np.fromstring(line, np.int64, sep=" ")
        group, first, body = numbers[0], numbers[1], numbers[2:]
        cell = first - 1 + np.cumsum(np.where(body < 0, -body, 1))
        if group >= groups or cell[-1] >= cells or body.max() <= 0:
            raise ValueError("a group or a cell is out of range")
        runs.append(np.stack([group * cells + cell, body])[:, body > 0])
    if not runs:
        return Groups()
    keys, count = np.concatenate(sorted(runs, key=lambda run: run[0, 0]), axis=1)
    if (keys[1:] <= keys[:-1]).any() or count.sum(dtype=float) > MAX_SITES:
        raise ValueError("a cell comes twice, or the counts are too large")
    return Groups(keys // cells, keys % cells, count.copy())


def _adds_up(counts: Counts) -> bool:
    read, names = counts.input, counts.by_family.names
    species = counts.trio or counts.tree
    sites = species.blocks.count if species else counts.table
    groupings = filter(None, (getattr(counts, field) for field in GROUPINGS.values()))
    return (
        _accounts_for(read, int(sites.sum()))
        and len(set(names) - {NO_FAMILY}) == len(names)
        and read.family in (None, *names)
        and len(counts.warnings) <= _MAX_WARNINGS
        and all(0 <= (family.copies or 0) < 2**62 for family in read.families)
        and all(each.sites == counts.by_family.table(each.name).sum() for each in read.families)
        and all(np.array_equal(groups.table(), counts.table) for groups in groupings)
    )


def _accounts_for(read: Input, sites: int) -> bool:
    dropped = read.dropped.model_dump().values()
    is_sane = min(dropped) >= 0 and max(read.columns, abs(read.records or 0)) < 2**62
    return is_sane and read.sites == sites and sites + sum(dropped) == read.columns


def _agree(table: Table, stored: Stored) -> bool:
    counts = stored.counts
    if counts.trio and table.trio is not None:
        return np.array_equal(table.trio, counts.trio.blocks.total(TRIO_CELLS))
    shown = shown_families(counts, stored.options) or [NO_FAMILY]
    if counts.trio or table.trio is not None or table.families.keys() - shown:
        return False
    for name in shown:
        sites = counts.by_family.table(name) if name else counts.table
        visible = table.families.get(name, np.zeros_like(sites))
        if not visible[:FIVEMERS].any():
            visible, sites = visible[FIVEMERS:], triplet_table(sites)
        if not np.array_equal(visible, sites):
            return False
    return True


# An earlier result


def _read_result(text: bytes, file: str) -> Stored:
    result = _parse_result(text, file)
    table = _result_table(result["counts"], file)
    read, options, sites = _bare_input(table), Options(), int(table.sum())
    # The counts alone will do, so an account or options that do not fit them are passed over.
    with suppress(ValueError, RecursionError):
        account = Input.model_validate_json(json.dumps(result.get("input")))
        read = account if _accounts_for(account, sites) else read
    # Only the analyzed family has counts.
    analyzed = [family for family in read.families if family.name == read.family][:1]
    read.families = [family.model_copy(update={"sites": sites}) for family in analyzed]
    read.family = read.family if analyzed else None
    if isinstance(stated := result.get("options"), dict):
        # It has no counts by group, and regions that only made groups left nothing out.
        kept = {*SITE_OPTIONS, "family" if analyzed else "pool"} - {"by", "window", "covariate"}
        kept -= {"regions"} if stated.get("by") in ("inside", "region") else set()
        with suppress(ValueError, OptionError):
            options = Options(**{name: stated[name] for name in kept if name in stated})
    by_family = Groups.of_tables({family.name: table for family in analyzed})
    return Stored(Counts(read, table, by_family), options)


def _parse_result(text: bytes, file: str) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        members: dict[str, Any] = {}
        for key, value in pairs:
            if key in members:
                raise bad_counts(f"The key {ascii(key)[:40]} comes twice. Keep one.", file)
            members[key] = value
        return members

    if len(text) > _MAX_RESULT_BYTES:
        raise bad_counts("This JSON is too large for a result. Give the counts file instead.", file)
    try:
        result: dict[str, Any] = json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        message = "This JSON is cut off or damaged. Download the result again."
        raise bad_counts(message, file, getattr(error, "lineno", None)) from None
    if not isinstance(result.get("counts"), dict):
        raise bad_counts(
            "This JSON has no 'counts', so it is not a result. If it is a job's status, download "
            "the job's result instead.",
            file,
        )
    if result.get("schema_version", 1) not in (1, "1"):
        raise bad_counts("A newer dinucfit wrote this result. Upgrade to read it.", file)
    if result.get("trio") or result.get("tree"):
        raise bad_counts(
            "This result was made with an outgroup or a tree, so its counts are expected and not "
            "observed. "
            "Give its counts file or the alignment instead.",
            file,
        )
    if result.get("robust"):
        raise bad_counts(
            "This result was made with the robust method, so its counts lack the masked positions "
            "and the copies. Give its counts file or the alignment instead.",
            file,
        )
    return result


def _result_table(counts: dict[str, Any], file: str) -> Ints:
    def is_count(value: Any) -> bool:
        return type(value) in (int, float) and 0 <= value <= MAX_SITES and value == int(value)

    if odd := sorted(set(counts) ^ set(words(3))):
        found = f"{ascii(odd[0])[:40]} is {'not one' if odd[0] in counts else 'missing'}"
        raise bad_counts(f"'counts' must have the 64 triplets, and {found}.", file)
    table = np.zeros((ROWS, 4), np.int64)
    for row, triplet in enumerate(words(3), FIVEMERS):
        values = counts[triplet]
        if not isinstance(values, list) or len(values) != 4 or not all(map(is_count, values)):
            message = f"The counts of {triplet} must be four whole numbers, 0 or more."
            raise bad_counts(message, file)
        table[row] = values
    if table.sum() > MAX_SITES:
        raise bad_counts("The counts hold more sites than any genome has.", file)
    return table
