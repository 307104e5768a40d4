"""The result in Python: the JSON as a dict, with the tables and figures of the downloads."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dinucfit.core.errors import DinucfitError, OptionError
from dinucfit.core.sources import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dinucfit.core.analysis import Analysis
    from dinucfit.core.counts import Counts
    from dinucfit.core.options import Options
    from dinucfit.core.result import document

_NEEDS = {
    **dict.fromkeys(
        ("copies", "landscape", "landscape-kimura", "landscape-layers"),
        'method="robust" and copies of a repeat',
    ),
    "families": "all_families=True",
    "groups": "by or window",
    "map": "window",
    "history": 'by="family"',
    "branches": "a tree",
    "tree": "a tree",
}


class Result(dict[str, Any]):
    """The result JSON as a dict. `Result(json.load(file))` gives a saved one the same methods."""

    # What the JSON does not hold: the rows of copies.tsv, and the stored downloads by name.
    _copies: Iterable[Sequence[Any]] = ()
    _stored: Callable[[], Mapping[str, Iterable[bytes]]] = dict

    @classmethod
    def _of(cls, analysis: Analysis, counts: Counts, options: Options) -> Result:
        def stored() -> dict[str, Iterable[bytes]]:
            from dinucfit.core.countsfile import write_counts
            from dinucfit.core.report.tsv import long_tables

            return {**long_tables(analysis), "counts.tsv": [write_counts(counts, options).encode()]}

        result = cls(analysis.result.model_dump(mode="json"))
        result._copies, result._stored = analysis.copies or (), stored
        return result

    def __getstate__(self) -> dict[str, Any]:
        """Plain values only, so that a pickle outlives the classes that made them."""
        stored = {name: list(chunks) for name, chunks in self._stored().items()}
        return {"_copies": list(self._copies), "_stored": partial(dict, stored)}

    def rows(self, name: str) -> list[dict[str, Any]]:
        """A table as flat records, for `pandas.DataFrame` or `polars.DataFrame`.

        `name` is `rates`, `copies`, `groups`, `branches`, or that of another TSV download without
        its suffix. A value that could not be estimated is None.
        """
        from dinucfit.app.downloads import Files
        from dinucfit.core.report.sections.rates import rate_rows
        from dinucfit.core.report.tsv import Tsv

        files = Files(self._document(), Path())
        makers = {
            each.name.removesuffix(".tsv"): each.make
            for each in files.downloads.values()
            if each.make and each.name.endswith(".tsv")
        }
        own = {"rates": rate_rows(files.result), "copies": self._copies}
        downloads = sorted(makers, key=lambda each: each != "table")
        _check("table", name, [*(key for key, rows in own.items() if rows), *downloads])
        table: Any = own.get(name) or makers[name]()
        header, *rows = table.rows if isinstance(table, Tsv) else table
        return [dict(zip(map(str, header), map(_plain, row), strict=True)) for row in rows]

    def figure(self, name: str) -> Figure:
        """One of the result's figures, such as `rates`, as a matplotlib figure."""
        from dinucfit.core.report.contents import plots_of
        from dinucfit.core.report.images import editable_figure

        result = self._document()
        plots = {plot.name: plot for plot in plots_of(result)}
        _check("figure", name, list(plots))
        return editable_figure(plots[name], result)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write every table, figure and report, as `dinucfit analyze --out` does."""
        from dinucfit.app.downloads import downloads_for, write_downloads

        result = self._document()
        if not (stored := self._stored()):
            raise DinucfitError(
                "The JSON alone lacks the counts and the long tables. Save what analyze returns.",
                code="not_in_result",
            )
        inputs = {file.sha256 for file in result.input.files}
        for path in (Path(folder, each.name) for each in downloads_for(result)):
            if path.is_file() and Source(path, path.name).sha256() in inputs:
                raise OptionError(f"{path} is an input file. Choose another folder.")
        write_downloads(Path(folder), result, stored)

    def _repr_html_(self) -> str:
        from dinucfit.app.templating import render
        from dinucfit.core.report.contents import sections_of
        from dinucfit.core.report.sections.rates import rate_tables
        from dinucfit.core.report.subject import subject
        from dinucfit.core.report.verdicts import trust

        result = self._document()
        answers = [section.answer for section in sections_of(result) if section.answer]
        return render(
            "notebook.html",
            subject=subject(result),
            paragraphs=[*answers, trust(result)],
            warnings=result.warnings,
            tables=rate_tables(result),
        )

    def _document(self) -> document.Result:
        from dinucfit.core.result import document

        return document.Result.model_validate(dict(self))


def _check(kind: str, name: str, names: list[str]) -> None:
    if name not in names:
        needs = f" That needs an analysis with {_NEEDS[name]}." if name in _NEEDS else ""
        raise DinucfitError(
            f"This result has no {kind} {name!r}.{needs} It has {', '.join(names)}.",
            code="not_in_result",
        )


def _plain(value: object) -> object:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return None if value == "" else value
