"""The answers that pages give."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from dinucfit.app.context import site_path
from dinucfit.app.templating import render

_HEADINGS = {
    404: "Not found",
    410: "This job has expired",
    413: "That is too large",
    429: "Too many jobs at once",
    503: "The server is busy",
}


def page(
    request: Request,
    template: str,
    status: int = 200,
    headers: Mapping[str, str] | None = None,
    **context: Any,
) -> Response:
    html = render(template, path=partial(site_path, request), **context)
    return HTMLResponse(html, status, headers)


def error_page(request: Request, status: int, message: str) -> Response:
    general = "The server has a problem" if status >= 500 else "That did not work"
    heading = _HEADINGS.get(status, general)
    return page(request, "error.html", status, heading=heading, message=message, code=status)


def see_other(request: Request, path: str) -> Response:
    return RedirectResponse(site_path(request, path), 303)


def origin_of(request: Request) -> str:
    """For commands to copy, never for links. The page's script corrects what a proxy changed."""
    return f"{request.url.scheme}://{request.url.netloc}"
