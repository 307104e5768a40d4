"""Writes a counts file: the signature, the visible table, and the details.

The details are comment lines, `#: KIND NUMBER VALUE`, which hold all else that was counted. The
value is JSON, packed numbers or Base64, and the last line has the sum of the others' CRC-32. So the
lines may be sorted, but a change to one shows.

A file is of version 1, which release 1.0.0 reads whole, unless it was counted with an option that
the release lacks. Then it is of version 2, or of version 3 if it has groups. A format or a reason
to drop a column that is new since then is written as the nearest old one, and the true value stands
under the key `exact`, which the release passes over.
"""

import base64
import json
import re
import zlib
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from pydantic import BaseModel

from dinucfit.core.arrays import Ints
from dinucfit.core.bases import BASES, words
from dinucfit.core.counts import PLACE_BITS, Counts, Grouped, Groups, TrioCounts, triplet_table
from dinucfit.core.countsfile.table import NO_FAMILY, ROLES, TRIO_CELLS, contexts
from dinucfit.core.naming import listed
from dinucfit.core.options import USES, Options, options_of_stage
from dinucfit.core.result.input import Input, InputFile

VERSION = 3
SIGNATURE = "# dinucfit counts file version "
DETAIL = "#: "
# The counts themselves show the format that they were read from, and the method that they serve.
_SHOWN_BY_COUNTS = {"format", "method"}
# The options that decide which sites are counted at all.
SITE_OPTIONS = tuple(name for name in options_of_stage("counting") if name not in _SHOWN_BY_COUNTS)
STORED_OPTIONS = set(options_of_stage("counting", "both")) - _SHOWN_BY_COUNTS
_LATER_OPTIONS = [name for name in STORED_OPTIONS if not USES[name].in_first_release]
# The kinds of detail that divide the analyzed sites into groups, and their fields in `Counts`.
GROUPINGS = {"position": "profile", "unit": "units", "block": "blocks"}

_VERSION_1_FORMATS = (
    "repeatmasker", "crossmatch", "fasta", "axt", "maf", "stockholm", "clustal", "phylip", "nexus",
    "counts",
)  # fmt: skip
_VERSION_1_REASONS = (
    "simple_repeat", "other_family", "filter", "gap", "ambiguous", "edge",
    "next_to_gap_or_ambiguous", "short_context",
)  # fmt: skip
# A spreadsheet cell holds 32,767 characters.
_COUNTS_PER_LINE, _BYTES_PER_LINE = 1000, 18_000
# What a spreadsheet would run, split or drop in a name.
_UNSAFE = re.compile(r"""^[+\-]|[%#`"',;|=@\s\x00-\x1f\x7f-\x9f\ufeff]""")
# Where a spreadsheet that splits at commas would find a formula in JSON.
_BEFORE_FORMULA = re.compile(r'[,;](?=[ \\"]{0,9}[=+@-])')


def write_counts(counts: Counts, options: Options) -> str:
    """`options` are those that `counts` were read with."""
    options = counts.options or options
    details = [DETAIL + line for line in _details(counts, options)]
    is_later = (
        any(getattr(options, name) for name in _LATER_OPTIONS) or len(options.position_ranges) > 1
    )
    has_groups = counts.grouped or counts.family_blocks
    lines = [
        f"{SIGNATURE}{VERSION if has_groups else 2 if is_later else 1}",
        *_visible_rows(counts, options),
        "# dinucfit reads the lines below. They hold the 5-mers and an account of the input.",
        *details,
        f"{DETAIL}end {checksum(line.removeprefix(DETAIL) for line in details)}\n",
    ]
    return "\n".join(lines)


def unkept_options(options: Options) -> str:
    """In words, the options that are set although only the fit uses them."""
    names = [name for name in options_of_stage("fitting") if name in options.changed]
    return listed(names) if names else ""


def checksum(details: Iterable[str]) -> str:
    return f"{sum(zlib.crc32(line.encode()) for line in details) % 2**32:08x}"


def shown_families(counts: Counts, options: Options) -> list[str]:
    """The families in the visible table. With none, it shows the analyzed sites."""
    family = counts.input.family
    if not np.array_equal(counts.table, counts.by_family.table(family)):
        return []
    if family and options.family and not options.all_families:
        return [family]
    return [each.name for each in counts.input.families]


def _visible_rows(counts: Counts, options: Options) -> Iterable[str]:
    if counts.tree:
        return ["# The windows of a tree are too many for a table."]
    return _trio_rows(counts.trio) if counts.trio else _pair_rows(counts, options)


def _pair_rows(counts: Counts, options: Options) -> Iterator[str]:
    families = shown_families(counts, options)
    yield "\t".join(["family"] * bool(families) + ["context", *BASES])
    labels = words(3) if options.context == 3 else contexts()
    # Most of the 5-mers do not occur in a family.
    keeps_empty_rows = options.context == 3 or len(families) <= 1
    for name in families or [NO_FAMILY]:
        start = _UNSAFE.sub(_percent_encoded, name) + "\t" if name else ""
        table = counts.by_family.table(name) if name else counts.table
        shown = triplet_table(table) if options.context == 3 else table
        rows = np.flatnonzero(shown.any(axis=1) | keeps_empty_rows)
        for row, (a, c, g, t) in zip(rows.tolist(), shown[rows].tolist(), strict=True):
            yield f"{start}{labels[row]}\t{a}\t{c}\t{g}\t{t}"


def _percent_encoded(match: re.Match[str]) -> str:
    return "".join(f"%{byte:02X}" for byte in match[0].encode())


