"""The front page and the help, and what all pages share. Every page works without JavaScript."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

from fastapi import APIRouter
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response

from dinucfit.app.context import jobs_of, site_path
from dinucfit.app.errors import explain
from dinucfit.app.option_form import as_fields, message_of, option_groups, typed_changes
from dinucfit.app.submission import Submission
from dinucfit.app.templating import render
from dinucfit.core.errors import OptionError
from dinucfit.core.options import Options
from dinucfit.core.report.methods import ARNDT_HWA
from dinucfit.worker.errors import Problem, ServiceError

router = APIRouter()

_HEADINGS = {
    404: "Not found",
    410: "This job has expired",
    413: "That is too large",
    429: "Too many jobs at once",
    503: "The server is busy",
}


@router.api_route("/", methods=["GET", "HEAD"])
def show_form(request: Request, deleted: str = "") -> Response:
    """`deleted` lists the jobs that the visitor has just deleted."""
    ids = re.findall("[0-9a-f]{32}", deleted)
    return page(request, "front.html", deleted=ids, **_form(request, {}, "", None))


@router.post("/")
async def submit_form(request: Request) -> Response:
    submission = Submission(request, keeps_files=not is_from_script(request))
    try:
        job = await submission.submit(partial(typed_changes, as_fields(Options())))
    except (ServiceError, OptionError) as error:
        problem, status, headers = explain(error)
        if is_from_script(request):
            return refusal_for_script(problem, status)
        form = _form(request, submission.fields, submission.text, problem)
        return page(request, "front.html", status, headers, deleted=[], **form)
    return see_other(request, f"/jobs/{job.id}")


@router.get("/help")
def show_help(request: Request) -> Response:
    # The address is for commands to copy, never for links.
    origin = f"{request.url.scheme}://{request.url.netloc}"
    limits, groups = jobs_of(request).limits, option_groups({})
    return page(
        request, "help.html", groups=groups, limits=limits, origin=origin, reference=ARNDT_HWA
    )


def _form(
    request: Request, values: Mapping[str, str], text: str, problem: Problem | None
) -> dict[str, Any]:
    return {
        "groups": option_groups(values, problem),
        "text": text,
        "problem": problem,
        "message": problem and message_of(problem),
        "limits": jobs_of(request).limits,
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


def error_page(request: Request, status: int, problem: Problem) -> Response:
    general = "The server has a problem" if status >= 500 else "That did not work"
    heading = _HEADINGS.get(status, general)
    return page(request, "error.html", status, heading=heading, problem=problem, code=status)


def is_from_script(request: Request) -> bool:
    """Return whether static/js/upload.js sent the form. It stays on its page after a refusal."""
    return request.headers.get("accept") == "application/json"


def refusal_for_script(problem: Problem, status: int) -> Response:
    return JSONResponse({"option": problem.option, "message": message_of(problem)}, status)


def see_other(request: Request, path: str) -> Response:
    address = site_path(request, path)
    if is_from_script(request):
        return JSONResponse({"page": address})
    return RedirectResponse(address, 303)
