"""What the page of a finished job shows of its result."""

from typing import Any

from starlette.requests import Request

from dinucfit.app.context import site_path
from dinucfit.app.rendering import renderer_of
from dinucfit.app.report import result_context
from dinucfit.core.report.contents import opening_with


def result_page_context(request: Request, job_id: str, first: str | None = None) -> dict[str, Any]:
    """Return what templates/result.html shows. `first` is the id of the section to open with."""
    outline = renderer_of(request).outline(job_id)
    origin = f"{request.url.scheme}://{request.url.netloc}"
    api = site_path(request, "/api/v1/jobs")
    sections = opening_with(first, outline.sections)
    return {
        **result_context(outline.result, sections, outline.methods, origin + api),
        "site_origin": origin,
        "downloads": [each for each in outline.downloads if not each.is_figure],
        "download_url": lambda name: f"{api}/{job_id}/downloads/{name}",
    }
