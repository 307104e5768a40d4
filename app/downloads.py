"""The files that a result can be taken away as. Their names are part of the API."""

import io
import json
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dinucfit.core.report.figures import IMAGE_TYPES, FigureSpec, figures_for
from dinucfit.core.report.methods import bibtex
from dinucfit.core.report.text import table_latex
from dinucfit.core.report.tsv import families_tsv, sbs96_tsv, table_tsv
from dinucfit.core.result.document import Result

# Figures and the report carry their own styles. Opened in a browser, they can load and run nothing.
DOWNLOAD_CSP = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; font-src data:"
ARCHIVE = "all.zip"
_MEDIA_TYPES = {
    "json": "application/json",
    "tsv": "text/tab-separated-values; charset=utf-8",
    "tex": "text/x-tex; charset=utf-8",
    "bib": "text/x-bibtex; charset=utf-8",
    "html": "text/html; charset=utf-8",
    "zip": "application/zip",
    **IMAGE_TYPES,
}


@dataclass(frozen=True)
class Download:
    name: str
    title: str
    write: Callable[["_Files"], str | bytes]

    @property
    def media_type(self) -> str:
        return _MEDIA_TYPES[self.name.rpartition(".")[2]]

    @property
    def is_figure(self) -> bool:
        return self.media_type in IMAGE_TYPES.values()

    @property
    def draws(self) -> bool:
        """It needs matplotlib, and so takes seconds."""
        return self.is_figure or self.name.endswith((".html", ".zip"))


def downloads_for(result: Result) -> list[Download]:
    trio = result.trio
    optional = [
        trio
        and Download(
            "sister-table.tsv",
            "The table of the sister's branch",
            lambda _: table_tsv(trio.sister_models),
        ),
        result.family_fits
        and Download("families.tsv", "The fit of every family", lambda _: families_tsv(result)),
        result.options.bootstrap
        and Download("replicates.tsv", "Every bootstrap replicate", lambda files: files.replicates),
    ]
    return [
        Download(ARCHIVE, "Everything here, and every figure", _archive),
        Download("report.html", "This result as one page, for offline use", _report),
        Download("table.tsv", "The table, with every digit", lambda _: table_tsv(result.models)),
        Download("table.tex", "The table in LaTeX", lambda _: table_latex(result)),
        *(download for download in optional if download),
        Download("counts.tsv", "The counts, to analyze again", lambda files: files.counts),
        Download("sbs96.tsv", "The spectrum in SigProfiler's layout", lambda _: sbs96_tsv(result)),
        Download("result.json", "The result as JSON", lambda _: result.model_dump_json(indent=1)),
        Download(
            "result.schema.json",
            "The JSON Schema of the result",
            lambda _: json.dumps(result_schema(), indent=1),
        ),
        Download("citation.bib", "The citation in BibTeX", lambda _: bibtex(result)),
        *(_figure(spec, kind) for spec in figures_for(result) for kind in IMAGE_TYPES),
    ]


def render_download(name: str, result: Result, counts_text: str, replicates_text: str) -> bytes:
    """Raises KeyError when the result has no download of that name."""
    return _Files(result, counts_text, replicates_text).named(name)


def write_downloads(folder: Path, result: Result, counts_text: str, replicates_text: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    files = _Files(result, counts_text, replicates_text)
    for name in files.downloads:
        (folder / name).write_bytes(files.named(name))


def result_schema() -> dict[str, Any]:
    schema = Result.model_json_schema(mode="serialization")
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


class _Files:
    """The downloads of one result. Each is made once, though the report and the ZIP hold it too."""

    def __init__(self, result: Result, counts: str, replicates: str) -> None:
        self.result = result
        self.counts = counts
        self.replicates = replicates
        self.downloads = {download.name: download for download in downloads_for(result)}
        self._made: dict[str, bytes] = {}

    def named(self, name: str) -> bytes:
        if name not in self._made:
            content = self.downloads[name].write(self)
            self._made[name] = content.encode() if isinstance(content, str) else content
        return self._made[name]


def _figure(spec: FigureSpec, image_type: str) -> Download:
    def write(files: _Files) -> bytes:
        from dinucfit.core.report import drawing  # Listing must not load matplotlib.

        return drawing.render_figure(spec, files.result, image_type)

    return Download(f"{spec.name}.{image_type}", spec.title, write)


def _report(files: _Files) -> str:
    from dinucfit.app.templating import report_html  # Listing must not load Jinja.

    return report_html(files.result, files.named)


def _archive(files: _Files) -> bytes:
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as members:
        for name in files.downloads:
            if name != ARCHIVE:
                # ZipInfo has a fixed date, so the same result gives the same bytes.
                member = zipfile.ZipInfo(name)
                member.external_attr = 0o100644 << 16
                members.writestr(member, files.named(name), zipfile.ZIP_DEFLATED)
    return archive.getvalue()
