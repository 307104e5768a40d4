"""What the page of a finished job shows of its result."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from starlette.requests import Request

from dinucfit.app.context import site_path
from dinucfit.app.rendering import renderer_of
from dinucfit.app.report import result_context
from dinucfit.core.report.contents import opening_with

_ONE_TABLE_AT_A_TIME = threading.Lock()


def _typeset_once(tables: dict[str, str], name: str, caller: Callable[[], str]) -> str:
    """Return a table's HTML, which `caller` makes for the first view and not for later ones.

    A table of 500 rows takes 50 ms, and many views that each make it would delay other requests.
    """
    with _ONE_TABLE_AT_A_TIME:
        if name not in tables:
            tables[name] = caller()
        return tables[name]


def result_page_context(request: Request, job_id: str, first: str | None = None) -> dict[str, Any]:
    """Return what templates/result.html shows. `first` is the id of the section to open with."""
    outline = renderer_of(request).outline(job_id)
    origin = f"{request.url.scheme}://{request.url.netloc}"
    api = site_path(request, "/api/v1/jobs")
    sections = opening_with(first, outline.sections)
    return {
        **result_context(outline.result, sections, outline.methods, origin + api),
        "once": partial(_typeset_once, outline.tables),
        "site_origin": origin,
        "downloads": [each for each in outline.downloads if not each.is_figure],
        "download_url": lambda name: f"{api}/{job_id}/downloads/{name}",
    }