def _trio_rows(trio: TrioCounts) -> Iterator[str]:
    yield "\t".join([*ROLES, "count"])
    totals, triplets = trio.blocks.total(TRIO_CELLS), words(3)
    cells = np.flatnonzero(totals)
    for cell, count in zip(cells.tolist(), totals[cells].tolist(), strict=True):
        yield f"{triplets[cell >> 12]}\t{triplets[cell >> 6 & 63]}\t{triplets[cell & 63]}\t{count}"


def _details(counts: Counts, options: Options) -> Iterator[str]:
    read, trio = counts.input, counts.trio
    yield from _json("options", options.model_dump(include=STORED_OPTIONS, exclude_defaults=True))
    yield from _json("input", _account(read))
    yield from _json("file", *map(_file, read.files))
    yield from _json("warning", *counts.warnings)
    yield from _json("family", *read.families)
    if trio:
        yield from _json("trio", {role: getattr(trio, role) for role in ROLES})
    for number, family in enumerate(read.families):
        yield from _packed_table(f"family_sites {number}", counts.by_family.table(family.name))
    if not np.array_equal(counts.table, counts.by_family.table(read.family)):
        yield from _packed_table("sites 0", counts.table)
    for kind, field in GROUPINGS.items():
        yield from _packed_groups(kind, getattr(counts, field) or Groups())
    if trio:
        yield from _packed_groups("block", trio.blocks)
    if tree := counts.tree:
        yield from _json("tree", {"species": tree.species, "newick": tree.newick})
        yield from _base64("windows", zlib.compress(tree.triplets.tobytes(), 1))
        yield from _packed_groups("block", tree.blocks)
    # A number to a line, as a spreadsheet's cell would not hold those of thousands of families.
    yield from _json("change_pairs", *({name: n} for name, n in counts.change_pairs.items()))
    yield from _base64("copies", counts.copies.to_bytes() if counts.copies else b"")
    if counts.grouped:
        yield from _group_details("group", counts.grouped)
    if counts.family_blocks:
        yield from _group_details("family_group", counts.family_blocks)


def _base64(kind: str, data: bytes) -> Iterator[str]:
    for number, start in enumerate(range(0, len(data), _BYTES_PER_LINE)):
        text = base64.b64encode(data[start : start + _BYTES_PER_LINE]).decode()
        yield f"{kind} {number} {checksum([text])} {text}"


def _group_details(kind: str, grouped: Grouped) -> Iterator[str]:
    keys, blocks = grouped.numbered_blocks()
    places = np.split(keys % (1 << PLACE_BITS), np.flatnonzero(np.diff(keys >> PLACE_BITS)) + 1)
    entries = (
        {name: value for name, value in group._asdict().items() if value is not None}
        | {"places": own.tolist()}
        for group, own in zip(grouped.groups, places, strict=True)
    )
    yield from _json(kind, *entries)
    yield from _packed_groups(f"{kind}_block", blocks)
    if grouped.copies:
        runs = np.array([grouped.runs[0], np.searchsorted(keys, grouped.runs[1])], "<i8")
        yield from _base64(f"{kind}_runs", zlib.compress(runs.tobytes(), 1))


def _account(read: Input) -> dict[str, Any]:
    account = read.model_copy(update={"files": [], "families": []}).model_dump(
        exclude_defaults=True
    )
    known = {why: n for why, n in account["dropped"].items() if why in _VERSION_1_REASONS}
    if later := sum(account["dropped"].values()) - sum(known.values()):
        known["filter"] = read.dropped.filter + later
        return account | {"dropped": known, "exact": {"dropped": account["dropped"]}}
    return account


def _file(file: InputFile) -> dict[str, Any]:
    plain = file.model_dump(exclude_defaults=True)
    if file.format in _VERSION_1_FORMATS:
        return plain
    return plain | {"format": "counts", "exact": {"format": file.format}}


def _json(kind: str, *values: BaseModel | dict[str, Any]) -> Iterator[str]:
    for number, value in enumerate(values):
        plain = value if isinstance(value, dict) else value.model_dump(exclude_defaults=True)
        text = json.dumps(plain, separators=(",", ":"))
        text = _BEFORE_FORMULA.sub(lambda mark: f"\\u{ord(mark[0]):04x}", text)
        yield f"{kind} {number} {text}"


def _packed_table(label: str, table: Ints) -> Iterator[str]:
    cells = np.flatnonzero(table)
    return _packed(label, cells, table.ravel()[cells])


def _packed_groups(kind: str, groups: Groups) -> Iterator[str]:
    groups = groups.select(groups.count > 0)
    starts = np.flatnonzero(np.diff(groups.group, prepend=-1)).tolist()
    for start, end in pairwise([*starts, len(groups.group)]):
        label = f"{kind} {groups.group[start]}"
        yield from _packed(label, groups.cell[start:end], groups.count[start:end])


def _packed(label: str, cell: Ints, count: Ints) -> Iterator[str]:
    """Lines of a first cell and the counts from there on, where -n skips n empty cells."""
    for start in range(0, len(cell), _COUNTS_PER_LINE):
        cells = cell[start : start + _COUNTS_PER_LINE]
        pairs = np.zeros((len(cells), 2), np.int64)
        pairs[1:, 0] = cells[:-1] + 1 - cells[1:]
        pairs[:, 1] = count[start : start + _COUNTS_PER_LINE]
        yield f"{label} {cells[0]} " + " ".join(map(str, pairs[pairs != 0].tolist()))
