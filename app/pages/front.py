"""The front page with its form, and the help."""

from collections.abc import Mapping
from typing import Any

from fastapi import APIRouter
from starlette.requests import Request
from starlette.responses import Response

from dinucfit.app.context import jobs_of
from dinucfit.app.errors import explain
from dinucfit.app.pages.fields import option_groups
from dinucfit.app.pages.responses import origin_of, page, see_other
from dinucfit.app.submission import Submission
from dinucfit.core.errors import OptionError
from dinucfit.core.report.methods import ARNDT_HWA
from dinucfit.worker.errors import Problem, ServiceError

router = APIRouter()


@router.api_route("/", methods=["GET", "HEAD"])
def show_form(request: Request) -> Response:
    return page(request, "front.html", **_form(request, {}, "", None))


@router.post("/")
async def submit_form(request: Request) -> Response:
    submission = Submission(request)
    try:
        job = await submission.submit()
    except (ServiceError, OptionError) as error:
        problem, status, headers = explain(error)
        form = _form(request, submission.fields, submission.text, problem)
        return page(request, "front.html", status, headers, **form)
    return see_other(request, f"/jobs/{job.id}")


@router.get("/help")
def show_help(request: Request) -> Response:
    return page(
        request,
        "help.html",
        groups=option_groups({}, None),
        limits=jobs_of(request).limits,
        origin=origin_of(request),
        reference=ARNDT_HWA,
    )


def _form(
    request: Request, values: Mapping[str, str], text: str, problem: Problem | None
) -> dict[str, Any]:
    return {
        "groups": option_groups(values, problem),
        "text": text,
        "problem": problem,
        "limits": jobs_of(request).limits,
        "deleted": "deleted" in request.query_params,
    }
