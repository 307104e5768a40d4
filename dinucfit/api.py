"""The Python API. Its imports wait, so that the command line can limit numpy's threads."""

from __future__ import annotations

import json
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from io import BytesIO
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

from dinucfit.core.errors import InputError
from dinucfit.core.sources import File
from dinucfit.keywords import Keywords
from dinucfit.results import Result

if TYPE_CHECKING:
    from dinucfit.core import counts as core
    from dinucfit.core.options import Options


@dataclass(frozen=True)
class _Counted:
    """A counts file, and what an analysis of the alignments knows besides."""

    text: bytes
    sites: int
    options: dict[str, Any]
    files: list[dict[str, Any]]
    made: dict[str, bytes]

    @property
    def name(self) -> str:
        return f"the counts of {Path(self.files[0]['name']).name}"


class Counts:
    """What `count` returns. Add counts with `+` or `sum` to pool them, and give them to `fit`."""

    def __init__(self, *counted: _Counted) -> None:
        self._counted = counted

    def __add__(self, other: Counts) -> Counts:
        if not isinstance(other, Counts):
            return NotImplemented
        return Counts(*self._counted, *other._counted)

    def __radd__(self, other: int) -> Counts:
        return self if other == 0 else NotImplemented

    def __repr__(self) -> str:
        return f"<dinucfit.Counts: {' + '.join(f'{each.sites:,}' for each in self._counted)} sites>"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a counts file, which `count`, `fit`, the command line and the service all read."""
        first, *others = self._counted
        if others:
            shared = {
                name: first.options[name]
                for name in ("method", "resample", "context", "all_families")
                if all(each.options[name] == first.options[name] for each in others)
            }
            (first,) = count(self, **shared)._counted
        Path(path).write_bytes(first.text)


# Biopython's alignments and lists of its records are iterables too.
Input = File | Counts | Mapping[str, Any] | Iterable[Any]


def analyze(*files: Input, **options: Unpack[Keywords]) -> Result:
    """Fit the nested models to alignments or counts, and return the result JSON as a dict.

    Each input is a path, an open file, a Biopython alignment, a mapping of names to rows, or
    `Counts`; several, or a list of them, are pooled. The options are those of the web form, such as
    `family="AluSx"` or `bootstrap=0`. One that names a file, such as `regions`, takes a path.

    Raises `InputError` for bad data and `OptionError` for a bad option.
    """
    from dinucfit.core.pipeline import analyze_counts

    counts, parsed = _read(files, options)
    return Result._of(analyze_counts(counts, parsed), counts, parsed)


def count(*files: Input, **options: Unpack[Keywords]) -> Counts:
    """Read inputs as `analyze` does, once, to fit them many times.

    The options that choose the sites stay with the counts. For a robust fit, give
    `method="robust"` both here and to `fit`.
    """
    from dinucfit.core.countsfile import unkept_options, write_counts

    counts, parsed = _read(files, options)
    if unkept := unkept_options(parsed):
        warnings.warn(f"The counts do not keep {unkept}. Give that to dinucfit.fit.", stacklevel=2)
    text, read = write_counts(counts, parsed).encode(), counts.input
    made = {name: b"".join(chunks) for name, chunks in counts.made.items()}
    return Counts(_Counted(text, read.sites, dict(parsed), list(map(dict, read.files)), made))


def fit(counts: Counts | File, **options: Unpack[Keywords]) -> Result:
    """Fit counts, or a counts file. The rates are those of `analyze` on their alignments."""
    return analyze(counts, **options)


def simulate(
    *,
    rates: Mapping[str, float] | str | None = None,
    table: Literal[1, 2, 3] | None = None,
    result: Mapping[str, Any] | File | None = None,
    parameters: int | None = None,
    symmetric: bool | None = None,
    scale: float = 1,
    ancestor: File | None = None,
    length: int | None = None,
    gc: float | None = None,
    copies: int = 1,
    trio: bool = False,
    tree: str | None = None,
    branches: Sequence[float] | None = None,
    age_cv: float | None = None,
    bursts: Sequence[float] | None = None,
    subfamily: float | None = None,
    tail: int | None = None,
    truncated: float | None = None,
    seed: int | None = None,
) -> dict[str, str]:
    """Age sequences under known rates, and return the rows by name, as `analyze` takes them.

    The keywords are the flags of `dinucfit simulate`, and give the same sequences. `rates` may be
    a mapping such as `{"C>T": 0.05, "CG>CA": 0.4}`, `result` a result, and `ancestor` the letters.
    """
    flags = dict(locals())
    from dinucfit.commands.simulate import as_arguments, simulated

    if isinstance(rates, Mapping):
        flags["rates"] = ",".join(f"{process}={rate}" for process, rate in rates.items())
    if isinstance(result, Mapping):
        flags["result"] = _stream("result", json.dumps(result).encode())
    if isinstance(ancestor, str) and re.fullmatch(r"(?i)[ACGTURYSWKMBDHVN\s-]+", ancestor):
        flags["ancestor"] = _stream("ancestor", ancestor.encode())
    records = b"".join(simulated(as_arguments(flags), "fasta")).decode().split(">")[1:]
    return {name: "".join(lines) for name, *lines in map(str.split, records)}


def _read(inputs: Iterable[Any], options: Mapping[str, Any]) -> tuple[core.Counts, Options]:
    from dinucfit.core import counting
    from dinucfit.core.options import parse_options
    from dinucfit.core.result.input import InputFile
    from dinucfit.inputs import opened

    given = list(_flattened(inputs))
    counted = [each for each in given if isinstance(each, _Counted)]
    files = [_stream(x.name, x.text) if isinstance(x, _Counted) else x for x in given]
    paths = {name: os.fspath(v) for name, v in options.items() if isinstance(v, os.PathLike)}
    with opened(files, parse_options({**options, **paths})) as (sources, parsed):
        counts = counting.count(sources, parsed)
    if counted:
        # The result names the alignments, and offers those that dinucfit made.
        origins = [InputFile(**file) for each in counted for file in each.files]
        replaced = {each.name for each in counted}
        counts.input.files = origins + [f for f in counts.input.files if f.name not in replaced]
        names = {name for each in counted for name in each.made}
        made = {name: [each.made.get(name, b"") for each in counted] for name in names}
        counts = replace(counts, made=made)
    return counts, parsed


def _flattened(inputs: Iterable[Any]) -> Iterator[Any]:
    """Files and counts, with each alignment in memory as a FASTA file."""
    for are_records, run in groupby(inputs, lambda each: hasattr(each, "seq")):
        if are_records:
            yield _fasta((record.id, record) for record in run)
            continue
        for each in run:
            if isinstance(each, str | bytes | os.PathLike) or hasattr(each, "read"):
                yield each
            elif isinstance(each, Counts):
                yield from each._counted
            elif isinstance(each, Mapping):
                yield _fasta(each.items())
            elif hasattr(each, "coordinates"):  # Bio.Align.Alignment
                ids = (getattr(s, "id", f"row{k}") for k, s in enumerate(each.sequences, 1))
                yield _fasta((name, each[k]) for k, name in enumerate(ids))
            elif hasattr(each, "sequences"):
                # An aligner's equally good answers would count the same sites many times.
                message = "These are alignments of the same sequences. Give one, as alignments[0]."
                raise InputError(message, code="unreadable")
            elif isinstance(each, Iterable) and not hasattr(each, "reverse_complement"):
                yield from _flattened(each)
            else:
                raise TypeError(
                    f"A {type(each).__name__} is no input. Give a path, an open file, an "
                    "alignment, a mapping of names to rows, or counts."
                )


def _fasta(rows: Iterable[tuple[Any, Any]]) -> BytesIO:
    lines = []
    for name, row in rows:
        letters = getattr(row, "seq", row)
        if not (isinstance(letters, str | bytes) or hasattr(letters, "reverse_complement")):
            raise TypeError(f"The row {name!r} is a {type(letters).__name__}. Give it as text.")
        text = letters.encode() if isinstance(letters, str) else bytes(letters)
        if b">" in text:
            message = f"The row {name!r} holds a '>'. Give only its letters."
            raise InputError(message, code="malformed")
        lines += [b">" + "_".join(str(name).split()).encode(), text]
    return _stream("alignment.fa", b"\n".join([*lines, b""]))


def _stream(name: str, content: bytes) -> BytesIO:
    stream = BytesIO(content)
    stream.name = name
    return stream
