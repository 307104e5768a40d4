"""A job's page: its progress, then its result or why there is none."""

from typing import Any

from anyio.to_thread import run_sync
from fastapi import APIRouter
from starlette.requests import Request
from starlette.responses import Response

from dinucfit.app.context import jobs_of, site_path
from dinucfit.app.downloads import downloads_for
from dinucfit.app.errors import explain
from dinucfit.app.pages.fields import option_groups, remedy_fields, remedy_label
from dinucfit.app.pages.responses import origin_of, page, see_other
from dinucfit.app.report import result_context
from dinucfit.app.submission import Submission
from dinucfit.core.errors import OptionError
from dinucfit.core.result.document import Result
from dinucfit.worker.job import Job

router = APIRouter(prefix="/jobs/{job_id}")


@router.get("")
def show_job(request: Request, job_id: str) -> Response:
    jobs = jobs_of(request)
    job = jobs.get(job_id)
    if not job.done:
        return page(request, "progress.html", job=job)
    groups = option_groups(job.options.model_dump(), job.error)
    if job.status != "succeeded":
        return page(request, "no_result.html", job=job, groups=groups, problem=job.error)
    shown = _result_context(request, job, jobs.result(job_id))
    return page(request, "result.html", job=job, groups=groups, problem=None, **shown)


@router.post("/rerun")
async def rerun_job(request: Request, job_id: str) -> Response:
    submission = Submission(request)
    try:
        new_job = await submission.rerun(job_id)
    except OptionError as error:
        job = await run_sync(jobs_of(request).get, job_id)
        problem, status, _ = explain(error)
        groups = option_groups({**job.options.model_dump(), **submission.fields}, problem)
        return page(request, "rerun.html", status, job=job, groups=groups, problem=problem)
    return see_other(request, f"/jobs/{new_job.id}")


@router.post("/cancel")
def cancel_job(request: Request, job_id: str) -> Response:
    job = jobs_of(request).cancel(job_id)
    return see_other(request, f"/jobs/{job.id}")


@router.post("/delete")
def delete_job(request: Request, job_id: str) -> Response:
    jobs_of(request).delete(job_id)
    return see_other(request, "/?deleted")


def _result_context(request: Request, job: Job, result: Result) -> dict[str, Any]:
    origin = origin_of(request)
    api = site_path(request, "/api/v1/jobs")
    return {
        **result_context(result, origin + api),
        "origin": origin,
        "downloads": [each for each in downloads_for(result) if not each.is_figure],
        "download_url": lambda name: f"{api}/{job.id}/downloads/{name}",
        "remedy_fields": remedy_fields,
        "remedy_label": remedy_label,
    }
