"""The files that a result can be taken away as. Their names are part of the API."""

import json
import shutil
import zipfile
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from dinucfit.core.report import groups
from dinucfit.core.report.figures import IMAGE_TYPES, FigureSpec, figures_for
from dinucfit.core.report.methods import bibtex
from dinucfit.core.report.summary import warned, was_aligned
from dinucfit.core.report.text import table_latex
from dinucfit.core.report.tree import branches_tsv
from dinucfit.core.report.tsv import families_tsv, landscape_tsv, sbs96_tsv, slim_tsv, table_tsv
from dinucfit.core.result.document import Result
from dinucfit.core.result.input import ALIGNMENTS, BUILT_CONSENSUS

ARCHIVE = "all.zip"
_MEDIA_TYPES = {
    "json": "application/json",
    "tsv": "text/tab-separated-values; charset=utf-8",
    "tex": "text/x-tex; charset=utf-8",
    "bib": "text/x-bibtex; charset=utf-8",
    "bedgraph": "text/plain; charset=utf-8",
    "html": "text/html; charset=utf-8",
    "fa": "text/plain; charset=utf-8",
    "gz": "application/gzip",
    "nwk": "text/plain; charset=utf-8",
    "zip": "application/zip",
    **IMAGE_TYPES,
}


@dataclass(frozen=True)
class Download:
    name: str
    title: str
    # None for the archive, and for the long tables that the analysis itself has stored.
    make: Callable[["Files"], str | bytes] | None = None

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

    @property
    def is_stored(self) -> bool:
        return self.make is None and self.name != ARCHIVE


def downloads_for(result: Result) -> list[Download]:
    trio, landscape = result.trio, result.landscape
    aligned = was_aligned(result)
    is_built = aligned and warned(result, "derived_consensus")
    replicate = (
        "draw behind the errors"
        if result.robust and not result.infers_ancestor
        else "bootstrap replicate"
    )
    tree, branches = result.tree, result.branches or []
    optional = [
        tree
        and Download(
            "branches.tsv", "Every branch, with its rates", lambda _: branches_tsv(branches)
        ),
        tree and Download("tree.nwk", "The fitted tree in Newick", lambda _: f"{tree.newick}\n"),
        trio
        and Download(
            "sister-table.tsv",
            "The table of the sister's branch",
            lambda _: table_tsv(trio.sister_models),
        ),
        result.family_fits
        and Download("families.tsv", "The fit of every family", lambda _: families_tsv(result)),
        result.groups
        and Download("groups.tsv", "The fit of every group", lambda _: groups.groups_tsv(result)),
        *(_track(quantity) for quantity in groups.tracks(result)),
        landscape and Download("copies.tsv", "Every copy, with its divergence and age"),
        landscape
        and Download(
            "landscape.tsv",
            "Bases by age",
            lambda _: landscape_tsv(landscape, result.options.clock),
        ),
        aligned and Download(ALIGNMENTS, "The alignments, in RepeatMasker's layout"),
        is_built and Download(BUILT_CONSENSUS, "The consensus that was built"),
        result.options.bootstrap and Download("replicates.tsv", f"Every {replicate}"),
    ]
    return [
        Download(ARCHIVE, "Everything here, and every figure"),
        Download("report.html", "This result as one page, for offline use", _report),
        Download("table.tsv", "The table, with every digit", lambda _: table_tsv(result.models)),
        Download("table.tex", "The table in LaTeX", lambda _: table_latex(result)),
        *(download for download in optional if download),
        Download("counts.tsv", "The counts, to analyze again"),
        Download("sbs96.tsv", "The spectrum in SigProfiler's layout", lambda _: sbs96_tsv(result)),
        Download("slim-matrix.tsv", "The model as a matrix for SLiM", lambda _: slim_tsv(result)),
        Download("result.json", "The result as JSON", lambda _: result.model_dump_json(indent=1)),
        Download(
            "result.schema.json",
            "The JSON Schema of the result",
            lambda _: json.dumps(result_schema(), indent=1),
        ),
        Download("citation.bib", "The citation in BibTeX", lambda _: bibtex(result)),
        *(_figure(spec, kind) for spec in figures_for(result) for kind in IMAGE_TYPES),
    ]


def write_downloads(folder: Path, result: Result, tables: Mapping[str, Iterable[bytes]]) -> None:
    """`tables` gives the content of the stored downloads, by name and in chunks."""
    folder.mkdir(parents=True, exist_ok=True)
    files = Files(result, folder)
    # The stored ones first, because the archive reads them from the folder.
    for download in sorted(files.downloads.values(), key=lambda each: not each.is_stored):
        with (folder / download.name).open("wb") as file:
            if download.is_stored:
                file.writelines(tables[download.name])
            else:
                files.write(download.name, file)


def result_schema() -> dict[str, Any]:
    schema = Result.model_json_schema(mode="serialization")
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


class Files:
    """The downloads of one result, whose long tables are in the folder `stored`."""

    def __init__(self, result: Result, stored: Path) -> None:
        self.result = result
        self.downloads = {download.name: download for download in downloads_for(result)}
        self._stored = stored
        self._made: dict[str, bytes] = {}

    def write(self, name: str, target: IO[bytes]) -> None:
        """Raises KeyError when the result has no download of that name."""
        if self.downloads[name].is_stored:
            with (self._stored / name).open("rb") as source:
                shutil.copyfileobj(source, target)
        elif name == ARCHIVE:
            self._archive(target)
        else:
            target.write(self.made(name))

    def made(self, name: str) -> bytes:
        """Each is made once, though the report and the archive hold it too."""
        if name not in self._made:
            make = self.downloads[name].make
            assert make
            content = make(self)
            self._made[name] = content.encode() if isinstance(content, str) else content
        return self._made[name]

    def _archive(self, target: IO[bytes]) -> None:
        with zipfile.ZipFile(target, "w") as archive:
            for name, download in self.downloads.items():
                if name == ARCHIVE:
                    continue
                # ZipInfo has a fixed date, so the same result gives the same bytes.
                member = zipfile.ZipInfo(name)
                member.external_attr = 0o100644 << 16
                member.compress_type = zipfile.ZIP_DEFLATED
                # By this zipfile knows a member that needs 64-bit sizes.
                member.file_size = (self._stored / name).stat().st_size if download.is_stored else 0
                with archive.open(member, "w") as file:
                    self.write(name, file)


def _track(quantity: groups.Quantity) -> Download:
    title = f"{quantity.label} as a track for IGV or the UCSC browser"
    name = groups.TRACKS[quantity.key]
    return Download(name, title, lambda files: groups.bedgraph(files.result, quantity))


def _figure(spec: FigureSpec, image_type: str) -> Download:
    def write(files: Files) -> bytes:
        from dinucfit.core.report import images  # Listing must not load matplotlib.

        return images.render_figure(spec, files.result, image_type)

    return Download(f"{spec.name}.{image_type}", spec.title, write)


def _report(files: Files) -> str:
    from dinucfit.app.report import report_html  # Listing must not load Jinja.

    return report_html(files.result, files.made)
