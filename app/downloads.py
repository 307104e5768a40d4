"""The files that a result can be taken away as: those of its sections, and those of the whole."""

import json
import shutil
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import IO, Any

from dinucfit.core.report.contents import sections_of
from dinucfit.core.report.latex import table_latex
from dinucfit.core.report.methods import bibtex
from dinucfit.core.report.parts import IMAGE_TYPES, Download, Plot, Section
from dinucfit.core.result.document import Result

ARCHIVE, REPORT = "all.zip", "report.html"


def downloads_for(result: Result, sections: Sequence[Section] | None = None) -> list[Download]:
    """Return every download of the result, in the order in which its page lists them."""
    sections = sections or sections_of(result)
    return [
        Download(ARCHIVE, "Everything here, and every figure"),
        Download(REPORT, "This result as one page, for offline use"),
        *(download for section in sections for download in section.downloads),
        Download("table.tex", "The table in LaTeX", partial(table_latex, result)),
        Download("result.json", "The result as JSON", lambda: result.model_dump_json(indent=1)),
        Download(
            "result.schema.json",
            "The JSON Schema of the result",
            lambda: json.dumps(result_schema(), indent=1),
        ),
        Download("citation.bib", "The citation in BibTeX", partial(bibtex, result)),
        *(
            Download(
                f"{plot.name}.{image_type}", plot.title, partial(_image, plot, result, image_type)
            )
            for section in sections
            for plot in section.plots
            for image_type in IMAGE_TYPES
        ),
    ]


def _image(plot: Plot, result: Result, image_type: str) -> bytes:
    from dinucfit.core.report.images import render_figure  # Listing must not load matplotlib.

    return render_figure(plot, result, image_type)


def write_downloads(folder: Path, result: Result, tables: Mapping[str, Iterable[bytes]]) -> None:
    """Write every download to the folder. `tables` gives the stored ones, by name and in chunks."""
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
        """Return a download's bytes. Each is made once, also for the report and the ZIP."""
        if name not in self._made:
            make = self._report if name == REPORT else self.downloads[name].make
            assert make
            content = make()
            self._made[name] = content.encode() if isinstance(content, str) else content
        return self._made[name]

    def _report(self) -> str:
        from dinucfit.app.report import report_html  # Listing must not load Jinja.

        return report_html(self.result, self.made)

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
