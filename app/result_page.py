"""What the page of a finished job shows of its result."""

from typing import Any

from starlette.requests import Request

from dinucfit.app.context import site_path
from dinucfit.app.downloads import downloads_for
from dinucfit.app.rendering import renderer_of
from dinucfit.app.report import result_context


def result_page_context(request: Request, job_id: str, first: str | None = None) -> dict[str, Any]:
    """Return what templates/result.html shows. `first` is the id of the section to open with."""
    result = renderer_of(request).result(job_id)
    origin = f"{request.url.scheme}://{request.url.netloc}"
    api = site_path(request, "/api/v1/jobs")
    return {
        **result_context(result, origin + api),
        "site_origin": origin,
        "downloads": [each for each in downloads_for(result) if not each.is_figure],
        "download_url": lambda name: f"{api}/{job_id}/downloads/{name}",
    }
